"""The gamma family."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.incomplete_gamma import log_incomplete_gamma
from ...numerics.special import gamma_constant, log_minus_linear
from ..base import Family
from ..declaring import Parameter, positive
from ..starting import Moments

_BROAD = 100  # the shape below which the terms of the textbook's density cancel by less than three digits


class Gamma(Family):
    """Gamma: f(x) = x^(shape - 1) exp(-x / scale) / (Γ(shape) scale^shape), x > 0."""

    shape: Parameter = positive()
    scale: Parameter = positive()

    _one_peak = True
    _costly_tails = True

    def log_density(self, x: Values) -> Values:
        # Written around the mean, no large terms cancel when the shape is large.
        return self.shape * log_minus_linear(x, self.shape * self.scale) - jnp.log(x) + gamma_constant(self.shape)

    def _ridge(self) -> Values:
        # The correlation of log shape and log scale is -(1 - 1 / (4 shape)), along the straight line of equal means.
        return jnp.minimum(1, 10 / self.shape)

    def _for_sweeps(self) -> type[Family]:
        return _Broad if type(self) is Gamma and self.shape < _BROAD else type(self)

    def log_lower_tail(self, x: Values) -> Values:
        return log_incomplete_gamma(self.shape, x / self.scale)[0]

    def log_upper_tail(self, x: Values) -> Values:
        return log_incomplete_gamma(self.shape, x / self.scale)[1]

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return self.shape * self.scale

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        # log X has variance ψ′(shape), near 1/shape + 1/(2 shape²), and mean ψ(shape) + log scale.
        variance = moments.sd**2
        shape = (1 + jnp.sqrt(1 + 2.4 * variance)) / (2 * variance)
        digamma = jnp.log(shape + 0.5) - 1 / shape
        return cls(shape, jnp.exp(moments.mean - digamma))


class _Broad(Gamma):
    """The gamma family by the textbook's formula, which takes little over half the time."""

    _one_peak = True

    def log_density(self, x: Values) -> Values:
        constant = gamma_constant(self.shape) + self.shape * (1 - jnp.log(self.shape * self.scale))
        return (self.shape - 1) * jnp.log(x) - x * (1 / self.scale) + constant
