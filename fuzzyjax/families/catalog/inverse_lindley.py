"""The inverse Lindley family."""

from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments
from .lindley import Lindley


class InverseLindley(Family):
    """Inverse Lindley: f(x) = θ² (1 + x) exp(-θ / x) / ((1 + θ) x³), x > 0. 1 / X is Lindley."""

    theta: Parameter = positive()

    _one_peak = True

    def log_density(self, x: Values) -> Values:
        return 2 * jnp.log(self.theta) - jnp.log1p(self.theta) + (jnp.log1p(x) - 3 * jnp.log(x)) - self.theta * (1 / x)

    def log_lower_tail(self, x: Values) -> Values:
        return Lindley(self.theta).log_upper_tail(1 / x)

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(Lindley.initial(Moments(-moments.mean, moments.sd, -moments.most, -moments.least)).theta)
