"""Intervals where no normal approximation holds: of an end of the support, and at an edge such as a share of 0."""

import dataclasses
import functools
import math

from ..backend.arrays import Flag, Scalar, Vector, floats
from ..backend.loops import choose, for_each, repeat, scan, when, with_entry, xp
from ..common.errors import Status
from ..families import Gamma, GeneralizedExponential, LogLogistic, Weibull
from ..models.model import Model
from ..numerics.linalg import factor
from ..solvers import edges
from ..solvers.confirmation import Maximum
from ..solvers.newton import holding, maximize
from ..solvers.profile import Profile
from .intervals import delta, normal_quantile, profile_interval, reliability_interval
from .objective import Objective
from .problem import MAX_STEPS, Problem
from .solution import Inference, Solution
from .targets import Parameter, Quantity, Reliability, Scale, Target

_STEPS = 24  # from an end of a range to the other end of its interval; they miss an extreme by about 0.05%
_LEAST_STDERR = 0.01  # on a log or logit scale, for a profile of a target that hardly moves
_FAR = 30.0  # on that scale
_BISECTIONS = 40
_POWER_OF_SHAPE = (Weibull, Gamma, LogLogistic, GeneralizedExponential)  # whose density starts like x^(shape - 1)
REGULAR_SHAPE = 2.0  # only above it is the MLE of their threshold asymptotically normal (Smith, 1985)


def shapes_at_thresholds(model: Model, theta: Vector) -> dict[str, Scalar]:
    """Return, by name, each shape that says how steeply the density rises from an estimated threshold."""
    structure, values = model.family._structure(), model.parameters(theta)
    if not model.has_free_threshold:
        return {}
    names = [names["shape"] for family, names in structure.leaves if family in _POWER_OF_SHAPE]
    return {name: values[name] for name in names if name in values}


def profile_of_an_end(
    problem: Problem, objective: Objective, solution: Solution, target: Target, level: float
) -> Inference:
    """Return the profile interval of an end of the support. One on an edge is left to `with_edge_interval`.

    Twice the fall of a threshold's profile is χ² with one degree of freedom from the shape 2 on, and with two at the
    shape 1. In between, the cut-off lies in proportion between those two.
    """
    usual, at_a_corner = normal_quantile(level) ** 2, -2 * math.log(1 - level)
    shapes = shapes_at_thresholds(problem.model, solution.theta).values()
    steepness = xp.clip(REGULAR_SHAPE - xp.array([REGULAR_SHAPE, *shapes]).min(), 0, 1) * objective.is_probability
    root = xp.sqrt(usual + steepness * (at_a_corner - usual))
    normal, edge = delta(problem.model, solution, target, level, "log"), solution.mode.edge
    is_inside = xp.asarray(True) if edge is None else edge[list(problem.model.free).index(target.label())] == 0
    return when(is_inside, lambda: profile_interval(problem, solution, target, level, objective, root=root), normal)


def short_of_the_data(problem: Problem, solution: Solution, target: Target, found: Inference) -> Inference:
    """Return the interval of an end of the support, cut where that end would pass an observation."""
    place, likelihood = list(problem.model.free).index(target.label()), problem.coarse()

    def is_possible(value: Scalar) -> Flag:
        return xp.isfinite(likelihood.value(problem.model.z(with_entry(solution.theta, place, value))))

    def halved(bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = (bracket[0] + bracket[1]) / 2
        return choose(is_possible(middle), (middle, bracket[1]), (bracket[0], middle))

    def cut(end: Scalar) -> Scalar:
        is_past = problem.model.ranges[place][1].contains(end) & ~is_possible(end) & is_possible(solution.theta[place])
        return when(is_past, lambda: repeat(_BISECTIONS, halved, (solution.theta[place], end))[0], end)

    low, high = for_each(cut, xp.stack([found.low, found.high]))
    return found._replace(low=low, high=high)


def with_edge_interval(
    problem: Problem,
    objective: Objective,
    solution: Solution,
    target: Target,
    level: float,
    kind: str,
    regular: Inference,
) -> Inference:
    """Return the `regular` inference, mended if the maximum lies on an edge.

    A parameter on an edge gets the interval from its profile. At a boundary the usual cut-off is conservative. At a
    corner the log-likelihood falls linearly, and twice its fall is χ² with two degrees of freedom. A function of the
    distribution gets an interval that lets a parameter leave its boundary.
    """
    maximum, model, structure = solution.mode, problem.model, problem.model.family._structure()
    if (edge := maximum.edge) is None:
        return regular
    confined = [name for name, ends in zip(model.free, model.added_ends(), strict=True) if not ends.is_real]

    def own_ends(i: int) -> Vector:
        fall = xp.where(edge[i] == edges.CORNER, -math.log(1 - level), normal_quantile(level) ** 2 / 2)
        return edges.interval(objective.on(problem, problem.resolution.fine), problem.scales, maximum, i, fall)

    def of_itself(i: int) -> Inference:
        low, high = model.ranges[i][1].from_real(own_ends(i))
        return regular._replace(estimate=solution.theta[i], low=low, high=high, status=solution.status)

    def released(i: int, found: Inference) -> Inference:
        other_end = xp.clip(xp.where(maximum.z[i] < 0, *own_ends(i)[::-1]), -_FAR, _FAR)
        low, high = _along_the_profile(problem, objective, maximum, target, level, kind, i, other_end)
        return found._replace(low=xp.minimum(found.low, low), high=xp.maximum(found.high, high))

    found, free = regular, list(model.free)
    if kind == "profile" or not isinstance(target, Parameter):
        for i in [free.index(name) for name in dict.fromkeys((*structure.vanishing, *confined)) if name in free]:
            found = when(edge[i] < 0, functools.partial(released, i, found), found)
    if isinstance(target, Parameter) and target.name in {*structure.edges, *structure.vanishing, *confined} & {*free}:
        found = when(edge[i := free.index(target.name)] != 0, functools.partial(of_itself, i), found)
    return found


def _along_the_profile(
    problem: Problem,
    objective: Objective,
    maximum: Maximum,
    target: Target,
    level: float,
    kind: str,
    i: int,
    other_end: Scalar,
) -> tuple[Scalar, Scalar]:
    """Return the extremes of a target's intervals, as coordinate i is held at each value in its own interval.

    Each of those intervals has only as much of the cut-off as that value leaves.
    """
    assert maximum.edge is not None
    function, held, root = (
        objective.on(problem, problem.resolution.coarse),
        floats(maximum.edge != 0),
        normal_quantile(level),
    )
    linked, bounds = Quantity(problem.model, target, Scale.LINK), problem.model.ranges[i][1]
    first, last = bounds.from_real(maximum.z[i]), bounds.from_real(other_end)

    def at_value(z: Vector, value: Scalar) -> tuple[Vector, Vector]:
        best = maximize(holding(function, held), with_entry(z, i, bounds.to_real(value)), problem.scales, MAX_STEPS)
        left = xp.sqrt(xp.maximum(root**2 - 2 * (maximum.value - best.predicted_value), 0))
        here = maximum._replace(z=best.best, covariance=factor(-best.at.hessian).inverse())
        profile = Profile.around(here, function, linked.derivatives, problem.scales)
        signs, g = xp.array([-1.0, 1.0]), profile.top.g
        stderr = xp.where(xp.isinf(g), 0, profile.stderr)
        ends = g + signs * left * stderr
        if kind == "profile":
            least = 0 if target.bounds(problem.model.family).is_real else _LEAST_STDERR
            profile = dataclasses.replace(profile, stderr=xp.maximum(stderr, least))

            def one_end(sign: Scalar) -> Scalar:
                end = profile.end(sign, left, _FAR if least else math.inf)
                return xp.where(end.found, end.point.g, linked.slope(end.inside)[0])

            ends = when(xp.isfinite(g) & (left > 0), lambda: for_each(one_end, signs), ends)
        ends = target.bounds(problem.model.family).from_real(ends)
        if kind != "profile" and isinstance(target, Reliability):
            ends = xp.stack(reliability_interval(g, stderr * left / root, level))
        return best.best, xp.where(best.status == Status.CONVERGED, ends, math.nan)

    shares = xp.sin(xp.linspace(0, math.pi / 2, _STEPS + 1)[1:]) ** 2
    lows, highs = scan(at_value, maximum.z, first + shares * (last - first))[1].T
    return xp.where(xp.isnan(lows), math.inf, lows).min(), xp.where(xp.isnan(highs), -math.inf, highs).max()
