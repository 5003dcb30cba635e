"""Filling an accelerator's batch with the replications of several chunks and cells that share a program."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ...storing.chunks import Chunk
from . import reducing, sweep
from .batching import Batching, lanes_for
from .job import Job, TooWide, narrower, own_device
from .samples import Indices
from .tasks import Finished, Task


class Bundle(NamedTuple):
    """The tasks of one batch."""

    tasks: list[Task]
    places: int = 1  # for tasks in its program, some of which may stay empty


def _kind(job: Job) -> Any:
    """Return a key that is equal for cells whose programs and arguments differ only in numbers."""
    leaves, structure = jax.tree.flatten(
        (job.arguments, job.generator.source if job.template is None else job.template)
    )
    return job.program(), job.optimise, structure, tuple(map(np.shape, leaves))


def bundled(jobs: Sequence[Job], tasks: Iterable[Task], batching: Batching) -> Iterator[Bundle]:
    """Yield the tasks in bundles. On a CPU each task stays alone. What is left over takes a full bundle's program."""
    if batching.memory is None:
        yield from (Bundle([task]) for task in tasks)
        return
    kinds, waiting, places = list(map(_kind, jobs)), {}, {}
    for task in tasks:
        lanes = lanes_for(task.stop - task.start)
        together = waiting.setdefault(key := (kinds[task.cell], lanes), [])
        together.append(task)
        if (len(together) + 1) * lanes > batching.widest(jobs[task.cell].work(), jobs[task.cell].estimates()):
            places[key] = len(together)
            yield Bundle(waiting.pop(key), places[key])
    yield from (Bundle(rest, places.get(key, len(rest))) for key, rest in waiting.items())


def _call(jobs: Sequence[Job], indices: Sequence[Indices], shape: tuple[int, int]) -> list[Chunk]:
    inputs = [job.inputs(own, (1, shape[1])) for job, own in zip(jobs, indices, strict=True)]
    stacked, first = jax.tree.map(lambda *leaves: np.stack(leaves), *(inputs * shape[0])[: shape[0]]), jobs[0]
    found = first.on_device(own_device(), shape[0], sweep.side_by_side, first.program(), *stacked)
    return [Chunk(*(part[i, 0, : len(own)].copy() for part in found)) for i, own in enumerate(indices)]


def _first_pass(jobs: Sequence[Job], indices: Sequence[Indices], places: int) -> list[Chunk]:
    """Return the chunks of a bundle's first attempt. A bundle that does not fit in the device's memory is split."""
    if places == 1:
        return [jobs[0].compiled(indices[0])]
    try:
        return _call(jobs, indices, (places, lanes_for(max(map(len, indices)))))
    except (TooWide, jax.errors.JaxRuntimeError) as error:
        step = narrower(places, error)
    parts = (slice(i, i + step) for i in range(0, len(jobs), step))
    return [chunk for part in parts for chunk in _first_pass(jobs[part], indices[part], step)]


def run(jobs: Sequence[Job], bundle: Bundle) -> list[Finished]:
    """Return the result of each task in a bundle, given each one's job."""
    first = bundle.tasks[0]
    with jax.enable_x64(jobs[0].generator.double):
        if bundle.places == 1:
            if first.truths is not None and reducing.can_stay_on_device(jobs[0]):
                return [reducing.totals(jobs[0], first)]
            return [Finished.of(first, jobs[0].run(first.start, first.stop))]
        indices = [np.arange(task.start, task.stop) for task in bundle.tasks]
        by_part = [
            list(map(Job.completed, parts, indices, _first_pass(parts, indices, bundle.places)))
            for parts in zip(*map(Job.by_program, jobs), strict=True)
        ]
    return list(map(Finished.of, bundle.tasks, map(Job.joined, jobs, zip(*by_part, strict=True))))
