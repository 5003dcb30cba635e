"""The equations of a manuscript as trees, before any symbol has a meaning."""

import contextlib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from ...common.errors import DataError
from ...formulas import tree
from ...formulas.parser import Parser
from ...formulas.statements import Statement, bounds_in, statements_in
from ...formulas.tokens import Token, Unread, of_latex
from ...formulas.tree import Name, Node
from .manuscript import Passage, Place

MAX_TOKENS, MAX_EQUATIONS = 20_000, 3000  # in one display, and in all
_INTRODUCES = re.compile(r"\W*(where|with|here|and|in which)\b", re.I)
_INDEX_LETTERS = {"i", "j"}


@dataclass(eq=False)
class Side:
    """One side of an equation: its usual reading first, and then any other that its print allows."""

    readings: list[Node]

    @property
    def tree(self) -> Node:
        return self.readings[0]


@dataclass(eq=False)
class Printed:
    order: int
    place: Place
    label: str
    passage: Passage
    relations: tuple[str, ...]
    sides: list[Side] = field(default_factory=list)  # those before any that cannot be read
    unread: str = ""  # where reading stopped
    explains: int = 0  # the order of the first equation that it follows with "where"; else its own
    size: int = 0  # tokens
    words: frozenset[str] = frozenset()  # the texts of those
    letters: tuple[Collection[str], Collection[str]] = ((), ())  # the author's functions and constants

    def read(self, text: str) -> Side:
        """Return some LaTeX as it would be read in this place."""
        return _side(of_latex(text), *self.letters)


def name_of(node: Node) -> Name | None:
    """Return the symbol of a node that is a symbol, or a function of some arguments."""
    return node.value if node.kind == "symbol" else node.value[0] if node.kind == "apply" else None


def _side(tokens: Sequence[Token], functions: Collection[str], constants: Collection[str]) -> Side:
    parser = Parser(tokens, functions, constants)
    found = [parser.side()]
    for reading in sorted(parser.open_readings):
        with contextlib.suppress(Unread):
            found.append(Parser(tokens, functions, constants, (reading,)).side())
    return Side(found)


def _letters(statements: Sequence[Statement]) -> tuple[set[str], set[str]]:
    """Return the letters that the author uses as functions, and those used as numbers."""
    functions, constants = set(), set()
    for statement in statements:
        tokens = statement.sides[0]
        first = next((token.text for token in tokens if token.kind == "letter"), "")
        with contextlib.suppress(Unread):
            left = Parser(tokens, [first]).whole()
            names = [name_of(arg.args[0] if arg.kind == "pow" else arg) for arg in left.args]
            if (
                left.kind == "apply"
                and all(names)
                and (len(names) > 1 or "".join(t.text for t in statement.sides[1]) not in ("0", "1"))
            ):
                functions.add(first)
                constants.update(name.base for name in names if name and not name.accent)
            elif left.kind == "derivative":
                constants.update(name.base for name in names[1:] if name)
    return functions, constants - _INDEX_LETTERS


def equations_in(passages: Sequence[Passage]) -> tuple[list[Printed], list[tuple[int, Node, Node]]]:
    """Return the equations, and each condition lower < upper with the number of equations before it."""
    parts = []
    for passage in passages:
        if len(passage.text) > 10 * MAX_TOKENS or len(tokens := of_latex(passage.text)) > MAX_TOKENS:
            line = passage.places[0].line
            raise DataError(f"the mathematics on line {line} is past the limit of {MAX_TOKENS:,} symbols")
        parts.append((passage, *statements_in(tokens)))
    if sum(len(statements) for _, statements, _ in parts) > MAX_EQUATIONS:
        raise DataError(f"the manuscript is past the limit of {MAX_EQUATIONS:,} equations")
    functions, constants = _letters([statement for _, statements, _ in parts for statement in statements])

    def bounds(conditions: Sequence[Sequence[Token]]) -> list[tuple[Node, Node]]:
        found = []
        for pair in (pair for condition in conditions for pair in bounds_in(condition)):
            with contextlib.suppress(Unread):
                lower, upper = (Parser(part, functions, constants).whole() for part in pair)
                found += (
                    [(tree.neg(upper), lower.args[0]), (lower.args[0], upper)]
                    if tree.is_call(lower, "abs")
                    else [(lower, upper)]
                )
        return found

    equations: list[Printed] = []
    conditions, explains = [], 0
    for passage, statements, beside in parts:
        if statements and not (equations and _INTRODUCES.match(passage.prose or "and" * (not passage.is_display))):
            explains = len(equations)
        for statement in statements:
            label = statement.label or passage.label * (statement is statements[-1])
            equation = Printed(len(equations), passage.place(statement.position), label, passage, statement.relations)
            equation.explains, equation.size = explains, sum(map(len, statement.sides))
            equation.words = frozenset(token.text for side in statement.sides for token in side)
            equation.letters = functions, constants
            try:
                for tokens in statement.sides:
                    equation.sides.append(_side(tokens, functions, constants))
            except Unread as error:
                equation.unread = str(error)
            equations.append(equation)
        conditions += [(len(equations), *pair) for pair in bounds(beside)]
    return equations, conditions
