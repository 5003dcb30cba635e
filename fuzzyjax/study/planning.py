"""Deciding which programs a study compiles. The choice changes its time, and its results only by rounding.

A long sweep gets a program of its own, which draws and fits at the exact sample size. A paper's study has many cells
and few replications, so its samples are drawn apart and padded, and one program fits them all.
"""

import dataclasses
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ..common.machine import cores
from ..likelihood.grouping import padded
from ..likelihood.refinement import first_resolution
from ..models.model import Model
from .design import Cell, Study
from .job import Job
from .samples import Sampler, kinds
from .sweep import Analysis, Arguments, Sample

# A length is the work of some replications, over the work that their program takes to compile.
_LONG = 1.0  # from which the optimiser pays
_LONG_AMONG_OTHERS = 30.0  # from which cells that could share a program are faster with their own
_COMPILING = 500_000  # the work that takes as long as optimising the program of Newton's method
_COMPILING_GROWS_UP_TO = 10  # Newton fits; costlier methods run longer, and compile no longer
_LEAST_ROWS = 32


@dataclasses.dataclass
class _Kind:
    """The cells of one family, scheme and size, which differ only in numbers."""

    example: Sample
    jobs: dict[int, Job]

    def length(self, replications: int, template: Sample | None = None) -> float:
        job = dataclasses.replace(next(iter(self.jobs.values())), template=template)
        compiling = _COMPILING * min(job.analysis.cost(), _COMPILING_GROWS_UP_TO)
        return replications * len(self.jobs) * job.work() / compiling


def _kind(study: Study, cells: dict[int, Cell]) -> _Kind:
    double = study.dtype == "float64"
    samplers = {i: Sampler(cell.truth, cell.n, cell.scheme, study.seed, double) for i, cell in cells.items()}
    first = next(iter(samplers.values()))
    example, family = first.one(0), type(first.truth)
    resolution = first_resolution(first.scheme.first_nodes(), (group.parts for group in example), family)
    analysis = Analysis(
        tuple((m.estimator.for_size(first.n), m.interval) for m in study.methods), study.level, resolution
    )
    jobs = {}
    for i, cell in cells.items():
        model = Model.of(family, {name: cell.truth.params[name] for name in study.fixed})
        jobs[i] = Job(samplers[i], analysis, Arguments(samplers[i].seed, model, cell.prior, cell.targets))
    return _Kind(example, jobs)


def _template(members: list[_Kind]) -> Sample | None:
    """Groups with room for every member's, in powers of two so that later studies fit too; None if there are none."""
    examples = [member.example for member in members]
    longest = max(examples, key=len)
    if any(kinds(example) != kinds(longest)[: len(example)] for example in examples):
        return None
    sizes = [max(len(example[i]) for example in examples if i < len(example)) for i in range(len(longest))]
    sizes[0] = max(sizes[0], _LEAST_ROWS)
    return tuple(padded(group, 1 << (size - 1).bit_length()) for group, size in zip(longest, sizes, strict=True))


def _sharing(candidates: list[_Kind], replications: int) -> list[list[_Kind]]:
    """From the largest samples down, each kind joins the last set unless its padding would cost more than a program."""
    sets: list[list[_Kind]] = []
    for kind in sorted(candidates, key=lambda kind: -len(kind.example[0])):
        template = _template([*sets[-1], kind]) if sets else None
        if template and kind.length(replications, template) - kind.length(replications) < _LONG_AMONG_OTHERS / 4:
            sets[-1].append(kind)
        else:
            sets.append([kind])
    return sets


def plan(study: Study, replications: int) -> list[Job]:
    """A job for each cell."""
    by_kind: dict[Any, dict[int, Cell]] = defaultdict(dict)
    for i, cell in enumerate(study.cells):
        by_kind[type(cell.truth), cell.scheme, cell.n][i] = cell
    pool = ThreadPoolExecutor(cores())  # each kind compiles a small program that draws its samples
    try:
        found = list(pool.map(lambda cells: _kind(study, cells), by_kind.values()))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

    jobs: dict[int, Job] = {}

    def assign(members: list[_Kind], template: Sample | None) -> None:
        optimise = sum(kind.length(replications, template) for kind in members) >= _LONG * len(members)
        for kind in members:
            jobs.update({i: dataclasses.replace(j, optimise=optimise, template=template) for i, j in kind.jobs.items()})

    alike: dict[Any, list[_Kind]] = defaultdict(list)
    can_pad = all(method.estimator.ignores_padding for method in study.methods)
    for kind in found:
        if can_pad and kind.length(replications) < (_LONG if len(found) == 1 else _LONG_AMONG_OTHERS):
            job = next(iter(kind.jobs.values()))
            alike[job.arguments.model.family, job.analysis, kinds(kind.example)[0]].append(kind)
        else:
            assign([kind], None)
    for candidates in alike.values():
        for members in _sharing(candidates, replications):
            assign(members, _template(members))
    return [jobs[i] for i in range(len(study.cells))]
