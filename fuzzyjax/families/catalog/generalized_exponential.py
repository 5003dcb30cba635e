"""The generalised exponential family."""

from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import log1mexp, log1mexp_of_log
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments


class GeneralizedExponential(Family):
    """Generalised exponential (Gupta and Kundu): F(x) = (1 - exp(-rate x))^shape, x > 0."""

    shape: Parameter = positive()
    rate: Parameter = positive()

    _one_peak = True

    def _log_base(self, x: Values) -> Values:
        return log1mexp_of_log(jnp.log(self.rate) + jnp.log(x))

    def log_density(self, x: Values) -> Values:
        return jnp.log(self.shape) + jnp.log(self.rate) - self.rate * x + (self.shape - 1) * self._log_base(x)

    def log_lower_tail(self, x: Values) -> Values:
        return self.shape * self._log_base(x)

    def log_upper_tail(self, x: Values) -> Values:
        # Far out, -log(1 - e^-y) is e^-y, which underflows long before its log does.
        far = self.rate * x > 36
        near = jnp.log(-self._log_base(jnp.where(far, 1 / self.rate, x)))
        return log1mexp_of_log(jnp.log(self.shape) + jnp.where(far, -self.rate * x, near))

    def inverse(self, p: Values) -> Values:
        return -log1mexp(jnp.log(p) / self.shape) / self.rate

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        shape = jnp.minimum(0.5 + 1 / moments.sd**2, 50)
        return cls(shape, jnp.log1p(shape) * jnp.exp(-moments.mean))
