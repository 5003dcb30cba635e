"""Telling a wrong formula from a rounded one, by the difference between claim and truth along short lines.

Rounding error is rough however short the line is, or else a staircase of tiny steps. A wrong term is smooth on a line
that is short enough, however fast it swings, and a wrong step is not tiny.
"""

from collections.abc import Callable

import numpy as np

from .points import BLOCK, Points, Table

EPS = float(np.finfo(float).eps)

_LENGTHS = 1e-12, 1e-8, 1e-5, 1e-3  # relative to the point; the last must find a step of a coarse staircase
_LONGEST = 3e-2
_PROBES, _DEGREE = BLOCK // len(_LENGTHS), 6
_ROUGHNESS = 12  # a difference within this many times its own scatter is rounding
_TINY_STEP = 1e-6  # relative to the truth
_ZOOMS = 6  # each narrows a line 60-fold

Both = Callable[[Points], tuple[Table, Table]]


def _scatter(line: Table, u: Table) -> float:
    """Return the largest distance of the values from a polynomial."""
    basis = np.linalg.qr(np.polynomial.legendre.legvander(2 * u - 1, _DEGREE))[0]
    return float(np.abs(line - basis @ (basis.T @ line)).max())


def _has_step(difference: Callable[[Table], Table], length: float, height: float) -> bool:
    """Return whether a jump of this height survives zooming in on the largest change."""
    low, high = 0.0, length
    for _ in range(_ZOOMS):
        offsets = np.linspace(low, high, BLOCK)
        changes = np.diff(difference(offsets))
        jumps = np.abs(changes - np.median(changes))
        if jumps.max() < height:
            return False
        low, high = offsets[jumps.argmax() :][:2]
        if high - low < _LENGTHS[0]:
            break
    return True


def is_rounding(both: Both, points: Points, index: int, entry: int, miss: float, size: float) -> bool:
    """Return whether a difference `miss` at one point is rounding error.

    `size` is that of the truth, or infinite if the difference is no larger than cancellation would leave.
    """

    def difference(offsets: Table) -> Table:
        claimed, truth = both(points.around(index, offsets))
        return np.nan_to_num((claimed - truth)[:, entry], nan=0, posinf=0, neginf=0)

    u, height = np.sort(np.random.default_rng(0).random(_PROBES)), miss / _ROUGHNESS
    lines = difference(np.outer(_LENGTHS, u).ravel()).reshape(len(_LENGTHS), _PROBES)
    if _scatter(lines[0], u) >= height:
        return True
    if size == np.inf and any(
        np.ptp(side[:, entry]) == 0 for side in both(points.around(index, _LENGTHS[1] * np.resize(u, BLOCK)))
    ):
        return True  # the claim or the truth is on a step too long to find its edge
    if miss > _TINY_STEP * size:
        return False
    rough = [length for length, line in zip(_LENGTHS, lines, strict=True) if _scatter(line, u) >= height]
    # With about one step between two probes, the zoom may pick a gap without any, so several lengths are tried.
    lengths = [length / 5**k for length in rough[:1] for k in range(3)]
    return any(_has_step(difference, length, height) for length in (*lengths, _LONGEST))
