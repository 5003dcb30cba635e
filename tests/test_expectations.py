"""Means and other integrals of a distribution, against SciPy's quadrature between its quantiles."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import FAMILIES, in_scipy, typical
from scipy import integrate, stats

import fuzzyjax as fj
from fuzzyjax.families import expectations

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
    """With a negative index, so that the support ends at `reach`: in a jump where `power` is 1."""

    power: float = fj.positive()
    reach: float = fj.positive()

    @property
    def support(self):
        return 0.0, self.reach

    def log_density(self, x):
        return jnp.log(self.power / self.reach) + (self.power - 1) * jnp.log1p(-x / self.reach)


@pytest.mark.parametrize(
    ("family", "theta"),
    [
        (fj.Pareto, (3.5, 2.0)),
        pytest.param(fj.shifted(fj.Exponential), (0.7, 1.0), marks=full),
        pytest.param(fj.shifted(fj.Weibull), (2.6, 2.0, 1.0), marks=full),
        pytest.param(fj.shifted(fj.Weibull), (0.7, 2.0, 1.0), marks=full),
        pytest.param(GeneralizedPareto, (1.0, 5.0), marks=full),
        pytest.param(GeneralizedPareto, (2.5, 5.0), marks=full),
        pytest.param(fj.competing(fj.Pareto, fj.shifted(fj.Exponential)), (3.5, 2.0, 0.7, 1.0), marks=full),
        pytest.param(fj.mixture(fj.Pareto, fj.Weibull), (3.5, 2.0, 1.8, 2.0, 0.4), marks=full),
    ],
)
def test_slopes_follow_an_end_of_the_support_that_moves(family, theta):
    """They make the standard errors. The differences of the values owe nothing to automatic differentiation."""

    @jax.jit
    def targets(point):
        dist = family(*point[:-1])
        odds = expectations.log_odds_of_exceeding(dist, fj.Weibull(1.8, 2.0))
        return jnp.append(integrals(dist, point[-1]), odds)

    slopes, step = jax.jit(jax.jacrev(targets)), 1e-4
    for t in 0.5, 3.0:
        point = np.array([*theta, t])
        expected = [(targets(point + h) - targets(point - h)) / (2 * step) for h in step * np.eye(len(point))]
        assert_allclose(slopes(point).T, expected, rtol=1e-5, atol=1e-6, equal_nan=False, err_msg=f"at {t}")
