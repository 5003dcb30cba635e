"""Cells to numbers. A file has one decimal mark, taken from the cells that show it."""

import decimal
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..backend.arrays import Numbers
from ..common.errors import DataError

Where = Callable[[int], str]
Text = tuple[str, Where]  # cells from `tidy`, and the place of each

_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2012\u2013\u2010\u2011", "-") | {"\u221e": "inf", "\u200b": "", "\ufeff": ""}
)
_NUMBER = re.compile(r"[+-]?((\d[\d.,]*+|[.,]\d++)([eE][+-]?\d++)?|inf(inity)?)", re.IGNORECASE)
_SPACED = re.compile(r"(?m)^[+-]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d+)?$")
_OTHER = {".": ",", ",": "."}


def as_text(cell: Any) -> str:
    """Return a cell as text. A number is written with no decimal mark, so that no convention can change it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, int) and math.isfinite(cell):
        mantissa, _, exponent = repr(float(cell)).partition("e")
        whole, _, fraction = mantissa.partition(".")
        return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}"
    return "" if cell is None else str(cell)


def tidy(cells: Sequence[str]) -> str:
    """Return one cell a line, trimmed, with plain signs and spaces."""
    text = "\n".join(map(str.strip, cells))
    if text.count("\n") >= len(cells):
        text = "\n".join(cell.strip().replace("\n", "\\n") for cell in cells)
    if not text.isascii():
        # Superscripts would turn into digits under a blanket normalisation.
        text = re.sub(r"[\s\uff0b-\uff19]", lambda m: unicodedata.normalize("NFKC", m[0]), text).translate(_SIGNS)
    if " " in text or "'" in text or "\u2019" in text:
        text = _SPACED.sub(lambda m: re.sub("[ '\u2019]", "", m[0]), text)
    return re.sub(r'(?m)^(?:="(.*)"|\'(.*))$', r"\1\2", text) if "=" in text or "'" in text else text


def is_plain_number(cell: str) -> bool:
    """Return whether a cell from `tidy` is a plain number."""
    return _NUMBER.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return is_plain_number(tidy([cell]))


def _grouped(mark: str) -> str:
    """Return the pattern of a number that has `mark` between thousands."""
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{_OTHER[mark]}]\d+)?$"


def _find(pattern: str, texts: Sequence[Text], needs: str) -> str | None:
    for text, where in texts:
        if needs in text and (match := re.search(rf"(?m)^(?:{pattern})", text)):
            row = text.count("\n", 0, match.start())
            return f"{where(row)}: {match[0]!r}"
    return None


def decimal_mark(texts: Sequence[Text], point_is_ambiguous: bool) -> str | None:
    """Return the decimal mark that the cells show, if any. With `point_is_ambiguous`, 1.234 alone is refused."""
    shown = {}
    for mark, other in _OTHER.items():
        alone = rf"(?!{_grouped(mark)})[+-]?[\d{other}]*[{mark}]\d+(?:[eE][+-]?\d+)?$"
        millions = rf"[+-]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}}){{2,}}$"
        shown[mark] = _find(alone, texts, mark)
        if shown[mark] is None and (mark == "." or shown["."] is None):
            shown[mark] = _find(millions, texts, other)
    if shown["."] and shown[","]:
        raise DataError(f"{shown[',']} has a decimal comma, but {shown['.']} has a decimal point. Use one of them")
    if shown["."] or shown[","]:
        return "." if shown["."] else ","
    for mark in ",." if point_is_ambiguous else ",":
        if ambiguous := _find(_grouped(mark), texts, mark):
            raise DataError(
                f"{ambiguous} is ambiguous: {mark!r} may mark decimals or thousands. "
                f"Give --decimal {mark!r} for decimals or --decimal {_OTHER[mark]!r} for thousands"
            )
    return None


def to_numbers(text: str, mark: str) -> Numbers:
    """Return the numbers in cells from `tidy`, and NaN for any other cell."""
    other = _OTHER[mark]
    if other in text:
        text = re.sub(rf"(?m)^{_grouped(other)}", lambda m: m[0].replace(other, ""), text).replace(other, "?")
    cells = text.replace(",", ".").replace("_", "?").split("\n")
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array([_converted(cell) for cell in cells])


def _converted(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
