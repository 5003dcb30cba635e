"""Cells that say more than a number: <0.5, >12, 12+, 3-4 and 5 ± 0.5, phrases, and a user's own words."""

import contextlib
import contextvars
import enum
import functools
import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from . import cells, dates, phrases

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


_OF_PHRASES = {"value": None, "range": Form.RANGE, "spread": Form.SPREAD, "below": Form.BELOW, "above": Form.ABOVE}
_LONGEST = 100  # characters

Corners = tuple[float, float, float, float]
_words: contextvars.ContextVar[Mapping[str, Corners] | None] = contextvars.ContextVar("words", default=None)


class Typed(NamedTuple):
    form: Form | None
    first: str
    second: str = ""
    amounts: tuple[phrases.Amount, ...] = ()  # of a phrase, with the unit of each number and whether it is vague

    @property
    def is_vague(self) -> bool:
        """Whether its flanks need a width that the cell does not give."""
        return self.form is not Form.SPREAD and any(amount.is_vague for amount in self.amounts)

    def corners(self, x: float, y: float, about: float = 0.0) -> Corners:
        """Return the corners of the observation from the cell's two numbers, and the relative width of "about"."""
        if self.form in (Form.SPREAD, Form.PERCENT):
            half = y if self.form is Form.SPREAD else abs(x) * y / 100
            return x - half, x, x, x + half
        low = -math.inf if self.form is Form.BELOW else x
        high = math.inf if self.form in (Form.ABOVE, Form.PLUS) else y if self.second else x
        if not self.is_vague:
            return low, low, high, high
        before, after = (
            about * abs(end) if amount.is_vague and math.isfinite(end) else 0
            for end, amount in ((low, self.amounts[0]), (high, self.amounts[-1]))
        )
        return low - before, low, high, high + after


def parse(cell: str) -> Typed:
    """Return the parts of a tidy cell. One of no known form comes back whole."""
    if len(cell) >= _LONGEST or cells.is_plain_number(cell):
        return Typed(None, cell)
    for form in Form:
        if match := form.value.fullmatch(cell):
            return Typed(form, match[1], match[2])
    if (phrase := phrases.parse(cell)) is None:
        return Typed(None, cell)
    first, *second = (amount.number for amount in phrase[1])
    return Typed(_OF_PHRASES[phrase[0]], first, "".join(second), tuple(phrase[1]))


def spelling(word: str) -> str:
    """Return a word of a vocabulary without its case and spacing."""
    return " ".join(cells.tidy([word]).casefold().split())


@contextlib.contextmanager
def with_words(words: Mapping[str, Corners]) -> Iterator[None]:
    """Let a user's words, by their `spelling`, count as values while a file is read."""
    token = _words.set(words)
    try:
        yield
    finally:
        _words.reset(token)


def of_word(cell: str) -> Corners | None:
    """Return the corners of a cell that is one of the user's words."""
    return words.get(spelling(cell)) if (words := _words.get()) else None


@functools.lru_cache(maxsize=4096)
def _is_value(cell: str) -> bool:
    tidy = cells.tidy([cell])
    if cells.is_plain_number(tidy) or dates.is_date(tidy):
        return True
    found = parse(tidy)
    # A bare numeral such as "one" may as well be a header or a level.
    return found.form is not None or (bool(found.amounts) and (" " in tidy or not tidy.isalpha()))


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a typed observation, a phrase, one of the user's words or a date."""
    return (_is_value if len(cell) < _LONGEST else _is_value.__wrapped__)(cell) or of_word(cell) is not None


def closed_up(line: str) -> str:
    """Return a line of a list, with no space inside a typed cell."""
    line = re.sub(r"([<>≤≥]=?) +", r"\1", " ".join(line.split()))
    return re.sub(rf"(?<=\d) (-|\u2013|to) (?=\d)| ?({_PLUS_MINUS}) ?", lambda m: m[1] or m[2], line)
