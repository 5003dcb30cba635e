"""The stopping rule and final check of the algorithms that use no Hessian of the likelihood to move."""

import jax.numpy as jnp

from ..errors import Status
from ..likelihood.derivatives import Derivatives
from ..numerics.arrays import Code, Vector, by_precision
from ..numerics.linalg import dot, factor
from .maximize import Ascent, Maximum, certify, code
from .problem import Problem


def arrived(problem: Problem, z: Vector, at: Derivatives) -> Code:
    """Whether the maximum is within rounding of z. Small moves would not show that, since EM can crawl."""
    curvature = factor(-at.hessian)
    step = curvature.solve(at.gradient)
    tolerance = by_precision(1e-7, 1e-3)
    close = (problem.scales.length(step, z) < 10 * tolerance) & (dot(at.gradient, step) < tolerance**2 * problem.size)
    return close & (curvature.least > 0)


def conclude(problem: Problem, z: Vector, at: Derivatives, steps: Code) -> Maximum:
    """The checked maximum. Where there is none to find, Newton's diagnosis says why."""
    status = jnp.where(arrived(problem, z, at), code(Status.CONVERGED), code(Status.NOT_CONVERGED))
    found = certify(Ascent(z, at, jnp.zeros_like(z), status, steps), problem.fine, problem.scales)
    newton = problem.mle()
    return found._replace(status=jnp.where(worth_trying(problem), found.status, newton.status))


def worth_trying(problem: Problem) -> Code:
    status = problem.mle().status
    return (status == Status.CONVERGED) | (status == Status.NOT_CONVERGED)
