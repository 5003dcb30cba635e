"""A polynomial that stands in for a smooth log posterior density of one or two parameters, near its mode.

It passes through the density at a grid of Chebyshev points, so its error falls geometrically with its degree
(Bernstein, 1912). Thousands of values then cost a few hundred
likelihoods. It is checked at other points, and only sweeps use it: they run a sample that fails again, without it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from ...backend.arrays import Flag, Scalar, Values, Vector, floats

MOST_PARAMETERS = 2
NEGLIGIBLE = 1e-7  # the posterior mean of the error in the log density
_HALF_WIDTH = 9.0  # of the box in which the polynomial is used, in standard deviations
_KNOTS = 20  # along each side
_BATCH = 44  # points whose likelihoods are evaluated side by side

WhitenedPoints = Float[Array, "point p"]  # in the coordinates of `posterior.Whitening`


def covers(y: Any) -> Any:
    """Return which points, of NumPy's or of JAX's, lie in the box where the polynomial is used."""
    return (abs(y) < _HALF_WIDTH).all(-1)


def _to_powers() -> Float[np.ndarray, "power degree"]:
    """Return each Chebyshev polynomial's coefficients in a column."""
    return np.stack([np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, _KNOTS - k - 1)) for k in range(_KNOTS)], 1)


class Interpolant(NamedTuple):
    coefficients: Values  # of the powers of y / _HALF_WIDTH, with an axis for each parameter

    @classmethod
    def of(cls, log_density: Callable[[Vector], Scalar], probes: np.ndarray) -> tuple[Self, Values]:
        """Return the polynomial, and the log density itself at the `probes`."""
        dimension, side = probes.shape[1], chebyshev.chebpts1(_KNOTS)
        knots = _HALF_WIDTH * np.stack(np.meshgrid(*[side] * dimension, indexing="ij"), -1).reshape(-1, dimension)
        points = np.concatenate([probes, knots])
        batches = np.resize(points, (-(-len(points) // _BATCH), _BATCH, dimension))
        heights = lax.map(jax.vmap(log_density), floats(batches)).ravel()
        values = heights[len(probes) : len(points)].reshape([_KNOTS] * dimension)
        # The change to powers comes last, when the high coefficients are tiny, so it loses no digits that matter.
        for matrix in (np.linalg.inv(chebyshev.chebvander(side, _KNOTS - 1)), _to_powers()):
            for _ in range(dimension):
                values = jnp.tensordot(values, floats(matrix), (0, 1))
        return cls(values), heights[: len(probes)]

    def __call__(self, y: WhitenedPoints) -> Values:
        """Return the polynomial's value at each point, by Horner's rule in each coordinate."""
        values = self.coefficients[..., None]
        for x in y.T / _HALF_WIDTH:
            values = functools.reduce(lambda total, term, x=x: total * x + term, list(values)[::-1])
        return values

    def agrees(self, y: WhitenedPoints, heights: Values, mass: Values) -> Flag:
        """Return whether the polynomial matches the true log density `heights`, at points of these posterior
        probabilities.
        """
        return jnp.where(covers(y), mass * jnp.abs(self(y) - heights), 0).sum() < NEGLIGIBLE
