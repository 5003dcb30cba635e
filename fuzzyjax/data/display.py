"""Observations in words and tables."""

import functools
from typing import Any

import numpy as np

from ..common.tables import Table
from .rows import ANSWER, BELL, GAUSSIAN, INTUITIONISTIC, POLYGON, START, UNITS, WINDOW, Rows

_NAMES = (
    *("between events", "rounded", "gaussian", "bell", "intuitionistic", "exact"),
    *("right-censored", "left-censored", "interval", "triangular", "trapezoidal"),
)


def _kinds(data: Rows, start: float) -> Any:
    """Return each row's index into _NAMES. A flat row from `start`, the least possible value, is left-censored."""
    (a, b, c, d), kind = data.corners, data.columns.get("kind", np.full(1, POLYGON))
    flat = (a == b) & (c == d)
    smooth = c < np.inf
    tests = [smooth & (data.columns.get(START + "high", 0) > 0), np.asarray(data.columns.get(UNITS[0], 0)) != 0]
    tests += [smooth & (kind == GAUSSIAN), smooth & (kind == BELL), kind == INTUITIONISTIC, a == d]
    tests += [(flat | (kind >= GAUSSIAN)) & (d == np.inf), flat & ((a == -np.inf) | (a == start)), flat, b == c]
    # The first test that holds, in arithmetic on bytes, since a million rows pass through here when they are read.
    return len(tests) - functools.reduce(np.maximum, (test * np.int8(len(tests) - i) for i, test in enumerate(tests)))


def _start(data: Rows) -> float:
    """Return the least possible value: 0, unless the data show that values may be negative."""
    return -np.inf if any(((x < 0) & (x > -np.inf)).any() for x in data.core) else 0.0


def composition(data: Rows, start: float | None = None) -> str:
    """Return the kinds of observation in words, such as "25 exact, 5 right-censored". A support begins at `start`."""
    counts = np.bincount(
        _kinds(data, _start(data) if start is None else start).ravel(),
        np.ravel(data.weights) if "weights" in data.columns else None,
        len(_NAMES),
    )
    return ", ".join(f"{count:,.10g} {name}" for name, count in zip(_NAMES, counts, strict=True) if count)


def _same(x: float, y: float) -> bool:
    return x == y or (x != x and y != y)


def show_row(data: Rows, index: int) -> str:
    """Return one observation's numbers, in the order of its constructor."""
    row = {name: float(np.ravel(values)[index]) for name, values in data.columns.items()}
    a, b, c, d = (row.pop(name) for name in "abcd")
    kind = row.pop("kind", 0)
    if kind >= GAUSSIAN:
        corners, wanted = [b], ["width", "slope"][: 1 + (kind == BELL)]
    else:
        corners = (
            [a, d][: 2 - _same(a, d)] if _same(a, b) and _same(c, d) else [a, b, d] if _same(b, c) else [a, b, c, d]
        )
        wanted = [name for name in ("left_power", "right_power") if row.get(name, 1) != 1]
        wanted += ["w", "u", "outer_left", "outer_right"] if kind == INTUITIONISTIC else []
    wanted += [
        name for name, foot in (("after", a), ("until", d)) if np.isfinite(row.get(name, np.inf)) and row[name] != foot
    ]
    wanted += [name for name in WINDOW if not np.isinf(row.get(name, np.inf))]
    wanted += ["cause"] if row.get("cause") else []
    wanted += ["weights"] if row.get("weights", 1) != 1 else []
    numbers = ", ".join(f"{value:.10g}" for value in corners)
    shown = numbers if len(corners) == 1 else f"({numbers})"
    if row.get(START + "high"):
        shown += f" less a start in ({row[START + 'low']:.10g}, {row[START + 'high']:.10g})"
    if row.get(UNITS[0]):
        shown = (
            f"{row.get(ANSWER, b):.10g} to the nearest {' or '.join(f'{row[u]:g}' for u in UNITS if row.get(u, 0) > 0)}"
        )
    extras = [f"{name.replace('weights', 'weight')}={row[name]:.10g}" for name in wanted if name in row]
    return ", ".join([shown, *extras])


def _table(data: Rows) -> Table:
    n, start = len(data), _start(data)
    shown = range(n) if n <= 10 else [*range(5), *range(n - 3, n)]
    rows = [[str(i), _NAMES[_kinds(data[i], start)[0]], show_row(data, i)] for i in shown]
    if n > 10:
        rows.insert(5, ["...", "", ""])
    title = f"FuzzyData: {n:,} rows ({composition(data)})"
    notes = [f"Covariates: {', '.join(covariate.name for covariate in data._covariates)}."] if data._covariates else []
    return Table(["", "kind", "observation"], rows, title, [*notes, *filter(None, [data.note])], labels=3)


def as_text(data: Rows) -> str:
    return _table(data).text()


def as_html(data: Rows) -> str:
    return _table(data).html()
