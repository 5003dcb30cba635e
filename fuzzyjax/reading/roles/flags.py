"""Finding the column that tells failures from censored units."""

import shlex

from ...common.errors import DataError
from ...common.tables import printable
from .. import vocabulary
from ..column import Column, key
from ..plan import Plan, as_list
from ..vocabulary import CENSORED, FAILED, LETTERS, MORE_LETTERS, NEGATION, STATUS, State, role_of, state_of

FLAGS = ("event", "censored", "left_censored")
States = dict[str, State]  # by level
_FLAG_WORDS = STATUS | FAILED | CENSORED
_TRUTHS = (State.TRUE, State.FALSE)

MEANINGS = {  # of true and of false
    "event": (State.FAILED, State.RIGHT),
    "censored": (State.RIGHT, State.FAILED),
    "left_censored": (State.LEFT, State.FAILED),
}

_EVERYDAY = ({"left", "right"}, {"ok", "pass", "passed", "complete", "exact", "observed"})  # need a flag's name


def is_boolean(column: Column) -> bool:
    """Return whether a column holds truth values.

    Two spellings of false and none of true, such as F and N, are none.
    """
    states = [state_of(level) for level in column.levels if level]
    return bool(states) and all(state in _TRUTHS for state in states) and (len(states) == 1 or len(set(states)) == 2)


def by_words(column: Column, is_named: bool) -> States | None:
    """Return the states, if the cells themselves say them.

    Under a flag's name, more letters and words are understood.
    """
    levels = [level for level in column.levels if level]
    words = {level: state for level in levels if (state := state_of(level)) and state not in _TRUTHS}
    if levels and len(words) == len(levels):
        if not is_named and any(set(levels) <= everyday for everyday in _EVERYDAY):
            return None
        return words | {"": State.FAILED} if _are_marks(levels) else words
    known = MORE_LETTERS if is_named else LETTERS
    letters = {level: known[level] for level in levels if level in known}
    return letters if len(letters) == len(levels) and {State.FAILED, State.RIGHT} <= set(letters.values()) else None


def by_labels(column: Column, role: str) -> States | None:
    """Return the states that a statistical package's labels give the codes. One label of a pair settles both."""

    def said(label: str) -> State | None:
        if (state := state_of(label)) in _TRUTHS:
            return MEANINGS[role][state is State.FALSE] if role in MEANINGS else None
        first, named = state_of(label.partition(" ")[0]), suggested_role(Column(label))
        return state or (first if first not in _TRUTHS else None) or (MEANINGS[named][0] if named else None)

    states = {level: said((column.labels or {}).get(level, "")) for level in column.levels if level}
    known = {state for state in states.values() if state}
    if len(states) == 2 and len(known) == 1 and None in states.values():
        other = State.RIGHT if known == {State.FAILED} else State.FAILED
        return {level: state or other for level, state in states.items()}
    return {level: state for level, state in states.items() if state} if known and None not in states.values() else None


def _are_marks(levels: list[str]) -> bool:
    """Return whether the levels are marks such as + and <, beside which a blank is an ordinary value."""
    return not any(map(str.isalpha, "".join(levels)))


def suggested_role(column: Column) -> str | None:
    """Return what a header such as is_dead or "left censored" says of a true cell."""
    words = column.words
    says_failed, says_censored = bool(words & FAILED), bool(words & CENSORED)
    is_non_detect = words & {"below", "non", "not"} and words & {"detect", "detected", *vocabulary.LIMIT}
    if is_non_detect or ("left" in words and says_censored):
        return "left_censored"
    if says_failed == says_censored or words & {"detect", "detected", "removed", "complete"}:
        return None
    return "event" if says_failed != bool(words & NEGATION) else "censored"


def listed(levels: list[str]) -> str:
    shown = [repr(level[:20]) if level else "blank" for level in levels[:6]]
    return ", ".join(shown + ["..."] * (len(levels) > 6))


def how_to_name(plan: Plan, index: int) -> str:
    """Return the options that make a column the flag."""
    column = plan.columns[index]
    levels, as_event = column.levels, plan.option(*FLAGS, event=index)
    if is_boolean(column) and "" not in levels:
        true = next((level for level in levels if state_of(level) is State.TRUE), "true")
        return f"{as_event} if {true} is a failure, or {plan.option(*FLAGS, censored=index)} if {true} is censored"

    def advice(failures: list[str]) -> str:
        value = shlex.quote(printable(",".join(failures)))
        option = f"--event-value={value}" if value.startswith("-") else f"--event-value {value}"
        return f"{as_event} {option} if the failures are {listed(failures)}"

    if said := [level for level in levels if level == "f" or state_of(level) is State.FAILED]:
        choices = [said]
    elif (
        0 < len(unsaid := [level for level in levels if state_of(level) not in (State.RIGHT, State.LEFT)]) < len(levels)
    ):
        choices = [unsaid]
    elif "0" in levels and (plan.layout.get("censored") == index or suggested_role(column) == "censored"):
        choices = [["0"]]  # the other codes are reasons for censoring
    elif "0" in levels and column.words & {"cens", "censor", "censoring"}:
        choices = [["0"], [level for level in levels if level != "0"]]
    elif len(levels) == 2:
        choices = [levels[1:], levels[:1]]
    else:
        choices = [[level for level in levels if level != "0"] if "0" in levels else levels[-1:]]
    causes = [f"{plan.option(*FLAGS, cause=index)} if they are causes"] if len(levels) > 2 else []
    return ", or ".join([*map(advice, choices), *causes])


def _with_event_value(plan: Plan) -> int:
    """Return the column that --event-value is about."""
    wanted = set(map(key, as_list(plan.options.event_value)))
    holding = [i for i, column in plan.free().items() if wanted <= set(column.levels)]
    named = [i for i in holding if plan.columns[i].words & _FLAG_WORDS or role_of(plan.columns[i].name) in FLAGS]
    few = [i for i in holding if len(plan.columns[i].levels) <= 3]
    if len(candidates := named or few) != 1:
        found = "several columns hold" if candidates else "no flag holds"
        raise DataError(f"{found} the --event-value {listed(sorted(wanted))}; name the flag with --columns event=NAME")
    return candidates[0]


def find(plan: Plan) -> None:
    """Give a column the role of the flag, if its name or its cells say that it is one."""
    if plan.has("event", "censored"):
        return
    if plan.options.event_value is not None:
        plan.layout["event"] = plan.layout.pop("status") if plan.has("status") else _with_event_value(plan)
        return
    if plan.has("status"):
        index = plan.layout.pop("status")
        column = plan.columns[index]
        if by_words(column, is_named=True) or by_labels(column, "status"):
            plan.layout["event"] = index
            return
        if not plan.given and column.levels and (column.has_numbers or len(column.levels) <= 3):
            raise DataError(
                f"{plan.name(index)} is ambiguous: it holds {listed(column.levels)}, and does not say which is a "
                f"failure. Give {how_to_name(plan, index)}. If it is no flag, give {plan.ignoring(index)}"
            )
    worded, named = [], {}
    for index, column in plan.free().items():
        is_covariate = bool(column.words & vocabulary.COVARIATE) and not column.words & _FLAG_WORDS
        if by_words(column, bool(column.words & STATUS)):
            only_letters = max(map(len, column.levels)) <= 2  # sites may be named F and S
            if not (is_covariate and only_letters) and ("" not in column.levels or _are_marks(column.levels)):
                worded.append(index)
        elif is_boolean(column) and not is_covariate:
            of_lifelines = column.name == "E" and "T" in plan.sheet.names
            if role := "event" if of_lifelines else suggested_role(column):
                named[index] = role
    if len(worded) == 1:
        plan.layout["event"] = worded[0]
    elif len(named) == 1 and not worded:
        plan.layout |= {role: i for i, role in named.items() if role not in plan.layout}
