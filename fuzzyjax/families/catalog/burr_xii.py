"""The Burr XII family."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax.scipy.special import gammaln

from ...backend.arrays import Values
from ...numerics.special import log1mexp_of_log, log_softplus, softplus_pair
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments


class BurrXII(Family):
    """Burr XII: S(x) = (1 + x^alpha)^-beta, x > 0."""

    alpha: Parameter = positive()
    beta: Parameter = positive()

    _one_peak = True

    def log_density(self, x: Values) -> Values:
        above, below = softplus_pair(self.alpha * jnp.log(x))
        return jnp.log(self.alpha) + jnp.log(self.beta) - jnp.log(x) - below - self.beta * above

    def log_lower_tail(self, x: Values) -> Values:
        return log1mexp_of_log(jnp.log(self.beta) + log_softplus(self.alpha * jnp.log(x)))

    def log_upper_tail(self, x: Values) -> Values:
        return -self.beta * softplus_pair(self.alpha * jnp.log(x))[0]

    def inverse(self, p: Values) -> Values:
        y = -jnp.log1p(-p) / self.beta
        return jnp.exp((y + jnp.log(-jnp.expm1(-y))) / self.alpha)

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        power = 1 / self.alpha
        value = jnp.exp(gammaln(self.beta - power) + gammaln(1 + power) - gammaln(self.beta))
        return jnp.where(self.beta > power, value, jnp.inf)

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        # The spread of log X runs from the logistic one (beta = 1) to the Gumbel one (large beta).
        alpha = (1.81 - 0.53 * jnp.tanh(jnp.maximum(-moments.mean / moments.sd, 0) * 1.6)) / moments.sd
        alpha = jnp.minimum(alpha, 30 / jnp.abs(moments.mean))
        # Given alpha, beta is 1 / E log(1 + X^alpha); three points stand in for the sample.
        points = [(-1.732, 1 / 6), (0.0, 2 / 3), (1.732, 1 / 6)]
        mean = sum(w * softplus_pair(alpha * (moments.mean + k * moments.sd))[0] for k, w in points)
        return cls(alpha, jnp.reciprocal(mean))
