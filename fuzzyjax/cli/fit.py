"""`fuzzyjax fit`."""

import argparse
import functools
import json
import warnings
from typing import Any

from ..api.fit import fit
from ..api.goodness.p_values import goodness_of_fit
from ..api.result import Fit
from ..common.errors import DataError, FitWarning, lookup, require_level
from ..common.tables import Table, number, split_list
from ..data import pooling
from ..data.observations import FuzzyData
from ..data.records import records as as_records
from ..families import Family, samples
from ..fitting.fitted import Interval
from ..inference.life_targets import Exceeding
from ..inference.losses import as_text
from ..inference.target_text import as_target
from ..inference.targets import Target
from ..models.coding import by_parameter, for_formulas
from ..nonparametric.edf_statistics import NAMES
from ..numerics.bounds import REAL
from ..reporting import drawing, journal, plots
from ..reporting.latex import Document, Style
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
        given = {name.strip(): formula.strip()} if formula else text
        for parameter, own in by_parameter(for_formulas(family, given), given).items():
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


def _needs_row(found: Fit, target: Target) -> bool:
    return (target.row is None or bool(found.formula)) and not isinstance(target, Exceeding)


def _contrasts(found: Fit, options: argparse.Namespace, target: Any, row: Any, where: str) -> dict[str, Interval]:
    (base,), interval = _given([options.against]), (options.level, options.interval)
    return {
        f"{target.label()}{where}, {words} {options.against}": found.contrast(target, row, base, kind, *interval)
        for kind, words in (("ratio", "over"), ("difference", "less"))
    }


def _as_designed(family: type[Family], data: FuzzyData, options: argparse.Namespace) -> tuple[type[Family], FuzzyData]:
    """Return the model and the data with their samples, records or ranks."""

    def column(name: str) -> Any:
        return data.covariates[lookup("column", name, {key: key for key in data.covariates})]

    if options.samples:
        labels = column(options.samples).astype(str).str.replace(r"\W+", "_", regex=True)
        data = data.with_covariates({pooling.NAME: labels})
        if not family._structure().samples:
            family = samples(
                dict.fromkeys(dict.fromkeys(labels), family), split_list(options.shared) if options.shared else ()
            )
    elif options.shared:
        raise DataError("--shared names what several samples have in common, so it needs --samples")
    if (options.rank is None) != (options.set_size is None):
        raise DataError("--rank and --set-size go together")
    if options.rank:
        data = data.ranked(column(options.rank).to_numpy(), options.set_size)
    return family, as_records(data, options.records) if options.records else data


def _targets(found: Fit, options: argparse.Namespace) -> dict[str, Interval]:
    rows, targets = _given(options.given), {}
    for row in rows or [None]:
        where = "" if len(rows) < 2 or row is None else " | " + ", ".join(map("=".join, row.items()))
        wanted: list[Any] = [(f"R({t:.12g}{where})", found.reliability, (t,)) for t in options.at]
        wanted += [(f"h({t:.12g}{where})", found.hazard, (t,)) for t in options.at]
        wanted += [(f"q({p:.12g}{where})", found.quantile, (p,)) for p in options.quantile]
        wanted += [(f"mean{where}", found.mean, ())] if options.mean else []
        given = {} if options.survived is None else {"given": options.survived}
        wanted = [
            (f"{label} given survival to {options.survived:g}", functools.partial(function, **given), point)
            if given and function != found.hazard
            else (label, function, point)
            for label, function, point in wanted
        ]
        for target in (target for target in options.target if _needs_row(found, target)):
            wanted.append((target.label() + where, functools.partial(found.derived, target, REAL), ()))
            if options.against:
                targets |= _contrasts(found, options, target, row, where)
        for rank, size in options.predict:
            targets[f"failure {rank} of {size}{where}"] = found.predict(rank, size, options.level, at=row, **given)
        for label, function, point in wanted:
            targets[label] = function(*point, options.level, options.interval, at=row)  # pyright: ignore
    for target in (target for target in options.target if not _needs_row(found, target)):
        targets[target.label()] = found.derived(target, level=options.level, method=options.interval)
    return targets | {f"failures in {h:g} more": found.forecast(h, options.level) for h in options.forecast}


def _sensitivity(found: Fit, options: argparse.Namespace) -> Any:
    """Return the parameters and the targets at each width, if that is asked for."""
    if options.sensitivity is None and options.sensitivity_plot is None:
        return None
    wanted = [*found._solved.model.free, *(f"R({t:.12g})" for t in options.at)]
    wanted += [*(f"q({p:.12g})" for p in options.quantile), *["mean"] * options.mean, *options.target]
    widths = {} if options.sensitivity is None else {"widths": options.sensitivity}
    is_placed = options.at or options.quantile or options.mean or any(_needs_row(found, one) for one in options.target)
    at = _given(options.given) if is_placed else None
    return found.sensitivity(targets=wanted, level=options.level, method=options.interval, at=at or None, **widths)


def _as_text(found: Fit, options: argparse.Namespace, by_width: Any) -> str:
    parts = [inputs.described(found.data), found.summary(options.level, options.interval)]
    if targets := _targets(found, options):
        header = ["", "estimate", "std. error", *(f"{100 * options.level:g}% {end}" for end in ("low", "high"))]
        rows = [[k, *(number(float(x)) for x in (v.estimate, v.stderr, v.low, v.high))] for k, v in targets.items()]
        parts.append(Table(header, rows, f"Given {options.given[0]}" if len(options.given) == 1 else "").text())
    if by_width is not None:
        header = ["target", "width", "estimate", *(f"{100 * options.level:g}% {end}" for end in ("low", "high"))]
        by_target = [own for _, own in by_width.groupby("target", sort=False)]
        rows = [[target, f"{width:g}", *map(number, rest)] for own in by_target for width, target, *rest in own.values]
        parts.append(
            Table(header, rows, "With the flanks stretched; 1 is the fit above, and 0 leaves the cores").text()
        )
    if options.gof:
        tests = goodness_of_fit(found._solved, options.resamples, options.seed, None)
        rows = [
            [name, number(value), number(p, 3) or "none"] for name, value, p in zip(_TESTS, *tests[:2], strict=True)
        ]
        notes = [f"Resamples: {tests.how}.", *(f"Warning: {message}." for message in tests.messages)]
        parts.append(Table(["test of fit", "statistic", "p-value"], rows, notes=notes).text())
    return "\n\n".join(parts)


def _as_json(found: Fit, options: argparse.Namespace, by_width: Any) -> str:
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
    if by_width is not None:
        more["sensitivity"] = by_width.to_dict("records")
    if losses := getattr(found._solved.estimator, "more_losses", ()):
        more["losses"] = {as_text(loss): found.under(loss).params for loss in losses}
    return json.dumps(found.to_dict() | records.encode(more), indent=2, allow_nan=False)


def run(options: argparse.Namespace) -> int:
    names, style = own_code.load(options.code), inputs.latex_style(options, options.data)
    family, method = own_code.family(options.family, names), _method(options, names)
    require_level(options.level)
    method.interval(options.interval)
    for path in (options.plot, options.probability_plot, options.sensitivity_plot, options.save):
        inputs.require_writable(path, options.data)
    for path in filter(None, (options.plot, options.probability_plot, options.sensitivity_plot)):
        drawing.picture_format(path)
    settings: dict[str, Any] = {
        name: _values(f"--{name}", getattr(options, name)) or None for name in ("prior", "start", "fixed")
    }
    formula, given = _formula(family, options.formula), _given(options.given)
    if options.against and not (given and options.target):
        raise DataError(
            "--against compares each --target at --given with its value at these covariates, so it needs both"
        )
    of_lifetimes = options.at or options.quantile or options.mean or options.predict
    if given and not (of_lifetimes or options.target or options.plot or options.probability_plot):
        raise DataError("--given says where to take a target, so it needs one, such as --quantile 0.5")
    if options.survived is not None and not of_lifetimes:
        raise DataError("--survived is the age for --at, --quantile, --mean or --predict, so it needs one of them")
    if given and not (formula or options.samples or family._conditions()):
        raise DataError("--given names the covariates of a regression, so it needs --formula")
    if (
        formula
        and not given
        and (options.at or options.quantile or options.mean or options.target)
        and set(formula.values()) != {"1"}
    ):
        raise DataError("with --formula, --at, --quantile and --mean need covariates, as in --given age=60,sex=male")
    used = [options.cluster, options.rank, options.samples or (family._structure().samples and pooling.NAME)]
    family, data = _as_designed(
        family, inputs.load(options, [*formula.values(), *(f"`{n}`" for n in used if n)]), options
    )
    options.target = [as_target(own_code.target(name, names, family), (), family) for name in options.target]
    if family._structure().samples and not given:
        options.given = [f"{pooling.NAME}={name}" for name in family._structure().samples]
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
    by_width = _sensitivity(found, options)
    print((_as_json if options.json else _as_text)(found, options, by_width), flush=True)
    if options.sensitivity_plot:
        drawing.save(plots.sensitivity(by_width), options.sensitivity_plot)
    if options.plot:
        drawing.save(found.plot(at=given or None), options.plot)
    if options.probability_plot:
        drawing.save(plots.probability(found, at=given or None).figure, options.probability_plot)
    if options.latex:
        shown, ends = _targets(found, options), {"level": options.level, "interval": options.interval}
        rows = [{"target": label} | vars(value) for label, value in shown.items()]
        tables = journal.of_fit(found, **ends, style=Style(**style)).tables
        more = journal.of_targets(rows, options.level, Style(options.digits)).tables if rows else []
        Document([*tables, *more]).saved(options.latex)
    return int(found.status != 0)
