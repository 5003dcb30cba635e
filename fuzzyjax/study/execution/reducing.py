"""A task's totals, taken on the accelerator that computed it, so that its estimates never come to the host."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...backend.arrays import Count, Vector
from ...storing.chunks import SERIES, Totals
from . import retries, sweep
from .batching import lanes_for_retries
from .host import Work
from .job import Job
from .samples import Indices
from .tasks import Finished, Task

Moments = Float[Array, "series pair"]


def of_successes(
    program: Callable[..., sweep.Outcome], static: tuple[Any, ...], truths: Vector, count: Count, *arguments: Any
) -> tuple[Moments, Moments, Bool[Array, " replication"]]:
    """Run one batch. Return the means and the sums of squares about them of the `SERIES`, and who is in them.

    Those are the replications, among the first `count`, that have no failure and no warning.
    """
    values, status = (part[0] for part in program(*static, *arguments, np.int32(1)))
    succeeded = ~status.any((1, 2)) & (jnp.arange(len(status)) < count)
    estimate, stderr, low, high = jnp.moveaxis(values, -1, 0)
    covered = jnp.where(jnp.isnan(low) | jnp.isnan(high), np.nan, (low <= truths) & (truths <= high))
    named = {"error": estimate - truths, "squared error": (estimate - truths) ** 2, "variance": stderr**2}
    named |= {"low": low, "high": high, "length": high - low, "covered": covered}
    series = jnp.stack([named[name].reshape(len(status), -1) for name in SERIES])
    means = series.sum(1, where=succeeded[:, None]) / jnp.maximum(succeeded.sum(), 1)
    return means, ((series - means[:, None]) ** 2).sum(1, where=succeeded[:, None]), succeeded


def _batch(job: Job, task: Task, indices: Indices, shape: tuple[int, int], device: Any) -> tuple[Totals, Indices]:
    """Return the totals of a batch's plain successes, and its other replications."""
    arguments = np.array(task.truths), np.int32(len(indices)), *job.inputs(indices, shape)
    means, squares, succeeded = job.on_device(device, shape[1], of_successes, job.program(), *arguments)
    counts = Totals.empty(means.shape[1]).counts
    counts[:, 0] = succeeded.sum()
    return Totals(counts, means, squares), indices[~succeeded[: len(indices)]]


def can_stay_on_device(job: Job) -> bool:
    """Return whether the job is one program on an accelerator, in the precision that long sums need."""
    return job.is_wide() and job.generator.double and len(job.by_program()) == 1


def totals(job: Job, task: Task) -> Finished:
    """Return a task's totals. The few replications that are no plain success are run again, and added on the host."""
    (first,), indices = job.by_program(), np.arange(task.start, task.stop)
    parts, others = zip(*first.in_batches(indices, functools.partial(_batch, first, task)), strict=True)
    found, rest = functools.reduce(Totals.merged, parts), np.concatenate(others)
    if not len(rest):
        return Finished(found, 0)
    narrow = dataclasses.replace(first, lanes=lanes_for_retries(len(indices)))
    kept, warned = Finished.of(task, retries.run([Work(narrow, rest)])[0])
    assert isinstance(kept, Totals)
    return Finished(found.merged(kept), warned)
