"""The widths of the flanks: whether they may matter, and the same observations with wider or narrower ones."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..numerics.bounds import Bounds
from .observations import FuzzyData
from .rows import CORNERS, FLANK, GAUSSIAN, POLYGON, SEEN, STAGE, START, is_blurred, possible_parts
from .shapes import gap

_SAME_WIDTH, _HARMLESS = 0.02, 0.1
_CORE_OF = {"a": "b", "outer_left": "b", "d": "c", "outer_right": "c"}


def widths_may_matter(groups: Sequence[FuzzyData], support: Bounds, has_one_spread: bool) -> bool:
    """Return whether some concrete rows are triangles of one relative or absolute width, and not clearly too narrow.

    Such widths come from a rule, and not from what was seen of each unit. If the rows have one spread, triangles that
    hold the share r of its variance move it by about r √(n / 2) standard errors.
    """
    sloped = [group for group in groups if FLANK in group.parts]
    if not sloped or any(is_blurred(group) or STAGE in group.columns for group in sloped):
        return False
    a, b, c, d, weights = np.concatenate([[*group.corners, group.weights] for group in sloped], axis=1)
    is_triangle = (b == c) & (a < d) & np.isfinite(d - a)
    peaks, widths, weights = b[is_triangle], (d - a)[is_triangle], weights[is_triangle]
    if len(peaks) < 2:
        return False
    with np.errstate(all="ignore"):
        is_by_rule = any(np.ptp(sizes) < _SAME_WIDTH * sizes.max() for sizes in (widths, widths / np.abs(peaks)))
        share = np.mean((widths / support.slope(peaks)) ** 2) / 24 / np.var(support.to_real(peaks))
    return bool(is_by_rule and not (has_one_spread and share * np.sqrt(weights.sum()) < _HARMLESS))


def _of_event(data: FuzzyData, prefix: str, factor: float) -> dict[str, np.ndarray]:
    """Return the changed columns of the membership that has this prefix."""
    kind, found = data.column(prefix + "kind"), {}
    is_smooth = kind >= GAUSSIAN
    for foot, top in _CORE_OF.items():
        if prefix + foot in data.columns:
            x, core = data.columns[prefix + foot], data.column(prefix + top)
            found[prefix + foot] = np.where(is_smooth & (factor > 0), x, core + factor * gap(core, x))
    if is_smooth.any() and factor > 0:
        found[prefix + "width"] = data.columns[prefix + "width"] * np.where(is_smooth, factor, 1)
    elif is_smooth.any():
        found[prefix + "kind"] = np.where(is_smooth, POLYGON, kind)
    return found


def _of_start(data: FuzzyData, prefix: str, factor: float) -> dict[str, np.ndarray]:
    """Return the changed columns of a start. All of it makes the duration's flanks, so all of it is stretched."""
    middle = (data.column(prefix + "b") + data.column(prefix + "c")) / 2
    names = [prefix + name for name in ("low", "high", *CORNERS) if prefix + name in data.columns]
    found = {name: middle + (factor or 1e-300) * (data.columns[name] - middle) for name in names}
    if prefix + "width" in data.columns and factor > 0:
        found[prefix + "width"] = factor * data.columns[prefix + "width"]
    return found


def stretched(data: FuzzyData, factor: float) -> FuzzyData:
    """Return concrete data with each flank stretched about its core by a factor; 0 leaves the core.

    In the time between two events, the end's flanks are stretched, and the start about its middle.
    """
    columns = data.columns | _of_event(data, "", factor)
    if START + "high" in columns:
        for prefix in (START, SEEN):
            columns |= _of_start(data, prefix, factor) if prefix + "high" in columns else {}
        # The origin moves to where the start now begins, if it is no smooth one.
        shift = np.where(data.column(START + "kind") >= GAUSSIAN, 0, columns[START + "low"])
        times = [*CORNERS, "end:after", "end:until", SEEN + "by"]
        times += [prefix + name for prefix in (START, SEEN) for name in ("low", "high", *CORNERS)]
        columns |= {name: columns[name] - shift for name in times if name in columns}
        if SEEN + "by" in columns:
            follows = data.column("cutoff") == data.columns[SEEN + "by"] - data.columns[SEEN + "low"]
            columns["cutoff"] = np.where(follows, columns[SEEN + "by"] - columns[SEEN + "low"], data.column("cutoff"))
    return dataclasses.replace(data, columns=columns, parts=possible_parts(columns), _valid=False)
