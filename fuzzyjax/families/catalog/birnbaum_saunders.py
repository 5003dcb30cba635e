"""The Birnbaum-Saunders family."""

import math
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax.scipy.special import ndtri

from ...backend.arrays import Values
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments
from .normal import log_phi


class BirnbaumSaunders(Family):
    """Birnbaum-Saunders (fatigue life): F(x) = Φ((√(x / scale) - √(scale / x)) / shape), x > 0."""

    shape: Parameter = positive()
    scale: Parameter = positive()
    _one_peak = True

    def _standard(self, x: Values) -> Values:
        return (x - self.scale) / (self.shape * jnp.sqrt(x) * jnp.sqrt(self.scale))

    def log_density(self, x: Values) -> Values:
        slope = jnp.log(x + self.scale) - jnp.log(2 * self.shape) - (jnp.log(self.scale) + 3 * jnp.log(x)) / 2
        return slope - (self._standard(x) ** 2 + math.log(2 * math.pi)) / 2

    def log_lower_tail(self, x: Values) -> Values:
        return log_phi(self._standard(x))

    def log_upper_tail(self, x: Values) -> Values:
        return log_phi(-self._standard(x))

    def inverse(self, p: Values) -> Values:
        return self.scale * jnp.exp(2 * jnp.arcsinh(self.shape * ndtri(p) / 2))

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return self.scale * (1 + self.shape**2 / 2)

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(2 * jnp.sinh(jnp.minimum(moments.sd, 20) / 2), jnp.exp(moments.mean))
