"""The Gompertz family."""

from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import log1mexp, log1mexp_of_log
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments


class Gompertz(Family):
    """Gompertz: S(x) = exp(-shape (exp(rate x) - 1)), x >= 0."""

    shape: Parameter = positive()
    rate: Parameter = positive()
    _one_peak = True
    closed_support = True

    def log_density(self, x: Values) -> Values:
        return jnp.log(self.shape) + jnp.log(self.rate) + self.rate * x + self.log_upper_tail(x)

    def log_lower_tail(self, x: Values) -> Values:
        y = self.rate * x
        return log1mexp_of_log(jnp.log(self.shape) + y + log1mexp(-y))

    def log_upper_tail(self, x: Values) -> Values:
        return -self.shape * jnp.expm1(self.rate * x)

    def inverse(self, p: Values) -> Values:
        return jnp.log1p(-jnp.log1p(-p) / self.shape) / self.rate

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        # Far from 0 it is a Gumbel distribution of minima, with the standard deviation 1.28 / rate.
        steepness = jnp.clip(1 / moments.sd, 0.3, 50)
        rate = jnp.minimum(steepness * jnp.exp(-moments.mean), (steepness + 3) * jnp.exp(-moments.most))
        return cls(0.6 / jnp.expm1(rate * jnp.exp(moments.mean)), rate)
