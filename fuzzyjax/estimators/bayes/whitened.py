"""The log posterior density in coordinates that make its Laplace approximation standard normal."""

from collections.abc import Callable
from typing import Self

import numpy as np

from ...backend.arrays import Flag, Matrix, Scalar, Values, Vector, pytree, static
from ...backend.loops import xp
from ...backend.vector_math import fusion_barrier
from ...inference.objective import LogPosterior
from ...inference.problem import Problem
from ...numerics.linalg import covariance_root
from ...solvers.confirmation import Maximum


@pytree
class Whitening:
    """z = mode + root y."""

    mode: Vector
    root: Matrix
    ok: Flag  # whether there is a mode
    posterior: LogPosterior = static()

    @classmethod
    def around(cls, mode: Maximum, posterior: LogPosterior) -> Self:
        return cls(mode.z, covariance_root(mode.covariance), mode.ok, posterior)

    def z(self, y: Values) -> Values:
        """Return z at the whitened points y, which have their coordinates on the last axis."""
        return self.mode + sum(self.root[:, i] * y[..., i, None] for i in range(len(self.mode)))


def log_density(problem: Problem, whitening: Whitening) -> Callable[[Vector], Scalar]:
    """Return the JAX function y -> the log posterior density, up to a constant.

    It is NaN where the family overflows.
    """
    likelihood, prior = whitening.posterior.on(problem, problem.resolution.coarse)
    return lambda y: likelihood.value(fusion_barrier(whitening.z(y))) + prior(list(whitening.z(y)))


def finite_or_impossible(log_density: Values) -> Values:
    return xp.where(log_density < np.inf, log_density, -np.inf)
