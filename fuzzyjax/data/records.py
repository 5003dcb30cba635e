"""Record values: each is beyond all that came before it.

The column `RECORD` numbers the records of a sequence from 1, with a minus sign for lower ones.
"""

import dataclasses
from typing import Any

import numpy as np

from ..backend.arrays import ValuesLike, is_traced, namespace
from ..common.errors import DataError, lookup
from .constructors import crisp
from .observations import FuzzyData, with_context
from .pooling import NAME
from .removals import reach
from .rows import COVARIATE, POINT, POWERS, RECORD
from .validation import refuse


def record_columns(kind: str, count: int) -> dict[str, Any]:
    """Return the numbers of this many records, and their powers of F and S.

    All but the last have a hazard, f / S or f / F.
    """
    is_upper = lookup("kind of record", kind, {"upper": True, "lower": False})
    numbers, earlier = np.arange(1.0, count + 1), -1.0 * (np.arange(count) < count - 1)
    if is_upper:
        return {RECORD: numbers, "below": 0 * earlier, "above": earlier}
    return {RECORD: -numbers, "below": earlier, "above": 0 * earlier}


def records(values: ValuesLike | FuzzyData, kind: str = "upper") -> FuzzyData:
    """Return the successive "upper" or "lower" records of one sequence, from exact values or observations of any kind.

    Where imprecise records overlap, the likelihood integrates over their true values in that order. The first few of
    them, as in `data[:5]`, are records too.
    """
    data = values if isinstance(values, FuzzyData) else crisp(values)
    columns = record_columns(kind, data.shape[-1])
    if not is_traced(data) and len(data.shape) == 1:
        is_upper, (low, high) = columns[RECORD][0] > 0, data.support
        refuse(data, data.weights != 1, "a record happens once, so its weight is 1")
        before, after = (low, high) if is_upper else (-high, -low)
        is_beaten = np.append(False, after[1:] <= np.maximum.accumulate(before)[:-1])
        refuse(data, is_beaten, f"this is no {kind} record; give only the records, in the order in which they were set")
        is_open = np.isinf(data.core[1] if is_upper else data.core[0])
        refuse(data, np.append(is_open[:-1], False), "only the last record may be censored")
    return with_context(data, columns)


def as_whole_sequences(data: FuzzyData) -> FuzzyData:
    """Return the data with the last record of each sequence marked as that, since a slice may have cut it short."""
    if RECORD not in data.columns:
        return data
    numbers = data.columns[RECORD]
    xp = namespace(numbers)
    goes_on = xp.roll(numbers, -1, -1) == numbers + xp.sign(numbers)
    if not is_traced(data) and len(data.shape) == 1:
        is_stray = (np.abs(numbers) > 1) & ~np.append(False, goes_on[:-1])
        if numbers.min() < 0 < numbers.max() and COVARIATE + NAME not in data.columns:
            raise DataError("one sample cannot hold both upper and lower records; make them two with fj.samples")
        refuse(data, is_stray, "the record before this one is missing; a sequence may lose only its last records")
    changed = {}
    for name, is_own in zip(POWERS, (numbers < 0, numbers > 0), strict=True):
        changed[name] = namespace(data).where(is_own, -1.0 * goes_on, data.columns[name])
    return dataclasses.replace(data, columns=data.columns | changed)


def numbered_throughout(data: FuzzyData) -> FuzzyData:
    """Return records with numbers that rise from sequence to sequence, so that their order survives any grouping."""
    if RECORD not in data.columns:
        return data
    signs = namespace(data.columns[RECORD]).sign(data.columns[RECORD])
    return as_whole_sequences(data).with_columns(**{RECORD: signs * np.arange(1, data.shape[-1] + 1)})


def with_numbers_from_powers(data: FuzzyData) -> FuzzyData:
    """Return stored records with their numbers, which a file does not hold since the powers imply them."""
    direction = 1.0 * (data.column("above") < 0) - (data.column("below") < 0)
    if not direction.any():
        return data
    numbers = direction.copy()
    for row in np.flatnonzero(direction[:-1]):
        numbers[row + 1] = numbers[row] + direction[row]
    return dataclasses.replace(data, columns=data.columns | {RECORD: numbers})


def may_overlap(data: FuzzyData, is_one_of_many: bool = False) -> bool:
    """Return whether records that are `numbered_throughout` could be out of order within their memberships."""
    if RECORD not in data.columns or data.parts == {POINT}:
        return False
    if is_one_of_many or is_traced(data) or len(data.shape) != 1:
        return True
    rows = data[data.weights > 0]
    rows = rows[np.argsort(np.abs(rows.columns[RECORD]))]
    low, high = reach(rows)
    start, end = np.where(rows.columns[RECORD] < 0, (-high, -low), (low, high))
    has_a_next = rows.columns["below"] + rows.columns["above"] < 0
    return bool((has_a_next[:-1] & (start[1:] < end[:-1])).any())
