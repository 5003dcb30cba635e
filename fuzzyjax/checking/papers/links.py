"""One link of a chain of equal signs, tried in every reading of its symbols."""

import collections
import contextlib
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...formulas import tree
from ...formulas.distribution import Distribution
from ...formulas.evaluation import Budget, Undecided
from ...formulas.standard import printed_name, variable_name
from ...formulas.tree import Node
from ...formulas.writer import latex
from .glossary import TIMES, Definition, Glossary
from .likelihoods import Signs, is_logarithmic
from .meanings import Reading
from .printed import Printed, Side
from .trials import Equality, Setting, Trials

STEPS = 600_000  # of evaluation for one equation, and again for its correction
_MOST_READINGS = 40


class Bench:
    """The trials of one equation, under each model."""

    def __init__(self, glossary: Glossary, equation: Printed) -> None:
        self.glossary, self.equation, self.budget = glossary, equation, Budget(STEPS)
        self._trials: dict[Distribution | None, Trials] = {}

    def bounds(self, order: int) -> Iterator[tuple[Node, Node]]:
        """Yield the conditions that are printed in or just after an equation."""
        equations = self.glossary.equations
        end = 1 + max(
            (e.order for e in equations[order : order + 9] if e.passage is equations[order].passage), default=-2
        )
        for pair in (pair for count, *pair in self.glossary.conditions if count == end):
            with contextlib.suppress(Undecided):
                lower, upper = map(Reading(self.glossary, self.equation).closed, pair)
                yield lower, upper

    def trials(self, model: Distribution | None, order: int = -1) -> Trials:
        if model not in self._trials:
            glossary, times = self.glossary, {"x", "t", "y", "i", model.variable if model else ""}
            pairs = [pair for k in {order, self.equation.order} - {-1} for pair in self.bounds(k)]
            frees = [tree.free_in(tree.add(*pair)) for pair in pairs]
            kept = [
                p
                for p, free in zip(pairs, frees, strict=True)
                if free.variables and not (free.variables & {*times, *glossary.sizes} or free.columns)
            ]
            kept = [(a, b) for a, b in kept if not any((b.value, a.value) == (c.value, d.value) for c, d in kept)]
            for bounds in (kept, ()):  # conditions that exclude each other are separate cases
                setting = Setting(frozenset(glossary.parameters), glossary.sizes, model, bounds, glossary.ranges)
                self._trials[model] = Trials(setting, self.budget)
                if next(self._trials[model].of(Equality.EXACT), None):
                    break
        return self._trials[model]

    def trials_for(self, reading: Reading) -> Trials:
        order = self.equation.order
        nearest = min(
            self.glossary.models,
            key=lambda m: (m.distribution.variable == "y", m.order > order, abs(m.order - order)),
            default=None,
        )
        model = reading.models[0] if reading.models else nearest
        return self.trials(model.distribution, model.order) if model else self.trials(None)


class Attempt(NamedTuple):
    """A link in one reading."""

    reading: Reading
    stated: Node
    truth: Node  # what the claim is compared with; as a rule, what is stated
    printed: Node
    claim: Node
    equality: Equality
    trials: Trials
    helpers: tuple[Definition, ...]  # that the claim itself uses


@dataclass(eq=False)
class Link:
    bench: Bench
    stated: Side  # what is taken as true
    side: Side  # what is claimed
    signs: Signs
    is_first: bool = True  # whether `stated` begins the equation
    equality: Equality | None = None  # if it does not follow from what is stated
    is_loose: bool = False  # whether a constant may have been dropped
    claim_of: Callable[[Node, Node, Reading], tuple[Node, Node]] = lambda truth, claim, reading: (truth, claim)
    agreed: Attempt | None = None
    differing: list[Attempt] = field(default_factory=list)  # the readings in which it fails, and could have held
    doubt: str = ""

    def attempt(self, reading: Reading) -> Attempt:
        reading.signs, reading.any_likelihood = self.signs, self.equality is not None
        printed = reading.choose(self.side, self.side.readings)
        claim = reading.closed(printed)
        helpers = tuple(reading.used)
        truth = reading.stated(self.stated) if self.is_first else reading.side(self.stated)
        is_loose = self.is_loose or (reading.has_likelihood and not tree.holds(truth, "derivative", "expectation"))
        loose = Equality.ADDED if is_logarithmic(truth) else Equality.MULTIPLIED
        equality = self.equality or (loose if is_loose else Equality.EXACT)
        stated, (truth, claim) = truth, self.claim_of(truth, claim, reading)
        return Attempt(reading, stated, truth, printed, claim, equality, self.bench.trials_for(reading), helpers)

    def holds(self, attempt: Attempt) -> bool:
        return attempt.trials.are_equal(attempt.truth, attempt.claim, attempt.equality)

    def foreign(self, attempt: Attempt) -> list[str]:
        """Return the symbols of one side that play no part in the other. They may be defined in words."""
        glossary, (claim, truth) = self.bench.glossary, map(tree.free_in, (attempt.claim, attempt.stated))
        known = {
            *truth.variables,
            *glossary.indices,
            *glossary.sizes,
            *(glossary.parameters if truth.variables else ()),
        }
        printed = {variable_name(node.value) for node in tree.walk(self.stated.tree) if node.kind == "symbol"}
        usual = {*claim.variables, *glossary.parameters, *glossary.sizes, *glossary.indices, *TIMES}
        unexplained = (claim.variables - known) | (printed & truth.variables) - usual
        names = [printed_name(name) for name in sorted(unexplained)]
        names += [printed_name(column)._replace(subscript=("i",)) for column in sorted(claim.columns - truth.columns)]
        return [latex(tree.symbol(name)) for name in (*names, *(() if truth.weights else sorted(claim.weights)))]

    def judged(self) -> "Link":
        """Try the usual reading, then those that depart from it in one choice, and so on, until one agrees."""
        waiting: collections.deque[dict[Hashable, int]] = collections.deque([{}])
        seen, compared = set(), set()
        for _ in range(_MOST_READINGS):
            if not waiting or self.agreed:
                break
            reading = Reading(self.bench.glossary, self.bench.equation, choices := waiting.popleft())
            try:
                attempt = self.attempt(reading)
                if (pair := (reading.interned(attempt.truth), reading.interned(attempt.claim))) not in compared:
                    compared.add(pair)
                    self._record(attempt)
            except Undecided as error:
                self.doubt = self.doubt or str(error)
            except RecursionError:
                self.doubt = "its definitions are nested too deeply"
            for key, count in reading.offered.items():
                for other in ({**choices, key: k} for k in range(1, count) if key not in choices):
                    if (items := frozenset(other.items())) not in seen:
                        seen.add(items)
                        waiting.append(other)
        return self

    def _record(self, attempt: Attempt) -> None:
        foreign = self.foreign(attempt)
        if foreign and tree.free_in(attempt.claim).columns and tree.holds(attempt.truth, "expectation"):
            holds = False  # not worth the quadrature
        else:
            holds = self.holds(attempt)
        if holds:
            self.agreed = attempt
        elif foreign:
            self.doubt = self.doubt or f"it uses {', '.join(foreign[:4])}, which the other side does not depend on"
        else:
            self.differing.append(attempt)
