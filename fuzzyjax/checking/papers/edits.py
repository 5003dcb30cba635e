"""The slips that authors make, as single edits of a printed formula: the commonest first, each with its words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...formulas import tree
from ...formulas.tree import Name, Node, Route
from ...formulas.writer import latex

_LONGEST_QUOTE = 70  # characters
_LARGEST_FACTOR = 9  # nodes of a part that may be a missing factor elsewhere
_CLOSED_TO_EDITS = ("derivative", "opaque", "at")


class Edit(NamedTuple):
    route: Route
    new: Node
    words: str  # with {0} for the part that is edited, and {1} for `other`
    other: Node = tree.ONE

    def applied(self, formula: Node) -> Node:
        return tree.replaced(formula, self.route, self.new)

    def told(self, formula: Node) -> str:
        return self.words.format(quoted(formula, self.route), quoted(self.other, ()))


def quoted(formula: Node, route: Route) -> str:
    """Return a part of a formula as LaTeX between dollars, or its place if it is long."""
    if len(text := latex(tree.at_route(formula, route))) <= _LONGEST_QUOTE:
        return f"${text}$"
    if not route:
        return "the whole side"
    if formula.kind != "add":
        return "the marked part"
    return f"term {route[0] + 1}" if len(route) == 1 else f"the marked part of term {route[0] + 1}"


def _places(node: Node, route: Route = (), parent: Node | None = None) -> Iterator[tuple[Route, Node, Node | None]]:
    yield route, node, parent
    if node.kind not in _CLOSED_TO_EDITS:
        count = 1 if node.kind in ("sum", "product", "integral") else len(node.args)
        for k, arg in enumerate(node.args[:count]):
            yield from _places(arg, (*route, k), node)


def _distinct(nodes: Sequence[Node]) -> list[Node]:
    return list({latex(node): node for node in nodes}.values())


def shifted(node: Node, by: int) -> Node:
    """Return the node plus a whole number, tidily."""
    *rest, last = tree.terms_of(node)
    bare, sign = (last.args[0], -1) if last.kind == "neg" else (last, 1)
    total, rest = (
        (sign * int(bare.value) + by, rest) if bare.kind == "number" and bare.value.isdigit() else (by, [*rest, last])
    )
    return tree.add(*rest, *([tree.number(total) if total > 0 else tree.neg(tree.number(-total))] if total else []))


def times(node: Node, factor: Node) -> Node:
    if node.kind == "neg":
        return tree.neg(times(node.args[0], factor))
    if node.kind == "div":
        return tree.div(times(node.args[0], factor), node.args[1])
    own = [] if tree.is_number(node, "1") else list(tree.factors_of(node))
    place = int(bool(own) and own[0].kind == "number" and factor.kind != "number")
    return tree.mul(*own[:place], factor, *own[place:])


def over(node: Node, factor: Node) -> Node:
    if node.kind == "neg":
        return tree.neg(over(node.args[0], factor))
    if node.kind in ("sum", "add") or (node.kind == "mul" and tree.holds(node, "sum", "integral")):
        return times(node, tree.div(tree.ONE, factor))
    return tree.div(node.args[0], times(node.args[1], factor)) if node.kind == "div" else tree.div(node, factor)


def _without(node: Node, k: int) -> Node:
    rest = [*node.args[:k], *node.args[k + 1 :]]
    return tree.add(*rest) if node.kind == "add" else tree.mul(*rest)


def _raised(base: Node, exponent: Node) -> Node:
    return base if tree.is_number(exponent, "1") else tree.power(base, exponent)


def _has_open_row(node: Node) -> bool:
    name = node.value if node.kind == "symbol" else node.value[0] if node.kind == "apply" else None
    return node.kind not in ("sum", "product") and (
        "i" in (name.subscript if name else ()) or any(map(_has_open_row, node.args))
    )


def _signs(route: Route, node: Node, parent: Node | None) -> Iterator[Edit]:
    is_exponent = parent is not None and (tree.is_call(parent, "exp") or (parent.kind == "pow" and route[-1] == 1))
    if parent is None or parent.kind in ("add", "matrix"):
        yield Edit(route, tree.neg(node), "the sign of {0} is wrong")
    elif is_exponent:
        yield Edit(route, tree.neg(node), "the sign of the exponent {0} is wrong")


def _powers(route: Route, node: Node, parent: Node | None) -> Iterator[Edit]:
    words = "the exponent of {0} should be {1}"
    if node.kind == "pow":
        base, exponent = node.args
        for new in (*(shifted(exponent, by) for by in (1, -1, 2, -2)), tree.ONE):
            if not tree.is_number(new, "0"):
                yield Edit(route, _raised(base, new), "the exponent in {0} should be {1}", new)
    elif (
        parent is not None
        and node.kind not in ("number", "neg", "matrix")
        and not (parent.kind == "pow" and route[-1] == 0)
    ):
        for new in (tree.number(2), tree.number(3), tree.neg(tree.ONE)):
            yield Edit(route, tree.power(node, new), words, new)


def _surplus(route: Route, node: Node, parent: Node | None) -> Iterator[Edit]:
    for k, part in enumerate(node.args if node.kind in ("add", "mul") else ()):
        yield Edit(
            route,
            _without(node, k),
            f"the {'term' if node.kind == 'add' else 'factor'} {{1}} does not belong in {{0}}",
            part,
        )
    if node.kind == "div":
        yield Edit(route, node.args[0], "the factor {1} does not belong below {0}", node.args[1])
        yield Edit(route, tree.div(tree.ONE, node.args[1]), "the factor {1} does not belong in {0}", node.args[0])
        yield Edit(route, tree.div(*node.args[::-1]), "the fraction {0} is upside down")
        yield Edit(route, tree.mul(*node.args), "the factor {1} should multiply in {0}, and not divide", node.args[1])


def _numbers(route: Route, node: Node, parent: Node | None) -> Iterator[Edit]:
    if node.kind == "number" and node.value.isdigit():
        value = int(node.value)
        kind = "factor " * (parent is not None and parent.kind in ("mul", "div"))
        for other in dict.fromkeys((value + 1, value - 1, 2 * value, 3 * value, value // 2, value + 2)):
            if other > 0:
                yield Edit(route, tree.number(other), f"the {kind}{{0}} should be {{1}}", tree.number(other))
    elif node.kind in ("symbol", "add") and not (parent is not None and parent.kind == "add"):
        for by in (1, -1):
            new = shifted(node, by)
            is_longer = len(tree.terms_of(new)) > len(tree.terms_of(node))
            yield Edit(route, new, f"a term is {'missing' if is_longer else 'wrong'}: {{0}} should be {{1}}", new)
    if node.kind == "apply" and node.value[0].base in ("psi", "Psi") and not node.value[0].mark:
        for primes in {node.value[0].primes + 1, max(node.value[0].primes - 1, 0)} - {node.value[0].primes}:
            new = Node("apply", node.args, (node.value[0]._replace(primes=primes), node.value[1]))
            yield Edit(route, new, "{0} should be {1}", new)


def _sums(route: Route, node: Node, parent: Node | None, size: Node) -> Iterator[Edit]:
    def summed(body: Node) -> Node:
        return tree.neg(summed(body.args[0])) if body.kind == "neg" else Node("sum", (body, tree.ONE, size), "i")

    if parent is None and _has_open_row(node):
        terms = [summed(term) if _has_open_row(term) else term for term in tree.terms_of(node)]
        yield Edit(route, tree.add(*terms), "a sum over the sample is missing")


def edits_of(formula: Node, symbols: Sequence[Name], size: Node, elsewhere: Sequence[Node] = ()) -> Iterator[Edit]:
    """`symbols` are those of the truth, `size` that of the sample, and `elsewhere` the formulas behind the truth."""
    places = list(_places(formula))
    terms = [(r, n) for r, n, p in places if n.kind != "matrix" and (p is None or p.kind in ("add", "matrix"))]
    plain = _distinct([size, tree.number(2), *map(tree.symbol, symbols)])

    def factors(candidates: Sequence[Node], where: Sequence[tuple[Route, Node]]) -> Iterator[Edit]:
        for factor in candidates:
            for route, node in where:
                yield Edit(route, times(node, factor), "a factor of {1} is missing from {0}", factor)
                yield Edit(route, over(node, factor), "a factor of {1} is missing from {0}", tree.div(tree.ONE, factor))

    for place in places:
        yield from _signs(*place)
        yield from _sums(*place, size)
    for kind in (_surplus, _powers, _numbers):
        for place in sorted(places, key=lambda place: kind is _powers and place[1].kind in ("div", "mul", "sum")):
            yield from kind(*place)
    outer = [(route, node) for route, node in terms if len(route) < 2]
    bodies = [(r, n) for r, n, p in places if p is not None and p.kind in ("sum", "integral")]
    yield from factors([*plain, *map(tree.number, (3, 4, 6))], outer)
    for route, node, _ in places:
        if node.kind == "symbol":
            yield from (
                Edit(route, new, "{0} should be {1}", new)
                for new in plain
                if new.kind == "symbol" and new.value != node.value
            )
        if tree.is_call(node, "log"):
            yield Edit(route, node.args[0], "the logarithm in {0} does not belong")
    inner = [*bodies, *((route, node) for route, node in terms if len(route) >= 2)]
    yield from factors(plain, inner)
    parts = [
        n
        for n in tree.walk(formula, *elsewhere)
        if n.kind in ("add", "call", "pow", "apply", "symbol") and len(list(tree.walk(n))) <= _LARGEST_FACTOR
    ]
    parts = _distinct([*plain, *parts])[len(plain) :]
    yield from factors(parts, [*bodies, *outer, *inner[len(bodies) :]])
