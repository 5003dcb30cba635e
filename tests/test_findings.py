import pytest

from experiments import findings


@pytest.mark.parametrize("name", findings.NAMES)
def test_every_formula_that_differs_has_a_correction_that_holds(name):
    for finding in findings.findings(name):
        if finding.printed is not None:
            assert finding.printed.ok == (finding.corrected is None), finding.label
            assert finding.printed.ok or finding.corrected.ok, finding.label


def test_the_page_is_what_the_checker_finds():
    assert findings.PAGE.read_text(encoding="utf-8") == findings.page(), "run scripts/reproduce findings"
