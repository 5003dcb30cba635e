"""Quantities to estimate: parameters, and functions of the distribution."""

import dataclasses
import enum
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from ..backend.arrays import Flag, Scalar, Values, Vector, floats, pytree, static
from ..backend.loops import xp
from ..backend.partials import Parameters, Pointwise
from ..common.errors import DataError
from ..families import Family, expectations
from ..families.guarded import log_odds_of_survival
from ..models.model import Model
from ..numerics.bounds import POSITIVE, REAL, UNIT, Bounds
from .places import Row, condition_of, design_row, place


def _times(family: type[Family]) -> Bounds:
    """Return the range of the lifetimes, even where their logarithms are fitted."""
    return (family._lifetimes or family).domain()


class Target:
    """A scalar function of a distribution, with the range that its intervals must respect."""

    row: Row = None  # at which the distribution is taken
    where: str = ""  # that row in words

    def subject(self, model: Model, z: Parameters) -> Any:
        """Return what the function is applied to."""
        return self.part_of(model.dist(model.predictors_at(z, design_row(self.row))))

    def part_of(self, dist: Family) -> Family:
        """Return the distribution of the lifetimes under the target's condition."""
        if condition := condition_of(self.row):
            return dist._under(condition.name, condition.value)
        return dist._lifetimes(**dist.params) if dist._lifetimes else dist

    def placed(self, row: Row, where: str = "") -> "Target":
        """Return the same target at a row of a design, under a condition, or both. It keeps a condition of its own."""
        whole: Any = self
        own, given = condition_of(self.row), condition_of(row)
        if own and given and own != given:
            raise DataError(f"the target {self.label()} has a condition of its own, and at= gives {given.in_words()}")
        words = [where] * (design_row(row) is not None) + [one.in_words() for one in [own or given] if one]
        return dataclasses.replace(
            whole, row=place(design_row(row), own or given), where=", ".join(filter(None, words))
        )

    def at_draws(self, model: Model, z: Values) -> Values:
        """Return the value at each column of z."""
        return Quantity(model, self).at_each(z)

    def __call__(self, dist: Any) -> Scalar:
        raise NotImplementedError

    def bounds(self, family: type[Family]) -> Bounds:
        raise NotImplementedError

    def linked(self, dist: Any, family: type[Family]) -> Scalar:
        """Return the value mapped to the real line, where a normal approximation is made."""
        return self.bounds(family).to_real(self(dist))

    def label(self) -> str:
        raise NotImplementedError

    def _call(self, name: str, *arguments: float) -> str:
        inside = " | ".join(filter(None, [", ".join(f"{value:.12g}" for value in arguments), self.where]))
        return f"{name}({inside})" if inside else name


@pytree
class Parameter(Target):
    """A parameter or a coefficient by name."""

    name: str = static()

    def subject(self, model: Model, z: Parameters) -> Scalar:
        return model.parameters(model.theta(z))[self.name]

    def __call__(self, dist: Scalar) -> Scalar:
        return jnp.asarray(dist)

    def bounds(self, family: type[Family]) -> Bounds:
        return family.parameters().get(self.name, REAL)

    def label(self) -> str:
        return self.name


@pytree
class Reliability(Target):
    """R(t) = P(X > t)."""

    at: float
    row: Row = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        return dist.sf(self.at)

    def bounds(self, family: type[Family]) -> Bounds:
        return UNIT

    def linked(self, dist: Family, family: type[Family]) -> Scalar:
        return log_odds_of_survival(dist, floats(self.at))

    def label(self) -> str:
        return self._call("R", self.at)


@pytree
class Hazard(Target):
    """h(t) = f(t) / R(t)."""

    at: float
    row: Row = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        return dist.hazard(self.at)

    def bounds(self, family: type[Family]) -> Bounds:
        return POSITIVE

    def label(self) -> str:
        return self._call("h", self.at)


@pytree
class Quantile(Target):
    """The time by which the share `at` has failed."""

    at: float
    row: Row = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        return dist.quantile(self.at)

    def bounds(self, family: type[Family]) -> Bounds:
        return _times(family)

    def label(self) -> str:
        return self._call("q", self.at)


@pytree
class Mean(Target):
    """E[X]."""

    row: Row = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        return expectations.mean(dist)

    def bounds(self, family: type[Family]) -> Bounds:
        return _times(family)

    def label(self) -> str:
        return self._call("mean")


@pytree
class Median(Quantile):
    """q(0.5), under its own name."""

    def label(self) -> str:
        return self._call("median")


@pytree
class CoefficientOfVariation(Target):
    """The standard deviation over the mean."""

    row: Row = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        return expectations.coefficient_of_variation(dist)

    def bounds(self, family: type[Family]) -> Bounds:
        return POSITIVE if _times(family).low >= 0 else REAL

    def label(self) -> str:
        return self._call("cv")


@pytree
class StressStrength(Target):
    """P(stress < strength), for two places in one model."""

    strength: Row
    stress: Row

    def subject(self, model: Model, z: Parameters) -> list[Family]:
        return [Mean(row).subject(model, z) for row in (self.strength, self.stress)]

    def __call__(self, dist: list[Family]) -> Scalar:
        return UNIT.from_real(expectations.log_odds_of_exceeding(dist[0], dist[1]))

    def bounds(self, family: type[Family]) -> Bounds:
        return UNIT

    def linked(self, dist: list[Family], family: type[Family]) -> Scalar:
        return expectations.log_odds_of_exceeding(dist[0], dist[1])

    def label(self) -> str:
        return "P(stress < strength)"


@pytree
class Function(Target):
    """Any JAX function of the distribution, or of a dict of several samples', whose values lie in `within`."""

    calls_anything = True  # so its compiled programs are known only by their traces
    function: Callable[[Any], Any] = static()
    within: tuple[float, float] = static(default=(-math.inf, math.inf))
    name: str = static(default="")
    row: Row = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        samples = {name: dist._under("sample", name) for name in dist._structure().samples}
        return jnp.asarray(self.function(samples or dist), dtype=float)

    def bounds(self, family: type[Family]) -> Bounds:
        return Bounds(*map(float, self.within))

    def label(self) -> str:
        return self._call(self.name or getattr(self.function, "__name__", "function"))


@pytree
class MaximumValue(Target):
    """The log-likelihood at the estimate, which a study keeps so that it can compare families. It has no true value."""

    def label(self) -> str:
        return "loglik"


class Scale(enum.Enum):
    PLAIN = "the value itself"
    LOG = "its logarithm"
    LINK = "the value mapped to the real line"


@pytree
class Quantity(Pointwise):
    """A target as a function of z."""

    model: Model
    target: Target
    scale: Scale = static(default=Scale.PLAIN)

    def __call__(self, parameters: Parameters, point: tuple[()] = ()) -> Scalar:
        dist = self.target.subject(self.model, parameters)
        if self.scale is Scale.LINK:
            return self.target.linked(dist, self.model.family)
        return jnp.log(self.target(dist)) if self.scale is Scale.LOG else self.target(dist)

    def value_and_edge(self, theta: Vector) -> tuple[Scalar, Flag]:
        """Return the plain value, and whether it is at the very edge of its range, as R(0) is,
        whatever the parameters.
        """
        bounds = self.target.bounds(self.model.family)
        if isinstance(self.target, Parameter):
            value = xp.asarray(self.model.parameters(theta)[self.target.name])
            return value, xp.isinf(bounds.to_real(value))
        linked, _ = Quantity(self.model, self.target, Scale.LINK).slope(self.model.z(theta))
        return bounds.from_real(linked), xp.isinf(linked)
