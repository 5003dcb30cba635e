"""What can be known of a formula before any value is: its sign, and a form of 1 minus it that does not cancel."""

import contextlib
import functools
import math
from collections.abc import Mapping
from typing import Any

import mpmath

from ...formulas import tree
from ...formulas.evaluation import Undecided
from ...formulas.functions import Outside
from ...formulas.stated import value_at
from ...formulas.tree import Node

Range = Any  # an interval
_range: Any = mpmath.iv.mpf
_ALL, _POSITIVE, _UNIT = _range(["-inf", "inf"]), _range([0, "inf"]), _range([0, 1])
_RANGES = {"pnorm": _UNIT, "pgamma": _UNIT, "qgamma": _UNIT, "abs": _POSITIVE, "cosh": _POSITIVE + 1}
_ODD = ("sinh", "tanh", "arctan", "erf", "arcsin")  # these keep the sign
_MOST_PARTS = 4  # of a rational function that is factorised


@functools.lru_cache(maxsize=1 << 14)
def constant(node: Node) -> float | None:
    """Return the value of a node without variables."""
    with contextlib.suppress(Outside, Undecided):
        return None if tree.free_in(node).variables else float(value_at(node, {}))
    return None


def _product(a: Range, b: Range) -> Range:
    ends = [float(x) * float(y) if x != 0 and y != 0 else 0.0 for x in (a.a, a.b) for y in (b.a, b.b)]
    return _range([min(ends), max(ends)])


def _exp(a: Range) -> Range:
    return _range([math.exp(min(float(a.a), 700)), math.exp(float(a.b)) if a.b < 700 else math.inf])


def _log(a: Range) -> Range:
    return _range([math.log(end) if end > 0 else -math.inf for end in (float(a.a), float(a.b))]) if a.b > 0 else _ALL


def _inverse(a: Range) -> Range:
    return _exp(-_log(a)) if a.a >= 0 else -_inverse(-a) if a.b <= 0 else _ALL


class Signs:
    """Interval arithmetic over the ranges of the variables."""

    def __init__(self, ranges: Mapping[str, tuple[float, float]]) -> None:
        self.ranges = ranges
        self.range = functools.cache(self._range_of)

    def of(self, node: Node) -> int:
        """Return 1 or -1, or 0 if the sign is not known."""
        return 1 if (ends := self.range(node)).a >= 0 else -1 if ends.b <= 0 else 0

    def of_log(self, node: Node) -> int:
        return 1 if (ends := self.range(node)).a >= 1 else -1 if ends.b <= 1 else 0

    def _range_of(self, node: Node) -> Range:
        if (number := constant(node)) is not None:
            return _range(number)
        args = list(map(self.range, node.args))
        match node.kind, node.value:
            case "number", "inf":
                return _range("inf")
            case "variable", name:
                return _range(list(self.ranges[name]))
            case "neg", _:
                return -args[0]
            case "add", _:
                return sum(args[1:], args[0])
            case "mul", _:
                return functools.reduce(_product, args)
            case "div", _:
                return _product(args[0], _inverse(args[1]))
            case "pow", _ if args[0].a < 0 and (k := constant(node.args[1])) is not None and k.is_integer():
                return _ALL if k % 2 else _POSITIVE
            case "pow", _:
                return _exp(_product(args[1], _log(args[0])))
            case "call", "exp" | "log":
                return (_exp if node.value == "exp" else _log)(args[0])
            case "call", name if name in (*_ODD, "Gamma") and args[0].a >= 0:
                return _UNIT if name in ("tanh", "erf") else _POSITIVE
        return _RANGES.get(node.value, _ALL)


def _form(node: Node) -> tuple[object, ...]:
    return node.kind, node.value, *map(_form, node.args)


@functools.lru_cache(maxsize=1 << 12)
def complement(node: Node, signs: Signs) -> Node | None:
    """Return 1 minus a node in a form without that subtraction, if one is found."""
    terms = list(tree.terms_of(node))
    if len(terms) > 1 and (one := next((term for term in terms if constant(term) == 1), None)):
        return tree.add(*(tree.neg(term) for term in terms if term is not one))
    if tree.is_call(node, "pnorm"):
        return tree.call("pnorm", tree.neg(node.args[0]))
    if node.kind == "call" and node.value in ("pgamma", "qgamma"):
        return tree.call("qgamma" if node.value == "pgamma" else "pgamma", *node.args)
    return _factorised(node) if node.kind in ("add", "mul", "div") and tree.holds(node, "add") else None


def _is_rational(node: Node) -> bool:
    return node.kind in ("add", "neg", "mul", "div") or (
        node.kind == "pow" and constant(node.args[1]) in (-2, -1, 2, 3)
    )


class _Rational:
    """Nodes as rational functions in SymPy. Any other part of them, and each of `whole`, becomes a variable."""

    def __init__(self, *whole: Node, with_exp: bool = False) -> None:
        from ...formulas.symbolic import Translation

        self.parts, self.translation = {_form(part): part for part in whole}, Translation()
        self.with_exp = with_exp  # whether an exponential function is looked into

    def simplified(self, node: Node) -> Node:
        if (form := _form(node)) not in self.parts:
            if node.kind in ("number", "variable"):
                return node
            if _is_rational(node) or (self.with_exp and tree.is_call(node, "exp")):
                return tree.rebuilt(node, map(self.simplified, node.args))
            self.parts[form] = node
        return tree.variable(f"part {list(self.parts).index(form)}")

    def expression(self, node: Node) -> Any:
        """Return the node in SymPy, or None if it is too long to factorise."""
        simple = self.simplified(node)
        is_long = len(self.parts) > _MOST_PARTS or len(list(tree.walk(simple))) > 15 * _MOST_PARTS
        return None if is_long else self.translation.expression(simple)

    def node(self, expression: Any) -> Node:
        parts = {f"part {k}": part for k, part in enumerate(self.parts.values())}
        return tree.substituted(self.translation.closed(expression), parts)


def _factorised(node: Node) -> Node | None:
    """Take the node as a rational function of its other parts, and return 1 minus it if that has several factors."""
    if (expression := (rational := _Rational()).expression(node)) is None:
        return None
    factors = (1 - expression).factor()
    is_product = sum(not factor.is_number for factor in factors.as_ordered_factors()) > 1
    return rational.node(factors) if is_product else None


@functools.lru_cache(maxsize=1 << 12)
def by_parts(node: Node, variable: str) -> list[tuple[Node, Node]] | None:
    """Return the parts of a rational function that hold a variable, each with the function's derivative in it.

    This is for a quotient, and for a function of one part and its exponentials, whose terms would cancel if each were
    differentiated by itself. The derivatives are factorised, and a sum that the node has too keeps its form.
    """

    def moves(part: Node) -> bool:
        return variable in tree.free_in(part).variables

    def passes_through(form: tuple[object, ...], whole: Node) -> bool:
        if not moves(whole) or _form(whole) == form:
            return True
        return (_is_rational(whole) or tree.is_call(whole, "exp")) and all(
            passes_through(form, arg) for arg in whole.args
        )

    only = [part for part in tree.walk(*node.args) if moves(part) and passes_through(_form(part), node)][:1]
    if not only and node.kind != "div":
        return None
    rational = _Rational(*only or [tree.variable(variable)], with_exp=bool(only))
    if (expression := rational.expression(node)) is None:
        return None
    parts = [part for part in rational.parts.values() if moves(part)]
    inner = set(tree.walk(*parts))
    sums = {rational.expression(own): own for own in tree.walk(node) if own.kind == "add" and own not in inner}
    printed = {(sign * own).expand(): (sign, sums[own]) for own in sums if own is not None for sign in (1, -1)}

    def as_printed(factor: Any) -> Node:
        base, power = factor.as_base_exp()
        sign, own = printed.get(base.expand()) or (1, rational.node(base))
        own = own if power == 1 else tree.power(own, rational.node(power))
        return own if sign**power > 0 else tree.neg(own)

    slopes = ((part, expression.diff(rational.expression(part)).factor()) for part in parts)
    return [(part, tree.mul(*map(as_printed, slope.as_ordered_factors()))) for part, slope in slopes if slope != 0]


def elementary(node: Node) -> Node:
    """Return a formula in fewer kinds of function, which are those that have a careful logarithm."""
    args = [elementary(arg) for arg in node.args]
    one, two, half, call = tree.ONE, tree.number(2), tree.number(0.5), tree.call
    match node.value if node.kind == "call" else "", args:
        case "sqrt", [x]:
            return tree.power(x, half)
        case "log1p", [x]:
            return call("log", tree.add(one, x))
        case "log10", [x]:
            return tree.div(call("log", x), call("log", tree.number(10)))
        case "expm1", [x]:
            return tree.add(call("exp", x), tree.neg(one))
        case "sech" | "coth", [x]:
            return tree.div(one, call("cosh" if node.value == "sech" else "tanh", x))
        case "erfc", [x]:
            return tree.mul(two, call("pnorm", tree.neg(tree.mul(tree.power(two, half), x))))
        case "dnorm", [x]:
            return tree.div(call("exp", tree.neg(tree.div(tree.power(x, two), two))), tree.number(math.sqrt(math.tau)))
        case "Beta", [a, b]:
            return tree.div(tree.mul(call("Gamma", a), call("Gamma", b)), call("Gamma", tree.add(a, b)))
        case "lower_gamma" | "upper_gamma", [a, x]:
            return tree.mul(call("Gamma", a), call("pgamma" if node.value == "lower_gamma" else "qgamma", x, a))
    if node.kind == "div":  # as in Γ(a, x) / Γ(a)
        above, below = tree.factors_of(args[0]), _form(args[1])
        if len(above) > 1 and _form(above[0]) == below:
            return tree.mul(*above[1:])
    return tree.rebuilt(node, args) if args else node
