"""Maxima at which the slope is not 0: on a boundary of the range, or at a corner of the objective.

A corner is a kink, or a wall beyond which the objective is -inf. It is found by bisection on the sign of the profile's
slope, since Newton's method only circles it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import Count, Flag, Mask, Scalar, Vector, by_precision, floats
from ..backend.loops import choose, for_each, scan, while_loop, with_entry, xp
from ..backend.partials import Derivatives, Differentiable
from ..common.errors import Status
from ..numerics.bounds import Bounds
from ..numerics.linalg import dot, factor
from ..numerics.status import code, require
from .confirmation import Maximum, confirm
from .newton import holding, maximize
from .scales import Scales

KINDS = CORNER, BOUNDARY, END_OF_PRIOR = 1.0, -1.0, -2.0
AT_BOUNDARY = -40.0  # the logit that stands for a share of 0
_NEAR_BOUNDARY = -6.0

_AT_END = 34.0, 14.0  # in float64 and float32: the log or logit that stands for the end of a prior's range
_FLATTENING = 1.25  # toward such an end the slope in z dies out exponentially, so that it equals the curvature

_FIRST_STEP, _GROWTH = 1e-4, 8.0  # in typical units
_CORNER_REACH, _INTERVAL_REACH = 1.0, 100.0  # likewise
_MAX_BISECTIONS, _NEWTON_STEPS, _PASSES = 70, 30, 3
_UNBOUNDED = 1e-3, 0.1  # in float64 and float32: a gain that the slope still promises within rounding of a wall
_KINK = 1e-6, 1e-2  # a squared jump of the slope, beside the curvature


class _Bracket(NamedTuple):
    z: Vector  # the farthest point at which the condition holds
    inside: Derivatives
    outside: Derivatives
    gap: Scalar  # to the nearest point at which it does not; infinite while there is none
    covered: Scalar
    steps: Count


def _farthest(
    objective: Differentiable,
    scales: Scales,
    z: Vector,
    held: Vector,
    direction: Vector,
    holds: Callable[[Derivatives], Flag],
    reach: float,
) -> _Bracket:
    """Move along `direction`, maximising over the coordinates that are not held, for as long as a condition holds."""
    rounding = by_precision(4e-16, 3e-7)

    def step(state: _Bracket) -> _Bracket:
        length = xp.where(
            xp.isinf(state.gap), xp.minimum(_FIRST_STEP + _GROWTH * state.covered, reach / 4), state.gap / 2
        )
        length = xp.where(state.steps == 0, 0, length)
        z = maximize(holding(objective, held), state.z + length * direction, scales, _NEWTON_STEPS).best
        at = objective(z)
        accepted = xp.isfinite(at.value + at.gradient.sum()) & (holds(at) | (state.steps == 0))
        further = _Bracket(z, at, state.outside, state.gap - length, state.covered + length, state.steps + 1)
        return choose(accepted, further, state._replace(outside=at, gap=length, steps=state.steps + 1))

    def unfinished(state: _Bracket) -> Flag:
        resolved = state.gap < rounding * (1 + xp.abs(dot(state.z, direction)) / dot(direction, direction))
        return ~resolved & (state.covered < reach) & (state.steps < _MAX_BISECTIONS)

    nothing = Derivatives(xp.full((), np.nan), xp.zeros_like(z), xp.zeros((len(z), len(z))))
    return while_loop(unfinished, step, _Bracket(z, nothing, nothing, xp.full((), np.inf), xp.zeros(()), code(0)))


class _Corners(NamedTuple):
    z: Vector
    slopes: Vector  # on the gentler side of each corner; 0 for a coordinate that has none
    unbounded: Flag


def _corners(objective: Differentiable, scales: Scales, z: Vector, held: Vector, places: Sequence[int]) -> _Corners:
    axes = floats(np.eye(len(z))[list(places)])

    def settle(found: _Corners, axis: Vector) -> tuple[_Corners, None]:
        others = xp.maximum(held, axes.sum(0))
        start = maximize(holding(objective, others), found.z, scales, _NEWTON_STEPS).best
        direction = axis * scales.unit * xp.where(dot(objective(start).gradient, axis) < 0, -1, 1)
        end = _farthest(
            objective, scales, start, others, direction, lambda at: dot(at.gradient, direction) > 0, _CORNER_REACH
        )
        before, after = (xp.abs(dot(at.gradient, axis)) for at in (end.inside, end.outside))
        wall = ~xp.isfinite(end.outside.value + after)
        kink = (before + after) ** 2 > by_precision(*_KINK) * xp.abs(dot(axis, end.inside.hessian @ axis))
        slope = xp.where(xp.isinf(end.gap), 0, xp.where(wall, before, xp.where(kink, xp.minimum(before, after), 0)))
        unbounded = xp.isfinite(end.gap) & (before * dot(scales.unit, axis) * end.gap > by_precision(*_UNBOUNDED))
        return _Corners(end.z, xp.where(axis > 0, slope, found.slopes), found.unbounded | unbounded), None

    first = _Corners(z, xp.zeros_like(z), xp.asarray(False))
    return scan(settle, first, xp.tile(axes, (1 if len(places) == 1 else _PASSES, 1)))[0] if places else first


class Ends(NamedTuple):
    """The ends of ranges on which a maximum may lie."""

    shares: Sequence[int]  # the coordinates that are the logit of a share, which may be 0
    of_prior: Any  # by side and coordinate, the z that stands for an end of a prior's range, or NaN

    @classmethod
    def of(cls, shares: Sequence[int], ranges: Sequence[Bounds], added: Sequence[Bounds]) -> "Ends":
        """Return the ends. `added` holds those of the `ranges` that a prior has set, and is otherwise infinite."""
        reach = np.clip([bounds.reach() for bounds in ranges], -by_precision(*_AT_END), by_precision(*_AT_END))
        return cls([i for i in shares if np.isinf(added[i].low)], np.where(np.isfinite(added), reach, np.nan).T)

    def exist(self) -> bool:
        return bool(self.shares) or not np.isnan(self.of_prior).all()

    def reached(self, objective: Differentiable, z: Vector) -> tuple[Vector, Vector]:
        """Return z on the ends that a stalled maximisation was running to, and the kind of edge in each coordinate."""
        vanished = (z < _NEAR_BOUNDARY) & np.isin(np.arange(len(z)), self.shares)
        moved, kinds = xp.where(vanished, AT_BOUNDARY, z), xp.where(vanished, BOUNDARY, 0.0)
        if np.isnan(self.of_prior).all():
            return moved, kinds
        at = objective(z)
        end = xp.where(at.gradient < 0, *self.of_prior)
        running = ~xp.isnan(end) & (xp.abs(at.hessian.diagonal()) <= _FLATTENING * xp.abs(at.gradient))
        return xp.where(running, end, moved), xp.where(running, END_OF_PRIOR, kinds)


def leads_inside(z: Vector, gradient: Vector, on_end: Mask) -> Flag:
    """Return whether the objective rises away from an end, which is then no maximum."""
    return (on_end & (gradient * z < 0)).any()


def on_edge(
    coarse: Differentiable, fine: Differentiable, scales: Scales, z: Vector, corners: Sequence[int], ends: Ends
) -> Maximum:
    """Return the maximum near z, where Newton's method has stalled.

    Args:
        corners: The coordinates in which the objective may have a corner.
    """
    z, kinds = ends.reached(coarse, z)
    on_end = kinds != 0
    z, slopes, unbounded = _corners(coarse, scales, z, floats(on_end), corners)
    held = floats(on_end | (slopes > 0))
    found = confirm(maximize(holding(coarse, held), z, scales, _NEWTON_STEPS), holding(fine, held), scales)
    at = fine(found.z)
    status = require(found.status, ~leads_inside(found.z, at.gradient, on_end), Status.NOT_CONVERGED)
    # Beside a corner the likelihood falls like exp(-slope × distance), whose variance is 1 / slope².
    hessian = holding(lambda _: at, floats(on_end))(found.z).hessian
    curvature = xp.maximum(slopes**2 + xp.maximum(hessian.diagonal(), 0) * (slopes > 0), 0)
    return found._replace(
        covariance=factor(xp.diag(curvature) - hessian).inverse(),
        status=xp.where(unbounded, code(Status.NO_MAXIMUM), status),
        edge=xp.where(slopes > 0, CORNER, kinds),
    )


def or_on_end(objective: Differentiable, scales: Scales, z: Vector, ok: Flag, ends: Ends) -> tuple[Vector, Flag]:
    """Return the end of a maximisation and its success; after a failure, those of one on the ends that it ran to."""
    start, kinds = ends.reached(objective, z)
    wanted = ~ok & (kinds != 0).any()
    found = maximize(holding(objective, floats(kinds != 0)), start, scales, _NEWTON_STEPS * wanted)
    holds = wanted & (found.status == Status.CONVERGED)
    holds &= ~leads_inside(found.best, objective(found.best).gradient, kinds != 0)
    return xp.where(holds, found.best, z), ok | holds


def interval(objective: Differentiable, scales: Scales, maximum: Maximum, place: int, fall: Scalar) -> Vector:
    """Return the two values of a coordinate on an edge at which its profile has fallen this far, or ends."""
    assert maximum.edge is not None
    held, axis = floats(maximum.edge != 0), with_entry(xp.zeros_like(maximum.z), place, scales.unit[place])

    def end(sign: Scalar) -> Scalar:
        def holds(at: Derivatives) -> Flag:
            return at.value > maximum.value - fall

        found = _farthest(objective, scales, maximum.z, held, sign * axis, holds, _INTERVAL_REACH)
        return xp.where(xp.isinf(found.gap), sign * np.inf, found.z[place])

    return for_each(end, xp.array([-1.0, 1.0]))
