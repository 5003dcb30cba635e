"""From observations to nodes, such that ∫ f μ = exp(offset) Σ exp(log_weight) f(x)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from ...backend.arrays import Mask, Values, floats
from ...backend.loops import stop_gradient, xp
from ...backend.vector_math import fast_log, fusion_barrier
from ...data import membership
from ...data.integration import membership_nodes, representative
from ...data.observations import FuzzyData
from ...data.rows import CAUSED, FLAT, POINT, TAILS
from ...data.shapes import Piece, log_of
from ...families import Family
from ...numerics import adaptive, panels, rules
from ...numerics.bounds import Bounds
from ...numerics.special import safe_log
from .formulas import Span
from .refinement import Integration, Rule, Wide, graded_size, parts_for_cdf


class Grid(NamedTuple):
    """The nodes are on the first axis of `x`, and the rows on the others."""

    x: Values | None
    log_weight: Values | float = 0.0
    offset: Values | float = 0.0


class Density(NamedTuple):
    """What a rule needs to know of the function that it integrates against the memberships."""

    support: Bounds
    closed: bool
    log_f: adaptive.LogIntegrand  # only an adaptive rule calls it
    singular: bool = False  # whether it may be so at the end of a piece


class Cores(NamedTuple):
    """Who takes the flat ranges of a group."""

    by_cdf: Mask | None  # the rows whose range is left to the CDF, or None if there can be none
    by_nodes: Mask | None  # likewise

    @classmethod
    def of(cls, data: FuzzyData, family: type[Family], method: Integration, nodes_only: bool) -> "Cores":
        possible = frozenset() if nodes_only or method is Integration.FIXED else parts_for_cdf(data.parts, family)
        possible &= data.parts & (FLAT if method is Integration.CDF else TAILS)
        support, (b, c) = family.domain(), data.core
        if not possible:
            return cls(None, xp.asarray(True) if data.parts & FLAT else None)
        by_cdf = (b < c) & (c > support.low) & (b < support.high)
        if method is not Integration.CDF:
            by_cdf &= (b <= support.low) | (c >= support.high)
        if CAUSED in data.parts:
            by_cdf &= data.columns["cause"] == 0
        return cls(by_cdf, ~by_cdf if (data.parts & FLAT) - possible else None)


def wide_nodes(rule: Rule) -> Callable[..., tuple[Values, Values]]:
    return panels.nodes if rule.wide is Wide.PANELS else adaptive.nodes


def span_of(data: FuzzyData, support: Bounds, used: Mask, safe: Values) -> Span:
    b, c = data.core
    has_low, has_high = used & (b > support.low), used & (c < support.high)
    low, high = xp.where(has_low, b, xp.where(has_high, c, safe)), xp.where(has_high, c, xp.where(has_low, b, safe))
    return Span(low, high, has_low, has_high, xp.where(used, xp.log(membership.height(data)), -np.inf))


def _stacked(pieces: list[Piece]) -> adaptive.Pieces:
    """Return the pieces along a new first axis."""
    rows = (slice(None),) * np.ndim(pieces[0].origin)

    def log_weight(s: Values) -> Values:
        return xp.stack(
            [fusion_barrier(piece.log_weight(s[..., i, *rows])) for i, piece in enumerate(pieces)], -1 - len(rows)
        )

    origin, step, low, high = (fusion_barrier(xp.stack([floats(piece[i]) for piece in pieces])) for i in range(4))
    return adaptive.Pieces(origin, step, low, high, log_weight)


def _in_fourth_root(u: Values, ratio: Values) -> tuple[Values, Values]:
    """Return places in a piece that are evenly spaced in the fourth root of x, and their slope in u.

    `ratio` is that of the piece's ends, measured from where the support begins. A narrow piece keeps its nodes, and in
    one that reaches that end they crowd toward it, which tames a density like x^(shape - 1).
    """
    first = xp.sqrt(xp.sqrt(xp.clip(ratio, 0, 1)))
    root, share = first + (1 - first) * u, 1 / ((1 + first) * (1 + first**2))
    return u * (root + first) * (root**2 + first**2) * share, 4 * root**3 * share


def _log_weighted(own: list[Piece], s: Values, w: Values) -> Values:
    """Return the log of w times the membership at s, whose second axis is the piece.

    Each piece's formula is applied to all, since choosing among them vectorises and stacking them does not.
    """
    formulas = [piece.weight for piece in own if piece.weight is not None]
    if len(formulas) < len(own):
        return _stacked(own).log_weight(s) + fast_log(w)
    level, place = formulas[0](s), rules.column(np.arange(len(own)), s.ndim - 2)
    for i, formula in enumerate(formulas[1:], 1):
        level = xp.where(place == i, formula(s), level)
    return log_of(level * w)


def _gauss_legendre(own: list[Piece], density: Density, size: int, safe: Values) -> tuple[Values, Values]:
    pieces = _stacked(own)
    low, high = pieces.clipped(density.support)
    length = fusion_barrier(xp.where(high > low, high - low, 0))
    used = length > 0
    start = fusion_barrier(xp.where(used, low, 0))
    rule = rules.graded(graded_size(size)) if density.singular else rules.legendre(size)
    u, w = (floats(rules.column(part, low.ndim)) for part in rule)
    if np.isfinite(density.support.low) and not density.singular:
        near, far = (pieces.at(xp.where(used, end, 0)) - density.support.low for end in (low, high))
        u, slope = _in_fourth_root(u, stop_gradient(xp.where(used & (far > 0), near / far, 1)))
        w = w * slope
    s = fusion_barrier(start + length * u)
    x = fusion_barrier(xp.where(used, pieces.origin + pieces.step * s, safe))
    log_size = fast_log(xp.where(used, length * pieces.step, 1))
    log_weight = fusion_barrier(xp.where(used, _log_weighted(own, s, w) + log_size, -np.inf))
    return x.reshape(-1, *safe.shape), log_weight.reshape(-1, *safe.shape)


def _triangle(data: FuzzyData, support: Bounds, size: int) -> Grid:
    a, b, _, d = data.corners
    half = (d - a) / 2
    u, w = (rules.column(part, b.ndim) for part in rules.triangle(size))
    offset = fast_log(xp.where(half > 0, half, 1) * membership.height(data))
    # This rule cannot be clipped, so a triangle that crosses the support must fail and get a finer grid.
    offset = xp.where((a >= support.low) & (d <= support.high), offset, np.nan)
    return Grid(b + half * u, floats(np.log(w)), offset)


def _with_exact_rows(grid: Grid, data: FuzzyData, density: Density, safe: Values, has_room: bool) -> Grid:
    """Return a node at the value of each exact row: the first one, if the row has no other use for it, or else one
    more.
    """
    support, b, exact = density.support, data.columns["b"], membership.is_exact(data)
    inside = (b >= support.low) & (b <= support.high) if density.closed else support.contains(b)
    log_weight = fusion_barrier(safe_log(floats(xp.where(exact & inside, membership.height(data), 0.0))))[None]
    x = fusion_barrier(xp.where(log_weight > -np.inf, b, safe))
    if grid.x is None:
        return Grid(x, log_weight)
    if has_room:
        taken = exact & rules.column(np.arange(len(grid.x)) == 0, b.ndim)
        return Grid(xp.where(taken, x, grid.x), xp.where(taken, log_weight, grid.log_weight))
    return Grid(xp.concatenate([grid.x, x]), xp.concatenate([floats(grid.log_weight), log_weight]))


def discretize(data: FuzzyData, density: Density, method: Integration, rule: Rule, cores: Mask | None) -> Grid:
    """Return the grid of a group, with nodes in the flat ranges of the rows `cores`.

    Only an adaptive grid depends on the density, and never in its derivatives.
    """
    support = density.support
    if method is Integration.EXACT:
        return Grid(data.columns["b"][None], 0.0, xp.log(membership.height(data)))
    if method is Integration.TRIANGLE:
        return _triangle(data, support, rule.gauss)
    if method is Integration.FIXED:
        x, weight = membership_nodes(data, support, rule.adaptive)
        return Grid(floats(x), safe_log(floats(weight)))
    safe, grid = stop_gradient(fusion_barrier(floats(representative(data, support)))), Grid(None)
    if method is not Integration.CDF and (pieces := membership.pieces(data, cores)):
        if method is Integration.GAUSS:
            grid = Grid(*_gauss_legendre(pieces, density, rule.gauss, safe))
        else:
            x, log_weight = wide_nodes(rule)(density.log_f, _stacked(pieces), support, rule.adaptive)
            x = xp.where((log_weight > -np.inf).any(0), x, safe)
            grid, safe = Grid(x, log_weight), stop_gradient(x[0])
    return _with_exact_rows(grid, data, density, safe, method is Integration.GAUSS) if POINT in data.parts else grid


def in_precision(data: FuzzyData) -> FuzzyData:
    return jax.tree.map(floats, data)
