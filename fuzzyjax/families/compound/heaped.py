"""A family whose lifetimes are reported in one of several units, with the share of the answers that use each."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax.numpy as jnp

from ...backend.arrays import Flag, Values, floats
from ...common.errors import DataError
from ...numerics.bounds import UNIT, Bounds
from ..base import Family
from ..generated import new_family
from ..parts import Part
from ..starting import Moments
from ..structure import Structure
from .base import Compound, guess
from .guesses import Guess, StandIn
from .samples import make_samples_class


class Heaped(Compound):
    """The distribution is that of the family. `share_k` of the answers use unit k, and the rest the last unit."""

    _kind = "rounded"
    _count: ClassVar[int]  # of the units

    @classmethod
    def _own_parameters(cls, count: int) -> dict[str, Bounds]:
        return _shares(cls._count)

    @classmethod
    def _of(cls, *components: type[Family]) -> type[Compound]:
        return make_heaped_class(components[0], cls._count)

    @classmethod
    def _describe(cls) -> Structure:
        return dataclasses.replace(cls._components[0]._structure(), unit_shares=tuple(_shares(cls._count)))

    @classmethod
    def label(cls) -> str:
        return f"rounded({cls._components[0].label()}, {cls._count})"

    def _base(self) -> Family:
        return self._members()[0]

    def _log_share(self, unit: int) -> Values:
        """Return the log of one unit's share, which is -inf for every unit if the shares add up to more than 1."""
        is_valid = all_shares(self)[-1] > 0
        return jnp.where(is_valid, jnp.log(jnp.where(is_valid, all_shares(self)[unit], 1)), -jnp.inf)

    def is_valid(self) -> Flag:
        return super().is_valid() & (all_shares(self)[-1] > 0)

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(*cls._components[0].initial(moments).params.values(), *[1 / cls._count] * (cls._count - 1))

    @classmethod
    def _guess(cls, sample: StandIn) -> Guess:
        return guess(cls._components[0], sample).plus(Guess.of(*[floats(1 / cls._count)] * (cls._count - 1)))

    @classmethod
    def _units(cls, moments: Moments) -> dict[str, Values]:
        return super()._units(moments) | cls._components[0]._units(moments)

    @classmethod
    def _conditions(cls) -> dict[str, tuple[Any, ...] | None]:
        return cls._components[0]._conditions()

    def _under(self, name: str, value: Any) -> Family:
        return self._base()._under(name, value)

    def log_density(self, x: Values) -> Values:
        return self._base().log_density(x)

    def log_lower_tail(self, x: Values) -> Values:
        return self._base().log_lower_tail(x)

    def log_upper_tail(self, x: Values) -> Values:
        return self._base().log_upper_tail(x)

    def inverse(self, p: Values) -> Values:
        return self._base().inverse(p)

    def _ends(self) -> tuple[Any, Any]:
        return self._base().support

    def _parts(self) -> list[Part]:
        return self._base()._parts()

    def _break_points(self) -> tuple[Any, ...]:
        return self._base()._break_points()

    def _log_between(self, low: Values, high: Values) -> Values:
        return self._base()._log_between(low, high)

    def _log_cured(self) -> Values | float:
        return self._base()._log_cured()

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return mean_of(self._base())

    def _ridge(self) -> Values:
        return self._base()._ridge()


def all_shares(dist: Family) -> list[Any]:
    """Return the share of the answers that use each unit, the last included."""
    named = [getattr(dist, name) for name in dist._structure().unit_shares]
    return [*named, 1 - sum(named)]


def _shares(count: int) -> dict[str, Bounds]:
    return {f"share_{k}": UNIT for k in range(1, count)}


@functools.cache
def make_heaped_class(family: type[Family], count: int) -> type[Compound]:
    if twice := _shares(count).keys() & family.parameters():
        raise DataError(f"{family.__name__} has a parameter {twice.pop()}, which is the name of a share of a unit")
    members = {"_components": (family,), "_count": count, "closed_support": family.closed_support}
    recipe = make_heaped_class, (family, count)
    return new_family(family.__name__, Heaped, family.parameters() | _shares(count), recipe, **members)


def without_shares(family: type[Family]) -> type[Family]:
    """Return the family of the lifetimes alone."""
    kind: Any = family
    if kind._structure().samples and (shares := kind._structure().unit_shares):
        shared = tuple(name for name in kind._shared if name not in shares)
        return make_samples_class(kind._names, tuple(map(without_shares, kind._components)), shared)
    return family._components[0] if issubclass(family, Heaped) else family


def with_shares(family: type[Family], count: int) -> type[Family]:
    """Return the family for answers in this many units. Several samples have the same shares."""
    kind: Any = without_shares(family)
    if count < 2:
        return kind
    if kind._structure().samples:
        components = tuple(make_heaped_class(own, count) for own in kind._components)
        return make_samples_class(kind._names, components, (*kind._shared, *_shares(count)))
    return make_heaped_class(kind, count)
