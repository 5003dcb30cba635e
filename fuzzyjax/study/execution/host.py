"""Replications in batches on the host, where nothing is compiled.

A step of Newton's method takes Python about as long for one sample as for a thousand. So the samples of all the cells
that are alike go into one batch. The few hard ones take hundreds of steps, so for them sizes within a factor of 2 count
as alike. The rows of weight 0 that this adds change no digit.
"""

import operator
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ...backend.arrays import floats
from ...backend.loops import side_by_side
from ...backend.mode import with_numpy
from ...data.observations import FuzzyData
from ...data.rows import CORE, FLAT, context
from ...objectives.likelihood.grouping import padded
from .job import Job
from .samples import Indices
from .sweep import Analysis, Arguments, Sample

_MOST_ROWS, _MOST_WORK = 2**19, 2**24  # in one batch, in narrow triangles and in Newton fits of one
_LEAST_JOINED = 32  # rows; samples with fewer distinct ones are all alike in length
_in_turn = threading.Lock()  # threads that run Python at once only hinder each other


class Work(NamedTuple):
    """Some replications of one job."""

    job: Job
    indices: Indices


class _Part(NamedTuple):
    """The samples at some places of a work."""

    job: Job
    places: Indices
    indices: Indices
    samples: Sample


def _ignores_padding(job: Job) -> bool:
    return all(method.traits().ignores_padding for method, _ in job.analysis.methods)


def _has_ties(job: Job, group: FuzzyData) -> bool:
    """Return whether rows are joined that are alike. Plain intervals often are, as they come from few inspections."""
    return group.parts <= FLAT and CORE in group.parts and not context(group) and _ignores_padding(job)


def _can_be_padded(job: Job, samples: Sample) -> bool:
    return ((job.is_retry or job.searches()) and _ignores_padding(job)) or _has_ties(job, samples[0])


def _with_ties_joined(group: FuzzyData) -> FuzzyData:
    """Return each sample's distinct rows with their total weights, followed by rows of weight 0."""
    shape = {name: column for name, column in group.columns.items() if name != "weights"}
    order = np.lexsort(list(shape.values()))
    rows = np.stack([np.take_along_axis(column, order, 1) for column in shape.values()])
    is_new = np.insert((rows[..., 1:] != rows[..., :-1]).any(0), 0, True, 1)
    places, weights = (np.arange(len(order))[:, None], is_new.cumsum(1) - 1), np.zeros(order.shape)
    np.add.at(weights, places, np.take_along_axis(np.asarray(group.weights), order, 1))
    distinct = np.repeat(rows[..., :1], rows.shape[-1], -1)
    distinct[:, *places] = rows
    return FuzzyData(dict(zip(shape, distinct, strict=True)) | {"weights": weights}, group.parts)


def _parts(work: Work) -> Iterator[_Part]:
    """Yield the samples of a work in float64. With ties joined, those of about one length make a part."""
    job, (first, *others) = work.job, jax.tree.map(floats, work.job.generator.draw(work.indices))
    if not _has_ties(job, first):
        yield _Part(job, np.arange(len(work.indices)), work.indices, (first, *others))
        return
    first = _with_ties_joined(first)
    lengths = first.shape[1] - (first.weights[:, ::-1] > 0).argmax(1)
    sizes = np.maximum(_LEAST_JOINED, 2 ** np.ceil(np.log2(lengths)).astype(int))
    for size in np.unique(sizes):
        places = np.flatnonzero(sizes == size)
        own = jax.tree.map(operator.itemgetter((places, slice(lengths[places].max()))), first)
        yield _Part(job, places, work.indices[places], (own, *jax.tree.map(operator.itemgetter(places), others)))


def _layout(part: _Part) -> Hashable:
    """Return a value that is equal for the parts that can share a batch."""
    (leaves, structure), pads = jax.tree.flatten(part.job.arguments), _can_be_padded(part.job, part.samples)
    sizes = [group.shape[1] for group in part.samples]
    sizes[0] = max(sizes[0], _LEAST_JOINED) if _has_ties(part.job, part.samples[0]) else sizes[0]
    classes = tuple((size - 1).bit_length() if pads else size for size in sizes)
    return part.job.analysis, structure, tuple(map(np.shape, leaves)), jax.tree.structure(part.samples), pads, classes


def _together(function: Callable[..., Any], parts: Sequence[_Part]) -> list[Any]:
    """Return the results of parts with one layout. A number that differs among their cells becomes a batch too."""
    job, counts, samples = parts[0].job, [len(part.indices) for part in parts], [part.samples for part in parts]
    if _can_be_padded(job, samples[0]):
        sizes = np.max([[group.shape[1] for group in own] for own in samples], 0)
        samples = [tuple(map(padded, own, sizes)) for own in samples]
    numbers, structure = jax.tree.flatten(job.arguments)
    by_number = enumerate(zip(*(jax.tree.leaves(part.job.arguments) for part in parts), strict=True))
    differing = {k: np.repeat(own, counts, 0) for k, own in by_number if any(np.any(v != own[0]) for v in own)}

    def of_sample(entry: tuple[dict[int, Any], Sample, Any]) -> Any:
        own, sample, index = entry
        arguments = structure.unflatten([own.get(k, number) for k, number in enumerate(numbers)])
        return function(job.analysis, arguments, sample, index)

    indices = np.concatenate([part.indices for part in parts]).astype(np.uint32)
    entries = differing, jax.tree.map(lambda *columns: np.concatenate(columns), *samples), indices
    found = side_by_side(of_sample, entries, _most_lanes(job))
    own = (slice(stop - count, stop) for stop, count in zip(np.cumsum(counts), counts, strict=True))
    return [jax.tree.map(operator.itemgetter(rows), found) for rows in own]


def _most_lanes(job: Job) -> int:
    return max(1, int(min(_MOST_ROWS / job.grid(), _MOST_WORK / job.work())))


def for_each_sample(function: Callable[[Analysis, Arguments, Sample, Any], Any], works: Sequence[Work]) -> list[Any]:
    """Return, for each work, `function` of each of its replications along a first axis."""
    if not works:
        return []
    alike: dict[Hashable, list[tuple[int, _Part]]] = defaultdict(list)
    found: list[list[tuple[Any, Any]]] = [[] for _ in works]
    with _in_turn, with_numpy():
        for k, work in enumerate(works):
            for part in _parts(work):
                alike[_layout(part)].append((k, part))
        for members in alike.values():
            for (k, part), result in zip(members, _together(function, [part for _, part in members]), strict=True):
                found[k].append((part.places, result))
    return list(map(_in_order, found))


def _in_order(pieces: list[tuple[Any, Any]]) -> Any:
    places, results = zip(*pieces, strict=True)
    return jax.tree.map(lambda *own: np.concatenate(own)[np.argsort(np.concatenate(places))], *results)
