"""Text in any encoding: delimited tables, lists pasted from a paper, and JSON."""

import codecs
import collections
import csv
import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ..common.errors import DataError
from ..data.observations import FuzzyData
from . import cells, limits
from .layouts import role_of
from .table import HEAD, Options, Row, from_columns, from_rows, header_index

_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_TUPLE = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def _detect(content: bytes) -> str:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    start = content[:2000]
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > 0.3 * len(start) and not start[1 - offset :: 2].count(0):
            return name
    if b"\0" in start or start.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise DataError("this is not a text, xlsx or Parquet file. Save or unpack it as CSV or xlsx")
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        import charset_normalizer

        sample = content[max(0, error.start - 2**15) : error.start + 2**15]
        pages = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950)]
        matches = charset_normalizer.from_bytes(sample, cp_isolation=pages)
        best = matches.best()
        # A few accents cannot tell code pages apart, so the commonest one wins whenever it is plausible.
        western = best is None or any("cp1252" in match.could_be_from_charset for match in matches)
        return "cp1252" if western or best is None else best.encoding
    return "utf-8"


def parse(content: bytes, encoding: str | None, options: Options) -> FuzzyData:
    encoding = encoding or _detect(content)
    limits.require_rows(max(content.count(b"\n"), content.count(b"\r")) - HEAD)
    notes = [] if encoding.startswith("utf-8") else [f"encoding {encoding}"]

    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(content), encoding=encoding)

    try:
        head = list(itertools.islice((line.rstrip("\n") for line in lines() if line.strip()), HEAD))
        if not head:
            raise DataError("there are no rows: the file is empty")
        if head[0].lstrip().startswith(("{", "[")) and (document := _json(lines().read())) is not None:
            return _from_json(document, options._replace(unit="item"), [*notes, "JSON"])
        for start, line in enumerate(head):
            if re.match(r"\s*[(\[]\s*[-+\u2212]?(\d|\.\d|inf|\u221e)", line, re.IGNORECASE):
                if not any(map(cells.is_number, re.split(r"[,;\s]+", " ".join(head[:start][-1:]))[:1])):
                    return from_rows(_tuples(lines().read(), head[:start]), options, [*notes, "a list of tuples"])
                break
        return _delimited(lines(), head, options, notes)
    except (UnicodeError, LookupError) as error:
        raise DataError(f"cannot be decoded as {encoding}: {error}. Name the encoding with --encoding") from None


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if not re.match(r"\s*(\{|\[\s*\{)", text):
            return None
        try:
            return [json.loads(line) for line in text.splitlines() if line.strip()]
        except (ValueError, RecursionError):
            raise DataError(f"invalid JSON: {error}") from None


def _from_json(document: Any, options: Options, notes: list[str]) -> FuzzyData:
    if isinstance(document, dict):
        lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
        nested = [key for key, value in lists.items() if isinstance(value[0], list | dict)]
        if "columns" in lists and nested == ["data"]:
            return _from_json([document["columns"], *document["data"]], options, notes)
        if len(nested) == 1:
            return _from_json(lists[nested[0]], options, [*notes, f"key {nested[0]!r}"])
        if not lists and all(isinstance(value, dict) for value in document.values()):
            keys = dict.fromkeys(key for value in document.values() for key in value)
            lists = {name: [value.get(key, "missing") for key in keys] for name, value in document.items()}
        columns = list(lists.values())
        return from_columns(list(lists), columns.__getitem__, options, notes)
    if document and all(isinstance(item, dict) for item in document):
        names = list(dict.fromkeys(key for item in document for key in item))
        return from_columns(names, lambda i: [item.get(names[i]) for item in document], options, notes)
    # An entry that is null is a missing value, not an empty line.
    entries = (
        item
        if isinstance(item, list) and any(v is not None for v in item)
        else [str(item) if item is None or isinstance(item, list | dict) else item]
        for item in document
    )
    return from_rows(((i + 1, list(map(cells.as_text, row))) for i, row in enumerate(entries)), options, notes)


def _tuples(text: str, titles: list[str]) -> Iterator[Row]:
    position = 0
    for title in titles:
        position = text.index(title, position) + len(title)
        names = re.split(r"\s*[,;]\s*", title.strip(" ()[]"))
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


def _split(lines: Iterable[str], separator: str | None) -> Iterator[Row]:
    """Numbered rows. No separator means one cell a line."""
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
    previous = 0
    try:
        for row in reader:
            if reader.line_num > previous + 1 and _swallows_rows(row, separator):
                raise DataError(f"line {previous + 1}: a quotation mark is not closed, and takes in the rows after it")
            yield previous + 1, row
            previous = reader.line_num
    except csv.Error as error:
        raise DataError(f"line {previous + 1}: {error}; a quotation mark may be open") from None


def _swallows_rows(row: list[str], separator: str | None) -> bool:
    inner = (line for cell in row for line in cell.split("\n")[1:])
    return any((separator or "") in line and any(map(cells.is_number, line.split(separator))) for line in inner)


def _separator(head: list[str], decimal: str | None) -> str | None:
    """The separator under which most cells of the data are numbers and the header is as wide as the rows."""

    def score(separator: str | None) -> tuple[bool, bool, float]:
        try:
            rows = [row for _, row in _split((line[:4000] for line in head), separator) if "".join(row).strip()]
        except DataError:
            return False, False, 0
        header, first = header_index(rows)
        body = [[cell for cell in row if cell.strip()] for row in rows[first:]] or [[""]]
        width = collections.Counter(map(len, rows[first:] or body)).most_common(1)[0][0]
        numeric = sum(sum(map(cells.is_number, row)) / max(len(row), 1) for row in body) / len(body)
        splits = (width > 1) == (separator is not None)
        named = header is not None and any(map(role_of, rows[header])) and len(rows[header]) >= width
        return splits and named and numeric > 0, splits and numeric > 0, round(numeric, 1)

    return max([s for s in (*_SEPARATORS, None) if s is None or s != decimal], key=lambda s: _rank(s, head, score(s)))


def _rank(separator: str | None, head: list[str], score: tuple[bool, bool, float]) -> tuple[Any, ...]:
    # Spaces may be padding or stand inside a header or a number, and "1, 2" splits at its comma.
    if separator == " " and any(re.search(r"[,;|]\s", line) for line in head[-3:]):
        return False, False, 0
    return score


def _delimited(lines: Iterable[str], head: list[str], options: Options, notes: list[str]) -> FuzzyData:
    comments = 0

    def uncommented() -> Iterator[str]:
        nonlocal comments
        for line in lines:
            if line.startswith(("# ", "##", "sep=")) and not any(map(role_of, re.split(r"[,;\t]", line)[1:])):
                comments, line = comments + 1, ""
                notes[:] = [note for note in notes if "comment" not in note] + [f"comment lines: {comments}"]
            yield line

    head = [line for line in head if not line.startswith(("# ", "##", "sep="))] or head
    words = [re.split(r"[,;\s]+", _unpunctuated(line).strip(",; \t")) for line in head]
    first = next((i for i, row in enumerate(words) if all(map(cells.is_number, row))), len(head))
    if _is_list(head[:first], head[first:], options):
        return from_rows(_list_rows(uncommented(), first, options), options, [*notes, "a list of values"])
    separator = _separator(head, options.decimal)
    if separator == "," and options.columns is None and options.decimal is None:
        _refuse_bare_pairs(head, first)
    if separator == "," and options.columns == "x" and all(re.fullmatch(r"\s*\d+(,\d+)?\s*", h) for h in head[first:]):
        separator = None
    notes += [f"separated by {_SEPARATORS[separator]}"] if separator not in (",", None) else []
    options = options._replace(doubt_points=separator == ";", short_rows=separator in (" ", "\t"))
    return from_rows(_split(uncommented(), separator), options, notes)


def _unpunctuated(line: str) -> str:
    return re.sub(r"(?<=\d)\.\s*$", "", re.sub(r",?\s+and\s+", ", ", line))


def _is_list(titles: list[str], body: list[str], options: Options) -> bool:
    """Whether the numbers run on as one list: a single line, or lines that end in their separator."""
    if not body or (titles and len([w for w in re.split(r"[,;\s]+", titles[-1]) if role_of(w)]) > 1):
        return False
    if not all(re.fullmatch(r"[^a-df-zA-DF-Z]*", _unpunctuated(line)) for line in body):
        return False
    if all(re.fullmatch(r"\s*[^\s,;]+(,\d+)?\s*", line) for line in body) or (
        titles and re.search(r"[,;\t]\S", titles[-1])
    ):
        return False
    if options.columns is not None:
        return options.columns == "x"
    runs_on = [line.rstrip().endswith((",", ";")) for line in body]
    wrapped = all(runs_on[:-1]) and not runs_on[-1] and (len(re.split("[,;]", body[0])) > 2 or "," not in body[-1])
    return (
        len(body) == 1
        or wrapped
        or (all(runs_on[:-1]) and all(", " in line for line in body[:-1]) and len(body) == HEAD)
    )


def _list_rows(lines: Iterable[str], titles: int, options: Options) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if line.strip() and titles:
            titles -= 1
            yield number, [line.strip()]
        elif text := _unpunctuated(line).strip().rstrip(",;"):
            # A comma followed by a space separates, and a bare one beside other separators is part of a number.
            inside = options.decimal == "," or re.search(r"[;\s]", text)
            values = re.split(r"\s*;\s*|,\s+|\s+" if inside else ",", text)
            yield from ((number, [value or "(empty)"]) for value in values)


def _refuse_bare_pairs(head: list[str], first: int) -> None:
    named = first and "," in head[first - 1]
    if first < len(head) and not named and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in head[first:]):
        row = next(i for i in range(first, len(head)) if "," in head[i])
        raise DataError(
            f"line {row + 1}: {head[row].strip()!r} is ambiguous: one number or two columns. Give --decimal ',' "
            "for decimal commas, --columns x --decimal '.' for thousands, or --columns left,right"
        )
