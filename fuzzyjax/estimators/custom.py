"""A user's own estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from ..errors import Status
from ..families import Family
from ..numerics.arrays import floats
from .base import Estimator, Inference, Solution, delta, moved_to
from .maximize import Maximum, code, unless
from .problem import Problem
from .targets import Target


@dataclass(frozen=True)
class Custom(Estimator):
    """Wraps a pure JAX function `(family, data, key) -> dist` or `-> (dist, cov)`.

    Rows of `data` with weight 0 are padding. Without a covariance, standard errors and intervals are NaN.
    """

    name = "custom"
    function: Callable[..., Any]
    title: str = ""

    def label(self) -> str:
        return self.title or getattr(self.function, "__name__", self.name)

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        model = problem.model
        result = self.function(model.family, problem.data, key)
        dist, cov = (result, jnp.full((len(model),) * 2, jnp.nan)) if isinstance(result, Family) else result
        theta = jnp.stack([floats(getattr(dist, name)) for name in model.free])
        status = unless(code(Status.CONVERGED), problem.valid, Status.INVALID_DATA)
        anchor = Maximum(model.z(theta), jnp.zeros(()), floats(cov), status, code(0))
        return moved_to(problem, Solution(theta, floats(cov), anchor.value, status, anchor, {}), theta)

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        return delta(problem.model, solution, target, level, interval)._replace(status=solution.status)
