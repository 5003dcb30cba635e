"""Between closed trees and SymPy, which differentiates them. SymPy is given nodes, and never text."""

import contextlib
import functools
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Any

import sympy

from . import tree
from .evaluation import Undecided
from .tree import Name, Node

sp: Any = sympy
Expression = Any
_MOST_NODES, _LARGEST_EXACT = 5000, 100  # past these SymPy would take long
_CONSTANTS = {"pi": sp.pi, "e": sp.E, "euler": sp.EulerGamma, "inf": sp.oo}
_SAME_NAME = "exp log sin cos tan sinh cosh tanh coth sech sign erf erfc binomial polygamma"
_FUNCTIONS: dict[str, Any] = {name: getattr(sp, name) for name in _SAME_NAME.split()}
_FUNCTIONS |= {"abs": sp.Abs, "min": sp.Min, "max": sp.Max, "arctan": sp.atan, "arcsin": sp.asin, "arccos": sp.acos}
_FUNCTIONS |= {"Gamma": sp.gamma, "lgamma": sp.loggamma, "lower_gamma": sp.lowergamma, "upper_gamma": sp.uppergamma}
_NAMES = {function: name for name, function in _FUNCTIONS.items()}
_FUNCTIONS |= {
    "sqrt": sp.sqrt,
    "log1p": lambda x: sp.log(1 + x),
    "log10": lambda x: sp.log(x) / sp.log(10),
    "expm1": lambda x: sp.exp(x) - 1,
    "digamma": lambda x: sp.polygamma(0, x),
    "trigamma": lambda x: sp.polygamma(1, x),
    "dnorm": lambda x: sp.exp(-(x**2) / 2) / sp.sqrt(2 * sp.pi),
    "pnorm": lambda x: (1 + sp.erf(x / sp.sqrt(2))) / 2,
    "Beta": lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b),
    "pgamma": lambda x, a: sp.lowergamma(a, x) / sp.gamma(a),
    "incomplete_beta": lambda x, a, b: sp.betainc(a, b, 0, x),
}
_AS_INTEGRALS: dict[str, Callable[..., Expression]] = {
    "lower_gamma": lambda u, a, x: sp.Integral(u ** (a - 1) * sp.exp(-u), (u, 0, x)),
    "upper_gamma": lambda u, a, x: sp.Integral(u ** (a - 1) * sp.exp(-u), (u, x, sp.oo)),
    "pgamma": lambda u, x, a: sp.Integral(u ** (a - 1) * sp.exp(-u), (u, 0, x)) / sp.gamma(a),
    "incomplete_beta": lambda u, x, a, b: sp.Integral(u ** (a - 1) * (1 - u) ** (b - 1), (u, 0, x)),
}


@functools.lru_cache(maxsize=1 << 14)
def _size(node: Node) -> int:
    return 1 + sum(map(_size, node.args))


class Translation:
    """Variables are positive, but for those in `real`.

    With `integrals`, an incomplete gamma or beta function is written out, so that its derivatives in the shapes are.
    """

    def __init__(self, real: Collection[str] = (), integrals: bool = False) -> None:
        self.real, self.integrals = real, integrals
        self.weights: dict[str, Name] = {}

    def symbol(self, name: str) -> Expression:
        return sp.Symbol(name, real=True) if name in self.real else sp.Symbol(name, positive=True)

    def expression(self, node: Node) -> Expression:
        if _size(node) > _MOST_NODES:
            raise Undecided("it is too long to differentiate")
        if node.kind == "number":
            return (
                _CONSTANTS[node.value] if node.value in _CONSTANTS else sp.Rational(Fraction(repr(float(node.value))))
            )
        args = [self.expression(arg) for arg in node.args]
        if (
            node.kind in ("pow", "call")
            and all(a.is_number for a in args)
            and abs(args[-1]) > _LARGEST_EXACT ** (1 + (node.value in ("log", "sqrt")) * 9)
        ):
            raise Undecided("it holds a very large number")
        match node.kind:
            case "variable":
                return self.symbol(node.value)
            case "entry":
                return sp.Function(f"entry {node.value}", positive=True)(*args)
            case "weight":
                self.weights[node.value.base] = node.value
                return sp.Function(f"weight {node.value.base}", positive=True)(*args)
            case "add":
                return sp.Add(*args)
            case "neg":
                return -args[0]
            case "mul":
                return sp.Mul(*args)
            case "div":
                return args[0] / args[1]
            case "pow":
                return args[0] ** args[1]
            case "call":
                return self.call(node.value, args)
            case "let":
                return args[0].subs(dict(zip(map(self.symbol, node.value), args[1:], strict=True)), simultaneous=True)
            case "derivative":
                body, wrt = args
                return body.diff(wrt.base) / (2 * wrt.base) if wrt.is_Pow else body.diff(wrt)
            case "sum" | "product":
                return (sp.Sum if node.kind == "sum" else sp.Product)(args[0], (self.symbol(node.value), *args[1:]))
            case "over_membership":
                return sp.Integral(args[0], (self.symbol(node.value), -sp.oo, sp.oo))
            case "integral":
                return sp.Integral(args[0], (self.symbol(node.value), *args[1:]))
            case "expectation":
                x, column = self.symbol(node.value[0]), f"entry {node.value[1]}"
                body = args[0].replace(lambda e: getattr(e.func, "name", "") == column, lambda _: x)
                body = body.replace(sp.Sum, lambda term, rows: term * (rows[2] - rows[1] + 1))
                return sp.Integral(body * args[1], (x, *args[2:]))
            case "matrix":
                return sp.ImmutableMatrix(len(args) // node.value, node.value, args)
        raise Undecided("it has no symbolic form")

    def call(self, function: str, args: list[Expression]) -> Expression:
        if self.integrals and function in _AS_INTEGRALS:
            taken = {symbol.name for arg in args for symbol in arg.atoms(sp.Symbol)}
            return _AS_INTEGRALS[function](self.symbol(next(u for u in "uvwsz" if u not in taken)), *args)
        if function == "log" and args[0].is_Mul | args[0].is_Pow | isinstance(args[0], sp.Product | sp.exp):
            return logarithm(args[0])
        return _FUNCTIONS[function](*args)

    def closed(self, e: Expression) -> Node:
        if isinstance(e, sp.MatrixBase):
            return Node("matrix", tuple(map(self.closed, e)), e.cols)
        if e in _CONSTANTS.values():
            return tree.number(next(name for name, constant in _CONSTANTS.items() if constant == e))
        if e.is_Add:
            terms = e.as_ordered_terms()
            first = next((t for t in terms if t.is_number and t > 0), None) or next(
                (t for t in terms if not t.could_extract_minus_sign()), terms[0]
            )
            return tree.add(*map(self.closed, sorted(terms, key=lambda term: term is not first)))
        if e.could_extract_minus_sign():
            return tree.neg(self.closed(-e))
        if e.is_Integer or e.is_Float:
            return tree.number(e)
        if e.is_Symbol:
            return tree.variable(e.name)
        if e.is_Mul or e.is_Rational or (e.is_Pow and e.exp.is_number and e.exp < 0):
            return self.quotient(e)
        if e.is_Pow:
            return (
                tree.call("sqrt", self.closed(e.base)) if e.exp == sp.S.Half else tree.power(*map(self.closed, e.args))
            )
        if isinstance(e, sp.Sum | sp.Product | sp.Integral) and len(e.limits[-1]) == 3:
            name, low, high = e.limits[-1]
            body = self.closed(e.func(e.function, *e.limits[:-1]) if len(e.limits) > 1 else e.function)
            if isinstance(e, sp.Integral) and tree.free_in(body).weights:
                return Node("over_membership", (body,), name.name)
            ends = (tree.neg(tree.INFINITY) if low == -sp.oo else self.closed(low), self.closed(high))
            return Node(e.func.__name__.lower(), (body, *ends), name.name)
        kind, _, name = getattr(e.func, "name", "").partition(" ")
        if kind in ("entry", "weight"):
            return Node(kind, tuple(map(self.closed, e.args)), self.weights[name] if kind == "weight" else name)
        if e.func is sp.betainc and e.args[2] == 0:
            return tree.call("incomplete_beta", *map(self.closed, (e.args[3], *e.args[:2])))
        if e.func in _NAMES:
            return tree.call(_NAMES[e.func], *map(self.closed, e.args))
        raise Undecided("it has no form in the standard functions")

    def quotient(self, e: Expression) -> Node:
        ratio, rest = e.as_coeff_Mul(rational=True)
        above, below = ([tree.number(k)] * (k != 1) for k in (ratio.p, ratio.q))
        last = []
        for factor in rest.as_ordered_factors() if rest != 1 else ():
            if factor.is_Pow and factor.exp.is_number and factor.exp < 0:
                below.append(self.closed(1 / factor))
            else:
                (last if isinstance(factor, sp.Sum | sp.Product) else above).append(self.closed(factor))
        above.sort(key=lambda node: {"call": 1, "weight": 2}.get(node.kind, 0))
        return tree.mul(*([tree.div(tree.mul(*above), tree.mul(*below))] if below else above), *last)


def logarithm(e: Expression) -> Expression:
    """Return the logarithm of a positive expression as a sum. A factor of unknown sign is taken to be positive."""
    if isinstance(e, sp.Product):
        return sp.Sum(logarithm(e.function), *e.limits)
    if isinstance(e, sp.exp):
        return e.args[0]
    if e.is_Pow and not (e.exp.is_even and not e.base.is_positive and e.base.is_Add):
        return e.exp * logarithm(e.base) if not e.exp.is_integer or e.base.is_positive else sp.log(e)
    if e.is_Mul:
        known, unknown = sp.sift(
            e.args,
            lambda f: bool(f.is_positive) or (f.is_Pow and not f.exp.is_integer) or isinstance(f, sp.Product),
            binary=True,
        )
        return sp.Add(*map(logarithm, known), sp.log(sp.Mul(*unknown)))
    return sp.log(e)


def tidy(e: Expression) -> Expression:
    """Return an expression as a sum of terms, with powers joined and constant factors before each sum."""
    if isinstance(e, sp.MatrixBase):
        return e.applyfunc(tidy)
    terms, e = (
        [],
        e.replace(
            sp.Integral, lambda body, *limits: sp.Integral(sp.powsimp(sp.factor_terms(body), deep=True), *limits)
        ),
    )
    for term in sp.Add.make_args(e):
        outer, rows = term.as_independent(sp.Sum, as_Add=False)
        if isinstance(rows, sp.Sum) and len(rows.limits) == 1:
            index, low, high = rows.limits[0]
            for part in sp.Add.make_args(rows.function):
                constant, body = sp.powsimp(sp.factor_terms(part)).as_independent(index, as_Add=False)
                terms.append(outer * constant * (high - low + 1 if body == 1 else sp.Sum(body, *rows.limits)))
        else:
            terms.append(sp.powsimp(sp.factor_terms(term)) if not term.has(sp.Integral) else term)
    return sp.Add(*terms)


def slope(node: Node, variable: str) -> Node:
    """Return the derivative of a closed tree: as a formula if there is one, and else by differences."""
    by_differences, translation = (
        Node("derivative", (node, tree.variable(variable))),
        Translation(tree.free_in(node).variables),
    )
    try:
        return translation.closed(sp.powsimp(translation.expression(by_differences)))
    except Undecided:
        return by_differences


def antiderivative(node: Node, variable: str, low: Node) -> Node | None:
    """Return the integral from `low` of a sum of powers and exponentials of the variable; None for anything else."""
    translation = Translation(tree.free_in(node).variables - {variable})
    x, total = translation.symbol(variable), 0
    with contextlib.suppress(Undecided):
        start = translation.expression(low)
        for term in sp.Add.make_args(translation.expression(node)):
            rate = sp.powsimp(sp.factor_terms(term.diff(x) / term))
            if rate != 0 and not rate.has(x):
                total += term.subs(x, start) / rate * (sp.exp(rate * (x - start)) - 1)
            elif (
                not (exponent := sp.expand(rate * x + 1)).has(x)
                and start == 0
                and (not exponent.is_number or exponent > 0)
            ):
                total += term * x / exponent
            else:
                return None
        return translation.closed(total)
    return None
