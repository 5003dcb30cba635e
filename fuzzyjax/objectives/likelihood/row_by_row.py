"""A rule for each row inside a compiled program, where the shapes are fixed before the data are known.

A single fit sorts its rows into groups by looking at them. A program instead has a fixed number of places for the
hardest rows, and gives all the others a cheap rule. If that is not enough for a sample, the sample fails its accuracy
check, and is fitted again with one rule for all rows.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Int

from ...backend.arrays import Mask, Values, Vector, floats
from ...backend.loops import by_platform, stop_gradient, xp
from ...backend.vector_math import fusion_barrier
from ...data.observations import FuzzyData
from ...data.rows import FLANK, FLAT, POINT, TAILS, is_blurred, units_in
from ...families import Family
from ...models.model import Model
from .group import Group
from .refinement import UNCUT, Integration, Rule, method_for

Places = Int[Array, " row"]
_TIE = 1e-4  # how much its width adds to a row's difficulty, so that it decides among rows of one relative width
_VECTOR = 8  # numbers
_MOST_COMPARED = 128  # rows, up to which comparing every pair is faster than sorting on a CPU


def places_for(share: float, rows: int) -> int:
    """Return how many of these rows are taken as hard: about this share, in whole vectors of a processor."""
    return _VECTOR * max(1, round(share * rows / _VECTOR))


def is_censored_triangles(parts: frozenset[str], family: type[Family]) -> bool:
    """Return whether the rows may be censored, and are all flat or symmetric."""
    return bool(parts & TAILS) and parts - FLAT - {POINT} == {FLANK} and family.has_tails()


def can_be_sorted(data: FuzzyData, rule: Rule, family: type[Family]) -> bool:
    """Return whether a Gauss rule takes these rows, and their own ends say which of them are hard."""
    structure = family._structure()
    by_gauss = method_for(data.parts, rule, family) in (Integration.GAUSS, Integration.TRIANGLE)
    is_plain = structure.has_one_support and not structure.has_moving_points
    return by_gauss and is_plain and not units_in(data) and not is_blurred(data)


def _holds_a_break(data: FuzzyData, family: type[Family]) -> Mask:
    low, high = data.support
    points = [point for found in family._structure().break_points for point in found.fixed]
    return functools.reduce(
        xp.logical_or, [(low < point) & (point < high) for point in points], xp.zeros(len(low), bool)
    )


def _difficulty(data: FuzzyData, family: type[Family]) -> Values:
    """Return 2 for a row with a break point inside, and else about the share of the way to an end of the support that
    it spans.
    """
    (low, high), support = data.support, family.domain()
    width = xp.where(xp.isfinite(high - low), high - low, 0)
    reach = xp.maximum(xp.minimum(high - support.low, support.high - low), width)
    near_an_end = xp.where(width > 0, width / reach + _TIE * width / width.max(), 0)
    return xp.where(data.weights > 0, xp.where(_holds_a_break(data, family), 2, near_an_end), -1)


def _hardest_first(difficulty: Values) -> tuple[Places, Places]:
    """Return the rows in order of falling difficulty, and the place of each row in that order."""
    difficulty = fusion_barrier(xp.nan_to_num(difficulty))
    if len(difficulty) > _MOST_COMPARED:
        return _by_sorting(difficulty)
    # For an H100, XLA unrolls the comparisons thousands of times, and then compiles for many minutes.
    return by_platform(difficulty, on_a_cpu=_by_comparing_pairs, elsewhere=_by_sorting)


def _by_sorting(difficulty: Values) -> tuple[Places, Places]:
    order = xp.argsort(-difficulty, stable=True).astype("int32")
    return order, xp.argsort(order).astype("int32")


def _by_comparing_pairs(difficulty: Values) -> tuple[Places, Places]:
    rows, others = np.arange(len(difficulty), dtype=np.int32), difficulty[:, None]
    ranks = ((others > difficulty) | ((others == difficulty) & (rows[:, None] < rows))).sum(0, dtype="int32")
    return xp.where(ranks[:, None] == rows, rows[:, None], 0).sum(0, dtype="int32"), ranks


class _Member(NamedTuple):
    group: Group
    rows: Places | None  # None if it has every row, in order
    counts: Values  # 1 where the row is its own, 0 where it is another's, and NaN where no rule here suits it

    def taken(self, values: Values) -> Values:
        return values if self.rows is None else xp.take(values, self.rows, 0)


@dataclass(frozen=True)
class SortedGroup:
    """A `Group` whose rows go to several rules: the flat ones, the hard ones and the easy ones."""

    data: FuzzyData
    flat: _Member | None
    sloped: tuple[_Member, ...]
    ranks: Places | None  # the place of each row among those of `sloped`

    @classmethod
    def of(cls, model: Model, data: FuzzyData, rule: Rule, nodes_only: bool = False) -> Self | Group:
        """Return the rows sorted as `rule` asks, or a plain group if there is nothing to sort."""
        family, plain = model.family, rule.unsorted()
        if rule == plain or nodes_only or not can_be_sorted(data, rule, family):
            return Group.of(model, data, plain, nodes_only)
        flat, sloped, counts = None, data, xp.ones(len(data))
        if is_censored_triangles(data.parts, family):
            a, b, c, d = data.corners
            is_flat = (a == b) & (b < c) & (c == d)
            flat = _Member(Group.of(model, FuzzyData(data.columns, data.parts & FLAT), plain), None, floats(is_flat))
            sloped = FuzzyData(data.columns, data.parts - FLAT)
            counts = xp.where(is_flat, 0, xp.where(b == c, counts, np.nan))
        size = places_for(rule.hard_share, len(data))
        if size >= len(data):
            return cls(data, flat, (_Member(Group.of(model, sloped, plain), None, counts),), None)
        known = stop_gradient(sloped.with_columns(weights=data.weights * counts))
        order, ranks = _hardest_first(_difficulty(known, family))

        def member(rows: Places, marks: set[str], nodes: int, counts: Values) -> _Member:
            columns = {name: fusion_barrier(xp.take(column, rows, 0)) for name, column in data.columns.items()}
            group = Group.of(model, FuzzyData(columns, sloped.parts | marks), plain._replace(gauss=nodes))
            return _Member(group, rows, xp.take(counts, rows, 0))

        without_a_place = _holds_a_break(known, family) & (known.weights > 0)
        easy = member(order[size:], {UNCUT}, rule.easy, xp.where(without_a_place, np.nan, counts))
        return cls(data, flat, (member(order[:size], set(), rule.gauss, counts), easy), ranks)

    def total(self, z: Vector, order: int, weights: Values | None, complete: bool = False) -> list[Values]:
        totals = []
        for member in (*self.sloped, *filter(None, [self.flat])):
            own = member.counts if weights is None else member.counts * member.taken(weights)
            totals.append(member.group.total(z, order, own, complete))
        return [functools.reduce(xp.add, parts) for parts in zip(*totals, strict=True)]

    def by_row(self, z: Vector, order: int) -> list[Values]:
        def of(member: _Member) -> list[Values]:
            return [xp.where(member.counts == 0, 0, member.counts * values) for values in member.group.by_row(z, order)]

        found = [xp.concatenate(parts, axis=-1) for parts in zip(*map(of, self.sloped), strict=True)]
        found = found if self.ranks is None else [values[..., self.ranks] for values in found]
        return found if self.flat is None else list(map(xp.add, found, of(self.flat)))

    def conditional(self, z: Vector) -> tuple[Values, Values]:
        hardest = self.sloped[0].group
        return Group.of(hardest.model, self.data, hardest.rule).conditional(z)
