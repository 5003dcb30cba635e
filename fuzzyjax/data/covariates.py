"""Covariates: from any data frame to columns of numbers, and back."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import jax
import numpy as np

from ..backend.arrays import is_traced, namespace
from ..common.errors import DataError
from .durations import in_days
from .rows import COVARIATE, Covariate, Rows

if TYPE_CHECKING:
    import pandas

_NUMBERS = {"floating": "float", "mixed-integer-float": "float", "decimal": "float", "empty": "float"}
_NUMBERS |= {"integer": "int", "boolean": "bool"}


class Column(NamedTuple):
    meaning: Covariate
    values: Any


Table = dict[str, Column]


def table_of(data: Rows) -> Table:
    return {meaning.name: Column(meaning, data.columns[COVARIATE + meaning.name]) for meaning in data._covariates}


def counted_table(data: Rows) -> Table:
    """Return the covariates, with those of a row that counts in each row of weight 0, which then has no say."""
    table = table_of(data)
    if "weights" not in data.columns or is_traced(data.weights) or np.all(data.weights):
        return table
    counts = np.asarray(data.weights) > 0
    rows = np.where(counts, np.arange(len(counts)), counts.argmax())
    return {name: column._replace(values=column.values[rows]) for name, column in table.items()}


def named_columns(frame: Any) -> list[tuple[str, Any]]:
    import narwhals
    import pandas

    if isinstance(frame, pandas.Series):
        frame = frame.to_frame() if frame.name is not None and frame.dtype != object else dict(frame)
    if isinstance(frame, list | tuple) and frame and all(isinstance(row, Mapping) for row in frame):
        frame = {name: [row.get(name) for row in frame] for name in dict.fromkeys(key for row in frame for key in row)}
    if not isinstance(frame, Mapping | pandas.DataFrame):
        try:
            other = narwhals.from_native(cast(Any, frame), eager_only=True)
        except TypeError:
            kind = type(frame).__name__
            raise DataError(
                f"covariates are a pandas, polars or Arrow table or a dict of columns, not {kind}"
            ) from None
        # Only an Enum declares an order of its levels.
        unordered = [name for name, kind in other.schema.items() if kind == narwhals.Categorical]
        frame = other.with_columns(narwhals.col(unordered).cast(narwhals.String)) if unordered else other
        frame = frame.to_pandas()
    return [(str(name), values) for name, values in frame.items()]


def one_spelling(level: str) -> str:
    """Return a level without the differences that cannot be seen: those of spacing and of Unicode's forms."""
    return " ".join(unicodedata.normalize("NFC", level).split())


def of_levels(name: str, levels: Sequence[Any], codes: Any, ordered: bool) -> Column:
    """Return a column from each row's place among the levels, or -1. Levels that look alike become one."""
    spelt = [one_spelling(level) if isinstance(level, str) else level for level in levels]
    kept = list(dict.fromkeys(spelt)) if ordered else sorted(set(spelt))
    places = dict(zip(kept, range(len(kept)), strict=True))
    return Column(Covariate(name, "levels", tuple(kept)), np.array([*map(places.get, spelt), np.nan])[codes])


def of_other_case(meanings: Iterable[Covariate]) -> list[str]:
    """Return a warning for each covariate with levels that differ only in case, which may or may not be one."""
    notes = []
    for name, _, levels in meanings:
        first: dict[str, Any] = {}
        if alike := [level for level in levels if first.setdefault(str(level).casefold(), level) != level]:
            pair = f"{first[str(alike[0]).casefold()]!r} and {alike[0]!r}"
            notes.append(f"{name} has the levels {pair}, which are taken as two. If they are one, spell them alike")
    return notes


def encode(name: str, values: Any) -> Column:
    """Return a covariate as a column of numbers or of levels.

    Levels keep the order of a categorical column, and are otherwise sorted.
    """
    import pandas

    if is_traced(values) or isinstance(values, jax.Array):
        kind = {"i": "int", "u": "int", "b": "bool"}.get(np.dtype(jax.numpy.asarray(values).dtype).kind, "float")
        return Column(Covariate(name, kind), namespace(values).asarray(values, dtype=float))
    if hasattr(values, "to_pandas"):
        values = values.to_pandas()
    if (days := in_days(values)) is not None:
        return Column(Covariate(name, "float"), np.asarray(days))
    if isinstance(values, np.ndarray) and values.ndim != 1 and values.dtype.kind in "fiub":
        return encode(name, values.ravel())._replace(values=values.astype(float))
    single = pandas.api.types.is_scalar(values)
    try:
        series = pandas.Series([values] if single else values)
        kind = _NUMBERS.get(pandas.api.types.infer_dtype(series))
        if kind:
            meaning, numbers = Covariate(name, kind), series.to_numpy(dtype=float, na_value=np.nan)
        else:
            if not (ordered := isinstance(series.dtype, pandas.CategoricalDtype)):
                series.nunique()  # refuses cells that are lists
                series = series.astype(str).where(series.notna()).astype("category")
            levels = [v if isinstance(v, str | int | float) else str(v) for v in series.cat.categories.tolist()]
            meaning, numbers = of_levels(name, levels, series.cat.codes.to_numpy(), ordered)
    except (TypeError, ValueError):
        raise DataError(f"the covariate {name!r} must be one column of numbers or words") from None
    return Column(meaning, numbers.reshape(()) if single else numbers)


def from_any(frame: Any) -> Table:
    pairs = named_columns(frame)
    names = [name for name, _ in pairs]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise DataError(f"two covariates are named {twice[0]!r}")
    return {name: encode(name, values) for name, values in pairs}


def broadcast(table: Table, shape: tuple[int, ...] | None = None) -> tuple[Table, tuple[int, ...]]:
    """Return columns of one shape: the given one, or else that of the longest.

    A single value stands for a whole column.
    """
    shape = max((np.shape(column.values) for column in table.values()), default=()) if shape is None else shape
    for name, column in table.items():
        if (own := np.shape(column.values)) != shape[len(shape) - len(own) :]:
            raise DataError(f"the covariate {name!r} has the shape {own}, and the rows {shape}")
    return {
        name: c._replace(values=namespace(c.values).broadcast_to(c.values, shape)) for name, c in table.items()
    }, shape


def as_series(column: Column) -> Any:
    import pandas

    values, meaning = np.asarray(column.values, dtype=float).ravel(), column.meaning
    if meaning.kind == "levels":
        return pandas.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), pandas.Index(meaning.levels))
    return values.astype(meaning.kind) if np.isfinite(values).all() else values.copy()


def as_frame(table: Table, rows: int) -> "pandas.DataFrame":
    import pandas

    return pandas.DataFrame({name: as_series(column) for name, column in table.items()}, pandas.RangeIndex(rows))


def as_lists(table: Table) -> dict[str, list[Any]]:
    return {name: as_series(column).tolist() for name, column in table.items()}


def show(table: Table, row: int) -> str:
    """Return one row's covariates as text, such as "age=60, sex=male"."""
    cells = as_lists({name: c._replace(values=np.ravel(c.values)[row]) for name, c in table.items()})
    return ", ".join(f"{name}={f'{v:.6g}' if isinstance(v, float) else v}" for name, (v,) in cells.items())


def _common_meaning(name: str, meanings: Iterable[Covariate]) -> Covariate:
    distinct = list(dict.fromkeys(meanings))
    if len(distinct) == 1:
        return distinct[0]
    if all(meaning.kind != "levels" for meaning in distinct):
        return Covariate(name, "float")
    if any(meaning.kind != "levels" for meaning in distinct):
        raise DataError(f"the covariate {name!r} holds numbers in one data set and words in another")
    levels = dict.fromkeys(level for meaning in distinct for level in meaning.levels)
    return Covariate(name, "levels", tuple(sorted(levels, key=lambda level: (isinstance(level, str), level))))


def joined(sets: Sequence[Rows]) -> Table:
    """Return the covariates of several data sets in turn. One that a set lacks is missing in its rows."""
    tables, found = list(map(table_of, sets)), {}
    for name in dict.fromkeys(name for table in tables for name in table):
        meaning, parts = _common_meaning(name, (table[name].meaning for table in tables if name in table)), []
        for data, table in zip(sets, tables, strict=True):
            own, values = table.get(name, (meaning, np.full(data.shape, np.nan)))
            if own.levels != meaning.levels:
                xp, places = namespace(values), {level: i for i, level in enumerate(meaning.levels)}
                recoded = xp.asarray([*(places[level] for level in own.levels), np.nan])
                values = recoded[xp.nan_to_num(values, nan=-1).astype(int)]
            parts.append(values)
        found[name] = Column(meaning, namespace(parts).concatenate(parts, axis=-1))
    return found


def columns_of(table: Table) -> tuple[dict[str, Any], tuple[Covariate, ...]]:
    """Return a table of covariates as the columns and their meanings that a `Rows` holds."""
    return {COVARIATE + name: c.values for name, c in table.items()}, tuple(c.meaning for c in table.values())
