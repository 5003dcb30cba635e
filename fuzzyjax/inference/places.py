"""Where in a model a target is taken: at a row of a design, in a sample, step or stress, or at both.

`resolve` is the one reader of `at=`, for fits, pictures and studies.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from ..backend.arrays import Vector, pytree, static
from ..common.errors import DataError, require_number, unknown
from ..data import covariates
from ..data.covariates import Table
from ..families import Family


@pytree
class Condition:
    """Which of a family's distributions is meant: that of a sample, of a step or of a stress."""

    name: str = static()
    level: Any = static(default=None)
    number: Any = None

    @classmethod
    def of(cls, family: type[Family], name: str, value: Any) -> "Condition":
        if name not in (known := family._conditions()):
            raise unknown(f"condition of {family.label()}", name, known)
        if (levels := known[name]) is None:
            try:
                require_number(name, float(value))
            except (TypeError, ValueError):
                raise DataError(f"{name} must be a finite number, not {value!r}") from None
            return cls(name, number=float(value))
        for level in (level for level in levels if str(level) == str(value).removesuffix(".0")):
            return cls(name, level)
        raise unknown(name, str(value), list(map(str, levels)))

    @property
    def value(self) -> Any:
        return self.level if self.number is None else self.number

    def in_words(self) -> str:
        value = self.level if self.number is None else f"{self.number:.12g}"
        return value if self.name == "sample" else f"{self.name}={value}"


@pytree
class RowUnder:
    """A row of a design under a condition, such as one group of a regression at normal use."""

    row: Vector
    condition: Condition


Row = Any  # None, a `Vector` of a regression's design, a `Condition`, or a `RowUnder`


def place(row: Vector | None, condition: Condition | None) -> Row:
    if row is None or condition is None:
        return condition if row is None else row
    return RowUnder(row, condition)


def design_row(row: Row) -> Vector | None:
    if isinstance(row, RowUnder):
        return row.row
    return None if isinstance(row, Condition) else row


def condition_of(row: Row) -> Condition | None:
    if isinstance(row, RowUnder):
        return row.condition
    return row if isinstance(row, Condition) else None


class Places(NamedTuple):
    rows: list[Row]
    shape: tuple[int, ...]
    covariates: Table

    def in_words(self) -> list[tuple[Row, str]]:
        """Return each place with its covariates as text."""
        return [(row, covariates.show(self.covariates, i)) for i, row in enumerate(self.rows)]


def resolve(
    at: Any,
    family: type[Family],
    rows_of: Callable[[Table, tuple[int, ...]], Any] | None,
    used: Collection[str],
    known: Collection[str],
) -> Places:
    """Return the places that `at` lists. A bare name is that of a sample.

    Args:
        rows_of: For a regression, the function from covariates to rows of its design.
        used: The covariates of its formulas.
        known: The others that the data have. A table may hold any further columns, but a dict was typed for this call,
            so a key that means nothing is refused.
    """
    if rows_of is None and at is None:
        return Places([None], (), {})
    if rows_of is None and not family._conditions():
        raise DataError("at= gives covariates, and this fit has no formula")
    if at is None and used:
        example = ", ".join(f"{name!r}: ..." for name in dict.fromkeys(used))
        raise DataError(f"a regression needs covariates here, as in at={{{example}}}")
    at = {"sample": at} if isinstance(at, str) else at
    try:
        table, shape = covariates.broadcast(covariates.from_any({} if at is None else at))
        named = [name for name in table if name in family._conditions() and name not in used]
        if len(named) > 1 or (rows_of is None and (not named or len(table) > 1)):
            raise DataError(f"it gives one of {', '.join(family._conditions())} for {family.label()}")
        values = covariates.as_lists({name: table.pop(name) for name in named})
        conditions = [Condition.of(family, name, value) for name in named for value in values[name]]
        if rows_of is None:
            return Places(conditions, shape, {})
        rows = rows_of(table, shape)
        for name in table.keys() - {*used, *known} if isinstance(at, Mapping) else ():
            raise unknown("covariate", name, dict.fromkeys([*used, *family._conditions()]))
    except DataError as error:
        raise DataError(f"at: {error}") from None
    rows = list(rows.reshape(-1, rows.shape[-1]))
    return Places(list(map(place, rows, conditions or [None] * len(rows))), shape, table)
