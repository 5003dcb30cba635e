"""The search for the highest maximum of a problem, and the cheap screen that decides where one is needed."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ..common.errors import Status
from ..compiling import programs
from ..compiling.mode import uses_numpy
from ..data.observations import FuzzyData
from ..families import Family
from ..likelihood.formulas import LogDensity
from ..likelihood.grouping import padded
from ..likelihood.likelihood import Likelihood
from ..likelihood.refinement import ADAPTIVE_RESOLUTIONS, Rule, Wide
from ..likelihood.total_mass import log_total_mass
from ..models.priors import Prior
from ..numerics.arrays import Count, Flag, Scalar, Values, Vector, by_precision, floats
from ..numerics.backend import xp
from ..numerics.status import require
from ..solvers import rivals, search
from ..solvers.confirmation import Maximum
from ..solvers.newton import Ascent
from ..solvers.scales import Scales
from . import starting
from .problem import MAX_STEPS, MLE, Goal, Problem
from .solution import Solution

_WEAK = 1.0  # a standard error, in typical units, beyond which the likelihood is far from quadratic
_MOST_ROWS = 512  # of a group, that stand in for all of it while starts are tried
_SIZES = (2, 8, 32, 64, 128, 256, _MOST_ROWS)  # to which those are padded
_ROUGH_GAUSS, _ROUGH_FIXED = 3, 49  # nodes for each piece
_FIRST_GAUSS = 8  # a fit that needed more nodes than these keeps them in its search
_EXCESS_MASS = 0.01  # the log of a total probability that shows a formula to have lost its digits
_PRIOR_SCAN = np.linspace(-10, 10, 4001)  # in typical units around the automatic start
_PRIOR_PEAKS = 3
_TWINS = 1e-4, 1e-2  # in float64 and float32: log-densities that differ less are the same


def always_searches(family: type[Family], prior: Prior) -> bool:
    """Whether a maximum cannot be trusted to be the highest, even if it is sharp."""
    return not family._has_one_peak() or not prior.has_one_peak()


def is_suspect(maximum: Maximum, scales: Scales, weak: float = _WEAK) -> Flag:
    """The screen, which costs nothing: a climb that failed, or a parameter that the data barely determine."""
    return ~maximum.ok | (maximum.covariance.diagonal() > (weak * scales.unit) ** 2).any()


def doubt_as_status(solution: Solution, summarises: bool) -> Solution:
    """For callers that cannot warn: a higher limit is a failure, and so is a second mode if the method takes means."""
    if (found := solution.anchor.rivals) is None:
        return solution
    status = require(solution.status, found.rise == 0, Status.NO_MAXIMUM)
    return solution._replace(status=require(status, ~(found.has_mass & summarises), Status.POSTERIOR_INACCURATE))


def _thinned(group: FuzzyData, family: type[Family]) -> FuzzyData:
    """Rows at evenly spaced quantiles of the weight, in order of their centres."""
    if len(group) <= _MOST_ROWS:
        return group
    order = xp.argsort(starting.centres(group, family))
    cumulative = xp.cumsum(floats(group.weights)[order])
    each = cumulative[-1] / _MOST_ROWS
    rows = order[xp.searchsorted(cumulative, (np.arange(_MOST_ROWS) + 0.5) * each)]
    columns = {name: xp.asarray(column)[rows] for name, column in group.columns.items()}
    return FuzzyData(columns | {"weights": xp.full(_MOST_ROWS, each)}, group.parts)


def _rough_ascent(problem: Problem, goal: Goal) -> search.Ascend:
    gauss = problem.resolution.coarse.gauss
    rule = Rule(min(gauss, _ROUGH_GAUSS) if gauss <= _FIRST_GAUSS else gauss, _ROUGH_FIXED, Wide.FIXED)
    objective = problem.objective(goal, Likelihood.of(problem.model, problem.groups, rule))
    return functools.partial(search.ascend, objective, problem.scales)


def rough_climb(goal: Goal, problem: Problem, z: Vector, held: Vector, steps: Count) -> Ascent:
    return _rough_ascent(problem, goal)(z, held, steps)


def rough_ascent(problem: Problem, goal: Goal) -> search.Ascend:
    """Climbs on a cheap stand-in for the likelihood, whose grid does not depend on θ. They only propose points.

    A search takes hundreds of steps, so a single fit compiles the climb.
    """
    groups = [_thinned(group, problem.model.family) for group in problem.groups]
    if not uses_numpy():
        return _rough_ascent(dataclasses.replace(problem, groups=tuple(groups)), goal)
    groups = [padded(group, next(size for size in _SIZES if size >= len(group))) for group in groups]
    prior = problem.prior if goal.posterior else Prior({}, ())
    small = dataclasses.replace(problem, groups=tuple(groups), prior=prior, maxima={}, thorough=False)
    kind = (goal._replace(max_steps=MAX_STEPS),)
    return lambda z, held, steps: programs.run(rough_climb, kind, small, z, held, np.int32(steps))


def _prior_peaks(problem: Problem, z: Vector) -> Values:
    """z with one coordinate moved to each of the highest peaks of its prior."""
    starts = []
    for i, name in enumerate(problem.model.free):
        if not problem.prior.has_one_peak(name):
            line = problem.scales.origin[i] + problem.scales.unit[i] * _PRIOR_SCAN
            points = xp.where(np.arange(len(z))[:, None] == i, line, z[:, None])
            height = problem.log_prior(jacobian=True).at_each(points)
            peaks = xp.where((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]), height[1:-1], -np.inf)
            best = xp.argsort(-peaks)[:_PRIOR_PEAKS]
            starts.append(xp.where(peaks[best, None] > -np.inf, points.T[1:-1][best], np.nan))
    return xp.concatenate([xp.zeros((0, len(z))), *starts])


def is_sound_at(problem: Problem, z: Vector, reference: Vector) -> Flag:
    """Whether the density has gained no mass on the way to z, as one does whose formula cancels far out."""
    if problem.model.family._is_built_in():
        return xp.asarray(True)
    return ~(log_total_mass(problem.model, z) > xp.fmax(log_total_mass(problem.model, reference), 0) + _EXCESS_MASS)


def best_of(
    problem: Problem,
    first: Maximum,
    ascend: search.Ascend,
    climb: Callable[[Vector], Maximum],
    true_value: Callable[[Vector], Scalar],
    goal: Goal = MLE,
) -> Maximum:
    """The highest maximum that a search around `first` finds, with its rivals."""
    scales, model = problem.scales, problem.model
    z = xp.where(first.ok, first.z, scales.origin)
    covariance = xp.where(first.ok, first.covariance, xp.eye(len(z)))
    more_starts = _prior_peaks(problem, z) if goal.posterior else xp.zeros((0, len(z)))

    def height(z: Vector) -> Scalar:
        return ascend(z, xp.zeros_like(z), 0).at.value

    candidates = search.explore(ascend, z, height(z), covariance, scales, more_starts, goal.max_steps * problem.valid)

    def judge(far: Vector) -> Scalar:
        value = true_value(far)
        return xp.where(xp.isfinite(value) & is_sound_at(problem, far, z), value, -np.inf)

    def are_twins(one: Vector, other: Vector) -> Flag:
        x = starting.centres(_thinned(problem.groups[0], model.family), model.family)
        gap = LogDensity(model).of_x(list(one))(x) - LogDensity(model).of_x(list(other))(x)
        # Under a prior the names matter, since a posterior mean averages over both.
        return (xp.abs(gap).max() < by_precision(*_TWINS)) & (not goal.posterior)

    return rivals.highest(first, candidates, height(first.z), climb, judge, are_twins)


def searched(problem: Problem, goal: Goal) -> Problem:
    """The problem with this maximum known, and made sure of by a search."""
    first = problem.maximum(goal)
    if first.rivals is not None:
        return problem
    coarse, fine = problem.objective(goal, problem.coarse()), problem.objective(goal, problem.fine())
    rule = problem.resolution.fine if not problem.resolution.fine.gauss else ADAPTIVE_RESOLUTIONS[0].fine

    def climb(z: Vector) -> Maximum:
        return problem.climb(coarse, fine, z, min(goal.max_steps, MAX_STEPS))

    def true_value(z: Vector) -> Scalar:
        """Far out a density can be too sharp for a Gauss rule."""
        value = Likelihood.of(problem.model, problem.groups, rule).value(z)
        return value + problem.log_prior(goal.jacobian).values(list(z)) if goal.posterior else value

    return problem.knowing(goal, best_of(problem, first, rough_ascent(problem, goal), climb, true_value, goal))
