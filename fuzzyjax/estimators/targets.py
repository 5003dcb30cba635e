"""Quantities to estimate: parameters, and functions of the distribution."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from ..families import Family
from ..numerics.arrays import Scalar
from ..numerics.bounds import POSITIVE, UNIT, Bounds


class Target(eqx.Module):
    """A scalar function of a distribution, with the range that its intervals must respect."""

    def __call__(self, dist: Family) -> Scalar:
        raise NotImplementedError

    def bounds(self, family: type[Family]) -> Bounds:
        raise NotImplementedError

    def linked(self, dist: Family) -> Scalar:
        """The value mapped to the real line, where a normal approximation is made."""
        return self.bounds(type(dist)).to_real(self(dist))

    def label(self) -> str:
        raise NotImplementedError


class Parameter(Target):
    """A parameter by name."""

    name: str = eqx.field(static=True)

    def __call__(self, dist: Family) -> Scalar:
        return jnp.asarray(getattr(dist, self.name))

    def bounds(self, family: type[Family]) -> Bounds:
        return family.parameters()[self.name]

    def label(self) -> str:
        return self.name


class Reliability(Target):
    """R(t) = P(X > t)."""

    at: Any

    def __call__(self, dist: Family) -> Scalar:
        return dist.sf(self.at)

    def bounds(self, family: type[Family]) -> Bounds:
        return UNIT

    def linked(self, dist: Family) -> Scalar:
        return dist.log_sf(self.at) - dist.log_cdf(self.at)

    def label(self) -> str:
        return f"R({self.at:.12g})"


class Hazard(Target):
    """h(t) = f(t) / R(t)."""

    at: Any

    def __call__(self, dist: Family) -> Scalar:
        return dist.hazard(self.at)

    def bounds(self, family: type[Family]) -> Bounds:
        return POSITIVE

    def label(self) -> str:
        return f"h({self.at:.12g})"


class Quantile(Target):
    """The time by which the share `at` has failed."""

    at: Any

    def __call__(self, dist: Family) -> Scalar:
        return dist.quantile(self.at)

    def bounds(self, family: type[Family]) -> Bounds:
        return family.domain()

    def label(self) -> str:
        return f"q({self.at:.12g})"


class Function(Target):
    """Any JAX function of the distribution, whose values lie in `within`."""

    function: Callable[[Any], Any] = eqx.field(static=True)
    within: tuple[float, float] = eqx.field(static=True, default=(-math.inf, math.inf))
    name: str = eqx.field(static=True, default="")

    def __call__(self, dist: Family) -> Scalar:
        return jnp.asarray(self.function(dist), dtype=float)

    def bounds(self, family: type[Family]) -> Bounds:
        return Bounds(*map(float, self.within))

    def label(self) -> str:
        return self.name or getattr(self.function, "__name__", "function")
