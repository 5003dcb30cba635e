"""Observations as columns of numbers."""

import dataclasses
from collections.abc import Collection, Iterator
from typing import Any, Self

import numpy as np

from ..numerics.arrays import Values, namespace

POLYGON, INTUITIONISTIC, GAUSSIAN, BELL = 0.0, 1.0, 2.0, 3.0

# The shapes that may occur in a data set. They are static, so that compiled code leaves out the rest.
POINT, FLANK, CORE, LEFT_TAIL, RIGHT_TAIL = "point", "flank", "core", "left tail", "right tail"
SKEW, POWER, OUTER, SMOOTH = "skew", "power", "outer", "smooth"
TAILS = frozenset({LEFT_TAIL, RIGHT_TAIL})
FLAT = TAILS | {CORE}

_CONSTANT = {"kind": POLYGON, "u": 0.0, "after": -np.inf, "until": np.inf}
_ALIAS = {"outer_left": "a", "outer_right": "d"}


def possible_parts(columns: Collection[str]) -> frozenset[str]:
    """Every shape that data with these columns could hold."""
    optional = {"left_power": POWER, "right_power": POWER, "outer_left": OUTER, "width": SMOOTH}
    return FLAT | {POINT, FLANK, SKEW} | {part for name, part in optional.items() if name in columns}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """The columns of a `FuzzyData`, on which the other modules of this folder work."""

    columns: dict[str, Any]
    parts: frozenset[str]
    note: str = ""
    """How the data were read, or their source. It does not pass through JAX transformations."""
    _valid: bool = False  # a constructor has checked these very arrays, and made them read-only

    def tree_flatten(self) -> tuple[tuple[dict[str, Any]], frozenset[str]]:
        return (self.columns,), self.parts

    @classmethod
    def tree_unflatten(cls, parts: frozenset[str], children: tuple[dict[str, Any]]) -> Self:
        return cls(children[0], parts)

    def column(self, name: str) -> Any:
        """A stored column, or its default."""
        if name in self.columns:
            return self.columns[name]
        if name in _ALIAS:
            return self.columns[_ALIAS[name]]
        return np.full(self.shape, _CONSTANT.get(name, 1.0))

    @property
    def corners(self) -> tuple[Values, Values, Values, Values]:
        """(a, b, c, d)."""
        return self.columns["a"], self.columns["b"], self.columns["c"], self.columns["d"]

    @property
    def weights(self) -> Values:
        """The frequency of each observation."""
        return self.column("weights")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each column."""
        return np.shape(self.columns["a"])

    @property
    def core(self) -> tuple[Values, Values]:
        """The ends of the range where the membership is highest."""
        return self.columns["b"], self.columns["c"]

    @property
    def support(self) -> tuple[Values, Values]:
        """The ends of the range where the membership is positive."""
        low, high = self.column("outer_left"), self.column("outer_right")
        if "until" not in self.columns:
            return low, high
        xp = namespace(self)
        return xp.maximum(low, self.columns["after"]), xp.minimum(high, self.columns["until"])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Self:
        xp = namespace(self, index)
        columns = {name: xp.atleast_1d(xp.asarray(values)[index]) for name, values in self.columns.items()}
        return type(self)(columns, self.parts)

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def with_columns(self, **columns: Any) -> Self:
        """A copy with these columns replaced, unchecked."""
        return type(self)({**self.columns, **columns}, self.parts)
