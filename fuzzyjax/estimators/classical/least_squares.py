"""Least squares on the probability scale (Swain, Venkatraman and Wilson, 1988)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.special import digamma

from ...backend.arrays import Scalar, Values
from ...common.gate import ONE_DISTRIBUTION, features
from ...models.model import Model
from ...objectives.likelihood.refinement import Rule
from ...objectives.ranks import OrderedSample, at_risk, survival
from ..base import Traits
from .matching import Matching


class _Positions(NamedTuple):
    x: Values
    position: Values  # the mean of a row's ranks, as a share of n + 1
    weight: Values


@dataclass(frozen=True)
class LeastSquares(Matching):
    """Minimise Σ (F(x_(i)) - i / (n + 1))² over the failures, with Johnson's adjusted ranks i under censoring."""

    name = "ls"

    def traits(self) -> Traits:
        return super().traits()._replace(allows=ONE_DISTRIBUTION | features("SAMPLES"))

    def summary(self, model: Model, points: OrderedSample) -> _Positions:
        before, _ = survival(points.weights, points.failed, extra=1)
        step = before / (at_risk(points.weights) + 1)  # between the positions of a row's copies
        position, weight = self._of_copies(1 - before, step, points.weights)
        return _Positions(points.x, position, jnp.where(points.failed, weight, 0))

    def _of_copies(self, start: Values, step: Values, count: Values) -> tuple[Values, Values]:
        """Return the mean and the total weight of the positions start + step, ..., start + count × step."""
        return start + step * (count + 1) / 2, 6 * count

    def distance(self, dist: Any, summary: _Positions, rule: Rule) -> Scalar:
        return summary.weight @ (dist.cdf(summary.x) - summary.position) ** 2


@dataclass(frozen=True)
class WeightedLeastSquares(LeastSquares):
    """Least squares with the weights 1 / Var F(x_(i)), which are proportional to 1 / (i (n - i + 1))."""

    name = "wls"

    def _of_copies(self, start: Values, step: Values, count: Values) -> tuple[Values, Values]:
        # The weight 1 / (p (1 - p)) is 1 / p + 1 / (1 - p), and each adds up to a difference of digammas.
        count, below, above = jnp.where(count > 0, count, 0.5), start / step, (1 - start) / step
        lower = (digamma(below + count + 1) - digamma(below + 1)) / step
        upper = (digamma(above) - digamma(above - count)) / step
        return upper / (lower + upper), lower + upper
