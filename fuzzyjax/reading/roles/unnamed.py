"""Giving columns with no header their roles, by their number."""

import dataclasses

import numpy as np

from ...common.errors import DataError
from ..column import Column
from ..plan import Plan, by_count
from ..sheet import Sheet
from . import flags

_LEAST_WRAPPED = 8  # values; fewer are in order by chance too often
_REGULAR = 0.02  # by how much a rule for the widths may miss, through rounding


def as_one_list(sheet: Sheet) -> Sheet:
    """Return all the cells, line by line, as one column."""
    places = [(row, c.cell(row)) for row in range(len(sheet)) for c in sheet.columns if c.cell(row)]
    lines = np.array([sheet.line(row) for row, _ in places])
    column = Column.of_cells("#1", [cell for _, cell in places])
    return dataclasses.replace(sheet, columns=[column], lines=lines, header=None, short=()).noting("a list of values")


def _in_order(table: np.ndarray) -> bool:
    """Return whether the columns could be the corners of observations."""
    return bool(not (np.diff(table[:3] if len(table) == 5 else table, axis=0) < 0).any())


def _has_rule(table: np.ndarray) -> bool:
    """Return whether the widths follow a rule, as those of one sample in several columns would not."""
    gaps, middle = np.diff(table, axis=0), np.abs(table).mean(0)
    symmetric = len(gaps) > 1 and np.allclose(gaps, gaps[::-1], rtol=_REGULAR)
    steady = any(np.allclose(g, g[:, :1], rtol=_REGULAR) for g in (gaps, gaps / np.where(middle > 0, middle, 1)))
    return symmetric or steady or bool((table[0, 1:] == table[-1, :-1]).all())


def is_wrapped(table: np.ndarray) -> bool:
    """Return whether the columns look like one sorted sample, which runs along the lines or down the columns."""
    if table.size < _LEAST_WRAPPED or min(table.shape) < 2 or not np.isfinite(table).all() or _has_rule(table):
        return False
    return any((np.diff(table.ravel(order)) >= 0).all() for order in ("F", "C"))


def assign(plan: Plan) -> None:
    if plan.given:
        return
    numeric = [i for i, column in plan.free().items() if column.has_values or len(plan.free()) == 1]
    dated = [i for i, column in plan.free().items() if column.has_dates]
    if len(dated) == 2 and all(flags.is_boolean(plan.columns[i]) or plan.columns[i].is_index for i in numeric):
        plan.layout |= {"start": dated[0], "end": dated[1]}
        return
    if plan.options.event_value is not None and len(numeric) == 2:
        numeric.pop()
    table = np.array([plan.columns[i].values for i in numeric])
    numbered = len(numeric) > 1 and plan.columns[numeric[0]].is_index and not _has_rule(table[:2])
    if numbered and (len(numeric) > 5 or not _in_order(table)) and not flags.is_boolean(plan.columns[numeric[1]]):
        plan.skipped[numeric.pop(0)], table, numbered = "numbers the rows", table[1:], False
    plan.layout |= by_count(numeric)
    if len(numeric) == 2 and set(plan.column("right").levels or "?") <= {"0", "1"}:
        readings = ("x", "event"), ("x", "censored"), ("left", "right")
        options = (plan.option("left", "right", **dict(zip(roles, numeric, strict=True))) for roles in readings)
        raise DataError(f"with no header, a second column of 0 and 1 is ambiguous. Give {' or '.join(options)}")
    _question(plan, numeric, table, numbered)


def _question(plan: Plan, numeric: list[int], table: np.ndarray, numbered: bool) -> None:
    """Record or raise a doubt about unnamed columns. `numbered` says that the first column holds 1, 2, 3, ..."""

    def ambiguity(reason: str, option: str) -> None:
        roles = ", ".join(plan.layout)
        plan.ambiguity(f"the columns are read as {roles}, but {reason}. Give {option} if so, or {plan.option()} if not")

    whole = [plan.columns[i].is_whole for i in numeric]
    if numbered:
        ambiguity("the first only seems to number the rows", plan.option(*plan.layout, **by_count(numeric[1:])))
    elif is_wrapped(table):
        ambiguity("they look like one sorted sample", "--columns x")
    elif len(numeric) in (2, 3) and len(plan.sheet) > 3 and whole[-1] and _in_order(table):
        are_bins = len(numeric) == 3 and (table[0, 1:] == table[1, :-1]).all() and not _has_rule(table)
        if are_bins or not any(whole[:-1]):
            ambiguity(
                "the last could hold counts", plan.option(*plan.layout, **by_count(numeric[:-1]), count=numeric[-1])
            )
    if len(numeric) > 1 and len(plan.sheet) > 2 and (table[:, 0] == np.arange(len(table))).all() and not whole[0]:
        plan.ambiguity(
            f"{plan.sheet.where(0)} is read as an observation, but could number the columns. "
            f"If it does, delete it; if not, give {plan.option()}"
        )
