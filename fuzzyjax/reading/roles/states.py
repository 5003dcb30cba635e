"""What the cells of a flag, or of a column of causes, say of each row."""

import numpy as np
from jaxtyping import Bool

from ...backend.arrays import Numbers
from ...common.errors import DataError
from ..column import key
from ..plan import Plan, as_list
from ..vocabulary import UNKNOWN_CAUSE, State, plain, state_of
from .flags import FLAGS, MEANINGS, States, by_labels, by_words, how_to_name, is_boolean, listed

Mask = Bool[np.ndarray, " rows"]
_SURPYVAL = {"0": State.FAILED, "1": State.RIGHT, "-1": State.LEFT}


def _by_event_value(plan: Plan, index: int) -> States:
    levels, given = plan.columns[index].levels, plan.options.event_value
    wanted = [key(str(given))] if key(str(given)) in levels else list(map(key, as_list(given)))
    wanted = [level if level in levels else {"true": "1", "false": "0"}.get(level, level) for level in wanted]
    if absent := [level for level in wanted if level not in levels]:
        raise DataError(
            f"{plan.name(index)} holds {listed(levels) or 'many values'}, and not the --event-value {absent[0]!r}"
        )
    # A blank is the other state of a flag with one value, and is missing from a flag with more.
    others = [level for level in levels if level or len(levels) == 2]
    states = {level: State.LEFT if state_of(level) is State.LEFT else State.RIGHT for level in others}
    return states | dict.fromkeys(wanted, State.FAILED)


def _states(plan: Plan, role: str) -> States:
    index, column = plan.layout[role], plan.column(role)
    if plan.options.event_value is not None and role != "left_censored":
        return _by_event_value(plan, index)
    if labelled := by_labels(column, role):
        return {
            level: State.LEFT if role == "left_censored" and s is State.RIGHT else s for level, s in labelled.items()
        }
    if plain(column.name) == "c" and role == "censored" and set(column.levels or "?") <= set(_SURPYVAL):
        return _SURPYVAL
    if is_boolean(column) and not (role == "event" and column.levels == ["f"]):
        return {level: MEANINGS[role][state_of(level) is State.FALSE] for level in column.levels if level}
    if words := by_words(column, is_named=True):
        censored = State.LEFT if role == "left_censored" else State.RIGHT
        return {level: censored if state is State.RIGHT else state for level, state in words.items()}
    if role == "left_censored" and State.LEFT in (said := list(map(state_of, column.levels))):  # among other remarks
        return {
            k: s if s in (State.LEFT, State.RIGHT) else State.FAILED for k, s in zip(column.levels, said, strict=True)
        }
    if column.levels:
        row = int(np.argmax(column.by_level([state_of(k) not in (State.TRUE, State.FALSE) for k in column.levels])))
        advice = f"it holds {listed(column.levels)}. Give {how_to_name(plan, index)}"
    else:
        row = int(np.argmax(~np.isin(column.values, (0, 1)) & ~column.missing))
        advice = f"not {column.cell(row)[:20]!r}. If it is no flag, give {plan.ignoring(index)}"
    raise DataError(
        f"{plan.sheet.where(row)}: {plan.name(index)} must be 0 or 1 (or true or false, or failed or censored); "
        + advice
    )


def censoring(plan: Plan) -> tuple[Mask, Mask]:
    """Return the right-censored and the left-censored rows."""
    right = left = np.zeros(len(plan.sheet), bool)
    for role in filter(plan.has, FLAGS):
        column, states = plan.column(role), _states(plan, role)
        if (unknown := column.by_level([level not in states for level in column.levels])).any():
            where = plan.sheet.where(int(unknown.argmax()))
            raise DataError(f"{where}: the value in column {column.name!r} is missing. Fill it in")
        right = right | column.by_level([states[level] is State.RIGHT for level in column.levels])
        left = left | column.by_level([states[level] is State.LEFT for level in column.levels])
        if not is_boolean(column) or column.labels or plan.options.event_value is not None:
            meanings = (f"{level or 'blank'} is {states[level].value}" for level in column.levels)
            plan.notes.append(f"in {column.name}, {', '.join(meanings)}")
    if plan.has("event") and plan.has("left_censored"):
        right = right & ~left
    if (both := right & left).any():
        raise DataError(f"{plan.sheet.where(int(both.argmax()))}: the row is flagged as censored on both sides")
    return right, left


def causes(plan: Plan) -> tuple[Numbers, Mask]:
    """Return the number of each row's cause, and the rows that have none since they did not fail."""
    index, column = plan.layout["cause"], plan.column("cause")
    if column.is_whole and not np.isnan(column.values[~column.missing]).any():
        number = np.nan_to_num(column.values)
        return number, number == 0
    if not column.levels or column.has_numbers:
        raise DataError(
            f"{plan.name(index)} must hold a few causes, as words or as 1, 2, ...; or give {plan.ignoring(index)}"
        )
    levels = column.levels
    # S and C mark suspensions, unless the causes are lettered A, B, C.
    no_cause = {"", "0", "-", "none"} | ({"s", "c"} if len(levels) > 1 and "b" not in levels else set())
    no_cause |= {level for level in levels if state_of(level) is State.RIGHT}
    numbers = {name: i for i, name in enumerate(sorted(set(levels) - no_cause - UNKNOWN_CAUSE), 1)}
    plan.notes.append("causes " + ", ".join(f"{i} {name}" for name, i in numbers.items()))
    return column.by_level([numbers.get(k, 0) for k in levels]), column.by_level([k in no_cause for k in levels])
