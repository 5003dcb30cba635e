"""The logistic family."""

import math
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import softplus_pair
from ..base import Family
from ..declaring import Parameter, positive, real
from ..starting import Moments


class Logistic(Family):
    """Logistic: F(x) = 1 / (1 + exp(-(x - mu) / sigma)), on all reals."""

    mu: Parameter = real()
    sigma: Parameter = positive()
    _one_peak = True
    support = (-math.inf, math.inf)

    def log_density(self, x: Values) -> Values:
        above, below = softplus_pair((x - self.mu) / self.sigma)
        return -above - below - jnp.log(self.sigma)

    def log_lower_tail(self, x: Values) -> Values:
        return -softplus_pair((x - self.mu) / self.sigma)[1]

    def log_upper_tail(self, x: Values) -> Values:
        return -softplus_pair((x - self.mu) / self.sigma)[0]

    def inverse(self, p: Values) -> Values:
        return self.mu + self.sigma * (jnp.log(p) - jnp.log1p(-p))

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return self.mu

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(moments.mean, math.sqrt(3) / math.pi * moments.sd)
