"""The observations of a progressively censored life test."""

import dataclasses
from typing import Any

import numpy as np

from ..backend.arrays import ValuesLike, is_traced, namespace
from ..common.errors import DataError
from ..numerics.bounds import REAL
from .constructors import concatenate, crisp
from .covariates import table_of
from .integration import representative
from .membership import alpha_cut, is_exact
from .observations import FuzzyData, as_numbers
from .rows import (
    CORE,
    FLANK,
    GAUSSIAN,
    POINT,
    RIGHT_TAIL,
    SHAPE,
    SKEW,
    SMOOTH,
    STAGE,
    START,
    Rows,
    is_blurred,
    is_censored,
    is_rounded,
    is_truncated,
    units_in,
)
from .validation import Place, refuse, row_place, validate

_NEGLIGIBLE = 1e-9  # a membership at which a bell is taken to end


def progressive(failures: ValuesLike | FuzzyData, removals: ValuesLike, times: ValuesLike | None = None) -> FuzzyData:
    """Return a progressively censored sample: the failures, followed by the units that were removed at each.

    Units removed at an imprecise failure share its one true time, and the likelihood integrates over that time.
    Their row has a membership that rises as that of the failure does, and then stays at its height. They take the
    failure's covariates and truncation.

    Args:
        failures: Exact values, or observations of any kind, of one test and in the order in which they happened.
            Rows that cannot be in that order are taken in the order of their centres.
        removals: For each row, how many working units were withdrawn then.
        times: The exact times of the removals: one for each row, or for each row with removals. NaN is unknown.
    """
    return with_removals(failures if isinstance(failures, FuzzyData) else crisp(failures), removals, times=times)


def reach(data: Rows) -> tuple[Any, Any]:
    """Return the ends of the range in which each true value lies."""
    smooth = data.column("kind") >= GAUSSIAN
    if SMOOTH not in data.parts:
        return data.support
    xp = namespace(data)
    low, high = xp.where(smooth, xp.stack(alpha_cut(data, _NEGLIGIBLE)), xp.stack(data.support))
    return low, high


def has_shared_times(data: Rows, is_one_of_many: bool = False) -> bool:
    """Return whether some units were removed at an uncertain time, or in traced or in other samples may have been."""
    if STAGE not in data.columns or is_one_of_many or is_traced(data.columns[STAGE], data.columns["c"]):
        return STAGE in data.columns
    return bool(((data.columns[STAGE] > 0) & is_censored(data)).any())


def stops_at_failures(data: Rows) -> Any:
    """Return the censored rows whose time was set by a failure, as under Type II and progressive censoring.

    Rounded times may coincide by chance. So none counts unless all do, but for the last, which a clock may have set.
    """
    xp, (b, c) = namespace(data), data.core
    is_alive, is_sharp = is_censored(data) & (data.weights > 0), (b == c) & (data.weights > 0)
    failures = xp.sort(xp.where(is_sharp, b, np.inf))
    coincides = is_alive & (failures[xp.minimum(xp.searchsorted(failures, b), len(b) - 1)] == b)
    return coincides & (coincides | ~is_alive | (b == xp.where(is_alive, b, -np.inf).max())).all()


def failures_of_removals(data: Rows, x: Any) -> Any:
    """Return each row's own place; for removed units, that of the failure in their stage with the latest time x."""
    stage, places = data.column(STAGE), np.arange(len(data))
    removals = np.flatnonzero(is_censored(data) & (stage > 0))
    is_own_failure = (stage[removals, None] == stage) & ~is_censored(data) & (data.weights > 0)
    places[removals] = np.where(is_own_failure, x, -np.inf).argmax(1)
    return places


def _is_in_order(low: Any, high: Any, stops: Any) -> Any:
    """Return whether each failure that `stops` can follow all before it and precede all after it, on the last axis."""
    xp = namespace(low, high, stops)
    latest, earliest = xp.maximum.accumulate(low, -1), xp.minimum.accumulate(high[..., ::-1], -1)[..., ::-1]
    return ((latest < earliest) | ~stops).all(-1, keepdims=True)


def _order(data: FuzzyData, counted: Any, stops: Any) -> Any:
    """Return the rows of one test in the order in which they happened: as they stand, or else by their centres."""
    xp, (low, high), places = namespace(data, counted, stops), reach(data), np.arange(data.shape[-1])
    low, high = xp.where(counted, low, -np.inf), xp.where(counted, high, np.inf)
    centres = representative(data, REAL)
    is_last = places == xp.where(stops, centres, -np.inf).argmax(-1, keepdims=True)
    centres = xp.where(is_last & (high > low.max(-1, keepdims=True)), np.inf, centres)  # if it can, it ended the test
    return xp.where(_is_in_order(low, high, stops), places, xp.lexsort((stops, centres)))


def _tests(data: FuzzyData, stops: Any) -> list[Any]:
    """Return the failures of each test in the order in which they happened. `stops` marks those that end a stage."""
    (low, high), counted = reach(data), ~is_censored(data) & (data.weights > 0)
    rows = np.flatnonzero(counted)

    def is_in_order(rows: Any) -> bool:
        return bool(_is_in_order(low[rows], high[rows], stops[rows]).all())

    # A table may list one test after another, as of several stresses.
    for column in () if is_in_order(rows) else table_of(data).values():
        runs = np.split(rows, np.flatnonzero(np.diff(column.values[rows])) + 1)
        if len(runs) == len(np.unique(column.values[rows])) and all(len(r) > 1 and is_in_order(r) for r in runs):
            return runs
    order = _order(data, counted, stops)
    return [order[counted[order]]]


def _stages_of_one_test(data: FuzzyData, stops: Any) -> Any:
    """Return `stages` for traced data or a batch. Rows with covariates that are out of order may be of several tests,
    and get NaN.
    """
    xp, counted = namespace(data, stops), ~is_censored(data) & (data.weights > 0)
    order = _order(data, counted, stops)
    ordered = xp.take_along_axis(stops, order, -1)
    stage = xp.take_along_axis(1.0 + xp.cumsum(ordered, -1) - ordered, xp.argsort(order, -1), -1)
    is_doubtful = (order != np.arange(data.shape[-1])).any(-1, keepdims=True) & bool(data._covariates)
    return xp.where(is_doubtful, np.nan, stage * (counted & stops.any(-1, keepdims=True)))


def stages(data: FuzzyData, stops: Any) -> Any:
    """Return the stage of each failure. Stage k ends with its last failure, at which units are removed.

    Stage k + 1 follows that removal. A number is left out between two tests, and 0 is no stage.
    """
    found = np.zeros(len(data))
    for rows in _tests(data, stops):
        found[rows] = (found.max() + 2 if found.any() else 1) + np.cumsum(stops[rows]) - stops[rows]
    return found


def _known_times(times: ValuesLike, counts: Any) -> Any:
    known = as_numbers("times", times)
    if not is_traced(counts) and counts.ndim == 1 and known.shape == ((counts > 0).sum(),) != counts.shape:
        return namespace(known).where(counts > 0, known[np.maximum(np.cumsum(counts > 0) - 1, 0)], np.nan)
    if known.shape not in ((), counts.shape):
        raise DataError(
            f"times has {known.size:,} entries for {counts.size:,} failures; give one for each, or for each removal"
        )
    return namespace(known).broadcast_to(known, counts.shape)


def _at_known_times(removed: FuzzyData, times: Any) -> FuzzyData:
    """Return the removed units, as plainly censored ones where their time is known."""
    xp = namespace(removed, times)
    plain = Rows({"a": times, "b": times, "c": removed.columns["c"], "d": removed.columns["d"]}, removed.parts)
    own = {name: values for name, values in removed.columns.items() if name in SHAPE}
    return removed.with_columns(**{name: xp.where(xp.isnan(times), v, plain.column(name)) for name, v in own.items()})


def with_removals(
    data: FuzzyData, removals: ValuesLike, place: Place = row_place, times: ValuesLike | None = None
) -> FuzzyData:
    counts = as_numbers("removals", removals)
    if counts.shape != data.shape:
        raise DataError(f"removals has {counts.size:,} counts for {np.prod(data.shape):,} failures; give one for each")
    xp, traced = namespace(data, counts), is_traced(data, counts)
    end = xp.full(data.shape, np.inf)
    changed = {name: end for name in ("c", "d", "outer_right", "until") if name in data.columns}
    changed |= {"weights": counts} | ({"cause": xp.zeros(data.shape)} if "cause" in data.columns else {})
    parts = {RIGHT_TAIL} | ({SKEW} if FLANK in data.parts else set()) | ({CORE} if is_truncated(data) else set())
    removed = dataclasses.replace(data.with_columns(**changed), parts=data.parts | parts)
    unknown = np.True_
    if traced and times is None and (units_in(data) or is_blurred(data)):
        raise DataError("removals among rounded answers or times between two events need times=")
    if times is not None:
        known = _known_times(times, counts)
        removed, unknown, traced = _at_known_times(removed, known), known != known, traced or is_traced(known)
    if traced or len(data.shape) > 1:
        whole = concatenate([data, removed])
        if data.parts == {POINT} or not (is_traced(unknown) or unknown.any()):
            return whole
        stops = (counts > 0) & (data.weights > 0) & unknown & ~is_exact(data)
        stage = _stages_of_one_test(data, stops)
        return whole.with_columns(**{STAGE: xp.concatenate([stage, stage * stops], axis=-1)})
    refuse(data, ~(counts >= 0) | (counts != np.round(counts)), "the number removed is no count", place)
    refuse(data, is_censored(data) & (counts > 0), "units are removed at a row that is no failure", place)
    is_special = is_rounded(data) | (data.column(START + "high") > 0)
    cause = "units cannot be removed at a rounded answer or a time between two events, unless times= says when"
    refuse(data, is_special & (counts > 0) & unknown, cause, place)
    whole = concatenate([data, removed[counts > 0]])
    if (stops := (counts > 0) & (data.weights > 0) & unknown & ~is_exact(data)).any():
        stage = stages(data, stops)
        whole = whole.with_columns(**{STAGE: np.r_[stage, (stage * stops)[counts > 0]]})
    validate(whole, lambda i: place(i if i < len(data) else int(np.flatnonzero(counts)[i - len(data)])))
    return whole
