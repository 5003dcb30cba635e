"""The Lomax family."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import log1mexp_of_log, log_softplus
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments


class Lomax(Family):
    """Lomax (Pareto II): S(x) = (1 + x / scale)^-shape, x >= 0."""

    shape: Parameter = positive()
    scale: Parameter = positive()

    closed_support = True

    def log_density(self, x: Values) -> Values:
        return jnp.log(self.shape / self.scale) - (self.shape + 1) * jnp.log1p(x / self.scale)

    def log_lower_tail(self, x: Values) -> Values:
        return log1mexp_of_log(jnp.log(self.shape) + log_softplus(jnp.log(x) - jnp.log(self.scale)))

    def log_upper_tail(self, x: Values) -> Values:
        return -self.shape * jnp.log1p(x / self.scale)

    def inverse(self, p: Values) -> Values:
        return self.scale * jnp.expm1(-jnp.log1p(-p) / self.shape)

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return jnp.where(self.shape > 1, self.scale / (self.shape - 1), jnp.inf)

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(jnp.full_like(moments.mean, 2), jnp.exp(moments.mean + 1))
