"""The ladder of grids, and the grouping of observations by the rule they need."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..data import observations as shape
from ..data.membership import gap
from ..data.observations import FLAT, FuzzyData
from ..errors import Status
from ..families import Family
from ..numerics.arrays import is_traced
from ..numerics.bounds import Bounds

WIDE = "wide"  # a part that marks a group for which Gauss rules are hopeless


class Rule(NamedTuple):
    """Node counts: `gauss` for a narrow piece (0 for none), `adaptive` for each side of another piece's peak."""

    gauss: int
    adaptive: int


class Rung(NamedTuple):
    """The grid that an estimator iterates on, and the finer one that checks its answer."""

    coarse: Rule
    fine: Rule

    @classmethod
    def of(cls, nodes: int) -> "Rung":
        return cls(Rule(nodes, 40), Rule(nodes + max(1, nodes // 2), 56))


ADAPTIVE_RUNGS = tuple(Rung(Rule(0, 40 * k), Rule(0, 56 * k)) for k in (1, 2, 4))
_GRID_FAULTS = (Status.NO_MAXIMUM, Status.SINGULAR, Status.NOT_CONVERGED, Status.INACCURATE, Status.NOT_FINITE)


def first_rung(nodes: int, parts: Iterable[frozenset[str]], family: type[Family]) -> Rung:
    """The Gauss rung with this many nodes, unless `nodes` is 0 or groups with these parts would not use it."""
    rung, safest = Rung.of(nodes), ADAPTIVE_RUNGS[0]
    differs = any(method(group, rung.coarse, family) != method(group, safest.coarse, family) for group in parts)
    return rung if differs else safest


def next_rung(rung: Rung, status: int) -> Rung | None:
    """Where to try again after `status`, if anywhere. A failure on a Gauss grid may be the grid's own."""
    nodes = rung.coarse.gauss
    if nodes and status == Status.INACCURATE and nodes < 12:
        return Rung.of(8 if nodes < 6 else 16)
    if nodes:
        return ADAPTIVE_RUNGS[0] if status in (*_GRID_FAULTS, Status.NO_SPACINGS) else None
    higher = ADAPTIVE_RUNGS[ADAPTIVE_RUNGS.index(rung) + 1 :]
    return higher[0] if higher and status == Status.INACCURATE else None


def method(parts: frozenset[str], rule: Rule, family: type[Family]) -> str:
    """How a group with these parts is integrated: "exact", "cdf", "triangle", "gauss" or "adaptive"."""
    parts = parts - {shape.POINT}
    if not parts:
        return "exact"
    if family.has_tails() and parts <= (FLAT if rule.gauss else FLAT - {shape.CORE}):
        return "cdf"
    tails = parts & (FLAT - {shape.CORE})
    if not rule.gauss or parts & {WIDE, shape.POWER, shape.SMOOTH} or (tails and not family.has_tails()):
        return "adaptive"
    return "triangle" if parts == {shape.FLANK} else "gauss"


def _row_parts(data: FuzzyData, support: Bounds) -> dict[str, Any]:
    """For each part that the data may hold, the rows that do."""
    (a, b, c, d), (low, high), may = data.corners, data.support, data.parts
    rows = {shape.POINT: low == high}
    if shape.FLANK in may:
        smooth = data.column("kind") >= shape.GAUSSIAN if shape.SMOOTH in may else np.False_
        rows[shape.FLANK] = flank = ((low < b) | (c < high)) & ~smooth
        rows[shape.SKEW] = flank & (np.abs(gap(a, b) - gap(c, d)) > 4e-16 * np.abs(gap(0.0, b)))
        rows[shape.OUTER] = (low < a) | (d < high)
        if shape.POWER in may:
            rows[shape.POWER] = flank & ((data.column("left_power") != 1) | (data.column("right_power") != 1))
    if shape.SMOOTH in may:
        rows[shape.SMOOTH] = data.column("kind") >= shape.GAUSSIAN
    if may & FLAT:
        flat = (b < c) & (c > support.low) & (b < support.high)
        left, right = b <= support.low, c >= support.high
        rows |= {shape.CORE: flat & ~left & ~right, shape.LEFT_TAIL: flat & left, shape.RIGHT_TAIL: flat & right}
    return rows


def narrowed(data: FuzzyData, support: Bounds) -> FuzzyData:
    """The same data, declaring only the parts that concrete corners show."""
    if is_traced([values for name, values in data.columns.items() if name != "weights"]):
        return data
    concrete = FuzzyData({name: np.asarray(v) for name, v in data.columns.items() if name != "weights"}, data.parts)
    parts = frozenset(part for part, rows in _row_parts(concrete, support).items() if rows.any())
    return FuzzyData(data.columns, parts or frozenset({shape.POINT}))


def _too_wide(low: Any, high: Any, support: Bounds) -> Any:
    """Ranges that come close to an end of the support, where a density may be singular."""
    if support.is_real:
        return np.False_
    with np.errstate(invalid="ignore"):
        return (high > low) & (gap(low, high) > 5 * np.minimum(low - support.low, support.high - high))


def partition(data: FuzzyData, family: type[Family]) -> list[tuple[Any, frozenset[str]]]:
    """Split concrete rows into exact, flat, narrow and wide groups: the indices and the parts of each."""
    support = family.domain()
    rows = _row_parts(data, support)
    either = lambda *parts: functools.reduce(np.logical_or, (rows.get(part, np.False_) for part in parts))
    (b, c), (low, high) = data.core, data.support
    exact, sloped = rows[shape.POINT], either(shape.FLANK, shape.SMOOTH)
    flat = ~exact & ~sloped & family.has_tails()
    if shape.CORE in rows:
        flat &= ~rows[shape.CORE] | (gap(b, c) > 1e-4 * np.abs(c))  # a narrower difference of CDFs would cancel
    rest = ~exact & ~flat
    wide = rest
    if rest.any():
        wide = either(shape.POWER, shape.SMOOTH) | _too_wide(low, b, support) | _too_wide(c, high, support)
        wide = wide | (either(shape.CORE) & _too_wide(b, c, support))
        wide = rest & (wide | (either(shape.LEFT_TAIL, shape.RIGHT_TAIL) & (not family.has_tails())))
    groups = []
    for mask, marks in ((exact, ()), (flat, ()), (rest & ~wide, ()), (wide, (WIDE,))):
        if mask.any():
            parts = {part for part, present in rows.items() if (present & mask).any()}
            # The CDF handles a censored row with an interval at no extra cost, so such data share one program.
            parts |= FLAT if mask is flat and shape.CORE in parts else set()
            groups.append((np.flatnonzero(mask), frozenset((*parts, *marks))))
    return groups


def _bucket(size: int) -> int:
    """The padded size of a group. There are few, so that data sets of many sizes share compiled programs."""
    if size <= 4096:
        return next(bucket for bucket in (64, 256, 1024, 4096) if bucket >= size)
    step = max(4096, 1 << (size.bit_length() - 3))
    return -(-size // step) * step


def grouped(data: FuzzyData, family: type[Family], pad: bool = False) -> tuple[FuzzyData, ...]:
    """Groups of rows that share a rule. Padding repeats a row with weight 0. Traced corners stay one group."""
    fixed = {name: values for name, values in data.columns.items() if name != "weights"}
    if is_traced(fixed):
        return (data,)
    groups = []
    for indices, parts in partition(FuzzyData({k: np.asarray(v) for k, v in fixed.items()}, data.parts), family):
        count = len(indices)
        if pad:
            indices = np.concatenate([indices, np.full(_bucket(count) - count, indices[0])])
        columns = {name: values[indices] for name, values in data.columns.items()}
        if pad:
            columns["weights"] = data.weights[indices] * (np.arange(len(indices)) < count)
        groups.append(FuzzyData(columns, parts))
    return tuple(groups)
