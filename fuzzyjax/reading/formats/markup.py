"""Tables in Markdown and LaTeX."""

import dataclasses
import re
from collections.abc import Callable, Sequence

from ...common.errors import DataError
from ..sheet import Row, Sheet, Skipped, from_rows

_RULE = re.compile(r"[ \t|:+=-]+")
_LATEX_RULES = re.compile(
    r"\\(hline|(top|mid|bottom)rule|addlinespace|end(first)?head|end(last)?foot|c(line|midrule)(\(\w*\))?\{[\d-]*\})"
)
_LATEX_SIGNS = {
    "pm": "±",
    "infty": "inf",
    "le": "≤",
    "leq": "≤",
    "ge": "≥",
    "geq": "≥",
    "textless": "<",
    "textgreater": ">",
    "ast": "*",
}
_TABULAR = re.compile(r"\\(begin|end)\{(tabular[x*]?|longtable|array)\}")


def _is_rule(line: str) -> bool:
    return "--" in line and _RULE.fullmatch(line) is not None


def is_markdown(head: Sequence[str]) -> bool:
    ruled = any(_is_rule(line) and ("|" in line or "+" in line) for line in head)
    return ruled or all(line.strip().startswith("|") and line.strip().endswith("|") for line in head)


def is_latex(head: Sequence[str]) -> bool:
    return any(_TABULAR.search(line) or ("&" in line and line.rstrip().endswith("\\\\")) for line in head)


def _sheet(lines: Sequence[str], rows: list[Row], why: Callable[[str], str], kind: str) -> Sheet:
    sheet, used = from_rows(rows, short_rows=False), {line for line, _ in rows}
    skipped = (
        Skipped(i, why(line) if line.strip() else "empty", line.strip())
        for i, line in enumerate(lines, 1)
        if i not in used
    )
    return dataclasses.replace(sheet, skipped=(*sheet.skipped, *skipped)).noting(f"a {kind} table")


def markdown(lines: Sequence[str]) -> Sheet:
    inside = [i for i, line in enumerate(lines, 1) if "|" in line or _is_rule(line) and "+" in line]
    if not inside:
        raise DataError("there are no rows: the table has no cells")
    if gap := next((b for a, b in zip(inside, inside[1:], strict=False) if b > a + 1), None):
        raise DataError(f"line {gap}: a second table begins. Put each table in a file of its own")

    def split(line: str) -> list[str]:
        parts = re.split(r"(?<!\\)\|", line.strip().removeprefix("|").removesuffix("|"))
        return [
            re.sub(r"^(\*\*|__|`)(.*)\1$", r"\2", re.sub(r"\\(\W)", r"\1", part.strip()))
            .replace("&lt;", "<")
            .replace("&gt;", ">")
            for part in parts
        ]

    rows = [(i, split(lines[i - 1])) for i in inside if not _is_rule(lines[i - 1])]
    return _sheet(lines, rows, lambda line: "rule" if _is_rule(line) else "text", "Markdown")


def _latex_cell(cell: str) -> list[str]:
    span = re.match(r"\s*\\multicolumn\{(\d{1,3})\}\{[^{}]*\}", cell)
    cell = cell[span.end() :] if span else cell
    cell = re.sub(
        r"\\([a-zA-Z]+)\*?",
        lambda match: _LATEX_SIGNS.get(
            match[1], "" if cell[match.end() :].lstrip()[:1] == "{" or match[1] in ("bf", "it") else match[1]
        ),
        cell,
    )
    cell = re.sub(r"\^(?=\{?[+*])", "", cell.replace("\\,", " ").replace("~", " "))
    return [re.sub(r"[{}$\\]", "", cell).strip(), *[""] * (int(span[1]) - 1 if span else 0)]


def latex(lines: Sequence[str]) -> Sheet:
    begins = [i for i, line in enumerate(lines, 1) if (match := _TABULAR.search(line)) and match[1] == "begin"]
    if len(begins) > 1:
        raise DataError(f"line {begins[1]}: a second table begins. Put each table in a file of its own")
    rows: list[Row] = []
    inside, pending, first = not begins, "", 0
    for number, line in enumerate(lines, 1):
        line, ends = re.split(r"(?<!\\)%", line, maxsplit=1)[0], False
        while match := _TABULAR.search(line):
            if match[1] == "begin":
                inside, line = True, re.sub(r"^(\[\w\])?(\{([^{}]|\{[^{}]*\})*\})+", "", line[match.end() :])
            else:
                ends, line = True, line[: match.start()] + "\\\\"
        for i, part in enumerate(re.split(r"\\\\(?:\[[^\]]*\])?", _LATEX_RULES.sub("", line)) if inside else ()):
            if i and pending.strip() and not pending.lstrip().startswith(("\\caption", "\\label")):
                rows.append((first, [cell for text in re.split(r"(?<!\\)&", pending) for cell in _latex_cell(text)]))
            pending = "" if i else pending
            first, pending = first if pending.strip() else number, f"{pending} {part}"
        inside &= not ends
    if pending.strip():
        rows.append((first, [cell for text in re.split(r"(?<!\\)&", pending) for cell in _latex_cell(text)]))
    return _sheet(lines, rows, lambda _: "markup", "LaTeX")
