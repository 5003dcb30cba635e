"""Rows that depend on each other: records that overlap, units removed at a failure, and a test that a failure ends."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import fuzzyjax as fj
from fuzzyjax import observe
from fuzzyjax.estimators import Bootstrap

full = pytest.mark.full
TWIN = stats.weibull_min(1.7, scale=2.0)


def in_order(data, lower=False):
    """The likelihood of records by the trapezoid rule in u = -log of the tail, where the hazard is 1."""
    u = np.linspace(0, 25, 500_001)[1:]
    t = TWIN.ppf(np.exp(-u)) if lower else TWIN.isf(np.exp(-u))
    so_far, (low, high) = np.ones_like(u), data.support
    for i, membership in enumerate(data.membership(t[:, None]).T):
        is_last = i == len(data) - 1
        if low[i] == high[i]:
            passed = t <= low[i] if lower else t >= low[i]
            tail = TWIN.cdf(low[i]) if lower else TWIN.sf(low[i])
            so_far = so_far[passed.argmax()] * TWIN.pdf(low[i]) / (1 if is_last else tail) * passed
        else:
            so_far = integrate.cumulative_trapezoid(so_far * membership * np.exp(-u * is_last), u, initial=0)
    return np.log(so_far[-1])


RECORDS = {
    "triangles": (fj.fuzzify([1.0, 1.2, 1.5, 2.4, 2.6], relative=0.3), "upper"),
    "lower": (fj.fuzzify([2.6, 2.4, 1.5, 1.2, 1.0], relative=0.3), "lower"),
    "from 0": (fj.interval([0, 0, 1, 1, 2], [1, 1, 2, 2, 4]), "upper"),
    "lower to 0": (fj.interval([2, 1, 1, 0], [4, 2, 2, 1]), "lower"),
    "an exact one between": (fj.interval([0.5, 1.2, 1.0, 1.1], [1.5, 1.2, 2.0, 3.0]), "upper"),
    "an open last one": (fj.interval([0.5, 1.0, 1.5], [1.5, 2.0, np.inf]), "upper"),
    "bells": (fj.gaussian([1.5, 1.7, 2.2], 0.2), "upper"),
}


@pytest.mark.parametrize("name", RECORDS)
def test_records_that_overlap(name, x64):
    rows, kind = RECORDS[name]
    data = fj.records(rows, kind)
    assert_allclose(fj.log_likelihood(fj.Weibull(1.7, 2.0), data), in_order(rows, kind == "lower"), atol=3e-4)


def test_records_in_inspection_intervals_are_a_poisson_process():
    data = fj.records(fj.interval([0, 0, 2, 2, 2], [2, 2, 5, 5, 5]))
    best = optimize.minimize_scalar(
        lambda rate: -stats.poisson.logpmf(2, 2 * rate) - stats.poisson.logsf(2, 3 * rate), bounds=(0.1, 9)
    )
    assert_allclose(fj.fit(fj.Exponential, data).params["rate"], best.x, rtol=1e-4)
    assert_allclose(jax.jit(lambda rows: fj.estimate(fj.Exponential, rows).params["rate"])(data), best.x, rtol=1e-3)


def test_the_gradient_of_records_that_overlap(x64):
    def loglik(scale):
        return fj.log_likelihood(fj.Weibull(1.7, scale), fj.records(*RECORDS["triangles"]))

    assert_allclose(jax.grad(loglik)(2.0), (loglik(2.0 + 1e-5) - loglik(2.0 - 1e-5)) / 2e-5, rtol=1e-6)


def test_the_first_records_are_records():
    x = np.array([0.4, 1.1, 1.3, 2.9, 3.3])
    assert_allclose(fj.fit(fj.Exponential, fj.records(x)[:3]).params["rate"], 3 / 1.3)


@full
def test_a_study_of_inspected_records_covers():
    scheme = observe.Interval(2.0, sampling=observe.Records())
    found = fj.simulate(fj.Exponential(1.0), 20, scheme, replications=1000, seed=1).summary().iloc[0]
    assert abs(found["bias"] - 1 / 19) < 4 * found["bias_mcse"]  # that of exact records
    assert abs(found["coverage"] - 0.95) < 0.025


REMOVALS = {"at the last": [0, 0, 0, 0, 9], "at each": [2, 1, 3, 1, 4], "early": [0, 6, 0, 0, 0]}
CENTRES = np.array([0.6, 0.8, 1.1, 1.3, 1.7])


@pytest.mark.parametrize("plan", REMOVALS)
def test_removals_give_one_estimate_by_every_route(plan, x64):
    """The plain fit is checked against nested integrals in test_removals."""

    def data_of(centres):
        return fj.progressive(fj.fuzzify(centres, relative=0.25), REMOVALS[plan])

    fit = fj.fit(fj.Weibull, data_of(CENTRES))
    expected = list(fit.params.values())
    assert_allclose(list(fj.fit(fj.Weibull, data_of(CENTRES), "em").params.values()), expected, rtol=1e-5)
    assert_allclose(jax.jit(lambda x: fj.log_likelihood(fit.dist, data_of(x)))(CENTRES), fit.loglik, atol=1e-5)


@full
def test_estimates_with_removals_in_a_batch(x64):
    def data_of(centres):
        return fj.progressive(fj.fuzzify(centres, relative=0.25), REMOVALS["at each"])

    shape, scale = fj.fit(fj.Weibull, data_of(CENTRES)).params.values()
    found = jax.jit(jax.vmap(lambda x: fj.estimate(fj.Weibull, data_of(x)).params))(jnp.outer(np.r_[1, 3], CENTRES))
    assert_allclose([found["shape"], found["scale"]], [[shape, shape], [scale, 3 * scale]], rtol=1e-4)


@full
def test_an_estimate_with_removals_has_a_gradient_in_the_data(x64):
    def scale(factor):
        data = fj.progressive(fj.fuzzify(factor * CENTRES, relative=0.25), REMOVALS["at each"])
        return fj.estimate(fj.Weibull, data).params["scale"]

    assert_allclose(*jax.jit(jax.value_and_grad(scale))(1.0), rtol=1e-4)  # it is in proportion to the times


def test_cox_snell_of_an_exponential_under_type_ii_censoring():
    """The total time on test is a gamma variable, so 4 over it has no bias, where the MLE is 5 over it."""
    fit = fj.fit(fj.Exponential, fj.progressive(CENTRES, [0, 0, 0, 0, 95]), "cox-snell")
    assert_allclose(fit.params["rate"], 4 / (CENTRES.sum() + 95 * CENTRES[-1]), rtol=0.02)


@full
@pytest.mark.parametrize("method", ["cox-snell", Bootstrap(200)], ids=["cox-snell", "bootstrap"])
@pytest.mark.parametrize("plan", [observe.TypeII(15), observe.Progressive([3] * 15)], ids=["type-ii", "progressive"])
def test_a_correction_removes_the_bias_of_a_test_that_failures_end(method, plan):
    study = fj.simulate(
        fj.Weibull(2.0, 1.0),
        60,
        observe.Exact(censoring=plan),
        ["newton", method],
        replications=4000,
        targets=["shape"],
    )
    plain, corrected = study.summary()["bias"]
    assert plain > 0.1 and abs(corrected) < plain / 3


def test_a_fuzzy_estimate_moves_removed_units_with_their_failure():
    fit = fj.fit(fj.Exponential, fj.progressive(fj.interval([1, 2, 5], [1, 3, 7]), [0, 4, 10]))
    found = fit.fuzzy_estimate("rate", alphas=[0]).iloc[0]
    assert_allclose([found["low"], found["high"]], [3 / (1 + 5 * 3 + 11 * 7), 3 / (1 + 5 * 2 + 11 * 5)], rtol=1e-4)
