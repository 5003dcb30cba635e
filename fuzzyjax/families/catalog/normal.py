"""The normal family."""

import math
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax.scipy.special import erfc, ndtri

from ...backend.arrays import Values
from ..base import Family
from ..declaring import Parameter, positive, real
from ..starting import Moments


class Normal(Family):
    """Normal with mean mu and standard deviation sigma, on all reals."""

    mu: Parameter = real()
    sigma: Parameter = positive()

    _one_peak = True
    support = (-math.inf, math.inf)

    def log_density(self, x: Values) -> Values:
        return -0.5 * ((x - self.mu) / self.sigma) ** 2 - jnp.log(self.sigma) - 0.5 * math.log(2 * math.pi)

    def log_lower_tail(self, x: Values) -> Values:
        return log_phi((x - self.mu) / self.sigma)

    def log_upper_tail(self, x: Values) -> Values:
        return log_phi((self.mu - x) / self.sigma)

    def inverse(self, p: Values) -> Values:
        return self.mu + self.sigma * ndtri(p)

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return self.mu

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(moments.mean, moments.sd)


def log_phi(z: Values) -> Values:
    """Return log Φ(z). Below -12 it is the asymptotic series of the Mills ratio, whose derivatives do not cancel."""
    far = z < -12
    y = jnp.where(far, z, -12)
    series = 0.0
    for k in range(27, 0, -2):
        series = -k / y**2 * (1 + series)
    asymptotic = -0.5 * y**2 - jnp.log(-y) - 0.5 * math.log(2 * math.pi) + jnp.log1p(series)
    smaller = erfc(jnp.where(far, 1, jnp.where(z > 0, z, -z)) / math.sqrt(2)) / 2
    near = jnp.where(z > 0, jnp.log1p(-smaller), jnp.log(jnp.where(z > 0, 1, smaller)))
    return jnp.where(far, asymptotic, near)
