"""What the Bayesian methods share: from posterior means to estimates under a loss, and to intervals."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ...backend import programs
from ...backend.arrays import Flag, Scalar, Values, precision
from ...backend.loops import choose, xp
from ...common.errors import DataError, Status, lookup
from ...common.gate import IN_THE_LIKELIHOOD
from ...inference import draws
from ...inference.intervals import TAIL, delta, normal_interval
from ...inference.losses import CustomLoss, Exponent, Loss, SquaredError, as_loss, least_risk
from ...inference.objective import LIKELIHOOD, LogPosterior, LogSpacings, Objective
from ...inference.problem import Problem
from ...inference.solution import Inference, Solution, moved_to
from ...inference.targets import Parameter, Quantity, Reliability, Target
from ...numerics.random import Seed
from ...numerics.status import Code, require
from ...solvers.edges import END_OF_PRIOR, KINDS
from ..base import SPACINGS_ALLOW, Estimator, Traits

_OVERSHOOT = 8  # roundings by which a mean of probabilities may pass 1

_CANDIDATES = 1 / (1 + np.exp(np.linspace(9, -9, 37)))  # posterior probabilities, at which a loss is first tried
_CLEAR = 4  # standard deviations from the end of a prior, beyond which a normal peak has no mass that matters


def _in_range(g: Quantity, value: Scalar, status: Code) -> tuple[Scalar, Code]:
    bounds = g.target.bounds(g.model.family)
    within = (value >= bounds.low) & (value <= bounds.high + _OVERSHOOT * precision().eps)
    return xp.minimum(value, bounds.high), require(status, within, Status.OUT_OF_RANGE)


def is_cut_by_prior(problem: Problem, solution: Solution) -> Flag:
    """Return whether an end of a prior's range cuts into the normal approximation at a maximum, or lies past it."""
    low, high = np.transpose(problem.model.within(dict(problem.prior.ranges)).added_ends())
    reach, edge = _CLEAR * xp.sqrt(solution.cov.diagonal()), solution.mode.edge
    is_cut = ((solution.theta - reach < low) | (solution.theta + reach > high)).any()
    return is_cut if edge is None else is_cut | (edge == END_OF_PRIOR).any()


@dataclass(frozen=True)
class WithPrior(Estimator):
    """A method on the posterior. With `likelihood="spacings"` that is the prior times the product of spacings."""

    bayesian = True
    likelihood: str = field(default="likelihood", kw_only=True)

    def __post_init__(self) -> None:
        kinds = {kind: kind for kind in ("likelihood", "spacings")}
        object.__setattr__(self, "likelihood", lookup("likelihood", self.likelihood, kinds))

    def data_term(self) -> Objective:
        """Return the log of what the prior is multiplied by."""
        return LogSpacings() if self.likelihood == "spacings" else LIKELIHOOD

    def traits(self) -> Traits:
        return Traits(SPACINGS_ALLOW if self.likelihood == "spacings" else IN_THE_LIKELIHOOD)


@dataclass(frozen=True)
class Bayes(WithPrior):
    """A method that gives posterior means. `loss` decides which Bayes estimate is made from them.

    It may be text such as "linex(0.5)", a JAX function `(estimate, value) -> loss`, or a list of losses, which share
    one posterior. The first of those stays in `loss`, and the others go to `more_losses`.
    """

    loss: Loss = field(default=SquaredError(), kw_only=True)
    more_losses: tuple[Loss, ...] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.loss if isinstance(self.loss, list | tuple) and self.loss else [self.loss]
        first, *rest = losses = list(map(as_loss, (*given, *self.more_losses)))
        if len(set(losses)) < len(losses):
            raise DataError("loss lists the same loss twice")
        object.__setattr__(self, "loss", first)
        object.__setattr__(self, "more_losses", tuple(rest))

    def traits(self) -> Traits:
        return super().traits()._replace(takes_means=True)

    def under(self, loss: Loss) -> Self:
        return dataclasses.replace(self, loss=loss, more_losses=())

    def each_loss(self) -> Sequence[Self]:
        return list(map(self.under, (self.loss, *self.more_losses)))

    def posterior(self, problem: Problem, seed: Seed) -> Solution:
        """Return the posterior, which is all the work that does not depend on the loss."""
        raise NotImplementedError

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        return self.estimated(problem, self.posterior(problem, seed))

    def point(self, problem: Problem, solution: Solution, target: Target) -> tuple[Scalar, Code]:
        """Return the Bayes estimate of a target. `solution.theta` only has to be somewhere near the posterior."""
        raise NotImplementedError

    def of_parameters(self, problem: Problem, solution: Solution) -> tuple[Values, Code]:
        """Return `point` for each free parameter."""
        found = [self.point(problem, solution, Parameter(name)) for name in problem.model.free]
        theta, statuses = map(xp.stack, zip(*found, strict=True))
        return theta, statuses

    def estimated(self, problem: Problem, solution: Solution) -> Solution:
        """Return the solution with θ replaced by its Bayes estimate."""
        theta, statuses = self.of_parameters(problem, solution)
        # A mean that cannot be integrated, as when it is infinite, must not cost the others.
        accurate = statuses != Status.POSTERIOR_INACCURATE
        status = xp.where(accurate, statuses, solution.status).max()
        theta = xp.where(accurate, theta, problem.model.theta(solution.mode.z))
        return moved_to(problem, solution._replace(status=status, accurate=accurate), theta)


@dataclass(frozen=True)
class Approximation(Bayes):
    """An asymptotic posterior mean. Its intervals are normal approximations around that estimate."""

    differentiable = True

    def mean(self, problem: Problem, solution: Solution, g: Quantity) -> tuple[Scalar, Code]:
        """Return E[g], and the status of that computation."""
        raise NotImplementedError

    def log_mean_exp(self, problem: Problem, solution: Solution, h: Exponent) -> tuple[Scalar, Code]:
        """Return log E[exp(h)], and the status of that computation."""
        raise NotImplementedError

    def point(self, problem: Problem, solution: Solution, target: Target) -> tuple[Scalar, Code]:
        g = Quantity(problem.model, target)
        centre, known = g.value_and_edge(solution.theta)
        if isinstance(self.loss, CustomLoss):
            raise DataError(f"a loss of your own needs the whole posterior, so not {self.name!r}; use 'quadrature'")
        if isinstance(self.loss, SquaredError):
            value, status = self.mean(problem, solution, g)
        else:
            log_mean, status = self.log_mean_exp(problem, solution, Exponent(g, centre, self.loss))
            value = self.loss.estimate(log_mean, centre)
        return choose(known, (centre, solution.status), _in_range(g, value, status))

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        normal = delta(problem.model, solution, target, level, interval)
        if isinstance(target, Parameter):
            return normal
        value, status = self.point(problem, solution, target)
        bounds = target.bounds(problem.model.family)
        ends = normal_interval(value, normal.stderr, bounds, level, interval)
        if isinstance(target, Reliability):
            # In the tail the mean lies far above the value at the estimate, whose standard error does not apply to it.
            ends = choose(normal.estimate < TAIL, (normal.low, normal.high), ends)
        low, high = (xp.where(bounds.contains(value), xp.clip(end, *bounds), value) for end in ends)
        return Inference(value, normal.stderr, low, high, status)


@dataclass(frozen=True)
class Integrator(Bayes):
    """A method that represents the posterior by draws or by weighted points."""

    intervals = ("hpd", "equal-tailed")

    def traits(self) -> Traits:
        return super().traits()._replace(edges=KINDS)

    def goal(self) -> LogPosterior:
        return LogPosterior(self.data_term(), jacobian=True)

    def interpolates(self, problem: Problem) -> bool:
        """Return whether a polynomial stands in for the posterior in this problem."""
        return problem.shortcuts.interpolate and len(problem.model) <= self.traits().interpolates_up_to

    def average(self, problem: Problem, solution: Solution, values: Values, mass: Values) -> tuple[Scalar, Code]:
        """Return the posterior mean of a function with these values at the draws."""
        values = xp.where(mass > 0, values, 0)
        return xp.clip(mass @ values, values.min(), values.max()), solution.status

    def _from_values(
        self, problem: Problem, solution: Solution, g: Quantity, values: Values, mass: Values
    ) -> tuple[Scalar, Code]:
        centre, known = g.value_and_edge(solution.theta)
        if isinstance(self.loss, SquaredError):
            value, status = self.average(problem, solution, values, mass)
        elif isinstance(self.loss, CustomLoss):
            candidates = draws.quantiles(values, mass, xp.asarray(_CANDIDATES))
            value, losses = programs.call(least_risk, (self.loss,), values, mass, candidates)
            status = self.average(problem, solution, losses, mass)[1]
        else:
            mean, status = self.average(problem, solution, xp.exp(self.loss.exponent(values, centre)), mass)
            value = self.loss.estimate(xp.log(mean), centre)
        return choose(known, (centre, solution.status), _in_range(g, value, status))

    def point(self, problem: Problem, solution: Solution, target: Target) -> tuple[Scalar, Code]:
        values, mass = draws.values_of(problem.model, solution, target)
        return self._from_values(problem, solution, Quantity(problem.model, target), values, mass)

    def summarised(self, solution: Solution) -> Solution:
        """Return the solution with the mean and covariance of its draws."""
        mean, cov = draws.moments(*draws.flatten(solution))
        return solution._replace(theta=mean, cov=cov)

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        values, mass = draws.values_of(problem.model, solution, target)
        if isinstance(target, Parameter):
            value, status = problem.model.parameters(solution.theta)[target.name], solution.status
            if solution.accurate is not None and target.name in problem.model.free:
                accurate = solution.accurate[list(problem.model.free).index(target.name)]
                status = require(status, accurate, Status.POSTERIOR_INACCURATE)
        else:
            value, status = self._from_values(problem, solution, Quantity(problem.model, target), values, mass)
        low, high = draws.credible(values, mass, level, interval, equal=solution.mass is None)
        return Inference(value, draws.deviation(values, mass), low, high, status)
