"""Estimates on the end of a range: a cured share of 0, and a prior's bounds."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import fuzzyjax as fj

pytestmark = pytest.mark.filterwarnings("ignore::fuzzyjax.FitWarning")
CUT_OFF = stats.chi2(1).ppf(0.95) / 2


def scores(n):
    return -np.log((np.arange(n) + 0.5) / n)


@pytest.fixture(scope="module")
def nobody_cured():
    return fj.fit(fj.cure(fj.Exponential), fj.crisp(scores(30)))


@pytest.mark.parametrize("t", [0.5, 4.0, 500.0])
def test_reliability_lets_a_cured_share_of_0_rise(nobody_cured, t):
    def highest(cured):
        def fall(rate):
            return 30 * (np.log(best / rate) + rate / best - 1 - np.log1p(-cured)) - CUT_OFF

        return cured + (1 - cured) * np.exp(-t * optimize.brentq(fall, 0.1, best))

    best, most = 1 / scores(30).mean(), -np.expm1(-CUT_OFF / 30)
    right = max(map(highest, np.linspace(0, most * (1 - 1e-9), 2000)))
    assert nobody_cured.reliability(t, method="profile").high == approx(right, rel=2e-3)
    assert nobody_cured.reliability(t).high == approx(right, rel=0.1)


def test_the_mean_and_late_quantiles_are_finite_with_an_open_end(nobody_cured):
    mean, quantiles = nobody_cured.mean(), nobody_cured.quantile([0.5, 0.99], method="profile")
    assert (mean.estimate, mean.high) == (approx(scores(30).mean()), np.inf)
    assert np.isinf(quantiles.high).tolist() == [False, True]


@pytest.mark.parametrize("kind", ["log", "profile"])
def test_a_quantile_that_may_never_be_reached(kind):
    fit = fj.fit(
        fj.cure(fj.Exponential), fj.interval(np.r_[scores(21), 40], np.r_[scores(21), np.inf], weights=[1] * 21 + [9])
    )
    found = fit.quantile([0.3, 0.6], method=kind)  # 0.4 lies in the interval of 9 in 30, and 0.7 does not
    assert np.isinf(found.high).tolist() == [False, True] and (found.low < found.estimate).all()


@pytest.mark.full
@pytest.mark.parametrize("observe", [None, fj.observe.Exact(censoring=fj.observe.TypeI(40))])
def test_a_bootstrap_keeps_the_resamples_with_nobody_cured(observe):
    method = fj.estimators.Bootstrap(400, observe=observe)
    fit = fj.fit(fj.cure(fj.Exponential), fj.interval(np.r_[scores(39), 40], np.r_[scores(39), np.inf]), method)
    none = (39 / 40) ** 40
    assert fit.diagnostics["failed_resamples"] == 0
    assert np.mean(fit.draws["cured"] < 1e-9) == approx(none, abs=4 * np.sqrt(none * (1 - none) / 400))
    at_0 = fj.fit(fj.cure(fj.Exponential), fj.crisp(scores(40)), method)
    assert at_0.confint()["cured"] == approx((0, -np.expm1(-CUT_OFF / 40)), abs=1e-6)


def two_groups(effect, n=30):
    """Return the data, and the log-likelihood of the slope with the intercept integrated or maximised out."""
    first, second = scores(n), scores(n) * np.exp(-effect)
    data = fj.crisp(np.r_[first, second]).with_covariates({"x": np.repeat([100.0, 101.0], n)})
    return data, lambda b: n * b - 2 * n * np.log(first.sum() + np.exp(b) * second.sum())


@pytest.mark.parametrize("effect", [-0.4, 0.05, 1.1])
@pytest.mark.parametrize(("method", "error"), [("quadrature", 0.01), ("tierney-kadane", 0.15), ("lindley", 0.25)])
def test_posterior_means_keep_to_the_range_of_a_coefficient(effect, method, error):
    data, loglik = two_groups(effect)
    b = np.linspace(0, 1, 10_001)
    mass = np.exp(loglik(b) - loglik(b).max())
    mean = np.average(b, weights=mass)
    fit = fj.fit(fj.Exponential, data, method, {"rate:x": "uniform(0, 1)"}, formula="x")
    assert fit.params["rate:x"] == approx(mean, abs=error * np.sqrt(np.average((b - mean) ** 2, weights=mass)))
    low, high = fit.confint()["rate:x"]
    assert 0 <= low < mean < high <= 1
    again = fj.Fit.from_json(fit.to_json())
    assert (again.warnings, again.confint()) == (fit.warnings, fit.confint())


@pytest.mark.parametrize(("method", "error"), [("tierney-kadane", 0.15), ("lindley", 0.25)])
def test_posterior_means_keep_to_the_range_of_a_parameter(method, error):
    right = stats.gamma(21, scale=1 / scores(20).sum())
    mean = right.expect(lb=1, ub=3, conditional=True)
    sd = np.sqrt(right.expect(np.square, lb=1, ub=3, conditional=True) - mean**2)
    fit = fj.fit(fj.Exponential, fj.crisp(scores(20)), method, {"rate": "uniform(1, 3)"})
    assert fit.params["rate"] == approx(mean, abs=error * sd)


@pytest.mark.parametrize(("effect", "end"), [(-0.2, 0), (1.2, 1)])
def test_a_mode_at_the_end_of_a_prior(effect, end):
    data, loglik = two_groups(effect)
    fit = fj.fit(fj.Exponential, data, "map", {"rate:x": "uniform(0, 1)"}, formula="x")
    other = optimize.brentq(lambda b: loglik(end) - loglik(b) - CUT_OFF, 0, 1)
    assert fit.params["rate:x"] == approx(end, abs=1e-12)
    assert fit.confint()["rate:x"] == approx(sorted([end, other]), abs=1e-6)
    assert "prior's range" in fit.warnings[0]


def test_the_pure_layer_finds_a_mode_at_the_end_too(x64):
    found = fj.estimate(fj.Exponential, fj.crisp(scores(20)), "map", prior={"rate": "uniform(2, 3)"})
    assert found.ok and found.dist.rate == approx(2)


def test_a_prior_that_the_data_rule_out_is_reported():
    data, _ = two_groups(-2)
    for prior, conflicts in (("gamma(2, 6)", True), ("normal(0, 3)", False)):
        fit = fj.fit(fj.Exponential, data, "tierney-kadane", {"rate:x": prior}, formula="x")
        assert any("conflicts with the data" in note and "log scale" in note for note in fit.warnings) == conflicts
