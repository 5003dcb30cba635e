"""Summaries of weighted draws: moments, quantiles and intervals."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..backend.arrays import Matrix, Scalar, Values, Vector
from ..backend.loops import xp
from ..backend.mode import uses_numpy
from ..models.model import Model
from .solution import Solution
from .targets import Parameter, Target

_CANDIDATES = 201  # intervals among which the shortest is chosen
_NO_MASS = 1e-12
_MOST_TAGGED = 2**17  # values


def flatten(solution: Solution) -> tuple[Values, Values]:
    """Return the draws as rows, and their probabilities."""
    assert solution.draws is not None
    draws = solution.draws.reshape(-1, solution.draws.shape[-1])
    return draws, xp.full(len(draws), 1 / len(draws)) if solution.mass is None else solution.mass


def values_of(model: Model, solution: Solution, target: Target) -> tuple[Values, Values]:
    """Return the target at each draw, and the probabilities. A draw with none holds the estimate, which is harmless.

    Far out on a lattice a formula may overflow. Such points are left out if all together they have next to no mass;
    whether the mean exists is judged apart.
    """
    draws, mass = flatten(solution)
    draws = xp.where(mass[:, None] > 0, draws, solution.theta)
    if isinstance(target, Parameter) and target.name in model.free:
        return draws[:, list(model.free).index(target.name)], mass
    values = target.at_draws(model, model.z(draws.T))
    is_lost = ~xp.isfinite(values) & (mass @ ~xp.isfinite(values) < _NO_MASS)
    return xp.where(is_lost, xp.take(values, mass.argmax(), 0), values), xp.where(is_lost, 0, mass)


def moments(draws: Values, mass: Values) -> tuple[Vector, Matrix]:
    """Return the mean and covariance."""
    used = mass[:, None] > 0
    mean = mass @ xp.where(used, draws, 0)
    centred = xp.where(used, draws - mean, 0)
    return mean, (centred.T * mass) @ centred


def deviation(values: Values, mass: Values) -> Scalar:
    """Return the standard deviation."""
    constant = values.min() == values.max()
    return xp.where(constant, 0, xp.sqrt(moments(values[:, None], mass)[1][0, 0]))


def _with_masses(values: Values, mass: Values, equal: bool) -> tuple[Values, Values]:
    if uses_numpy():
        order = xp.argsort(values, stable=True)
        return values[order], xp.take(mass, order, 0)
    if equal:
        return in_order(values), mass
    if values.dtype != np.float64 or len(values) > _MOST_TAGGED:
        ordered, mass = lax.sort((values, mass), num_keys=1)
        return ordered, mass
    # Each key's last bits give way to its place, so one sort of integers does. Only values that are equal to about
    # ten digits can then be out of order, by no more than they differ.
    room = (1 << (len(values) - 1).bit_length()) - 1
    order = lax.sort((_keys(values) & ~room) | jnp.arange(len(values)), is_stable=False) & room
    return values[order], mass[order]


def _flipped(bits: Values) -> Values:
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _keys(values: Values) -> Values:
    """Return integers in the same order as the values. XLA sorts them several times faster than floats."""
    return _flipped(lax.bitcast_convert_type(values, f"int{8 * values.dtype.itemsize}"))


def in_order(values: Values) -> Values:
    """Return the values sorted, as a JAX function."""
    return lax.bitcast_convert_type(_flipped(lax.sort(_keys(values), is_stable=False)), values.dtype)


def quantiles(values: Values, mass: Values, probabilities: Values, equal: bool = False) -> Values:
    """Return weighted quantiles, interpolated between the midpoints of the steps.

    `equal` says that all masses are equal.
    """
    ordered, mass = _with_masses(xp.where(mass > 0, values, xp.take(values, xp.argmax(mass), 0)), mass, equal)
    steps, endless = xp.cumsum(mass) - mass / 2, ordered == np.inf
    found = xp.interp(probabilities, steps, xp.where(endless, 0, ordered))
    found = xp.where(probabilities > xp.where(endless, -1, xp.where(endless[-1], steps, 1)).max(), np.inf, found)
    return xp.where(ordered[0] == ordered[-1], ordered[0], found)


def credible(values: Values, mass: Values, level: float, kind: str, equal: bool) -> tuple[Scalar, Scalar]:
    """Return the equal-tailed interval, or the shortest one with the same probability (Chen and Shao, 1999)."""
    lower = np.linspace(0, 1 - level, _CANDIDATES) if kind == "hpd" else np.array([(1 - level) / 2])
    low, high = quantiles(values, mass, xp.asarray(np.stack([lower, lower + level])), equal)
    best = xp.argmin(xp.where(high == np.inf, np.inf, high - low))
    return low[best], high[best]
