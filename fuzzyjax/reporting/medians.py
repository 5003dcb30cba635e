"""The exact median of a long series in one pass, holding only the values that may yet be near it.

Replications are exchangeable, so the middle of those seen so far brackets the middle of all (Munro and Paterson, 1980).
"""

import numpy as np
from jaxtyping import Float, Int

Z = 1.96
_HELD = 2**16  # new values, after which the bracket is narrowed
_REACH = 8  # of the bracket on each side, in standard deviations of the median's rank

Column = Float[np.ndarray, " replication"]


def ranks(count: int) -> Int[np.ndarray, " 4"]:
    """Return the two middle ranks, and those that bound the median's 95% interval (McKean and Schrader, 1984)."""
    outer = max(0, round((count + 1) / 2 - Z * np.sqrt(count) / 2) - 1)
    return np.array([outer, (count - 1) // 2, count // 2, count - 1 - outer])


class Middle:
    """The values of a series that lie in a bracket, and how many lie below it. Equal values are held once."""

    def __init__(self, narrows: bool = True) -> None:
        self._narrows, self._low, self._high = narrows, -np.inf, np.inf
        self._count, self._below, self._has_nan = 0, 0, False
        self._values, self._copies = np.empty(0), np.empty(0, int)
        self._new: list[Column] = []
        self._waiting = 0

    def add(self, values: Column) -> None:
        self._count += len(values)
        if not self._has_nan:
            below = values < self._low
            self._below += np.count_nonzero(below)
            self._new.append(np.compress(~(below | (values > self._high)), values))
            self._has_nan = bool(np.isnan(self._new[-1]).any())
            self._waiting += len(self._new[-1])
            if self._narrows and self._waiting > _HELD:
                self._narrow()

    def _places(self, wanted: Int[np.ndarray, " rank"]) -> Int[np.ndarray, " rank"]:
        """Sort what is held, and return where these ranks fall in it: -1 below the bracket, and its length above."""
        new, copies = np.unique(np.concatenate([np.empty(0), *self._new]), return_counts=True)
        if len(self._values):
            new, places = np.unique(np.r_[self._values, new], return_inverse=True)
            copies = np.bincount(places, np.r_[self._copies, copies]).astype(int)
        self._values, self._copies, self._new, self._waiting = new, copies, [], 0
        return np.searchsorted(self._below + np.r_[0, np.cumsum(copies)], wanted, "right") - 1

    def _narrow(self) -> None:
        reach = _REACH * np.sqrt(self._count) / 2
        places = self._places(np.array([self._count / 2 - reach, self._count / 2 + reach]).astype(int))
        first, last = np.clip(places, 0, len(self._values) - 1)
        self._below += self._copies[:first].sum()
        self._values, self._copies = self._values[first : last + 1].copy(), self._copies[first : last + 1].copy()
        self._low, self._high = self._values[[0, -1]]

    def order_statistics(self) -> Float[np.ndarray, " 4"] | None:
        """Return the values at `ranks`, or None if a series that drifts has left its bracket."""
        if self._has_nan or not self._count:
            return np.full(4, np.nan)
        places = self._places(ranks(self._count))
        return self._values[places] if places[0] >= 0 and places[-1] < len(self._values) else None
