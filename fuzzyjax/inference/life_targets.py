"""More targets: summaries of a lifetime, quantities given survival to an age, and comparisons."""

from typing import Any

import jax.numpy as jnp

from ..backend.arrays import Scalar, Values, floats, pytree, static
from ..backend.loops import stop_gradient, when, xp
from ..backend.partials import Parameters
from ..families import expectations, numerical
from ..families.base import Family
from ..models.model import Model
from ..numerics.bounds import POSITIVE, REAL, UNIT, Bounds
from ..numerics.special import log1mexp
from .places import Row
from .targets import Mean, Quantile, Quantity, Reliability, Target


@pytree
class Entropy(Target):
    """Shannon's entropy, -E[log f(X)]."""

    row: Row = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        return expectations.entropy(dist)

    def bounds(self, family: type[Family]) -> Bounds:
        return REAL

    def label(self) -> str:
        return self._call("entropy")

    def at_draws(self, model: Model, z: Values) -> Values:
        """One set of nodes serves the draws, unless it fails for any of them."""
        middle = z.mean(1)
        quartiles = xp.stack([Quantity(model, Quantile(p, self.row)).values(list(middle)) for p in (0.25, 0.5, 0.75)])
        quick, fine = (_EntropyOnGrid(stop_gradient(quartiles), self.row, is_fine) for is_fine in (False, True))
        found = Quantity(model, quick).at_each(z)
        for safer in (fine, self):
            found = when(xp.isnan(found).any(), lambda safer=safer: Quantity(model, safer).at_each(z), found)
        return found


@pytree
class _EntropyOnGrid(Target):
    quartiles: Values
    row: Row = None
    is_fine: bool = static(default=False)

    def __call__(self, dist: Family) -> Scalar:
        return expectations.entropy_on_grid(dist, self.quartiles, self.is_fine)


@pytree
class MeanResidualLife(Target):
    """E[X - t | X > t]."""

    at: float
    row: Row = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        return expectations.mean_residual_life(dist, floats(self.at))

    def bounds(self, family: type[Family]) -> Bounds:
        return POSITIVE

    def label(self) -> str:
        return self._call("mrl", self.at)


@pytree
class RestrictedMean(Target):
    """E[min(X, t)], the area under R up to t."""

    at: float
    row: Row = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        return expectations.restricted_mean(dist, floats(self.at))

    def bounds(self, family: type[Family]) -> Bounds:
        return POSITIVE if (family._lifetimes or family).domain().low >= 0 else REAL

    def label(self) -> str:
        return self._call("rmst", self.at)


@pytree
class PerformanceIndex(Target):
    """The lifetime performance index (mean - L) / sd, for the lower specification limit L (Montgomery, 1985)."""

    at: float
    row: Row = None
    where: str = static(default="")

    def __call__(self, dist: Family) -> Scalar:
        return (1 - self.at / expectations.mean(dist)) / expectations.coefficient_of_variation(dist)

    def bounds(self, family: type[Family]) -> Bounds:
        return REAL

    def label(self) -> str:
        return self._call("CL", self.at)


@pytree
class Exceeding(Target):
    """The chance that at least `least` of `count` independent strengths exceed one stress, for two samples."""

    strength: str = static()
    stress: str = static()
    least: int = static(default=1)
    count: int = static(default=1)

    def __call__(self, dist: Family) -> Scalar:
        return UNIT.from_real(self.linked(dist, type(dist)))

    def bounds(self, family: type[Family]) -> Bounds:
        return UNIT

    def linked(self, dist: Family, family: type[Family]) -> Scalar:
        strength, stress = (dist._under("sample", name) for name in (self.strength, self.stress))
        return expectations.log_odds_of_exceeding(strength, stress, self.least, self.count)

    def label(self) -> str:
        return f"P({self.strength}>{self.stress}{f', {self.least} of {self.count}' if self.count > 1 else ''})"


@pytree
class GivenSurvival(Target):
    """R(t), a quantile or the mean of the whole lifetime, for a unit that has reached an age."""

    of: Any
    age: float

    def subject(self, model: Model, z: Parameters) -> Family:
        return self.of.subject(model, z)

    def __call__(self, dist: Family) -> Scalar:
        age = floats(self.age)
        if isinstance(self.of, Reliability):
            return UNIT.from_real(self.linked(dist, type(dist)))
        if isinstance(self.of, Mean):
            return age + expectations.mean_residual_life(dist, age)
        log_sf = dist.log_sf(age) + jnp.log1p(-self.of.at)
        return jnp.where(log_sf <= dist._log_cured(), jnp.inf, numerical.quantile(dist, log1mexp(log_sf) - log_sf))

    def linked(self, dist: Family, family: type[Family]) -> Scalar:
        if not isinstance(self.of, Reliability):
            return super().linked(dist, family)
        age, t = floats(self.age), floats(self.of.at)
        return jnp.where(t > age, dist.log_sf(t) - dist._log_between(age, jnp.where(t > age, t, age + 1)), jnp.inf)

    def bounds(self, family: type[Family]) -> Bounds:
        return self.of.bounds(family)

    def label(self) -> str:
        return f"{self.of.label()} given survival to {self.age:.12g}"


@pytree
class Contrast(Target):
    """The ratio or the difference of two targets."""

    first: Target
    second: Target
    is_ratio: bool = static()

    def subject(self, model: Model, z: Parameters) -> list[Any]:
        return [self.first.subject(model, z), self.second.subject(model, z)]

    def __call__(self, dist: list[Any]) -> Scalar:
        first, second = self.first(dist[0]), self.second(dist[1])
        return first / second if self.is_ratio else first - second

    def bounds(self, family: type[Family]) -> Bounds:
        own = self.first.bounds(family)
        if self.is_ratio:
            return POSITIVE if own.low >= 0 else REAL
        return Bounds(own.low - own.high, own.high - own.low)

    def label(self) -> str:
        return f"the {'ratio' if self.is_ratio else 'difference'} of {self.first.label()}"
