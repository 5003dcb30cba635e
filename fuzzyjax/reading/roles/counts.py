"""Finding the columns that count units: frequencies, removals, and those of a life table."""

import numpy as np

from ..column import Column
from ..plan import Plan
from ..vocabulary import AT_RISK, CENSORED, COUNT, FAILED, INSPECTED, plain, unit_of
from . import flags
from .lifetimes import is_time_like
from .shapes import ENDS, VALUE, are_bins, shape_of

SMALL_COUNT = 10  # a column of counts nearly always has a value up to it
_PLURALS = {"failures", "deaths", "events", "fails", "ausfalle", *COUNT}
_COUNTED = {"of", "de", "units", "items", "failures", "cases", "obs", "observations"}  # "number of units"
_ALSO_LABELS = {"n", "num", "number", "nb", "nombre"}  # they may number the rows


def life_table(plan: Plan) -> None:
    """Recognise numbers of failures and withdrawals at each time or in each period, with or without
    the number at risk.
    """
    if shape_of(plan) not in (VALUE, ENDS) or set(flags.FLAGS) & set(plan.given):
        return
    candidates = plan.free()
    if plan.options.event_value is None:  # a column named "failed" may count, too
        candidates |= {i: plan.columns[i] for role, i in plan.layout.items() if role in ("event", "censored")}
    if (
        len(candidates) < 2
        and not plan.has("count", "removed", "at_risk", "inspected")
        and all(map(flags.is_boolean, candidates.values()))
    ):
        return
    whole = {i: c for i, c in candidates.items() if c.is_whole and not c.missing.any() and not is_time_like(c)}
    failed = [
        i for i, c in whole.items() if c.words & {"d", *FAILED} and not c.words & {"mode", "type", "code", "cause"}
    ]
    gone = [i for i, c in whole.items() if c.words & {"censor", *CENSORED - AT_RISK}]
    failed = [plan.layout["count"]] if plan.has("count") and not plan.has("event") else failed
    gone = [plan.layout["removed"]] if plan.has("removed") else gone
    if not plan.has("at_risk") and (found := _at_risk(plan, whole, failed, gone)):
        plan.layout["at_risk"], failed = found[0], [found[1]]
    if len(failed) != 1 or len(gone) > 1 or plan.layout.get("count", failed[0]) != failed[0]:
        return
    failures = plan.columns[failed[0]]
    if not gone and not plan.has("at_risk") and (looked_at := _inspected(plan, whole, failed[0])) is not None:
        plan.reassign(count=failed[0], inspected=looked_at)
        return
    # Two flags add up to 1 in each row, and two counts do not.
    leaving = sum(plan.columns[i].values for i in (gone if plan.has("count") else gone + failed))
    has_withdrawals = bool(gone) and np.nanmax(leaving) > 1
    has_counts = np.nanmax(failures.values) > 1 and (failures.words & _PLURALS or plan.has("left"))
    if has_withdrawals or (not plan.has("count") and (plan.has("at_risk") or has_counts)):
        plan.reassign(count=failed[0], **({"removed": gone[0]} if gone else {}))


def _inspected(plan: Plan, whole: dict[int, Column], failed: int) -> int | None:
    """Return the column of the units that were looked at once, at a row's time, and of which some had failed."""
    if plan.has("inspected") or shape_of(plan) != VALUE:
        return plan.layout.get("inspected")
    failures = plan.columns[failed]
    named = [
        i
        for i, c in whole.items()
        if i != failed and c.words & {"total", *INSPECTED, *AT_RISK, *COUNT} and not c.words & CENSORED
    ]
    holding = [
        i for i in named if (whole[i].values >= failures.values).all() and (whole[i].values > failures.values).any()
    ]
    are_counts = not flags.is_boolean(failures) or any(whole[i].words & INSPECTED for i in holding)
    return holding[0] if len(holding) == 1 and are_counts else None


def _at_risk(plan: Plan, whole: dict[int, Column], failed: list[int], gone: list[int]) -> tuple[int, int] | None:
    """Return the column that falls, from row to row, by those who fail or leave; and the column of those who fail."""
    lost = plan.columns[gone[0]].values[:-1] if gone else 0
    for index, column in whole.items() if len(plan.sheet) >= 3 else ():
        fall = -np.diff(column.values)
        if index in failed or not fall.any() or column.values.max() <= 2:
            continue
        others = {i: plan.columns[i].values[:-1] for i in failed or whole if i != index and i not in gone}
        exact = [i for i, failures in others.items() if (fall == failures + lost).all()]
        if len(exact) == 1:
            return index, exact[0]
        if len(failed) == 1 and column.words & AT_RISK and (fall >= plan.columns[failed[0]].values[:-1]).all():
            return index, failed[0]
    return None


def find(plan: Plan) -> None:
    """Take a column such as "qty" as the counts."""
    if not plan.has("count"):
        named = [i for i, column in plan.free().items() if _says_count(column)]
        if len(named) == 1 and _holds_counts(plan, plan.columns[named[0]]):
            plan.layout["count"] = named[0]
    if plan.guessed("removed") and not plan.has("at_risk"):
        removed = plan.column("removed")
        if not removed.is_whole or flags.is_boolean(removed):
            del plan.layout["removed"]


def _says_count(column: Column) -> bool:
    """Return whether whole numbers stand under "quantity" or "number of units", and not under "number of children"."""
    is_of_units = column.words & COUNT and not column.words - COUNT - _COUNTED - {plain(column.name)}
    return bool(is_of_units) and not unit_of(column.name) and column.is_whole and not column.missing.any()


def _holds_counts(plan: Plan, column: Column) -> bool:
    if column.words & COUNT - _ALSO_LABELS:
        return True
    is_label = column.is_index or bool((np.diff(column.values) > 0).all())
    return not is_label and (are_bins(plan) or column.values.min() <= SMALL_COUNT)
