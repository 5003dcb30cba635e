"""How a new lifetime would have been reported, judging by the observations of a sample."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...backend.arrays import Values, floats, namespace, pytree, static
from ...data import convolution
from ...data.constructors import cut
from ...data.events import extent
from ...data.membership import gap, height
from ...data.observations import FuzzyData
from ...data.rounding import units_of
from ...data.rows import (
    END_LIMITS,
    FLAT,
    POINT,
    SEEN_BY,
    SHAPE,
    TAILS,
    TIMES,
    end_of,
    is_blurred,
    is_censored,
    is_rounded,
    is_truncated,
    possible_parts,
    start_of,
    units_in,
)
from ...families import Family
from ...families.compound.heaped import all_shares
from ...nonparametric.places import distinct
from ...numerics.bounds import REAL, Bounds
from ...objectives.likelihood.grouping import narrowed
from ...observe.rounded import answers

_FEW_TIES = 0.9  # the least share of distinct rows among failures that were not rounded or grouped
_MOST_OVERLAP = 1.5  # the sum of the memberships of classes, which is 1 for a partition
_MOST_CLASSES, _MOST_GROUPED = 300, 5000  # of a larger sample, the rows themselves resample well
_CLEAR_OF_ZERO = 0.1  # a foot, as a share of its centre, above which a membership can be moved by a factor
_GRID, _QUANTILES = 64, 17
_SECOND = 2**20
_LIMITS = ("after", "until", *END_LIMITS)


def centres(rows: FuzzyData) -> Values:
    (b, c), xp = rows.core, namespace(rows)
    return xp.where(xp.isinf(b), c, b + gap(b, c) / 2)


def _nearest(shapes: FuzzyData, x: Values) -> Values:
    return jnp.searchsorted((centres(shapes)[1:] + centres(shapes)[:-1]) / 2, x)


def _moved(rows: FuzzyData, shift: Values | float = 0.0, factor: Values | float = 1.0) -> FuzzyData:
    times = {name: factor * rows.columns[name] + shift for name in TIMES if name in rows.columns}
    return rows.with_columns(**times, **({"width": factor * rows.columns["width"]} if "width" in rows.columns else {}))


class Exactly(NamedTuple):
    def report(self, u: Values, x: Values, end: Values) -> FuzzyData:
        """Return the reports of failures at x, in a test that would have ended at `end`. `u` is uniform."""
        return FuzzyData(dict.fromkeys("abcd", x), frozenset({POINT}))


@pytree
class NearestShape:
    """The membership of the nearest observed failure, moved so that x is a random point of it."""

    shapes: FuzzyData  # in order
    places: Float[np.ndarray, "shape quantile"]  # of the true value within each
    stretches: bool = static()  # whether it is moved by a factor, or by a shift
    is_cut: bool = static()  # at the end of the test

    @classmethod
    def of(cls, shapes: FuzzyData, support: Bounds, is_cut: bool) -> Self:
        low, high = np.array(shapes.alpha_cut(0.001))
        stretches = support.low == 0 and bool((low > _CLEAR_OF_ZERO * centres(shapes)).all())
        edges = np.linspace(low, high, _GRID + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        # The likelihood assumes that a report has a density proportional to μ(x). A factor brings the Jacobian 1 / x.
        mass = np.maximum(shapes.membership(middles), 1e-12) / (middles if stretches else 1)
        cdf = np.r_[np.zeros((1, len(shapes))), np.cumsum(mass, 0) / mass.sum(0)]
        places = [np.interp(np.linspace(0, 1, _QUANTILES), p, x) for p, x in zip(cdf.T, edges.T, strict=True)]
        return cls(shapes, np.array(places), stretches, is_cut)

    def report(self, u: Values, x: Values, end: Values) -> FuzzyData:
        i, (below, share) = _nearest(self.shapes, x), jnp.divmod(u * (_QUANTILES - 1), 1)
        first, last = (jnp.asarray(self.places)[i, below.astype(jnp.int32) + k] for k in (0, 1))
        rows, place = jax.tree.map(lambda column: column[i], self.shapes), first + share * (last - first)
        rows = _moved(rows, factor=x / place) if self.stretches else _moved(rows, shift=x - place)
        return cut(rows, -jnp.inf, end) if self.is_cut else rows


class Classes(NamedTuple):
    """One of the observed classes, with its membership as the chance. An unseen class copies its neighbour."""

    shapes: FuzzyData  # in order

    def report(self, u: Values, x: Values, end: Values) -> FuzzyData:
        below = jnp.cumsum(self.shapes.membership(x[:, None]) / height(self.shapes), axis=1)
        chosen = (u[:, None] * jnp.maximum(below[:, -1:], 1) > below).sum(1)
        unseen = chosen == len(self.shapes)
        i = jnp.where(unseen, _nearest(self.shapes, x), chosen)
        rows = jax.tree.map(lambda column: column[i], self.shapes)
        spacing, away = gap(*rows.alpha_cut(0.5)), x - centres(rows)
        steps = jnp.sign(away) * jnp.maximum(jnp.round(jnp.abs(away) / spacing), 1)
        shifted = _moved(rows, shift=jnp.where(unseen, jnp.where(spacing > 0, steps * spacing, 2 * away), 0))
        # Between classes of unequal widths, whole steps can miss x.
        return _moved(shifted, shift=jnp.where(shifted.membership(x) > 0, 0, x - centres(shifted)))


class Inspected(NamedTuple):
    """Each unit is looked at once, and found failed or working."""

    times: Values

    def report(self, u: Values, x: Values, end: Values) -> FuzzyData:
        low, high = jnp.where(x > self.times, self.times, -jnp.inf), jnp.where(x > self.times, jnp.inf, self.times)
        return FuzzyData({"a": low, "b": low, "c": high, "d": high}, FLAT)


@pytree
class OwnEvents:
    """Each unit keeps its start and the shape of its end, which moves so that the true end is a random point of it."""

    rows: FuzzyData  # by unit; a censored one has those of the nearest failure

    @classmethod
    def of(cls, units: FuzzyData) -> Self:
        failures = units[~is_censored(units)]
        failures = failures[np.argsort(centres(failures))]
        nearest = np.searchsorted((centres(failures)[1:] + centres(failures)[:-1]) / 2, units.core[0])
        names = [name for name in units.columns if (name in SHAPE and name not in _LIMITS) or name == SEEN_BY]
        columns = {n: np.where(is_censored(units), failures.columns[n][nearest], units.columns[n]) for n in names}
        return cls(FuzzyData(columns, narrowed(FuzzyData(columns, possible_parts(columns)), REAL).parts | FLAT))

    def report(self, u: Values, x: Values, end: Values) -> FuzzyData:
        rows, latest = self.rows, self.rows.column(SEEN_BY)
        start = convolution.quantile(start_of(rows), u, latest - x)
        shape, (first, last) = end_of(rows), extent(end_of(rows))
        # An open end counts as exact, and the low digits of u are a second uniform number.
        first, last = (jnp.where(jnp.isinf(own), other, own) for own, other in ((first, last), (last, first)))
        place = convolution.quantile(shape.with_columns(after=first, until=last), u * _SECOND % 1)
        columns = _moved(rows, shift=start + x - place).columns
        moved = FuzzyData({name: values for name, values in columns.items() if name != SEEN_BY}, rows.parts)
        return moved.with_columns(**{"end:until": floats(latest)}) if SEEN_BY in columns else moved


@pytree
class Rounding:
    """The nearest multiple of a unit that is drawn by the fitted shares."""

    units: tuple[float, ...] = static()
    shares: list[Values]

    def report(self, u: Values, x: Values, end: Values) -> FuzzyData:
        return cut(answers(u, x, self.units, self.shares), -jnp.inf, end)


Reports = Exactly | NearestShape | Classes | Inspected | OwnEvents | Rounding


def _shapes(rows: FuzzyData, merged: bool) -> FuzzyData:
    """Return the memberships alone, uncut and in order."""
    columns = {name: v for name, v in rows.columns.items() if name in SHAPE and name not in ("after", "until")}
    shapes = FuzzyData(columns, possible_parts(columns))
    if merged:
        shapes = FuzzyData({name: v for name, v in distinct(shapes).columns.items() if name != "weights"}, shapes.parts)
    return narrowed(shapes[np.argsort(centres(shapes))], REAL)


def of_sample(units: FuzzyData, dist: Family) -> tuple[Reports, FuzzyData] | None:
    """Return how these units were reported, if that can be told, and the units with weight 0 for the censored."""
    support = dist.domain()
    (low, high), (b, c), censored = units.support, units.core, is_censored(units)
    is_flat, exact = (low == b) & (c == high), low == high
    looked_at_once = (is_flat & ((b <= support.low) != censored)).all()
    if looked_at_once and "cause" not in units.columns and not is_truncated(units):
        return Inspected(floats(np.where(censored, b, c))), units.with_columns(weights=np.ones(len(units)))
    if censored.all():
        return None
    marked = units.with_columns(weights=1.0 * ~censored)
    if units_in(units):
        shares = all_shares(dist)[:-1]
        return (Rounding(tuple(units_of(units)), shares), marked) if (is_rounded(units) | censored).all() else None
    if is_blurred(units):
        return OwnEvents.of(units), marked
    if (exact | censored).all():
        return Exactly(), marked
    is_cut = "until" in units.columns
    stops = exact & np.isin(b, b[censored])  # failures that were timed since they ended the test
    shapes = _shapes(units[~censored & ~stops], merged=True)
    if len(shapes) >= _FEW_TIES * (~censored & ~stops).sum() and not shapes.parts & TAILS:
        return NearestShape.of(_shapes(units[~censored & ~stops], merged=False), support, is_cut), marked
    # A shoulder such as "about 3 or more" is the last class, unless it comes from a removal.
    in_class = ~(censored & is_flat) & ~stops
    shapes = _shapes(units[in_class], merged=True)
    if (
        POINT in shapes.parts
        or len(shapes) > _MOST_CLASSES
        or len(units) > _MOST_GROUPED
        or is_censored(shapes).sum() > 1
    ):
        return None
    overlap = (shapes.membership(np.nextafter(centres(shapes), -np.inf)[:, None]) / height(shapes)).sum(1).max()
    return (Classes(shapes), units.with_columns(weights=1.0 * (in_class | stops))) if overlap < _MOST_OVERLAP else None
