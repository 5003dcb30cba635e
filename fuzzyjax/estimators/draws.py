"""Summaries of weighted draws: moments, quantiles and intervals."""

import jax
import jax.numpy as jnp
import numpy as np

from ..likelihood.model import Model
from ..numerics.arrays import Matrix, Scalar, Values, Vector
from .base import Solution
from .targets import Target


def flatten(solution: Solution) -> tuple[Values, Values]:
    """The draws as rows, and their probabilities."""
    assert solution.draws is not None
    draws = solution.draws.reshape(-1, solution.draws.shape[-1])
    return draws, jnp.full(len(draws), 1 / len(draws)) if solution.mass is None else solution.mass


def values_of(model: Model, solution: Solution, target: Target) -> tuple[Values, Values]:
    """The target at each draw, and the probabilities. A draw with none holds the estimate, which is harmless."""
    draws, mass = flatten(solution)
    draws = jnp.where(mass[:, None] > 0, draws, solution.theta)
    return jax.vmap(lambda theta: target(model.dist(theta)))(draws), mass


def moments(draws: Values, mass: Values) -> tuple[Vector, Matrix]:
    used = mass[:, None] > 0
    mean = mass @ jnp.where(used, draws, 0)
    centred = jnp.where(used, draws - mean, 0)
    return mean, (centred.T * mass) @ centred


def deviation(values: Values, mass: Values) -> Scalar:
    constant = values.min() == values.max()
    return jnp.where(constant, 0, jnp.sqrt(moments(values[:, None], mass)[1][0, 0]))


def _sorted(values: Values) -> Values:
    """Sorted as integers of the same order, which XLA compares several times faster than floats."""
    integer = jnp.iinfo(f"int{8 * values.dtype.itemsize}")
    flip = lambda bits: jnp.where(bits < 0, bits ^ integer.max, bits)
    keys = flip(jax.lax.bitcast_convert_type(values, integer.dtype))
    return jax.lax.bitcast_convert_type(flip(jax.lax.sort(keys, is_stable=False)), values.dtype)


def quantiles(values: Values, mass: Values, probabilities: Values, equal: bool = False) -> Values:
    """Interpolated between the midpoints of the steps of the distribution function."""
    values = jnp.where(mass > 0, values, values[jnp.argmax(mass)])
    ordered, mass = (_sorted(values), mass) if equal else jax.lax.sort((values, mass), num_keys=1)
    found = jnp.interp(probabilities, jnp.cumsum(mass) - mass / 2, ordered)
    return jnp.where(ordered[0] == ordered[-1], ordered[0], found)


def credible(values: Values, mass: Values, level: float, interval: str, equal: bool) -> tuple[Scalar, Scalar]:
    """The equal-tailed interval, or the shortest one with the same probability (Chen and Shao, 1999)."""
    lower = np.linspace(0, 1 - level, 201) if interval == "hpd" else np.array([(1 - level) / 2])
    low, high = quantiles(values, mass, jnp.asarray(np.stack([lower, lower + level])), equal)
    best = jnp.argmin(high - low)
    return low[best], high[best]
