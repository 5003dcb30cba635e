"""What the methods share that bring a distribution close to the empirical one: by a distance, or in its moments."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax

from ...backend import programs
from ...backend.arrays import Flag, Matrix, Scalar, Values, Vector, floats
from ...backend.loops import xp
from ...backend.partials import Derivatives, Differentiable, differentiate
from ...common.errors import Status
from ...common.gate import ONE_DISTRIBUTION, features
from ...data.observations import FuzzyData
from ...inference.objective import Objective
from ...inference.problem import Problem
from ...inference.sandwich import sandwich
from ...inference.solution import Solution, at_maximum
from ...models.model import Model
from ...numerics.bounds import Bounds
from ...numerics.random import Seed
from ...numerics.status import Code, code
from ...objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS, Resolution, Rule
from ...objectives.ranks import OrderedSample, ordered_sample
from ...objectives.samples import Summed
from ...solvers.confirmation import Maximum
from ..base import Estimator, Traits


def ordered(support: Bounds, data: FuzzyData) -> OrderedSample:
    return ordered_sample(data, support)


def summary_of(method: "Matching", model: Model, points: OrderedSample) -> Any:
    return method.summary(model, points)


def negative_distance(method: "Matching", rule: Rule, model: Model, summary: Any, n: Scalar, z: Vector) -> Derivatives:
    """Return -(n + distance). With n it has the size of a log-likelihood, by which Newton's method judges rounding."""
    return differentiate(lambda z: -n - method.distance(model.dist(z), summary, rule), z)


class _Function(NamedTuple):
    derivatives: Differentiable

    def __call__(self, z: Vector) -> Derivatives:
        return self.derivatives(z)

    def value(self, z: Vector) -> Scalar:
        return self.derivatives(z).value


@dataclass(frozen=True)
class Distance(Objective):
    """A method's distance from the empirical distribution, with its sign turned."""

    checks_likelihood = False
    method: "Matching"

    def sample(self, problem: Problem) -> tuple[OrderedSample, Any]:
        """Return the ordered centres, and the method's summary of them."""
        points = programs.call(ordered, (problem.model.family.domain(),), problem.for_tapes().data())
        return points, programs.call(summary_of, (self.method,), problem.model, points)

    def on(self, problem: Problem, rule: Rule) -> _Function | Summed:
        if samples := problem.samples():
            return Summed([(sample, self.on(own, rule)) for sample, own in samples])
        static, (_, summary) = (self.method, self.method.rule(rule)), self.sample(problem)
        return _Function(
            functools.partial(programs.call, negative_distance, static, problem.model, summary, problem.size)
        )

    def verdict(self, problem: Problem, maximum: Maximum) -> Code:
        status = maximum.status
        for own in problem.each_sample():
            points, summary = self.sample(own)
            verdict = self.method.verdict(own, summary, maximum._replace(status=status))
            status = xp.where(points.possible, verdict, code(Status.NO_CENTRES))
        return xp.where(
            problem.has_counts() | (not self.method.traits().needs_counts), status, code(Status.INVALID_DATA)
        )

    def is_worth_searching(self, problem: Problem, first: Maximum) -> Flag:
        """Also try other starts for a root, once no finer grid is left.

        The first may have led toward a spike, which outruns every grid, and a root is right wherever it is found.
        """
        if self.method.seeks_a_root and self.method.finer(problem.resolution, Status.INACCURATE) is None:
            return first.status != Status.INVALID_DATA
        return super().is_worth_searching(problem, first)


def pulls(method: "Matching", rule: Rule, model: Model, points: OrderedSample, z: Vector) -> Values:
    """Return the derivative of the distance's gradient in each point's weight, for the infinitesimal jackknife."""

    def slope(weights: Values) -> Vector:
        summary = method.summary(model, points._replace(weights=weights))
        return jax.jacfwd(lambda z: method.distance(model.dist(z), summary, rule))(z)

    return jax.jacrev(slope)(points.weights)


def scores_of(method: "Matching", rule: Rule, model: Model, data: FuzzyData, z: Vector) -> Values:
    """Return the derivative of the distance's gradient in the weight of each row."""

    def slope(weights: Values) -> Vector:
        summary = method.summary(model, ordered_sample(data.with_columns(weights=weights), model.family.domain()))
        return jax.jacfwd(lambda z: method.distance(model.dist(z), summary, rule))(z)

    return jax.jacrev(slope)(floats(data.weights))


@dataclass(frozen=True)
class Matching(Estimator):
    """Each observation stands at its centre, and right-censored ones enter through the Kaplan-Meier estimate."""

    differentiable = True
    seeks_a_root: ClassVar[bool] = False
    """Whether only a distance of zero counts as a success."""

    def summary(self, model: Model, points: OrderedSample) -> Any:
        """Return what `distance` needs of the data, as a JAX function that is differentiable in the weights."""
        raise NotImplementedError

    def distance(self, dist: Any, summary: Any, rule: Rule) -> Scalar:
        """Return what is minimised, scaled to bend about as a log-likelihood does."""
        raise NotImplementedError

    def rule(self, rule: Rule) -> Rule:
        """Return as much of a rule as the distance depends on. One with no integral needs none."""
        return Rule(0, 0)

    def verdict(self, problem: Problem, summary: Any, found: Maximum) -> Code:
        return found.status

    def finer(self, resolution: Resolution, status: int) -> Resolution | None:
        if status != Status.INACCURATE:
            return None
        return super().finer(ADAPTIVE_RESOLUTIONS[0] if resolution.coarse.gauss else resolution, status)

    def goal(self) -> Distance:
        return Distance(self)

    def cost(self) -> float:
        return 2

    def traits(self) -> Traits:
        return Traits(ONE_DISTRIBUTION | features("SAMPLES SHARES"), takes_logs=False, is_own_optimum=True)

    def scores(self, problem: Problem, z: Vector) -> tuple[Values, Matrix]:
        static = self, self.rule(problem.resolution.fine)
        return programs.call(scores_of, static, problem.model, problem.data(), z), -self.objective(problem)(z).hessian

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        maximum, static, found = self.goal().maximum(problem), (self, self.rule(problem.resolution.fine)), []
        for sample, own in problem.samples() or [(None, problem)]:
            points, _ = self.goal().sample(own)
            pull = programs.call(pulls, static, own.model, points, sample.z(maximum.z) if sample else maximum.z)
            covariance = sandwich(maximum.covariance, sample.lifted(pull, 1) if sample else pull, points.weights)
            found.append((covariance, points.imprecision))
        covariances, imprecisions = map(xp.stack, zip(*found, strict=True))
        maximum, loglik = maximum._replace(covariance=covariances.sum(0)), problem.fine().value(maximum.z)
        return at_maximum(problem.model, maximum, loglik, imprecision=imprecisions.max())
