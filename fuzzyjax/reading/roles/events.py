"""The start and the end of each lifetime, as numbers or as dates, and exact or in windows."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ...backend.arrays import Numbers
from ...common.errors import DataError
from .. import dates
from ..column import Column
from .shapes import DURATION, END_WINDOW, EVENTS, START_WINDOW
from .values import Values


class Events(NamedTuple):
    """The first and the last possible time of each event."""

    start: tuple[Numbers, Numbers]
    end: tuple[Numbers, Numbers]
    seen_by: float | None


def has_windows(values: Values) -> bool:
    """Return whether the rows are the time between two imprecise events, and not a plain difference."""
    options = values.plan.options
    asks = options.growth is not None or options.seen_by is not None
    if asks and values.shape not in (*EVENTS, DURATION):
        raise DataError(
            "--growth and --seen-by need a start and an end, such as start_left, start_right, end_left, end_right"
        )
    return values.shape in EVENTS or asks


def _days(column: Column, order: str) -> Numbers:
    if column.numbers is not None:
        return np.full(len(column), np.nan)
    return column.by_row([dates.days(cell, order) for cell in column.distinct])


def _dated(values: Values) -> tuple[dict[str, Numbers], str]:
    """Return the dates in days by role, in the order of day and month that the most rows allow, and that order."""
    plan, roles = values.plan, values.shape
    dotted = any("." in cell[:6] for cell in plan.column(roles[0]).distinct[:10])  # 01.02.2024 is European
    orders = [plan.options.dates] if plan.options.dates else ["dmy", "mdy"] if dotted else ["mdy", "dmy"]
    readings = {order: {role: _days(plan.column(role), order) for role in roles} for order in orders}

    def faults(days: dict[str, Numbers]) -> tuple[int, bool]:
        pairs = [pair for pair in (START_WINDOW, END_WINDOW, (roles[0], roles[-1])) if set(pair) <= set(roles)]
        unread = sum((np.isnan(days[role]) & ~plan.column(role).missing).sum() for role in roles)
        return unread, any((days[last] < days[first]).any() for first, last in pairs)

    def gaps(days: dict[str, Numbers]) -> Any:
        return [days[last] - days[first] for first, last in itertools.pairwise(roles)]

    order = min(orders, key=lambda order: faults(readings[order]))
    days = readings.pop(order)
    for role in roles:
        values.refuse(
            plan.column(role), np.isnan(days[role]) & ~(plan.column(role).missing & (role in END_WINDOW)), "a date"
        )
    if any(
        not any(faults(own)) and not np.allclose(gaps(own), gaps(days), equal_nan=True) for own in readings.values()
    ):
        plan.ambiguity(
            f"the dates are read with the {'day' if order == 'dmy' else 'month'} first, but day and month could "
            "be swapped. Give --dates dmy or --dates mdy"
        )
    plan.notes.append("lifetimes in days")
    plan.unit = "days"
    return days, order


def _has_dates(values: Values) -> bool:
    plan = values.plan
    if not any(plan.column(role).has_dates for role in values.shape):
        return False
    if plan.has("end") and (missing := plan.column("end").missing).any():
        raise DataError(
            f"{plan.sheet.where(int(missing.argmax()))}: the end date is missing. For a unit that still works, "
            "give the date on which it was last seen, and 0 in a column named event"
        )
    return True


def difference(values: Values) -> Numbers:
    """Return the time from each exact start to its exact end."""
    if not _has_dates(values):
        return values.numbers("end") - values.numbers("start")
    days, _ = _dated(values)
    if (backward := days["end"] < days["start"]).any():
        raise DataError(f"{values.sheet.where(int(backward.argmax()))}: the end date comes before the start date")
    return np.round(days["end"] - days["start"], 10)


def _seen_by(given: Any, order: str | None) -> float | None:
    """Return the last time at which a case is seen. `order` is that of the file's dates, if it has any."""
    if given is None:
        return None
    text = str(given).strip()
    if order is not None and np.isfinite(day := dates.days(text, order)):
        return day + (day % 1 == 0)
    if order is None and not dates.is_date(text):
        try:
            return float(text)
        except ValueError:
            pass
    raise DataError(f"seen_by must be a {'number' if order is None else 'date'} like the file's times, not {given!r}")


def windows(values: Values) -> Events:
    """Return the window of each event. In a column of dates with no time of day, each is its whole day."""
    plan, order = values.plan, None
    if _has_dates(values):
        first, order = _dated(values)
        last = {role: days + (not (days % 1 > 0).any()) for role, days in first.items()}
        plan.notes.append("a date is its whole day")
    else:
        first = last = {role: values.numbers(role) for role in values.shape}
    (a, b), (c, d) = (
        pair if plan.has(*pair) else (one, one) for pair, one in ((START_WINDOW, "start"), (END_WINDOW, "end"))
    )
    values.refuse(plan.column(c), plan.column(c).missing & plan.column(d).missing)
    end = np.where(np.isnan(first[c]), -np.inf, first[c]), np.where(np.isnan(last[d]), np.inf, last[d])
    for earlier, later, what in (
        (first[a], first[b], "the start's window ends before it begins"),
        (end[0], np.where(np.isnan(first[d]), np.inf, first[d]), "the end's window ends before it begins"),
        (first[a], np.where(np.isnan(first[d]), np.inf, first[d]), "the end comes before the start"),
    ):
        if (backward := later < earlier).any():
            raise DataError(f"{values.sheet.where(int(backward.argmax()))}: {what}")
    return Events((first[a], last[b]), end, _seen_by(plan.options.seen_by, order))
