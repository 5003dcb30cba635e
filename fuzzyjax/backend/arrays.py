"""Array types, and the caller's precision."""

import dataclasses
import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, ParamSpec, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..common.errors import DataError
from .loops import xp

# In a single fit these are NumPy's arrays, which the package uses in the same ways.
Values = Float[Array, "..."]
ValuesLike = Float[ArrayLike, "..."] | list[float] | list[list[float]] | tuple[float, ...]
Scalar = Float[Array, ""]
Vector = Float[Array, " p"]
Matrix = Float[Array, "p p"]
Count = Int[Array, ""]
Flag = Bool[Array, ""]
Mask = Bool[Array, "..."]
Numbers = Float[np.ndarray, "..."]  # always NumPy's

T = TypeVar("T")
Arguments = ParamSpec("Arguments")
_DOUBLE, _SINGLE = np.finfo(np.float64), np.finfo(np.float32)


def static(**options: Any) -> Any:
    """Return a field of a `pytree` that is part of the compiled program, and no argument to it."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(kind: type[T]) -> type[T]:
    """Make a class an immutable dataclass that JAX can pass through its transformations."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(kind))


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> ModuleType:
    """Return JAX for traced values, and NumPy for concrete ones, which stay in float64 and start no backend."""
    return jnp if is_traced(*trees) else np


def floats(x: Any) -> Values:
    """Return `x` in the caller's precision."""
    if getattr(getattr(x, "dtype", None), "kind", "f") in "mM":
        raise DataError("a date or a duration is no number; divide a duration by the unit of the lifetimes")
    return xp.asarray(_view(x), dtype=float)


def precision() -> np.finfo:
    """Return the limits of the caller's precision."""
    return _DOUBLE if jax.enable_x64.value else _SINGLE


def by_precision(double: T, single: T) -> T:
    return double if jax.enable_x64.value else single


def fresh_views(tree: T) -> T:
    """Return the pytree with each NumPy array replaced by a new view of the same numbers.

    JAX remembers its conversion of a NumPy array by the array's identity, and not by the precision that was in force.
    An array that outlives one computation would come back in that computation's precision, so JAX only gets views.
    """
    return jax.tree.map(_view, tree)


def _view(leaf: Any) -> Any:
    return leaf.view() if isinstance(leaf, np.ndarray) else leaf


def cached_arrays(function: Callable[Arguments, T]) -> Callable[Arguments, T]:
    """Decorate a function that returns NumPy constants, so that it computes them once and hands out `fresh_views`."""
    cached: Any = functools.cache(function)

    @functools.wraps(function)
    def viewed(*arguments: Arguments.args, **options: Arguments.kwargs) -> T:
        return fresh_views(cached(*arguments, **options))

    return viewed
