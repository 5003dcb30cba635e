"""The log-likelihood as a function of z, with its derivatives."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from ...backend import programs
from ...backend.arrays import Matrix, Scalar, Values, Vector
from ...backend.loops import xp
from ...backend.partials import Derivatives, at_zero, taylor
from ...data.observations import FuzzyData
from ...data.rows import POINT, context
from ...models.model import Model
from ..samples import GroupOfSamples
from .group import Group
from .in_order import InOrder, in_order, is_tied
from .refinement import Rule
from .row_by_row import SortedGroup
from .withdrawals import Withdrawals

Weights = Sequence[Values | None]  # for each group
AnyGroup = Group | SortedGroup | GroupOfSamples


def points(x: Values, weights: Values, rows: FuzzyData | None = None) -> FuzzyData:
    """Return weighted exact values.

    With `rows`, those on the last axis take their covariates, truncation and causes.
    """
    columns = dict.fromkeys("abcd", x) | {"weights": weights} | ({} if rows is None else context(rows))
    return FuzzyData({name: xp.broadcast_to(v, x.shape).ravel() for name, v in columns.items()}, frozenset({POINT}))


def _in_confined_coefficients(model: Model, z: Vector, known: list[Values]) -> list[Values]:
    """Return the derivatives in z, from those in the coefficients of the rows' columns."""
    return at_zero(lambda step: taylor(known, model.of_columns(z + step) - model.of_columns(z)), len(z), len(known) - 1)


@dataclass(frozen=True)
class Likelihood:
    """Σ weight log P over groups of observations. Make it outside a loop, since that builds the grids."""

    model: Model
    groups: tuple[AnyGroup, ...]
    joint: tuple[tuple[Withdrawals | InOrder, tuple[AnyGroup, ...]], ...] = ()
    """The integrals over rows that depend on each other, each with the groups of its pieces."""

    @classmethod
    def of(cls, model: Model, groups: Sequence[FuzzyData], rule: Rule, nodes_only: bool = False) -> Self:
        """Return the likelihood of these groups under a rule, with every row taken as independent.

        With `nodes_only` no range is left to the CDF, as conditional expectations need.
        """
        kind = GroupOfSamples if model.family._structure().samples else SortedGroup
        return cls(model, tuple(kind.of(model, data, rule, nodes_only) for data in groups))

    def jointly(self, rule: Rule, withdrawals: Withdrawals | None) -> Self:
        """Return the likelihood that allows for removals at imprecise failures, and for records that overlap."""
        rows = [group.data for group in self.groups]
        integrals = [withdrawals] if withdrawals else in_order(rows, self.model.family, rule)
        joint = tuple((one, self.of(self.model, one.pieces, rule.unsorted()).groups) for one in integrals)
        return replace(self, joint=joint)

    @classmethod
    def of_points(cls, model: Model, x: Values, weights: Values) -> Self:
        """Return the likelihood of weighted exact values."""
        return cls.of(model, [points(x, weights)], Rule(0, 0))

    def _total(self, z: Vector, order: int, weights: Weights | None = None, complete: bool = False) -> list[Values]:
        weights = weights or [group.data.columns.get("weights") for group in self.groups]
        if any(isinstance(integral, InOrder) for integral, _ in self.joint):
            weights = [xp.where(is_tied(group.data), 0.0, group.data.weights) for group in self.groups]
        totals = [group.total(z, order, w, complete) for group, w in zip(self.groups, weights, strict=True)]
        totals += [integral.correction([group.by_row(z, order) for group in pieces]) for integral, pieces in self.joint]
        found = [functools.reduce(xp.add, parts) for parts in zip(*totals, strict=True)]
        if order and self.model.confined_coefficients.any():
            return programs.call(_in_confined_coefficients, (), self.model, z, found)
        return found

    def __call__(self, z: Vector, weights: Weights | None = None) -> Derivatives:
        """Return the value, score and Hessian. Other `weights` give a resample's."""
        return Derivatives(*self._total(z, 2, weights))

    def value(self, z: Vector, weights: Weights | None = None) -> Scalar:
        return self._total(z, 0, weights)[0]

    def third_derivative_contraction(self, z: Vector, covariance: Matrix, weights: Weights | None = None) -> Vector:
        """Return Σ_jk l_ijk covariance_jk, the form in which the third derivatives enter a bias or a posterior mean."""
        return (self._total(z, 3, weights)[3] * covariance).sum((1, 2))

    def complete_hessian(self, z: Vector) -> Matrix:
        """Return the expected Hessian of the exact values' log-likelihood, given the observations."""
        return self._total(z, 2, complete=True)[2]

    def by_row(self, z: Vector) -> tuple[Derivatives, Values]:
        """Return each row's derivatives, with the rows on the last axis, and its weight."""
        weights = xp.concatenate([xp.asarray(group.data.weights) for group in self.groups])
        parts = zip(*(group.by_row(z, 2) for group in self.groups), strict=True)
        return Derivatives(*(xp.where(weights > 0, xp.concatenate(part, axis=-1), 0) for part in parts)), weights
