"""A long, regular table of text, parsed by Arrow."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ...common.machine import cores
from ..column import Column
from ..limits import require_size
from ..sheet import Sheet, Skipped, Top


def _column(name: str, cells: Any, points: bool) -> Column:
    import pyarrow as pa

    try:
        if points:
            return Column(name, cells.cast(pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        pass
    coded = cells.fill_null("").combine_chunks().dictionary_encode()
    return Column.of_distinct(name, coded.dictionary.to_pylist(), coded.indices.to_numpy())


def read(content: bytes, separator: str | None, top: Top, first_line: int, width: int, points: bool) -> Sheet | None:
    """Return the sheet of a large UTF-8 file in which each line of data is one whole row.

    Any other needs the slow reader.

    `points` says that a number with a point in it has no other reading.
    """
    import pyarrow as pa
    from pyarrow import csv

    end = len(content) - (len(tail := content[-1000:]) - len(tail.rstrip()))
    count = int(np.count_nonzero(np.frombuffer(content, np.uint8, end) == ord("\n"))) + 2 - first_line
    names = top.names or [f"#{i + 1}" for i in range(width)]
    if separator == " " or len(names) != width or (b"#" in content and b"\n#" in content) or b"\0" in content:
        return None
    require_size(count, width)
    keys = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(skip_rows=first_line - 1, column_names=keys),
            csv.ParseOptions(delimiter=separator or "\x1f"),
            csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.string()), null_values=[""], strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid:
        return None
    with ThreadPoolExecutor(cores()) as pool:
        columns = list(pool.map(_column, names, table.columns, [points] * width))
    # Arrow takes a quotation mark after a space as text, and keeps a row of empty cells.
    quoted = b'"' in content and any(cell.startswith('"') for column in columns for cell in column.distinct)
    if table.num_rows != count or quoted or np.logical_and.reduce([column.missing for column in columns]).any():
        return None
    known = {top.header, *(title.line for title in top.titles)}
    others = (Skipped(line, "empty") for line in range(1, first_line) if line not in known)
    return Sheet(columns, np.arange(first_line, first_line + count), "line", top.header, (*top.titles, *others))
