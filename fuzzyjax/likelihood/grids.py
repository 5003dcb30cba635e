"""From observations to nodes: P = exp(offset) (Σ exp(log_weight) f(x) + the mass of a flat range by the CDF)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..data import membership
from ..data.integration import representative
from ..data.observations import CORE, FLAT, LEFT_TAIL, POINT, RIGHT_TAIL, FuzzyData
from ..families import Family
from ..numerics import adaptive, rules
from ..numerics.arrays import Values, floats
from ..numerics.bounds import Bounds
from ..numerics.special import safe_log, vector_log
from .ladder import Rule, method


class Span(NamedTuple):
    """A flat range. Its ends are always safe to evaluate, and the flags say which of them are real."""

    low: Values
    high: Values
    has_low: Values
    has_high: Values
    log_height: Values


class Grid(NamedTuple):
    x: Values | None
    log_weight: Any = 0.0
    offset: Any = 0.0
    span: Span | None = None


def log_mass(dist: Family, span: Span, parts: frozenset[str], finite: bool) -> Values:
    """The log-probability of a span. Unless `finite`, it has one real end at most."""
    if finite:
        value, beyond = dist.log_upper_tail(jnp.stack([span.low, span.high]))
        value = jnp.where(span.has_low, value, 0)
        share = jnp.where(span.has_high, beyond - value, -1)
        return value + jnp.where(span.has_high, jnp.log(-jnp.expm1(share)), 0) + span.log_height
    # Both ends are the same point here, so the compiler shares the work of the two tails.
    value = jnp.where(span.has_low, dist.log_upper_tail(span.low), 0) if RIGHT_TAIL in parts else 0
    if LEFT_TAIL in parts:
        value = jnp.where(span.has_high, dist.log_lower_tail(span.low), value)
    return value + span.log_height


def _span(data: FuzzyData, support: Bounds, used: Values, safe: Values) -> Span:
    b, c = data.core
    has_low, has_high = used & (b > support.low), used & (c < support.high)
    low, high = jnp.where(has_low, b, jnp.where(has_high, c, safe)), jnp.where(has_high, c, jnp.where(has_low, b, safe))
    return Span(low, high, has_low, has_high, jnp.where(used, jnp.log(membership.height(data)), -jnp.inf))


def _stacked(found: list[membership.Piece]) -> adaptive.Pieces:
    ndim = np.ndim(found[0].origin)
    pick = lambda s, i: lax.index_in_dim(s, i, s.ndim - 1 - ndim, keepdims=False)
    log_weight = lambda s: jnp.stack([piece.log_weight(pick(s, i)) for i, piece in enumerate(found)], s.ndim - 1 - ndim)
    origin, step, low, high = (jnp.stack([floats(piece[i]) for piece in found]) for i in range(4))
    return adaptive.Pieces(origin, step, low, high, log_weight)


def _gauss(pieces: adaptive.Pieces, support: Bounds, size: int, safe: Values) -> tuple[Values, Values]:
    low, high = pieces.clipped(support)
    used = high > low
    length = jnp.where(used, high - low, 1)
    u, w = (rules.column(part, low.ndim) for part in rules.legendre(size))
    s = jnp.where(used, low, 0) + length * u
    x = jnp.where(used, pieces.origin + pieces.step * s, safe)
    log_weight = jnp.where(used, pieces.log_weight(s) + jnp.log(length * pieces.step) + np.log(w), -jnp.inf)
    return x.reshape(-1, *safe.shape), log_weight.reshape(-1, *safe.shape)


def _triangle(data: FuzzyData, support: Bounds, size: int) -> Grid:
    a, b, _, d = data.corners
    half = (d - a) / 2
    u, w = (rules.column(part, b.ndim) for part in rules.triangle(size))
    offset = vector_log(jnp.where(half > 0, half, 1) * membership.height(data))
    # This rule cannot be clipped, so a triangle that crosses the support must fail and move up the ladder.
    offset = jnp.where((a >= support.low) & (d <= support.high), offset, jnp.nan)
    return Grid(b + half * u, np.log(w), offset)


def _point_weight(data: FuzzyData, dist: Family) -> Values:
    support, b = dist.domain(), data.columns["b"]
    inside = (b >= support.low) & (b <= support.high) if dist.closed_support else support.contains(b)
    return safe_log(jnp.where(membership.is_exact(data) & inside, membership.height(data), 0.0))


def discretize(data: FuzzyData, dist: Family, rule: Rule, nodes_only: bool = False) -> Grid:
    """The grid of a group. Only an adaptive one depends on `dist`, and never in its derivatives.

    With `nodes_only` no range is left to the CDF, as conditional expectations need.
    """
    support, parts = dist.domain(), data.parts
    how = how_integrated(parts, rule, type(dist), nodes_only)
    b, c = data.core
    if how == "exact":
        return Grid(b[None], 0.0, jnp.log(membership.height(data)))
    if how == "triangle":
        return _triangle(data, support, rule.gauss)
    still = lax.stop_gradient(dist)
    safe = lax.stop_gradient(floats(representative(data, support)))
    by_cdf = (b < c) & (c > support.low) & (b < support.high)
    if how != "cdf":
        by_cdf &= ((b <= support.low) | (c >= support.high)) & (dist.has_tails() and not nodes_only)
    has_span = dist.has_tails() and not nodes_only and bool(parts & (FLAT if how == "cdf" else FLAT - {CORE}))
    x = log_weight = None
    core_by_nodes = bool(parts & FLAT) and (CORE in parts or not has_span)
    if how != "cdf" and (found := membership.pieces(data, ~by_cdf if core_by_nodes else None)):
        if how == "gauss":
            x, log_weight = _gauss(_stacked(found), support, rule.gauss, safe)
        else:
            x, log_weight = adaptive.nodes(still.log_density, _stacked(found), support, rule.adaptive)
            x = jnp.where((log_weight > -jnp.inf).any(0), x, safe)
            safe = lax.stop_gradient(x[0])
    if POINT in parts:
        weight = _point_weight(data, dist)[None]
        point = jnp.where(weight > -jnp.inf, b, safe)
        if x is None or log_weight is None:
            x, log_weight = point, weight
        else:
            x, log_weight = jnp.concatenate([x, point]), jnp.concatenate([log_weight, weight])
    if not has_span:
        return Grid(x, log_weight)
    if how == "adaptive":
        # A tail too far out for floating point adds nothing, and must not turn the derivatives into NaN.
        by_cdf &= log_mass(still, lax.stop_gradient(_span(data, support, by_cdf, safe)), parts, False) != -jnp.inf
    return Grid(x, log_weight, 0.0, _span(data, support, by_cdf, safe))


def how_integrated(parts: frozenset[str], rule: Rule, family: type[Family], nodes_only: bool = False) -> str:
    how = method(parts, rule, family)
    return "adaptive" if nodes_only and (how == "cdf" or parts & (FLAT - {CORE})) else how


def in_precision(data: FuzzyData) -> FuzzyData:
    return jax.tree.map(floats, data)
