"""The samples that observation schemes draw, against distributions known in closed form."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import case
from scipy import stats

import fuzzyjax as fj
from fuzzyjax import observe
from fuzzyjax.data.constructors import cut

TRUTH, FROZEN = fj.Weibull(1.5, 1.2), stats.weibull_min(1.5, scale=1.2)
SCHEMES = {
    "exact": observe.Exact,
    "relative": lambda **more: observe.Relative(0.1, **more),
    "absolute": lambda **more: observe.Absolute(0.1, **more),
    "interval": lambda **more: observe.Interval(0.3, **more),
    "intuitionistic": lambda **more: observe.Intuitionistic(0.1, **more),
    "partition": observe.Partition,
    "noisy-report": lambda **more: observe.NoisyReport(relative=0.1, **more),
}
CENSORING = [None, observe.TypeI(1.5), observe.TypeII(0.75), observe.Progressive([1, 0, 0] * 25)]


def draws(scheme, n, count):
    def one(key):
        return fj.concatenate(scheme.draw(key, scheme.prepare(TRUTH), n))

    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), count)))


def test_intuitionistic_spreads_are_uniform():
    data = draws(observe.Intuitionistic(0.5), 5000, 1)
    (a, b, _, d), w, u = data.corners, data.column("w"), data.column("u")
    shares = np.concatenate([FROZEN.cdf(b), 2 * (b - a), 2 * (d - b), w, u / (1 - w)])
    assert all(stats.kstest(row, "uniform").pvalue > 1e-3 for row in shares)
    assert abs(np.corrcoef(shares) - np.eye(5)).max() < 4 / np.sqrt(5000)


def test_progressive_censoring_has_independent_exponential_spacings():
    data = draws(observe.Exact(censoring=observe.Progressive([2, 0, 3])), 10, 3000)
    failures = -FROZEN.logsf(data.core[0][:, :3])
    assert data.weights[0].tolist() == [1, 1, 1, 2, 5]
    assert (data.core[0][:, 3:] == data.core[0][:, [0, 2]]).all() and np.isinf(data.core[1][:, 3:]).all()
    for spacing in (np.diff(failures, prepend=0) * [10, 7, 6]).T:
        assert stats.kstest(spacing, "expon").pvalue > 1e-3


@pytest.mark.parametrize(("assign", "censoring"), [("random", None), ("largest", None), ("random", observe.TypeI(99))])
def test_a_partitions_counts_follow_its_class_probabilities(assign, censoring):
    scheme, n = observe.Partition(assign=assign, censoring=censoring), 10**5 if censoring else 10**8
    data = draws(scheme, n, 1)
    x = FROZEN.ppf((np.arange(10**6) + 0.5) / 10**6)
    memberships = scheme.classes().membership(x[:, None])
    assert_allclose(memberships.sum(1), 1)
    shares = memberships.mean(0) if assign == "random" else np.bincount(memberships.argmax(1)) / len(x)
    counts = data.weights[0, np.argsort(data.core[0][0])][:8]
    assert counts.sum() == n
    assert stats.chisquare(counts, n * shares).pvalue > 1e-3


@pytest.mark.parametrize("kind", [case("relative", always=True), case("absolute", always=False)])
def test_the_fuzzy_mle_is_consistent_for_a_noisy_report_and_not_for_a_peak_on_the_truth(kind):
    spread, peaked = (0.3, observe.Relative) if kind == "relative" else (3.0, observe.Absolute)
    schemes = [observe.NoisyReport(**{kind: spread}), peaked(spread)]
    fits = [fj.fit(fj.Weibull, _one(scheme, fj.Weibull(5.0, 10.0), 24_000)) for scheme in schemes]
    noisy, peak = ((np.array(list(f.params.values())) - [5, 10]) / np.sqrt(f.cov.diagonal()) for f in fits)
    assert abs(noisy).max() < 4 and peak[0] > 15


def _one(scheme, truth, n):
    with jax.enable_x64(True):
        return jax.jit(lambda key: scheme.draw(key, scheme.prepare(truth), n)[0])(jax.random.key(0))


@pytest.mark.parametrize(
    ("name", "censoring"),
    [
        case(name, c, always=(name, c) == ("relative", CENSORING[2]), id=f"{name}-{c and c.name}")
        for name, c in itertools.product(SCHEMES, CENSORING)
    ],
)
def test_a_scheme_combines_with_censoring(name, censoring):
    """With spreads this small, any bias is far below the standard error, and the intervals cover as they should."""
    result = fj.simulate(TRUTH, 100, SCHEMES[name](censoring=censoring), replications=400)
    summary = result.summary()
    assert result.replay(0).weights.sum() == 100
    assert (summary["failures"] == 0).all()
    assert (abs(summary["bias"]) < summary["empse"] / 3 + 3 * summary["bias_mcse"]).all()
    assert (abs(summary["coverage"] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 400)).all()


COARSE = {
    "interval": lambda **more: observe.Interval(1.0, **more),
    "noisy-report": lambda **more: observe.NoisyReport(relative=0.6, **more),
    "partition": lambda **more: observe.Partition((0.3, 1.0, 2.0), **more),
}
STOPS = [observe.TypeI(1.3), observe.TypeII(0.7), observe.Progressive([0] * 199 + [300] + [0] * 200)]


@pytest.mark.parametrize(
    ("name", "censoring"),
    [
        case(name, c, always=list(COARSE).index(name) == STOPS.index(c) - 1, id=f"{name}-{c.name}")
        for name, c in itertools.product(COARSE, STOPS)
    ]
    + [case("interval", observe.TypeI(1.5), always=True, id="interval-half-a-width")],
)
def test_a_coarse_report_ends_where_the_test_ended_so_that_coverage_is_nominal(name, censoring):
    result = fj.simulate(fj.Exponential(1.0), 1000, COARSE[name](censoring=censoring), replications=300, seed=1)
    (row,), (low, high) = result.summary().itertuples(), result.replay(0).support
    assert high[np.isfinite(high)].max() <= low[np.isinf(high)].max() and row.failures == 0
    assert abs(row.bias) < 3 / 1000 + 4 * row.bias_mcse  # the MLE's own bias is about 1 / failures
    assert abs(row.coverage - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 300)


def test_a_cut_membership_keeps_its_shape():
    whole = fj.trapezoidal(1.0, 2.0, 3.0, 5.0)
    for after, until in itertools.combinations([0.5, 1.2, 1.7, 2.5, 3.5, 4.5, 6.0], 2):
        part, x = cut(whole, after, until), np.linspace(after, until, 20_001)[:, None]
        expected = whole.membership(x) / whole.membership(x).max()
        assert_allclose(part.membership(x[1:-1]), expected[1:-1], atol=1e-3)
        assert not part.membership(np.array([[after - 1e-6], [until + 1e-6]])).any()
        assert_allclose(part.integrate(np.exp), np.trapezoid(np.exp(x) * expected, x, axis=0), rtol=1e-3)


def test_the_papers_own_schemes_are_not_cut():
    data = draws(observe.Relative(0.5, censoring=observe.TypeI(1.0)), 50, 1)
    assert data.support[1][np.isfinite(data.support[1]) & (data.weights > 0)].max() > 1.2
