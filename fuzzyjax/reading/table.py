"""From rows or columns of cells to observations, with a note of every choice made."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common.errors import DataError
from ..data.display import composition
from ..data.observations import FuzzyData
from ..data.validation import row_place
from . import cells, layouts
from .limits import require_rows

Row = tuple[int, list[str]]
HEAD = 200  # the rows that are looked at to find the header and the separator
_BLOCK = 50_000
_MISTYPED = re.compile(r"\s*(([-+<>~.(]|about)?\s*\d\S*( \w+)?|nan?|#?n/a|#\S+[!?]|null|none|\?|-+)\s*", re.IGNORECASE)


class Options(NamedTuple):
    name: str
    columns: Any = None
    decimal: str | None = None
    doubt_points: bool = False
    short_rows: bool = False
    unit: str = "line"


def _is_data(row: Sequence[str]) -> bool:
    return any(map(cells.is_number, row))


def header_index(rows: Sequence[Sequence[str]]) -> tuple[int | None, int]:
    """The index of the header, if there is one, and of the first row of data."""

    def width(row: Sequence[str]) -> int:
        return sum(bool(cell.strip()) for cell in row)

    named = [i for i, row in enumerate(rows) if any(map(layouts.role_of, row)) and not _is_data(row)]
    if named:
        first = next((i for i in range(named[0] + 1, len(rows)) if _is_data(rows[i])), len(rows))
        # A title can be a known word too, so take the widest candidate. Of equally wide ones a known header wins,
        # since the text below it may be a mistyped first row.
        candidates = (i for i in range(named[0], first) if i in named or i == first - 1)
        header = max(candidates, key=lambda i: (width(rows[i]), i in named, i))
        return header, header + 1
    first = next((i for i, row in enumerate(rows) if _is_data(row)), 0)
    # What looks like a mistyped or missing number is data, and gets its own error.
    while first and any(_MISTYPED.fullmatch(cell) for cell in rows[first - 1]):
        first -= 1
    is_header = first > 0 and (width(rows[first - 1]) > 1 or width(rows[first]) == 1)
    return first - 1 if is_header else None, first


def _finish(
    raw: dict[str, Any],
    layout: layouts.Layout,
    names: Sequence[str],
    where: cells.Where,
    options: Options,
    notes: list[str],
) -> FuzzyData:
    texts = [column for column in raw.values() if isinstance(column, str)]
    mark = options.decimal or cells.decimal_mark(texts, where, options.doubt_points)

    def convert(role: str, text: Any) -> Any:
        return cells.to_numbers(text, mark, where, f"column {names[layout[role]]!r}", role)

    values = {role: convert(role, column) if isinstance(column, str) else column for role, column in raw.items()}
    data = layouts.build(values, where)
    used = [role if names[i].strip() == role else f"{role}={names[i].strip()}" for role, i in layout.items()]
    ignored = [name.strip() for i, name in enumerate(names) if i not in layout.values() and name.strip()]
    notes = [f"columns {', '.join(used)}", *notes]
    notes += [f"ignored columns {', '.join(ignored)}"] if ignored else []
    notes += ["decimal commas"] if mark == "," else []
    notes += ["commas between thousands"] if mark == "." and any("," in text for text in texts) else []
    return dataclasses.replace(
        data, note=f"{options.name}: {len(data):,} rows ({composition(data)}); {'; '.join(notes)}"
    )


def from_columns(names: Sequence[str], column: Callable[[int], Any], options: Options, notes: list[str]) -> FuzzyData:
    """Observations from named columns, of which only those in use are fetched."""
    layout = layouts.resolve(names, range(len(names)), True, options.columns)
    raw: dict[str, Any] = {}
    for role, index in layout.items():
        values = column(index)
        array = np.asarray(values, dtype=object if isinstance(values, list) else None)
        if array.ndim != 1 or len(array) == 0:
            raise DataError(f"there are no rows: column {names[index]!r} must be a list of one or more values")
        if array.dtype.kind in "mM":
            raise DataError(f"column {names[index]!r} holds dates or durations; convert them to numbers in one unit")
        require_rows(len(array))
        raw[role] = array.astype(float) if array.dtype.kind in "fiub" else cells.tidy(list(map(cells.as_text, array)))
    if len({len(column(index)) for index in layout.values()}) > 1:
        raise DataError("the columns differ in length")
    return _finish(raw, layout, names, row_place, options, notes)


def _names(head: Sequence[Row], header: int | None, first: int) -> tuple[list[str], list[int]]:
    """A name for each column, and the indices of those that are in use."""
    body = [row for _, row in head[first:]]
    if header is not None:
        names = [cell.strip() for cell in head[header][1]]
        return names, [i for i, name in enumerate(names) if name]
    used = sorted({i for row in body for i, cell in enumerate(row) if cell.strip()})
    return [f"#{i + 1}" if i in used else "" for i in range(max(used) + 1)], used


def from_rows(rows: Iterable[Row], options: Options, notes: list[str]) -> FuzzyData:
    """Observations from numbered rows of text cells, with or without titles and a header."""
    empty = 0

    def filled() -> Iterator[Row]:
        nonlocal empty
        for row in rows:
            if "".join(row[1]).strip():
                yield row
            else:
                empty += 1

    remaining = filled()
    head = list(itertools.islice(remaining, HEAD))
    header, first = header_index([row for _, row in head])
    if first >= len(head):
        raise DataError("there are no rows: at least one observation is needed")
    if header is None and not any(_is_data(row) for _, row in head):
        raise DataError(
            f"{options.unit} {head[0][0]}: there are no rows of numbers, only text such as {head[0][1][0][:40]!r}"
        )
    names, used = _names(head, header, first)
    top = first if header is None else header
    try:
        layout = layouts.resolve(names, used, header is not None, options.columns)
    except DataError as error:
        raise DataError(f"{options.unit} {head[top][0]}: {error}") from None

    lines, blocks = [], {role: [] for role in layout}
    remaining = itertools.chain(head[first:], remaining)
    while block := list(itertools.islice(remaining, _BLOCK)):
        lines.append(np.array([line for line, _ in block]))
        require_rows(sum(map(len, lines)))
        needed = max(layout.values()) + 1
        table = [
            row if len(row) == len(names) else _fit_row(line, row, len(names), needed, options) for line, row in block
        ]
        for role, index in layout.items():
            blocks[role].append(cells.tidy([row[index] for row in table]))
    numbers = np.concatenate(lines)
    raw = {role: "\n".join(parts) for role, parts in blocks.items()}
    if header is None and options.columns is None and "right" in raw and re.fullmatch(r"[01\n]+", raw["right"]):
        raise DataError(
            f"{options.unit} {numbers[0]}: with no header, a second column of 0 and 1 is ambiguous. "
            "Give --columns time,event or --columns time,censored or --columns left,right"
        )
    notes = [*notes, *(["no header"] if header is None else [])]
    notes += [f"{top} title {options.unit}{'s' * (top > 1)} skipped"] if top else []
    notes += [f"{empty:,} empty {options.unit}{'s' * (empty > 1)}"] if empty else []

    def where(i: int) -> str:
        return f"{options.unit} {numbers[i]}" + (f" (data row {i + 1})" if numbers[i] != i + 1 else "")

    return _finish(raw, layout, names, where, options, notes)


def _fit_row(line: int, row: list[str], width: int, needed: int, options: Options) -> list[str]:
    if "".join(row[width:]).strip():
        raise DataError(
            f"{options.unit} {line}: {len(row)} cells where {width} are expected. "
            "With decimal commas, separate the columns by semicolons or tabs"
        )
    if len(row) < needed and not options.short_rows:
        raise DataError(
            f"{options.unit} {line}: {len(row)} of {width} cells, so a value is missing: {row[0][:40]!r}. "
            "Fill it in; for a plain list of values give --columns x"
        )
    return row + [""] * (width - len(row))
