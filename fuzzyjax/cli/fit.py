"""`fuzzyjax fit`."""

import argparse
import json
import warnings
from typing import Any

from ..common.errors import DataError, FitWarning, require_level
from ..common.tables import Table, number
from ..families import as_family
from ..fitting.fitted import Interval
from ..reporting import drawing
from ..results.fit import fit
from ..results.result import Fit
from ..storing import records
from ..study.study_file import build
from . import inputs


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


def _targets(found: Fit, options: argparse.Namespace) -> dict[str, Interval]:
    wanted = [(f"R({t:.12g})", found.reliability, t) for t in options.at]
    wanted += [(f"h({t:.12g})", found.hazard, t) for t in options.at]
    wanted += [(f"q({p:.12g})", found.quantile, p) for p in options.quantile]
    return {label: function(at, options.level, options.interval) for label, function, at in wanted}


def _as_text(found: Fit, options: argparse.Namespace) -> str:
    parts = [inputs.described(found.data), found.summary(options.level, options.interval)]
    if targets := _targets(found, options):
        header = ["", "estimate", "std. error", *(f"{100 * options.level:g}% {end}" for end in ("low", "high"))]
        rows = [[k, *(number(float(x)) for x in (v.estimate, v.stderr, v.low, v.high))] for k, v in targets.items()]
        parts.append(Table(header, rows).text())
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
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the output holds these
        found = fit(family, inputs.load(options), method, seed=options.seed, **settings)
    if options.save:
        found.to_json(options.save)
    print(_as_json(found, options) if options.json else _as_text(found, options), flush=True)
    if options.plot:
        drawing.save(found.plot(), options.plot)
    return int(found.status != 0)
