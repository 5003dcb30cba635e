"""The log-likelihood as a function of z, with its derivatives."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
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
    withdrawn: tuple[Withdrawals, tuple[AnyGroup, ...]] | None = None  # with the groups of their pieces

    @classmethod
    def of(
        cls,
        model: Model,
        groups: Sequence[FuzzyData],
        rule: Rule,
        nodes_only: bool = False,
        withdrawals: Withdrawals | None = None,
    ) -> Self:
        """Return the likelihood of these groups under a rule.

        With `nodes_only` no range is left to the CDF, as conditional expectations need.
        """
        kind = GroupOfSamples if model.family._structure().samples else SortedGroup
        withdrawn = withdrawals and (
            withdrawals,
            tuple(kind.of(model, data, rule.unsorted()) for data in withdrawals.pieces),
        )
        return cls(model, tuple(kind.of(model, data, rule, nodes_only) for data in groups), withdrawn)

    @classmethod
    def of_points(cls, model: Model, x: Values, weights: Values) -> Self:
        """Return the likelihood of weighted exact values."""
        return cls.of(model, [points(x, weights)], Rule(0, 0))

    def _total(self, z: Vector, order: int, weights: Weights | None = None, complete: bool = False) -> list[Values]:
        weights = weights or [group.data.columns.get("weights") for group in self.groups]
        totals = [group.total(z, order, w, complete) for group, w in zip(self.groups, weights, strict=True)]
        if self.withdrawn:
            withdrawals, pieces = self.withdrawn
            totals.append(withdrawals.correction([group.by_row(z, order) for group in pieces]))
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
