"""Making sure that a user's code still gives the results in a folder, by computing some of them again."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...backend import programs
from ...backend.mode import with_numpy
from ...common.errors import DataError
from ...families.compound.base import ordered
from ...storing.chunks import Chunk
from ...storing.study_folder import Folder, has_users_code
from .job import Job
from .tasks import Task
from .workers import Workers

_MOST_CELLS, _MOST_REPLICATIONS, _LEAST_REPLICATIONS = 64, 256, 2  # to compute again
_WORK = 2**18  # for each cell, in narrow triangles: a fraction of a second
_ROUNDING = 1e-7, 1e-3  # relative to an estimate and its standard error, in float64 and float32
_ENDS = 1000  # times that, for a standard error and the ends of an interval, which depend on where an iteration stops
_RARE = 0.05  # the share of replications whose status may change
_INDEPENDENT_RUNS = 0.5  # standard errors by which two runs of a method that magnifies rounding may differ


def _difference(
    job: Job, stored: Chunk, again: Chunk, built_in: Sequence[bool], may_move: bool
) -> tuple[int, ...] | None:
    """Return the first replication, method and target at which two runs disagree.

    With `may_move`, a rare hard sample may have ended at another maximum.
    """
    then, now = stored.values, again.values
    chaotic = np.array([method.traits().magnifies_rounding for method, _ in job.analysis.methods])[:, None, None]
    allowed = _ROUNDING[not job.generator.double] * np.nansum(np.abs(then[..., :2]), axis=-1, keepdims=True)
    allowed = allowed * np.array([1, _ENDS, _ENDS, _ENDS])
    allowed = np.where(chaotic, _INDEPENDENT_RUNS * then[..., 1:2] * np.array([1, 1, _ENDS, _ENDS]), allowed)
    with np.errstate(invalid="ignore"):  # an end may be infinite
        differs = (np.abs(now - then) > allowed).any(-1)
    # Rounding or a later release may tip the status of a built-in method in a rare hard sample, and no more than that.
    changed = (np.isnan(then) != np.isnan(now))[..., :2].any(-1)
    changed, differs = changed | (differs & may_move), differs & (not may_move)
    is_single = may_move & (changed.sum(0) == 1) & (len(changed) > _LEAST_REPLICATIONS)  # in a folder of only a few
    rare = np.array(built_in)[:, None] & ((changed.mean(0) < _RARE) | is_single)
    places = np.argwhere(differs | (changed & ~rare))
    return tuple(map(int, places[0])) if len(places) else None


def _was_wrong(job: Job, methods: Sequence[Any], cell: Any) -> bool:
    """Return whether an earlier release may have stored wrong results for this cell, which must not be extended.

    The changelog has the reasons.
    """
    kinds, test = {method["estimator"]["type"] for method in methods}, json.dumps(cell["observe"])
    if "Records" in test or "EBayes" in kinds or ("censoring" in test and kinds & {"CoxSnell", "Bootstrap"}):
        return True
    if job.arguments.model.family._structure().edges or job.arguments.model.family._structure().changes:
        return True
    plans = [method["estimator"]["observe"].get("censoring") for method in methods if "observe" in method["estimator"]]
    if any(plan != cell["observe"].get("censoring") for plan in plans):
        return True
    if (truth := job.arguments.model.labelled_like) is None:
        return False
    with with_numpy():
        return programs.run(ordered, (), truth).params != truth.params


def require_same_results(jobs: Sequence[Job], workers: Workers, folder: Folder) -> None:
    """Raise if the first stored replications of some cells come out differently now."""
    design, limit = folder.manifest["design"], folder.manifest["replications"]
    built_in = [not has_users_code(method) for method in design["methods"]]
    # Before version 0.4 a study searched fewer samples, and its steps took another way along a ridge.
    is_older = any(own["fuzzyjax"].startswith(("0.1.", "0.2.", "0.3.")) for own in folder.manifest["versions"])
    was_wrong = [_was_wrong(job, design["methods"], cell) for job, cell in zip(jobs, design["cells"], strict=True)]
    cells = [
        i
        for i, cell in enumerate(design["cells"])
        if not all(built_in) or has_users_code(cell) or was_wrong[i] or (is_older and jobs[i].searches())
    ]
    cells = [i for i in cells if any(folder.has_estimates(i, span) for span in folder.ranges(i, limit)[:1])]
    tasks = []
    for i in cells[:: max(1, -(-len(cells) // _MOST_CELLS))]:
        start, stop = folder.ranges(i, limit)[0]
        for first, last in folder.ranges(i, limit):
            stop = last if first == stop and folder.has_estimates(i, (first, last)) else stop
        count = int(np.clip(_WORK / jobs[i].work(), _LEAST_REPLICATIONS, _MOST_REPLICATIONS))
        tasks.append(Task(i, start, min(stop, start + count)))
    for task, again in workers.chunks(jobs, tasks):
        stored = Chunk.joined([chunk for _, chunk in folder.chunks(task.cell, task.stop)])
        if place := _difference(jobs[task.cell], stored, again, built_in, is_older and not was_wrong[task.cell]):
            row, method, target = place
            raise DataError(
                f"{folder.path} was computed by different code: in replication {task.start + row} of cell {task.cell}, "
                f"{folder.targets(task.cell)[target]} by {folder.methods[method]} is {stored.values[place][0]:.10g} "
                f"there and {again.values[place][0]:.10g} now, with standard errors {stored.values[place][1]:.6g} and "
                f"{again.values[place][1]:.6g}, or its interval differs. Undo any edit, or choose another folder. The "
                "changelog lists the results that fuzzyjax itself has corrected"
            )
