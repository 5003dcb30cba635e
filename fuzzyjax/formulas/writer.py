"""From a printed tree back to LaTeX, which the parser reads as the same formula."""

import itertools
from collections.abc import Sequence

from . import tree
from .tokens import as_latex
from .tree import Name, Node

_SUM, _PRODUCT, _FACTOR, _BASE = range(4)  # how tightly a place binds what stands in it
_ACCENTS = {"hat": r"\hat", "bar": r"\bar", "tilde": r"\tilde", "cal": r"\mathcal"}
_COMMANDS = {
    "log",
    "exp",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "coth",
    "arctan",
    "arcsin",
    "arccos",
    "min",
    "max",
}
_REACH_ON = ("sum", "product", "derivative")  # they would take in the factors after them
_LONGEST_EXPONENT = 60  # characters
MARK = r"\boxed"


def _tokens(texts: Sequence[str]) -> str:
    return "".join(map(as_latex, texts)).strip()


def _name(name: Name) -> str:
    text = as_latex(name.base).strip()
    text = f"{_ACCENTS[name.accent]}{{{text}}}" if name.accent else text
    if name.subscript:
        parts = list(name.subscript)
        for i in reversed(range(len(parts) - 1)):  # braces were dropped, and a nested subscript needs them again
            if parts[i] == "_":
                end = i + 4 if parts[i + 2 : i + 3] in (["-"], ["+"]) else i + 2 + (parts[i + 1][0] == "\\")
                parts[i:end] = ["_", "{", *parts[i + 1 : end], "}"]
        text += f"_{{{_tokens(parts)}}}"
    return text + "'" * name.primes + (f"^{{{name.mark}}}" if name.mark else "")


def _bracket(text: str) -> str:
    is_tall = any(command in text for command in (r"\frac", r"\sum", r"\int", r"\prod", "^"))
    left, right = "[]" if "(" in text and "[" not in text else "()"
    return rf"\left{left}{text}\right{right}" if is_tall else f"{left}{text}{right}"


def _arguments(text: str) -> str:
    return rf"\left({text}\right)" if r"\frac" in text or r"\int" in text else f"({text})"


def _is_plain(node: Node) -> bool:
    """Return whether a product with this factor first cannot be taken for a function of the next."""
    base = node.args[0] if node.kind == "pow" else node
    if base.kind != "symbol":
        return True
    letter, has_index = base.value.base, "i" in base.value.subscript
    return has_index or not (letter[0].isupper() or letter in ("f", "g", "h", "l", "ell", "psi", "phi", "varphi"))


def _product(factors: Sequence[Node]) -> str:
    texts = []
    for i, factor in enumerate(factors):
        reaches_on = i < len(factors) - 1 and factor.kind in _REACH_ON
        text = (
            _bracket(latex(factor))
            if reaches_on
            else _written(factor, _PRODUCT if i == len(factors) - 1 and factor.kind in _REACH_ON else _FACTOR)
        )
        needs_dot = text[0].isdigit() or (text.startswith(("(", "[", r"\left")) and not _is_plain(factors[i - 1]))
        after_bare_log = i and factors[i - 1].kind == "call" and not texts[-1].endswith((")", "}", "]", "|"))
        texts.append(text if not i else (r"\cdot " if needs_dot else r"\," if after_bare_log else "") + text)
    return " ".join(texts)


def _call(node: Node) -> str:
    name, inside = node.value, ", ".join(map(latex, node.args))
    if name == "exp" and len(inside) <= _LONGEST_EXPONENT:
        return f"e^{{{inside}}}"
    if name == "sqrt":
        return rf"\sqrt{{{inside}}}"
    if name == "abs":
        return rf"\left|{inside}\right|"
    if name == "binomial":
        return rf"\binom{{{latex(node.args[0])}}}{{{latex(node.args[1])}}}"
    head = f"\\{name}" if name in _COMMANDS or name == "Gamma" else rf"\operatorname{{{name}}}"
    return f"{head} {inside}" if name == "log" and node.args[0].kind == "symbol" else head + _arguments(inside)


def _derivative(node: Node) -> str:
    body, *variables = node.args
    runs = [(text, len(list(run))) for text, run in itertools.groupby(_written(v, _BASE) for v in variables)]
    below = r"\,".join(rf"\partial {text}" + f"^{{{count}}}" * (count > 1) for text, count in runs)
    above = r"\partial" + f"^{{{len(variables)}}}" * (len(variables) > 1)
    if body.kind in ("symbol", "apply", "call"):
        return rf"\frac{{{above} {latex(body)}}}{{{below}}}"
    return rf"\frac{{{above}}}{{{below}}}{_bracket(latex(body))}"


def _limits(low: str, high: Node) -> str:
    return f"_{{{low}}}" * bool(low) + ("" if high is tree.NOTHING else f"^{{{latex(high)}}}")


def _bare(node: Node) -> tuple[str, int]:
    """Return a node's LaTeX, and the tightest place in which it needs no brackets."""
    args = node.args
    match node.kind:
        case "number":
            return (r"\infty" if node.value == "inf" else node.value), _BASE
        case "symbol":
            return _name(node.value), _FACTOR if node.value.mark or node.value.primes else _BASE
        case "add":
            first, *texts = [_written(term, _SUM if term.kind != "add" else _PRODUCT) for term in args]
            later = (f"- {t[1:]}" if t[0] == "-" else t if t.startswith(MARK + "{-") else f"+ {t}" for t in texts)
            return " ".join([first, *later]), _SUM
        case "neg":
            return "-" + _written(args[0], _PRODUCT), _SUM
        case "mul":
            return _product(args), _PRODUCT
        case "div":
            return rf"\frac{{{latex(args[0])}}}{{{latex(args[1])}}}", _FACTOR
        case "pow":
            return f"{_written(args[0], _BASE)}^{{{latex(args[1])}}}", _FACTOR
        case "call":
            return _call(node), _FACTOR
        case "apply":
            name, separators = node.value
            between = [{"|": r" \mid "}.get(sign, f"{sign} ") for sign in separators]
            return _name(name) + _arguments(
                "".join(latex(a) + s for a, s in zip(args, [*between, ""], strict=True))
            ), _BASE
        case "derivative":
            return _derivative(node), _FACTOR
        case "sum" | "product":
            low = node.value + ("" if args[1] is tree.NOTHING else f"={latex(args[1])}")
            return rf"\{node.kind[:4].rstrip()}{_limits(low, args[2])} {_written(args[0], _PRODUCT)}", _PRODUCT
        case "integral":
            limits = _limits("" if args[2] is tree.NOTHING else latex(args[2]), args[3])
            return rf"\int{limits} {_written(args[0], _PRODUCT)}\,d{latex(args[1])}", _FACTOR
        case "expectation":
            kind, given = node.value
            inside = r" \mid ".join(filter(None, [latex(args[0]), _tokens(given)]))
            return rf"\operatorname{{{kind}}}\left[{inside}\right]", _BASE
        case "matrix":
            rows = [" & ".join(map(latex, args[i : i + node.value])) for i in range(0, len(args), node.value)]
            return r"\begin{pmatrix} " + r" \\ ".join(rows) + r" \end{pmatrix}", _BASE
        case "mean":
            return rf"\overline{{{latex(args[0])}}}", _BASE
        case "at":
            return rf"\left.{_written(args[0], _PRODUCT)}\right|_{{{_tokens(node.value)}}}", _FACTOR
        case "marked":
            text, tightest = _bare(args[0])
            return f"{MARK}{{{text}}}", tightest
    return _tokens(node.value), _BASE


def _written(node: Node, place: int) -> str:
    text, tightest = _bare(node)
    return text if place <= tightest else _bracket(text)


def latex(node: Node) -> str:
    return _bare(node)[0]
