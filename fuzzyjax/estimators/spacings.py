"""Maximum product of spacings for fuzzy observations."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..data.integration import membership_nodes
from ..data.observations import FLAT, FuzzyData
from ..errors import DataError, Status
from ..likelihood.derivatives import Likelihood, Objective, differentiate
from ..likelihood.grids import discretize
from ..likelihood.ladder import Rule, method
from ..numerics.arrays import Code, Scalar, Values, Vector, by_precision, floats
from .base import Optimiser, Solution, at_maximum
from .maximize import code
from .problem import Problem


class _Order(NamedTuple):
    """The failures from first to last. Masks are in that order, and rows that are no failures come at the end."""

    rows: Values
    spaced: Values  # adds the spacing from the row before
    last: Values
    possible: Code
    crossings: Code


def _nodes(problem: Problem, data: FuzzyData, rule: Rule) -> tuple[Values, Values]:
    """Nodes and weights for ∫ g μ that do not depend on θ."""
    family = problem.model.family
    if method(data.parts, rule, family) in ("exact", "triangle", "gauss") and not data.parts & FLAT:
        grid = discretize(data, problem.model.at(jnp.zeros(len(problem.model))), rule)
        assert grid.x is not None
        return grid.x, jnp.broadcast_to(jnp.exp(grid.log_weight + grid.offset), grid.x.shape)
    return membership_nodes(data, family.domain(), 2 * rule.adaptive + 1)


def _order(problem: Problem, refuse_crossings: bool) -> _Order:
    data, support = problem.data, problem.model.family.domain()
    b, c = data.core
    failure = (data.weights > 0) & ~((b < c) & (c >= support.high))
    cuts = jnp.stack(data.alpha_cut(np.array([[0.01], [0.5], [1.0]]))).reshape(6, -1)
    cuts = jnp.where(failure, jnp.clip(cuts, *support), 0)
    index = jnp.argsort(jnp.where(failure, cuts.mean(0), jnp.inf))
    failure, cuts = failure[index], cuts[:, index]
    rise = jnp.diff(cuts, axis=1)
    slack = by_precision(1e-9, 1e-4) * jnp.abs(cuts[:, 1:])
    crossing = failure[1:] & (rise < -slack).any(0)
    above = failure[1:] & ~crossing & (rise > slack).any(0)
    possible = jnp.isfinite(cuts).all() & failure.any() & ~(crossing.any() & (refuse_crossings | ~above.any()))
    last = failure & ~jnp.append(failure[1:], False)
    return _Order(index, jnp.append(failure[0], above), last, possible, crossing.sum())


@dataclass(frozen=True)
class MPS(Optimiser):
    """Maximise Σ log(G_i - G_{i-1}), where G_i = ∫ F μ_i / ∫ μ_i is the CDF averaged over an observation.

    Observations are ordered by the mean of their α-cut ends. A spacing is positive under every distribution only
    if each α-cut end lies at or above its predecessor's. An observation that equals or crosses its predecessor is
    a tie, and adds its log-probability in place of a spacing, as do further copies of a weighted one and
    right-censored ones. The method refuses when no two observations are ordered, or, with `crossing="refuse"`,
    when any neighbours cross. Standard errors come from the Hessian of the sum.
    """

    name = "mps"
    crossing: str = "tie"

    def __post_init__(self) -> None:
        if self.crossing not in ("tie", "refuse"):
            raise DataError(f"crossing must be 'tie' or 'refuse', not {self.crossing!r}")

    def cost(self) -> float:
        return 5

    def _average(self, problem: Problem, data: FuzzyData, mean: Values, area: Values, z: Vector) -> Values:
        """G and 1 - G from the means of F and 1 - F over each membership."""
        return mean

    def _objective(self, problem: Problem, likelihood: Likelihood, rule: Rule) -> Objective:
        order, model = _order(problem, self.crossing == "refuse"), problem.model
        grids = [_nodes(problem, data, rule) for data in problem.groups]
        weights = floats(problem.data.weights)
        spaced = jnp.where(order.spaced, jnp.minimum(weights[order.rows], 1), 0)
        ends = np.cumsum([len(data) for data in problem.groups])[:-1]
        densities = jnp.split(weights.at[order.rows].add(-spaced), ends)

        def spacings(z: Vector) -> Scalar:
            found = []
            for data, (x, weight) in zip(problem.groups, grids, strict=True):
                log_sf, area = model.at(z).log_sf(x), weight.sum(0)
                mean = (jnp.stack([-jnp.expm1(log_sf), jnp.exp(log_sf)]) * weight).sum(1) / area
                found.append(self._average(problem, data, mean, area, z))
            lower, upper = jnp.concatenate(found, axis=1)[:, order.rows]
            # Each spacing comes from the nearer tail, where the difference does not cancel.
            gaps = jnp.where(lower < 0.5, jnp.diff(lower, prepend=0.0), -jnp.diff(upper, prepend=1.0))
            inner = spaced * jnp.log(jnp.where(order.spaced, gaps, 1))
            return inner.sum() + jnp.log(jnp.where(order.last, upper, 1)).sum()

        return lambda z: differentiate(spacings)(z).plus(likelihood(z, densities))

    def objective(self, problem: Problem) -> Objective:
        return self._objective(problem, problem.fine, problem.rung.fine)

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        order = _order(problem, self.crossing == "refuse")
        coarse = self._objective(problem, problem.coarse, problem.rung.coarse)
        found = problem.climb(coarse, self.objective(problem), problem.start)
        refused = problem.valid & (~order.possible | (found.status == Status.NOT_FINITE))
        found = found._replace(status=jnp.where(refused, code(Status.NO_SPACINGS), found.status))
        return at_maximum(problem.model, found, problem.fine.value(found.z), crossings=order.crossings)


@dataclass(frozen=True)
class MPSUnnormalized(MPS):
    """Spacings of G = F(a) + ∫ (F - F(a)) μ dx, equation (11) of Chaturvedi, Singh and Singh.

    It lacks the division by ∫ μ, so G can pass 1 and the estimate depends on the unit of time. It is here to
    reproduce that paper; use `mps` on data.
    """

    name = "mps-unnormalized"

    def _average(self, problem: Problem, data: FuzzyData, mean: Values, area: Values, z: Vector) -> Values:
        log_sf = problem.model.at(z).log_sf(data.support[0])
        base = jnp.stack([-jnp.expm1(log_sf), jnp.exp(log_sf)])
        return base + area * (mean - base)
