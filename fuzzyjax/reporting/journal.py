"""The tables of a paper: a simulation study, a fit, and comparisons of families or methods."""

import dataclasses
import itertools
import math
import os
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..common.errors import DataError
from ..common.tables import split_list, with_runs
from ..fitting.fitted import Fitted
from .latex import LINE_WIDTH, Block, Document, JournalTable, Style, measured, number, stacked, symbol, text
from .summary import described

if TYPE_CHECKING:
    import pandas

Row = Mapping[str, Any]
_MEASURES = {"mean": "Mean", "bias": "Bias", "mse": "MSE", "rmse": "RMSE", "empse": "SD", "modelse": "Mean SE"}
_MEASURES |= {"low": "Lower end", "high": "Upper end", "length": "Length", "coverage": "Coverage", "median": "Median"}
_MEASURES |= {"median_bias": "Median bias", "median_abs_error": "Median error", "median_length": "Median length"}
_METHODS = {"newton": "MLE", "lbfgs": "L-BFGS", "em": "EM", "em-mean": "EM (means)", "mps": "MPS", "map": "MAP"}
_METHODS |= {"ls": "LS", "wls": "WLS", "cvm": "CvM", "ad": "AD", "nuts": "NUTS", "mps-unnormalized": "MPS (printed)"}
_METHODS |= {name: name.title() for name in ("cox-snell", "bootstrap", "lindley", "tierney-kadane", "moments")}
_METHODS |= {name: name.title() for name in ("quadrature", "metropolis", "gibbs")}
_COLUMNS = {"k": "$k$", "loglik": r"$\log L$", "aic": "AIC", "aicc": "AICc", "bic": "BIC", "hqic": "HQIC"}
_COLUMNS |= {"ks": "KS", "cvm": "CvM", "ad": "AD", "statistic": "Statistic", "p_value": "$p$-value"}
_STATISTICS = ("ks", "cvm", "ad")
_CRITERION_DIGITS = 2
_HEADER_WIDTH = 10  # characters in a line of a method's name
_MOST_BESIDE_ESTIMATES = 5  # criteria; with more, the estimates go under the family's name
_MOST_FAILURES_LISTED = 8
_MANY_FAILURES = 0.01  # of the replications; the others are then a selection, whose measures may flatter the method
_DAGGER = r"\rlap{$^\dagger$}"
_BOLD = "The best in each {} is bold."


def _name(method: str) -> str:
    name, comma, loss = method.partition(", ")
    return _METHODS.get(name, name) + comma + loss


def _method(label: str) -> list[str]:
    """Return the lines of a method's name in a table's heading."""
    return textwrap.wrap(_name(label).replace("(", " ("), _HEADER_WIDTH, break_long_words=False) or [""]


def _header(labels: Sequence[str]) -> list[str]:
    return [stacked(list(map(text, _method(label)))) for label in labels]


def _marked(values: Sequence[float], badness: Callable[[float], float] | None, digits: int) -> list[bool]:
    """Return which values are the best. Those that are printed alike share the mark."""
    scores = [round(badness(round(v, digits)), 12) if badness and math.isfinite(v) else math.inf for v in values]
    return [len(values) > 1 and score == min(scores) < math.inf for score in scores]


def _badness(measure: str, truth: float, level: float) -> Callable[[float], float] | None:
    if measure in ("low", "high", "modelse"):
        return None
    aim = truth if measure in ("mean", "median") else level if measure == "coverage" else 0
    return lambda value: abs(value - aim)


def _with_symbols(words: str) -> str:
    """Return text such as "BurrXII(alpha=1.25, beta=1.5)", with its parameters' names as symbols."""
    parts = re.split(r"(?<![\w:])([A-Za-z]\w*) ?([=~]) ?", words)
    pairs = zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    signs = {"=": "~=~", "~": r"~$\sim$~"}
    return text(parts[0]) + "".join(symbol(name) + signs[sign] + text(rest) for name, sign, rest in pairs)


def _plan(scheme: str) -> str:
    """Return a scheme's label, with its plan apart."""

    if match := re.fullmatch(r"([\w-]+)\((.*)\)", scheme):
        options = split_list(match[2])
        plans = [option.removeprefix("censoring=") for option in options if option.startswith("censoring=")]
        rest = ", ".join(option for option in options if not option.startswith("censoring="))
        scheme = ", censored by ".join([match[1] + f"({rest})" * bool(rest), *plans])
    return text(with_runs(scheme).replace("(", " (").replace("= (", "=(").replace("=", " = "))


def _across(methods: Sequence[str], widths: Sequence[int], labels: int) -> list[list[int]]:
    """Return the methods of each table, so that none is wider than a page."""
    tables: list[list[int]] = [[]]
    sizes = [2 + max(width, *map(len, _method(label))) for label, width in zip(methods, widths, strict=True)]
    count = math.ceil(sum(sizes) / max(LINE_WIDTH + 12 - labels, max(sizes)))
    for i, total in enumerate(itertools.accumulate(sizes)):
        if tables[-1] and total - sizes[i] / 2 > len(tables) * sum(sizes) / count:
            tables.append([])
        tables[-1].append(i)
    return tables


def _split(whole: JournalTable, parts: list[list[int]]) -> Document:
    """Return the same rows in a table for each part of the columns. The last has the notes, and the first the label."""
    tables = []
    for k, part in enumerate(parts):
        kept = [*range(whole.labels), *(whole.labels + i for i in part)]
        blocks = [Block([[row[i] for i in kept] for row in block.rows], block.heading) for block in whole.blocks]
        more = " (further methods)" if k else ""
        caption = whole.style.caption and whole.style.caption + more
        style = dataclasses.replace(whole.style, caption=caption, label=None if k else whole.style.label)
        notes = whole.notes if k == len(parts) - 1 else []
        tables.append(
            JournalTable([whole.header[i] for i in kept], blocks, whole.labels, whole.caption + more, notes, style)
        )
    return Document(tables)


def _size(row: Row) -> str:
    return str(row.get("sizes") or row["n"])


def _heading(row: Row) -> tuple[str, ...]:
    return (
        row["dist"],
        row["prior"],
        row.get("covariates", ""),
        row.get("family") and f"fitted by {row['family']}" or "",
    )


def _fails_often(row: Row) -> bool:
    return row["failures"] > _MANY_FAILURES * row["replications"]


def _failures(rows: Sequence[Row], where: Callable[[Row], str]) -> str:
    worst: dict[tuple[int, str], Row] = {}
    for row in sorted((row for row in rows if row["failures"]), key=lambda row: row["failures"]):
        worst[row["cell"], row["method"]] = row
    if not worst:
        return "No replication failed."
    if len(worst) <= _MOST_FAILURES_LISTED:
        parts = [f"{text(_name(r['method']))} {r['failures']:,} at {where(r)}" for r in worst.values()]
    else:
        most = {row["method"]: row for row in sorted(worst.values(), key=lambda row: row["failures"])}
        parts = [f"{text(_name(m))} up to {r['failures']:,} (at {where(r)})" for m, r in most.items()]
    return f"Replications with no estimate are left out: {'; '.join(parts)}."


def of_study(rows: Sequence[Row], measures: Sequence[str], level: float, style: Style) -> Document:
    """Return a study's tables: methods across; down, the truth and prior as headings, then n, plan,
    target and measure.
    """
    methods, schemes = (list(dict.fromkeys(row[key] for row in rows)) for key in ("method", "observe"))
    plans = {scheme: str(i) for i, scheme in enumerate(schemes, 1)} if len(schemes) > 1 else {}
    headings = list(dict.fromkeys(_heading(row) for row in rows))
    by_cell: dict[int, dict[str, list[Row]]] = {}
    for row in sorted(rows, key=lambda row: headings.index(_heading(row))):
        by_cell.setdefault(row["cell"], {}).setdefault(row["target"], []).append(row)
    blocks, last, width = [], None, 0
    for targets in by_cell.values():
        lines, first = [], next(iter(targets.values()))[0]
        for target, found in targets.items():
            for measure in measures:
                values, digits = (
                    [row[measure] for row in found],
                    min(style.digits, 3) if measure == "coverage" else style.digits,
                )
                selected = [style.best and _fails_often(row) for row in found]
                competing = [math.nan if out else v for v, out in zip(values, selected, strict=True)]
                marks = _marked(competing, _badness(measure, found[0]["truth"], level) if style.best else None, digits)
                cell = [_size(first), *([plans[first["observe"]]] if plans else [])]
                labels = [*(cell if not lines else [""] * len(cell)), symbol(target) if measure == measures[0] else ""]
                lines.append(
                    [
                        *labels,
                        _MEASURES[measure],
                        *(
                            number(v, digits, m) + _DAGGER * out
                            for v, m, out in zip(values, marks, selected, strict=True)
                        ),
                    ]
                )
                width = max(width, *(min(len(f"{value:.{digits}f}"), 12) for value in values))
        heading = "; ".join(map(_with_symbols, filter(None, _heading(first))))
        blocks.append(Block(lines, heading if heading != last and len(headings) > 1 else ""))
        last = heading

    def where(row: Row) -> str:
        return f"$n = {_size(row)}$" + (f", plan {plans[row['observe']]}" if plans else "")

    counts = sorted({row["replications"] for row in rows})
    notes = [f"{' to '.join(f'{count:,}' for count in dict.fromkeys((counts[0], counts[-1])))} replications."]
    notes += [f"{last}."] if len(headings) == 1 else []
    notes += [f"Plan {name}: {_plan(scheme)}." for scheme, name in plans.items()] or [
        f"Observed as {_plan(schemes[0])}."
    ]
    notes += [rf"Intervals are at {100 * level:g}\%."] if {"low", "high", "length", "coverage"} & set(measures) else []
    errors = {
        m: max((r[f"{m}_mcse"] for r in rows if math.isfinite(r[f"{m}_mcse"])), default=math.nan) for m in measures
    }
    largest = ", ".join(f"{measured(error, style.digits)} ({_MEASURES[m]})" for m, error in errors.items())
    notes += [f"The largest Monte Carlo errors are {largest}."]
    notes += [_BOLD.format("row")] * style.best
    if style.best and any(map(_fails_often, rows)):
        notes += [
            rf"$^\dagger$Failed in more than {100 * _MANY_FAILURES:g}\% of the replications, and so is not ranked."
        ]
    notes += [_failures(rows, where)]
    labels = ["$n$", *(["Plan"] if plans else []), "", ""]
    caption = f"Simulation results: {', '.join(_MEASURES[m] for m in measures)}."
    table = JournalTable([*labels, *_header(methods)], blocks, len(labels), caption, notes, style)
    return _split(table, _across(methods, [width] * len(methods), 20 + max(len(row["target"]) for row in rows)))


def of_fit(fit: Fitted, level: float, interval: str | None, style: Style) -> Document:
    ends, share = fit._intervals(level, interval), rf"{100 * level:g}\%"
    rows = [
        [symbol(name), measured(value, style.digits)]
        + (
            ["fixed", "", ""]
            if name in fit.fixed
            else [measured(v, style.digits) for v in (fit.stderr[name], low, high)]
        )
        for name, (value, low, high) in ends.items()
    ]
    error = "Posterior SD" if fit._solved.estimator.bayesian else "SE"
    criteria = (f"{_COLUMNS[key]}~=~{number(getattr(fit, key), _CRITERION_DIGITS)}" for key in ("loglik", "aic", "bic"))
    notes = [f"$n = {fit.n}$; {', '.join(criteria)}.", *(f"Warning: {text(warning)}." for warning in fit.warnings)]
    caption = f"{_with_symbols(described(fit))}, fitted by {text(_name(fit.method))}."
    header = ["Parameter", "Estimate", error, f"{share} lower", f"{share} upper"]
    return Document([JournalTable(header, [Block(rows)], 1, caption, notes, style)])


def of_targets(rows: Sequence[Row], level: float | None, style: Style) -> Document:
    """Return a table of any quantities. Columns other than the estimate, its error and its interval are labels."""
    share = rf"{100 * level:g}\% " if level else ""
    known = {"estimate": "Estimate", "stderr": "SE", "low": f"{share}lower", "high": f"{share}upper"}
    labels, numbers = [key for key in rows[0] if key not in known], [key for key in known if key in rows[0]]
    lines = [[symbol(str(row[k])) for k in labels] + [measured(row[k], style.digits) for k in numbers] for row in rows]
    header = ["Quantity" if key == "target" else text(key) for key in labels] + [known[key] for key in numbers]
    return Document([JournalTable(header, [Block(lines)], len(labels), "Estimates.", [], style)])


def _without_estimate(rows: Sequence[Row], key: str) -> list[str]:
    failed = dict.fromkeys(f"{text(row[key])} ({text(row['status'])})" for row in rows if row.get("reason"))
    return [f"No estimate: {', '.join(failed)}."] if failed else []


def of_families(rows: Sequence[Row], style: Style) -> Document:
    fitted = [row for row in rows if not row.get("reason")]
    if not fitted:
        raise DataError("no family has an estimate, so there is no table")
    names, columns = [name for name in fitted[0] if name in _COLUMNS and name != "k"], []
    for name in names:
        values, digits = [row[name] for row in fitted], style.digits if name in _STATISTICS else _CRITERION_DIGITS
        marks = _marked(
            values, (lambda v, sign=-1 if name == "loglik" else 1: sign * v) if style.best else None, digits
        )
        columns.append([number(value, digits, mark) for value, mark in zip(values, marks, strict=True)])
    blocks = []
    for i, row in enumerate(fitted):
        estimates = [f"{symbol(name)}~=~{measured(v, style.digits)}" for name, v in row.get("params", {}).items()] or [
            ""
        ]
        lines = [[text(row["family"]), "", *(column[i] for column in columns)]]
        if len(columns) > _MOST_BESIDE_ESTIMATES:
            lines += [[rf"\quad {estimate}", "", *[""] * len(columns)] for estimate in estimates if estimate]
        else:
            lines[0][1] = estimates[0]
            lines += [["", estimate, *[""] * len(columns)] for estimate in estimates[1:]]
        blocks.append(Block(lines))
    notes = [_BOLD.format("column")] * style.best + _without_estimate(rows, "family")
    header = ["Family", "Estimates" * (len(columns) <= _MOST_BESIDE_ESTIMATES), *(_COLUMNS[name] for name in names)]
    return Document([JournalTable(header, blocks, 2, "Families fitted by maximum likelihood.", notes, style)])


def of_methods(rows: Sequence[Row], level: float | None, style: Style) -> Document:
    methods, targets = (list(dict.fromkeys(row[key] for row in rows)) for key in ("method", "target"))
    cells = {(row["method"], row["target"]): row for row in rows}

    def values(target: str, key: str) -> list[float]:
        return [cells.get((method, target), {}).get(key, math.nan) for method in methods]

    lines = {"estimate": "Estimate", "stderr": "SE", "low": "Lower", "high": "Upper"}
    blocks = [
        Block(
            [
                [symbol(t) * (key == "estimate"), name, *(measured(v, style.digits) for v in values(t, key))]
                for key, name in lines.items()
                if key in rows[0]
            ]
        )
        for t in targets
    ]
    criteria = []
    for key in filter(_COLUMNS.__contains__, rows[0]):
        found, digits = values(targets[0], key), style.digits if key in _STATISTICS else _CRITERION_DIGITS
        marks = _marked(found, (lambda v, sign=-1 if key == "loglik" else 1: sign * v) if style.best else None, digits)
        criteria.append([_COLUMNS[key], "", *(number(v, digits, mark) for v, mark in zip(found, marks, strict=True))])
    notes = [rf"Intervals are at {100 * level:g}\%."] if level else []
    notes += [_BOLD.format("row of criteria")] * style.best + _without_estimate(rows, "method")
    blocks += [Block(criteria)] if criteria else []
    width = max(len(f"{row.get('high', 0):.{style.digits}f}"[:12]) for row in rows)
    table = JournalTable(["", "", *_header(methods)], blocks, 2, "Estimates by each method.", notes, style)
    return _split(table, _across(methods, [width] * len(methods), 12 + max(map(len, targets))))


def to_latex(
    table: "pandas.DataFrame",
    path: str | os.PathLike[str] | None = None,
    *,
    digits: int = 4,
    best: bool = False,
    caption: str | None = None,
    label: str | None = None,
) -> str:
    """Return a table from `compare`, `compare_methods`, `Fit.table` or `goodness_of_fit`, in a journal's form.

    Args:
        path: A file to write it to.
        digits: The decimals of estimates and statistics. Information criteria have two.
        best: Whether the best value of each criterion is bold.
        caption: Plain text, with any mathematics between `\\(` and `\\)`.
        label: For `\\ref`.
    """
    style, columns = Style(digits, best, caption, label), set(getattr(table, "columns", ()))
    rows: Any = table.to_dict("records") if columns else []
    if rows and "family" in columns:
        return of_families(rows, style).saved(path)
    if rows and {"method", "target", "estimate"} <= columns and "replication" not in columns:
        return of_methods(rows, table.attrs.get("level"), style).saved(path)
    if rows and {"target", "estimate"} <= columns and "replication" not in columns:
        return of_targets(rows, table.attrs.get("level"), style).saved(path)
    if rows and columns == {"statistic", "p_value"}:
        tests = [
            [_COLUMNS.get(str(name), text(name)), number(row["statistic"], digits), number(row["p_value"], 3)]
            for name, row in zip(table.index, rows, strict=True)
        ]
        notes = [f"Resamples: {text(table.attrs['resamples'])}."] if "resamples" in table.attrs else []
        notes += [f"Warning: {text(warning)}." for warning in table.attrs.get("warnings", ())]
        return Document(
            [JournalTable(["Test", "Statistic", "$p$-value"], [Block(tests)], 1, "Tests of fit.", notes, style)]
        ).saved(path)
    raise DataError(
        "to_latex takes a table from compare, compare_methods, fit.table or goodness_of_fit; a fit and a study "
        "have their own"
    )
