"""Rows of a table that are no observations: totals and means, a repeated header, and notes below it."""

import re
from collections.abc import Iterator

import numpy as np

from .. import typed
from ..column import Column
from ..sheet import Sheet
from ..vocabulary import UNITS_OF_TIME, word_set, words_of

_SUMS = word_set("total totals subtotal sum summe gesamt somme suma soma totale totaal σ итого 合计")
_MEANS = word_set("mean average avg mittelwert mittel durchschnitt moyenne media promedio gemiddelde")
_OTHERS = word_set(
    """median sd std stdev stddev deviation variance var se cv min minimum max maximum range n count standardabweichung
    stabw anzahl"""
)
_MOST_BELOW = 20  # rows at the end that are looked at
_LEAST_ABOVE = 5  # rows, of which a sum or a mean is no coincidence
_ROUNDING = 2e-3  # the relative gap beyond which a match is too coarse to count
_MOST_SUMMED = 1000  # rows
_MOST_LABELS = 5000  # distinct cells of a column that are all searched for such words


def _matches(sheet: Sheet, row: int, rows: slice, statistic: str) -> bool:
    """Return whether a row holds that statistic of some rows, as far as it is printed, in a column of measurements."""
    for column in sheet.columns:
        above, value = column.values[rows], column.values[row]
        if np.isfinite(value) and len(above) > 1 and np.isfinite(above).all() and len(np.unique(above[:100])) > 2:
            digits = next((k for k in range(8) if abs(round(value, k) - value) < 1e-9 * abs(value)), 8)
            exact = getattr(above, statistic)()
            is_numbering = column.is_whole and np.ptp(np.diff(above)) == 0
            if abs(exact - value) <= min(0.51 * 10.0**-digits, _ROUNDING * abs(exact)) and not is_numbering:
                return True
    return False


def _texts(sheet: Sheet, row: int) -> Iterator[tuple[Column, str]]:
    return ((c, c.cell(row)) for c in sheet.columns if not c.missing[row] and not typed.is_value(c.cell(row)))


def _says(text: str, words: frozenset[str]) -> bool:
    return len(text) < 40 and bool(words_of(text) & words)


def _pattern(text: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", text))


def _stands_out(sheet: Sheet, row: int, above: int) -> bool:
    """Return whether a row's label is unlike those of the first rows, or is lacking where they have one."""
    for column in sheet.columns:
        is_label = not column.has_values or not typed.is_value(column.cell(row))
        usual = (_pattern(column.cell(i)) for i in range(min(above, 100)))
        if is_label and _pattern(column.cell(row)) not in usual and not column.missing[:above].any():
            return True
    return False


def _is_note(text: str) -> bool:
    """Return whether the text is a phrase or a "Source: ...", which neither begins with a number nor lists numbers."""
    is_prose = len(text.split()) >= 3 or re.search(r"\w: ", text)
    return bool(is_prose) and not re.match(r"\W*(about\s*)?\d", text) and not re.search(r"\d\W+\d+\W+\d", text)


def _below(sheet: Sheet, row: int, above: int) -> str | None:
    """Return why a row is no observation, if only the first `above` rows are."""
    texts, filled = list(_texts(sheet, row)), sum(not column.missing[row] for column in sheet.columns)
    # A word that also labels observations is a level, such as a rating of "average".
    own = [text for column, text in texts if (column.places[:above] != column.places[row]).all()]
    if any(_says(text, _SUMS | _MEANS) for text in own):
        return "summary"
    if any(_says(text, _OTHERS) for text in own):
        verified = any(_matches(sheet, row, slice(above), name) for name in ("min", "max"))
        if verified or len(sheet) - above > 1 or _stands_out(sheet, row, above):
            return "summary"
    first_column = next((column for column in sheet.columns if not column.missing.all()), None)
    if filled == len(texts) == 1 and texts[0][0] is first_column and _is_note(texts[0][1][:2000]):
        return "note"
    if above < _LEAST_ABOVE or not _stands_out(sheet, row, above):
        return None
    return "summary" if any(_matches(sheet, row, slice(above), name) for name in ("sum", "mean")) else None


def _within(sheet: Sheet) -> dict[int, str]:
    """Return repeated headers, and totals or means of the rows before them or of all the others."""
    found: dict[int, str] = {}
    for column in sheet.columns:
        searched = column.distinct if len(column.distinct) <= _MOST_LABELS or column.has_values else column.distinct[:1]
        for i, text in enumerate(searched):
            if text[:1].isdigit() or not (text == column.name != "" or _says(text, _SUMS | _MEANS)):
                continue
            rows, start = np.flatnonzero(column.places == i).tolist(), 0
            for row in rows[:_MOST_LABELS]:
                while start in found:
                    start += 1
                if all(c.cell(row) == c.name for c in sheet.columns):
                    found[row] = "repeated header"
                elif _says(text, _SUMS | _MEANS):
                    blocks = slice(start, row), slice(1, None) if row == 0 else slice(0)
                    verified = any(_matches(sheet, row, block, name) for block in blocks for name in ("sum", "mean"))
                    if verified or (column.has_numbers and not column.levels):
                        found[row] = "summary"
                    elif len(rows) > 1 and row == rows[0]:
                        break
                start = row + 1
    return found


def _holds_units(sheet: Sheet) -> bool:
    """Return whether the first row has no value, and a unit such as [h] under a column of numbers."""
    cells = [column.cell(0) for column in sheet.columns if column.has_numbers]
    is_unit = [
        re.fullmatch(r"[(\[][^\d\W][^()\[\]]{0,20}[)\]]", cell) or cell.lower() in UNITS_OF_TIME for cell in cells
    ]
    return any(is_unit) and not any(typed.is_value(column.cell(0)) for column in sheet.columns)


def without_summaries(sheet: Sheet) -> Sheet:
    if sheet.header is not None and len(sheet) > 1 and _holds_units(sheet):
        sheet = sheet.without({0: "units"})
    size = len(sheet)
    for above in range(max(1, size - _MOST_BELOW), size):
        if _below(sheet, above, above):
            reasons = {row: _below(sheet, row, above) or "" for row in range(above, size)}
            if all(reasons.values()):
                sheet = sheet.without(reasons)
                break
    return sheet.without(_within(sheet))


def possible_total(sheet: Sheet) -> int | None:
    """Return a row at the end that holds the sum of those above, with nothing else to mark it."""
    rows = range(max(_LEAST_ABOVE, len(sheet) - 3), len(sheet))
    if len(sheet) > _MOST_SUMMED + 3:  # a total is at least that of the first rows, which is quicker to find
        first = [np.nansum(column.values[:_MOST_SUMMED]) for column in sheet.columns]
        rows = [row for row in rows if (np.array([c.values[row] for c in sheet.columns]) >= first).any()]
    return next((row for row in rows if _matches(sheet, row, slice(row), "sum")), None)
