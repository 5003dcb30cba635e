"""True derivatives and expectations of functions that take their arguments by name."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..backend.arrays import Values, floats, is_traced, precision
from ..common.errors import DataError, unknown

Function = Callable[..., Any]

_STAND_IN = 0.7  # for a traced number, where only the pattern of a Jacobian matters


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


def _is_elementwise(function: Function, name: str, values: Mapping[str, Any]) -> bool:
    """Return whether each entry of the result depends only on the entry of `name` that it is broadcast with."""

    def concrete(value: Any) -> Any:
        return np.full(value.shape, _STAND_IN).astype(value.dtype) if is_traced(value) else value

    known = jax.tree.map(concrete, dict(values))
    with jax.ensure_compile_time_eval():
        at = floats(known[name])

        def along(tangent: Values) -> Values:
            return jax.jvp(lambda value: floats(call(function, known | {name: value})), (at,), (tangent,))[1]

        found = along(jnp.ones_like(at))
        if found.ndim < at.ndim or any(
            k not in (1, n) for k, n in zip(at.shape[::-1], found.shape[::-1], strict=False)
        ):
            return False
        uneven = floats(np.linspace(1, 2, at.size).reshape(at.shape))
        paired, moved = uneven * found, along(uneven)
        return is_traced(moved) or not (jnp.abs(moved - paired) > precision().eps ** 0.5 * jnp.abs(paired)).any()


def derivative(function: Function, *wrt: str) -> Function:
    """Return the partial derivative of a JAX function in each of `wrt` in turn.

    The result takes its arguments by name. A function that acts on each entry of an array is differentiated at each.
    Otherwise an array adds its axes at the end, as in a gradient or a Jacobian.
    """
    if not wrt:
        return lambda **values: floats(call(function, values))
    inner, name = derivative(function, *wrt[:-1]), wrt[-1]

    def partial(**values: Any) -> Values:
        at = floats(values[name])

        def of_it(value: Values) -> Values:
            return inner(**values | {name: value})

        if at.ndim and not _is_elementwise(function, name, values):
            return jax.jacfwd(of_it)(at)
        return jax.jvp(of_it, (at,), (jnp.ones_like(at),))[1]

    return partial
