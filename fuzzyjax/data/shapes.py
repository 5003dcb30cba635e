"""The membership of one event: its values, its α-cuts, and the smooth pieces that quadrature works on."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import Values, ValuesLike, namespace
from ..backend.vector_math import fast_log
from .rows import BELL, GAUSSIAN, INTUITIONISTIC, OUTER, POWER, SMOOTH, Rows, is_censored


class Piece(NamedTuple):
    """One smooth part of each membership: x = origin + step * s for s in [low, high]. It is absent where low = high."""

    origin: Any
    step: Any
    low: Any
    high: Any
    log_weight: Callable[[Any], Any]
    weight: Callable[[Any], Any] | None = None  # the same without the logarithm, if that is cheaper


def log_of(x: Any) -> Any:
    """Return the log of a membership, which is -inf with no NaN in its gradient where that is 0."""
    xp = namespace(x)
    return xp.where(x > 0, (np.log if xp is np else fast_log)(xp.where(x > 0, x, 1)), -np.inf)


def gap(low: Any, high: Any) -> Any:
    """Return high - low, and 0 where either is infinite."""
    xp = namespace(low, high)
    finite = xp.isfinite(low) & xp.isfinite(high)
    return xp.where(finite, high, 0) - xp.where(finite, low, 0)


def height(data: Rows) -> Any:
    """Return the membership on the core."""
    return (1 + data.column("w") - data.column("u")) / 2 if "w" in data.columns else 1.0


def flank_weight(data: Rows, side: str, inner: Any, outer: Any) -> Any:
    """Return the membership at the share `inner` of the way up μ's flank and `outer` of the way along ν's."""
    xp = namespace(data, inner, outer)
    power = data.column(f"{side}_power")

    def rise(s: Values) -> Values:
        return xp.exp(power * log_of(s)) if POWER in data.parts else s

    if "w" not in data.columns:
        return rise(inner)
    fall = outer
    if POWER in data.parts:
        fall = xp.where(outer < 1, -xp.expm1(power * xp.log1p(-xp.where(outer < 1, outer, 0))), 1)
    mixed = (data.column("w") * rise(inner) + fall - data.column("u") * rise(outer)) / 2
    return xp.where(data.column("kind") == INTUITIONISTIC, mixed, rise(inner))


def _smooth_log_weight(data: Rows, z: Any) -> Any:
    xp = namespace(data, z)
    bell = -xp.logaddexp(0, 2 * data.column("slope") * xp.log(xp.maximum(xp.abs(z), 1e-37)))
    return xp.where(data.column("kind") == BELL, bell, -0.5 * xp.clip(z, -1e18, 1e18) ** 2)


def _side(data: Rows, side: str) -> tuple[Any, Any, Any, Any]:
    """Return ν's foot, μ's foot, the distance between them, and the width of μ's flank."""
    a, b, c, d = data.corners
    far = data.column(f"outer_{side}")
    return (far, a, gap(far, a), gap(a, b)) if side == "left" else (far, d, gap(d, far), gap(c, d))


def flank_pieces(data: Rows, side: str) -> list[Piece]:
    xp = namespace(data)
    far, foot, margin, width = _side(data, side)
    whole = xp.where(margin + width > 0, margin + width, 1)

    def piece(origin: Any, step: Any, weight: Callable[[Any], Any]) -> Piece:
        extent = xp.where(step > 0, 1.0, 0.0)
        ends = (0 * extent, extent) if side == "left" else (-extent, 0 * extent)

        def at(s: Values) -> Values:
            return weight(xp.minimum(xp.abs(s), 1))

        return Piece(xp.where(step > 0, origin, 0), xp.where(step > 0, step, 1), *ends, lambda s: log_of(at(s)), at)

    if OUTER not in data.parts:
        return [piece(foot, width, lambda s: flank_weight(data, side, s, s))]
    return [
        piece(foot, width, lambda s: flank_weight(data, side, s, (margin + s * width) / whole)),
        piece(far, margin, lambda s: flank_weight(data, side, 0 * s, s * margin / whole)),
    ]


def core_piece(data: Rows, include: Any = True) -> Piece:
    xp = namespace(data, include)
    b, c = data.core
    present = (b < c) & include
    origin = xp.where(xp.isfinite(b), b, xp.where(xp.isfinite(c), c, 0))
    width = gap(b, c)
    low = xp.where(present & xp.isinf(b), -np.inf, 0.0)
    high = xp.where(present, xp.where(xp.isinf(c), np.inf, xp.where(xp.isinf(b), 0.0, 1.0)), 0.0)

    def level(value: Any) -> Callable[[Any], Any]:
        return lambda s: value + namespace(s, value).zeros_like(s)

    return Piece(origin, xp.where(width > 0, width, 1), low, high, level(xp.log(height(data))), level(height(data)))


def smooth_pieces(data: Rows) -> list[Piece]:
    xp = namespace(data)
    smooth = data.column("kind") >= GAUSSIAN
    origin = xp.where(smooth, data.columns["b"], 0)
    falls = smooth & ~is_censored(data)
    breaks = [xp.where(smooth if z < 0 else falls, z, 0.0) for z in (-np.inf, -8.0, -1.0, 0.0, 1.0, 8.0, np.inf)]
    weight = functools.partial(_smooth_log_weight, data)
    return [Piece(origin, data.column("width"), *ends, weight) for ends in zip(breaks, breaks[1:], strict=False)]


def cut_off(piece: Piece, data: Rows) -> Piece:
    """Return what is left of a piece between the row's limits."""
    xp, (after, until), low, high = namespace(data), data._limits(), piece.low, piece.high

    def place(x: Values) -> Values:
        return xp.where(xp.isinf(x), x, gap(piece.origin, x) / piece.step)

    if after is not None:
        low = xp.where(place(after) > low, place(after), low)
    if until is not None:
        high = xp.where(place(until) < high, place(until), high)
    if after is None and until is None:
        return piece
    return piece._replace(low=xp.where(low < high, low, 0.0), high=xp.where(low < high, high, 0.0))


def membership(data: Rows, x: ValuesLike) -> Any:
    xp = namespace(data, x)
    at = xp.asarray(x, dtype=float)
    _, b, c, _ = data.corners
    value = xp.where((at >= b) & (at <= c), height(data), xp.where(xp.isnan(at), np.nan, 0.0))

    def share(distance: Values, length: Values) -> Values:
        return xp.clip(distance / xp.where(length > 0, length, 1), 0, 1)

    for side, sign, beside in (("left", 1, at < b), ("right", -1, at > c)) if data.parts != {SMOOTH} else ():
        far, foot, margin, width = _side(data, side)
        inner, outer = share(sign * gap(foot, at), width), share(sign * gap(far, at), margin + width)
        value = xp.where(beside, flank_weight(data, side, inner, outer), value)
    if SMOOTH in data.parts:
        smooth = data.column("kind") >= GAUSSIAN
        z = (at - xp.where(smooth, b, 0)) / data.column("width")
        value = xp.where(smooth & ((at < b) | ~is_censored(data)), xp.exp(_smooth_log_weight(data, z)), value)
    return xp.where((at < data.column("after")) | (at > data.column("until")), 0, value)


def alpha_cut(data: Rows, level: ValuesLike) -> tuple[Any, Any]:
    xp = namespace(data, level)
    alpha = xp.asarray(level, dtype=float)
    a, b, c, d = data.corners
    low = b - gap(a, b) * (1 - alpha ** (1 / data.column("left_power")))
    high = c + gap(c, d) * (1 - alpha ** (1 / data.column("right_power")))
    if SMOOTH not in data.parts:
        return data._within_window(low), data._within_window(high)
    kind, safe = data.column("kind"), xp.where(alpha > 0, alpha, 1)
    z = xp.where(kind == BELL, (1 / safe - 1) ** (0.5 / data.column("slope")), xp.sqrt(-2 * xp.log(safe)))
    reach = xp.where(kind >= GAUSSIAN, xp.where(alpha > 0, z * data.column("width"), np.inf), 0)
    return data._within_window(low - reach), data._within_window(high + reach)
