"""Legends that stay inside their axes and off the data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..backend.arrays import Numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each place by the share of the spare width and height that lies to the left of the legend and below it.
_PLACES: dict[Any, tuple[float, float]] = {}
_PLACES |= {"upper right": (1, 1), "upper left": (0, 1), "lower right": (1, 0), "lower left": (0, 0)}
_PLACES |= {"center right": (1, 0.5), "center left": (0, 0.5), "upper center": (0.5, 1), "lower center": (0.5, 0)}
_MARGIN = 1.12, 0.03  # a factor and a share of the axes around a legend, since a later layout may shrink the axes
_MOST_ROOM = 0.5  # of the axes' height, that is freed above the data
_STYLE: Any = {"frameon": False, "fontsize": "small", "handlelength": 1.6, "columnspacing": 1.2}


def _drawn(ax: "Axes") -> list[tuple[Any, bool]]:
    """Return the path of everything in the axes, in shares of their width and height, and whether it is filled."""
    from matplotlib.path import Path

    to_axes, found = ax.transAxes.inverted(), []
    for line in ax.lines:
        path = (line.get_transform() + to_axes).transform_path(line.get_path())
        is_joined = line.get_linestyle() != "None"
        codes = np.full(len(path.vertices), Path.MOVETO)  # pyright: ignore[reportArgumentType]
        found.append((path if is_joined else Path(path.vertices, codes), False))
    for artist in (*ax.collections, *ax.patches):
        paths = artist.get_paths() if hasattr(artist, "get_paths") else [artist.get_path()]  # pyright: ignore
        is_filled = bool(np.size(artist.get_facecolor()))
        found += [((artist.get_transform() + to_axes).transform_path(path), is_filled) for path in paths]
    return found


def _is_free(drawn: list[tuple[Any, bool]], corner: Numbers, size: Numbers) -> bool:
    from matplotlib.transforms import Bbox

    box = Bbox([corner, corner + size])
    return not any(
        box.count_contains(path.vertices) or (len(path.vertices) > 1 and path.intersects_bbox(box, filled=is_filled))
        for path, is_filled in drawn
    )


def _size(ax: "Axes", **options: Any) -> Numbers:
    """Draw the legend, and return the share of the axes' width and height that it needs."""
    box = ax.legend(**_STYLE, **options).get_window_extent()
    return np.array([box.width / ax.bbox.width, box.height / ax.bbox.height]) * _MARGIN[0] + _MARGIN[1]


def legend(ax: "Axes") -> None:
    """Draw the legend in an empty part of the axes. If there is none, the axis grows to make room above the data."""
    if not (labels := ax.get_legend_handles_labels()[1]):
        return
    low, high = ax.get_ylim()
    ax.get_xlim()  # settles any automatic limits
    size, drawn = _size(ax, loc="upper left"), _drawn(ax)
    for place, shares in _PLACES.items():
        if (size < 1).all() and _is_free(drawn, (1 - size) * shares, size):
            ax.legend(**_STYLE, loc=place)
            return
    room = min(_size(ax, loc="upper left", ncols=int(np.clip(1 // size[0], 1, len(labels))))[1], _MOST_ROOM)
    scale = ax.yaxis.get_transform()
    first, last = scale.transform([low, high])
    slack = 1e-9 * (high - low)
    ticks = [tick for tick in ax.get_yticks() if low - slack <= tick <= high + slack]
    labelled = ax.yaxis.get_major_formatter().format_ticks(ticks)
    ax.set_yticks(ticks, labelled if ax.get_yscale() != "linear" else None)
    ax.set_ylim(low, float(scale.inverted().transform([first + (last - first) / (1 - room)])[0]))
    for artist in (*ax.lines, *ax.collections):  # what ran off the top stays out of that room
        artist.set_clip_box(_lower_part(ax, 1 - room))


def _lower_part(ax: "Axes", share: float) -> Any:
    from matplotlib.transforms import Bbox, TransformedBbox

    return TransformedBbox(Bbox([[0, 0], [1, share]]), ax.transAxes)
