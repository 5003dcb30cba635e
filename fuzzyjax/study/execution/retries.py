"""Running replications, and taking those that fail up the retry ladder as further samples."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from ...common.errors import Status
from ...fitting.attempts import Attempt, Pending, next_attempt
from ...storing.chunks import Chunk
from . import host, sweep
from .batching import lanes_for_retries
from .host import Work
from .job import Job
from .samples import Indices

Entries = Bool[np.ndarray, "replication method"]


class _Retry(NamedTuple):
    """A job for the samples that have a `wanted` entry, by the methods at these places."""

    job: Job
    places: list[int]
    wanted: Entries


def _in_logarithms(job: Job, chunk: Chunk) -> Iterator[_Retry]:
    """Yield the retry of exact samples whose lifetimes are beyond floating point, which are drawn as logarithms."""
    able = np.array([estimator.traits().takes_logs for estimator, _ in job.analysis.methods])
    wanted = (chunk.status == Status.INVALID_DATA).any(2) & able
    if wanted.any() and job.generator.has_logs():
        generator = dataclasses.replace(job.generator, in_logs=True)
        arguments = job.arguments._replace(model=generator.model_and_population[0])
        yield _Retry(
            dataclasses.replace(job, generator=generator, arguments=arguments), np.flatnonzero(able).tolist(), wanted
        )


def _up_the_ladder(job: Job, chunk: Chunk) -> Iterator[_Retry]:
    """Yield a retry for each next attempt. The methods that start from one maximum search for it together."""
    methods = [estimator for estimator, _ in job.analysis.methods]
    wanted: dict[tuple[Attempt, tuple[int, ...]], Entries] = defaultdict(lambda: np.zeros(chunk.status.shape[:2], bool))
    for m in np.flatnonzero(chunk.status.any((0, 2))).tolist():
        status = np.where(chunk.status[:, m] == sweep.WITH_WARNING, 0, chunk.status[:, m])
        first_failure = status[np.arange(len(status)), (status != 0).argmax(1)]
        for code in np.unique(first_failure).tolist():
            if attempt := next_attempt(methods[m], job.analysis.attempt, code):
                sharing = [k for k, other in enumerate(methods) if other.goal() == methods[m].goal()]
                together = sharing if code == Pending.NEEDS_SEARCH else [m]
                wanted[attempt, tuple(together)][first_failure == code, m] = True
    for (attempt, places), entries in wanted.items():
        yield _Retry(job.analysing(attempt=attempt), list(places), entries)


def _work_of(retry: _Retry, indices: Indices) -> Work:
    """Return a retry as it is run. It is compiled only if the whole study has enough such samples."""
    job, rows = retry.job, retry.wanted.any(1)
    job = job.analysing(methods=tuple(job.analysis.methods[m] for m in retry.places))
    job = dataclasses.replace(job, is_retry=True, lanes=job.lanes or lanes_for_retries(len(indices)))
    return Work(job.planned(rows.sum() * max(1, job.expected / len(indices))), indices[rows])


def attempted(works: Sequence[Work]) -> list[Chunk]:
    """Return the chunk of each work after one attempt."""
    on_the_host = iter(host.for_each_sample(sweep.analyse, [work for work in works if not work.job.is_traced]))

    def chunk_of(job: Job, indices: Indices) -> Chunk:
        if job.is_traced:
            return job.compiled(indices)
        values, status = next(on_the_host)
        return Chunk(values.astype(np.float64 if job.generator.double else np.float32), status.copy())

    return [chunk_of(*work) for work in works]


def completed(works: Sequence[Work], chunks: list[Chunk]) -> list[Chunk]:
    """Return the chunks of some attempts, after each failure in them has gone up the retry ladder."""
    retries = [
        (retry, work.indices, chunk)
        for work, chunk in zip(works, chunks, strict=True)
        if chunk.status.any()
        for retry in (*_in_logarithms(work.job, chunk), *_up_the_ladder(work.job, chunk))
    ]
    results = run([_work_of(retry, indices) for retry, indices, _ in retries]) if retries else []
    for ((_, places, wanted), _, chunk), again in zip(retries, results, strict=True):
        taken = wanted[wanted.any(1)][:, places]
        chunk.values[wanted], chunk.status[wanted] = again.values[taken], again.status[taken]
    return chunks


def run(works: Sequence[Work]) -> list[Chunk]:
    """Return the final chunk of each work."""
    return completed(works, attempted(works))
