"""What a manuscript defines: its symbols, parameters, sample sizes and models."""

import collections
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...formulas import tree
from ...formulas.distribution import Distribution
from ...formulas.standard import variable_name
from ...formulas.tokens import ACCENTS
from ...formulas.tree import Name, Node
from .likelihoods import INDICATORS, REMOVALS
from .printed import Printed, Side, name_of

LIKELIHOOD_LETTERS = ("l", "ell", "L", "LL")
TIMES = ("x", "t", "y", "z", "w", "u", "v", "s")  # the letters that a lifetime goes by, the most usual first
_ROLES = {"f": "f", "F": "F", "S": "S", "R": "S", "h": "h", "r": "h", "H": "H", "g": "f", "G": "F"}
_DATA_LETTERS = ("x", "t", "y", "X", "T", "Y")


@dataclass(eq=False)
class Definition:
    name: Name
    head: Node  # the symbol with its arguments
    equation: Printed
    bodies: list[Side]  # the other sides of the equation
    is_logged: bool = False  # whether it is the logarithm that is defined
    slip: Side | None = None  # the side that was found wrong, in which case `bodies` is what is right


@dataclass(eq=False)
class Model:
    distribution: Distribution
    name: Name  # of the function that gives it
    order: int  # of the equation that does
    arguments: tuple[Node, ...] = ()
    members: set[Printed] = field(default_factory=set)  # the equations that state its functions
    slip: Printed | None = None  # the wrong equation, if this is the model as that prints it


def role_of(name: Name) -> str | None:
    """Return which of f, F, S, h and H a letter stands for."""
    if name.mark or name.primes or name.accent not in ("", "bar"):
        return None
    return ("S" if name.base in ("F", "G") else None) if name.accent else _ROLES.get(name.base)


def is_about_data(node: Node) -> bool:
    """Return whether a printed formula holds a statistic of the sample."""
    return any(
        part.kind in ("sum", "product", "mean") or (part.kind == "symbol" and part.value.accent == "bar")
        for part in tree.walk(node)
    )


def is_numeric(node: Node) -> bool:
    return not tree.holds(node, "symbol", "apply", "opaque")


class Glossary:
    def __init__(self, equations: Sequence[Printed], conditions: Sequence[tuple[int, Node, Node]]) -> None:
        self.equations, self.conditions = equations, conditions
        self.nodes = [node for e in equations for side in e.sides for node in tree.walk(side.tree)]
        self.names = [name for node in self.nodes if (name := name_of(node))]
        loops = [node for node in self.nodes if node.kind in ("sum", "product")]
        self.indices = {"i", "j"} | {node.value for node in loops}
        limits = [part.value for node in loops for part in tree.walk(*node.args[1:]) if part.kind == "symbol"]
        self.sizes = list(
            dict.fromkeys(["n", *(variable_name(n) for n in limits if n.base not in self.indices - {"m", "r", "k"})])
        )
        self.upper_limits = [size for size, _ in collections.Counter(map(variable_name, limits)).most_common(3)] or [
            "n"
        ]
        self.vectors = {"Theta": ()} | dict(self._vectors())
        self.parameters = dict.fromkeys(self._parameters())
        self.columns = {
            self._column(name) for name in self.names if self.indexed(name)[1] and self.indices & set(name.subscript)
        }
        self.columns |= {"x", "t", "y"}
        self.definitions: dict[Name, list[Definition]] = collections.defaultdict(list)
        unread = (name_of(e.sides[0].tree) for e in equations if e.unread and e.sides and not self._is_constant(e))
        self.unreadable = {self.key(name) for name in unread if name and name.base not in (*INDICATORS, *REMOVALS)}
        for equation in equations:
            for definition in self._definitions(equation):
                self.definitions[self.key(definition.name)].append(definition)
        self.models: list[Model] = []
        # The conventions of notation that are borne out. H_{12} is a derivative if H is differentiated.
        of = (name_of(node.args[0]) for node in self.nodes if node.kind == "derivative")
        self.confirmed: set[Any] = {
            ("subscript", name.base, name.mark, True)
            for name in of
            if name and name.base in ("H", "Q", *LIKELIHOOD_LETTERS) and not name.mark
        }
        self.negative: dict[str, bool] = {}  # whether I, J and H are minus the Hessian, where that is known
        self.spelling: dict[str, Name] = {}
        self.ranges: Mapping[str, tuple[float, float]] = {}
        self.interned: dict[Any, Node] = {}
        self.memberships = {
            node.value[0].base for node in self.nodes if node.kind == "apply" and has_tilde(node.value[0].subscript)
        }

    @staticmethod
    def _column(name: Name) -> str:
        return name.base.lower() if name.base in _DATA_LETTERS else name.base

    def _vectors(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        for equation in self.equations:
            left, right = [*(side.tree for side in equation.sides), tree.ZERO, tree.ZERO][:2]
            is_listed = right.kind == "matrix" and all(
                arg.kind == "symbol" and not arg.value.accent for arg in right.args
            )
            if left.kind == "symbol" and left.value == Name(left.value.base) and is_listed and len(left.value.base) > 1:
                yield left.value.base, tuple(variable_name(arg.value) for arg in right.args)

    def _parameters(self) -> Iterator[str]:
        """Yield the members of a vector, the arguments of a model or a likelihood, and what is differentiated in."""
        yield from (name for names in self.vectors.values() for name in names)
        heads = [e.sides[0].tree for e in self.equations if e.sides and e.sides[0].tree.kind == "apply"]
        heads = [h for h in heads if h.value[0].base in LIKELIHOOD_LETTERS or (role_of(h.value[0]) and len(h.args) > 1)]
        found = [
            arg for head in heads for arg in head.args if not (role_of(head.value[0]) and arg is time_among(head.args))
        ]
        found += [wrt for node in self.nodes if node.kind == "derivative" for wrt in node.args[1:]]
        for node in found:
            name = name_of(node.args[0] if node.kind == "pow" else node)
            is_plain = name and not name.accent and not self.indices & set(name.subscript)
            if name and is_plain and name.base not in (*_DATA_LETTERS, "z", "data", *self.vectors):
                yield variable_name(name)

    def indexed(self, name: Name) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return the tokens of a subscript's label and of its index: E_{1i} has both, and x_{(n-i+1)} an index."""
        texts = [text for text in name.subscript if text not in "()[]"]
        if ":" in texts:
            return (), tuple(texts[: texts.index(":")])
        if texts[1:3] in ([",", "m"], [",", "n"]) and texts[0] in self.indices:
            return (), (texts[0],)
        shape = "".join(
            "k" if t in self.indices or t in self.sizes else "0" if t.isdigit() else t if t in "+-" else "?"
            for t in texts
        )
        is_data = name.base in _DATA_LETTERS or any(t in self.indices for t in texts)
        if re.fullmatch(r"[k0]([+-][k0])*", shape) and is_data and ("k" in shape or texts != ["0"]):
            return (), tuple(texts)
        places = [k for k, text in enumerate(texts) if text in self.indices]
        if len(places) == 1:
            end = places[0] + (3 if shape[places[0] + 1 :][:2] in ("-0", "+0") else 1)
            return tuple(t for t in (*texts[: places[0]], *texts[end:]) if t != ","), tuple(texts[places[0] : end])
        return tuple(t for t in texts if t != ","), ()

    def key(self, name: Name) -> Name:
        """Return what the uses of a symbol have in common: all but its index."""
        label, index = self.indexed(name)
        label = () if label and all(text in self.vectors for text in label) else label
        return name._replace(subscript=(*label, *["i"] * bool(index)))

    def _is_constant(self, equation: Printed) -> bool:
        """Return whether what an equation defines can be left open, as a normalising constant can."""
        head = equation.sides[0].tree
        is_free = head.kind == "symbol" and head.value.base in "ACKck" and not equation.words & self.parameters.keys()
        return is_free or self._is_reserved(head)

    def _is_reserved(self, head: Node) -> bool:
        """Return whether a symbol is a parameter, a size or a lifetime, which no equation can define."""
        reserved = (*self.parameters, *self.sizes, "x", "t", "X", "T", "x_i", "t_i")
        return head.kind == "symbol" and not head.value.accent and variable_name(head.value) in reserved

    def _definitions(self, equation: Printed) -> Iterator[Definition]:
        if equation.unread or r"\approx" in equation.relations:
            return
        for k, side in enumerate(equation.sides):
            is_logged = tree.is_call(side.tree, "log") and k < len(equation.sides) - 1
            head = side.tree.args[0] if is_logged else side.tree
            bodies = [s for s in (*equation.sides[k + 1 :], *equation.sides[:k]) if not is_numeric(s.tree)]
            if not (name := name_of(head)) or not bodies or name.base in (*self.vectors, *self.indices):
                continue
            is_likelihood = name.base in LIKELIHOOD_LETTERS
            is_conditional = role_of(name) and any(
                arg.kind == "opaque" or (arg.kind == "symbol" and arg.value.accent == "tilde") for arg in head.args
            )
            if is_conditional or (
                head.args
                and name.base in ("psi", "Psi", "Gamma")
                and not name.accent
                and not self.indices & set(name.subscript)
                and len(head.args) == 1
                and head.args[0].kind == "symbol"
                and variable_name(head.args[0].value._replace(mark="")) in self.parameters
            ):
                continue
            bodies.sort(key=lambda body: is_likelihood and body is not equation.sides[-1])
            is_last = k == len(equation.sides) - 1 and not tree.holds(
                bodies[0].tree, "derivative", "expectation", "integral", "sum"
            )
            if not (self._is_reserved(head) or is_last or (is_logged and not is_likelihood)) and all(
                arg.kind in ("symbol", "pow", "opaque") for arg in head.args
            ):
                yield Definition(name, head, equation, bodies, is_logged)


def has_tilde(texts: Sequence[str]) -> bool:
    return any(text[1:] in ACCENTS for text in texts)


def time_among(arguments: Sequence[Node]) -> Node | None:
    """Return the argument of a density that is the lifetime."""
    plain = {arg.value.base: arg for arg in arguments if arg.kind == "symbol" and arg.value == Name(arg.value.base)}
    first = [letter for letter in list(plain)[:1] if letter in TIMES and plain[letter] is arguments[0]]
    return next((plain[letter] for letter in (*first, *TIMES[:3]) if letter in plain), None)
