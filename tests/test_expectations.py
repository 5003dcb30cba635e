"""Means and other integrals of a distribution, against SciPy's quadrature between its quantiles."""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import FAMILIES, in_scipy, typical
from scipy import integrate, optimize, special, stats

import fuzzyjax as fj
from fuzzyjax.families import expectations
from fuzzyjax.families.base import with_panels

pytestmark = pytest.mark.usefixtures("x64")
full = pytest.mark.full
SHARES = 1e-6, 0.05, 0.5, 0.95, 1 - 1e-6


class Largest(fj.Family):
    """Gumbel's density alone. Even its logarithm overflows, some 700 scales to the left."""

    mu: float = fj.real()
    sigma: float = fj.positive()
    support = (-math.inf, math.inf)

    def log_density(self, x):
        y = (self.mu - x) / self.sigma
        return y - jnp.exp(y) - jnp.log(self.sigma)


class Smallest(Largest):
    """Its mirror image."""

    def log_density(self, x):
        return super().log_density(2 * self.mu - x)


class SinhNormal(Largest):
    """The logarithm of a Birnbaum-Saunders lifetime: sinh((x - mu) / sigma) is standard normal. Both tails overflow."""

    def log_density(self, x):
        y = (x - self.mu) / self.sigma
        return jnp.logaddexp(y, -y) - jnp.sinh(y) ** 2 / 2 - jnp.log(self.sigma * math.sqrt(8 * math.pi))


@jax.jit
def integrals(dist, t):
    whole = expectations.mean(dist), expectations.coefficient_of_variation(dist), expectations.entropy(dist)
    return jnp.stack([*whole, expectations.restricted_mean(dist, t), expectations.mean_residual_life(dist, t)])


def expectation(twin, function, kink):
    low, high = twin.support()
    cuts = np.unique([low or 1e-100, *twin.ppf(SHARES), kink, high])  # SciPy's beta overflows nearer to 0
    pieces = (
        integrate.tanhsinh(lambda x: np.nan_to_num(function(x) * twin.pdf(x)), *ends, minlevel=6).integral
        for ends in itertools.pairwise(cuts)
    )
    return sum(pieces)


@np.errstate(all="ignore")
def assert_integrals_agree(dist, twin, finite_moments=2):
    for t in twin.ppf(SHARES):
        mean = expectation(twin, lambda x: x, t) if finite_moments > 0 else np.inf
        variance = expectation(twin, lambda x, mean=mean: (x - mean) ** 2, t) if finite_moments > 1 else np.inf
        restricted = expectation(twin, lambda x, t=t: np.minimum(x, t), t)
        beyond = expectation(twin, lambda x, t=t: np.maximum(x - t, 0), t) if finite_moments > 0 else np.inf
        entropy = expectation(twin, lambda x: -twin.logpdf(x), t)
        expected = [mean, np.sqrt(variance) / mean, entropy, restricted, beyond / twin.sf(t)]
        assert_allclose(integrals(dist, t), expected, rtol=1e-6, err_msg=f"{dist} at {t}")


@full
@pytest.mark.parametrize("family", FAMILIES)
def test_the_integrals_of_each_family(family):
    finite_moments = {fj.BurrXII: 1, fj.InverseLindley: 0, fj.Lomax: 0}.get(family, 2)
    assert_integrals_agree(typical(family), in_scipy(typical(family)), finite_moments)


@pytest.mark.parametrize(
    ("family", "twin"),
    [
        (fj.Gumbel, stats.gumbel_r),
        pytest.param(Largest, stats.gumbel_r, marks=full),
        pytest.param(Smallest, stats.gumbel_l, marks=full),
        pytest.param(fj.Logistic, stats.logistic, marks=full),
    ],
)
def test_mass_on_either_side_of_zero_is_found_wherever_the_tails_underflow(family, twin):
    for location, scale in (0.1, 1.0), (-3.0, 0.5), (8.0, 0.7), (-2e-6, 1e-6), (-4e6, 3e4):
        assert_integrals_agree(family(location, scale), twin(location, scale))


@full
def test_a_density_whose_tails_both_underflow_has_quantiles():
    expected = 5 + 2 * np.arcsinh(stats.norm.ppf(SHARES))
    assert_allclose(SinhNormal(5.0, 2.0).quantile(np.array(SHARES)), expected, rtol=1e-8)


@full
@pytest.mark.parametrize("centre", [5.0, 300.0, 5000.0, -5000.0])
def test_a_peak_is_found_from_afar_or_there_is_no_number(centre):
    """Far below all failures the residual life is the distance to the mean. Far above, min(X, t) is X."""
    for distance in 30.0, 3e3, 1e6, 1e40:
        residual = integrals(SinhNormal(centre, 2.0), centre - distance)[-1]
        restricted = integrals(SinhNormal(centre, 2.0), centre + distance)[-2]
        for found, expected in (residual, distance), (restricted, centre):
            assert found == pytest.approx(expected) or (np.isnan(found) and abs(centre) > 1000), distance


class GeneralizedPareto(fj.Family):
    """With a negative index, so that the support ends at `reach`: in a jump where `power` is 1, in a pole below."""

    power: float = fj.positive()
    reach: float = fj.positive()

    @property
    def support(self):
        return 0.0, self.reach

    def log_density(self, x):
        return jnp.log(self.power / self.reach) + (self.power - 1) * jnp.log1p(-x / self.reach)


class WithTail(GeneralizedPareto):
    def log_upper_tail(self, x):
        return self.power * jnp.log1p(-x / self.reach)


@functools.partial(jax.jit, static_argnums=1)
def targets(point, family):
    """Every integral, at the parameters and the time in `point`."""
    dist = family(*point[:-1])
    return jnp.append(integrals(dist, point[-1]), expectations.log_odds_of_exceeding(dist, fj.Weibull(1.8, 2.0)))


slopes = jax.jit(jax.jacrev(targets), static_argnums=1)


@pytest.mark.parametrize(
    ("family", "theta"),
    [
        (fj.Pareto, (3.5, 2.0)),
        pytest.param(fj.shifted(fj.Weibull), (2.6, 2.0, 1.0), marks=full),
        pytest.param(fj.shifted(fj.Weibull), (0.7, 2.0, 1.0), marks=full),
        pytest.param(WithTail, (1.0, 5.0), marks=full),
        pytest.param(WithTail, (0.7, 5.0), marks=full),
        pytest.param(fj.competing(fj.Pareto, fj.shifted(fj.Exponential)), (3.5, 2.0, 0.7, 1.0), marks=full),
        pytest.param(fj.mixture(fj.Pareto, fj.Weibull), (3.5, 2.0, 1.8, 2.0, 0.4), marks=full),
    ],
)
def test_slopes_follow_an_end_of_the_support_that_moves(family, theta):
    """They make the standard errors. The differences of the values owe nothing to automatic differentiation."""
    step = 1e-4
    for t in 0.5, 3.0:
        point = np.array([*theta, t])
        expected = [
            (targets(point + h, family) - targets(point - h, family)) / (2 * step) for h in step * np.eye(len(point))
        ]
        assert_allclose(slopes(point, family).T, expected, rtol=1e-5, atol=1e-6, equal_nan=False, err_msg=f"at {t}")


@full
def test_the_entropy_of_a_mixture_allows_for_a_jump_in_one_component():
    pareto, weibull = stats.pareto(3.5, scale=2.0), stats.weibull_min(1.8, scale=2.0)

    def integrand(x):
        return special.entr(0.4 * pareto.pdf(x) + 0.6 * weibull.pdf(x))

    expected = integrate.quad(integrand, 0, 2)[0] + integrate.quad(integrand, 2, np.inf)[0]
    dist = fj.mixture(fj.Pareto, fj.Weibull)(3.5, 2.0, 1.8, 2.0, 0.4)
    assert jax.jit(expectations.entropy)(dist) == pytest.approx(expected)


@pytest.mark.parametrize("family", [GeneralizedPareto, pytest.param(with_panels(GeneralizedPareto), marks=full)])
def test_the_slope_of_a_numerical_tail_follows_a_pole_that_moves(family):
    x, slope = 5 - np.logspace(-5, 0.5, 12), jax.jit(jax.jacfwd(lambda reach, x: family(0.7, reach).log_sf(x)))
    assert_allclose(slope(5.0, x), 0.7 * x / (5 * (5 - x)), rtol=1e-4)


@full
def test_the_error_of_a_restricted_mean_counts_the_threshold():
    """The area under R is threshold + (1 - R(t)) / rate, which SciPy differentiates."""
    x = 2 + stats.expon.ppf((np.arange(60) + 0.5) / 60, scale=3)
    fit = fj.fit(fj.shifted(fj.Exponential), fj.interval(np.floor(x) - 1.3, np.floor(x) + 1.7))
    theta = np.array(list(fit.params.values()))
    slope = optimize.approx_fprime(theta, lambda p: p[1] - np.expm1(-p[0] * (6 - p[1])) / p[0])
    assert fit.derived("rmst(6)").stderr == pytest.approx(np.sqrt(slope @ np.asarray(fit.cov) @ slope), rel=1e-5)
