"""Noticing that a user's code has changed, so that it never gets a program compiled from the old code.

Code is known by what it traces to: its `fingerprint`. Tracing takes longer than a small fit, so plain code, which
refers only to functions, numbers and small arrays, is watched by a `snapshot` of those. Any other is traced anew.
"""

import contextlib
import dis
import functools
import hashlib
import inspect
import re
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.extend import core

_STATELESS = {"fuzzyjax", "jax", "jaxlib", "numpy", "scipy", "equinox", "numpyro", "optax", "ml_dtypes"}
_STATELESS |= {"math", "operator", "_operator", "functools", "itertools"}
_LIBRARIES = _STATELESS | sys.stdlib_module_names
# Ways to a value that no reference leads to.
_INDIRECT = re.compile("open|input|globals|vars|eval|exec|getattr|__import__|config|load.*|genfromtxt|fromfile|random")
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
    imports = ["__import__"] * (dis.opmap["IMPORT_NAME"] in code.co_code[::2])
    return tuple(dict.fromkeys((*code.co_names, *imports, *inner)))


UNKNOWN = object()  # stands for something that may change unseen


def _referred_to(function: types.FunctionType) -> Iterator[Any]:
    names = _names(function.__code__)
    yield function.__defaults__, function.__kwdefaults__, vars(function)
    if any(map(_INDIRECT.fullmatch, names)):
        yield UNKNOWN
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not yet assigned
            yield cell.cell_contents
    yield from (function.__globals__[name] for name in names if name in function.__globals__)


def _is_stateless(thing: Any) -> bool:
    name = thing.__name__ if isinstance(thing, types.ModuleType) else getattr(thing, "__module__", None)
    return str(name or type(thing).__module__).partition(".")[0] in _STATELESS


def _contents(thing: Any) -> list[Any]:
    """Return all that the behaviour of `thing` depends on, one step away."""
    if type(thing) in (list, tuple, dict):
        return [UNKNOWN] if len(thing) > _LARGEST else [*thing, *(thing.values() if type(thing) is dict else ())]
    if isinstance(thing, type):
        bases = filter(is_users, thing.__mro__)
        own = [(name, value) for base in bases for name, value in vars(base).items()]
        return [value for name, value in own if name == "__call__" or not name.startswith(("__", "_abc_"))]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, property):
        return [thing.fget]
    inner = [getattr(thing, name, None) for name in ("__wrapped__", "__func__", "__self__", "jvp")]
    if (
        isinstance(thing, types.FunctionType)
        and str(thing.__globals__.get("__name__")).partition(".")[0] not in _LIBRARIES
    ):
        return [*inner, *_referred_to(thing)]
    if isinstance(thing, types.ModuleType):
        return [] if _is_stateless(thing) else [UNKNOWN]
    is_routine = inspect.isroutine(thing) or isinstance(thing, np.ufunc | jnp.ufunc)
    return inner if inner[0] is not None or (is_routine and _is_stateless(thing)) else [UNKNOWN]


def _holds_numbers(array: Any) -> bool:
    return not isinstance(array, Tracer) and isinstance(array.dtype, np.dtype) and array.dtype != object


def reached(code: Any) -> Iterator[Any]:
    """Yield the functions and values that a class or function reaches, and `UNKNOWN` for what cannot be followed."""
    seen, waiting = set(), [(code, 0)]
    while waiting:
        thing, depth = waiting.pop()
        if thing is None or thing is UNKNOWN or isinstance(thing, int | float | str | np.generic):
            yield thing
        elif type(thing) is np.ndarray or isinstance(thing, jax.Array):
            yield thing if _holds_numbers(thing) and thing.size <= _LARGEST else UNKNOWN
        elif depth >= _DEEPEST:
            yield UNKNOWN
        elif (is_container := type(thing) in (list, tuple, dict)) or id(thing) not in seen:
            seen.add(None if is_container else id(thing))
            yield len(thing) if is_container else thing
            waiting += [(part, depth + 1) for part in _contents(thing)]


def snapshot(code: Any) -> list[Any] | None:
    """Return a value that compares unequal once plain code has changed; or None if the code is not plain."""
    found: list[Any] = []
    for thing in reached(code):
        if thing is UNKNOWN:
            return None
        if type(thing) is np.ndarray or isinstance(thing, jax.Array):
            found.append((thing.shape, np.asarray(thing).tobytes()))
        elif isinstance(thing, float | np.generic):
            found.append(repr(thing))
        else:
            found.append(
                thing.__code__
                if isinstance(thing, types.FunctionType)
                else thing
                if isinstance(thing, int | str)
                else id(thing)
            )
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
