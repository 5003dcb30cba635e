"""The nonparametric estimate, against EM on a dense grid, closed forms and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import case
from scipy import optimize, stats

import fuzzyjax as fj

inf = np.inf


def observed(kind, rng, n):
    x, r = np.ceil(40 * rng.weibull(1.7, n)) / 4 + 1, rng.integers(1, 8, (4, n)) / 4
    weights = rng.integers(1, 4, n)
    match kind:
        case "censored":
            return fj.interval(x, np.where(r[0] > 1.2, inf, x), weights=weights)
        case "intervals":
            return fj.interval(
                np.where(r[2] > 1.6, -inf, x - r[0]), np.where(r[3] > 1.6, inf, x + r[1]), weights=weights
            )
        case "triangles":
            return fj.triangular(x - 2 * r[0], x, x + 2 * r[1], weights=weights / 3)
        case "trapezoids":
            return fj.trapezoidal(x - r[0] - r[2], x - r[0], x + r[1], x + r[1] + r[3] - 0.25)
        case "intuitionistic":
            return fj.intuitionistic(x - r[0], x, x + r[1], w=0.6, u=0.3, outer=(x - r[0] - r[2], x + r[1] + r[3]))
        case "curved":
            return fj.concatenate(
                [fj.gaussian(x[::2], r[0, ::2]), fj.triangular(x - 2, x, x + 1, left_power=0.5)[1::2]]
            )
    return fj.concatenate([observed(kind, rng, n // 3 + 1) for kind in ("censored", "intervals", "triangles")])


KINDS = ["censored", "intervals", "triangles", "trapezoids", "intuitionistic", "curved", "mixed"]
GRID = np.arange(-6, 60, 1 / 64)


def matrices(data, x):
    """Each row's membership and window at x, with ranges open on the left."""
    (low, high), x = data.support, np.asarray(x, float)[:, None]
    inside = (x > data.column("entry")) & (x <= data.column("cutoff"))
    return data.membership(x) * ((x > low) | (low == high)) * inside, inside


def excess(data, curve):
    """The derivative of the log-likelihood toward each point of the grid, and that log-likelihood."""
    steps = curve.masses
    rows, windows = (steps["mass"].to_numpy() @ m for m in matrices(data, np.minimum(steps["right"], 1e6)))
    everywhere, inside = matrices(data, GRID)
    slope = everywhere @ (data.weights / rows) - inside @ (data.weights / windows)
    return slope / data.weights.sum(), data.weights @ np.log(rows / windows)


@pytest.mark.parametrize("seed", [case(seed, always=seed < 3) for seed in range(40)])
@pytest.mark.parametrize("kind", KINDS)
def test_no_distribution_has_a_higher_likelihood(kind, seed):
    """The log-likelihood is concave, so a derivative that is nowhere positive proves the maximum."""
    data = observed(kind, np.random.default_rng(seed), (4, 25, 300)[seed % 3])
    curve = fj.npmle(data)
    slope, loglik = excess(data, curve)
    assert slope.max() < 2e-6 and curve.violation < 1e-7
    assert_allclose([curve.loglik, curve.masses["mass"].sum()], [loglik, 1], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("seed", [case(seed, always=seed < 1) for seed in range(15)])
@pytest.mark.parametrize("kind", ["censored", "intervals", "triangles"])
@pytest.mark.parametrize("side", ["entry", "both"])
def test_truncated_data_are_at_a_stationary_point(kind, side, seed):
    rng = np.random.default_rng(seed)
    data = observed(kind, rng, 150)
    (low, high), late = data.support, rng.random((2, 150)) < 0.7
    entry = np.where(late[0], np.floor(4 * np.maximum(low, -9) * rng.random(150)) / 4 - 0.25, -inf)
    cutoff = np.where(late[1] & (side == "both"), high + rng.integers(0, 20, 150), inf)
    data = data.truncated(np.minimum(entry, np.where(np.isinf(low), -inf, low - 0.25)), cutoff)
    curve = fj.npmle(data)
    slope, loglik = excess(data, curve)
    assert slope.max() < 2e-6 and abs(curve.loglik - loglik) < 1e-7


@pytest.mark.parametrize("kind", KINDS[1:])
def test_the_sparse_matrices_of_large_data_give_the_same_estimate(kind, monkeypatch):
    data = observed(kind, np.random.default_rng(0), 30)
    dense = fj.npmle(data)
    monkeypatch.setattr("fuzzyjax.nonparametric.maximising._MOST_DENSE_ENTRIES", 0)
    assert_allclose(fj.npmle(data).loglik, dense.loglik, rtol=1e-8)


def test_kaplan_meier_is_scipys_with_its_interval():
    data = observed("censored", np.random.default_rng(0), 60)
    x, failed = (np.repeat(v, data.weights.astype(int)) for v in (data.core[0], data.core[1] < inf))
    theirs, t = stats.ecdf(stats.CensoredData.right_censored(x, ~failed)).sf, np.array([4, 7.25, 12, 15.1])
    with pytest.warns(RuntimeWarning):
        ends = theirs.confidence_interval(0.9, method="log-log")
    found = fj.npmle(data).reliability(t, 0.9)
    assert_allclose([found.estimate, found.low, found.high], [part.evaluate(t) for part in (theirs, *ends)], rtol=1e-12)


def test_grouped_data_have_the_binomial_likelihood_interval():
    found = fj.npmle(fj.interval([0, 1, 2], [1, 2, inf], weights=[3, 9, 8])).reliability([1, 1.5, 2])

    def end(k, side):
        def fall(s):
            return stats.binom.logpmf(k, 20, k / 20) - stats.binom.logpmf(k, 20, s) - stats.chi2.ppf(0.95, 1) / 2

        return optimize.brentq(fall, k / 20, side)

    assert_allclose(found.low, [end(17, 1e-9), end(8, 1e-9), end(8, 1e-9)], rtol=1e-4)
    assert_allclose(found.high, [end(17, 1 - 1e-9), end(17, 1 - 1e-9), end(8, 1 - 1e-9)], rtol=1e-4)


def test_it_says_where_it_is_not_unique():
    assert fj.npmle(fj.interval([0, 1, 5, 7], [3, 4, 5, inf])).undetermined == [(1, 3), (7, inf)]
    # One mass at 2.5 gives both rows the probability of two equal ones at the peaks.
    assert fj.npmle(fj.triangular([0, 1], [2, 3], [4, 5])).undetermined == [(2, 3)]
    assert fj.npmle(fj.triangular([0, 3], [1, 4], [2, 5])).undetermined == []
    tail = fj.npmle(fj.interval([1, 2], [1, inf])).reliability(3)
    assert (tail.estimate, tail.low) == (0.5, 0)


def test_truncation_with_no_sound_estimate_is_named():
    with pytest.warns(fj.FitWarning, match="drops to 0"):
        fj.npmle(fj.crisp([1, 5, 6]).truncated([0, 2, 3]))
    with pytest.warns(fj.FitWarning, match="no unit is at risk from 2 to 3"):
        fj.npmle(fj.interval([1, 2, 6], [1, inf, 6]).truncated([0, 0, 3]))
    with pytest.raises(fj.FitError, match="truncation"):
        fj.npmle(fj.interval([1, 5, 6], [1.5, 5.5, 7]).truncated([0, 2, 3]))


@pytest.mark.parametrize("kind", [case(kind, always=False) for kind in ("current status", "triangles")])
def test_its_interval_covers(kind):
    truth, rng, count = fj.Weibull(2.0, 10.0), np.random.default_rng(0), 200

    def covers(seed):
        if kind == "triangles":
            data = fj.observe.NoisyReport(relative=0.2).sample(seed, truth, 60)
        else:
            seen, x = rng.uniform(0, 20, 100), 10 * rng.weibull(2, 100)
            data = fj.interval(np.where(x > seen, seen, 0), np.where(x > seen, inf, seen))
        found = fj.npmle(data).reliability(8)
        return found.low < truth.sf(8) < found.high

    assert np.mean(list(map(covers, range(count)))) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / count)
