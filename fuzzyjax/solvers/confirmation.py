"""Confirming a maximum with a more accurate version of the objective."""

from typing import NamedTuple

from ..backend.arrays import Count, Flag, Matrix, Scalar, Vector, by_precision
from ..backend.loops import xp
from ..backend.partials import Differentiable
from ..common.errors import Status
from ..numerics.linalg import dot, factor
from ..numerics.status import Code, require
from .newton import NewtonResult
from .scales import Scales

# Pairs are for float64 and float32.
_VALUE_PER_ROW = 1e-7, 3e-5  # by how much two grids may differ in log P
_ROUNDING = 1e-12, 3e-6  # the relative error of a long sum
_SQUARED_SHIFT_PER_ROW = 1e-13, 1e-7  # in standard errors: how far the finer grid may move the maximum
_EXCESS_CURVATURE = 1.0  # the share by which the coarser grid may overstate the information
_OVERFLOWING = 30  # a distance from the start, on the log scale
_SOME_MASS = 1e-3


class OtherOptima(NamedTuple):
    """What a search found beside the highest maximum."""

    second_mode: Vector  # the next highest maximum
    second_mode_drop: Scalar  # how much lower that is; infinite if there is none
    second_mode_share: Scalar  # its share of the two peaks' mass
    boundary_point: Vector  # a point on the way to a boundary
    boundary_gain: Scalar  # how much higher that is; 0 if there is none

    @property
    def has_second_peak(self) -> Flag:
        return xp.isfinite(self.second_mode_drop)

    @property
    def has_mass(self) -> Flag:
        """Whether, as a second mode, the peak can move a posterior mean visibly."""
        return self.second_mode_share > _SOME_MASS


class Maximum(NamedTuple):
    """A checked maximum."""

    z: Vector
    value: Scalar
    covariance: Matrix  # the inverse of the negative Hessian
    status: Code
    steps: Count
    others: OtherOptima | None = None  # None where there was no search
    edge: Vector | None = None  # for each coordinate, 0 or the kind of edge on which the maximum lies
    grids_agree: Flag | None = None  # after a failure: whether both grids have the same value where it ended

    @property
    def ok(self) -> Flag:
        return self.status == Status.CONVERGED


def agree(coarse: Scalar, fine: Scalar | float, size: Scalar | float) -> Flag:
    """Return whether two grids give the same log-likelihood for `size` observations."""
    return xp.abs(fine - coarse) < by_precision(*_VALUE_PER_ROW) * size + by_precision(*_ROUNDING) * xp.abs(fine)


def confirm(result: NewtonResult, fine: Differentiable, scales: Scales) -> Maximum:
    """Check a maximum on the finer grid, which also supplies the last digits and the information."""
    z = result.best
    at = fine(z)
    information = factor(-at.hessian)
    # What the coarse grid's gradient would be here, by the trapezoid rule along the last step, to third order.
    expected = result.at.gradient + xp.stack([dot(row, result.step) for row in result.at.hessian + at.hessian]) / 2
    miss = at.gradient - expected
    unmoved = dot(miss, information.solve(miss)) < by_precision(*_SQUARED_SHIFT_PER_ROW) * scales.size
    # On a plateau every bump of the coarse grid's error has the right value and slope. Only its curvature shows it.
    covariance = information.inverse()
    curved = (covariance * (at.hessian - result.at.hessian)).sum() < _EXCESS_CURVATURE
    same_value = agree(result.at.value, at.value, scales.size)
    level = agree(result.predicted_value, at.value, scales.size)
    # Where the values agree and the slopes do not, far out, the solver was stopped by overflow in a derivative.
    status = require(result.status, unmoved | ~level | (scales.distance(z) < _OVERFLOWING), Status.NO_MAXIMUM)
    status = require(status, unmoved & level, Status.INACCURATE)
    status = require(status, information.least > 0, Status.SINGULAR)
    status = require(status, curved, Status.INACCURATE)
    z = xp.where(status == Status.CONVERGED, z + information.solve(at.gradient), z)
    return Maximum(z, at.value, covariance, status, result.steps, grids_agree=same_value)
