"""The observations as functions of the places where a distribution may put its mass.

A range is (left, right], so its first place is the floating-point number after `left`.
"""

import functools
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from jaxtyping import Int
from scipy import sparse

from ..backend.arrays import Numbers
from ..common.errors import DataError
from ..data.events import chance_of_being_seen
from ..data.membership import membership
from ..data.observations import FuzzyData
from ..data.rows import (
    FLANK,
    FLAT,
    GAUSSIAN,
    SEEN,
    SEEN_BY,
    SHAPE,
    SMOOTH,
    START,
    WINDOW,
    is_blurred,
    possible_parts,
)

Indices = Int[np.ndarray, "..."]
_MOST_ENTRIES = 4 * 10**7  # pairs of a row and a place on its flank; each takes about 30 bytes in all
_BLOCK, _IN_THE_CACHE = 2**20, 2**15
_NEGLIGIBLE = 1e-100


def just_after(x: Numbers) -> Numbers:
    return np.where(np.isfinite(x), np.nextafter(x, np.inf), x)


def distinct(data: FuzzyData) -> FuzzyData:
    """Return the memberships and windows, with equal rows merged into a count."""
    names, counted = (
        [name for name in data.columns if name in (*SHAPE, *WINDOW) or name.startswith(SEEN)],
        data[data.weights > 0],
    )
    table = np.array([counted.columns[name] for name in names])
    order = np.lexsort(table)
    starts = np.flatnonzero(np.r_[True, (table[:, order[1:]] != table[:, order[:-1]]).any(0)])
    columns = dict(zip(names, table[:, order[starts]], strict=True))
    return FuzzyData(columns | {"weights": np.add.reduceat(counted.weights[order], starts)}, possible_parts(columns))


def window_rows(data: FuzzyData) -> FuzzyData:
    """Return, for each row, a row whose membership is the chance that a lifetime is in the data at all."""
    if SEEN_BY in data.columns:
        return chance_of_being_seen(data).with_columns(weights=data.weights)
    entry, cutoff = map(data.column, WINDOW)
    return FuzzyData({"a": entry, "b": entry, "c": cutoff, "d": cutoff, "weights": data.weights}, FLAT)


def _require_room(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise DataError(
            f"these memberships overlap in {entries:,} places, past the limit of {_MOST_ENTRIES:,} for a "
            "nonparametric estimate. Round their corners, so that equal rows merge, or take a sample of the rows"
        )


def _pairs(first: Indices, last: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Yield, in blocks, each i with each j in range(first[i], last[i])."""
    counts = np.maximum(last - first, 0)
    _require_room(counts.sum())
    totals = np.cumsum(counts)
    for rows in np.split(np.arange(len(counts)), np.searchsorted(totals, np.arange(_BLOCK, totals[-1], _BLOCK))):
        i = np.repeat(rows, counts[rows])
        yield i, last[i] - (totals[i] - (totals[rows[0]] - counts[rows[0]] if len(rows) else 0) - np.arange(len(i)))


class Memberships:
    """Each row as a flat core from `b` to `c`, with flanks from `low` and to `high`. All four ends belong to it."""

    def __init__(self, data: FuzzyData) -> None:
        self.data, self.weights = data, np.asarray(data.weights)
        (low, self.high), (b, self.c) = map(np.asarray, data.support), map(np.asarray, data.core)
        opens = (
            (b == low) & ((b < self.c) | (b == data.column("entry")) | (b == data.column("after"))) & (low < self.high)
        )
        self.b = np.where(opens, just_after(b), b)
        self.c = np.maximum(self.b, self.c)
        self.low = np.where(low < b, just_after(low), self.b)
        self.top = np.asarray(membership(data, np.clip(np.clip(0, self.b, self.c), -1e300, 1e300)))
        self.is_sloped = (self.low < self.b) | (self.c < self.high)
        powers = (data.column("left_power") != 1) | (data.column("right_power") != 1)
        is_smooth = data.column("kind") >= GAUSSIAN
        self.is_curved = bool((self.is_sloped & (powers | is_smooth | (data.column(START + "high") > 0))).any())
        (_, b, c, _), parts = data.corners, data.parts
        if is_smooth.all() and not is_blurred(data):  # fewer parts make each membership cheaper
            parts = frozenset({SMOOTH})
        elif ((data.column("outer_left") == b) & (c == data.column("outer_right"))).all():
            parts = parts - {FLANK}
        self.data = FuzzyData(data.columns, parts)
        self._is_dense = self.is_curved and is_smooth.mean() > 0.5
        self._known: dict[float, Numbers] = {}  # the flanks of all rows at each place so far, if they are dense

    @classmethod
    def of_windows(cls, data: FuzzyData) -> Self:
        return cls(distinct(window_rows(data)))

    def _at(self, rows: Indices, x: Numbers) -> Numbers:
        return np.asarray(membership(self.data[rows], x))

    def _core(self, places: Numbers) -> tuple[Indices, Indices]:
        return np.searchsorted(places, self.b), np.searchsorted(places, self.c, "right")

    def _pieces(self, places: Numbers) -> list[tuple[Indices, Indices]]:
        """Return the ranges of places on each side that lie on μ's flank, and between its foot and ν's."""
        (b, c), (a, _, _, d) = self._core(places), self.data.corners
        a, d = (self.low, self.high) if is_blurred(self.data) else (a, d)
        low, high = np.searchsorted(places, self.low), np.searchsorted(places, self.high, "right")
        a, d = np.clip(np.searchsorted(places, a), low, b), np.clip(np.searchsorted(places, d, "right"), c, high)
        return [(low, a), (a, b), (c, d), (d, high)]

    def _dense_flanks(self, places: Numbers) -> Numbers:
        """Return `_flanks` for memberships that reach everywhere. A refined grid has few new places to compute."""
        _require_room(len(self.weights) * len(places) // 2)  # each takes half as much memory
        new = np.array([x for x in places.tolist() if x not in self._known])
        for block in np.array_split(new, -(-len(new) * len(self.weights) // _IN_THE_CACHE)) if len(new) else ():
            x = block[:, None]
            on_flank = ((x >= self.low) & (x < self.b)) | ((x > self.c) & (x <= self.high))
            values = membership(self.data, x)
            # Numbers near the end of floating point would make every product slow.
            self._known |= zip(block.tolist(), np.where(on_flank & (values > _NEGLIGIBLE), values, 0), strict=True)
        return np.array([self._known[x] for x in places.tolist()]).T

    def _flanks(self, places: Numbers) -> Any:
        """Return the memberships on the flanks, by row and place, as a sparse or a dense array."""
        if self._is_dense:
            return self._dense_flanks(places)
        shape = len(self.weights), len(places)
        parts = (sparse.csr_array((self._at(i, places[j]), (i, j)), shape) for i, j in self._on_flanks(places))
        return sum(parts, sparse.csr_array(shape))

    def _on_flanks(self, places: Numbers) -> Iterator[tuple[Indices, Indices]]:
        """Return, in blocks, each row with each of the places that lie on its flanks."""
        return (pair for ends in self._pieces(places) for pair in _pairs(*ends) if len(pair[0]))

    def in_cdf_as_array(self, places: Numbers) -> Numbers:
        """Return `in_cdf` as a dense array, without the overhead of a sparse one."""
        (first, last), index = self._core(places), np.arange(len(places))
        values = self.top[:, None] * ((index >= first[:, None]) & (index < last[:, None]))
        if self._is_dense:
            values += self._dense_flanks(places)
        else:
            for i, j in self._on_flanks(places):
                values[i, j] += self._at(i, places[j])
        return -np.diff(values, axis=1, append=0)

    def in_cdf(self, places: Numbers) -> Any:
        """Return the matrix from the CDF at these places to each row's probability. A flat core takes two entries."""
        if self._is_dense:
            return self.in_cdf_as_array(places)
        size, rows, (first, last) = len(places), np.arange(len(self.weights)), self._core(places)
        entries = np.r_[self.top, -self.top], (np.r_[rows, rows], np.r_[np.maximum(first, last), first])
        cores = sparse.csr_array(entries, (len(rows), size + 1))[:, 1:]
        return cores + self._flanks(places) @ (sparse.eye_array(size) - sparse.eye_array(size, k=-1))


class Sums:
    """v -> Σ_i v_i μ_i(x) at every one of many places, without the matrix of all rows by all places.

    A straight flank is split into blocks of 1, 2, 4, ... places, and is known on each from its two ends.
    """

    def __init__(self, rows: Memberships, places: Numbers) -> None:
        self._top, self._core, self._size = rows.top, rows._core(places), len(places)
        self._factors: list[tuple[sparse.csr_array, Any]] = []
        if rows.is_curved:
            flanks = rows._flanks(places).T
            by_place = sparse.csr_array(flanks) if sparse.issparse(flanks) else flanks
            self._factors.append((sparse.csr_array(sparse.eye_array(len(places))), by_place))
        elif rows.is_sloped.any():
            self._add_blocks(rows, places)

    def _add_blocks(self, rows: Memberships, places: Numbers) -> None:
        first, last = map(np.concatenate, zip(*rows._pieces(places), strict=True))
        owner, index, level = np.tile(np.arange(len(rows.weights)), 4), np.arange(len(places)), 0
        while (active := first < last).any():
            first, last, owner = first[active], last[active], owner[active]
            odd_first, odd_last = first % 2 == 1, last % 2 == 1
            block, i = np.r_[first[odd_first], last[odd_last] - 1], np.r_[owner[odd_first], owner[odd_last]]
            starts = index[:: 1 << level]
            ends = np.stack([places[starts], places[np.minimum(starts + (1 << level), len(places)) - 1]], 1).ravel()
            node, i = np.r_[2 * block, 2 * block + 1], np.r_[i, i]
            at_ends = sparse.csr_array((rows._at(i, ends[node]), (node, i)), (len(ends), len(rows.weights)))
            own = 2 * (index >> level)
            share = (places - ends[own]) / np.maximum(ends[own + 1] - ends[own], np.finfo(float).tiny)
            entries = np.r_[1 - share, share], (np.r_[index, index], np.r_[own, own + 1])
            self._factors.append((sparse.csr_array(entries, (len(places), len(ends))), at_ends))
            first, last, level = (first + 1) // 2, last // 2, level + 1

    def __call__(self, v: Numbers) -> Numbers:
        enter, leave = (np.bincount(end, v * self._top, self._size + 1) for end in self._core)
        flanks = (between @ (at_ends @ v) for between, at_ends in self._factors)
        return functools.reduce(np.add, flanks, np.cumsum(enter - leave)[:-1])
