"""Answers that were rounded to a unit, which may differ from one answer to the next and is not recorded."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend.arrays import ValuesLike, is_traced, namespace, precision
from ..common.errors import DataError
from .constructors import build, crisp
from .observations import FuzzyData, as_numbers
from .rows import ANSWER, FLAT, POINT, RANKED, UNITS, Rows, is_rounded, powers, units_in
from .validation import naming_lines, refuse

_SLACK = 1e-6  # of a unit, within which an answer is a multiple of it
_FEET = {"outer_left": "a", "outer_right": "d"}


def as_units(units: Any) -> tuple[float, ...]:
    """Return a user's units of rounding, checked."""
    found = np.atleast_1d(as_numbers("units", units))
    if found.ndim != 1 or not 0 < len(found) <= len(UNITS) or not (np.isfinite(found) & (found > 0)).all():
        raise DataError(f"units lists 1 to {len(UNITS)} positive numbers, such as [1, 7, 30], not {units!r}")
    if len(set(found.tolist())) < len(found):
        raise DataError(f"units holds a unit twice: {units!r}")
    return tuple(found.tolist())


def is_multiple(answers: Any, unit: float) -> Any:
    xp, count = namespace(answers), answers / unit
    eps = precision().eps if is_traced(answers) else np.finfo(float).eps
    return xp.abs(count - xp.round(count)) <= _SLACK + 8 * eps * xp.abs(count)


def rounded(answers: ValuesLike | FuzzyData, units: ValuesLike, *, weights: ValuesLike | None = None) -> FuzzyData:
    """Make observations from answers that are each the nearest multiple of one of the `units`.

    With one unit an answer is the interval of half a unit on each side. With several, a fit also estimates the share
    of the answers that use each: `share_1`, `share_2` and so on, in the order of `units`. The last share is the rest.

    Given observations, it takes the exact ones as answers, and leaves the others, such as censored ones, as they are.
    """
    sizes, data = as_units(units), answers if isinstance(answers, FuzzyData) else crisp(answers)
    if units_in(data):
        raise DataError("these answers are rounded already")
    xp, (low, high) = namespace(data), data.support
    exact = low == high
    answer = xp.where(exact, low, 0)
    fits = [exact & is_multiple(answer, unit) for unit in sizes]
    widest = xp.stack([unit * fit for unit, fit in zip(sizes, fits, strict=True)]).max(0)
    if not is_traced(data):
        with naming_lines(data):
            listed = ", ".join(f"{unit:g}" for unit in sizes)
            refuse(data, exact & (widest == 0), f"the answer is a multiple of none of the units {listed}")
    half = xp.where(exact & (widest == 0), np.nan, widest / 2)
    signs = dict.fromkeys(("a", "b", "outer_left", "after"), -1) | dict.fromkeys(("c", "d", "outer_right", "until"), 1)
    columns = data.columns | {name: data.columns[name] + s * half for name, s in signs.items() if name in data.columns}
    if len(sizes) > 1:
        columns |= {name: exact * xp.where(fit, u, -u) for name, u, fit in zip(UNITS, sizes, fits, strict=False)}
        columns[ANSWER] = answer
    parts = (data.parts - {POINT}) | FLAT | ({RANKED} if powers(data) else set())
    made = build(parts, **columns | ({} if weights is None else {"weights": weights}))
    kept = {name: getattr(data, name) for name in ("note", "_covariates", "_ambiguities", "_origin")}
    return dataclasses.replace(made, **kept)


def units_of(data: Rows) -> list[float]:
    """Return the units of concrete answers, in the order in which they were given."""
    return [float(np.abs(data.columns[name]).max()) for name in units_in(data)]


def under_each_unit(data: FuzzyData) -> list[tuple[FuzzyData, Any]]:
    """Return, for each unit, the rows as they are if that unit was used, and which of them allow it.

    A row that is no rounded answer stays as it is under every unit, and so does one that does not allow the unit.
    """
    xp, answer, is_answer, (low, high) = namespace(data), data.column(ANSWER), is_rounded(data), data.support
    plain = {name: values for name, values in data.columns.items() if name not in (ANSWER, *UNITS)}
    found = []
    for name in units_in(data):
        first, last = (xp.where(is_answer, answer, 0) + sign * data.columns[name] / 2 for sign in (-1, 1))
        meets = xp.where(low == high, (first <= low) & (low <= last), (first < high) & (low < last))
        narrows = (data.columns[name] > 0) & meets
        corners = {key: xp.where(narrows, xp.clip(plain[key], first, last), plain[key]) for key in "abcd"}
        corners |= {key: xp.where(narrows, corners[own], plain[key]) for key, own in _FEET.items() if key in plain}
        found.append((FuzzyData(plain | corners, data.parts, _covariates=data._covariates), narrows | ~is_answer))
    return found


def with_fewer_units(data: FuzzyData, kept: Sequence[float]) -> FuzzyData | None:
    """Return the same answers as rounded to some of their units, or None if one of them needs another."""
    is_answer, answer = is_rounded(data), data.columns[ANSWER]
    if not (np.any([is_multiple(answer, unit) for unit in kept], axis=0) | ~is_answer).all():
        return None
    others = {name: values for name, values in data.columns.items() if name not in (ANSWER, *UNITS)}
    again = rounded(np.where(is_answer, answer, 0), list(kept))
    ends = {key: np.where(is_answer, np.clip(others[key], *again.support), others[key]) for key in "abcd"}
    ends |= {key: np.where(is_answer, ends[own], others[key]) for key, own in _FEET.items() if key in others}
    marks = {name: again.columns[name] * is_answer for name in (ANSWER, *UNITS) if name in again.columns}
    return dataclasses.replace(data, columns=others | ends | marks, _valid=False)
