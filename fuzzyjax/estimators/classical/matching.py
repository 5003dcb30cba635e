"""What the methods share that bring a distribution close to the empirical one: by a distance, or in its moments."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from ...backend import programs
from ...backend.arrays import Matrix, Scalar, Values, Vector
from ...backend.loops import xp
from ...backend.mode import uses_numpy
from ...backend.partials import Derivatives, Differentiable, differentiate
from ...common.errors import DataError, Status
from ...data.observations import FuzzyData
from ...data.rows import WINDOW
from ...inference import global_search
from ...inference.problem import Problem
from ...inference.solution import Solution, at_maximum
from ...models.model import Model
from ...numerics.bounds import Bounds
from ...numerics.random import Seed
from ...numerics.status import Code, code
from ...objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS, Resolution, Rule
from ...objectives.ranks import OrderedSample, ordered_sample
from ...solvers.confirmation import Maximum
from ..base import Estimator


def ordered(support: Bounds, data: FuzzyData) -> OrderedSample:
    return ordered_sample(data, support)


def summary_of(method: "Matching", model: Model, points: OrderedSample) -> Any:
    return method.summary(model, points)


def closeness(method: "Matching", rule: Rule, model: Model, summary: Any, n: Scalar, z: Vector) -> Derivatives:
    """Less n, so that it has the size of a log-likelihood, by which Newton's method judges rounding."""
    return differentiate(lambda z: -n - method.distance(model.dist(z), summary, rule), z)


def jackknife(method: "Matching", rule: Rule, model: Model, points: OrderedSample, found: Maximum) -> Matrix:
    """The infinitesimal jackknife: Σ w (∂z/∂w)(∂z/∂w)ᵀ over the rows, with ∂z/∂w by the implicit function theorem."""

    def slope(weights: Values) -> Vector:
        summary = method.summary(model, points._replace(weights=weights))
        return jax.jacfwd(lambda z: method.distance(model.dist(z), summary, rule))(found.z)

    weights = points.weights
    influence = jnp.where(weights > 0, found.covariance @ jax.jacrev(slope)(weights), 0)
    influence = influence - (influence @ weights)[:, None] / weights.sum()
    return (influence * weights) @ influence.T


@dataclass(frozen=True)
class Matching(Estimator):
    """Each observation stands at its centre, and right-censored ones enter through the Kaplan-Meier estimate."""

    def summary(self, model: Model, points: OrderedSample) -> Any:
        """What `distance` needs of the data, as a JAX function that is differentiable in the weights."""
        raise NotImplementedError

    def distance(self, dist: Any, summary: Any, rule: Rule) -> Scalar:
        """What is minimised, scaled to bend about as a log-likelihood does."""
        raise NotImplementedError

    def rules(self, problem: Problem) -> list[Rule]:
        """The coarse and the fine rule. A distance with no integral needs neither."""
        return [Rule(0, 0)] * 2

    def verdict(self, problem: Problem, summary: Any, found: Maximum) -> Code:
        return found.status

    def finer(self, resolution: Resolution, status: int) -> Resolution | None:
        if status != Status.INACCURATE:
            return None
        return super().finer(ADAPTIVE_RESOLUTIONS[0] if resolution.coarse.gauss else resolution, status)

    def goal(self) -> None:
        return None

    def cost(self) -> float:
        return 2

    def require_model(self, model: Model, context: Mapping[str, Any]) -> None:
        reasons = {
            "a regression": model.has_regression,
            "competing risks with known causes": "cause" in context,
            "truncation": any(name in context for name in WINDOW),
        }
        for case in filter(reasons.get, reasons):
            raise DataError(f"method {self.name!r} cannot take {case}, since it needs one plain sample; use 'newton'")

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        problem, model, rules = problem.for_programs(), problem.model, self.rules(problem)
        points = programs.call(ordered, (model.family.domain(),), problem.data())
        summary = programs.call(summary_of, (self,), model, points)

        def objective(rule: Rule) -> Differentiable:
            return functools.partial(programs.call, closeness, (self, rule), model, summary, problem.size)

        coarse, fine = map(objective, rules)
        maximize_checked = functools.partial(problem.maximize_checked, coarse, fine)
        found = (
            global_search.from_many_starts(problem, coarse, fine)
            if problem.thorough
            else maximize_checked(problem.start)
        )
        if uses_numpy() and not problem.thorough and not found.ok:
            found = global_search.from_many_starts(problem, coarse, fine)
        status = xp.where(points.possible, self.verdict(problem, summary, found), code(Status.NO_CENTRES))
        counted = problem.valid & (problem.has_counts() | (not self.needs_counts()))
        covariance = programs.call(jackknife, (self, rules[1]), model, points, found._replace(others=None))
        found = found._replace(status=xp.where(counted, status, code(Status.INVALID_DATA)), covariance=covariance)
        return at_maximum(model, found, problem.fine().value(found.z), imprecision=points.imprecision)
