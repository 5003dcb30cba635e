"""Intervals from a normal approximation, and from the profile likelihood."""

import dataclasses
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ..backend.arrays import Scalar, Values, by_precision, precision
from ..backend.loops import for_each, scan, xp
from ..backend.partials import Derivatives, Differentiable
from ..common.errors import Status
from ..models.model import Model
from ..numerics.bounds import REAL, UNIT, Bounds
from ..numerics.linalg import quadratic
from ..numerics.status import Code, require
from ..solvers.confirmation import Maximum
from ..solvers.profile import ROOT_TOLERANCE, End, Profile, ProfilePoint
from .objective import LIKELIHOOD, Objective
from .problem import Problem
from .solution import Inference, Solution, variance
from .targets import Parameter, Quantity, Reliability, Scale, Target

TAIL = 0.1  # the reliability below which its interval is made on the scale of the log cumulative hazard
_ENDLESS = 15.0, 8.0  # on a log or logit scale, in float64 and float32: an end this far off is the edge of the range
_FAR_THRESHOLD = 15.0  # standard errors; further out the family is all but its limit, and the profile all but level
_END_ERROR_PER_ROW = 1e-5  # by how much two grids may differ at the end of a profile interval
_CURVE_REACH, _CURVE_POINTS = 3.5, 25  # standard errors to each side of a drawn profile, and its points there


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def normal_interval(value: Scalar, stderr: Scalar, bounds: Bounds, level: float, kind: str) -> tuple[Scalar, Scalar]:
    """Return the interval that is symmetric on the real line of `bounds`, or for the kind "wald" in
    the value itself.
    """
    bounds = REAL if kind == "wald" else bounds
    linked, half = bounds.to_real(value), normal_quantile(level) * stderr / bounds.slope(value)
    return bounds.from_real(linked - half), bounds.from_real(linked + half)


def reliability_interval(logit: Scalar, stderr: Scalar, level: float) -> tuple[Scalar, Scalar]:
    """Return the interval of R from its logit and standard error: symmetric in the logit, or in the `TAIL` in log(-log
    R).

    There the logit is -H, with H the cumulative hazard. Its standard error soon passes H itself, so that the upper end
    of a symmetric interval would swing back toward 1. The two scales are joined with the same slope.
    """
    join, join_hazard = math.log(TAIL / (1 - TAIL)), -math.log(TAIL)
    slope, hazard = join_hazard / (1 - TAIL), xp.logaddexp(0, -xp.maximum(logit, -precision().max))
    in_tail = logit < join
    linked = xp.where(in_tail, join - slope * xp.log(hazard / join_hazard), logit)
    half = normal_quantile(level) * stderr * xp.where(in_tail, slope * -xp.expm1(-hazard) / hazard, 1)

    def reliability(linked: Scalar) -> Scalar:
        by_hazard = xp.exp(-join_hazard * xp.exp((join - linked) / slope))
        return xp.where(in_tail & (linked < join), by_hazard, UNIT.from_real(linked))

    return reliability(linked - half), reliability(linked + half)


def delta(model: Model, solution: Solution, target: Target, level: float, kind: str) -> Inference:
    """Return a target's inference by the delta method, on the log, logit or plain scale as its range requires."""
    bounds = target.bounds(model.family)
    if isinstance(target, Parameter) and target.name in model.free:
        i = list(model.free).index(target.name)
        value, stderr = solution.theta[i], xp.sqrt(solution.cov[i, i])
        return Inference(value, stderr, *normal_interval(value, stderr, bounds, level, kind), solution.status)
    linked, gradient = Quantity(model, target, Scale.LINK).slope(model.z(solution.theta))
    # At the edge of its range, as R(0) is, a value is known exactly.
    error = xp.sqrt(xp.where(xp.isinf(linked), 0, variance(model, solution, gradient)))
    value, half = bounds.from_real(linked), normal_quantile(level) * error
    stderr = xp.where(error == 0, 0, error * bounds.slope(value))
    low, high = bounds.from_real(linked - half), bounds.from_real(linked + half)
    if isinstance(target, Reliability):
        low, high = reliability_interval(linked, error, level)
    if kind == "wald":
        low, high = (xp.clip(end, *bounds) for end in normal_interval(value, stderr, bounds, level, kind))
    return Inference(value, stderr, low, high, require(solution.status, ~xp.isnan(value + stderr), Status.NOT_FINITE))


def is_an_end(model: Model, target: Target) -> bool:
    """Return whether a target is a free parameter that moves an end of the support, such as a threshold."""
    return (
        isinstance(target, Parameter) and target.name in model.free and target.name in model.family._structure().edges
    )


def _coordinate(place: int) -> Differentiable:
    return lambda z: Derivatives(z[place], xp.eye(len(z))[place], xp.zeros((len(z), len(z))))


def _profile_of(problem: Problem, maximum: Maximum, target: Target, objective: Objective = LIKELIHOOD) -> Profile:
    linked = Quantity(problem.model, target, Scale.LINK)
    function, model = objective.on(problem, problem.resolution.coarse), problem.model
    if not is_an_end(model, target):
        return Profile.around(maximum, function, linked.derivatives, problem.scales)
    place = list(model.free).index(target.label())
    return dataclasses.replace(Profile.around(maximum, function, _coordinate(place), problem.scales), place=place)


def _beside_a_spike(profile: Profile, end: End, sign: Scalar) -> End:
    """Return an end for a model with a threshold, where the search for it may lead to no maximum.

    The profile has then run into the spike at the smallest value, or toward a limit that has no threshold. Either way
    the likelihood rules nothing out on that side, but for a threshold that would pass an observation.
    """
    is_stopped = end.at_a_wall & (profile.place is not None)
    at_the_wall = profile.top.g + sign * xp.where(is_stopped, end.far, 0) * profile.stderr
    is_settled = end.found & ~is_stopped
    point = end.point._replace(g=xp.where(is_stopped, at_the_wall, end.point.g), ok=end.point.ok & is_settled)
    return end._replace(point=point, found=end.found | is_stopped, unbounded=~end.found & ~is_stopped)


def profile_interval(
    problem: Problem,
    solution: Solution,
    target: Target,
    level: float,
    objective: Objective = LIKELIHOOD,
    of_loss: Maximum | None = None,
    root: Any = None,
) -> Inference:
    """Return the values at which the profile log-likelihood has fallen by half the χ² quantile.

    `of_loss` is the maximum of an objective that is no likelihood. Its fall is then rescaled to match the solution's
    own covariance. `root` is the square root of another cut-off.
    """
    normal = delta(problem.model, solution, target, level, "log")
    maximum = of_loss or solution.mode
    profile, fine = _profile_of(problem, maximum, target, objective), objective.on(problem, problem.resolution.fine)
    root = normal_quantile(level) if root is None else root
    if of_loss:
        gradient = Quantity(problem.model, target, Scale.LINK).slope(maximum.z)[1]
        root *= xp.sqrt(quadratic(solution.mode.covariance, gradient) / quadratic(maximum.covariance, gradient))
    bounds = target.bounds(problem.model.family)
    bounds = problem.model.free[target.label()] if is_an_end(problem.model, target) else bounds
    endless = np.inf if bounds.is_real else xp.maximum(by_precision(*_ENDLESS), 4 * root * profile.stderr)
    if problem.model.has_free_threshold and is_an_end(problem.model, target):
        endless = _FAR_THRESHOLD * profile.stderr
    allowed = _END_ERROR_PER_ROW * problem.size + 10 * by_precision(*ROOT_TOLERANCE)

    def one_end(sign: Scalar) -> tuple[Scalar, Code]:
        end = profile.end(sign, root, endless)
        if problem.model.has_free_threshold:
            end = _beside_a_spike(profile, end, sign)
        status = require(solution.status, end.found | end.unbounded, Status.NOT_CONVERGED)
        agrees = xp.abs(fine.value(end.point.z) - end.point.value) < allowed
        status = require(
            status, agrees | (~end.point.ok & (end.unbounded | problem.model.has_free_threshold)), Status.INACCURATE
        )
        return xp.where(end.unbounded, sign * np.inf, xp.where(status == solution.status, end.point.g, np.nan)), status

    ends, statuses = for_each(one_end, xp.array([-1.0, 1.0]))
    known = (normal.stderr == 0) | profile.is_held()
    low, high = xp.where(known, normal.estimate, bounds.from_real(ends))
    return normal._replace(low=low, high=high, status=xp.where(known, normal.status, statuses.max()))


def profile_curve(problem: Problem, maximum: Maximum, target: Target) -> tuple[Values, Values]:
    """Return values of the target on both sides of its estimate, and the profile log-likelihood less its maximum."""
    profile = _profile_of(problem, maximum, target)

    def outward(last: ProfilePoint, distance: Scalar) -> tuple[ProfilePoint, Values]:
        point = profile.near(distance, last.z)
        return point, xp.stack([point.g, xp.where(point.ok, point.value - profile.top.value, np.nan)])

    left, right = (scan(outward, profile.top, xp.linspace(0, s * _CURVE_REACH, _CURVE_POINTS))[1] for s in (-1, 1))
    linked, heights = xp.concatenate([left[::-1], right[1:]]).T
    return target.bounds(problem.model.family).from_real(linked), heights
