"""What a column with no role could be, and doubts about the lines that were taken or skipped."""

import re

import numpy as np

from ...backend.arrays import Numbers
from ..column import Column
from ..plan import Plan
from ..vocabulary import (
    CENSORED,
    COUNT,
    COVARIATE,
    ENTRY,
    FAILED,
    IDENTIFIER,
    START,
    STATUS,
    State,
    has_other_unit,
    state_of,
)
from . import flags, summaries
from .lifetimes import is_time_like
from .shapes import ENDS, VALUE, shape_of

_CODES = {"-1", "0", "1", "2", ""}
_MOST_STATES = 6
_PLAIN_PAIRS = ({"a", "b"}, {"x", "y"}, {"f", "m"}, {"female", "male"})
_IMPRECISION = {"sd", "error", "err", "uncertainty", "tolerance", "pm", "se"}
_BY_CHANCE = 0.1  # a missed bound costs a wrong fit, and a false alarm one option
_SAYS_CENSORED = re.compile(
    r"(?i)\b(censor|suspen|still\b|run.?out|surviv|did ?n.t fail|no failure|not failed|alive|withdr[ae]w|lost to)"
)


def is_plainly_named(column: Column) -> bool:
    if has_other_unit(column.name):
        return not column.words & (STATUS | FAILED | CENSORED | ENTRY)
    return bool(column.words & {"mode", *COVARIATE, *IDENTIFIER}) and not (
        column.words & (STATUS | FAILED | CENSORED | ENTRY | COUNT)
    )


def _could_be_flag(column: Column) -> bool:
    levels = column.levels
    if not column.has_values and any(_SAYS_CENSORED.search(cell[:200]) for cell in column.distinct[:5000]):
        return not column.words & {"name", "id"}
    if is_plainly_named(column) or not levels or len(levels) == len(column) > 2:
        return False
    if column.words & (STATUS | FAILED | CENSORED) and not is_time_like(column):
        return len(levels) > 1 and (len(levels) <= _MOST_STATES or not column.has_numbers)
    if column.has_numbers:
        return len(levels) > 1 and set(levels) <= _CODES
    are_labels = len({re.sub(r"\d+", "", level) for level in levels}) == 1 or set(levels) in _PLAIN_PAIRS
    says_a_state = {State.FAILED, State.RIGHT} & set(map(state_of, levels))
    return (len(levels) == 2 and not are_labels and not column.has_dates) or bool(says_a_state)


def as_flag(plan: Plan, index: int) -> str | None:
    column = plan.columns[index]
    knows_censoring = plan.has("event", "censored", "cause", "at_risk", "inspected", "suspensions", "removed")
    if knows_censoring or shape_of(plan) == ENDS or not _could_be_flag(column):
        return None
    if not 0 < len(column.levels) <= _MOST_STATES:
        return "speaks of censored units, but every row is read as a failure. Add a column of 1 and 0 named event"
    advice = flags.how_to_name(plan, index)
    return f"holds {flags.listed(column.levels)} and may tell failures from censored units. Give {advice}"


def _bounds(column: Column, x: Numbers, sign: int) -> bool:
    """Return whether a column lies on one side of the lifetime in every row, as an unrelated column seldom would."""
    gap = sign * (column.values - x)
    if (gap < 0).any() or not (gap > 0).any():
        return False
    ordered = np.sort(sign * x[:2000])
    on_that_side = np.searchsorted(ordered, sign * column.present[:2000], "right") / len(ordered)
    return bool(on_that_side.mean() ** len(column.present) < _BY_CHANCE)


def as_times(plan: Plan, index: int) -> str | None:
    """Return whether a column could be an entry, another end, a spread or a second list."""
    column = plan.columns[index]
    if shape_of(plan) != VALUE or not len(column.present) or column.is_index or flags.is_boolean(column):
        return None
    lifetimes, is_plain = plan.layout["x"], is_plainly_named(column)
    x, name, is_flagged = plan.columns[lifetimes].values, plan.name(lifetimes), plan.has("event", "censored")
    if not is_plain and (column.words & _IMPRECISION or "±" in column.name):
        return f"may be the imprecision of {name}. Give {plan.option(spread=index)} if it is the half-width"
    says_entry = bool(column.words & (ENTRY | START)) and (column.values <= x).all()
    if not plan.has("entry") and (says_entry or (not is_plain and _bounds(column, x, -1))):
        as_ends = "" if is_flagged else f", or {plan.option('x', left=index, right=lifetimes)} for intervals"
        return f"never exceeds {name}. Give {plan.option(entry=index)} if it is the time of late entry{as_ends}"
    if is_plain or is_flagged:
        return None
    if not plan.has("cutoff") and _bounds(column, x, 1):
        return (
            f"is never below {name}. Give {plan.option('x', left=lifetimes, right=index)} for intervals, "
            f"or {plan.option(cutoff=index)} for right truncation"
        )
    is_shorter = column.missing[-1] and not column.missing[: len(column.present)].any()
    says_censored = is_time_like(column) and column.words & {"censoring", *CENSORED}
    if not plan.has("suspensions") and (is_shorter or says_censored):
        return f"may be a second list of times. Give {plan.option(suspensions=index)} if those units did not fail"
    return None


def examine_lines(plan: Plan) -> None:
    sheet, as_read = plan.sheet, plan.option(**{role: plan.layout[role] for role in shape_of(plan)})
    if (row := summaries.possible_total(sheet)) is not None:
        plan.ambiguity(
            f"{sheet.where(row)} is read as an observation, but holds the sum of the rows above. "
            f"If it is a total, delete it; if not, give {as_read}"
        )
    # Such a line may also be taken for the header.
    titles = [(line, text) for line, reason, text in sheet.skipped if reason == "title"]
    for line, text in [*titles, (sheet.header, sheet.names[0])] if len(sheet.columns) == 1 else ():
        if re.search(r"\d[,; ]+[\d.]+[,; ]+\d", text[:2000]):
            plan.ambiguity(
                f"{sheet.unit} {line} is skipped as a title, but holds numbers. "
                f"If they are data, put a colon after their label; if not, give {as_read}"
            )
