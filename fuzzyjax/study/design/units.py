"""What tells the units of a simulated sample apart: covariates and truncation, each repeated in turn up to n."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ...common.errors import DataError, require_number
from ...data import covariates
from ...data.covariates import Column, Table
from ...data.observations import as_numbers
from ...data.rows import Covariate
from ...families import Family
from ...models.design import with_design
from ...models.model import Model
from ...models.population import Population
from ...models.regression import Regression, distributions
from ...models.table import Entry

Truth = Family | Regression


def family_of(truth: Truth) -> type[Family]:
    return truth.family if isinstance(truth, Regression) else type(truth)


def rounded(values: Any) -> Any:
    """Return the values to 13 digits, so that a design is recorded in the same way on any machine."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([float(f"{value:.13g}") for value in distinct])[places].reshape(np.shape(values))


def _repeated(table: Table, n: int) -> Table:
    return {name: column._replace(values=np.resize(column.values, n)) for name, column in table.items()}


def _times(name: str, given: Any) -> list[float]:
    values = np.atleast_1d(as_numbers(name, given))
    if values.ndim != 1 or not len(values) or np.isnan(values).any():
        raise DataError(f"{name} is a time, or a list of times that is repeated in turn up to n, not {given!r}")
    return values.tolist()


class Units(NamedTuple):
    """One turn of each, as plain values."""

    covariates: dict[str, list[Any]]  # the kind, the levels and the numbers of each
    design: dict[str, list[float]]  # by coefficient
    window: dict[str, list[float]]
    masked: float

    @classmethod
    def of(cls, truth: Truth, n: int, table: Any, entry: Any, cutoff: Any, masked: float) -> tuple[Truth, Self | None]:
        """Return the truth with its formulas' levels fixed, and its units. They are None if they are all alike."""
        require_number("masked", masked, least=0)
        if masked > 1 or (masked and not family_of(truth)._structure().causes):
            raise DataError(
                "masked is the share of failures whose cause is not found, for a truth with competing risks"
            )
        uses_covariates = isinstance(truth, Regression) and set(truth.formula.values()) != {"1"}
        if (table is not None) != uses_covariates:
            raise DataError("covariates= and a truth from fj.regression go together; only one of them is given")
        window = {
            name: _times(name, given) for name, given in (("entry", entry), ("cutoff", cutoff)) if given is not None
        }
        turn = min(n, math.lcm(*map(len, window.values())))
        if (np.resize(window.get("entry", -np.inf), turn) >= np.resize(window.get("cutoff", np.inf), turn)).any():
            raise DataError("each unit's entry must come before its cutoff")
        table, shape = covariates.broadcast(covariates.from_any({} if table is None else table))
        design, turn = {}, min(n, math.prod(shape))
        if not turn:
            raise DataError("covariates has no rows")
        if isinstance(truth, Regression):
            truth, columns = truth._coded(_repeated(table, n), (n,))
            design = {name: rounded(column[:turn]).tolist() for name, column in columns.items()}
        stored = {name: [*c.meaning[1:], c.values.tolist()] for name, c in _repeated(table, turn).items()}
        alike = not (design or window or family_of(truth)._structure().causes)
        return truth, None if alike else cls(stored, design, window, float(masked))

    def table(self, n: int) -> Table:
        stored = self.covariates.items()
        return _repeated(
            {
                name: Column(Covariate(name, kind, tuple(levels)), np.array(x, float))
                for name, (kind, levels, x) in stored
            },
            n,
        )

    def columns(self, n: int) -> dict[str, Any]:
        return {name: np.resize(np.array(values, float), n) for name, values in self.design.items()}

    def windows(self, n: int) -> dict[str, Any]:
        return {name: np.resize(np.array(values, float), n) for name, values in self.window.items()}


def typical(truth: Truth, units: Units | None) -> Family:
    """Return the distribution of the first unit."""
    if not isinstance(truth, Regression):
        return truth
    assert units is not None
    return at_row(truth, {name: values[0] for name, values in units.design.items()})


def at_row(truth: Regression, row: Mapping[str, float]) -> Family:
    coefficients = {name: value for name, value in row.items() if name not in truth.family.parameters()}
    dist = distributions(truth.family, truth.params, coefficients)
    return truth.family(*map(float, dist.params.values()))


def fitted_columns(truth: Truth, family: type[Family], columns: Mapping[str, Any]) -> dict[str, Any]:
    """Return a design under the names of another family's coefficients. The formula of a time scale goes to its own."""
    own, theirs = family_of(truth)._structure().time_scales, family._structure().time_scales
    if family is family_of(truth):
        return dict(columns)
    entries = {name: Entry.labelled(name) for name in columns}
    if entries and (not theirs or any(entry.parameter not in own for entry in entries.values())):
        raise DataError(f"{family.label()} can be fitted to a true regression only if both have it on a time scale")
    return {Entry(scale, entry.column).name: columns[name] for scale in theirs for name, entry in entries.items()}


def build_model(
    truth: Truth, units: Units | None, n: int, fixed: Sequence[str], fitted: type[Family] | None = None
) -> tuple[Model, Population | None]:
    """Return the model that is fitted to each sample, and the population to draw from if units differ."""
    family = fitted or (truth.family if isinstance(truth, Regression) else truth._for_sweeps())
    design = {} if units is None else fitted_columns(truth, fitted or family_of(truth), units.columns(n))
    model = Model.of(family, {name: truth.params[name] for name in fixed}, design)
    is_labelled = family._structure().mixed and fitted is None
    if units is None:
        return dataclasses.replace(model, labelled_like=truth if is_labelled else None), None
    dist, (columns, meanings) = truth, covariates.columns_of(units.table(n))
    model, columns = dataclasses.replace(model, covariates=meanings), columns | units.windows(n)
    if isinstance(truth, Regression):
        model, design = with_design(model, design, np.ones(n))
        dist, columns = distributions(truth.family, truth.params, units.columns(n)), columns | design
    if is_labelled:
        middle = {name: column.mean() for name, column in units.columns(n).items()}
        model = dataclasses.replace(
            model, labelled_like=at_row(truth, middle) if isinstance(truth, Regression) else truth
        )
    return model, Population(dist, columns, np.float64(units.masked))  # pyright: ignore[reportArgumentType]
