"""Observations from files and data frames. The result's `note` says how they were read."""

import os
from collections.abc import Mapping, Sequence
from typing import IO, Any

from ..common.errors import DataError
from ..data.observations import FuzzyData
from . import binary, text
from .limits import load_bytes
from .table import Options, from_columns

Columns = str | Sequence[str] | Mapping[str, str | int] | None


def read(
    source: str | os.PathLike[str] | IO[Any],
    *,
    columns: Columns = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> FuzzyData:
    """Read CSV, TSV, plain text, xlsx, JSON or Parquet from a path, an open file or "-" for standard input.

    Args:
        source: The content decides the format, not the name.
        columns: The meaning of the columns, as roles by position ("a,b,c") or by name ("time=days,event=status").
        sheet: A workbook's sheet, by name or by number from 1.
        decimal: The decimal mark, "." or ",", for a file that does not show it.
        encoding: The text encoding, for a file whose encoding is detected wrongly.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}")
    name, content = load_bytes(source)
    options = Options(name, columns, decimal)
    try:
        if content.startswith(b"PK\x03\x04"):
            return binary.workbook(content, sheet, options)
        if sheet is not None:
            raise DataError("a sheet was given, but this is not an xlsx workbook")
        if content.startswith(b"PAR1"):
            return binary.parquet(content, options)
        return text.parse(content, encoding, options)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None


def from_frame(frame: Any, *, columns: Columns = None) -> FuzzyData:
    """Observations from a pandas DataFrame or Series, or a dict of columns, with the headers that `read` knows."""
    if hasattr(frame, "to_frame"):
        frame = frame.to_frame(frame.name or "x")
    if not hasattr(frame, "items"):
        raise DataError(f"from_frame takes a DataFrame or a dict of columns, not {type(frame).__name__}")
    pairs = list(frame.items())
    return from_columns([str(name) for name, _ in pairs], lambda i: pairs[i][1], Options("frame", columns), [])
