import numpy as np
import pytest
from scipy import stats

import fuzzyjax as fj
from experiments import findings


@pytest.mark.full
@pytest.mark.parametrize("name", findings.NAMES)
def test_every_formula_that_differs_has_a_correction_that_holds(name):
    for finding in findings.findings(name):
        if finding.printed is not None:
            assert finding.printed.ok == (finding.corrected is None), finding.label
            assert finding.printed.ok or finding.corrected.ok, finding.label
    assert findings.section(name) in findings.PAGE.read_text(encoding="utf-8"), "run scripts/reproduce findings"


@pytest.mark.full
def test_the_page_is_what_the_checker_finds():
    assert findings.PAGE.read_text(encoding="utf-8") == findings.page(), "run scripts/reproduce findings"


def test_the_printed_em_update_of_the_weibull_diverges():
    data = fj.datasets.load("weibull_intuitionistic")
    best = np.array(list(fj.fit(fj.Weibull, data).params.values()))

    def update(gamma, beta):
        density = stats.weibull_min(gamma, scale=beta).pdf

        def mean(g):
            return (data.integrate(lambda x: g(x / beta) * density(x)) / data.integrate(density)).mean()

        return 1 / mean(lambda z: (z**gamma - 1) * np.log(z)), beta / mean(lambda z: z**gamma)

    assert np.allclose(update(*best), best)
    assert abs(update(*update(*update(*1.0001 * best)))[1] / best[1] - 1) > 0.01
