"""What only a long sweep does must give what the plain way gives."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import FAMILIES, STUDY, Gompertz, case, values

import fuzzyjax as fj
from fuzzyjax.backend.vector_math import vector_exp
from fuzzyjax.families.logarithms import OF_LOG
from fuzzyjax.study.design.arguments import design
from fuzzyjax.study.execution import retries
from fuzzyjax.study.execution.host import Work
from fuzzyjax.study.execution.planning import plan
from fuzzyjax.study.execution.sweep import SHORTCUTS


def long_job(**changes):
    options = {"prior": None, "targets": None, "fixed": (), "interval": None, "level": 0.95, "dtype": "float64"}
    (job,) = plan(design(**STUDY | options | {"methods": "newton"} | changes), 10**6)
    return job


def run(job, count):
    with jax.enable_x64(True):
        return retries.run([Work(job.by_program()[0], np.arange(count))])[0]


def test_the_vectorised_exponential_is_numpys():
    ties = (np.arange(-1000, 1000) + 0.5) * np.log(2)
    x = np.r_[np.random.default_rng(0).uniform(-708, 709.7, 10**4), ties, 0, 1e-300, 710, -800, np.inf, -np.inf, np.nan]
    with jax.enable_x64(True), np.errstate(over="ignore"):
        assert_allclose(jax.jit(vector_exp)(x), np.exp(x), rtol=1e-15)


@pytest.mark.parametrize("family", OF_LOG, ids=lambda family: family.label())
def test_the_family_of_a_logarithm(family):
    dist, of_log, p = family(*FAMILIES[family][0]), OF_LOG[family](*FAMILIES[family][0]), np.array([1e-6, 0.3, 0.999])
    with jax.enable_x64(True):
        x = dist.inverse(p)
        t = jnp.log(x)
        assert_allclose(of_log.inverse(p), t, rtol=1e-10)
        assert_allclose(of_log.log_density(t), dist.log_density(x) + t, rtol=1e-10)
        assert_allclose([of_log.log_lower_tail(t), of_log.log_upper_tail(t)], np.log([p, 1 - p]), rtol=1e-9)


def test_lifetimes_beyond_floating_point_have_their_estimates():
    """X^(1/100) is a Burr XII with 100 times the alpha, and both estimators follow that change of units."""
    methods = ["newton", "cox-snell"]
    job = long_job(
        truth=fj.BurrXII(0.1, 0.1), n=200, observe="exact", methods=methods, targets=["alpha", "beta", "R(2)"]
    )
    found = run(job.planned(30), 30)
    logs = dataclasses.replace(job.generator, in_logs=True).draw(np.arange(30))[0].core[0]
    beyond = np.flatnonzero(logs.max(1) > np.log(np.finfo(float).max))
    assert len(beyond) and not found.status.any()
    for i in (beyond[0], logs.max(1).argmin()):
        for m, method in enumerate(methods):
            fit = fj.fit(fj.BurrXII, fj.crisp(np.exp(logs[i] / 100)), method)
            expected = [fit.params["alpha"] / 100, fit.params["beta"], fit.reliability(2**0.01).estimate]
            assert_allclose(found.values[i, m, :, 0], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        case("quadrature", {"observe": "exact"}, always=True),
        case(fj.estimators.Gibbs(200, 50), {"observe": "exact"}, always=True),
        case("quadrature", {"truth": fj.Exponential(2.0), "targets": ["rate", "R(1)"]}, always=False),
        case("quadrature", {"truth": Gompertz(0.5, 1.0), "n": 1000, "observe": "exact"}, always=False),
        case("metropolis", {"truth": fj.Gamma(3.0, 2.0)}, always=False),
    ],
)
def test_an_interpolated_posterior_gives_the_same_means_and_deviations(method, options):
    (part,), some = long_job(methods=method, **options).by_program(), np.arange(6)
    with jax.enable_x64(True):
        short, plain = part.compiled(some), part.attempting(shortcuts=SHORTCUTS).compiled(some)
    assert part.analysis.attempt.shortcuts.interpolate and not short.status.any()
    assert_allclose(short.values[..., :2], plain.values[..., :2], rtol=1e-7)


@pytest.mark.full
@pytest.mark.parametrize("method", ["quadrature", "metropolis"])
def test_a_posterior_that_no_polynomial_follows_is_done_in_full(method):
    prior = {"shape": "gamma(2, 1)", "scale": "gamma(2, 1)"}
    job = long_job(truth=fj.Weibull(2.0, 1.0), n=5, observe="exact", methods=method, prior=prior)
    (part,), some = job.by_program(), np.arange(4)
    with jax.enable_x64(True):
        assert (part.compiled(some).status == fj.Status.POSTERIOR_INACCURATE).all()
        plain = part.attempting(shortcuts=SHORTCUTS).compiled(some)
    assert not plain.status.any()
    assert_allclose(run(job, 4).values, plain.values, rtol=1e-12)


@pytest.mark.parametrize(
    "scheme",
    [
        case(fj.observe.Absolute(0.5), always=True),
        case(fj.observe.Relative(0.8), always=False),
        case(fj.observe.Intuitionistic(censoring=fj.observe.TypeII(0.8)), always=False),
        case(fj.observe.NoisyReport(relative=0.5, censoring=fj.observe.TypeII(0.8)), always=False),
    ],
)
def test_a_long_sweep_of_wide_data_gives_the_single_fits(scheme):
    job = long_job(observe=scheme)
    found = run(job, 3)
    assert 0 < job.analysis.attempt.resolution.coarse.gauss <= 16
    for i in range(3):
        assert_allclose(found.values[i, 0, :, 0], values(fj.fit(fj.BurrXII, job.generator.replay(i)).params), rtol=1e-6)
