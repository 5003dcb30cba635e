"""Measure the manuscript checker on generated manuscripts: each family, with an error in each claim.

Run it as `python -m experiments.planted_errors`.
"""

import collections
import itertools
import random
from collections.abc import Iterator
from typing import NamedTuple

import fuzzyjax as fj
from fuzzyjax.checking.derivation.derivatives import Derivatives, all_orders
from fuzzyjax.families import FAMILIES
from fuzzyjax.formulas import tree
from fuzzyjax.formulas.evaluation import Budget, Scope
from fuzzyjax.formulas.functions import Outside, mp
from fuzzyjax.formulas.parser import Parser
from fuzzyjax.formulas.standard import as_printed
from fuzzyjax.formulas.stated import Values
from fuzzyjax.formulas.symbolic import sp, tidy
from fuzzyjax.formulas.tokens import of_latex
from fuzzyjax.formulas.tree import Node
from fuzzyjax.formulas.writer import latex

KINDS = ("sign", "factor", "exponent", "missing term", "symbol")
SAMPLES = ("complete", "progressive")
_LETTERS = ("alpha", "beta", "lambda")


class Claim(NamedTuple):
    left: str
    right: Node
    wrong: Node | None  # None if the claim is 0
    kind: str
    term: int  # that holds the error


class _Point(Values):
    def entry(self, column: str, row: int) -> object:
        return mp.mpf(row % 2 if column == "R" else 0.55 + 0.11 * row)


def _value(node: Node) -> object:
    point = _Point({"alpha": 1.37, "beta": 0.43, "lambda": 1.71, "n": 3, "m": 3})
    return Scope(point, Budget(1e6)).value(node)


def _routes(node: Node, route: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
    yield route
    for k, arg in enumerate(node.args[: {"sum": 1, "entry": 0}.get(node.kind)]):
        if not (tree.is_call(node, "polygamma") and k == 0):
            yield from _routes(arg, (*route, k))


def _spoilt(node: Node, kind: str, names: list[str], rng: random.Random) -> Node | None:
    k = rng.randrange(len(node.args)) if node.args else 0
    if kind == "sign" and node.kind == "add":
        return tree.replaced(node, (k,), tree.neg(node.args[k]))
    if kind == "missing term" and node.kind == "add":
        return tree.add(*node.args[:k], *node.args[k + 1 :])
    if kind == "factor" and node.kind == "mul":
        return tree.mul(*node.args[:k], *node.args[k + 1 :])
    if kind == "factor" and node.kind in ("div", "sum"):
        return tree.mul(rng.choice([tree.number(2), *map(tree.variable, names)]), node)
    if kind == "exponent" and node.kind == "pow":
        exponent = node.args[1]
        return tree.power(
            node.args[0],
            tree.number(int(exponent.value) + 1) if exponent.kind == "number" else tree.add(exponent, tree.ONE),
        )
    if kind == "symbol" and node.kind == "variable" and node.value in names:
        return tree.variable(rng.choice(names))
    return None


def _planted(left: str, right: Node, names: list[str], rng: random.Random) -> Claim:
    for _ in range(500):
        kind, route = rng.choice(KINDS), rng.choice(list(_routes(right)))
        if (new := _spoilt(tree.at_route(right, route), kind, names, rng)) is not None:
            wrong = tree.replaced(right, route, new)
            try:
                if abs(_value(wrong) - _value(right)) > 1e-6:
                    pairs = itertools.zip_longest(tree.terms_of(right), tree.terms_of(wrong))
                    return Claim(left, right, wrong, kind, next(k for k, (a, b) in enumerate(pairs) if a is not b))
            except Outside:
                continue
    return Claim(left, right, None, "", 0)


def claims_of(family: type[fj.Family], sample: str, seed: int) -> tuple[str, list[Claim]] | None:
    """Return the density and the log-likelihood as LaTeX, and the derivatives up to the second."""
    derivatives, letters = Derivatives(family), dict(zip(family.parameters(), _LETTERS, strict=False))
    translation, size = derivatives.translation, "n" if sample == "complete" else "m"
    x, i, rng = translation.symbol("x"), translation.symbol("i"), random.Random(f"{family.label()}{sample}{seed}")
    if sample != "complete" and derivatives.of("S", ()).has(sp.Integral):
        return None

    def closed(expression: object) -> Node:
        return tree.substituted(
            translation.closed(expression), {name: tree.variable(own) for name, own in letters.items()}
        )

    def total(wrt: tuple[str, ...]) -> Node:
        term = derivatives.of("f", wrt)
        if sample != "complete":
            term += sp.Function("entry R", positive=True)(i) * derivatives.of("S", wrt)
        term = term.subs(x, sp.Function("entry x", positive=True)(i))
        return closed(tidy(sp.Sum(term, (i, 1, translation.symbol(size)))))

    def left(wrt: tuple[str, ...]) -> str:
        return latex(Node("derivative", (tree.symbol("ell"), *(tree.symbol(letters[name]) for name in wrt))))

    form = derivatives.form
    ends = (latex(as_printed(closed(translation.expression(end)))) for end in (form.low, form.high))
    opening = (
        rf"\[ f(x) = {latex(as_printed(closed(sp.powsimp(translation.expression(form['f'])))))}, \quad "
        rf"{' < x < '.join(ends)} \]"
    )
    opening += f"\nThe log-likelihood is \\[ \\ell = {latex(as_printed(total(())))} \\]\n"
    return opening, [
        _planted(left(wrt), total(wrt), [*letters.values()], rng) for wrt in all_orders(list(letters), 2)[1:]
    ]


def _terms(text: str) -> list[str]:
    return list(map(latex, tree.terms_of(Parser(of_latex(text)).whole())))


def is_located(claim: Claim, correction: str) -> bool:
    """Return whether the correction leaves every term but the spoilt one as it was printed."""
    printed = _terms(latex(as_printed(claim.wrong)))
    return all(term in _terms(correction) or k == claim.term for k, term in enumerate(printed))


def measured(family: type[fj.Family], sample: str, seed: int = 0) -> collections.Counter[str]:
    counts: collections.Counter[str] = collections.Counter()
    if (made := claims_of(family, sample, seed)) is None:
        return counts
    opening, claims = made
    spoilt = [claim for claim in claims if claim.wrong]
    right, wrong = (
        fj.check_paper(
            opening + "\n".join(rf"\[ {c.left} = {latex(as_printed(getattr(c, side)))}. \]" for c in own)
        ).equations
        for side, own in (("right", claims), ("wrong", spoilt))
    )
    counts.update(f"right, {e.verdict}" for e in right[1:])
    for claim, e in zip(spoilt, wrong[2:], strict=True):
        counts[f"planted, {e.verdict}"] += 1
        counts["corrected"] += bool(e.correction)
        counts["located"] += bool(e.correction) and is_located(claim, e.correction)
    return counts


if __name__ == "__main__":
    totals: collections.Counter[str] = collections.Counter()
    for family, sample in itertools.product(FAMILIES.values(), SAMPLES):
        totals += (counts := measured(family, sample))
        print(family.label(), sample, dict(counts), flush=True)
    print("all", dict(totals))
