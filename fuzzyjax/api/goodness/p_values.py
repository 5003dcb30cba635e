"""Tests of fit, whose p-values come from resamples that are each fitted again."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...backend import devices, programs
from ...backend.arrays import Numbers
from ...common import gate, progress
from ...common.errors import DataError, require_count
from ...data.rows import SEEN_BY, context
from ...estimators import Estimator, Newton
from ...fitting.attempts import Attempt, Search, search_policy
from ...fitting.derived import curves
from ...fitting.single_fit import solve
from ...fitting.solved_problem import SolvedProblem
from ...inference.problem import Problem
from ...inference.targets import Parameter
from ...models.population import Population
from ...models.priors import Prior
from ...nonparametric.edf_statistics import UNIFORM, Uniforms, statistics
from ...nonparametric.places import distinct
from ...objectives.likelihood.refinement import Wide, first_resolution
from ...observe import Exact, Scheme, as_scheme
from ...observe.base import MAX_ROWS
from ...observe.rounded import require_same_rounding
from ...study.execution import pilot, sweep, workers
from ...study.execution.job import Job
from ...study.execution.sweep import Analysis, Arguments
from ...study.execution.tasks import Task
from . import imprecision, resamples
from .resamples import AsObserved, CaseBootstrap, Counts, Resampler, ResamplingModel

_MOST_FAILED = 0.2  # the share of resamples without an estimate, beyond which the rest are a biased selection
_SOME_FAILED = 0.02
_LEAST_ROWS = 20  # observations, below which the resampled rows are too unlike new samples
_CHUNK_ROWS = 2**16


class Goodness(NamedTuple):
    statistics: Numbers
    p_values: Numbers
    how: str  # the resamples were made
    messages: list[str]


def tested(solved: SolvedProblem) -> SolvedProblem:
    """Return the fit itself if it is an optimum that resamples can repeat, and else the MLE of the same model."""
    solved.require(gate.Analysis.DISTANCES)
    if solved.estimator.traits().is_own_optimum:
        return solved
    return solve(Newton(), solved.inputs._replace(prior=Prior({}, ())), seed=0)


def _plan(solved: SolvedProblem, observe: Any, problem: Problem) -> tuple[Scheme, Any, str]:
    """Return the scheme, its source, and both in words."""
    theta, family = solved.solution.theta, problem.model.family
    given = "draws from the fit, observed by the given scheme"
    if observe is not None and solved.features <= gate.ONE_DISTRIBUTION:
        dist = problem.model.dist(list(problem.model.z(theta)))
        if classes := resamples.classes_of(as_scheme(observe), dist, round(float(problem.size))):
            return Counts(sum(map(len, classes))), classes, given
    if observe is not None and problem.size > MAX_ROWS:
        raise DataError(f"observe= takes up to {MAX_ROWS:,} observations one by one, not {problem.size:,.0f}")
    units, slots = resamples.each_unit(problem, problem.model.z(theta) if observe is None else None) or (None, None)
    found = None
    if observe is not None:
        require_same_rounding(as_scheme(observe), family)
    elif units is not None:
        found = imprecision.of_sample(
            units, problem.model.dist(problem.model.predictors(problem.model.z(theta), units))
        )
    if units is None or slots is None or (observe is None and found is None):
        return CaseBootstrap(sum(map(len, problem.groups))), problem.groups, "the rows, drawn with replacement"
    scheme, source = (
        as_scheme(observe or Exact()),
        Population.like(problem.model, problem.model.z(theta), units, problem.data()),
    )
    if not context(units) and not family._structure().causes:
        source = programs.run(sweep.prepare, (scheme,), source.dist)
    elif scheme.censoring is not None and scheme.censoring.group_size() > 1:
        raise DataError("with a first-failure plan, observe= cannot tell which units formed a group; leave it out")
    if found is None:
        return scheme, source, given
    resampling = ResamplingModel(
        source, found[0], resamples.censoring_distribution(found[1], slots.counts, family), slots
    )
    return AsObserved(), resampling, "draws from the fit, observed as the sample was"


def _obstacle(solved: SolvedProblem, scheme: Scheme, problem: Problem) -> str | None:
    """Return why no p-value is valid, if none is."""
    data = problem.data()
    if not context(data) and len(distinct(data)) <= len(solved.model) + 1 and (data.support[0] < data.support[1]).all():
        return "the model has a parameter for each class of observations, so it can hardly fail to fit them"
    if isinstance(scheme, CaseBootstrap):
        give = "; give observe=, the scheme that made the data"
        if problem.size < _LEAST_ROWS:
            return f"fewer than {_LEAST_ROWS} observations of unlike kinds are too few to resample{give}"
        if SEEN_BY in data.columns:
            return f"these cases, which were seen by a date, are too many to draw one by one{give}"
        if solved.edges:
            return f"resampled rows do not imitate an estimate on a boundary{give}"
    return "there are too few observations for so many parameters" if problem.size <= len(solved.model) else None


def _job(solved: SolvedProblem, scheme: Scheme, source: Any, n: int, count: int, seed: int) -> Job:
    model = solved.model
    generator = Resampler(None, n, scheme, seed, double=True, given=source)  # pyright: ignore[reportArgumentType]
    example, resolution = generator.one(0), solved.resolution
    if not isinstance(scheme, Counts) and resolution.coarse.wide is not Wide.PANELS:
        resolution = first_resolution(scheme.first_nodes(), (group.parts for group in example), model.family)
    method: Estimator = solved.estimator
    option = "never" if solved.search is Search.NEVER else "auto"
    search = search_policy(option, model.family, Prior({}, ()), Search.IF_WEAK, Search.IF_IMPLAUSIBLE)
    analysis = Analysis(((method, method.interval(None)),), 0.95, Attempt(resolution, search, sweep.SHORTCUTS))
    arguments = Arguments(generator.seed, model, Prior({}, ()), tuple(map(Parameter, model.free)))
    return pilot.with_searches([Job(generator, analysis, arguments).planned(count)], count)[0]


def _resampled(solved: SolvedProblem, job: Job, count: int, reference: Uniforms) -> Numbers:
    """Return the statistics of each resample that has an estimate."""
    size, found = max(1, _CHUNK_ROWS // job.generator.rows), []
    tasks = [Task(0, start, min(start + size, count)) for start in range(0, count, size)]
    with progress.doing("resampling", count, "samples") as activity, workers.local() as pool:
        for task, chunk in pool.chunks([job], tasks):
            if (ok := ~chunk.status.any((1, 2))).any():
                samples = job.generator.draw(np.arange(task.start, task.stop)[ok])
                scale = functools.partial(curves.probability_scale, theta=chunk.values[ok, 0, :, 0], groups=samples)
                found += [statistics(sample, reference) for sample in solved.compute(scale, "testing")]
            activity.done += task.stop - task.start
    return np.reshape(found, (-1, 3))


def _of_ties(problem: Problem) -> list[str]:
    data = problem.data()
    exact = data[(data.support[0] == data.support[1]) & (data.weights > 0)]
    counts = distinct(exact).weights if len(exact) else np.zeros(1)
    # Half the largest step of the empirical CDF is a floor under D, whose usual size is about 0.6 / √n.
    if counts.max() > max(2, 0.6 * math.sqrt(problem.size)):
        return [
            f"one exact value occurs {counts.max():g} times, which no continuous family explains, so the p-values are "
            "too small. If the values are rounded, give them as intervals"
        ]
    return []


def goodness_of_fit(solved: SolvedProblem, count: int, seed: int, observe: Any) -> Goodness:
    count, seed = require_count("resamples", count, most=10**6), require_count("seed", seed, 0, 2**64 - 1)
    solved = tested(solved)
    observed = curves.observed_scale(solved)
    found, problem = statistics(observed), solved._problem

    def without_p_values(reason: str) -> Goodness:
        return Goodness(found, np.full(3, np.nan), "none", [f"there is no valid p-value: {reason}"])

    if not solved.compute(Problem.has_counts, "testing"):
        return without_p_values("the weights are no counts, so the sample size is unknown")
    n = round(float(problem.size))
    if observe is not None and (plan := as_scheme(observe).censoring) is not None:
        n //= plan.group_size()
        plan.plan(n)
    scheme, source, how = solved.compute(functools.partial(_plan, solved, observe), "testing")
    if reason := solved.compute(functools.partial(_obstacle, solved, scheme), "testing"):
        return without_p_values(reason)
    n = len(source.slots.counts) if isinstance(source, ResamplingModel) else n
    # Resampled rows follow the sample and not the fit, so they are measured from the sample (Babu and Rao, 2004).
    reference = observed if isinstance(scheme, CaseBootstrap) else UNIFORM
    with devices.exactly():
        others = _resampled(solved, _job(solved, scheme, source, n, count, seed), count, reference)
    others = others[~np.isnan(others).any(1)]
    failed = f"{count - len(others):,} of {count:,} resamples have no estimate"
    if len(others) < (1 - _MOST_FAILED) * count:
        return without_p_values(failed)
    messages = [f"{failed}, and are left out"] if len(others) < (1 - _SOME_FAILED) * count else []
    p_values = (1 + (others >= found * (1 - 1e-9)).sum(0)) / (1 + len(others))
    return Goodness(found, p_values, how, messages + solved.compute(_of_ties, "testing"))
