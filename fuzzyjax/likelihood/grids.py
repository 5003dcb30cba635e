"""From observations to nodes: P = exp(offset) (Σ exp(log_weight) f(x) + the mass of a flat range by the CDF)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from ..data import membership
from ..data.integration import membership_nodes, representative
from ..data.observations import FuzzyData
from ..data.rows import CORE, FLAT, POINT, TAILS
from ..families import Family
from ..models.model import Model
from ..numerics import adaptive, panels, rules
from ..numerics.arrays import Mask, Values, floats
from ..numerics.backend import stop_gradient, xp
from ..numerics.bounds import Bounds
from ..numerics.partials import Parameters
from ..numerics.special import fast_log, safe_log
from .formulas import LogDensity, LogMass, Span
from .refinement import Method, Rule, Wide, method_for


class Grid(NamedTuple):
    """The nodes are on the first axis of `x`, and the rows on the others."""

    x: Values | None
    log_weight: Values | float = 0.0
    offset: Values | float = 0.0
    span: Span | None = None


def log_mass(model: Model, parts: frozenset[str], method: Method) -> LogMass:
    """The formula for the spans of a group with these parts."""
    return LogMass(model, parts & TAILS, two_ends=method is Method.CDF and CORE in parts)


def wide_nodes(rule: Rule) -> Callable[..., tuple[Values, Values]]:
    return panels.nodes if rule.wide is Wide.PANELS else adaptive.nodes


def _span(data: FuzzyData, support: Bounds, used: Mask, safe: Values) -> Span:
    b, c = data.core
    has_low, has_high = used & (b > support.low), used & (c < support.high)
    low, high = xp.where(has_low, b, xp.where(has_high, c, safe)), xp.where(has_high, c, xp.where(has_low, b, safe))
    return Span(low, high, has_low, has_high, xp.where(used, xp.log(membership.height(data)), -np.inf))


def _stacked(pieces: list[membership.Piece]) -> adaptive.Pieces:
    """The pieces along a new first axis."""
    rows = (slice(None),) * np.ndim(pieces[0].origin)

    def log_weight(s: Values) -> Values:
        return xp.stack([piece.log_weight(s[..., i, *rows]) for i, piece in enumerate(pieces)], -1 - len(rows))

    origin, step, low, high = (xp.stack([floats(piece[i]) for piece in pieces]) for i in range(4))
    return adaptive.Pieces(origin, step, low, high, log_weight)


def _gauss_legendre(pieces: adaptive.Pieces, support: Bounds, size: int, safe: Values) -> tuple[Values, Values]:
    low, high = pieces.clipped(support)
    used = high > low
    length = xp.where(used, high - low, 1)
    u, w = (rules.column(part, low.ndim) for part in rules.legendre(size))
    s = xp.where(used, low, 0) + length * u
    x = xp.where(used, pieces.origin + pieces.step * s, safe)
    log_weight = xp.where(used, pieces.log_weight(s) + xp.log(length * pieces.step) + np.log(w), -np.inf)
    return x.reshape(-1, *safe.shape), log_weight.reshape(-1, *safe.shape)


def _triangle(data: FuzzyData, support: Bounds, size: int) -> Grid:
    a, b, _, d = data.corners
    half = (d - a) / 2
    u, w = (rules.column(part, b.ndim) for part in rules.triangle(size))
    offset = fast_log(xp.where(half > 0, half, 1) * membership.height(data))
    # This rule cannot be clipped, so a triangle that crosses the support must fail and get a finer grid.
    offset = xp.where((a >= support.low) & (d <= support.high), offset, np.nan)
    return Grid(b + half * u, floats(np.log(w)), offset)


def _with_exact_rows(grid: Grid, data: FuzzyData, family: type[Family], safe: Values) -> Grid:
    """One more node, which is the value of an exact row and has no weight in any other."""
    support, b = family.domain(), data.columns["b"]
    inside = (b >= support.low) & (b <= support.high) if family.closed_support else support.contains(b)
    log_weight = safe_log(xp.where(membership.is_exact(data) & inside, membership.height(data), 0.0))[None]
    x = xp.where(log_weight > -np.inf, b, safe)
    if grid.x is None:
        return Grid(x, log_weight)
    return Grid(xp.concatenate([grid.x, x]), xp.concatenate([floats(grid.log_weight), log_weight]))


def discretize(data: FuzzyData, model: Model, eta: Parameters, rule: Rule, nodes_only: bool = False) -> Grid:
    """The grid of a group. Only an adaptive one depends on the linear predictors `eta`, and never in its derivatives.

    With `nodes_only` no range is left to the CDF, as conditional expectations need.
    """
    family, parts = model.family, data.parts
    support, method, (b, c) = family.domain(), method_for(parts, rule, family, nodes_only), data.core
    if method is Method.EXACT:
        return Grid(b[None], 0.0, xp.log(membership.height(data)))
    if method is Method.TRIANGLE:
        return _triangle(data, support, rule.gauss)
    if method is Method.FIXED:
        x, weight = membership_nodes(data, support, rule.adaptive)
        return Grid(floats(x), safe_log(floats(weight)))

    model, eta = stop_gradient((model, list(eta)))
    safe = stop_gradient(floats(representative(data, support)))
    uses_cdf = family.has_tails() and not nodes_only
    by_cdf = (b < c) & (c > support.low) & (b < support.high)
    if method is not Method.CDF:
        by_cdf &= ((b <= support.low) | (c >= support.high)) & uses_cdf
    has_span = uses_cdf and bool(parts & (FLAT if method is Method.CDF else TAILS))
    core_by_nodes = bool(parts & FLAT) and (CORE in parts or not has_span)

    grid = Grid(None)
    if method is not Method.CDF and (pieces := membership.pieces(data, ~by_cdf if core_by_nodes else None)):
        if method is Method.GAUSS:
            grid = Grid(*_gauss_legendre(_stacked(pieces), support, rule.gauss, safe))
        else:
            x, log_weight = wide_nodes(rule)(LogDensity(model).of_x(eta), _stacked(pieces), support, rule.adaptive)
            x = xp.where((log_weight > -np.inf).any(0), x, safe)
            grid, safe = Grid(x, log_weight), stop_gradient(x[0])
    if POINT in parts:
        grid = _with_exact_rows(grid, data, family, safe)
    if not has_span:
        return grid
    if method is Method.ADAPTIVE:
        # A tail too far out for floating point adds nothing, and must not turn the derivatives into NaN.
        span = stop_gradient(_span(data, support, by_cdf, safe))
        by_cdf &= log_mass(model, parts, method).values(eta, span) != -np.inf
    return grid._replace(span=_span(data, support, by_cdf, safe))


def in_precision(data: FuzzyData) -> FuzzyData:
    return jax.tree.map(floats, data)
