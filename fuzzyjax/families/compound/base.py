"""What the families made from families share: their classes, their parameters' names and their components."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import jax.numpy as jnp

from ...backend.arrays import Flag, Scalar, Values
from ...common.errors import DataError
from ...numerics.bounds import Bounds
from ...numerics.special import log_sum
from .. import numerical
from ..base import Family
from ..generated import Generated, new_family
from ..structure import Leaf, Structure
from ..supports import Support
from .guesses import Guess, StandIn, guess_for_leaf

MAX_PARAMETERS = 40


class Compound(Family, metaclass=Generated):
    """A way to make a family. `_of` gives the class for some components, whose parameters come first."""

    _kind: ClassVar[str]
    _numbered: ClassVar[bool] = False  # whether the components' parameters get the suffixes _1, _2, ...

    @classmethod
    def _own_parameters(cls, count: int) -> dict[str, Bounds]:
        return {}

    @classmethod
    def _hull(cls) -> Bounds:
        raise NotImplementedError

    def _ends(self) -> tuple[Any, Any]:
        """Return the support of this distribution."""
        raise NotImplementedError

    @classmethod
    def _guess(cls, sample: StandIn) -> Guess:
        raise NotImplementedError

    @classmethod
    def _of(cls, *components: type[Family]) -> type["Compound"]:
        return make_compound_class(cls._kind_class(), components)  # pyright: ignore[reportArgumentType]

    @classmethod
    def _kind_class(cls) -> type["Compound"]:
        return next(base for base in cls.__mro__ if "_kind" in vars(base))

    @classmethod
    def _name(cls, index: int, name: str) -> str:
        """Return what a component's parameter is called in the whole."""
        return f"{name}_{index + 1}" if cls._numbered else name

    def _members(self) -> list[Family]:
        """Return the components' distributions."""
        return [
            family(*(getattr(self, self._name(i, name)) for name in family.parameters()))
            for i, family in enumerate(self._components)
        ]

    def _leaf_values(self) -> list[dict[str, Any]]:
        return [values for member in self._members() for values in member._leaf_values()]

    @property
    def support(self) -> tuple[Any, Any]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self._ends()

    @classmethod
    def _describe(cls) -> Structure:
        """Combine the components' structures. Each way to make a family then adds what is its own."""
        parts = [family._structure() for family in cls._components]

        def collected(names_of: Callable[[Structure], tuple[str, ...]]) -> tuple[str, ...]:
            return tuple(dict.fromkeys(cls._name(i, name) for i, part in enumerate(parts) for name in names_of(part)))

        causes = parts[0].causes if all(part.causes == parts[0].causes for part in parts) else 0
        return Structure(
            Support(cls._hull(), edges=collected(lambda part: part.edges)),
            leaves=tuple(
                Leaf(leaf.family, {own: cls._name(i, name) for own, name in leaf.names.items()})
                for i, part in enumerate(parts)
                for leaf in part.leaves
            ),
            is_built_in=all(part.is_built_in for part in parts),
            time_scales=collected(lambda part: part.time_scales) if all(part.time_scales for part in parts) else (),
            is_compound=True,
            costly_density=any(part.costly_density for part in parts),
            causes=causes,
            risks=tuple(collected(lambda part, k=k: part.risks[k]) for k in range(causes)),
            cure_shares=collected(lambda part: part.cure_shares),
            unit_shares=collected(lambda part: part.unit_shares),
            thresholds=collected(lambda part: part.thresholds),
            mixed=tuple(family for part in parts for family in part.mixed),
            from_row=collected(lambda part: part.from_row),
            changes=tuple(sorted({time for part in parts for time in part.changes})),
        )

    @classmethod
    def label(cls) -> str:
        return f"{cls._kind}({', '.join(family.label() for family in cls._components)})"

    @classmethod
    def has_tails(cls) -> bool:
        return all(family.has_tails() for family in cls._components)

    def log_density(self, x: Values) -> Values:
        return log_sum([part.log_term(part.y(x)) for part in self._parts()])

    def inverse(self, p: Values) -> Values:
        never = jnp.log1p(-p) <= self._log_cured()
        if self._structure().cure_shares:
            p = jnp.where(never, -jnp.expm1(self._log_cured()) / 2, p)
        return jnp.where(never, jnp.inf, numerical.quantile(self, jnp.log(p) - jnp.log1p(-p)))

    def is_valid(self) -> Any:
        return functools.reduce(operator.and_, [member.is_valid() for member in self._members()], super().is_valid())

    def _own_values(self) -> list[Values]:
        return [getattr(self, name) for name in self._own_parameters(len(self._components))]

    def _ordered(self, like: Any) -> "Compound":
        """Return the same distribution, with the components of each mixture in it ordered by their medians.

        They rise from the first to the last, or else as those of `like` do.
        """
        examples = like._members() if like else [None] * len(self._components)
        members = map(ordered, self._members(), examples)
        return type(self)(*(v for member in members for v in member.params.values()), *self._own_values())

    def _has_spike(self, size: Scalar) -> Flag:
        """Return whether a component of a mixture rests on a few close observations, out of `size`."""
        return jnp.array([has_spike(member, size) for member in self._members()]).any()


def require_one_sample(what: str, components: Iterable[type[Family]]) -> None:
    if any(family._structure().samples for family in components):
        raise DataError(f"{what}(...) cannot hold several samples; put it inside samples(...)")


def ordered(dist: Family, like: Any = None) -> Family:
    return dist._ordered(like) if isinstance(dist, Compound) else dist


def has_spike(dist: Family, size: Scalar) -> Flag:
    return dist._has_spike(size) if isinstance(dist, Compound) else jnp.asarray(False)


def guess(family: type[Family], sample: StandIn) -> Guess:
    """Return starting values for any family."""
    return family._guess(sample) if issubclass(family, Compound) else guess_for_leaf(family, sample)


@functools.cache
def make_compound_class(kind: type[Compound], components: tuple[type[Family], ...]) -> type[Compound]:
    name = f"{kind._kind}({', '.join(family.__name__ for family in components)})"
    require_one_sample(kind._kind, components)
    ranges = [(kind._name(i, key), b) for i, family in enumerate(components) for key, b in family.parameters().items()]
    ranges += kind._own_parameters(len(components)).items()
    names = [key for key, _ in ranges]
    if twice := [key for key in names if names.count(key) > 1]:
        raise DataError(f"{name} would have two parameters named {twice[0]!r}, which no data could tell apart")
    if len(ranges) > MAX_PARAMETERS:
        raise DataError(f"{kind._kind}(...) would have {len(ranges)} parameters, past the limit of {MAX_PARAMETERS}")
    is_closed = all(family.closed_support for family in components)
    recipe = make_compound_class, (kind, components)
    return new_family(name, kind, dict(ranges), recipe, _components=components, closed_support=is_closed)
