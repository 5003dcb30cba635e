"""The search for the highest maximum of a problem, and the cheap screen that decides where one is needed."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ..backend import programs
from ..backend.arrays import Count, Flag, Scalar, Values, Vector, by_precision, floats
from ..backend.loops import choose, for_each, when, xp
from ..backend.mode import uses_numpy
from ..backend.partials import Differentiable
from ..common.errors import Status
from ..data.observations import FuzzyData
from ..data.rows import TAILS
from ..families import Family
from ..families.compound.base import compound_families
from ..families.compound.competing import Competing
from ..models.priors import Prior
from ..numerics.status import require
from ..objectives.likelihood.formulas import LogDensity
from ..objectives.likelihood.grouping import padded
from ..objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS, Rule, Wide
from ..objectives.likelihood.total import Likelihood
from ..objectives.likelihood.total_mass import log_total_mass
from ..solvers import edges, other_optima, search
from ..solvers.confirmation import Maximum
from ..solvers.newton import NewtonResult
from ..solvers.scales import Scales
from . import relabelling, starting
from .problem import MAX_STEPS, MLE, Goal, Problem
from .solution import Solution

_WEAK = 1.0  # a standard error, in typical units, beyond which the likelihood is far from quadratic
_MOST_ROWS = 512  # of a group, that stand in for all of it while starts are tried
_FEW_ROWS, _FEW_STARTS = 32, 4  # for a costly density
_SIZES = (2, 8, 32, 64, 128, 256, _MOST_ROWS)  # to which those are padded
_ROUGH_GAUSS, _ROUGH_FIXED = 3, 49  # nodes for each piece
_FIRST_GAUSS = 8  # a fit that needed more nodes than these keeps them in its search
_EXCESS_MASS = 0.01  # the log of a total probability that shows a formula to have lost its digits
_PRIOR_SCAN = -10, 10, 4001  # in typical units around the automatic start
_PRIOR_PEAKS = 3
_VARIANTS = 24  # further starts, for a family that is made from families
_PRIOR_DECIDES = 7.0  # a fall in the log prior on relabelling, from which the prior tells the components apart
_FURTHER_STEPS = 30  # from each further start
_AS_HIGH = 0.01  # a difference in the objective
_SAME_DENSITY = 1e-4, 1e-2  # in float64 and float32: log-densities that differ less are the same


def always_searches(family: type[Family], prior: Prior) -> bool:
    """Whether a maximum cannot be trusted to be the highest, even if it is sharp."""
    return not family._has_one_peak() or not prior.has_one_peak() or not family._is_plain()


def is_suspect(maximum: Maximum, scales: Scales, weak: float = _WEAK) -> Flag:
    """The screen, which costs nothing: a climb that failed, or a parameter that the data barely determine."""
    return ~maximum.ok | (maximum.covariance.diagonal() > (weak * scales.unit) ** 2).any()


def wants_interior(family: type[Family]) -> bool:
    """Whether the likelihood is known to have spikes, so that the estimate is by definition an interior maximum."""
    return bool(relabelling.mixtures(family) or family._support().edges)


def doubt_as_status(solution: Solution, summarises: bool, family: type[Family]) -> Solution:
    """For callers that cannot warn: a higher limit is a failure, and so is a second mode if the method takes means."""
    if (found := solution.mode.others) is None:
        return solution
    status = require(solution.status, (found.boundary_gain == 0) | wants_interior(family), Status.NO_MAXIMUM)
    return solution._replace(status=require(status, ~(found.has_mass & summarises), Status.POSTERIOR_INACCURATE))


def _thinned(group: FuzzyData, family: type[Family], most: int = _MOST_ROWS) -> FuzzyData:
    """Rows at evenly spaced quantiles of the weight, in order of their centres."""
    if len(group) <= most:
        return group
    order = xp.argsort(starting.centres(group, family))
    cumulative = xp.cumsum(floats(group.weights)[order])
    each = cumulative[-1] / most
    rows = order[xp.searchsorted(cumulative, (np.arange(most) + 0.5) * each)]
    columns = {name: xp.asarray(column)[rows] for name, column in group.columns.items()}
    return FuzzyData(columns | {"weights": xp.full(most, each)}, group.parts)


def _is_costly(family: type[Family]) -> bool:
    """Whether each value of the density is a quadrature of its own, as beside a risk that gives no tail."""
    return any(
        not risk.has_tails()
        for compound in compound_families(family)
        if issubclass(compound, Competing)
        for risk in compound._components
    )


def _rough_maximizer(problem: Problem, goal: Goal) -> search.RoughMaximizer:
    gauss = problem.resolution.coarse.gauss
    rule = Rule(min(gauss, _ROUGH_GAUSS) if gauss <= _FIRST_GAUSS else gauss, _ROUGH_FIXED, Wide.FIXED)
    if problem.by_spacings:
        evidence = problem.evidence(rule)
    else:
        evidence = Likelihood.of(problem.model, problem.groups, rule, nodes_only=problem.model.family._costly_tails)
    objective = problem.objective(goal, evidence)
    return functools.partial(search.rough_maximize, objective, problem.scales)


def rough_maximum(goal: Goal, problem: Problem, z: Vector, held: Vector, steps: Count) -> NewtonResult:
    return _rough_maximizer(problem, goal)(z, held, steps)


def rough_maximizer(problem: Problem, goal: Goal) -> search.RoughMaximizer:
    """Climbs on a cheap stand-in for the likelihood, whose grid does not depend on θ. They only propose points.

    A search takes hundreds of steps, so a single fit compiles the climb.
    """
    family = problem.model.family
    groups = [_thinned(group, family) for group in problem.groups]
    if problem.by_spacings and any(len(group) > _MOST_ROWS for group in problem.groups):
        problem = dataclasses.replace(problem, by_spacings=False)  # with so many rows the two hardly differ
    if _is_costly(family):
        groups = [_thinned(g if g.parts & TAILS else problem.as_centres(g), family, _FEW_ROWS) for g in problem.groups]
    if not uses_numpy():
        return _rough_maximizer(dataclasses.replace(problem, groups=tuple(groups)), goal)
    groups = [padded(group, next(size for size in _SIZES if size >= len(group))) for group in groups]
    prior = problem.prior if goal.posterior else Prior({}, ())
    small = dataclasses.replace(problem, groups=tuple(groups), prior=prior, maxima={}, thorough=False)
    kind = (goal._replace(max_steps=MAX_STEPS),)
    return lambda z, held, steps: programs.run(rough_maximum, kind, small, z, held, np.int32(steps))


def _prior_peaks(problem: Problem, z: Vector) -> Values:
    """z with one coordinate moved to each of the highest peaks of its prior."""
    starts = []
    for i, name in enumerate(problem.model.free):
        if not problem.prior.has_one_peak(name):
            line = problem.scales.origin[i] + problem.scales.unit[i] * np.linspace(*_PRIOR_SCAN)
            points = xp.where(np.arange(len(z))[:, None] == i, line, z[:, None])
            height = problem.log_prior(jacobian=True).at_each(points)
            peaks = xp.where((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]), height[1:-1], -np.inf)
            best = xp.argsort(-peaks)[:_PRIOR_PEAKS]
            starts.append(xp.where(peaks[best, None] > -np.inf, points.T[1:-1][best], np.nan))
    return xp.concatenate([xp.zeros((0, len(z))), *starts])


def keeps_total_mass(problem: Problem, z: Vector, reference: Vector) -> Flag:
    """Whether the density has gained no mass on the way to z, as one does whose formula cancels far out."""
    if problem.model.family._is_built_in():
        return xp.asarray(True)
    pairs = zip(problem.model.leaves(z), problem.model.leaves(reference), strict=True)
    gains = [log_total_mass(*far) - xp.fmax(log_total_mass(*near), 0) for far, near in pairs]
    return ~(xp.stack(gains) > _EXCESS_MASS).any()


def _relabel_unless_prior_decides(problem: Problem, goal: Goal, points: Values) -> tuple[Values, Flag]:
    """Rows of points with their components in order, unless the prior wants them otherwise, and which have a spike."""
    moved, spikes = relabelling.relabel_components(problem, points)
    if goal.posterior and relabelling.mixtures(problem.model.family):
        prior = problem.log_prior(goal.jacobian)
        moved = xp.where((prior.at_each(moved.T) > prior.at_each(points.T) - _PRIOR_DECIDES)[:, None], moved, points)
    return moved, spikes


def best_of(
    problem: Problem,
    first: Maximum,
    rough_maximize: search.RoughMaximizer,
    maximize_checked: Callable[[Vector], Maximum],
    true_value: Callable[[Vector], Scalar],
    goal: Goal = MLE,
) -> Maximum:
    """The highest maximum that a search around `first` finds, with its rivals."""
    scales, model = problem.scales, problem.model
    z = xp.where(first.ok, first.z, scales.origin)
    covariance = xp.where(first.ok, first.covariance, xp.eye(len(z)))
    more_starts = _prior_peaks(problem, z) if goal.posterior else xp.zeros((0, len(z)))

    if model.family._components:
        starter = starting.Starter(model, problem.groups, problem.size)
        variants = for_each(lambda variant: starter.start(variant).z, floats(np.arange(_VARIANTS + 1)))
        more_starts = xp.concatenate([more_starts, variants])

    def height(z: Vector) -> Scalar:
        return rough_maximize(z, xp.zeros_like(z), 0).at.value

    if _is_costly(model.family):
        candidates = search.from_each_start(rough_maximize, more_starts[:_FEW_STARTS], goal.max_steps * problem.valid)
    else:
        candidates = search.explore(
            rough_maximize, z, height(z), covariance, scales, more_starts, goal.max_steps * problem.valid
        )
    if relabelling.mixtures(model.family):
        points, spikes = _relabel_unless_prior_decides(problem, goal, xp.concatenate([first.z[None], candidates.z]))
        first = first._replace(
            status=require(first.status, ~spikes[0] & (points[0] == first.z).all(), Status.NO_MAXIMUM)
        )
        values = xp.where(spikes, -np.inf, xp.append(height(points[0]), candidates.value))
        candidates = search.Candidates(
            points, values, xp.append(first.status != Status.NOT_CONVERGED, candidates.converged)
        )

    def maximize_without_spike(z: Vector) -> Maximum:
        found = maximize_checked(z)
        return found._replace(
            status=require(found.status, ~relabelling.relabel_components(problem, found.z)[1], Status.NO_MAXIMUM)
        )

    def judge(far: Vector) -> Scalar:
        value = true_value(far)
        return xp.where(xp.isfinite(value) & keeps_total_mass(problem, far, z), value, -np.inf)

    def same_density(one: Vector, other: Vector) -> Flag:
        x = starting.centres(_thinned(problem.groups[0], model.family), model.family)
        here, there = (LogDensity(model.of_one_row()).of_x(model.predictors_at(z))(x) for z in (one, other))
        # The names matter if the causes are known, and under a prior, since a posterior mean averages over both.
        named = goal.posterior or any("cause" in group.columns for group in problem.groups)
        return (xp.where(here == there, 0, xp.abs(here - there)).max() < by_precision(*_SAME_DENSITY)) & (not named)

    return other_optima.highest(first, candidates, height(first.z), maximize_without_spike, judge, same_density)


def from_many_starts(problem: Problem, coarse: Differentiable, fine: Differentiable) -> Maximum:
    """A lighter search, for an objective that is not the likelihood. Its program holds a single copy of the climb."""
    scales = problem.scales
    starts = xp.concatenate(
        [problem.start[None], scales.origin + scales.unit * search.scattered_offsets(len(scales.unit))]
    )
    if problem.model.family._components:
        starter = starting.Starter(problem.model, problem.groups, problem.size)
        starts = xp.concatenate([starts, for_each(lambda v: starter.start(v).z, floats(np.arange(_VARIANTS + 1)))])
    steps = np.r_[MAX_STEPS, np.full(len(starts) - 1, _FURTHER_STEPS)].astype(np.int32)
    found = for_each(lambda start: problem.maximize_checked(coarse, fine, *start), (starts, steps))
    in_order, spikes = relabelling.relabel_components(problem, found.z)
    status = require(found.status, ~spikes & (in_order == found.z).all(1), Status.NO_MAXIMUM)
    return other_optima.best_of_all(found._replace(status=status))


def searched(problem: Problem, goal: Goal) -> Problem:
    """The problem with this maximum known, and made sure of by a search."""
    first = problem.maximum(goal)
    if first.others is not None:
        return problem
    coarse, fine = (problem.objective(goal, grid) for grid in problem.on_both_grids())
    rule = problem.resolution.fine if not problem.resolution.fine.gauss else ADAPTIVE_RESOLUTIONS[0].fine

    def maximize_checked(z: Vector) -> Maximum:
        return problem.maximize_checked(coarse, fine, z, min(goal.max_steps, MAX_STEPS))

    def true_value(z: Vector) -> Scalar:
        """Far out a density can be too sharp for a Gauss rule."""
        value = problem.evidence(rule).value(z)
        return value + problem.log_prior(goal.jacobian).values(list(z)) if goal.posterior else value

    family = problem.model.family
    if family._has_one_peak() and family._support().edges and problem.prior.has_one_peak():
        best = first._replace(others=other_optima.none(first))  # its climb fails only at a corner
    else:
        best = best_of(problem, first, rough_maximizer(problem, goal), maximize_checked, true_value, goal)
    return problem.with_maximum(goal, _or_on_edge(problem, best, coarse, fine))


def _or_on_edge(problem: Problem, best: Maximum, coarse: Differentiable, fine: Differentiable) -> Maximum:
    """Where there is no interior maximum, one with no unit cured, or with an end of the support at an observation."""
    family, free = problem.model.family, list(problem.model.free)
    corners, shares = (
        [free.index(n) for n in names if n in free] for names in (family._support().edges, family._cure_shares())
    )
    if not corners and not shares:
        return best
    found, best = best.others, best._replace(edge=xp.zeros_like(best.z))
    assert found is not None

    def settled() -> Maximum:
        start = xp.where(best.ok | (found.boundary_gain > 0), found.boundary_point, best.z)
        edge = edges.on_edge(coarse, fine, problem.scales, start, corners, shares)
        higher = edge.ok & ~relabelling.relabel_components(problem, edge.z)[1] & ~(best.ok & (best.value > edge.value))
        higher &= best.ok | ~(best.value + found.boundary_gain > edge.value + _AS_HIGH)
        failure = xp.where(best.ok | (edge.status != Status.NO_MAXIMUM), best.status, edge.status)
        failure = xp.where(~best.ok & (edge.status == Status.INACCURATE), edge.status, failure)
        return choose(higher, edge._replace(others=other_optima.none(edge)), best._replace(status=failure))

    stalled = (
        (best.status == Status.NOT_CONVERGED) | (best.status == Status.NO_MAXIMUM) | (best.status == Status.SINGULAR)
    )
    return when(stalled | (best.ok & (found.boundary_gain > 0) & bool(shares)), settled, best)
