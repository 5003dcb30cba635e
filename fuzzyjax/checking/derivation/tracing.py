"""A function of numbers as a closed tree, by following what it does with them, in JAX or in NumPy."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from ...backend import devices
from ...formulas import tree
from ...formulas.evaluation import Undecided
from ...formulas.tree import Node

_SAME = "exp log log1p expm1 sqrt sin cos tan sinh cosh tanh erf erfc abs digamma lgamma polygamma arctan arcsin arccos"
_CALLS = {name: name for name in _SAME.split()} | {
    "atan": "arctan",
    "asin": "arcsin",
    "acos": "arccos",
    "psi": "digamma",
}
_CALLS |= {"gammaln": "lgamma", "gamma": "Gamma", "beta": "Beta", "ndtr": "pnorm", "absolute": "abs"}
_UNCHANGED = ("convert_element_type", "copy", "copy_p", "broadcast_in_dim", "reshape", "squeeze", "positive")
_OPERATIONS: dict[str, Callable[..., Node]] = {
    **dict.fromkeys(("add", "add_any"), lambda a, b: tree.add(*tree.terms_of(a), b)),
    **dict.fromkeys(("sub", "subtract"), lambda a, b: tree.add(*tree.terms_of(a), tree.neg(b))),
    **dict.fromkeys(("mul", "multiply"), lambda a, b: _product(a, b)),
    **dict.fromkeys(
        ("div", "divide"), lambda a, b: tree.neg(tree.div(a.args[0], b)) if a.kind == "neg" else tree.div(a, b)
    ),
    **dict.fromkeys(("neg", "negative"), tree.neg),
    **dict.fromkeys(("pow", "power"), tree.power),
    "square": lambda a: tree.power(a, tree.number(2)),
    "rsqrt": lambda a: tree.div(tree.ONE, tree.call("sqrt", a)),
    "logistic": lambda a: tree.div(tree.ONE, tree.add(tree.ONE, tree.call("exp", tree.neg(a)))),
    "igamma": lambda a, x: tree.call("pgamma", x, a),
    "log1p": lambda a: tree.call("log", tree.add(tree.ONE, a)),
}
# Library functions whose own steps are approximations, by the names of their programs.
_WHOLE: dict[str, Callable[..., Node]] = {
    "log_ndtr": lambda a: tree.call("log", tree.call("pnorm", a)),
    "logaddexp": lambda a, b: tree.call("log", tree.add(tree.call("exp", a), tree.call("exp", b))),
}


def _product(a: Node, b: Node) -> Node:
    if "neg" in (a.kind, b.kind):
        return tree.neg(_product(tree.neg(a), b) if a.kind == "neg" else _product(a, tree.neg(b)))
    return tree.mul(*tree.factors_of(a), *tree.factors_of(b))


def _number(value: Any) -> Node:
    if np.size(value) != 1 or not math.isfinite(x := float(np.ravel(value)[0])):
        raise Undecided("it computes with arrays")
    text = "pi" if abs(x) == math.pi else np.format_float_positional(abs(x), trim="-")
    return tree.neg(tree.number(text)) if x < 0 else tree.number(text)


def _applied(name: str, args: Sequence[Node]) -> Node:
    if name in _OPERATIONS or name in _CALLS:
        return _OPERATIONS[name](*args) if name in _OPERATIONS else tree.call(_CALLS[name], *args)
    if name in _UNCHANGED:
        return args[0]
    raise Undecided(f"it uses the operation {name}, which has no printed form")


class _Symbolic(np.lib.mixins.NDArrayOperatorsMixin):
    """A number that records what Python and NumPy do with it."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any) -> "_Symbolic":
        return _Symbolic(
            _applied(function.__name__, [x.node if isinstance(x, _Symbolic) else _number(x) for x in inputs])
        )

    def __bool__(self) -> bool:
        raise Undecided("it branches on a value")


class _Traced(NamedTuple):
    value: Any
    node: Node | Undecided | None  # None for a constant; an error for what has no formula, which may go unused


class _Follower:
    def __init__(self, takes_branches: bool) -> None:
        self.takes_branches = takes_branches

    def program(self, closed: Any, inputs: Sequence[_Traced]) -> list[_Traced]:
        jaxpr = getattr(closed, "jaxpr", closed)
        known = dict(zip(jaxpr.constvars, (_Traced(c, None) for c in getattr(closed, "consts", ())), strict=True))
        known |= zip(jaxpr.invars, inputs, strict=True)

        def read(atom: Any) -> _Traced:
            return _Traced(atom.val, None) if isinstance(atom, core.Literal) else known[atom]

        for equation in jaxpr.eqns:
            known |= zip(equation.outvars, self.step(equation, list(map(read, equation.invars))), strict=True)
        return list(map(read, jaxpr.outvars))

    def step(self, equation: Any, inputs: list[_Traced]) -> list[_Traced]:
        name, options = equation.primitive.name, equation.params
        if name == "cond" and self.takes_branches:
            return self.program(options["branches"][int(inputs[0].value)], inputs[1:])
        if name == "select_n" and np.size(inputs[0].value) == 1 and (self.takes_branches or inputs[0].node is None):
            return [inputs[1 + int(np.ravel(inputs[0].value)[0])]]
        if name in ("max", "min") and self.takes_branches and all(np.size(x.value) == 1 for x in inputs):
            return [(max if name == "max" else min)(inputs, key=lambda x: float(np.ravel(x.value)[0]))]
        if name == "stop_gradient":  # what it hides must cancel, as the check of the result will show
            return inputs
        inner = options.get("jaxpr") if name in ("jit", "pjit", "checkpoint") else options.get("call_jaxpr")
        whole = _WHOLE.get(options.get("name", "").lstrip("_"))
        if inner is not None:
            found = self.program(inner, inputs)
            if not whole:
                return found
            values = [found[0].value]
        else:
            values = equation.primitive.bind(*(x.value for x in inputs), **options)
            values = values if equation.primitive.multiple_results else [values]
        if all(x.node is None for x in inputs):
            return [_Traced(value, None) for value in values]
        try:
            args = [formula(x) for x in inputs]
            if any(np.size(value) != 1 for value in values):
                raise Undecided("it computes with arrays")
            node = (
                whole(*args)
                if whole
                else tree.power(args[0], _number(options["y"]))
                if name == "integer_pow"
                else _applied(name, args)
            )
        except Undecided as error:
            node = error
        return [_Traced(value, node) for value in values]


def formula(traced: _Traced) -> Node:
    if isinstance(traced.node, Undecided):
        raise traced.node
    return traced.node or _number(traced.value)


def traced(function: Callable[..., Any], at: Mapping[str, float], takes_branches: bool = False) -> Node:
    """Return the formula of a function of named numbers. With `takes_branches`, the one that holds around `at`."""
    if not takes_branches:
        with contextlib.suppress(Exception):  # JAX and math reject the stand-ins in many ways
            found = function(**{name: _Symbolic(tree.variable(name)) for name in at})
            return found.node if isinstance(found, _Symbolic) else _number(found)
    with devices.exactly():
        try:
            program = jax.make_jaxpr(lambda *values: function(**dict(zip(at, values, strict=True))))(
                *map(np.float64, at.values())
            )
        except (TypeError, ValueError, IndexError):
            raise Undecided("its steps cannot be followed") from None
        inputs = [_Traced(np.float64(value), tree.variable(name)) for name, value in at.items()]
        found = _Follower(takes_branches).program(program, inputs)
    if len(found) != 1:
        raise Undecided("it gives several numbers")
    return formula(found[0])
