"""A user's own estimator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from ..backend.arrays import Matrix, Vector, floats
from ..backend.loops import xp
from ..common.errors import DataError, Status
from ..families import Family
from ..inference.intervals import delta
from ..inference.problem import Problem
from ..inference.solution import Inference, Solution, moved_to
from ..inference.targets import Target
from ..models.model import Model
from ..numerics import random
from ..numerics.status import code, require
from ..solvers.confirmation import Maximum
from .base import Estimator


def users_estimate(function: Callable[..., Any], problem: Problem, seed: random.Seed) -> tuple[Vector, Matrix]:
    model = problem.model
    result = function(model.family, problem.data(), random.from_words(seed))
    dist, cov = (result, jnp.full((len(model),) * 2, jnp.nan)) if isinstance(result, Family) else result
    return jnp.stack([floats(getattr(dist, name)) for name in model.free]), floats(cov)


@dataclass(frozen=True)
class Custom(Estimator):
    """Wraps a pure JAX function `(family, data, key) -> dist` or `-> (dist, cov)`.

    Rows of `data` with weight 0 are padding. Without a covariance, standard errors and intervals are NaN.
    """

    name = "custom"
    ignores_padding = False
    function: Callable[..., Any]
    title: str = ""

    def label(self) -> str:
        return self.title or getattr(self.function, "__name__", self.name)

    def require_model(self, model: Model, context: Mapping[str, Any]) -> None:
        if model.has_regression:
            raise DataError(f"the estimator {self.label()!r} returns one distribution, so it cannot fit a regression")

    def goal(self) -> None:
        return None

    def solve(self, problem: Problem, seed: random.Seed) -> Solution:
        theta, cov = problem.call(users_estimate, (self.function,), seed)
        status = require(code(Status.CONVERGED), problem.valid, Status.INVALID_DATA)
        mode = Maximum(problem.model.z(theta), xp.zeros(()), cov, status, code(0))
        return moved_to(problem, Solution(theta, cov, mode.value, status, mode, {}), theta)

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        return delta(problem.model, solution, target, level, interval)._replace(status=solution.status)
