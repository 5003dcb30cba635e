"""The log-likelihood as a plain JAX function of a distribution and data."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...backend import devices, programs
from ...backend.arrays import Scalar, Values, by_precision, floats, is_traced
from ...backend.lanes import most_in_any_lane
from ...backend.meshes import varying
from ...backend.mode import own_settings
from ...common.errors import DataError, require_count
from ...common.gate import features, require_compatible
from ...data.covariates import table_of
from ...data.observations import FuzzyData
from ...data.pooling import marked, pooled, samples_in
from ...data.records import may_overlap, numbered_throughout
from ...data.removals import has_shared_times
from ...data.rows import POINT, SAMPLE, SEEN_BY, START, TIMES, UNITS, is_truncated
from ...data.validation import malformed, outside
from ...families import Family
from ...families.base import notice_edits
from ...families.compound.samples import Samples
from ...models.model import Model
from ...models.regression import Regression
from .grids import in_precision
from .grouping import cancels, for_family, grouped, narrowed
from .in_order import in_order, is_tied
from .refinement import Integration, Resolution, Rule, Wide, method_for, nodes_for, uses_nodes
from .terms import Terms, terms, window_terms
from .total_mass import has_smooth_leaves
from .withdrawals import Withdrawals

_BLOCK = 1024  # rows whose nodes are in memory at one time
_ADAPTIVE_NODES = 64  # more than a fit starts with, since no finer grid checks these
_ADAPTIVE = Rule(0, _ADAPTIVE_NODES)
_SPREADS = 0.2, 0.75  # of the triangles that a pair of Gauss rules is tried for, in turn
_GAUSS_PAIRS = [[rule._replace(adaptive=_ADAPTIVE_NODES) for rule in Resolution.of(nodes_for(s))] for s in _SPREADS]
_AGREEMENT = 1e-9, 1e-5  # of the two in log P, in float64 and float32; the finer is then far closer than that
_IN_ORDER = Rule(16, _ADAPTIVE_NODES)


def _log_sum(terms: Values) -> Values:
    """Return log Σ exp(terms), measured from the largest term and its derivatives, so that those of a lone term stay
    exact.
    """
    top = jnp.take_along_axis(terms, jnp.argmax(terms, axis=0)[None], axis=0)[0]
    top = jnp.where(jnp.isfinite(top), top, 0)
    return top + jnp.log(jnp.exp(terms - top).sum(0))


def _log_total(found: Terms, shape: tuple[int, ...]) -> Values:
    stacked = jnp.concatenate([formula([], points).reshape(-1, *shape) for formula, points in found.sources])
    return (stacked[0] if len(stacked) == 1 else _log_sum(stacked)) + found.offset


def _rows(dist: Family, data: FuzzyData, rule: Rule) -> Values:
    support = dist.domain()
    invalid, impossible = malformed(data), outside(data.with_columns(weights=np.ones(())), support, dist.closed_support)
    invalid |= data.column("cause") > dist._structure().causes
    # Rows with no probability become harmless points, so that their gradients are 0 and not NaN.
    harmless = dict.fromkeys(TIMES, support.inside) | {"entry": -jnp.inf, "cutoff": jnp.inf, "cause": 0}
    harmless |= {SEEN_BY: jnp.inf, START + "low": 0, START + "high": 0} | dict.fromkeys(UNITS, 0)
    moved = {
        name: jnp.where(invalid | impossible, harmless[name], x) for name, x in data.columns.items() if name in harmless
    }
    data = FuzzyData({**data.columns, **moved}, data.parts | {POINT} if rule.gauss == 0 else data.parts)
    model = Model.of(type(dist), dist.params)
    value = _log_total(terms(model, [], data, rule), data.shape)
    if is_truncated(data):
        value -= _log_total(window_terms(model, [], data, rule), data.shape)
    return jnp.where(invalid | ~dist.is_valid(), jnp.nan, jnp.where(impossible, -jnp.inf, value))


@functools.partial(programs.jit, static=(2,))
def _log_probabilities(dist: Family, data: FuzzyData, rule: Rule) -> Values:
    dist, shape = jax.tree.map(floats, dist), np.broadcast_shapes(dist.batch_shape, data.shape)
    data = jax.tree.map(lambda column: jnp.broadcast_to(column, shape), in_precision(data))
    size = math.prod(shape)
    if size <= 2 * _BLOCK or data.parts == {POINT}:
        return _rows(dist, data, rule)

    def blocks(values: Values) -> Values:
        flat = jnp.broadcast_to(values, shape).ravel()
        return jnp.pad(flat, (0, -size % _BLOCK), mode="edge").reshape(-1, _BLOCK)

    # Memory holds the nodes of one block at a time, in reverse mode too.
    if dist.batch_shape:
        values = lax.map(jax.checkpoint(lambda pair: _rows(pair[0], pair[1], rule)), jax.tree.map(blocks, (dist, data)))
    else:
        values = lax.map(jax.checkpoint(lambda block: _rows(dist, block, rule)), jax.tree.map(blocks, data))
    return values.ravel()[:size].reshape(shape)


def _by_rule(rule: Rule, dist: Family, data: FuzzyData) -> Values:
    return _log_probabilities(dist, data, rule)


def _by_the_cheapest_rule(dist: Family, data: FuzzyData) -> Values:
    """Return log P by the first Gauss rule that a coarser one confirms in every row, or else by the adaptive rule."""
    family, found = type(dist), functools.partial(_by_rule, _ADAPTIVE)
    pairs = [pair for pair in _GAUSS_PAIRS if method_for(data.parts, pair[0], family) is not Integration.ADAPTIVE]
    by_cdf = bool(pairs) and not uses_nodes(data, pairs[0][0], family)

    def checked(coarse: Rule, fine: Rule, otherwise: Callable[..., Values], dist: Family, data: FuzzyData) -> Values:
        known = lax.stop_gradient((dist, data))
        is_wrong = cancels(known[1], fine, family)
        if not by_cdf:
            rough, better = (_log_probabilities(*known, rule) for rule in (coarse, fine))
            is_wrong |= ~(jnp.abs(rough - better) < by_precision(*_AGREEMENT) * (1 + jnp.abs(better) / 100)).all()
        cheap = functools.partial(_by_rule, fine)
        branches = [lambda *own, f=f: varying(f(own[0], own[1])) for f in (cheap, jax.checkpoint(otherwise))]
        return lax.switch(most_in_any_lane(is_wrong.astype(int)), branches, dist, data)

    for pair in reversed(pairs[:1] if by_cdf else pairs):
        found = functools.partial(checked, *pair, found)
    return found(dist, data)


@programs.jit
def _by_the_rule_it_needs(dist: Family, data: FuzzyData) -> Values:
    """A user's density may need panels. Of a batch of such, the first and the last are examined."""
    dist, data = jax.tree.map(floats, dist), in_precision(data)
    if dist._structure().is_built_in:
        return _by_the_cheapest_rule(dist, data)
    ends = jax.tree.map(lambda v: jnp.broadcast_to(v, dist.batch_shape).ravel()[np.array([0, -1])], dist.params)
    ends = jax.tree.map(lambda v: v[: 1 + bool(dist.batch_shape)], lax.stop_gradient(ends))
    is_rough = ~lax.map(lambda params: has_smooth_leaves(Model.of(type(dist), params), jnp.zeros(0)), ends).all()
    by_panels = jax.checkpoint(lambda dist, data: _log_probabilities(dist, data, _ADAPTIVE._replace(wide=Wide.PANELS)))
    branches = [lambda *own, f=f: varying(f(own[0], own[1])) for f in (_by_the_cheapest_rule, by_panels)]
    return lax.switch(most_in_any_lane(is_rough.astype(int)), branches, dist, data)


def with_slopes(moving: tuple[bool, ...], dist: Family, data: FuzzyData) -> tuple[Values, Values]:
    """Return each row's log P, and along a first axis its slope in each of the parameters that are `moving`."""
    leaves, structure = jax.tree.flatten(jax.tree.map(floats, dist))

    def of_step(step: Values) -> tuple[Values, Values]:
        steps = iter(step)
        moved = [leaf + next(steps) if moves else leaf for leaf, moves in zip(leaves, moving, strict=True)]
        value = _by_the_rule_it_needs(structure.unflatten(moved), data)
        return value, value

    if not any(moving):
        return of_step(jnp.zeros(0))
    slopes, value = jax.jacfwd(of_step, has_aux=True)(floats(np.zeros(sum(moving))))
    return value, jnp.moveaxis(slopes, -1, 0)


def _of_known_rows(dist: Family, data: FuzzyData, is_rare: bool) -> Values:
    """Return log P of rows that are not traced, as a model's data are not.

    A row's slopes in the few parameters come with its value, so a gradient compiles each rule once, and keeps none of
    their nodes. If a call with plain parameters `is_rare`, a few rows compile nothing for it.
    """
    leaves, structure = jax.tree.flatten(dist)
    is_small = math.prod(np.broadcast_shapes(dist.batch_shape, data.shape)) <= _BLOCK

    def found(moving: tuple[bool, ...], leaves: Any) -> tuple[Values, Values]:
        if is_traced(leaves) or not (is_rare and is_small):
            return with_slopes(moving, structure.unflatten(leaves), data)
        notice_edits(type(dist))
        return jax.tree.map(jnp.asarray, programs.run(with_slopes, (moving,), structure.unflatten(leaves), data))

    @jax.custom_jvp
    def of_parameters(*leaves: Values) -> Values:
        return found((False,) * len(leaves), leaves)[0]

    @functools.partial(of_parameters.defjvp, symbolic_zeros=True)
    @own_settings()
    def _(leaves: Any, tangents: Any) -> tuple[Values, Values]:
        moving = tuple(type(tangent) is not jax.custom_derivatives.SymbolicZero for tangent in tangents)
        value, slopes = found(moving, leaves)
        return value, sum(map(operator.mul, itertools.compress(tangents, moving), slopes), jnp.zeros_like(value))

    return of_parameters(*leaves)


def under_rule(data: FuzzyData, rule: Rule | None) -> FuzzyData:
    """Return data whose probabilities are taken by the rule that a fit is on, so that the fit can check them.

    The rule is a static part of the pytree, so it reaches a user's own jitted function, and is in that function's key.
    """
    return dataclasses.replace(data, _rule=rule)


def require_data(data: object) -> None:
    if not isinstance(data, FuzzyData):
        raise DataError(f"data must be FuzzyData, not {type(data).__name__}; use fj.crisp(x) for exact values")


def _pooled(dist: Any, data: Any) -> Any:
    return pooled(data, dist._structure().samples) if isinstance(dist, Family) else data


@devices.of_a_distribution
@own_settings()
def log_probabilities(dist: Family | Regression, data: Any, *, nodes: int | None = None) -> Values:
    """Return log ∫ f μ dx for each observation, without its frequency weight. See `log_likelihood`."""
    return in_each_row(dist, data, nodes)


def in_each_row(dist: Family | Regression, data: Any, nodes: int | None = None, is_rare: bool = False) -> Values:
    """Return `log_probabilities`. `is_rare` says that nearly all such calls are traced, as those of a sampler are."""
    require_data(data := _pooled(dist, data))
    rule = data._rule
    if isinstance(dist, Samples):
        data = for_family(data, type(dist))
        rows = under_rule(marked(data, None), rule)
        own = {k: log_probabilities(dist._members()[k], rows, nodes=nodes) for k in samples_in(data)}
        return floats(sum(jnp.where(data.columns[f"{SAMPLE}{k}"] > 0, values, 0) for k, values in own.items()))
    if isinstance(dist, Regression):
        dist = dist._given(table_of(data), data.shape)
    if not isinstance(dist, Family):
        raise DataError(f"dist must be a distribution such as fj.Weibull(2.0, 1.0), not {dist!r}")
    if nodes is not None:
        rule = Rule(require_count("nodes", nodes, most=256), _ADAPTIVE_NODES)
    data = narrowed(for_family(data, type(dist)), dist.domain())
    if rule is None and method_for(data.parts, _ADAPTIVE, type(dist)) is Integration.ADAPTIVE:
        if not is_traced(data) and (is_rare or is_traced(dist)):
            return _of_known_rows(dist, data, is_rare)
        return _by_the_rule_it_needs(dist, data)
    return _log_probabilities(dist, data, rule or _ADAPTIVE)


def _of_dependent_rows(dist: Family | Regression, data: FuzzyData, nodes: int | None) -> tuple[Any, Any]:
    """Return the log of the integral over rows that depend on each other, and the rows whose own terms it replaces."""
    dist = dist._given(table_of(data), data.shape) if isinstance(dist, Regression) else dist
    family, by_row, rule = type(dist), dist.batch_shape == data.shape, data._rule
    if len(data.shape) != 1 or (dist.batch_shape and not by_row):
        raise DataError("rows that depend on each other take one distribution, or one for each; jax.vmap over more")
    rows = for_family(data, family)
    rows = rows.with_columns(row=np.arange(len(data))) if by_row else rows
    if family._structure().edges and may_overlap(rows):
        require_compatible(features("OVERLAPS MOVING_EDGE"))

    def of_piece(piece: FuzzyData) -> list[Values]:
        places = piece.columns["row"].astype(int) if by_row else ()
        own = jax.tree.map(lambda values: jnp.broadcast_to(floats(values), dist.batch_shape)[places], dist)
        return [log_probabilities(own, under_rule(piece, rule), nodes=nodes)]

    if withdrawals := Withdrawals.of(rows, family):
        return withdrawals.correction(list(map(of_piece, withdrawals.pieces)))[0], False
    integrals = in_order(grouped(rows, family), family, _IN_ORDER if nodes is None else Rule(nodes, _ADAPTIVE_NODES))
    return sum(one.correction(list(map(of_piece, one.pieces)))[0] for one in integrals), is_tied(rows)


@devices.of_a_distribution
@own_settings()
def log_likelihood(dist: Family | Regression, data: Any, *, nodes: int | None = None) -> Scalar:
    """Return Σ weight log ∫ f μ dx, with μ not normalised and log f(x) for an exact value.

    It works under `jit`, `vmap` and both modes of autodiff, and the parameters broadcast against the observations.
    An observation outside the support gives -inf, and an invalid one NaN. A truncated one is divided by the
    probability of its window. Units that were removed together at an imprecise failure, and records that overlap, are
    integrated jointly, so their `log_probabilities` do not add up to this.

    Args:
        dist: The distribution, or a regression on the covariates of the data.
        data: The observations.
        nodes: Use a Gauss rule with this many nodes and no check. By default a small rule is checked
            against another, and finer ones are used where the two differ.
    """
    require_data(data := _pooled(dist, data))
    data = numbered_throughout(data)
    values, weights = log_probabilities(dist, data, nodes=nodes), floats(data.weights)
    if values.size == (size := math.prod(data.shape)) ** 2 > 1 and math.prod(getattr(dist, "batch_shape", ())) == size:
        raise DataError(
            f"parameters of shape {getattr(dist, 'batch_shape', '')} put every distribution beside every one of the "
            f"{len(data):,} observations. For one in each row, drop the last axis; for all pairs, use log_probabilities"
        )
    joint = 0.0
    if has_shared_times(data) or may_overlap(data):
        joint, is_replaced = _of_dependent_rows(dist, data, nodes)
        values = jnp.where(is_replaced, 0, values)
    return joint + (weights * jnp.where((weights == 0) & (values == -jnp.inf), 0, values)).sum()
