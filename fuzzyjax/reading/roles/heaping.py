"""Exact values that are in truth rounded, and heap on the multiples of some units."""

from typing import Any

import numpy as np

from ...backend.arrays import Numbers
from ...common.errors import DataError
from ...data.observations import FuzzyData
from ...data.rounding import as_units, is_multiple, rounded
from ..plan import Plan, as_list

_GRAINS = (1000, 100, 10, 1, 0.5, 0.1, 0.01)  # the last digit that was written
_MULTIPLES = (2, 3, 4, 5, 6, 7, 10, 12, 14, 24, 25, 30, 50, 60, 100)  # of that, on which people heap
_TIMES_AS_MANY, _SDS, _LEAST_HEAPS = 1.8, 5.0, 3  # than the neighbours have, for heaping to be plain
_FIRST_ROWS, _LONGEST = 200, 10**6  # that are looked at before all the others; and the range, in grains


def _is_heaped(counts: Numbers, multiple: int, others: list[int]) -> bool:
    """Return whether the multiples of a unit stand far above their neighbours, beyond what other units explain."""
    step = max(unit for unit in others if multiple % unit == 0)
    heaps = np.arange(multiple, len(counts) - step, multiple)
    heaps = heaps[heaps >= 3 * step]  # a density can bend sharply near 0
    for unit in (unit for unit in others if step % unit):
        heaps = heaps[heaps % unit != 0]
    own, beside = counts[heaps], (counts[heaps - step] + counts[heaps + step]) / 2
    excess, stands_out = own.sum() - beside.sum(), own > np.maximum(_TIMES_AS_MANY * beside, beside + 2)
    is_plain = own.sum() > _TIMES_AS_MANY * beside.sum() > 0 and excess > _SDS * np.sqrt(own.sum() + beside.sum())
    return bool(is_plain and stands_out.sum() >= _LEAST_HEAPS)


def heaped_units(x: Numbers, weights: Numbers) -> list[float]:
    """Return the units on whose multiples far more values lie than on their neighbours, after the finest one."""
    grain = next((g for g in _GRAINS if is_multiple(x[:_FIRST_ROWS], g).all() and is_multiple(x, g).all()), None)
    if grain is None or x.min() < 0 or x.max() / grain > _LONGEST:
        return []
    counts, found = np.bincount(np.round(x / grain).astype(int), weights), [1]
    for multiple in _MULTIPLES:
        found += [multiple] * _is_heaped(counts, multiple, found)
    for multiple in found[1:]:  # the even numbers stand out too, if only the multiples of 4 are heaps
        if not _is_heaped(counts, multiple, others := [unit for unit in found if unit != multiple]) and others[1:]:
            found = others
    return [grain * multiple for multiple in found] if len(found) > 1 else []


def _given_units(given: Any) -> tuple[float, ...]:
    try:
        return as_units([float(word) for word in as_list(given)] if isinstance(given, str) else given)
    except ValueError:
        raise DataError(f"rounded lists the units, such as 1,7,30, not {given!r}") from None


def as_rounded(plan: Plan, data: FuzzyData) -> FuzzyData:
    """Return the data with their exact values rounded, if the user says so. Otherwise plain heaping raises a doubt."""
    low, high = data.support
    exact = low == high
    if plan.options.rounded is not None:
        if not exact.any():
            raise DataError("--rounded is for exact values, and these data have none")
        units = _given_units(plan.options.rounded)
        plan.notes.append(f"exact values rounded to {' or '.join(f'{unit:g}' for unit in units)}")
        return rounded(data, list(units))
    if (
        plan.guessed("x")
        and exact.any()
        and (units := heaped_units(np.asarray(low[exact]), np.asarray(data.weights[exact])))
    ):
        index, listed = plan.layout["x"], [f"{unit:g}" for unit in units]
        plan.ambiguity(
            f"the values in {plan.name(index)} are taken as exact, but are heaped on the multiples of "
            f"{' and '.join(listed[1:])}. Give --rounded {','.join(listed)} if they were rounded, or "
            f"{plan.option(x=index)} if they are exact"
        )
    return data
