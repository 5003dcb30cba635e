"""The search for the highest maximum of an objective."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..backend.arrays import Flag, Numbers, Scalar, Values, Vector, by_precision, floats
from ..backend.loops import choose, side_by_side, when, xp
from ..common.errors import Status
from ..data.observations import FuzzyData
from ..data.rows import TAILS, context
from ..families import Family
from ..models.priors import Prior
from ..models.samples import family_of_rows
from ..numerics.bounds import REAL
from ..numerics.linalg import quadratic
from ..numerics.status import require
from ..objectives.likelihood.formulas import LogDensity
from ..objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS, GAUSS_LADDER, Integration, Rule, Wide, method_for
from ..objectives.likelihood.total_mass import log_total_mass
from ..solvers import edges, other_optima, search
from ..solvers.confirmation import Maximum
from . import relabelling, starting
from .objective import LogPosterior, Objective
from .problem import MAX_STEPS, Problem

TRIAL_SAMPLES = 32  # among many that are alike, which are searched to see whether the others need it
_MOST_ROWS = 512  # of a group, that stand in for all of it while starts are tried
_MOST_WIDE_ROWS = 64  # the same for rows that need many nodes
_LEAST_ROWS = 20  # the same for rows whose terms are smooth in their centres
_SMOOTH_ROWS = 2.0  # times the root of their number, rounded up to a power of 2 so that padding changes nothing
_LOCAL_STARTS = 12  # from parts of the sample, over the number of parameters
_FEW_ROWS, _FEW_STARTS = 32, 4  # for a costly density
_ROUGH_GAUSS, _ROUGH_FIXED = GAUSS_LADDER[0], 49  # nodes for each piece
_FIRST_GAUSS = 8  # a fit that needed more nodes than these keeps them in its search
_EXCESS_MASS = 0.01  # the log of a total probability that shows a formula to have lost its digits
_PRIOR_SCAN = -10, 10, 4001  # in typical units around the automatic start
_PRIOR_PEAKS = 3
_VARIANTS = 25  # further starts, for a family that is made from families
_PRIOR_DECIDES = 7.0  # a fall in the log prior on relabelling, from which the prior tells the components apart
_THINNING_MOVES = 0.5  # typical units by which leaving out rows may move a maximum
_AS_HIGH = 0.01  # a difference in the objective
_SAME_DENSITY = 1e-4, 1e-2  # in float64 and float32: log-densities that differ less are the same


def may_have_several_maxima(family: type[Family], prior: Prior | None = None) -> bool:
    """Return whether a maximum cannot be trusted to be the highest, even if it is sharp."""
    return (
        not family._structure().has_one_peak
        or not family._structure().is_regular
        or (prior is not None and not prior.has_one_peak())
    )


def _thinned(group: FuzzyData, family: type[Family], most: int = _MOST_ROWS) -> FuzzyData:
    """Return some rows that stand in for all: both extremes, and between them quantiles that crowd toward those.

    Each other row shares its weight between its two neighbours, so that the mean of the centres stays the same.
    """
    if len(group) <= most:
        return group
    t = family_of_rows(family, group).domain().to_real(starting.centres(group, family))
    order = xp.argsort(t, stable=True)
    t, weights = xp.take(t, order, 0), xp.take(floats(group.weights), order, 0)
    t = xp.where(weights > 0, t, 0)
    mass, moment = xp.cumsum(weights), xp.cumsum(weights * t)
    levels = np.clip((1 - np.cos(np.linspace(0, np.pi, most))) / 2, 1e-30, 1)
    kept = xp.searchsorted(mass, levels * mass[-1])
    t, mass, moment = (xp.take(values, kept, 0) for values in (t, mass, moment))
    between, gap = xp.diff(mass), xp.diff(t)
    upward = xp.clip((xp.diff(moment) - between * t[:-1]) / xp.where(gap > 0, gap, 1), 0, between)
    weights = xp.append(mass[0], upward) + xp.append(between - upward, 0)
    columns = {name: xp.take(column, xp.take(order, kept, 0), 0) for name, column in group.columns.items()}
    return FuzzyData(columns | {"weights": weights}, group.parts)


def _most_rows(problem: Problem, group: FuzzyData) -> int:
    """Return how many of a group's rows a search uses. It needs few if a row's term is smooth in its centre alone."""
    family = problem.model.family
    method = method_for(group.parts, problem.resolution.coarse, family, nodes_only=family._structure().costly_tails)
    most = _MOST_WIDE_ROWS if method is Integration.ADAPTIVE else _MOST_ROWS
    if family._structure().is_one_piece and not context(group) and len(group) > _FEW_ROWS:
        return min(most, max(_LEAST_ROWS, int(_SMOOTH_ROWS * np.sqrt(1 << (len(group) - 1).bit_length()))))
    return most


def rough_maximizer(problem: Problem, objective: Objective) -> search.RoughMaximizer:
    """Return a maximiser of a cheap stand-in for the objective, on a grid that does not depend on θ.

    It only proposes points.
    """
    family = problem.model.family
    objective = objective.for_search(many_rows=any(len(group) > _MOST_ROWS for group in problem.groups))
    groups = [_thinned(group, family, _most_rows(problem, group)) for group in problem.groups]
    if family._structure().costly_density:
        groups = [_thinned(g if g.parts & TAILS else problem.as_centres(g), family, _FEW_ROWS) for g in problem.groups]
    problem, gauss = dataclasses.replace(problem, groups=tuple(groups)), problem.resolution.coarse.gauss
    rule = Rule(min(gauss, _ROUGH_GAUSS) if gauss <= _FIRST_GAUSS else gauss, _ROUGH_FIXED, Wide.FIXED)
    return search.RoughMaximizer(objective.roughly_on(problem, rule), problem.scales, problem.lanes(rule))


def other_starts(problem: Problem, variants: Sequence[float] | Numbers) -> Values:
    """Return the starts that the family proposes for these variants of `Starter.start`."""
    starter = starting.starter_for(problem.model, problem.groups, problem.size)
    return side_by_side(lambda variant: starter.start(variant).z, floats(variants), problem.lanes())


def _prior_peaks(problem: Problem, z: Vector) -> Values:
    """Return z with one coordinate moved to each of the highest peaks of its prior."""
    starts = []
    for i, name in enumerate(problem.model.free):
        if not problem.prior.has_one_peak(name):
            line = problem.scales.origin[i] + problem.scales.unit[i] * np.linspace(*_PRIOR_SCAN)
            points = xp.where(np.arange(len(z))[:, None] == i, line, z[:, None])
            height = problem.log_prior(jacobian=True).at_each(points)
            peaks = xp.where((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]), height[1:-1], -np.inf)
            best = xp.argsort(-peaks)[:_PRIOR_PEAKS]
            starts.append(xp.where(peaks[best, None] > -np.inf, xp.take(points.T[1:-1], best, 0), np.nan))
    return xp.concatenate([xp.zeros((0, len(z))), *starts])


def keeps_total_mass(problem: Problem, z: Vector, reference: Vector) -> Flag:
    """Return whether the density has gained no mass on the way to z, as one does whose formula cancels far out."""
    if problem.model.family._structure().is_built_in:
        return xp.asarray(True)
    pairs = zip(problem.model.leaves(z), problem.model.leaves(reference), strict=True)
    gains = [log_total_mass(*far) - xp.fmax(log_total_mass(*near), 0) for far, near in pairs]
    return ~(xp.stack(gains) > _EXCESS_MASS).any()


def _relabel_unless_prior_decides(problem: Problem, objective: Objective, points: Values) -> tuple[Values, Flag]:
    """Return rows of points with their components in order, unless the prior wants them otherwise, and which have a
    spike.
    """
    moved, spikes = relabelling.relabel_components(problem, points)
    if isinstance(objective, LogPosterior) and problem.model.family._structure().mixed:
        prior = problem.log_prior(objective.jacobian)
        moved = xp.where((prior.at_each(moved.T) > prior.at_each(points.T) - _PRIOR_DECIDES)[:, None], moved, points)
    return moved, spikes


def _without_spike(problem: Problem, maximum: Maximum) -> Maximum:
    """Return the maximum, as a failure if a component of a mixture has collapsed there."""
    _, spike = relabelling.relabel_components(problem, maximum.z)
    return maximum._replace(status=require(maximum.status, ~spike, Status.NO_MAXIMUM))


def _without_echoes(
    problem: Problem, first: Maximum, candidates: search.Candidates, rough_maximize: search.RoughMaximizer
) -> search.Candidates:
    """Return the candidates, less those that are only the first maximum as fewer rows see it."""
    echo = rough_maximize(first.z, xp.zeros_like(first.z), MAX_STEPS * first.ok)
    near = (echo.status == Status.CONVERGED) & (problem.scales.length(echo.best - first.z, first.z) < _THINNING_MOVES)
    same = quadratic(-echo.at.hessian, (candidates.z - echo.best).T) < 1
    return candidates._replace(value=xp.where(first.ok & near & same & candidates.converged, -np.inf, candidates.value))


def _best_of_many_starts(problem: Problem, objective: Objective, first: Maximum) -> Maximum:
    """Return the highest maximum that a search around `first` finds, with the other optima that it met."""
    scales, model, is_posterior = problem.scales, problem.model, isinstance(objective, LogPosterior)
    rough_maximize, maximize_from = rough_maximizer(problem, objective), objective.maximizer(problem)
    z = xp.where(first.ok, first.z, scales.origin)
    covariance = xp.where(first.ok, first.covariance, xp.eye(len(z)))
    more_starts = _prior_peaks(problem, z) if is_posterior else xp.zeros((0, len(z)))

    if model.family._structure().is_compound:
        more_starts = xp.concatenate([more_starts, other_starts(problem, np.arange(_VARIANTS))])
    elif not model.family._structure().edges:
        count = max(2, _LOCAL_STARTS // len(set(model.owners())))
        more_starts = xp.concatenate([more_starts, other_starts(problem, (np.arange(count) + 0.5) / count)])

    def height(z: Vector) -> Scalar:
        return rough_maximize(z, xp.zeros_like(z), 0).at.value

    if model.family._structure().costly_density:
        candidates = search.from_each_start(
            rough_maximize, more_starts[:_FEW_STARTS], objective.max_steps * problem.valid
        )
    else:
        scattered = scales.origin + scales.unit * search.scattered_offsets(len(z), len(set(model.owners())))
        starts = xp.concatenate([scattered, more_starts])
        candidates = search.explore(
            rough_maximize, z, height(z), covariance, scales, starts, objective.max_steps * problem.valid
        )
    if any(len(group) > _most_rows(problem, group) for group in problem.groups):
        candidates = _without_echoes(problem, first, candidates, rough_maximize)
    if model.family._structure().mixed:
        points, spikes = _relabel_unless_prior_decides(
            problem, objective, xp.concatenate([first.z[None], candidates.z])
        )
        first = first._replace(
            status=require(first.status, ~spikes[0] & (points[0] == first.z).all(), Status.NO_MAXIMUM)
        )
        values = xp.where(spikes, -np.inf, xp.append(height(points[0]), candidates.value))
        candidates = search.Candidates(
            points, values, xp.append(first.status != Status.NOT_CONVERGED, candidates.converged)
        )

    def maximize_without_spike(z: Vector) -> Maximum:
        return _without_spike(problem, maximize_from(z, min(objective.max_steps, MAX_STEPS)))

    def judge(far: Vector) -> Scalar:
        fine = problem.resolution.fine
        # Far out a density can be too sharp for a Gauss rule.
        value = objective.on(problem, ADAPTIVE_RESOLUTIONS[0].fine if fine.gauss else fine).value(far)
        return xp.where(xp.isfinite(value) & keeps_total_mass(problem, far, z), value, -np.inf)

    def same_density(one: Vector, other: Vector) -> Flag:
        # The names matter if the causes are known, and under a prior, since a posterior mean averages over both.
        if (
            is_posterior
            or model.family._structure().samples
            or any("cause" in group.columns for group in problem.groups)
        ):
            return xp.asarray(False)
        x = starting.centres(_thinned(problem.groups[0], model.family), model.family)
        here, there = (LogDensity(model.of_one_row()).of_x(model.predictors_at(z))(x) for z in (one, other))
        return xp.where(here == there, 0, xp.abs(here - there)).max() < by_precision(*_SAME_DENSITY)

    best = other_optima.highest(first, candidates, height(first.z), maximize_without_spike, judge, same_density)
    return (
        _with_shares_of_mass(problem, best) if isinstance(objective, LogPosterior) and not objective.jacobian else best
    )


def _with_shares_of_mass(problem: Problem, best: Maximum) -> Maximum:
    """Return the mode of a density of θ, with the second mode's share as one of probability, which takes dθ/dz."""
    assert best.others is not None
    modes, share = xp.stack([best.z, best.others.second_mode], 1), best.others.second_mode_share
    slopes = problem.log_prior(jacobian=True).at_each(modes) - problem.log_prior(jacobian=False).at_each(modes)
    weighed = share * xp.exp(slopes[1] - slopes[0])
    share = xp.where(share > 0, weighed / (weighed + 1 - share), 0)
    return best._replace(others=best.others._replace(second_mode_share=share))


def highest_maximum(problem: Problem, objective: Objective) -> Maximum:
    """Return the highest maximum that a search finds, with the other optima that it met."""
    first, family = objective.maximum(problem), problem.model.family
    if first.others is not None:
        return first
    best = first._replace(others=other_optima.none(first))
    # With one peak and a moving end, the first maximisation fails only at a corner.
    only_a_corner = family._structure().has_one_peak and family._structure().edges and problem.prior.has_one_peak()
    if not (only_a_corner and objective.is_probability):
        worth = objective.is_worth_searching(problem, first)
        best = when(worth, lambda: _best_of_many_starts(problem, objective, first), best)
    return _or_on_edge(problem, objective, best)


def nearest_maximum(problem: Problem, objective: Objective) -> Maximum:
    """Return the maximum that is reached from the start, which may lie on an edge. A mixture's is put in order."""
    first = objective.maximum(problem)
    if first.others is not None or (
        problem.model.family._structure().is_regular and not ends_of(problem, objective).exist()
    ):
        return first
    if problem.model.family._structure().mixed:
        z = _relabel_unless_prior_decides(problem, objective, first.z[None])[0][0]
        moved = first.ok & (z != first.z).any()
        first = _without_spike(problem, when(moved, lambda: objective.maximizer(problem)(z, MAX_STEPS), first))
    return _or_on_edge(problem, objective, first._replace(others=other_optima.none(first)))


def ends_of(problem: Problem, objective: Objective) -> edges.Ends:
    """Return the ends on which the maximum may lie: no unit cured, or for a density of θ the end of a prior."""
    model, free = problem.model, list(problem.model.free)
    shares = [free.index(name) for name in model.family._structure().vanishing if name in free]
    of_theta = isinstance(objective, LogPosterior) and not objective.jacobian
    return edges.Ends.of(shares, list(model.free.values()), model.added_ends() if of_theta else [REAL] * len(free))


def _or_on_edge(problem: Problem, objective: Objective, best: Maximum) -> Maximum:
    """Return `best`, or a higher maximum on an end of a range or with an end of the support at an observation."""
    free, ends = list(problem.model.free), ends_of(problem, objective)
    corners = [free.index(name) for name in problem.model.family._structure().edges if name in free]
    if not (objective.is_probability and (corners or ends.exist())):
        return best
    found, best = best.others, best._replace(edge=xp.zeros_like(best.z))
    assert found is not None

    def on_edge() -> Maximum:
        start = xp.where(best.ok | (found.boundary_gain > 0), found.boundary_point, best.z)
        coarse, fine = objective.on_both_grids(problem)
        edge = edges.on_edge(coarse, fine, problem.scales, start, corners, ends)
        higher = edge.ok & ~relabelling.relabel_components(problem, edge.z)[1] & ~(best.ok & (best.value > edge.value))
        higher &= best.ok | ~(best.value + found.boundary_gain > edge.value + _AS_HIGH)
        failure = xp.where(best.ok | (edge.status != Status.NO_MAXIMUM), best.status, edge.status)
        failure = xp.where(~best.ok & (edge.status == Status.INACCURATE), edge.status, failure)
        return choose(higher, edge._replace(others=other_optima.none(edge)), best._replace(status=failure))

    stalled = (
        (best.status == Status.NOT_CONVERGED) | (best.status == Status.NO_MAXIMUM) | (best.status == Status.SINGULAR)
    )
    return when(stalled | (best.ok & (found.boundary_gain > 0) & ends.exist()), on_edge, best)
