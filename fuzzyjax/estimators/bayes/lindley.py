"""Lindley's (1980) approximation of a posterior mean."""

import dataclasses
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from ...backend import programs
from ...backend.arrays import Matrix, Scalar, Vector
from ...backend.loops import when, xp
from ...backend.partials import Derivatives
from ...common.errors import Status
from ...inference.losses import Exponent
from ...inference.objective import LogPosterior, Objective
from ...inference.problem import Problem
from ...inference.solution import Solution, at_maximum
from ...inference.targets import Quantity
from ...models.model import Model
from ...models.priors import LogPrior
from ...numerics.linalg import dot, quadratic
from ...numerics.random import Seed
from ...numerics.status import Code, require
from ...solvers.confirmation import Maximum
from .base import Approximation, is_cut_by_prior


def _correction(g: Derivatives, solution: Solution) -> Scalar:
    """Return E[g] less its value at the MLE."""
    return dot(g.gradient, solution.info["shift"]) + (g.hessian * solution.mode.covariance).sum() / 2


def _from_confined(
    prior: LogPrior, model: Model, mode: Maximum, third: Vector
) -> tuple[Vector, Matrix, Vector, Scalar]:
    """Return the expansion about the mode of a posterior in the coordinates of `prior`, carried to those of `model`.

    The results are the mode, the covariance, the mean less the mode, and that distance in standard deviations.
    """
    covariance = mode.covariance
    pull = (third + (jax.jacfwd(jax.hessian(lambda z: prior(list(z))))(mode.z) * covariance).sum((1, 2))) / 2

    def carried(z: Vector) -> Vector:
        return model.z(prior.model.theta(z))

    slope, bend = jax.jacfwd(carried)(mode.z), jax.jacfwd(jax.jacfwd(carried))(mode.z)
    shift = slope @ covariance @ pull + (bend * covariance).sum((1, 2)) / 2
    return carried(mode.z), slope @ covariance @ slope.T, shift, jnp.sqrt(quadratic(covariance, pull))


@dataclass(frozen=True)
class Lindley(Approximation):
    """E[g] ≈ g + ½ g'' : Σ + g' Σ (ρ' + ½ l''' : Σ) at the MLE, with Σ the inverse information and ρ the log prior.

    The expansion is the same in every parameterisation. It fails when the prior is strong beside the data. Where the
    end of a prior's range cuts into the peak, it is made about the posterior's mode on the log or logit scale of that
    range, which is Lindley's other form.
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
        centre = mle._replace(status=require(mle.status, xp.isfinite(log_prior), Status.OUT_OF_RANGE))
        solution = at_maximum(problem.model, centre, mle.value, shift=shift, correction=xp.sqrt(dot(shift, pull)))
        if not problem.prior.ranges:
            return solution
        return when(mle.ok & is_cut_by_prior(problem, solution), lambda: self._within_range(problem, mle), solution)

    def smoothly(self, problem: Problem, solution: Solution) -> Solution:
        is_cut = is_cut_by_prior(problem, at_maximum(problem.model, solution.mode, solution.loglik))
        found = super().smoothly(
            dataclasses.replace(problem, prior=dataclasses.replace(problem.prior, ranges=())), solution
        )
        return found._replace(theta=found.theta * xp.where(is_cut, xp.nan, 1))

    def _within_range(self, problem: Problem, mle: Maximum) -> Solution:
        confined = problem.under_prior()
        mode = LogPosterior(self.goal(), jacobian=True).maximum(confined)
        third = (
            self.goal().on(confined, problem.resolution.coarse).third_derivative_contraction(mode.z, mode.covariance)
        )
        z, covariance, shift, correction = programs.call(
            _from_confined, (), confined.log_prior(jacobian=True), problem.model, mode, third
        )
        value = self.goal().on(problem, problem.resolution.fine).value(z)
        centre = mle._replace(z=z, value=value, covariance=covariance, status=mode.status)
        return at_maximum(problem.model, centre, value, shift=shift, correction=correction)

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
