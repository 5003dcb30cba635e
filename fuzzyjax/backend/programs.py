"""Programs: JAX functions compiled for NumPy callers, once for each layout of their arguments, and kept on disk."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from ..common import progress
from . import cache, devices, identity, meshes
from .arrays import Arguments, T, fresh_views
from .executor import Program, executor
from .mode import Mode, current_mode, is_outermost, uses_numpy, with_jax
from .options import compile_for


class _Signature(NamedTuple):
    """All that a program is compiled for."""

    function: Callable[..., Any]
    static: tuple[Any, ...]
    structure: Any
    arrays: tuple[tuple[tuple[int, ...], np.dtype], ...]
    double: bool
    optimise: bool


_tracing = threading.RLock()  # two threads that trace at once take longer than in turn


def _program(
    function: Callable[..., Any], static: tuple[Any, ...], arguments: Any, optimise: bool, device: Any
) -> tuple[Program, list[Any]]:
    """Return the program for a call of `run`, and its flat arguments."""
    leaves, structure = jax.tree.flatten(arguments)
    leaves = [np.asarray(leaf).view() for leaf in leaves]  # see `fresh_views`
    arrays = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    signature = _Signature(function, static, structure, arrays, jax.enable_x64.value, optimise)
    device = device or devices.for_arguments(leaves)
    return executor().program((signature, device), lambda: _obtain(signature, device)), leaves


def bytes_needed(
    function: Callable[..., Any], static: tuple[Any, ...], *arguments: Any, optimise: bool = False, device: Any = None
) -> int:
    """Return the memory that this call of `run` would take, by the compiler's figure; 0 if it has none."""
    return memory_of(_program(function, static, arguments, optimise, device)[0].compiled)


def memory_of(compiled: jax.stages.Compiled) -> int:
    figures: Any = compiled.memory_analysis()
    return sum(getattr(figures, f"{part}_size_in_bytes", 0) for part in ("argument", "output", "temp"))


def run(
    function: Callable[..., Any], static: tuple[Any, ...], *arguments: Any, optimise: bool = False, device: Any = None
) -> Any:
    """Return `function(*static, *arguments)` as NumPy arrays.

    Args:
        function: A module-level JAX function.
        static: Hashable options. Each value gets a program of its own.
        arguments: Pytrees of numbers and arrays.
        optimise: Whether the program will run long enough to repay the compiler's optimiser.
        device: Where to run; by default, see `devices.for_arguments`.
    """
    program, leaves = _program(function, static, arguments, optimise, device)
    with jax.transfer_guard("allow"), jax.debug_nans(False), jax.debug_infs(False):
        return program.structure.unflatten([np.asarray(leaf) for leaf in program.compiled(*leaves)])


def call(function: Callable[..., Any], static: tuple[Any, ...], *arguments: Any, optimise: bool = False) -> Any:
    """Call a JAX function from code that serves both modes: by `run` with NumPy, and within the caller's program under
    JAX.
    """
    return run(function, static, *arguments, optimise=optimise) if uses_numpy() else function(*static, *arguments)


@functools.lru_cache(maxsize=1024)
def _users_in(layout: Any) -> tuple[list[Any], bool]:
    """Return the user's code in some arguments, and whether all of it is families, which fingerprints cover."""
    users = identity.describe(layout)[1]
    return users, all(hasattr(code, "_fingerprint") for code in users)


def jit(function: Callable[Arguments, T], static: tuple[int, ...] = ()) -> Callable[Arguments, T]:
    """Return `function` under `jax.jit`, with the arguments at the places `static` as part of its program.

    JAX's own key for a trace does not show the mode, nor an edit to a user's code, so both are added to it.
    """

    def layout(arguments: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(value if place in static else jax.tree.structure(value) for place, value in enumerate(arguments))

    def traced(context: tuple[Mode, int, int, bool], *arguments: Any) -> Any:
        def of_arrays(*arrays: Any) -> Any:
            return cast(Any, function)(*(arguments[i] if i in static else value for i, value in enumerate(arrays)))

        arrays = [None if place in static else value for place, value in enumerate(arguments)]
        with with_jax(context[0] is Mode.LONG):
            found = meshes.on_any_mesh(of_arrays, *arrays) if context[-1] else of_arrays(*arrays)
        executor().accept(_users_in(layout(arguments))[0])
        return found

    traced.__name__ = function.__name__
    jitted = jax.jit(traced, static_argnums=(0, *(place + 1 for place in static)))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        (users, are_families), kept, outermost = _users_in(layout(arguments)), executor(), is_outermost()
        if users:
            kept.new_call(users)
        context = current_mode(), kept.edits, 0 if are_families or kept.is_plain(users) else kept.calls, outermost
        viewed = (value if place in static else fresh_views(value) for place, value in enumerate(arguments))
        with jax.transfer_guard("allow"):
            return jitted(context, *viewed)

    return cast(Any, call)


def _lower(signature: _Signature, device: Any, is_its_name: bool = False) -> tuple[jax.stages.Lowered, Any]:
    """Return the traced function of the leaves, and the structure of its result.

    If its text `is_its_name` in the cache, it keeps unused arguments, or it would not show which leaves it reads.
    """
    structures = []

    def of_leaves(*leaves: Any) -> list[Any]:
        found, structure = jax.tree.flatten(
            signature.function(*signature.static, *signature.structure.unflatten(leaves))
        )
        structures.append(structure)
        return found

    of_leaves.__name__ = signature.function.__name__
    place = jax.sharding.make_single_device_sharding(device)
    shapes = [jax.ShapeDtypeStruct(s, jax.dtypes.canonicalize_dtype(t), sharding=place) for s, t in signature.arrays]
    # A recent GPU would otherwise multiply float32 matrices with only 10 bits of each number.
    with _tracing, jax.default_matmul_precision("highest"), jax.default_device(device), meshes.without_mesh():
        return jax.jit(of_leaves, out_shardings=place, keep_unused=is_its_name).lower(*shapes), structures[-1]


def _obtain(signature: _Signature, device: Any) -> Program:
    """Return the program from the cache, or else from the compiler.

    The package's own code and a user's family are known without tracing the whole program. Any other code of a user's
    is known only by the traced program, so there the cache saves the compiler's time and not the tracer's.
    """
    description, users = identity.describe(signature)
    executor().notice_edits(users)
    with with_jax(signature.optimise), progress.doing("compiling"):

        def name(afresh: bool = False) -> str:
            assert description is not None
            prints = "".join(
                family._fingerprint() if afresh else executor().memo((family, signature.double), family._fingerprint)
                for family in users
            )
            return identity.key(description + prints.encode(), device)

        traced = None
        if description is not None and all(hasattr(code, "_fingerprint") for code in users):
            key = name()
        else:
            traced = _lower(signature, device, is_its_name=True)
            key = identity.key(f"{signature.optimise}{traced[0].as_text()}".encode(), device)
        if stored := _load(key, users, device):
            return stored if traced is None else stored._replace(structure=traced[1], by_trace=True)
        lowered, structure = traced or _lower(signature, device)
        with cache.watching_jax() as was_loaded:
            compiled = compile_for(lowered, device.platform, signature.optimise)
        program = Program(compiled, structure, users, by_trace=traced is not None)
        if was_loaded():
            return program
        # An edit that no snapshot showed must not file the new code under the old code's name.
        _store(key if traced else name(afresh=True), program._replace(structure=None) if traced else program)
        return program


def _load(key: str, users: list[Any], device: Any) -> Program | None:
    """Return the program in the cache under `key`, or None if it has to be compiled."""
    if (content := cache.read(key)) is None:
        return None
    try:
        from jax.experimental.serialize_executable import deserialize_and_load

        (code, inputs, outputs), structure = identity.loads(content, users)
        compiled = deserialize_and_load(code, inputs, outputs, backend=device.client, execution_devices=[device])
    except Exception as error:  # JAX does not promise to keep this interface
        return cache.report("load", error)
    return Program(compiled, structure, users)


def _store(key: str, program: Program) -> None:
    """Write a program to the cache, if there is one and the program can be written."""
    if cache.folder() is None:
        return
    try:
        from jax.experimental.serialize_executable import serialize

        content = identity.dumps((serialize(program.compiled), program.structure), program.users)
        if identity.loads(content, program.users)[1] == program.structure:
            cache.write(key, content)
    except Exception as error:  # JAX may have changed, and a program with a callback cannot be written
        cache.report("store", error)
