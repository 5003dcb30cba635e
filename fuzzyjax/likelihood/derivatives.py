"""The tuned path: log P with its gradient and Hessian, from forward-mode partials of log f at the nodes.

With p the share of P at each node, the score is E[l'] and the Hessian E[l''] + Cov[l'] (Louis, 1982). That is the
chain rule of log-sum-exp and holds for any family; every partial of the density itself comes from autodiff.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..data.observations import CORE, POINT, FuzzyData
from ..numerics.arrays import Matrix, Scalar, Values, Vector
from ..numerics.special import vector_log
from ..numerics.staging import stage
from .grids import Grid, discretize, how_integrated, log_mass
from .ladder import Rule
from .model import Model

Terms = Callable[[Sequence[Scalar]], Values]
Entries = Callable[[Terms, Vector, bool], list[Values]]
_UNROLLED = 16
_BLOCK_NODES = 2**15


class Derivatives(NamedTuple):
    value: Scalar
    gradient: Vector
    hessian: Matrix

    def plus(self, other: "Derivatives") -> "Derivatives":
        return Derivatives(*map(operator.add, self, other))


Objective = Callable[[Vector], Derivatives]


def differentiate(function: Callable[[Vector], Scalar]) -> Objective:
    """Plain forward-mode derivatives of any scalar function."""

    def objective(z: Vector) -> Derivatives:
        def gradient(z: Vector) -> tuple[Vector, tuple[Scalar, Vector]]:
            slope, value = jax.jacfwd(lambda z: (function(z),) * 2, has_aux=True)(z)
            return slope, (value, slope)

        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(z)
        return Derivatives(value, slope, hessian)

    return objective


def _pairs(size: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(size), 2))


def _along(function: Callable[[Sequence[Scalar]], Any], i: int) -> Callable[[Sequence[Scalar]], Any]:
    """z -> (function, its partial in z[i]). The other tangents are symbolic zeros, and cost nothing."""
    return lambda z: jax.jvp(lambda s: function([*z[:i], s, *z[i + 1 :]]), (z[i],), (jnp.ones_like(z[i]),))


def _total(values: Values) -> Values:
    """The sum over the nodes. Unrolled, it fuses into one pass along the observations."""
    return functools.reduce(operator.add, values) if len(values) <= _UNROLLED else values.sum(0)


def _shares(terms: Values, narrow: bool) -> tuple[Values, Values]:
    """Each node's mass relative to a reference, and the log of that reference.

    The largest node is always safe. On a narrow triangle the middle one is safe wherever the rule is any good, and
    it spares a second pass over the nodes.
    """
    # The maximum is not unrolled, since XLA would then recompute every node's term for each of the others.
    top = lax.stop_gradient(terms[len(terms) // 2] if narrow else terms.max(0))
    return jnp.exp(terms - top), top


def _row_values(terms: Terms, z: Vector, narrow: bool) -> list[Values]:
    value = terms(list(z))
    if len(value) == 1:
        return [value[0]]
    mass, top = _shares(value, narrow)
    return [vector_log(_total(mass)) + top]


def _row_derivatives(terms: Terms, z: Vector, narrow: bool, complete: bool = False) -> list[Values]:
    """For each row: log P, its scores and the upper triangle of its Hessian. `complete` leaves out Cov[l']."""
    pairs, first, second = _pairs(len(z)), {}, []
    value = jnp.zeros(())
    for i, j in pairs:
        (value, first[i]), (_, curvature) = _along(_along(terms, i), j)(list(z))
        second.append(curvature)
    if len(value) == 1:
        return [part[0] for part in (value, *first.values(), *second)]
    mass, top = _shares(value, narrow)
    total = _total(mass)
    # A true division keeps XLA from summing each score again for every node of the Hessian.
    mean = lambda q: _total(mass * q) / total
    scores = [mean(q) for q in first.values()]
    if not complete:
        second = [h + (first[i] - scores[i]) * (first[j] - scores[j]) for h, (i, j) in zip(second, pairs, strict=True)]
    return [vector_log(total) + top, *scores, *map(mean, second)]


def _weighted_sum(rows: list[Values], weights: Values | None) -> Values:
    """A row of weight 0 may hold anything."""
    if weights is not None:
        rows = [weights * jnp.where((weights != 0) | jnp.isfinite(row), row, 0) for row in rows]
    return jnp.stack(rows).sum(-1)


def _map(function: Callable[[Any], Any], blocks: Any) -> Any:
    """`lax.map`, with each block copied out a turn early. A kernel that slices its own input does not vectorise."""
    pick = lambda i: jax.tree.map(lambda v: lax.dynamic_index_in_dim(v, i, keepdims=False), blocks)
    count = len(jax.tree.leaves(blocks)[0])
    return lax.scan(lambda block, i: (pick(i), function(block)), pick(0), jnp.arange(1, count + 1) % count)[1]


def unpack(entries: Values, size: int) -> Derivatives:
    """Derivatives from their stacked entries. Trailing axes are kept."""
    index = {pair: 1 + size + k for k, pair in enumerate(_pairs(size))}
    rows = [jnp.stack([entries[index[min(i, j), max(i, j)]] for j in range(size)]) for i in range(size)]
    return Derivatives(entries[0], entries[1 : 1 + size], jnp.stack(rows))


class Term:
    """One group of observations under one rule. A grid that does not depend on θ is built and staged once."""

    def __init__(self, model: Model, data: FuzzyData, rule: Rule, nodes_only: bool = False) -> None:
        self.model, self.data, self.rule, self.nodes_only = model, data, rule, nodes_only
        self.how = how_integrated(data.parts, rule, model.family, nodes_only)
        nodes = {"exact": 1, "cdf": 4, "triangle": rule.gauss, "gauss": 2 * rule.gauss}.get(self.how, 4 * rule.adaptive)
        self.block = min(4096, 1 << (_BLOCK_NODES // nodes).bit_length() - 1)
        self.blocked = len(data) > 4 * self.block
        self.staged = None if self.blocked or self.how == "adaptive" else self._stage(data, jnp.zeros(len(model)))

    def _stage(self, data: FuzzyData, z: Vector) -> tuple[Grid, Terms]:
        model, finite = self.model, self.how == "cdf" and CORE in data.parts
        grid = discretize(data, model.at(z), self.rule, self.nodes_only)

        def terms(z: Sequence[Scalar], grid: Grid) -> Values:
            dist = model.at(z)
            found = [] if grid.x is None else [dist.log_density(grid.x) + grid.log_weight]
            found += [] if grid.span is None else [log_mass(dist, grid.span, data.parts, finite)[None]]
            return jnp.concatenate(found)

        return grid, stage(terms, list(z), grid)

    def _split(self, column: Values, padding: str = "edge") -> Values:
        return jnp.pad(column, (0, -len(column) % self.block), mode=padding).reshape(-1, self.block)

    def _over_blocks(self, function: Callable[[Grid, Terms], Any], z: Vector) -> Any:
        """`function` of the grid, with rows on the last axis. A large group is done a cache-sized block at a time."""
        if not self.blocked:
            return function(*(self.staged or self._stage(self.data, z)))
        found = _map(lambda block: function(*self._stage(block, z)), jax.tree.map(self._split, self.data))
        return jax.tree.map(lambda v: jnp.moveaxis(v, 0, -2).reshape(*v.shape[1:-1], -1)[..., : len(self.data)], found)

    def _entries(self, entries: Entries, z: Vector, grid: Grid, terms: Terms) -> list[Values]:
        value, *rest = entries(terms, z, self.how == "triangle")
        return [value + grid.offset, *rest]

    def rows(self, entries: Entries, z: Vector) -> list[Values]:
        return self._over_blocks(functools.partial(self._entries, entries, z), z)

    def total(self, entries: Entries, z: Vector, weights: Values | None) -> Values:
        """The weighted sum of `rows`. Each block is summed while it is still in the cache."""
        if not self.blocked:
            return _weighted_sum(self.rows(entries, z), weights)
        weights = self._split(jnp.ones(len(self.data)) if weights is None else weights, "constant")
        of_block = lambda block: _weighted_sum(self._entries(entries, z, *self._stage(block[0], z)), block[1])
        return _map(of_block, (jax.tree.map(self._split, self.data), weights)).sum(0)

    def latent(self, z: Vector) -> tuple[Values, Values]:
        """The nodes, and the conditional probability of each given its observation."""

        def conditional(grid: Grid, terms: Terms) -> tuple[Values | None, Values]:
            mass, _ = _shares(terms(list(z)), self.how == "triangle")
            return grid.x, mass / _total(mass)

        return self._over_blocks(conditional, z)


Weights = Sequence[Values | None]


class Likelihood:
    """The log-likelihood of grouped observations as a function of z. Other `weights` give a resample's."""

    def __init__(self, model: Model, groups: Sequence[FuzzyData], rule: Rule, nodes_only: bool = False) -> None:
        self.model = model
        self.terms = [Term(model, data, rule, nodes_only) for data in groups]
        self.weights: Weights = [data.columns.get("weights") for data in groups]

    @classmethod
    def of_points(cls, model: Model, points: Sequence[tuple[Values, Values]]) -> "Likelihood":
        """The likelihood of weighted exact values."""
        columns = [dict.fromkeys("abcd", x.ravel()) | {"weights": weight.ravel()} for x, weight in points]
        return cls(model, [FuzzyData(c, frozenset({POINT})) for c in columns], Rule(0, 0))

    def _sum(self, entries: Entries, z: Vector, weights: Weights | None) -> Values:
        pairs = zip(self.terms, weights or self.weights, strict=True)
        return functools.reduce(operator.add, (term.total(entries, z, weight) for term, weight in pairs))

    def value(self, z: Vector) -> Scalar:
        return self._sum(_row_values, z, None)[0]

    def __call__(self, z: Vector, weights: Weights | None = None) -> Derivatives:
        return unpack(self._sum(_row_derivatives, z, weights), len(z))

    def complete_hessian(self, z: Vector) -> Matrix:
        """The expected Hessian of the exact values' log-likelihood, given the observations."""
        return unpack(self._sum(functools.partial(_row_derivatives, complete=True), z, None), len(z)).hessian

    def by_row(self, z: Vector) -> tuple[Derivatives, Values]:
        """Each row's derivatives, with the rows on the last axis, and its weight."""
        rows = jnp.concatenate([jnp.stack(term.rows(_row_derivatives, z)) for term in self.terms], axis=-1)
        weights = jnp.concatenate([jnp.asarray(term.data.weights) for term in self.terms])
        return unpack(jnp.where(weights > 0, rows, 0), len(z)), weights
