"""The Weibull family."""

import math
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax.scipy.special import gammaln

from ...backend.arrays import Values
from ...numerics.special import log1mexp_of_log
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments


class Weibull(Family):
    """Weibull: S(x) = exp(-(x / scale)^shape), x > 0."""

    shape: Parameter = positive()
    scale: Parameter = positive()

    _one_peak = True

    def _standard(self, x: Values) -> Values:
        return self.shape * (jnp.log(x) - jnp.log(self.scale))

    def log_density(self, x: Values) -> Values:
        y = self._standard(x)
        return jnp.log(self.shape) - jnp.log(x) + y - jnp.exp(y)

    def log_lower_tail(self, x: Values) -> Values:
        return log1mexp_of_log(self._standard(x))

    def log_upper_tail(self, x: Values) -> Values:
        return -jnp.exp(self._standard(x))

    def inverse(self, p: Values) -> Values:
        return self.scale * jnp.exp(jnp.log(-jnp.log1p(-p)) / self.shape)

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return self.scale * jnp.exp(gammaln(1 + 1 / self.shape))

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        # log X has a Gumbel distribution.
        shape = math.pi / math.sqrt(6) / moments.sd
        return cls(shape, jnp.exp(moments.mean + 0.5772 / shape))
