"""A quadrature rule of fixed size whose nodes follow the integrand.

For each piece it finds the integrand's peak, and on each side of the peak the distances at which the integrand
has fallen a little and has become negligible. Nodes are sinh-spaced between the two. The search sees no
gradients: it only decides where the nodes stand, so differentiating the sum differentiates under the integral.
The integrand should have one peak in each piece.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from . import rules
from .arrays import Values, by_precision, precision
from .bounds import Bounds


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
        """x at s, with no NaN in the gradient where s is infinite."""
        finite = jnp.isfinite(s)
        return jnp.where(finite, self.origin + self.step * jnp.where(finite, s, 0), s)

    def clipped(self, support: Bounds) -> tuple[Values, Values]:
        """The range of s that lies inside `support`."""
        low, high = self.low, self.high
        if support.low > -math.inf:
            low = jnp.where(self.at(low) < support.low, (support.low - self.origin) / self.step, low)
        if support.high < math.inf:
            high = jnp.where(self.at(high) > support.high, (support.high - self.origin) / self.step, high)
        return low, high


class _Chart(NamedTuple):
    """The integration variable v of each piece: s where `linear`, else the support's map to the real line."""

    pieces: Pieces
    support: Bounds
    linear: Values
    ends: Values
    cut: Values
    empty: Values

    def __call__(self, v: Values) -> tuple[Values, Values]:
        """x at v, and the log of the weight times dx/dv."""
        pieces, support, linear = self.pieces, self.support, self.linear
        t = jnp.where(linear, 0, v)
        mapped = support.from_real(t)
        x = jnp.where(linear, pieces.origin + pieces.step * v, mapped)
        s = jnp.where(linear, v, jnp.clip((mapped - pieces.origin) / pieces.step, pieces.low, pieces.high))
        return x, pieces.log_weight(s) + jnp.where(linear, jnp.log(pieces.step), support.log_slope(t))


def _chart(pieces: Pieces, support: Bounds) -> _Chart:
    low, high = pieces.clipped(support)
    empty = ~(high > low)
    s = jnp.stack([low, high])
    least, most = support.reach()
    if support.is_real:
        ends = jnp.where(empty, rules.column(np.arange(2.0), low.ndim), jnp.clip(s, least, most))
        return _Chart(pieces, support, jnp.ones_like(empty), ends, jnp.isinf(s), empty)
    x = pieces.at(jnp.stack([pieces.low, pieces.high]))
    linear = ~empty & (x[1] - x[0] < jnp.minimum(x[0] - support.low, support.high - x[1]) / 2)
    inside = support.contains(x) & ~empty
    t = support.to_real(jnp.where(inside, x, support.inside))
    limits = rules.column(np.array([least, most]), low.ndim)
    t = jnp.where(inside, jnp.clip(t, least, most), limits)
    return _Chart(pieces, support, linear, jnp.where(linear, s, t), ~inside & ~empty, empty)


def _peak(height: Callable[[Values], Values], ends: Values, rounds: int) -> tuple[Values, Values]:
    """asinh of the highest point and its height, by zooming a grid of nine points."""
    grid = rules.column(np.linspace(0, 1, 9), ends.ndim - 1)

    def zoom(_: int, state: tuple[Values, ...]) -> tuple[Values, ...]:
        low, high = state[:2]
        heights = height(jnp.clip(jnp.sinh(low + (high - low) * grid), ends[0], ends[1]))
        top = heights.max(0)
        index = 8 * jnp.where(heights == top, grid, 1).min(0)  # argmax, which XLA does not vectorise
        cell = (high - low) / 8
        best = jnp.where(index == 8, high, low + cell * index)
        return jnp.maximum(low, best - cell), jnp.minimum(high, best + cell), best, top

    low, high = jnp.arcsinh(ends)
    return lax.fori_loop(0, rounds, zoom, (low, high, low, low))[2:]


def _fall(height: Callable[[Values], Values], peak: Values, span: Values, levels: Values, depth: float) -> Values:
    """For each level and side, the log of the share of `span` at which the height falls to that level."""

    def bisect(_: int, bracket: tuple[Values, Values]) -> tuple[Values, Values]:
        middle = (bracket[0] + bracket[1]) / 2
        above = height(peak + span * jnp.exp(middle)) > levels
        return jnp.where(above, middle, bracket[0]), jnp.where(above, bracket[1], middle)

    zero = jnp.zeros(jnp.broadcast_shapes(levels.shape, span.shape))
    return lax.fori_loop(0, math.ceil(math.log2(depth)) + 5, bisect, (zero - depth, zero))[1]


def nodes(log_f: Callable[[Values], Values], pieces: Pieces, support: Bounds, size: int) -> tuple[Values, Values]:
    """Nodes and log-weights for the sum over pieces of ∫ exp(log_f) weight dx.

    The pieces' arrays have shape (pieces, *batch) and the results (2 * size * pieces, *batch). Unused nodes have
    weight 0 and stand where `log_f` is finite. The weights are NaN where mass lies beyond floating point.
    """
    chart = _chart(pieces, support)
    still = lax.stop_gradient

    def height(v: Values) -> Values:
        x, log_weight = chart(v)
        value = still(log_f(still(x)) + log_weight)
        return jnp.where(value < jnp.inf, value, -jnp.inf)

    ends = still(chart.ends)
    best, top = _peak(height, ends, 22 if support.is_real else 14)
    top = jnp.where(chart.empty, -jnp.inf, top)
    # A peak at an end must be that end, so that it moves with the data under differentiation.
    at_end = jnp.abs(best - jnp.arcsinh(ends)) <= 4 * precision().eps * jnp.abs(best)
    peak = jnp.where(at_end[0], chart.ends[0], jnp.where(at_end[1], chart.ends[1], jnp.clip(jnp.sinh(best), *ends)))
    span = chart.ends - peak

    # A larger rule also looks further out, so that comparing two sizes tests the truncation.
    negligible = by_precision(28.0, 14.0) + size / 4 + (30 if support.is_real else 0)
    levels = top - rules.column(np.array([2.0, negligible]), span.ndim)
    depth = 45 + (math.log(support.reach()[1]) if support.is_real else 0)
    near, far = _fall(height, still(peak), still(span), levels, depth)
    u, w = (rules.column(part, span.ndim) for part in rules.graded(size))
    extent = jnp.arcsinh(jnp.exp(far - near))
    grow = jnp.exp(u * extent)
    x, log_weight = chart(peak + span * jnp.exp(near) * jnp.sinh(u * extent))

    highest = top.max(0)
    used = (span != 0) & (top > highest - 2 * negligible)
    length = jnp.log(jnp.abs(jnp.where(used, span, 1))) + near + jnp.log(w * extent * (grow + 1 / grow) / 2)
    log_weight = jnp.where(used, log_weight + length, -jnp.inf)
    spills = (chart.cut & (height(ends) > highest + 0.55 * math.log(precision().eps))).any((0, 1))
    summit = jnp.take_along_axis(still(chart(peak)[0]), jnp.argmax(top, axis=0)[None], axis=0)[0]
    x = jnp.where(used, x, jnp.where(highest > -jnp.inf, summit, support.inside))
    shape = (-1, *x.shape[3:])
    return x.reshape(shape), jnp.where(spills, jnp.nan, log_weight).reshape(shape)
