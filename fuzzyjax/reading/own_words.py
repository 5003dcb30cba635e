"""A user's vocabulary: what each of their words means as a membership."""

import csv
import json
import math
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from ..common.errors import DataError
from . import cells, typed
from .limits import load_bytes
from .typed import Corners

# Which of one, two, three or four numbers gives each of the corners a, b, c and d.
CORNERS = {1: (0, 0, 0, 0), 2: (0, 0, 1, 1), 3: (0, 1, 1, 2), 4: (0, 1, 2, 3)}


def _corners(word: str, meaning: Any) -> Corners:
    try:
        numbers = [float(x) for x in ([meaning] if isinstance(meaning, int | float | str) else meaning)]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) not in CORNERS or any(map(math.isnan, numbers)) or numbers != sorted(numbers):
        raise DataError(
            f"the word {word!r} needs one to four numbers in rising order: a value, an interval, a triangle or a "
            f"trapezoid, not {meaning!r}"
        )
    a, b, c, d = (numbers[i] for i in CORNERS[len(numbers)])
    # An open foot makes a shoulder: (5, 8, inf) rises to 8 and stays.
    return a, a if a == -math.inf else b, d if d == math.inf else c, d


def _of_table(text: str) -> list[tuple[str, Sequence[str]]]:
    """Return the entries of lines such as "short,0,1,2". A first line with no numbers is a header."""
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    separator = next((s for s in ";\t," if lines and s in lines[-1]), ",")
    rows = [
        [cell.strip() for cell in row if cell.strip()]
        for row in csv.reader((re.sub(r"\s*[:=]\s*", separator, line, count=1) for line in lines), delimiter=separator)
    ]
    rows = rows[1:] if rows and not any(map(cells.is_number, rows[0][1:])) else rows
    return [(row[0], [cell.strip("()[] ").replace(",", ".") for cell in row[1:]]) for row in rows if row]


def _of_file(path: Any) -> list[tuple[str, Any]]:
    name, content = load_bytes(path)
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        if text.lstrip().startswith("{"):
            return list(json.loads(text).items())
        try:
            table = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return list(_of_table(text))
        return list((table["words"] if isinstance(table.get("words"), dict) else table).items())
    except (ValueError, RecursionError, csv.Error) as error:
        raise DataError(f"{name}: cannot be read as a list of words in JSON, TOML or CSV: {error}") from None


def vocabulary(given: Any) -> dict[str, Corners]:
    """Return the corners of each word by its spelling, from a dict or from a file in JSON, TOML or CSV."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | str | os.PathLike):
        raise DataError(f"words is a dict such as {{'short': (0, 1, 2)}}, or the path of a file, not {given!r}")
    found: dict[str, Corners] = {}
    for word, meaning in given.items() if isinstance(given, Mapping) else _of_file(given):
        corners = _corners(word, meaning)
        if found.setdefault(typed.spelling(str(word)), corners) != corners:
            raise DataError(f"the word {word!r} has two meanings; case and spacing do not tell words apart")
    return found
