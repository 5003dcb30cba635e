"""The lognormal family."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ..base import Family
from ..declaring import Parameter, positive, real
from ..starting import Moments
from .normal import Normal


class LogNormal(Family):
    """Lognormal: log X is normal with mean mu and standard deviation sigma."""

    mu: Parameter = real()
    sigma: Parameter = positive()

    _one_peak = True

    def log_density(self, x: Values) -> Values:
        return Normal(self.mu, self.sigma).log_density(jnp.log(x)) - jnp.log(x)

    def log_lower_tail(self, x: Values) -> Values:
        return Normal(self.mu, self.sigma).log_lower_tail(jnp.log(x))

    def log_upper_tail(self, x: Values) -> Values:
        return Normal(self.mu, self.sigma).log_upper_tail(jnp.log(x))

    def inverse(self, p: Values) -> Values:
        return jnp.exp(Normal(self.mu, self.sigma).inverse(p))

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return jnp.exp(self.mu + self.sigma**2 / 2)

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(moments.mean, moments.sd)
