"""What the Bayesian methods share: from posterior means to estimates under a loss, and to intervals."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp

from ..errors import DataError, Status
from ..numerics.arrays import Code, Scalar, Values, Vector
from ..numerics.bounds import Bounds
from . import draws
from .base import Estimator, Inference, Solution, delta, moved_to, normal_interval
from .losses import Loss, SquaredError
from .maximize import unless
from .problem import Problem
from .targets import Parameter, Target

OfTheta = Callable[[Vector], Scalar]


@dataclass(frozen=True)
class Bayes(Estimator):
    """A method that gives posterior means. `loss` decides which Bayes estimate is made from them."""

    bayesian = True
    loss: Loss = field(default=SquaredError(), kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.loss, Loss):
            raise DataError(f"loss must be SquaredError(), Linex(a) or GeneralEntropy(q), not {self.loss!r}")

    def mean(self, problem: Problem, solution: Solution, g: OfTheta, bounds: Bounds) -> tuple[Scalar, Code]:
        """E[g], and the status of that computation."""
        raise NotImplementedError

    def log_mean_exp(self, problem: Problem, solution: Solution, h: OfTheta) -> tuple[Scalar, Code]:
        """log E[exp(h)]."""
        mean, status = self.mean(problem, solution, lambda theta: jnp.exp(h(theta)), Bounds(0.0))
        return jnp.log(mean), status

    def point(self, problem: Problem, solution: Solution, target: Target) -> tuple[Scalar, Code]:
        """The Bayes estimate of a target. `solution.theta` only has to be somewhere near the posterior."""
        g, bounds, loss = (
            lambda theta: target(problem.model.dist(theta)),
            target.bounds(problem.model.family),
            self.loss,
        )
        centre = g(solution.theta)
        if isinstance(loss, SquaredError):
            value, status = self.mean(problem, solution, g, bounds)
        else:
            log_mean, status = self.log_mean_exp(problem, solution, lambda theta: loss.exponent(g(theta), centre))
            value = loss.estimate(log_mean, centre)
        slack = 8 * jnp.finfo(value.dtype).eps
        within = (value >= bounds.low) & (value <= bounds.high + slack)
        # A value at the very edge of its range, as R(0) is, does not depend on the parameters.
        known = jnp.isinf(target.linked(problem.model.dist(solution.theta)))
        status = jnp.where(known, solution.status, unless(status, within, Status.OUT_OF_RANGE))
        return jnp.where(known, centre, jnp.minimum(value, bounds.high)), status

    def estimated(self, problem: Problem, solution: Solution) -> Solution:
        """The solution with θ replaced by its Bayes estimate."""
        values, statuses = zip(
            *(self.point(problem, solution, Parameter(name)) for name in problem.model.free), strict=True
        )
        return moved_to(problem, solution._replace(status=jnp.stack(statuses).max()), jnp.stack(values))

    def _estimate(self, problem: Problem, solution: Solution, target: Target) -> tuple[Scalar, Code]:
        if isinstance(target, Parameter):
            return target(problem.model.dist(solution.theta)), solution.status
        return self.point(problem, solution, target)


@dataclass(frozen=True)
class Approximation(Bayes):
    """An asymptotic posterior mean. Its intervals are normal approximations around that estimate."""

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        normal = delta(problem.model, solution, target, level, interval)
        if isinstance(target, Parameter):
            return normal
        value, status = self._estimate(problem, solution, target)
        bounds = target.bounds(problem.model.family)
        scale = Bounds() if interval == "wald" else bounds
        ends = normal_interval(scale.to_real(value), normal.stderr / scale.slope(value), scale, level)
        low, high = (jnp.where(bounds.contains(value), jnp.clip(end, *bounds), value) for end in ends)
        return Inference(value, normal.stderr, low, high, status)


@dataclass(frozen=True)
class Integrator(Bayes):
    """A method that represents the posterior by draws or by weighted points."""

    intervals = ("hpd", "equal-tailed")

    def _values(self, solution: Solution, g: OfTheta) -> tuple[Values, Values]:
        points, mass = draws.flatten(solution)
        return jnp.where(mass > 0, jax.vmap(g)(points), 0), mass

    def mean(self, problem: Problem, solution: Solution, g: OfTheta, bounds: Bounds) -> tuple[Scalar, Code]:
        values, mass = self._values(solution, g)
        return jnp.clip(mass @ values, values.min(), values.max()), solution.status

    def summarised(self, problem: Problem, solution: Solution) -> Solution:
        mean, cov = draws.moments(*draws.flatten(solution))
        return self.estimated(problem, solution._replace(theta=mean, cov=cov))

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        value, status = self._estimate(problem, solution, target)
        values, mass = draws.values_of(problem.model, solution, target)
        low, high = draws.credible(values, mass, level, interval, equal=solution.mass is None)
        return Inference(value, draws.deviation(values, mass), low, high, status)
