"""The value of a closed tree, in 60 digits.

So many digits leave no doubt about cancellation, and let a central difference stand in for any derivative. An integral
against a membership function is a sum over a few points with seeded weights: what holds for every membership holds for
that one too, and a wrong formula fails there as surely as on a triangle.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

from . import functions
from .functions import Number, Outside, mp
from .tree import Node

_STEP = mp.mpf(2) ** -30  # relative; it leaves an error near 1e-18
_MOST_ORDER, _MOST_TERMS = 5, 200
_COSTLY = 100  # steps that a special function counts as
_POOLED = "every row is the same"
_LEVELS, _REACH = (3, 4, 5, 6), 7.0  # of the tanh-sinh rule: its steps are 2^-level, out to this
_CONVERGED, _NEGLIGIBLE = mp.mpf(1e-7), mp.mpf(1e-14)  # halving the step about squares the first
_NOISE = mp.mpf(1e-24)  # what differences leave of a derivative that is 0


class Undecided(Exception):
    """A formula has no value that this program can find, at any point."""


class Point(Protocol):
    """The values of all that a closed tree leaves free."""

    def variable(self, name: str) -> Number: ...
    def entry(self, column: str, row: int) -> Number: ...
    def weight(self, name: str, row: int, x: Number) -> Number: ...
    def nodes(self) -> Sequence[Number]: ...


class Budget:
    """A limit on the steps of some evaluations, so that no formula can take long. It counts no time."""

    def __init__(self, steps: float) -> None:
        self.left = steps
        self.rules: dict[Any, list[tuple[Number, Number]]] = {}  # the nodes that each integral settled on

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise Undecided("it would take too long to evaluate")


class Scope:
    """A point with some variables bound. It remembers its values, and the scopes within it."""

    def __init__(self, point: Point, budget: Budget, bound: dict[Any, Number] | None = None) -> None:
        self.point, self.budget, self.bound = point, budget, bound or {}
        self.order = self.integrals = 0  # of the derivatives and integrals that it stands in
        self._values: dict[Node, Number] = {}
        self._inner: dict[Any, Scope] = {}

    def within(self, bound: dict[Any, Number], order: int = 0, integrals: int = 0) -> "Scope":
        if (key := (*bound.items(), order, integrals)) not in self._inner:
            self._inner[key] = inner = Scope(self.point, self.budget, self.bound | bound)
            inner.order, inner.integrals = self.order + order, self.integrals + integrals
        return self._inner[key]

    def value(self, node: Node) -> Number:
        """Return a finite real number or a matrix of such, or raise `Outside` or `Undecided`."""
        try:
            found = self(node)
        except (ArithmeticError, ValueError, mp.NoConvergence):
            raise Outside from None
        except (TypeError, AttributeError, NotImplementedError, RecursionError):
            raise Undecided("its parts do not fit together") from None
        if not all(isinstance(x, mp.mpf) and mp.isfinite(x) for x in entries(found)):
            raise Outside
        return found

    def __call__(self, node: Node) -> Number:
        if (found := self._values.get(node)) is None:
            self.budget.spend(1)
            found = self._values[node] = getattr(self, f"_{node.kind}")(node, *node.args)
        return found

    def _number(self, node: Node) -> Number:
        return _as_number(node.value)

    def _variable(self, node: Node) -> Number:
        return self.bound[node.value] if node.value in self.bound else self.point.variable(node.value)

    def _entry(self, node: Node, index: Node) -> Number:
        row, column = int(self(index)), node.value
        found = self.bound.get((column, row), self.bound.get((column, None)))
        return self.point.entry(column, row) if found is None else found

    def _weight(self, node: Node, index: Node, x: Node) -> Number:
        return self.point.weight(node.value.base, int(self(index)), self(x))

    def _add(self, node: Node, *terms: Node) -> Number:
        return functools.reduce(operator.add, map(self, terms))

    def _neg(self, node: Node, term: Node) -> Number:
        return -self(term)

    def _mul(self, node: Node, *factors: Node) -> Number:
        return functools.reduce(operator.mul, map(self, factors))

    def _div(self, node: Node, above: Node, below: Node) -> Number:
        return self(above) / self(below)

    def _pow(self, node: Node, base: Node, exponent: Node) -> Number:
        self.budget.spend(3)
        return functions.power(self(base), self(exponent))

    def _call(self, node: Node, *arguments: Node) -> Number:
        self.budget.spend(_COSTLY if node.value in functions.COSTLY else 3)
        found = functions.VALUES[node.value](*map(self, arguments))
        if isinstance(found, mp.mpc):
            raise Outside
        return found

    def _matrix(self, node: Node, *cells: Node) -> Number:
        return mp.matrix([list(map(self, cells[i : i + node.value])) for i in range(0, len(cells), node.value)])

    def _let(self, node: Node, body: Node, *values: Node) -> Number:
        return self.within(dict(zip(node.value, map(self, values), strict=True)))(body)

    def _derivative(self, node: Node, body: Node, wrt: Node) -> Number:
        """`wrt` is a variable or an entry, or the square of a variable."""
        if self.order >= _MOST_ORDER:
            raise Undecided(f"it takes derivatives past the order {_MOST_ORDER}")
        is_square, at = wrt.kind == "pow", self(wrt)
        inner = wrt.args[0] if is_square else wrt
        key = inner.value if inner.kind == "variable" else (inner.value, int(self(inner.args[0])))
        step = mp.ldexp(_STEP, mp.mag(at) if at else 0)
        above, below = (
            self.within({key: mp.sqrt(x) if is_square else x}, order=1)(body) for x in (at + step, at - step)
        )
        return (above - below) / (2 * step)

    def _over_rows(self, node: Node, body: Node, low: Node, high: Node) -> Iterator[Number]:
        first, last = self(low), self(high)
        if not (mp.isint(first) and mp.isint(last) and last - first < _MOST_TERMS):
            raise Undecided("a sum or product has no whole, finite limits")
        if _POOLED in self.bound:
            return itertools.repeat(self.within({node.value: first})(body), int(last - first + 1))
        return (self.within({node.value: mp.mpf(row)})(body) for row in range(int(first), int(last) + 1))

    def _sum(self, node: Node, *parts: Node) -> Number:
        return sum(self._over_rows(node, *parts), mp.zero)

    def _product(self, node: Node, *parts: Node) -> Number:
        return math.prod(self._over_rows(node, *parts), start=mp.one)

    def _over_membership(self, node: Node, body: Node) -> Number:
        return sum(self.within({node.value: x})(body) for x in self.point.nodes())

    def _integral(self, node: Node, body: Node, low: Node, high: Node) -> Number:
        return self._integrate(node, lambda x: self.within({node.value: x}, integrals=1)(body), self(low), self(high))

    def _expectation(self, node: Node, body: Node, density: Node, low: Node, high: Node) -> Number:
        """The mean over one lifetime, or over a sample if the body is a sum of terms in one row each."""
        name, column = node.value
        if column:
            a, b = self.point.nodes()[:2]
            same, swapped = (
                sum(self.within({(column, None): a, (column, 1): x, (column, 2): y})(body) for x, y in pairs)
                for pairs in (((a, a), (b, b)), ((a, b), (b, a)))
            )
            if any(
                abs(x - y) > _CONVERGED**2 * (abs(x) + 1) for x, y in zip(entries(same), entries(swapped), strict=True)
            ):
                raise Undecided("the expectation is of more than a sum over the sample")

        def weighted(x: Number) -> Number:
            inner = self.within({name: x, (column, None): x, _POOLED: True}, integrals=1)
            return inner(density) and inner(body) * inner(density)

        total = self._integrate(density, lambda x: self.within({name: x}, integrals=1)(density), self(low), self(high))
        if abs(total - 1) > _CONVERGED:
            raise Outside
        return self._integrate(node, weighted, self(low), self(high))

    def _integrate(self, node: Node, integrand: Callable[[Number], Number], low: Number, high: Number) -> Number:
        """Integrate by the tanh-sinh rule. The neighbouring points of a difference keep the rule of the first."""
        if self.integrals > 1:
            raise Undecided("its integrals are nested too deeply")
        if low == -mp.inf and high == mp.inf:
            return self._integrate(node, lambda x: integrand(x) + integrand(-x), mp.zero, high)
        if mp.isinf(low):
            return self._integrate(node, lambda x: integrand(-x), -high, -low)

        def term(s: Number, weight: Number) -> Number:
            if mp.isinf(high):
                return integrand(low + s) * weight
            return integrand(low + (high - low) * s / (1 + s)) * ((high - low) * weight / (1 + s) ** 2)

        rounded = (
            tuple(f"{float(x):.5g}" for x in (low, high, *self.bound.values()))
            if self.integrals
            else f"{float(high):.5g}"
        )
        if (key := (node, id(self.point), rounded)) not in self.budget.rules or not self.order:
            self.budget.rules[key] = _settled_rule(term)
        return sum(term(*pair) for pair in self.budget.rules[key])


@functools.lru_cache(maxsize=4096)
def _as_number(text: str) -> Number:
    return mp.pi + 0 if text == "pi" else mp.e + 0 if text == "e" else mp.euler + 0 if text == "euler" else mp.mpf(text)


def entries(value: Number) -> list[Number]:
    return list(value) if isinstance(value, mp.matrix) else [value]


@functools.cache
def _node(t: float) -> tuple[Number, Number]:
    """Return a point of (0, inf), and its slope in t."""
    s = mp.exp(mp.pi / 2 * mp.sinh(t))
    return s, s * mp.pi / 2 * mp.cosh(t)


def _settled_rule(term: Callable[[Number, Number], Number]) -> list[tuple[Number, Number]]:
    """Return the first rule that agrees with the one before it. It stops at each end where the terms die out."""

    @functools.cache
    def at(t: float) -> list[Number]:
        return entries(term(*_node(t)))

    def size(t: float) -> Number:
        return max(map(abs, at(t)))

    ends, step = [], 2.0 ** -_LEVELS[0]
    largest = max(size(k / 2) for k in range(-2, 3))
    for sign in (-1, 1):
        t, small = sign * 1.0, 0
        while small < 2:
            if abs(t := t + sign * step) > _REACH:
                raise Outside
            try:
                largest, small = max(largest, size(t)), (small + 1) * bool(size(t) <= _NEGLIGIBLE * largest + _NOISE)
            except ArithmeticError:
                if not size(t := t - sign * step) <= _CONVERGED**2 * largest:
                    raise
                break
            if not mp.isfinite(size(t)):
                raise Outside
        ends.append(t)
    before = None
    for level in _LEVELS:
        places = [k / 2**level for k in range(int(ends[0] * 2**level), int(ends[1] * 2**level) + 1)]
        totals = [sum(column) / 2**level for column in zip(*map(at, places), strict=True)]
        scale = sum(map(size, places)) / 2**level
        if before is not None and all(
            abs(a - b) <= _CONVERGED * scale + _NOISE for a, b in zip(totals, before, strict=True)
        ):
            return [(s, slope / 2**level) for s, slope in map(_node, places)]
        before = totals
    raise Outside
