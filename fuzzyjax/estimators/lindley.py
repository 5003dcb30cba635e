"""Lindley's (1980) approximation of a posterior mean."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from ..errors import Status
from ..likelihood.derivatives import differentiate
from ..numerics.arrays import Code, Scalar
from ..numerics.bounds import Bounds
from ..numerics.linalg import dot
from .base import Solution, at_maximum
from .maximize import unless
from .posterior import Approximation, OfTheta
from .problem import Problem


@dataclass(frozen=True)
class Lindley(Approximation):
    """E[g] ≈ g + ½ g'' : Σ + g' Σ (ρ' + ½ l''' : Σ) at the MLE, with Σ the inverse information and ρ the log prior.

    The expansion is the same in every parameterisation. It fails when the prior is strong beside the data.
    """

    name = "lindley"

    def cost(self) -> float:
        return 2

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        found, likelihood = problem.mle(), problem.coarse
        prior = lambda z: problem.log_prior(z, jacobian=True)
        pull = jax.jacfwd(lambda z: prior(z) + (likelihood(z).hessian * found.spread).sum() / 2)(found.z)
        shift = (found.spread * pull).sum(1)
        status = unless(found.status, jnp.isfinite(prior(found.z)), Status.OUT_OF_RANGE)
        info = {"shift": shift, "correction": jnp.sqrt(dot(shift, pull))}
        solution = self.estimated(
            problem, at_maximum(problem.model, found._replace(status=status), found.value, **info)
        )
        covered = problem.posterior.model.contains(solution.theta)
        return solution._replace(status=unless(solution.status, covered, Status.OUT_OF_RANGE))

    def mean(self, problem: Problem, solution: Solution, g: OfTheta, bounds: Bounds) -> tuple[Scalar, Code]:
        at = differentiate(lambda z: g(problem.model.theta(z)))(solution.anchor.z)
        correction = dot(at.gradient, solution.info["shift"]) + (at.hessian * solution.anchor.spread).sum() / 2
        return at.value + correction, solution.status
