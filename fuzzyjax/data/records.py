"""Record values: each is beyond all that came before it."""

from typing import Any

import numpy as np

from ..backend.arrays import ValuesLike, is_traced
from ..common.errors import lookup
from .constructors import crisp
from .observations import FuzzyData, with_context
from .rows import POWERS
from .validation import refuse


def record_powers(kind: str, count: int) -> dict[str, Any]:
    """Return the powers of F and S in the rows of this many records: all but the last have a hazard, f / S or f / F."""
    is_upper = lookup("kind of record", kind, {"upper": True, "lower": False})
    earlier = -1.0 * (np.arange(count) < count - 1)
    return dict(zip(POWERS, (0 * earlier, earlier) if is_upper else (earlier, 0 * earlier), strict=True))


def records(values: ValuesLike | FuzzyData, kind: str = "upper") -> FuzzyData:
    """Return the successive "upper" or "lower" records of one sequence, from exact values or observations of any kind.

    Each record is integrated over its own membership, as if neighbours did not overlap.
    """
    data = values if isinstance(values, FuzzyData) else crisp(values)
    columns = record_powers(kind, data.shape[-1])
    if not is_traced(data) and len(data.shape) == 1:
        is_upper, (low, high) = kind.strip().lower() == "upper", data.support
        refuse(data, data.weights != 1, "a record happens once, so its weight is 1")
        before, after = (low, high) if is_upper else (-high, -low)
        is_beaten = np.append(False, after[1:] <= np.maximum.accumulate(before)[:-1])
        refuse(data, is_beaten, f"this is no {kind} record; give only the records, in the order in which they were set")
        refuse(data, np.append(np.isinf(after[:-1]), False), "only the last record may be censored")
    return with_context(data, columns)
