"""Looking beyond one maximum: along the ridges toward each boundary, and from starts scattered around the first."""

from typing import NamedTuple

import numpy as np

from ..backend.arrays import Count, Flag, Mask, Matrix, Scalar, Values, Vector, floats
from ..backend.loops import scan, side_by_side, when, xp
from ..backend.partials import Differentiable
from ..common.errors import Status
from ..numerics.linalg import factor
from .newton import NewtonResult, holding, maximize_roughly
from .scales import Scales

_RIDGE = 0.75, 1.5, 2.5, 4.0, 6.0, 9.0  # distances in typical units, the last a factor of 8,000
_NEGLIGIBLE_FALL = 15.0  # a fall along a ridge, from which it is not followed further
_STILL_HIGH = 3.0  # a ridge that has fallen less at its far end may yet rise
_RADII = 1.5, 3.0  # of the scattered starts, in turn
_MOST_SCATTERED = 36
_RIDGE_STEPS, _STEPS_FROM_A_START = 15, 30


class Ridge(NamedTuple):
    """The maxima over the other coordinates, as one moves outward. A point that was not reached has the value -inf."""

    z: Values
    value: Values
    log_volume: Values  # of the Laplace integral over the other coordinates, up to a constant


class Candidates(NamedTuple):
    z: Values
    value: Values
    converged: Mask


class RoughMaximizer(NamedTuple):
    """A cheap stand-in for an objective, with the way to maximise it."""

    objective: Differentiable
    scales: Scales
    lanes: int  # the maximisations that the host does side by side

    def __call__(self, z: Vector, held: Vector, steps: int | Count) -> NewtonResult:
        """Maximise roughly in the coordinates where `held` is 0. With no steps this gives the derivatives at z."""
        return maximize_roughly(holding(self.objective, held), z, self.scales, steps)


def ridges(
    rough_maximize: RoughMaximizer,
    z: Vector,
    top: Scalar,
    covariance: Matrix,
    offsets: Values,
    most_fall: Scalar | float,
) -> Ridge:
    """Return the profile of each coordinate, in each direction, along a first axis.

    Args:
        z: Where they start, near a maximum.
        top: The objective there.
        covariance: There. It predicts how the other coordinates follow at first.
        offsets: For each coordinate, the rising distances at which to stop.
        most_fall: A ridge ends where the objective has fallen this far.
    """
    size = len(z)

    def follow(inputs: tuple[Vector, Vector, Values]) -> Ridge:
        held, slope, distances = inputs

        def outward(state: tuple[Vector, Vector, Scalar, Flag], distance: Scalar) -> tuple[tuple, Ridge]:
            last, slope, covered, alive = state
            start = last + slope * (distance - covered)

            def run_newton() -> Ridge:
                result = rough_maximize(start, held, _RIDGE_STEPS)
                return Ridge(result.z, result.at.value, -factor(-result.at.hessian).log_determinant() / 2)

            point = when(alive, run_newton, Ridge(start, xp.full((), -np.inf), xp.zeros(())))
            return (point.z, (point.z - last) / (distance - covered), distance, point.value > top - most_fall), point

        return scan(outward, (z, slope, xp.zeros(()), xp.isfinite(top)), distances)[1]

    slopes = covariance / covariance.diagonal()[:, None]
    both_ways = (
        xp.concatenate([xp.eye(size)] * 2),
        xp.concatenate([slopes, slopes]),
        xp.concatenate([offsets, -offsets]),
    )
    return side_by_side(follow, both_ways, rough_maximize.lanes)


def scattered_offsets(size: int, parameters: int) -> Values:
    """Return offsets that fill a cube in `size` dimensions evenly, by the recurrence of the generalised golden ratio.

    Their number grows with the `parameters` of the family, and not with the coefficients of a regression.
    """
    root = max(np.roots([1, *[0] * (size - 1), -1, -1]).real)
    count = min(max(4, parameters * (parameters + 2)), _MOST_SCATTERED)
    u = (0.5 + np.arange(1, count + 1)[:, None] / root ** np.arange(1, size + 1)) % 1
    return floats((2 * u - 1) * np.resize(_RADII, count)[:, None])


def explore(
    rough_maximize: RoughMaximizer,
    z: Vector,
    top: Scalar,
    covariance: Matrix,
    scales: Scales,
    more_starts: Values,
    max_steps: int | Count,
) -> Candidates:
    """Return the rough maxima reached from each ridge around z that turns upward, and from `more_starts`."""
    ridge = ridges(rough_maximize, z, top, covariance, scales.unit[:, None] * np.array(_RIDGE), _NEGLIGIBLE_FALL)
    before = xp.concatenate([top + xp.zeros((len(ridge.value), 1)), ridge.value[:, :-1]], axis=1)
    promising = (ridge.value > before) | ((ridge.value > top - _STILL_HIGH) & (_RIDGE[-1] == np.array(_RIDGE)))
    best = xp.argmax(xp.where(promising, ridge.value, -np.inf), axis=1)
    on_ridges = xp.where(promising.any(1)[:, None], xp.take_along_axis(ridge.z, best[:, None, None], 1)[:, 0], np.nan)
    return from_each_start(rough_maximize, xp.concatenate([on_ridges, more_starts]), max_steps)


def from_each_start(rough_maximize: RoughMaximizer, starts: Values, max_steps: int | Count) -> Candidates:
    """Return the rough maximum that is reached from each start. A start that is NaN is passed over."""

    def from_start(start: Vector) -> Candidates:
        def run_newton() -> Candidates:
            result = rough_maximize(start, xp.zeros_like(start), xp.minimum(max_steps, _STEPS_FROM_A_START))
            return Candidates(result.best, result.at.value, result.status == Status.CONVERGED)

        nowhere = Candidates(xp.zeros_like(start), xp.full((), -np.inf), xp.asarray(False))
        return when(xp.isfinite(start).all(), run_newton, nowhere)

    return side_by_side(from_start, starts, rough_maximize.lanes)
