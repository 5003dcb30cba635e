"""Units that were removed at an imprecise failure, against integrals by SciPy."""

import functools

import jax
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import fuzzyjax as fj

PEAKS = np.array([0.55, 0.8, 0.93, 1.0, 1.04, 1.12])
FAILURES = fj.triangular(PEAKS - 0.15, PEAKS, PEAKS + 0.1)
GRID = np.linspace(0, 2, 40_001)[1:]


def up_to(values):
    return integrate.cumulative_trapezoid(values, GRID, initial=0)


def by_orders(law, failures, removals):
    """The log-likelihood as a sum over the orders of the failures within each stage."""
    terms, survival = law.pdf(GRID) * np.asarray(failures.membership(GRID[:, None])).T, law.sf(GRID)
    stage = np.cumsum([0, *np.sign(removals)[:-1]])

    @functools.cache
    def all_failed_by(rows):
        if not rows:
            return 1.0
        last = sum(terms[row] * all_failed_by(rows - {row}) for row in rows if stage[row] == stage[len(rows) - 1])
        return up_to(last * survival ** removals[len(rows) - 1])

    return np.log(all_failed_by(frozenset(range(len(removals))))[-1])


def weibull(shape, scale):
    return stats.weibull_min(shape, scale=scale)


@pytest.mark.parametrize("removals", [[0, 0, 0, 0, 0, 9], [5, 0, 0, 0, 0, 0], [0, 0, 4, 0, 0, 3], [1, 2, 1, 1, 3, 1]])
def test_the_fit_maximises_the_integral_over_the_times_of_the_removals(removals):
    fit = fj.fit(fj.Weibull, fj.progressive(FAILURES, removals))
    theta, step = np.array(list(fit.params.values())), 1e-3 * np.diag(list(fit.stderr.values()))

    def loglik(theta):
        return by_orders(weibull(*theta), FAILURES, removals)

    assert fit.loglik == approx(loglik(theta), abs=2e-6)
    assert [(loglik(theta + h) - loglik(theta - h)) / 2e-3 for h in step] == approx([0, 0], abs=1e-5)
    bends = [(loglik(theta + h) + loglik(theta - h) - 2 * loglik(theta)) / h.max() ** 2 for h in step]
    assert -np.linalg.inv(fit.cov).diagonal() == approx(bends, rel=1e-3)
    assert not fit.warnings


@pytest.mark.full
@pytest.mark.parametrize(
    "failures",
    [
        fj.interval([0, 0.5, 0.5, 0.9], [0.5, 1, 1, 1.3]),
        fj.gaussian(PEAKS[:4], 0.1),
        fj.trapezoidal(*(PEAKS[:4] + [[-0.2], [0], [0.05], [0.3]]), 2, 0.5),
    ],
    ids=["intervals", "bells", "powers"],
)
def test_other_memberships_and_the_pure_layer(failures, x64):
    removals = [2, 0, 3, 4]
    data = fj.progressive(failures, removals)
    value, slope = jax.value_and_grad(lambda scale: fj.log_likelihood(fj.Weibull(2.0, scale), data))(1.2)
    below, at, above = (by_orders(weibull(2, 1.2 + h), failures, removals) for h in (-1e-4, 0, 1e-4))
    assert (value, slope) == approx((at, (above - below) / 2e-4), abs=5e-4)  # the grid's own error at a jump


def test_many_tied_intervals_have_a_beta_integral():
    """The last of w failures in (1, 2) has F(t) = F(1) + u ΔF, where u has the density w u^(w - 1)."""
    fit = fj.fit(fj.Exponential, fj.progressive(fj.interval([0, 1], [1, 2], weights=[900, 500]), [0, 2000]))

    def loglik(rate):
        first, second = -np.diff(np.exp(-rate * np.arange(3)))
        u = np.linspace(1e-9, 1, 400_001)
        logs = np.log(500) + 499 * np.log(u) + 2000 * np.log(1 - first - u * second)
        return (
            900 * np.log(first) + 500 * np.log(second) + logs.max() + np.log(np.trapezoid(np.exp(logs - logs.max()), u))
        )

    best = optimize.minimize_scalar(lambda rate: -loglik(rate), (0.2, 0.3, 0.6), tol=1e-10)
    assert (fit.params["rate"], fit.loglik) == approx((best.x, -best.fun), rel=1e-6)


def test_the_order_of_rows_separate_tests_and_a_saved_fit():
    removals, order = np.array([0, 0, 0, 0, 0, 9]), [5, 2, 0, 4, 1, 3]
    data = fj.progressive(FAILURES, removals)
    one = fj.fit(fj.Weibull, data)
    for same in (fj.progressive(FAILURES[order], removals[order]), data[::-1]):
        assert fj.fit(fj.Weibull, same).loglik == approx(one.loglik)
    assert fj.fit(fj.Weibull, fj.concatenate([data, data])).loglik == approx(2 * one.loglik)
    longer = fj.triangular(*(2 * corner for corner in np.array(FAILURES.corners)[[0, 1, 3]]))
    table = fj.concatenate([longer, FAILURES]).with_covariates({"load": [1] * 6 + [2] * 6})
    both = fj.fit(fj.Weibull, fj.progressive(table, np.r_[removals, removals]), formula="load")
    assert (both.params["shape"], both.params["scale:load"]) == approx((one.params["shape"], -np.log(2)))
    again = fj.Fit.from_json(both.to_json())
    assert (again.warnings, again.confint(method="profile")) == ([], both.confint(method="profile"))


@pytest.mark.full
def test_a_posterior_mean():
    removals, rates = [0, 0, 4, 0, 0, 3], np.linspace(0.05, 2, 60)
    density = np.exp([by_orders(stats.expon(scale=1 / r), FAILURES, removals) for r in rates]) * stats.gamma.pdf(
        rates, 2
    )
    for method, error in (("quadrature", 1e-4), ("tierney-kadane", 2e-3)):
        fit = fj.fit(fj.Exponential, fj.progressive(FAILURES, removals), method, {"rate": "gamma(2, 1)"})
        assert fit.params["rate"] == approx(np.average(rates, weights=density), rel=error)


@pytest.mark.parametrize("times", [[0.95, 1.1], [np.nan, np.nan, 0.95, np.nan, np.nan, 1.1]])
def test_known_times_are_plain_censoring(times):
    fit = fj.fit(fj.Weibull, fj.progressive(FAILURES, [0, 0, 4, 0, 0, 3], times=times))
    plain = fj.fit(fj.Weibull, fj.concatenate([FAILURES, fj.interval([0.95, 1.1], np.inf, weights=[4, 3])]))
    assert (fit.params, fit.warnings) == (approx(plain.params), [])


def test_removals_need_a_time_each():
    with pytest.raises(fj.DataError, match="3 entries for 6 failures"):
        fj.progressive(FAILURES, [0, 0, 0, 0, 0, 9], times=[1, 2, 3])


@pytest.mark.full
@pytest.mark.parametrize(
    ("removals", "count"), [([0] * 99 + [100], 200), (([0] * 49 + [50]) * 2, 60)], ids=["last", "two"]
)
def test_intervals_cover(removals, count):
    rng, covered = np.random.default_rng(0), []
    for _ in range(count):
        at_risk = 200 - np.cumsum([0, *np.add(removals, 1)[:-1]])
        reports = np.cumsum(rng.exponential(1 / at_risk)) ** (1 / 5) + rng.triangular(-0.08, 0, 0.08, 100)
        ends = fj.fit(fj.Weibull, fj.progressive(fj.fuzzify(reports, absolute=0.08), removals)).confint()
        covered.append([ends[name][0] < true < ends[name][1] for name, true in (("shape", 5), ("scale", 1))])
    assert np.mean(covered, 0) == approx([0.95, 0.95], abs=3 * np.sqrt(0.95 * 0.05 / count))
