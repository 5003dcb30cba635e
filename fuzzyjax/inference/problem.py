"""One estimation problem: a model, its observations and prior, and the maxima that several methods start from."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from ..backend import programs
from ..backend.arrays import Count, Flag, Scalar, Vector, floats, precision, pytree, static
from ..backend.loops import for_each, xp
from ..backend.mode import runs_long, uses_numpy
from ..backend.partials import Differentiable
from ..common.errors import Status
from ..data.constructors import concatenate
from ..data.observations import FuzzyData
from ..data.rows import POINT, SHAPE, TAILS
from ..data.validation import fractional, malformed, outside
from ..models.model import Model, is_coefficient
from ..models.priors import LogPrior, Prior
from ..models.regression import Codings
from ..numerics.linalg import covariance_root, factor
from ..numerics.status import code
from ..objectives.likelihood.grids import in_precision
from ..objectives.likelihood.grouping import padded
from ..objectives.likelihood.refinement import Integration, Resolution, Rule, method_for, nodes_per_row
from ..objectives.likelihood.total import Likelihood
from ..objectives.spacings import Spacings, order_of
from ..solvers.confirmation import Maximum, confirm
from ..solvers.newton import maximize
from ..solvers.scales import Scales
from . import starting

MAX_STEPS = 100
_CENTRES_STEPS, _CENTRES_LAST_STEP = 12, 0.03  # the fit of the centres is only a start, so it need not be close
_WIDE, _ROUGHER = 10, 3  # Gauss nodes from which a start is refined on a rule with this many times fewer
_NEAR_THE_MLE = 0.5  # a posterior mode within this step of the MLE is sought from there
_BULK_RADIUS = 3  # standard deviations out to which a grid must hold, for methods that go that far
_BULK_ERROR = 1e-3  # in the log-likelihood there
_COLLAPSED = 30  # a fall in the log-likelihood beyond which its error has no weight
_MANY_NODES = 2**14  # from which a program that is called a few times repays the optimiser


class Inputs(NamedTuple):
    """All that a user supplies. Any number in it may be traced."""

    model: Model
    groups: tuple[FuzzyData, ...]
    prior: Prior
    start: dict[str, Any]
    codings: Codings = {}  # of a regression's formulas


class Goal(NamedTuple):
    """A maximum: of the likelihood, of the posterior density of θ, or with `jacobian` of that of z."""

    posterior: bool = False
    jacobian: bool = False
    max_steps: int = MAX_STEPS


MLE, MODE, MODE_OF_Z = Goal(), Goal(posterior=True), Goal(posterior=True, jacobian=True)


def _unconstrained(model: Model) -> tuple[bool, ...]:
    """The coordinates of z that are not on a log or logit scale."""
    links = list(model.links().values())
    return tuple(links[owner].is_real for owner in model.owners())


@pytree
class Problem:
    """An immutable pytree. Estimators work in z, on a coarse likelihood, and check their answer on a fine one."""

    model: Model
    groups: tuple[FuzzyData, ...]
    prior: Prior
    valid: Flag
    scales: Scales
    given_start: Vector  # the user's starting values, filled up with the automatic ones
    start: Vector  # where Newton's method starts
    maxima: dict[Goal, Maximum]  # those that `with_maximum` has found
    resolution: Resolution = static()
    last_step: float | None = static()
    in_a_sweep: bool = static(default=False)  # whether a method's diagnostics matter only through its status
    thorough: bool = static(default=False)  # whether a method with an objective of its own should search
    by_spacings: bool = static(default=False)  # whether the product of spacings takes the likelihood's place
    shortcut: bool = static(default=False)  # whether a method should interpolate the posterior

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        resolution: Resolution,
        *,
        checked: bool = False,
        from_centres: bool = False,
        last_step: float | None = None,
    ) -> Self:
        """Pose a problem.

        Args:
            checked: The data are known to be valid.
            from_centres: Start from the cheap fit of the centres, which repays its compilation in long work.
            last_step: Newton's tolerance. A loose one leaves the last step to the fine grid, which is evaluated anyway.
        """
        model, groups = jax.tree.map(floats, inputs.model), tuple(map(in_precision, inputs.groups))
        family, size = model.family, floats(sum(group.weights.sum() for group in groups))
        valid = xp.asarray(True)
        if not checked:
            bad = [(malformed(g) | outside(g, family.domain(), family.closed_support)).any() for g in groups]
            bad += [(g.columns["cause"] > family._causes()).any() for g in groups if "cause" in g.columns]
            valid = ~xp.stack(bad).any() & (size > 0)
        starter = starting.Starter(model, groups, size)
        origin, unit, ridge = starter.start()
        scales = Scales(size, unit, origin, ridge, _unconstrained(model))
        start = starter.given(inputs.start) if inputs.start else origin
        problem = cls(model, groups, inputs.prior, valid, scales, start, start, {}, resolution, last_step)
        return problem._from_centres() if from_centres and not inputs.start else problem

    def _from_centres(self) -> Self:
        """The problem, starting from the fit in which each observation that needs nodes is its centre."""
        groups = list(self.groups)
        costly = [i for i, group in enumerate(groups) if self.needs_nodes(group)]
        if not costly or any(groups[i].parts & TAILS for i in costly) or self.model.family._support().edges:
            return self
        for i in costly:
            groups[i] = self.as_centres(groups[i])
        problem, rule = (
            self._started_by(Likelihood.of(self.model, groups, self.resolution.coarse)),
            self.resolution.coarse,
        )
        if runs_long() and rule.gauss >= _WIDE:  # the centres are then a poor guide, and each step is costly
            rough = rule._replace(gauss=max(3, rule.gauss // _ROUGHER))
            return problem._started_by(Likelihood.of(self.model, self.groups, rough))
        return problem

    def _started_by(self, cheap: Likelihood) -> Self:
        result = maximize(cheap, self.start, self.scales, _CENTRES_STEPS, _CENTRES_LAST_STEP)
        start = xp.where(result.status == Status.CONVERGED, result.maximiser, self.start)
        return dataclasses.replace(self, start=start)

    def as_centres(self, group: FuzzyData) -> FuzzyData:
        rest = {name: column for name, column in group.columns.items() if name not in SHAPE}
        return FuzzyData(dict.fromkeys("abcd", starting.centres(group, self.model.family)) | rest, frozenset({POINT}))

    def needs_nodes(self, group: FuzzyData) -> bool:
        return method_for(group.parts, self.resolution.coarse, self.model.family) not in (
            Integration.EXACT,
            Integration.CDF,
        )

    @property
    def size(self) -> Scalar:
        """The number of observations, counting frequencies."""
        return self.scales.size

    def data(self) -> FuzzyData:
        return concatenate(self.groups)

    def has_counts(self) -> Flag:
        """Whether every weight is a whole number."""
        return ~xp.stack([fractional(group).any() for group in self.groups]).any()

    def coarse(self, nodes_only: bool = False) -> Likelihood:
        return Likelihood.of(self.model, self.groups, self.resolution.coarse, nodes_only)

    def fine(self, nodes_only: bool = False) -> Likelihood:
        return Likelihood.of(self.model, self.groups, self.resolution.fine, nodes_only)

    def evidence(self, rule: Rule) -> Likelihood | Spacings:
        """What a prior is multiplied by: the likelihood, or the spacings."""
        return (Spacings if self.by_spacings else Likelihood).of(self.model, self.groups, rule)

    def on_both_grids(self) -> list[Likelihood | Spacings]:
        """The `evidence` on the coarse and on the fine grid."""
        return list(map(self.evidence, self.resolution))

    def with_spacings(self) -> Self:
        return self if self.by_spacings else dataclasses.replace(self.for_programs(), by_spacings=True, maxima={})

    def log_prior(self, jacobian: bool) -> LogPrior:
        return LogPrior(self.model, self.prior, jacobian)

    def log_posterior(self, likelihood: Differentiable, jacobian: bool) -> Differentiable:
        """The log posterior density of θ, or with `jacobian` that of z, up to a constant."""
        prior = self.log_prior(jacobian)
        return lambda z: likelihood(z).plus(prior.derivatives(z))

    def objective(self, goal: Goal, likelihood: Differentiable) -> Differentiable:
        return self.log_posterior(likelihood, goal.jacobian) if goal.posterior else likelihood

    def under_prior(self) -> Self:
        """The same problem on the part of the parameter space that the prior covers."""
        model = self.model.within(dict(self.prior.ranges))
        if model.ranges == self.model.ranges:
            return self

        def moved(z: Vector) -> Vector:
            return starting.in_range(model, dict(zip(model.free, self.model.theta(z), strict=True)))

        real = _unconstrained(model)
        unit = xp.where(np.array(real), self.scales.unit, 1.0)
        scales = dataclasses.replace(self.scales, unit=unit, origin=moved(self.scales.origin), real=real)
        starts = {"given_start": moved(self.given_start), "start": moved(self.start)}
        return dataclasses.replace(self, model=model, scales=scales, maxima={}, **starts)

    def maximize_checked(
        self, coarse: Differentiable, fine: Differentiable, z: Vector, max_steps: int | Count = MAX_STEPS
    ) -> Maximum:
        """Maximise on the coarse grid and check on the fine one."""
        found = confirm(maximize(coarse, z, self.scales, max_steps, self.last_step), fine, self.scales)
        status, valid = found.status, self.valid
        if self.by_spacings:
            ordered = order_of(self.data(), self.model.family.domain()).possible
            status, valid = xp.where(ordered, status, code(Status.NO_SPACINGS)), valid & self.has_counts()
        return found._replace(status=xp.where(valid, status, code(Status.INVALID_DATA)))

    def maximum(self, goal: Goal) -> Maximum:
        if goal in self.maxima:
            return self.maxima[goal]
        if not goal.posterior:
            coarse, fine = self.on_both_grids()
            return self.maximize_checked(coarse, fine, self.start, goal.max_steps)
        z = self.start
        if confined := {name: bounds for name, bounds in self.prior.ranges if is_coefficient(name)}:
            pairs = zip(self.model.free, self.model.theta(z), strict=True)
            inside = [xp.where(b.contains(v), v, b.inside) if (b := confined.get(name)) else v for name, v in pairs]
            z = self.model.z(xp.stack(inside))
        if (mle := self.maxima.get(MLE)) is not None:
            # The likelihood's derivatives at its maximum are known, so one Newton step is free.
            prior = self.log_prior(goal.jacobian).derivatives(mle.z)
            step = factor(factor(mle.covariance).inverse() - prior.hessian).solve(prior.gradient)
            z = xp.where(mle.ok & (self.scales.length(step, mle.z) < _NEAR_THE_MLE), mle.z + step, z)
        coarse, fine = (self.log_posterior(grid, goal.jacobian) for grid in self.on_both_grids())
        return self.maximize_checked(coarse, fine, z, goal.max_steps)

    def with_maximum(self, goal: Goal, maximum: Maximum | None = None) -> Self:
        """The problem with this maximum found, so that the methods which are run on it share the work."""
        return dataclasses.replace(self, maxima=self.maxima | {goal: maximum or self.maximum(goal)})

    def is_accurate_around(self, maximum: Maximum) -> Flag:
        """Whether the coarse grid holds well away from a maximum, for methods that roam that far."""
        if not any(map(self.needs_nodes, self.groups)):
            return xp.asarray(True)
        axes, (coarse, fine) = _BULK_RADIUS * covariance_root(maximum.covariance).T, self.on_both_grids()
        points = maximum.z + xp.concatenate([axes, -axes])
        rough, better = for_each(lambda z: (coarse.value(z), fine.value(z)), points)
        close = xp.abs(rough - better) < _BULK_ERROR + 100 * precision().eps * xp.abs(better)
        return (close | ~(better > better.max() - _COLLAPSED)).all()

    def for_programs(self) -> Self:
        """In a single fit, the problem with its groups padded, so that data of many sizes share compiled programs."""
        if not uses_numpy():
            return self
        return dataclasses.replace(self, groups=tuple(map(padded, self.groups)), maxima={})

    def call(self, function: Callable[..., Any], static: tuple[Any, ...], *arguments: Any) -> Any:
        """`function(*static, problem, *arguments)`, for a part of a method that only JAX can run."""
        return programs.call(function, static, self.for_programs(), *arguments, optimise=self.nodes() > _MANY_NODES)

    def nodes(self) -> int:
        """About how many evaluations of the density one of the likelihood costs."""
        rule, family = self.resolution.coarse, self.model.family
        return sum(len(g) * nodes_per_row(method_for(g.parts, rule, family), rule) for g in self.groups)
