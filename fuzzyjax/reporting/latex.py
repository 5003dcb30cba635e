"""Tables as a journal sets them, with booktabs. Whatever a user wrote stays text."""

import math
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ..common import files
from ..common.errors import DataError, require_count
from ..common.tables import as_latex, printable
from ..models.table import Entry

_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon
phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega""".split()  # noqa: SIM905
_SYMBOLS = {"±": r"\pm", "×": r"\times", "≤": r"\leq", "≥": r"\geq", "∞": r"\infty", "−": "-", "µ": r"\mu"}
_MOST_ON_A_PAGE = 36  # rows
_MOST_PLAIN = 1e7  # a larger number is written with a power of ten
_ALWAYS_SHOWN = 2  # significant digits; a number that fixed decimals would rob of them gets a power of ten too
LINE_WIDTH = 78  # characters of small type that fit a narrow page


@dataclass(frozen=True)
class Style:
    digits: int = 4
    best: bool = False
    caption: str | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        require_count("digits", self.digits, least=0, most=15)
        if self.label is not None and not re.fullmatch(r"[A-Za-z0-9:._/+-]+", str(self.label)):
            raise DataError(f"a label holds letters, digits and : . _ - only, as in 'tab:bias', not {self.label!r}")


def _character(character: str) -> str:
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if name[:1] == ["GREEK"] and (letter := name[-1].title() if "CAPITAL" in name else name[-1].lower()) in _GREEK:
        return rf"$\{letter}$"
    if character in _SYMBOLS:
        return f"${_SYMBOLS[character]}$"
    return "{*}" if character == "*" else as_latex(character)


def text(words: object) -> str:
    return "".join(map(_character, printable(str(words))))


def with_mathematics(words: object) -> str:
    r"""Return text in which what stands between \( and \) is left as LaTeX."""
    parts = re.split(r"(\\\(.+?\\\))", str(words))
    return "".join(part if i % 2 else text(part) for i, part in enumerate(parts))


def symbol(name: str) -> str:
    """Return a parameter or a target in LaTeX: alpha_1 and lambda_ are Greek, and R(1.5) is mathematics."""
    if (match := re.fullmatch(r"([A-Za-z]+)_?(\d*)", name)) and (
        match[1] in _GREEK or len(match[1]) == 1 or match[1] == "lam"
    ):
        letter = match[1] if len(match[1]) == 1 else "\\" + {"lam": "lambda"}.get(match[1], match[1])
        return f"${letter}_{{{match[2]}}}$" if match[2] else f"${letter}$"
    if re.fullmatch(r"[Rhq]\(-?[\d.]+\)|P\([a-zA-Z]>[a-zA-Z]\)", name):
        return f"${name}$"
    parameter, column = Entry.labelled(name)
    return f"{symbol(parameter)}: {text(column)}" if column and parameter else text(name)


def number(value: float, digits: int, bold: bool = False) -> str:
    """Return a number with fixed decimals, so that a column that is flush right has its points in line."""
    if math.isnan(value):
        return "--"
    if math.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    shown, power = f"{abs(value):.{digits}f}", ""
    if abs(value) >= _MOST_PLAIN:
        shown, _, exponent = f"{abs(value):.2e}".partition("e")
        power = rf"$\times 10^{{{int(exponent)}}}$"
    sign = "$-$" if value < 0 and float(shown) else ""
    return sign + (rf"{{\fontseries{{b}}\selectfont {shown}}}" if bold else shown) + power


def measured(value: float, digits: int) -> str:
    """Return `number`, unless that would show a small estimate as 0."""
    if not 0 < abs(value) < 10.0 ** (_ALWAYS_SHOWN - 1 - digits) or digits < _ALWAYS_SHOWN:
        return number(value, digits)
    mantissa, _, exponent = f"{value:.2e}".partition("e")
    return rf"${mantissa}\times 10^{{{int(exponent)}}}$"


def stacked(lines: Sequence[str], side: str = "r") -> str:
    """Return a cell of several lines."""
    return (
        lines[0]
        if len(lines) == 1
        else rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}" + r"\\{}".join(lines) + r"\end{tabular}"
    )


@dataclass(frozen=True)
class Block:
    """Rows that stay together on a page, under an optional heading."""

    rows: Sequence[Sequence[str]]
    heading: str = ""


@dataclass(frozen=True)
class JournalTable:
    """A table whose cells and notes are LaTeX already. The first `labels` columns are flush left."""

    header: Sequence[str]
    blocks: Sequence[Block]
    labels: int
    caption: str
    notes: Sequence[str]
    style: Style

    def _body(self, long: bool) -> list[str]:
        lines = []
        for i, block in enumerate(self.blocks):
            lines += [r"\midrule" if block.heading else r"\addlinespace"] if i else []
            rows = [rf"\multicolumn{{{len(self.header)}}}{{@{{}}l}}{{{block.heading}}}"] if block.heading else []
            rows += [" & ".join(row) for row in block.rows]
            together = long and len(rows) < _MOST_ON_A_PAGE // 2
            lines += [row + (r" \\*" if together else r" \\") for row in rows[:-1]] + [rows[-1] + r" \\"]
        return lines

    def latex(self) -> str:
        long = sum(len(block.rows) + 0.5 + bool(block.heading) for block in self.blocks) > _MOST_ON_A_PAGE
        columns = "@{}" + "l" * self.labels + "r" * (len(self.header) - self.labels) + "@{}"
        caption = rf"\caption{{{self.caption if self.style.caption is None else with_mathematics(self.style.caption)}}}"
        caption += "" if self.style.label is None else rf"\label{{{self.style.label}}}"
        head = [r"\toprule", " & ".join(self.header) + r" \\", r"\midrule"]
        notes = (
            [r"\par\smallskip\noindent\parbox{\linewidth}{\footnotesize\raggedright " + " ".join(self.notes) + "}"]
            if self.notes
            else []
        )
        size = r"\footnotesize\setlength{\tabcolsep}{4pt}" if len(self.header) > 7 else r"\small"
        if long:
            again = [rf"\multicolumn{{{len(self.header)}}}{{@{{}}l}}{{\tablename~\thetable, continued}} \\", *head]
            lines = [
                r"% \usepackage{booktabs,longtable}",
                r"\begingroup" + size,
                r"\setlength{\LTpost}{0pt}",
                rf"\begin{{longtable}}{{{columns}}}",
            ]
            lines += [caption + r" \\", *head, r"\endfirsthead", *again, r"\endhead", r"\bottomrule", r"\endfoot"]
            lines += [*self._body(long), r"\end{longtable}", *notes, r"\par\bigskip\endgroup"]
        else:
            lines = [r"% \usepackage{booktabs}", r"\begin{table}[htbp]", r"\centering", caption, r"\smallskip" + size]
            lines += [rf"\begin{{tabular}}{{{columns}}}", *head, *self._body(long), r"\bottomrule", r"\end{tabular}"]
            lines += [*notes, r"\end{table}"]
        return "\n".join(lines) + "\n"


@dataclass(frozen=True)
class Document:
    """One table, or several if its columns do not fit across a page."""

    tables: Sequence[JournalTable]

    def saved(self, path: str | os.PathLike[str] | None) -> str:
        content = "\n".join(table.latex() for table in self.tables)
        if path is not None:
            files.write_text(path, content)
        return content
