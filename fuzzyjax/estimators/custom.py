"""A user's own estimator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..backend.arrays import Matrix, Values, Vector, floats
from ..backend.loops import xp
from ..common.errors import DataError, Status
from ..common.gate import IN_THE_LIKELIHOOD, features
from ..families import Family
from ..inference.intervals import delta
from ..inference.problem import Problem
from ..inference.solution import Inference, Solution, moved_to
from ..inference.targets import Parameter, Target
from ..models.model import Model
from ..numerics import random
from ..numerics.status import code, require
from ..solvers.confirmation import Maximum
from .base import Estimator, Traits


def users_estimate(function: Callable[..., Any], problem: Problem, seed: random.Seed) -> tuple[Any, Matrix]:
    """Return the distribution that a user's function finds, or θ of a regression, and the covariance of all of it."""
    model = problem.model
    result = function(model.family, model.for_user(problem.data()), random.from_words(seed))
    dist, cov = result if isinstance(result, tuple | list) and len(result) == 2 else (result, None)
    params = dist if isinstance(dist, Mapping) else getattr(dist, "params", None)
    if model.has_regression and (params is None or set(params) != set(model.names)):
        raise DataError(f"for a regression an estimator returns a fitted one, or a dict of {', '.join(model.names)}")
    if not model.has_regression and not isinstance(dist, Family):
        raise DataError(f"an estimator returns a distribution, or one with its covariance, not {type(dist).__name__}")
    size = len(params or ())
    cov = jnp.full((size, size), jnp.nan) if cov is None else jnp.atleast_2d(floats(cov))
    if _is_of(dist, model) and cov.shape == (len(model),) * 2:
        cov = model.full_covariance(cov)
    if cov.shape != (size, size):
        raise DataError(f"an estimator returned a covariance of shape {cov.shape} for {size} parameters")
    return jax.tree.map(floats, dict(params or {}) if model.has_regression else dist), cov


def _is_of(dist: Any, model: Model) -> bool:
    return model.has_regression or isinstance(dist, model.family) or (issubclass(model.family, type(dist)))


@dataclass(frozen=True)
class Custom(Estimator):
    """Wraps a pure JAX function `(family, data, key) -> dist` or `-> (dist, cov)`.

    For a regression it returns a fitted one, as `fj.estimate` gives, or a dict of its parameters. `data` has the
    covariates, and its rows with weight 0 are padding. Without a covariance, standard errors and intervals are NaN.
    """

    name = "custom"
    function: Callable[..., Any]
    title: str = ""

    def label(self) -> str:
        return self.title or getattr(self.function, "__name__", self.name)

    def traits(self) -> Traits:
        """The function gets the rows with all their columns, and what it allows for is for its author to show."""
        own = features("OWN_OBJECTIVE")
        return Traits(IN_THE_LIKELIHOOD, takes_logs=False, sees_covariates=True, ignores_padding=False, brings=own)

    def scores(self, problem: Problem, z: Vector) -> tuple[Values, Matrix]:
        raise DataError(
            f"the estimator {self.label()!r} has no terms by row for robust errors; write it as an MEstimator"
        )

    def goal(self) -> None:
        return None

    def for_cell(self, scheme: Any, n: int) -> "Custom":
        return _InAStudy(self.function, self.title)

    def solve(self, problem: Problem, seed: random.Seed) -> Solution:
        (dist, cov), model = problem.call(users_estimate, (self.function,), seed), problem.model
        if not _is_of(dist, model):
            raise DataError(
                f"the estimator {self.label()!r} returns a {dist.label()} for the {model.family.label()} family"
            )
        status = require(code(Status.CONVERGED), problem.valid, Status.INVALID_DATA)
        params = dist if model.has_regression else dist.params
        for name, value in model.fixed.items():
            status = require(status, xp.isclose(params[name], value), Status.OUT_OF_RANGE)
        free = np.flatnonzero([name in model.free for name in model.names])
        theta, cov = xp.stack([params[name] for name in model.free]), cov[np.ix_(free, free)]
        to_z = xp.linalg.inv(model.in_theta(theta, xp.eye(len(theta))))
        mode = Maximum(model.z(theta), xp.zeros(()), to_z @ cov @ to_z.T, status, code(0))
        return moved_to(problem, Solution(theta, cov, mode.value, status, mode, {}), theta)

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        return delta(problem.model, solution, target, level, interval)._replace(status=solution.status)


@dataclass(frozen=True)
class _InAStudy(Custom):
    """Each target is taken from the distribution that the function returns, whatever its family."""

    def solve(self, problem: Problem, seed: random.Seed) -> Solution:
        if problem.model.has_regression:
            return super().solve(problem, seed)
        dist, cov = problem.call(users_estimate, (self.function,), seed)
        status = require(code(Status.CONVERGED), problem.valid, Status.INVALID_DATA)
        model, theta = Model.of(type(dist), {}), xp.stack(list(dist.params.values()))
        status = require(status, model.contains(theta), Status.OUT_OF_RANGE)
        mode = Maximum(model.z(theta), xp.zeros(()), cov, status, code(0))
        solution = Solution(theta, cov, mode.value, status, mode, {})
        if _is_of(dist, problem.model) and not problem.model.fixed:
            solution = moved_to(problem, solution, solution.theta)
        return solution._replace(info={"dist": dist})

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        if (dist := solution.info.get("dist")) is None:
            return super().infer(problem, solution, target, level, interval)
        if isinstance(target, Parameter) and not _is_of(dist, problem.model):
            raise DataError(
                f"the estimator {self.label()!r} returns a {dist.label()}, which says nothing of the true "
                f"{problem.model.family.label()}'s {target.name}; give targets such as 'mean' or 'R(5)'"
            )
        return delta(Model.of(type(dist), {}), solution, target, level, interval)._replace(status=solution.status)
