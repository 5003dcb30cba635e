site_name: fuzzyjax
theme: readthedocs
strict: true
nav:
  - Start here:
      - index.md
      - concepts.md
      - installation.md
      - first-steps.md
  - Worked examples:
      - analyses.md
      - tutorial.md
      - stress-strength.md
  - Guides:
      - observations.md
      - imprecision.md
      - memberships.md
      - families.md
      - models.md
      - life-tests.md
      - methods.md
      - prediction.md
      - judging.md
      - objectives.md
      - planning.md
      - jax.md
      - studies.md
      - checking.md
  - Reference:
      - files.md
      - schemes.md
      - combinations.md
      - failures.md
      - mathematics.md
      - performance.md
      - compiling.md
      - findings.md
      - architecture.md
      - bibliography.md
      - api.md
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            members_order: source
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
