"""Maximum likelihood by Newton-Raphson."""

from dataclasses import dataclass

from ...common.errors import require_count_field
from ...inference.edge_intervals import with_edge_interval
from ...inference.intervals import profile_interval
from ...inference.objective import LIKELIHOOD, LogLikelihood, Objective
from ...inference.problem import MAX_STEPS, Problem
from ...inference.solution import Inference, Solution, at_maximum
from ...inference.targets import Target
from ...numerics.random import Seed
from ..base import Optimiser


@dataclass(frozen=True)
class MaximumLikelihood(Optimiser):
    """What the algorithms for the MLE share: the observed information and profile intervals."""

    intervals = ("log", "wald", "profile")
    max_steps: int = MAX_STEPS

    def __post_init__(self) -> None:
        require_count_field(self, "max_steps", most=10**6)

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        if interval == "profile":
            found = profile_interval(problem, solution, target, level)
        else:
            found = super().infer(problem, solution, target, level, interval)
        return with_edge_interval(problem, LIKELIHOOD, solution, target, level, interval, found)


@dataclass(frozen=True)
class Newton(MaximumLikelihood):
    """The MLE by Newton-Raphson with a trust radius, on the log scale of positive parameters."""

    name = "newton"
    takes_edges = True

    def goal(self) -> Objective:
        return LogLikelihood(max_steps=self.max_steps)

    def _shares_removal_times(self) -> bool:
        return True

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        found = self.goal().maximum(problem)
        return at_maximum(problem.model, found, found.value)
