"""True derivatives and expectations of functions that take their arguments by name."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from ..backend import programs
from ..backend.arrays import Scalar, Values, by_precision, floats
from ..common.errors import DataError, unknown
from ..families import Family
from ..numerics import adaptive

Function = Callable[..., Any]


@functools.lru_cache(maxsize=4096)
def _arguments(function: Function) -> tuple[tuple[str, ...] | None, tuple[str, ...]]:
    """Return the names that a function takes (None for any), and those that it needs."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        raise DataError(f"{function!r} does not name its arguments; wrap it, as in lambda x: f(x)") from None
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    return None if takes_any else tuple(p.name for p in named), tuple(p.name for p in named if p.default is p.empty)


def require_arguments(role: str, function: Any, names: Iterable[str]) -> None:
    if not callable(function):
        raise DataError(f"{role} must be a function of the names in over, not {function!r}")
    for name in _arguments(function)[1]:
        if name not in names:
            raise unknown(f"argument of {role}", name, names)


def call(function: Function, values: Mapping[str, Any]) -> Any:
    """Return `function` of those values that it takes."""
    takes = _arguments(function)[0]
    return function(**(values if takes is None else {name: values[name] for name in takes if name in values}))


def derivative(function: Function, *wrt: str) -> Function:
    """Return the partial derivative of a JAX function in each of `wrt` in turn.

    The result takes its arguments by name.
    """
    if not wrt:
        return lambda **values: floats(call(function, values))
    inner, name = derivative(function, *wrt[:-1]), wrt[-1]

    def partial(**values: Any) -> Values:
        at = floats(values[name])
        return jax.jvp(lambda value: inner(**values | {name: value}), (at,), (jnp.ones_like(at),))[1]

    return partial


@functools.partial(programs.jit, static=(1,))
def _points(dist: Family, size: int) -> tuple[Values, Values]:
    return adaptive.over_support(dist.log_density, dist.domain(), size)


def expectation(dist: Family, g: Callable[[Values], Values]) -> Scalar:
    """Return E[g(X)] by quadrature, differentiable in the parameters.

    It is NaN if two grids disagree or it diverges.
    """
    detached, found = jax.lax.stop_gradient(jax.tree.map(floats, dist)), []
    for size in (160, 256):
        x, log_weight = _points(detached, size)
        terms = g(x) * jnp.exp(dist.log_density(x) + log_weight)
        found.append((terms.sum(), jnp.abs(terms).sum()))
    (rough, _), (value, size) = found
    return value * jnp.where(jnp.abs(value - rough) <= by_precision(1e-10, 1e-4) * size, 1, jnp.nan)
