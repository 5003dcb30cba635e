"""A closed tree as a JAX computation that neither overflows nor cancels in the tails.

A product or a power is kept as a sign and a logarithm. A probability p that may be near 1 is kept as log(-log p), from
which log p and log(1 - p) both follow to full precision.
"""

import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy import special

from ...backend.arrays import Values
from ...formulas import tree
from ...formulas.tree import Node
from ...numerics.incomplete_gamma import log_incomplete_gamma
from ...numerics.special import log1mexp, log1mexp_of_log, log_softplus, log_sum, softplus_pair
from .signs import Signs, complement, constant

_SMALL_POWER = 8  # a whole exponent up to this is a repeated product
_NO_SERIES_BELOW = -37.0  # the log of a w for which log(1 - w) is -w
_SERIES_BELOW = -18.0  # the log of a w for which log(1 - w) is -w (1 + w / 2)
PLAIN: dict[str, Callable[..., Any]] = {
    name: getattr(jnp, name)
    for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "arctan", "arcsin", "arccos", "abs", "sign")
}
PLAIN |= {
    "min": jnp.minimum,
    "max": jnp.maximum,
    "erf": special.erf,
    "lgamma": special.gammaln,
    "digamma": special.digamma,
}
_AS_LOGARITHMS = ("exp", "Gamma", "pnorm", "pgamma", "qgamma")
FUNCTIONS = {*PLAIN, *_AS_LOGARITHMS, "log"}


class Signed(NamedTuple):
    sign: Any  # 1 or -1 if it is known from the ranges alone, and else an array
    log: Any


def remembered(method: Callable[[Any, Node], Any]) -> Callable[[Any, Node], Any]:
    @functools.wraps(method)
    def once(self: Any, node: Node) -> Any:
        if (key := (method, node)) not in self.found:
            self.found[key] = method(self, node)
        return self.found[key]

    return once


class Computation:
    def __init__(self, signs: Signs, values: Mapping[str, Any]) -> None:
        self.signs, self.values, self.found = signs, values, {}

    @remembered
    def value(self, node: Node) -> Any:
        args = node.args
        if (number := constant(node)) is not None:
            return number
        match node.kind:
            case "variable":
                return self.values[node.value]
            case "neg":
                return -self.value(args[0])
            case "add" if (power := self._less_one(node)) and power[1].kind in ("pow", "call"):
                return power[0] * jnp.expm1(self.log(power[1]))
            case "add" | "mul":
                return functools.reduce(operator.add if node.kind == "add" else operator.mul, map(self.value, args))
            case "div":
                return self.value(args[0]) / self.value(args[1])
            case "pow" if (k := self.whole(args[1])) and abs(k) <= _SMALL_POWER:
                return self.value(args[0]) ** k
            case "call" if node.value == "log":
                return self.log(args[0])
            case "call" if node.value in PLAIN:
                return PLAIN[node.value](*map(self.value, args))
        sign, log = self.signed(node)
        return sign * jnp.exp(log)

    def log(self, node: Node) -> Values:
        """Return the logarithm, which is NaN for a negative number."""
        sign, log = self.signed(node)
        return log if isinstance(sign, int) and sign > 0 else jnp.where(sign < 0, jnp.nan, log)

    def whole(self, node: Node) -> int | None:
        number = constant(node)
        return int(number) if number is not None and number.is_integer() else None

    def _less_one(self, node: Node) -> tuple[int, Node] | None:
        """Return s and a positive v, if the node is s (v - 1)."""
        for one, other in (node.args, node.args[::-1]) if node.kind == "add" and len(node.args) == 2 else ():
            if constant(one) == 1 and self.signs.of(other) < 0:
                return -1, tree.neg(other)
            if constant(one) == -1 and self.signs.of(other) > 0:
                return 1, other
        return None

    def complement_of(self, node: Node) -> Node | None:
        """Return a v between 0 and 1, if the node is 1 - v and v has a careful logarithm."""
        sign, v = self._less_one(node) or (0, node)
        return v if sign < 0 and self.signs.of_log(v) < 0 and tree.holds(v, "pow", "call") else None

    def log_of_probability(self, node: Node) -> Values:
        """Return the logarithm of a probability, with all its digits even where that is near 1."""
        if node.kind == "pow" and self.signs.of(node.args[0]) > 0 and self.signs.of_log(node.args[0]) < 0:
            return self.value(node.args[1]) * self.log_of_probability(node.args[0])
        is_power_of_a_sum = node.kind == "pow" and self._one_plus(node.args[0])
        if (node.kind == "call" and node.value in _AS_LOGARITHMS) or self.complement_of(node) or is_power_of_a_sum:
            return self.log(node)
        sign, log_log = self.log_log(node)
        return -jnp.exp(log_log) if isinstance(sign, int) and sign < 0 else jnp.where(sign < 0, -jnp.exp(log_log), 0)

    def _one_plus(self, node: Node) -> Node | None:
        """Return a positive w, if the node is 1 + w."""
        rest = [term for term in tree.terms_of(node) if constant(term) != 1]
        return (
            tree.add(*rest)
            if len(rest) == len(node.args) - 1 and node.kind == "add" and all(self.signs.of(term) > 0 for term in rest)
            else None
        )

    def _plainly(self, node: Node, value: Values, sign: int = 0) -> Signed:
        return (
            Signed(sign, jnp.log(sign * value))
            if sign
            else Signed(jnp.where(value < 0, -1, 1), jnp.log(jnp.abs(value)))
        )

    @remembered
    def signed(self, node: Node) -> Signed:
        args, known = node.args, self.signs.of(node)
        if number := constant(node):
            return Signed(1 if number > 0 else -1, math.log(abs(number)))
        match node.kind:
            case "variable" if f"log {node.value}" in self.values:
                return Signed(1, self.values[f"log {node.value}"])
            case "neg":
                return Signed(-(inner := self.signed(args[0])).sign, inner.log)
            case "mul" | "div":
                signs, logs = zip(*map(self.signed, args), strict=True)
                return Signed(known or math.prod(signs), sum(logs) if node.kind == "mul" else logs[0] - logs[1])
            case "pow" if k := self.whole(args[1]):
                base = self.signed(args[0])
                return Signed(base.sign if k % 2 else 1, k * base.log)
            case "pow":
                return Signed(1, self.value(args[1]) * self.log(args[0]))
            case "add" if all(map(self.signs.of, args)):
                return self._of_sum(node)
            case "call" if node.value == "log":
                return self.log_log(args[0])
            case "call" if node.value in ("pgamma", "qgamma"):
                tails = log_incomplete_gamma(self.value(args[1]), self.value(args[0]), self.log(args[0]))
                return Signed(1, tails[node.value == "qgamma"])
            case "call" if node.value in _AS_LOGARITHMS:
                return self._of_call(node.value, self.value(args[0]))
        return self._plainly(node, self.value(node), known)

    def _of_call(self, function: str, x: Values) -> Signed:
        if function == "Gamma":
            return Signed(jnp.where(x > 0, 1, -1), special.gammaln(x))
        return Signed(1, x if function == "exp" else special.log_ndtr(x))

    def _of_sum(self, node: Node) -> Signed:
        if (w := self._one_plus(node)) is not None:
            return Signed(1, softplus_pair(self.log(w))[0])
        if not any(tree.holds(term, "pow", "call") for term in node.args):
            return self._plainly(node, self.value(node), self.signs.of(node))
        if less_one := self._less_one(node):
            (outer, v), (sign, log_log) = less_one, self.log_log(less_one[1])
            excess = 0.0 if isinstance(sign, int) and sign < 0 else jnp.maximum(self.log(v), 0)
            return Signed(outer * sign, excess + log1mexp_of_log(log_log))
        up, down = ([self.signed(term).log for term in node.args if self.signs.of(term) == s] for s in (1, -1))
        if not up or not down:
            return Signed(1 if up else -1, log_sum(up or down))
        up, down = (logs[0] if len(logs) == 1 else log_sum(logs) for logs in (up, down))
        return Signed(jnp.where(up < down, -1, 1), jnp.maximum(up, down) + log1mexp(-jnp.abs(up - down)))

    @remembered
    def log_log(self, node: Node) -> Signed:
        """Return the logarithm of a positive node, as a sign and its own logarithm."""
        args, side = node.args, self.signs.of_log(node)
        if tree.is_call(node, "exp"):
            return self.signed(args[0])
        if node.kind == "pow" and (self.signs.of(args[0]) > 0 or not self.whole(args[1])):
            base, exponent = self.log_log(args[0]), self.signed(args[1])
            return Signed(base.sign * exponent.sign, base.log + exponent.log)
        if node.kind == "div" and constant(args[0]) == 1:
            return Signed(-(below := self.log_log(args[1])).sign, below.log)
        if (w := self._one_plus(node)) is not None:
            return Signed(1, log_softplus(self.log(w)))
        if node.kind == "mul" and all(self.signs.of(arg) > 0 > self.signs.of_log(arg) for arg in args):
            return Signed(-1, log_sum([self.log_log(arg).log for arg in args]))
        if v := self.complement_of(node):
            is_small = self.log(v) < _NO_SERIES_BELOW
            return Signed(-1, jnp.where(is_small, self.log(v), jnp.log(-jnp.where(is_small, -1, self.log(node)))))
        if (rest := complement(node, self.signs)) is None:
            return self._plainly(node, self.log(node), side)
        sign, log_rest = self.signed(rest)
        is_small, is_far = log_rest < _SERIES_BELOW, (log_rest > -math.log(2)) | (sign < 0)
        w = jnp.exp(jnp.where(is_far | is_small, -1, log_rest))
        log = jnp.where(is_far, self.log(node), jnp.log1p(-w))
        series = log_rest + jnp.exp(jnp.where(is_small, log_rest, -1)) / 2
        return Signed(-sign, jnp.where(is_small, series, jnp.log(jnp.abs(jnp.where(is_small, -1, log)))))
