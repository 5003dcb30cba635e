"""Cells that say more than a number: <0.5, >12, 12+, 3-4 and 5 ± 0.5."""

import enum
import functools
import math
import re
from typing import NamedTuple

from . import cells, dates

_SIZE = r"(?:\d[\d.,]*+|[.,]\d++)(?:[eE][+-]?\d++)?"
_SIGNED = rf"([+-]?{_SIZE}|[+-]?[iI]nf)"
_PLUS_MINUS = r"(?:±|\+/-|\+-)"


class Form(enum.Enum):
    BELOW = re.compile(rf"(?:<=?|≤) *{_SIGNED}()")
    ABOVE = re.compile(rf"(?:>=?|≥) *{_SIGNED}()")
    PLUS = re.compile(rf"{_SIGNED} ?\+()")
    SPREAD = re.compile(rf"{_SIGNED} *{_PLUS_MINUS} *({_SIZE})")
    PERCENT = re.compile(rf"{_SIGNED} *{_PLUS_MINUS} *({_SIZE}) ?%")
    RANGE = re.compile(rf"{_SIGNED} *(?:-|--|\u2014|to|bis|à|…) *({_SIZE}|[iI]nf)")
    BRACKETS = re.compile(r"[(\[] *([+-]?[\d.]++|-[iI]nf) *[,;] *([+-]?[\d.]++|[iI]nf) *[)\]]")


class Typed(NamedTuple):
    form: Form | None
    first: str
    second: str = ""

    def corners(self, x: float, y: float) -> tuple[float, float, float, float]:
        """Return the corners of the observation from the cell's two numbers."""
        if self.form in (Form.SPREAD, Form.PERCENT):
            half = y if self.form is Form.SPREAD else abs(x) * y / 100
            return x - half, x, x, x + half
        low = -math.inf if self.form is Form.BELOW else x
        high = math.inf if self.form in (Form.ABOVE, Form.PLUS) else y if self.second else x
        return low, low, high, high


def parse(cell: str) -> Typed:
    """Return the parts of a tidy cell. One of no known form comes back whole."""
    for form in Form if len(cell) < 100 and not cells.is_plain_number(cell) else ():
        if match := form.value.fullmatch(cell):
            return Typed(form, match[1], match[2])
    return Typed(None, cell)


@functools.lru_cache(maxsize=4096)
def _is_value(cell: str) -> bool:
    tidy = cells.tidy([cell])
    return cells.is_plain_number(tidy) or parse(tidy).form is not None or dates.is_date(tidy)


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a typed observation or a date."""
    return _is_value(cell) if len(cell) < 100 else _is_value.__wrapped__(cell)


def closed_up(line: str) -> str:
    """Return a line of a list, with no space inside a typed cell."""
    line = re.sub(r"([<>≤≥]=?) +", r"\1", " ".join(line.split()))
    return re.sub(rf"(?<=\d) (-|\u2013|to) (?=\d)| ?({_PLUS_MINUS}) ?", lambda m: m[1] or m[2], line)
