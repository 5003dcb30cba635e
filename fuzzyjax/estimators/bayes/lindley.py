"""Lindley's (1980) approximation of a posterior mean."""

from dataclasses import dataclass

from ...backend.arrays import Scalar
from ...backend.loops import xp
from ...backend.partials import Derivatives
from ...common.errors import Status
from ...inference.losses import Exponent
from ...inference.objective import Objective
from ...inference.problem import Problem
from ...inference.solution import Solution, at_maximum
from ...inference.targets import Quantity
from ...numerics.linalg import dot, quadratic
from ...numerics.random import Seed
from ...numerics.status import Code, require
from .base import Approximation


def _correction(g: Derivatives, solution: Solution) -> Scalar:
    """Return E[g] less its value at the MLE."""
    return dot(g.gradient, solution.info["shift"]) + (g.hessian * solution.mode.covariance).sum() / 2


@dataclass(frozen=True)
class Lindley(Approximation):
    """E[g] ≈ g + ½ g'' : Σ + g' Σ (ρ' + ½ l''' : Σ) at the MLE, with Σ the inverse information and ρ the log prior.

    The expansion is the same in every parameterisation. It fails when the prior is strong beside the data.
    """

    name = "lindley"

    def goal(self) -> Objective:
        return self.data_term()

    def cost(self) -> float:
        return 2

    def posterior(self, problem: Problem, seed: Seed) -> Solution:
        mle = self.goal().maximum(problem)
        log_prior, prior_slope = problem.log_prior(jacobian=True).slope(mle.z)
        pull = (
            prior_slope
            + self.goal().on(problem, problem.resolution.coarse).third_derivative_contraction(mle.z, mle.covariance) / 2
        )
        shift = (mle.covariance * pull).sum(1)  # the posterior mean of z, less the MLE
        mle = mle._replace(status=require(mle.status, xp.isfinite(log_prior), Status.OUT_OF_RANGE))
        return at_maximum(problem.model, mle, mle.value, shift=shift, correction=xp.sqrt(dot(shift, pull)))

    def estimated(self, problem: Problem, solution: Solution) -> Solution:
        solution = super().estimated(problem, solution)
        covered = problem.under_prior().model.contains(solution.theta)
        return solution._replace(status=require(solution.status, covered, Status.OUT_OF_RANGE))

    def mean(self, problem: Problem, solution: Solution, g: Quantity) -> tuple[Scalar, Code]:
        at = g.derivatives(solution.mode.z)
        return at.value + _correction(at, solution), solution.status

    def log_mean_exp(self, problem: Problem, solution: Solution, h: Exponent) -> tuple[Scalar, Code]:
        """Return log E[exp(h)] and a status. The expansion is exp(h) (1 + the correction of h + ½ h' Σ h')."""
        at = h.derivatives(solution.mode.z)
        variance = quadratic(solution.mode.covariance, at.gradient)
        return at.value + xp.log1p(_correction(at, solution) + variance / 2), solution.status
