"""Filling an accelerator's batch with the replications of several chunks and cells that share a program."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ...backend import programs
from ...storing.chunks import Chunk
from . import sweep
from .batching import Batching, lanes_for
from .job import Job, TooWide, narrower, own_device, require_room
from .samples import Indices


class Task(NamedTuple):
    cell: int
    start: int
    stop: int


def _kind(job: Job) -> Any:
    """Return a key that is equal for cells whose programs and arguments differ only in numbers."""
    leaves, structure = jax.tree.flatten(
        (job.arguments, job.generator.source if job.template is None else job.template)
    )
    return job.program(), job.optimise, structure, tuple(map(np.shape, leaves))


def bundled(jobs: Sequence[Job], tasks: Iterable[Task], batching: Batching) -> Iterator[list[Task]]:
    """Yield the tasks in lists, each of which is one batch. On a CPU each task stays alone."""
    if batching.memory is None:
        yield from ([task] for task in tasks)
        return
    kinds, waiting = list(map(_kind, jobs)), {}
    for task in tasks:
        lanes = lanes_for(task.stop - task.start)
        bundle = waiting.setdefault(key := (kinds[task.cell], lanes), [])
        bundle.append(task)
        if (len(bundle) + 1) * lanes > batching.widest(jobs[task.cell].work(), jobs[task.cell].estimates()):
            yield waiting.pop(key)
    yield from waiting.values()


def _call(jobs: Sequence[Job], indices: Sequence[Indices], lanes: int) -> list[Chunk]:
    inputs = [job.inputs(own, (1, lanes)) for job, own in zip(jobs, indices, strict=True)]
    stacked, first = jax.tree.map(lambda *leaves: np.stack(leaves), *inputs), jobs[0]
    where = {"optimise": first.optimise, "device": own_device(first.platform)}
    batching = first.batching or Batching.of(where["device"])
    require_room(batching, len(jobs), sweep.side_by_side, first.program(), *stacked, **where)
    found = programs.run(sweep.side_by_side, first.program(), *stacked, **where)
    return [Chunk(*(part[i, 0, : len(own)].copy() for part in found)) for i, own in enumerate(indices)]


def _first_pass(jobs: Sequence[Job], indices: Sequence[Indices]) -> list[Chunk]:
    """Return the chunks of a bundle's first attempt. A bundle that does not fit in the device's memory is split."""
    if len(jobs) == 1:
        return [jobs[0].compiled(indices[0])]
    try:
        return _call(jobs, indices, lanes_for(max(map(len, indices))))
    except (TooWide, jax.errors.JaxRuntimeError) as error:
        step = narrower(len(jobs), error)
    return [
        chunk for i in range(0, len(jobs), step) for chunk in _first_pass(jobs[i : i + step], indices[i : i + step])
    ]


def run(jobs: Sequence[Job], bundle: Sequence[Task]) -> list[Chunk]:
    """Return the chunk of each task."""
    jobs, indices = [jobs[task.cell] for task in bundle], [np.arange(task.start, task.stop) for task in bundle]
    with jax.enable_x64(jobs[0].generator.double):
        by_part = [
            list(map(Job.completed, parts, indices, _first_pass(parts, indices)))
            for parts in zip(*map(Job.by_program, jobs), strict=True)
        ]
    return list(map(Job.joined, jobs, zip(*by_part, strict=True)))
