"""The distributions that a manuscript is about. One function gives each, and the others are then claims."""

import contextlib
import re
from typing import NamedTuple

from ...formulas import tree
from ...formulas.distribution import Distribution, supports, total_probability
from ...formulas.evaluation import Undecided
from ...formulas.functions import Outside
from ...formulas.tree import Name, Node
from .choices import model_label
from .glossary import Glossary, Model, is_numeric, role_of, time_among
from .links import Bench
from .meanings import Reading
from .printed import Printed, Side
from .trials import Equality, are_close

_ROLE_WORDS = re.compile(r"hazard|failure rate|surviv|reliab|distribution|density|\b[cp]\.?d\.?f|\bhrf\b", re.I)
_AUXILIARY = re.compile(r"\b(where|with|write|writing|put|set|define|denote)\b[^.]{0,20}$", re.I)
_AT_THE_ENDS = 1e-5  # how near F must come to 0 and 1
_TRIED = 4  # points, for each support


class Candidate(NamedTuple):
    """An equation that may give a function of a distribution."""

    equation: Printed
    name: Name
    role: str
    variable: str
    body: Node

    @property
    def parameters(self) -> frozenset[str]:
        return tree.free_in(self.body).variables - {self.variable}


def is_called_so(equation: Printed) -> bool:
    """Return whether f, F, S, R or h surely has its usual meaning here, and is no abbreviation."""
    prose, letter = equation.passage.prose, equation.sides[0].tree.value[0].base
    return (
        bool(_ROLE_WORDS.search(prose if _AUXILIARY.search(prose) else equation.passage.sentence))
        or letter in "fFS"
        or (letter in "Rh" and not _AUXILIARY.search(prose))
    )


def candidate(glossary: Glossary, equation: Printed, side: Side | None = None) -> Candidate | None:
    head = equation.sides[0].tree if len(equation.sides) > 1 and not equation.unread else tree.NOTHING
    if head.kind != "apply" or not (role := role_of(name := head.value[0])) or set(equation.relations) != {"="}:
        return None
    if any(is_numeric(own.tree) for own in equation.sides):
        return None
    is_about_rows = glossary.indexed(name)[1] or any(
        arg.kind not in ("symbol", "pow") or (arg.kind == "symbol" and arg.value.accent) for arg in head.args
    )
    if is_about_rows or not (time := time_among(head.args)):
        return None
    with contextlib.suppress(Undecided):
        reading = Reading(glossary, equation)
        reading.subject = glossary.key(name)
        free = tree.free_in(body := reading.side(side or equation.sides[-1]))
        if time.value.base in free.variables and not (free.columns or free.weights):
            says_hazard = re.search("(?<!cumulative )(hazard|failure rate)", equation.passage.prose, re.I)
            return Candidate(equation, name, "h" if role == "H" and says_hazard else role, time.value.base, body)
    return None


def _is_proper(bench: Bench, distribution: Distribution, order: int) -> bool:
    if "h" in distribution.forms:
        return True
    total = total_probability(distribution)
    with contextlib.suppress(Undecided):
        for _, trial in zip(range(_TRIED), bench.trials(distribution, order).of(Equality.EXACT), strict=False):
            with contextlib.suppress(Outside):
                return are_close(trial.measure(total), [1], _AT_THE_ENDS)
    return False


def distribution_of(glossary: Glossary, own: Candidate) -> tuple[Distribution, bool]:
    """Return the distribution on the first support where it is one, and whether there is such a support."""
    bench = Bench(glossary, own.equation)
    found = [
        Distribution(own.variable, {own.role: own.body}, *ends)
        for ends in supports(own.variable, own.parameters, list(bench.bounds(own.equation.order)))
    ]
    proper = next((d for d in found if _is_proper(bench, d, own.equation.order)), None)
    return proper or found[0], proper is not None


def add_model(glossary: Glossary, own: Candidate, distribution: Distribution, members: set[Printed]) -> Model:
    model = Model(distribution, own.name, own.equation.order, own.equation.sides[0].tree.args, members)
    glossary.models.append(model)
    glossary.parameters |= dict.fromkeys(sorted(distribution.parameters - set(glossary.sizes)))
    return model


def _agrees(glossary: Glossary, model: Model, own: Candidate) -> bool:
    trials = Bench(glossary, own.equation).trials(model.distribution, model.order)
    with contextlib.suppress(Undecided):
        claim = tree.let(own.body, **{own.variable: tree.variable(model.distribution.variable)})
        return trials.are_equal(model.distribution[own.role], claim)
    return False


def _belongs(glossary: Glossary, group: list[Candidate], own: Candidate) -> bool:
    """A function in the same parameters belongs to the same distribution, unless that has such a function already."""
    first = group[0]
    is_alike = (model_label(glossary, first.name), first.name.base in "gG") == (
        model_label(glossary, own.name),
        own.name.base in "gG",
    )
    parameters = first.parameters | {a.value.base for a in first.equation.sides[0].tree.args if a.kind == "symbol"}
    return (
        is_alike
        and own.parameters <= parameters
        and all(member.role != own.role for member in group)
        and len(own.parameters) >= len(first.parameters) - 1
    )


def find_models(glossary: Glossary) -> list[Model]:
    """Add each distribution to the glossary, and return those whose probabilities do not add up to 1."""
    groups: list[list[Candidate]] = []
    for own in filter(None, (candidate(glossary, equation) for equation in glossary.equations)):
        if group := next((group for group in reversed(groups) if _belongs(glossary, group, own)), None):
            group.append(own)
        elif is_called_so(own.equation) or own.name.base in "gG":
            groups.append([own])
    improper = []
    for group in groups:
        # What repeats a model is a claim about it. So is the first group, if the user has named the family.
        model = next(
            (
                m
                for m in glossary.models
                if (m.order < 0 and group is groups[0] and group[0].parameters <= m.distribution.parameters)
                or (group[0].parameters == m.distribution.parameters and _agrees(glossary, m, group[0]))
            ),
            None,
        )
        if model is None:
            made = ((own, *distribution_of(glossary, own)) for own in group if own is group[0] or own.role != "h")
            first = next(made)
            own, distribution, is_proper = first if first[2] else next((found for found in made if found[2]), first)
            if not is_proper and own.name.base in "gG" and not is_called_so(own.equation):
                continue
            model = add_model(glossary, own, distribution, {own.equation})
            improper += [model] * (not is_proper)
        for own in group:
            if own.equation.order != model.order and _agrees(glossary, model, own):
                model.members.add(own.equation)
                model.distribution.forms.setdefault(
                    own.role, tree.let(own.body, **{own.variable: tree.variable(model.distribution.variable)})
                )
            elif is_called_so(own.equation):
                model.members.add(own.equation)
    return improper
