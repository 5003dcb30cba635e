"""A distribution from one line of text, such as "S(t) = exp(-(t/s)^k)", with any conditions and abbreviations."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ..common.errors import DataError
from ..numerics.bounds import POSITIVE, Bounds
from . import tree
from .distribution import ROLES, Distribution, printed_support
from .evaluation import Budget, Scope, Undecided
from .functions import VALUES, Number, mp
from .parser import Parser
from .standard import standard, variable_name
from .statements import bounds_in, statements_in
from .tokens import GREEK, Token, Unread, of_latex, of_plain_text
from .tree import Name, Node
from .writer import latex

MAX_CHARACTERS, _MOST_NODES = 2000, 3000
_ARGUMENTS = {"min": 2, "max": 2, "Beta": 2, "binomial": 2, "pgamma": 2}  # of the functions that take more than one
_EXAMPLE = '"S(t) = exp(-(t/s)^k)"'


class Stated(NamedTuple):
    distribution: Distribution
    parameters: dict[str, Bounds]  # in the order of the function's arguments, or else of the alphabet
    has_support: bool  # whether the text gives it


class Values:
    """A point that has only variables."""

    def __init__(self, values: Mapping[str, Number]) -> None:
        self.values = values

    def variable(self, name: str) -> Number:
        return mp.mpf(self.values[name])


def value_at(node: Node, values: Mapping[str, Number], steps: float = 1e6) -> Number:
    return Scope(Values(values), Budget(steps)).value(node)  # pyright: ignore[reportArgumentType]


def is_latex(text: str) -> bool:
    return "\\" in text or "{" in text


def _closed(node: Node, abbreviations: Mapping[str, Node]) -> Node:
    if node.kind == "symbol" and not node.value.accent and (name := variable_name(node.value)).isidentifier():
        if name in abbreviations:
            return _closed(abbreviations[name], {key: value for key, value in abbreviations.items() if key != name})
        return tree.number(name) if name in ("pi", "e") else tree.variable(name)
    args = [_closed(arg, abbreviations) for arg in node.args]
    if node.kind == "apply" and (found := standard(node.value[0], args)):
        return tree.substituted(found, {})
    is_known = node.kind == "call" and node.value in VALUES and len(args) == _ARGUMENTS.get(node.value, 1)
    if not is_known and node.kind not in ("number", "add", "neg", "mul", "div", "pow"):
        raise DataError(f"{latex(node)[:60]} is not a standard function of x and the parameters")
    if node.kind == "number" and not node.args and node.value != "inf" and not math.isfinite(float(node.value)):
        raise DataError(f"the number {node.value} is too large")
    return tree.rebuilt(node, args) if args else node


def _require_known_functions(tokens: list[Token]) -> None:
    for token, following in zip(tokens[1:], tokens[2:], strict=False):
        if token.kind == "letter" and following.text == "(" and len(token.text) > 2 and token.text not in GREEK:
            raise DataError(f"{token.text} is no function that is known; for a product write {token.text}*(...)")


def _range(name: str, bounds: list[tuple[Node, Node]]) -> Bounds:
    ends = printed_support(name, bounds)
    if any(end and tree.free_in(end).variables for end in ends):
        raise DataError(f"the range of {name} must be given in numbers; write the formula in parameters that are free")
    try:
        low, high = (float(Scope(Values({}), Budget(1e4))(end)) if end else None for end in ends)  # pyright: ignore
    except (ArithmeticError, Undecided):
        raise DataError(f"the range of {name} has no value") from None
    high = math.inf if high is None else high
    low = low if low is not None else 0.0 if high > 0 else -math.inf
    if not low < high:
        raise DataError(f"the range of {name} is empty")
    return Bounds(low, high) if any(ends) else POSITIVE


def read(text: str) -> Stated:
    """Return what a text states, without asking whether it is a distribution."""
    if len(text) > MAX_CHARACTERS:
        raise DataError(f"it is longer than the limit of {MAX_CHARACTERS:,} characters")
    plain = not is_latex(text)
    tokens = of_plain_text(text) if plain else of_latex(text.replace("$", " "))
    statements, conditions = statements_in(tokens)
    if not statements or any(statement.relations != ("=",) for statement in statements):
        raise DataError(f"write one of f, F, S, R, h and H as a function of the lifetime, as in {_EXAMPLE}")
    _require_known_functions(tokens if plain else [])
    first, *others = statements
    head = Parser(first.sides[0], "fFSRhH", plain=plain).whole()
    name = head.value[0] if head.kind == "apply" else Name("")
    role = {"R": "S"}.get(name.base, name.base) if (name.base, name.accent) != ("F", "bar") else "S"
    arguments = [a.args[0] if a.kind == "pow" else a for a in head.args]
    if role not in ROLES or name.primes or name.mark or any(argument.kind != "symbol" for argument in arguments):
        raise DataError(f"its left side must be f, F, S, R, h or H of the lifetime, as in {_EXAMPLE}")
    variable, *listed = (variable_name(argument.value) for argument in arguments)
    letters = {t.text for t in tokens if t.kind == "letter"} - {"Gamma", "Phi", "B", "psi", "phi", "varphi"}

    def parsed(part: list[Token]) -> Node:
        return Parser(part, (), letters | {argument.value.base for argument in arguments}, plain=plain).whole()

    abbreviations = {}
    for left, right in (map(parsed, statement.sides) for statement in others):
        if left.kind != "symbol" or len(abbreviations) > 5:
            raise DataError("after the function it takes only conditions, and up to six abbreviations such as z = x/s")
        abbreviations[variable_name(left.value)] = right
    right = parsed(first.sides[1])
    nodes = [list(tree.walk(node)) for node in (right, *abbreviations.values())]
    uses = [sum(node.kind == "symbol" and variable_name(node.value) in abbreviations for node in own) for own in nodes]
    if math.prod(1 + count for count in uses) * max(map(len, nodes)) > _MOST_NODES:
        raise DataError(f"with its abbreviations written out, it is past the limit of {_MOST_NODES:,} parts")
    body = _closed(right, abbreviations)
    bounds = []
    for condition in conditions:
        if not (pairs := bounds_in(condition)):
            raise Unread(condition[0], "a condition is such as x > 0 or 0 < p < 1")
        for lower, upper in ([_closed(parsed(part), {}) for part in pair] for pair in pairs):
            bounds += (
                [(tree.neg(upper), lower.args[0]), (lower.args[0], upper)]
                if tree.is_call(lower, "abs")
                else [(lower, upper)]
            )
    if variable not in tree.free_in(body).variables:
        raise DataError(f"its right side does not hold {variable}" + "; write a product as a*x" * plain)
    low, high = printed_support(variable, bounds)
    distribution = Distribution(variable, {role: body}, low or tree.ZERO, high or tree.INFINITY)
    if not (
        names := sorted(distribution.parameters, key=lambda n: (listed.index(n) if n in listed else len(listed), n))
    ):
        raise DataError("it has no parameter to estimate")
    known = {variable, *names}
    if strays := [n for pair in bounds for n in tree.free_in(tree.add(*pair)).variables - known]:
        raise DataError(f"{strays[0]} is no parameter of it; those are {', '.join(names)}")
    own = [pair for pair in bounds if variable not in tree.free_in(tree.add(*pair)).variables]
    return Stated(distribution, {name: _range(name, own) for name in names}, bool(low or high))
