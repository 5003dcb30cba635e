"""Study files: TOML that mirrors the arguments of `simulate`. Names select from registries, and nothing is executed."""

import dataclasses
import itertools
import math
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ... import observe
from ...common.errors import DataError, lookup, unknown
from ...estimators import METHODS, Custom, Estimator
from ...estimators.classical.m_estimator import MEstimator
from ...families import Family
from ...inference.losses import LOSSES, as_loss
from ...models.regression import Regression, regression
from ...models.table import parameter_values
from ...observe import CENSORING, SAMPLING, SCHEMES, Scheme
from ...storing import records
from . import own_code
from .lists import MAX_CELLS
from .own_code import Names

_PASSED = ("n", "replications", "seed", "prior", "targets", "fixed", "level", "interval", "dtype", "chunk")
_PASSED += ("covariates", "at", "entry", "cutoff", "masked", "search", "fit", "keep")
# For each option that holds an object: the key that names its class, and the classes.
_NESTED: dict[str, tuple[str, Mapping[str, Any]]] = {
    "method": ("name", METHODS),
    "observe": ("scheme", SCHEMES),
    "censoring": ("type", CENSORING),
    "plans": ("type", CENSORING),
    "sampling": ("type", SAMPLING),
    "loss": ("name", LOSSES),
}
_MAX_BYTES = 2**24


def _require_keys(what: str, table: Mapping[str, Any], valid: Iterable[str], needed: Iterable[str]) -> None:
    for key in table:
        if key not in valid:
            raise unknown(f"key in {what}", key, valid)
    for key in needed:
        if key not in table:
            raise DataError(f"{what} needs the key {key!r}")


def _own(what: str, name: Any, options: dict[str, Any], names: Names) -> Any:
    """Return the user's estimator or scheme of this name with these options, or None."""
    base, wrap = (Estimator, Custom) if what == "method" else (Scheme, observe.Custom)
    if what not in ("method", "observe") or (found := own_code.find(name, names, base)) is None:
        return None
    found = found if isinstance(found, base) else wrap(found)
    _require_keys(f"{what} {name!r}", options, {field.name for field in dataclasses.fields(found)} - {"function"}, [])
    return dataclasses.replace(found, **_nested(options, names))


def _nested(options: Mapping[str, Any], names: Names) -> dict[str, Any]:
    return {key: build(key, value, names) if key in _NESTED else value for key, value in options.items()}


def _is_by_sample(entry: Any) -> bool:
    if not isinstance(entry, dict) or not entry or "scheme" in entry:
        return False
    return all(own == "exact" or (isinstance(own, dict) and "scheme" in own) for own in entry.values())


def build(what: str, entry: Any, names: Names) -> Any:
    """Return a method, scheme, censoring or loss from its name, or from a table of its name and options."""
    if what == "loss" and not isinstance(entry, dict):
        return (
            [build(what, one, names) for one in entry]
            if isinstance(entry, list)
            else as_loss(own_code.find(entry, names, ()) or entry)
        )
    if what == "plans" and isinstance(entry, list):
        return [build(what, one, names) for one in entry]
    if what == "observe" and _is_by_sample(entry):
        return {sample: build(what, own, names) for sample, own in entry.items()}
    tag, classes = _NESTED[what]
    options = dict(entry) if isinstance(entry, dict) else {tag: entry}
    if tag not in options:
        raise DataError(f"{what} needs the key {tag!r}, with one of: {', '.join(classes)}")
    if (own := _own(what, name := options.pop(tag), options, names)) is not None:
        return own
    kind = lookup("scheme" if what == "observe" else what, name, classes)
    fields = [field for field in dataclasses.fields(kind) if field.repr]
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    _require_keys(f"{what} {name!r}", options, [field.name for field in fields], needed)
    if kind is MEstimator:
        return MEstimator(**{key: own_code.function(value, names) for key, value in options.items()})
    return kind(**_nested(options, names))


def _many(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _truths(family: type[Family], formula: Any, entries: Any) -> list[Family | Regression]:
    found = []
    for entry in _many(entries):
        if not isinstance(entry, dict):
            raise DataError(f"truth lists tables such as {{ {next(iter(family.parameters()))} = 1.5 }}, not {entry!r}")
        if formula is None:
            _require_keys("truth", entry, family.parameters(), family.parameters())
        grid = [_many(value) for value in entry.values()]
        if len(found) + math.prod(map(len, grid)) > MAX_CELLS:
            raise DataError(f"truth has more than the limit of {MAX_CELLS:,} cells")
        for values in itertools.product(*grid):
            params = dict(zip(entry, values, strict=True))
            if formula is None:
                found.append(family(**parameter_values("truth", params, family.parameters())))
            else:
                found.append(regression(family, formula, params))
    return found


def _methods(entries: Any, names: Names) -> Any:
    labels = [entry.pop("label", None) if isinstance(entry, dict) else None for entry in _many(entries)]
    methods = [build("method", entry, names) for entry in _many(entries)]
    if not any(labels):
        return methods
    labelled = {str(label or method.label()): method for label, method in zip(labels, methods, strict=True)}
    if len(labelled) < len(methods):
        raise DataError("two methods have the same label")
    return labelled


def _arguments(table: dict[str, Any], names: Names) -> dict[str, Any]:
    keys = ["family", "formula", "truth", "observe", "methods", "cells", *_PASSED]
    _require_keys("the study", table, keys, ["family", "truth", *([] if "cells" in table else ["n"])])
    family = own_code.family(table["family"], names)

    def with_objects(entry: Any) -> Any:
        found = dict(entry)
        if "truth" in entry:
            found["truth"] = _truths(family, table.get("formula"), entry["truth"])
        if "observe" in entry:
            found["observe"] = [build("observe", scheme, names) for scheme in _many(entry["observe"])]
        return found

    arguments = {key: value for key, value in with_objects(table).items() if key not in ("family", "formula")}
    if "fit" in table:
        arguments["family"] = [own_code.family(text, names) for text in _many(arguments.pop("fit"))]
    if "cells" in table:
        arguments["cells"] = [with_objects(cell) if isinstance(cell, dict) else cell for cell in _many(table["cells"])]
    if "methods" in table:
        arguments["methods"] = _methods(table["methods"], names)
    if isinstance(table.get("targets"), dict):
        arguments["targets"] = {title: own_code.target(name, names, family) for title, name in table["targets"].items()}
    elif names and "targets" in table:
        arguments["targets"] = [own_code.target(name, names, family) for name in _many(table["targets"])]
    return arguments


def read_study(path: str | os.PathLike[str], *, names: Names | None = None) -> dict[str, Any]:
    """Return the arguments of `simulate` that a study file holds: `fj.simulate(**fj.read_study(path))`.

    `names` holds your own families, estimators, schemes and targets for the file to refer to, such as `vars(module)`.
    """
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise DataError(f"larger than the limit of {_MAX_BYTES // 2**20} MiB")
        table = tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
        records.require_shallow(table)
        return _arguments(table, names or {})
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}") from None
    except RecursionError:
        raise DataError(f"{path}: {records.too_deep()}") from None
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise DataError(f"{path}: not valid TOML: {error}") from None
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
