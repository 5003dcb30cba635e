"""An appendix as a program in R or Python that needs no fuzzyjax."""

import keyword
import re
from typing import NamedTuple

from ...common.errors import lookup
from ...families import Family
from ...formulas import tree
from ...formulas.tree import Node
from .derivatives import Orders
from .sheet import Sheet, sheet_of

_SUM, _PRODUCT, _FACTOR, _BASE = range(4)
_TOTALS = ("log_likelihood", "score", "hessian", "third_derivatives")
_ROWS = {
    "exact": "x holds the lifetimes",
    "censored": "x holds the times, and failed is 1 for a failure and 0 for a right-censored time",
    "fuzzy": "each row of corners holds the a <= b <= c <= d of a trapezoid, with a < d",
}
_ARGUMENTS = {"exact": "x", "censored": "x, failed", "fuzzy": "corners"}
_TAKEN = {"x", "u", "v", "w", "theta", "np", "special", "integral", "pi", "function", "repeat", "next", "T", "F"}


class _Language(NamedTuple):
    power: str
    constants: dict[str, str]
    calls: dict[str, str]
    usual_call: str
    lambda_: str
    function: str  # with a name, arguments, the parameters and a result
    entry: str
    first: int  # the index of a vector's first entry
    helpers: dict[str, str]
    total: str


_PYTHON = _Language(
    "**",
    {"pi": "np.pi", "e": "np.e", "euler": "np.euler_gamma", "inf": "np.inf"},
    {name: f"special.{name}({{}})" for name in ("erf", "erfc")}
    | {"Gamma": "special.gamma({})", "lgamma": "special.gammaln({})", "polygamma": "special.polygamma({})"}
    | {"min": "np.minimum({})", "max": "np.maximum({})", "sech": "(1 / np.cosh({}))", "coth": "(1 / np.tanh({}))"},
    "np.{name}({})",
    "lambda {0}: {1}",
    "def {name}({arguments}):\n{lines}    return {result}\n\n",
    "    {0} = {1}\n",
    0,
    {
        "": "import itertools\n\nimport numpy as np\nfrom scipy import integrate, special\n\n\n"
        "def integral(g, low, high):\n    return integrate.quad(g, low, high, epsabs=1e-14, epsrel=1e-10)[0] if "
        "low < high else 0.0\n\n\n"
        "def symmetric(entries, size, order):\n"
        "    places = list(itertools.combinations_with_replacement(range(size), order))\n"
        "    found = [entries[places.index(tuple(sorted(p)))] for p in itertools.product(range(size), repeat=order)]\n"
        "    return np.reshape(found, (size,) * order)\n\n",
        "fuzzy": "def over_membership(g, row):\n    a, b, c, d = row\n"
        "    rise, fall = (lambda x: g(x) * (x - a) / (b - a)), (lambda x: g(x) * (d - x) / (d - c))\n"
        "    return integral(rise, a, b) + integral(g, b, c) + integral(fall, c, d)\n\n",
    },
    "symmetric(sum(np.array({row}) for {each}), {size}, {order})",
)
_R = _Language(
    "^",
    {"pi": "pi", "e": "exp(1)", "euler": "(-digamma(1))", "inf": "Inf"},
    {"erf": "(2 * pnorm(sqrt(2) * ({})) - 1)", "erfc": "(2 * pnorm(-sqrt(2) * ({})))", "Gamma": "gamma({})"}
    | {"polygamma": "polygamma({})", "min": "pmin({})", "max": "pmax({})", "sech": "(1 / cosh({}))"}
    | {"coth": "(1 / tanh({}))", "arctan": "atan({})", "arcsin": "asin({})", "arccos": "acos({})"},
    "{name}({})",
    "function({0}) {1}",
    "{name} <- function({arguments}) {{\n{lines}  {result}\n}}\n",
    "  {0} <- {1}\n",
    1,
    {
        "": "polygamma <- function(order, x) psigamma(x, order)\n\n"
        "integral <- function(g, low, high) {\n"
        "  if (low < high) integrate(Vectorize(g), low, high, rel.tol = 1e-10)$value else 0\n}\n\n"
        "symmetric <- function(entries, size, order) {\n  if (order < 2) return(entries)\n"
        '  places <- apply(expand.grid(rep(list(1:size), order)), 1, function(p) paste(sort(p), collapse = " "))\n'
        '  array(entries[match(places, sort(unique(places), method = "radix"))], rep(size, order))\n}\n',
        "fuzzy": "over_membership <- function(g, row) {\n"
        "  rise <- function(x) g(x) * (x - row[1]) / (row[2] - row[1])\n"
        "  fall <- function(x) g(x) * (row[4] - x) / (row[4] - row[3])\n"
        "  integral(rise, row[1], row[2]) + integral(g, row[2], row[3]) + integral(fall, row[3], row[4])\n}\n",
    },
    "symmetric(Reduce(`+`, lapply(seq_len({each}), function(i) {row})), {size}, {order})",
)
LANGUAGES = {"python": _PYTHON, "r": _R}


class _Writer:
    def __init__(self, sheet: Sheet, language: _Language) -> None:
        self.sheet, self.language, self.is_r = sheet, language, language is _R
        self.names = list(sheet.family.parameters())

    def name(self, variable: str) -> str:
        if variable in self.names:
            return variable + "_" * bool(
                keyword.iskeyword(variable) or variable in _TAKEN or re.fullmatch("[KMC](_.*)?", variable)
            )
        letter, *places = variable.split()
        own = "_".join([letter, *(self.names[int(k)] for k in places)])
        return f"{own}(x, theta)" if letter == "K" else own

    def code(self, node: Node, place: int = _SUM) -> str:
        text, tightest = self._bare(node)
        return text if place <= tightest else f"({text})"

    def _bare(self, node: Node) -> tuple[str, int]:
        args, language = node.args, self.language
        match node.kind:
            case "number":
                return language.constants.get(node.value) or node.value, _BASE
            case "variable":
                return self.name(node.value), _BASE
            case "add":
                return " + ".join(map(self.code, args)).replace("+ -", "- "), _SUM
            case "neg":
                return "-" + self.code(args[0], _PRODUCT), _SUM
            case "mul":
                return " * ".join(self.code(arg, _PRODUCT) for arg in args), _PRODUCT
            case "div":
                return f"{self.code(args[0], _PRODUCT)} / {self.code(args[1], _FACTOR)}", _PRODUCT
            case "pow":
                return language.power.join(self.code(arg, _BASE) for arg in args), _FACTOR
            case "integral":
                body = language.lambda_.format(node.value, self.code(args[0]))
                return f"integral({body}, {self.code(args[1])}, {self.code(args[2])})", _BASE
        return language.calls.get(node.value, language.usual_call).format(
            ", ".join(map(self.code, args)), name=node.value
        ), _BASE

    def function(self, name: str, arguments: str, lines: list[tuple[str, str]], result: str) -> str:
        used = " ".join([result, *(value for _, value in lines)])
        own = [
            (self.name(n), f"theta[{k + self.language.first}]")
            for k, n in enumerate(self.names)
            if re.search(rf"\b{self.name(n)}\b", used)
        ]
        text = "".join(self.language.entry.format(*line) for line in (*own, *lines))
        return self.language.function.format(name=name, arguments=arguments, lines=text, result=result)

    def vector(self, entries: list[str]) -> str:
        return ("c({})" if self.is_r else "[{}]").format(", ".join(entries))

    def of_integral(self, order: int, wanted: list[Orders]) -> str:
        sheet, lines = self.sheet, []
        for wrt, ratio in sheet.over_density.items():
            density = tree.call("exp", tree.variable("K"))
            g = self.language.lambda_.format("x", self.code(tree.mul(ratio, density) if wrt else density))
            value = (
                f"over_membership({g}, row)"
                if sheet.observed == "fuzzy"
                else f"integral({g}, row, {self.code(sheet.high)})"
            )
            lines += [(self.name(sheet.key("C", wrt)), value)] * (len(wrt) <= order)
        return self.function(
            f"row_{_TOTALS[order]}",
            "row, theta",
            lines,
            self.vector([self.code(sheet.of_integral[wrt]) for wrt in wanted]),
        )

    def total(self, order: int, wanted: list[Orders]) -> str:
        sheet, observed = self.sheet, self.sheet.observed
        x = "corners[i, ]" if self.is_r and observed == "fuzzy" else "corners[i]" if observed == "fuzzy" else "x[i]"
        failure, other = (self.vector([f"{'_'.join([letter, *wrt])}({x}, theta)" for wrt in wanted]) for letter in "KM")
        other = f"row_{_TOTALS[order]}({x}, theta)" if sheet.of_integral else other
        either = f"if (failed[i]) {failure} else {other}" if self.is_r else f"{failure} if failed[i] else {other}"
        data = _ARGUMENTS[observed].partition(",")[0]
        each = f"NROW({data})" if self.is_r else f"i in range(len({data}))"
        row = {"exact": failure, "censored": either, "fuzzy": other}[observed]
        result = self.language.total.format(row=row, each=each, size=len(self.names), order=order)
        return self.language.function.format(
            name=_TOTALS[order], arguments=f"theta, {_ARGUMENTS[observed]}", lines="", result=result
        )

    def whole(self) -> str:
        sheet, helpers = self.sheet, self.language.helpers
        parts = [
            f"# The log-likelihood of {' '.join(sheet.family.label().split())} and its derivatives. theta is "
            f"({', '.join(self.names)});\n"
            f"# {_ROWS[sheet.observed]}.\n# K is log f, M is log S, and a suffix names the parameters of a "
            f"derivative.\n",
            *(text for kind, text in helpers.items() if kind in ("", sheet.observed)),
        ]
        for letter, formulas in (("K", sheet.log_density), ("M", sheet.log_survival)):
            parts += [
                self.function("_".join([letter, *wrt]), "x, theta", [], self.code(node))
                for wrt, node in formulas.items()
            ]
        for order in range(max(map(len, sheet.log_density)) + 1):
            wanted = [wrt for wrt in sheet.log_density if len(wrt) == order]
            parts += [self.of_integral(order, wanted)] if sheet.of_integral else []
            parts.append(self.total(order, wanted))
        return "\n".join(parts).rstrip() + "\n"


def program(family: type[Family] | str, observed: str, order: int, language: str) -> str:
    """Return a program that defines log_likelihood, score, hessian and third_derivatives, up to this order."""
    chosen = lookup("language", language, LANGUAGES)
    return _Writer(sheet_of(family, observed, order), chosen).whole()
