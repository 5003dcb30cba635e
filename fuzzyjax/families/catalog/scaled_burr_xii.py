"""The three-parameter Burr XII family."""

import math
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments
from .burr_xii import BurrXII


class ScaledBurrXII(Family):
    """Burr XII with a scale: S(x) = (1 + (x / scale)^alpha)^-beta, x > 0."""

    alpha: Parameter = positive()
    beta: Parameter = positive()
    scale: Parameter = positive()

    def log_density(self, x: Values) -> Values:
        return BurrXII(self.alpha, self.beta).log_density(x / self.scale) - jnp.log(self.scale)

    def log_lower_tail(self, x: Values) -> Values:
        return BurrXII(self.alpha, self.beta).log_lower_tail(x / self.scale)

    def log_upper_tail(self, x: Values) -> Values:
        return BurrXII(self.alpha, self.beta).log_upper_tail(x / self.scale)

    def inverse(self, p: Values) -> Values:
        return self.scale * BurrXII(self.alpha, self.beta).inverse(p)

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return self.scale * mean_of(BurrXII(self.alpha, self.beta))

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(math.pi / math.sqrt(3) / moments.sd, jnp.ones_like(moments.sd), jnp.exp(moments.mean))
