"""Whether two closed formulas are equal: their values at seeded points, each with a small sample of its own."""

import contextlib
import enum
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ...formulas import tree
from ...formulas.distribution import Distribution
from ...formulas.evaluation import Budget, Scope, Undecided, entries
from ...formulas.functions import Number, Outside, mp
from ...formulas.tree import Node
from .likelihoods import INDICATORS, REMOVALS

POINTS = 3  # at which two formulas must agree
TOLERANCE, FOR_DECIMALS = 1e-10, 1e-3  # relative; the second where a constant is printed as 0.5772
_NOUGHT = 1e-12  # a value that cannot be told from 0
_SAMPLE_SIZES = (4, 7, 6)
_USUAL, _LARGE, _SMALL = (0.7, 2.3), (3.0, 6.0), (0.15, 0.85)
# Where the parameters are drawn from, point by point. None mixes the three, for formulas that need p < 1 < a.
_RANGES = (*[_USUAL] * 3, *[_SMALL, _LARGE] * 3, *[None] * 16)
_TIMES = ("x", "t", "y", "T", "X", "tau", "x_0", "t_0")
_NODES, _ATTEMPTS = 3, 20  # of a membership function; draws that may break a printed condition


class Equality(enum.Enum):
    EXACT = "exactly"
    ADDED = "up to a constant"  # a term without parameters
    MULTIPLIED = "up to a constant factor"
    SAME_ROOT = "as an equation with the same root"  # a factor without data


class Setting(NamedTuple):
    parameters: frozenset[str]
    sizes: Sequence[str]
    model: Distribution | None
    bounds: Sequence[tuple[Node, Node]]  # closed; each lower < upper
    ranges: Mapping[str, tuple[float, float]]  # as the user gives them


class Point:
    """Its twin has other parameters and the same data, or the other way round."""

    def __init__(self, setting: Setting, number: int, attempt: int, twin: str = "") -> None:
        self.setting, self.number, self.attempt, self.twin = setting, number, attempt, twin
        self.size, self._known = _SAMPLE_SIZES[number % len(_SAMPLE_SIZES)], {}
        self._first = Point(setting, number, attempt) if twin else self

    def _uniform(self, *key: object) -> float:
        return random.Random(repr((self.number, self.attempt, key))).random()

    def _range(self, name: str) -> tuple[float, float]:
        if name in self.setting.ranges:
            return self.setting.ranges[name]
        usual = _RANGES[self.number] or (_USUAL, _LARGE, _SMALL)[int(3 * self._uniform("range", name))]
        ends = [-math.inf, math.inf]
        for pair in self.setting.bounds:
            for k in (0, 1):
                if pair[1 - k].value == name and not any(tree.free_in(pair[k])):
                    with contextlib.suppress(Outside):
                        ends[k] = (max, min)[k](ends[k], float(Scope(self, Budget(1e4)).value(pair[k])))
        low, high = ends
        low = (0 if high > 0 else high - 2) if low == -math.inf and high < math.inf else low
        if 0 < high - low < math.inf:
            return low + 0.15 * (high - low), high - 0.15 * (high - low)
        return (low + usual[0], low + usual[1]) if low > 0 and high == math.inf else usual

    def _time(self, share: float, name: str) -> Number:
        """Return a value well inside the support."""
        model, ranges = self.setting.model, self.setting.ranges
        given = ranges.get(name) or (ranges.get(model.variable) if model else None)
        if given or model is None:
            low, high = given or (_SMALL if self._range("data") == _SMALL else (0.3, 2.0))
            return mp.mpf(low + share * (high - low))
        low, high = (Scope(self._first, Budget(1e4))(end) for end in (model.low, model.high))
        if mp.isinf(high):
            return (0 if mp.isinf(low) else low * 1.1) + mp.mpf(0.3 + 1.7 * share)
        return high - 2 + 1.7 * share if mp.isinf(low) else low + (high - low) * (0.15 + 0.7 * share)

    def variable(self, name: str) -> Number:
        if name not in self._known:
            self._known[name] = None
            self._known[name] = mp.mpf(self._drawn(name))
        if self._known[name] is None:
            raise Undecided("its support is given in terms of itself")
        return self._known[name]

    def _drawn(self, name: str) -> Number:
        setting, share = self.setting, self._uniform(name)
        if name in ("i", "j") and name not in setting.sizes:
            return 2
        if name in setting.sizes and name not in setting.parameters and name not in setting.ranges:
            return (
                self.size if name in ("n", "N") else self.size - 1 - (setting.sizes.index(name) + self.number + 1) % 2
            )
        is_time = name in _TIMES or (setting.model and name == setting.model.variable)
        if is_time and name not in setting.parameters:
            return self._time(self._uniform(name, "twin") if self.twin == "data" else share, name)
        low, high = self._range(name)
        moved = (
            1 - 0.08 * self._uniform(name, "twin") if self.twin == "parameters" and name in setting.parameters else 1
        )
        return (low + share * (high - low)) * moved

    def entry(self, column: str, row: int) -> Number:
        if (column, row) not in self._known:
            self._known[column, row] = mp.mpf(self._entry(column, row))
        return self._known[column, row]

    def _entry(self, column: str, row: int) -> Number:
        if column in INDICATORS:
            return (row + self.number) % 3 != 0
        if column in REMOVALS:  # they add up to n - m
            left = int(self.size - self.variable("m")) if "m" in self.setting.sizes else 2
            return (left - left // 2) * (row == 1) + left // 2 * (row == 2)
        if not 0 < row <= self.size:
            raise Undecided("an index runs past the sample")
        return self._time((row - self._uniform(column, row, self.twin == "data")) / self.size, column)

    def weight(self, name: str, row: int, x: Number) -> Number:
        if (key := (row, x, "weight")) not in self._known:
            a, b = (self._uniform("membership", row, k, self.twin == "data") for k in range(2))
            self._known[key] = (mp.sin(9 * a * x + 6 * b) + 1.2) / 2.4
        return self._known[key]

    def nodes(self) -> Sequence[Number]:
        if "nodes" not in self._known:
            self._known["nodes"] = [self._time((k + self._uniform("node", k)) / _NODES, "x") for k in range(_NODES)]
        return self._known["nodes"]


class Trial(NamedTuple):
    scope: Scope
    twin: Scope | None
    equality: Equality

    def measure(self, node: Node) -> list[Number]:
        """Return the numbers that are the same for two formulas that are equal in this sense."""
        values = entries(self.scope.value(node))
        if self.twin is None:
            return values
        pairs = list(zip(values, entries(self.twin.value(node)), strict=True))
        if self.equality is not Equality.ADDED and not all(b for _, b in pairs):
            raise Outside
        return [a - b if self.equality is Equality.ADDED else a / b for a, b in pairs]


def are_close(a: Sequence[Number], b: Sequence[Number], tolerance: float = TOLERANCE) -> bool:
    return all(
        abs(x - y) <= tolerance * (abs(x) + abs(y)) or abs(x) + abs(y) < _NOUGHT for x, y in zip(a, b, strict=True)
    )


class Trials:
    """The points of one setting. They remember the values found at them."""

    def __init__(self, setting: Setting, budget: Budget) -> None:
        self.setting, self.budget = setting, budget
        self._scopes: dict[tuple[int, str], Scope | None] = {}

    def _scope(self, number: int, twin: str = "") -> Scope | None:
        if (number, twin) not in self._scopes:
            scopes = (Scope(Point(self.setting, number, attempt), self.budget) for attempt in range(_ATTEMPTS))
            first = self._scope(number) if twin else next(filter(self._is_allowed, scopes), None)
            attempt = getattr(first and first.point, "attempt", 0)
            self._scopes[number, twin] = (
                Scope(Point(self.setting, number, attempt, twin), self.budget) if first and twin else first
            )
        return self._scopes[number, twin]

    def _is_allowed(self, scope: Scope) -> bool:
        try:
            return all(scope(lower) <= scope(upper) for lower, upper in self.setting.bounds)
        except (ArithmeticError, TypeError):
            return False

    def of(self, equality: Equality) -> Iterator[Trial]:
        twin = {Equality.EXACT: "", Equality.SAME_ROOT: "data"}.get(equality, "parameters")
        for number in range(len(_RANGES)):
            if scope := self._scope(number):
                yield Trial(scope, self._scope(number, twin) if twin else None, equality)

    def are_equal(self, truth: Node, claim: Node, equality: Equality = Equality.EXACT) -> bool:
        """Return whether two formulas agree at three points, or differ at two; else raise `Undecided`."""
        has_decimals = any(n.kind == "number" and len(n.value.partition(".")[2]) > 2 for n in tree.walk(truth, claim))
        agreed = differed = noughts = undefined = 0
        for trial in self.of(equality):
            try:
                expected = trial.measure(truth)
            except Outside:
                continue
            try:
                found = trial.measure(claim)
            except Outside:
                undefined += 1
                continue
            if len(found) != len(expected):
                raise Undecided("its two sides differ in shape")
            is_close = are_close(expected, found, FOR_DECIMALS if has_decimals else TOLERANCE)
            is_nought = is_close and max(map(abs, found)) < _NOUGHT
            agreed, differed, noughts = (
                agreed + (is_close and not is_nought),
                differed + (not is_close),
                noughts + is_nought,
            )
            if agreed and differed:
                raise Undecided("it holds at some points and not at others")
            if agreed == POINTS or differed == POINTS - 1 or (noughts == POINTS and not agreed + differed):
                return not differed
        if undefined >= POINTS and not agreed + noughts and not tree.holds(claim, "integral", "expectation"):
            return False
        raise Undecided("too few points were found at which both sides have a value")
