"""An appendix in LaTeX, which needs only `amsmath`."""

import re

from ...families import Family
from ...formulas import tree
from ...formulas.standard import as_printed, printed_name
from ...formulas.tokens import GREEK
from ...formulas.tree import Name, Node
from ...formulas.writer import latex
from ...reporting.latex import text as as_text
from .derivatives import Orders
from .sheet import Sheet, sheet_of

_LETTERS = ("alpha", "beta", "lambda", "theta", "eta", "kappa", "rho", "tau", "omega", "zeta", "sigma", "nu", "chi")
_RESERVED = {"delta", "xi", "psi", "pi", "phi", "ell", "Gamma", "Phi", "Psi", *"CKMSfFhHRdeijlLnuvwxtyXTEP"}
_WIDTH = 60  # printed symbols in a line
_TITLES = ("Log-likelihood", "Score", "Hessian", "Third derivatives")
_DATA = {
    "exact": r"The sample is $x_1, \dots, x_n$.",
    "censored": r"The time $x_i$ is a failure if $\delta_i$ is 1, and a right-censored time if it is 0.",
    "fuzzy": r"Observation $i$ has the membership function $\xi_i$.",
}


def _letters(family: type[Family]) -> dict[str, str]:
    """Return a letter for each parameter: its own name if that is one. Numbered parameters share theirs."""
    split = {name: re.fullmatch(r"(.*?)((?:_?\d+)*)", name).groups() for name in family.parameters()}  # pyright: ignore
    stems = list(dict.fromkeys(stem for stem, _ in split.values()))
    kept = [stem for stem in stems if (stem in GREEK or len(stem) == 1) and stem not in _RESERVED]
    spare = iter([*(letter for letter in _LETTERS if letter not in kept), *(f"a_{k}0" for k in range(1, 99))])
    letters = {stem: stem if stem in kept else next(spare) for stem in stems}
    return {
        name: letters[stem] + f"_{digits.replace('_', '')}" * bool(digits) for name, (stem, digits) in split.items()
    }


def _broken(terms: list[str]) -> str:
    lines = [""]
    for term in terms:
        if (
            lines[-1]
            and len(re.sub(r"\\(left|right|frac)|[\s{}^_]|(?<=\\[a-z])[a-z]+|\\", "", lines[-1] + term)) > _WIDTH
        ):
            lines.append("")
        lines[-1] += f" {term}" if term.startswith("-") or lines == [""] else f" + {term}"
    return " \\nonumber \\\\\n&\\quad".join(lines)


class _Writer:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.letters = sheet, _letters(sheet.family)
        self.names = list(self.letters)

    def symbol(self, name: str) -> str:
        return latex(tree.symbol(printed_name(self.letters[name])))

    def subscript(self, letter: str, wrt: Orders) -> Name:
        tokens = [t for name in wrt for t in re.split("(_)", self.letters[name])]
        return Name(letter, subscript=tuple(["i", ","][: 1 + bool(wrt)] * (letter == "C") + tokens))

    def function(self, letter: str, wrt: Orders, at: Node) -> Node:
        name = self.subscript(letter, wrt)
        return tree.symbol(name) if letter == "C" else Node("apply", (at,), (name, ()))

    def printed(self, node: Node, at: str = "x") -> Node:
        if node.kind == "variable" and (parts := node.value.split())[0] in "KC" and node.value not in self.letters:
            return self.function(parts[0], tuple(self.names[int(k)] for k in parts[1:]), tree.symbol(at))
        if any(name[0] in "KC" and name not in self.letters for name in tree.free_in(node).variables):
            return tree.rebuilt(node, (self.printed(arg, at) for arg in node.args))
        return as_printed(tree.substituted(node, {name: tree.variable(own) for name, own in self.letters.items()}))

    def display(self, rows: list[tuple[str, Node]]) -> str:
        lines = [
            f"{left} "
            f"&={_broken([latex(tree.add(tree.ZERO, term))[2:].removeprefix('+ ') for term in tree.terms_of(right)])}"
            for left, right in rows
        ]
        return "\\begin{align}\n" + ", \\\\\n".join(lines) + ".\n\\end{align}"

    def partial(self, of: Node, wrt: Orders) -> str:
        return latex(
            Node("derivative", (of, *(tree.symbol(printed_name(self.letters[name])) for name in wrt))) if wrt else of
        )

    def unit(self, letter: str, formulas: dict[Orders, Node]) -> str:
        x = tree.symbol("x")
        first = latex(self.function(letter, (), x)) + r" = \log f(x)" * (letter == "K")
        rows = [
            (f"{latex(self.function(letter, wrt, x))}" if wrt else first, self.printed(node))
            for wrt, node in formulas.items()
        ]
        return self.display(rows)

    def integrals(self) -> str:
        sheet, x = self.sheet, tree.symbol("x")
        is_fuzzy = sheet.observed == "fuzzy"
        limits = (
            (tree.NOTHING, tree.NOTHING)
            if is_fuzzy
            else (tree.symbol(Name("x", subscript=("i",))), self.printed(sheet.high))
        )
        rest = [Node("apply", (x,), (name, ())) for name in (Name("f"), *[Name("xi", subscript=("i",))] * is_fuzzy)]
        rows = []
        for wrt, ratio in sheet.over_density.items():
            body = tree.mul(*tree.factors_of(self.printed(ratio)) * bool(wrt), *rest)
            rows.append((latex(self.function("C", wrt, x)), Node("integral", (body, x, *limits))))
        return self.display(rows)

    def total(self, wrt: Orders) -> Node:
        sheet = self.sheet
        x, flag = (tree.symbol(Name(letter, subscript=("i",))) for letter in ("x", "delta"))
        other = self.printed(sheet.of_integral[wrt]) if sheet.of_integral else self.function("M", wrt, x)
        term = other if sheet.observed == "fuzzy" else self.function("K", wrt, x)
        if sheet.observed == "censored":
            term = tree.add(tree.mul(flag, term), tree.mul(tree.add(tree.ONE, tree.neg(flag)), other))
        return Node("sum", (term, tree.ONE, tree.symbol("n")), "i")

    def whole(self) -> str:
        sheet, symbols = self.sheet, list(map(self.symbol, self.names))
        support = " < x < ".join(latex(self.printed(end)) for end in (sheet.low, sheet.high))
        renamed = [
            f"${self.symbol(name)}$ for \\texttt{{{as_text(name)}}}"
            for name in self.names
            if self.letters[name] != name
        ]
        ranges = [
            f"{b.low:g} < {symbol} < {b.high:g}"
            for symbol, b in zip(symbols, sheet.family.parameters().values(), strict=True)
            if b.is_finite
        ]
        parts = [
            r"\section*{Derivatives of the log-likelihood}",
            f"Write {', '.join(renamed)}. " * bool(renamed) + "The density is",
            rf"\[ f(x; {', '.join(symbols)}) = {latex(self.printed(sheet.density))}, \quad "
            rf"{', '.join([support, *ranges])}. \]",
            "A subscript that is a parameter stands for the partial derivative in it. The log-density has",
            self.unit("K", sheet.log_density),
            _DATA[sheet.observed],
        ]
        if sheet.log_survival:
            parts += ["The logarithm of the probability of outliving $x$ has", self.unit("M", sheet.log_survival)]
        if sheet.of_integral:
            event = "an observation" if sheet.observed == "fuzzy" else "outliving a time"
            moves = " These hold if no integral reaches an end of the support." * bool(sheet.family._structure().edges)
            parts += [
                f"The probability of {event} and its derivatives follow.{moves}",
                self.integrals(),
            ]
        for order, title in enumerate(_TITLES):
            if rows := [
                (self.partial(tree.symbol("ell"), wrt), self.total(wrt))
                for wrt in sheet.log_density
                if len(wrt) == order
            ]:
                parts += [rf"\subsection*{{{title}}}", self.display(rows)]
        return "\n".join(parts) + "\n"


def appendix(family: type[Family] | str, observed: str = "exact", order: int = 2) -> str:
    """Return LaTeX for a family's log-likelihood and its derivatives, checked against automatic differentiation.

    Args:
        family: Any family that has one formula over its support.
        observed: "exact", "censored" (on the right) or "fuzzy".
        order: 1 for the score, 2 to add the Hessian, and 3 to add the third derivatives.
    """
    return _Writer(sheet_of(family, observed, order)).whole()
