"""The Tierney-Kadane (1986) approximation of a posterior mean."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from ..errors import Status
from ..likelihood.derivatives import differentiate
from ..numerics.arrays import Code, Scalar, by_precision
from ..numerics.bounds import Bounds
from ..numerics.linalg import factor, quadratic
from .base import Solution, at_maximum
from .maximize import maximize, unless
from .posterior import Approximation, OfTheta
from .problem import MAX_STEPS, Problem


@dataclass(frozen=True)
class TierneyKadane(Approximation):
    """E[g] as the ratio of two Laplace integrals in θ, one of them with log g added to the log posterior.

    For a g that may be negative, E[g] is the slope at 0 of the approximated log E[exp(s g)] (Tierney, Kass and
    Kadane, 1989).
    """

    name = "tierney-kadane"

    def cost(self) -> float:
        return 3

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        problem = problem.posterior
        found = problem.mode(jacobian=False)
        return self.estimated(problem, at_maximum(problem.model, found, found.value))

    def log_mean_exp(self, problem: Problem, solution: Solution, h: OfTheta) -> tuple[Scalar, Code]:
        problem, mode = problem.posterior, solution.anchor
        model = problem.model
        tilt = lambda z: h(model.theta(z))
        extra = lambda z: problem.log_prior(z, jacobian=False) + tilt(z)
        # The derivatives at the mode are known, so the first Newton step is free.
        at, precision = differentiate(tilt)(mode.z), factor(mode.spread).inverse()
        step = factor(precision - at.hessian).solve(at.gradient)
        start = mode.z + step / jnp.maximum(1, problem.scales.length(step, mode.z))
        # The determinant is taken before the last step, so that step must be tiny.
        ascent = maximize(
            problem.tilted(problem.coarse, extra), start, problem.scales, MAX_STEPS, by_precision(3e-7, 1e-3)
        )
        volume = model.log_slope(ascent.z) - factor(-ascent.at.hessian).log_determinant() / 2
        base = model.log_slope(mode.z) + factor(mode.spread).log_determinant() / 2
        height = problem.coarse.value(mode.z) + problem.log_prior(mode.z, jacobian=False)
        status = unless(solution.status, ascent.status == Status.CONVERGED, Status.OUT_OF_RANGE)
        return ascent.height - height + volume - base, status

    def mean(self, problem: Problem, solution: Solution, g: OfTheta, bounds: Bounds) -> tuple[Scalar, Code]:
        if bounds.low >= 0:
            log_mean, status = self.log_mean_exp(problem, solution, lambda theta: jnp.log(g(theta)))
            return jnp.exp(log_mean), status
        problem, mode = problem.posterior, solution.anchor
        problem.before_loop()
        at = differentiate(lambda z: g(problem.model.theta(z)))(mode.z)
        size = jnp.sqrt(
            quadratic(mode.spread, at.gradient) + jnp.trace(jnp.linalg.matrix_power(at.hessian @ mode.spread, 2))
        )
        s = by_precision(0.02, 0.2) / jnp.where(size > 0, size, 1)
        tilted = lambda s: self.log_mean_exp(problem, solution, lambda theta: s * (g(theta) - at.value))
        logs, statuses = jax.lax.map(tilted, jnp.stack([s, -s]))
        return at.value + (logs[0] - logs[1]) / (2 * s), statuses.max()
