import re

import pytest
from samples import case

from experiments import reporting
from experiments.__main__ import NAMES, reproduce


@pytest.mark.parametrize("name", [case(name, always=name.startswith(("abdul", "choosing"))) for name in NAMES])
def test_a_quick_run_writes_the_sections_and_figures_of_the_committed_report(name, tmp_path):
    path, committed = reproduce(name, quick=True, runs=tmp_path), reporting.HOME / name / "report.md"

    def outline(report):
        return re.findall(r"(?m)^#+ .*|\(\w+\.png\)", report.read_text(encoding="utf-8"))

    assert outline(path) == outline(committed)
    assert {png.name for png in path.parent.glob("*.png")} == {png.name for png in committed.parent.glob("*.png")}
    assert "Quick run" not in committed.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("printed", "mse_error", "mark"), [("0.52", 0.01, "✓"), ("0.55", 0.01, "✗"), ("0.55", 0.5, "?")]
)
def test_a_verdict_allows_for_rounding_and_monte_carlo_error(printed, mse_error, mark):
    ours = {"bias": 0.5, "bias_mcse": 0.004, "mse": 1, "mse_mcse": mse_error}
    assert reporting.verdict(printed, ours, "bias") == mark
