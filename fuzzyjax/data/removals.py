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
TAKEN_AS_INDEPENDENT = (
    "units that were removed together at an imprecise failure share one uncertain time, and are taken here as "
    "independent, so the estimate may be biased and its intervals too short. 'newton' and the Bayesian methods allow "
    "for that time, if the data are not traced, the weights are counts, and not too many removals overlap. Where "
    "the times of the removals are known, give times="
)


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
    return np.where(smooth, alpha_cut(data, _NEGLIGIBLE), data.support) if smooth.any() else data.support  # pyright: ignore[reportReturnType]


def has_shared_times(data: Rows) -> bool:
    """Return whether some units were removed at an uncertain time, or for traced data may have been."""
    if STAGE not in data.columns or is_traced(data.columns[STAGE], data.columns["c"]):
        return STAGE in data.columns
    return bool(((data.columns[STAGE] > 0) & is_censored(data)).any())


def _tests(data: FuzzyData, stops: Any) -> list[Any]:
    """Return the failures of each test in the order in which they happened. `stops` marks those that end a stage."""
    (low, high), rows = reach(data), np.flatnonzero(~is_censored(data) & (data.weights > 0))

    def is_in_order(rows: Any) -> bool:
        latest, earliest = np.maximum.accumulate(low[rows]), np.minimum.accumulate(high[rows][::-1])[::-1]
        return bool((latest < earliest)[stops[rows]].all())

    if is_in_order(rows):
        return [rows]
    for column in table_of(data).values():  # a table may list one test after another, as of several stresses
        runs = np.split(rows, np.flatnonzero(np.diff(column.values[rows])) + 1)
        if len(runs) == len(np.unique(column.values[rows])) and all(len(r) > 1 and is_in_order(r) for r in runs):
            return runs
    centres = representative(data, REAL)
    last = rows[np.where(stops, centres, -np.inf)[rows].argmax()]
    if high[last] > low[rows].max():  # it ended the test
        centres = np.where(np.arange(len(data)) == last, np.inf, centres)
    return [rows[np.lexsort((stops[rows], centres[rows]))]]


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
        may_share = times is None and data.parts != {POINT}
        return whole.with_columns(**{STAGE: np.zeros(whole.shape)}) if may_share else whole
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
