"""Tables of text as terminal output, Markdown, LaTeX and HTML. Whatever a user wrote stays plain text in each."""

import html
import itertools
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}


def printable(text: str) -> str:
    """Return `text` with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_safe(text: str) -> str:
    """Return `text` with an apostrophe in front where a spreadsheet would take it for a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def number(value: float, digits: int = 6) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}g}"


def _as_markdown(cell: str) -> str:
    return re.sub(r"([\\`*\[\]<>|&]|(?<!\w)_|_(?!\w))", r"\\\1", cell)


def as_latex(cell: str) -> str:
    return cell.translate(str.maketrans(_LATEX))


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(printable(text))}</p>" if text else ""


class Shown(str):
    """Text that a prompt prints as it is, and a notebook as a table."""

    markup: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.markup


@dataclass(frozen=True)
class Table:
    """Cells of text. The first `labels` columns are aligned left and the rest right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    notes: Sequence[str] = ()
    labels: int = 1

    def _cells(self) -> list[list[str]]:
        return [[printable(cell) for cell in row] for row in (self.header, *self.rows)]

    def text(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]

        def pad(i: int, cell: str) -> str:
            return cell.ljust(widths[i]) if i < self.labels else cell.rjust(widths[i])

        body = "\n".join("  ".join(pad(i, cell) for i, cell in enumerate(row)).rstrip() for row in cells)
        notes = "\n".join(textwrap.fill(printable(note), 110, subsequent_indent="  ") for note in self.notes)
        return "\n\n".join(filter(None, [printable(self.title), body, notes]))

    def markdown(self) -> str:
        lines = ["| " + " | ".join(map(_as_markdown, row)) + " |" for row in self._cells()]
        rule = "|" + "|".join("---" if i < self.labels else "--:" for i in range(len(self.header))) + "|"
        return "\n".join([lines[0], rule, *lines[1:]]) + "\n"

    def latex(self) -> str:
        lines = [" & ".join(map(as_latex, row)) + r" \\" for row in self._cells()]
        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        body = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"]
        return "\n".join([*body, r"\end{tabular}", ""])

    def shown(self) -> "Shown":
        shown = Shown(self.text())
        shown.markup = self.html()
        return shown

    def html(self) -> str:
        def line(row: list[str], tag: str) -> str:
            sides = ["left" if i < self.labels else "right" for i in range(len(row))]
            cells = (f'<{tag} style="text-align:{sides[i]}">{html.escape(c)}</{tag}>' for i, c in enumerate(row))
            return f"<tr>{''.join(cells)}</tr>"

        header, *rows = self._cells()
        body = f"<thead>{line(header, 'th')}</thead><tbody>{''.join(line(row, 'td') for row in rows)}</tbody>"
        return f"{_paragraph(self.title)}<table>{body}</table>{''.join(map(_paragraph, self.notes))}"


def split_list(text: str) -> list[str]:
    """Return the parts between the commas that stand outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def with_runs(label: str) -> str:
    """Return a label with its lists of counts written as papers do: 0*9 is nine zeros."""

    def runs(match: re.Match[str]) -> str:
        groups = ((value, len(list(run))) for value, run in itertools.groupby(match[1].replace(",", " ").split()))
        return f"({', '.join(f'{v}*{count}' if count > 2 else ', '.join([v] * count) for v, count in groups)})"

    return re.sub(r"\(([\d, ]+)\)", runs, label)
