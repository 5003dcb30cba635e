"""What makes an observation invalid, stated once for both the error messages and the traced status."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..backend.arrays import namespace
from ..common.errors import DataError
from ..numerics.bounds import Bounds
from .display import show_row
from .membership import gap, is_exact
from .rows import (
    COVARIATE,
    GAUSSIAN,
    INTUITIONISTIC,
    POWER,
    START,
    Rows,
    end_of,
    is_blurred,
    is_censored,
    is_rounded,
    is_truncated,
    powers,
    units_in,
)
from .shapes import flank_weight

_COUNT_ROUNDING = 1e-9

Fault = tuple[Any, str]
Place = Callable[[int], str]


def by_index(index: int) -> str:
    return f"row {index + 1} (index {index})"


_place: contextvars.ContextVar[Place] = contextvars.ContextVar("place", default=by_index)


def row_place(index: int) -> str:
    return _place.get()(index)


@contextlib.contextmanager
def naming_rows(place: Place) -> Iterator[None]:
    """Let errors name a row in the caller's terms, such as by its line in a file."""
    token = _place.set(place)
    try:
        yield
    finally:
        _place.reset(token)


def naming_lines(data: Rows) -> contextlib.AbstractContextManager[None]:
    """Let errors name a row by its line, if the data come from a file."""
    if (origin := data._origin) is None or origin.places is None:
        return contextlib.nullcontext()
    return naming_rows(lambda index: f"{origin.source}: {origin.unit} {origin.places[index]}")


def faults(data: Rows) -> Iterator[Fault]:
    """Yield pairs of a mask of bad rows and the cause."""
    xp, columns = namespace(data), data.columns
    a, b, c, d = data.corners
    numbers = [values for name, values in columns.items() if not name.startswith(COVARIATE)]
    yield functools.reduce(xp.logical_or, map(xp.isnan, numbers)), "a value is NaN or missing"
    yield (a > b) | (b > c) | (c > d), "the corners are out of order; they must not decrease from left to right"
    yield (b == np.inf) | (c == -np.inf), "the observation lies at infinity; only an outer end may be infinite"
    endless = (xp.isinf(a) & (a != b)) | (xp.isinf(d) & (c != d))
    if "kind" in columns:
        endless = endless & (columns["kind"] < GAUSSIAN)
    yield endless, "a flank is infinitely wide; a shoulder has both corners of that side infinite"
    if "weights" in columns:
        yield (data.weights < 0) | xp.isinf(data.weights), "the weight is negative or infinite"
    for name in ("left_power", "right_power", "width", "slope"):
        if name in columns:
            label = "the spread or width" if name == "width" else name
            yield (columns[name] <= 0) | xp.isinf(columns[name]), f"{label} must be positive and finite"
    if "w" in columns:
        w, u = columns["w"], columns["u"]
        yield (w < 0) | (u < 0), "w and u must not be negative"
        yield w + u > 1 + 1e-6, "w + u > 1; membership and non-membership add up to at most 1"
        yield u >= 1, "u = 1 leaves the observation no weight"
    if "outer_left" in columns:
        low, high = columns["outer_left"], columns["outer_right"]
        yield (low > a) | (high < d), "the outer feet must enclose the corners"
        yield (xp.isinf(low) & (low != a)) | (xp.isinf(high) & (high != d)), "an outer flank is infinitely wide"
    if "w" in columns and POWER in data.parts:
        yield _goes_negative(data), "with these power flanks the weight (1 + μ - ν) / 2 is negative near a foot"
    if is_truncated(data):
        entry, cutoff, (low, high) = data.column("entry"), data.column("cutoff"), data.support
        yield entry >= cutoff, "the truncation window is empty; entry must come before cutoff"
        exact = data.column("outer_left") == data.column("outer_right")
        exact &= data.column(START + "low") == data.column(START + "high")
        missed = xp.where(exact, (b <= entry) | (b > cutoff), low >= high)
        yield missed, "the observation lies outside its truncation window, entry < X <= cutoff"
        yield is_censored(data) & (b < entry), "the unit is censored before its entry, outside its truncation window"
    if is_truncated(data) and (ranks := powers(data)):
        has_window = xp.isfinite(data.column("entry")) | xp.isfinite(data.column("cutoff"))
        yield has_window & ((ranks[0] != 0) | (ranks[1] != 0)), "a record or a ranked unit cannot be truncated"
    for name in units_in(data):
        size = xp.abs(columns[name])
        yield is_rounded(data) & (size != size.max(-1, keepdims=True)), "the answers are rounded to different units"
    if "cause" in columns:
        cause = columns["cause"]
        yield (cause < 0) | (cause != xp.round(cause)) | xp.isinf(cause), "a cause is 1, 2, ..., or 0 for none"
        yield (cause > 0) & is_censored(data), "a right-censored unit has not failed, so its cause must be 0"


def _goes_negative(data: Rows) -> Any:
    xp = namespace(data)
    (a, b, c, d), (low, high) = data.corners, (end_of(data) if is_blurred(data) else data).support
    negative = False
    for side, margin, width in (("left", gap(low, a), gap(a, b)), ("right", gap(d, high), gap(c, d))):
        # Near its foot ν's flank adds h s - u s^h, which is negative for h < 1 unless w s^h makes up for it.
        cover = xp.where(margin > 0, 0, data.column("w"))
        at_foot = (data.column(f"{side}_power") < 1) & (data.column("u") > cover)
        outer = np.linspace(0.02, 0.98, 49).reshape(-1, *[1] * len(data.shape))
        inner = xp.clip((outer * (margin + width) - margin) / xp.where(width > 0, width, 1), 0, 1)
        negative |= (margin + width > 0) & (at_foot | (flank_weight(data, side, inner, outer) < -1e-9).any(0))
    return negative & (data.column("kind") == INTUITIONISTIC)


def outside(data: Rows, support: Bounds, closed: bool) -> Any:
    """Return the rows that count and have no probability under any distribution on `support`."""
    low, high = data.support
    beyond = (high <= support.low) | (low >= support.high)
    if closed:
        beyond = beyond & ~(is_exact(data) & ((low == support.low) | (low == support.high)))
    return beyond & (data.weights > 0) if "weights" in data.columns else beyond


def fractional(data: Rows) -> Any:
    """Return the rows whose weight is no count, beyond the rounding of a share times a total."""
    xp, weights = namespace(data), data.weights
    return xp.abs(weights - xp.round(weights)) > _COUNT_ROUNDING * weights


def malformed(data: Rows) -> Any:
    """Return the mask of invalid rows."""
    return functools.reduce(namespace(data).logical_or, (mask for mask, _ in faults(data)))


def refuse(data: Rows, mask: Any, cause: str, place: Place = row_place) -> None:
    """Raise for the first row of `mask`, if there is one."""
    if not mask.any():
        return
    rows = np.flatnonzero(mask)
    where = place(int(rows[0])) if len(data.shape) == 1 else f"entry {tuple(map(int, np.argwhere(mask)[0]))}"
    more = f" ({len(rows) - 1} more like it)" if len(rows) > 1 else ""
    raise DataError(f"{where}: {cause}: {show_row(data, int(rows[0]))}{more}")


def validate(data: Rows, place: Place = row_place) -> None:
    """Raise a `DataError` for the first fault in concrete data."""
    if 0 in data.shape:
        raise DataError("there are no rows: at least one observation is needed")
    with np.errstate(invalid="ignore"):
        for mask, cause in faults(data):
            refuse(data, mask, cause, place)
