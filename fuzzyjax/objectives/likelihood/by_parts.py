"""The nodes of a density that has several parts, or a support that moves with the parameters.

Each part gets nodes of its own. Where an end of its support lies inside an observation, the range of the integral
moves with θ, and nodes that stood still would give wrong derivatives. So they are carried along: x moves by each
knot's move times a tent that is 1 at that knot and 0 at the corners and knots beside it. This is a change of variables,
which leaves the integral as it is and keeps its ends fixed.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...backend.arrays import Mask, Values, floats, is_traced, pytree, static
from ...backend.loops import xp
from ...backend.partials import Parameters, Pointwise
from ...data import convolution
from ...data.membership import is_exact, membership
from ...data.observations import FuzzyData
from ...data.rows import BLURRED, FLANK, SHAPE, SMOOTH, TIMES, is_blurred, powers
from ...families.parts import Part
from ...models.model import Model
from .formulas import log_rank_factor
from .grids import Density, discretize
from .refinement import UNCUT, Integration, Rule

_FEW_KINKS = 4  # up to which each segment gets its nodes by itself


class Node(NamedTuple):
    y: Values
    log_weight: Values | float = 0.0
    tents: tuple[tuple[Values, Values], ...] = ()  # for each knot, the height of its tent here and the slope
    shape: FuzzyData | None = None  # the membership, unless it is flat
    powers: tuple[Values, ...] = ()  # of a ranked row


def _move(value: Values) -> Values:
    """Return 0, with the derivatives of `value`."""
    value = jnp.where(jnp.isfinite(value), value, 0)
    return value - lax.stop_gradient(value)


@jax.custom_jvp
def _known_zero(value: Values) -> Values:
    """Return a value that is 0 and matters only for its derivatives, so that a program with none need
    not compute it.
    """
    return jnp.zeros_like(value)


_known_zero.defjvp(lambda primals, tangents: (primals[0], tangents[0]))


def _carried(part: Part, node: Node) -> tuple[Values, Values]:
    """Return by how much the knots' moves change a node's y, and the log of its weight."""
    moves = list(map(_move, part.knots()))
    shift, stretch = (floats(sum(tent[i] * move for tent, move in zip(node.tents, moves, strict=True))) for i in (0, 1))
    gain = jnp.log1p(stretch)
    if node.shape is not None:
        x = lax.stop_gradient(0 if part.origin is None else part.origin) + node.y
        before, after = membership(node.shape, x), membership(node.shape, x + shift)
        gain += jnp.log(jnp.where(before > 0, after, 1) / jnp.where(before > 0, before, 1))
    return _known_zero(shift if part.origin is None else shift - _move(part.origin)), _known_zero(gain)


@pytree
class LogPart(Pointwise):
    """The log of one part of the density at a node, plus that of the node's weight."""

    model: Model
    index: int = static()

    def shares_work(self) -> bool:
        return self.model.family._structure().shares_work and len(self.model) > 0

    def __call__(self, parameters: Parameters, point: Node) -> Values:
        dist, (y, log_weight, *_) = self.model.dist(parameters), point
        part = dist._parts()[self.index]
        if point.powers:
            part = part.times(lambda x: log_rank_factor(dist, x, *point.powers))
        if point.tents:
            shift, gain = _carried(part, point)
            y, log_weight = y + shift, log_weight + gain
        elif part.origin is not None:
            y = y - _move(part.origin)
        return jnp.where(point.log_weight == -jnp.inf, -jnp.inf, part.log_term(y) + log_weight)


def _seen_from(part: Part, data: FuzzyData, segment: tuple[Values, Values]) -> FuzzyData:
    """Return the memberships as functions of the part's y, cut to a segment of it. What is cut to a point is empty."""
    columns = {name: part.y(x) if name in TIMES else x for name, x in data.columns.items() if name in SHAPE}
    for name, limit, end, inner in zip(
        ("after", "until"), data._limits(), segment, (xp.maximum, xp.minimum), strict=True
    ):
        columns[name] = xp.broadcast_to(end if limit is None else inner(part.y(limit), end), data.shape)
    local = FuzzyData(columns, data.parts)
    return local.with_columns(until=xp.where(is_exact(local) & ~is_exact(data), -np.inf, columns["until"]))


def by_segment(part: Part, data: FuzzyData) -> list[FuzzyData]:
    """Return the memberships as each smooth segment of a part sees them. An exact value on a cut counts once."""
    first, *rest = (_seen_from(part, data, ends) for ends in part.segments())
    on_cut = [is_exact(data) & (part.y(data.columns["b"]) == low) for low, _ in part.segments()[1:]]
    return [
        first,
        *(
            view.with_columns(until=xp.where(on, -np.inf, view.columns["until"]))
            for view, on in zip(rest, on_cut, strict=True)
        ),
    ]


def _all_segments(part: Part, data: FuzzyData) -> FuzzyData:
    """Return `by_segment` for fixed kinks, along a first axis. Known rows get only as many as any of them reaches."""
    kinks, (low, high) = floats(part.kinks), data.support
    first, count = xp.searchsorted(kinks, low), len(kinks) + 1
    if not is_traced(first, high):
        count = int((xp.searchsorted(kinks, high) - first).max()) + 1
    places = xp.minimum(first + np.arange(count).reshape(-1, *[1] * len(data.shape)), len(kinks) + 1)
    cuts = xp.concatenate([floats([-np.inf]), kinks, floats([np.inf, np.inf])])
    rows = jax.tree.map(lambda column: xp.broadcast_to(column, places.shape), data)
    view = _seen_from(part, rows, (cuts[places], cuts[places + 1]))
    return view.with_columns(until=xp.where(is_exact(data) & (places > first), -np.inf, view.columns["until"]))


def _tents(part: Part, local: FuzzyData, y: Values, moving: Mask) -> tuple[tuple[Values, Values], ...]:
    knots = [part.y(knot) for knot in part.knots()]
    corners = [*knots, *(x for name, x in local.columns.items() if name in TIMES)]
    corners += list(convolution.knots(local)) if is_blurred(local) else []

    def tent(knot: Values) -> tuple[Values, Values]:
        before = functools.reduce(xp.maximum, [xp.where(corner < knot, corner, -np.inf) for corner in corners])
        after = functools.reduce(xp.minimum, [xp.where(corner > knot, corner, np.inf) for corner in corners])
        foot, used = xp.where(y < knot, before, after), moving & xp.isfinite(knot) & (y > before) & (y < after)
        sloped = used & xp.isfinite(foot)
        place = xp.where(sloped, knot, 0)
        slope = xp.where(sloped, 1 / (place - xp.where(sloped, foot, 1)), 0)
        share = used / xp.maximum(1, sum(1 * (other == knot) for other in knots))  # two parts may have one threshold
        return share * (1 + slope * xp.where(sloped, y - place, 0)), share * slope

    return tuple(map(tent, knots))


def nodes(
    model: Model, eta: Parameters, data: FuzzyData, method: Integration, rule: Rule, cores: Mask | None
) -> list[tuple[LogPart, Node, Values]]:
    """Return, for each part, its formula, its nodes, and where they stand in x. `eta` must be without gradients."""
    found, structure = [], model.family._structure()
    for index, part in enumerate(model.dist(eta)._parts()):
        formula = LogPart(model, index)
        density = Density(
            part.domain,
            part.closed,
            functools.partial(_at, formula, eta, powers(data)),
            part.moves() and not structure.has_one_support,
        )
        views = [data]
        if part.moves() and UNCUT not in data.parts:
            if method is Integration.EXACT:
                views = []
            elif len(part.kinks) > _FEW_KINKS and not structure.has_moving_points:
                views = [_all_segments(part, data)]
            else:
                views = by_segment(part, data)
        grids = [discretize(view, density, method, rule, cores) for view in views]
        grids = grids or [discretize(data, density, method, rule, cores)]
        if grids[0].x is None:
            return []
        by_node = (-1, *data.shape)
        y = xp.concatenate([floats(grid.x).reshape(by_node) for grid in grids]) if views else part.y(grids[0].x)
        log_weights = [xp.broadcast_to(grid.log_weight + grid.offset, floats(grid.x).shape) for grid in grids]
        log_weight = xp.concatenate([own.reshape(by_node) for own in log_weights])
        if part.cause and "cause" in data.columns:
            cause = data.columns["cause"]
            log_weight = xp.where((cause == 0) | (cause == part.cause), log_weight, -np.inf)
        node = Node(y, floats(log_weight), powers=powers(data))
        if part.moves() and structure.has_moving_points and method not in (Integration.EXACT, Integration.CDF):
            everywhere = _seen_from(part, data, (floats(-np.inf), floats(np.inf)))
            node = node._replace(tents=_tents(part, everywhere, y, ~is_exact(data)), shape=_shape(data))
        found.append((formula, node, part.x(y)))
    return found


def _at(formula: LogPart, eta: Parameters, ranks: tuple[Values, ...], y: Values) -> Values:
    return formula.values(eta, Node(y, powers=ranks))


def _shape(data: FuzzyData) -> FuzzyData | None:
    columns = {name: x for name, x in data.columns.items() if name in SHAPE and name not in ("after", "until")}
    return FuzzyData(columns, data.parts) if data.parts & {FLANK, SMOOTH, BLURRED} else None
