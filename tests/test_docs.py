"""The manual's examples run, and print what it shows.

A `pycon` block is a doctest, a `console` block is a command with its output, and a block with a title is a file.
"""

import doctest
import re
import shlex
import subprocess
import sys
import types

import jax
import pytest
from samples import ROOT, case

import fuzzyjax as fj
from fuzzyjax import cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WHOLE_PAPERS = ("tutorial", "stress-strength")
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def local_cluster(**options):
    from distributed import LocalCluster

    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=1, processes=False, **loopback)
    scale = cluster.scale
    cluster.scale = lambda n=1, jobs=None: scale(n)
    return cluster


@pytest.mark.parametrize(
    "page", [case(p, always=p.stem not in WHOLE_PAPERS, id=p.name) for p in PAGES if BLOCK.search(p.read_text())]
)
def test_examples(page, tmp_path, monkeypatch, capsys, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=local_cluster))
    request.addfinalizer(lambda: jax.config.update("jax_enable_x64", False))
    names, runner = {"__name__": "docs"}, doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    whole = page.read_text()
    if page.stem in WHOLE_PAPERS:  # which print nothing that depends on these
        whole = whole.replace("replications=1000", "replications=2").replace("resamples=999", "resamples=9")
        whole = re.sub(r"cells = \[(cell\(.*?\)),.*", r"cells = [\1]", whole)
    for language, title, text in BLOCK.findall(whole):
        if title:
            (tmp_path / title).write_text(text)
        elif language == "console":
            command, _, shown = text.partition("\n")
            capsys.readouterr()
            cli.run(shlex.split(command.removeprefix("$ fuzzyjax")))

            def rounding(output):
                return re.sub(r"error \d\.\de-1\d|error 0\.0e\+00", "", output)

            assert rounding(capsys.readouterr().out) == rounding(shown)
        elif language == "pycon":
            # A blank line of output does not end an example here.
            test = doctest.DocTestParser().get_doctest(
                text.replace("\n\n", "\n<BLANKLINE>\n"), names, page.name, None, 0
            )
            assert not runner.run(test, clear_globs=False).failed
            names = test.globs
        else:
            assert language == "sh", "an example that is not run"


def test_the_pages_cover_every_name():
    text = {page.stem: page.read_text() for page in PAGES}
    assert set(re.findall(r"::: fuzzyjax\.(\w+)", text["api"])) == set(fj.__all__)
    assert all(f"`{status}`" in text["failures"] for status in fj.Status if status)
    assert all(f"`{name}`" in text["methods"] for name in fj.estimators.METHODS)
    assert all(f"`{name}`" in text["schemes"] for name in (*fj.observe.SCHEMES, *fj.observe.CENSORING))
    assert all(f"(docs/{name}.md)" in text["README"] for name in text.keys() - {"README", "index"})


def test_the_site_builds_with_its_api_reference(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--quiet", "-d", tmp_path], cwd=ROOT, check=True)
    page = (tmp_path / "api" / "index.html").read_text()
    assert all(
        f'id="fuzzyjax.{name}' in page for name in ("fit", "Fit.confint", "estimators.Bootstrap", "observe.TypeI")
    )
