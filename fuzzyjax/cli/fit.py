"""`fuzzyjax fit`."""

import argparse
import dataclasses
import functools
import json
import warnings
from typing import Any

import numpy as np

from ..api.fit import fit
from ..api.goodness.p_values import goodness_of_fit
from ..api.result import Fit
from ..common.errors import DataError, FitWarning, require_level
from ..common.tables import Table, number, split_list
from ..families import Family
from ..fitting.fitted import Interval
from ..inference.losses import as_text
from ..inference.targets import as_target
from ..models.coding import by_parameter
from ..nonparametric.edf_statistics import NAMES
from ..reporting import drawing, plots
from ..storing import records
from ..study.design import own_code
from ..study.design.own_code import Names
from ..study.design.study_file import build
from . import inputs
from .arguments import split_assignment

_TESTS = "Kolmogorov-Smirnov", "Cramér-von Mises", "Anderson-Darling"


def _value(text: str) -> Any:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = None
    try:
        return value if isinstance(value, int) else float(text)
    except ValueError:
        return text


def _values(flag: str, pairs: list[tuple[str, str]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise DataError(f"{flag} gives the same name twice")
    return {name: _value(text) for name, text in pairs}


def _method(options: argparse.Namespace, names: Names) -> Any:
    settings = _values("--option", options.option)
    if options.loss is not None:
        settings["loss"] = split_list(options.loss)
    return build("method", settings | {"name": options.method}, names)


def _formula(family: type[Family], texts: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, formula = split_assignment(text)
        for parameter, own in by_parameter(family, {name.strip(): formula.strip()} if formula else text).items():
            if parameter in found:
                raise DataError(f"--formula gives {parameter} two formulas; join their terms with +")
            found[parameter] = own
    return found


def _given(texts: list[str]) -> list[dict[str, str]]:
    """Return the covariates of --given by name. They stay text, which the fit reads as it read its own."""
    rows = [[split_assignment(part) for part in split_list(text)] for text in texts]
    for text, pairs in zip(texts, rows, strict=True):
        if not all(value for _, value in pairs) or len(dict(pairs)) < len(pairs):
            raise DataError(f"--given {text!r} must give each covariate once, as in age=60,sex=male")
    return [{name.strip(): value.strip() for name, value in pairs} for pairs in rows]


def _of_target(found: Fit, target: Any, level: float, interval: str | None, at: Any) -> Interval:
    return found._each(lambda _, row: dataclasses.replace(target, row=row), np.zeros(()), at, level, interval)


def _targets(found: Fit, options: argparse.Namespace) -> dict[str, Interval]:
    rows, targets = _given(options.given), {}
    for row in rows or [None]:
        where = "" if len(rows) < 2 or row is None else " | " + ", ".join(map("=".join, row.items()))
        wanted: list[Any] = [(f"R({t:.12g}{where})", found.reliability, (t,)) for t in options.at]
        wanted += [(f"h({t:.12g}{where})", found.hazard, (t,)) for t in options.at]
        wanted += [(f"q({p:.12g}{where})", found.quantile, (p,)) for p in options.quantile]
        wanted += [(f"mean{where}", found.mean, ())] if options.mean else []
        for target in options.target:
            wanted.append((target.label() + where, functools.partial(_of_target, found, target), ()))
        for label, function, point in wanted:
            targets[label] = function(*point, options.level, options.interval, at=row)  # pyright: ignore
    return targets


def _as_text(found: Fit, options: argparse.Namespace) -> str:
    parts = [inputs.described(found.data), found.summary(options.level, options.interval)]
    if targets := _targets(found, options):
        header = ["", "estimate", "std. error", *(f"{100 * options.level:g}% {end}" for end in ("low", "high"))]
        rows = [[k, *(number(float(x)) for x in (v.estimate, v.stderr, v.low, v.high))] for k, v in targets.items()]
        parts.append(Table(header, rows, f"Given {options.given[0]}" if len(options.given) == 1 else "").text())
    if options.gof:
        tests = goodness_of_fit(found._solved, options.resamples, options.seed, None)
        rows = [
            [name, number(value), number(p, 3) or "none"] for name, value, p in zip(_TESTS, *tests[:2], strict=True)
        ]
        notes = [f"Resamples: {tests.how}.", *(f"Warning: {message}." for message in tests.messages)]
        parts.append(Table(["test of fit", "statistic", "p-value"], rows, notes=notes).text())
    return "\n\n".join(parts)


def _as_json(found: Fit, options: argparse.Namespace) -> str:
    more: dict[str, Any] = {"level": options.level, "confint": found.confint(options.level, options.interval)}
    more |= {
        "targets": {label: vars(value) for label, value in _targets(found, options).items()},
        "read": found.data.note,
    }
    if options.gof:
        tests = goodness_of_fit(found._solved, options.resamples, options.seed, None)
        more["goodness_of_fit"] = {
            name: {"statistic": v, "p_value": p} for name, v, p in zip(NAMES, *tests[:2], strict=True)
        }
        more["warnings"] = [*found.warnings, *tests.messages]
    if losses := getattr(found._solved.estimator, "more_losses", ()):
        more["losses"] = {as_text(loss): found.under(loss).params for loss in losses}
    return json.dumps(found.to_dict() | records.encode(more), indent=2, allow_nan=False)


def run(options: argparse.Namespace) -> int:
    names, style = own_code.load(options.code), inputs.latex_style(options, options.data)
    family, method = own_code.family(options.family, names), _method(options, names)
    options.target = [as_target(own_code.target(name, names, family), ()) for name in options.target]
    require_level(options.level)
    method.interval(options.interval)
    for path in (options.plot, options.probability_plot, options.save):
        inputs.require_writable(path, options.data)
    for path in filter(None, (options.plot, options.probability_plot)):
        drawing.picture_format(path)
    settings: dict[str, Any] = {
        name: _values(f"--{name}", getattr(options, name)) or None for name in ("prior", "start", "fixed")
    }
    formula, given = _formula(family, options.formula), _given(options.given)
    if given and not formula:
        raise DataError("--given names the covariates of a regression, so it needs --formula")
    if (
        formula
        and not given
        and (options.at or options.quantile or options.mean or options.target)
        and set(formula.values()) != {"1"}
    ):
        raise DataError("with --formula, --at, --quantile and --mean need covariates, as in --given age=60,sex=male")
    data = inputs.load(options, [*formula.values(), *[f"`{options.cluster}`"] * bool(options.cluster)])
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the output holds these
        found = fit(
            family,
            data,
            method,
            seed=options.seed,
            formula=formula,
            search=options.search,
            missing=options.missing,
            **settings,
        )
    found = found.robust(options.cluster) if options.robust or options.cluster else found
    if options.save:
        found.to_json(options.save)
    if given:
        found._rows(given)
    print(_as_json(found, options) if options.json else _as_text(found, options), flush=True)
    if options.plot:
        drawing.save(found.plot(at=given or None), options.plot)
    if options.probability_plot:
        drawing.save(plots.probability(found, at=given or None).figure, options.probability_plot)
    if options.latex:
        del style["best"]
        found.to_latex(options.latex, level=options.level, interval=options.interval, **style)
    return int(found.status != 0)
