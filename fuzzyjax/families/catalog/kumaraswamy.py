"""The Kumaraswamy family."""

import math
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import log1mexp, log1mexp_of_log, softplus_pair
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments

_FAR = 36  # exp(-_FAR) is below the rounding of 1


class Kumaraswamy(Family):
    """Kumaraswamy: S(x) = (1 - x^alpha)^beta, 0 < x < 1."""

    alpha: Parameter = positive()
    beta: Parameter = positive()
    _one_peak = True
    support = (0.0, 1.0)

    def log_density(self, x: Values) -> Values:
        y = self.alpha * jnp.log(x)
        return jnp.log(self.alpha) + jnp.log(self.beta) + y - jnp.log(x) + (self.beta - 1) * log1mexp(y)

    def log_lower_tail(self, x: Values) -> Values:
        y = self.alpha * jnp.log(x)
        return log1mexp_of_log(jnp.log(self.beta) + jnp.where(y < -_FAR, y, jnp.log(-log1mexp(jnp.maximum(y, -_FAR)))))

    def log_upper_tail(self, x: Values) -> Values:
        return self.beta * log1mexp(self.alpha * jnp.log(x))

    def inverse(self, p: Values) -> Values:
        return jnp.exp(log1mexp(jnp.log1p(-p) / self.beta) / self.alpha)

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        # Near 0 it is a Weibull distribution. Given alpha, beta puts the median at the middle of the data.
        log_middle = -softplus_pair(-moments.mean)[0]
        alpha = jnp.minimum(1.28 / (moments.sd * -jnp.expm1(log_middle)), -30 / log_middle)
        return cls(alpha, math.log(0.5) / log1mexp(alpha * log_middle))
