"""Maximum likelihood by Newton-Raphson."""

from dataclasses import dataclass

from jaxtyping import PRNGKeyArray

from ..errors import require_count
from .base import Inference, Optimiser, Solution, at_maximum
from .problem import MAX_STEPS, Problem
from .profile import profile
from .targets import Target


@dataclass(frozen=True)
class MaximumLikelihood(Optimiser):
    """What the algorithms for the MLE share: the observed information and profile intervals."""

    intervals = ("log", "wald", "profile")
    max_steps: int = MAX_STEPS

    def __post_init__(self) -> None:
        require_count("max_steps", self.max_steps, most=10**6)

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        if interval == "profile":
            return profile(problem, solution, target, level)
        return super().infer(problem, solution, target, level, interval)


@dataclass(frozen=True)
class Newton(MaximumLikelihood):
    """The MLE by Newton-Raphson with a trust radius, on the log scale of positive parameters."""

    name = "newton"

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        found = problem.mle(self.max_steps)
        return at_maximum(problem.model, found, found.value)
