"""The beta family."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics import concave_tails
from ...numerics.special import gamma_constant, softplus_pair
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments


class Beta(Family):
    """Beta: f(x) = x^(alpha - 1) (1 - x)^(beta - 1) / B(alpha, beta), 0 < x < 1."""

    alpha: Parameter = positive()
    beta: Parameter = positive()
    _one_peak = True
    support = (0.0, 1.0)

    def _with_jacobian(self, log_x: Values, log_rest: Values) -> Values:
        """Return log (x (1 - x) f(x)), written around the mean so that the constant does not cancel."""
        total = self.alpha + self.beta
        constant = gamma_constant(self.alpha) + gamma_constant(self.beta) - gamma_constant(total)
        first, second = log_x - jnp.log(self.alpha / total), log_rest - jnp.log(self.beta / total)
        return constant + self.alpha * first + self.beta * second

    def _of_logit(self, t: Values) -> Values:
        above, below = softplus_pair(t)
        return self._with_jacobian(-below, -above)

    def log_density(self, x: Values) -> Values:
        return self._with_jacobian(jnp.log(x), jnp.log1p(-x)) - jnp.log(x) - jnp.log1p(-x)

    def log_lower_tail(self, x: Values) -> Values:
        return concave_tails.log_tails(self._of_logit, jnp.log(x) - jnp.log1p(-x))[0]

    def log_upper_tail(self, x: Values) -> Values:
        return concave_tails.log_tails(self._of_logit, jnp.log(x) - jnp.log1p(-x))[1]

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return self.alpha / (self.alpha + self.beta)

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        # The logit of X has about the mean log(alpha / beta) and the variance 1 / alpha + 1 / beta.
        odds = jnp.exp(moments.mean)
        return cls((1 + odds) / moments.sd**2 + 0.3, (1 + 1 / odds) / moments.sd**2 + 0.3)
