"""Confirming a maximum with a more accurate version of the objective."""

from typing import NamedTuple

from ..common.errors import Status
from ..numerics.arrays import Count, Flag, Matrix, Scalar, Vector, by_precision
from ..numerics.backend import xp
from ..numerics.linalg import dot, factor
from ..numerics.partials import Objective
from ..numerics.status import Code, require
from .newton import Ascent
from .scales import Scales

# Pairs are for float64 and float32.
_VALUE_PER_ROW = 1e-7, 3e-5  # by how much two grids may differ in log P
_ROUNDING = 1e-12, 3e-6  # the relative error of a long sum
_SQUARED_SHIFT_PER_ROW = 1e-13, 1e-7  # in standard errors: how far the finer grid may move the maximum


class Maximum(NamedTuple):
    """A checked maximum."""

    z: Vector
    value: Scalar
    covariance: Matrix  # the inverse of the negative Hessian
    status: Code
    steps: Count

    @property
    def ok(self) -> Flag:
        return self.status == Status.CONVERGED


def agree(coarse: Scalar, fine: Scalar | float, size: Scalar | float) -> Flag:
    """Whether two grids give the same log-likelihood for `size` observations."""
    return xp.abs(fine - coarse) < by_precision(*_VALUE_PER_ROW) * size + by_precision(*_ROUNDING) * xp.abs(fine)


def confirm(ascent: Ascent, fine: Objective, scales: Scales) -> Maximum:
    """Check a maximum on the finer grid, which also supplies the last digits and the information."""
    z = ascent.maximiser
    at = fine(z)
    information = factor(-at.hessian)
    # What the coarse grid's gradient would be here, by the trapezoid rule along the last step, to third order.
    expected = ascent.at.gradient + xp.stack([dot(row, ascent.step) for row in ascent.at.hessian + at.hessian]) / 2
    miss = at.gradient - expected
    unmoved = dot(miss, information.solve(miss)) < by_precision(*_SQUARED_SHIFT_PER_ROW) * scales.size
    status = require(ascent.status, unmoved & agree(ascent.maximum, at.value, scales.size), Status.INACCURATE)
    status = require(status, information.least > 0, Status.SINGULAR)
    return Maximum(z + information.solve(at.gradient), at.value, information.inverse(), status, ascent.steps)
