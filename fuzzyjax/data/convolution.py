"""The membership of the time between two imprecise events.

The start has a density p that is its membership times exp(growth s), normalised. A duration x then fits the end with

    μ(x) = ∫ p(s) μ_end(s + x) ds,

which is p(end - x) for an exact end. Two windows have a closed form. Anything else takes a Gauss rule between each two
corners, which is exact for straight flanks with no growth.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backend.arrays import Values, ValuesLike, namespace
from ..numerics import rules
from . import shapes
from .rows import FLANK, GAUSSIAN, OUTER, POWER, SMOOTH, START, Rows, end_of, start_of
from .shapes import Piece, gap

_STRAIGHT, _TILTED, _CURVED = 2, 16, 24  # nodes between two corners
_GAUSSIAN_KNOTS, _BELL_KNOTS = (1.0, 3.0, 9.0), (1.0, 3.0, 9.0, 40.0, 400.0)  # in widths, on each side of the centre
_TABLE = 64  # points between two knots, from which α-cuts and quantiles are interpolated
_SMALL_TILT = 1e-5  # below which a series stands in for a ratio that tends to 0 / 0


def _corners(event: Rows, closely: bool) -> list[Any]:
    """Return the places where an event's membership bends. `closely` adds some along the sides of a smooth one."""
    (low, high), (a, b, c, d) = event.support, event.corners
    found = [b, c] * bool(event.parts & {FLANK, SMOOTH}) + [a, d] * (OUTER in event.parts)
    if closely and SMOOTH in event.parts:
        width = event.column("width") * (event.column("kind") >= GAUSSIAN)
        steps = _BELL_KNOTS if "slope" in event.columns else _GAUSSIAN_KNOTS
        found += [b + sign * step * width for step in steps for sign in (-1, 1)]
    return [low, high, *(namespace(event).clip(place, low, high) for place in found)]


def knots(data: Rows, closely: bool = False) -> Any:
    """Return every difference of a corner of the end and one of the start, in rising order along a first axis."""
    xp, starts = namespace(data), _corners(start_of(data), closely)
    return xp.sort(xp.stack([end - start for end in _corners(end_of(data), closely) for start in starts]), axis=0)


def _mean_decay(rate: Values) -> Values:
    """Return the mean of exp(-rate u) for u from 0 to 1."""
    xp, is_small = namespace(rate), rate < _SMALL_TILT
    safe = xp.where(is_small, 1, rate)
    return xp.where(is_small, 1 - rate / 2 + rate**2 / 6, -xp.expm1(-safe) / safe)


def _speed(start: Rows) -> Values:
    """Return |growth|. At 0 it has the slope of a fall, as have the formulas that it enters."""
    growth = start.columns.get("growth", 0.0)
    return namespace(start).where(growth > 0, growth, -growth)


def _length(start: Rows) -> Values:
    """Return the length of each start's range, or 1 where it is exact."""
    low, high = start.support
    return namespace(start).where(high > low, high - low, 1)


def _share_of_window(start: Rows, first: Values, last: Values) -> Values:
    """Return P(first <= start <= last), for a start with a flat membership."""
    xp, (low, high), length = namespace(start, first, last), start.support, _length(start)
    first, last = xp.clip(first, low, high), xp.clip(last, low, high)
    if "growth" not in start.columns:
        return (last - first) / length
    growth, speed = start.columns["growth"], _speed(start)
    from_the_top = xp.exp(growth * xp.where(growth > 0, last - high, first - low))
    return from_the_top * (last - first) / length * _mean_decay(speed * (last - first)) / _mean_decay(speed * length)


def _weight(start: Rows, s: Values) -> Values:
    """Return the start's density, up to a factor."""
    xp, (low, high), growth = namespace(start, s), start.support, start.columns.get("growth", 0.0)
    return shapes.membership(start, s) * xp.exp(growth * (xp.clip(s, low, high) - xp.where(growth > 0, high, low)))


def _spread(start: Rows, cuts: Any, u: Any) -> tuple[Values, Values]:
    """Return places between successive cuts, at the shares `u` of each gap, and their slopes in u.

    Along a smooth start they thin out like sinh, which suits a bell's long tails. The shares get a new first axis.
    """
    xp, u = namespace(start, cuts), rules.column(u, cuts.ndim)
    if SMOOTH not in start.parts:
        return cuts[:-1] + xp.diff(cuts, axis=0) * u, xp.diff(cuts, axis=0) + 0 * u
    is_smooth, centre, width = start.column("kind") >= GAUSSIAN, start.columns["b"], start.column("width")
    cuts = xp.where(is_smooth, xp.arcsinh((cuts - centre) / width), cuts)
    t, step = cuts[:-1] + xp.diff(cuts, axis=0) * u, xp.diff(cuts, axis=0)
    safe = xp.where(is_smooth, t, 0)
    return xp.where(is_smooth, centre + width * xp.sinh(safe), t), xp.where(is_smooth, width * xp.cosh(safe), 1) * step


def _integral(start: Rows, rule: Any, factor: Callable[[Values], Any], more_cuts: list[Any]) -> Values:
    """Return the integral of the start's weight times a factor, which is smooth between `more_cuts`."""
    xp = namespace(start, more_cuts)
    cuts = [*_corners(start, closely=True), *(xp.clip(cut, *start.support) for cut in more_cuts)]
    s, slope = _spread(start, xp.sort(xp.stack(xp.broadcast_arrays(*cuts)), axis=0), rule[0])
    return (_weight(start, s) * factor(s) * slope * rules.column(rule[1], s.ndim - 1)).sum((0, 1))


def _less(corner: Values, x: Values) -> Values:
    xp = namespace(corner, x)
    return xp.where(xp.isinf(corner), corner, xp.where(xp.isinf(corner), 0, corner) - x)


def membership(data: Rows, x: Values) -> Values:
    """Return μ(x), without the limits that truncation or the end of a test set on x."""
    xp, start, end = namespace(data, x), start_of(data), end_of(data)
    (low, high), (first, last) = start.support, end.support
    if not (start.parts | end.parts) & {FLANK, SMOOTH}:
        total = _length(start) * _mean_decay(_speed(start) * _length(start))
        value = shapes.height(end) * _share_of_window(start, _less(first, x), _less(last, x))
        total = total * shapes.height(start)
    else:
        is_curved = (start.parts | end.parts) & {POWER, SMOOTH}
        size = _TILTED if "growth" in start.columns else _STRAIGHT
        rule = rules.graded(_CURVED) if is_curved else rules.legendre(size)
        total = xp.where(high > low, _integral(start, rule, lambda s: 1.0, []), 1)
        cuts = [_less(corner, x) for corner in _corners(end, closely=True)]
        value = _integral(start, rule, lambda s: shapes.membership(end, s + x), cuts) / total
    at_exact_end = shapes.height(end) * _weight(start, xp.where(first == last, first, 0) - x) / total
    return xp.where(high > low, xp.where(first == last, at_exact_end, value), shapes.membership(end, low + x))


def pieces(data: Rows) -> list[Piece]:
    """Return the ranges between successive knots, but for the flat core."""
    xp, places, (b, c) = namespace(data), knots(data), end_of(data).core
    b, c = b - data.column(START + "low"), c - data.column(START + "high")

    def piece(first: Values, last: Values) -> Piece:
        is_used, width = (first < last) & ~((b <= first) & (last <= c)), gap(first, last)
        origin = xp.where(is_used, xp.where(xp.isinf(first), last, first), 0)
        step = xp.where(is_used & (width > 0), width, 1)
        low = xp.where(is_used & xp.isinf(first), -np.inf, 0.0)
        high = xp.where(is_used & xp.isfinite(first), xp.where(xp.isinf(last), np.inf, 1.0), 0.0)
        return Piece(origin, step, low, high, lambda s: shapes.log_of(membership(data, origin + step * s)))

    return [piece(places[i], places[i + 1]) for i in range(len(places) - 1)]


def alpha_cut(data: Rows, level: ValuesLike) -> tuple[Values, Values]:
    """Return the range where μ is at least `level` times its greatest value, from a table of μ."""
    xp, places = namespace(data, level), knots(data, closely=True)
    finite = xp.isfinite(places)
    ends = xp.where(finite, places, np.inf).min(0), xp.where(finite, places, -np.inf).max(0)
    places = xp.where(finite.any(0), xp.clip(places, *ends), 0)
    # Each knot is approached from both sides, since μ may jump there.
    shares = rules.column(np.clip(np.linspace(0, 1, _TABLE), 1e-9, 1 - 1e-9), len(data.shape))
    x = (places[:-1, None] + xp.diff(places, axis=0)[:, None] * shares).reshape(-1, *data.shape)
    values = membership(data, x)
    alpha = xp.asarray(level, dtype=float)
    wanted = alpha * values.max(0) * (1 - 1e-7)
    x, values = (xp.expand_dims(v, tuple(range(1, 1 + wanted.ndim - len(data.shape)))) for v in (x, values))

    def first_crossing(x: Values, values: Values) -> Values:
        after = (values >= wanted).argmax(0)[None]
        (x0, v0), (x1, v1) = (
            [xp.take_along_axis(v, index, 0)[0] for v in (x, values)] for index in (xp.maximum(after - 1, 0), after)
        )
        return x1 - (x1 - x0) * (v1 - wanted) / xp.where(v1 > v0, v1 - v0, 1)

    (least, most), (b, c) = data.support, data.core
    low = xp.where(xp.isinf(b) | (alpha == 0), least, first_crossing(x, values))
    high = xp.where(xp.isinf(c) | (alpha == 0), most, first_crossing(x[::-1], values[::-1]))
    return xp.clip(low, least, most), xp.clip(high, least, most)


def quantile(event: Rows, p: Values, latest: Any = np.inf) -> Values:
    """Return a quantile of each event's density, given that it is no later than `latest`. Its range must be bounded."""
    xp, (low, high) = namespace(event, p, latest), event.support
    high = xp.clip(latest, low, high)
    if not event.parts & {FLANK, SMOOTH}:
        tilt = event.columns.get("growth", 0.0) * (high - low)
        speed, from_the_top = xp.maximum(xp.abs(tilt), _SMALL_TILT), xp.where(tilt > 0, 1 - p, p)
        share = -xp.log1p(from_the_top * xp.expm1(-speed)) / speed
        return low + (high - low) * xp.where(tilt > 0, 1 - share, share)
    cuts = xp.sort(xp.stack([xp.minimum(corner, high) for corner in _corners(event, closely=True)]), axis=0)
    edges = xp.swapaxes(_spread(event, cuts, np.linspace(0, 1, _TABLE + 1))[0], 0, 1)
    left, right = (part.reshape(-1, *part.shape[2:]) for part in (edges[:, :-1], edges[:, 1:]))
    mass = _weight(event, (left + right) / 2) * (right - left)
    before = xp.cumsum(mass, axis=0) - mass
    return low + ((right - left) * xp.clip((p * mass.sum(0) - before) / xp.where(mass > 0, mass, 1e-30), 0, 1)).sum(0)
