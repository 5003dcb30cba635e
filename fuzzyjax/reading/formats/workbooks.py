"""Spreadsheets: xlsx, xls and ods."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ...common.errors import DataError, unknown
from .. import cells, limits, typed
from ..sheet import HEAD, Row, Sheet, from_rows
from ..vocabulary import role_of

_MAX_COLUMNS = 1024
_EXCEL_ROWS = 2**20
_MOST_ODS_CELLS = 20_000_000

Book = dict[str, Callable[[], Iterable[Iterable[Any]]]]  # the rows of each sheet, by its title


def _xlsx(content: bytes) -> Book:
    import openpyxl

    books = [openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values) for values in (True, False)]

    def rows(title: str) -> Iterator[list[Any]]:
        sheets: list[Any] = [book[title] for book in books]
        for sheet in sheets:
            sheet.reset_dimensions()  # the stored size can be wrong, which would drop rows
        for values, formulas in zip(*(sheet.iter_rows(values_only=True) for sheet in sheets), strict=True):
            # A formula that was never calculated has no value, and must not pass for an empty cell.
            yield [w if v is None else v for v, w in zip(values[:_MAX_COLUMNS], formulas[:_MAX_COLUMNS], strict=True)]

    return {sheet.title: lambda title=sheet.title: rows(title) for sheet in books[0].worksheets}


def _xls(content: bytes) -> Book:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code.get(cell.value, "#ERROR!") if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return {
        title: lambda title=title: (map(value, row) for row in book.sheet_by_name(title).get_rows())
        for title in book.sheet_names()
    }


def _require_small_ods(xml: bytes) -> None:
    """Raise if an ODS file would expand too far.

    A few bytes can repeat a cell a billion times. Empty ones at the end are free: real files have many.
    """
    from defusedxml.ElementTree import iterparse

    def repeats(element: Any, what: str) -> int:
        return next((int(value) for name, value in element.attrib.items() if name.endswith(f"{what}-repeated")), 1)

    rows = used_rows = width = total = 0
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}table-row"):
            rows += repeats(element, "rows")
            for end, cell in zip(
                itertools.accumulate(repeats(cell, "columns") for cell in element), element, strict=True
            ):
                if len(cell) or any(re.search("value|formula", name) for name in cell.attrib):
                    used_rows, width = rows, max(width, end)
            element.clear()
        elif element.tag.endswith("}table"):
            rows, used_rows, width, total = 0, 0, 0, total + used_rows * width
        if total + used_rows * width > _MOST_ODS_CELLS:
            raise DataError(f"it unpacks to more than the limit of {_MOST_ODS_CELLS:,} cells. Save the data as CSV")


def _ods(content: bytes) -> Book:
    import python_calamine

    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {
        title: lambda title=title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        for title in book.sheet_names
    }


def _choose_sheet(book: Book, wanted: str | int | None) -> str:
    titles = list(book)
    if wanted is not None:
        for title in titles:
            if title.casefold() == str(wanted).casefold():
                return title
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
            return titles[int(wanted) - 1]
        raise unknown("sheet", wanted, titles)
    if len(titles) == 1:
        return titles[0]
    heads = {
        title: [cells.as_text(c) for row in itertools.islice(rows(), HEAD) for c in row] for title, rows in book.items()
    }
    numeric = [title for title, head in heads.items() if any(map(typed.is_value, head))]
    if len(numeric) > 1:
        named = [title for title in numeric if any(map(role_of, heads[title]))]
        hint = f" The likeliest is {named[0]!r}." if len(named) == 1 else ""
        raise DataError(f"several sheets hold numbers: {', '.join(map(repr, numeric))}. Choose one with --sheet.{hint}")
    return (numeric or titles)[0]


def _numbered(rows: Iterable[Iterable[Any]]) -> Iterator[Row]:
    for number, row in enumerate(rows, 1):
        if number > _EXCEL_ROWS:
            raise DataError(f"the sheet has more than Excel's limit of {_EXCEL_ROWS:,} rows")
        yield (
            number,
            [cells.as_text(int(v) if isinstance(v, float) and v.is_integer() and abs(v) < 1e15 else v) for v in row],
        )


def read(content: bytes, wanted: str | int | None) -> Sheet:
    kind, load = "xls", _xls
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that do not bear on values
            if content.startswith(b"PK"):
                kind, load = "xlsx", _xlsx
                with zipfile.ZipFile(io.BytesIO(content)) as archive:
                    limits.require_unpacked(sum(member.file_size for member in archive.infolist()), len(content))
                    if "content.xml" in archive.namelist():
                        kind, load = "ods", _ods
                        _require_small_ods(archive.read("content.xml"))
            book = load(content)
            title = _choose_sheet(book, wanted)
            return from_rows(_numbered(book[title]()), "row", short_rows=True).noting(f"sheet {title!r}")
    except (DataError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged workbook surfaces as any of many errors, and as a panic of Rust's
        raise DataError(f"not a readable {kind} workbook ({str(error)[:200]}). Save it again as xlsx or CSV") from None
