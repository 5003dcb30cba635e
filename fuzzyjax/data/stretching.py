"""The same observations with wider or narrower flanks."""

import dataclasses

import numpy as np

from .observations import FuzzyData
from .rows import CORNERS, GAUSSIAN, POLYGON, SEEN, START, possible_parts
from .shapes import gap

_CORE_OF = {"a": "b", "outer_left": "b", "d": "c", "outer_right": "c"}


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
