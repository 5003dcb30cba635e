"""The time between two imprecise events, such as an exposure and the onset of symptoms."""

import dataclasses
from typing import Any

import numpy as np

from ..backend.arrays import ValuesLike, is_traced, namespace
from ..common.errors import DataError
from . import covariates
from .constructors import build, interval
from .durations import calendar_days
from .observations import FuzzyData, as_numbers
from .rows import (
    BELL,
    BLURRED,
    CAUSED,
    CORE,
    CORNERS,
    COVARIATE,
    FLANK,
    FLAT,
    FORM,
    GAUSSIAN,
    POINT,
    POWER,
    SEEN,
    SEEN_BY,
    SMOOTH,
    START,
    TAILS,
    WINDOW,
    Rows,
    possible_parts,
)
from .validation import naming_lines, refuse

_GAUSSIAN_REACH = 9.0  # in widths; a share of 2e-19 of the start lies beyond
_BELL_TAIL, _LONGEST_BELL = 1e-10, 1e12  # the share of a bell that is left out, and its longest reach in widths
_STEEPEST = 40  # growth times the length of a sloped event, up to which the Gauss rule holds 10 digits
_OF_AN_EVENT = {*CORNERS, *FORM, "after", "until", "weights", "cause"}


def _as_event(name: str, given: Any) -> FuzzyData:
    """Return an event from its membership, a time, a date, or a tuple of the first and the last possible one."""
    if isinstance(given, FuzzyData):
        if any(column not in _OF_AN_EVENT and not column.startswith(COVARIATE) for column in given.columns):
            raise DataError(f"the {name} must be a plain membership; truncate or rank the result of between instead")
        return given
    if isinstance(given, tuple) and len(given) != 2:
        raise DataError(f"a tuple as the {name} holds its first and its last possible time, not {len(given)} entries")
    first, last = given if isinstance(given, tuple) else (given, given)
    return interval(_on_the_clock(name, first, False), _on_the_clock(name, last, True))


def _on_the_clock(name: str, value: Any, is_latest: bool) -> Any:
    """Return times as numbers. Dates count in days, and the latest time of a plain date is the end of that day."""
    if (dated := calendar_days(value)) is None:
        return as_numbers(name, value)
    return dated.days + is_latest * dated.are_whole


def extent(start: Rows) -> tuple[Any, Any]:
    """Return the range of each event. A smooth one ends where it has become negligible."""
    xp, (low, high), centre = namespace(start), start.support, start.columns["b"]
    if SMOOTH not in start.parts:
        return low, high
    decay = xp.maximum(2 * start.column("slope") - 1, np.log(1 / _BELL_TAIL) / np.log(_LONGEST_BELL))
    reach = start.column("width") * xp.where(
        start.column("kind") == BELL, 2 * _BELL_TAIL ** (-1 / decay), _GAUSSIAN_REACH
    )
    is_smooth = (start.column("kind") >= GAUSSIAN) & (start.columns["c"] < np.inf)
    return xp.where(is_smooth, xp.maximum(low, centre - reach), low), xp.where(
        is_smooth, xp.minimum(high, centre + reach), high
    )


def _require_density(start: FuzzyData, end: FuzzyData, growth: Any) -> None:
    (low, high), kind = extent(start), start.column("kind")
    with naming_lines(start):
        refuse(start, np.isinf(low) | np.isinf(high), "the start has an open end; give its earliest and latest time")
        is_heavy = (kind == BELL) & ((growth != 0) | (start.column("slope") < 1))
        refuse(start, is_heavy, "a bell as the start needs a slope of 1 or more and no growth, or its tails never end")
        if (start.parts | end.parts) & {FLANK, SMOOTH}:
            is_steep = (kind < GAUSSIAN) & (np.abs(growth) * (high - low) > _STEEPEST)
            refuse(start, is_steep, f"the growth over the start's range passes e^{_STEEPEST}; is it per unit of time?")


def _of_start(start: FuzzyData, growth: Any) -> tuple[Any, dict[str, Any]]:
    """Return each row's origin of time, and the start's columns as counted from there."""
    xp, is_smooth = namespace(start, growth), start.column("kind") >= GAUSSIAN
    if SMOOTH in start.parts and growth is not None:  # growth moves a Gaussian, and leaves its shape
        moved = xp.where(is_smooth, growth * start.column("width") ** 2, 0)
        start = start.with_columns(b=start.columns["b"] + moved, c=start.columns["c"] + moved)
        growth = xp.where(is_smooth, 0, growth)
    low, high = extent(start)
    origin = xp.where(is_smooth, start.columns["b"], low)
    columns = {"low": low - origin, "high": high - origin} | ({} if growth is None else {"growth": growth})
    if start.parts & {FLANK, SMOOTH}:
        columns |= {name: start.columns[name] - origin for name in CORNERS if name in start.columns}
        columns |= {name: start.columns[name] for name in FORM if name in start.columns}
    return origin, columns


def _shared(start: FuzzyData, end: FuzzyData, shape: tuple[int, ...]) -> tuple[dict[str, Any], Any]:
    """Return the weights, causes and covariates that either event carries, and the covariates' meanings."""
    table, _ = covariates.broadcast(
        {
            name: column._replace(values=column.values[0] if len(event) == 1 else column.values)
            for event in (start, end)
            for name, column in covariates.table_of(event).items()
        },
        shape,
    )
    columns, meanings = covariates.columns_of(table)
    for name in ("weights", "cause"):
        given = [event.columns[name] for event in (start, end) if name in event.columns]
        if len(given) == 2 and not is_traced(given) and (given[0] != given[1]).any():
            raise DataError(f"the start and the end have different {name}, though each row is one case; give them once")
        columns |= {name: given[-1]} if given else {}
    return columns, meanings


def between(start: Any, end: Any, growth: ValuesLike = 0.0, seen_by: Any = None) -> FuzzyData:
    """Make observations of the time from an imprecise start to an imprecise end, as of an incubation period.

    The start has the density of its membership times exp(growth × time). A row's probability is the chance, over that
    start and the duration, that the end fits its own membership. The two events may overlap.

    Args:
        start: Observations of any kind on a common clock, such as `fj.interval(first, last)`. Plain times or dates
            work too, and so does a tuple of the first and the last. Dates count in days, and each is its whole day.
        end: Likewise. An end that is open to the right is censored.
        growth: The rate at which starts became more frequent, as in an epidemic, per unit of time.
        seen_by: The time or date by which a case had to end to be in the data. Each probability is divided by the
            chance of that.
    """
    start, end = _as_event("start", start), _as_event("end", end)
    rate = as_numbers("growth", growth)
    try:
        shape = np.broadcast_shapes(start.shape, end.shape, rate.shape)
    except ValueError:
        raise DataError(
            f"the start has {len(start):,} rows and the end {len(end):,}; growth may have as many"
        ) from None
    if not is_traced(rate) and not np.isfinite(rate).all():
        raise DataError(f"growth must be finite, not {growth!r}")
    if not is_traced(start, end, rate) and start.shape == shape:
        _require_density(start, end, rate)
    elif not is_traced(start, end, rate):
        _require_density(start[np.zeros(shape, int)], end, rate)
    origin, blur = _of_start(start, rate if is_traced(rate) or rate.any() else None)
    xp, (shared, meanings) = namespace(start, end, rate, seen_by), _shared(start, end, shape)
    columns = {name: end.columns[name] - origin for name in CORNERS if name in end.columns}
    columns |= {name: end.columns[name] for name in FORM if name in end.columns}
    limits = {name: end.columns[name] - origin for name in ("after", "until") if name in end.columns}
    is_exact = start.parts == {POINT} or not (is_traced(blur) or (blur["low"] < blur["high"]).any())
    parts = set(end.parts) | ({CAUSED} if "cause" in shared else set())
    if seen_by is not None:
        latest = _on_the_clock("seen_by", seen_by, True) - origin
        _require_seen(end, origin, latest, shape)
        columns, limits = _ended_by(columns, limits, latest, end)
        columns["cutoff"], parts = latest - blur["low"], parts | ({CORE} if parts & FLAT else set())
        if not is_exact:
            columns |= {SEEN + name: values for name, values in blur.items()} | {SEEN_BY: latest}
    if not is_exact:
        columns |= {START + name: values for name, values in blur.items()}
        columns |= {f"end:{name}": values for name, values in limits.items()}
        # Where the start is exact, the end's limits are those of the duration.
        is_point, unlimited = blur["low"] == blur["high"], {"after": -np.inf, "until": np.inf}
        limits = {name: xp.where(is_point, values, unlimited[name]) for name, values in limits.items()}
        parts |= {BLURRED} | (start.parts & {POWER, SMOOTH})
    # A shift takes a triangle's symmetry, by rounding, and can move a core across 0.
    parts |= (possible_parts(()) - FLAT - {POINT} if FLANK in parts else set()) | (FLAT if parts & FLAT else set())
    with naming_lines(end):
        data = build(parts, **columns, **limits, **shared)
    return dataclasses.replace(data, _covariates=meanings, _origin=end._origin if end.shape == shape else None)


def _require_seen(end: FuzzyData, origin: Any, latest: Any, shape: tuple[int, ...]) -> None:
    if is_traced(end, origin, latest):
        return
    if np.shape(latest) not in ((), (1,), shape) or np.isnan(latest).any():
        raise DataError("seen_by is one time or date, or one for each row")
    end = end if end.shape == shape else end[np.zeros(shape, int)]
    low, high = (x - origin for x in end.support)
    with naming_lines(end):
        is_late = (low > latest) | ((low == latest) & (low < high))
        refuse(end, is_late, "this case ended after seen_by, and so cannot have been seen by then")


def _ended_by(columns: dict[str, Any], limits: dict[str, Any], latest: Any, end: FuzzyData) -> tuple[Any, Any]:
    """Return the columns and the limits of an end that is known to be no later than `latest`."""
    xp = namespace(columns, latest)
    is_flat = (columns["c"] == columns["d"]) & (columns["b"] <= latest) & (end.column("kind") < GAUSSIAN)
    if "outer_right" in columns:
        is_flat &= columns["outer_right"] == columns["d"]
    # A shoulder is closed there, so that the row no longer counts as censored.
    closed = [name for name in ("c", "d", "outer_right") if name in columns]
    is_open = xp.isinf(columns["c"])
    ends = {name: xp.minimum(columns[name], xp.maximum(latest, columns["b"])) for name in closed}
    columns = columns | {name: xp.where(is_flat | is_open, ends[name], columns[name]) for name in closed}
    if not end.parts & {FLANK, SMOOTH}:
        return columns, limits
    return columns, limits | {"until": xp.minimum(limits.get("until", np.inf), latest)}


def chance_of_being_seen(data: Rows) -> FuzzyData:
    """Return rows whose membership is the chance that a case of each duration is in the data.

    That is the duration from the same start to any end up to `seen_by`, within the row's entry and cutoff.
    """
    latest = data.columns[SEEN_BY]
    earliest = namespace(latest).full(np.shape(latest), -np.inf)
    columns = {"a": earliest, "b": earliest, "c": latest, "d": latest}
    columns |= {START + name.removeprefix(SEEN): v for name, v in data.columns.items() if name.startswith(SEEN)}
    del columns[START + "by"]
    columns |= {name: data.columns[name] for name in WINDOW if name in data.columns}
    parts = TAILS | (possible_parts(columns) & {BLURRED, POWER, SMOOTH})
    return FuzzyData(columns, parts | ({CORE} if "entry" in columns else set()))
