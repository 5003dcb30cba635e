"""Tests of fit: the statistics against quadrature, and their size and power by simulation."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import case
from scipy import stats

import fuzzyjax as fj
from fuzzyjax import observe

inf, TRUTH = np.inf, fj.Weibull(2.0, 10.0)


def test_the_statistics_of_mixed_rows_follow_their_definition():
    rows = [fj.crisp([3, 8.5]), fj.interval([0, 4, 9], [2, 7, inf], weights=[1, 2, 3]), fj.triangular(5, 6, 9)]
    data = fj.concatenate([*rows, fj.trapezoidal(8, 10, 12, 15)]).truncated([0, 1, 0, 0, 2, 3, 0])
    found = fj.compare(data, ["weibull"], criteria=["ks", "cvm", "ad"]).iloc[0]
    dist, u = (
        stats.weibull_min(found["params"]["shape"], scale=found["params"]["scale"]),
        (np.arange(400_000) + 0.5) / 4e5,
    )
    x = dist.isf((1 - u[:, None]) * dist.sf(data.column("entry")))
    (low, high), mass = data.support, np.cumsum(data.membership(x), 0)
    gap = np.where(low == high, x >= low, mass / np.maximum(mass[-1], 1)) @ data.weights / 10 - u
    expected = [np.abs(gap).max(), 10 * np.mean(gap**2), 10 * np.mean(gap**2 / (u * (1 - u)))]
    assert_allclose(found[["ks", "cvm", "ad"]].astype(float), expected, rtol=2e-3)


def test_p_values_of_exact_data_are_scipys():
    x, count = fj.datasets.load("insulating_fluid").core[0], 1999
    theirs = [
        stats.goodness_of_fit(stats.expon, x, known_params={"loc": 0}, statistic=name, rng=0)
        for name in ("ks", "cvm", "ad")
    ]
    for data in (fj.crisp(x), fj.fuzzify(x, relative=1e-7)):
        table = fj.fit(fj.Exponential, data).goodness_of_fit(count)
        assert_allclose(table["statistic"], [found.statistic for found in theirs], rtol=1e-5)
        p = np.array([found.pvalue for found in theirs])
        assert (np.abs(table["p_value"] - p) < 4 * np.sqrt(p * (1 - p) * (1 / count + 1 / 9999))).all()


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (fj.crisp([1, 2, 4], weights=[0.2, 0.5, 0.3]), "no counts"),
        (fj.interval([0, 3], [3, inf], weights=[20, 30]), "a parameter for each class"),
        (fj.interval([-inf, 1, 2, 2, 3], [2, 5, 2, 2, 9]), "too few"),
    ],
)
def test_where_no_p_value_is_valid_it_says_so(data, reason):
    with pytest.warns(fj.FitWarning, match=reason):
        assert fj.fit(fj.Exponential, data).goodness_of_fit()["p_value"].isna().all()


def by_scheme(scheme):
    return lambda seed, truth, n: scheme.sample(seed, truth, n)


def by_rule(rule):
    def sample(seed, truth, n):
        return rule(observe.Exact().sample(seed, truth, n).core[0], np.random.default_rng(seed).uniform(0, 1, (2, n)))

    return sample


def visited_twice(x, u):
    first, second = 10 * u[0], 10 * u[0] + 2 + 8 * u[1]
    low = np.where(x > second, second, np.where(x > first, first, -inf))
    return fj.interval(low, np.where(x > second, inf, np.where(x > first, second, first)))


COMBINATORS = {
    "type-i": by_scheme(observe.Exact(censoring=observe.TypeI(11.0))),
    "random censoring": by_rule(lambda x, u: fj.interval(np.minimum(x, 25 * u[0]), np.where(x < 25 * u[0], x, inf))),
    "narrow, type-ii": by_scheme(observe.Relative(0.05, censoring=observe.TypeII(0.7))),
    "wide": by_scheme(observe.NoisyReport(relative=0.3)),
    "inspections": by_scheme(observe.Interval(3.0, censoring=observe.TypeI(15.0))),
    "fuzzy classes": by_scheme(observe.Partition((2, 5, 8, 11, 14, 17))),
    "current status": by_rule(
        lambda x, u: fj.interval(np.where(x > 18 * u[0], 18 * u[0], 0), np.where(x > 18 * u[0], inf, 18 * u[0]))
    ),
    "two visits": by_rule(visited_twice),
}
STUDIES = 200


def rejections(way, truth, family, n, studies):
    """The share of samples in which each test rejects at 10%."""
    with warnings.catch_warnings(action="ignore", category=fj.FitWarning):
        fits = (fj.fit(family, COMBINATORS[way](seed, truth, n)) for seed in range(studies))
        return np.mean([fit.goodness_of_fit(99, seed)["p_value"] <= 0.1 for seed, fit in enumerate(fits)], axis=0)


@pytest.mark.parametrize("way", [case(way, always=False) for way in COMBINATORS])
def test_the_size_is_nominal(way):
    excess = (rejections(way, TRUTH, fj.Weibull, 50, STUDIES) - 0.1) / np.sqrt(0.1 * 0.9 / STUDIES)
    assert (excess < 3).all()
    assert (excess > -3).all() or way == "two visits"  # resampled rows are conservative


@pytest.mark.parametrize("way", [case(way, always=way == "inspections") for way in COMBINATORS])
def test_a_wrong_family_is_found(way):
    assert (rejections(way, TRUTH, fj.Exponential, 150, 5) > 0.7).all()


@pytest.mark.full
def test_resamples_keep_late_entry_even_for_units_censored_on_entry():
    x = observe.Exact().sample(0, TRUTH, 60).core[0]
    data = fj.interval(x, np.where(np.arange(60) % 3, x, inf)).truncated(np.where(np.arange(60) % 6, x / 4, x))
    assert fj.fit(fj.Weibull, data).goodness_of_fit(99)["p_value"].notna().all()
