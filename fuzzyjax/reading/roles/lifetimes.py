"""Finding the columns of times where no header names them outright."""

import numpy as np

from ...common.errors import DataError
from .. import dates
from ..column import Column
from ..plan import Plan
from ..vocabulary import (
    CENSORED,
    COUNT,
    COVARIATE,
    END,
    ENTRY,
    FAILED,
    IDENTIFIER,
    INSPECTED,
    START,
    TIME,
    VAGUE_TIMES,
    has_other_unit,
    plain,
    unit_of,
)
from . import flags
from .shapes import END_WINDOW, EVENTS, OF_SHAPES, START_WINDOW, VALUE, shape_of

Columns = dict[int, Column]


def is_time_like(column: Column) -> bool:
    """Return whether a word or a unit in the header suggests a time. An age counts only if it is the age at the end."""
    words = column.words
    says_time = bool(words & TIME or (unit_of(column.name) and not has_other_unit(column.name)))
    says_otherwise = words & {"per", *ENTRY} or ("age" in words and not words & {"exit", *FAILED})
    return (
        (says_time or column.is_duration) and not says_otherwise and column.has_values and not flags.is_boolean(column)
    )


def _is_measured(column: Column) -> bool:
    return column.has_values and not column.is_index and not flags.is_boolean(column)


def side_by_side(plan: Plan) -> None:
    """Recognise a list of failure times beside one of suspension times."""
    settled = {*plan.ignored, *plan.given.values(), *plan.skipped}
    lists = {i: column for i, column in enumerate(plan.columns) if i not in settled and _is_measured(column)}
    failed = [i for i, column in lists.items() if column.words & FAILED and not column.words & CENSORED]
    alive = [i for i, column in lists.items() if column.words & {"censoring", *CENSORED} and not column.words & FAILED]
    if not alive and plan.has("suspensions"):
        alive = [plan.layout["suspensions"]]
    times = {i for role, i in plan.layout.items() if role in OF_SHAPES}
    times |= {i for i, column in lists.items() if is_time_like(column)}
    if len(failed) == len(alive) == 1 and times <= {*failed, *alive}:
        first, second = lists[failed[0]], plan.columns[alive[0]]
        if not (second.is_whole and second.present.min() == 0) or "suspensions" in plan.given:  # no time is 0
            plan.reassign(x=failed[0], suspensions=alive[0])
        elif not first.is_whole or is_time_like(first) or (len(plan.columns) == 2 and first.present.min() > 0):
            plan.reassign(x=failed[0], removed=alive[0])
        elif plan.guessed("suspensions"):
            del plan.layout["suspensions"]
    elif plan.guessed("suspensions"):
        del plan.layout["suspensions"]


def two_windows(plan: Plan) -> None:
    """Keep the ends of the windows around two events only if they are complete, since a lone ER may be a covariate."""
    if not any(set(shape) <= set(plan.layout) for shape in EVENTS):
        for role in filter(plan.guessed, (*START_WINDOW, *END_WINDOW)):
            del plan.layout[role]


def start_and_end(plan: Plan) -> None:
    """Recognise a start and an end.

    Two dates give a duration. Two numbers are the ends of an interval, or with a flag an entry and an exit.
    """
    for role in filter(plan.guessed, {"start", "end"} - set(shape_of(plan) if shape_of(plan) in EVENTS else ())):
        del plan.layout[role]
    if shape_of(plan):
        return
    free = plan.free()
    dated = {i: column for i, column in free.items() if column.has_dates}
    if len(dated) == 1 and plan.has("start", "end"):
        plan.layout["end" if plan.has("start") else "start"] = next(iter(dated))
    elif len(dated) >= 2:
        if not any(map(is_time_like, free.values())):
            _two_dates(plan, dated)
    else:
        numeric = {i: column for i, column in free.items() if column.has_values and not column.words & FAILED}
        starts, ends = ([i for i, column in numeric.items() if column.words & words] for words in (START, END))
        if len(starts) == len(ends) == 1 and starts != ends:
            _two_numbers(plan, starts[0], ends[0])


def _two_dates(plan: Plan, dated: Columns) -> None:
    def typical(index: int) -> float:
        days = [dates.days(cell, order) for cell in dated[index].distinct[:1000] for order in dates.ORDERS]
        return float(np.median([day for day in days if not np.isnan(day)] or 0))

    starts, ends = ([i for i, column in dated.items() if column.words & words] for words in (START, END | FAILED))
    if len(starts) == len(ends) == 1 and starts != ends:
        first, last = starts[0], ends[0]
    elif len(dated) == 2:
        first, last = sorted(dated, key=typical)
    else:
        first, last, *_ = dated
        raise DataError(
            f"there are {len(dated)} columns of dates; name two, as in {plan.option(start=first, end=last)}"
        )
    plan.layout |= {"start": first, "end": last}


def _two_numbers(plan: Plan, first: int, last: int) -> None:
    low, high = plan.columns[first].values, plan.columns[last].values
    names = f"{plan.name(first)} and {plan.name(last)}"
    as_entry, as_duration = plan.option(entry=first, x=last), plan.option(start=first, end=last)
    has_open_ends = np.isnan(low).any() or np.isnan(high).any()
    if has_open_ends or (len(low) > 2 and (low[1:] == high[:-1]).all()):
        plan.layout |= {"left": first, "right": last}
    elif any(plan.has(role) and flags.is_boolean(plan.column(role)) for role in (*flags.FLAGS, "status")):
        plan.layout |= {"entry": first, "x": last}
        plan.ambiguity(
            f"{names} are read as the ages at entry and at exit. Give {as_entry} if they are, "
            f"or {as_duration} if the lifetime is their difference"
        )
    else:
        raise DataError(
            f"{names} are ambiguous. Give {plan.option(left=first, right=last)} for intervals, {as_duration} if the "
            f"lifetime is their difference, or {as_entry} for late entry"
        )


def find(plan: Plan) -> None:
    """Find the lifetimes where no header names them, and question a header that names them vaguely."""
    timed = [i for i, column in plan.free().items() if is_time_like(column) and not column.is_index]
    if not plan.has(*OF_SHAPES - {"center"}):
        _choose(plan, timed)
    elif shape_of(plan) == VALUE and plan.guessed("x"):
        _question(plan, timed)


def _choose(plan: Plan, timed: list[int]) -> None:
    free = plan.free()
    measured = [i for i, c in free.items() if _is_measured(c) and not c.words & IDENTIFIER - {"unnamed"}]
    no_covariates = [i for i in measured if not free[i].words & COVARIATE]
    no_counts = [
        i for i in no_covariates if not (free[i].is_whole and free[i].words & (COUNT | INSPECTED | FAILED | CENSORED))
    ]
    found = timed or no_counts or no_covariates or measured or (list(free) if len(free) == 1 else [])
    if len(found) > 1:
        first, second = found[:2]
        raise DataError(
            f"{plan.name(first)} and {plan.name(second)} could both be the lifetimes; a corner or end is missing, or "
            f"a header is unknown. Give {plan.option(x=first)} for exact values in the first, "
            f"or {plan.option(left=first, right=second)} for intervals"
        )
    if plan.has("center"):
        if not timed and not measured:
            plan.layout["x"] = plan.layout.pop("center")
    elif found:
        plan.layout["x"] = taken = found[0]
        rivals = [free[i] for i in measured if i != taken]
        if not timed and not all(
            c.words & COUNT
            or (c.is_whole and c.words & (INSPECTED | FAILED | CENSORED))
            or (c.words & COVARIATE and c.is_setting)
            for c in rivals
        ):
            plan.ambiguity(
                f"no header names the lifetimes, so {plan.name(taken)} is taken. "
                f"Give {plan.option(x=taken)} if that is right"
            )


def _question(plan: Plan, timed: list[int]) -> None:
    """Record a doubt where a header such as T or "value" may stand above a temperature, a clock time or the rows'
    numbers.
    """
    index, column, free = plan.layout["x"], plan.column("x"), plan.free()
    is_vague = plain(column.name) in VAGUE_TIMES
    is_temperature = plain(column.name) == "t" and has_other_unit(column.name)
    if timed and (not column.has_values or (is_temperature and len(timed) == 1)):
        plan.layout["x"] = timed[0]
        return
    rivals = timed if is_vague or column.is_setting or column.is_index else []
    if column.is_index and not rivals:
        rivals = [i for i, c in free.items() if c.has_numbers and not c.is_whole and not c.words & COVARIATE]
    if rivals:
        switch = is_vague and column.is_setting and not free[rivals[0]].is_setting
        taken, other = (rivals[0], index) if switch else (index, rivals[0])
        plan.layout["x"] = taken
        plan.ambiguity(
            f"{plan.name(taken)} is taken as the lifetimes, but {plan.name(other)} could be. "
            f"Give {plan.option(x=taken)} or {plan.option(x=other)}"
        )


def late_entry(plan: Plan) -> None:
    """Recognise entry times: a header such as "age at entry", above values that precede the lifetimes."""
    if plan.has("entry") or shape_of(plan) != VALUE:
        return
    x = plan.column("x")
    for index, column in plan.free().items():
        on_one_clock = x.words & {"exit", "age"} or column.words & {"truncation", "truncated", "trunc", "t0"}
        if column.words & ENTRY and on_one_clock and _is_measured(column) and (column.values <= x.values).all():
            plan.layout["entry"] = index
            return
