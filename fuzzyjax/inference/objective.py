"""Objectives as values: what is maximised, apart from any data and any way of maximising it.

An objective is hashable, so it can be part of a program and the key of a known maximum. A new one defines `on`.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from ..backend.arrays import Count, Flag, Scalar, Values, Vector, precision
from ..backend.loops import for_each, side_by_side, xp
from ..backend.partials import Derivatives, Differentiable
from ..common.errors import Status
from ..models.priors import LogPrior
from ..numerics.linalg import covariance_root, factor
from ..numerics.status import Code, code
from ..objectives.likelihood.refinement import Rule, Wide, uses_nodes
from ..objectives.likelihood.total import Likelihood
from ..objectives.samples import Summed
from ..objectives.spacings import Order, Spacings, order_of
from ..solvers.confirmation import Maximum
from .problem import MAX_STEPS, Problem

_NEAR_THE_MLE = 0.5  # a posterior mode within this step of the MLE is sought from there
_BULK_RADIUS = 3  # standard deviations out to which a grid must hold, for methods that go that far
_BULK_ERROR = 1e-3  # in the objective there
_COLLAPSED = 30  # a fall in the objective beyond which its error has no weight


@dataclass(frozen=True)
class Objective:
    """A function of z to maximise, scaled to bend about as a log-likelihood does."""

    title: ClassVar[str] = "objective"
    is_probability: ClassVar[bool] = False
    """Whether it is a likelihood or a posterior. Several methods share those, and their maxima may lie on an edge."""
    checks_likelihood: ClassVar[bool] = True
    """Whether a grid that passes the check of its maximum is also right for the likelihood."""

    max_steps: int = field(default=MAX_STEPS, kw_only=True)

    def on(self, problem: Problem, rule: Rule) -> Any:
        """Return the function z -> `Derivatives` for a problem and a rule. Its method `value` gives the value alone."""
        raise NotImplementedError

    def start(self, problem: Problem) -> Vector:
        """Return the point from which Newton's method sets out."""
        return problem.start

    def verdict(self, problem: Problem, maximum: Maximum) -> Code:
        """Return the status of a maximum, which is a failure if the objective does not suit the data."""
        return maximum.status

    def is_worth_searching(self, problem: Problem, first: Maximum) -> Flag:
        """Return False for the failures that need a finer grid or other data, and no other start.

        A peak that a grid cannot confirm may be the highest, so no other may take its place.
        """
        return (first.status != Status.INACCURATE) & (first.status != Status.INVALID_DATA)

    def for_search(self, many_rows: bool) -> "Objective":
        """Return the objective that proposes points in a search: this one, or a cheaper one with peaks near its own."""
        return self

    def roughly_on(self, problem: Problem, rule: Rule) -> Differentiable:
        """Return `on` in its cheapest form, for a search."""
        return self.on(problem, rule)

    def on_both_grids(self, problem: Problem) -> list[Any]:
        """Return the function on the coarse and on the fine grid."""
        return [self.on(problem, rule) for rule in problem.resolution]

    def at_each(self, problem: Problem, points: Values) -> Values:
        """Return the value on the fine grid at each row of `points`."""
        rule = problem.resolution.fine
        return side_by_side(self.on(problem, rule).value, points, problem.lanes(rule))

    def maximizer(self, problem: Problem) -> Callable[[Vector, int | Count], Maximum]:
        """Return the function (start, steps) -> the checked local maximum. The grids are built once, here."""
        coarse, fine = self.on_both_grids(problem)

        def maximize_from(z: Vector, max_steps: int | Count) -> Maximum:
            maximum = problem.maximize_checked(coarse, fine, z, max_steps)
            return maximum._replace(status=xp.where(problem.valid, self.verdict(problem, maximum), maximum.status))

        return maximize_from

    def maximum(self, problem: Problem) -> Maximum:
        """Return the maximum that the problem already knows, or else the one that is reached from the start."""
        if self in problem.maxima:
            return problem.maxima[self]
        return self.maximizer(problem)(self.start(problem), self.max_steps)

    def is_accurate_around(self, problem: Problem, maximum: Maximum) -> Flag:
        """Return whether the coarse grid holds well away from a maximum, for methods that go that far."""
        if not any(map(problem.needs_nodes, problem.groups)):
            return xp.asarray(True)
        axes = _BULK_RADIUS * covariance_root(maximum.covariance).T
        coarse, fine = self.on_both_grids(problem)
        points = maximum.z + xp.concatenate([axes, -axes])
        rough, better = for_each(lambda z: (coarse.value(z), fine.value(z)), points)
        close = xp.abs(rough - better) < _BULK_ERROR + 100 * precision().eps * xp.abs(better)
        return (close | ~(better > better.max() - _COLLAPSED)).all()


@dataclass(frozen=True)
class LogLikelihood(Objective):
    """Σ weight log P(observation)."""

    title = "log-likelihood"
    is_probability = True

    def on(self, problem: Problem, rule: Rule) -> Likelihood:
        return problem.likelihood(rule)

    def verdict(self, problem: Problem, maximum: Maximum) -> Code:
        """Where no row uses nodes, only rounding on a level ridge keeps a maximum from being confirmed."""
        if any(uses_nodes(group, problem.resolution.coarse, problem.model.family) for group in problem.groups):
            return maximum.status
        return xp.where(maximum.status == Status.INACCURATE, code(Status.SINGULAR), maximum.status)

    def roughly_on(self, problem: Problem, rule: Rule) -> Differentiable:
        return Likelihood.of(
            problem.model, problem.groups, rule, nodes_only=problem.model.family._structure().costly_tails
        )


LIKELIHOOD = LogLikelihood()


@dataclass(frozen=True)
class LogSpacings(Objective):
    """The log of the product of spacings."""

    normalised: bool = True
    refuse_crossings: bool = False

    def on(self, problem: Problem, rule: Rule) -> Spacings | Summed:
        if samples := problem.samples():
            return Summed([(sample, self.on(own, rule)) for sample, own in samples])
        return Spacings.of(problem.model, problem.for_tapes().groups, rule, self.normalised)

    def orders(self, problem: Problem) -> list[Order]:
        """Return the order of the failures in each sample."""
        return [order_of(own.data(), own.model.family.domain(), self.refuse_crossings) for own in problem.each_sample()]

    def verdict(self, problem: Problem, maximum: Maximum) -> Code:
        refused = ~xp.stack([order.possible for order in self.orders(problem)]).all() | (
            maximum.status == Status.NOT_FINITE
        )
        status = xp.where(refused, code(Status.NO_SPACINGS), maximum.status)
        return xp.where(problem.has_counts(), status, code(Status.INVALID_DATA))

    def for_search(self, many_rows: bool) -> Objective:
        return LIKELIHOOD


class _Posterior(NamedTuple):
    data_term: Any
    prior: LogPrior

    def __call__(self, z: Vector) -> Derivatives:
        return self.data_term(z).plus(self.prior.derivatives(z))

    def value(self, z: Vector) -> Scalar:
        return self.data_term.value(z) + self.prior.values(list(z))


@dataclass(frozen=True)
class LogPosterior(Objective):
    """The log prior plus a term from the data, up to a constant. It is a density of θ, or with `jacobian` of z."""

    title = "log posterior"
    is_probability = True
    data_term: Objective = LIKELIHOOD
    jacobian: bool = False

    def on(self, problem: Problem, rule: Rule) -> _Posterior:
        return _Posterior(self.data_term.on(problem, rule), problem.log_prior(self.jacobian))

    def roughly_on(self, problem: Problem, rule: Rule) -> Differentiable:
        if problem.model.family._structure().costly_tails:
            # A posterior is followed far out, where nodes that stand in for the tails have to follow the density.
            rule = rule._replace(wide=Wide.PEAK)
        return _Posterior(self.data_term.roughly_on(problem, rule), problem.log_prior(self.jacobian))

    def start(self, problem: Problem) -> Vector:
        z = problem.start
        if (mle := problem.maxima.get(self.data_term)) is None:
            return z
        # The likelihood's derivatives at its maximum are known, so one Newton step is free.
        prior = problem.log_prior(self.jacobian).derivatives(mle.z)
        step = factor(factor(mle.covariance).inverse() - prior.hessian).solve(prior.gradient)
        return xp.where(mle.ok & (problem.scales.length(step, mle.z) < _NEAR_THE_MLE), mle.z + step, z)

    def verdict(self, problem: Problem, maximum: Maximum) -> Code:
        return self.data_term.verdict(problem, maximum)

    def for_search(self, many_rows: bool) -> Objective:
        """Return the posterior itself, on which its tails are followed too.

        With many rows its data term may be a cheaper one.
        """
        return dataclasses.replace(self, data_term=self.data_term.for_search(many_rows)) if many_rows else self

    def is_accurate_around(self, problem: Problem, maximum: Maximum) -> Flag:
        return self.data_term.is_accurate_around(problem, maximum)
