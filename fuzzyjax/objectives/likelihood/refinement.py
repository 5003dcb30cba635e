"""Quadrature rules, and the one ladder on which ever finer ones are tried: Gauss rules, adaptive rules, then panels.

A single fit, a study, a search and the pure layer differ only in the rung on which they start, and in those they skip.
"""

import enum
import math
from collections.abc import Iterable
from typing import NamedTuple, Self

from ...common.errors import Status
from ...data.observations import FuzzyData
from ...data.rows import CAUSED, FLANK, FLAT, POINT, POWER, RANKED, RIGHT_TAIL, SEEN_BY, SMOOTH, TAILS, is_truncated
from ...families import Family

WIDE = "wide"  # a part that marks a group for which Gauss rules are hopeless
BY_NODES = "by nodes"  # one that marks bounded ranges, for which a Gauss rule is cheaper than the family's CDF
UNCUT = "uncut"  # one that marks rows in which the density has no break point
GAUSS_LADDER = 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32, 40, 48, 64, 96  # nodes for each piece
_WIDEST, _EFFORT = 0.8, 10.4  # for `nodes_for`: the widest spread for a Gauss rule, and a factor that trials gave
_COARSE, _FINE = 40, 56  # the nodes of the first adaptive rule, and of the one that checks it


class Integration(enum.Enum):
    """How a group of observations is integrated."""

    EXACT = "the density itself"
    CDF = "differences of the distribution function"
    TRIANGLE = "the Gauss rule whose weight function is a symmetric triangle"
    GAUSS = "Gauss-Legendre on each piece"
    ADAPTIVE = "nodes that follow the integrand"
    FIXED = "tanh-sinh on each piece, whatever the integrand"


class Wide(enum.Enum):
    """Where the nodes of a wide piece stand."""

    PEAK = "around the integrand's one peak"
    PANELS = "wherever the integrand jumps, bends or peaks"
    FIXED = "crowded toward the ends, which is cheap and rough"


class Rule(NamedTuple):
    """Node counts: `gauss` for a narrow piece (0 for none), `adaptive` for each side of another piece's peak.

    If `easy` is not 0, the rule is chosen row by row: only `hard_share` of the rows get `gauss` nodes, and the others
    get `easy`.
    """

    gauss: int
    adaptive: int
    wide: Wide = Wide.PEAK
    easy: int = 0
    hard_share: float = 1.0

    def unsorted(self) -> "Rule":
        """Return the rule that treats every row as a hard one."""
        return Rule(self.gauss, self.adaptive, self.wide)

    def mean_nodes(self) -> float:
        """Return the Gauss nodes for a piece, on average over the rows."""
        return self.hard_share * self.gauss + (1 - self.hard_share) * self.easy


class Resolution(NamedTuple):
    """The rule that an estimator iterates on, and the finer one that checks its answer."""

    coarse: Rule
    fine: Rule

    @classmethod
    def of(cls, nodes: int) -> Self:
        return cls(Rule(nodes, _COARSE), Rule(_checking(nodes), _FINE))

    def row_by_row(self, easy: int, hard_share: float) -> "Resolution":
        """Return the same rules for this share of the rows, and rules from `easy` nodes for the others."""
        pairs = zip(self, (easy, _checking(easy)), strict=True)
        return Resolution(*(rule._replace(easy=nodes, hard_share=hard_share) for rule, nodes in pairs))

    def unsorted(self) -> "Resolution":
        return Resolution(*(rule.unsorted() for rule in self))


def _rung(nodes: float) -> int:
    """Return the smallest Gauss rule of the ladder with at least so many nodes, or 0 past its end."""
    return next((size for size in GAUSS_LADDER if size >= nodes), 0)


def nodes_for(spread: float) -> int:
    """Return the rung that is usually enough for triangles whose half-width is this share of their peak; 0 for none.

    The error falls by a factor ρ² with each node, where ρ is the size of the Bernstein ellipse that reaches x = 0.
    """
    if spread > _WIDEST:
        return 0
    log_rho = math.acosh(1 / max(spread, 0.05))
    return _rung(_EFFORT * (1 + spread**3) / log_rho)


def _checking(nodes: int) -> int:
    """Return the size of the Gauss rule that checks one with these nodes."""
    return nodes + max(1, nodes // 2)


ADAPTIVE_RESOLUTIONS = tuple(
    Resolution(Rule(0, _COARSE * k, wide), Rule(0, _FINE * k, wide))
    for k, wide in ((1, Wide.PEAK), (2, Wide.PEAK), (4, Wide.PEAK), (1, Wide.PANELS), (3, Wide.PANELS))
)
PANELS = ADAPTIVE_RESOLUTIONS[-2]
# A Gauss rule that is too coarse can cause any of these.
_GRID_FAULTS = (Status.NO_MAXIMUM, Status.SINGULAR, Status.NOT_CONVERGED, Status.INACCURATE, Status.NOT_FINITE)
_GRID_FAULTS += (Status.NO_SPACINGS,)


def parts_for_cdf(parts: frozenset[str], family: type[Family]) -> frozenset[str]:
    """Return the flat parts whose probability the CDF can give. It knows nothing of a failure's cause or rank."""
    if not family.has_tails() or RANKED in parts:
        return frozenset()
    return FLAT if CAUSED not in parts else frozenset({RIGHT_TAIL} if family.domain().high == math.inf else ())


def method_for(parts: frozenset[str], rule: Rule, family: type[Family], nodes_only: bool = False) -> Integration:
    """Return the method for a group with these parts. With `nodes_only` no range is left to the CDF."""
    is_uncut, by_cdf = UNCUT in parts, parts_for_cdf(parts, family)
    parts -= {POINT, CAUSED, RANKED, UNCUT}
    if not parts:
        return Integration.EXACT
    wide = Integration.FIXED if rule.wide is Wide.FIXED else Integration.ADAPTIVE
    if parts <= (by_cdf if rule.gauss else by_cdf & TAILS):
        return wide if nodes_only else Integration.CDF
    if not rule.gauss or parts & {WIDE, POWER, SMOOTH} or parts & (TAILS if nodes_only else TAILS - by_cdf):
        return wide
    is_uncut = is_uncut or (family._structure().has_one_support and not family._structure().break_points)
    return Integration.TRIANGLE if parts == {FLANK} and is_uncut else Integration.GAUSS


def graded_size(gauss: int) -> int:
    """Return the nodes that a piece gets in place of `gauss`, if a threshold may make the density
    singular at its end.
    """
    return 2 * gauss + 4


def nodes_per_row(method: Integration, rule: Rule) -> int:
    """Return about how many evaluations of the density one observation costs."""
    cheap = {
        Integration.EXACT: 1,
        Integration.CDF: 4,
        Integration.TRIANGLE: rule.gauss,
        Integration.GAUSS: 2 * rule.gauss,
    }
    return cheap.get(method, rule.adaptive * {Wide.FIXED: 2, Wide.PEAK: 4, Wide.PANELS: 48}[rule.wide])


def first_resolution(nodes: int, parts: Iterable[frozenset[str]], family: type[Family]) -> Resolution:
    """Return the Gauss rules with this many nodes, unless `nodes` is 0 or groups with these parts
    would not use them.
    """
    gauss, safest = Resolution.of(nodes), ADAPTIVE_RESOLUTIONS[0]
    differs = any(method_for(p, gauss.coarse, family) != method_for(p, safest.coarse, family) for p in parts)
    return gauss if differs else safest


def finer(resolution: Resolution, status: int) -> Resolution | None:
    """Return where to try again after `status`, if anywhere: larger Gauss rules, the adaptive rules, then panels."""
    nodes = resolution.coarse.gauss
    if resolution.coarse.easy and status == Status.NOT_FINITE:  # there may have been too few places for hard rows
        status = Status.INACCURATE
    if nodes and status == Status.INACCURATE and (larger := _rung(2 * nodes)):
        return Resolution.of(larger)
    if nodes:
        return ADAPTIVE_RESOLUTIONS[0] if status in _GRID_FAULTS else None
    higher = ADAPTIVE_RESOLUTIONS[ADAPTIVE_RESOLUTIONS.index(resolution) + 1 :]
    return higher[0] if higher and status == Status.INACCURATE else None


def uses_nodes(group: FuzzyData, rule: Rule, family: type[Family]) -> bool:
    """Return whether the probabilities of these rows, or of their truncation windows, depend on the rule."""
    by_formula = method_for(group.parts, rule, family) in (Integration.EXACT, Integration.CDF)
    return not by_formula or SEEN_BY in group.columns or (is_truncated(group) and not family.has_tails())
