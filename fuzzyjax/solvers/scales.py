"""What counts as near and far for one problem."""

import functools

import numpy as np

from ..backend.arrays import Scalar, Vector, pytree, static
from ..backend.loops import xp
from ..numerics.linalg import MOST_UNROLLED


@pytree
class Scales:
    """A step of length 1 multiplies a positive parameter by e, or moves an unconstrained one by its `unit`."""

    size: Scalar  # the number of observations
    unit: Vector  # a typical change in each coordinate
    origin: Vector  # the automatic starting values
    ridge: Scalar  # at most 1: a factor by which the Hessian's pivots are small through no fault of the data
    real: tuple[bool, ...] = static()  # coordinates that are not on a log or logit scale

    def length(self, step: Vector, z: Vector) -> Scalar:
        """Return the largest move in any coordinate.

        Far from the origin an unconstrained one may move in proportion.
        """
        if len(self.real) > MOST_UNROLLED:
            reach = xp.where(np.array(self.real), xp.maximum(self.unit, xp.abs(z - self.origin)), 1)
            return (xp.abs(step) / reach).max()
        moves = [
            xp.abs(step[i]) / xp.maximum(self.unit[i], xp.abs(z[i] - self.origin[i])) if real else xp.abs(step[i])
            for i, real in enumerate(self.real)
        ]
        return functools.reduce(xp.maximum, moves)

    def clipped(self, step: Vector, z: Vector) -> Vector:
        """Return `step`, shortened to length 1 if it is longer."""
        return step / xp.maximum(1, self.length(step, z))

    def distance(self, z: Vector) -> Scalar:
        """Return how far z is from the origin, on a log scale in every coordinate."""
        far = xp.abs(z - self.origin) / self.unit
        return xp.where(np.array(self.real), xp.log1p(far), far).max()
