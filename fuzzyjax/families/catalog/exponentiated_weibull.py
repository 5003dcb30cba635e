"""The exponentiated Weibull family."""

import math
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import log1mexp, log1mexp_of_log
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments
from .weibull import Weibull

_FAR = 36  # exp(-_FAR) is below the rounding of 1


class ExponentiatedWeibull(Family):
    """Exponentiated Weibull (Mudholkar and Srivastava): F(x) = (1 - exp(-(x / scale)^shape))^power, x > 0."""

    shape: Parameter = positive()
    scale: Parameter = positive()
    power: Parameter = positive()

    def _standard(self, x: Values) -> Values:
        return self.shape * (jnp.log(x) - jnp.log(self.scale))

    def log_density(self, x: Values) -> Values:
        y = self._standard(x)
        base = log1mexp_of_log(y)
        # Far to the left y and the log of the Weibull CDF agree, and a small power must not be lost beside them.
        excess = jnp.where(y < -_FAR, 0, y - base)
        return jnp.log(self.power) + jnp.log(self.shape) - jnp.log(x) + excess - jnp.exp(y) + self.power * base

    def log_lower_tail(self, x: Values) -> Values:
        return self.power * log1mexp_of_log(self._standard(x))

    def log_upper_tail(self, x: Values) -> Values:
        # Far out, -log(1 - e^-h) is e^-h, which underflows long before its log does.
        y = self._standard(x)
        far = y > math.log(_FAR)
        near = jnp.log(-log1mexp_of_log(jnp.where(far, 0, y)))
        return log1mexp_of_log(jnp.log(self.power) + jnp.where(far, -jnp.exp(y), near))

    def inverse(self, p: Values) -> Values:
        log_base = jnp.log(p) / self.power
        y = jnp.where(log_base < -_FAR, log_base, jnp.log(-log1mexp(jnp.maximum(log_base, -_FAR))))
        return self.scale * jnp.exp(y / self.shape)

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        weibull = Weibull.initial(moments)
        return cls(weibull.shape, weibull.scale, jnp.ones_like(moments.sd))
