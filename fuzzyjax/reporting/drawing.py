"""What the plots share. Matplotlib loads on first use, and falls back to files where there is no screen."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common import files
from ..common.errors import DataError, lookup
from ..common.tables import printable
from ..data.observations import FuzzyData
from ..data.rows import is_blurred

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DATA, FIT, ACCENT = "#555555", "#0072b2", "#d55e00"
_FORMATS = {name: name for name in ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tiff", "webp")}


def panels(ax: Any, count: int, columns: int) -> tuple["Figure", list["Axes"]]:
    """Return the caller's `count` axes, or new ones in a grid."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise DataError(f"this plot has {count} panels, so ax must hold {count} axes, not {len(axes)}")
        return axes[0].figure, axes
    import matplotlib.pyplot as plt

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(4.8 * columns, 3.2 * rows + 0.3), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def panel(ax: "Axes | None") -> "Axes":
    return panels(ax, 1, 1)[1][0]


def extent(data: FuzzyData) -> tuple[float, float]:
    """Return the range of the finite ends of the observations, with a margin."""
    ends = np.concatenate([*data.alpha_cut(0.02), *data.core])
    ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.array([0.0, 1.0])
    low, high = np.quantile(ends, [0.001, 0.999]) if len(data) > 1000 else (ends.min(), ends.max())
    low = max(low, 0.0) if is_blurred(data) and (data.support[1] > 0).all() else low  # no end precedes its start
    margin = 0.05 * ((high - low) or abs(high) or 1)
    return float(max(low - margin, 0) if low >= 0 else low - margin), float(high + margin)


def literal(text: str) -> str:
    """Return `text` such that Matplotlib reads no mathematics into it, and keeps it in a legend."""
    return printable(text).replace("$", r"\$").lstrip("_")


def time_label(data: FuzzyData) -> str:
    """Return the label of an axis of time: the column's name and unit, if the data come from a file that has them."""
    return literal((data._origin and data._origin.quantity) or "lifetime")


def picture_format(path: str | os.PathLike[str]) -> str:
    return lookup("picture format", Path(path).suffix.lstrip(".") or "png", _FORMATS)


def save(figure: Any, path: str | os.PathLike[str], dpi: int = 130) -> None:
    """Write a figure atomically, and close it."""
    import matplotlib.pyplot as plt

    with files.replacing(path) as temporary:
        figure.savefig(temporary, format=picture_format(path), dpi=dpi)
    plt.close(figure)
