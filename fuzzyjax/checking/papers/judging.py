"""The verdicts on all equations, in an order that puts each error where it arises."""

import collections

from ...formulas import tree
from ...formulas.distribution import ROLES, Distribution, total_probability
from ...formulas.tree import Node
from . import corrections
from .chains import Chains, Finding
from .glossary import LIKELIHOOD_LETTERS, Model
from .likelihoods import Signs
from .links import Bench, Link
from .meanings import Reading
from .models import add_model, candidate, distribution_of, find_models
from .printed import Printed, Side

_CONFIRMABLE = ("subscript", "information", "order", "prime")


class Judge(Chains):
    def all(self) -> dict[Printed, Finding]:
        """A first pass learns the author's notation, and finds wrong definitions. The second gives the verdicts."""
        equations = self.glossary.equations
        for model in find_models(self.glossary):
            self.mend_model(model)
        drafts = {equation: self.finding(equation, correct=False) for equation in equations}
        self.learn(drafts)
        self.mend_helpers(drafts)
        members = {equation for model in self.glossary.models for equation in model.members}
        for equation in sorted(
            equations,
            key=lambda e: (
                e not in members,
                not any(
                    d.name.base in LIKELIHOOD_LETTERS and not (d.name.subscript or d.name.primes)
                    for d in self.defined[e]
                ),
            ),
        ):
            draft = drafts[equation]
            is_sound = draft.verdict == "agrees" and not any(d.slip for a in draft.attempts for d in a.reading.used)
            found = self.settled.get(equation) or (draft if is_sound else self.finding(equation, correct=True))
            self.findings[equation] = found
            if found.verdict == "differs" and equation not in self.settled:
                self.record_slip(equation, found, equation in members)
        return {equation: self.findings[equation] for equation in equations}

    def learn(self, drafts: dict[Printed, Finding]) -> None:
        """Take a convention as the author's if more equations bear it out than not."""
        votes = collections.Counter()
        for equation, draft in drafts.items():
            for link in draft.links[:1]:
                for reading in (attempt.reading for attempt in ([link.agreed] if link.agreed else link.differing[:1])):
                    conventions = [g for g in reading.guesses if isinstance(g, tuple) and g[0] in _CONFIRMABLE]
                    votes.update(dict.fromkeys(conventions, 1 if link.agreed else -1))
                    for key in reading.offered if link.agreed else ():
                        if isinstance(key, tuple) and key[0] == "sign of":
                            self.glossary.negative.setdefault(key[1], (key[1] == "H") == bool(reading.choices.get(key)))
            for definition in self.defined[equation] if draft.verdict == "agrees" else ():
                definition.bodies.sort(key=lambda side: side is not draft.links[-1].side)  # the last is the simplest
        self.glossary.confirmed |= {convention for convention, count in votes.items() if count > 0}

    def record_slip(self, equation: Printed, found: Finding, is_member: bool) -> None:
        """Let later equations take a wrong one as corrected, or as printed."""
        link = found.links[-1]
        for definition in self.defined[equation]:
            if found.correction and definition.head is not link.side.tree:
                definition.slip, definition.bodies = link.side, [Side([found.correction.right])]
        if is_member and (own := candidate(self.glossary, equation)):
            true = next(model for model in self.glossary.models if equation in model.members)
            wrong = Distribution(own.variable, {own.role: own.body}, true.distribution.low, true.distribution.high)
            self.glossary.models.append(Model(wrong, true.name, true.order, true.arguments, true.members, equation))

    def mend_model(self, model: Model) -> None:
        """A function that is no distribution is wrong if one edit makes it one. Else that may be meant."""
        equation, given = self.glossary.equations[model.order], model.distribution
        role = next(iter(given.forms))

        def total(truth: Node, claim: Node, reading: Reading) -> tuple[Node, Node]:
            return tree.ONE, total_probability(Distribution(given.variable, {role: claim}, given.low, given.high))

        link = Link(
            Bench(self.glossary, equation), equation.sides[-1], equation.sides[-1], Signs(), False, claim_of=total
        )
        has_share = any(
            a.value in given.parameters and tree.is_number(b, "1") for a, b in link.bench.bounds(model.order)
        )
        may_be_defective = has_share or any("cure" in e.passage.prose.lower().split() for e in self.glossary.equations)
        is_wrong = role == "f" and not may_be_defective and not link.judged().agreed
        found = corrections.by_edits(link, pairs=False) if is_wrong else None
        words = f"this is no {ROLES[role]}, since the probabilities do not add up to 1"
        self.settled[equation] = Finding(
            "defines", words.replace("this is no", "unless its parameters are bound further, this is no")
        )
        if found and (own := candidate(self.glossary, equation, Side([found.right]))):
            self.settled[equation] = Finding("differs", f"{words}: {found.words}", [link], found)
            model.slip = equation
            add_model(self.glossary, own, distribution_of(self.glossary, own)[0], model.members)

    def mend_helpers(self, drafts: dict[Printed, Finding]) -> None:
        """Blame an abbreviation if one edit of it puts right two equations that use it, and spoils none."""
        users = collections.defaultdict(list[Link])
        for link in (link for draft in drafts.values() for link in draft.links):
            attempt = link.agreed or next(iter(link.differing), None)
            for definition in dict.fromkeys(attempt.helpers if attempt else ()):
                if drafts[definition.equation].verdict == "defines" and definition.name.base not in LIKELIHOOD_LETTERS:
                    users[definition].append(link)
        for definition, links in users.items():
            if sum(not link.agreed for link in links) > 1 and (found := corrections.of_definition(definition, links)):
                own = Link(
                    Bench(self.glossary, definition.equation), definition.bodies[0], definition.bodies[0], Signs()
                )
                self.settled[definition.equation] = Finding(
                    "differs", f"{found.words}, to judge by the equations that use it", [own], found
                )
                definition.slip, definition.bodies = definition.bodies[0], [Side([found.right])]
