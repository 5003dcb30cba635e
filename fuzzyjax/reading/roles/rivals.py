"""The other ordinary readings of a file, each weighed against the one that was taken.

Every rival reading lists its evidence, from the headers, the values, the labels and the columns left unexplained. Each
piece counts for it or against it, on one scale: 1 is a hint, 2 is enough for a doubt, and 3 or more outweighs a hint to
the contrary. A rival with `DOUBT` points is named to the user, with the option for each reading.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import dates, typed
from ..cells import to_numbers
from ..column import Column
from ..plan import Plan
from ..vocabulary import CENSORED, COUNT, COVARIATE, FAILED, IDENTIFIER, INSPECTED, INSPECTION, State, plain, role_of
from . import checks, flags, non_detects
from .counts import SMALL_COUNT
from .lifetimes import is_time_like
from .shapes import DURATION, VALUE, are_bins, shape_of

DOUBT = 2
_MANY_ROWS = 40  # a table of frequencies is seldom longer
_HEAVY = 20  # a column of weights that are all above it may well be of bodies
_LEAST_HERTZ = 5  # frequencies that repeat and are all above it may well be of a vibration
_STEADY = 0.25  # the coefficient of variation of periods that were planned, and are no lifetimes


class Rival(NamedTuple):
    message: str
    evidence: Mapping[str, tuple[int, Any]]  # the points of each sign, and whether the file shows it
    column: int | None = None  # one whose use in a formula rules the reading out

    @property
    def score(self) -> int:
        return sum(points for points, is_shown in self.evidence.values() if is_shown)


def _are_distinct(plan: Plan, without: int) -> bool:
    """Return whether no two rows tell of the same observation, as in a table of frequencies."""
    groups = [i for i, column in plan.free().items() if i != without and column.is_setting]
    telling = [plan.columns[i] for i in (*plan.layout.values(), *groups) if i != without]
    first_rows = np.transpose([(c.places if c.numbers is None else c.numbers)[:2000] for c in telling])
    return len(np.unique(first_rows, axis=0)) == len(first_rows)


def _are_sorted(plan: Plan) -> bool:
    return bool((np.diff(plan.column(shape_of(plan)[0]).values) >= 0).all())


def _as_counts(plan: Plan, index: int) -> Rival | None:
    column, x, options = plan.columns[index], plan.columns[index].present, []
    if not column.is_whole or column.is_index or len(column) < 3 or x.max() <= 1:
        return None
    if not plan.has("count"):
        options.append(f"{plan.option(count=index)} if they count the units in each row")
    if x.min() == 0 and not plan.has("removed", "at_risk", "inspected"):
        options.append(f"{plan.option(removed=index)} if they are units removed at that failure")
    says_units, sizes = column.words & (COUNT | CENSORED | FAILED), np.unique(x, return_counts=True)[1]
    are_labels = (np.ptp(sizes) == 0 and np.ptp(x) == len(sizes) - 1) or (np.diff(x) >= 0).all()
    are_small = x.min() <= 1 or np.median(x) <= SMALL_COUNT
    evidence = {
        "the header speaks of units": (5, says_units),
        "the header is a mere letter or two": (1, len(plain(column.name)) <= 2),
        "the header names something else": (-20, checks.is_plainly_named(column) or is_time_like(column)),
        "the rows are classes": (5, are_bins(plan)),
        "the numbers are small": (1 if are_small else -3, True),
        "they label groups or rows": (-3, are_labels),
        "they are all the same": (-20, len(sizes) == 1 and not column.words & COUNT),
        "each observation has one row": (1 if _are_distinct(plan, index) else -1, True),
        "the rows are sorted": (1, _are_sorted(plan)),
        "the rows are many": (-1, len(column) >= _MANY_ROWS),
    }
    return Rival(f"holds small whole numbers. Give {', or '.join(options)}", evidence) if options else None


def _unexplained_columns(plan: Plan) -> Iterator[Rival]:
    """Yield, for each column with no role, the likeliest role that it could have."""
    for index, column in plan.free().items():
        role = "x" if column.has_values else "left_censored"
        below = f"marks values as below a limit. Give {plan.option(**{role: index})} to heed that"
        is_unheeded = shape_of(plan) == VALUE and not plan.has("left_censored") and not checks.is_plainly_named(column)
        as_flag, as_times = checks.as_flag(plan, index), checks.as_times(plan, index)
        found = [
            Rival(as_flag or "", {"it holds the values of a flag": (DOUBT, as_flag)}),
            Rival(below, {"it holds < or ND": (DOUBT, is_unheeded and _marks_non_detects(plan, column))}),
            _as_counts(plan, index),
            Rival(as_times or "", {"it lies beside the lifetimes as another time would": (DOUBT, as_times)}),
        ]
        for rival in [rival for rival in found if rival and rival.score >= DOUBT][:1]:
            message = f"{plan.name(index)} has no role, but {rival.message}. Otherwise give {plan.ignoring(index)}"
            yield Rival(message, rival.evidence, index)


def _marks_non_detects(plan: Plan, column: Column) -> bool:
    """Return whether a column says "<" of the measurements, and not of a class such as "<65"."""
    below, x = non_detects.rows_below(column), plan.column("x").values
    cells = [typed.parse(column.cell(int(row))) for row in np.flatnonzero(below)[:100]]
    numbers = np.array([to_numbers(cell.first.replace(",", "."), ".")[0] for cell in cells])
    return bool(
        below.any()
        and (np.isnan(numbers) | np.isclose(numbers, x[below][:100]) | np.isclose(numbers / 2, x[below][:100])).all()
    )


def _measurement_beside_dates(plan: Plan) -> Iterator[Rival]:
    if shape_of(plan) != DURATION or not plan.guessed("start") or not plan.guessed("end"):
        return
    start, end = plan.column("start"), plan.column("end")
    days = [[dates.days(c.cell(row), "dmy") for row in range(min(len(c), 100))] for c in (start, end)]
    spans = np.diff(days, axis=0)[0]
    for index, column in plan.free().items():
        if column.has_values and not column.is_index and not flags.is_boolean(column):
            evidence = {
                "a column of numbers is left unexplained": (2, True),
                "it is a concentration": (2, non_detects.is_concentration(column)),
                "it holds cells such as <0.5": (3, non_detects.rows_below(column).any()),
                "it has the name of a covariate or an id": (-3, column.words & (COVARIATE | IDENTIFIER | COUNT)),
                "it holds a few settings": (-1, column.is_setting),
                "the last date is that of a failure": (-3, end.words & FAILED),
                "a flag tells of failures": (-3, plan.has("event", "cause")),
                "the periods are about equally long": (2, spans.std() < _STEADY * spans.mean()),
            }
            as_read = plan.option(start=plan.layout["start"], end=plan.layout["end"])
            message = (
                f"the lifetimes are taken to be the days between the two dates, but {plan.name(index)} could hold the "
                f"values to fit. Give {plan.option(x=index)} if it does, or {as_read} if not"
            )
            yield Rival(message, evidence, index)


def _non_detects(plan: Plan) -> Iterator[Rival]:
    if (found := non_detects.flag_of(plan)) is None:
        return
    (role, flagged), column = found, plan.column("x")
    index, x = plan.layout[role], column.values
    are_low = np.median(x[flagged]) <= np.nanmedian(x)
    evidence = {
        "the values are concentrations": (4, non_detects.is_concentration(column)),
        "their header names no time": (1, not is_time_like(column) and role_of(column.name) != "x"),
        "their header names a time": (-2, is_time_like(column)),
        "a column holds limits of detection": (4, non_detects.limits(plan)),
        "the flagged values are low, and tied": (1, are_low and len(np.unique(x[flagged])) < flagged.sum()),
        "they are heaped at the least value": (
            3,
            (x[flagged] == np.nanmin(x)).sum() >= 3 and x[flagged].max() <= np.nanmedian(x),
        ),
        "another column says < or ND": (
            4,
            any(non_detects.rows_below(c)[flagged].any() and _marks_non_detects(plan, c) for c in plan.free().values()),
        ),
    }
    message = (
        f"{plan.name(index)} is read as right censoring, but these look like non-detects, which lie below their "
        f"value. Give {plan.option(left_censored=index)} if they are, or {plan.option(**{role: index})} if not"
    )
    yield Rival(message, evidence)


def _inspection_times(plan: Plan) -> Iterator[Rival]:
    if shape_of(plan) != VALUE or not plan.guessed("x") or not plan.has("count") or plan.has("inspected", *flags.FLAGS):
        return
    index, times, counts = plan.layout["x"], plan.column("x"), plan.column("count")
    steps = np.diff(np.r_[0, times.values])
    if len(times) < 2 or not times.has_numbers or (steps == 0).any() or (steps < 0).mean() > 1 / 3:
        return
    evidence = {
        "the table follows units through time": (1, plan.has("at_risk", "removed") or counts.words & FAILED),
        "the header speaks of inspections": (3, times.words & INSPECTION),
        "several units fail at most times": (1, np.median(counts.values) > 1),
        "most times have one failure": (-2, (counts.values == 1).mean() > 1 / 2),
        "a time has no failure": (1, (counts.values == 0).any() and plan.has("at_risk")),
        "it is a plain table of frequencies": (-1, not plan.has("at_risk", "removed") and not counts.words & FAILED),
    }
    message = (
        f"the failures are taken to be exactly at the times in {plan.name(index)}. Give "
        f"{plan.option(inspection=index)} "
        f"if each was found then, in the interval since the row before; or {plan.option(x=index)} if they are exact"
    )
    yield Rival(message, evidence)


def _same_units_inspected(plan: Plan) -> Iterator[Rival]:
    if not plan.guessed("inspected"):
        return
    index, units, failed = plan.layout["inspected"], plan.column("inspected"), plan.column("count").values
    evidence = {
        "the header does not say that they were inspected": (2, not units.words & INSPECTED),
        "their number never rises, as if they were followed": (
            2,
            (np.diff(units.values) <= 0).all() and ((np.diff(failed) >= 0).all() or np.ptp(units.values) > 0),
        ),
    }
    message = (
        f"each row is read as other units, counted in {plan.name(index)} and inspected once. Give "
        f"{plan.option(inspected=index)} if so, or {plan.option(at_risk=index)} if they are those still at risk"
    )
    yield Rival(message, evidence)


def _counts_beside_times(plan: Plan) -> Iterator[Rival]:
    if not plan.guessed("suspensions") or not (alive := plan.column("suspensions")).is_whole:
        return
    index, x = plan.layout["suspensions"], plan.column("x")
    evidence = {
        "the two lists are equally long": (1 if not (alive.missing | x.missing).any() else -3, True),
        "its numbers are small beside the times": (1, alive.present.max() <= SMALL_COUNT < np.nanmedian(x.values)),
        "an unexplained column rises as times do": (
            1,
            any((np.diff(c.values) > 0).all() for c in plan.free().values() if not c.words & IDENTIFIER),
        ),
        "its header speaks of a number of units": (2, alive.words & {"units", *COUNT}),
        "its header names a time": (-2, is_time_like(alive)),
    }
    message = (
        f"{plan.name(index)} is read as the times of units that did not fail, but could count units. Give "
        f"{plan.option(suspensions=index)} if it holds times; if not, give {plan.option(removed=index)} and name the "
        "times, and any counts of failures, with time= and count="
    )
    yield Rival(message, evidence)


def _measured_weights(plan: Plan) -> Iterator[Rival]:
    if not plan.guessed("count") or are_bins(plan) or not len(x := plan.column("count").present):
        return
    index, column = plan.layout["count"], plan.column("count")
    if not (name := plain(column.name)).startswith(("weight", "freq")):
        return
    evidence = {
        "they are neither counts nor shares": (
            2,
            not column.is_whole and not np.isclose(x.sum(), [1, 100, len(x)], rtol=0.005).any(),
        ),
        "all are large": (2, x.min() > _HEAVY),
        "they are a few settings, as of a vibration": (
            2,
            name.startswith("freq") and column.is_setting and x.min() >= _LEAST_HERTZ,
        ),
        "they are weights, and none is as small as a count": (1, name == "weight" and column.is_whole and x.min() > 2),
        "the table is not one of frequencies": (
            1,
            plan.has(*flags.FLAGS) or not _are_sorted(plan) or not _are_distinct(plan, index),
        ),
    }
    message = (
        f"{plan.name(index)} is read as the number of units in each row, but it holds values such as {x[0]:g}. "
        f"Give {plan.ignoring(index)} if it is a measurement, or {plan.option(count=index)} if it is a frequency"
    )
    yield Rival(message, evidence)


def _header_against_labels(plan: Plan) -> Iterator[Rival]:
    for role in filter(plan.has, flags.FLAGS) if plan.options.event_value is None else ():
        index, column = plan.layout[role], plan.column(role)
        if (
            flags.is_boolean(column)
            and role_of(column.name) != "status"
            and (labelled := flags.by_labels(column, role))
        ):
            failures = [level for level, state in labelled.items() if state is State.FAILED]
            by_header = "1" if role == "event" else "0"
            message = (
                f"{plan.name(index)} is read by its value labels, in which {flags.listed(failures)} is a failure, "
                f"though "
                f"its header says otherwise. Give --event-value {','.join(failures)} if so, or --event-value "
                f"{by_header}"
            )
            yield Rival(message, {"the header contradicts the labels": (DOUBT, failures and failures != [by_header])})


_READINGS = (
    _measured_weights,
    _non_detects,
    _header_against_labels,
    _measurement_beside_dates,
    _inspection_times,
    _same_units_inspected,
    _counts_beside_times,
    _unexplained_columns,
)


def question(plan: Plan) -> None:
    """Record a doubt for each other reading that the evidence makes ordinary."""
    for index, column in plan.free().items():
        if not column.name and column.is_index:
            plan.skipped[index] = "numbers the rows"
    for rival in (rival for reading in _READINGS for rival in reading(plan) if rival.score >= DOUBT):
        plan.ambiguity(rival.message, rival.column)
    if not plan.given:
        checks.examine_lines(plan)
