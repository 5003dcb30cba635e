"""The letters that stand for standard functions, unless an author defines them otherwise."""

import re
from collections.abc import Mapping, Sequence

from . import tree
from .tokens import of_latex
from .tree import Name, Node
from .writer import latex

_BY_LETTER = {("Gamma", 1): "Gamma", ("Gamma", 2): "upper_gamma", ("gamma", 2): "lower_gamma", ("B", 2): "Beta"}
_BY_LETTER |= {("beta", 2): "Beta", ("Phi", 1): "pnorm", ("phi", 1): "dnorm", ("varphi", 1): "dnorm"}
_DUMMY = "argument"


def order_of(name: Name) -> int | None:
    """Return the order of the derivative that primes or a mark such as (2) show; None for another mark."""
    if match := re.fullmatch(r"\((\d)\)", name.mark):
        return name.primes + int(match[1])
    return None if name.mark else name.primes


def standard(name: Name, arguments: Sequence[Node], subscript: Node | None = None) -> Node | None:
    """Return the closed tree of a standard function of closed arguments, or None if the name is none.

    `subscript` is that of the name, as a closed tree, for the incomplete beta functions B_x(a, b) and I_x(a, b).
    """
    if (order := order_of(name)) is None or name.accent:
        return None
    if name.base in ("psi", "Psi"):
        digits = "".join(name.subscript) or "0"
        if digits.isdigit() and len(arguments) in (1, 2):
            orders = [*arguments[:-1], tree.number(order + int(digits))]
            return tree.call("polygamma", tree.add(*orders), arguments[-1])
        return None
    if name.base in ("B", "I") and len(arguments) + (subscript is not None) == 3 and not order:
        x, a, b = (subscript, *arguments) if subscript is not None else arguments
        part = tree.call("incomplete_beta", x, a, b)
        return part if name.base == "B" else tree.div(part, tree.call("Beta", a, b))
    if (
        (function := _BY_LETTER.get((name.base, len(arguments)))) is None
        or name.subscript
        or (order and len(arguments) > 1)
    ):
        return None
    if not order:
        return tree.call(function, *arguments)
    body = tree.call(function, dummy := tree.variable(_DUMMY))
    for _ in range(order):
        body = Node("derivative", (body, dummy))
    return tree.let(body, **{_DUMMY: arguments[0]})


def variable_name(name: Name) -> str:
    """Return what a symbol is called as a variable or a parameter, such as "alpha_1"."""
    label = "".join(text for text in name.subscript if text.isalnum())
    return name.base + "*" * (name.mark == "*") + "'" * name.primes + f"_{label}" * bool(label)


def printed_name(variable: str) -> Name:
    """Return the symbol of a variable."""
    base, _, label = variable.partition("_")
    label = label.replace("_", "")
    return Name(base.rstrip("*'"), "", (label,) if label else (), "*" * ("*" in base), base.count("'"))


_LETTERS = {function: Name(letter) for (letter, _), function in reversed(_BY_LETTER.items())}
_CONSTANTS = {"pi": "pi", "e": "e", "euler": "gamma"}


def as_printed(node: Node, spelling: Mapping[str, Name] | None = None) -> Node:
    """Return a closed tree without `let` in the usual symbols. `spelling` has the author's own for some columns."""
    args, spelling = [as_printed(arg, spelling) for arg in node.args], spelling or {}

    def indexed(name: Name) -> Name:
        index = [token.text for token in of_latex(latex(args[0]))]
        return name._replace(subscript=tuple(t for text in name.subscript for t in (index if text == "i" else [text])))

    def applied(name: Name, *arguments: Node) -> Node:
        return Node("apply", arguments, (name, (",",) * (len(arguments) - 1)))

    match node.kind, node.value:
        case "variable", _:
            return tree.symbol(printed_name(node.value))
        case "number", "pi" | "e" | "euler":
            return tree.symbol(_CONSTANTS[node.value])
        case "entry", _:
            return tree.symbol(indexed(spelling.get(node.value, Name(node.value, subscript=("i",)))))
        case "weight", _:
            return applied(indexed(node.value), args[1])
        case "over_membership", _:
            return Node("integral", (args[0], tree.symbol(node.value), tree.NOTHING, tree.NOTHING))
        case "integral", _:
            return Node("integral", (args[0], tree.symbol(node.value), *args[1:]))
        case "call", "polygamma":
            order = int(args[0].value)
            return applied(Name("psi", primes=order) if order < 3 else Name("psi", mark=f"({order})"), args[1])
        case "call", "lgamma":
            return tree.call("log", applied(Name("Gamma"), *args))
        case "call", "incomplete_beta":
            return Node("apply", tuple(args), (Name("B"), (";", ",")))
        case "call", _ if node.value in _LETTERS:
            return applied(_LETTERS[node.value], *args)
    return tree.rebuilt(node, args) if args else node
