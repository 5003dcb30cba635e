"""A user's code passes the type checker, which knows a fit's parameters."""

import doctest
import json
import subprocess
import sys

import pytest
from samples import ROOT
from test_docs import BLOCK, PAGES

SAMPLE = """
from typing import assert_type
import fuzzyjax as fj

class Own(fj.Family):
    rate: float = fj.positive()

    def log_upper_tail(self, x):
        return -self.rate * x

data = fj.fuzzify(fj.Weibull(2.0, 3.0).sample(0, 20), relative=0.1)
assert_type(fj.fit(fj.Weibull, data).dist, fj.Weibull)
assert_type(fj.fit(Own, data, fixed={}).dist.rate, float)
print(fj.fit(fj.Weibull, data).dist.shape, fj.estimate(fj.Gamma, data).dist.scale, Own(rate=2.0).cdf(1.0))
print(fj.simulate(fj.Weibull(shape=2.0, scale=3.0), [20, 50], fj.observe.Relative(0.1)).summary())
print(fj.cure(fj.Weibull)(shape=2.0, scale=3.0, cured=0.2))
fj.fit(fj.Weibull, data).dist.rate  # wrong
fj.Weibull(shape=2.0, rate=3.0)  # wrong
"""


def rejected_lines(folder, files):
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
    # The manual imports a reader's own file, and a package for SLURM.
    (folder / "pyrightconfig.json").write_text(json.dumps({"extraPaths": [str(ROOT)], "reportMissingImports": False}))
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable]
    report = json.loads(subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout)
    assert report["summary"]["filesAnalyzed"] == len(files)
    errors = [error for error in report["generalDiagnostics"] if error["severity"] == "error"]
    return {open_line(error["file"], error["range"]["start"]["line"]): error["message"] for error in errors}


def open_line(file, number):
    with open(file) as lines:
        return lines.read().splitlines()[number]


def test_a_users_code(tmp_path):
    assert set(rejected_lines(tmp_path, {"sample": SAMPLE})) == {s for s in SAMPLE.splitlines() if "# wrong" in s}


@pytest.mark.full
def test_the_manuals_examples(tmp_path):
    def code(page):
        blocks = [text for language, _, text in BLOCK.findall(page.read_text()) if language == "pycon"]
        return "".join(example.source for text in blocks for example in doctest.DocTestParser().get_examples(text))

    assert not rejected_lines(tmp_path, {f"page_{page.stem}".replace("-", "_"): code(page) for page in PAGES})
