"""The Rayleigh family."""

import math
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import log1mexp_of_log
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments


class Rayleigh(Family):
    """Rayleigh: S(x) = exp(-x² / (2 scale²)), x > 0."""

    scale: Parameter = positive()

    _one_peak = True

    def log_density(self, x: Values) -> Values:
        return jnp.log(x) - 2 * jnp.log(self.scale) + self.log_upper_tail(x)

    def log_lower_tail(self, x: Values) -> Values:
        return log1mexp_of_log(2 * jnp.log(x / self.scale) - math.log(2))

    def log_upper_tail(self, x: Values) -> Values:
        return -0.5 * (x / self.scale) ** 2

    def inverse(self, p: Values) -> Values:
        return self.scale * jnp.sqrt(-2 * jnp.log1p(-p))

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(jnp.exp(moments.mean))
