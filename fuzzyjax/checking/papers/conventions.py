"""Symbols that stand for derivatives by custom: l_{ab}, L''(a), H_{12}, I(a, b) and the like."""

import functools
import itertools
import re
from collections.abc import Hashable, Sequence

from ...formulas import tree
from ...formulas.evaluation import Undecided
from ...formulas.standard import order_of
from ...formulas.tree import Name, Node
from .choices import Unknown
from .glossary import LIKELIHOOD_LETTERS, role_of
from .likelihoods import is_logarithmic
from .printed import name_of
from .symbols import Meaning, Option, Symbols


def differentiated(body: Node, variables: Sequence[Node]) -> Node:
    return functools.reduce(lambda inner, wrt: Node("derivative", (inner, wrt)), variables, body)


def is_complete_sample(node: Node) -> bool:
    """Return whether every sum runs over all n rows, and treats them alike."""
    nodes = list(tree.walk(node))
    indices = {n.value for n in nodes if n.kind in ("sum", "product")} | {"i"}
    sums_are_whole = all(tree.is_number(n.args[1], "1") and n.args[2].value == "n" for n in nodes if n.kind == "sum")
    rows_are_plain = all(
        n.args[0].kind == "variable" and n.args[0].value in indices for n in nodes if n.kind == "entry"
    )
    is_counted = any(
        a.kind == "variable" and a.value in indices for n in nodes if n.kind not in ("entry", "let") for a in n.args
    )
    return sums_are_whole and rows_are_plain and not is_counted


class Conventions(Symbols):
    def _conventions(self, name: Name) -> list[tuple[Hashable, Option]]:
        """Return the derivatives that a symbol may stand for, each with its convention; None, if that is certain."""
        label, index = self.glossary.indexed(name)
        order, is_likelihood = order_of(name), name.base in LIKELIHOOD_LETTERS
        if order and self._options(base := name._replace(primes=0, mark=""), True):
            return [(None if name.primes else ("order", base), functools.partial(self._primed, base, order))]
        variables = self._listed_variables(label or name.subscript)
        index = index if label else ()
        digits = "".join(label) if label and all(map(str.isdigit, label)) else ""
        if not variables and not digits:
            is_whole = (
                name.base in ("I", "J", "H", "U")
                and not name.subscript
                and not name.accent
                and not self._own(name)
                and not self.glossary.indexed(name)[1]
            )
            is_stated = (
                is_whole
                and self.subject == name
                and name.base != "H"
                or is_whole
                and self.subject == name
                and any(s.tree.kind == "matrix" for s in self.equation.sides)
            )
            return [(("information", name.base), functools.partial(self._information, name.base, None))] * is_stated
        base = name._replace(subscript=index)
        if self._is_parameter(base) or (
            role_of(base)
            and len(label) == 1
            and not any(n.base == name.base and not n.subscript for n in self.glossary.names)
        ):
            return []
        if self._options(base, True) or self._options(base, False) if base != name else False:
            convention = None if is_likelihood and variables else ("subscript", base.base, base.mark, bool(digits))
            return [(convention, functools.partial(self._subscripted, base, variables or digits))]
        if (
            name.base in ("I", "J", "H", "U", "S")
            and not index
            and not name.accent
            and (self.glossary.models or any(key.base in LIKELIHOOD_LETTERS for key in self.glossary.definitions))
        ):
            return [(("information", name.base), functools.partial(self._information, name.base, variables or digits))]
        return []

    def _listed_variables(self, texts: Sequence[str]) -> list[Node]:
        """Return the variables in a subscript such as αβ, α², σ² or θ₁θ₂; none if it holds anything else."""
        text, found = " ".join(t for t in texts if t != ",") + " ", []
        while text.strip():
            match = re.match(r"(\w+) (?:_ (\w+) )?(?:\^ ([2-4]) )?", text)
            if not match or (name := "_".join(filter(None, match.groups()[:2]))) not in self.glossary.parameters:
                return []
            is_variance = name == "sigma" and match[3] == "2"
            found += (
                [tree.power(tree.variable(name), tree.number(2))]
                if is_variance
                else [tree.variable(name)] * int(match[3] or 1)
            )
            text = text[match.end() :]
        return found

    def _base(self, name: Name) -> Meaning:
        subject, self.subject = self.subject, None
        try:
            meaning = self.choose(self.glossary.key(name), self._options(name, True) or self._options(name, False))()
        finally:
            self.subject = subject
        if (
            self._is_likelihood(name)
            and not is_logarithmic(meaning.body)
            and self.choose(("is it the logarithm", name), [True, False])
        ):
            return meaning._replace(body=tree.call("log", meaning.body))
        return meaning

    def _primed(self, base: Name, order: int) -> Meaning:
        meaning = self._base(base)
        free = tree.free_in(meaning.body).variables
        names = [
            f.value.base
            for f in meaning.formals
            if f.kind == "symbol" and f.value == Name(f.value.base) and f.value.base in free
        ]
        names += [name for name in self.glossary.parameters if name in free and name not in names]
        if not names:
            raise Unknown(base._replace(primes=order))
        if len(names) > 1 and len(meaning.formals) != 1 and not role_of(base):
            self.guess(("prime", base))
        return meaning._replace(
            body=differentiated(meaning.body, [tree.variable(self.choose(("prime", base), names))] * order)
        )

    def _numbered(self, meaning: Meaning, variables: Sequence[Node] | str) -> Sequence[Node]:
        """The digits of L_{12} name parameters by place; in Lindley's notation they count derivatives in each."""
        if not isinstance(variables, str):
            return variables
        names, digits = self.ordered_parameters(meaning.body, meaning.formals), list(map(int, variables))
        by_place = [[names[d - 1] for d in digits]] if all(0 < d <= len(names) for d in digits) else []
        by_count = (
            [[v for v, d in zip(names, digits, strict=True) for _ in range(d)]]
            if len(digits) == len(names) > 1 and 0 < sum(digits) < 5
            else []
        )
        if not by_place + by_count:
            raise Undecided(f"the subscript {variables} names no parameters")
        return self.choose(("digits", variables), by_place + by_count)

    def _subscripted(self, base: Name, variables: Sequence[Node] | str) -> Meaning:
        if not (base.base in LIKELIHOOD_LETTERS and not isinstance(variables, str)):
            self.guess(("subscript", base.base, base.mark, isinstance(variables, str)))
        meaning = self._base(base)
        return meaning._replace(body=differentiated(meaning.body, self._numbered(meaning, variables)))

    def _information(self, letter: str, variables: Sequence[Node] | str | None) -> Meaning:
        """By custom U and S are scores, H is the Hessian, and I and J are the information, observed or expected."""
        self.guess(("information", letter))
        meaning = self._base(Name("ell"))
        if variables is None:
            body = self._in_each_parameter(meaning.body, [None] * (1 if letter == "U" else 2))
        else:
            body = differentiated(meaning.body, self._numbered(meaning, variables))
        if letter in ("U", "S"):
            return Meaning(body, meaning.formals)
        columns = tree.free_in(body).columns
        if (
            not self.signs.columns
            and self.signs.membership is None
            and len(columns) == 1
            and self.glossary.models
            and is_complete_sample(body)
        ):
            model = self.model().distribution
            body = Node("expectation", (body, model["f"], model.low, model.high), (model.variable, *columns))
            body = (
                body
                if "n" in self.signs.sizes or self.choose("for one unit", [False, True])
                else tree.div(body, tree.variable("n"))
            )
        is_negative = self.glossary.negative.get(letter)
        is_negative = (
            self.choose(("sign of", letter), [letter != "H", letter == "H"]) if is_negative is None else is_negative
        )
        return Meaning(tree.neg(body) if is_negative else body, meaning.formals)

    def _in_each_parameter(self, inner: Node, variables: Sequence[Node | None]) -> Node:
        names, count = self.ordered_parameters(inner), variables.count(None)
        if count > 2 or not names:
            raise Undecided("it is a derivative in a vector whose members are not given")
        inner = differentiated(inner, [v for v in variables if v])
        cells = [differentiated(inner, chosen) for chosen in itertools.product(names, repeat=count)]
        return Node("matrix", tuple(cells), len(names) ** (count - 1)) if len(names) > 1 else cells[0]

    def ordered_parameters(self, body: Node, formals: Sequence[Node] = ()) -> list[Node]:
        free = tree.free_in(body).variables
        declared = [
            self.closed(f)
            for f in formals
            if f.kind in ("symbol", "pow") and self._is_parameter(name_of((f.args or [f])[0]))
        ]
        names = [name for name in self.glossary.parameters if name in free]
        found = [v for v in declared if tree.free_in(v).variables <= free]
        if len(found) >= len(names) or len(names) > 3:
            return found if len(found) >= len(names) else list(map(tree.variable, names))
        return list(map(tree.variable, self.choose("order of the parameters", list(itertools.permutations(names)))))
