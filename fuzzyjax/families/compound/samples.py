"""Several independent samples, which may share parameters."""

import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NoReturn

from ...common.errors import DataError, unknown
from ...numerics.bounds import Bounds
from ..base import Family
from ..generated import new_family
from ..structure import Structure
from .base import MAX_PARAMETERS, Compound, ordered, require_one_sample


class Samples(Compound):
    """A distribution for each sample. `dist["x"]` is that of the sample x."""

    _kind = "samples"
    _names: ClassVar[tuple[str, ...]]
    _shared: ClassVar[tuple[str, ...]]

    @classmethod
    def _of(cls, *components: type[Family]) -> type[Compound]:
        return make_samples_class(cls._names, components, cls._shared)

    @classmethod
    def _name(cls, index: int, name: str) -> str:
        return _in_the_whole(name, cls._names[index], cls._shared)

    @classmethod
    def _hull(cls) -> Bounds:
        lows, highs = zip(*(family.domain() for family in cls._components), strict=True)
        return Bounds(min(lows), max(highs))

    @classmethod
    def _describe(cls) -> Structure:
        whole, parts = super()._describe(), [family._structure() for family in cls._components]
        # Samples with one location and different spreads can have two maxima.
        has_one_peak = all(part.has_one_peak and set(part.time_scales).isdisjoint(cls._shared) for part in parts)
        return dataclasses.replace(
            whole,
            samples=cls._names,
            is_compound=any(part.is_compound for part in parts),
            costly_tails=any(part.costly_tails for part in parts),
            has_one_peak=has_one_peak,
        )

    @classmethod
    def label(cls) -> str:
        named = [f"{name}={family.label()}" for name, family in zip(cls._names, cls._components, strict=True)]
        return f"samples({', '.join(named + [f'shared=[{_listed(cls._shared)}]'] * bool(cls._shared))})"

    @classmethod
    def _conditions(cls) -> dict[str, tuple[Any, ...] | None]:
        return {"sample": cls._names}

    def _under(self, name: str, value: Any) -> Family:
        return self[value]

    def __getitem__(self, name: str) -> Family:
        if name not in self._names:
            raise unknown("sample", name, self._names)
        return self._members()[self._names.index(name)]

    def _ordered(self, like: Any) -> Compound:
        examples = like._members() if like else [None] * len(self._names)
        members = enumerate(map(ordered, self._members(), examples))
        values = {self._name(i, key): value for i, member in members for key, value in member.params.items()}
        # A shared parameter ties the labels of one sample's components to those of the others.
        is_tied = any(key in self._shared for f in self._components if f._structure().mixed for key in f.parameters())
        return self if is_tied else type(self)(**values)

    def _ask_for_one(self, *_: Any) -> NoReturn:
        name = self._names[0]
        raise DataError(f"there are several samples, so name one: dist[{name!r}], at={name!r} or 'R(5 | {name})'")

    log_density = log_lower_tail = log_upper_tail = inverse = _ends = _parts = _ask_for_one  # pyright: ignore


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names)


def _in_the_whole(parameter: str, sample: str, shared: Sequence[str]) -> str:
    return parameter if parameter in shared else f"{parameter}_{sample}"


@functools.cache
def make_samples_class(
    names: tuple[str, ...], components: tuple[type[Family], ...], shared: tuple[str, ...]
) -> type[Compound]:
    require_one_sample("samples", components)
    ranges: dict[str, Bounds] = {}
    for key in shared:
        having = [family.parameters()[key] for family in components if key in family.parameters()]
        if len(having) < 2 or len(set(having)) > 1:
            known = _listed(list(dict.fromkeys(own for family in components for own in family.parameters())))
            raise DataError(
                f"a shared parameter has one range in two or more samples, and {key!r} has not; see {known}"
            )
    for name, family in zip(names, components, strict=True):
        for key, bounds in family.parameters().items():
            if (whole := _in_the_whole(key, name, shared)) in ranges and key not in shared:
                raise DataError(f"two parameters would be named {whole!r}; give the samples other names")
            ranges[whole] = bounds
    if len(ranges) > MAX_PARAMETERS:
        raise DataError(f"samples(...) would have {len(ranges)} parameters, past the limit of {MAX_PARAMETERS}")
    title = f"samples({_listed([f'{name}={family.__name__}' for name, family in zip(names, components, strict=True)])})"
    members = {"_components": components, "_names": names, "_shared": shared}
    is_closed = all(family.closed_support for family in components)
    recipe = make_samples_class, (names, components, shared)
    return new_family(title, Samples, ranges, recipe, **members, closed_support=is_closed)


def of_families(families: Mapping[str, type[Family]], shared: Sequence[str] | str) -> type[Compound]:
    """Return the model, with its arguments checked."""
    for name in families:
        if not isinstance(name, str) or not re.fullmatch(r"\w+", name) or name == "shared":
            raise DataError(f"a sample's name holds letters, digits and _ only, such as 'x', not {name!r}")
    common = dict.fromkeys([shared] if isinstance(shared, str) else shared)
    return make_samples_class(tuple(families), tuple(families.values()), tuple(common))
