"""Quantities to estimate: parameters, and functions of the distribution."""

import enum
import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import jax.numpy as jnp

from ..backend.arrays import Count, Flag, Scalar, Vector, floats, pytree, static
from ..backend.loops import xp
from ..backend.partials import Parameters, Pointwise
from ..common.errors import DataError, unknown
from ..families import Family, expectations
from ..families.base import log_odds_of_survival
from ..models.model import Model
from ..numerics.bounds import POSITIVE, REAL, UNIT, Bounds


def _times(family: type[Family]) -> Bounds:
    """Return the range of the lifetimes, even where their logarithms are fitted."""
    return (family._lifetimes or family).domain()


class Target:
    """A scalar function of a distribution, with the range that its intervals must respect."""

    row: Vector | None = None  # of a regression's design, at which the distribution is taken
    where: str = ""  # that row in words

    def subject(self, model: Model, z: Parameters) -> Any:
        """Return what the function is applied to."""
        dist = model.dist(model.predictors_at(z, self.row))
        return dist._lifetimes(**dist.params) if dist._lifetimes else dist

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
class NthParameter(Target):
    """A free parameter by its place in θ, so that one compiled loop serves all those with the same range."""

    place: Count
    within: Bounds = static()

    def subject(self, model: Model, z: Parameters) -> Scalar:
        return model.theta(z)[self.place]

    def __call__(self, dist: Scalar) -> Scalar:
        return dist

    def bounds(self, family: type[Family]) -> Bounds:
        return self.within


@pytree
class Reliability(Target):
    """R(t) = P(X > t)."""

    at: float
    row: Vector | None = None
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
    row: Vector | None = None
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
    row: Vector | None = None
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

    row: Vector | None = None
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

    row: Vector | None = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        return expectations.coefficient_of_variation(dist)

    def bounds(self, family: type[Family]) -> Bounds:
        return POSITIVE if _times(family).low >= 0 else REAL

    def label(self) -> str:
        return self._call("cv")


@pytree
class StressStrength(Target):
    """P(stress < strength), for two rows of a design."""

    strength: Vector
    stress: Vector

    def subject(self, model: Model, z: Parameters) -> list[Family]:
        return [model.dist(model.predictors_at(z, row)) for row in (self.strength, self.stress)]

    def __call__(self, dist: list[Family]) -> Scalar:
        return UNIT.from_real(expectations.log_odds_of_exceeding(*dist))

    def bounds(self, family: type[Family]) -> Bounds:
        return UNIT

    def linked(self, dist: list[Family], family: type[Family]) -> Scalar:
        return expectations.log_odds_of_exceeding(*dist)

    def label(self) -> str:
        return "P(stress < strength)"


@pytree
class Function(Target):
    """Any JAX function of the distribution, whose values lie in `within`."""

    calls_anything = True  # so its compiled programs are known only by their traces
    function: Callable[[Any], Any] = static()
    within: tuple[float, float] = static(default=(-math.inf, math.inf))
    name: str = static(default="")
    row: Vector | None = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        return jnp.asarray(self.function(dist), dtype=float)

    def bounds(self, family: type[Family]) -> Bounds:
        return Bounds(*map(float, self.within))

    def label(self) -> str:
        return self._call(self.name or getattr(self.function, "__name__", "function"))


@pytree
class MaximumValue(Target):
    """The log-likelihood at the estimate, which a study keeps so that it can compare families. It has no true value."""

    def label(self) -> str:
        return "loglik"


_AT = {"r": Reliability, "reliability": Reliability, "h": Hazard, "hazard": Hazard, "q": Quantile, "quantile": Quantile}
_NAMED = {"mean": Mean(), "e[x]": Mean(), "median": Median(0.5), "cv": CoefficientOfVariation()}


def as_target(target: Any, names: Iterable[str]) -> Target:
    """Return a target from itself, a function of the distribution, one of the parameters' `names`, or text such as
    "R(1.5)".
    """
    if isinstance(target, Target):
        return target
    if callable(target):
        return Function(target)
    if isinstance(target, str) and target in names:
        return Parameter(target)
    if (text := str(target).strip().lower()) in _NAMED:
        return _NAMED[text]
    match = re.fullmatch(r"(\w+)\(\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*\)", text)
    if not match or match[1] not in _AT or match[2].count(".") > 1 or match[2].strip("+-") == ".":
        raise unknown("target", target, [*names, "R(1.5)", "h(1.5)", "q(0.5)", "mean", "median", "cv"])
    kind, at = _AT[match[1]], float(match[2])
    if not (0 < at < 1 if kind is Quantile else math.isfinite(at)):
        raise DataError(f"the target {target!r} needs a finite time, or for q a share between 0 and 1")
    return kind(at)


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
