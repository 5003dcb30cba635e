"""Excel workbooks and Parquet files."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ..common.errors import DataError, unknown
from ..data.observations import FuzzyData
from . import cells, limits
from .layouts import role_of
from .table import HEAD, Options, Row, from_columns, from_rows

_MAX_COLUMNS = 1024
_EXCEL_ROWS = 2**20


def _require_unpacked(unpacked: int, packed: int) -> None:
    # Real sheets unpack to about ten times their size.
    if unpacked > limits.MAX_UNPACKED_BYTES or unpacked > max(2**25, 200 * packed):
        raise DataError(
            f"the workbook unpacks to {unpacked // 2**20:,} MiB, past the limit of "
            f"{limits.MAX_UNPACKED_BYTES // 2**20} MiB or 200 times its size. Save the data as CSV"
        )


def workbook(content: bytes, sheet: str | int | None, options: Options) -> FuzzyData:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that do not bear on values
            _require_unpacked(sum(member.file_size for member in archive.infolist()), len(content))
            books = [openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=v) for v in (True, False)]
            title = _choose_sheet(books[0], sheet)
            rows = _rows(books[0][title], books[1][title])
            return from_rows(rows, options._replace(short_rows=True, unit="row"), [f"sheet {title!r}"])
    except DataError:
        raise
    except Exception as error:  # a damaged workbook surfaces as any of many zip, XML and key errors
        raise DataError(f"not a readable xlsx workbook ({error}). Save it again as xlsx or CSV") from None


def _values(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the stored size can be wrong, which would drop rows
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _EXCEL_ROWS:
            raise DataError(f"the sheet has more than Excel's limit of {_EXCEL_ROWS:,} rows")
        yield row[:_MAX_COLUMNS]


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    for number, (row, written) in enumerate(zip(_values(values), _values(formulas), strict=True), 1):
        # A formula that was never calculated has no value, and must not pass for an empty cell.
        yield number, [cells.as_text(w if v is None else v) for v, w in zip(row, written, strict=True)]


def _choose_sheet(book: Any, wanted: str | int | None) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        for title in titles:
            if title.casefold() == str(wanted).casefold():
                return title
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
            return titles[int(wanted) - 1]
        raise unknown("sheet", wanted, titles)

    def text(title: str) -> list[str]:
        return [cells.as_text(c) for row in itertools.islice(_values(book[title]), HEAD) for c in row]

    heads = {title: text(title) for title in titles}
    numeric = [title for title, head in heads.items() if any(map(cells.is_number, head))]
    if len(numeric) > 1:
        named = [title for title in numeric if any(map(role_of, heads[title]))]
        hint = f" The likeliest is {named[0]!r}." if len(named) == 1 else ""
        raise DataError(f"several sheets hold numbers: {', '.join(map(repr, numeric))}. Choose one with --sheet.{hint}")
    return (numeric or titles)[0]


def parquet(content: bytes, options: Options) -> FuzzyData:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        limits.require_rows(file.metadata.num_rows)
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]

        def column(index: int) -> Any:
            values = file.read([names[index]]).column(0)
            return values.to_pylist() if values.null_count else values.to_numpy()

        return from_columns(names, column, options, ["Parquet"])
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"not a readable Parquet file ({error})") from None
