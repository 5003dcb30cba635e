"""Maximum likelihood by Newton-Raphson."""

from dataclasses import dataclass

from ...common.errors import require_count_field
from ...common.gate import IN_THE_LIKELIHOOD
from ...inference.edge_intervals import with_edge_interval
from ...inference.intervals import is_an_end, profile_interval
from ...inference.objective import LIKELIHOOD, LogLikelihood, Objective
from ...inference.problem import MAX_STEPS, Problem
from ...inference.solution import Inference, Solution, at_maximum
from ...inference.targets import Target
from ...numerics.random import Seed
from ...solvers import edges
from ..base import Optimiser, Traits


@dataclass(frozen=True)
class MaximumLikelihood(Optimiser):
    """What the algorithms for the MLE share: the observed information and profile intervals."""

    intervals = ("log", "wald", "profile")
    max_steps: int = MAX_STEPS

    def __post_init__(self) -> None:
        require_count_field(self, "max_steps", most=10**6)

    def traits(self) -> Traits:
        return Traits(IN_THE_LIKELIHOOD, is_mle=True)

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        if interval == "profile" and not is_an_end(problem.model, target):
            found = profile_interval(problem, solution, target, level)
        else:
            found = super().infer(problem, solution, target, level, interval)
        return with_edge_interval(problem, LIKELIHOOD, solution, target, level, interval, found)


@dataclass(frozen=True)
class Newton(MaximumLikelihood):
    """The MLE by Newton-Raphson with a trust radius, on the log scale of positive parameters."""

    name = "newton"

    def traits(self) -> Traits:
        return super().traits()._replace(edges=edges.KINDS, is_own_optimum=True)

    def goal(self) -> Objective:
        return LogLikelihood(max_steps=self.max_steps)

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        found = self.goal().maximum(problem)
        return at_maximum(problem.model, found, found.value)
