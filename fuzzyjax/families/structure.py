"""The record of what the engine knows about a family before any parameter has a value."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

from .break_points import BreakPoints, break_points
from .supports import Support

NONE_CURED = 1e-17  # a cured share below this stands for 0, which is outside the open range of a parameter
FEW_STEPS = 4  # of stress, among which a time is compared with each change, since that vectorises


class Leaf(NamedTuple):
    """A family that is made of no others, with the name that each of its parameters has in the whole."""

    family: Any
    names: dict[str, str]


@dataclass(frozen=True)
class Structure:
    """A family's structure. Each tuple of strings holds names of its parameters."""

    support: Support
    leaves: tuple[Leaf, ...]
    is_built_in: bool  # whether none of the formulas is a user's
    time_scales: tuple[str, ...]  # on which a formula acts unless it names others
    is_compound: bool = False  # whether it is made from families
    has_one_peak: bool = False  # whether a sharp maximum of the likelihood is the highest
    costly_tails: bool = False  # whether each value of the CDF is a quadrature of its own
    costly_density: bool = False  # likewise for the density, as beside a competing risk that gives no tail
    causes: int = 0  # of failure, that it tells apart
    risks: tuple[tuple[str, ...], ...] = ()  # the parameters of each cause
    cure_shares: tuple[str, ...] = ()  # of the units that never fail
    unit_shares: tuple[str, ...] = ()  # of the answers that are rounded to each unit but the last
    thresholds: tuple[str, ...] = ()  # that shift a whole distribution
    mixed: tuple[Any, ...] = ()  # the components of every mixture in it
    from_row: tuple[str, ...] = ()  # that are known values of each row
    changes: tuple[float, ...] = ()  # the times at which the stress changes, where the density jumps
    samples: tuple[str, ...] = ()  # their names, if it is a model of several

    @property
    def edges(self) -> tuple[str, ...]:
        """The parameters that move an end of the support."""
        return self.support.edges

    @property
    def shares_work(self) -> bool:
        """Whether much of the density's work is the same at every time, as the ages at many changes of stress are."""
        return self.costly_density or len(self.changes) > FEW_STEPS

    @property
    def vanishing(self) -> tuple[str, ...]:
        """The shares whose estimate may be 0."""
        return *self.cure_shares, *self.unit_shares

    @property
    def needs_code(self) -> bool:
        """Whether it holds a user's class, which its label cannot bring back."""
        return not all(leaf.family.__module__.startswith("fuzzyjax.") for leaf in self.leaves)

    @property
    def is_regular(self) -> bool:
        """Whether the density is one formula on one fixed support."""
        return not self.is_compound and not self.edges

    @functools.cached_property
    def has_one_support(self) -> bool:
        """Whether every part of the density has the same, fixed support."""
        return not self.edges and all(leaf.family.domain() == self.support.hull for leaf in self.leaves)

    @property
    def break_points(self) -> list[BreakPoints]:
        """The changes of stress, and the break points of each of the user's own families in it that has any."""
        own = [leaf.family for leaf in self.leaves if not self.is_built_in]
        readable = [family for family in own if family._structure().is_regular and not family._structure().is_built_in]
        return [points for points in (BreakPoints(self.changes, ()), *map(break_points, readable)) if any(points)]

    @property
    def is_one_piece(self) -> bool:
        """Whether the density is regular and has no break point, so that one set of nodes serves each range."""
        return self.is_regular and not self.break_points

    @property
    def has_moving_points(self) -> bool:
        """Whether an end of the support or a break point moves with the parameters."""
        return bool(self.edges) or any(points.moving for points in self.break_points)
