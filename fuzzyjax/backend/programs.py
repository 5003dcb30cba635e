"""Programs: JAX functions compiled for NumPy callers, once for each layout of their arguments, and kept on disk."""

import contextlib
import gc
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from ..common import progress
from . import cache, identity, user_code
from .mode import uses_numpy, with_jax
from .options import compile_for

_MOST_IN_MEMORY = 512  # each program holds several of the process's limited memory maps


class _Signature(NamedTuple):
    """All that a program is compiled for."""

    function: Callable[..., Any]
    static: tuple[Any, ...]
    structure: Any
    arrays: tuple[tuple[tuple[int, ...], np.dtype], ...]
    double: bool
    optimise: bool


class _Program(NamedTuple):
    compiled: jax.stages.Compiled  # from the leaves of the arguments to those of the result
    structure: Any  # of the result
    users: list[Any]  # the user's classes and functions that it was compiled from


_programs: dict[tuple[_Signature, Any], _Program] = {}
_locks: dict[tuple[_Signature, Any], threading.Lock] = {}
_tracing = threading.RLock()  # two threads that trace at once take longer than in turn
_snapshots: dict[Any, list[Any]] = {}
_edited: list[Any] = []
_fingerprints: dict[tuple[Any, bool], str] = {}


def run(
    function: Callable[..., Any], static: tuple[Any, ...], *arguments: Any, optimise: bool = False, device: Any = None
) -> Any:
    """`function(*static, *arguments)` as NumPy arrays.

    Args:
        function: A module-level JAX function.
        static: Hashable options. Each value gets a program of its own.
        arguments: Pytrees of numbers and arrays.
        optimise: Whether the program will run long enough to repay the compiler's optimiser.
        device: Where to run; by default, JAX's default device.
    """
    leaves, structure = jax.tree.flatten(arguments)
    leaves = [np.asarray(leaf) for leaf in leaves]
    arrays = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    wanted = _Signature(function, static, structure, arrays, jax.enable_x64.value, optimise), device
    program = _programs.get(wanted)
    if program is None or _forget_if_edited(program.users):
        with _locks.setdefault(wanted, threading.Lock()):  # one thread compiles, and the others wait for it
            program = _programs.get(wanted) or _obtain(wanted[0], device or _default_device())
            _programs[wanted] = program
            # Tracing itself may have changed something, such as a list in which the code logs its calls.
            _snapshots.update({code: user_code.snapshot(code) for code in program.users})
            if len(_programs) > _MOST_IN_MEMORY:
                _programs.pop(oldest := next(iter(_programs)), None)
                _locks.pop(oldest, None)
    return program.structure.unflatten([np.asarray(leaf) for leaf in program.compiled(*leaves)])


def call(function: Callable[..., Any], static: tuple[Any, ...], *arguments: Any, optimise: bool = False) -> Any:
    """A JAX function from code that serves both modes: `run` with NumPy, and part of the caller's program under JAX."""
    return run(function, static, *arguments, optimise=optimise) if uses_numpy() else function(*static, *arguments)


def _default_device() -> Any:
    chosen = jax.config.values["jax_default_device"]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def edits(code: list[Any]) -> int:
    """A count that rises when a user's code has changed, for callers that keep the results of programs."""
    _forget_if_edited([thing for thing in code if user_code.is_users(thing)])
    return len(_edited)


def _forget_if_edited(users: list[Any]) -> bool:
    """If any of this code has changed, drop the programs in memory and say so. The cache still has the sound ones."""
    edited = []
    for code in users:
        now = user_code.snapshot(code)
        if _snapshots.setdefault(code, now) != now:
            _snapshots[code] = now
            edited.append(code)
    if edited:
        _edited.extend(edited)
        _programs.clear()
        _fingerprints.clear()
        jax.clear_caches()  # JAX keeps the traces of inner functions too
    return bool(edited)


def _fingerprint(family: Any, double: bool, afresh: bool = False) -> str:
    if afresh or (family, double) not in _fingerprints:
        _fingerprints[family, double] = family._fingerprint()
    return _fingerprints[family, double]


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """Tracing makes millions of objects that stay alive, which the garbage collector would walk again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _lower(signature: _Signature, device: Any) -> tuple[jax.stages.Lowered, Any]:
    """The traced function of the leaves, and the structure of its result."""
    structures = []

    def of_leaves(*leaves: Any) -> list[Any]:
        found, structure = jax.tree.flatten(
            signature.function(*signature.static, *signature.structure.unflatten(leaves))
        )
        structures.append(structure)
        return found

    of_leaves.__name__ = signature.function.__name__
    place = jax.sharding.SingleDeviceSharding(device)
    shapes = [jax.ShapeDtypeStruct(s, jax.dtypes.canonicalize_dtype(t), sharding=place) for s, t in signature.arrays]
    # A recent GPU would otherwise multiply float32 matrices with only 10 bits of each number.
    with _tracing, _without_collections(), jax.default_matmul_precision("highest"):
        return jax.jit(of_leaves, out_shardings=place).lower(*shapes), structures[-1]


def _obtain(signature: _Signature, device: Any) -> _Program:
    """The program from the cache, or else from the compiler.

    The package's own code and a user's family are known without tracing the whole program. Any other code of a user's
    is known only by the traced program, so there the cache saves the compiler's time and not the tracer's.
    """
    description, users = identity.describe(signature)
    _forget_if_edited(users)
    with with_jax(signature.optimise), progress.doing("compiling"):

        def name(afresh: bool = False) -> str:
            assert description is not None
            prints = "".join(_fingerprint(family, signature.double, afresh) for family in users)
            return identity.key(description + prints.encode(), device)

        traced = None
        if description is not None and all(hasattr(code, "_fingerprint") for code in users):
            key = name()
        else:
            traced = _lower(signature, device)
            key = identity.key(f"{signature.optimise}{traced[0].as_text()}".encode(), device)
        if stored := _load(key, users, device):
            return stored if traced is None else stored._replace(structure=traced[1])
        lowered, structure = traced or _lower(signature, device)
        program = _Program(compile_for(lowered, device.platform, signature.optimise), structure, users)
        # An edit that no snapshot showed must not file the new code under the old code's name.
        _store(key if traced else name(afresh=True), program._replace(structure=None) if traced else program)
        return program


def _load(key: str, users: list[Any], device: Any) -> _Program | None:
    if (content := cache.read(key)) is None:
        return None
    try:
        (code, inputs, outputs), structure = identity.loads(content, users)
        compiled = serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    except Exception:  # whatever the cause, the entry is compiled again and replaced
        return None
    return _Program(compiled, structure, users)


def _store(key: str, program: _Program) -> None:
    if cache.folder() is not None:
        with contextlib.suppress(Exception):  # not every program can be written: one with a callback, for example
            executable = serialize_executable.serialize(program.compiled)
            content = identity.dumps((executable, program.structure), program.users)
            if identity.loads(content, program.users)[1] == program.structure:
                cache.write(key, content)
