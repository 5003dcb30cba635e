"""Measurements that lie below a limit of detection, which are censored on the left."""

import numpy as np

from ..column import Column
from ..plan import Plan
from ..vocabulary import CONCENTRATION, LIMIT, State, state_of, unit_of, words_of
from . import flags
from .shapes import VALUE, shape_of
from .states import Mask

_MOST_WORDS = 5000  # distinct cells that are searched for a word such as ND


def flag_of(plan: Plan) -> tuple[str, Mask] | None:
    """Return the role of a guessed flag and the rows that it marks as censored, unless it says on which side."""
    role = next(filter(plan.guessed, ("censored", "event")), None)
    if role is None or plan.has("left_censored") or shape_of(plan) != VALUE or plan.options.event_value is not None:
        return None
    flag = plan.column(role)
    if role == "censored" and flags.is_boolean(flag) and not flag.words & {"right", "rightcensored", "suspended"}:
        marked = [state_of(level) is State.TRUE for level in flag.levels]
    else:
        marked = [level == "censored" for level in flag.levels]
    return (role, flag.by_level(marked)) if any(marked) and not all(marked) else None


def rows_below(column: Column) -> Mask:
    """Return the rows in which a column says "<", "<0.5" or "ND"."""
    if column.numbers is not None:
        return np.zeros(len(column), bool)
    words = {
        cell for cell in column.distinct[:_MOST_WORDS] if cell.lower() != "left" and state_of(cell[:20]) is State.LEFT
    }
    return column.by_row([cell[:1] in ("<", "≤") or cell in words for cell in column.distinct])


def limits(plan: Plan) -> list[Column]:
    return [column for column in plan.columns if column.words & LIMIT]


def is_concentration(column: Column) -> bool:
    words = column.words | words_of(unit := unit_of(column.name))
    return bool(words & CONCENTRATION) or any(part in unit for part in ("g/", "mol", "/l", "/ml"))


def settle(plan: Plan) -> None:
    """Take a flag as left censoring where the file leaves no doubt: its rows are at their limit, or marked "<"."""
    if (found := flag_of(plan)) is None:
        return
    (role, flagged), x = found, plan.column("x").values
    at_limit = any((c.values[flagged] == x[flagged]).all() and (x >= c.values)[~flagged].all() for c in limits(plan))
    if at_limit or any((rows_below(column) == flagged).all() for column in plan.columns):
        plan.layout["left_censored"] = plan.layout.pop(role)
        plan.notes.append(f"values flagged {'at' if at_limit else 'as below'} their detection limit are left-censored")
