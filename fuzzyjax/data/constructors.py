"""Building observations. Each constructor broadcasts its arguments; concrete ones are checked and kept in float64."""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..backend.arrays import ValuesLike, is_traced, namespace
from ..common.errors import DataError
from . import covariates
from .observations import FuzzyData, as_numbers, frozen
from .rows import (
    BELL,
    CORE,
    COVARIATE,
    FLANK,
    FLAT,
    GAUSSIAN,
    INTUITIONISTIC,
    OUTER,
    POINT,
    POWER,
    RANKED,
    SKEW,
    SMOOTH,
    STAGE,
    is_blurred,
    is_truncated,
    powers,
)
from .validation import validate

_TRIANGLE = frozenset({POINT, FLANK, SKEW})


def build(parts: Iterable[str], **given: Any) -> FuzzyData:
    """Return observations with these shapes and columns, broadcast, and checked if they are concrete."""
    parts = frozenset(parts)
    for name in ("left_power", "right_power"):
        if isinstance(given.get(name), int | float) and given[name] == 1:
            del given[name]
        elif name in given:
            parts |= {POWER}
    arrays = {name: as_numbers(name, value) for name, value in given.items() if value is not None}
    try:
        shape = np.broadcast_shapes((1,), *(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.shape)
        raise DataError(f"the arguments differ in length and do not broadcast: {shapes}") from None
    traced = is_traced(arrays)
    copies = {key: frozen(array, shape) for key, array in {id(array): array for array in arrays.values()}.items()}
    data = FuzzyData({name: copies[id(array)] for name, array in arrays.items()}, parts, _valid=not traced)
    if not traced:
        validate(data)
    return data


def crisp(x: ValuesLike, *, weights: ValuesLike | None = None) -> FuzzyData:
    """Make exact observations. Each adds log f(x) to the log-likelihood."""
    x = as_numbers("x", x)
    return build({POINT}, a=x, b=x, c=x, d=x, weights=weights)


def interval(left: ValuesLike, right: ValuesLike, *, weights: ValuesLike | None = None) -> FuzzyData:
    """Make observations between `left` and `right`.

    Equal ends are exact; `right = inf`, or `left` 0 or -inf, is censored.
    """
    left, right = as_numbers("left", left), as_numbers("right", right)
    return build(FLAT | {POINT}, a=left, b=left, c=right, d=right, weights=weights)


def triangular(
    a: ValuesLike,
    b: ValuesLike,
    c: ValuesLike,
    left_power: ValuesLike = 1,
    right_power: ValuesLike = 1,
    *,
    weights: ValuesLike | None = None,
) -> FuzzyData:
    """Make triangles: μ = ((x - a) / (b - a))^left_power up to the peak `b`, then ((c - x) / (c - b))^right_power."""
    c = as_numbers("c", c)
    return build(_TRIANGLE, a=a, b=b, c=b, d=c, left_power=left_power, right_power=right_power, weights=weights)


def trapezoidal(
    a: ValuesLike,
    b: ValuesLike,
    c: ValuesLike,
    d: ValuesLike,
    left_power: ValuesLike = 1,
    right_power: ValuesLike = 1,
    *,
    weights: ValuesLike | None = None,
) -> FuzzyData:
    """Make trapezoids: μ rises from `a` to `b`, is 1 up to `c` and falls to `d`.

    `a == b` is a vertical side, and `c = d = inf` a shoulder.
    """
    powers = {"left_power": left_power, "right_power": right_power}
    return build(_TRIANGLE | FLAT, a=a, b=b, c=c, d=d, weights=weights, **powers)


def intuitionistic(
    a: ValuesLike,
    b: ValuesLike,
    c: ValuesLike,
    d: ValuesLike | None = None,
    *,
    w: ValuesLike,
    u: ValuesLike,
    outer: tuple[ValuesLike, ValuesLike] | None = None,
    left_power: ValuesLike = 1,
    right_power: ValuesLike = 1,
    weights: ValuesLike | None = None,
) -> FuzzyData:
    """Make intuitionistic triangles (a, b, c) or trapezoids (a, b, c, d), weighted by (1 + μ - ν) / 2.

    On a flank with power h, at the share s of the way from its foot, μ = w s^h and ν = (1 - s)^h + u s^h.
    `outer` gives ν its own pair of feet, outside those of μ.
    """
    parts, corners = (_TRIANGLE, {"c": b, "d": c}) if d is None else (_TRIANGLE | FLAT, {"c": c, "d": d})
    more: dict[str, Any] = {"left_power": left_power, "right_power": right_power, "weights": weights}
    if outer is not None:
        if not hasattr(outer, "__len__") or len(outer) != 2:
            raise DataError("outer is a pair: the left and the right feet of the non-membership")
        parts, more = parts | {OUTER}, more | {"outer_left": outer[0], "outer_right": outer[1]}
    return build(parts, a=a, b=b, **corners, kind=INTUITIONISTIC, w=w, u=u, **more)


def gaussian(center: ValuesLike, spread: ValuesLike, *, weights: ValuesLike | None = None) -> FuzzyData:
    """Make observations with the membership μ = exp(-(x - center)² / (2 spread²))."""
    return build({SMOOTH}, a=-np.inf, b=center, c=center, d=np.inf, kind=GAUSSIAN, width=spread, weights=weights)


def bell(center: ValuesLike, width: ValuesLike, slope: ValuesLike, *, weights: ValuesLike | None = None) -> FuzzyData:
    """Make observations with the generalised bell μ = 1 / (1 + |(x - center) / width|^(2 slope))."""
    shape = {"kind": BELL, "width": width, "slope": slope}
    return build({SMOOTH}, a=-np.inf, b=center, c=center, d=np.inf, weights=weights, **shape)


def fuzzify(
    x: ValuesLike | FuzzyData,
    relative: ValuesLike | None = None,
    absolute: ValuesLike | None = None,
    *,
    weights: ValuesLike | None = None,
) -> FuzzyData:
    """Return symmetric triangles that peak on `x`, with half-width `relative * |x|` or `absolute`.

    Given observations, it spreads the exact ones and leaves the others as they are.
    """
    if (relative is None) == (absolute is None):
        raise DataError("give exactly one of relative= and absolute=")
    name = "absolute" if relative is None else "relative"
    spread = as_numbers(name, absolute if relative is None else relative)
    if not is_traced(spread) and not np.all((spread >= 0) & np.isfinite(spread)):
        raise DataError(f"the {name} spread must be finite and not negative, not {spread}")
    if not isinstance(x, FuzzyData):
        peak = as_numbers("x", x)
        half = spread if relative is None else spread * abs(peak)
        with np.errstate(invalid="ignore"):
            return build({POINT, FLANK}, a=peak - half, b=peak, c=peak, d=peak + half, weights=weights)
    xp, (low, high) = namespace(x, spread), x.support
    exact = low == high
    half = xp.where(exact, spread, 0) * (1 if relative is None else xp.where(exact, abs(low), 0))
    signs = {"a": -1, "outer_left": -1, "after": -1, "d": 1, "outer_right": 1, "until": 1}
    moved = {key: x.columns[key] + sign * half for key, sign in signs.items() if key in x.columns}
    parts = x.parts | {FLANK} | ({SKEW} if is_truncated(x) else set()) | ({RANKED} if powers(x) else set())
    spread_out = build(parts, **{**x.columns, **moved, **({} if weights is None else {"weights": weights})})
    return dataclasses.replace(spread_out, _covariates=x._covariates, _ambiguities=x._ambiguities, _origin=x._origin)


def cut(data: FuzzyData, after: ValuesLike, until: ValuesLike) -> FuzzyData:
    """Return triangles and trapezoids, given that the value lies between `after` and `until`.

    Equal limits make it exact.

    The membership keeps its shape there, scaled to a height of 1. A row that lies outside its limits stays as it is.
    """
    xp, (a, b, c, d) = namespace(data, after, until), data.corners
    low, high = xp.asarray(after), xp.asarray(until)
    misses = ((high <= a) | (low >= d)) & (low < high)
    low, high = xp.where(misses, -np.inf, low), xp.where(misses, np.inf, high)
    if is_blurred(data):  # whose corners are those of its end
        return data.with_columns(after=xp.broadcast_to(after, data.shape), until=xp.broadcast_to(until, data.shape))
    top_left, top_right = xp.clip(b, low, high), xp.clip(c, low, high)
    # A flank that is left keeps its foot, and the columns "after" and "until" say where it is cut off.
    a, d = xp.where(top_left > low, a, top_left), xp.where(top_right < high, d, top_right)
    columns = {"a": a, "b": top_left, "c": top_right, "d": d}
    if FLANK in data.parts:
        columns |= {"after": xp.maximum(low, a), "until": xp.minimum(high, d)}
    parts = data.parts | ({SKEW} if FLANK in data.parts else set()) | ({CORE} if data.parts & FLAT else set())
    return FuzzyData(data.columns | columns, parts, _covariates=data._covariates)


def concatenate(sets: Iterable[FuzzyData]) -> FuzzyData:
    """Return one data set from several, of any kinds. A covariate that some of them lack is missing in their rows."""
    sets = list(sets)
    if not sets or not all(isinstance(data, FuzzyData) for data in sets):
        raise DataError("concatenate takes a list of one or more data sets, such as [fj.crisp(x), fj.interval(a, b)]")
    xp = namespace(sets)
    names = sorted({name for data in sets for name in data.columns if not name.startswith(COVARIATE)})
    columns = {name: xp.concatenate([data.column(name) for data in sets], axis=-1) for name in names}
    if STAGE in columns:  # each set is a test of its own
        stages = [data.column(STAGE) for data in sets]
        starts = itertools.accumulate((stage.max(initial=0) + 1 for stage in stages), initial=0)
        columns[STAGE] = xp.concatenate(
            [(s + start) * (s > 0) for s, start in zip(stages, starts, strict=False)], axis=-1
        )
    more, meanings = covariates.columns_of(covariates.joined(sets))
    ambiguities = tuple(dict.fromkeys(ambiguity for data in sets for ambiguity in data._ambiguities))
    parts = frozenset().union(*(data.parts for data in sets))
    return FuzzyData(columns | more, parts, _covariates=meanings, _ambiguities=ambiguities)
