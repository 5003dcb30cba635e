"""The inverse Gaussian family."""

import math
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.special import log1mexp, log_sum
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments
from .normal import log_phi

_FAR = 1e3  # standard deviations


class InverseGaussian(Family):
    """Inverse Gaussian: f(x) = √(shape / (2π x³)) exp(-shape (x - mean)² / (2 mean² x)), x > 0."""

    mean: Parameter = positive()
    shape: Parameter = positive()
    _one_peak = True

    def log_density(self, x: Values) -> Values:
        return (jnp.log(self.shape / (2 * math.pi)) - 3 * jnp.log(x) - self.shape * (x / self.mean - 1) ** 2 / x) / 2

    def _terms(self, x: Values) -> tuple[Values, Values]:
        """Return z and the log of the second term in F = Φ(z) + exp(2 shape / mean) Φ(-z')."""
        root, ratio = jnp.sqrt(self.shape / x), x / self.mean
        return root * (ratio - 1), 2 * self.shape / self.mean + log_phi(-root * (ratio + 1))

    def log_lower_tail(self, x: Values) -> Values:
        z, second = self._terms(x)
        return jnp.where(z < 1, log_sum([log_phi(z), second]), log1mexp(self.log_upper_tail(jnp.maximum(x, self.mean))))

    def log_upper_tail(self, x: Values) -> Values:
        z, second = self._terms(x)
        # Far out the two terms agree in all their digits, and their ratio is that of their arguments.
        far = z > _FAR
        ratio = jnp.where(far, jnp.log1p(-2 / (jnp.where(far, x / self.mean, 2) + 1)), second - log_phi(-z))
        return log_phi(-z) + log1mexp(ratio)

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return self.mean

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        variance = jnp.minimum(moments.sd**2, 20)
        mean = jnp.exp(moments.mean + variance / 2)
        return cls(mean, mean / jnp.expm1(variance))
