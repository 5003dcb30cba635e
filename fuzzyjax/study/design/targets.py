"""What a cell estimates, under the true family or another."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

from ...common.errors import DataError, unknown
from ...data.covariates import Table
from ...inference import places
from ...inference.target_text import wanted_targets
from ...inference.targets import Parameter, Target
from ...models.coding import names_in
from ...models.model import Model
from ...models.regression import Regression, rows_of
from .lists import listed, require_distinct
from .units import Truth, family_of, fitted_columns, rounded


def own_targets(given: Any, truth: Truth, free: Iterable[str], at: Any) -> dict[str, tuple[str | None, Target]]:
    """Return a cell's targets by label, each with any name of the user's. A function is taken at each row of `at`."""
    family, is_regression = family_of(truth), isinstance(truth, Regression)

    def rows(table: Table, shape: tuple[int, ...]) -> Any:
        assert isinstance(truth, Regression)
        return rounded(rows_of(truth._coded(table, shape)[1], tuple(truth.params)))

    @functools.cache
    def of_at() -> list[tuple[places.Row, str]]:
        used = list(names_in(truth.formula)) if isinstance(truth, Regression) else []
        return places.resolve(at, family, rows if is_regression else None, used, ()).in_words()

    found = wanted_targets(
        list(free) if given is None else given, truth.params, family, of_at, at is not None, is_regression
    )
    wanted = [
        (one.title and one.title + f" | {one.where}" * (one.is_from_at and len(of_at()) > 1), one.target)
        for one in sorted(found, key=lambda one: one.is_from_at)  # the order in which folders hold them
    ]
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
        if condition := places.condition_of(target.row):
            places.Condition.of(model.family, condition.name, condition.value)  # the other family must know it too
        if (own := places.design_row(target.row)) is None:
            return target
        row = {name: x for name, x in zip(truth.params, own, strict=True) if name not in family_of(truth).parameters()}
        theirs = rows_of(fitted_columns(truth, model.family, row), model.names)
        return dataclasses.replace(target, row=places.place(theirs, condition))

    return (*own, *map(moved, true)), (*[None] * len(own), *true)
