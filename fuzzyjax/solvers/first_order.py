"""The stopping rule and final check of the algorithms that move without the objective's Hessian."""

from ..backend.arrays import Count, Flag, Vector, by_precision
from ..backend.loops import choose, xp
from ..backend.partials import Derivatives, Differentiable
from ..common.errors import Status
from ..numerics.linalg import dot, factor
from ..numerics.status import code
from .confirmation import Maximum, agree, confirm
from .newton import NewtonResult
from .scales import Scales

_REMAINING_STEP = 1e-6, 1e-2  # in float64 and float32; the final check takes that step
_SAME_POINT = 0.05
_SQUARED_ERROR_PER_ROW = 1e-14, 1e-6  # of the same step, in standard errors


def has_converged(z: Vector, at: Derivatives, scales: Scales) -> Flag:
    """Return whether the maximum is within rounding of z. Small moves would not show that, since EM can crawl."""
    information = factor(-at.hessian)
    step = information.solve(at.gradient)
    close = scales.length(step, z) < by_precision(*_REMAINING_STEP)
    close &= dot(at.gradient, step) < by_precision(*_SQUARED_ERROR_PER_ROW) * scales.size
    return close & (information.least > 0)


def may_succeed(newton: Maximum) -> Flag:
    """Return whether another algorithm could succeed, given how Newton's method ended."""
    return newton.ok | (newton.status == Status.NOT_CONVERGED)


def conclude(
    z: Vector, at: Derivatives, steps: Count, fine: Differentiable, scales: Scales, newton: Maximum
) -> Maximum:
    """Return the checked maximum. Where there is none to find, Newton's diagnosis says why."""
    status = xp.where(has_converged(z, at, scales), code(Status.CONVERGED), code(Status.NOT_CONVERGED))
    found = confirm(NewtonResult(z, at, xp.zeros_like(z), status, steps), fine, scales)
    found = found._replace(status=xp.where(may_succeed(newton), found.status, newton.status))
    # The algorithm reached the peak nearest to its start, which need not be the highest.
    elsewhere = ~agree(found.value, newton.value, scales.size) & (found.value < newton.value)
    # After a search, any other peak is a spike or has its labels switched.
    elsewhere |= (newton.others is not None) & (scales.length(found.z - newton.z, newton.z) > _SAME_POINT)
    lower = found.ok & newton.ok & elsewhere
    return Maximum(*choose(lower, newton[:3], found[:3]), found.status, steps, newton.others)
