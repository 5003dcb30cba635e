"""The observations of a progressively censored life test."""

import dataclasses

import numpy as np

from ..backend.arrays import ValuesLike, is_traced, namespace
from ..common.errors import DataError
from .constructors import concatenate, crisp
from .observations import FuzzyData, as_numbers
from .rows import CORE, FLANK, RIGHT_TAIL, SKEW, is_censored, is_truncated
from .validation import Place, refuse, row_place, validate


def progressive(failures: ValuesLike | FuzzyData, removals: ValuesLike) -> FuzzyData:
    """Return a progressively censored sample: the failures, followed by the units that were removed at each.

    Units removed at an imprecise time share its imprecision. Their membership rises as that of the failure does,
    and then stays at its height. They take the failure's covariates and truncation.

    Args:
        failures: Exact values, or observations of any kind.
        removals: For each row, how many working units were withdrawn then.
    """
    return with_removals(failures if isinstance(failures, FuzzyData) else crisp(failures), removals)


def with_removals(data: FuzzyData, removals: ValuesLike, place: Place = row_place) -> FuzzyData:
    counts = as_numbers("removals", removals)
    if counts.shape != data.shape:
        raise DataError(f"removals has {counts.size:,} counts for {np.prod(data.shape):,} failures; give one for each")
    xp, traced = namespace(data, counts), is_traced(data, counts)
    end = xp.full(data.shape, np.inf)
    changed = {name: end for name in ("c", "d", "outer_right", "until") if name in data.columns}
    changed |= {"weights": counts} | ({"cause": xp.zeros(data.shape)} if "cause" in data.columns else {})
    parts = {RIGHT_TAIL} | ({SKEW} if FLANK in data.parts else set()) | ({CORE} if is_truncated(data) else set())
    removed = dataclasses.replace(data.with_columns(**changed), parts=data.parts | parts)
    if traced or len(data.shape) > 1:
        return concatenate([data, removed])
    refuse(data, ~(counts >= 0) | (counts != np.round(counts)), "the number removed is no count", place)
    refuse(data, is_censored(data) & (counts > 0), "units are removed at a row that is no failure", place)
    whole = concatenate([data, removed[counts > 0]])
    validate(whole, lambda i: place(i if i < len(data) else int(np.flatnonzero(counts)[i - len(data)])))
    return whole
