"""The log-logistic family."""

import math
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import softplus_pair
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments


class LogLogistic(Family):
    """Log-logistic: S(x) = 1 / (1 + (x / scale)^shape), x > 0."""

    shape: Parameter = positive()
    scale: Parameter = positive()

    _one_peak = True

    def _standard(self, x: Values) -> Values:
        return self.shape * (jnp.log(x) - jnp.log(self.scale))

    def log_density(self, x: Values) -> Values:
        above, below = softplus_pair(self._standard(x))
        return jnp.log(self.shape) - jnp.log(x) - above - below

    def log_lower_tail(self, x: Values) -> Values:
        return -softplus_pair(self._standard(x))[1]

    def log_upper_tail(self, x: Values) -> Values:
        return -softplus_pair(self._standard(x))[0]

    def inverse(self, p: Values) -> Values:
        return self.scale * jnp.exp((jnp.log(p) - jnp.log1p(-p)) / self.shape)

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return jnp.where(self.shape > 1, self.scale / jnp.sinc(1 / self.shape), jnp.inf)

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(math.pi / math.sqrt(3) / moments.sd, jnp.exp(moments.mean))
