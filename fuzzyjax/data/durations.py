"""Spans of time, such as pandas' Timedelta, and calendar dates, as numbers of days."""

import datetime
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from ..backend.arrays import is_traced
from ..common.errors import DataError


def in_days(value: Any) -> Any:
    """Return one or many durations in days, and None for anything else."""
    if isinstance(value, int | float | jax.Array) or getattr(getattr(value, "dtype", None), "kind", "O") in "fiub":
        return None
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):  # such as a list of traced values
        return None
    if array.dtype == object and any(isinstance(entry, datetime.timedelta | np.timedelta64) for entry in array.flat):
        days = [
            e / np.timedelta64(1, "D") if isinstance(e, datetime.timedelta | np.timedelta64) else _no_duration(e)
            for e in array.flat
        ]
        return np.reshape(days, array.shape).astype(float)
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
        raise DataError(f"a duration of type {array.dtype} is no fixed number of days; give numbers")
    return array / np.timedelta64(1, "D") if array.dtype.kind == "m" else None


def _no_duration(entry: Any) -> float:
    if entry is None or entry != entry or entry == math.inf:
        return math.inf if entry == math.inf else math.nan
    raise DataError(f"{entry!r} stands among durations, and has no unit")


class Dates(NamedTuple):
    days: Any  # since 1970; NaN for a missing date
    are_whole: bool  # whether none has a time of day


def calendar_days(value: Any) -> Dates | None:
    """Return one or many dates, which may be ISO text, and None for anything else."""
    if is_traced(value) or getattr(getattr(value, "dtype", None), "kind", "O") in "fiubm":
        return None
    array = np.asarray(value)
    if array.dtype.kind != "M" and not any(isinstance(entry, datetime.date | str) for entry in array.flat):
        return None
    import pandas

    try:
        moments = pandas.to_datetime(pandas.Series(array.ravel()), format="ISO8601", utc=True)
    except (TypeError, ValueError):
        raise DataError(f"dates as text are written like 2024-03-01, not {array.flat[0]!r}") from None
    days = ((moments - pandas.Timestamp(0, tz="UTC")) / pandas.Timedelta(days=1)).to_numpy(float).reshape(array.shape)
    return Dates(days, not (days % 1 > 0).any())
