"""The membership of any observation: its values, its α-cuts, and the smooth pieces that quadrature works on."""

from typing import Any

import numpy as np

from ..backend.arrays import ValuesLike, namespace
from ..common.errors import DataError
from . import convolution, shapes
from .rows import BLURRED, CORE, FLANK, SMOOTH, TAILS, Rows, is_blurred
from .shapes import Piece, core_piece, cut_off, flank_pieces, smooth_pieces
from .shapes import gap as gap
from .shapes import height as height


def pieces(data: Rows, core: Any = True) -> list[Piece]:
    """Return every piece that the data may hold. `core` masks the flat ones, and None leaves them out."""
    flanks, smooth = [], []
    if BLURRED in data.parts:
        flanks = convolution.pieces(data)
    else:
        flanks = [*flank_pieces(data, "left"), *flank_pieces(data, "right")] if FLANK in data.parts else []
        smooth = smooth_pieces(data) if SMOOTH in data.parts else []
    flat = [core_piece(data, core)] if core is not None and data.parts & {CORE, *TAILS} else []
    return [*(cut_off(piece, data) for piece in flanks), *flat, *(cut_off(piece, data) for piece in smooth)]


def is_exact(data: Rows) -> Any:
    low, high = data.support
    return low == high


def knots(data: Rows) -> list[Any]:
    """Return the places at which each membership may bend or jump, within its limits or not."""
    if is_blurred(data):
        return list(convolution.knots(data))
    return [data.column("outer_left"), *data.corners, data.column("outer_right")]


def membership(data: Rows, x: ValuesLike) -> Any:
    """Return μ at `x`, which broadcasts against the rows."""
    if not is_blurred(data):
        return shapes.membership(data, x)
    xp = namespace(data, x)
    at = xp.asarray(x, dtype=float)
    return xp.where((at < data.column("after")) | (at > data.column("until")), 0, convolution.membership(data, at))


def alpha_cut(data: Rows, level: ValuesLike) -> tuple[Any, Any]:
    """Return the ends of the range where μ is at least `level` times its height."""
    if namespace(level) is np and not np.all((np.asarray(level) >= 0) & (np.asarray(level) <= 1)):
        raise DataError(f"an α-cut's level lies between 0 and 1, not {level!r}")
    return (convolution if is_blurred(data) else shapes).alpha_cut(data, level)
