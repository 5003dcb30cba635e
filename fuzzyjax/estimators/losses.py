"""Loss functions. Beyond squared error, a Bayes estimate is a function of one posterior mean E[exp(h)]."""

import math
from dataclasses import dataclass

import jax.numpy as jnp

from ..errors import DataError
from ..numerics.arrays import Scalar, Values


def _require_nonzero(name: str, value: float) -> None:
    if not isinstance(value, int | float) or value == 0 or not math.isfinite(value):
        raise DataError(f"the loss parameter {name} must be a finite number other than 0, not {value!r}")


@dataclass(frozen=True)
class SquaredError:
    """(estimate - g)². The Bayes estimate is the posterior mean."""


@dataclass(frozen=True)
class Linex:
    """exp(a Δ) - a Δ - 1 with Δ = estimate - g. The Bayes estimate is -log E[exp(-a g)] / a."""

    a: float

    def __post_init__(self) -> None:
        _require_nonzero("a", self.a)

    def exponent(self, g: Values, centre: Scalar) -> Values:
        return -self.a * (g - centre)

    def estimate(self, log_mean: Scalar, centre: Scalar) -> Scalar:
        return centre - log_mean / self.a


@dataclass(frozen=True)
class GeneralEntropy:
    """r^q - q log r - 1 with r = estimate / g, for a positive g. The Bayes estimate is E[g^-q]^(-1/q)."""

    q: float

    def __post_init__(self) -> None:
        _require_nonzero("q", self.q)

    def exponent(self, g: Values, centre: Scalar) -> Values:
        return -self.q * (jnp.log(g) - jnp.log(centre))

    def estimate(self, log_mean: Scalar, centre: Scalar) -> Scalar:
        return centre * jnp.exp(-log_mean / self.q)


Loss = SquaredError | Linex | GeneralEntropy
