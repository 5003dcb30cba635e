"""Sorting observations into groups by the quadrature rule that they need, and padding a group to a common size."""

import functools
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...backend import batches
from ...backend.arrays import Flag, by_precision, is_traced, precision
from ...backend.loops import xp
from ...common.errors import DataError
from ...data import rows
from ...data.membership import gap
from ...data.observations import FuzzyData
from ...data.pooling import marked, markers, samples_in
from ...data.rounding import under_each_unit
from ...families import Family
from ...models.samples import family_of_rows
from ...numerics.bounds import REAL, Bounds
from .refinement import WIDE, Integration, Rule, method_for

_ROUNDING = 4e-16  # flanks whose widths differ by less than this share of the peak are symmetric
_WIDEST = 5  # times its distance from an end of the support; a Gauss rule converges slowly on a wider range
_NARROWEST_BY_CDF = 1e-4  # of its position; on a narrower interval a difference of CDFs would cancel
_NARROWEST_IN_FLOAT32 = 3e-2
_SIZES = (64, 256, 1024, 4096)

_OPENING = 4  # roundings
_SLOPED = frozenset({rows.FLANK, rows.SKEW, rows.OUTER, rows.POWER, rows.SMOOTH})


def _row_parts(data: FuzzyData, support: Bounds) -> dict[str, Any]:
    """Return, for each part that the data may hold, the rows that do."""
    (a, b, c, d), (low, high), may = data.corners, data.support, data.parts
    has = {rows.POINT: low == high}
    if rows.CAUSED in may:
        has[rows.CAUSED] = (data.columns["cause"] > 0) & (low < high)
    if rows.RANKED in may:
        has[rows.RANKED] = ((data.columns["below"] != 0) | (data.columns["above"] != 0)) & (low < high)
    if rows.is_blurred(data):  # its flanks are those of its end
        has[rows.BLURRED] = (data.column(rows.START + "high") > 0) & (low < high)
        own = _row_parts(FuzzyData(rows.end_of(data).columns, may & _SLOPED), REAL) if may & _SLOPED else {}
        start = _row_parts(FuzzyData((event := rows.start_of(data)).columns, event.parts & _SLOPED), REAL)
        has |= {part: own[part] & (low < high) for part in _SLOPED & own.keys()}
        if rows.SKEW in has:
            has[rows.SKEW] = has[rows.FLANK]
        has |= {part: has.get(part, False) | start[part] for part in {rows.POWER, rows.SMOOTH} & start.keys()}
        may = may - _SLOPED
    if rows.FLANK in may:
        smooth = data.column("kind") >= rows.GAUSSIAN if rows.SMOOTH in may else np.False_
        has[rows.FLANK] = flank = ((low < b) | (c < high)) & ~smooth
        has[rows.SKEW] = flank & (np.abs(gap(a, b) - gap(c, d)) > _ROUNDING * np.abs(gap(0.0, b)))
        has[rows.SKEW] |= flank & ((a < low) | (high < d))
        has[rows.OUTER] = (low < a) | (d < high)
        if rows.POWER in may:
            has[rows.POWER] = flank & ((data.column("left_power") != 1) | (data.column("right_power") != 1))
    if rows.SMOOTH in may:
        has[rows.SMOOTH] = data.column("kind") >= rows.GAUSSIAN
    if may & rows.FLAT:
        b, c = data.core
        flat = (b < c) & (c > support.low) & (b < support.high)
        left, right = b <= support.low, c >= support.high
        has |= {rows.CORE: flat & ~left & ~right, rows.LEFT_TAIL: flat & left, rows.RIGHT_TAIL: flat & right}
        # An answer whose widest interval reaches an end of the support may have a narrower one that does not.
        has[rows.CORE] = has[rows.CORE] | (flat & rows.is_rounded(data)) if rows.units_in(data) else has[rows.CORE]
    return has


def _concrete(data: FuzzyData) -> FuzzyData | None:
    """Return the columns that decide a row's rule, unless they are traced."""
    deciding = {
        name: v for name, v in data.columns.items() if name in (*rows.SHAPE, *rows.WINDOW, *rows.POWERS, "cause")
    }
    deciding |= {name: v for name, v in data.columns.items() if name.startswith(rows.SAMPLE)}
    return None if is_traced(deciding) else FuzzyData({name: np.asarray(v) for name, v in deciding.items()}, data.parts)


def for_family(data: FuzzyData, family: type[Family]) -> FuzzyData:
    """Return the data without their covariates, and without their causes unless the family tells causes apart."""
    unused = (rows.COVARIATE,) if family._structure().causes else (rows.COVARIATE, "cause")
    columns = {name: values for name, values in data.columns.items() if not name.startswith(unused)}
    columns |= markers(data, family._structure().samples)
    if (count := len(rows.units_in(data))) and count != len(family._structure().unit_shares) + 1:
        raise DataError(
            f"these answers are rounded to one of {count} units, so the distribution needs their shares, as the `dist` "
            "of a fit to them has"
        )
    return FuzzyData(columns, data.parts if "cause" in columns else data.parts - {rows.CAUSED})


def _opened(data: FuzzyData, support: Bounds) -> FuzzyData:
    """Return traced rows with each piece of width 0 a few roundings wide, so that it has a derivative in its width."""
    names = [name for name in ("outer_left", *"abcd", "outer_right") if name in data.columns]
    needs = {"b": rows.SKEW, "c": rows.CORE, "d": rows.SKEW}
    if rows.FLANK not in data.parts or not is_traced([data.columns[name] for name in names]):
        return data
    first, last = (lax.stop_gradient(data.columns[name]) for name in (names[0], names[-1]))
    columns, shift, is_wide = {}, 0.0, (first < last) & (data.column("kind") < rows.GAUSSIAN)
    for before, name in itertools.pairwise(names):
        x = lax.stop_gradient(data.columns[name])
        if needs.get(name, rows.OUTER) in data.parts:
            is_closed = is_wide & (x == data.columns[before]) & support.contains(x)
            shift += jnp.where(
                is_closed, _OPENING * precision().eps * jnp.where(x == 0, gap(first, last), jnp.abs(x)), 0
            )
        columns[name] = data.columns[name] + shift
    return data.with_columns(**columns)


def narrowed(data: FuzzyData, support: Bounds) -> FuzzyData:
    """Return the same data, declaring only the parts that concrete corners show."""
    if (concrete := _concrete(data)) is None:
        return _opened(data, support)
    parts = frozenset(part for part, mask in _row_parts(concrete, support).items() if mask.any())
    return FuzzyData(data.columns, parts or frozenset({rows.POINT}))


def _too_wide(low: Any, high: Any, support: Bounds) -> Any:
    """Return ranges that come close to an end of the support, where a density may be singular."""
    if support.is_real:
        return np.False_
    with np.errstate(invalid="ignore"):
        return (high > low) & (gap(low, high) > _WIDEST * np.minimum(low - support.low, support.high - high))


def partition(data: FuzzyData, family: type[Family]) -> list[tuple[Any, frozenset[str]]]:
    """Split concrete rows into exact, flat, narrow and wide groups: the indices and the parts of each."""
    if family._structure().samples:
        own = [(np.flatnonzero(data.columns[f"{rows.SAMPLE}{k}"]), family._components[k]) for k in samples_in(data)]
        return [(places[i], parts) for places, kind in own if len(places) for i, parts in partition(data[places], kind)]
    support = family.domain()
    has = _row_parts(data, support)

    def either(*parts: str) -> Any:
        return functools.reduce(np.logical_or, (has.get(part, np.False_) for part in parts))

    (b, c), (low, high) = data.core, data.support
    exact, sloped = has[rows.POINT], either(rows.FLANK, rows.SMOOTH, rows.BLURRED)
    by_density = either(rows.CAUSED, rows.RANKED)  # which the CDF knows nothing of
    flat = ~exact & ~sloped & ~by_density & family.has_tails()
    if rows.CORE in has:
        flat &= ~has[rows.CORE] | (gap(b, c) > _NARROWEST_BY_CDF * np.abs(c))
    rest = ~exact & ~flat
    wide = rest
    if rest.any():
        wide = either(rows.POWER, rows.SMOOTH) | _too_wide(low, b, support) | _too_wide(c, high, support)
        wide = wide | (either(rows.CORE) & _too_wide(b, c, support))
        wide = rest & (wide | (either(rows.LEFT_TAIL, rows.RIGHT_TAIL) & (by_density | (not family.has_tails()))))
    groups = []
    for mask, marks in ((exact, ()), (flat, ()), (rest & ~wide, ()), (wide, (WIDE,))):
        if mask.any():
            parts = {part for part, present in has.items() if (present & mask).any()}
            # The CDF handles a censored row with an interval at no extra cost, so such data share one program.
            parts |= rows.FLAT if mask is flat and rows.CORE in parts else set()
            groups.append((np.flatnonzero(mask), frozenset((*parts, *marks))))
    return groups


def cancels(data: FuzzyData, rule: Rule, family: type[Family]) -> Flag:
    """Return whether this rule would take a narrow interval as a difference of CDFs, which no finer grid can check."""
    if rows.units_in(data):
        return xp.stack([cancels(view, rule, family) for view, _ in under_each_unit(data)]).any()
    if rows.CORE not in data.parts or method_for(data.parts, rule, family) is not Integration.CDF:
        return xp.asarray(False)
    (b, c), least = data.core, by_precision(_NARROWEST_BY_CDF, _NARROWEST_IN_FLOAT32)
    return ((b < c) & xp.isfinite(c) & (c - b < least * xp.abs(c)) & (data.weights > 0)).any()


def rows_of_group(data: FuzzyData, indices: Any, parts: frozenset[str]) -> FuzzyData:
    """Return one of the groups that `partition` has found, which is of one sample."""
    group = FuzzyData(data.columns if len(indices) == len(data) else data[indices].columns, parts)
    own = [k for k in samples_in(data) if data.columns[f"{rows.SAMPLE}{k}"][indices[0]]]
    return marked(group, own[0]) if own else group


def grouped(data: FuzzyData, family: type[Family]) -> tuple[FuzzyData, ...]:
    """Return groups of rows that share a rule. Traced corners stay one group for each sample."""
    if (concrete := _concrete(data)) is not None:
        return tuple(rows_of_group(data, indices, parts) for indices, parts in partition(concrete, family))
    marks = [data.columns[f"{rows.SAMPLE}{k}"] for k in samples_in(data)]
    apart = [rows_of_group(data, np.flatnonzero(mark), data.parts) for mark in marks if not is_traced(marks)]
    return tuple(_opened(group, family_of_rows(family, group).domain()) for group in apart or [data])


def common_size(size: int) -> int:
    """Return the size to which a group is padded. There are few, so that data sets of many sizes share programs."""
    if size <= _SIZES[-1]:
        return next(common for common in _SIZES if common >= size)
    step = max(_SIZES[-1], 1 << (size.bit_length() - 3))  # at most a quarter is padding
    return -(-size // step) * step


def padded(data: FuzzyData, size: int | None = None) -> FuzzyData:
    """Return concrete rows, filled up along their last axis with copies of the first that have weight 0."""
    count = data.shape[-1]
    place = np.arange(size or common_size(count))
    real = place < count
    indices = np.where(real, place, 0)
    columns = {name: batches.asarray(values)[..., indices] for name, values in data.columns.items()}
    return FuzzyData(columns | {"weights": batches.asarray(data.weights)[..., indices] * real}, data.parts)
