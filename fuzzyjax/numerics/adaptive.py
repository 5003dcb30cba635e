"""A quadrature rule of fixed size whose nodes follow the integrand.

For each piece it finds the integrand's peak, and on each side of the peak the distances at which the integrand
has fallen a little and has become negligible. Nodes are sinh-spaced between the two. The search sees no
gradients: it only decides where the nodes stand, so differentiating the sum differentiates under the integral.
The integrand should have one peak in each piece.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Mask, Values, by_precision, precision
from ..backend.loops import repeat, stop_gradient, xp
from . import rules
from .bounds import Bounds

_ZOOM_CELLS = 8  # each round of the search for a peak keeps two of this many cells
_ZOOM_ROUNDS = 14  # enough on a log scale; the real line's far longer range takes _MORE_ROUNDS more
_MORE_ROUNDS = 8
_SHOULDER = 2.0  # the fall in the log-integrand, below which nodes are evenly spaced
_NARROWEST = 45  # a peak may be as narrow as e^-45 of its piece
_LOPSIDED = 0.02  # the least ratio of a peak's widths on its two sides that is believed
_ROUNDING = 4  # in units of eps: points this close are the same
_SPILL = 0.55  # an integrand above eps^0.55 of its peak at the end of floating point has mass beyond it

LogIntegrand = Callable[[Values], Values]


class Pieces(NamedTuple):
    """Integration ranges x = origin + step * s for s in [low, high], with step > 0 and weight exp(log_weight(s)).

    Keeping s apart from x preserves the weight of a piece that is far narrower than its distance from 0.
    """

    origin: Values
    step: Values
    low: Values
    high: Values
    log_weight: Callable[[Values], Values]

    def at(self, s: Values) -> Values:
        """Return x at s, with no NaN in the gradient where s is infinite."""
        finite = xp.isfinite(s)
        return xp.where(finite, self.origin + self.step * xp.where(finite, s, 0), s)

    def clipped(self, support: Bounds) -> tuple[Values, Values]:
        """Return the range of s that lies inside `support`."""
        low, high = self.low, self.high
        if support.low > -math.inf:
            low = xp.where(self.at(low) < support.low, (support.low - self.origin) / self.step, low)
        if support.high < math.inf:
            high = xp.where(self.at(high) > support.high, (support.high - self.origin) / self.step, high)
        return low, high


class Variable(NamedTuple):
    """The integration variable v of each piece: s where `linear`, else the support's map to the real line."""

    pieces: Pieces
    support: Bounds
    linear: Mask
    ends: Values
    truncated: Mask  # the ends that stop short of the piece's own, where floating point gives out
    empty: Mask

    def __call__(self, v: Values) -> tuple[Values, Values]:
        """Return x at v, and the log of the weight times dx/dv."""
        pieces, support, linear = self.pieces, self.support, self.linear
        t = xp.where(linear, 0, v)
        mapped = support.from_real(t)
        x = xp.where(linear, pieces.origin + pieces.step * v, mapped)
        s = xp.where(linear, v, xp.clip((mapped - pieces.origin) / pieces.step, pieces.low, pieces.high))
        return x, pieces.log_weight(s) + xp.where(linear, xp.log(pieces.step), support.log_slope(t))


def _variable(pieces: Pieces, support: Bounds) -> Variable:
    low, high = pieces.clipped(support)
    empty = ~(high > low)
    s = xp.stack([low, high])
    least, most = support.reach()
    if support.is_real:
        ends = xp.where(empty, rules.column(np.arange(2.0), low.ndim), xp.clip(s, least, most))
        return Variable(pieces, support, xp.ones_like(empty), ends, xp.isinf(s), empty)
    x = pieces.at(xp.stack([pieces.low, pieces.high]))
    linear = ~empty & (x[1] - x[0] < xp.minimum(x[0] - support.low, support.high - x[1]) / 2)
    inside = support.contains(x) & ~empty
    t = support.to_real(xp.where(inside, x, support.inside))
    limits = rules.column(np.array([least, most]), low.ndim)
    t = xp.where(inside, xp.clip(t, least, most), limits)
    return Variable(pieces, support, linear, xp.where(linear, s, t), ~inside & ~empty, empty)


def _likeliest_place(height: LogIntegrand, ends: Values, truncated: Mask) -> Values:
    """Return where on the real line to look for an integrand that is 0 on a whole grid.

    A double-exponential tail underflows even in logs, within a tiny share of the line. The mass is then near 0, if
    the integrand is positive there, or else beside the piece's own end, at which only its weight vanishes.
    """
    middle = xp.clip(0.0, ends[0], ends[1])
    return xp.where(height(middle) > -np.inf, middle, xp.where(truncated[0], ends[1], ends[0]))


def _peak(height: LogIntegrand, ends: Values, rounds: int, guess: Values | None) -> tuple[Values, Values, Mask]:
    """Return asinh of the highest point, its height, and for each end whether the point lies right beside it.

    The search zooms a small grid: on `guess`, for as long as it sees only 0.
    """
    grid = rules.column(np.linspace(0, 1, _ZOOM_CELLS + 1), ends.ndim - 1)
    aim = None if guess is None else xp.arcsinh(guess)

    def zoom(state: tuple[Values, Values, Values, Values]) -> tuple[Values, Values, Values, Values]:
        low, high = state[:2]
        heights = height(xp.clip(xp.sinh(low + (high - low) * grid), ends[0], ends[1]))
        top = heights.max(0)
        index = _ZOOM_CELLS * xp.where(heights == top, grid, 1).min(0)  # argmax, which XLA does not vectorise
        cell = (high - low) / _ZOOM_CELLS
        best = xp.where(index == _ZOOM_CELLS, high, low + cell * index)
        best = best if aim is None else xp.where(top == -np.inf, aim, best)
        return xp.maximum(low, best - cell), xp.minimum(high, best + cell), best, top

    low, high = xp.arcsinh(ends)
    last_low, last_high, best, top = repeat(rounds, zoom, (low, high, low, low))
    return best, top, xp.abs(best - xp.arcsinh(ends)) <= last_high - last_low


def _attached(variable: Variable, best: Values, beside_end: Mask) -> Values:
    """Return the peak from its asinh. One at an end moves with that end under differentiation, and so do its nodes.

    Where the density is infinite at an end, the peak stops short of it by the search's last cell or by rounding.
    Nodes that stayed behind would give a derivative as the difference of two huge terms.
    """
    ends, rounding = stop_gradient(variable.ends), _ROUNDING * precision().eps
    inner = xp.clip(xp.sinh(best), ends[0], ends[1])
    x = variable(xp.concatenate([inner[None], ends]))[0]
    beside_end |= xp.abs(x[1:] - x[0]) <= rounding * xp.abs(x[0])
    at_end = xp.abs(best - xp.arcsinh(ends)) <= rounding * xp.abs(best)
    places = xp.where(at_end, variable.ends, inner + (variable.ends - ends))
    return xp.where((at_end | beside_end)[0], places[0], xp.where((at_end | beside_end)[1], places[1], inner))


def _fall(height: LogIntegrand, peak: Values, span: Values, levels: Values, depth: float) -> Values:
    """Return, for each level and side, the log of the share of `span` at which the height falls to
    that level, to 3%.
    """

    def bisect(bracket: tuple[Values, Values]) -> tuple[Values, Values]:
        middle = (bracket[0] + bracket[1]) / 2
        above = height(peak + span * xp.exp(middle)) > levels
        return xp.where(above, middle, bracket[0]), xp.where(above, bracket[1], middle)

    zero = xp.zeros(np.broadcast_shapes(levels.shape, span.shape))
    return repeat(math.ceil(math.log2(depth / 2**-5)), bisect, (zero - depth, zero))[1]


def _negligible_fall(support: Bounds, size: int) -> float:
    """Return the fall in the log-integrand beyond which a rule places no nodes.

    A larger rule also looks further out, so that comparing two sizes tests the truncation.

    On the real line the integrand lacks the factor x of a log scale, so a heavy tail must be followed further.
    """
    return by_precision(28.0, 14.0) + size / 4 + (30 if support.is_real else 0)


class Peak(NamedTuple):
    """The highest point of each piece, in its variable. The fields with two sides have them on their first axis."""

    place: Values
    top: Values
    span: Values  # to each end
    near: Values  # the log of the share of the span over which the integrand falls a little
    far: Values  # and that over which it becomes negligible

    def widths(self) -> tuple[Values, Values]:
        """Return the peak's width on its steeper side, and on each side the distance at which the integrand is
        negligible.
        """
        length = xp.abs(stop_gradient(self.span))
        near = length * xp.exp(self.near)
        # A side that ends before the integrand falls, or falls at a jump, says nothing of the width.
        width = xp.maximum(near.min(0), near.max(0) * _LOPSIDED)
        return xp.where(width > 0, width, 1), length * xp.exp(self.far)


def locate(log_f: LogIntegrand, pieces: Pieces, support: Bounds, size: int) -> tuple[Variable, LogIntegrand, Peak]:
    """Return the variable of integration, the log-integrand in it without gradients, and its peak."""
    variable = _variable(pieces, support)

    def height(v: Values) -> Values:
        x, log_weight = variable(v)
        value = stop_gradient(log_f(stop_gradient(x)) + log_weight)
        return xp.where(value < np.inf, value, -np.inf)

    ends = stop_gradient(variable.ends)
    guess = _likeliest_place(height, ends, variable.truncated) if support.is_real else None
    best, top, beside_end = _peak(height, ends, _ZOOM_ROUNDS + _MORE_ROUNDS * support.is_real, guess)
    top = xp.where(variable.empty, -np.inf, top)
    place = _attached(variable, best, beside_end)
    span = variable.ends - place
    levels = top - rules.column(np.array([_SHOULDER, _negligible_fall(support, size)]), span.ndim)
    depth = _NARROWEST + (math.log(support.reach()[1]) if support.is_real else 0)
    near, far = _fall(height, stop_gradient(place), stop_gradient(span), levels, depth)
    return variable, height, Peak(place, top, span, near, far)


def finished(
    x: Values, log_weight: Values, used: Mask, variable: Variable, peak: Peak, spills: Mask
) -> tuple[Values, Values]:
    """Return the nodes of all pieces on one axis.

    Unused ones move to the highest peak, where the integrand is finite.
    """
    mode = xp.take_along_axis(stop_gradient(variable(peak.place)[0]), xp.argmax(peak.top, axis=0)[None], axis=0)[0]
    x = xp.where(used, x, xp.where(peak.top.max(0) > -np.inf, mode, variable.support.inside))
    shape = (-1, *x.shape[3:])
    return x.reshape(shape), xp.where((variable.truncated & spills).any((0, 1)), np.nan, log_weight).reshape(shape)


def nodes(log_f: LogIntegrand, pieces: Pieces, support: Bounds, size: int) -> tuple[Values, Values]:
    """Return nodes and log-weights for the sum over pieces of ∫ exp(log_f) weight dx.

    The pieces' arrays have shape (pieces, *batch) and the results (2 * size * pieces, *batch). Unused nodes have
    weight 0 and stand where `log_f` is finite. The weights are NaN where mass lies beyond floating point.
    """
    variable, height, peak = locate(log_f, pieces, support, size)
    u, w = (rules.column(part, peak.span.ndim) for part in rules.graded(size))
    extent = xp.arcsinh(xp.exp(peak.far - peak.near))
    grow = xp.exp(u * extent)
    x, log_weight = variable(peak.place + peak.span * xp.exp(peak.near) * xp.sinh(u * extent))

    highest = peak.top.max(0)
    used = (peak.span != 0) & (peak.top > highest - 2 * _negligible_fall(support, size))
    length = xp.log(xp.abs(xp.where(used, peak.span, 1))) + peak.near + xp.log(w * extent * (grow + 1 / grow) / 2)
    spills = height(stop_gradient(variable.ends)) > highest + _SPILL * math.log(precision().eps)
    return finished(x, xp.where(used, log_weight + length, -np.inf), used, variable, peak, spills)


def everything_below(end: float = math.inf) -> Pieces:
    one = xp.ones(1)
    return Pieces(0 * one, one, -np.inf * one, end * one, xp.zeros_like)


def total_if_smooth(log_f: LogIntegrand, support: Bounds, size: int) -> Values:
    """Return a density's integral by the trapezoid rule straight across its peak, which is exact only
    if it is smooth.
    """
    _, height, peak = locate(log_f, everything_below(), support, size=0)
    width, far = peak.widths()
    left, right = xp.arcsinh(far / width)
    u = (left + right) * np.linspace(0, 1, size)[:, None] - left
    return (xp.exp(height(peak.place + width * xp.sinh(u))) * width * xp.cosh(u) * (left + right) / (size - 1)).sum()
