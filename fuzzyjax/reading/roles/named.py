"""Giving the columns under a header their roles: a name proposes one, and the content has to bear it out."""

from ...common.errors import DataError
from ..column import Column
from ..plan import HOW, Plan
from ..vocabulary import VAGUE_TIMES, has_other_unit, plain, role_of, unit_of
from . import counts, flags, lifetimes, non_detects, shapes

_SURPYVAL_CODES = {"-1", "0", "1", "2"}


def assign(plan: Plan) -> None:
    """Give the named columns their roles. Each step sees the roles that those before it gave."""
    _by_name(plan)
    _single_letters(plan)
    lifetimes.two_windows(plan)
    lifetimes.side_by_side(plan)
    lifetimes.start_and_end(plan)
    lifetimes.find(plan)
    counts.life_table(plan)
    counts.find(plan)
    lifetimes.late_entry(plan)
    shapes.complete(plan)
    flags.find(plan)
    non_detects.settle(plan)


def _is_borne_out(role: str, column: Column) -> bool:
    """Return whether the content allows what the name says."""
    match role:
        case "start" | "end" | "start_left" | "start_right" | "end_left" | "end_right":
            return column.has_values or column.has_dates
        case "count":
            return column.has_values and not unit_of(column.name)
        case "entry" | "cutoff":
            return column.has_values and not column.is_index
        case "removed" | "at_risk":
            return column.has_values
        case "cause":
            return column.is_whole or bool(column.levels and not column.has_numbers)
        case "center":
            return column.has_values or column.missing.all()
        case "event" | "censored" | "status":
            return not column.has_dates and not column.is_duration
        case "inspected" | "inspection":
            return False
        case "left_censored":
            return flags.is_boolean(column) or bool(flags.by_words(column, is_named=True))
    return True


def _is_likely(role: str, column: Column) -> bool:
    """Return whether a column is a likely one among several that propose the same role."""
    if role == "x":  # a clock time, or a temperature T, may stand beside the lifetime
        is_vague = plain(column.name) in VAGUE_TIMES
        return column.has_values and not (is_vague and (has_other_unit(column.name) or column.is_setting))
    return role != "count" or "weight" not in column.name.lower()


def _by_name(plan: Plan) -> None:
    proposed: dict[str, list[int]] = {}
    for index, column in plan.free().items():
        if (role := role_of(column.name)) and role not in plan.given and _is_borne_out(role, column):
            proposed.setdefault(role, []).append(index)
    for role, indices in proposed.items():
        likely = [i for i in indices if _is_likely(role, plan.columns[i])] or indices
        if len(likely) > 1 and role in (*shapes.START_WINDOW, *shapes.END_WINDOW):
            continue
        if len(likely) == 1:
            plan.layout[role] = likely[0]
        elif not (plan.given and role in shapes.OF_SHAPES and shapes.shape_of(plan)):
            first, second = (plan.sheet.names[i] for i in likely[:2])
            raise DataError(f"both {first!r} and {second!r} could be {role}. {HOW}")
    if plan.has("event", "censored") or set(flags.FLAGS) & set(plan.given):
        plan.layout.pop("status", None)
    for named, other in (("event", "censored"), ("censored", "event")):
        if named in plan.given and other not in plan.given:
            plan.layout.pop(other, None)


def _single_letters(plan: Plan) -> None:
    """Settle the columns named by one letter: SurPyval's c is a flag, and a lone letter beside a time is no corner."""
    if not plan.has("x", "left") or plan.has("a", "b"):
        return
    if plan.guessed("c") and set(plan.column("c").levels or "?") <= _SURPYVAL_CODES:
        index = plan.layout.pop("c")
        if plan.has("x") and plain(plan.column("x").name) == "x" and not plan.has("event", "censored"):
            plan.layout["censored"] = index
            plan.notes.append("SurPyval's layout, in which c = 1 is right-censored")
    if plan.guessed("d") and plan.column("d").is_whole:
        del plan.layout["d"]
