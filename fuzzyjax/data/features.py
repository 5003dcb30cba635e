"""What some observations bring to the gate. Of traced values, whatever their columns leave possible counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend.arrays import is_traced
from ..common.gate import Feature, Features
from .constructors import concatenate
from .observations import FuzzyData
from .records import may_overlap
from .removals import has_shared_times, stops_at_failures
from .rows import POWERS, RECORD, SEEN_BY, WINDOW, is_censored, powers, units_in
from .validation import fractional


def _differs(values: Any) -> bool:
    return is_traced(values) or bool(np.ptp(np.nan_to_num(values, posinf=1e300, neginf=-1e300)))


def _has_ranks(data: FuzzyData) -> bool:
    if RECORD not in data.columns:
        return POWERS[0] in data.columns
    return not is_traced(powers(data)) and bool(np.max(powers(data)) > 0)


def features_of_data(groups: Sequence[FuzzyData], is_one_of_many: bool = False) -> Features:
    """Return the features of the rows in some groups. A sample that `is_one_of_many` also stands for the others."""
    data = groups[0] if len(groups) == 1 else concatenate(groups)
    is_known = not is_traced(data)
    windows = [data.columns[name] for name in WINDOW if name in data.columns]
    has = {
        Feature.CAUSES: "cause" in data.columns,
        Feature.RANKS: _has_ranks(data),
        Feature.SEEN_BY: SEEN_BY in data.columns,
        Feature.WINDOW: bool(windows),
        Feature.WINDOWS: any(map(_differs, windows)),
        Feature.TYPE_II: is_known and is_censored(data).any() and stops_at_failures(data).any(),
        Feature.REMOVALS: has_shared_times(data, is_one_of_many),
        Feature.RECORDS: RECORD in data.columns,
        Feature.OVERLAPS: may_overlap(data, is_one_of_many),
        Feature.ROUNDED: bool(units_in(data)),
        Feature.SHARES: not is_traced(data.weights) and "weights" in data.columns and fractional(data).any(),
    }
    return frozenset(feature for feature, is_there in has.items() if is_there)
