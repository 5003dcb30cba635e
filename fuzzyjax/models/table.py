"""A model's table of parameters. Names are labels for the user, and only `Entry.labelled` reads one."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ..backend.arrays import is_traced
from ..common.errors import DataError, unknown
from ..families.base import Family
from ..numerics.bounds import REAL, Bounds
from .terms import is_offset


class Entry(NamedTuple):
    """One number of a model: a parameter of the family, or the coefficient of one column in its regression."""

    parameter: str
    column: str | None = None

    @classmethod
    def labelled(cls, name: str) -> Self:
        """Return the entry that a user or a stored file calls "shape" or "scale:age"."""
        parameter, colon, column = name.partition(":")
        return cls(parameter, column if colon else None)

    @property
    def name(self) -> str:
        """The label in results and arguments."""
        return self.parameter if self.column is None else f"{self.parameter}:{self.column}"

    @property
    def is_coefficient(self) -> bool:
        return self.column is not None


def table_for(family: type[Family], coefficients: Iterable[str] = ()) -> dict[Entry, Bounds]:
    """Return a model's entries with their ranges, in order. A parameter that has coefficients gives way to them."""
    regressed, table = list(map(Entry.labelled, coefficients)), {}
    for entry in (entry for entry in regressed if entry.name in family.parameters()):
        raise DataError(
            f"the formula's column {entry.column!r} would have the coefficient of the law of stress; rename it"
        )
    for name, bounds in family.parameters().items():
        table |= {entry: REAL for entry in regressed if entry.parameter == name} or {Entry(name): bounds}
    return table


def entries(family: type[Family], coefficients: Iterable[str] = ()) -> dict[str, Bounds]:
    """Return the ranges of a model's entries by name."""
    return {entry.name: bounds for entry, bounds in table_for(family, coefficients).items()}


def offsets(coefficients: Iterable[str]) -> dict[str, Any]:
    """Return the coefficients of the terms offset(...), with their known value."""
    return {name: 1.0 for name in coefficients if is_offset(Entry.labelled(name).column or "")}


def parameter_values(what: str, given: Any, ranges: Mapping[str, Bounds]) -> dict[str, Any]:
    """Return a user's values for some parameters, checked. `what` names the argument in an error."""
    values = {} if given is None else given if isinstance(given, Mapping) else getattr(given, "params", given)
    if not isinstance(values, Mapping):
        raise DataError(f"{what} maps parameter names to values, such as {{{next(iter(ranges))!r}: 2.0}}")
    checked = {}
    for name, value in values.items():
        if name not in ranges:
            raise unknown(f"parameter in {what}", name, ranges)
        if not is_traced(value):
            if np.shape(value) or np.asarray(value).dtype.kind not in "fiu" or not ranges[name].contains(value):
                raise DataError(f"{what}: {name} must be a number in {ranges[name]}, not {value!r}")
            value = float(value)
        checked[name] = value
    return checked
