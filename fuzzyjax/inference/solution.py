"""What an estimator returns."""

import math
from typing import Any, NamedTuple

from ..backend.arrays import Mask, Matrix, Scalar, Values, Vector
from ..backend.loops import xp
from ..common.errors import Status
from ..models.model import Model
from ..numerics.linalg import quadratic
from ..numerics.status import Code, code, require
from ..solvers.confirmation import Maximum
from .problem import Problem

_FOR_INFERENCE = ("shift", "in_z", "influence_2", "influence_3", "covariances", "rung")


class Solution(NamedTuple):
    """An estimate of θ, with what later inference needs."""

    theta: Vector
    cov: Matrix
    loglik: Scalar
    status: Code
    mode: Maximum  # the maximum, in z, that the method found or started from
    info: dict[str, Any]
    draws: Values | None = None  # values of θ, with the parameters on the last axis
    mass: Values | None = None  # the probability of each draw, if they differ
    accurate: Mask | None = None  # for each parameter, whether its own posterior mean passed the method's check

    @classmethod
    def near(cls, theta: Vector) -> "Solution":
        """Return a stand-in that only says where the estimate is expected."""
        cov, loglik = xp.eye(len(theta)), xp.full((), math.nan)
        return cls(theta, cov, loglik, code(Status.NOT_CONVERGED), Maximum(theta, loglik, cov, code(0), code(0)), {})

    def overall_status(self) -> Code:
        """Return the status, which is a failure if any parameter has no estimate."""
        return (
            self.status
            if self.accurate is None
            else require(self.status, self.accurate.all(), Status.POSTERIOR_INACCURATE)
        )

    def diagnostics(self) -> dict[str, Any]:
        """Return what the method reports to the user."""
        return {"steps": self.mode.steps} | {k: v for k, v in self.info.items() if k not in _FOR_INFERENCE}


class Inference(NamedTuple):
    """One target's estimate and interval."""

    estimate: Scalar
    stderr: Scalar
    low: Scalar
    high: Scalar
    status: Code


def at_maximum(model: Model, found: Maximum, loglik: Scalar, **info: Any) -> Solution:
    """Return a maximum in z as a solution in θ, with its covariance by the delta method."""
    theta = model.theta(found.z)
    return Solution(
        theta, model.in_theta(theta, model.in_theta(theta, found.covariance).T), loglik, found.status, found, info
    )


def variance(model: Model, solution: Solution, gradient: Vector) -> Scalar:
    """Return g' Σ g for a function with this gradient in z, at the estimate.

    A regression's Σ in θ can be too ill-conditioned for that, as with a year and its square, so it is not used.
    """
    theta = solution.theta
    if not model.has_regression:
        return quadratic(solution.cov, gradient / model.slope(theta))
    if solution.draws is None:
        return quadratic(
            solution.mode.covariance, gradient * model.slope(model.theta(solution.mode.z)) / model.slope(theta)
        )
    moves = (solution.draws.reshape(-1, len(theta)) - theta) @ model.gradient_in_theta(theta, gradient)
    mass = xp.full(len(moves), 1 / len(moves)) if solution.mass is None else solution.mass
    moves = xp.where(mass > 0, moves, 0)
    return mass @ (moves - mass @ moves) ** 2


def moved_to(problem: Problem, solution: Solution, theta: Vector) -> Solution:
    """Return the solution with a corrected estimate, which must stay in range."""
    loglik = problem.fine().value(problem.model.z(theta))
    possible = problem.model.family._structure().is_regular | (
        loglik > -xp.inf
    )  # a threshold may have passed an observation
    status = require(solution.status, problem.model.contains(theta) & possible, Status.OUT_OF_RANGE)
    return solution._replace(theta=theta, status=status, loglik=loglik)
