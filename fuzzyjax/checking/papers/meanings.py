"""From a printed formula to a closed one: each symbol is replaced by what the manuscript means by it."""

import functools
from collections.abc import Iterator, Sequence

from ...formulas import tree
from ...formulas.evaluation import Undecided
from ...formulas.parser import Parser
from ...formulas.standard import standard, variable_name
from ...formulas.tokens import Unread, as_latex, of_latex
from ...formulas.tree import Name, Node
from ...formulas.writer import latex
from .choices import AT_AN_ESTIMATE, Unknown
from .conventions import Conventions, differentiated, is_complete_sample
from .glossary import LIKELIHOOD_LETTERS, has_tilde, role_of
from .likelihoods import fuzzy_term, is_logarithmic
from .printed import Side, name_of
from .symbols import Meaning

_IN_ROW = "the row's own lifetime"  # bound within E[... | x̃_i]


@functools.lru_cache(maxsize=4096)
def _parsed(texts: tuple[str, ...]) -> Node | None:
    try:
        return Parser(of_latex(" ".join(map(as_latex, texts)))).whole()
    except Unread:
        return None


class Reading(Conventions):
    def side(self, side: Side) -> Node:
        return self.closed(self.choose(side, side.readings))

    def stated(self, side: Side) -> Node:
        """Return the side that an equation is about. If that is a symbol, it means what it did before."""
        name = name_of(side.tree.args[0] if tree.is_call(side.tree, "log") else side.tree)
        self.subject, self._closed = name and self.glossary.key(name), {}
        try:
            return self.side(side)
        finally:
            self.subject, self._closed = None, {}

    def closed(self, node: Node, bound: frozenset[str] = frozenset()) -> Node:
        if (found := self._closed.get((node, bound))) is None:
            if rule := getattr(self, f"_{node.kind}", None):
                found = self.interned(rule(node, bound))
            else:
                found = self.interned(tree.rebuilt(node, (self.closed(arg, bound) for arg in node.args)))
            self._closed[node, bound] = found
        return found

    def _opaque(self, node: Node, bound: frozenset[str]) -> Node:
        raise Undecided("it holds a probability of an event, which is not evaluated")

    def _nothing(self, node: Node, bound: frozenset[str]) -> Node:
        return tree.variable(self.choose("upper limit", self.glossary.upper_limits))

    def _at(self, node: Node, bound: frozenset[str]) -> Node:
        self.guess(node)
        return self.closed(node.args[0], bound)

    def _mean(self, node: Node, bound: frozenset[str]) -> Node:
        body, size = self.closed(node.args[0], bound), self.closed(tree.NOTHING)
        rows = {
            name: Node("entry", (tree.variable("i"),), name.lower())
            for name in "xtyXTY"
            if name in tree.free_in(body).variables
        }
        return tree.div(Node("sum", (tree.let(body, **rows), tree.ONE, size), "i"), size)

    def _sum(self, node: Node, bound: frozenset[str]) -> Node:
        body, low, high = node.args
        factors = [self.closed(factor, bound | {node.value}) for factor in tree.factors_of(body)]
        inside = max(
            (k + 1 for k, f in enumerate(factors) if node.value in tree.free_in(f).variables), default=len(factors)
        )
        if node.kind == "product" and inside < len(factors):
            inside = self.choose(("reach of a product", inside, len(factors)), [len(factors), inside])
        limits = (tree.ONE if low is tree.NOTHING else self.closed(low, bound), self.closed(high, bound))
        return tree.mul(Node(node.kind, (tree.mul(*factors[:inside]), *limits), node.value), *factors[inside:])

    _product = _sum

    def _call(self, node: Node, bound: frozenset[str]) -> Node:
        name = name_of(node.args[0])
        if node.value == "log" and name and self._is_likelihood(name):
            return self._named(node.args[0], bound, logged=True)
        return tree.rebuilt(node, (self.closed(arg, bound) for arg in node.args))

    def _derivative(self, node: Node, bound: frozenset[str]) -> Node:
        body, *printed = node.args
        name, variables = name_of(body), []
        is_posterior = body.kind == "apply" and name == Name("pi") and "|" in body.value[1]
        if (
            name
            and (is_posterior or self._is_likelihood(name))
            and self.choose(("is it the logarithm", name), [True, False])
        ):
            inner = self._named(body, bound, logged=None)
        else:
            inner = self.closed(body, bound)
        for wrt in printed:
            is_vector = wrt.kind == "symbol" and not wrt.value.subscript and self._is_vector(wrt.value.base, inner)
            variables.append(None if is_vector else self.closed(wrt, bound))
        is_moved = [v.args[0] if v.kind == "pow" else v for v in variables if v]
        free = tree.free_in(inner)
        for v in is_moved:
            if v.kind not in ("variable", "entry") or v.value not in free.variables | free.columns:
                if v.kind != "variable" or not free.variables & set(self.glossary.parameters):
                    raise Undecided(f"what it differentiates is not given in terms of {latex(printed[0])}")
                self.guess(("constant in", v.value, inner))
        if not all(variables):
            return self._in_each_parameter(inner, variables)
        return differentiated(inner, variables)

    def _is_vector(self, letter: str, inner: Node) -> bool:
        is_usual = letter in ("theta", "vartheta", "eta", "Theta", "psi", "phi", "Omega", "xi", *self.glossary.vectors)
        return is_usual and letter not in tree.free_in(inner).variables

    def _integral(self, node: Node, bound: frozenset[str]) -> Node:
        body, symbol, low, high = node.args
        name = variable_name(symbol.value)
        over = {variable_name(part.args[1].value) for part in tree.walk(node) if part.kind == "integral"}
        if self._active and self.glossary.parameters and over >= self.glossary.parameters.keys():
            return tree.variable("C_0")  # the constant that normalises a posterior
        inner = self.closed(body, bound | {name})
        if any(name in tree.free_in(weight.args[1]).variables for weight in _open_weights(inner)):
            return Node("over_membership", (inner,), name)
        if tree.free_in(inner).weights or name in self.glossary.parameters and tree.free_in(inner).columns:
            raise Undecided("it integrates over the parameters")
        if high is tree.NOTHING:
            model = self.model(name)
            self.guess(node)
            return Node("integral", (inner, model.distribution.low, model.distribution.high), name)
        return Node("integral", (inner, self.closed(low, bound), self.closed(high, bound)), name)

    def _expectation(self, node: Node, bound: frozenset[str]) -> Node:
        kind, given = node.value
        self.has_order_statistics = False
        body = self.closed(node.args[0], bound | ({_IN_ROW} if given else set()))
        free = tree.free_in(body)
        letters = [
            letter
            for letter in "xtyzw"
            if {letter, letter.upper()} & (free.variables | free.columns) - set(self.glossary.parameters)
        ]
        letters = [letter for letter in letters if letter.upper() in free.variables] or letters
        if len(letters) != 1 or free.weights or len(free.columns) > 1 or (given and not has_tilde(given)):
            raise Undecided("the expectation is not of a function of one lifetime, or of a complete sample")
        model = self.model(letters[0]).distribution
        body = tree.let(
            body, **dict.fromkeys({letters[0].upper()} & free.variables or {letters[0]}, tree.variable(model.variable))
        )
        if free.columns and (self.has_order_statistics or not is_complete_sample(body)):
            raise Undecided("the expectation is over order statistics or a censored sample")

        def mean(of: Node) -> Node:
            if not given:
                return Node(
                    "expectation", (of, model["f"], model.low, model.high), (model.variable, "".join(free.columns))
                )
            row, membership = self._row(given), self.membership
            return tree.div(fuzzy_term(model, membership, row, of), fuzzy_term(model, membership, row))

        square = functools.partial(tree.power, exponent=tree.number(2))
        return mean(body) if kind == "E" else tree.add(mean(square(body)), tree.neg(square(mean(body))))

    def _row(self, texts: Sequence[str]) -> Node:
        """Return the row that x̃_i is of. A fuzzy observation with no index is a row of its own."""
        return next((tree.variable(text) for text in texts if text in self.glossary.indices), tree.ZERO)

    def _symbol(self, node: Node, bound: frozenset[str]) -> Node:
        name, glossary = node.value, self.glossary
        label, index = glossary.indexed(name)
        if not name.accent and variable_name(name) in bound:
            return tree.variable(variable_name(name))
        if name.base in "xtXT" and not name.accent and _IN_ROW in bound:
            return tree.variable(name.base.lower())
        estimated = name._replace(accent="", mark="", subscript=name.subscript * self._is_parameter(name))
        if self._is_parameter(estimated) and (
            not name.subscript
            or estimated.subscript
            or (name.accent and len(name.subscript) != 1)
            or name.subscript[0].isupper()
        ):
            if name != estimated:
                self.guess(AT_AN_ESTIMATE)
            return tree.variable(variable_name(estimated))
        if self._options(name, False):
            return self._named(node, bound)
        if (
            glossary.key(name) in glossary.unreadable
            or glossary.definitions.get(glossary.key(name))
            and not self._active
            and self.subject == glossary.key(name)
            or self._is_likelihood(name)
        ):
            raise Unknown(name)
        column = name.base.lower() if name.base in "XTY" else name.base
        if (
            name.accent == "bar"
            and not name.subscript
            and (column in glossary.columns or name.base.lower() in glossary.columns)
        ):
            return self.closed(Node("mean", (tree.symbol(Name(name.base, subscript=("i",))),)))
        if index and not name.accent and not name.mark and column in glossary.columns and (row := _parsed(index)):
            self.has_order_statistics |= name.subscript != index
            column += "".join(f"_{text}" for text in label)
            if index == ("i",):
                glossary.spelling.setdefault(column, name)
            return Node("entry", (self.closed(row, bound),), column)
        if name in (Name("pi"), Name("e")) or (
            name == Name("gamma") and self.choose("Euler's constant", [False, True])
        ):
            return tree.number({"gamma": "euler"}.get(name.base, name.base))
        if name.accent or index:
            raise Unknown(name)
        return tree.variable(variable_name(name))

    def _apply(self, node: Node, bound: frozenset[str]) -> Node:
        name, glossary = node.value[0], self.glossary
        label, index = glossary.indexed(name)
        is_defined = bool(self._options(name, True))
        if (
            len(node.args) == 1
            and not name.primes
            and (
                has_tilde(name.subscript)
                or (index and not is_defined and not standard(name, node.args) and name.base not in "fFShH")
            )
        ):
            row = _parsed(index) if index else None
            if not row:
                self.guess("the membership is of one observation")
            is_complement = name.base in ("nu", "v") and bool(glossary.memberships - {"nu", "v"})
            spelt = name._replace(
                subscript=tuple("i" if text in index[:1] else text for text in name.subscript if text not in index[1:])
            )
            spelt = spelt._replace(base=min(glossary.memberships - {"nu", "v"})) if is_complement else spelt
            weight = Node(
                "weight", (self.closed(row, bound) if row else tree.ZERO, self.closed(node.args[0], bound)), spelt
            )
            return tree.add(tree.ONE, tree.neg(weight)) if is_complement else weight
        is_standard = standard(
            name, node.args, tree.ONE if name.base in ("B", "I") and name.subscript and len(node.args) == 2 else None
        )
        if not is_standard or (
            is_defined
            and name.base not in ("Gamma", "psi", "Psi")
            and self.subject != glossary.key(name)
            and self.choose(("is it the author's", name), [True, False])
        ):
            return self._named(node, bound)
        below = _parsed(name.subscript) if name.base in ("B", "I") and len(node.args) == 2 and name.subscript else None
        if name.base in ("Gamma", "gamma") and len(node.args) == 2:
            return self._incomplete_gamma(name, *(self.closed(arg, bound) for arg in node.args))
        if not (
            found := standard(name, [self.closed(arg, bound) for arg in node.args], below and self.closed(below, bound))
        ):
            raise Unknown(name)
        return found

    def _incomplete_gamma(self, name: Name, a: Node, x: Node) -> Node:
        """Authors differ on which tail it is, and on the order of its arguments."""
        usual, other = ("upper_gamma", "lower_gamma")[:: 1 if name.base == "Gamma" else -1]
        forms = [tree.call(usual, a, x), tree.call(usual, x, a), tree.call(other, a, x), tree.call(other, x, a)]
        if not any("incomplete" in equation.passage.prose for equation in self.glossary.equations):
            self.guess(name)
        return self.choose(name, forms)

    def _named(self, node: Node, bound: frozenset[str], logged: bool | None = False) -> Node:
        """Return the author's symbol at its arguments. `logged` asks for its logarithm; None, if it is not one."""
        name = name_of(node) or Name("?")
        if not (options := self._options(name, node.kind == "apply")):
            raise Unknown(name)
        meaning = self.choose(self.glossary.key(name), options)()
        body, index = meaning.body, self.glossary.indexed(name)[1]
        conditions = [texts for arg in node.args if has_tilde(texts := _texts(arg))]
        if (
            conditions
            and self._is_likelihood(name)
            and (row := self._row(conditions[-1])) is not tree.ZERO
            and len(conditions) == 1
        ):
            term = fuzzy_term(self.model().distribution, self.membership, row)
            body = tree.call("log", term) if is_logarithmic(body) and name.base != "L" else term
        elif conditions and role_of(name):
            if role_of(name) != "f" or node.value[1][-1:] != ("|",):
                raise Unknown(name)
            model, row = self.model(name=name).distribution, self._row(conditions[0])
            below = fuzzy_term(model, self.membership, row)
            body = tree.div(below.args[0], below)
        if logged or logged is None:
            is_done = is_logarithmic(body) and (logged is None or not self.used or not self._own(name))
            body = body if is_done else body.args[0] if tree.is_call(body, "exp") else tree.call("log", body)
        values = self._bindings(meaning, node, bound)
        if index and (row := _parsed(index)):
            row = self.closed(row, bound)
            if meaning.row:
                values[meaning.row] = row
            else:
                values |= {
                    x: Node("entry", (row,), x) for x in "xty" if x in tree.free_in(body).variables - set(values)
                }
        return tree.let(body, **values)

    def _bindings(self, meaning: Meaning, node: Node, bound: frozenset[str]) -> dict[str, Node]:
        """Match the arguments of a use to those of the definition: by place if they are written alike, else by name."""
        free, glossary = tree.free_in(meaning.body).variables, self.glossary

        def is_context(arg: Node) -> bool:
            name = name_of(arg) if arg.kind == "symbol" else None
            is_data = name and (
                name.accent == "tilde"
                or (name.base not in free and name.base in (*glossary.vectors, "theta", "data") and not name.subscript)
            )
            return bool(is_data) or arg.kind == "opaque"

        formals = [
            variable_name(f.value) if f.kind == "symbol" and not f.value.accent else latex(f) for f in meaning.formals
        ]
        unused = {formal for formal in formals if formal not in free}
        actuals = [
            arg
            for arg in node.args
            if not is_context(arg) and (variable_name(arg.value) if arg.kind == "symbol" else latex(arg)) not in unused
        ]
        if (own := name_of(node)) and own.base in LIKELIHOOD_LETTERS:
            actuals = [
                arg
                for arg in actuals
                if not (
                    arg.kind == "symbol" and arg.value.base.lower() in "xtyz" and arg.value.base.lower() not in free
                )
            ]
        values, formals = [self.closed(arg, bound) for arg in actuals], [f for f in formals if f in free]
        if node.kind == "apply" and node.value[1] == meaning.separators and len(values) == len(formals):
            return dict(zip(formals, values, strict=True))
        same = {
            v.value for v in values if v.kind == "variable" and (v.value in formals or v.value in glossary.parameters)
        }
        same_square = [
            v
            for v in values
            if v.kind == "pow"
            and v.args[0].value in glossary.parameters
            and tree.is_number(v.args[1], "2")
            and v is not values[0]
        ]
        values = [v for v in values if not (v.kind == "variable" and v.value in same) and v not in same_square]
        formals = [f for f in formals if f not in same]
        if len(values) > len(formals):
            raise Undecided(f"the arguments of {latex(node)} do not match those of its definition")
        return dict(zip(formals, values, strict=False))


def _texts(node: Node) -> tuple[str, ...]:
    if node.kind == "symbol":
        return (*[r"\tilde"] * (node.value.accent == "tilde" and node.value.base in "xtyXTY"), *node.value.subscript)
    return node.value if node.kind == "opaque" else ()


def _open_weights(node: Node) -> Iterator[Node]:
    """Yield the membership functions that no integral within the node takes."""
    if node.kind == "weight":
        yield node
    elif node.kind != "over_membership" and tree.free_in(node).weights:
        for arg in node.args:
            yield from _open_weights(arg)
