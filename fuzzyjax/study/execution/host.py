"""Replications in batches on the host, where nothing is compiled.

A step of Newton's method takes Python about as long for one sample as for a thousand. So the samples of all the cells
that are alike go into one batch. The few hard ones take hundreds of steps, so for them sizes within a factor of 2 count
as alike. The rows of weight 0 that this adds change no digit.
"""

import operator
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ...backend.arrays import floats
from ...backend.loops import side_by_side
from ...backend.mode import with_numpy
from ...objectives.likelihood.grouping import padded
from .job import Job
from .samples import Indices
from .sweep import Analysis, Arguments, Sample

_MOST_ROWS, _MOST_WORK = 2**19, 2**24  # in one batch, in narrow triangles and in Newton fits of one
_in_turn = threading.Lock()  # threads that run Python at once only hinder each other


class Work(NamedTuple):
    """Some replications of one job."""

    job: Job
    indices: Indices


def _can_be_padded(job: Job) -> bool:
    return (job.is_retry or job.searches()) and all(own.traits().ignores_padding for own, _ in job.analysis.methods)


def _layout(job: Job, samples: Sample) -> Hashable:
    """Return a value that is equal for the works that can share a batch."""
    leaves, structure = jax.tree.flatten(job.arguments)
    sizes = tuple((group.shape[1] - 1).bit_length() if _can_be_padded(job) else group.shape[1] for group in samples)
    return (
        job.analysis,
        structure,
        tuple(map(np.shape, leaves)),
        jax.tree.structure(samples),
        _can_be_padded(job),
        sizes,
    )


def _together(function: Callable[..., Any], works: Sequence[Work], samples: Sequence[Sample]) -> list[Any]:
    """Return the results of works with one layout. A number that differs among their cells becomes a batch too."""
    job, counts = works[0].job, [len(work.indices) for work in works]
    if _can_be_padded(job):
        sizes = np.max([[group.shape[1] for group in own] for own in samples], 0)
        samples = [tuple(map(padded, own, sizes)) for own in samples]
    numbers, structure = jax.tree.flatten(job.arguments)
    by_number = enumerate(zip(*(jax.tree.leaves(work.job.arguments) for work in works), strict=True))
    differing = {k: np.repeat(own, counts, 0) for k, own in by_number if any(np.any(v != own[0]) for v in own)}

    def of_sample(entry: tuple[dict[int, Any], Sample, Any]) -> Any:
        own, sample, index = entry
        arguments = structure.unflatten([own.get(k, number) for k, number in enumerate(numbers)])
        return function(job.analysis, arguments, sample, index)

    indices = np.concatenate([work.indices for work in works]).astype(np.uint32)
    entries = differing, jax.tree.map(lambda *columns: np.concatenate(columns), *samples), indices
    found = side_by_side(of_sample, entries, most_lanes(job))
    parts = (slice(stop - count, stop) for stop, count in zip(np.cumsum(counts), counts, strict=True))
    return [jax.tree.map(operator.itemgetter(part), found) for part in parts]


def most_lanes(job: Job) -> int:
    return max(1, int(min(_MOST_ROWS / job.grid(), _MOST_WORK / job.work())))


def for_each_sample(function: Callable[[Analysis, Arguments, Sample, Any], Any], works: Sequence[Work]) -> list[Any]:
    """Return, for each work, `function` of each of its replications along a first axis."""
    if not works:
        return []
    found: dict[int, Any] = {}
    with _in_turn, with_numpy():
        samples, alike = (
            [jax.tree.map(floats, job.generator.draw(indices)) for job, indices in works],
            defaultdict(list),
        )
        for k, work in enumerate(works):
            alike[_layout(work.job, samples[k])].append(k)
        for places in alike.values():
            results = _together(function, [works[k] for k in places], [samples[k] for k in places])
            found.update(zip(places, results, strict=True))
    return [found[k] for k in range(len(works))]
