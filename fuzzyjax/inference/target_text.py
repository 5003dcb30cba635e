"""Targets from their names, such as "R(1.5)", "mean | x" or "P(x>y)"."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..common.errors import DataError, unknown
from ..families.base import Family
from .life_targets import Entropy, Exceeding, MeanResidualLife, PerformanceIndex, RestrictedMean
from .places import Condition, Row, condition_of
from .targets import (
    CoefficientOfVariation,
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


class Wanted(NamedTuple):
    """A target in its place."""

    title: str | None  # that a dict gave it
    target: Target
    where: str = ""  # the words for the place that `at` gave it, if it did
    is_from_at: bool = False


Places = Callable[[], list[tuple[Row, str]]]  # of `at`, each with its covariates in words; it raises if there are none


def wanted_targets(
    given: Any, names: Iterable[str], family: type[Family], places: Places, has_at: bool, is_regression: bool
) -> list[Wanted]:
    """Return some targets, each at every place that it needs. This is the one rule for fits and for studies.

    A target of one distribution is taken at each place of `at`, or without `at` for every sample. An `at` that no
    target would use is refused.
    """
    listed = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    pairs = [(str(k), v) for k, v in given.items()] if isinstance(given, Mapping) else [(None, one) for one in listed]
    if not pairs:
        raise DataError("targets is empty; give at least one")
    samples, found = family._structure().samples, []
    for title, target in ((title, as_target(one, names, family)) for title, one in pairs):
        if isinstance(target, Parameter | Exceeding) or (condition_of(target.row) and not is_regression):
            found.append(Wanted(title, target))
        elif has_at or is_regression:
            placed = [target.placed(row, words) for row, words in places()]
            found += [Wanted(title, one, one.where, is_from_at=True) for one in placed]
        elif samples and not isinstance(target, Function):
            found += [Wanted(title and f"{title} | {own}", target.placed(Condition("sample", own))) for own in samples]
        else:
            found.append(Wanted(title, target))
    if has_at and not any(one.is_from_at for one in found):
        labels = ", ".join(one.target.label() for one in found)
        raise DataError(f"at= gives the place of a target such as 'R(5)', and {labels} takes no at=")
    return found
