"""Where a formula is wrong, and what is right: by one edit, by two, or else from the derived formula.

No correction is returned until its LaTeX has been read again and found to agree.
"""

import bisect
import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...formulas import tree
from ...formulas.evaluation import Undecided
from ...formulas.functions import Number, Outside
from ...formulas.standard import as_printed, printed_name
from ...formulas.tokens import Unread
from ...formulas.tree import Node, Route
from ...formulas.writer import latex
from .edits import Edit, edits_of, quoted
from .glossary import Definition
from .links import STEPS, Attempt, Link
from .meanings import Reading
from .trials import TOLERANCE, Equality, Trial, are_close

_MOST_READINGS, _MOST_EDITS, _MOST_PAIRS = 3, 2500, 12
_LARGEST_GROUP = 4  # derived terms that one printed term may stand for


class Correction(NamedTuple):
    right: Node
    marked: Node  # the formula as printed, with what is wrong marked
    words: str
    attempt: Attempt


def marked(formula: Node, routes: Sequence[Route]) -> Node:
    for route in routes:
        formula = tree.replaced(formula, route, Node("marked", (tree.at_route(formula, route),)))
    return formula


def _scalar(values: Sequence[Number]) -> Number:
    return sum(value / (k + 1.37) for k, value in enumerate(values))


class Search:
    """The search for a correction in one reading."""

    def __init__(self, link: Link, attempt: Attempt) -> None:
        self.link, self.attempt, self.glossary = link, attempt, link.bench.glossary
        self.printed = attempt.printed
        self.trial, self.target = self._first_trial()
        self.changes: list[tuple[float, int, Edit]] = []  # that each edit of a part makes to the value
        self.of_the_whole: list[tuple[float, int, Edit]] = []

    def _first_trial(self) -> tuple[Trial, list[Number]]:
        for trial in self.attempt.trials.of(self.attempt.equality):
            with contextlib.suppress(Outside):
                return trial, trial.measure(self.attempt.truth)
        raise Undecided("it has no value")

    def closed(self, formula: Node) -> Node:
        reading = self.attempt.reading
        return self.link.claim_of(self.attempt.stated, reading.closed(formula), reading)[1]

    def measure(self, formula: Node) -> list[Number] | None:
        try:
            found = self.trial.measure(self.closed(formula))
        except (Outside, Undecided):
            self.link.bench.budget.spend(1)
            return None
        return found if len(found) == len(self.target) else None

    def is_right(self, formula: Node) -> bool:
        budget = self.link.bench.budget
        left, budget.left = budget.left, STEPS
        try:
            read_again = self.link.bench.equation.read(latex(formula)).tree
            return self.attempt.trials.are_equal(self.attempt.truth, self.closed(read_again), self.attempt.equality)
        except (Unread, Undecided):
            return False
        finally:
            budget.left = left - STEPS / 20

    def edits(self, formula: Node) -> Iterator[Edit]:
        free, glossary = tree.free_in(self.attempt.stated), self.glossary
        names = [printed_name(name) for name in sorted(free.variables)]
        names += [glossary.spelling.get(c, printed_name(c)._replace(subscript=("i",))) for c in sorted(free.columns)]
        names += [
            printed_name(node.value) for node in tree.walk(self.attempt.stated) if node.kind == "over_membership"
        ][:1]
        size = next((name for name in glossary.upper_limits if name in free.variables), "n")
        elsewhere = [definition.bodies[0].tree for definition in self.attempt.reading.used]
        return itertools.islice(edits_of(formula, names, tree.symbol(printed_name(size)), elsewhere), _MOST_EDITS)

    def _with(self, *edits: Edit) -> Correction | None:
        right = self.printed
        for edit in edits:
            if right is not self.printed and not edit.route:  # the same change, to the formula as it is now
                edit = next(
                    (
                        e
                        for e in self.edits(right)
                        if not e.route and (e.words, latex(e.other)) == (edit.words, latex(edit.other))
                    ),
                    edit,
                )
            right = edit.applied(right)
        if not self.is_right(right):
            return None
        words = "; and ".join(edit.told(self.printed) for edit in edits)
        return Correction(right, marked(self.printed, [edit.route for edit in edits]), words, self.attempt)

    def by_one_edit(self) -> Correction | None:
        before = self.measure(self.printed)
        with contextlib.suppress(Undecided):
            for k, edit in enumerate(self.edits(self.printed)):
                if not (found := self.measure(edit.applied(self.printed))):
                    continue
                if are_close(found, self.target) and (correction := self._with(edit)):
                    return correction
                if before:
                    (self.changes if edit.route else self.of_the_whole).append(
                        (float(_scalar(found) - _scalar(before)), k, edit)
                    )
        return None

    def by_two_edits(self) -> Correction | None:
        """Edits of different terms add up, and a factor of the whole multiplies, so that pairs need no evaluation."""
        if self.attempt.equality not in (Equality.EXACT, Equality.ADDED) or not self.changes:
            return None
        self.link.bench.budget.left = STEPS
        before, target = float(_scalar(self.measure(self.printed) or ())), float(_scalar(self.target))
        changes, pairs = sorted(self.changes), []
        sizes = [change[0] for change in changes]

        def near(wanted: float) -> list[tuple[float, int, Edit]]:
            slack = TOLERANCE * (abs(wanted) + abs(target))
            return changes[bisect.bisect_left(sizes, wanted - slack) : bisect.bisect_right(sizes, wanted + slack)][
                :_MOST_PAIRS
            ]

        for size, k, edit in changes if self.printed.kind in ("add", "matrix") else ():
            pairs += [
                (k + j, k, j, edit, other)
                for _, j, other in near(target - before - size)
                if edit.route[0] < other.route[0]
            ]
        for size, k, edit in (change for change in self.of_the_whole if before + change[0]):
            pairs += [(k + j, k, j, other, edit) for _, j, other in near(target * before / (before + size) - before)]
        return next(filter(None, (self._with(*pair[3:]) for pair in sorted(pairs)[:_MOST_PAIRS])), None)

    def derived(self) -> Node:
        from ...formulas.symbolic import Translation, tidy

        free = tree.free_in(self.attempt.truth)
        translation = Translation(real={"mu"} & free.variables, integrals=tree.holds(self.attempt.truth, "derivative"))
        return as_printed(translation.closed(tidy(translation.expression(self.attempt.truth))), self.glossary.spelling)

    def by_deriving(self) -> Correction | None:
        """Keep each printed term that is some of the derived terms. The rest of those replace the others."""
        if self.attempt.truth is not self.attempt.stated or self.attempt.equality is Equality.SAME_ROOT:
            return None
        self.link.bench.budget.left = STEPS
        whole = self.derived()
        terms, rest = tree.terms_of(self.printed), {t: self.measure(t) for t in tree.terms_of(whole)}
        kept, wrong = [], []
        for k, term in enumerate(terms):
            value = self.measure(term)
            groups = (g for size in range(1, _LARGEST_GROUP + 1) for g in itertools.combinations(list(rest)[:16], size))
            totals = ((g, [sum(column) for column in zip(*(rest[t] or () for t in g), strict=False)]) for g in groups)
            if group := next(
                (g for g, total in totals if value and len(total) == len(value) and are_close(total, value)), None
            ):
                kept.append(term)
                rest = {t: found for t, found in rest.items() if t not in group}
            else:
                wrong.append((k,) * (len(terms) > 1))
        if self.attempt.equality is Equality.ADDED:
            rest = {t: found for t, found in rest.items() if not (found and are_close(found, [0] * len(found)))}
        missing, places = (
            quoted(tree.add(*rest), ()).replace("the whole side", "see the correction"),
            [quoted(self.printed, route) for route in wrong],
        )
        words = (
            f"{' and '.join(places)} {'are' if len(wrong) > 1 else 'is'} wrong"
            if wrong
            else f"a term is missing: {missing}"
        )
        if kept and self.is_right(right := tree.add(*kept, *rest)):
            return Correction(right, marked(self.printed, wrong), words, self.attempt)
        if self.is_right(whole):
            return Correction(
                whole,
                marked(self.printed, [()]),
                "a term is missing or wrong, in more than one factor or sign",
                self.attempt,
            )
        return None


def searches(link: Link) -> Iterator[Search]:
    for attempt in link.differing[:_MOST_READINGS]:
        link.bench.budget.left = STEPS / (1 if attempt is link.differing[0] else 4)
        with contextlib.suppress(Undecided):
            yield Search(link, attempt)


def by_edits(link: Link, pairs: bool = True) -> Correction | None:
    """Return a correction so small that it shows the formula to be meant as this reading takes it."""
    tried = []
    for search in searches(link):
        if found := search.by_one_edit():
            return found
        tried.append(search)
    return next(filter(None, (search.by_two_edits() for search in tried if pairs)), None)


def by_deriving(link: Link, attempt: Attempt) -> Correction | None:
    link.bench.budget.left = STEPS
    try:
        return Search(link, attempt).by_deriving()
    except Undecided:
        return None


def of_definition(definition: Definition, links: Sequence[Link]) -> Correction | None:
    """Return an edit of a definition under which two of the links that fail hold, and all that held."""

    def holds(link: Link, formula: Node) -> bool:
        reading = Reading(link.bench.glossary, link.bench.equation, (link.agreed or link.differing[0]).reading.choices)
        reading.overrides = {definition: formula}
        with contextlib.suppress(Undecided):
            return link.holds(link.attempt(reading))
        return False

    printed, failing = definition.bodies[0].tree, [link for link in links if not link.agreed]
    for link in links:
        link.bench.budget.left = STEPS
    with contextlib.suppress(Undecided):
        for edit in Search(failing[0], failing[0].differing[0]).edits(printed):
            failing[0].bench.budget.spend(100)
            right = edit.applied(printed)
            is_found = holds(failing[0], right) and any(holds(link, right) for link in failing[1:])
            if is_found and all(holds(link, right) for link in links if link.agreed):
                return Correction(right, marked(printed, [edit.route]), edit.told(printed), failing[0].differing[0])
    return None
