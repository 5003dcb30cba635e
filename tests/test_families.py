import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from samples import FAMILIES, Gompertz, in_scipy, typical
from scipy import stats

import fuzzyjax as fj
from fuzzyjax.backend import vector_math
from fuzzyjax.families import FAMILIES as BUILT_IN
from fuzzyjax.numerics import random

pytestmark = pytest.mark.usefixtures("x64")
SHARES = np.array([1e-7, 1e-3, 0.2, 0.5, 0.9, 0.999, 1 - 1e-6])


def test_every_built_in_family_is_in_the_table():
    assert set(BUILT_IN.values()) == set(FAMILIES) - {Gompertz}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_matches_scipy(family):
    dist = typical(family)
    frozen = in_scipy(dist)
    x = frozen.ppf(SHARES)
    at = np.r_[x, -np.inf, np.inf, np.nan]

    def methods(d):
        return (d.log_prob(at), d.log_cdf(at), d.log_sf(at), d.quantile(np.r_[SHARES, 0, 1, 1.5]))

    log_prob, log_cdf, log_sf, quantile = map(np.asarray, jax.jit(methods)(dist))
    assert_allclose(log_prob, [*frozen.logpdf(x), -np.inf, -np.inf, np.nan], rtol=1e-10)
    assert_allclose(np.exp(log_cdf), [*frozen.cdf(x), 0, 1, np.nan], rtol=1e-8)
    assert_allclose(np.exp(log_sf), [*frozen.sf(x), 1, 0, np.nan], rtol=1e-8)
    assert_allclose(frozen.cdf(quantile[:-3]), SHARES, rtol=1e-8)
    assert_allclose(quantile[-3:], [*frozen.support(), np.nan])


@pytest.mark.parametrize(
    ("dist", "points"),
    [
        (fj.BurrXII(3.5, 0.27), [1e-40, 0.7, 1e60]),
        (fj.Gamma(2.0, 1.0), [1e-60, 0.3, 2.9, 3.1, 800.0]),
        (fj.Gamma(150.3, 0.5), [9.0, 60.0, 75.0, 90.0, 400.0]),
        (fj.InverseLindley(3.0), [0.01, 2.0, 1e15]),
        (fj.Weibull(2.5, 3.0), [1e-60, 2.0, 36.0]),
    ],
    ids=repr,
)
def test_both_tails_hold_to_the_third_derivative(dist, points):
    params = np.array(list(dist.params.values()))
    direction, points = params * [0.6, -0.8][: len(params)], np.resize(points, 5)
    found = _tails(type(dist), params, direction, points)
    sf = oracle.TEXTBOOK[type(dist).__name__][1]
    with mp.workdps(330):
        for i, x in enumerate(map(mp.mpf, dict.fromkeys(points))):
            lower = oracle.along(lambda *theta, x=x: mp.log(1 - sf(x, *theta)), params, direction)
            upper = oracle.along(lambda *theta, x=x: mp.log(sf(x, *theta)), params, direction)
            assert_allclose(found[:, :, i].T, [lower, upper], rtol=1e-7, atol=1e-300)


@jax.jit(static_argnums=0)
def _tails(family, params, direction, x):
    def orders(s):
        dist = family(*(params + s * direction))
        return jnp.stack([dist.log_cdf(x), dist.log_sf(x)])[None]

    def one_more(lower):
        return lambda s: (lambda value, slope: jnp.concatenate([value, slope[-1:]]))(*jax.jvp(lower, (s,), (1.0,)))

    return one_more(one_more(one_more(orders)))(0.0)


@pytest.mark.parametrize("family", [fj.Weibull, fj.InverseLindley])
def test_samples_follow_the_distribution(family):
    dist = typical(family)
    assert stats.kstest(dist.sample(jax.random.key(0), 50_000), in_scipy(dist).cdf).pvalue > 1e-3


def test_hazard_broadcasts_and_does_not_cancel_far_in_the_tail():
    shape, x = np.array([[0.5], [3.0]]), np.array([0.1, 2.0, 1e7])
    assert_allclose(fj.Weibull(shape, 2.0).hazard(x), shape / 2 * (x / 2) ** (shape - 1), rtol=1e-10)


def test_invalid_parameters_give_nan():
    assert np.isnan(fj.Weibull(-1.0, 2.0).log_prob(1.0))


def test_a_density_that_does_not_integrate_to_one_has_no_cdf():
    class Unnormalised(fj.Family):
        rate: float = fj.positive()

        def log_density(self, x):
            return -self.rate * x

    assert np.isnan(Unnormalised(2.0).cdf(1.0))
    assert_allclose(Unnormalised(1.0).cdf(1.0), 1 - np.exp(-1))


def test_an_undeclared_parameter_is_refused():
    class Vague(fj.Family):
        rate: float

    with pytest.raises(TypeError, match=r"declare Vague\.rate"):
        fj.fit(Vague, fj.crisp([1, 2]))


def test_the_vector_logarithms_are_as_accurate_as_numpys():
    x = np.r_[np.geomspace(1e-300, 1e300, 2001), 1 + np.linspace(-0.4, 0.5, 2001), 0, -1, np.inf, np.nan]
    with np.errstate(all="ignore"):
        assert_allclose(jax.jit(vector_math.vector_log)(x), np.log(x), rtol=5e-16)
        assert_allclose(jax.jit(vector_math.vector_log1p)(x), np.log1p(x), rtol=1e-15)


def test_the_vector_expm1_and_its_derivatives_are_as_accurate_as_numpys():
    sizes = np.r_[np.geomspace(1e-300, 700, 2001), np.linspace(0, 1, 2001), np.inf, np.nan]
    x = np.r_[sizes, -sizes]
    assert_allclose(jax.jit(vector_math.vector_expm1)(x), np.expm1(x), rtol=1e-15)
    assert_allclose(jax.jit(jax.vmap(jax.grad(jax.grad(vector_math.vector_expm1))))(x), np.exp(x), rtol=1e-15)


def test_threefry_gives_the_known_answer_of_its_authors():
    key = random.from_words(jnp.array([0x13198A2E, 0x03707344], "uint32"))
    words = jax.jit(random.threefry)(key, jnp.uint32(0x243F6A88), jnp.uint32(0x85A308D3))
    assert tuple(map(int, words)) == (0xC4923A9C, 0x483DF7A0)


@pytest.mark.parametrize("q", [-3.0, -0.29, -1e-13, 0.0, 0.02, 0.31, 1.0, 6.0])
def test_the_generalised_gamma_holds_through_its_lognormal(q):
    x = np.exp([-9, -2, -0.01, 0.3, 2.5, 6])
    frozen = stats.lognorm(1) if abs(q) < 1e-3 else in_scipy(fj.GeneralizedGamma(0, 1, q))
    dist = fj.GeneralizedGamma(0.0, 1.0, q)
    found, expected = (
        [dist.log_prob(x), dist.log_cdf(x), dist.log_sf(x)],
        [frozen.logpdf(x), frozen.logcdf(x), frozen.logsf(x)],
    )
    known = np.isfinite(expected)
    assert_allclose(np.array(found)[known], np.array(expected)[known], rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("shapes", [(0.02, 0.05), (0.1, 40.0), (1.0, 1.0), (3e4, 7e4)])
def test_the_tails_of_a_beta(shapes):
    x = np.array([1e-30, 1e-4, 0.29, 0.3, 0.305, 1 - 1e-9])
    found, expected = (
        np.array([fj.Beta(*shapes).cdf(x), fj.Beta(*shapes).sf(x)]),
        [stats.beta.cdf(x, *shapes), stats.beta.sf(x, *shapes)],
    )
    assert_allclose(found, expected, rtol=1e-8, atol=1e-300)
