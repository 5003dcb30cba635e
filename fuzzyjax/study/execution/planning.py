"""Deciding which programs a study compiles. The choice changes its time, and its results only by rounding.

A long sweep gets a program of its own, which draws and fits at the exact sample size. A paper's study has many cells
and few replications, so its samples are drawn apart and padded, and one program fits them all.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ...backend import devices
from ...common.machine import cores
from ...families import Family
from ...fitting.attempts import Attempt, Search, first_attempt, search_policy
from ...fitting.inputs import admit
from ...inference.global_search import may_have_several_maxima
from ...models.features import features_of
from ...objectives.likelihood.grouping import padded
from ...objectives.likelihood.refinement import PANELS, first_resolution
from .. import checks
from ..design.cells import Cell, Study
from ..design.units import family_of
from . import pilot
from .job import Job
from .samples import SampleGenerator, kinds
from .sweep import SHORTCUTS, Analysis, Arguments, Sample

# A length is some work, as a multiple of the work at which the compiler's optimiser starts to pay.
_BREAK_EVEN = 7e6  # that work for Newton's method, in narrow triangles
_COMPILING_GROWS_UP_TO = 3  # Newton fits; a costlier method runs longer, and compiles no longer
_LONG_ALONE = 0.03  # a study of one kind is often extended or repeated, so it gets the fastest program early
_LONG_AMONG_OTHERS = 0.5  # from which a kind that could share a program gets its own
_MOST_PADDING = 0.1  # in one program; more would take longer than compiling another on a second core
_LEAST_ROWS = 32
_WORTH_A_PILOT, _WIDE = 250, 11  # replications of data that need this many nodes


@dataclasses.dataclass
class _Kind:
    """The cells of one family, scheme and size, which differ only in numbers."""

    example: Sample
    jobs: dict[int, Job]

    def is_wide(self) -> bool:
        return next(iter(self.jobs.values())).analysis.attempt.resolution.coarse.gauss >= _WIDE

    def length(self, replications: int, template: Sample | None = None) -> float:
        job = dataclasses.replace(next(iter(self.jobs.values())), template=template)
        break_even = _BREAK_EVEN * sum(min(method.cost(), _COMPILING_GROWS_UP_TO) for method, _ in job.analysis.methods)
        return replications * len(self.jobs) * job.work() / break_even


def _as_a_single_fit(attempt: Attempt, family: type[Family], example: Sample) -> Attempt:
    """Return the attempt, changed so that it ends with the estimate or the failure that a single fit has."""
    fallback = first_attempt(family, example, attempt.search)
    if attempt.resolution == PANELS:
        fallback = fallback._replace(resolution=PANELS)
    # The start decides which of several maxima is found first.
    shortcuts = attempt.shortcuts._replace(from_centres=not may_have_several_maxima(family))
    return attempt._replace(shortcuts=shortcuts, fallback=fallback)


def _kind(study: Study, cells: dict[int, Cell], rough: Collection[type[Family]]) -> _Kind:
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
        search = search_policy(study.search, family, cell.prior, Search.NEVER, Search.IF_IMPLAUSIBLE)
        attempt = Attempt(resolution, search, SHORTCUTS)
        if study.search != "auto":
            attempt = _as_a_single_fit(attempt, family, example)
        arguments = Arguments(generators[i].seed, generators[i].model_and_population[0], cell.prior, cell.targets)
        jobs[i] = Job(generators[i], Analysis(methods, study.level, attempt, warns=study.search != "auto"), arguments)
    checks.require_samples(next(iter(jobs.values())))
    checks.check_fitted_family(next(iter(jobs.values())))
    return _Kind(example, jobs)


def _piloted(kind: _Kind) -> _Kind:
    """Return the cells with the Gauss rule that a trial chooses, which a long sweep repays."""
    jobs = list(kind.jobs.values())
    if jobs[0].analysis.attempt.resolution == PANELS:
        return kind
    resolution = pilot.tried([job.generator for job in jobs], kind.example, jobs[0].analysis.attempt.resolution)
    return _Kind(kind.example, {i: job.attempting(resolution=resolution) for i, job in kind.jobs.items()})


def _template(members: list[_Kind]) -> Sample | None:
    """Return groups with room for those of every member, or None if their groups are of different kinds."""
    examples = [member.example for member in members]
    longest = max(examples, key=len)
    if any(kinds(example) != kinds(longest)[: len(example)] for example in examples):
        return None
    sizes = [max(len(example[i]) for example in examples if i < len(example)) for i in range(len(longest))]
    if len(members) == 1:  # in powers of two, so that a later study of another size fits too
        sizes = [1 << (size - 1).bit_length() for size in (max(sizes[0], _LEAST_ROWS), *sizes[1:])]
    return tuple(map(padded, longest, sizes))


def _sharing(candidates: list[_Kind], replications: int) -> list[list[_Kind]]:
    """Return sets of kinds that share a program.

    From the largest samples down, each kind joins the last set unless that would take too much padding.
    """

    def can_share(members: list[_Kind]) -> bool:
        if (template := _template(members)) is None:
            return False
        return sum(kind.length(replications, template) - kind.length(replications) for kind in members) < _MOST_PADDING

    sets: list[list[_Kind]] = []
    for kind in sorted(candidates, key=lambda kind: -len(kind.example[0])):
        if sets and can_share([*sets[-1], kind]):
            sets[-1].append(kind)
        else:
            sets.append([kind])
    return sets


def plan(study: Study, replications: int) -> list[Job]:
    """Return a job for each cell."""
    by_kind: dict[Any, dict[int, Cell]] = defaultdict(dict)
    for i, cell in enumerate(study.cells):
        family = cell.truth._for_sweeps() if isinstance(cell.truth, Family) else cell.truth.family
        by_kind[family, cell.fitted, tuple(cell.truth.params), cell.scheme, cell.n, cell.prior.has_one_peak()][i] = cell
    rough = checks.rough_families(study)
    pool = ThreadPoolExecutor(cores())  # each kind compiles a small program that draws its samples
    try:
        found = list(pool.map(devices.as_chosen_here(lambda cells: _kind(study, cells, rough)), by_kind.values()))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

    if len(found) == 1 and replications >= _WORTH_A_PILOT and found[0].is_wide():
        found = [_piloted(found[0])]  # or else every sample might fail a guessed rule, and be fitted again
    jobs: dict[int, Job] = {}

    def assign(members: list[_Kind], template: Sample | None, optimise: bool) -> None:
        for kind in members:
            plan = {"optimise": optimise, "template": template, "expected": replications * len(kind.jobs)}
            jobs.update({i: dataclasses.replace(job, **plan) for i, job in kind.jobs.items()})

    alike: dict[Any, list[_Kind]] = defaultdict(list)
    can_pad = all(method.estimator.traits().ignores_padding for method in study.methods)
    for kind in found:
        long = kind.length(replications) >= (_LONG_ALONE if len(found) == 1 else _LONG_AMONG_OTHERS)
        if can_pad and not long:
            job = next(iter(kind.jobs.values()))
            alike[job.arguments.model.family, job.arguments.model.names, job.analysis, kinds(kind.example)[0]].append(
                kind
            )
        else:
            assign([_piloted(kind) if long else kind], None, optimise=long)
    for candidates in alike.values():
        for members in _sharing(candidates, replications):
            template = _template(members)
            assign(members, template, optimise=sum(kind.length(replications, template) for kind in members) >= 1)
    return [jobs[i] for i in range(len(study.cells))]
