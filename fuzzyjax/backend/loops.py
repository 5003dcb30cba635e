"""Arrays and loops that work both under JAX and with NumPy, so that each method is written once.

In a traced program `xp` is `jax.numpy`, and the loops are those of `jax.lax`. Inside `with_numpy()` they are NumPy's
and Python's, for one sample or for a batch of them. There a sample leaves a loop as soon as it has finished, and takes
no part in a branch that it does not need.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from . import batches
from .batches import Batch, Lanes, current_lanes
from .meshes import varying
from .mode import uses_numpy

State = TypeVar("State")


class _Functions:
    def __getattr__(self, name: str) -> Any:
        if not uses_numpy():
            return getattr(jnp, name)
        return (current_lanes() and batches.FUNCTIONS.get(name)) or getattr(np, name)


if TYPE_CHECKING:
    xp = jnp
else:
    xp = _Functions()


def _merged(lanes: Lanes, parts: list[tuple[Any, Any]]) -> Any:
    """Return one pytree of batches from parts, each with its places and its `values_of`. A later part overrides."""

    def leaf(*values: Any) -> Batch:
        shape = np.broadcast_shapes(*(np.shape(own)[:-1] for own in values))
        whole = np.empty((*shape, lanes.size), np.result_type(*values))
        for (places, _), own in zip(parts, values, strict=True):
            whole[..., places] = own
        return Batch(whole, lanes)

    return jax.tree.map(leaf, *(tree for _, tree in parts))


def _for_some(lanes: Lanes, places: Any, compute: Callable[[], Any]) -> tuple[Any, Any]:
    """Return `compute()` for some of the lanes, as a part for `_merged`."""
    with Lanes(lanes, places).entered() as some:
        return some.places, jax.tree.map(some.values_of, compute())


def while_loop(unfinished: Callable[[State], Any], step: Callable[[State], State], state: State) -> State:
    """Apply `step` to the state for as long as it is `unfinished`, and return the last state."""
    if not uses_numpy():
        return lax.while_loop(unfinished, lambda state: varying(step(state)), varying(state))

    def while_all_go_on(state: State) -> tuple[State, Any]:
        while (going := _in_each_lane(unfinished(state))).all():
            state = step(state)
        return state, going

    state, going = while_all_go_on(state)
    if (lanes := current_lanes()) is None or not going.any():
        return state
    parts: list[tuple[Any, Any]] = [(slice(None), jax.tree.map(lanes.values_of, state))]
    places, now = np.arange(lanes.size), lanes
    while going.any():
        before, now = now, Lanes(lanes, places[going])
        kept = np.resize(np.flatnonzero(going), now.size)

        def moved(leaf: Any, before: Lanes = before, now: Lanes = now, kept: Any = kept) -> Any:
            is_own = type(leaf) is Batch and leaf.lanes is before
            return Batch(leaf.values.take(kept, -1), now) if is_own else leaf

        with now.entered():
            state, going = while_all_go_on(step(jax.tree.map(moved, state)))
            parts.append((places := now.places, jax.tree.map(now.values_of, state)))
    return _merged(lanes, parts)


def _in_each_lane(condition: Any) -> Any:
    lanes = current_lanes()
    return np.asarray(condition if lanes is None else lanes.values_of(condition))


def repeat(count: int, step: Callable[[State], State], state: State) -> State:
    if not uses_numpy():
        return lax.fori_loop(0, count, lambda _, state: varying(step(state)), varying(state))
    for _ in range(count):
        state = step(state)
    return state


def scan(step: Callable[[State, Any], tuple[State, Any]], state: State, inputs: Any) -> tuple[State, Any]:
    """Return the last state, and the outputs of `step` stacked along the first axis of `inputs`."""
    if not uses_numpy():
        return lax.scan(lambda state, entry: varying(step(state, entry)), varying(state), inputs)
    outputs = []
    leaves, structure = jax.tree.flatten(inputs)
    for entries in zip(*leaves, strict=True):
        state, output = step(state, structure.unflatten(entries))
        outputs.append(output)
    return state, jax.tree.map(lambda *parts: np.stack(parts), *outputs)


def for_each(function: Callable[[Any], Any], inputs: Any) -> Any:
    """Return `function` of each entry along the first axis, in turn."""
    return scan(lambda _, entry: (None, function(entry)), None, inputs)[1]


def side_by_side(function: Callable[[Any], Any], inputs: Any, most: int) -> Any:
    """Return `for_each`. With NumPy the entries become further samples of the batch, in up to `most` lanes."""
    if not uses_numpy():
        return for_each(function, inputs)
    outer, count = current_lanes(), len(jax.tree.leaves(inputs)[0])
    samples = 1 if outer is None else outer.size
    turns = -(-count // max(1, most // samples))

    def of_entries(entries: Any) -> Any:
        lanes, size = Lanes(outer, np.tile(np.arange(samples), len(entries))), len(entries) * samples

        def spread(leaf: Any) -> Batch:
            values = np.asarray(leaf)[..., None] if outer is None else outer.in_full(leaf)
            values = np.moveaxis(values[entries], 0, -2).reshape(*leaf.shape[1:], size)
            return Batch(np.repeat(values, 2, -1) if size < lanes.size else values, lanes)

        def gathered(leaf: Any) -> Any:
            return np.moveaxis(lanes.in_full(leaf)[..., :size].reshape(*np.shape(leaf), len(entries), samples), -2, 0)

        own = jax.tree.map(spread, inputs)
        with lanes.entered():
            return jax.tree.map(gathered, function(own))

    def joined(*parts: Any) -> Any:
        return np.concatenate(parts)[..., 0] if outer is None else Batch(np.concatenate(parts), outer)

    return jax.tree.map(joined, *map(of_entries, np.array_split(np.arange(count), turns)))


def in_batches(function: Callable[[Any], Any], inputs: Any, size: int) -> Any:
    """Return `for_each`, with this many entries side by side under JAX too. A branch is then taken for all of them."""
    return side_by_side(function, inputs, size) if uses_numpy() else lax.map(function, inputs, batch_size=size)


def in_parts(compute: Callable[[], State], most: int) -> State:
    """Return `compute()`, for at most so many samples of a batch at a time, so that their arrays stay in the cache."""
    lanes = current_lanes()
    if not uses_numpy() or lanes is None or lanes.size <= most:
        return compute()
    parts = np.array_split(np.arange(lanes.size), -(-lanes.size // max(most, 2)))
    return _merged(lanes, [_for_some(lanes, places, compute) for places in parts])


def when(condition: Any, compute: Callable[[], State], otherwise: State) -> State:
    """Return `compute()` if the condition holds, and else `otherwise`, with no work."""
    if not uses_numpy():
        return lax.cond(condition, lambda: varying(compute()), lambda: varying(otherwise))
    if (holds := _in_each_lane(condition)).all():
        return compute()
    if (lanes := current_lanes()) is None or not holds.any():
        return otherwise
    everywhere = slice(None), jax.tree.map(lanes.values_of, otherwise)
    return _merged(lanes, [everywhere, _for_some(lanes, np.flatnonzero(holds), compute)])


def only_if(condition: Any, compute: Callable[[], State]) -> State | None:
    """Return `compute()`, which is of use only where the condition holds. This saves time, and decides nothing.

    With NumPy the other samples get the result of one that is computed, or None if there is none.
    """
    if not uses_numpy() or (holds := _in_each_lane(condition)).all():
        return compute()
    if (lanes := current_lanes()) is None or not holds.any():
        return None
    nearest = np.maximum(np.cumsum(holds) - 1, 0)
    with Lanes(lanes, np.flatnonzero(holds)).entered() as some:
        return jax.tree.map(
            lambda leaf: Batch(some.values_of(leaf).take(nearest, -1), lanes) if type(leaf) is Batch else leaf,
            compute(),
        )


def by_platform(*arguments: Any, on_a_cpu: Callable[..., State], elsewhere: Callable[..., State]) -> State:
    """Return one of two equal functions of the arguments, chosen by the device that the program is compiled for."""
    if uses_numpy():
        return on_a_cpu(*arguments)
    return lax.platform_dependent(*arguments, cpu=on_a_cpu, default=elsewhere)


def stop_gradient(tree: State) -> State:
    return tree if uses_numpy() else lax.stop_gradient(tree)


def choose(condition: Any, yes: State, no: State) -> State:
    """Return `yes` where the condition holds and `no` elsewhere, for two pytrees of the same structure."""
    return jax.tree.map(lambda a, b: xp.where(condition, a, b), yes, no)


def with_entry(array: Any, index: Any, value: Any) -> Any:
    """Return a copy of `array` with `value` at `index`."""
    if not uses_numpy():
        return jnp.asarray(array).at[index].set(value)
    return batches.with_entries(array, index, value)
