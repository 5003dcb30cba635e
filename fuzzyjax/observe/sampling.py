"""Ways to choose the units of a sample, other than at random."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..common.errors import lookup, require_count_field
from ..data.records import record_columns


@dataclass(frozen=True)
class Design:
    """A way to sample. It says what each of the n rows is, and `Population` draws them."""

    name: ClassVar[str]

    def powers(self, n: int) -> dict[str, Any]:
        """Return each row's powers of F and S, and any other column that says which it is."""
        raise NotImplementedError


@dataclass(frozen=True)
class Records(Design):
    """The first n "upper" or "lower" records of a sequence of lifetimes."""

    name = "records"
    kind: str = "upper"

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "kind", lookup("kind of record", self.kind, {kind: kind for kind in ("upper", "lower")})
        )

    def powers(self, n: int) -> dict[str, Any]:
        return record_columns(self.kind, n)


@dataclass(frozen=True)
class RankedSet(Design):
    """Each unit comes from a perfectly ranked set of `size`. The ranks 1, 2, ... take turns (McIntyre, 1952)."""

    name = "ranked-set"
    size: int

    def __post_init__(self) -> None:
        require_count_field(self, "size", most=10**6)

    def powers(self, n: int) -> dict[str, Any]:
        below = 1.0 * (np.arange(n) % self.size)
        return {"below": below, "above": self.size - 1 - below}
