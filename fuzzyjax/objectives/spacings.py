"""The product of spacings, which can stand in for the likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..backend import programs
from ..backend.arrays import (
    Count,
    Flag,
    Mask,
    Matrix,
    Scalar,
    Values,
    Vector,
    by_precision,
    floats,
    pytree,
    static,
)
from ..backend.loops import with_entry, xp
from ..backend.partials import Derivatives, differentiate
from ..data.constructors import concatenate
from ..data.integration import membership_nodes, representative
from ..data.membership import is_exact
from ..data.observations import FuzzyData
from ..data.rows import FLAT, POINT, RIGHT_TAIL, WINDOW, is_censored, is_truncated
from ..families.parts import Part
from ..models.model import Model
from ..numerics.bounds import Bounds
from .likelihood.by_parts import by_segment
from .likelihood.grids import Density, discretize
from .likelihood.refinement import Integration, Rule, method_for
from .likelihood.total import Likelihood

_LEVELS = 0.01, 0.5, 1.0  # the α-cuts by which observations are ordered
_EQUAL_ENDS = 1e-9, 1e-4  # relatively, in float64 and float32; the spacing between closer ones would cancel
_MANY_NODES = 2**13  # from which the program of the spacings repays the optimiser


class Order(NamedTuple):
    """The failures from first to last. Masks are in that order, and rows that are no failures come at the end."""

    rows: Values
    spaced: Mask  # adds the spacing from the row before
    last: Mask
    possible: Flag
    crossings: Count


def order_of(data: FuzzyData, support: Bounds, refuse_crossings: bool = False) -> Order:
    b, c = data.core
    failure = (data.weights > 0) & ~((b < c) & (c >= support.high)) & ~is_censored(data)
    cuts = xp.stack(data.alpha_cut(np.array(_LEVELS)[:, None])).reshape(2 * len(_LEVELS), -1)
    cuts = xp.where(failure, xp.clip(cuts, *support), 0)
    index = xp.argsort(xp.where(failure, cuts.mean(0), np.inf), stable=True)
    failure, cuts = xp.take(failure, index, 0), xp.take(cuts, index, 1)
    rise = xp.diff(cuts, axis=1)
    slack = by_precision(*_EQUAL_ENDS) * xp.abs(cuts[:, 1:])
    crossing = failure[1:] & (rise < -slack).any(0)
    above = failure[1:] & ~crossing & (rise > slack).any(0)
    possible = xp.isfinite(cuts).all() & failure.any() & ~(crossing.any() & (refuse_crossings | ~above.any()))
    for name in set(WINDOW) & set(data.columns):
        possible &= ((data.columns[name] == xp.take(data.columns[name], index[0], 0)) | (data.weights == 0)).all()
    last = failure & ~xp.append(failure[1:], False)
    return Order(index, xp.append(failure[0], above), last, possible, crossing.sum())


class _Nodes(NamedTuple):
    """A rule for ∫ g μ that does not depend on θ, and the left end of each membership."""

    x: Values
    weight: Values
    left: Values
    rows: FuzzyData | None = None  # if a threshold may cut them


def _nodes(model: Model, data: FuzzyData, rule: Rule) -> _Nodes:
    """Return the nodes of a group, on each side of every fixed break point of the density, where F is not smooth."""
    structure = model.family._structure()
    kinks = tuple(point for points in structure.break_points for point in points.fixed)
    if not kinks or structure.edges or data.parts in ({POINT}, {RIGHT_TAIL}):
        return _uncut_nodes(model, data, rule)
    part = Part(xp.zeros_like, model.family.domain(), model.family.closed_support, kinks=kinks)
    x, weight, *_ = zip(*(_uncut_nodes(model, view, rule) for view in by_segment(part, data)), strict=True)
    return _Nodes(xp.concatenate(x), xp.concatenate(weight), data.support[0])


def _uncut_nodes(model: Model, data: FuzzyData, rule: Rule) -> _Nodes:
    family, method = model.family, method_for(data.parts, rule, model.family)
    if data.parts == {RIGHT_TAIL}:  # censored rows have no spacing
        x = floats(representative(data, family.domain()))
        return _Nodes(x[None], xp.ones_like(x)[None], x)
    cut = bool(family._structure().edges) and method is not Integration.EXACT
    if method is Integration.ADAPTIVE or data.parts & FLAT or cut:
        return _Nodes(
            *membership_nodes(data, family.domain(), 2 * rule.adaptive + 1), data.support[0], data if cut else None
        )
    grid = discretize(data, Density(family.domain(), family.closed_support, xp.zeros_like), method, rule, None)
    assert grid.x is not None
    return _Nodes(grid.x, xp.broadcast_to(xp.exp(grid.log_weight + grid.offset), grid.x.shape), data.support[0])


@pytree
class _LogSpacings:
    """The sum of the log spacings, as a function of z."""

    model: Model
    groups: list[_Nodes]
    order: Order
    weights: Values  # of each spacing
    window: tuple[Scalar, Scalar] | None
    normalised: bool = static()
    size: int = static()  # the nodes of a piece that a threshold cuts

    def _tails(self, z: Vector, x: Values) -> Values:
        """Return F and 1 - F, within the window if there is one."""
        dist = self.model.dist(z)
        if self.window is None:
            log_sf = dist.log_sf(x)
            tails = jnp.stack([-jnp.expm1(log_sf), jnp.exp(log_sf)])
        else:
            entry, cutoff = self.window
            parts = jnp.stack([dist._log_between(entry, x), dist._log_between(x, cutoff)])
            tails = jnp.exp(parts - dist._log_between(entry, cutoff))
        # A bell's nodes reach so far that a light tail's logarithm overflows. F is level there, but has NaN slopes.
        return jnp.where((tails == 0).any(0), jax.lax.stop_gradient(tails), tails)

    def _averaged(self, z: Vector, nodes: _Nodes) -> Values:
        """Return G and 1 - G for each observation."""
        area = nodes.weight.sum(0)
        if nodes.rows is None:
            mean = (self._tails(z, nodes.x) * nodes.weight).sum(1) / area
        else:  # F has a kink where the support begins, so the nodes begin there too
            begins = jnp.maximum(nodes.rows.column("after"), self.model.dist(z).support[0])
            begins = jnp.where(is_exact(nodes.rows), -jnp.inf, begins)
            x, weight = membership_nodes(nodes.rows.with_columns(after=begins), self.model.family.domain(), self.size)
            lower, upper = (self._tails(z, x) * weight).sum(1) / area
            mean = jnp.stack([lower, jnp.where(begins > nodes.left, 1 - lower, upper)])
        if self.normalised:
            return mean
        at_left = self._tails(z, nodes.left)
        return at_left + area * (mean - at_left)

    def __call__(self, z: Vector) -> Scalar:
        lower, upper = jnp.concatenate([self._averaged(z, nodes) for nodes in self.groups], axis=1)[:, self.order.rows]
        # Each spacing comes from the nearer tail, where the difference does not cancel.
        gaps = jnp.where(lower < 0.5, jnp.diff(lower, prepend=0.0), -jnp.diff(upper, prepend=1.0))
        inner = self.weights * jnp.log(jnp.where(self.order.spaced, gaps, 1))
        return inner.sum() + jnp.log(jnp.where(self.order.last, upper, 1)).sum()


def value_of(spacings: _LogSpacings, z: Vector) -> Scalar:
    return spacings(z)


def third_derivatives_of(spacings: _LogSpacings, z: Vector, covariance: Matrix) -> Vector:
    return jax.jacfwd(lambda z: (differentiate(spacings, z).hessian * covariance).sum())(z)


@dataclass(frozen=True)
class Spacings:
    """The log spacings plus the log-likelihood of the weight that has no spacing, with the methods of `Likelihood`."""

    spacings: _LogSpacings
    rest: Likelihood
    weights: list[Values]  # of `rest`, by group

    @classmethod
    def of(cls, model: Model, groups: Sequence[FuzzyData], rule: Rule, normalised: bool = True) -> Self:
        data = concatenate(groups)
        order, weights = order_of(data, model.family.domain()), floats(data.weights)
        in_order = xp.take(weights, order.rows, 0)
        spaced = xp.where(order.spaced, xp.minimum(in_order, 1), 0)
        nodes = [_nodes(model, group, rule) for group in groups]
        entry, cutoff = (xp.take(floats(data.column(name)), order.rows[0], 0) for name in WINDOW)
        window = (entry, cutoff) if is_truncated(data) else None
        rest = with_entry(weights, order.rows, in_order - spaced)
        by_group = xp.split(rest, np.cumsum([len(group) for group in groups])[:-1])
        spacings = _LogSpacings(model, nodes, order, spaced, window, normalised, 2 * rule.adaptive + 1)
        return cls(spacings, Likelihood.of(model, groups, rule), by_group)

    def _call(self, function: Any, *arguments: Any) -> Any:
        optimise = sum(group.x.size for group in self.spacings.groups) > _MANY_NODES
        return programs.call(function, (), self.spacings, *arguments, optimise=optimise)

    def __call__(self, z: Vector) -> Derivatives:
        return self._call(differentiate, z).plus(self.rest(z, self.weights))

    def value(self, z: Vector) -> Scalar:
        return self._call(value_of, z) + self.rest.value(z, self.weights)

    def third_derivative_contraction(self, z: Vector, covariance: Matrix) -> Vector:
        return self._call(third_derivatives_of, z, covariance) + self.rest.third_derivative_contraction(
            z, covariance, self.weights
        )
