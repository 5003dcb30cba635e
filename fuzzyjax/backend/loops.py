"""Arrays and loops that work both under JAX and with NumPy, so that each method is written once.

Under `jit` and in a study, `xp` is `jax.numpy` and the loops are those of `jax.lax`. Inside `with_numpy()`, which a
single fit uses, `xp` is NumPy and the loops are Python's, so that nothing but the family's formulas is compiled.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .meshes import varying
from .mode import uses_numpy

State = TypeVar("State")


class _Functions:
    def __getattr__(self, name: str) -> Any:
        return getattr(np if uses_numpy() else jnp, name)


if TYPE_CHECKING:
    xp = jnp
else:
    xp = _Functions()


def while_loop(unfinished: Callable[[State], Any], step: Callable[[State], State], state: State) -> State:
    """Apply `step` to the state for as long as it is `unfinished`, and return the last state."""
    if not uses_numpy():
        return lax.while_loop(unfinished, lambda state: varying(step(state)), varying(state))
    while unfinished(state):
        state = step(state)
    return state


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


def when(condition: Any, compute: Callable[[], State], otherwise: State) -> State:
    """Return `compute()` if the condition holds, and else `otherwise`, with no work."""
    if not uses_numpy():
        return lax.cond(condition, lambda: varying(compute()), lambda: varying(otherwise))
    return compute() if condition else otherwise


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
    copy = np.array(array)
    copy[index] = value
    return copy
