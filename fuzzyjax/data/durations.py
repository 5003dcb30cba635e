"""Spans of time, such as pandas' Timedelta, as numbers of days."""

import datetime
import math
from typing import Any

import jax
import numpy as np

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
