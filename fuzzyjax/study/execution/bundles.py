"""Filling a batch with the replications of several chunks and cells."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ...storing.chunks import Chunk
from . import reducing, retries, sweep
from .batching import HOST_BUNDLE, Batching, lanes_for
from .host import Work
from .job import Job, TooWide, narrower, own_device, turn
from .samples import Indices
from .tasks import Finished, Task


class Bundle(NamedTuple):
    """The tasks of one batch."""

    tasks: list[Task]
    places: int = 1  # for tasks in its program, some of which may stay empty


def _kind(job: Job) -> Any:
    """Return a key that is equal for cells whose programs and arguments differ only in numbers."""
    leaves, structure = jax.tree.flatten((job.arguments, job.generator.source))
    return job.program(), structure, tuple(map(np.shape, leaves))


def bundled(jobs: Sequence[Job], tasks: Iterable[Task], batching: Batching) -> Iterator[Bundle]:
    """Yield the tasks in bundles: those of the host together, and on an accelerator those that share a program.

    What is left over there takes a full bundle's program. On a CPU each compiled task stays alone.
    """
    kinds, waiting, places = functools.cache(lambda cell: _kind(jobs[cell])), {}, {}
    on_the_host, work = [], 0.0
    for task in tasks:
        job, count = jobs[task.cell], task.stop - task.start
        if not job.is_traced:
            if on_the_host and (work := work + count * job.work()) > HOST_BUNDLE:
                yield Bundle(on_the_host)
                on_the_host = []
            work = work if on_the_host else count * job.work()
            on_the_host.append(task)
        elif batching.memory is None:
            yield Bundle([task])
        else:
            together = waiting.setdefault(key := (kinds(task.cell), lanes := lanes_for(count)), [])
            together.append(task)
            if (len(together) + 1) * lanes > batching.widest(job.work(), job.estimates()):
                places[key] = len(together)
                yield Bundle(waiting.pop(key), places[key])
    yield from [Bundle(on_the_host)] * bool(on_the_host)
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
    indices = [np.arange(task.start, task.stop) for task in bundle.tasks]
    with jax.enable_x64(jobs[0].generator.double):
        if bundle.places == 1 and bundle.tasks[0].truths is not None and reducing.can_stay_on_device(jobs[0]):
            return [reducing.totals(jobs[0], bundle.tasks[0])]
        parts, found = list(zip(*map(Job.by_program, jobs), strict=True)), {}
        for k in np.roll(range(len(parts)), -turn()):  # so that threads compile different parts side by side
            works = list(map(Work, parts[k], indices))
            first = _first_pass(parts[k], indices, bundle.places) if jobs[0].is_traced else retries.attempted(works)
            found[k] = retries.completed(works, first)
    by_task = zip(*(found[k] for k in sorted(found)), strict=True)
    return list(map(Finished.of, bundle.tasks, map(Job.joined, jobs, by_task)))
