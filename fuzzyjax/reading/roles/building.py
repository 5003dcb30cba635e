"""From columns with roles to observations."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from ...backend.arrays import Numbers
from ...common.errors import DataError
from ...data import constructors as make
from ...data import covariates
from ...data.events import between
from ...data.observations import FuzzyData, frozen, with_context
from ...data.removals import with_removals
from ...data.rows import Origin
from ...data.validation import naming_rows
from .. import phrases
from ..own_words import CORNERS
from ..plan import Plan
from ..vocabulary import OF_CORNERS, VAGUE_TIMES, plain, unit_of, words_of
from . import events, heaping, states
from .flags import FLAGS
from .shapes import DURATION, ENDS, EVENTS, VALUE, are_bins, is_sloped
from .states import Mask
from .values import Values


class _Observations(NamedTuple):
    rows: Int[np.ndarray, " observations"]  # of the sheet; one row may give two observations
    corners: list[Numbers]
    weights: Numbers | None


def build(plan: Plan, source: str) -> FuzzyData:
    values = Values(plan)
    windows = events.windows(values) if events.has_windows(values) else None
    if windows:
        corners = [windows.end[i] for i in CORNERS[2]]
    else:
        corners = [events.difference(values)] * 4 if values.shape == DURATION else values.corners()
    right, left = states.censoring(plan)
    context = {role: values.numbers(role) for role in ("entry", "cutoff") if plan.has(role)}
    if plan.has("cause"):
        context["cause"], alive = states.causes(plan)
        if values.shape in (VALUE, DURATION) and not plan.has("event", "censored") and not values.typed:
            right = alive
            _question_blank_causes(plan)
    weights = values.numbers("count") if plan.has("count") else None
    found = _Observations(np.arange(len(plan.sheet)), _censored(values, corners, right, left), weights)
    is_life_table = plan.has("at_risk", "inspected") or (
        plan.has("removed") and (are_bins(plan) or plan.since_last_row)
    )
    if plan.has("suspensions") or is_life_table:
        found = _with_survivors(values, found)

    def place(i: int) -> str:
        return plan.sheet.where(int(found.rows[i]))

    with naming_rows(place):
        data = _construct(values, found)
        if windows:
            start = make.interval(*(end[found.rows] for end in windows.start))
            data = between(start, data, plan.options.growth or 0.0, windows.seen_by)
    context = {role: column[found.rows] for role, column in context.items()}
    if "cause" in context:
        context["cause"] = np.where(found.corners[2] == np.inf, 0, context["cause"])
    if context:
        data = with_context(data, context, place)
    if table := _covariates(values):
        columns, meanings = covariates.columns_of(table)
        columns = {name: frozen(column[found.rows], data.shape) for name, column in columns.items()}
        data = dataclasses.replace(data, columns=data.columns | columns, _covariates=meanings)
    with naming_rows(place):
        data = heaping.as_rounded(plan, data)
    rows = found.rows
    if plan.has("removed") and not is_life_table:
        data = with_removals(data, removed := values.numbers("removed"), place)
        rows = np.r_[rows, rows[removed > 0]]
    sheet, kept = plan.sheet, {"entry": "entry", "cutoff": "cutoff", "count": "weights"}
    roles = tuple(
        (plan.column(role).name, name) for role, name in kept.items() if plan.has(role) and name in data.columns
    )
    lines = None if sheet.unit == "index" or sheet.lines is None else sheet.lines[rows]
    return dataclasses.replace(data, _origin=Origin(source, sheet.unit, lines, roles, _quantity(values)))


def _quantity(values: Values) -> str:
    """Return what the file calls its lifetimes, with their unit; nothing if its headers only name their roles."""
    plan = values.plan
    name = plan.column(values.shape[0]).name if plan.sheet.header is not None else ""
    if values.shape == VALUE and plain(name) not in VAGUE_TIMES and name:
        return f"{name} ({plan.unit})" if plan.unit and not unit_of(name) and plan.unit != plain(name) else name
    unit = plan.unit or unit_of(name) or next((word for word in sorted(words_of(name)) if word in phrases.UNITS), "")
    unit = unit or ("days" if plan.column(values.shape[0]).is_duration else "")
    what = "time from start to end" if values.shape in (*EVENTS, DURATION) else "lifetime"
    return f"{what} ({unit})" if unit else "" if what == "lifetime" else what


def _question_blank_causes(plan: Plan) -> None:
    if plan.guessed("cause") and "" in plan.column("cause").levels:
        index = plan.layout["cause"]
        plan.ambiguity(
            f"rows with nothing in {plan.name(index)} are read as censored. Give {plan.option(cause=index)} if they "
            "are; if they failed, write unknown there or add a column named event"
        )


def _censored(values: Values, corners: list[Numbers], right: Mask, left: Mask) -> list[Numbers]:
    """Return the corners, with the flagged side of each row open."""
    a, b, c, d = corners
    if values.shape == ENDS:
        _require_agreement(values.plan, a, d, right, left)
    if values.shape == ENDS or not (right.any() or left.any()):
        return corners
    values.refuse(
        values.plan.column(values.shape[0]), right & (a == -np.inf) | left & (d == np.inf), "what its flag says"
    )
    if left.any():
        a, b = (np.where(left, -np.inf, low) for low in (a, b))
    opened = np.where(right, np.inf, c)
    return [a, b, opened, opened if d is c else np.where(right, np.inf, d)]


def _require_agreement(plan: Plan, low: Numbers, high: Numbers, right: Mask, left: Mask) -> None:
    """Raise if a flag contradicts the ends of the interval beside it."""
    clash = left & (low == high)
    if plan.has("event", "censored"):
        marks_all_inexact = (right == (low < high)).all()
        clash |= (right != (high == np.inf)) & ~marks_all_inexact
    if clash.any():
        index = next(plan.layout[role] for role in FLAGS if plan.has(role))
        raise DataError(
            f"{plan.sheet.where(int(clash.argmax()))}: {plan.name(index)} does not fit the ends of the interval. "
            f"Write a censored unit's right end as inf, and give {plan.ignoring(index)}"
        )


def _with_survivors(values: Values, failures: _Observations) -> _Observations:
    """Return the failures, and for each row a second observation of any units that were last seen working."""
    plan, corners, endless = values.plan, failures.corners, np.full(len(failures.rows), np.inf)
    weights = np.ones(len(endless)) if failures.weights is None else failures.weights
    if plan.has("suspensions"):
        times = values.numbers("suspensions", may_lack=True)
        counts = weights * ~np.isnan(times)
    else:
        times, counts = np.where(corners[3] == np.inf, corners[0], corners[3]), _leaving(values, weights)
        if values.shape == ENDS and counts[:-1].any():
            plan.notes.append("units that leave in a period are censored at its end")
    failed, alive = np.flatnonzero(~np.isnan(corners[0])), np.flatnonzero(counts)
    pairs = zip(corners, (times, times, endless, endless), strict=True)
    joined = [np.r_[of_failed[failed], of_alive[alive]] for of_failed, of_alive in pairs]
    return _Observations(np.r_[failed, alive], joined, np.r_[weights[failed], counts[alive]])


def _leaving(values: Values, failures: Numbers) -> Numbers:
    """Return the units that leave without failing in each row: as given, or from the fall of the number at risk."""
    plan = values.plan
    if plan.has("inspected"):
        values.refuse(plan.column("inspected"), values.numbers("inspected") < failures, "as large as the number failed")
        plan.notes.append("each row's units were inspected once")
        return values.numbers("inspected") - failures
    removed = values.numbers("removed") if plan.has("removed") else np.zeros(len(failures))
    if not plan.has("at_risk"):
        return removed
    at_risk = values.numbers("at_risk")
    leaving = at_risk - failures - np.append(at_risk[1:], 0)
    bad = leaving < removed
    if plan.has("removed"):
        bad[:-1] |= leaving[:-1] != removed[:-1]
    if bad.any():
        where = plan.sheet.where(int(bad.argmax()))
        raise DataError(f"{where}: the number at risk, less those who fail or leave, is not that of the next row")
    plan.notes.append(f"a life table, in which {leaving[-1]:,.10g} outlive the last row")
    return leaving


def _construct(values: Values, found: _Observations) -> FuzzyData:
    """Return the observations, made by the simplest constructor that holds them."""
    plan, (a, b, c, d), weights = values.plan, found.corners, found.weights
    more: dict[str, Any] = {role: values.numbers(role)[found.rows] for role in OF_CORNERS if plan.has(role)}
    main = [a, b, c, d] if values.shape == tuple("abcd") or (b != c).any() else [a, b, d]
    if "w" in more:
        if "outer_left" in more or "outer_right" in more:
            feet = more.pop("outer_left", a), more.pop("outer_right", d)
            more["outer"] = np.where(np.isinf(a), a, feet[0]), np.where(np.isinf(d), d, feet[1])
        return make.intuitionistic(*main, weights=weights, **more)
    if is_sloped(values.shape) or (values.typed and ((a < b) | (c < d)).any()):
        return (make.trapezoidal if len(main) == 4 else make.triangular)(*main, weights=weights, **more)
    exact = values.shape == VALUE and not plan.has(*FLAGS) and (a == d).all()
    return make.crisp(a, weights=weights) if exact else make.interval(a, d, weights=weights)


def _covariates(values: Values) -> covariates.Table:
    plan, found = values.plan, {}
    for index, column in enumerate(plan.columns):
        if (index not in plan.layout.values() and index not in plan.skipped) or column.name in plan.options.in_formula:
            name = column.name if column.name and column.name not in found else f"{column.name}#{index + 1}"
            found[name] = column.as_covariate(name, values.mark_of(column))
    return found
