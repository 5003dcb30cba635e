"""Exact values, and symmetric triangles that peak on them."""

from dataclasses import dataclass

from jaxtyping import PRNGKeyArray

from ..backend.arrays import Values, is_traced
from ..common.errors import require_number
from ..data.constructors import crisp, fuzzify, triangular
from ..data.observations import FuzzyData
from ..families.base import Family
from ..objectives.likelihood.refinement import nodes_for
from .base import Scheme


@dataclass(frozen=True)
class Exact(Scheme):
    """The lifetimes themselves."""

    name = "exact"

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        return crisp(x)


@dataclass(frozen=True)
class Relative(Scheme):
    """The triangle (x - spread |x|, x, x + spread |x|). Its peak is the true value, so the fuzzy MLE is biased."""

    name = "relative"
    spread: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("spread", self.spread, least=0)

    def first_nodes(self) -> int:
        return nodes_for(self.spread)

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        return fuzzify(x, relative=self.spread) if is_traced(self.spread) or self.spread else crisp(x)

    def expected(self, dist: Family) -> tuple[FuzzyData, ...] | None:
        return self._of_true_values(dist)


@dataclass(frozen=True)
class Absolute(Scheme):
    """The triangle (x - spread, x, x + spread). Its peak is the true value, so the fuzzy MLE is biased."""

    name = "absolute"
    spread: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("spread", self.spread, least=0)

    def first_nodes(self) -> int:
        return 6

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        # As general triangles they get a rule for each flank, which can be clipped where a foot passes 0.
        return triangular(x - self.spread, x, x + self.spread) if is_traced(self.spread) or self.spread else crisp(x)

    def expected(self, dist: Family) -> tuple[FuzzyData, ...] | None:
        return self._of_true_values(dist, self.spread)
