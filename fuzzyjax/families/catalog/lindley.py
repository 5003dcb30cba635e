"""The Lindley family."""

from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import log1p_minus
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments


class Lindley(Family):
    """Lindley: f(x) = θ² (1 + x) exp(-θ x) / (1 + θ), x >= 0."""

    theta: Parameter = positive()

    _one_peak = True
    closed_support = True

    def log_density(self, x: Values) -> Values:
        return 2 * jnp.log(self.theta) - jnp.log1p(self.theta) + jnp.log1p(x) - self.theta * x

    def log_upper_tail(self, x: Values) -> Values:
        v = self.theta * x / (1 + self.theta)
        return log1p_minus(v) - self.theta * v

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        # The root of mean = (θ + 2) / (θ (θ + 1)), in a form that does not cancel.
        m = jnp.exp(moments.mean + jnp.minimum(moments.sd**2 / 2, 0.5772))
        root = jnp.hypot(m - 1, jnp.sqrt(8 * m))
        return cls(jnp.where(m > 1, 4 / (m - 1 + root), (1 - m + root) / (2 * m)))
