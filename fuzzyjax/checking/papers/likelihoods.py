"""The likelihoods that a model gives under the usual ways of observing it, to set beside a printed one."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from ...formulas import tree
from ...formulas.distribution import Distribution
from ...formulas.tree import Name, Node

INDICATORS = ("delta", "d", "I", "Delta")  # columns that hold 0 or 1
REMOVALS = ("R", "r")  # columns that hold the units removed at each failure
_I, _N = tree.variable("i"), tree.variable("n")


class Signs(NamedTuple):
    """What a formula shows of how the sample was observed."""

    columns: tuple[str, ...] = ()
    membership: Name | None = None
    sizes: tuple[str, ...] = ()
    others: tuple[str, ...] = ()  # symbols that are neither parameters nor sizes, such as a time of censoring
    is_product: bool = False


def is_logarithmic(node: Node) -> bool:
    while node.kind == "let":
        node = node.args[0]
    if node.kind in ("mul", "div"):
        return any(arg.kind == "sum" for arg in node.args) or (
            node.kind == "mul" and len(node.args) == 2 and tree.is_call(node.args[1], "log")
        )
    return node.kind in ("add", "sum", "neg") or tree.is_call(node, "log")


def signs_of(node: Node, parameters: Collection[str], sizes: Collection[str]) -> Signs:
    free = tree.free_in(node)
    others = [name for name in sorted(free.variables) if name not in (*parameters, *sizes, "i")]
    own_sizes = sorted(free.variables & set(sizes), key=lambda size: size == "n")
    membership = min(free.weights, key=lambda name: name.base != "mu", default=None)
    return Signs(tuple(sorted(free.columns)), membership, tuple(own_sizes), tuple(others), not is_logarithmic(node))


def fuzzy_term(model: Distribution, membership: Name, index: Node, times: Node = tree.ONE) -> Node:
    """Return the integral of `times` f μ."""
    weight = Node("weight", (index, tree.variable(model.variable)), membership)
    return Node("over_membership", (tree.mul(times, model["f"], weight),), model.variable)


def _less(a: Node, b: Node) -> Node:
    return tree.add(a, tree.neg(b))


def log_likelihoods(model: Distribution, signs: Signs) -> Iterator[tuple[Node, bool]]:
    """Yield each log-likelihood that has these signs, the most usual first, and whether it explains them all."""
    marks = [column for column in signs.columns if column in (*INDICATORS, *REMOVALS)]
    data = [column for column in signs.columns if column not in marks] or [model.variable]
    last = tree.variable(signs.sizes[0] if signs.sizes else "n")
    is_plain = len(data) == 1 and len(marks) < 2 and len(signs.sizes) < 3 and not signs.others

    def log(role: str, at: Node | str = _I) -> Node:
        return tree.call(
            "log", model.at(role, tree.variable(at) if isinstance(at, str) else Node("entry", (at,), data[0]))
        )

    def total(*terms: Node, upper: Node = last) -> Node:
        return Node("sum", (tree.add(*terms), tree.ONE, upper), "i")

    failure = tree.call("log", fuzzy_term(model, signs.membership, _I)) if signs.membership else log("f")
    left, stops = _less(_N, last), [name for name in signs.others if name != model.variable][:3]
    if not signs.columns and not signs.membership and model.variable in signs.others:
        yield log("f", model.variable), signs.others == (model.variable,)
    if not marks and last.value == "n":
        yield total(failure), is_plain and not (signs.membership and signs.columns)
        yield from ((_less(total(failure), tree.mul(_N, log("S", stop))), False) for stop in stops)  # truncation
        for tail in "SF" * (not signs.membership):  # records
            yield tree.add(_less(total(failure), total(log(tail))), log(tail, _N)), False
    elif not marks:
        yield from ((tree.add(total(failure), tree.mul(left, log("S", stop))), len(stops) == 1) for stop in stops)
        yield tree.add(total(failure), tree.mul(left, log("S", last))), is_plain and not signs.membership
        yield tree.add(total(failure), _less(total(log("S"), upper=_N), total(log("S")))), False
        yield total(failure), False
    for column in marks:
        mark = Node("entry", (_I,), column)
        if column in INDICATORS:
            for outlived in (
                log("S"),
                *(log("S", stop) for stop in stops),
                *(tree.call("log", model.at("S", Node("entry", (_I,), c))) for c in data[1:2]),
                log("F"),
            ):
                yield total(tree.mul(mark, failure), tree.mul(_less(tree.ONE, mark), outlived)), is_plain
            continue
        removed = total(failure, tree.mul(mark, log("S")))
        yield removed, is_plain and not signs.membership
        for stop in stops:
            group = _less(tree.mul(tree.variable(stop), tree.add(mark, tree.ONE)), tree.ONE)
            yield total(failure, tree.mul(group, log("S"))), False  # first failures of groups
            rest = [*(tree.variable(name) for name in stops if name != stop), _less(left, total(mark))]
            yield from ((tree.add(removed, tree.mul(count, log("S", stop))), False) for count in rest)  # hybrid
