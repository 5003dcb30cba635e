"""The labels of a mixture's components, which the likelihood does not fix, and the peaks that are only spikes."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from ..backend import programs
from ..backend.arrays import Flag, Scalar, Values, Vector
from ..backend.loops import side_by_side, xp
from ..backend.mode import uses_numpy
from ..families import Family
from ..families.compound.base import has_spike, ordered
from ..models.coding import INTERCEPT
from ..models.model import Model
from .problem import Problem

_UNCHANGED = 1e-5  # by how much rounding may move a fixed value
_LANES = 2**14  # points that the host takes side by side


def _relabelled(model: Model, z: Vector) -> Vector:
    """Return z with the components ordered at the mean row, unless fixed values or different formulas
    tell them apart.
    """
    ranges, values = model.family.parameters(), model.parameters(model.theta(z))
    places = [(entry.parameter, entry.column or INTERCEPT) for entry in model.table]
    columns = list(dict.fromkeys([INTERCEPT, *(column for _, column in places)]))
    index = tuple(np.array([(list(ranges).index(name), columns.index(column)) for name, column in places]).T)
    links = [ranges[name].to_real(jnp.asarray(value)) if name in ranges else value for name, value in values.items()]
    before = jnp.zeros((len(ranges), len(columns))).at[index].set(jnp.stack(links))  # by parameter and column

    def to_real(dist: Family) -> Vector:
        return jnp.stack(
            [
                bounds.to_real(jnp.asarray(value))
                for bounds, value in zip(ranges.values(), dist.params.values(), strict=True)
            ]
        )

    def reorder(eta: Vector) -> Vector:
        return to_real(ordered(Model.of(model.family, {}).dist(eta), model.labelled_like))

    eta = to_real(model.dist(model.predictors_at(z)))
    if model.has_regression:  # the slopes change places as their parameters do
        centre, linear = jax.linearize(reorder, eta)
        after = jax.vmap(linear, 1, 1)(before).at[:, 0].add(centre - linear(eta))
    else:
        after = reorder(eta)[:, None]
    free = np.array([name in model.free for name in values])
    changed = jnp.abs(after - before).at[tuple(part[free] for part in index)].set(0).max() > _UNCHANGED
    theta = [ranges[name].from_real(v) if name in ranges else v for name, v in zip(values, after[index], strict=True)]
    moved = model.z(jnp.stack(theta)[free])
    return jnp.where(changed | ~jnp.isfinite(moved).all() | (jnp.abs(after - before).max() < _UNCHANGED), z, moved)


def examine(model: Model, size: Scalar, z: Vector) -> tuple[Vector, Flag]:
    """Return a point relabelled, and whether it has a spike."""
    return _relabelled(model, z), has_spike(model.dist(model.predictors_at(z)), size)


def relabel_components(problem: Problem, points: Values) -> tuple[Values, Flag]:
    """Return points, with their coordinates on the last axis, with the components in order, and which have a spike."""
    if not problem.model.family._structure().mixed:
        return points, xp.zeros(points.shape[:-1], bool)
    flat = points.reshape(-1, points.shape[-1])
    size = xp.maximum(problem.size, sum((group.weights > 0).sum() for group in problem.groups))  # weights may be shares
    if uses_numpy():
        moved, spikes = side_by_side(functools.partial(programs.run, examine, (), problem.model, size), flat, _LANES)
    else:
        moved, spikes = jax.vmap(functools.partial(examine, problem.model, size))(flat)
    return moved.reshape(points.shape), spikes.reshape(points.shape[:-1])


def in_order(problem: Problem, z: Vector, draws: Values) -> Values:
    """Return draws of z around an estimate, each with its components in order if those of the estimate are."""
    if not problem.model.family._structure().mixed:
        return draws
    return xp.where((relabel_components(problem, z)[0] == z).all(), relabel_components(problem, draws)[0], draws)
