"""The Tierney-Kadane (1986) approximation of a posterior mean."""

from dataclasses import dataclass

import numpy as np

from ...backend.arrays import Scalar, Vector, by_precision, floats, pytree
from ...backend.loops import for_each, stop_gradient, when, xp
from ...backend.partials import Derivatives, Differentiable, Parameters, Pointwise
from ...common.errors import Status
from ...inference.losses import Exponent
from ...inference.objective import LogPosterior
from ...inference.problem import MAX_STEPS, Problem
from ...inference.solution import Solution, at_maximum
from ...inference.targets import Quantity, Scale
from ...models.model import Model
from ...numerics.linalg import factor, quadratic
from ...numerics.random import Seed
from ...numerics.status import Code, require
from ...solvers.confirmation import Maximum
from ...solvers.edges import END_OF_PRIOR
from ...solvers.newton import maximize
from ..base import Traits
from .base import Approximation, is_cut_by_prior

# Pairs are for float64 and float32.
_LAST_STEP = 3e-7, 1e-3  # the determinant is taken before the last step, so that step must be tiny
_DIFFERENCE = 0.02, 0.2  # the step of the central difference in s, times the posterior standard deviation of g


@pytree
class _LogJacobian(Pointwise):
    model: Model

    def __call__(self, parameters: Parameters, point: tuple[()] = ()) -> Scalar:
        return self.model.log_jacobian(parameters)


def _log_laplace_ratio(
    posterior: LogPosterior, problem: Problem, solution: Solution, h: Differentiable
) -> tuple[Scalar, Code]:
    """Return log E[exp(h)]: the Laplace integral of the posterior times exp(h), over that of the posterior itself."""
    model, mode, in_z = problem.model, solution.mode, solution.info.get("in_z")
    log_posterior = posterior.on(problem, problem.resolution.coarse)

    def integrand(z: Vector) -> Derivatives:
        found = log_posterior(z).plus(h(z))
        return found if in_z is None else found.plus(_LogJacobian(model).derivatives(z).times(in_z))

    # The derivatives at the mode are known, so the first Newton step is free.
    at = h(mode.z)
    step = factor(factor(mode.covariance).inverse() - at.hessian).solve(at.gradient)
    start = mode.z + problem.scales.clipped(step, mode.z)
    tilted = maximize(integrand, start, problem.scales, MAX_STEPS, by_precision(*_LAST_STEP))
    if problem.shortcuts.differentiating:  # one more Newton step has the derivative of the maximum itself
        tilted = stop_gradient(tilted)
        z = tilted.maximiser + factor(-tilted.at.hessian).solve(integrand(tilted.maximiser).gradient)
        tilted = tilted._replace(z=z, at=integrand(z), step=xp.zeros_like(z))
    # The Jacobians turn the determinants in z into those in θ, unless they are part of the integrand.
    jacobian = model.log_jacobian(tilted.z) * (1 if in_z is None else 1 - in_z)
    numerator = tilted.predicted_value + jacobian - factor(-tilted.at.hessian).log_determinant() / 2
    height = log_posterior.value(mode.z)
    denominator = height + model.log_jacobian(mode.z) + factor(mode.covariance).log_determinant() / 2
    return numerator - denominator, require(solution.status, tilted.status == Status.CONVERGED, Status.OUT_OF_RANGE)


@dataclass(frozen=True)
class TierneyKadane(Approximation):
    """E[g] as the ratio of two Laplace integrals in θ, one of them with log g added to the log posterior.

    For a g that may be negative, E[g] is the slope at 0 of the approximated log E[exp(s g)] (Tierney, Kass and
    Kadane, 1989). Where the end of a prior's range cuts into the peak, the integrals are taken in z, the log or logit
    of the place in that range.
    """

    name = "tierney-kadane"

    def traits(self) -> Traits:
        return super().traits()._replace(edges=(END_OF_PRIOR,))

    def goal(self) -> LogPosterior:
        return LogPosterior(self.data_term())

    def cost(self) -> float:
        return 3

    def posterior(self, problem: Problem, seed: Seed) -> Solution:
        mode = self.goal().maximum(problem)
        solution = at_maximum(problem.model, mode, mode.value)
        if not problem.prior.ranges:
            return solution

        def in_z() -> Maximum:
            found = LogPosterior(self.data_term(), jacobian=True).maximum(problem)
            value = self.goal().on(problem, problem.resolution.fine).value(found.z)
            edge = None if mode.edge is None else xp.zeros_like(mode.edge)
            return mode._replace(z=found.z, value=value, covariance=found.covariance, status=found.status, edge=edge)

        is_cut = mode.ok & is_cut_by_prior(problem, solution)
        mode = when(is_cut, in_z, mode)
        return at_maximum(problem.model, mode, mode.value, in_z=floats(is_cut))

    def smoothly(self, problem: Problem, solution: Solution) -> Solution:
        found = self.estimated(problem, at_maximum(problem.model, solution.mode, solution.mode.value))
        return found._replace(theta=found.theta * xp.where(solution.info.get("in_z", 0) > 0, np.nan, 1))

    def log_mean_exp(self, problem: Problem, solution: Solution, h: Exponent) -> tuple[Scalar, Code]:
        return _log_laplace_ratio(self.goal(), problem, solution, h.derivatives)

    def mean(self, problem: Problem, solution: Solution, g: Quantity) -> tuple[Scalar, Code]:
        if g.target.bounds(problem.model.family).low >= 0:
            log_g = Quantity(g.model, g.target, Scale.LOG)
            log_mean, status = _log_laplace_ratio(self.goal(), problem, solution, log_g.derivatives)
            return xp.exp(log_mean), status
        covariance, at = solution.mode.covariance, g.derivatives(solution.mode.z)
        curvature = at.hessian @ covariance
        sd = xp.sqrt(quadratic(covariance, at.gradient) + xp.trace(curvature @ curvature))
        s = by_precision(*_DIFFERENCE) / xp.where(sd > 0, sd, 1)

        def centred(z: Vector) -> Derivatives:
            value, gradient, hessian = g.derivatives(z)
            return Derivatives(value - at.value, gradient, hessian)

        def cumulant_generating(s: Scalar) -> tuple[Scalar, Code]:
            return _log_laplace_ratio(self.goal(), problem, solution, lambda z: centred(z).times(s))

        logs, statuses = for_each(cumulant_generating, xp.stack([s, -s]))
        return at.value + (logs[0] - logs[1]) / (2 * s), statuses.max()
