"""The verdict on one equation: a chain of equal signs link by link, or a likelihood equation by its root."""

import collections
import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ...formulas import tree
from ...formulas.evaluation import Undecided
from ...formulas.standard import printed_name
from ...formulas.tree import Node
from . import corrections
from .conventions import differentiated
from .corrections import Correction
from .glossary import LIKELIHOOD_LETTERS, Definition, Glossary, is_numeric
from .likelihoods import Signs, signs_of
from .links import STEPS, Attempt, Bench, Link
from .meanings import Reading
from .printed import Printed, Side, name_of
from .trials import Equality

_CALCULUS = ("derivative", "expectation", "integral")
_SAYS_LIKELIHOOD = re.compile(r"likelihood|\bML|M-step|equat|to zero|derivative|differentiat|maximi", re.I)
_SAYS_OTHER = re.compile(r"bias|Bayes|moment|posterior|least squares|percentile|spacing", re.I)


@dataclass
class Finding:
    verdict: str
    words: str = ""
    links: list[Link] = field(default_factory=list)  # the last is the one that differs, if one does
    correction: Correction | None = None
    inherits: set[Printed] = field(default_factory=set)

    @property
    def attempts(self) -> list[Attempt]:
        return [attempt for link in self.links for attempt in ([link.agreed] if link.agreed else link.differing[:1])]


def _head(side: Side) -> Node:
    return side.tree.args[0] if tree.is_call(side.tree, "log") else side.tree


def _is_likelihood(side: Side) -> bool:
    name = name_of(_head(side))
    return name is not None and name.base in LIKELIHOOD_LETTERS and not name.primes


def _peeled(node: Node) -> tuple[Node, list[Node]]:
    """Return what a derivative is of, and its variables."""
    if node.kind in ("derivative", "expectation", "neg", "let"):
        inner, variables = _peeled(node.args[0])
        return inner, [*variables, *node.args[1:2] * (node.kind == "derivative")]
    return node, []


class Chains:
    def __init__(self, glossary: Glossary) -> None:
        self.glossary = glossary
        self.findings: dict[Printed, Finding] = {}
        self.settled: dict[Printed, Finding] = {}  # definitions that were found wrong
        self.defined = collections.defaultdict(list[Definition])
        for definition in (d for definitions in glossary.definitions.values() for d in definitions):
            self.defined[definition.equation].append(definition)

    def finding(self, equation: Printed, correct: bool) -> Finding:
        if equation.unread:
            return Finding("unread", equation.unread)
        bench, sides = Bench(self.glossary, equation), self.meaningful_sides(equation)
        found = Finding("defines")
        while len(sides) > 1:
            found = self.of_chain(bench, sides, correct)
            is_new_name = any(definition.head is _head(sides[0]) for definition in self.defined[equation])
            if (
                found.verdict != "undecided"
                or not is_new_name
                or found.links[0].agreed
                or (len(sides) == 2 and self.is_claim(equation, sides[0]))
            ):
                break
            found, sides = Finding("defines", links=found.links[:1]), sides[1:]
        is_open = found.verdict == "undecided" or (
            found.verdict == "defines" and not any(d.name.accent != "hat" for d in self.defined[equation])
        )
        return (self.as_root(bench) if is_open and correct else None) or found

    def meaningful_sides(self, equation: Printed) -> list[Side]:
        first, *rest = equation.sides
        key = (name := name_of(_head(first))) and self.glossary.key(name)
        aliases = [
            s
            for s in rest[:-1]
            if (_is_likelihood(s) and _is_likelihood(first))
            or (key and (n := name_of(s.tree)) and self.glossary.key(n) == key)
        ]
        aliases += [first] * any(model.order == equation.order for model in self.glossary.models)
        aliases += [first] * bool(
            name
            and rest[0].tree.kind == "derivative"
            and len(rest) > 1
            and name.subscript
            and not _is_likelihood(first)
        )
        sides = [s for s in equation.sides if s not in aliases and self.has_meaning(equation, s, s is first)]
        if any(not (name_of(s.tree) or is_numeric(s.tree) or s.tree.kind in _CALCULUS[:2]) for s in sides[1:]):
            return [s for s in sides if not tree.is_number(s.tree, "0")]  # a score is set to 0
        return sides

    def has_meaning(self, equation: Printed, side: Side, is_first: bool) -> bool:
        """Return whether a side says something, and is no new name for the others."""
        if any(node.kind == "opaque" and node.value[0] in ("P", "Pr", r"\mathcal") for node in tree.walk(side.tree)):
            return False
        is_defined = any(definition.head is _head(side) for definition in self.defined[equation])
        is_square = side.tree.kind == "pow" and tree.is_number(side.tree.args[1], "2")
        if not (is_defined or (is_first and (side.tree.args[0] if is_square else side.tree).kind == "symbol")):
            return True
        with contextlib.suppress(Undecided):
            reading = Reading(self.glossary, equation)
            found = reading.stated(side) if is_first else reading.side(side)
            return (found.args[0] if is_square else found).kind not in ("variable", "entry") or bool(reading.used)
        return False

    def is_claim(self, equation: Printed, side: Side) -> bool:
        """Return whether a symbol surely is a derivative, so that its equation cannot define it."""
        reading, name = Reading(self.glossary, equation), name_of(side.tree)
        if name and _is_likelihood(side) and name.subscript and set(name.subscript) <= self.glossary.parameters.keys():
            return True
        with contextlib.suppress(Undecided):
            return bool(_peeled(reading.stated(side))[1]) and not reading.guesses
        return False

    def signs(self, equation: Printed, side: Side) -> Signs:
        with contextlib.suppress(Undecided):
            return signs_of(Reading(self.glossary, equation).side(side), self.glossary.parameters, self.glossary.sizes)
        return Signs()

    def of_chain(self, bench: Bench, sides: Sequence[Side], correct: bool) -> Finding:
        equation, found = bench.equation, Finding("agrees")
        signs, stated, is_loose = self.signs(equation, sides[-1]), sides[0], r"\propto" in equation.relations
        for side in sides[1:]:
            bench.budget.left = STEPS * (1 + 4 * any(tree.holds(s.tree, "expectation") for s in (stated, side)))
            link = Link(bench, stated, side, signs, stated is sides[0], is_loose=is_loose).judged()
            found.links.append(link)
            if link.agreed:
                stated, is_loose = side, is_loose or link.agreed.equality is not Equality.EXACT
                continue
            if r"\approx" in equation.relations:
                link.differing, link.doubt = [], "it is an approximation"
            certain = next((attempt for attempt in link.differing if self.is_certain(link, attempt, sides)), None)
            if tree.is_number(side.tree, "0") and not certain and link.differing:
                return Finding("defines", "an equation to be solved")
            is_restated = link.is_first and name_of(stated.tree) and all(self.only_restates(a) for a in link.differing)
            is_edited = (
                correct and not is_restated and not is_numeric(side.tree) and (certain or self.is_identity(link, sides))
            )
            correction = corrections.by_edits(link) if is_edited else None
            if correction or certain:
                correction = correction or (corrections.by_deriving(link, certain) if certain and correct else None)
                found = Finding(
                    "differs", correction.words if correction else "no correction was found", found.links, correction
                )
                found.inherits = set(self.sources(link.differing[0])) | (
                    correction.attempt.reading.slips if correction else set()
                )
                return found
            words = (
                "it does not hold in the usual meaning of its symbols, but they may have another"
                if link.differing
                else link.doubt
            )
            found.verdict, found.words = "undecided", found.words or words
        if found.verdict == "agrees":
            found.words, found.inherits = self.remarks(found.attempts)
        return found

    def only_restates(self, attempt: Attempt) -> bool:
        """Return whether what is stated is merely an earlier definition, which an author is free to replace."""
        is_earlier = any(
            self.glossary.key(d.name) == self.glossary.key(name)
            for d in attempt.reading.used
            if (name := name_of(_head(attempt.reading.equation.sides[0])))
        )
        return is_earlier

    def is_identity(self, link: Link, sides: Sequence[Side]) -> bool:
        """Return whether the link looks like an identity, and not like an equation in an unknown."""
        is_parameter = bool(link.differing) and link.differing[0].stated.kind == "variable"
        return not is_parameter and (
            len(link.bench.equation.sides) > 2
            or bool(name_of(_head(sides[0])))
            or tree.holds(sides[0].tree, *_CALCULUS)
        )

    def is_certain(self, link: Link, attempt: Attempt, sides: Sequence[Side]) -> bool:
        """Return whether a link that fails in this reading is wrong, whatever its correction."""
        equation, reading = link.bench.equation, attempt.reading
        if (
            reading.guesses
            or link.differing[0].reading.guesses
            or attempt.stated.kind == "variable"
            or (link.is_first and self.only_restates(attempt))
        ):
            return False
        order = len(_peeled(attempt.truth)[1])
        if is_numeric(link.side.tree):
            return order > 1 or (order == 1 and tree.holds(attempt.truth, "expectation"))
        if order or reading.is_from_model or tree.holds(sides[0].tree, *_CALCULUS[:2]):
            return True
        if any(equation in model.members for model in self.glossary.models):
            return True
        truth, claim = map(tree.free_in, (attempt.truth, attempt.claim))
        return truth == claim and (len(equation.sides) > 2 or tree.holds(sides[0].tree, "integral"))

    def remarks(self, attempts: Sequence[Attempt]) -> tuple[str, set[Printed]]:
        def lines(equations: set[Printed]) -> str:
            return ", ".join(str(line) for line in sorted({equation.place.line for equation in equations}))

        slips, mended, older = (
            set().union(*(getattr(a.reading, kind) for a in attempts)) for kind in ("slips", "mended", "passed_over")
        )
        mended &= self.settled.keys()
        words = [f"it follows from line {lines(slips)}, and inherits its error"] * bool(slips)
        words += [f"it holds once line {lines(mended)} is corrected"] * bool(mended)
        words += [f"it holds with the definition on line {lines(older)}"] * bool(older)
        for attempt in (attempt for attempt in attempts if attempt.equality is not Equality.EXACT):
            with contextlib.suppress(Undecided):
                if attempt.equality is Equality.SAME_ROOT or not attempt.trials.are_equal(attempt.truth, attempt.claim):
                    words.append(attempt.equality.value)
        return "; ".join(dict.fromkeys(words)), slips | mended

    def sources(self, attempt: Attempt) -> Iterator[Printed]:
        """Yield each wrong derivative of which this wrong one is the right derivative."""
        inner, variables = _peeled(attempt.truth)
        for equation, found in self.findings.items():
            for earlier in found.links[-1].differing[:1] if found.verdict == "differs" else ():
                of, taken = _peeled(earlier.truth)
                rest = collections.Counter(variables) - collections.Counter(taken)
                if of is inner and taken and 0 < rest.total() == len(variables) - len(taken):
                    attempt.trials.budget.left = STEPS
                    with contextlib.suppress(Undecided):
                        if attempt.trials.are_equal(
                            differentiated(earlier.claim, list(rest.elements())), attempt.claim
                        ):
                            yield equation

    def as_root(self, bench: Bench) -> Finding | None:
        """Judge an equation in the data as a likelihood equation, which must have the root of a score."""
        equation, glossary = bench.equation, self.glossary
        sides = sorted(equation.sides, key=lambda side: not tree.is_number(side.tree, "0"))
        signs = self.signs(equation, Side([tree.add(*(side.tree for side in sides))]))
        if (
            len(sides) != 2
            or not (signs.columns or signs.membership)
            or any(tree.holds(side.tree, "derivative", "matrix") for side in sides)
        ):
            return None
        left, right = sides
        scores = Side(
            [
                Node("derivative", (tree.symbol("ell"), tree.symbol(printed_name(name))))
                for name in list(glossary.parameters)[:6]
            ]
        )

        def as_difference(score: Node, claim: Node, reading: Reading) -> tuple[Node, Node]:
            return score, tree.add(reading.side(left), tree.neg(claim))

        def as_solution(score: Node, claim: Node, reading: Reading) -> tuple[Node, Node]:
            if (unknown := reading.side(left)).kind != "variable" or unknown is not score.args[1]:
                raise Undecided("it solves for no parameter")
            return tree.ZERO, tree.let(score, **{unknown.value: claim})

        links = []
        for equality, claim_of in ((Equality.SAME_ROOT, as_difference), (Equality.EXACT, as_solution))[
            : 2 * bool(scores.readings)
        ]:
            bench.budget.left = STEPS
            links.append(
                link := Link(
                    bench, scores, right, signs._replace(is_product=False), False, equality, claim_of=claim_of
                ).judged()
            )
            if link.agreed:
                return Finding("agrees", "as a likelihood equation", [link], inherits=link.agreed.reading.slips)
        if _SAYS_LIKELIHOOD.search(equation.passage.sentence) and not _SAYS_OTHER.search(equation.passage.sentence):
            for link in links:
                if found := corrections.by_edits(link, pairs=False):
                    return Finding("differs", f"as a likelihood equation, {found.words}", [link], found)
        return None
