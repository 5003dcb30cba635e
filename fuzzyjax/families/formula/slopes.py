"""The density of a formula that gives a tail, by the chain rule in logarithms.

A paper's CDF is mostly a chain of steps in one variable: a power, 1 minus it, another power. Its slope is then a
product, and the log-density a short sum of terms that the CDF has already computed, as one would write it by hand.
So the density of `pgamma(u, a)` needs no incomplete gamma function. Any other part is left to autodiff.

The slopes of a node v, of log v and of log |log v| each have a rule of their own. That way two huge terms that cancel,
as log h and log(1 - e^-h) do at a tiny h, are taken from each other before anything small is added.
"""

import functools
import math
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp

from ...backend.arrays import Values, floats
from ...formulas import tree
from ...formulas.tree import Node
from ...numerics.incomplete_gamma import log_kernel
from .in_logarithms import PLAIN, Computation, Signed, remembered
from .signs import by_parts, constant


def _product(*factors: Signed) -> Signed:
    return Signed(math.prod(factor.sign for factor in factors), sum(factor.log for factor in factors))


def _inverse(value: Signed) -> Signed:
    return Signed(value.sign, -value.log)


def _plainly(value: Values) -> Signed:
    return Signed(jnp.where(value < 0, -1, 1), jnp.log(jnp.abs(value)))


def _sum(terms: list[Signed]) -> Signed:
    if len(terms) == 1:
        return terms[0]
    top = jax.lax.stop_gradient(functools.reduce(jnp.maximum, [term.log for term in terms]))
    shares, signs = [jnp.exp(term.log - top) for term in terms], [term.sign for term in terms]
    if all(isinstance(sign, int) for sign in signs) and len(set(signs)) == 1:
        return Signed(signs[0], top + jnp.log(sum(shares)))
    return _product(Signed(1, top), _plainly(functools.reduce(jnp.add, map(operator.mul, signs, shares))))


def _by_autodiff(function: Callable[[Values], Values], x: Values) -> Signed:
    return _plainly(jax.jvp(function, (floats(x),), (jnp.ones_like(floats(x)),))[1])


_MINUS = Signed(-1, 0.0)


class Slopes:
    """The derivatives in the lifetime of the parts of a formula, each as a sign and a logarithm."""

    def __init__(self, at: Computation, variable: str) -> None:
        self.at, self.variable, self.found = at, variable, {}

    def _moving(self, node: Node) -> list[Node]:
        """Return the arguments that depend on the lifetime."""
        return [arg for arg in node.args if self.variable in tree.free_in(arg).variables]

    def _only(self, node: Node, place: int) -> bool:
        return self._moving(node) == [node.args[place]]

    @remembered
    def of_value(self, node: Node) -> Signed:
        """Return dv/dx."""
        at, args, moving = self.at, node.args, self._moving(node)
        match node.kind, node.value:
            case "variable", _:
                return Signed(1, 0.0)
            case "neg", _:
                return _product(_MINUS, self.of_value(args[0]))
            case "add", _ if len(moving) == 1:
                return self.of_value(moving[0])
            case "mul", _ if len(moving) == 1:
                return _product(self.of_value(moving[0]), *(at.signed(arg) for arg in args if arg is not moving[0]))
            case "div", _ if self._only(node, 0):
                return _product(self.of_value(args[0]), _inverse(at.signed(args[1])))
            case "pow", _ if (k := at.whole(args[1])) and not at.signs.of(args[0]):  # the base may be 0
                lower = tree.power(args[0], tree.number(k - 1)) if k != 1 else tree.ONE
                return _product(self.of_value(args[0]), at.signed(args[1]), at.signed(lower))
            case ("pow" | "div", _) | ("call", "exp") if len(moving) == 1:
                return _product(self.of_log(node), at.signed(node))
            case "call", "log":
                return self.of_log(args[0])
            case "call", "pnorm":
                return _product(self.of_value(args[0]), Signed(1, -(at.value(args[0]) ** 2 + math.log(math.tau)) / 2))
            case "call", "pgamma" | "qgamma" if self._only(node, 0):
                height = log_kernel(at.value(args[1]), at.log(args[0]))
                return _product(self.of_log(args[0]), Signed(1 if node.value == "pgamma" else -1, height))
            case "call", name if name in PLAIN and len(args) == 1:
                return _product(self.of_value(args[0]), _by_autodiff(PLAIN[name], at.value(args[0])))
        if found := by_parts(node, self.variable):
            return _sum([_product(self.of_value(part), at.signed(slope)) for part, slope in found])
        if node.kind == "add":
            return _sum(list(map(self.of_value, moving)))
        if self._is_a_product(node):
            return _product(self.of_log(node), at.signed(node))

        def of_x(x: Values) -> Values:
            return Computation(at.signs, {**at.values, self.variable: x}).value(node)

        return _by_autodiff(of_x, at.values[self.variable])

    def _is_a_product(self, node: Node) -> bool:
        """Return whether the logarithm of a node is a sum or a product, and is finite."""
        return node.kind == "pow" or (node.kind in ("mul", "div") and all(map(self.at.signs.of, self._moving(node))))

    @remembered
    def of_log(self, node: Node) -> Signed:
        """Return d log |v| / dx."""
        at, args, moving = self.at, node.args, self._moving(node)
        match node.kind, node.value:
            case "neg" | "mul" | "div", _ if len(moving) == 1:
                is_below = node.kind == "div" and self._only(node, 1)
                return _product(self.of_log(moving[0]), *[_MINUS] * is_below)
            case "call", "exp":
                return self.of_value(args[0])
            case "pow", _ if self._only(node, 0):
                return _product(self.of_log(args[0]), at.signed(args[1]))
            case "pow", _ if self._only(node, 1):
                return _product(self.of_value(args[1]), at.log_log(args[0]))
            case "add", _ if v := self._complement_of(node):
                return _product(self.of_log_log(v), Signed(1, at.log_log(v).log - at.log(node)), at.signed(v))
            case "add", _ if len(moving) == 1 and at.signs.of(moving[0]):
                return _product(self.of_log(moving[0]), _product(at.signed(moving[0]), _inverse(at.signed(node))))
            case "pow", _:
                of_base = _product(self.of_log(args[0]), at.signed(args[1]))
                return _sum([of_base, _product(self.of_value(args[1]), at.log_log(args[0]))])
            case "mul" | "div", _ if self._is_a_product(node) and not by_parts(node, self.variable):
                is_below = [node.kind == "div" and arg is args[1] for arg in moving]
                return _sum(
                    [_product(self.of_log(arg), *[_MINUS] * k) for arg, k in zip(moving, is_below, strict=True)]
                )
        return _product(self.of_value(node), _inverse(at.signed(node)))

    @remembered
    def of_log_log(self, node: Node) -> Signed:
        """Return d log |log v| / dx, for a positive v."""
        at, args = self.at, node.args
        if tree.is_call(node, "exp"):
            return self.of_log(args[0])
        if node.kind == "pow" and self._only(node, 0) and at.signs.of(args[0]) > 0:
            return self.of_log_log(args[0])
        if node.kind == "div" and constant(args[0]) == 1:
            return self.of_log_log(args[1])
        if v := self._complement_of(node):
            near_0, near_1 = at.log_log(v).log - at.log(node), at.log(v) - at.log_log(node).log
            return _product(self.of_log_log(v), Signed(-1, near_0 + near_1))
        return _product(self.of_log(node), _inverse(at.log_log(node)))

    def _complement_of(self, node: Node) -> Node | None:
        v = self.at.complement_of(node)
        return v if v and self._moving(v) else None
