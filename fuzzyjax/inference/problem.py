"""One estimation problem: a model, its observations and prior, and the maxima that several methods start from."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from ..backend import programs
from ..backend.arrays import Count, Flag, Scalar, Vector, floats, pytree, static
from ..backend.batches import current_lanes
from ..backend.loops import xp
from ..backend.mode import runs_long, uses_numpy
from ..backend.partials import Differentiable
from ..common.errors import Status
from ..data.observations import FuzzyData
from ..data.pooling import of_sample
from ..data.rows import FLANK, POINT, SHAPE, SKEW, TAILS
from ..data.validation import fractional, malformed, outside
from ..models.model import Model
from ..models.priors import LogPrior, Prior
from ..models.regression import Codings
from ..models.samples import SampleModel, sample_models
from ..numerics.status import code
from ..objectives.likelihood.grids import in_precision
from ..objectives.likelihood.grouping import padded
from ..objectives.likelihood.refinement import Integration, Resolution, Rule, method_for, nodes_per_row
from ..objectives.likelihood.row_by_row import is_censored_triangles
from ..objectives.likelihood.total import Likelihood
from ..objectives.likelihood.withdrawals import Withdrawals
from ..solvers.confirmation import Maximum, confirm
from ..solvers.newton import maximize
from ..solvers.scales import Scales
from . import starting

MAX_STEPS = 100
_CENTRES_STEPS, _CENTRES_LAST_STEP = 12, 0.03  # the fit of the centres is only a start, so it need not be close
_WIDE, _ROUGHER = 10, 2  # Gauss nodes from which a start is refined on a rule with this many times fewer
_LOOSE_LAST_STEP = 1e-3
_NODES_SIDE_BY_SIDE, _MOST_LANES = 2**22, 2**14
_MANY_NODES = 2**14  # from which a program that is called a few times repays the optimiser


class Inputs(NamedTuple):
    """All that a user supplies. Any number in it may be traced."""

    model: Model
    groups: tuple[FuzzyData, ...]
    prior: Prior
    start: dict[str, Any]
    codings: Codings = {}  # of a regression's formulas
    withdrawals: Withdrawals | None = None
    near: Vector | None = None  # the z that a coarser grid found, or NaN


class Shortcuts(NamedTuple):
    """Ways to save time in long work. A sample that fails under a cap or an interpolant is fitted without it."""

    from_centres: bool = False  # start from the fit of the observations' centres
    loose_tolerance: bool = False  # leave Newton's last step to the fine grid, which is evaluated in any case
    quick_diagnostics: bool = False  # a method's diagnostics matter only through its status
    cap_steps: bool = False  # give up a slow maximisation, so that a wide batch need not wait for it
    interpolate: bool = False  # a checked polynomial may stand in for the posterior
    by_flanks: bool = False  # a symmetric triangle gets a rule for each flank, which may then cross an end
    draws_as_a_fit: bool = False  # no shortcut: a seed must give the resamples of a single fit, which pads its rows
    differentiating: bool = False  # no shortcut: the result of an iteration must carry its derivative


NO_SHORTCUTS = Shortcuts()


def _unconstrained(model: Model) -> tuple[bool, ...]:
    """Return the coordinates of z that are not on a log or logit scale."""
    links = list(model.links().values())
    return tuple(links[owner].is_real and b.is_real for owner, (_, b) in zip(model.owners(), model.ranges, strict=True))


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
    maxima: dict[Hashable, Maximum]  # those that have been found, by objective
    resolution: Resolution = static()
    shortcuts: Shortcuts = static()
    withdrawals: Withdrawals | None = None
    was_searched: bool = static(default=False)  # whether its known maxima are the highest that a search has found

    @classmethod
    def of(
        cls, inputs: Inputs, resolution: Resolution, shortcuts: Shortcuts = NO_SHORTCUTS, *, checked: bool = False
    ) -> Self:
        """Return the problem with its starting values. `checked` says that the data are known to be valid."""
        model, groups = jax.tree.map(floats, inputs.model), tuple(map(in_precision, inputs.groups))
        if shortcuts.by_flanks:
            groups = tuple(FuzzyData(g.columns, g.parts | {SKEW}) if FLANK in g.parts else g for g in groups)
        family, size = model.family, floats(sum(group.weights.sum() for group in groups))
        valid = xp.asarray(True)
        if not checked:
            bad = [(malformed(g) | outside(g, family.domain(), family.closed_support)).any() for g in groups]
            bad += [(g.columns["cause"] > family._structure().causes).any() for g in groups if "cause" in g.columns]
            valid = ~xp.stack(bad).any() & (size > 0)
        starter = starting.starter_for(model, groups, size)
        origin, unit, ridge = starter.start()
        scales = Scales(size, unit, origin, ridge, _unconstrained(model))
        start = starter.given(inputs.start) if inputs.start else origin
        start = start if inputs.near is None else xp.where(xp.isfinite(inputs.near).all(), inputs.near, start)
        problem = cls(
            model, groups, inputs.prior, valid, scales, start, start, {}, resolution, shortcuts, inputs.withdrawals
        )
        return problem._from_centres() if shortcuts.from_centres and not inputs.start else problem

    def _from_centres(self) -> Self:
        """Return the problem, starting from the fit in which each observation that needs nodes is its centre."""
        groups, structure = list(self.groups), self.model.family._structure()
        costly = [i for i, group in enumerate(groups) if self.needs_nodes(group)]
        if not costly or structure.edges or structure.unit_shares:
            return self
        rule = self.resolution.coarse
        if rule.easy and rule.gauss < _WIDE and structure.break_points:  # a centre lies on one side of a jump only
            return self._started_by(self.likelihood(rule._replace(gauss=1, easy=1)))
        for i in costly:
            if groups[i].parts & TAILS and not is_censored_triangles(groups[i].parts, self.model.family):
                return self
            groups[i] = self.as_centres(groups[i])
        problem = self._started_by(Likelihood.of(self.model, groups, rule.unsorted()))
        if runs_long() and rule.gauss >= _WIDE:  # the centres are then a poor guide, and each step is costly
            rough = rule._replace(gauss=rule.gauss // _ROUGHER, easy=rule.easy and max(3, rule.easy // _ROUGHER))
            return problem._started_by(Likelihood.of(self.model, self.groups, rough))
        return problem

    def _started_by(self, cheap: Likelihood) -> Self:
        result = maximize(cheap, self.start, self.scales, _CENTRES_STEPS, _CENTRES_LAST_STEP)
        start = xp.where(result.status == Status.CONVERGED, result.maximiser, self.start)
        return dataclasses.replace(self, start=start)

    def as_centres(self, group: FuzzyData) -> FuzzyData:
        """Return the rows as exact values at their centres. A censored row stays so."""
        rest = {name: column for name, column in group.columns.items() if name not in SHAPE}
        low = high = starting.centres(group, self.model.family)
        if tails := group.parts & TAILS:
            (b, c), support = group.core, self.model.family.domain()
            is_open = (b <= support.low) | (c >= support.high)
            low, high = xp.where(is_open, b, low), xp.where(is_open, c, high)
        return FuzzyData({"a": low, "b": low, "c": high, "d": high} | rest, tails | {POINT})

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
        return self.model.joined(self.groups)

    def has_counts(self) -> Flag:
        """Return whether every weight is a whole number."""
        return ~xp.stack([fractional(group).any() for group in self.groups]).any()

    def samples(self) -> list[tuple[SampleModel, "Problem"]]:
        """Return each of several samples as a problem to evaluate an objective on; nothing for one sample."""
        found = []
        for k, sample in enumerate(sample_models(self.model)):
            groups = of_sample(self.groups, k)
            scales = dataclasses.replace(self.scales, size=floats(sum(group.weights.sum() for group in groups)))
            found.append(
                (sample, dataclasses.replace(self, model=sample.model, groups=groups, scales=scales, maxima={}))
            )
        return found

    def each_sample(self) -> list["Problem"]:
        """Return the problems of `samples`, or else this one."""
        return [own for _, own in self.samples()] or [self]

    def likelihood(self, rule: Rule, nodes_only: bool = False) -> Likelihood:
        """Return the likelihood. With `nodes_only` it serves conditional expectations, which are taken row by row."""
        by_row = Likelihood.of(self.model, self.groups, rule, nodes_only)
        return by_row if nodes_only else by_row.jointly(rule, self.withdrawals)

    def coarse(self, nodes_only: bool = False) -> Likelihood:
        return self.likelihood(self.resolution.coarse, nodes_only)

    def fine(self, nodes_only: bool = False) -> Likelihood:
        return self.likelihood(self.resolution.fine, nodes_only)

    def log_prior(self, jacobian: bool) -> LogPrior:
        return LogPrior(self.model, self.prior, jacobian)

    def under_prior(self) -> Self:
        """Return the same problem on the part of the parameter space that the prior covers."""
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
        """Maximise from z on the coarse grid, and return the maximum as the fine grid confirms it."""
        last_step = _LOOSE_LAST_STEP if self.shortcuts.loose_tolerance else None
        maximum = confirm(maximize(coarse, z, self.scales, max_steps, last_step), fine, self.scales)
        return maximum._replace(status=xp.where(self.valid, maximum.status, code(Status.INVALID_DATA)))

    def step_limit(self, limit: int, usual: int) -> int:
        """Return the most steps of an iteration that nearly all samples end within `usual`.

        One that is cut short reports NOT_CONVERGED, and is run again in full.
        """
        return min(limit, usual) if self.shortcuts.cap_steps else limit

    def with_maximum(self, objective: Hashable, maximum: Maximum) -> Self:
        """Return the problem with this maximum known, so that the methods which are run on it share the work."""
        return dataclasses.replace(self, maxima=self.maxima | {objective: maximum})

    def for_programs(self) -> Self:
        """Return, in a single fit, the problem with its groups padded, so that data of many sizes share compiled
        programs.
        """
        if not uses_numpy():
            return self
        if self.model.keeps_rows:
            return dataclasses.replace(self, maxima={})
        return dataclasses.replace(self, groups=tuple(map(padded, self.groups)), maxima={})

    def for_tapes(self) -> Self:
        """Return `for_programs`, except in a batch, where the padding would take longer than another tape."""
        return self if current_lanes() else self.for_programs()

    def call(self, function: Callable[..., Any], static: tuple[Any, ...], *arguments: Any) -> Any:
        """Return `function(*static, problem, *arguments)`, for a part of a method that only JAX can run."""
        return programs.call(function, static, self.for_tapes(), *arguments, optimise=self.nodes() > _MANY_NODES)

    def nodes(self, rule: Rule | None = None) -> int:
        """Return about how many evaluations of the density one of the likelihood costs; by default a coarse one."""
        rule, family = rule or self.resolution.coarse, self.model.family
        return sum(len(g) * nodes_per_row(method_for(g.parts, rule, family), rule) for g in self.groups)

    def lanes(self, rule: Rule | None = None) -> int:
        """Return how many such problems the host takes side by side."""
        return max(1, min(_MOST_LANES, _NODES_SIDE_BY_SIDE // self.nodes(rule)))
