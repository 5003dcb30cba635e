"""Noticing that a user's code has changed, so that it never gets a program compiled from the old code.

Between processes, code is known by what it computes: its `fingerprint`. Within one, where that would take longer than
a fit, a `snapshot` of the functions and of the values that they refer to says when to look again.
"""

import functools
import hashlib
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.core import Tracer
from jax.extend import core

_LIBRARIES = {"fuzzyjax", "jax", "jaxlib", "numpy", "scipy", "equinox", "numpyro", "optax", "ml_dtypes"}
_LIBRARIES |= sys.stdlib_module_names
_DEEPEST = 12  # references that a snapshot follows from one object to the next
_LARGEST = 1000  # entries of a container that a snapshot looks into
_HIGHEST_DERIVATIVE = 4  # the package takes three, and the pure layer's caller may take one more


def is_users(thing: Any) -> bool:
    """Return whether a class, function or module comes from outside this package and the libraries that it rests on."""
    name = thing.__name__ if isinstance(thing, types.ModuleType) else getattr(thing, "__module__", None)
    if name == "builtins" and isinstance(thing, type):  # also the module of a class that `exec` made
        return hasattr(thing, "_fingerprint")
    return str(name).partition(".")[0] not in _LIBRARIES


@functools.lru_cache(maxsize=4096)
def _names(code: types.CodeType) -> tuple[str, ...]:
    """Return the global names and attributes that a function uses, in its inner functions too."""
    inner = (name for constant in code.co_consts if isinstance(constant, types.CodeType) for name in _names(constant))
    return tuple(dict.fromkeys((*code.co_names, *inner)))


def _referred_to(function: types.FunctionType) -> Iterator[Any]:
    names = _names(function.__code__)
    yield function.__defaults__, function.__kwdefaults__
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not yet assigned
            continue
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if not isinstance(value, types.ModuleType):
            yield value
        elif is_users(value):
            yield from (vars(value)[name] for name in names if name in vars(value))


def _contents(thing: Any) -> list[Any]:
    """Return what the behaviour of `thing` depends on, one step away."""
    if isinstance(thing, list | tuple | dict):
        return [] if len(thing) > _LARGEST else list(thing.values() if isinstance(thing, dict) else thing)
    if isinstance(thing, type):
        bases = filter(is_users, thing.__mro__)
        return [value for base in bases for name, value in vars(base).items() if name[:2] != "__" or name == "__call__"]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, property):
        return [thing.fget]
    inner = [getattr(thing, name, None) for name in ("__wrapped__", "__func__", "__self__", "jvp")]
    if isinstance(thing, types.FunctionType):
        return [*inner, *(_referred_to(thing) if is_users(thing) else ())]
    if is_users(type(thing)) or isinstance(thing, types.SimpleNamespace):
        return [type(thing), *getattr(thing, "__dict__", {}).values()]
    return inner if callable(thing) else []


def _holds_numbers(array: Any) -> bool:
    return not isinstance(array, Tracer) and isinstance(array.dtype, np.dtype)


def snapshot(code: Any) -> list[Any]:
    """Return the functions and values that a class or function reaches.

    It compares unequal once one of them has changed.
    """
    found: list[Any] = []
    seen: set[int] = set()

    def visit(thing: Any, depth: int) -> None:
        if thing is None or isinstance(thing, int | float | str | np.generic):
            found.append(repr(thing))
        elif isinstance(thing, np.ndarray | jax.Array) and _holds_numbers(thing):
            found.append(hash(thing.tobytes()) if thing.size <= _LARGEST else id(thing))
        elif id(thing) not in seen and depth < _DEEPEST:
            if not isinstance(thing, list | tuple | dict):
                seen.add(id(thing))
                found.append(thing.__code__ if isinstance(thing, types.FunctionType) else id(thing))
            for part in _contents(thing):
                visit(part, depth + 1)

    visit(code, 0)
    return found


def _constants(closed: Any) -> Iterator[Any]:
    """Yield the arrays in a traced function, which its text leaves out."""
    yield from getattr(closed, "consts", ())
    for equation in getattr(closed, "jaxpr", closed).eqns:
        yield from (atom.val for atom in equation.invars if isinstance(atom, core.Literal))
        for inner in jax.tree.leaves(equation.params):
            if isinstance(inner, core.Jaxpr | core.ClosedJaxpr):
                yield from _constants(inner)


@functools.cache
def _rule_marker() -> str:
    """Return the text by which a traced function shows a hand-written derivative rule, or "" if JAX shows none."""
    ruled = jax.custom_jvp(lambda x: 2 * x)
    ruled.defjvps(lambda tangent, *_: 2 * tangent)
    return "custom_jvp" if "custom_jvp" in str(jax.make_jaxpr(ruled)(1.0)) else ""


def fingerprint(function: Callable[..., Any], *arguments: Any) -> str:
    """Return a digest of the operations and constants that `function` traces to.

    A hand-written derivative rule shows only in a derivative, so a function that holds one is differentiated too.
    """
    digest = hashlib.sha256()
    for _ in range(_HIGHEST_DERIVATIVE):
        traced = jax.make_jaxpr(lambda *values, function=function: function(*values))(*arguments)
        digest.update((text := str(traced)).encode())
        for constant in _constants(traced):
            digest.update(np.asarray(constant).tobytes())
        if _rule_marker() not in text:
            break
        function = functools.partial(_slope, function)
    return digest.hexdigest()


def _slope(function: Callable[..., Any], *values: Any) -> Any:
    return jax.jvp(function, values, values)[1]
