"""From a manuscript to its passages of mathematics, each with its lines. The text is data, and is never run."""

import bisect
import os
import re
from pathlib import Path
from typing import NamedTuple

from ...common.errors import DataError

MAX_CHARACTERS = 2_000_000  # with all its inputs, and after its macros are expanded
MAX_FILES, MAX_MACRO_DEPTH, MAX_EXPANSIONS = 200, 20, 200_000
SUFFIXES = (".tex", ".ltx", ".latex", ".md", ".markdown", ".rmd", ".qmd", ".txt")
_DISPLAYS = "equation|align|eqnarray|gather|multline|displaymath|flalign|alignat|dmath|IEEEeqnarray|math"
_OPENING = re.compile(rf"\\begin\s*\{{({_DISPLAYS})\*?\}}|\\[\[(]|\\.|\$\$?", re.S)
_COMMAND = re.compile(r"\\[A-Za-z]+|\\.", re.S)
_DEFINING = re.compile(
    r"\\(?:(?:re)?newcommand|providecommand|DeclareRobustCommand|(DeclareMathOperator)|[gx]?def|(let))(?![A-Za-z])\*?"
    r"\s*\{?\s*(\\[A-Za-z]+)\s*\}?\s*(?:\[(\d)\]\s*(?:\[([^\]]*)\])?|((?:#\d)+)|=)?"
)
_INPUT = re.compile(r"\\(?:input|include|subfile)(?![A-Za-z])\s*(?:\{([^{}\n]*)\}|([\w./-]+))")
_NUMBER_BESIDE = re.compile(r"[ \t]*\n?[ \t]*\((\d+(?:\.\d+)*[a-z]?|[A-Z]\.?\d+)\)(?=[ \t]*(?:\n|$))")
_HIDDEN = re.compile(r"\\begin\{(comment|verbatim|lstlisting|minted)\}|\\iffalse\b|<!--|^```(?!math)", re.M)
_PAGE_HEADER = 80  # characters that may stand between the two halves of a display
_PROSE_KEPT = 160  # characters before a passage, which may say what it is
# Commands of the package `physics`, as its manual defines them.
_USUAL = {r"\pdv": r"\frac{\partial #1}{\partial #2}", r"\dv": r"\frac{d #1}{d #2}"}


class Place(NamedTuple):
    file: str  # empty for the manuscript itself
    line: int


class Passage(NamedTuple):
    text: str
    places: list[Place]  # of each of its lines
    is_display: bool
    label: str  # a number that is printed beside it
    prose: str  # the words just before it
    sentence: str  # the same, from the last full stop or display, and across inline mathematics

    def place(self, position: int) -> Place:
        return self.places[self.text.count("\n", 0, position)]


class _Macro(NamedTuple):
    body: str
    arguments: int = 0
    default: str | None = None


def _blank(text: str) -> str:
    return "\n" * text.count("\n")


def _without_comments(text: str, is_latex: bool) -> str:
    """Return the text without comments and code. Outside LaTeX, 95% starts no comment."""
    comment = r"\\.|%[^\n]*" if is_latex else r"\\.|(?<![\d$})] )(?<![\d$})(])%[^\n]*"
    text, parts, start = re.sub(comment, lambda m: m[0] * (m[0][0] != "%"), text), [], 0
    while match := _HIDDEN.search(text, start):
        closing = f"\\end{{{match[1]}}}" if match[1] else {"<": "-->", "`": "```", "\\": r"\fi"}[match[0][0]]
        if (end := text.find(closing, match.end())) < 0:
            break
        parts += [text[start : match.start()], _blank(text[match.start() : end])]
        start = end + len(closing)
    return re.sub(r"(?s)```math\b([^`]*)```", r"$$\1$$", "".join(parts) + text[start:])


def _text_of(path: Path) -> str:
    if not path.is_file():
        raise DataError(f"{path}: no such file")
    if path.stat().st_size > MAX_CHARACTERS:
        raise DataError(f"{path} is larger than the limit of {MAX_CHARACTERS:,} characters")
    raw = path.read_bytes()
    if raw.startswith((b"\xff\xfe", b"\xfe\xff")):
        return raw.decode("utf-16", errors="replace")
    if b"\0" in raw or raw.startswith((b"%PDF", b"PK\x03")):
        raise DataError(f"{path} is no text; give the manuscript's LaTeX or Markdown source")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


class _Joined:
    """A manuscript with its inputs in their places, and the origin of each line."""

    def __init__(self, folder: Path | None) -> None:
        self.folder, self.files, self.size = folder, 0, 0
        self.lines: list[str] = []
        self.places: list[Place] = []

    def add(self, text: str, within: tuple[str, ...], is_latex: bool) -> None:
        self.size, self.files = self.size + len(text), self.files + 1
        if self.size > MAX_CHARACTERS or self.files > MAX_FILES:
            raise DataError(f"the manuscript is past the limit of {MAX_CHARACTERS:,} characters in {MAX_FILES} files")
        for number, line in enumerate(_without_comments(re.sub(r"\r\n?", "\n", text), is_latex).split("\n"), 1):
            place, start = Place(within[-1], number), 0
            for match in _INPUT.finditer(line):
                self.lines.append(line[start : match.start()])
                self.places.append(place)
                start = match.end()
                self.add_input(
                    (match[1] or match[2] or "").strip(), within, f"line {number} of {within[-1] or 'the manuscript'}"
                )
            self.lines.append(line[start:])
            self.places.append(place)

    def add_input(self, name: str, within: tuple[str, ...], where: str) -> None:
        if self.folder is None:
            raise DataError(f"{where} inputs {name!r}; give the manuscript's path, so that its folder is known")
        if "\0" in name or not (
            path := (self.folder / (name if Path(name).suffix else f"{name}.tex")).resolve()
        ).is_relative_to(self.folder):
            raise DataError(f"{where} inputs {name!r}, which lies outside the manuscript's folder")
        if (own := path.relative_to(self.folder).as_posix()) in within:
            raise DataError(f"{where} inputs {own}, which is already being read")
        if not os.path.isfile(path):
            raise DataError(f"{where} inputs {name!r}, and there is no such file")
        self.add(_text_of(path), (*within, own), is_latex=True)


def _argument(text: str, start: int) -> tuple[str, int]:
    """Return TeX's next argument, and the place after it."""
    if not (first := re.compile(r"\s*(\\[A-Za-z]+|\\?.)", re.S).match(text, start)):
        return "", len(text)
    if first[1] != "{":
        return first[1], first.end()
    depth = 1
    for match in re.compile(r"\\.|[{}]", re.S).finditer(text, first.end()):
        if not (depth := depth + (match[0] == "{") - (match[0] == "}")):
            return text[first.end() : match.start()], match.end()
    return text[first.end() :], len(text)


class _Macros:
    def __init__(self, places: list[Place]) -> None:
        self.known, self.places = {name: _Macro(body, 2) for name, body in _USUAL.items()}, places
        self.count = self.size = 0
        self.text, self.position = "", 0  # the manuscript, and the macro in it that is being expanded

    def refuse(self, name: str, limit: str) -> DataError:
        line = self.places[self.text.count("\n", 0, self.position)].line
        return DataError(f"the macro {name} on line {line} expands past the limit of {limit}")

    def expanded(self, text: str, depth: int = 0) -> str:
        """Return the text with its macros expanded, and as many lines as before."""
        parts, start = [], 0
        while match := _COMMAND.search(text, start):
            if not depth:
                self.text, self.position = text, match.start()
            parts.append(text[start : match.start()])
            if defining := _DEFINING.match(text, match.start()):
                body, start = _argument(text, defining.end())
                body = rf"\operatorname{{{body}}}" if defining[1] else body.replace("\n", " ")
                macro = _Macro(body, int(defining[4] or len(defining[6] or "") // 2), defining[5])
                self.known[defining[3]] = (
                    self.known.get(body, _Macro(body.replace("\\", "\\\0"))) if defining[2] else macro
                )
                new = ""
            elif match[0] in self.known:
                new, start = self.use(match[0], text, match.end(), depth)
            else:
                new, start = match[0], match.end()
            parts.append(new + "\n" * (text.count("\n", match.start(), start) - new.count("\n")))
        return "".join(parts) + text[start:]

    def use(self, name: str, text: str, start: int, depth: int) -> tuple[str, int]:
        macro, arguments = self.known[name], []
        if macro.default is not None:
            given = re.compile(r"\s*\[([^\]]{0,200})\]").match(text, start)
            arguments, start = ([given[1]], given.end()) if given else ([macro.default], start)
        while len(arguments) < macro.arguments:
            argument, start = _argument(text, start)
            arguments.append(argument.replace("\n", " "))
        self.count += 1
        self.size += len(macro.body) + macro.body.count("#") * max(map(len, arguments), default=0)
        if depth >= MAX_MACRO_DEPTH:
            raise self.refuse(name, f"{MAX_MACRO_DEPTH} levels")
        if self.count > MAX_EXPANSIONS or self.size > MAX_CHARACTERS:
            raise self.refuse(name, f"{MAX_EXPANSIONS:,} expansions or {MAX_CHARACTERS:,} characters")
        body = re.sub(r"#(\d)", lambda m: f" {''.join(arguments[int(m[1]) - 1 : int(m[1])])} ", macro.body)
        return self.expanded(body, depth + 1) + " ", start


def _closing(opening: re.Match[str]) -> re.Pattern[str] | None:
    """Return what ends a passage. Inline mathematics also ends at a blank line, where it is taken to be none."""
    if opening[1]:
        return re.compile(rf"(\\end\s*\{{{opening[1]}\*?\}})")
    patterns = {"$$": r"(\$\$)", r"\[": r"(?<!\\)(\\\])|\n\s*\n", r"\(": r"(\\\))|\n\s*\n", "$": r"(?<!\\)(\$)|\n\s*\n"}
    return re.compile(patterns[opening[0]]) if opening[0] in patterns else None


def _continues(last: Passage, text: str, between: str) -> bool:
    """Return whether a display goes on with the one before it, as converters from PDF break them."""
    allowed = _PAGE_HEADER * text.lstrip().startswith("=")
    if not last.is_display or len(between.strip()) > allowed:
        return False
    begun = re.sub(r"^(\s|&|\\q?quad|\\[,;! ]|\\left\.|\\begin\{(aligned|split)\})*", "", text)
    ended = re.sub(r"\\[,;! ]|\\q?quad|\\tag\{.*?\}|\s", "", last.text[-80:])
    if begun.startswith(("=", "+", r"\times", r"\cdot", r"\propto", r"\equiv")) or ended.endswith(
        ("+", "-", "=", r"\times")
    ):
        return True
    return (
        "=" in last.text
        and not re.search(r"[=<>]|\\(pm|sim|[lg]eq?|propto|approx|\w*arrow)\b", re.sub(r"_\{[^{}]*\}", "", text))
        and not (ended.endswith((".", ",")) or last.label or r"\tag" in last.text)
    )


def passages_of(source: str | os.PathLike[str]) -> list[Passage]:
    """Return the mathematics of a file, or of a text."""
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"a manuscript is a path or its text, not {type(source).__name__}")
    is_name = not isinstance(source, str) or not re.search(r"[\n$]|\\[\[(]|\\begin", source) or os.path.isfile(source)
    path = Path(source) if is_name else None
    text = _text_of(path) if path else str(source).replace("\0", "")
    joined = _Joined(path.resolve().parent if path else None)
    joined.add(text, ("",), path.suffix.lower() in SUFFIXES[:3] if path else r"\documentclass" in text)
    text = _Macros(joined.places).expanded("\n".join(joined.lines)).replace("\0", "")
    breaks, found, unclosed = [match.start() for match in re.finditer("\n", text)], [], set()
    start = previous_end = previous_start = 0
    while opening := _OPENING.search(text, start):
        start = opening.end()
        if (pattern := _closing(opening)) is None or pattern in unclosed:
            continue
        if not (closing := pattern.search(text, start)):
            unclosed.add(pattern)
        if not closing or not closing[1]:
            continue
        if opening[1] in ("alignat", "IEEEeqnarray"):
            start = min(_argument(text, start)[1], closing.start())
        is_display, between = (
            opening[0] not in ("$", r"\(") and opening[1] != "math",
            text[previous_end : opening.start()],
        )
        body, beside = text[start : closing.start()], _NUMBER_BESIDE.match(text, closing.end()) if is_display else None
        label, prose = beside[1] if beside else "", " ".join(between[-_PROSE_KEPT:].split())
        earlier = found[-1].sentence if found and not found[-1].is_display else ""
        sentence = re.split(r"\. (?=[A-Z][a-z])", f"{earlier} {prose}")[-1][-2 * _PROSE_KEPT :]
        if is_display and found and _continues(found[-1], body, between):
            last = found.pop()
            body = last.text + _blank(text[previous_start:start])[last.text.count("\n") :] + r" \\ " + body
            start, label, prose, sentence = previous_start, label or last.label, last.prose, last.sentence
        first = bisect.bisect_left(breaks, start)
        found.append(
            Passage(body, joined.places[first : first + body.count("\n") + 1], is_display, label, prose, sentence)
        )
        previous_start = start
        start = previous_end = (beside or closing).end()
    return found
