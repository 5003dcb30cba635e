"""Many maximisations in a few lanes, none of which waits for another.

Side by side under `vmap`, each takes as many steps as the slowest. Here a lane whose maximisation has ended takes the
next one from the queue, so the work is about the sum of the steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..backend.arrays import Count, Flag, Mask, Values, Vector
from ..backend.loops import choose, side_by_side, xp
from ..backend.mode import uses_numpy
from ..common.errors import Status
from .newton import RUNNING, NewtonSolver, State

Starts = Float[Array, "start p"]


class _Queue(NamedTuple):
    lanes: State
    inputs: Values  # of each lane, copied out a turn early, since a kernel that gathers its input does not vectorise
    places: Int[Array, " lane"]  # of the start in each lane; past the last one if the lane is idle
    waiting: Count  # the place of the first start that has not been taken
    turns: Count
    ends: Float[Array, "start p+1"]  # the maximiser, and 1 if it converged


def maximize_many(
    solver_of: Callable[[Values], NewtonSolver],
    start_of: Callable[[Values], Values],
    inputs: Values,
    lanes: int,
    mean_steps: int,
) -> tuple[Starts, Mask, Flag]:
    """Return, for each row of `inputs`, where Newton's method ends from its start, and whether that is a maximum.

    The third result says whether the queue was given up, for taking more than `mean_steps` for each start.
    """
    if uses_numpy():  # where a maximisation that has ended leaves the batch

        def end_of(own: Values) -> tuple[Vector, Flag]:
            result = solver_of(own).run(start_of(own))
            return result.best, result.status == Status.CONVERGED

        return *side_by_side(end_of, inputs, lanes), xp.asarray(False)
    starts, count = jax.vmap(start_of)(inputs), len(inputs)

    def advance(state: State, own: Values) -> tuple[State, Vector]:
        state = solver_of(own).step(state)
        return state, jnp.append(state.result.best, state.result.status == Status.CONVERGED)

    def begin(place: Count) -> tuple[State, Values]:
        place = jnp.minimum(place, count - 1)
        return solver_of(inputs[place]).init(starts[place]), inputs[place]

    def step(queue: _Queue) -> _Queue:
        states, ends = jax.vmap(advance)(queue.lanes, queue.inputs)
        ended = states.result.status != RUNNING
        places = jnp.where(ended, queue.waiting + jnp.cumsum(ended) - 1, queue.places)
        fresh, own = jax.vmap(begin)(places)
        ends = queue.ends.at[queue.places].set(ends, mode="drop")
        states = jax.vmap(choose)(ended, fresh, states)
        return _Queue(states, own, places, queue.waiting + ended.sum(), queue.turns + 1, ends)

    def is_busy(queue: _Queue) -> Flag:
        return (queue.places < count).any()

    places = jnp.arange(min(lanes, count))
    nothing = jnp.zeros((count, starts.shape[1] + 1), starts.dtype)
    first = _Queue(*jax.vmap(begin)(places), places, jnp.asarray(len(places), places.dtype), jnp.int32(0), nothing)
    most_turns = mean_steps * (-(-count // len(places)) + 1)
    last = lax.while_loop(lambda queue: is_busy(queue) & (queue.turns < most_turns), step, first)
    return last.ends[:, :-1], last.ends[:, -1] > 0, is_busy(last)
