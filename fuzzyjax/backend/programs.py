"""Programs: JAX functions made ready for NumPy callers, once for each layout of their arguments, and kept on disk.

A program is a `Tape`, which costs only its tracing. XLA compiles it instead where it will run long enough to repay
that, or where a tape cannot run it.
"""

import contextlib
import enum
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from ..common import progress
from . import batches, cache, devices, identity, meshes
from .arrays import Arguments, T, fresh_views
from .batches import Batch
from .executor import Program, executor
from .loops import in_parts
from .mode import Mode, current_mode, is_outermost, uses_numpy, with_jax, with_numpy
from .options import compile_for
from .tapes import Tape, tape_of

_MOST_ENTRIES = 2**17  # in an array of a tape, for all its lanes; larger ones would not stay in the cache
_LEAST_LANES = 64  # for which a tape is run at a time
_LONGEST_TAPE = 30_000  # operations for one sample, beyond which Python's own time is worth a quick compilation
_FEW_LANES, _MANY_LANES = 8, 4096  # that machine code takes one by one, and from which it repays the optimiser
_BLOCK, _LARGE_BLOCK = 32, 256  # lanes in one call of machine code


class Form(enum.Enum):
    """What a program is made as."""

    TAPE = "a tape if possible, and else like QUICK"
    QUICK = "machine code that compiles fast"
    OPTIMISED = "machine code that runs fast"


class _Signature(NamedTuple):
    """All that a program is made for."""

    function: Callable[..., Any]
    static: tuple[Any, ...]
    structure: Any
    arrays: tuple[tuple[tuple[int, ...], np.dtype], ...]
    double: bool
    form: Form


_tracing = threading.RLock()  # two threads that trace at once take longer than in turn


def prepared(
    function: Callable[..., Any], static: tuple[Any, ...], arguments: Any, form: Form = Form.TAPE, device: Any = None
) -> tuple[Program, list[Any]]:
    """Return the program for a call of `run`, and its flat arguments."""
    leaves, structure = jax.tree.flatten(arguments)
    leaves = [leaf if type(leaf) is Batch else np.asarray(leaf).view() for leaf in leaves]  # see `fresh_views`
    arrays = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    signature = _Signature(function, static, structure, arrays, jax.enable_x64.value, form)
    device = device or devices.for_arguments(leaves)
    return executor().program((signature, device), lambda: _obtain(signature, device)), leaves


def bytes_needed(function: Callable[..., Any], static: tuple[Any, ...], *arguments: Any, device: Any) -> int:
    """Return the memory that this optimised program would take, by the compiler's figure; 0 if it has none."""
    return memory_of(prepared(function, static, arguments, Form.OPTIMISED, device)[0].code)


def memory_of(compiled: jax.stages.Compiled) -> int:
    figures: Any = compiled.memory_analysis()
    return sum(getattr(figures, f"{part}_size_in_bytes", 0) for part in ("argument", "output", "temp"))


def run(
    function: Callable[..., Any], static: tuple[Any, ...], *arguments: Any, optimise: bool = False, device: Any = None
) -> Any:
    """Return `function(*static, *arguments)` as NumPy arrays, or as batches if there is one among the arguments.

    Args:
        function: A module-level JAX function.
        static: Hashable options. Each value gets a program of its own.
        arguments: Pytrees of numbers, arrays and batches.
        optimise: Whether the program will run long enough to repay XLA and its optimiser.
        device: Where machine code runs; by default, see `devices.for_arguments`.
    """
    program, leaves = prepared(function, static, arguments, Form.OPTIMISED if optimise else Form.TAPE, device)
    lanes = batches.current_lanes() if batches.has_batch(leaves) else None
    if isinstance(program.code, Tape) and lanes is None and program.code.length > _LONGEST_TAPE:
        program = prepared(function, static, arguments, Form.QUICK, device)[0]
    if isinstance(program.code, Tape):
        found = _by_tape(program.code, leaves, lanes is not None)
    elif lanes is None:
        found = _by_machine_code(program.code, *leaves)
    elif optimise or lanes.size <= _FEW_LANES:
        found = batches.lane_by_lane(_by_machine_code, program.code, *leaves)
    else:
        found = _in_blocks((function, static, jax.tree.structure(arguments)), leaves, lanes)
    return program.structure.unflatten(found)


def _by_tape(tape: Tape, leaves: list[Any], is_batch: bool) -> list[Any]:
    if not jax.enable_x64.value:
        leaves = [leaf.astype(jax.dtypes.canonicalize_dtype(leaf.dtype)) for leaf in leaves]
    with contextlib.nullcontext() if uses_numpy() else with_numpy():
        found = (
            in_parts(lambda: tape.for_batch(*leaves), max(_LEAST_LANES, _MOST_ENTRIES // tape.width))
            if is_batch
            else tape(*leaves)
        )
    return [leaf if type(leaf) is Batch else np.array(leaf) for leaf in found]


def _by_machine_code(compiled: jax.stages.Compiled, *leaves: Any) -> list[Any]:
    with jax.transfer_guard("allow"), jax.debug_nans(False), jax.debug_infs(False):
        return [np.asarray(leaf) for leaf in compiled(*leaves)]


def for_block(function: Callable[..., Any], static: Any, structure: Any, axes: Any, *leaves: Any) -> list[Any]:
    """Return the flat result of a function for each of some lanes, which are the last axis of the leaves with one."""
    return jax.vmap(lambda *own: jax.tree.leaves(function(*static, *structure.unflatten(own))), axes, -1)(*leaves)


def _in_blocks(call: tuple[Any, ...], leaves: list[Any], lanes: batches.Lanes) -> list[Batch]:
    """Run a batch by machine code. The last block is filled up with repeats, so that one program serves them all."""
    size, form = (_LARGE_BLOCK, Form.OPTIMISED) if lanes.size >= _MANY_LANES else (_BLOCK, Form.QUICK)
    axes, blocks = tuple(-1 if type(leaf) is Batch else None for leaf in leaves), []
    for places in np.resize(np.arange(lanes.size), (-(-lanes.size // size), size)):
        own = [lanes.values_of(leaf).take(places, -1) if type(leaf) is Batch else leaf for leaf in leaves]
        program, own = prepared(for_block, (*call, axes), own, form)
        blocks.append(_by_machine_code(program.code, *own))
    return [Batch(np.concatenate(parts, -1)[..., : lanes.size], lanes) for parts in zip(*blocks, strict=True)]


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


@contextlib.contextmanager
def _while_tracing(device: Any) -> Iterator[None]:
    # A recent GPU would otherwise multiply float32 matrices with only 10 bits of each number.
    with _tracing, jax.default_matmul_precision("highest"), jax.default_device(device), meshes.without_mesh():
        yield


def _trace(signature: _Signature, device: Any, is_its_name: bool) -> tuple[jax.stages.Traced, Any]:
    """Return the traced function of the leaves, and the structure of its result.

    If its text `is_its_name` in the cache, it keeps unused arguments, or it would not show which leaves it reads.
    """
    structures = []

    def of_leaves(*leaves: Any) -> list[Any]:
        arguments = signature.structure.unflatten(leaves)
        found, structure = jax.tree.flatten(signature.function(*signature.static, *arguments))
        structures.append(structure)
        return found

    of_leaves.__name__ = signature.function.__name__
    place = jax.sharding.make_single_device_sharding(device)
    shapes = [jax.ShapeDtypeStruct(s, jax.dtypes.canonicalize_dtype(t), sharding=place) for s, t in signature.arrays]
    with _while_tracing(device):
        return jax.jit(of_leaves, out_shardings=place, keep_unused=is_its_name).trace(*shapes), structures[-1]


def _obtain(signature: _Signature, device: Any) -> Program:
    """Return the program from the cache, or else make it.

    The package's own code and a user's family are known without tracing the whole program. Any other code of a user's
    is known only by the traced program, so there the cache saves the compiler's time and not the tracer's.
    """
    description, users = identity.describe(signature)
    executor().notice_edits(users)
    by_trace = description is None or not all(hasattr(code, "_fingerprint") for code in users)
    optimise = signature.form is Form.OPTIMISED

    def name(afresh: bool = False) -> str:
        assert description is not None
        prints = "".join(
            family._fingerprint() if afresh else executor().memo((family, signature.double), family._fingerprint)
            for family in users
        )
        return identity.key(description + prints.encode(), device)

    with with_jax(optimise), progress.doing("compiling"):
        if not by_trace and (stored := _load(name(), users, device)):
            return stored
        traced, structure = _trace(signature, device, is_its_name=by_trace)
        if signature.form is Form.TAPE and (tape := tape_of(traced.jaxpr)):
            program = Program(tape, structure, users, by_trace)
            if not by_trace:
                _store(lambda: name(afresh=True), program)
            return program
        with _while_tracing(device):
            lowered = traced.lower()
        key = identity.key(f"{optimise}{lowered.as_text()}".encode(), device) if by_trace else None
        if key and (stored := _load(key, users, device)):
            return stored._replace(structure=structure, by_trace=True)
        with cache.watching_jax() as was_loaded:
            program = Program(compile_for(lowered, device.platform, optimise), structure, users, by_trace)
        if not was_loaded():
            # An edit that no snapshot showed must not file the new code under the old code's name.
            _store(lambda: key or name(afresh=True), program._replace(structure=None) if by_trace else program)
        return program


def _load(key: str, users: list[Any], device: Any) -> Program | None:
    """Return the program in the cache under `key`, or None if it has to be made."""
    if (content := cache.read(key)) is None:
        return None
    try:
        code, structure = identity.loads(content, users)
        if not isinstance(code, Tape):
            from jax.experimental.serialize_executable import deserialize_and_load

            code = deserialize_and_load(*code, backend=device.client, execution_devices=[device])
    except Exception as error:  # JAX does not promise to keep this interface
        return cache.report("load", error)
    return Program(code, structure, users)


def _store(key: Callable[[], str], program: Program) -> None:
    """Write a program to the cache, if there is one and the program can be written."""
    if cache.folder() is None:
        return
    try:
        if not isinstance(code := program.code, Tape):
            from jax.experimental.serialize_executable import serialize

            code = serialize(code)
        content = identity.dumps((code, program.structure), program.users)
        if identity.loads(identity.dumps(program.structure, program.users), program.users) == program.structure:
            cache.write(key(), content)
    except Exception as error:  # JAX may have changed, and a program with a callback cannot be written
        cache.report("store", error)
