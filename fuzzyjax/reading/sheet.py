"""A table of named columns, with the place of each row and the reason for each line that is none."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..common.errors import DataError
from ..data.validation import by_index
from . import typed
from .column import Column
from .limits import require_size
from .vocabulary import role_of

Row = tuple[int, list[str]]
HEAD = 200  # the rows that are looked at to find the header and the separator
_MISTYPED = re.compile(r"\s*(([-+<>~.(]|about)?\s*\d\S*( \w+)?|nan?|#?n/a|#\S+[!?]|null|none|\?|-+)\s*", re.IGNORECASE)


class Skipped(NamedTuple):
    line: int
    reason: str
    text: str = ""


@dataclasses.dataclass(frozen=True)
class Sheet:
    columns: list[Column]
    lines: Any = None  # the number of each row in its file; None for a frame
    unit: str = "line"
    header: int | None = None  # its line; None where the columns have no names
    skipped: tuple[Skipped, ...] = ()
    notes: tuple[str, ...] = ()
    point_is_ambiguous: bool = False  # whether 1.234 may be a thousand
    short: tuple[tuple[int, int], ...] = ()  # the lines that end early, each with its number of cells

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def line(self, row: int) -> int:
        return row + 1 if self.lines is None else int(self.lines[row])

    def where(self, row: int) -> str:
        if self.unit == "index":
            return by_index(self.line(row) - 1)
        return f"{self.unit} {self.line(row)}" + (f" (data row {row + 1})" if self.line(row) != row + 1 else "")

    def noting(self, *notes: str) -> Self:
        return dataclasses.replace(self, notes=(*notes, *self.notes))

    def without(self, reasons: dict[int, str]) -> Self:
        """Return the sheet less some rows, each with its reason."""
        if not reasons:
            return self
        if len(reasons) == len(self):
            raise DataError("there are no rows: at least one observation is needed")
        rows = np.setdiff1d(np.arange(len(self)), list(reasons))
        texts = {row: " ".join(filter(None, (c.cell(row) for c in self.columns))) for row in reasons}
        skipped = (*self.skipped, *(Skipped(self.line(row), reason, texts[row]) for row, reason in reasons.items()))
        lines = rows + 1 if self.lines is None else self.lines[rows]
        return dataclasses.replace(self, columns=[c.take(rows) for c in self.columns], lines=lines, skipped=skipped)


def is_data(row: Sequence[str]) -> bool:
    return any(map(typed.is_value, row))


def _is_series_header(rows: Sequence[Sequence[str]]) -> bool:
    """Return whether the header is pandas' own: an empty cell above the index, and then 0, 1, ..."""
    first = [cell.strip() for cell in rows[0]] if len(rows) > 1 else []
    if len(first) < 2 or first != ["", *map(str, range(len(first) - 1))]:
        return False
    labels = [row[0].strip() for row in rows[1:]]
    return len(set(labels)) == len(labels) and all(label.isdecimal() for label in labels)


def header_index(rows: Sequence[Sequence[str]]) -> tuple[int | None, int]:
    """Return the index of the header, if there is one, and of the first row of data."""

    def width(row: Sequence[str]) -> int:
        return sum(bool(cell.strip()) for cell in row)

    if _is_series_header(rows):
        return 0, 1
    first = next((i for i, row in enumerate(rows) if is_data(row)), 0)
    named = [i for i, row in enumerate(rows) if any(map(role_of, row)) and not is_data(row)]
    # Rows of numbers above a header are facts about the file, unless they are as wide as the table below it.
    if (
        named
        and named[0] > first + 2
        and all(is_data(row) and width(row) >= width(rows[named[0]]) for row in rows[first : named[0]])
    ):
        named = [] if not all(row[0].strip()[:1].isalpha() for row in rows[first : named[0]]) else named
    if named:
        first = next((i for i in range(named[0] + 1, len(rows)) if is_data(rows[i])), len(rows))
        # A title can be a known word too, so take the widest candidate. Of equally wide ones a known header wins,
        # since the text below it may be a mistyped first row.
        candidates = (i for i in range(named[0], first) if i in named or i == first - 1)
        header = max(candidates, key=lambda i: (width(rows[i]), i in named, i))
        return header, header + 1
    # What looks like a mistyped or missing number is data, and gets its own error.
    while first and any(_MISTYPED.fullmatch(cell[:100]) for cell in rows[first - 1]):
        first -= 1
    above = rows[first - 1] if first else []
    after_index = first > 0 and len(above) == len(rows[first]) == 2 and not above[0].strip()
    is_header = first > 0 and (width(above) > 1 or width(rows[first]) == 1 or after_index)
    return first - 1 if is_header else None, first


def from_columns(names: Sequence[str], values: Sequence[Any], unit: str = "index") -> Sheet:
    columns = [Column.of_values(name.strip(), column) for name, column in zip(names, values, strict=True)]
    if not columns or not len(columns[0]):
        raise DataError("there are no rows: at least one observation is needed")
    if len(set(map(len, columns))) > 1:
        raise DataError("the columns differ in length")
    require_size(len(columns[0]), len(columns))
    return Sheet(columns, unit=unit, header=0)


class Top(NamedTuple):
    """What stands above the data."""

    names: list[str] | None
    header: int | None  # its line
    first: int  # the index of the first row of data
    titles: tuple[Skipped, ...]

    @classmethod
    def of(cls, head: Sequence[Row], unit: str) -> "Top":
        header, first = header_index([row for _, row in head])
        if first >= len(head):
            raise DataError("there are no rows: at least one observation is needed")
        if header is None and not any(is_data(row) for _, row in head):
            raise DataError(
                f"{unit} {head[0][0]}: there are no rows of numbers, only text such as {head[0][1][0][:40]!r}"
            )
        titles = tuple(
            Skipped(line, "title", " ".join(row).strip()) for line, row in head[: first if header is None else header]
        )
        if header is None:
            return cls(None, None, first, titles)
        names, body = [cell.strip() for cell in head[header][1]], [row for _, row in head[first:]]
        # R writes no header above its row names.
        labels = [row[0].strip() for row in body if len(row) == len(names) + 1 and row[-1].strip()]
        # A decimal comma also makes one cell too many, so other names count only where there are decimal points.
        has_points = any("." in cell and is_data([cell]) for row in body for cell in row[1:])
        are_numbered = [row[0].strip() for row in body if len(row) == len(names) + 1] == list(
            map(str, range(1, len(body) + 1))
        )
        if len(body) > 1 and (
            are_numbered or (has_points and len(set(labels)) == len(body) and not any("." in k for k in labels))
        ):
            names = ["", *names]
        return cls(names, head[header][0], first, titles)


def _transposed(rows: Sequence[Row]) -> Sheet | None:
    """Return a table with a name at the start of each line, and its values after that."""
    lengths = {sum(bool(cell.strip()) for cell in row) for _, row in rows}
    if (
        not 2 <= len(rows) < min(lengths)
        or len(lengths) > 1
        or any(is_data(row[:1]) or not is_data(row[1:]) for _, row in rows)
    ):
        return None
    if sum(role_of(row[0].rstrip(": ")) is not None for _, row in rows) < 2:
        return None
    size = lengths.pop()
    sheet = from_columns([row[0].rstrip(": ") for _, row in rows], [row[1:size] for _, row in rows], "entry")
    return sheet.noting("a line for each column")


def from_rows(rows: Iterable[Row], unit: str = "line", short_rows: bool = False) -> Sheet:
    """Return the sheet of numbered rows of text, with or without titles and a header.

    `short_rows` may lack their last cells.
    """
    empty: list[int] = []

    def filled() -> Iterator[Row]:
        for row in rows:
            if "".join(row[1]).strip():
                yield row
            else:
                empty.append(row[0])

    remaining = filled()
    head = list(itertools.islice(remaining, HEAD))
    if head and (sheet := _transposed(head)):
        return sheet
    top = Top.of(head, unit)
    body = head[top.first :]
    width = len(top.names) if top.names else max(i + 1 for _, row in body for i, cell in enumerate(row) if cell.strip())
    lines, table, short = [], [], []
    for line, row in itertools.chain(body, remaining):
        if len(row) != width:
            if "".join(row[width:]).strip():
                raise DataError(
                    f"{unit} {line}: {len(row)} cells where {width} are expected. "
                    "With decimal commas, separate the columns by semicolons or tabs"
                )
            short += [(line, len(row))] if len(row) < width and not short_rows else []
            row = (row + [""] * width)[:width]
        lines.append(line)
        table.append(row)
        if len(lines) % 1024 == 1:
            require_size(len(lines), width)
    require_size(len(lines), width)
    names = top.names or [f"#{i + 1}" for i in range(width)]
    columns = [Column.of_cells(name, [row[i] for row in table]) for i, name in enumerate(names)]
    skipped = (*top.titles, *(Skipped(line, "empty") for line in empty))
    return Sheet(columns, np.array(lines), unit, top.header, skipped, short=tuple(short))
