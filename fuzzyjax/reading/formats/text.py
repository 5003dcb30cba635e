"""Text in any encoding: which kind it is, and delimited tables and JSON."""

import codecs
import collections
import csv
import dataclasses
import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...common.errors import DataError
from .. import cells, limits, typed
from ..plan import Options
from ..sheet import HEAD, Row, Sheet, Skipped, Top, from_columns, from_rows, header_index, is_data
from ..vocabulary import role_of
from . import large, lists, markup

_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def _detect(content: bytes) -> str:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    start = content[:2000]
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > 0.3 * len(start) and not start[1 - offset :: 2].count(0):
            return name
    if b"\0" in start or start.startswith(b"%PDF"):
        raise DataError("this is not a text file, a workbook, or one of Parquet, Stata or SPSS. Save it as CSV or xlsx")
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


def parse(content: bytes, encoding: str | None, options: Options) -> Sheet:
    encoding = encoding or _detect(content)
    codes = np.frombuffer(content, np.uint8)
    limits.require_size(max(int(np.count_nonzero(codes == ord(end))) for end in "\n\r") - HEAD)
    try:
        sheet = _parse(content, encoding, options)
    except (UnicodeError, LookupError) as error:
        if isinstance(error, IndexError | KeyError):
            raise
        raise DataError(f"cannot be decoded as {encoding}: {error}. Name the encoding with --encoding") from None
    return sheet if encoding.startswith("utf-8") else sheet.noting(f"encoding {encoding}")


def _parse(content: bytes, encoding: str, options: Options) -> Sheet:
    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(content), encoding=encoding)

    head = list(itertools.islice((line.rstrip("\n") for line in lines() if line.strip()), HEAD))
    if not head:
        raise DataError("there are no rows: the file is empty")
    if head[0].lstrip().startswith(("{", "[")) and (document := _json(lines().read())) is not None:
        return _from_json(document).noting("JSON")
    if markup.is_latex(head):
        return markup.latex(lines().read().split("\n"))
    if markup.is_markdown(head):
        return markup.markdown(lines().read().removesuffix("\n").split("\n"))
    if lists.is_numbered(head):
        return _delimited(list(map(lists.without_number, lines())), None, options).noting("a numbered list")
    for start, line in enumerate(head):
        if re.match(r"\s*+[(\[]\s*+[-+\u2212]?(\d|\.\d|inf|\u221e)", line, re.IGNORECASE):
            if not any(map(cells.is_number, re.split(r"[,;\s]+", " ".join(head[:start][-1:]))[:1])):
                return from_rows(lists.tuples(lines().read(), head[:start])).noting("a list of tuples")
            break
    if len(head) == HEAD and encoding.startswith("utf-8"):
        return _delimited(lines(), head, options, content)
    return _delimited(lines(), head, options)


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


def _from_json(document: Any) -> Sheet:
    if isinstance(document, dict):
        found = {key: value for key, value in document.items() if isinstance(value, list) and value}
        nested = [key for key, value in found.items() if isinstance(value[0], list | dict)]
        if "columns" in found and nested == ["data"]:
            return _from_json([document["columns"], *document["data"]])
        if len(nested) == 1:
            return _from_json(found[nested[0]]).noting(f"key {nested[0]!r}")
        if not found and all(isinstance(value, dict) for value in document.values()):
            keys = dict.fromkeys(key for value in document.values() for key in value)
            limits.require_size(len(keys), len(document))
            found = {name: [value.get(key, "missing") for key in keys] for name, value in document.items()}
        # A short list beside the data, such as one of authors, is no column.
        size = max((len(value) for key, value in found.items() if role_of(key)), default=None)
        kept = {
            key: value
            for key, value in found.items()
            if size in (None, len(value)) or role_of(key) or is_data([cells.as_text(value[0])])
        }
        others = [key for key in document if key not in kept]
        return from_columns(list(kept), list(kept.values())).noting(
            *([f"keys {', '.join(others)} skipped"] if others else [])
        )
    if document and all(isinstance(item, dict) for item in document):
        names = list(dict.fromkeys(key for item in document for key in item))
        limits.require_size(len(document), len(names))
        return from_columns(names, [[item.get(name) for item in document] for name in names])
    # An entry that is null is a missing value, not an empty line.
    entries = (
        item
        if isinstance(item, list) and any(v is not None for v in item)
        else [str(item) if item is None or isinstance(item, list | dict) else item]
        for item in document
    )
    return from_rows(((i + 1, list(map(cells.as_text, row))) for i, row in enumerate(entries)), "item")


def _split(lines: Iterable[str], separator: str | None) -> Iterator[Row]:
    """Yield numbered rows. No separator means one cell a line."""
    if separator == " ":
        lines = map(typed.closed_up, lines)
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
    """Return the separator under which most cells of the data are numbers and the header is as wide as the rows."""

    def score(separator: str | None) -> tuple[bool, bool, float]:
        try:
            rows = [row for _, row in _split((line[:4000] for line in head), separator) if "".join(row).strip()]
        except DataError:
            return False, False, 0
        header, first = header_index(rows)
        body = [[cell for cell in row if cell.strip()] for row in rows[first:]] or [[""]]
        width = collections.Counter(map(len, rows[first:] or body)).most_common(1)[0][0]
        numeric = sum(sum(map(typed.is_value, row)) / max(len(row), 1) for row in body) / len(body)
        splits = (width > 1) == (separator is not None)
        named = header is not None and any(map(role_of, rows[header])) and len(rows[header]) >= width
        return splits and named and numeric > 0, splits and numeric > 0, round(numeric, 1)

    return max([s for s in (*_SEPARATORS, None) if s is None or s != decimal], key=lambda s: _rank(s, head, score(s)))


def _rank(separator: str | None, head: list[str], score: tuple[bool, bool, float]) -> tuple[Any, ...]:
    # Spaces may be padding or stand inside a header or a number, and "1, 2" splits at its comma.
    if separator == " " and any(re.search(r"[,;|]\s", line) for line in head[-3:]):
        return False, False, 0
    if separator == " " and any(" " in line.strip() and typed.parse(line.strip()).amounts for line in head):
        return False, False, 0  # a line such as "about a year" is one cell
    if separator == " " and len(head) > 1 and len({line.count("\t") for line in head[-3:]} - {0}) == 1:
        return False, score[1], score[2] - 1  # a table of tabs, whose text may hold spaces
    if separator == " " and (header := next((line for line in head if re.search(r"[^\W\d][,;][^\W\d]", line)), None)):
        mark = max(",;", key=header.count)
        if header not in head[-3:] and all(line.count(mark) == header.count(mark) for line in head[-3:]):
            return False, score[1], score[2] - 1  # likewise of commas, which a header with as many shows
    return score


def _is_comment(line: str) -> bool:
    return line.startswith(("# ", "##", "sep=", "```")) and not any(map(role_of, re.split(r"[,;\t]", line)[1:]))


def _delimited(lines: Iterable[str], head: list[str] | None, options: Options, content: bytes | None = None) -> Sheet:
    """Return the sheet of delimited text. `content` is given for a long file in UTF-8."""
    comments: dict[int, str] = {}
    head = head or list(itertools.islice((line.rstrip("\n") for line in lines if line.strip()), HEAD)) or [""]

    def uncommented() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            if _is_comment(line):
                comments[number], line = line.strip(), ""
            yield line

    def with_comments(sheet: Sheet) -> Sheet:
        marked = (Skipped(s.line, "comment", comments[s.line]) if s.line in comments else s for s in sheet.skipped)
        return dataclasses.replace(sheet, skipped=tuple(marked))

    head = [line for line in head if not _is_comment(line)] or head
    first = lists.first_values(head)
    if lists.is_list(head[:first], head[first:], options):
        return with_comments(from_rows(lists.rows(uncommented(), first, options))).noting("a list of values")
    separator = _separator(head, options.decimal)
    if separator == "," and options.columns is None and options.decimal is None:
        _refuse_bare_pairs(head, first)
    if separator == "," and options.one_list and all(re.fullmatch(r"\s*\d+(,\d+)?\s*", h) for h in head[first:]):
        separator = None
    rows, sheet = _split(uncommented(), separator), None
    if content is not None:
        start = list(itertools.islice(rows, 2 * HEAD))
        rows, filled = itertools.chain(start, rows), [row for row in start if "".join(row[1]).strip()][:HEAD]
        top = Top.of(filled, "line")
        line, row = filled[top.first]
        sheet = large.read(content, separator, top, line, len(row), separator != ";" and options.decimal != ",")
    sheet = with_comments(sheet or from_rows(rows, short_rows=separator in (" ", "\t")))
    notes = [f"separated by {_SEPARATORS[separator]}"] if separator not in (",", None) else []
    return dataclasses.replace(sheet, point_is_ambiguous=separator == ";").noting(*notes)


def _refuse_bare_pairs(head: list[str], first: int) -> None:
    named = first and "," in head[first - 1]
    if first < len(head) and not named and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in head[first:]):
        row = next(i for i in range(first, len(head)) if "," in head[i])
        raise DataError(
            f"line {row + 1}: {head[row].strip()!r} is ambiguous: one number or two columns. Give --decimal ',' "
            "for decimal commas, --columns x --decimal '.' for thousands, or --columns left,right"
        )
