"""A distribution as closed trees: one of f, F, S, h and H gives the others."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from . import tree
from .tree import Node

ROLES = {
    "f": "density",
    "F": "distribution function",
    "S": "survival function",
    "h": "hazard",
    "H": "cumulative hazard",
}


@dataclass(eq=False)
class Distribution:
    variable: str
    forms: dict[str, Node]  # by role, each in `variable`; the first is the one that defines it
    low: Node = tree.ZERO
    high: Node = tree.INFINITY

    @property
    def parameters(self) -> frozenset[str]:
        trees = (next(iter(self.forms.values())), self.low, self.high)
        return frozenset().union(*(tree.free_in(node).variables for node in trees)) - {self.variable}

    def __getitem__(self, role: str) -> Node:
        known, x = self.forms, tree.variable(self.variable)
        if role in known:
            return known[role]
        has_tail = bool({*known} & {"F", "S", "H"})
        if role == "f" and has_tail and "h" not in known:
            from .symbolic import slope

            known["f"] = slope(self["F"], self.variable)
            return known["f"]
        if role == "f":
            return tree.mul(known["h"], self["S"])
        if role == "h":
            return tree.div(self["f"], self["S"])
        if role == "H":
            is_integral = "h" in known and not has_tail
            return (
                Node("integral", (known["h"], self.low, x), self.variable)
                if is_integral
                else tree.neg(tree.call("log", self["S"]))
            )
        if role == "F":
            is_integral = not has_tail and "h" not in known
            return (
                Node("integral", (known["f"], self.low, x), self.variable)
                if is_integral
                else tree.add(tree.ONE, tree.neg(self["S"]))
            )
        if "H" in known or ("h" in known and not has_tail):
            return tree.call("exp", tree.neg(self["H"]))
        return tree.add(tree.ONE, tree.neg(self["F"]))

    def at(self, role: str, x: Node) -> Node:
        return tree.let(self[role], **{self.variable: x})


def supports(
    variable: str, parameters: Collection[str], bounds: Sequence[tuple[Node, Node]]
) -> list[tuple[Node, Node]]:
    """Return the support that some conditions lower < upper give, if they do, and then the usual ones."""
    low, high = printed_support(variable, bounds)
    found = [(low or tree.ZERO, high or tree.INFINITY)] * bool(low or high)
    found += [(tree.ZERO, tree.INFINITY), (tree.ZERO, tree.ONE), (tree.neg(tree.INFINITY), tree.INFINITY)]
    ends = (tree.ONE, *map(tree.variable, sorted(parameters)))
    return found + [pair for end in ends for pair in ((end, tree.INFINITY), (tree.ZERO, end))]


def printed_support(variable: str, bounds: Sequence[tuple[Node, Node]]) -> list[Node | None]:
    ends = [
        [
            pair[k]
            for pair in bounds
            if pair[1 - k].value == variable and variable not in tree.free_in(pair[k]).variables
        ]
        for k in (0, 1)
    ]
    return [found[-1] if found else None for found in ends]


def total_probability(distribution: Distribution) -> Node:
    """Return what is 1 for a distribution: the integral of f, or F at the top times S at the bottom."""
    low, high = distribution.low, distribution.high
    if next(iter(distribution.forms)) == "f":
        return Node("integral", (distribution["f"], low, high), distribution.variable)
    tiny, huge = tree.number("1e-50"), tree.number("1e500")
    bottom = tree.neg(huge) if low.kind == "neg" and tree.is_number(low.args[0], "inf") else tree.add(low, tiny)
    top = huge if tree.is_number(high, "inf") else tree.add(high, tree.neg(tiny))
    return tree.mul(distribution.at("F", top), distribution.at("S", bottom))
