"""A study's cells, and the record and the labels that identify them."""

import hashlib
import itertools
import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...backend import programs
from ...backend.arrays import Scalar
from ...backend.mode import with_numpy
from ...estimators import Estimator
from ...families import Family
from ...families.compound.heaped import without_shares
from ...inference.places import design_row
from ...inference.targets import MaximumValue, Parameter, Target
from ...models.priors import Prior
from ...models.regression import Regression
from ...models.table import entries
from ...observe import Scheme
from ...observe.by_sample import BySample
from ...storing import records
from ...storing.study_folder import CUT, UNITS
from .units import Truth, Units, at_row, family_of, fitted_columns


class LabelledMethod(NamedTuple):
    label: str
    estimator: Estimator
    interval: str


class Cell(NamedTuple):
    truth: Truth
    n: int
    scheme: Scheme
    prior: Prior
    prior_label: str
    targets: tuple[Target, ...]
    units: Units | None = None
    fitted: type[Family] | None = None  # if it is not the truth's family
    true_targets: tuple[Target | None, ...] = ()  # then each target as a function of the truth, if it is one
    titles: tuple[str | None, ...] = ()  # the names that the user gave the targets
    units_label: str = ""  # if cells have covariates of their own

    @property
    def family(self) -> type[Family]:
        return self.fitted or family_of(self.truth)

    def record(self) -> dict[str, Any]:
        truth = {"type": records.name_of(family_of(self.truth)), **self.truth.params}
        parts = {"n": self.n, "observe": self.scheme, "prior": self.prior.as_given(), "targets": self.targets}
        if self.units is not None:
            parts |= {
                UNITS: self.units._asdict(),
                "formula": self.truth.formula if isinstance(self.truth, Regression) else {},
            }
        if self.fitted is not None:
            parts["family"] = self.fitted
        if any(self.titles):
            parts["titles"] = self.titles
        return {"truth": truth, **records.encode(parts)} | ({CUT: True} if is_cut(self.scheme) else {})


def is_cut(scheme: Scheme) -> bool:
    return scheme.is_cut and scheme.censoring is not None


def sample_words(seed: int, truth: Truth, n: int) -> Any:
    """Return the key of a cell's samples. Cells that differ only in scheme or prior observe the same lifetimes."""
    values = [value for name, value in truth.params.items() if name not in family_of(truth)._structure().unit_shares]
    text = json.dumps([seed, without_shares(family_of(truth)).label(), [float(value).hex() for value in values], n])
    return np.frombuffer(hashlib.sha256(text.encode()).digest()[:8], "<u4").astype(np.uint32)


@dataclass(frozen=True)
class Study:
    cells: tuple[Cell, ...]
    methods: tuple[LabelledMethod, ...]
    fixed: tuple[str, ...]
    level: float
    seed: int
    dtype: str
    search: str

    @cached_property
    def record(self) -> dict[str, Any]:
        """Everything that the estimates depend on, as JSON values."""
        methods = [dict(zip(("label", "estimator", "interval"), records.encode(m), strict=True)) for m in self.methods]
        options = {"fixed": list(self.fixed), "level": self.level, "seed": self.seed, "dtype": self.dtype}
        if self.search != "auto":
            options["search"] = self.search
        return {"cells": [cell.record() for cell in self.cells], "methods": methods, **options}

    def labels(self) -> list[dict[str, Any]]:
        """Return each cell in words, with the true value of each target."""

        def describe(cell: Cell) -> dict[str, Any]:
            named = itertools.zip_longest(cell.titles, cell.targets, cell.true_targets or cell.targets)
            targets = {title or own.label(): records.plain(_true_value(true, cell.truth)) for title, own, true in named}
            words = {"dist": repr(cell.truth), "n": cell.n, "observe": records.signature(cell.scheme)}
            if any(isinstance(other.scheme, BySample) for other in self.cells):
                words["sizes"] = str(cell.scheme.sizes) if isinstance(cell.scheme, BySample) else ""
            if any(other.units_label for other in self.cells):
                words["covariates"] = cell.units_label
            if any(other.fitted for other in self.cells):
                coefficients = fitted_columns(cell.truth, cell.family, cell.units.design if cell.units else {})
                words |= {
                    "family": cell.family.label(),
                    "parameters": len(entries(cell.family, coefficients)) - len(self.fixed),
                }
            return words | {"prior": cell.prior_label, "targets": targets}

        return [describe(cell) for cell in self.cells]


def target_value(target: Target, dist: Family) -> Scalar:
    return target(target.part_of(dist))


def _true_value(target: Target | None, truth: Truth) -> float:
    if target is None or isinstance(target, MaximumValue):
        return math.nan
    if isinstance(target, Parameter):
        return truth.params[target.name]
    if isinstance(truth, Regression):
        truth = at_row(truth, dict(zip(truth.params, np.asarray(design_row(target.row)), strict=True)))
    with with_numpy():
        return float(programs.run(target_value, (), target, truth))
