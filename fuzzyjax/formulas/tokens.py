"""From LaTeX, Unicode or plain text to tokens. What only changes the look of a formula is dropped here."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..common.errors import DataError


class Token(NamedTuple):
    kind: str  # number, letter, word, sign, text or unknown
    text: str
    position: int = 0


class Unread(DataError):
    """A formula that cannot be read whole."""

    def __init__(self, token: Token | None, why: str = "") -> None:
        place = "the end" if token is None else repr(token.text[:30])
        super().__init__(f"reading stopped at {place}" + f": {why}" * bool(why))


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


GREEK = _words(
    """alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi varpi rho
    varrho sigma varsigma tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi
    Omega ell"""
)
FUNCTIONS = _words(
    """log exp sqrt sin cos tan sinh cosh tanh coth sech arctan arcsin arccos erf erfc abs sign min max Beta digamma
    trigamma lgamma pnorm dnorm pgamma log1p expm1 log10"""
)
_SPELLINGS = {
    "ln": "log",
    "Log": "log",
    "Ln": "log",
    "Exp": "exp",
    "atan": "arctan",
    "asin": "arcsin",
    "acos": "arccos",
}
_SPELLINGS |= {"sgn": "sign", "var": "Var", "constant": "const", "Const": "const"}
_PROSE = _words("for where and with if when otherwise or all")
_WORDS = FUNCTIONS | _words("Var const") | set(_SPELLINGS)
ACCENTS = {"hat": "hat", "widehat": "hat", "bar": "bar", "overline": "bar", "tilde": "tilde", "widetilde": "tilde"}
ACCENTS |= {"mathcal": "cal", "mathscr": "cal", "underline": "", "vec": ""}
_COMBINING = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar"}
_FONTS = _words(
    "mathrm mathit mathbf mathsf mathbb mathfrak boldsymbol bm pmb operatorname mathop mathnormal ensuremath"
)
_TEXTS = _words("text textrm textit textbf textnormal mbox hbox intertext")
_DROPPED = _words(
    """left right middle big Big bigg Bigg bigl bigr Bigl Bigr biggl biggr Biggl Biggr bigm Bigm displaystyle textstyle
    scriptstyle limits nolimits nonumber notag rm it bf allowbreak displaybreak small footnotesize normalsize thinspace
    enspace hfill mathstrut strut"""
)
_DROPPED_WITH_ARGUMENT = _words("hspace vspace phantom hphantom vphantom color")
_SIGNS = _words(
    """frac partial sum prod int infty nabla begin end quad propto approx sim in notin forall dots pm to prime binom
    over choose le ge ne tag label eqno top"""
)
_SAME_SIGNS = {
    "dfrac": "frac",
    "tfrac": "frac",
    "cfrac": "frac",
    "qquad": "quad",
    "leq": "le",
    "geq": "ge",
    "neq": "ne",
}
_SAME_SIGNS |= {
    "leqslant": "le",
    "geqslant": "ge",
    "ldots": "dots",
    "cdots": "dots",
    "dotsc": "dots",
    "simeq": "approx",
}
_SAME_SIGNS |= {"dbinom": "binom", "tbinom": "binom", "rightarrow": "to", "leqno": "eqno"}
_AS_CHARACTERS = {
    "cdot": "*",
    "times": "*",
    "ast": "*",
    "star": "*",
    "div": "/",
    "equiv": "=",
    "coloneqq": "=",
    "lt": "<",
}
_AS_CHARACTERS |= {"triangleq": "=", "gt": ">", "mid": "|", "vert": "|", "lvert": "|", "rvert": "|", "colon": ":"}
_AS_CHARACTERS |= {"lbrace": "\\{", "rbrace": "\\}", "lbrack": "[", "rbrack": "]", "lparen": "(", "rparen": ")"}
_AS_CHARACTERS |= dict.fromkeys(("Rightarrow", "implies", "Longrightarrow", "iff", "Leftrightarrow"), ",")
_UNICODE = dict(zip("−–·×⋅∗≡∣′≔", "--****=|'=", strict=True))
_AS_COMMANDS = "partial sum prod int infty nabla le ge ne in propto approx dots dots forall sqrt pm"
_UNICODE |= {sign: f"\\{name} " for sign, name in zip("∂∑∏∫∞∇≤≥≠∈∝≈…⋯∀√±", _AS_COMMANDS.split(), strict=True)}
_UNICODE |= {
    "″": "''",
    "‴": "'''",
    "ℓ": r"\ell ",
    "ℝ": "R",
    "ϕ": r"\phi ",
    "ϵ": r"\epsilon ",
    "µ": r"\mu ",
    "ϑ": r"\vartheta ",
}
_RAISED, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿⁱ", "₀₁₂₃₄₅₆₇₈₉ᵢⱼₖₙₘᵣ"
_LATEX = re.compile(r"\\[A-Za-z]+|\\\\\*?(?:\[[\d.]+ ?[a-z]{2}\])?|\\.|\d+(?:\.\d+)?|\.\d+|[A-Za-z]+|:=|[<>]=|\S", re.S)
_PLAIN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z]\w*(?:\.\w+)*|\*\*|[<>]=|<-|\S", re.A)
_LEAST_WORD = 5  # letters in a row, from which they are a word and no product


def _in_ascii(text: str, latex: bool) -> Iterator[tuple[str, int]]:
    """Yield the text in pieces of ASCII, each with its position."""
    for match in re.finditer(rf"([{_RAISED}]+)|([{_LOWERED}]+)|([^\x00-\x7f])|[\x00-\x7f]+", text):
        piece = match[0]
        if match[1] or match[2]:
            plain = unicodedata.normalize("NFKC", piece).replace("−", "-")
            sign = "^" if match[1] else "_"
            piece = f"{sign}{{{plain}}}" if latex else f"^({plain})" if match[1] else f"_{plain}"
        elif match[3]:
            piece = _UNICODE.get(piece) or unicodedata.normalize("NFKC", piece)
            words = unicodedata.name(piece[0], "").split()
            if words[:1] == ["GREEK"]:
                name = words[-1].lower().replace("lamda", "lambda")
                piece = f"\\{name.title() if 'CAPITAL' in words else name} "
            piece = piece if latex else piece.replace("\\", " ")
        yield piece, match.start()


def _pieces(text: str, latex: bool) -> list[tuple[str, int]]:
    found = []
    for piece, start in _in_ascii(text, latex):
        is_copy = text.startswith(piece, start)
        found += [(m[0], start + m.start() * is_copy) for m in (_LATEX if latex else _PLAIN).finditer(piece)]
    return found


def _argument(pieces: Sequence[tuple[str, int]], i: int) -> tuple[str, int]:
    """Return the text of the group that starts at i, and the place after it."""
    if i >= len(pieces) or pieces[i][0] != "{":
        return "".join(text for text, _ in pieces[i : i + 1]), i + 1
    depth = 0
    for j in range(i, len(pieces)):
        if not (depth := depth + (pieces[j][0] == "{") - (pieces[j][0] == "}")):
            return " ".join(text for text, _ in pieces[i + 1 : j]), j + 1
    return "", i


def _word(text: str, position: int) -> Token:
    return Token("word", _SPELLINGS.get(text, text), position)


def _letters(run: str, position: int, before_bracket: bool) -> list[Token]:
    if run in _WORDS:
        return [_word(run, position)]
    if run in _PROSE - {"or", "if"}:
        return [Token("text", run, position)]
    if before_bracket and (run in ("Bias", "Cov", "cov", "Pr", "vec", "det", "LL") or (len(run) > 2 and run.isupper())):
        return [Token("letter", run, position)]
    for name in ("log", "ln", "exp"):  # typed without a backslash or a space
        if name in run and (name != "ln" or before_bracket):
            first, _, last = run.partition(name)
            return [*_letters(first, position, False), _word(name, position), *_letters(last, position, False)]
    if len(run) >= _LEAST_WORD and len(set(run)) > 3 and run.islower():
        return [Token("unknown", run, position)]
    return [Token("letter", letter, position + i) for i, letter in enumerate(run)]


def of_latex(text: str) -> list[Token]:
    pieces, tokens, i = _pieces(text, latex=True), [], 0
    while i < len(pieces):
        (piece, position), i = pieces[i], i + 1
        name, following = piece[1:] if piece[0] == "\\" else "", pieces[i][0] if i < len(pieces) else ""
        if name in _DROPPED:
            i += following == "." and name not in ("nonumber", "notag")
        elif name in _DROPPED_WITH_ARGUMENT:
            i = _argument(pieces, i + (following == "*"))[1]
        elif name in ("tag", "label", "begin", "end"):
            content, i = _argument(pieces, i + (following == "*"))
            tokens.append(Token(name, content.replace(" ", ""), position))
        elif name in _TEXTS or name in _FONTS:
            content, end = _argument(pieces, i + (following == "*"))
            bare = content.strip(" .")
            if bare in _WORDS:
                tokens, i = [*tokens, _word(bare, position)], end
            elif (
                bare.isalpha()
                and bare.isascii()
                and bare not in _PROSE
                and (len(bare) == 1 or name in _TEXTS or len(bare) > 2)
            ):
                tokens.append(Token("letter", bare, position))
                i = end
            elif name in _TEXTS:
                tokens.append(Token("text", content, position))
                i = end
        elif name in GREEK:
            tokens.append(Token("letter", name, position))
        elif name in _WORDS:
            tokens.append(_word(name, position))
        elif name in _SIGNS or name in _SAME_SIGNS or name in ACCENTS:
            tokens.append(Token("sign", "\\" + _SAME_SIGNS.get(name, name), position))
        elif name in _AS_CHARACTERS or piece in ("\\{", "\\}"):
            tokens.append(Token("sign", _AS_CHARACTERS.get(name, piece), position))
        elif piece.startswith("\\\\"):
            tokens.append(Token("sign", "\\\\", position))
        elif piece in _COMBINING and tokens:
            tokens.insert(-1, Token("sign", "\\" + _COMBINING[piece], position))
        elif piece[-1].isdigit() and not name:
            tokens.append(Token("number", piece, position))
        elif piece.isalpha() and piece.isascii():
            tokens += _letters(piece, position, following in ("(", "\\left"))
        elif not name and piece in "+-*/^_=<>()[]{}|,;.:&!'" or piece in (":=", "<=", ">="):
            tokens.append(Token("sign", {":=": "=", "<=": r"\le", ">=": r"\ge"}.get(piece, piece), position))
        elif piece != "~" and not (name and not name.isalpha() and name in ",;:! \n\t>"):
            tokens.append(Token("unknown", piece, position))
    return [
        a for a, b in itertools.pairwise([*tokens, Token("sign", "")]) if (a.text, b.text) != (",", "+")
    ]  # a stray comma


def of_plain_text(text: str) -> list[Token]:
    """Return the tokens of a formula as it is written in R or Python, where a name may have many letters."""
    pieces, tokens = _pieces(text, latex=False), []
    signs = {"**": "^", "<=": r"\le", ">=": r"\ge", "<-": "<", "in": r"\in", "inf": r"\infty", "Inf": r"\infty"}
    signs |= {"le": r"\le", "ge": r"\ge", "infty": r"\infty"}
    for (piece, position), (following, _) in zip(pieces, [*pieces[1:], ("", 0)], strict=True):
        name = re.sub(r"^(np|jnp|math)\.", "", piece)
        name = {"gamma": "Gamma", "beta": "Beta"}.get(name, name) if following == "(" else name
        if piece in signs or (len(piece) == 1 and piece in "+-*/^=<>()[]|,;"):
            tokens += [Token("sign", sign, position) for sign in (signs.get(piece, piece), *["-"] * (piece == "<-"))]
        elif piece[0].isdigit() or (piece[0] == "." and len(piece) > 1):
            tokens.append(Token("number", piece, position))
        elif name in _WORDS or name in _PROSE:
            tokens.append(_word(name, position) if name in _WORDS else Token("text", name, position))
        else:
            tokens.append(Token("letter" if name.isidentifier() and name.isascii() else "unknown", name, position))
    return tokens


def as_latex(text: str) -> str:
    """Return one token's text as LaTeX."""
    if text in GREEK:
        return f"\\{text} "
    if len(text) > 1 and text[0].isalpha():
        return (r"\mathrm{" if len(text) > 2 else r"\text{") + text.replace("_", r"\_") + "}"
    return text + " " * text[-1:].isalpha() * text.startswith("\\")
