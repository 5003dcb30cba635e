"""What trial samples tell of a study: the Gauss rule to try first, and whether every sample has to be searched."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool

from ...backend.arrays import Count
from ...backend.loops import xp
from ...common.errors import Status
from ...data.observations import FuzzyData
from ...estimators import Newton
from ...families import Family
from ...fitting.attempts import Search, with_search
from ...fitting.driver import Driver
from ...inference.problem import Inputs
from ...inference.targets import MaximumValue
from ...objectives.likelihood.refinement import GAUSS_LADDER, Integration, Resolution, Rule, method_for
from ...objectives.likelihood.row_by_row import can_be_sorted
from ...observe import Scheme
from . import host, retries
from .host import Work
from .job import Job
from .sweep import Analysis, Arguments, Sample

_LOPSIDED, _NEAR_THE_END = 3, 11  # the ratio of a piece's ends, from which it gets this many nodes
_RULES = GAUSS_LADDER[1:-1]
_SAMPLES, _MOST_FAILURES = 64, 2  # a failure costs some ten fits, so one in thirty is worth less than a node
_SEARCHED, _LEAST_SEARCHED = 128, 16  # trial samples of cells that are alike, and of each
_ENOUGH_SIGNS = 2
_HARD_SHARES = 1 / 6, 1 / 3, 1 / 2, 2 / 3
_WORTH_SORTING = 0.8  # of the nodes that one rule for all rows takes
_MOST_ROWS, _MOST_CELLS, _MOST_STEPS = 2000, 4, 20  # which keep a pilot under a second


def guess(scheme: Scheme, failures: FuzzyData, family: type[Family]) -> int:
    """Return the scheme's own choice of nodes, unless some piece of a first sample comes near the
    start of the support.
    """
    nodes, start = scheme.first_nodes(), family.domain().low
    if method_for(failures.parts, Rule(nodes, 0), family) is not Integration.GAUSS or not np.isfinite(start):
        return nodes
    (low, _), (_, c) = failures.support, failures.core
    return _NEAR_THE_END if (c - start > _LOPSIDED * (low - start)).any() else nodes


def _failures(job: Job, resolution: Resolution) -> Bool[np.ndarray, " sample"]:
    """Return the trial samples for which a rule is too coarse."""
    trial = job.attempting(resolution=resolution, search=Search.NEVER)
    (chunk,) = retries.attempted([Work(trial, np.arange(_SAMPLES))])
    return np.isin(chunk.status[:, 0, 0], (Status.INACCURATE, Status.NOT_FINITE))


def _row_by_row(job: Job, example: Sample, plain: Resolution) -> Resolution:
    """Return the cheapest choice of a rule for each row that nearly all samples pass, if any repays the sorting."""
    family = job.arguments.model.family
    if not any(can_be_sorted(group, plain.coarse, family) for group in example):
        return plain
    # A row that is cut has a rule for each flank on each side of each break point.
    cuts = sum(len(points.fixed) for points in family._structure().break_points)
    hard = plain.coarse.gauss * (2 * (cuts + 1) if cuts else 1)
    choices = sorted(
        (share * hard + (1 - share) * easy, easy, share) for easy in _RULES if easy < hard for share in _HARD_SHARES
    )
    cheaper = (plain.row_by_row(easy, share) for cost, easy, share in choices if cost <= _WORTH_SORTING * hard)
    passing = ~_failures(job, plain)
    return next((own for own in cheaper if (_failures(job, own) & passing).sum() <= _MOST_FAILURES), plain)


def _cheapest(job: Job, example: Sample) -> Resolution | None:
    """Return the cheapest rule that nearly all of a cell's trial samples pass, whatever the study's seed."""
    generator = dataclasses.replace(job.generator, study_seed=0)
    arguments = job.arguments._replace(targets=(MaximumValue(),))
    trial = Job(generator, job.analysis._replace(methods=((Newton(_MOST_STEPS), "log"),)), arguments)
    plain = next((own for own in map(Resolution.of, _RULES) if _failures(trial, own).sum() <= _MOST_FAILURES), None)
    return plain and _row_by_row(trial, example, plain)


def tried(jobs: Sequence[Job], example: Sample) -> Resolution:
    """Return the rule for cells that share a program: the cheapest one for the median of some of them."""
    first, family, rule = jobs[0].generator, jobs[0].arguments.model.family, Rule(_RULES[-1], 0)
    guessed, methods = jobs[0].analysis.attempt.resolution, {method_for(g.parts, rule, family) for g in example}
    if not methods & {Integration.GAUSS, Integration.TRIANGLE} or not first.double or first.rows > _MOST_ROWS:
        return guessed
    if first.scheme.name == "custom":
        return guessed
    needs = [_cheapest(job, example) for job in jobs[:: -(-len(jobs) // _MOST_CELLS)]]
    needs.sort(key=lambda found: np.inf if found is None else found.coarse.mean_nodes())
    return needs[len(needs) // 2] or guessed


def _signs(analysis: Analysis, arguments: Arguments, sample: Sample, _: Any) -> Count:
    """Return how much a sample tells against the screen: 1 for a second peak, and enough for a higher one."""
    driver, signs = Driver(Inputs(arguments.model, sample, arguments.prior, {}), analysis.attempt), xp.zeros((), int)
    for method in {method.goal(): method for method, _ in analysis.methods if method.goal() is not None}.values():
        has_second, has_higher = driver.behind_the_screen(method)
        signs = xp.maximum(signs, xp.where(has_higher, _ENOUGH_SIGNS, has_second))
    return signs


def with_searches(jobs: list[Job], replications: int) -> list[Job]:
    """Return the jobs, of which those search every sample whose screen cannot be trusted.

    A family with several peaks shows a second one in far more samples than it makes that the highest. So the first
    samples of each cell are searched, and the signs in those of one true distribution and about one size count for all.
    """
    alike: dict[Any, list[int]] = defaultdict(list)
    for i, job in enumerate(jobs):
        if job.analysis.attempt.search is Search.IF_IMPLAUSIBLE:
            generator = job.generator
            alike[job.arguments.model.family, repr(generator.truth), (generator.rows - 1).bit_length()].append(i)
    trials = {}
    for cells in alike.values():
        count = max(_LEAST_SEARCHED, -(-_SEARCHED // len(cells)))
        if count < replications:  # or else it is less work to search them all
            trials |= {i: Work(dataclasses.replace(jobs[i], is_retry=True), np.arange(count)) for i in cells}
    found = dict(zip(trials, host.for_each_sample(_signs, list(trials.values())), strict=True))
    doubtful = {
        i
        for cells in alike.values()
        if sum(np.sum(found.get(k, _ENOUGH_SIGNS)) for k in cells) >= _ENOUGH_SIGNS
        for i in cells
    }
    return [
        job.analysing(attempt=with_search(job.analysis.attempt)).planned(job.expected) if i in doubtful else job
        for i, job in enumerate(jobs)
    ]
