"""The minimum of a user's loss."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...backend.arrays import Matrix, Values, Vector
from ...backend.loops import xp
from ...common.errors import DataError
from ...common.gate import ROW_BY_ROW, features
from ...inference.intervals import profile_interval
from ...inference.own_loss import OwnLoss
from ...inference.problem import Problem
from ...inference.sandwich import sandwich
from ...inference.solution import Inference, Solution, at_maximum
from ...inference.targets import Target
from ...numerics.linalg import factor
from ...numerics.random import Seed
from ...objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS
from ..base import Estimator, Traits


@dataclass(frozen=True)
class MEstimator(Estimator):
    """Minimise Σ weight loss + penalty, with a sandwich covariance. With neither it is the MLE with robust errors.

    Its profile interval rescales the loss by the ratio of the sandwich variance to the plain one.

    Args:
        loss: A JAX function `(dist, data)` with a value for each row; by default -log P. In a fit the rows come as they
            were given, with their covariates. `fj.log_probabilities` in it is checked on a finer grid.
        penalty: A JAX function of the dict of parameters, added once.
    """

    name = "m-estimator"
    intervals = ("log", "wald", "profile")
    differentiable = True
    loss: Callable[[Any, Any], Any] | None = None
    penalty: Callable[[dict[str, Any]], Any] | None = None

    def __post_init__(self) -> None:
        for name, function in (("loss", self.loss), ("penalty", self.penalty)):
            if function is not None and not callable(function):
                raise DataError(f"the {name} of an MEstimator is a function, not {function!r}")

    def goal(self) -> OwnLoss:
        return OwnLoss(self.loss, self.penalty)

    def traits(self) -> Traits:
        has_loss, has_penalty = self.loss is not None, self.penalty is not None
        return Traits(
            ROW_BY_ROW,
            takes_logs=False,
            ignores_padding=False,
            sees_covariates=has_loss,
            keeps_rows=has_loss,
            has_penalty=has_penalty,
            brings=features("OWN_OBJECTIVE" if has_loss or has_penalty else ""),
        )

    def cost(self) -> float:
        return 2 if self.loss is None else 5

    def scores(self, problem: Problem, z: Vector) -> tuple[Values, Matrix]:
        rows, weights = self.goal().on(problem, problem.resolution.fine).by_row(z)
        return rows.gradient, -(rows.hessian * weights).sum(-1)

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        found = self.goal().maximum(problem)
        weights = xp.concatenate([xp.asarray(group.weights) for group in problem.groups])
        covariance = sandwich(found.covariance, self.scores(problem, found.z)[0], weights)
        # A user's loss need not have tried the likelihood's grid.
        rule = ADAPTIVE_RESOLUTIONS[0].fine if self.loss and problem.resolution.fine.gauss else problem.resolution.fine
        return at_maximum(problem.model, found._replace(covariance=covariance), problem.likelihood(rule).value(found.z))

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        if interval != "profile":
            return super().infer(problem, solution, target, level, interval)
        at = self.goal().on(problem, problem.resolution.fine)(solution.mode.z)
        plain = solution.mode._replace(value=at.value, covariance=factor(-at.hessian).inverse())
        return profile_interval(problem, solution, target, level, self.goal(), plain)
