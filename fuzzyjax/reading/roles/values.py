"""The numbers in the columns that have a role, under the one decimal mark of their file."""

import collections
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...backend.arrays import Numbers
from ...common.errors import DataError
from .. import cells, phrases, typed
from ..cells import Text
from ..column import Column
from ..own_words import CORNERS
from ..plan import Plan
from ..vocabulary import OF_CORNERS, unit_of
from .shapes import ENDS, VALUE, is_sloped, shape_of
from .states import Mask

_NUMERIC = (*OF_CORNERS, "count", "entry", "cutoff", "removed", "at_risk", "inspected", "suspensions")
_WHERE_MISSING = {"left": -np.inf, "right": np.inf, "entry": -np.inf, "cutoff": np.inf, "removed": 0.0}
_WHERE_MISSING |= {"end_left": -np.inf, "end_right": np.inf}


class Values:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.sheet, self.shape = plan, plan.sheet, shape_of(plan)
        self.typed: list[typed.Typed] = []  # the distinct cells of a column of such as "<0.5" and "12+"
        if self.shape == VALUE and np.isnan(plan.column("x").values[~plan.column("x").missing]).any():
            self.typed = list(map(typed.parse, plan.column("x").distinct))
        roles = [role for role in plan.layout if role in (*self.shape, *_NUMERIC) and not plan.column(role).has_dates]
        texts = [text for role in roles for text in self._texts(role)]
        self._shown_mark = plan.options.decimal or cells.decimal_mark(texts, self.sheet.point_is_ambiguous)
        self.mark = self._shown_mark or "."
        if any(column.is_duration for column in plan.columns):
            plan.notes.append("durations in days")
        if self.mark == ",":
            plan.notes.append("decimal commas")
        elif any("," in text for text, _ in texts):
            plan.notes.append("commas between thousands")

    def _texts(self, role: str) -> list[Text]:
        column = self.plan.column(role)
        if role == "x" and self.typed:
            sides = [cell.first for cell in self.typed], [cell.second for cell in self.typed]
            return [self._text(column, side) for side in sides]
        if column.numbers is None:
            return [self._text(column, column.distinct)]
        # Numbers that were parsed from text had decimal points, which another column must not contradict.
        fractions = (
            np.flatnonzero(np.floor(column.numbers[:1000]) < column.numbers[:1000])[:1]
            if self.sheet.unit == "line"
            else []
        )
        return [("0.5", lambda _, row=row: self.sheet.where(row)) for row in fractions]

    def _text(self, column: Column, distinct: Sequence[str]) -> Text:
        return "\n".join(distinct), lambda i: self.sheet.where(int(np.argmax(column.places == i)))

    def mark_of(self, covariate: Column) -> str:
        """Return the decimal mark for a covariate, which may show it where the lifetimes are whole."""
        if self._shown_mark or covariate.numbers is not None or not covariate.has_numbers:
            return self.mark
        try:
            return cells.decimal_mark([self._text(covariate, covariate.distinct)], self.sheet.point_is_ambiguous) or "."
        except DataError as error:
            self.plan.ambiguity(str(error))
            return "," if self.sheet.point_is_ambiguous else "."

    def refuse(self, column: Column, bad: Mask, what: str = "a number", hint: str = "") -> None:
        if not bad.any():
            return
        row = int(bad.argmax())
        where, cell, name = self.sheet.where(row), column.cell(row), f"column {column.name!r}"
        if not cell:
            may_be_list = self.sheet.header is None and len(self.sheet.columns) > 1
            hint = "; for a plain list of values give --columns x" if may_be_list else ""
            raise DataError(
                f"{where}: the value in {name} is missing. Fill it in, or choose others with --columns{hint}"
            )
        if not hint and self.typed and column is self.plan.column("x") and re.search(r"[^\W\d]{3}", cell):
            hint = "It is no known phrase either. Reword the cell, or say what it means with words= (--words FILE)"
        hint = hint or "Correct the cell or remove the row"
        if cell.endswith("*"):
            hint = f"Write a censored time as {cell[:20].rstrip('*')}+"
        raise DataError(f"{where}: {cell[:40]!r} in {name} is not {what}. {hint}")

    def numbers(self, role: str, may_lack: bool = False) -> Numbers:
        """Return the numbers in the column of this role.

        A missing value is NaN if the column `may_lack` some, an open end if the role has one, or an error.
        """
        column = self.plan.column(role)
        values = column.as_numbers(self.mark)
        has_default = role in _WHERE_MISSING and not (is_sloped(self.shape) and role in self.shape)
        self.refuse(column, np.isnan(values) & ~(column.missing & (may_lack or has_default)))
        return np.where(column.missing, _WHERE_MISSING[role], values) if has_default else values

    def corners(self) -> list[Numbers]:
        """Return a, b, c and d, before any flag."""
        may_lack = self.plan.has("suspensions")
        if self.typed:
            return self._typed_corners(may_lack)
        main = [self.numbers(role, may_lack) for role in self.shape]
        if self.shape == ENDS:
            self.refuse(self.plan.column("left"), self.plan.column("left").missing & self.plan.column("right").missing)
        if self.plan.since_last_row and self.shape == VALUE:  # the times of a further group start again from 0
            last = np.r_[0, main[0][:-1]]
            if (repeated := np.r_[False, np.diff(main[0]) == 0]).any():
                raise DataError(
                    f"{self.sheet.where(int(repeated.argmax()))}: the time of an inspection is repeated; give "
                    f"left and right"
                )
            main = [np.where(last < main[0], last, 0), main[0]]
        elif self.plan.has("inspected") and self.shape == VALUE:
            main = [np.full(len(main[0]), -np.inf), main[0]]
        if "spread" in self.shape[-1]:
            main = [main[0] - main[1], main[0], main[0] + main[-1]]
        return [main[i] for i in CORNERS[len(main)]]

    def _typed_corners(self, may_lack: bool) -> list[Numbers]:
        column, about = self.plan.column("x"), self.plan.options.about
        words = list(map(typed.of_word, column.distinct))
        numbers = np.array([cells.to_numbers(text, self.mark) for text, _ in self._texts("x")])
        is_unknown = np.isnan(numbers[0]) & [word is None for word in words]
        self.refuse(column, column.by_row(is_unknown) & ~(column.missing & may_lack))
        if (
            about is None
            and (vague := column.by_row([c.is_vague and not w for c, w in zip(self.typed, words, strict=True)])).any()
        ):
            raise DataError(
                f"{self.sheet.where(int(vague.argmax()))}: {column.cell(int(vague.argmax()))!r} does not say how "
                "far off it may be. Give the relative half-width of 'about', such as about=0.2 (--about 0.2) for ±20%"
            )
        first, second = numbers * self._in_one_unit(words)
        by_cell = [
            w or c.corners(x, y, about or 0) for w, c, x, y in zip(words, self.typed, first, second, strict=True)
        ]
        corners = [column.by_row(corner) for corner in zip(*by_cell, strict=True)]
        self.refuse(column, np.isnan(corners).any(0) & ~(column.missing & may_lack))
        if any(cell.is_vague for cell in self.typed) and about is not None:
            self.plan.notes.append(f"'about' is ±{100 * about:g}%")
        return corners

    def _in_one_unit(self, words: Sequence[Any]) -> Numbers:
        """Return the factors that bring each cell's two numbers to the header's unit, or else to the commonest."""
        column = self.plan.column("x")
        named = [
            [a.unit for a in (*c.amounts, *c.amounts)[:2]] if c.amounts and not w else ["", ""]
            for c, w in zip(self.typed, words, strict=True)
        ]
        counts: collections.Counter[str] = collections.Counter()
        for units, rows in zip(named, np.bincount(column.places, minlength=len(named)), strict=True):
            counts.update(dict.fromkeys(filter(None, units), rows))
        if not counts:
            return np.ones((2, len(named)))
        in_header = [
            phrases.unit_named(word)
            for word in (unit_of(column.name), *sorted(column.words))
            if len(word) > 1 or word == unit_of(column.name)
        ]
        unit = next(filter(None, in_header), "")
        if not unit and len(counts) > 1:
            what = f"in a unit, though others are in {' and '.join(counts)}"
            hint = "Add its unit, or put the unit of bare numbers and of your words in the header, as in 'life (years)'"
            self.refuse(column, column.by_row([not units[0] for units in named]) & ~column.missing, what, hint)
        self.plan.unit = unit or max(counts, key=lambda name: (counts[name], phrases.UNITS[name]))
        self.plan.notes.append(f"lifetimes in {self.plan.unit}")
        return np.transpose(
            [[phrases.UNITS[u or self.plan.unit] / phrases.UNITS[self.plan.unit] for u in own] for own in named]
        )
