"""Maximum product of spacings for fuzzy observations."""

from dataclasses import dataclass
from typing import ClassVar

from ...common.errors import DataError
from ...inference.objective import LogSpacings
from ...inference.problem import Problem
from ...inference.solution import Solution, at_maximum
from ...numerics.random import Seed
from ..base import SPACINGS_ALLOW, Optimiser, Traits


@dataclass(frozen=True)
class MPS(Optimiser):
    """Maximise Σ log(G_i - G_{i-1}), where G_i = ∫ F μ_i / ∫ μ_i is the CDF averaged over an observation.

    Observations are ordered by the mean of their α-cut ends. A spacing is positive under every distribution only
    if each α-cut end lies at or above its predecessor's. An observation that equals or crosses its predecessor is
    a tie, and adds its log-probability in place of a spacing, as do further copies of a weighted one and
    right-censored ones. The method refuses when no two observations are ordered, or, with `crossing="refuse"`,
    when any neighbours cross. Standard errors come from the Hessian of the sum.
    """

    name = "mps"
    normalised: ClassVar[bool] = True
    crossing: str = "tie"

    def __post_init__(self) -> None:
        if self.crossing not in ("tie", "refuse"):
            raise DataError(f"crossing must be 'tie' or 'refuse', not {self.crossing!r}")

    def cost(self) -> float:
        return 5

    def traits(self) -> Traits:
        return Traits(SPACINGS_ALLOW, takes_logs=False, is_own_optimum=True)

    def goal(self) -> LogSpacings:
        return LogSpacings(self.normalised, refuse_crossings=self.crossing == "refuse")

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        maximum, crossings = self.goal().maximum(problem), sum(order.crossings for order in self.goal().orders(problem))
        return at_maximum(problem.model, maximum, problem.fine().value(maximum.z), crossings=crossings)


@dataclass(frozen=True)
class MPSUnnormalized(MPS):
    """Spacings of G = F(a) + ∫ (F - F(a)) μ dx, equation (11) of Chaturvedi, Singh and Singh.

    It lacks the division by ∫ μ, so G can pass 1 and the estimate depends on the unit of time. It is here to
    reproduce that paper; use `mps` on data.
    """

    name = "mps-unnormalized"
    normalised = False
