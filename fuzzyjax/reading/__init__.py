"""Observations from files and data frames. Nothing that could change a fit is dropped or guessed in silence."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import IO, Any

from ..common.errors import DataError, DataWarning, require_number
from ..data.covariates import named_columns
from ..data.observations import FuzzyData
from ..data.rows import Ambiguity
from . import own_words, typed
from .dates import ORDERS
from .formats import binary, text, workbooks
from .limits import load_bytes
from .plan import Options
from .roles.account import Account, interpret
from .sheet import Sheet, from_columns

Columns = str | Sequence[str] | Mapping[str, str | int] | None
Source = str | os.PathLike[str] | IO[Any]


def _sheet(content: bytes, sheet: str | int | None, encoding: str | None, options: Options) -> Sheet:
    if (inner := binary.unpacked(content)) is not None:
        if binary.unpacked(inner) is not None:
            raise DataError("it is packed twice over; unpack it once")
        content = inner
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbooks.read(content, sheet)
    if sheet is not None:
        raise DataError("a sheet was given, but this is not a workbook")
    return binary.read(content) or text.parse(content, encoding, options)


def _require_options(options: Options) -> None:
    if options.decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {options.decimal!r}")
    if options.dates not in (None, *ORDERS):
        raise DataError(f"dates must be 'dmy' or 'mdy', not {options.dates!r}")
    if options.about is not None:
        require_number("about", options.about, least=0, below=1 + 1e-12)


def account_of(source: Source, sheet: str | int | None, encoding: str | None, options: Options) -> Account:
    _require_options(options)
    (name, content), words = load_bytes(source), own_words.vocabulary(options.words)
    try:
        with typed.with_words(words):
            return interpret(name, _sheet(content, sheet, encoding, options), options)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None


def announce(ambiguities: Sequence[Ambiguity], strict: bool) -> None:
    if strict and ambiguities:
        raise DataError("; ".join(ambiguity.message for ambiguity in ambiguities))
    for ambiguity in ambiguities:
        warnings.warn(ambiguity.message, DataWarning, stacklevel=3)


def read(
    source: Source,
    *,
    columns: Columns = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    ignore: str | Sequence[str] | None = None,
    event_value: Any = None,
    dates: str | None = None,
    strict: bool = False,
    about: float | None = None,
    words: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    rounded: Any = None,
    growth: float | None = None,
    seen_by: Any = None,
) -> FuzzyData:
    """Read observations from a path, an open file or "-" for standard input. Their `note` says how.

    It takes CSV and other text, Markdown and LaTeX tables, JSON, xlsx, xls, ods, Parquet, Stata and SPSS, compressed
    or not. Columns with no role become covariates. A doubt is a `DataWarning` that names the option which settles it.

    Args:
        source: The content decides the format, not the name.
        columns: The meaning of some columns, as roles by position ("a,b,c") or by name ("time=days,event=status").
        sheet: A workbook's sheet, by name or by number from 1.
        decimal: The decimal mark, "." or ",", for a file that does not show it.
        encoding: The text encoding, for a file whose encoding is detected wrongly.
        ignore: Columns that have no role, whatever they look like.
        event_value: The value of the flag that means failure, or several.
        dates: "dmy" or "mdy", for dates such as 01/02/2024.
        strict: Whether a doubt is an error.
        about: The relative half-width of the triangle for "about 3" or "~3", such as 0.2. There is no default.
        words: Your own words, each with one to four corners, as a dict or a file in JSON, TOML or CSV.
        rounded: The units to which the exact values were rounded, as in `fj.rounded`.
        growth: As in `fj.between`, for a file with a start and an end.
        seen_by: Likewise. It is a date if the file has dates.
    """
    options = Options(columns, decimal, ignore, event_value, dates, (), about, words, rounded, growth, seen_by)
    data = account_of(source, sheet, encoding, options).data
    announce(data._ambiguities, strict)
    return data


def from_frame(
    frame: Any,
    *,
    columns: Columns = None,
    ignore: str | Sequence[str] | None = None,
    event_value: Any = None,
    dates: str | None = None,
    strict: bool = False,
    about: float | None = None,
    words: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    rounded: Any = None,
    growth: float | None = None,
    seen_by: Any = None,
) -> FuzzyData:
    """Return observations from a pandas, polars or Arrow table, a series or a dict of columns, by the
    rules of `read`.
    """
    if hasattr(frame, "to_frame"):
        frame = frame.to_frame(frame.name or "x")
    try:
        pairs = (
            [(str(name), values) for name, values in frame.items()]
            if isinstance(frame, Mapping)
            else named_columns(frame)
        )
    except DataError:
        raise DataError(f"from_frame takes a DataFrame or a dict of columns, not {type(frame).__name__}") from None
    options = Options(columns, None, ignore, event_value, dates, (), about, words, rounded, growth, seen_by)
    _require_options(options)
    with typed.with_words(own_words.vocabulary(words)):
        sheet = from_columns([name for name, _ in pairs], [values for _, values in pairs])
        data = interpret("frame", sheet, options).data
    announce(data._ambiguities, strict)
    return data
