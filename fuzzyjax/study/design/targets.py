"""What a cell estimates, under the true family or another."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from ...common.errors import DataError, unknown
from ...data.covariates import broadcast, from_any, show
from ...inference.target_text import titled_targets
from ...inference.targets import Condition, Parameter, Target, conditions
from ...models.model import Model
from ...models.regression import Regression, rows_of
from ...models.table import Entry
from .lists import listed, require_distinct
from .units import Truth, family_of, fitted_columns, rounded


def own_targets(given: Any, truth: Truth, free: Iterable[str], at: Any) -> dict[str, tuple[str | None, Target]]:
    """Return a cell's targets by label, each with any name of the user's. A function is taken at each row of `at`."""
    family, is_regression = family_of(truth), isinstance(truth, Regression)
    wanted = titled_targets(list(free) if given is None else given, truth.params, family)
    others = [pair for pair in wanted if not isinstance(pair[1], Parameter) and pair[1].row is None]
    may_have_rows = bool(others) and (is_regression or bool(family._conditions()))
    if (at is not None and not may_have_rows) or (at is None and is_regression and others):
        raise DataError(
            "at= gives the covariates of a regression's targets such as 'R(5)'; only one of the two is given"
        )
    if at is not None:
        if isinstance(truth, Regression):
            table, shape = broadcast(from_any(at))
            rows = rounded(rows_of(truth._coded(table, shape)[1], tuple(truth.params)))
            places = [(row, show(table, i)) for i, row in enumerate(rows)]
        else:
            places = [(condition, condition.in_words()) for condition in conditions(family, at)[0]]
        wanted = [pair for pair in wanted if not any(pair is other for other in others)]
        for (title, target), (row, where) in itertools.product(others, places):
            wanted.append((title and title + f" | {where}" * (len(places) > 1), target.placed(row, where)))
    labels = [title or target.label() for title, target in wanted]
    require_distinct("targets", labels)
    return dict(zip(labels, wanted, strict=True))


def targets_of_another_family(
    given: Any, truth: Truth, model: Model, at: Any
) -> tuple[tuple[Target, ...], tuple[Target | None, ...]]:
    """Return the targets of a fit by another family, and the same of the truth. Its parameters have no true values."""
    if isinstance(given, Mapping):
        raise DataError("with family=, give targets as a list; a dict cannot name them")
    named = listed(
        "targets",
        given if given is not None else list(model.free) if model.has_regression and at is None else ["mean", "median"],
    )
    own = [Parameter(name) for name in named if isinstance(name, str) and name in model.names]
    others = [name for name in named if not (isinstance(name, str) and name in model.names)]
    true: list[Any] = [target for _, target in own_targets(others, truth, (), at).values()] if others else []
    for target in (target for target in true if isinstance(target, Parameter)):
        raise unknown(f"target of {model.family.label()}", target.name, [*model.names, "mean", "R(5)"])

    def moved(target: Any) -> Target:
        if target.row is None or isinstance(target.row, Condition):
            return target
        row = {name: x for name, x in zip(truth.params, target.row, strict=True) if Entry.labelled(name).is_coefficient}
        return dataclasses.replace(target, row=rows_of(fitted_columns(truth, model.family, row), model.names))

    return (*own, *map(moved, true)), (*[None] * len(own), *true)
