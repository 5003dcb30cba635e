"""A regression with known coefficients: the truth of a study, or what a fit has found."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..backend.arrays import namespace, pytree, static
from ..common.errors import DataError
from ..data import covariates
from ..data.covariates import Table
from ..families import Family, as_family
from .coding import INTERCEPT, Coding, Columns, Formula, by_parameter, for_formulas, names_in, stacked
from .table import Entry, entries, offsets, parameter_values

Codings = dict[str, Coding]  # by parameter


def learn(formulas: Mapping[str, str], table: Table, rows: int, weights: Any = None) -> tuple[Codings, Columns]:
    """Return the codings, and the design of these rows by coefficient."""
    learnt = {text: Coding.learn(text, table, rows, weights) for text in dict.fromkeys(formulas.values())}
    codings, designs = ({name: learnt[text][i] for name, text in formulas.items()} for i in (0, 1))
    return codings, stacked(designs)  # pyright: ignore[reportReturnType, reportArgumentType]


def design(codings: Codings, table: Table, shape: tuple[int, ...]) -> Columns:
    """Return the design of new rows, by coefficient."""
    return stacked({name: coding.columns(table, shape) for name, coding in codings.items()})


def rows_of(columns: Columns, names: tuple[str, ...]) -> Any:
    """Return the design as a row for each unit, with an entry for each of a model's names: 1 for a plain parameter."""
    ones = np.ones(np.shape(next(iter(columns.values()))))
    return namespace(columns).stack([columns.get(name, ones) for name in names], axis=-1)


def distributions(family: type[Family], params: Mapping[str, Any], columns: Columns) -> Family:
    """Return the distribution of each row of a design."""
    values = {name: value for name, value in params.items() if name in family.parameters()}
    for name, bounds in family.parameters().items():
        if name not in values:
            values[name] = bounds.from_real(
                sum(params[k] * x for k, x in columns.items() if Entry.labelled(k).parameter == name)
            )
    return family(**values)


@pytree
class Regression:
    """A family whose parameters depend on covariates. `fj.regression` makes one, and it is a regression's `fit.dist`.

    It is a pytree. A coefficient is on its parameter's link scale: the log if that is positive, the logit if bounded.
    """

    family: type[Family] = static()
    _formulas: tuple[tuple[str, str], ...] = static()
    _names: tuple[str, ...] = static()
    _values: tuple[Any, ...]
    _codings: Codings | None = None

    @classmethod
    def _fitted(cls, family: type[Family], codings: Codings, params: Mapping[str, Any]) -> "Regression":
        formulas = tuple((name, codings[name].formula) for name in family.parameters() if name in codings)
        return cls(family, formulas, tuple(params), tuple(params.values()), codings)

    @property
    def formula(self) -> dict[str, str]:
        """The formula of each parameter that has one."""
        return dict(self._formulas)

    @property
    def params(self) -> dict[str, Any]:
        """The coefficients and the other parameters, by name."""
        return dict(zip(self._names, self._values, strict=True))

    def at(self, rows: Any) -> Family:
        """Return the distribution at some covariates: a dict of single values, or a table that gives
        one for each row.
        """
        table, shape = covariates.broadcast(covariates.from_any(rows))
        for name in table.keys() & self.family._conditions().keys() - set(names_in(self.formula)):
            raise DataError(
                f"`at` of a regression takes covariates alone, and no {name}; give that to the fit's own at="
            )
        return self._given(table, shape)

    def _given(self, table: Table, shape: tuple[int, ...]) -> Family:
        coded, columns = self._coded(table, shape)
        return distributions(self.family, coded.params, {name: x.reshape(shape) for name, x in columns.items()})

    def _coded(self, table: Table, shape: tuple[int, ...]) -> tuple["Regression", Columns]:
        """Return the regression with its levels and knots fixed, by a fit or else by these rows, and their design."""
        if self._codings is not None:
            return self, design(self._codings, table, shape)
        codings, columns = learn(self.formula, table, shape[-1] if shape else 1)
        names = entries(self.family, columns)
        params = offsets(columns) | self.params
        if set(names) != set(params):
            wrong, lacking = [n for n in params if n not in names], [n for n in names if n not in params]
            fault = f"gives no coefficient {wrong[0]!r}" if wrong else f"needs a value for {lacking[0]!r}"
            raise DataError(f"on these covariates the regression {fault}; its parameters are {', '.join(names)}")
        values = tuple(params[name] for name in names)
        return dataclasses.replace(self, _names=tuple(names), _values=values, _codings=codings), columns

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            return f"{float(value):.6g}" if np.shape(value) == () and namespace(value) is np else repr(value)

        return f"{self.family.__name__}({', '.join(f'{name}={show(value)}' for name, value in self.params.items())})"


def regression(family: type[Family] | str, formula: Formula, params: Mapping[str, Any]) -> Regression:
    """Return a regression with these true values, for `fj.simulate` and `fj.log_likelihood`.

    Args:
        family: A family, or its name.
        formula: As in `fj.fit`.
        params: A value for each name that `fit.params` would have, such as "shape" and "scale:Intercept".
    """
    family = for_formulas(as_family(family), formula)
    if not (formulas := by_parameter(family, formula)):
        raise DataError("a regression needs a formula, such as {'scale': 'load'}")
    if not isinstance(params, Mapping):
        raise DataError("params maps names to values, such as {'shape': 2.0, 'scale:Intercept': 3.0}")
    named = (Entry.labelled(str(name)) for name in params if name not in family.parameters())
    given = [entry for entry in named if entry.is_coefficient and entry.parameter in formulas]
    lacking = [Entry(name, INTERCEPT) for name in formulas if all(entry.parameter != name for entry in given)]
    ranges = entries(family, [entry.name for entry in (*given, *lacking)])
    values = parameter_values("the regression", params, ranges)
    if missing := [name for name in ranges if name not in values]:
        raise DataError(f"the regression needs a value for {missing[0]!r}")
    return Regression(family, tuple(formulas.items()), tuple(ranges), tuple(values[name] for name in ranges))
