"""One column of a table, and what its content looks like."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..backend.arrays import Numbers
from ..common.errors import DataError
from ..data import covariates
from ..data.durations import in_days
from ..data.rows import Covariate
from . import cells, dates, typed, vocabulary

FEW = 30  # distinct values, beyond which a column is no flag and no list of causes
_GLANCE = 500  # distinct cells from which a column of text is told from one of numbers
_LEAST_INDEX = 4  # rows
_MOSTLY = 0.8


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Numbers that came as numbers, or text as its distinct cells and each row's place among those."""

    name: str
    numbers: Numbers | None = None
    distinct: Sequence[str] = ()
    places: Any = None
    original: Any = None  # of a data frame, whose types a covariate keeps
    labels: Mapping[str, str] | None = None  # of the codes in a statistical package's file, by their `key`
    is_duration: bool = False  # whether the numbers are durations, in days

    @classmethod
    def of_cells(cls, name: str, texts: Sequence[str]) -> Self:
        index = {text: i for i, text in enumerate(dict.fromkeys(texts))}
        return cls.of_distinct(name, list(index), np.fromiter(map(index.__getitem__, texts), np.int32, len(texts)))

    @classmethod
    def of_distinct(cls, name: str, distinct: Sequence[str], places: Any) -> Self:
        return cls(name, None, cells.tidy(distinct).split("\n") if distinct else [], places)

    @classmethod
    def of_values(cls, name: str, values: Any) -> Self:
        """Return the column of a list, an array or a series."""
        if (days := in_days(values)) is not None and days.ndim == 1:
            return cls(name, days, is_duration=True)
        if isinstance(values, list | tuple):
            return cls.of_cells(name, list(map(cells.as_text, values)))
        array = np.asarray(values)
        if array.ndim != 1:
            raise DataError(f"there are no rows: column {name!r} must be a list of one or more values")
        if array.dtype.kind in "fiub":
            return cls(name, array.astype(float), original=values)
        if array.dtype.kind == "M":
            return cls.of_cells(name, array.astype(str).tolist())
        ordered = values if str(getattr(values, "dtype", "")) == "category" else None
        return dataclasses.replace(cls.of_cells(name, list(map(cells.as_text, array))), original=ordered)

    def __len__(self) -> int:
        return len(self.places if self.numbers is None else self.numbers)

    def take(self, rows: Any) -> Self:
        original = None if self.original is None else getattr(self.original, "iloc", self.original)[rows]
        if self.numbers is not None:
            return dataclasses.replace(self, numbers=self.numbers[rows], original=original)
        used, places = np.unique(self.places[rows], return_inverse=True)
        return type(self)(self.name, None, [self.distinct[int(i)] for i in used], places, original)

    def cell(self, row: int) -> str:
        return (
            self.distinct[int(self.places[row])]
            if self.numbers is None
            else f"{self.numbers[row]:.15g}".replace("nan", "NaN")
        )

    def by_row(self, by_distinct: Any) -> Any:
        return np.asarray(by_distinct)[self.places]

    @property
    def words(self) -> frozenset[str]:
        return vocabulary.words_of(self.name)

    @functools.cached_property
    def missing(self) -> Any:
        if self.numbers is not None:
            return np.isnan(self.numbers)
        # Minitab's * is a missing number, and anywhere else a mark.
        stars = {"*"} if "*" in self.distinct and any(map(cells.is_plain_number, self.distinct)) else set()
        signs = vocabulary.MISSING | stars
        return self.by_row([len(cell) < 5 and cell.lower() in signs for cell in self.distinct])

    @functools.cached_property
    def _glance(self) -> list[str]:
        """The cells of some rows that are not missing."""
        return [self.distinct[int(i)] for i in self.places[~self.missing][:_GLANCE]]

    def _share(self, test: Any) -> float:
        verdicts = {cell: test(cell) for cell in set(self._glance)}
        return sum(map(verdicts.__getitem__, self._glance)) / max(1, len(self._glance))

    @functools.cached_property
    def has_dates(self) -> bool:
        return self.numbers is None and self._share(dates.is_date) >= _MOSTLY

    @functools.cached_property
    def has_values(self) -> bool:
        """Whether half its cells or more are numbers, plain or typed."""
        return self.numbers is not None or (not self.has_dates and self._share(typed.is_value) >= 0.5)

    @functools.cached_property
    def has_numbers(self) -> bool:
        """Whether nearly all its cells are plain numbers."""
        return self.numbers is not None or (not self.has_dates and self._share(cells.is_plain_number) >= _MOSTLY)

    def as_numbers(self, mark: str) -> Numbers:
        return self.by_row(cells.to_numbers("\n".join(self.distinct), mark)) if self.numbers is None else self.numbers

    @functools.cached_property
    def values(self) -> Numbers:
        """The numbers under the likelier decimal mark, and NaN elsewhere: enough to judge the column by."""
        if not self.has_values:
            return np.full(len(self), np.nan)
        points = self.as_numbers(".")
        if self.numbers is not None or not (np.isnan(points) & ~self.missing).any():
            return points
        return min(points, self.as_numbers(","), key=lambda numbers: np.isnan(numbers).sum())

    @functools.cached_property
    def present(self) -> Numbers:
        return self.values[~np.isnan(self.values)]

    @functools.cached_property
    def is_whole(self) -> bool:
        """Whether every cell that is not missing could be a count."""
        x = self.present
        return self.has_numbers and len(x) > 0 and bool(((x >= 0) & (x < 2**53) & (x == np.round(x))).all())

    @functools.cached_property
    def is_index(self) -> bool:
        """0, 1, 2, ... or 1, 2, 3, ..."""
        x = self.values
        return len(x) >= _LEAST_INDEX and x[0] in (0, 1) and bool((np.diff(x) == 1).all())

    @property
    def is_setting(self) -> bool:
        """Whether a few values repeat, as those of a controlled temperature do."""
        return 0 < len(self.levels) <= len(self) / 2

    @property
    def labels_rows(self) -> bool:
        """Whether it could be an index in any order, as after sorting or filtering."""
        return self.is_whole and not self.missing.any() and len(np.unique(self.values)) == len(self)

    @functools.cached_property
    def _keyed(self) -> tuple[list[str], Any] | None:
        if self.numbers is not None:
            if len(distinct := np.unique(self.numbers[:_GLANCE])) > FEW:
                return None
            # Most often the first rows show every value, and no sorting is needed.
            places = sum((self.numbers >= value).view(np.int8) for value in distinct) - 1
            if not np.array_equal(distinct[places], self.numbers):
                distinct, places = np.unique(self.numbers, return_inverse=True)
            texts = list(map(str, distinct.tolist()))
        else:
            texts, places = list(self.distinct), self.places
        if len(texts) > 3 * FEW:
            return None
        keys = list(map(key, texts))
        levels = sorted(set(keys))
        return None if len(levels) > FEW else (levels, np.array(list(map(levels.index, keys)), np.int8).take(places))

    @property
    def levels(self) -> list[str]:
        """The `key` of each distinct value, if there are few."""
        return self._keyed[0] if self._keyed else []

    def by_level(self, values: Sequence[Any]) -> Any:
        """Return, for each row, the entry of its level."""
        assert self._keyed is not None
        return np.asarray(values).take(self._keyed[1])

    def as_covariate(self, name: str, mark: str) -> covariates.Column:
        """Return the column as a covariate. In a column of numbers, a cell that is none is missing."""
        if self.original is not None:
            return covariates.encode(name, self.original)
        if self.has_numbers:
            return covariates.Column(Covariate(name, "int" if self.is_whole else "float"), self.as_numbers(mark))
        if self.levels and set(self.levels) <= {"true", "false", ""}:
            return covariates.Column(
                Covariate(name, "bool"), self.by_level([{"": np.nan}.get(k, k == "true") for k in self.levels]) * 1.0
            )
        is_level = np.array([cell not in _NO_LEVEL for cell in self.distinct])
        codes = self.by_row(np.where(is_level, np.cumsum(is_level) - 1, -1))
        return covariates.of_levels(name, list(itertools.compress(self.distinct, is_level)), codes, ordered=False)


_NO_LEVEL = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>", "NaT"}


def key(cell: str) -> str:
    """Return a flag's value in one spelling: 1.0 is "1", Failed is "failed", and a missing one is ""."""
    if cell.lower() in vocabulary.MISSING - {"none", "-"}:
        return ""
    number = cells.to_numbers(cell.replace(",", "."), ".")[0] if cells.is_plain_number(cell) else np.nan
    return cell.casefold() if np.isnan(number) else f"{number + 0:.15g}"
