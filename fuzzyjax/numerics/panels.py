"""A quadrature rule for integrands with jumps, kinks or several peaks: Gauss-Legendre on panels that split as needed.

It has the interface of `adaptive.nodes`, and about ten times its nodes. Panels start crowded around one peak. Then, a
fixed number of times, the panel with the largest error is cut in four. The error is the difference of two nested
Clenshaw-Curtis rules, whose nodes include the ends, so a jump cannot hide beside one.
"""

import math
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Count, Values
from ..backend.loops import repeat, stop_gradient, xp
from . import adaptive, rules
from .bounds import Bounds

_NEAR_PANELS, _FAR_PANELS = 20, 4  # on each side of the peak: out to _SEARCHED times its extent, and from there on
_SEARCHED = 1000
_SPLIT = 4
_SPLITS_PER_NODE = 0.6  # times `size`; a jump takes about 13 splits
_GAUSS_NODES, _TEST_NODES = 8, 17
_NEGLIGIBLE = 100  # a fall in the log-integrand, beyond which a node is left out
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


def nodes(log_f: adaptive.LogIntegrand, pieces: adaptive.Pieces, support: Bounds, size: int) -> tuple[Values, Values]:
    """Return nodes and log-weights for the sum over pieces of ∫ exp(log_f) weight dx."""
    variable, height_in_v, peak = adaptive.locate(log_f, pieces, support, size)
    # The panels are in s = asinh(distance from the peak / its width), in which even a heavy tail falls exponentially.
    centre, (width, far) = stop_gradient(peak.place), peak.widths()
    moving_ends = xp.arcsinh((variable.ends - centre) / width)
    ends, top, splits = stop_gradient(moving_ends), peak.top + xp.log(width), round(_SPLITS_PER_NODE * size)

    def at(s: Values) -> tuple[Values, Values]:
        """Return the piece's own variable, and the log of its slope."""
        v = xp.clip(centre + width * xp.sinh(s), variable.ends[0], variable.ends[1])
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

    # The outermost edges must be the piece's own ends, so that they move with the data under differentiation.
    low = xp.where(panels.low == ends[0], moving_ends[0], panels.low)
    high = xp.where(panels.high == ends[1], moving_ends[1], panels.high)
    u, w = (rules.column(part, low.ndim) for part in rules.legendre(_GAUSS_NODES))
    s = low + (high - low) * u
    heights = xp.where((panels.high > panels.low) & ~variable.empty, height(s), -np.inf)
    highest = heights.max((0, 1, 2))
    used = heights > highest - _NEGLIGIBLE
    v, log_slope = at(xp.where(used, s, 0))
    x, log_weight = variable(v)
    log_weight = xp.where(used, log_weight + log_slope + xp.log(xp.where(used, high - low, 1) * w), -np.inf)
    return adaptive.finished(
        x, log_weight, used, variable, peak, spills=height_in_v(stop_gradient(variable.ends)) > peak.top.max(0) + _SPILL
    )
