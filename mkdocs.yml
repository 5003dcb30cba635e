site_name: fuzzyjax
theme: readthedocs
strict: true
nav:
  - index.md
  - concepts.md
  - installation.md
  - first-steps.md
  - tutorial.md
  - observations.md
  - families.md
  - models.md
  - methods.md
  - judging.md
  - mathematics.md
  - objectives.md
  - planning.md
  - jax.md
  - studies.md
  - checking.md
  - findings.md
  - performance.md
  - compiling.md
  - failures.md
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
