"""The Pareto family."""

import math
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments


class Pareto(Family):
    """Pareto (type I): S(x) = (x / scale)^-shape, x >= scale."""

    shape: Parameter = positive()
    scale: Parameter = positive()
    _one_peak = True
    closed_support = True

    @property
    def support(self) -> tuple[Any, Any]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.scale, math.inf

    def log_density(self, x: Values) -> Values:
        return jnp.log(self.shape) - jnp.log(x) - self.shape * jnp.log(x / self.scale)

    def log_upper_tail(self, x: Values) -> Values:
        return -self.shape * jnp.log(x / self.scale)

    def inverse(self, p: Values) -> Values:
        return self.scale * jnp.exp(-jnp.log1p(-p) / self.shape)

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return jnp.where(self.shape > 1, self.scale * self.shape / (self.shape - 1), jnp.inf)

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        log_scale = moments.least - moments.sd / 20
        return cls(1 / (moments.mean - log_scale), jnp.exp(log_scale))
