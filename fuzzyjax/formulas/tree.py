"""A formula as a tree.

The parser gives what is printed, in these kinds of node:

    number, symbol, add, neg, mul, div, pow, call (a standard function), apply (the author's own function), matrix,
    derivative, sum, product, integral, expectation, mean, at (evaluated at), opaque (read, but with no value)

A closed tree has had the author's symbols replaced by their meanings, and can be evaluated. In place of `symbol` and
`apply` it has `variable`, `entry` (of a column of the sample), `weight` (a membership function) and `let`.
"""

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple


class Name(NamedTuple):
    """A printed symbol. A Greek letter's base is its name, as in "alpha"."""

    base: str
    accent: str = ""  # hat, bar, tilde, or cal for a calligraphic letter
    subscript: tuple[str, ...] = ()  # its tokens
    mark: str = ""  # a superscript that is no power, such as * or (2)
    primes: int = 0


@dataclass(frozen=True, eq=False)
class Node:
    """Nodes compare by identity, so that a value can be remembered for each, cheaply."""

    kind: str
    args: tuple["Node", ...] = ()
    value: Any = None


def number(value: object) -> Node:
    return Node("number", (), str(value))


NOTHING = Node("nothing")  # a limit that is not printed
ZERO, ONE, INFINITY = number(0), number(1), number("inf")


def symbol(name: Name | str) -> Node:
    return Node("symbol", (), name if isinstance(name, Name) else Name(name))


def variable(name: str) -> Node:
    return Node("variable", (), name)


def add(*terms: Node) -> Node:
    return Node("add", terms) if len(terms) > 1 else terms[0] if terms else ZERO


def neg(term: Node) -> Node:
    return term.args[0] if term.kind == "neg" else Node("neg", (term,))


def mul(*factors: Node) -> Node:
    return Node("mul", factors) if len(factors) > 1 else factors[0] if factors else ONE


def div(above: Node, below: Node) -> Node:
    return Node("div", (above, below))


def power(base: Node, exponent: Node) -> Node:
    return Node("pow", (base, exponent))


def call(function: str, *arguments: Node) -> Node:
    return Node("call", arguments, function)


def let(body: Node, **values: Node) -> Node:
    """Return the body, with some variables taking these values."""
    values = {name: value for name, value in values.items() if (value.kind, value.value) != ("variable", name)}
    return Node("let", (body, *values.values()), tuple(values)) if values else body


def is_number(node: Node, value: str) -> bool:
    return node.kind == "number" and node.value == value


def is_call(node: Node, function: str) -> bool:
    return node.kind == "call" and node.value == function


def terms_of(node: Node) -> tuple[Node, ...]:
    return node.args if node.kind == "add" else (node,)


def factors_of(node: Node) -> tuple[Node, ...]:
    return node.args if node.kind == "mul" else (node,)


def walk(*nodes: Node) -> Iterator[Node]:
    """Yield each distinct node once, from left to right."""
    seen, waiting = set(), list(reversed(nodes))
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            yield node
            waiting += reversed(node.args)


Route = tuple[int, ...]  # from a tree to one of its nodes, by the place of each among its parent's arguments


def replaced(tree: Node, route: Route, new: Node) -> Node:
    if not route:
        return new
    args = tuple(replaced(arg, route[1:], new) if i == route[0] else arg for i, arg in enumerate(tree.args))
    return Node(tree.kind, args, tree.value)


def at_route(tree: Node, route: Route) -> Node:
    return functools.reduce(lambda node, i: node.args[i], route, tree)


def rebuilt(node: Node, args: Iterable[Node]) -> Node:
    return Node(node.kind, tuple(args), node.value)


class Free(NamedTuple):
    """What a closed tree leaves open."""

    variables: frozenset[str] = frozenset()
    columns: frozenset[str] = frozenset()
    weights: frozenset[Name] = frozenset()


@functools.lru_cache(maxsize=1 << 16)
def free_in(node: Node) -> Free:
    parts = [free_in(arg) for arg in node.args]
    if node.kind in ("let", "sum", "product", "over_membership", "integral", "expectation"):
        bound = node.value if node.kind in ("let", "expectation") else (node.value,)
        for k in range(2 if node.kind == "expectation" else 1):
            columns = parts[k].columns - set(bound if node.kind == "expectation" else ())
            parts[k] = Free(parts[k].variables - set(bound), columns, parts[k].weights)
    own = (frozenset([node.value] if node.kind == kind else ()) for kind in ("variable", "entry", "weight"))
    return Free._make(names.union(*(part[k] for part in parts)) for k, names in enumerate(own))


def holds(node: Node, *kinds: str) -> bool:
    return any(part.kind in kinds for part in walk(node))


def substituted(node: Node, values: Mapping[str, Node]) -> Node:
    """Return a closed tree with some of its free variables replaced, and with no `let`."""
    if node.kind == "variable":
        return values.get(node.value, node)
    args = [substituted(arg, values) for arg in node.args[node.kind in ("let", "integral") :]]
    if node.kind == "let":
        return substituted(node.args[0], {**values, **dict(zip(node.value, args, strict=True))})
    if node.kind == "integral":  # its variable is renamed, since a limit may hold the same letter
        own = next(
            u
            for u in ("u", "v", "w", "u_1", "u_2")
            if all(u not in free_in(n).variables for n in (node, *values.values()))
        )
        return Node("integral", (substituted(node.args[0], {**values, node.value: variable(own)}), *args), own)
    return rebuilt(node, args) if args else node
