"""Families as users write them, tidy or not."""

import math

import jax
import jax.numpy as jnp
from jax.scipy import special, stats

import fuzzyjax as fj


class AlphaPowerWeibull(fj.Family):
    """F = (alpha^W - 1) / (alpha - 1), with W the Weibull CDF. Its likelihood often has two peaks."""

    alpha: float = fj.positive()
    shape: float = fj.positive()
    scale: float = fj.positive()

    def log_density(self, x):
        z, a = (x / self.scale) ** self.shape, jnp.log(self.alpha)
        safe = jnp.where(jnp.abs(a) < 1e-6, 1.0, a)
        constant = jnp.where(jnp.abs(a) < 1e-6, -a / 2, jnp.log(safe / jnp.expm1(safe)))
        return constant + jnp.log(self.shape * z / x) - z - a * jnp.expm1(-z)


class Cauchy(fj.Family):
    """Of scale 1, so that its likelihood has a peak at each cluster of the data."""

    location: float = fj.real()
    support = (-math.inf, math.inf)

    def log_density(self, x):
        return -jnp.log1p((x - self.location) ** 2) - math.log(math.pi)


class TwoHazards(fj.Family):
    """The hazard jumps at 2."""

    early: float = fj.positive()
    late: float = fj.positive()

    def log_density(self, x):
        return jnp.where(
            x < 2, jnp.log(self.early) - self.early * x, jnp.log(self.late) - 2 * self.early - self.late * (x - 2)
        )


class Laplace(fj.Family):
    """A kink at 3."""

    scale: float = fj.positive()
    support = (-math.inf, math.inf)

    def log_density(self, x):
        return -jnp.abs(x - 3) / self.scale - jnp.log(2 * self.scale)


class TwoPeaks(fj.Family):
    share: float = fj.bounded(0, 1)
    sigma: float = fj.positive()
    support = (-math.inf, math.inf)

    def log_density(self, x):
        first, second = stats.norm.logpdf(x, 3, self.sigma), stats.norm.logpdf(x, 7, self.sigma)
        return jnp.logaddexp(jnp.log(self.share) + first, jnp.log1p(-self.share) + second)


class WeibullMixture(fj.Family):
    share: float = fj.bounded(0, 1)
    shape_1: float = fj.positive()
    scale_1: float = fj.positive()
    shape_2: float = fj.positive()
    scale_2: float = fj.positive()

    def log_density(self, x):
        first = fj.Weibull(self.shape_1, self.scale_1).log_density(x)
        second = fj.Weibull(self.shape_2, self.scale_2).log_density(x)
        return jnp.logaddexp(jnp.log(self.share) + first, jnp.log1p(-self.share) + second)


class Beta(fj.Family):
    a: float = fj.positive()
    b: float = fj.positive()
    support = (0, 1)

    def log_density(self, x):
        return (self.a - 1) * jnp.log(x) + (self.b - 1) * jnp.log1p(-x) - special.betaln(self.a, self.b)


class WithCond(fj.Family):
    """An exponential, written for one number at a time."""

    rate: float = fj.positive()

    def log_density(self, x):
        return jax.lax.cond(
            x * self.rate < 1,
            lambda: jnp.log(self.rate * jnp.exp(-self.rate * x)),
            lambda: jnp.log(self.rate) - self.rate * x,
        )


class OnlySurvival(fj.Family):
    shape: float = fj.positive()
    scale: float = fj.positive()

    def log_upper_tail(self, x):
        return -((x / self.scale) ** self.shape)


class OnlyCdf(fj.Family):
    shape: float = fj.positive()
    scale: float = fj.positive()

    def log_lower_tail(self, x):
        return jnp.log(-jnp.expm1(-((x / self.scale) ** self.shape)))


class RisingHazard(fj.Family):
    """The hazard is 1 + (shape + 1) x^shape, which is finite at 0."""

    shape: float = fj.positive()
    closed_support = True

    def log_density(self, x):
        return jnp.log1p((self.shape + 1) * x**self.shape) - x - x ** (self.shape + 1)


class HiddenKink(fj.Family):
    """A hazard that steepens where x² = 2, which is not a switch that can be read from the formula."""

    rate: float = fj.positive()

    def log_density(self, x):
        late = jnp.where(x * x > 2, x - 2**0.5, 0)
        return jnp.log(self.rate * (x + 5 * late)) - self.rate * (x**2 + 5 * late**2) / 2
