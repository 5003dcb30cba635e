"""The plan of a study: each cell's first attempt, and whether it runs on the host or as one compiled program.

The plan follows from the cells and the number of replications alone. It changes the time, and the results only by
rounding.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from ...families import Family
from ...fitting.attempts import Attempt, Search, first_attempt, search_policy
from ...fitting.inputs import admit
from ...inference.global_search import may_have_several_maxima
from ...models.features import features_of
from ...objectives.likelihood.refinement import PANELS, first_resolution
from .. import checks
from ..design.cells import Cell, Study
from ..design.units import family_of
from . import pilot
from .job import Job
from .samples import SampleGenerator
from .sweep import SHORTCUTS, Analysis, Arguments, Sample


def _as_a_single_fit(attempt: Attempt, family: type[Family], example: Sample) -> Attempt:
    """Return the attempt, changed so that it ends with the estimate or the failure that a single fit has."""
    fallback = first_attempt(family, example, attempt.search)
    if attempt.resolution == PANELS:
        fallback = fallback._replace(resolution=PANELS)
    # The start decides which of several maxima is found first.
    shortcuts = attempt.shortcuts._replace(from_centres=not may_have_several_maxima(family))
    return attempt._replace(shortcuts=shortcuts, fallback=fallback)


def _jobs(study: Study, cells: dict[int, Cell], rough: Collection[type[Family]], replications: int) -> dict[int, Job]:
    """Return the jobs of the cells of one family, scheme and size, which differ only in numbers."""
    double = study.dtype == "float64"
    generators = {
        i: SampleGenerator(
            c.truth, c.n, c.scheme, study.seed, double, units=c.units, fixed=study.fixed, fitted=c.fitted
        )
        for i, c in cells.items()
    }
    first = next(iter(generators.values()))
    example, family = first.one(0), first.fitted or family_of(first.truth)
    model = first.model_and_population[0]
    brought = features_of(model, example, is_one_of_many=True)
    for method in study.methods:
        admit(method.estimator, model, brought)
    resolution = first_resolution(
        pilot.guess(first.scheme, example[0], family), (group.parts for group in example), family
    )
    resolution = PANELS if family in rough else resolution
    methods = tuple((m.estimator.for_cell(first.scheme, first.n), m.interval) for m in study.methods)
    jobs = {}
    for i, cell in cells.items():
        search = search_policy(study.search, family, cell.prior, Search.IF_WEAK, Search.IF_IMPLAUSIBLE)
        attempt = Attempt(resolution, search, SHORTCUTS)
        if study.search != "auto":
            attempt = _as_a_single_fit(attempt, family, example)
        arguments = Arguments(generators[i].seed, generators[i].model_and_population[0], cell.prior, cell.targets)
        jobs[i] = Job(generators[i], Analysis(methods, study.level, attempt, warns=study.search != "auto"), arguments)
    checks.require_samples(next(iter(jobs.values())))
    checks.check_fitted_family(next(iter(jobs.values())))
    jobs = {i: job.planned(replications * len(jobs)) for i, job in jobs.items()}
    if resolution != PANELS and next(iter(jobs.values())).is_traced:
        resolution = pilot.tried(list(jobs.values()), example)
    return {i: job.attempting(resolution=resolution) for i, job in jobs.items()}


def plan(study: Study, replications: int) -> list[Job]:
    """Return a job for each cell."""
    by_kind: dict[Any, dict[int, Cell]] = defaultdict(dict)
    for i, cell in enumerate(study.cells):
        family = cell.truth._for_sweeps() if isinstance(cell.truth, Family) else cell.truth.family
        by_kind[family, cell.fitted, tuple(cell.truth.params), cell.scheme, cell.n, cell.prior.has_one_peak()][i] = cell
    rough, jobs = checks.rough_families(study), {}
    for cells in by_kind.values():
        jobs |= _jobs(study, cells, rough, replications)
    return pilot.with_searches([jobs[i] for i in range(len(study.cells))], replications)
