"""Imprecise observations whose true values are tied to each other by their order, integrated on one common grid.

Records that overlap, with the hazard h and the memberships μ_i, have the likelihood

    ∫ ... ∫ h(t_1) μ_1(t_1) ... h(t_(m-1)) μ_(m-1)(t_(m-1)) f(t_m) μ_m(t_m)    over t_1 < ... < t_m,

which is taken one record after the other. Units that were removed at an imprecise failure have the integral of
`stage_integral`. That module needs to see the data, which it fits its grids to. Here every shape is known beforehand,
so this serves traced removals too.

The grid has Gauss panels between the corners of all the memberships. Its nodes follow the rule that a fit is on, so the
finer rule checks it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...backend import programs
from ...backend.arrays import Mask, Scalar, Values, floats, pytree
from ...backend.loops import choose, stop_gradient, xp
from ...common.errors import DataError
from ...data.constructors import concatenate
from ...data.membership import is_exact, knots
from ...data.observations import FuzzyData
from ...data.pooling import marked, of_sample
from ...data.records import may_overlap
from ...data.removals import has_shared_times, reach
from ...data.rows import (
    BLURRED,
    CORE,
    FLANK,
    GAUSSIAN,
    OUTER,
    POINT,
    POWERS,
    RECORD,
    SAMPLE,
    SMOOTH,
    STAGE,
    TAILS,
    context,
    is_censored,
    is_truncated,
)
from ...families import Family
from ...numerics import rules
from ...numerics.bounds import Bounds
from .refinement import WIDE, Rule
from .stage_integral import derivatives_of, partial_weights

MOST_ROWS = 500  # that are integrated together; the work grows with their square
_BELL_CUTS = (1e-9, 1e-6, 1e-3, 0.05, 0.5)  # memberships at which a bell is cut into panels
_TOWARD_AN_END = tuple(0.2**k for k in range(1, 21))  # shares of the way from an end, where f may be singular
_SPARE_PANELS, _MOST_PARTS = 16, 8  # panels beyond one for each corner, and the most into which a piece is divided
_WINDOW = 64  # panels in which one removal may lie, if another removal follows it


def is_tied(rows: FuzzyData) -> Mask:
    """Return the rows whose own terms the common integral replaces. An exact value keeps its own."""
    return (rows.column(RECORD if RECORD in rows.columns else STAGE) != 0) & ~is_exact(rows)


def _may_be_tied(rows: FuzzyData) -> bool:
    return rows.parts != {POINT} and (RECORD in rows.columns or STAGE in rows.columns)


def _corners(rows: FuzzyData) -> Values:
    """Return, by kind of corner and row, every place where a membership may bend or jump."""
    if rows.parts & {OUTER, BLURRED}:
        places = knots(rows)
    elif FLANK in rows.parts:
        places = [rows.columns[name] for name in ("abcd" if CORE in rows.parts else "abd")]
    else:
        places = [rows.columns["b"], rows.columns["c"]]
    if SMOOTH in rows.parts:
        is_bell = rows.column("kind") >= GAUSSIAN
        places += [xp.where(is_bell, end, places[0]) for level in _BELL_CUTS for end in rows.alpha_cut(level)]
    return xp.clip(xp.stack(places), *rows.support)


def _edges(corners: Values, support: Bounds) -> Values:
    """Return the rising ends of the panels. There is room for every corner, and what is spare divides the pieces."""
    inside = xp.where(support.contains(corners), corners, np.nan)
    places = [inside]
    for end, nearest, is_reached in (
        (support.low, xp.nanmin(inside), (corners <= support.low).any()),
        (support.high, xp.nanmax(inside), (corners >= support.high).any()),
    ):
        if math.isfinite(end):
            graded = end + (nearest - end) * floats(_TOWARD_AN_END)
            places.append(xp.where(is_reached & support.contains(graded), graded, np.nan))
    points = xp.concatenate(places)
    points = xp.sort(xp.where(xp.isnan(points), np.inf, points))
    points = xp.sort(xp.where(xp.append(False, points[1:] == points[:-1]), np.inf, points))
    pieces, panels = xp.isfinite(points).sum() - 1, len(points) + _SPARE_PANELS
    parts = xp.clip(panels // xp.maximum(pieces, 1), 1, _MOST_PARTS)
    piece, part = xp.divmod(xp.minimum(np.arange(panels + 1), pieces * parts), parts)
    start, end = points[piece], points[xp.minimum(piece + 1, pieces)]
    return start + (end - start) * part / parts


class _Grid(NamedTuple):
    edges: Values
    x: Values  # by panel and node
    widths: Values  # of the panels, as a column; 0 for those that are spare

    @classmethod
    def of(cls, edges: Values, nodes: int) -> Self:
        widths = xp.diff(edges)[:, None]
        return cls(edges, edges[:-1, None] + widths * floats(rules.legendre(nodes)[0]), widths)

    def weights(self) -> Values:
        return self.widths * rules.legendre(self.x.shape[1])[1]

    def integrals(self, values: Values) -> tuple[Values, Values]:
        """Return the integrals of a function from the first edge up to each node, and up to each edge."""
        to_edges = jnp.cumsum(jnp.append(0, (values * self.weights()).sum(1)))
        return to_edges[:-1, None] + self.widths * (values @ partial_weights(self.x.shape[1]).T), to_edges


class _Records(NamedTuple):
    """Records in their order. Lower ones are mirrored, so that they rise too."""

    membership: Values  # by row, panel and node
    below: Values  # the membership below the first edge
    beyond: Values  # and beyond the last
    exact: Values  # the value of an exact record, and NaN for any other
    is_last: Mask  # of its sequence
    counts: Mask  # False for padding


def _log_of_records(grid: _Grid, rows: _Records, log_f: Values, log_tail: Values, log_outer: Values) -> Scalar:
    """Return the log of the integral over the imprecise records, from f and S at the nodes, and S at the two ends.

    After each record, `up_to` is the integral over those so far, given that the latest lies below each node or edge.
    """

    def start() -> tuple[Any, ...]:
        return (jnp.ones_like(grid.x), jnp.ones_like(grid.edges)), jnp.zeros(()), jnp.zeros(()), jnp.zeros(())

    def one_more(state: Any, own: Any) -> tuple[Any, Scalar]:
        ((at_nodes, at_edges), passed, number, log_unit), (row, own_f, own_tail, (at_first, at_last)) = state, own
        log_terms = jnp.where(row.membership > 0, own_f - jnp.where(row.is_last, 0, own_tail), -jnp.inf)
        top = lax.stop_gradient(jnp.maximum(log_terms.max(), jnp.where(row.is_last, at_last, -jnp.inf)))
        top = jnp.where(jnp.isfinite(top), top, 0)
        # Below the grid the memberships are level, so k records there give H^k / k!. Once a record is beyond the grid,
        # the later ones are sure to be.
        first = jnp.where(row.is_last, -jnp.expm1(at_first), -at_first) / (number + 1)
        first = row.below * at_edges[0] * first * jnp.exp(-top * (row.below > 0))
        past = row.beyond * (at_edges[-1] + passed)
        up_to = [first + part for part in grid.integrals(row.membership * jnp.exp(log_terms - top) * at_nodes)]
        total = up_to[1][-1] + row.is_last * past * jnp.exp(jnp.where(row.is_last, at_last - top, 0))
        is_known = ~jnp.isnan(row.exact)
        place = jnp.argmax(grid.edges >= row.exact)
        steps = [at_edges[place] * (x >= row.exact) for x in (grid.x, grid.edges)]
        up_to = tuple(jnp.where(is_known, step, part) for step, part in zip(steps, up_to, strict=True))
        total, top = jnp.where(is_known, at_edges[place], total), jnp.where(is_known, 0, top)
        unit = lax.stop_gradient(jnp.where(total > 0, total, 1))  # keeps a long sequence within floating point
        goes_on = (
            tuple(part / unit for part in up_to),
            past * jnp.exp(-top) / unit,
            number + 1,
            log_unit + top + jnp.log(unit),
        )
        ends = row.is_last & row.counts
        found = jnp.where(ends, log_unit + top + jnp.log(jnp.where(ends, total, 1)), 0)
        return choose(row.counts, choose(row.is_last, start(), goes_on), state), found

    return lax.scan(one_more, start(), (rows, log_f, log_tail, log_outer))[1].sum()


class _Removals(NamedTuple):
    """The rows by stage. The last row of a stage closes it, and is that of its removed units if it has any."""

    membership: Values  # by row, panel and node
    below: Values  # the membership below the first edge
    exact: Values  # the time of an exact failure, and NaN for any other
    failures: Values  # how many the row stands for
    closes: Mask
    removed: Values  # in the row's stage
    follows: Mask  # whether the stage follows a removal
    window: Any  # the first panel in which the stage's removal may lie
    last_window: Any  # likewise for the removal that it follows
    has_room: Mask  # whether `_WINDOW` panels hold the removal, if they have to


def _log_of_removals(grid: _Grid, rows: _Removals, log_f: Values, log_tail: Values, log_outer: Values) -> Scalar:
    """Return the log of the integral over the imprecise failures and the removals.

    Within a stage that runs from s to t, `product` is Π (G_i(t) - G_i(s)) and `slope` its derivative in t. They are
    kept in three forms: for a first stage, for a last one whose t is infinite, and between two removals.
    """
    panels, nodes = min(_WINDOW, len(grid.x)), grid.x.shape[1]
    panel, place = np.divmod(np.arange(panels * nodes), nodes)
    within_panel = (partial_weights(nodes) / rules.legendre(nodes)[1])[place[:, None], place]

    def windowed(values: Values, start: Any) -> Values:
        return lax.dynamic_slice_in_dim(values, start, panels).ravel()

    def empty() -> tuple[Any, ...]:
        forms = jnp.ones_like(grid.x), jnp.ones_like(grid.x), jnp.ones((panels * nodes,) * 2)
        return tuple((product, 0 * product) for product in forms)

    def times(so_far: tuple[Values, Values], between: Values, g: Values, count: Values) -> tuple[Values, Values]:
        (product, slope), is_used = so_far, between > 0
        fewer = jnp.where(is_used, jnp.where(is_used, between, 1) ** (count - 1), count == 1)
        return product * fewer * between, fewer * (slope * between + count * product * g)

    def one_more(state: Any, own: Any) -> tuple[Any, Scalar]:
        (mass, (first, last, inner)), (row, own_f, own_tail, (at_first, _)) = state, own
        is_known, is_failure = ~jnp.isnan(row.exact), row.failures > 0
        own_f = jnp.where(row.membership > 0, own_f, -jnp.inf)
        top = lax.stop_gradient(jnp.where(is_failure & ~is_known, own_f.max(), 0))
        g = row.membership * jnp.exp(own_f - top)
        lower, to_edges = (
            part - row.below * jnp.expm1(at_first) * jnp.exp(-top * (row.below > 0)) for part in grid.integrals(g)
        )
        total = jnp.where(is_failure & ~is_known, to_edges[-1], 1)
        g, lower = jnp.where(is_known, 0, g / total), jnp.where(is_known, grid.x > row.exact, lower / total)
        between = windowed(lower, row.window)[:, None] - windowed(lower, row.last_window)
        count = jnp.where(is_failure, row.failures, 1)
        more = (
            times(first, lower, g, count),
            times(last, 1 - lower, 0 * g, count),
            times(inner, between, windowed(g, row.window)[:, None], count),
        )
        first, last, inner = forms = choose(is_failure, more, (first, last, inner))

        ahead = (row.window + panel)[:, None] - (row.last_window + panel)
        from_last = (inner[1] * jnp.where(ahead == 0, within_panel, ahead > 0)) @ windowed(mass, row.last_window)
        from_last = lax.dynamic_update_slice_in_dim(0 * mass, from_last.reshape(panels, nodes), row.window, 0)
        rate = jnp.where(row.follows, from_last, first[1]) * grid.weights()
        exponent = jnp.where(rate > 0, row.removed * own_tail, -jnp.inf)
        highest, removes = lax.stop_gradient(exponent.max()), row.closes & (row.removed > 0)
        highest = jnp.where(removes, highest, 0)
        at_removal = rate * jnp.exp(jnp.minimum(jnp.where(rate > 0, exponent - highest, 0), 1))
        chance = jnp.where(removes, at_removal.sum(), jnp.where(row.closes & row.follows, (last[0] * mass).sum(), 1))
        found = row.failures * (top + jnp.log(total)) + highest + jnp.log(chance)
        state = jnp.where(removes, at_removal / chance, mass), choose(row.closes, empty(), forms)
        return state, jnp.where(row.has_room, found, jnp.nan)

    return lax.scan(jax.checkpoint(one_more), (0 * grid.x, empty()), (rows, log_f, log_tail, log_outer))[1].sum()


def _correction(grid: _Grid, rows: _Records | _Removals, known: list[Values]) -> list[Values]:
    integral: Any = _log_of_records if isinstance(rows, _Records) else _log_of_removals

    def total(logs: Values) -> Scalar:
        log_f, log_tail = jnp.split(logs.reshape(-1), [len(logs) // (2 * grid.x.size + 2) * grid.x.size])
        log_f, log_tail = log_f.reshape(-1, *grid.x.shape), log_tail.reshape(-1, grid.x.size + 2)
        parts = log_f, log_tail[:, 2:].reshape(log_f.shape), log_tail[:, :2]
        return integral(grid, rows, *(jnp.broadcast_to(part, (len(rows.exact), *part.shape[1:])) for part in parts))

    return derivatives_of(total, known)


def _as_records(rows: FuzzyData, grid: _Grid, outside: Values, sign: Values) -> _Records:
    below, beyond = rows.membership(sign * outside[:, None])
    exact = xp.where(is_exact(rows), sign * rows.columns["b"], np.nan)
    is_last = rows.columns["below"] + rows.columns["above"] == 0
    membership = xp.moveaxis(rows.membership(sign * grid.x[..., None]), -1, 0)
    return _Records(membership, below, beyond, exact, is_last, (rows.weights > 0) & (rows.columns[RECORD] != 0))


def _as_removals(rows: FuzzyData, grid: _Grid, outside: Values) -> _Removals:
    stage, (low, high) = xp.where(rows.weights > 0, rows.columns[STAGE], 0), reach(rows)
    is_failure, is_removal = (stage > 0) & ~is_censored(rows), (stage > 0) & is_censored(rows)
    same, previous = stage[:, None] == stage, stage[:, None] == stage + 1
    removed, follows = same @ (rows.weights * is_removal), (previous & is_removal).any(1)
    start = xp.where(same & is_failure, low, -np.inf).max(1)
    end = xp.minimum(
        xp.where(same & is_failure, high, -np.inf).max(1), xp.where(previous.T & is_failure, high, np.inf).min(1)
    )
    room = min(_WINDOW, len(grid.x))
    window = xp.minimum((grid.edges[1:] <= start[:, None]).sum(1), len(grid.x) - room)
    is_between = follows | (previous.T & is_removal).any(1)
    has_room = (grid.edges[window + room] >= xp.minimum(end, grid.edges[-1])) | ~is_between | (removed == 0)
    return _Removals(
        xp.moveaxis(rows.membership(grid.x[..., None]), -1, 0) * is_failure[:, None, None],
        rows.membership(outside[0]) * is_failure,
        xp.where(is_exact(rows), low, np.nan),
        rows.weights * is_failure,
        (stage > 0) & (stage != xp.append(stage[1:], 0)),
        removed,
        follows,
        window,
        window[previous.argmax(1)],
        has_room & (rows.weights * is_failure % 1 == 0) & ~xp.isnan(stage),
    )


def _pieces(rows: FuzzyData, grid: _Grid, sign: Values, family: type[Family]) -> tuple[FuzzyData, FuzzyData]:
    """Return the nodes as exact values, and the ends and nodes as censored ones, for each row that needs its own."""
    known = {name: values for name, values in context(rows).items() if name not in (RECORD, *POWERS)}
    count = len(rows) if any(not name.startswith(SAMPLE) for name in known) else 1

    def of_each(parts: set[str], low: Values, high: Values, **changed: Any) -> FuzzyData:
        columns = {name: values[:count, None] for name, values in known.items()} | {
            "a": low,
            "b": low,
            "c": high,
            "d": high,
        }
        columns |= {name: value for name, value in changed.items() if name in columns}
        return FuzzyData(
            {k: xp.broadcast_to(v, (count, len(low))).ravel() for k, v in columns.items()}, frozenset(parts)
        )

    x, ends = sign * grid.x.ravel(), sign * xp.concatenate([grid.edges[:1], grid.edges[-1:], grid.x.ravel()])
    tails = xp.where(sign > 0, ends, -np.inf), xp.where(sign > 0, np.inf, ends)
    return of_each({POINT}, x, x), of_each({*TAILS, *[WIDE] * (not family.has_tails())}, *tails, cause=floats(0))


@pytree
class InOrder:
    """The common integral of one sample. It takes the place of the terms of the rows that `is_tied` marks."""

    pieces: tuple[FuzzyData, ...]  # whose log-probabilities it needs
    grid: _Grid
    rows: _Records | _Removals

    @classmethod
    def of(cls, rows: FuzzyData, family: type[Family], rule: Rule) -> Self:
        if len(rows) > MOST_ROWS * (1 + (STAGE in rows.columns)):
            raise DataError(f"overlapping records, or traced failures with removals, are limited to {MOST_ROWS} rows")
        if is_truncated(rows):
            raise DataError("traced data cannot have truncation beside removals at imprecise failures; use fj.fit")
        has_records = RECORD in rows.columns
        place = xp.abs(rows.columns[RECORD]) if has_records else 2 * rows.columns[STAGE] + is_censored(rows)
        counts = (rows.weights > 0) & (place > (0 if has_records else 1))
        rows = rows[xp.argsort(xp.where(counts, place, np.inf), stable=True)]
        counts = xp.sort(1 * counts)[::-1] > 0
        sign = xp.where(rows.column(RECORD)[0] < 0, -1.0, 1.0)
        corners = xp.where(counts & (has_records | ~is_censored(rows)), _corners(rows), np.nan)
        edges = _edges(corners.ravel(), family.domain())
        edges = xp.where(sign > 0, edges, -edges[::-1])
        grid = _Grid.of(edges, round(2.7 * math.log2(1 + (rule.gauss or rule.adaptive / 4))))
        outside = xp.nextafter(stop_gradient(xp.stack([edges[0], edges[-1]])), floats([-np.inf, np.inf]))
        by_row = _as_records(rows, grid, outside, sign) if has_records else _as_removals(rows, grid, outside)
        return cls(_pieces(rows, grid, sign, family), grid, by_row)

    def correction(self, by_piece: Sequence[Sequence[Values]]) -> list[Values]:
        """Return the log of the integral with its derivatives, from those of each piece's rows."""
        known = [xp.concatenate(parts, axis=-1) for parts in zip(*by_piece, strict=True)]
        return programs.call(_correction, (), self.grid, self.rows, known)


def in_order(groups: Sequence[FuzzyData], family: type[Family], rule: Rule) -> tuple[InOrder, ...]:
    """Return the integral of each sample, or nothing if the rows have terms of their own that are right."""
    if not any(map(_may_be_tied, groups)):
        return ()
    whole = concatenate(groups)
    # The gate lets an estimated end of the support through only with records that do not overlap.
    if not (has_shared_times(whole) or (may_overlap(whole) and not family._structure().edges)):
        return ()
    if not family._structure().samples:
        return (InOrder.of(whole, family, rule),)
    own = [marked(concatenate(of_sample(groups, k)), k) for k in range(len(family._components))]
    return tuple(InOrder.of(rows, family._components[k], rule) for k, rows in enumerate(own) if _may_be_tied(rows))
