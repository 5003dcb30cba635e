"""Targets from their names, such as "R(1.5)", "mean | x" or "P(x>y)"."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..common.errors import DataError, unknown
from ..families.base import Family
from .life_targets import Entropy, Exceeding, MeanResidualLife, PerformanceIndex, RestrictedMean
from .targets import (
    CoefficientOfVariation,
    Condition,
    Function,
    Hazard,
    Mean,
    Median,
    Parameter,
    Quantile,
    Reliability,
    Target,
)

_AT = {"r": Reliability, "reliability": Reliability, "h": Hazard, "hazard": Hazard, "q": Quantile, "quantile": Quantile}
_AT |= {"mrl": MeanResidualLife, "rmst": RestrictedMean, "cl": PerformanceIndex}
_NAMED = {"mean": Mean(), "e[x]": Mean(), "median": Median(0.5), "cv": CoefficientOfVariation(), "entropy": Entropy()}
_EXAMPLES = "R(1.5)", "h(1.5)", "q(0.5)", "mean", "median", "cv", "entropy", "mrl(1.5)", "rmst(1.5)", "CL(1.5)"
_MOST_COMPONENTS = 100


def _exceeding(text: str, family: type[Family]) -> Target | None:
    match = re.fullmatch(r"[Pp]\(\s*(\w+)\s*([<>])\s*(\w+)\s*(?:,\s*(\d+)\s+(?:out\s+)?of\s+(\d+)\s*)?\)", text)
    if not match:
        return None
    names, least, count = (match[1], match[3])[:: 1 if match[2] == ">" else -1], int(match[4] or 1), int(match[5] or 1)
    if not family._structure().samples:
        raise DataError(f"the target {text!r} needs a model from fj.samples; for two fits use fj.stress_strength")
    for name in names:
        Condition.of(family, "sample", name)
    if names[0] == names[1] or not 1 <= least <= count <= _MOST_COMPONENTS:
        raise DataError(f"the target {text!r} needs two samples, and 's of k' with 1 <= s <= k <= {_MOST_COMPONENTS}")
    return Exceeding(names[0], names[1], least, count)


def as_target(target: Any, names: Iterable[str], family: type[Family]) -> Target:
    """Return a target from itself, a function of the distribution, one of the parameters' `names`, or text.

    A sample or another condition is written as a label shows it: "R(5 | x)", "mean(x)" or "q(0.1 | stress=2)".
    """
    if isinstance(target, Target):
        return target
    if callable(target):
        return Function(target)
    if isinstance(target, str) and target in names:
        return Parameter(target)
    if (text := str(target).strip()).lower() in _NAMED:
        return _NAMED[text.lower()]
    if found := _exceeding(text, family):
        return found
    name, inside = match.groups() if (match := re.fullmatch(r"(\w+)\((.*)\)", text)) else ("", "")
    argument, _, where = ("", "", inside) if name.lower() in _NAMED else inside.partition("|")
    is_number = re.fullmatch(r"(?i)\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*", argument)
    if not (is_number and name.lower() in _AT or where and name.lower() in _NAMED) or (
        where and not family._conditions()
    ):
        raise unknown("target", target, [*names, *_EXAMPLES])
    if is_number:
        kind, at = _AT[name.lower()], float(argument)
        if not (0 < at < 1 if kind is Quantile else math.isfinite(at)):
            raise DataError(f"the target {target!r} needs a finite time, or for q a share between 0 and 1")
        found = kind(at)
    found, (condition, _, value) = found or _NAMED[name.lower()], where.rpartition("=")
    return found.placed(Condition.of(family, condition.strip() or "sample", value.strip())) if where else found


def titled_targets(given: Any, names: Iterable[str], family: type[Family]) -> list[tuple[str | None, Target]]:
    """Return targets with the names that a dict gives them. One of a single distribution is taken for every sample."""
    listed = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    pairs = [(str(k), v) for k, v in given.items()] if isinstance(given, Mapping) else [(None, one) for one in listed]
    if not pairs:
        raise DataError("targets is empty; give at least one")
    samples, found = family._structure().samples, []
    for title, target in ((title, as_target(one, names, family)) for title, one in pairs):
        if not samples or target.row is not None or isinstance(target, Parameter | Function | Exceeding):
            found.append((title, target))
        else:
            found += [(title and f"{title} | {own}", target.placed(Condition("sample", own))) for own in samples]
    return found
