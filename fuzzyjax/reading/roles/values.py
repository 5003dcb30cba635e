"""The numbers in the columns that have a role, under the one decimal mark of their file."""

from collections.abc import Sequence

import numpy as np

from ...backend.arrays import Numbers
from ...common.errors import DataError
from .. import cells, dates, typed
from ..cells import Text
from ..column import Column
from ..plan import Plan
from ..vocabulary import OF_CORNERS
from .shapes import DURATION, ENDS, VALUE, is_sloped, shape_of
from .states import Mask

_NUMERIC = (*OF_CORNERS, "count", "entry", "cutoff", "removed", "at_risk", "inspected", "suspensions")
_WHERE_MISSING = {"left": -np.inf, "right": np.inf, "entry": -np.inf, "cutoff": np.inf, "removed": 0.0}
# Which of one, two, three or four columns gives each of the corners a, b, c and d.
_CORNERS = {1: (0, 0, 0, 0), 2: (0, 0, 1, 1), 3: (0, 1, 1, 2), 4: (0, 1, 2, 3)}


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

    def refuse(self, column: Column, bad: Mask, what: str = "a number") -> None:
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
        hint = "Correct the cell or remove the row"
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
        if self.shape == DURATION:
            dated = self.plan.column("start").has_dates or self.plan.column("end").has_dates
            return [self._days() if dated else self.numbers("end") - self.numbers("start")] * 4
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
        return [main[i] for i in _CORNERS[len(main)]]

    def _typed_corners(self, may_lack: bool) -> list[Numbers]:
        column = self.plan.column("x")
        first, second = (cells.to_numbers(text, self.mark) for text, _ in self._texts("x"))
        by_cell = map(typed.Typed.corners, self.typed, first, second)
        corners = [column.by_row(corner) for corner in zip(*by_cell, strict=True)]
        self.refuse(column, np.isnan(corners).any(0) & ~(column.missing & may_lack))
        return corners

    def _days(self) -> Numbers:
        """Return the days from each start date to its end date, in the order of day and month that the
        most rows allow.
        """
        plan, start, end = self.plan, self.plan.column("start"), self.plan.column("end")
        if end.missing.any():
            raise DataError(
                f"{self.sheet.where(int(end.missing.argmax()))}: the end date is missing. For a unit that still works, "
                "give the date on which it was last seen, and 0 in a column named event"
            )

        def days(column: Column, order: str) -> Numbers:
            if column.numbers is not None:
                return np.full(len(column), np.nan)
            return column.by_row([dates.days(cell, order) for cell in column.distinct])

        dotted = any(
            "." in cell[:6] for cell in start.distinct[:10]
        )  # 01.02.2024 is European, and 01/02/2024 may not be
        orders = [plan.options.dates] if plan.options.dates else ["dmy", "mdy"] if dotted else ["mdy", "dmy"]
        durations = {order: np.round(days(end, order) - days(start, order), 10) for order in orders}
        order = min(orders, key=lambda order: (np.isnan(durations[order]).sum(), (durations[order] < 0).any()))
        duration = durations.pop(order)
        for column in (start, end) if np.isnan(duration).any() else ():
            self.refuse(column, np.isnan(days(column, order)), "a date")
        if (duration < 0).any():
            raise DataError(
                f"{self.sheet.where(int(np.argmax(duration < 0)))}: the end date comes before the start date"
            )
        if any((rival >= 0).all() and not np.allclose(rival, duration) for rival in durations.values()):
            plan.ambiguity(
                f"the dates are read with the {'day' if order == 'dmy' else 'month'} first, but day and month could "
                "be swapped. Give --dates dmy or --dates mdy"
            )
        plan.notes.append("lifetimes in days")
        return duration
