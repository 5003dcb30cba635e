"""The log-probabilities of one group of observations that share a quadrature rule."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax

from ...backend import programs
from ...backend.arrays import Values, Vector
from ...backend.loops import for_each, in_parts, xp
from ...backend.mode import runs_long, uses_numpy
from ...backend.partials import Parameters, Partials, tensors
from ...data.events import chance_of_being_seen
from ...data.observations import FuzzyData
from ...data.rows import SEEN_BY, is_truncated, units_in
from ...models.model import Model
from . import louis
from .grouping import padded
from .refinement import Integration, Rule, method_for, nodes_per_row
from .terms import Terms, terms, window_terms

_BLOCK_NODES = 2**15  # a block of rows with this many nodes stays in a core's cache
_MOST_NARROW = 12  # nodes; across a triangle that needs more, the density may span more than floating point does
_BLOCK_ROWS = 4096
_NODES_ON_THE_HOST = 2**17  # of all the samples that are summed together
_MOST_UNBLOCKED = 4  # blocks; a smaller group is done in one piece, on a grid that is built once
_OWN_PROGRAM = 2**17  # nodes, from which a program for the whole group repays its compilation in a single fit
_OWN_PROGRAM_IF_MOVING = 2**19  # the same where the nodes follow θ, which takes seconds to compile


class _Sum(NamedTuple):
    """Some rows' terms, ready to be differentiated."""

    terms: Terms
    sources: list[Callable[[Parameters, int], Partials]]

    @classmethod
    def of(cls, found: Terms, eta: Parameters) -> "_Sum":
        return cls(found, [formula.at_points(points, eta) for formula, points in found.sources])

    def partials(self, eta: Parameters, order: int) -> Partials:
        found = [source(eta, order) for source in self.sources]
        if len(found) == 1 and found[0][()].ndim > 1:
            return found[0]
        return {index: xp.vstack([part[index] for part in found]) for index in found[0]}


class _Fraction(NamedTuple):
    """The probability of some rows, over that of their truncation windows if they have any."""

    observed: _Sum
    window: _Sum | None


def _fraction(model: Model, rows: FuzzyData, rule: Rule, nodes_only: bool, z: Vector) -> _Fraction:
    eta, model = model.predictors(z, rows), model.of_one_row()
    window = _Sum.of(window_terms(model, eta, rows, rule), eta) if is_truncated(rows) else None
    return _Fraction(_Sum.of(terms(model, eta, rows, rule, nodes_only), eta), window)


def _grid_moves(model: Model, data: FuzzyData, method: Integration, rule: Rule) -> bool:
    """Return whether the nodes depend on θ."""
    window_by_nodes = is_truncated(data) and not model.family.has_tails()
    if SEEN_BY in data.columns:
        window_by_nodes = method_for(chance_of_being_seen(data).parts, rule, model.family) is Integration.ADAPTIVE
    return method is Integration.ADAPTIVE or window_by_nodes or model.family._structure().has_moving_points


def _weighted(values: Values, weights: Values | None) -> Values:
    """Return the values times their weights. A row of weight 0 may hold anything."""
    return values if weights is None else weights * xp.where((weights != 0) | (xp.abs(values) < xp.inf), values, 0)


def _sums(columns: list[Values], weights: Values | None) -> Sequence[Values]:
    """Return the weighted sum of each column. Apart they run twice as fast in XLA, and stacked they are less work to
    trace or to step through.
    """
    if runs_long():
        return [_weighted(values, weights) @ xp.ones(len(values), values.dtype) for values in columns]
    if uses_numpy() and weights is not None:  # where nothing is differentiated in the weights
        return list(xp.where(weights != 0, xp.stack(columns), 0) @ weights)
    return list(_weighted(xp.stack(columns), weights).sum(-1))


def _for_each_block(function: Callable[[Any], Any], blocks: Any) -> Any:
    """Return `function` of each block.

    Under JAX each block is copied out a turn early, since a kernel that slices its own input does not vectorise.
    """
    if uses_numpy():
        return for_each(function, blocks)

    def pick(i: Any) -> Any:
        return jax.tree.map(lambda column: lax.dynamic_index_in_dim(column, i, keepdims=False), blocks)

    count = len(jax.tree.leaves(blocks)[0])
    return lax.scan(lambda block, i: (pick(i), function(block)), pick(0), jnp.arange(1, count + 1) % count)[1]


@dataclass(frozen=True)
class Group:
    """Observations under one rule. Derivatives are in z, as lists of tensors: value, gradient, Hessian and so on."""

    model: Model
    data: FuzzyData
    rule: Rule
    nodes_only: bool
    method: Integration
    block: int | None  # the rows in a block, if there are too many to do at once
    fixed_terms: _Fraction | None  # the grid, if it is small and does not depend on θ
    for_program: FuzzyData | None  # the padded rows, if a single fit sums them in a program of their own

    @classmethod
    def of(cls, model: Model, data: FuzzyData, rule: Rule, nodes_only: bool = False) -> Self:
        method = method_for(data.parts, rule, model.family, nodes_only)
        nodes = nodes_per_row(method, rule)
        block = min(_BLOCK_ROWS, 1 << (_BLOCK_NODES // nodes).bit_length() - 1)
        blocked = len(data) > _MOST_UNBLOCKED * block
        moves = _grid_moves(model, data, method, rule)
        large = uses_numpy() and nodes * len(data) >= (_OWN_PROGRAM_IF_MOVING if moves else _OWN_PROGRAM)
        fixed = not (blocked or large or moves)
        grid = _fraction(model, data, rule, nodes_only, xp.zeros(len(model))) if fixed else None
        return cls(
            model, data, rule, nodes_only, method, block if blocked else None, grid, padded(data) if large else None
        )

    def _on_grid(self, rows: FuzzyData, z: Vector) -> _Fraction:
        return self.fixed_terms or _fraction(self.model, rows, self.rule, self.nodes_only, z)

    def _in_blocks(self, column: Values, padding: Any = "edge") -> Values:
        assert self.block is not None
        return xp.pad(column, (0, -len(column) % self.block), mode=padding).reshape(-1, self.block)

    def _over_rows(self, function: Callable[[FuzzyData], Any]) -> Any:
        """Return `function` of the rows, which has them on its results' last axis."""
        if self.block is None:
            return function(self.data)
        found = _for_each_block(function, jax.tree.map(self._in_blocks, self.data))
        return jax.tree.map(lambda v: xp.moveaxis(v, 0, -2).reshape(*v.shape[1:-1], -1)[..., : len(self.data)], found)

    def _in_eta(self, rows: FuzzyData, z: Vector, order: int, complete: bool = False) -> tuple[Partials, int]:
        """Return the partials of each row's log P in the linear predictors, and the number of those."""
        (observed, window), eta = self._on_grid(rows, z), self.model.predictors(z, rows)
        sparse = not self.model.family._structure().is_one_piece or bool(units_in(rows))
        found = louis.over_nodes(observed.partials(eta, order), self._is_narrow(), complete, sparse)
        if window is not None:
            seen = louis.over_nodes(window.partials(eta, order), narrow=False, sparse=sparse)
            found = {index: value - seen[index] for index, value in found.items()}
        return found | {(): found[()] + observed.terms.offset}, len(eta)

    def _is_narrow(self) -> bool:
        is_triangle = self.method is Integration.TRIANGLE and not units_in(self.data)
        return is_triangle and self.rule.gauss <= _MOST_NARROW and self.model.family._structure().is_regular

    def _in_z(self, rows: FuzzyData, z: Vector, order: int, complete: bool = False) -> list[Values]:
        return [self.model.chain_rule(tensor, rows) for tensor in tensors(*self._in_eta(rows, z, order, complete))]

    def by_row(self, z: Vector, order: int) -> list[Values]:
        """Return the derivatives of each row's log P, with the rows on the last axis."""
        return self._over_rows(functools.partial(self._in_z, z=z, order=order))

    def total(self, z: Vector, order: int, weights: Values | None, complete: bool = False) -> list[Values]:
        """Return the weighted sum of `by_row`. Each block is summed while it is still in the cache."""
        if uses_numpy() and (rows := self.for_program) is not None:
            weights = xp.pad(xp.ones(len(self.data)) if weights is None else weights, (0, len(rows) - len(self.data)))
            options = self.rule, self.nodes_only, order, complete
            return programs.run(group_total, options, self.model, rows, z, weights, optimise=True)

        def total(rows: FuzzyData, weights: Values | None) -> list[Values]:
            found, size = self._in_eta(rows, z, order, complete)
            if self.model.has_regression:
                by_row = tensors({index: _weighted(values, weights) for index, values in found.items()}, size)
                return [self.model.summed_chain_rule(tensor, rows) for tensor in by_row]
            return tensors(dict(zip(found, _sums(list(found.values()), weights), strict=True)), size)

        if self.block is None:
            lanes = _NODES_ON_THE_HOST // (len(self.data) * nodes_per_row(self.method, self.rule))
            return in_parts(lambda: total(self.data, weights), lanes)
        weights = self._in_blocks(xp.ones(len(self.data)) if weights is None else weights, "constant")
        blocks = jax.tree.map(self._in_blocks, self.data), weights
        return [part.sum(0) for part in _for_each_block(lambda block: total(*block), blocks)]

    def conditional(self, z: Vector) -> tuple[Values, Values]:
        """Return the nodes, and the conditional probability of each given its observation."""

        def of_rows(rows: FuzzyData) -> tuple[Values | None, Values]:
            observed = self._on_grid(rows, z).observed
            x, values = observed.terms.x, observed.partials(self.model.predictors(z, rows), 0)[()]
            assert x is not None
            return x, louis.shares(values, self._is_narrow())[: len(x)]

        return self._over_rows(of_rows)


def group_total(
    rule: Rule, nodes_only: bool, order: int, complete: bool, model: Model, data: FuzzyData, z: Vector, weights: Values
) -> list[Values]:
    return Group.of(model, data, rule, nodes_only).total(z, order, weights, complete)
