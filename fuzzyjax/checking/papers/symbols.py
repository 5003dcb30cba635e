"""The meanings of an author's symbol: a definition, a function of a model, or a likelihood."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from ...formulas import tree
from ...formulas.evaluation import Undecided
from ...formulas.standard import order_of, variable_name
from ...formulas.tree import Name, Node
from .choices import AT_AN_ESTIMATE, MOST_OPTIONS, Choices, Unknown
from .glossary import LIKELIHOOD_LETTERS, Definition, is_about_data, role_of
from .likelihoods import is_logarithmic, log_likelihoods
from .printed import Side, name_of

LIFETIMES = tuple("xtyXTY")
_MOST_NESTED = 12  # definitions within definitions


class Meaning(NamedTuple):
    body: Node
    formals: tuple[Node, ...] = ()  # its printed arguments
    separators: tuple[str, ...] | None = None  # between them; None if the order of arguments is not known
    row: str = ""  # the letter of its index


Option = Callable[[], Meaning]


class Symbols(Choices):
    def _is_likelihood(self, name: Name) -> bool:
        return (
            name.base in LIKELIHOOD_LETTERS
            and not self._is_parameter(name)
            and not name.primes
            and order_of(name) in (0, None)
            and not self._conventions(name)
        )

    def _own(self, name: Name) -> list[Definition]:
        """Return the definitions of a symbol that this equation may use, the one in force first."""
        key, order = self.glossary.key(name), self.equation.order

        def may_use(d: Definition) -> bool:
            is_member = any(d.equation in model.members for model in self.glossary.models)
            repeats_this = key == self.subject and not self._active and d.equation.order > order
            is_statistic = d.head.kind == "symbol" and is_about_data(d.bodies[0].tree)
            is_in_a_density = is_statistic and role_of(self.subject or Name(""))
            return not (
                d.equation is self.equation or d in self._active or is_member or repeats_this or is_in_a_density
            )

        def distance(d: Definition) -> tuple[int, ...]:
            explains_this = d.equation.explains <= order < d.equation.order and name.base not in LIKELIHOOD_LETTERS
            return not explains_this, d.equation.order > order, abs(d.equation.order - order)

        return sorted(filter(may_use, self.glossary.definitions.get(key, ())), key=distance)[:MOST_OPTIONS]

    def _options(self, name: Name, is_applied: bool) -> list[Option]:
        """Return the meanings that a symbol may have, the likeliest first."""
        defined, (label, index) = self._definitions(self._own(name)), self.glossary.indexed(name)
        defined = defined or self._instances(name)
        if conventions := self._conventions(name):
            firm = [option for key, option in conventions if key is None or key in self.glossary.confirmed]
            guessed, is_subject = [option for _, option in conventions], self.subject == self.glossary.key(name)
            return (self._instances(name) or firm) or ([*guessed, *defined] if is_subject else [*defined, *guessed])
        if is_applied and (role := role_of(name)) and not index and self._models(name):
            if not defined or any(self.equation in model.members for model in self.glossary.models):
                return [functools.partial(self._of_model, name, own) for own in {"H": "Hh"}.get(role, role)]
        elif self._is_likelihood(name) and not index:
            defined = self._likelihoods(name, defined)
        elif not defined and index and not label and name.base not in LIFETIMES:  # z_i, where z is defined for one x
            whole = self._own(name._replace(subscript=()))
            defined = self._definitions(
                [d for d in whole if d.head.kind == "symbol" and not is_about_data(d.bodies[0].tree)]
            )
        is_estimate = name.accent in ("hat", "bar", "tilde") and (is_applied or name.subscript)
        if not defined and is_estimate and name.base not in LIFETIMES:
            plain = self._options(name._replace(accent=""), is_applied)
            return [functools.partial(self._guessed, AT_AN_ESTIMATE, option) for option in plain]
        return defined

    def _definitions(self, own: Sequence[Definition]) -> list[Option]:
        return [functools.partial(self._defined, definition, own) for definition in own]

    def _instances(self, name: Name) -> list[Option]:
        """Return the meanings of S_2, where S_k is defined for any k."""
        if len(name.subscript) != 1 or not name.subscript[0].isdigit():
            return []
        letters = [k for k in "krspm" if k not in (*self.glossary.indices, *self.glossary.parameters)]
        found = [(k, d) for k in letters for d in self._own(name._replace(subscript=(k,)))]

        def instance(letter: str, definition: Definition) -> Meaning:
            meaning = self._defined(definition, [definition])
            return meaning._replace(body=tree.let(meaning.body, **{letter: tree.number(name.subscript[0])}))

        return [functools.partial(instance, *pair) for pair in found]

    def _guessed(self, convention: Hashable, option: Option) -> Meaning:
        self.guess(convention)
        return option()

    def _defined(self, definition: Definition, rivals: Sequence[Definition]) -> Meaning:
        if len(self._active) > _MOST_NESTED:
            raise Unknown(definition.name)
        head = definition.head
        self.passed_over |= {definition.equation} if definition is not rivals[0] else set()
        if r"\propto" in definition.equation.relations and definition.name.base not in LIKELIHOOD_LETTERS:
            self.guess(definition)
        bodies = definition.bodies
        if definition.slip and self.choose(definition, [False, True]):
            bodies, self.slips = [definition.slip], self.slips | {definition.equation}
        elif definition.slip:
            self.mended.add(definition.equation)
        bodies = [Side([self.overrides[definition]])] if definition in self.overrides else bodies
        index = "".join(self.glossary.indexed(definition.name)[1][:1])
        formals = frozenset(
            variable_name(arg.value) for arg in head.args if arg.kind == "symbol" and not arg.value.accent
        )
        self.used.append(definition)
        self.has_likelihood |= definition.name.base in LIKELIHOOD_LETTERS
        self._active.append(definition)
        outer, self._closed = self._closed, {}
        try:
            for side in bodies:
                try:
                    body = self.closed(self.choose(side, side.readings), formals - {*self.glossary.vectors})
                except Undecided:
                    if side is bodies[-1]:
                        raise
                else:
                    body = tree.call("exp", body) if definition.is_logged else body
                    return Meaning(
                        body, head.args, head.value[1] if head.args else None, index * (index in self.glossary.indices)
                    )
            raise Unknown(definition.name)
        finally:
            self._active.pop()
            self._closed = outer

    def _of_model(self, name: Name, role: str) -> Meaning:
        model = self.model(self.variable_of(name), name)
        variable = tree.symbol(model.distribution.variable)
        return Meaning(model.distribution[role], (variable, *(a for a in model.arguments if a.value != variable.value)))

    def variable_of(self, name: Name) -> str:
        """Return the letter of the lifetime at which this equation takes a function."""
        uses = (
            n for side in self.equation.sides for n in tree.walk(side.tree) if n.kind == "apply" and n.value[0] == name
        )
        return next((use.args[0].value.base.lower() for use in uses if use.args[0].kind == "symbol"), "")

    def _likelihoods(self, name: Name, defined: list[Option]) -> list[Option]:
        """A likelihood is the author's own of this name, or else one of another name, or else that of the model."""
        is_stated = self.subject == self.glossary.key(name) and not self._active
        implied: list[Option] = [self._implied] * bool(
            self.glossary.models and name.subscript[:1] not in (("post",), ("p",))
        )
        if is_stated:
            return [*implied, *(functools.partial(self._guessed, ("restated", name), option) for option in defined)]
        if defined and not self.any_likelihood:
            return defined
        if self.glossary.key(name) in self.glossary.unreadable:
            implied = [functools.partial(self._guessed, ("unread", name), option) for option in implied]
        keys = [
            key
            for key in self.glossary.definitions
            if key.base in LIKELIHOOD_LETTERS and not (key.subscript or key.primes) and self._is_likelihood(key)
        ]
        others = sorted(
            (d for key in keys for d in self._own(key)[:1]),
            key=lambda d: (d.equation.order > self.equation.order, abs(d.equation.order - self.equation.order)),
        )
        borrowed: list[Option] = [functools.partial(self._borrowed, d, others) for d in others]
        return [*implied, *borrowed] if self.any_likelihood else borrowed or implied

    def _borrowed(self, definition: Definition, rivals: Sequence[Definition]) -> Meaning:
        meaning = self._defined(
            definition, [definition] if definition.equation.order >= rivals[0].equation.order - 1 else rivals
        )
        body = meaning.body
        return meaning._replace(
            body=body if is_logarithmic(body) else body.args[0] if tree.is_call(body, "exp") else tree.call("log", body)
        )

    def _implied(self) -> Meaning:
        model = self.model()
        schemes = list(log_likelihoods(model.distribution, self.signs))
        body, is_explained = self.choose("scheme", schemes)
        if not is_explained:
            self.guess(("scheme", self.equation))
        self.has_likelihood = self.is_from_model = True
        is_product = self.signs.is_product and self.subject is not None and self._is_likelihood(self.subject)
        return Meaning(
            tree.call("exp", body) if is_product else body,
            tuple(a for a in model.arguments if self._is_parameter(name_of((a.args or [a])[0]))),
        )

    def _conventions(self, name: Name) -> list[tuple[Hashable, Option]]:
        raise NotImplementedError
