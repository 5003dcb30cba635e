"""Loops of thousands of likelihoods, as in sampling and quadrature, whose steps are always compiled.

Under JAX such a loop is one `lax.scan`. A single fit runs the same step a segment at a time, so that it can show its
progress and be interrupted.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax

from ..backend import programs
from ..backend.mode import uses_numpy
from ..common import progress
from .problem import Problem

_SEGMENT_NODES = 2**23  # evaluations of the density in one segment: some tenths of a second

Step = Callable[[Any, Any], tuple[Any, Any]]


def segment(
    make_step: Callable[..., Step], static: tuple[Any, ...], problem: Problem, shared: Any, *scanned: Any
) -> Any:
    return lax.scan(make_step(*static, problem, shared), *scanned)


def run(
    make_step: Callable[..., Step],
    static: tuple[Any, ...],
    problem: Problem,
    shared: Any,
    state: Any,
    inputs: Any,
    *,
    label: str,
    likelihoods: float,
) -> Any:
    """Return the stacked outputs of the step `make_step(*static, problem, shared)`, which maps a state and an input to
    both.

    Args:
        label: What to tell a waiting user.
        likelihoods: About how many times one step evaluates the likelihood.
    """
    if not uses_numpy():
        return segment(make_step, static, problem, shared, state, inputs)[1]
    problem, length = problem.for_programs(), len(jax.tree.leaves(inputs)[0])
    segments = min(length, int(np.ceil(length * likelihoods * problem.nodes() / _SEGMENT_NODES)))
    size, outputs = -(-length // segments), []
    with progress.doing(label, length, "steps") as activity:
        for start in range(0, length, size):
            # The last segment is filled up with its last input, so that one program serves them all.
            places = np.minimum(np.arange(start, start + size), length - 1)
            part = jax.tree.map(lambda column, places=places: column[places], inputs)
            state, output = programs.run(segment, (make_step, static), problem, shared, state, part, optimise=True)
            outputs.append(output)
            activity.done = min(start + size, length)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:length], *outputs)
