"""The distribution that is nearest to the empirical one, by the Cramér-von Mises or the Anderson-Darling statistic."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp

from ...backend import programs
from ...backend.arrays import Flag, Scalar, Values, Vector
from ...common.errors import Status
from ...inference.problem import Problem
from ...models.model import Model
from ...numerics.status import Code, require
from ...objectives.likelihood.refinement import Rule
from ...objectives.ranks import OrderedSample, last_time, survival
from ...solvers.confirmation import Maximum
from .matching import Matching

_LEAST_SHARE = 1 / 3  # of the Kaplan-Meier estimate at the last time, that the fitted F may be at no cost


class _Steps(NamedTuple):
    """The Kaplan-Meier estimate of F, which rises from `low` to `high` at each x."""

    x: Values
    low: Values
    high: Values
    n: Scalar
    end: Scalar  # the last time
    is_open: Flag  # whether units still work then, so that the integral stops there


def is_barred(model: Model, summary: _Steps, z: Vector) -> Flag:
    """Return whether z lies where the distance has more in it than W²."""
    return summary.is_open & (model.dist(z).cdf(summary.end) < _LEAST_SHARE * summary.high[-1])


@dataclass(frozen=True)
class CramerVonMises(Matching):
    """Minimise W² = n ∫ (F_n - F)² dF, which for exact data is 1 / (12 n) + Σ (F(x_(i)) - (2 i - 1) / (2 n))²."""

    name = "cvm"

    def summary(self, model: Model, points: OrderedSample) -> _Steps:
        before, after = survival(points.weights, points.failed)
        x = jnp.where(points.failed, points.x, points.x[jnp.argmax(points.failed)])
        return _Steps(x, 1 - before, 1 - after, points.weights.sum(), *last_time(points))

    def distance(self, dist: Any, summary: _Steps, rule: Rule) -> Scalar:
        x, low, high, n, end, is_open = summary
        u, last = dist.cdf(x), jnp.where(is_open, dist.cdf(end), 1)
        # An integral up to a last time also vanishes if F does, which is no fit. This bars the way there.
        shortfall = jnp.maximum(jnp.log(_LEAST_SHARE * high[-1] / last), 0)
        return 2 * n * (((u - low) ** 3 - (u - high) ** 3).sum() + (last - high[-1]) ** 3 + (high[-1] * shortfall) ** 3)

    def verdict(self, problem: Problem, summary: _Steps, found: Maximum) -> Code:
        """A least distance that leans on the bar is no minimum of W²."""
        barred = programs.call(is_barred, (), problem.model, summary, found.z)
        return require(found.status, ~barred, Status.NO_MAXIMUM)


@dataclass(frozen=True)
class AndersonDarling(CramerVonMises):
    """Minimise A² = n ∫ (F_n - F)² / (F (1 - F)) dF, which gives the tails more weight than W² does."""

    name = "ad"
    verdict = Matching.verdict  # A² does not vanish with F

    def distance(self, dist: Any, summary: _Steps, rule: Rule) -> Scalar:
        # Where F_n = p, the integral is p² log F - (1 - p)² log S - F.
        x, low, high, n, end, is_open = summary
        steps = (low**2 - high**2) @ dist.log_cdf(x) - ((1 - low) ** 2 - (1 - high) ** 2) @ dist.log_sf(x)
        last = high[-1] ** 2 * dist.log_cdf(end) - (1 - high[-1]) ** 2 * dist.log_sf(end) - dist.cdf(end)
        return n * (steps + jnp.where(is_open, last, -1))
