"""Integrals against the memberships, by a rule that knows nothing of the integrand."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backend.arrays import Values, is_traced, namespace
from ..numerics import rules
from ..numerics.bounds import Bounds
from .membership import gap, height, is_exact, pieces
from .rows import POINT, Rows
from .shapes import Piece

_NODES = 281  # for each piece; tanh-sinh then reaches rounding error, with a singular end too


def representative(data: Rows, support: Bounds) -> Any:
    """Return one point inside both the observation and `support`: the middle of the core, or its one inner end."""
    xp = namespace(data)
    point = support.inside
    for low, high in (data.support, data.core):
        inside = support.contains(low), support.contains(high)
        end = xp.where(inside[0], low, xp.where(inside[1], high, point))
        point = xp.where(inside[0] & inside[1], end + gap(low, high) / 2, end)
    return point


def _piece_nodes(piece: Piece, support: Bounds, size: int, xp: Any) -> tuple[Any, Any]:
    u, rest, w = (rules.column(part, np.ndim(piece.origin)) for part in rules.tanh_sinh(size))
    origin, step = piece.origin, piece.step

    def at(s: Values) -> Values:
        return xp.where(xp.isinf(s), s, origin + step * xp.where(xp.isinf(s), 0, s))

    first, last = xp.maximum(at(piece.low), support.low), xp.minimum(at(piece.high), support.high)
    open_low, open_high = xp.isinf(first), xp.isinf(last)
    first, last = xp.where(open_low, origin, first), xp.where(open_high, origin, last)
    low = xp.where(at(piece.low) < support.low, (first - origin) / step, xp.where(open_low, 0, piece.low))
    high = xp.where(at(piece.high) > support.high, (last - origin) / step, xp.where(open_high, 0, piece.high))
    # An unbounded piece is exp-sinh from its finite end, and sinh-sinh if it has none.
    size_of_end = xp.abs(xp.where(open_low, last, first)) / step
    unit = xp.where(size_of_end > 0, size_of_end, 1)
    odds = np.clip(u / rest, 1e-30, 1e30)
    outward, inward = open_high * unit * odds, open_low * unit / odds
    unbounded = open_low | open_high
    from_low = xp.where(unbounded, ~open_low, u < 0.5)
    offset = xp.where(unbounded, outward - inward, xp.where(from_low, u, -rest) * (high - low))
    weight = xp.where(unbounded, (outward + inward) * (w / (u * rest)), xp.maximum(high - low, 0) * w)
    weight = step * weight * xp.exp(piece.log_weight(xp.where(from_low, low, high) + offset))
    return xp.where(from_low, first, last) + step * offset, weight


def membership_nodes(data: Rows, support: Bounds, size: int) -> tuple[Any, Any]:
    """Return nodes and weights for ∫ g μ, with `size` for each piece.

    Unused nodes have weight 0 at a harmless point.
    """
    xp = namespace(data)
    centre = representative(data, support)
    found = [_piece_nodes(piece, support, size, xp) for piece in pieces(data)]
    if POINT in data.parts:
        exact = is_exact(data) & (data.columns["b"] >= support.low) & (data.columns["b"] <= support.high)
        found.append((data.columns["b"][None], xp.where(exact, height(data), 0.0)[None]))
    x, weight = (xp.concatenate(part) for part in zip(*found, strict=True))
    used = (weight > 0) & (support.contains(x) | is_exact(data))
    return xp.where(used, x, centre), xp.where(used, weight, 0)


def integrate(data: Rows, g: Callable[[Values], Values], support: tuple[float, float]) -> Values:
    with np.errstate(over="ignore", under="ignore"):
        x, weight = membership_nodes(data, Bounds(*support), _NODES)
        values = g(x)
        xp = namespace(values, weight)
        values = values if is_traced(values) else np.asarray(values, dtype=float)
        return (xp.where(weight > 0, values, 0) * weight).sum(-1 - len(data.shape))
