"""The generalised gamma family."""

import math
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics import concave_tails
from ...numerics.special import gamma_constant, stirling_remainder
from ..base import Family
from ..declaring import Parameter, positive, real
from ..starting import Moments

_SMALL_Q, _SMALL_EXPONENT = 0.3, 0.05  # within these the series reach rounding error


class GeneralizedGamma(Family):
    """Generalised gamma (Prentice, 1974): exp(q (log X - mu) / sigma) is gamma with mean 1 and shape 1 / q², x > 0.

    It is the lognormal at q = 0, the Weibull at q = 1, the gamma at q = sigma and the Fréchet at q = -1.
    """

    mu: Parameter = real()
    sigma: Parameter = positive()
    q: Parameter = real()
    _unitless = ("q",)
    _costly_tails = True

    def _standard(self, x: Values) -> Values:
        return (jnp.log(x) - self.mu) / self.sigma

    def _of_standard(self, w: Values) -> Values:
        """Return the log-density of w, a (q w - exp(q w) + 1) + a constant with a = 1 / q², in forms that hold at q =
        0.
        """
        small = jnp.abs(self.q) < _SMALL_Q
        square, q = jnp.where(small, self.q, 0) ** 2, jnp.where(small, 1, self.q)
        near = -math.log(2 * math.pi) / 2 - stirling_remainder(square)
        constant = jnp.where(small, near, jnp.log(jnp.abs(q)) + gamma_constant(1 / q**2))
        close = jnp.abs(self.q * w) < _SMALL_EXPONENT
        t, u = jnp.where(close, self.q * w, 0), jnp.where(close, 1, self.q * w)
        series = 0.0
        for k in range(8, 1, -1):
            series = (1 + series * t) / k
        return constant - w * w * jnp.where(close, series, (jnp.expm1(u) - u) / (u * u))

    def log_density(self, x: Values) -> Values:
        return self._of_standard(self._standard(x)) - jnp.log(self.sigma) - jnp.log(x)

    def log_lower_tail(self, x: Values) -> Values:
        return concave_tails.log_tails(self._of_standard, self._standard(x))[0]

    def log_upper_tail(self, x: Values) -> Values:
        return concave_tails.log_tails(self._of_standard, self._standard(x))[1]

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(moments.mean + moments.sd / 4, 0.9 * moments.sd, jnp.full_like(moments.sd, 0.5))
