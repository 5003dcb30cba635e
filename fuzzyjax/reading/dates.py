"""Dates, as days since 1970."""

import datetime
import math
import re

ORDERS = ("dmy", "mdy")
_ISO = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ](\d\d?:\d\d.{0,30}))?")
_LOCAL = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?:,? (\d\d?:\d\d.{0,30}))?")
_DAY_FIRST = re.compile(r"(\d\d?)[- ]?([A-Za-z]{3})[a-z]{0,6}[- ]?(\d{4}|\d\d)()")
_MONTH_FIRST = re.compile(r"([A-Za-z]{3})[a-z]{0,6}\.? (\d\d?),? (\d{4})()")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CENTURY_TURNS = 69  # a year of two digits is from 1969 to 2068, as in POSIX


def _fields(cell: str, order: str) -> tuple[str, str | int, str, str | None] | None:
    """Return the year, month, day and time of day."""
    if match := _ISO.fullmatch(cell):
        return match[1], match[2], match[3], match[4]
    if match := _LOCAL.fullmatch(cell):
        day, month = (match[1], match[2]) if order == "dmy" else (match[2], match[1])
        return match[3], month, day, match[4]
    for pattern, day, month in ((_DAY_FIRST, 1, 2), (_MONTH_FIRST, 2, 1)):
        if (match := pattern.fullmatch(cell)) and match[month].lower() in _MONTHS:
            return match[3], _MONTHS.index(match[month].lower()) + 1, match[day], None
    return None


def is_date(cell: str) -> bool:
    return _fields(cell, "dmy") is not None


def days(cell: str, order: str) -> float:
    """Return a date as a number of days, or NaN for a cell that is no date in this order of day and month."""
    if (fields := _fields(cell, order)) is None:
        return math.nan
    year, month, day, clock = fields
    century = 0 if len(year) == 4 else 1900 if int(year) >= _CENTURY_TURNS else 2000
    try:
        if clock and clock[-1] in "mM":
            time = datetime.datetime.strptime(clock, "%I:%M:%S %p" if clock.count(":") > 1 else "%I:%M %p").time()
        else:
            time = datetime.time.fromisoformat(re.sub(r"^\d:", r"0\g<0>", clock or "00:00"))
        moment = datetime.datetime.combine(datetime.date(century + int(year), int(month), int(day)), time)
        return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp() / 86400
    except (ValueError, OverflowError):
        return math.nan
