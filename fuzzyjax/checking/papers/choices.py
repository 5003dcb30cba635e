"""The choices that one reading of an equation makes, and what it learns on the way.

A symbol may have several meanings. A reading takes one for each, and records the choices that it was offered, so that
the others can be tried. A meaning that rests on custom alone is a guess, and cannot by itself make a formula wrong.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeVar

from ...formulas import tree
from ...formulas.evaluation import Undecided
from ...formulas.standard import variable_name
from ...formulas.tree import Name, Node
from ...formulas.writer import latex
from .glossary import Definition, Glossary, Model
from .likelihoods import Signs
from .printed import Printed

T = TypeVar("T")
MOST_OPTIONS = 4  # meanings of one symbol
AT_AN_ESTIMATE = "an estimate stands for its parameter"


class Unknown(Undecided):
    """A symbol has no meaning in this reading."""

    def __init__(self, name: Name) -> None:
        super().__init__(f"the manuscript does not define {latex(tree.symbol(name))} in a form that could be read")


def model_label(glossary: Glossary, name: Name) -> tuple[str, ...]:
    """Return the subscript that tells one model's functions from another's. That of f_X or f_θ does not."""
    return tuple(
        t for t in name.subscript if t not in ("X", "T", ",", "theta", *glossary.vectors, *glossary.parameters)
    )


class Choices:
    def __init__(self, glossary: Glossary, equation: Printed, choices: Mapping[Hashable, int] | None = None) -> None:
        self.glossary, self.equation, self.choices = glossary, equation, choices or {}
        self.offered: dict[Hashable, int] = {}
        self.guesses: set[Hashable] = set()
        self.used: list[Definition] = []
        self.slips: set[Printed] = set()  # wrong equations that it takes as printed
        self.mended: set[Printed] = set()  # and those that it takes as corrected
        self.passed_over: set[Printed] = set()  # definitions that it takes, though another is nearer
        self.any_likelihood = False  # whether ℓ may be any that the manuscript has
        self.has_likelihood = self.is_from_model = self.has_order_statistics = False
        self.models: list[Model] = []
        self.signs, self.subject = Signs(), None
        self.overrides: dict[Definition, Node] = {}
        self._active: list[Definition] = []
        self._closed: dict[Any, Node] = {}

    def choose(self, key: Hashable, options: Sequence[T]) -> T:
        if not options:
            raise Undecided("the manuscript gives no likelihood or density for it to refer to")
        if len(options) > 1:
            self.offered[key] = len(options)
        return options[min(self.choices.get(key, 0), len(options) - 1)]

    def guess(self, convention: Hashable) -> None:
        if convention not in self.glossary.confirmed:
            self.guesses.add(convention)

    def interned(self, node: Node) -> Node:
        """Return the one node of this form, so that its value is found once for all readings."""
        known = self.glossary.interned
        if node not in known:
            node = tree.rebuilt(node, map(self.interned, node.args))
            node = known.setdefault((node.kind, node.args, node.value), node)
            known[node] = node
        return node

    def _models(self, name: Name | None) -> list[Model]:
        """Return the models that a function of this name may belong to. g and G are kept apart from f and F."""
        found = [m for m in self.glossary.models if m.order != self.equation.order and m.slip is not self.equation]
        if name is None:
            return found
        label, is_subject = model_label(self.glossary, name), self.subject == self.glossary.key(name)
        found = [m for m in found if (m.name.base in "gG") == (name.base in "gG") and not (m.slip and is_subject)]
        return [m for m in found if not label or model_label(self.glossary, m.name) == label]

    def model(self, letter: str = "", name: Name | None = None) -> Model:
        """Return the model of the lifetime with this letter, or the one that has a function of this name."""
        order = self.equation.order

        def distance(m: Model) -> tuple[int, ...]:
            is_other_variable = (m.distribution.variable == "y") != (letter == "y")
            return (
                m.name.base in "gG",
                is_other_variable,
                self.equation not in m.members,
                m.order > order,
                abs(order - m.order),
                bool(m.slip),
            )

        if not (found := sorted(self._models(name), key=distance)):
            raise Unknown(name or Name("f"))
        model = self.choose(("model", letter == "y", name and model_label(self.glossary, name)), found[:MOST_OPTIONS])
        self.slips |= {model.slip} if model.slip else set()
        self.models.append(model)
        return model

    def _is_parameter(self, name: Name | None) -> bool:
        return name is not None and variable_name(name._replace(mark="")) in self.glossary.parameters

    @property
    def membership(self) -> Name:
        return self.signs.membership or Name("mu", "", (r"\tilde", "x", "_", "i"))

    def closed(self, node: Node, bound: frozenset[str] = frozenset()) -> Node:
        """Return a printed node with its symbols replaced by their meanings. `bound` ones are variables."""
        raise NotImplementedError
