"""How each line and column of a file was taken."""

import collections
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import DataError
from ...data.display import composition
from ...data.observations import FuzzyData
from ..plan import Options, Plan
from ..sheet import Sheet, Skipped
from . import flags, named, rivals, shapes, unnamed
from .building import build
from .summaries import without_summaries

_MOST_SHOWN = 60  # characters of a line


class Account(NamedTuple):
    data: FuzzyData
    plan: Plan

    def columns(self) -> list[dict[str, Any]]:
        plan, found = self.plan, []
        role_by_index = {index: role for role, index in plan.layout.items()}
        for index, column in enumerate(plan.columns):
            taken = "role" if index in role_by_index else "skipped" if index in plan.skipped else "covariate"
            kind = "dates" if column.has_dates else "numbers" if column.has_numbers else "text"
            detail = (
                role_by_index.get(index) or plan.skipped.get(index) or kind + ", as asked" * (index in plan.ignored)
            )
            found.append({"column": index + 1, "name": column.name, "taken_as": taken, "detail": detail})
        return found

    def lines(self) -> list[dict[str, Any]]:
        """Return runs of successive lines that were taken alike."""
        sheet = self.plan.sheet
        numbers = np.arange(1, len(sheet) + 1) if sheet.lines is None else np.unique(sheet.lines)
        breaks = np.flatnonzero(np.diff(numbers) > 1)
        firsts, lasts = numbers[np.r_[0, breaks + 1]].tolist(), numbers[np.r_[breaks, -1]].tolist()
        runs = [(first, last, "data", "") for first, last in zip(firsts, lasts, strict=True)]
        runs += [(sheet.header, sheet.header, "header", "")] if sheet.header else []
        for line, reason, text in sorted(sheet.skipped):
            if runs[-1][1:3] == (line - 1, f"skipped: {reason}"):
                runs[-1] = runs[-1][0], line, *runs[-1][2:]
            else:
                runs.append((line, line, f"skipped: {reason}", text[:_MOST_SHOWN]))
        return [dict(zip(("first", "last", "taken_as", "text"), run, strict=True)) for run in sorted(runs)]


def _note(name: str, data: FuzzyData, plan: Plan) -> str:
    sheet, names = plan.sheet, plan.sheet.names
    used = [role if names[i] == role else f"{role}={names[i] or f'#{i + 1}'}" for role, i in plan.layout.items()]
    notes = [f"columns {', '.join(used)}", *sheet.notes, *(["no header"] if sheet.header is None else [])]
    unit = "row" if sheet.unit == "index" else sheet.unit
    for reason, count in collections.Counter(skipped.reason for skipped in sheet.skipped).items():
        notes.append(f"{count:,} {reason} {unit}{'s' * (count > 1)}" + " skipped" * (reason != "empty"))
    notes += [f"column {i + 1} {why}" for i, why in plan.skipped.items() if why != "empty"]
    notes += [f"covariates {', '.join(c.name for c in data._covariates)}"] if data._covariates else []
    return f"{name}: {len(data):,} rows ({composition(data)}); {'; '.join([*notes, *plan.notes])}"


def _refuse_short_rows(plan: Plan) -> None:
    sheet, needed = plan.sheet, max(index for role, index in plan.layout.items() if role != "suspensions")
    for line, count in sheet.short:
        if count <= needed and line in sheet.lines and not plan.has("suspensions"):
            first = sheet.columns[0].cell(int(np.argmax(sheet.lines == line)))
            raise DataError(
                f"{sheet.unit} {line}: {count} of {len(sheet.columns)} cells, so a value is missing: {first[:40]!r}. "
                "Fill it in; for a plain list of values give --columns x"
            )


def _without_numbering(sheet: Sheet) -> Sheet:
    """Return the sheet without the 0, 1, ... that pandas writes above columns that have no names."""
    names = sheet.names[1:] if sheet.names[0] == "" else sheet.names
    if sheet.header is None or len(names) < 2 or names != list(map(str, range(len(names)))):
        return sheet
    numbering = [Skipped(sheet.header, "numbering")] if sheet.header else []
    return dataclasses.replace(sheet, header=None, skipped=(*sheet.skipped, *numbering))


@np.errstate(all="ignore")  # open ends and missing values take part in the arithmetic
def interpret(name: str, sheet: Sheet, options: Options) -> Account:
    sheet = without_summaries(sheet)
    if options.one_list and sheet.header is None and len(sheet.columns) > 1:
        sheet = unnamed.as_one_list(sheet)
    sheet = _without_numbering(sheet)
    try:
        plan = Plan(sheet, options)
        if sheet.header is None:
            unnamed.assign(plan)
            shapes.complete(plan)
            flags.find(plan)
        else:
            named.assign(plan)
    except DataError as error:
        line = sheet.header if sheet.header is not None else sheet.lines is not None and sheet.line(0)
        raise DataError(f"{sheet.unit} {line}: {error}" if line else str(error)) from None
    _refuse_short_rows(plan)
    rivals.question(plan)
    try:
        data = build(plan, name)
    except DataError as error:
        wrapped = sheet.header is None and not plan.given and "out of order" in str(error)
        raise DataError(
            f"{error}. If all the numbers are one sample, give --columns x" if wrapped else str(error)
        ) from None
    ambiguities = tuple(ambiguity._replace(message=f"{name}: {ambiguity.message}") for ambiguity in plan.ambiguities)
    return Account(dataclasses.replace(data, note=_note(name, data, plan), _ambiguities=ambiguities), plan)
