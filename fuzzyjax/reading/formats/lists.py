"""Lists pasted from a paper or a console: running on over lines, numbered, after a label, or as tuples."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from ...common.errors import DataError
from .. import typed
from ..plan import Options
from ..sheet import HEAD, Row
from ..vocabulary import role_of

_TUPLE = re.compile(r"[(\[]([^()\[\]]*+)[)\]]")
_NUMBERING = re.compile(r"\s*+(?:[(\[](\d{1,9})[)\]]\s*+|(\d{1,9})(?:[.:]\s++|\)\s*+)|[-*•]\s++)(?=\S)")
_LABEL = re.compile(r"\s*+[^\W\d][^:=<\n]{0,200}+(?::|=|<-)\s*+(?:c\(|[\[{])?")
_LEAST_AFTER_LABEL = 3  # values on a line; fewer are a fact about the data, such as "n = 19"


def is_numbered(head: Sequence[str]) -> bool:
    """Return whether the lines after any titles begin with 1., 2., ..., with R's [1], [7], ..., or with bullets."""
    marks = list(itertools.dropwhile(lambda mark: mark is None, map(_NUMBERING.match, head)))
    found = [mark for mark in marks if mark]
    if not found or len(found) < 0.8 * len(marks):
        return False
    numbers = [int(mark[1] or mark[2] or 0) for mark in found]
    from_console = found[0][0].strip() == "[1]" and "[" not in found[0].string[found[0].end() :]
    rising = all(b == a + 1 for a, b in itertools.pairwise(numbers)) and numbers[0] <= 1
    return from_console or (len(found) > 1 and (rising or not any(numbers)))


def without_number(line: str) -> str:
    """Return a line without the number or bullet at its start. R's console holds one sample, so its lines run on."""
    if (mark := _NUMBERING.match(line)) is None:
        return line
    rest = line[mark.end() :]
    return ", ".join(rest.split()) + ",\n" if mark[0].lstrip().startswith("[") and "," not in rest else rest


def _unpunctuated(line: str) -> str:
    return re.sub(r"(?<=[\d+])\.$", "", re.sub(r",? and ", ", ", typed.closed_up(line)))


def _are_values(line: str) -> bool:
    """Return whether a line holds nothing but values. A long one is judged by its beginning."""
    start = line[:4000].rpartition(" ")[0] if len(line) > 4000 and " " in line[:4000] else line
    words = re.split(r"[,;\s]+", _unpunctuated(start).strip(",; \t"))
    return all(map(typed.is_value, words[:300]))


def _without_label(line: str) -> str | None:
    """Return the values after a label such as "Times:", if there are any."""
    if (label := _LABEL.match(line)) is None:
        return None
    rest = line[label.end() :].rstrip().rstrip(")]}")
    enough = len(re.split(r"[,;\s]+", rest.strip(",; "))) >= _LEAST_AFTER_LABEL or rest.endswith((",", ";"))
    return rest if enough and _are_values(rest) else None


def first_values(head: Sequence[str]) -> int:
    """Return the index of the first line that holds nothing but values, after a label at most."""
    return next((i for i, line in enumerate(head) if _are_values(line) or _without_label(line)), len(head))


def is_list(titles: Sequence[str], body: Sequence[str], options: Options) -> bool:
    """Return whether the numbers run on as one list: a single line, lines that end in their separator, or after a
    label.
    """
    if not body or (titles and len([w for w in re.split(r"[,;\s]+", titles[-1]) if role_of(w)]) > 1):
        return False
    labelled = _without_label(body[0])
    body = [labelled or body[0], *body[1:]]
    if not all(re.fullmatch(r"[^a-df-zA-DF-Z]*", _unpunctuated(line)) for line in body):
        return False
    if labelled:
        return options.columns is None or options.one_list
    if all(re.fullmatch(r"[^\s,;]+(,\d+)?", typed.closed_up(line)) for line in body) or (
        titles and re.search(r"[,;\t]\S", titles[-1])
    ):
        return False
    if options.columns is not None:
        return options.one_list
    runs_on = [line.rstrip().endswith((",", ";")) for line in body]
    wrapped = all(runs_on[:-1]) and not runs_on[-1] and (len(re.split("[,;]", body[0])) > 2 or "," not in body[-1])
    spaced = all(runs_on[:-1]) and all(", " in line for line in body[:-1])
    ragged = len({line.count(",") for line in body}) > 1 and runs_on[-1]
    return len(body) == 1 or wrapped or (spaced and (len(body) == HEAD or ragged))


def rows(lines: Iterable[str], titles: int, options: Options) -> Iterator[Row]:
    """Yield a row for each value."""
    labelled = None
    for number, line in enumerate(lines, 1):
        if not line.strip():
            yield number, []
        elif titles:
            titles -= 1
            yield number, [line.strip()]
        else:
            if labelled is None:
                line = (labelled := _without_label(line) or "") or line
            text = _unpunctuated(line.rstrip().rstrip(")]}") if labelled else line).rstrip(",;")
            # A comma followed by a space separates, and a bare one beside other separators is part of a number.
            inside = options.decimal == "," or re.search(r"[;\s]", text)
            values = re.split(r" ?; ?|, | " if inside else ",", text) if text else []
            yield from ((number, [value or "(empty)"]) for value in values)


def tuples(text: str, titles: Sequence[str]) -> Iterator[Row]:
    position = 0
    for title in titles:
        position = text.index(title, position) + len(title)
        names = [name.strip() for name in re.split("[,;]", title.strip(" ()[]"))]
        yield text.count("\n", 0, position) + 1, names if all(map(role_of, names)) else [f"title {title}"]
    line = text.count("\n", 0, position) + 1
    for match in itertools.chain(_TUPLE.finditer(text, position), [None]):
        between = text[position : match.start() if match else None]
        if stray := re.search(r"(?!and\b|nd\b|d\b)[^\s,;.\[\]]+", between):
            line += between.count("\n", 0, stray.start())
            raise DataError(f"line {line}: {stray[0][:40]!r} stands outside the brackets. Correct or remove it")
        if match:
            line += between.count("\n")
            separator = next((s for s in (";", r",\s", ",") if re.search(s, match[1])), r"\s+")
            yield line, re.split(separator, match[1].strip()) if match[1].strip() else ["()"]
            line, position = line + match[0].count("\n"), match.end()
