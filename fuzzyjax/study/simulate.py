"""The eager entry points for studies."""

import contextlib
import functools
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ..backend.executor import executor
from ..common import threads
from ..common.errors import DataError, FitWarning, lookup, require_count
from ..common.progress import doing
from ..families import Family
from ..models.regression import Regression
from ..storing import study_folder
from .checks import warn_of_missing_means
from .design.arguments import MAX_REPLICATIONS, design
from .execution import cluster, workers
from .execution.batching import Batching, host_chunk
from .execution.job import Job
from .execution.planning import plan
from .execution.resuming import require_same_results
from .execution.tasks import Backlog, Task
from .execution.workers import Workers
from .result import StudyResult

MAX_ROWS_IN_MEMORY = 50_000_000
ALWAYS_KEPT = 10_000  # replications of a cell, for its medians and for the check of a user's code on resuming


def _backlog(
    kept: study_folder.Store, jobs: Sequence[Job], limit: int, in_full: int, chunk: int | None, pool: Workers
) -> Backlog:
    """Return what is still to do. Past the first `in_full` replications of a cell, only totals are wanted."""
    total = limit * sum(job.work() for job in jobs)

    def size(cell: int, batching: Batching) -> int:
        job, share = jobs[cell], -(-limit * len(jobs) // pool.threads())
        if not job.is_traced:
            return chunk or host_chunk(job.work(), limit)
        return chunk or batching.chunk(job.work(), job.estimates(), limit, share, total)

    runs = []
    for cell in range(len(jobs)):
        for start, stop in kept.missing(cell, limit):
            runs += [Task(cell, start, min(stop, in_full))]
            runs += [Task(cell, max(start, in_full), stop, tuple(kept.truths(cell)))]
    return Backlog((run for run in runs if run.start < run.stop), size)


def simulate(
    truth: Family | Regression | Sequence[Family | Regression],
    n: Any = None,
    observe: Any = "exact",
    methods: Any = "newton",
    replications: int = 1000,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    *,
    prior: Any = None,
    targets: Any = None,
    fixed: Sequence[str] = (),
    level: float = 0.95,
    interval: str | Mapping[str, str] | None = None,
    dtype: str = "float64",
    chunk: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    covariates: Any = None,
    at: Any = None,
    entry: float | Sequence[float] | None = None,
    cutoff: float | Sequence[float] | None = None,
    masked: float = 0.0,
    cells: Sequence[Mapping[str, Any]] | None = None,
    search: str = "auto",
    family: Any = None,
    keep: str = "estimates",
) -> StudyResult:
    """Run every method on the same samples, in each cell of the grid truth × n × observe × prior.

    Args:
        truth: The true distributions, or regressions from `fj.regression`.
        n: The sample sizes. Under `fj.samples` each may be a dict by sample.
        observe: Schemes from `fj.observe`, or functions `(key, x) -> FuzzyData`. Under `fj.samples` a dict gives
            each sample its own, and the plan of a single scheme censors the pooled units.
        methods: Names, objects from `fj.estimators` or functions `(family, data, key) -> dist`; a dict labels them.
        replications: The samples in each cell.
        seed: With the cell and a replication's index, it fixes that replication's random numbers.
        out: A folder that keeps the estimates. The same call resumes it, and more replications extend it.
        prior: One prior as in `fit`, or a list of them.
        targets: Parameter names, "R(t)", "h(t)", "q(p)", "mean", "median", "cv", "entropy", "mrl(t)", "rmst(t)",
            "CL(L)", "P(x>y)" or functions of the distribution; a dict names them. The default is the free parameters.
        fixed: The names of parameters that are known to have their true values.
        level: The level of the intervals.
        interval: A kind of interval for every method that offers it, or kinds by method label.
        dtype: "float64", or "float32" for a GPU with slow double precision.
        chunk: The replications in one unit of work and one file.
        scheduler: A Dask client, or a scheduler's address, to run on a cluster.
        progress: Whether to show a progress bar. By default a long wait shows one, on a terminal or in a notebook.
        covariates: Those of a regression's units, as a table or a dict, whose rows are repeated in turn up to n.
        at: The covariates at which a regression's targets, other than parameters, are taken.
        entry: A time, or times that are repeated in turn. A unit is drawn given that it outlives its own.
        cutoff: Likewise, given that it fails by then.
        masked: Under competing risks, the share of failures whose cause is not found.
        cells: In place of `n`, cells listed one by one, such as {"n": 30, "observe": ...}. A cell may also have its
            own "truth", "prior" or "covariates", and otherwise is crossed with those arguments.
        search: Whether to look for a higher maximum than the first. Under "always" and "never" each estimate is that
            of `fit`. By default only the samples that a cheap screen flags are searched.
        family: The family to fit in place of the truth's, or a list of them, which all get the same samples. The
            default targets are then the mean and the median, and `choices` tells how often a criterion picks each.
        keep: "estimates", or "summaries" for a very long study. That keeps the estimates of each cell's first 10,000
            replications, which give its medians and `choices`, and of the rest only what the other measures need.
    """
    executor().new_call()
    limit = require_count("replications", replications, most=MAX_REPLICATIONS)
    in_full = min(limit, lookup("keep", keep, {"estimates": limit, "summaries": ALWAYS_KEPT}))
    if chunk is not None:
        chunk = require_count("chunk", chunk, most=2**20)
    options = {
        "prior": prior,
        "targets": targets,
        "fixed": fixed,
        "level": level,
        "interval": interval,
        "family": family,
    }
    options |= {"covariates": covariates, "at": at, "entry": entry, "cutoff": cutoff, "masked": masked, "cells": cells}
    study = design(truth=truth, n=n, observe=observe, methods=methods, seed=seed, dtype=dtype, search=search, **options)
    rows = in_full * len(study.methods) * sum(len(cell.targets) for cell in study.cells)
    if out is None and rows > MAX_ROWS_IN_MEMORY:
        raise DataError(
            f"{rows:,} estimates are past the limit of {MAX_ROWS_IN_MEMORY:,} in memory; give an output folder, or "
            'keep="summaries"'
        )
    with contextlib.ExitStack() as stack:
        activity = stack.enter_context(doing("simulating", limit * len(study.cells), "samples", show=progress))
        jobs, manifest = plan(study, limit), study_folder.manifest(study.record, study.labels(), limit, in_full < limit)
        pool = stack.enter_context(workers.local() if scheduler is None else cluster.workers_of(scheduler))
        warn_of_missing_means(study, jobs)
        if out is None:
            kept = study_folder.Store(manifest)
        else:
            verify = functools.partial(require_same_results, jobs, pool)
            kept = stack.enter_context(study_folder.Folder.claim(out, manifest, verify))
        activity.total = sum(stop - start for cell in range(len(jobs)) for start, stop in kept.missing(cell, limit))
        finished = pool.run(jobs, _backlog(kept, jobs, limit, in_full, chunk, pool))
        write = stack.enter_context(threads.in_background(kept.write))
        warned = 0
        for task, found in stack.enter_context(contextlib.closing(finished)):
            warned += found.warned
            write(task.cell, (task.start, task.stop), found.kept)
            activity.done += task.stop - task.start
    if warned:
        message = (
            f"in {warned:,} samples the search found a higher value toward a boundary, or a second posterior mode. "
            'Their estimates are kept, as `fit` keeps them with a warning; search="auto" counts them as failures'
        )
        warnings.warn(message, FitWarning, stacklevel=2)
    return StudyResult(kept, limit, study)


def load_study(path: str | os.PathLike[str]) -> StudyResult:
    """Open a study's output folder. If replications are missing or damaged, a warning says so."""
    folder = study_folder.Folder.open(path)
    limit, cells = folder.manifest["replications"], range(len(folder.manifest["cells"]))
    if left := sum(stop - start for cell in cells for start, stop in folder.missing(cell, limit)):
        damage = f", with {len(folder.damaged)} damaged chunks" if folder.damaged else ""
        message = (
            f"{path} lacks {left:,} of {limit * len(cells):,} replications{damage}; run the study again to finish it"
        )
        warnings.warn(message, FitWarning, stacklevel=2)
    return StudyResult(folder, limit, None)
