"""`fuzzyjax fit`."""

import argparse
import json
import warnings
from typing import Any

from ..common.errors import DataError, FitWarning, require_level
from ..common.tables import Table, number, split_list
from ..families import Family, as_family
from ..fitting.fitted import Interval
from ..models.coding import by_parameter
from ..reporting import drawing
from ..results.fit import fit
from ..results.result import Fit
from ..storing import records
from ..study.study_file import build
from . import inputs
from .arguments import split_assignment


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


def _method(options: argparse.Namespace) -> Any:
    settings = _values("--option", options.option)
    if options.loss is not None:
        name, _, argument = options.loss.strip().removesuffix(")").replace("(", ":").partition(":")
        key = "a" if name.lower().startswith("linex") else "q"
        settings["loss"] = {"name": name} | ({key: _value(argument)} if argument else {})
    return build("method", settings | {"name": options.method})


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
    """The values stay text, which the fit reads as it read its own covariates."""
    rows = [[split_assignment(part) for part in split_list(text)] for text in texts]
    for text, pairs in zip(texts, rows, strict=True):
        if not all(value for _, value in pairs) or len(dict(pairs)) < len(pairs):
            raise DataError(f"--given {text!r} must give each covariate once, as in age=60,sex=male")
    return [{name.strip(): value.strip() for name, value in pairs} for pairs in rows]


def _targets(found: Fit, options: argparse.Namespace) -> dict[str, Interval]:
    rows, targets = _given(options.given), {}
    for row in rows or [None]:
        where = "" if len(rows) < 2 or row is None else " | " + ", ".join(map("=".join, row.items()))
        wanted = [(f"R({t:.12g}{where})", found.reliability, (t,)) for t in options.at]
        wanted += [(f"h({t:.12g}{where})", found.hazard, (t,)) for t in options.at]
        wanted += [(f"q({p:.12g}{where})", found.quantile, (p,)) for p in options.quantile]
        wanted += [(f"mean{where}", found.mean, ())] if options.mean else []
        for label, function, point in wanted:
            targets[label] = function(*point, options.level, options.interval, at=row)  # pyright: ignore
    return targets


def _as_text(found: Fit, options: argparse.Namespace) -> str:
    parts = [inputs.described(found.data), found.summary(options.level, options.interval)]
    if targets := _targets(found, options):
        header = ["", "estimate", "std. error", *(f"{100 * options.level:g}% {end}" for end in ("low", "high"))]
        rows = [[k, *(number(float(x)) for x in (v.estimate, v.stderr, v.low, v.high))] for k, v in targets.items()]
        parts.append(Table(header, rows, f"Given {options.given[0]}" if len(options.given) == 1 else "").text())
    return "\n\n".join(parts)


def _as_json(found: Fit, options: argparse.Namespace) -> str:
    more = {"level": options.level, "confint": found.confint(options.level, options.interval)}
    more |= {
        "targets": {label: vars(value) for label, value in _targets(found, options).items()},
        "read": found.data.note,
    }
    return json.dumps(found.to_dict() | records.encode(more), indent=2, allow_nan=False)


def run(options: argparse.Namespace) -> int:
    family, method = as_family(options.family), _method(options)
    require_level(options.level)
    method.interval(options.interval)
    for path in (options.plot, options.save):
        inputs.require_writable(path, options.data)
    if options.plot:
        drawing.picture_format(options.plot)
    settings = {name: _values(f"--{name}", getattr(options, name)) or None for name in ("prior", "start", "fixed")}
    formula, given = _formula(family, options.formula), _given(options.given)
    if given and not formula:
        raise DataError("--given names the covariates of a regression, so it needs --formula")
    if formula and not given and (options.at or options.quantile or options.mean) and set(formula.values()) != {"1"}:
        raise DataError("with --formula, --at, --quantile and --mean need covariates, as in --given age=60,sex=male")
    data = inputs.load(options, formula.values())
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the output holds these
        found = fit(family, data, method, seed=options.seed, formula=formula, **settings)
    if options.save:
        found.to_json(options.save)
    if given:
        found._rows(given)
    print(_as_json(found, options) if options.json else _as_text(found, options), flush=True)
    if options.plot:
        drawing.save(found.plot(at=given or None), options.plot)
    return int(found.status != 0)
