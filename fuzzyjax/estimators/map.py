"""The posterior mode."""

from dataclasses import dataclass

from jaxtyping import PRNGKeyArray

from ..likelihood.derivatives import Objective
from .base import Optimiser, Solution, at_maximum
from .problem import Problem


@dataclass(frozen=True)
class MAP(Optimiser):
    """The mode of the posterior density of θ, with the inverse of its negative Hessian as the covariance."""

    name = "map"
    bayesian = True

    def space(self, problem: Problem) -> Problem:
        return problem.posterior

    def objective(self, problem: Problem) -> Objective:
        return problem.tilted(problem.fine, lambda z: problem.log_prior(z, jacobian=False))

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        problem = problem.posterior
        found = problem.mode(jacobian=False)
        return at_maximum(problem.model, found, found.value - problem.log_prior(found.z, jacobian=False))
