"""Maximum product of spacings for fuzzy observations."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ...backend.loops import xp
from ...backend.partials import Differentiable
from ...common.errors import DataError, Status
from ...inference import global_search
from ...inference.problem import MLE, Problem
from ...inference.solution import Solution, at_maximum
from ...models.model import Model
from ...numerics.random import Seed
from ...numerics.status import code
from ...objectives.likelihood.refinement import Rule
from ...objectives.spacings import Spacings, order_of, require_one_distribution
from ..base import Optimiser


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

    def needs_counts(self) -> bool:
        return True

    def require_model(self, model: Model, context: Mapping[str, Any]) -> None:
        require_one_distribution(self.name, model, context)

    def goal(self) -> None:
        return None

    def _objective(self, problem: Problem, rule: Rule) -> Differentiable:
        return Spacings.of(problem.model, problem.groups, rule, self.normalised)

    def objective(self, problem: Problem) -> Differentiable:
        return self._objective(problem, problem.resolution.fine)

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        problem = problem.for_programs()
        order = order_of(problem.data(), problem.model.family.domain(), self.crossing == "refuse")
        coarse, fine = (self._objective(problem, rule) for rule in problem.resolution)
        maximize_checked, lightly = (
            functools.partial(problem.maximize_checked, coarse, fine),
            problem.thorough and problem.in_a_sweep,
        )
        found = global_search.from_many_starts(problem, coarse, fine) if lightly else maximize_checked(problem.start)
        if problem.thorough and not lightly:  # the likelihood is far cheaper, and its peaks lie beside these
            found = global_search.best_of(
                problem, found, global_search.rough_maximizer(problem, MLE), maximize_checked, lambda z: fine(z).value
            )
        refused = problem.valid & (~order.possible | (found.status == Status.NOT_FINITE))
        status = xp.where(refused, code(Status.NO_SPACINGS), found.status)
        found = found._replace(status=xp.where(problem.has_counts(), status, code(Status.INVALID_DATA)))
        return at_maximum(problem.model, found, problem.fine().value(found.z), crossings=order.crossings)


@dataclass(frozen=True)
class MPSUnnormalized(MPS):
    """Spacings of G = F(a) + ∫ (F - F(a)) μ dx, equation (11) of Chaturvedi, Singh and Singh.

    It lacks the division by ∫ μ, so G can pass 1 and the estimate depends on the unit of time. It is here to
    reproduce that paper; use `mps` on data.
    """

    name = "mps-unnormalized"
    normalised = False
