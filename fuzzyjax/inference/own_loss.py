"""A user's loss on the rows, and a penalty on the parameters, as an objective."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp

from ..backend import programs
from ..backend.arrays import Scalar, Values, Vector, floats
from ..backend.loops import stop_gradient, xp
from ..backend.partials import Derivatives, differentiate
from ..common.errors import DataError, Status
from ..data.observations import FuzzyData
from ..models.model import Model
from ..numerics.status import Code, require
from ..objectives.likelihood.direct import under_rule
from ..objectives.likelihood.grouping import cancels
from ..objectives.likelihood.refinement import Rule
from ..objectives.likelihood.total import Likelihood, Weights
from ..solvers.confirmation import Maximum
from .objective import LIKELIHOOD, Objective
from .problem import Problem


def _gains(loss: Callable[..., Any], rule: Rule, model: Model, rows: FuzzyData, z: Vector) -> Values:
    values = jnp.asarray(loss(model.dist(model.predictors(z, rows)), under_rule(model.for_user(rows), rule)))
    if values.shape != rows.shape:
        raise DataError(f"a loss gives one value for each of the {len(rows)} rows, not the shape {values.shape}")
    return -floats(values)


def total_gain(
    loss: Callable[..., Any], rule: Rule, model: Model, rows: FuzzyData, weights: Values, z: Vector
) -> Derivatives:
    return differentiate(lambda z: weights @ jnp.where(weights > 0, _gains(loss, rule, model, rows, z), 0), z)


def gains_by_row(loss: Callable[..., Any], rule: Rule, model: Model, rows: FuzzyData, z: Vector) -> Derivatives:
    found = differentiate(functools.partial(_gains, loss, rule, model, rows), z)
    return Derivatives(*(jnp.where(rows.weights > 0, jnp.moveaxis(part, 0, -1), 0) for part in found))


def penalty_at(penalty: Callable[..., Any], model: Model, z: Vector) -> Derivatives:
    def value(z: Vector) -> Scalar:
        try:
            found = floats(penalty(model.parameters(model.theta(z))))
        except KeyError as error:
            raise DataError(f"the penalty asks for {error}; the parameters are {', '.join(model.names)}") from None
        if found.shape:
            raise DataError(f"a penalty is one number, not an array of shape {found.shape}")
        return found

    return differentiate(value, z)


class _Rows(NamedTuple):
    """Minus a user's loss, with the methods of `Likelihood`."""

    static: tuple[Callable[..., Any], Rule]
    model: Model
    rows: FuzzyData

    def __call__(self, z: Vector, weights: Weights | None = None) -> Derivatives:
        own = floats(self.rows.weights) if weights is None else xp.concatenate(list(weights))  # pyright: ignore
        return programs.call(total_gain, self.static, self.model, self.rows, own, z)

    def by_row(self, z: Vector) -> tuple[Derivatives, Values]:
        return programs.call(gains_by_row, self.static, self.model, self.rows, z), floats(self.rows.weights)


class _Penalised(NamedTuple):
    rows: _Rows | Likelihood
    penalty: Callable[..., Any] | None
    factor: Scalar | float

    def _penalty(self, z: Vector) -> Derivatives:
        if self.penalty is None:
            return Derivatives(xp.zeros(()), xp.zeros_like(z), xp.zeros((len(z), len(z))))
        return programs.call(penalty_at, (self.penalty,), self.rows.model, z).times(-1)

    def __call__(self, z: Vector, weights: Weights | None = None) -> Derivatives:
        return self.rows(z, weights).plus(self._penalty(z)).times(self.factor)

    def value(self, z: Vector) -> Scalar:
        return self(z).value

    def by_row(self, z: Vector) -> tuple[Derivatives, Values]:
        """Return each row's derivatives, with an equal share of the penalty for each unit, and its weight."""
        rows, weights = self.rows.by_row(z)
        shares = Derivatives(*(xp.asarray(part)[..., None] / weights.sum() for part in self._penalty(z)))
        return rows.plus(shares).times(self.factor), weights


@dataclass(frozen=True)
class OwnLoss(Objective):
    """-(Σ weight loss + penalty). A user's loss is rescaled, so that its unit does not matter to the solver."""

    loss: Callable[..., Any] | None = None
    penalty: Callable[..., Any] | None = None

    def on(self, problem: Problem, rule: Rule) -> _Penalised:
        if self.loss is None:
            return _Penalised(problem.likelihood(rule), self.penalty, 1.0)
        rows = _Rows((self.loss, rule), problem.model, problem.data())
        slopes, weights = rows._replace(static=(self.loss, problem.resolution.coarse)).by_row(problem.scales.origin)
        size = xp.abs(slopes.gradient * problem.scales.unit[:, None]).max(0) @ weights / problem.size
        return _Penalised(rows, self.penalty, stop_gradient(xp.where((size > 0) & xp.isfinite(size), 1 / size, 1)))

    def verdict(self, problem: Problem, maximum: Maximum) -> Code:
        lost = [cancels(group, problem.resolution.coarse, problem.model.family) for group in problem.groups]
        return require(maximum.status, ~xp.stack(lost).any(), Status.INACCURATE)

    def for_search(self, many_rows: bool) -> Objective:
        return self if self.loss is None else LIKELIHOOD
