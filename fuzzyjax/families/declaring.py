"""How a family declares its parameters."""

import dataclasses
import functools
import inspect
import math
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from ..backend.arrays import namespace
from ..numerics.bounds import REAL, Bounds

Parameter = Any  # a number, or an array of NumPy's or JAX's


def _as_parameter(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, np.float64):  # which a fit's distribution keeps
        return float(value)
    if isinstance(value, list | tuple):
        return namespace(value).asarray(value, dtype=float)
    return value


def bounded(low: float, high: float) -> Any:
    """Declare a parameter that lies strictly between `low` and `high`."""
    if not low < high:
        raise ValueError(f"a parameter's bounds must satisfy low < high, not ({low}, {high})")
    return eqx.field(converter=_as_parameter, metadata={"bounds": Bounds(float(low), float(high))})


def positive() -> Any:
    """Declare a positive parameter."""
    return bounded(0, math.inf)


def real() -> Any:
    """Declare an unconstrained parameter."""
    return bounded(-math.inf, math.inf)


def vector(size: int, of: Any) -> Any:
    """Declare `size` parameters with the range of `of`, as in `gamma: Any = vector(3, real())`.

    They are estimated and reported as gamma0, gamma1 and gamma2, and the hooks read them as the tuple `self.gamma`.
    """
    return _Vector(size, of.metadata["bounds"])


def from_row() -> Any:
    """Declare a known value that differs from row to row. A fit takes it from the covariate of the same name."""
    return eqx.field(converter=_as_parameter, metadata={"bounds": REAL, "from_row": True})


class _Vector(NamedTuple):
    size: int
    bounds: Bounds


def expand_vectors(family: type) -> None:
    """Replace each vector that a new class declares by its scalar entries, and by a property that lists them."""
    if not any(isinstance(value, _Vector) for value in vars(family).values()):
        return
    annotations = {}
    for name, kind in inspect.get_annotations(family).items():
        if not isinstance(declared := vars(family).get(name), _Vector):
            annotations[name] = kind
            continue
        entries = [f"{name}{i}" for i in range(declared.size)]
        for entry in entries:
            annotations[entry] = float
            setattr(family, entry, bounded(*declared.bounds))
        setattr(family, name, property(lambda dist, entries=entries: tuple(getattr(dist, own) for own in entries)))
    family.__annotations__ = annotations


@functools.cache
def declared_ranges(family: Any) -> dict[str, Bounds]:
    """Return the names and ranges of a family's parameters, in order."""
    fields = dataclasses.fields(family)
    undeclared = [field.name for field in fields if "bounds" not in field.metadata]
    if undeclared or not fields:
        what = f"{family.__name__}.{undeclared[0]}" if undeclared else f"each parameter of {family.__name__}"
        raise TypeError(f"declare {what} as `name: float = fj.positive()`, or with fj.real() or fj.bounded(low, high)")
    return {field.name: field.metadata["bounds"] for field in fields}
