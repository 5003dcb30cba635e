"""A quadrature rule for integrands with jumps, kinks or several peaks: Gauss-Legendre on panels that split as needed.

It has the interface of `adaptive.nodes`, and about ten times its nodes. Panels start crowded around one peak. Then, a
fixed number of times, the panel with the largest error is cut in four. The error is the difference of two nested
Clenshaw-Curtis rules, whose nodes include the ends, so a jump cannot hide beside one.
"""

import math
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Count, Mask, Values, by_precision
from ..backend.loops import repeat, stop_gradient, xp
from . import adaptive, rules
from .bounds import Bounds

_NEAR_PANELS, _FAR_PANELS = 20, 4  # on each side of the peak: out to _SEARCHED times its extent, and from there on
_SEARCHED = 1000
_SPLIT = 4
_SPLITS_PER_NODE = 0.6  # times `size`; a jump takes about 13 splits
_GAUSS_NODES, _TEST_NODES = 8, 17
_NEGLIGIBLE = 100  # a fall in the log-integrand, beyond which a node is left out
_BESIDE = 1e-6, 1e-3  # in float64 and float32: the relative distance within which a panel moves with an end
_SPILL = math.log(1e-6)  # an integrand this high, beside its peak, at the end of floating point has mass beyond it


class _Panels(NamedTuple):
    low: Values
    high: Values
    log_error: Values
    filled: Count


def _first_edges(ends: Values, reach: Values) -> Values:
    """Return the first panels' edges, from one end of each piece to the other, with most within `reach` of 0."""
    middle = xp.clip(ends, -reach, reach)
    near = middle * rules.column(np.linspace(0, 1, _NEAR_PANELS + 1), ends.ndim)
    far = middle + (ends - middle) * rules.column(np.linspace(0, 1, _FAR_PANELS + 1)[1:-1], ends.ndim)
    left, right = xp.moveaxis(xp.concatenate([near, far, ends[None]]), 1, 0)
    return xp.concatenate([left[::-1], right[1:]])


def _log_error(height: adaptive.LogIntegrand, low: Values, high: Values, top: Values) -> Values:
    u, fine, coarse = (rules.column(part, low.ndim) for part in rules.clenshaw_curtis(_TEST_NODES))
    h = height(low + (high - low) * u)
    most = xp.maximum(h.max(0), -1e30)
    error = most + xp.log(xp.abs(((fine - coarse) * xp.exp(h - most)).sum(0)))
    # A sharp turn of the log-integrand, however low, is the flank of a peak that lies between the nodes.
    turn = (2 * h[1:-1] - h[:-2] - h[2:]) / 4
    hidden = xp.where((h[1:-1] > xp.maximum(h[:-2], h[2:])) & (turn > 1), xp.minimum(h[1:-1] + turn, top), -np.inf)
    return xp.where(high > low, xp.maximum(error, hidden.max(0)) + xp.log(high - low), -np.inf)


def _following_ends(variable: adaptive.Variable, v: Values, sides: Values, is_end: Mask) -> tuple[Values, Values]:
    """Return the same nodes, which now move with the piece's ends under differentiation, and the log of the stretch.

    The panels right beside an end move with it, since the density may be infinite there, and the next one stretches.
    The others stay, since they may stand on a jump that does not move.

    Args:
        v: The nodes, by node and panel.
        sides: The two edges of each panel.
        is_end: For each end of the piece, which of the edges are that end.
    """
    still = stop_gradient(variable.ends)
    x, x_ends, motion = variable(sides)[0], variable(still)[0], variable.ends - still
    gaps = [xp.abs(x - x_ends[i]) for i in (0, 1)]
    follows = [(gaps[i] < by_precision(*_BESIDE) * xp.abs(x_ends[i])) & (gaps[i] < gaps[1 - i]) for i in (0, 1)]
    follows = xp.where(is_end.any(0), is_end, xp.stack(follows))
    first, last = xp.where(follows[0], motion[0], xp.where(follows[1], motion[1], 0))
    length = sides[1] - sides[0]
    stretch = xp.where(length > 0, last - first, 0) / xp.where(length > 0, length, 1)
    return v + first + stretch * (v - sides[0]), xp.log1p(stretch)


def nodes(log_f: adaptive.LogIntegrand, pieces: adaptive.Pieces, support: Bounds, size: int) -> tuple[Values, Values]:
    """Return nodes and log-weights for the sum over pieces of ∫ exp(log_f) weight dx."""
    variable, height_in_v, peak = adaptive.locate(log_f, pieces, support, size)
    # The panels are in s = asinh(distance from the peak / its width), in which even a heavy tail falls exponentially.
    centre, (width, far) = stop_gradient(peak.place), peak.widths()
    still = stop_gradient(variable.ends)
    ends, top, splits = xp.arcsinh((still - centre) / width), peak.top + xp.log(width), round(_SPLITS_PER_NODE * size)

    def at(s: Values) -> tuple[Values, Values]:
        """Return the piece's own variable, and the log of its slope."""
        v = xp.clip(centre + width * xp.sinh(s), still[0], still[1])
        return v, xp.log(width) + xp.logaddexp(s, -s) - math.log(2)

    def height(s: Values) -> Values:
        v, log_slope = stop_gradient(at(s))
        return height_in_v(v) + log_slope

    edges = _first_edges(ends, xp.arcsinh(_SEARCHED * far / width))
    ndim, count = ends.ndim - 1, len(edges) - 1
    slots = rules.column(np.arange(count + (_SPLIT - 1) * splits), ndim)

    def split(panels: _Panels) -> _Panels:
        worst = xp.argmax(panels.log_error, axis=0)[None]
        low, high = (xp.take_along_axis(end, worst, axis=0) for end in panels[:2])
        cuts = xp.concatenate([low + (high - low) * rules.column(np.arange(_SPLIT) / _SPLIT, ndim), high])
        children = cuts[:-1], cuts[1:], _log_error(height, cuts[:-1], cuts[1:], top)
        fields = list(panels[:3])
        for i, slot in enumerate([worst, *(panels.filled + k for k in range(_SPLIT - 1))]):
            fields = [xp.where(slots == slot, new[i], old) for new, old in zip(children, fields, strict=True)]
        return _Panels(fields[0], fields[1], fields[2], panels.filled + _SPLIT - 1)

    def with_room(values: Values, filler: Values | float) -> Values:
        return xp.concatenate([values, xp.zeros((len(slots) - count, *ends.shape[1:])) + filler])

    errors = with_room(_log_error(height, edges[:-1], edges[1:], top), -np.inf)
    first = _Panels(with_room(edges[:-1], ends[0]), with_room(edges[1:], ends[0]), errors, xp.asarray(count))
    panels = repeat(splits, split, first)

    low, high = panels.low, panels.high
    u, w = (rules.column(part, low.ndim) for part in rules.legendre(_GAUSS_NODES))
    s = low + (high - low) * u
    heights = xp.where((panels.high > panels.low) & ~variable.empty, height(s), -np.inf)
    highest = heights.max((0, 1, 2))
    used = heights > highest - _NEGLIGIBLE
    v, log_slope = at(xp.where(used, s, 0))
    sides = xp.stack([low, high])
    v, log_stretch = _following_ends(variable, v, at(sides)[0], xp.stack([sides == ends[0], sides == ends[1]]))
    x, log_weight = variable(v)
    log_weight += log_stretch
    log_weight = xp.where(used, log_weight + log_slope + xp.log(xp.where(used, high - low, 1) * w), -np.inf)
    return adaptive.finished(x, log_weight, used, variable, peak, spills=height_in_v(still) > peak.top.max(0) + _SPILL)
