"""What every estimator provides, and the normal-theory inference that most of them share."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from ..errors import Status, lookup
from ..likelihood.derivatives import Objective
from ..likelihood.model import Model
from ..numerics.arrays import Code, Matrix, Scalar, Values, Vector, namespace
from ..numerics.bounds import Bounds
from ..numerics.linalg import quadratic
from .maximize import Maximum, unless
from .problem import Problem
from .targets import Parameter, Target


class Solution(NamedTuple):
    """An estimate of the free parameters θ, with what later inference needs."""

    theta: Vector
    cov: Matrix
    loglik: Scalar
    status: Code
    anchor: Maximum  # the maximum, in z, that the method found or started from
    info: dict[str, Any]
    draws: Values | None = None  # values of θ, with the parameters on the last axis
    mass: Values | None = None  # the probability of each draw, if they differ


class Inference(NamedTuple):
    estimate: Any
    stderr: Any
    low: Any
    high: Any
    status: Any


def usable(status: Any) -> Any:
    """Whether there are numbers to show. Chains that mix poorly are returned, with a warning, for inspection."""
    return (status == Status.CONVERGED) | (status == Status.POOR_MIXING)


def at_maximum(model: Model, found: Maximum, loglik: Scalar, **info: Any) -> Solution:
    theta = model.theta(found.z)
    slope = model.slope(theta)
    return Solution(theta, found.spread * slope * slope[:, None], loglik, found.status, found, info)


def moved_to(problem: Problem, solution: Solution, theta: Vector) -> Solution:
    """The solution with a corrected estimate, which must stay in range."""
    status = unless(solution.status, problem.model.contains(theta), Status.OUT_OF_RANGE)
    return solution._replace(theta=theta, status=status, loglik=problem.fine.value(problem.model.z(theta)))


def normal_interval(linked: Any, stderr: Any, bounds: Bounds, level: float) -> tuple[Any, Any]:
    """The interval that is symmetric on the real line of `bounds`."""
    half = NormalDist().inv_cdf((1 + level) / 2) * stderr
    return bounds.from_real(linked - half), bounds.from_real(linked + half)


def parameter_interval(value: Any, stderr: Any, bounds: Bounds, level: float, interval: str) -> tuple[Any, Any]:
    bounds = Bounds() if interval == "wald" else bounds
    return normal_interval(bounds.to_real(value), stderr / bounds.slope(value), bounds, level)


def delta(model: Model, solution: Solution, target: Target, level: float, interval: str) -> Inference:
    """The delta method. Its "log" interval is made on the log, logit or plain scale, as the range requires."""
    bounds = target.bounds(model.family)
    if isinstance(target, Parameter) and target.name in model.free:
        i = list(model.free).index(target.name)
        value, variance = solution.theta[i], solution.cov[i, i]
        stderr = namespace(variance).sqrt(variance)
        return Inference(value, stderr, *parameter_interval(value, stderr, bounds, level, interval), solution.status)
    gradient, linked = jax.jacfwd(lambda t: (target.linked(model.dist(t)),) * 2, has_aux=True)(solution.theta)
    # At the edge of its range, as R(0) is, a value is known exactly.
    spread = jnp.where(jnp.isinf(linked), 0, jnp.sqrt(quadratic(solution.cov, gradient)))
    value = bounds.from_real(linked)
    stderr = jnp.where(spread == 0, 0, spread * bounds.slope(value))
    low, high = normal_interval(linked, spread, bounds, level)
    if interval == "wald":
        low, high = (jnp.clip(end, *bounds) for end in normal_interval(value, stderr, Bounds(), level))
    return Inference(value, stderr, low, high, unless(solution.status, ~jnp.isnan(value + stderr), Status.NOT_FINITE))


@dataclass(frozen=True)
class Estimator:
    """A method with its options. It is static under `jit`, so its fields must be hashable."""

    name: ClassVar[str]
    intervals: ClassVar[tuple[str, ...]] = ("log", "wald")
    """The kinds of interval on offer; the first is the default."""
    bayesian: ClassVar[bool] = False
    differentiable: ClassVar[bool] = False

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        raise NotImplementedError

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        return delta(problem.model, solution, target, level, interval)

    def interval(self, name: str | None) -> str:
        """The kind of interval that `name` asks for."""
        if name is None:
            return self.intervals[0]
        return lookup(f"interval for method {self.label()!r}", name, {kind: kind for kind in self.intervals})

    def label(self) -> str:
        return self.name

    def for_size(self, size: int | None) -> "Estimator":
        """The estimator for a sample of this size, if it needs to know."""
        return self

    def require_dimension(self, free: int) -> None:
        """Refuse a number of free parameters that the method cannot handle."""

    def cost(self) -> float:
        """Roughly the work in Newton fits, from which a sweep sizes its batches."""
        return 1.0


@dataclass(frozen=True)
class Optimiser(Estimator):
    """A method whose estimate solves an equation, and so can be differentiated implicitly."""

    differentiable = True

    def space(self, problem: Problem) -> Problem:
        """The problem whose coordinates the equation is written in."""
        return problem

    def objective(self, problem: Problem) -> Objective:
        """The function, on the fine grid, whose Hessian gives the covariance."""
        return problem.fine

    def equation(self, problem: Problem) -> Callable[[Vector], Vector]:
        objective = self.objective(problem)
        return lambda z: objective(z).gradient
