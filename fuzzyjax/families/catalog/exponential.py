"""The exponential family."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import log1mexp_of_log
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments


class Exponential(Family):
    """Exponential: S(x) = exp(-rate x), x >= 0."""

    rate: Parameter = positive()

    _one_peak = True
    closed_support = True

    def log_density(self, x: Values) -> Values:
        return jnp.log(self.rate) - self.rate * x

    def log_lower_tail(self, x: Values) -> Values:
        return log1mexp_of_log(jnp.log(self.rate) + jnp.log(x))

    def log_upper_tail(self, x: Values) -> Values:
        return -self.rate * x

    def inverse(self, p: Values) -> Values:
        return -jnp.log1p(-p) / self.rate

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return 1 / self.rate

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(jnp.exp(-moments.mean - jnp.minimum(moments.sd**2 / 2, 0.5772)))
