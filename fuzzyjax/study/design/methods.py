"""A study's methods, each with its label and its kind of interval."""

from collections.abc import Mapping
from typing import Any

from ...common.errors import lookup
from ...estimators import Custom, Estimator, as_estimator
from ...estimators.bayes.base import Bayes
from ...inference.losses import SquaredError, as_text
from ...storing import records
from .cells import LabelledMethod
from .lists import listed, require_distinct


def _is_function(value: Any) -> bool:
    return callable(value) and not isinstance(value, type)


def labelled_methods(given: Any) -> dict[str, Estimator]:
    """Return the estimators by label, from a list or a dict. A method with several losses gives one for each."""
    chosen = list(given.values()) if isinstance(given, Mapping) and given else listed("methods", given or [])
    estimators = [Custom(m) if _is_function(m) else as_estimator(m) for m in chosen]
    names = [estimator.label() for estimator in estimators]
    found = []
    for i, estimator in enumerate(estimators):
        has_several = isinstance(estimator, Bayes) and bool(estimator.more_losses)
        plain = estimator.under(SquaredError()) if isinstance(estimator, Bayes) and has_several else estimator
        label = records.signature(plain) if names.count(names[i]) > 1 else names[i]
        label = str(list(given)[i]) if isinstance(given, Mapping) else label
        if isinstance(estimator, Bayes) and has_several:
            found += [(f"{label}, {as_text(one.loss)}", one) for one in estimator.each_loss()]
        else:
            found.append((label, estimator))
    require_distinct("methods", [label for label, _ in found])
    return dict(found)


def methods_with_intervals(given: Any, interval: Any) -> tuple[LabelledMethod, ...]:
    """Return the methods. `interval` is a kind for all that have it, a dict by label, or None for the defaults."""
    labels, estimators = zip(*labelled_methods(given).items(), strict=True)
    if isinstance(interval, Mapping):
        wanted = {
            lookup("method in interval", key, {label: label for label in labels}): v for key, v in interval.items()
        }
    elif interval is not None:
        kind = lookup("interval", interval, {kind: kind for e in estimators for kind in e.intervals})
        wanted = {label: kind for label, e in zip(labels, estimators, strict=True) if kind in e.intervals}
    else:
        wanted = {}
    return tuple(
        LabelledMethod(label, e, e.interval(wanted.get(label))) for label, e in zip(labels, estimators, strict=True)
    )
