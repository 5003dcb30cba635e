"""The Gumbel family."""

import math
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import log1mexp_of_log
from ..base import Family
from ..declaring import Parameter, positive, real
from ..starting import Moments


class Gumbel(Family):
    """Gumbel, of largest values: F(x) = exp(-exp(-(x - mu) / sigma)), on all reals."""

    mu: Parameter = real()
    sigma: Parameter = positive()
    _one_peak = True
    support = (-math.inf, math.inf)

    def log_density(self, x: Values) -> Values:
        y = (self.mu - x) / self.sigma
        return y - jnp.exp(y) - jnp.log(self.sigma)

    def log_lower_tail(self, x: Values) -> Values:
        return -jnp.exp((self.mu - x) / self.sigma)

    def log_upper_tail(self, x: Values) -> Values:
        return log1mexp_of_log((self.mu - x) / self.sigma)

    def inverse(self, p: Values) -> Values:
        return self.mu - self.sigma * jnp.log(-jnp.log(p))

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return self.mu + jnp.euler_gamma * self.sigma

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        sigma = jnp.maximum(math.sqrt(6) / math.pi * moments.sd, (moments.mean - moments.least) / 8)
        return cls(moments.mean - jnp.euler_gamma * sigma, sigma)
