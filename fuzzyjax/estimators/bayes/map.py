"""The posterior mode."""

from dataclasses import dataclass

from ...inference.edge_intervals import with_edge_interval
from ...inference.objective import LIKELIHOOD, LogPosterior
from ...inference.problem import Problem
from ...inference.solution import Inference, Solution, at_maximum
from ...inference.targets import Target
from ...numerics.random import Seed
from ...solvers import edges
from ..base import Optimiser, Traits
from .base import WithPrior


@dataclass(frozen=True)
class MAP(WithPrior, Optimiser):
    """The mode of the posterior density of θ, with the inverse of its negative Hessian as the covariance."""

    name = "map"

    def traits(self) -> Traits:
        return super().traits()._replace(edges=edges.KINDS)

    def goal(self) -> LogPosterior:
        return LogPosterior(self.data_term())

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        mode = self.goal().maximum(problem)
        if self.data_term() != LIKELIHOOD:
            return at_maximum(problem.model, mode, problem.fine().value(mode.z))
        log_prior = problem.log_prior(jacobian=False).derivatives(mode.z).value
        return at_maximum(problem.model, mode, mode.value - log_prior)

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        regular = super().infer(problem, solution, target, level, interval)
        return with_edge_interval(problem, self.goal(), solution, target, level, interval, regular)
