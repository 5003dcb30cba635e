"""From a formula and covariates to the columns of a design, named as formulaic names them."""

import functools
import itertools
import math
import operator
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ..backend.arrays import is_traced, namespace, pytree, static
from ..common.errors import DataError, unknown
from ..data.covariates import Column, Table, as_series, encode
from ..data.rows import Covariate
from ..data.validation import row_place
from ..families import Family
from . import terms
from .expressions import Basis, Interpreter, Learnt, as_levels, columns_in

Formula = str | Mapping[str, str] | None
Columns = dict[str, Any]  # of a design, by name
INTERCEPT = "Intercept"


def for_formulas(family: type[Family], formula: Formula) -> type[Family]:
    """Return the family on whose parameters these formulas act. Under a law of stress they add to its intercept."""
    needs_others = isinstance(formula, str) or (
        isinstance(formula, Mapping) and set(formula) - set(family.parameters())
    )
    return family._for_formulas() if needs_others else family


def by_parameter(family: type[Family], formula: Formula) -> dict[str, str]:
    """Return the formula of each parameter that has one, in the family's order."""
    if isinstance(formula, str):
        if not family._structure().time_scales:
            example = {next(iter(family.parameters())): formula}
            raise DataError(f"{family.label()} has no time scale, so name the formula's parameter, as in {example}")
        formula = dict.fromkeys(family._structure().time_scales, formula)
    if not isinstance(formula, Mapping | None) or not all(isinstance(text, str) for text in (formula or {}).values()):
        raise DataError(f"formula is text such as 'age + sex', or a dict of such text by parameter, not {formula!r}")
    for name in formula or {}:
        if name not in family.parameters():
            raise unknown("parameter in formula", name, family.parameters())
        if ":" in name:
            raise DataError(
                f"{name} is a coefficient itself, so it takes no formula; give one for {name.split(':')[0]}"
            )
    return {name: formula[name] for name in family.parameters() if formula and name in formula}


def _factors(formula: str, interpreter: Interpreter) -> dict[str, Column | Basis]:
    products, plain = terms.parse(formula)
    try:
        names = dict.fromkeys(factor for term in products for factor in term)
        return {name: interpreter.column(name) if name in plain else interpreter.expression(name) for name in names}
    except DataError as error:
        raise DataError(f"the formula {formula!r}: {error}") from None


def _as_numbers(column: Column) -> Column:
    """Return a covariate that was numbers in the data, and comes as text from a command line."""
    try:
        return encode(column.meaning.name, [float(value) for value in as_series(column)])
    except ValueError:
        raise DataError(f"{column.meaning.name} holds numbers, not {column.meaning.levels[0]!r}") from None


@pytree
class Coding:
    """A formula with all that it has learnt from the data: levels, centres and knots."""

    formula: str = static()
    covariates: tuple[Covariate, ...] = static()  # those that it uses
    levels: tuple[tuple[str, tuple[Any, ...]], ...] = static()  # of each factor that has some
    bases: tuple[tuple[str, str], ...] = static()
    centres: dict[str, tuple[Any, Any]]

    @classmethod
    def learn(cls, formula: str, table: Table, rows: int, weights: Any = None) -> tuple[Self, Columns]:
        """Return the coding, and the columns of these rows."""
        interpreter = Interpreter(table, Learnt({}, {}), weights)
        factors, levels = _factors(formula, interpreter), {}
        for name, value in factors.items():
            if isinstance(value, Column) and value.meaning.kind == "levels":
                factors[name] = column = value if name not in table else as_levels(value)
                levels[name] = column.meaning.levels
                if len(levels[name]) < 2:
                    raise DataError(f"the formula {formula!r}: {name} has only the level {levels[name][0]!r}")
        used, (centres, bases, _) = tuple(interpreter.used.values()), interpreter.learnt
        coding = cls(formula, used, tuple(levels.items()), tuple(bases.items()), centres)
        return coding, coding._products(factors, (rows,))

    def _interpreter(self, table: Table) -> Interpreter:
        return Interpreter(table, Learnt(dict(self.centres), dict(self.bases), is_open=False))

    def columns(self, table: Table, shape: tuple[int, ...]) -> Columns:
        """Return the design columns of new rows."""
        for name, kind, _ in self.covariates:
            if name not in table:
                given = f"; there is only {', '.join(table)}" if table else ""
                raise DataError(f"the formula {self.formula!r} needs the covariate {name!r}{given}")
            if kind != "levels" and table[name].meaning.kind == "levels":
                table = table | {name: _as_numbers(table[name])}
        factors = _factors(self.formula, self._interpreter(table))
        for name, levels in self.levels:
            if isinstance(column := factors[name], Column):
                factors[name] = as_levels(column, levels)
        return self._products(factors, shape)

    def _products(self, factors: Mapping[str, Column | Basis], shape: tuple[int, ...]) -> Columns:
        levels, found = dict(self.levels), {}

        def coded(name: str, reduced: bool) -> list[tuple[str, Any]]:
            value = factors[name]
            if isinstance(value, dict):
                return [(f"{name}[{label}]", column) for label, column in value.items()]
            if name not in levels:
                return [(name, value.values)]
            kept = list(enumerate(levels[name]))[reduced:]  # a missing level stays NaN
            return [(f"{name}[{'T.' * reduced}{level}]", (value.values == i) + 0 * value.values) for i, level in kept]

        for product in terms.of_full_rank(terms.parse(self.formula)[0], {name: name in levels for name in factors}):
            choices = [coded(*factor) for factor in reversed(product)]  # the first factor changes fastest
            if len(found) + math.prod(map(len, choices)) > terms.MAX_COLUMNS:
                raise DataError(f"the formula {self.formula!r} expands past the limit of {terms.MAX_COLUMNS} columns")
            for choice in itertools.product(*choices):
                name = ":".join(label for label, _ in reversed(choice)) or INTERCEPT
                column = functools.reduce(operator.mul, (values for _, values in choice)) if choice else 1.0
                found[name] = column = namespace(column).broadcast_to(column, shape or (1,))
                if not is_traced(column) and not np.isfinite(column).all():
                    row = int(np.flatnonzero(~np.isfinite(column))[0])
                    raise DataError(f"{row_place(row)}: {name} in the formula is {column.flat[row]}, not a number")
        return found

    def groupings(self, table: Table) -> dict[str, Column]:
        """Return the terms that give a group of rows a coefficient: factors with levels, or with only two values."""
        found, (products, _) = {}, terms.parse(self.formula)
        for name, value in _factors(self.formula, self._interpreter(table)).items():
            if isinstance(value, Column) and (name,) in products:
                x = np.asarray(value.values)
                if value.meaning.kind == "levels" or ((x == x.min()) | (x == x.max())).all():
                    found[name] = value
        return found


def stacked(designs: Mapping[str, Columns]) -> Columns:
    """Return all the columns, by the names of their coefficients."""
    return {f"{parameter}:{name}": column for parameter, columns in designs.items() for name, column in columns.items()}


def names_in(formula: Formula | list[str]) -> list[str]:
    """Return the names of the columns that some formulas use."""
    texts = formula.values() if isinstance(formula, Mapping) else formula if isinstance(formula, list) else [formula]
    found = []
    for products, plain in (terms.parse(text) for text in texts if isinstance(text, str)):
        for factor in itertools.chain(*products):
            found += [factor] if factor in plain else columns_in(factor)
    return list(dict.fromkeys(found))
