"""Moments, least squares and minimum distance; spacings as a likelihood; several losses; and the targets."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import FAMILIES, case, in_scipy, lifetimes, status_of, values
from scipy import integrate, optimize, stats

import fuzzyjax as fj
from fuzzyjax.estimators import METHODS, GeneralEntropy, Linex, Quadrature, SquaredError

MATCHING = ["moments", "ls", "wls", "cvm", "ad"]
X = np.array([0.9, 2.1, 2.1, 2.1, 3.4, 4.4, 5.2, 6.8, 7.5, 9.9, 9.9, 13.0])
FAILED = np.array([1, 1, 1, 0, 1, 0, 1, 1, 0, 1, 1, 0], bool)


def distance(method, dist):
    """From the definitions, unit by unit."""
    risk = len(X) - np.arange(len(X))
    steps, ranks = 1 - np.cumprod(1 - FAILED / risk), 1 - np.cumprod(1 - FAILED / (risk + 1))
    if method in ("ls", "wls"):
        return (FAILED * (dist.cdf(X) - ranks) ** 2 / (ranks * (1 - ranks) if method == "wls" else 1)).sum()
    if method == "moments":
        mass = np.diff(np.r_[0, steps[:-1], 1])
        ours = [integrate.quad(lambda x, k=k: k * x ** (k - 1) * dist.sf(x), 0, X[-1])[0] for k in (1, 2)]
        return np.sum(np.log(ours / np.array([mass @ X, mass @ X**2])) ** 2)
    u, level = np.r_[0, dist.cdf(X)], np.r_[0, steps]

    def square(v, p):
        return (v - p) ** 2 / (v * (1 - v) if method == "ad" else 1)

    return sum(integrate.quad(square, u[i], u[i + 1], level[i])[0] for i in range(len(X)))


@pytest.mark.parametrize("method", MATCHING)
def test_censored_and_tied_rows_follow_the_definition(method):
    best = optimize.minimize(
        lambda z: distance(method, stats.weibull_min(z[0], scale=z[1])), [1.2, 8], method="Nelder-Mead", tol=1e-8
    )
    rows, counts = np.unique(np.c_[X, np.where(FAILED, X, np.inf)], axis=0, return_counts=True)
    merged = fj.interval(*rows[::-1].T, weights=counts[::-1])
    fits = [
        fj.fit(fj.Weibull, data, method)
        for data in (merged, fj.fuzzify(fj.interval(X, np.where(FAILED, X, np.inf)), relative=1e-7))
    ]
    for fit in fits:
        assert_allclose(values(fit.params), best.x, rtol=1e-5)
    assert fj.Fit.from_json(fits[0].to_json()).stderr == fits[0].stderr


@pytest.mark.parametrize("family", [case(f, always=f in (fj.Gumbel, fj.LogLogistic), id=f.label()) for f in FAMILIES])
def test_moments_are_matched(family):
    x = lifetimes(family, 200)
    if family is fj.InverseLindley:  # whose mean is infinite
        assert status_of(family, fj.crisp(x), "moments") == fj.Status.NO_SOLUTION
        return
    dist = in_scipy(fj.fit(family, fj.crisp(x), "moments").dist)
    for k in range(1, len(family.parameters()) + 1):
        assert_allclose(dist.moment(k), np.mean(x**k), rtol=1e-5)


def test_what_has_no_such_estimate_says_so():
    assert status_of(fj.Lomax, fj.crisp(10 + X), "moments") == fj.Status.NO_SOLUTION
    assert status_of(fj.Normal, fj.interval([-np.inf, 1, 2, 4], [0, 1, 2, 4]), "ls") == fj.Status.NO_CENTRES
    with pytest.raises(fj.DataError, match="truncation"):
        fj.fit(fj.Weibull, fj.crisp(X).truncated(0.5), "cvm")
    with pytest.warns(fj.FitWarning, match="centre"):
        fj.fit(fj.Weibull, fj.interval(X / 3, 2 * X), "ls")


@pytest.mark.parametrize(
    "plan", [case(plan, always=False) for plan in (None, fj.observe.Progressive([30, *[0] * 139]))]
)
def test_their_standard_errors_are_right(plan):
    scheme, count = fj.observe.Relative(0.02, censoring=plan), 1500
    table = fj.simulate(fj.Weibull(2.0, 10.0), 200, scheme, MATCHING, count).summary()
    assert not table["failures"].any()
    assert (np.abs(table["coverage"] - 0.95) < 4 * np.sqrt(0.05 * 0.95 / count)).all()


BAYES = [name for name, kind in METHODS.items() if kind.bayesian and name != "e-bayes"]  # which runs one of the others


@pytest.mark.parametrize("name", [case(name, always=name in ("quadrature", "lindley")) for name in BAYES])
def test_bayes_on_spacings(name):
    x, rate = np.sort(lifetimes(fj.Exponential, 30)), np.linspace(1e-3, 8, 80_000)
    spacings = np.diff(-np.expm1(-np.outer(rate, np.r_[0, x]))).prod(1) * np.exp(-rate * x[-1])
    density = stats.gamma.pdf(rate, 2, scale=1 / 1.5) * spacings
    mean = np.average(rate, weights=density)
    sd = np.sqrt(np.average((rate - mean) ** 2, weights=density))
    fit = fj.fit(fj.Exponential, fj.crisp(x), METHODS[name](likelihood="spacings"), {"rate": "gamma(2, 1.5)"})
    error = (
        4 / np.sqrt(fit.diagnostics["ess"]["rate"])
        if "ess" in fit.diagnostics
        else 1 / 30
        if name in ("lindley", "tierney-kadane")
        else 1e-3
    )
    assert abs(fit.params["rate"] - (rate[density.argmax()] if name == "map" else mean)) < error * sd
    assert_allclose(fit.loglik, stats.expon.logpdf(x, scale=1 / fit.params["rate"]).sum())
    assert fj.Fit.from_json(fit.to_json()).warnings == fit.warnings


@pytest.mark.full
@pytest.mark.parametrize("name", [name for name in BAYES if name != "map"])
def test_a_study_on_spacings_with_two_losses_is_its_single_fits(name):
    method, prior = METHODS[name](likelihood="spacings", loss=["squared-error", "linex(1)"]), {"rate": "gamma(2, 1)"}
    result = fj.simulate(fj.Exponential(1.0), 25, fj.observe.Relative(0.05), ["newton", method], 4, prior=prior)
    fit = fj.fit(fj.Exponential, result.replay(2), method, prior)
    error = 6 * fit.stderr["rate"] / np.sqrt(fit.diagnostics["ess"]["rate"]) if "ess" in fit.diagnostics else 1e-5
    found = result.estimates().query("replication == 2")["estimate"].tolist()
    expected = [fj.fit(fj.Exponential, fit.data).params["rate"], fit.params["rate"], fit.under(Linex(1)).params["rate"]]
    assert_allclose(found, expected, atol=error)


def test_several_losses_come_from_one_posterior(monkeypatch):
    """The posterior is Gamma(a, rate b)."""
    calls, posterior = [], Quadrature.posterior
    monkeypatch.setattr(Quadrature, "posterior", lambda *arguments: calls.append(1) or posterior(*arguments))
    method, prior = Quadrature(loss=[SquaredError(), Linex(0.5), GeneralEntropy(1)]), {"rate": "gamma(3, 1)"}
    a, b = 3 + len(X), 1 + X.sum()
    table = fj.compare_methods(fj.Exponential, fj.crisp(X), ["newton", method], prior)
    assert_allclose(table["estimate"], [1 / X.mean(), a / b, a * np.log1p(0.5 / b) / 0.5, (a - 1) / b], rtol=1e-6)
    assert len(calls) == 1
    fj.simulate(
        fj.Exponential(1.0), 9, methods=[Quadrature(256, loss=["linex(1)", "linex(2)"])], replications=2, prior=prior
    )
    assert len(calls) <= 2
    assert "linex(0.5)" in fj.Fit.from_json(fj.fit(fj.Exponential, fj.crisp(X), method, prior).to_json()).summary()


@pytest.mark.parametrize("family", [case(f, always=f in (fj.Weibull, fj.Gumbel), id=f.label()) for f in FAMILIES])
def test_the_mean_median_and_cv(family):
    with warnings.catch_warnings(action="ignore", category=fj.FitWarning):
        table = fj.compare_methods(
            family, fj.crisp(lifetimes(family, 200)), ["newton"], targets=[*family.parameters(), "mean", "median", "cv"]
        )
    found = dict(zip(table["target"], table["estimate"], strict=True))  # a parameter may itself be the mean
    dist = in_scipy(family(*(found[name] for name in family.parameters())))
    mean, median, cv = found["mean"], found["median"], found["cv"]
    assert_allclose(median, dist.median(), rtol=1e-7)
    if family is not fj.InverseLindley:  # whose mean is infinite
        assert_allclose(mean, dist.mean(), rtol=1e-5)
    if family in (fj.InverseLindley, fj.Lomax, fj.BurrXII):  # the variance is infinite, or lies mostly beyond float64
        assert not np.isfinite(cv)
    else:
        assert_allclose(cv, dist.std() / dist.mean(), rtol=1e-5)


def test_a_test_with_no_failures_gives_its_bound():
    data, bound = fj.interval([400, 550], np.inf, weights=[6, 4]), np.sqrt((6 * 400**2 + 4 * 550**2) / -np.log(0.1))
    assert_allclose(fj.no_failure_bound(fj.Weibull, data, {"shape": 2}, 0.9).scale, bound, rtol=1e-6)
    with pytest.raises(fj.FitError, match="rate is below 0.000651246"):
        fj.fit(fj.Exponential, data)
    with pytest.raises(fj.FitError, match="no unit has failed; fix"):
        fj.fit(fj.Weibull, data)
