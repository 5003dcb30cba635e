"""The posterior integrated numerically."""

import functools
import itertools
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, PRNGKeyArray

from ..errors import DataError, Status, require_count
from ..numerics.arrays import Code, Scalar, Values, Vector
from ..numerics.bounds import Bounds
from ..numerics.linalg import factor
from .base import Solution, at_maximum
from .maximize import unless
from .posterior import Integrator, OfTheta
from .problem import Problem

_POINTS = {1: 1024, 2: 8192, 3: 131072}
_REACH = 3.4  # the lattice covers 2 sinh(±_REACH), about ±30 standard deviations
_TOLERANCE = 0.005  # in posterior standard deviations


@functools.cache
def _lattice(count: int, dimension: int) -> Float[np.ndarray, "count dimension"]:
    """A rank-1 lattice on the cube (-1, 1). Its even points are a lattice too, with half the density.

    The generator has the longest shortest dual vector, which sets the error for a smooth integrand.
    """
    reach = int(1.5 * count ** (1 / dimension)) + 1
    waves = np.array([h for h in itertools.product(range(-reach, reach + 1), repeat=dimension - 1) if any(h)])

    def powers(a: int) -> list[int]:
        return [pow(a, k, count) for k in range(dimension)]

    def shortest(a: int, size: int) -> float:
        first = (waves @ powers(a)[1:] + size // 2) % size - size // 2
        return float((first**2 + (waves**2).sum(1)).min())

    candidates = [int(count * (k * 0.6180339887 % 1)) | 1 for k in range(1, 150)]
    best = (
        1 if dimension == 1 else max(candidates, key=lambda a: min(shortest(a, count), 1.5 * shortest(a, count // 2)))
    )
    return 2 * (np.arange(count)[:, None] * powers(best) % count + 0.5) / count - 1


def _edge(count: int, dimension: int) -> Bool[np.ndarray, " count"]:
    return np.abs(_lattice(count, dimension)).max(1) > 0.9


def _error(values: Values, mass: Values, dimension: int) -> Scalar:
    """How far a mean moves, in standard deviations, on half the points or without the outermost ones."""
    mean = mass @ values
    # The mean absolute deviation stands in, since the variance of a heavy tail would dwarf any move.
    sd = np.sqrt(np.pi / 2) * (mass @ jnp.abs(values - mean))
    subsets = np.stack([np.arange(len(mass)) % 2 == 0, ~_edge(len(mass), dimension)])
    moves = jnp.abs((subsets * mass) @ (values - mean) / (subsets * mass).sum(1))
    return (moves / (sd + 100 * jnp.finfo(sd.dtype).eps * jnp.abs(mean) + jnp.finfo(sd.dtype).tiny)).max()


@dataclass(frozen=True)
class Quadrature(Integrator):
    """The trapezoid rule on a lattice that is sinh-spaced around the posterior mode, for up to 3 free parameters.

    Every mean is checked against half the points and against a smaller region, and fails if it moves by more than
    0.005 posterior standard deviations. The parameters' largest move is `diagnostics["error"]`.

    Args:
        points: A power of 2. The defaults for 1, 2 and 3 parameters are 1,024, 8,192 and 131,072.
    """

    name = "quadrature"
    points: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.points is not None:
            require_count("points", self.points, least=16, most=2**22)
            if self.points & (self.points - 1):
                raise DataError(f"points must be a power of 2, not {self.points}")

    def require_dimension(self, free: int) -> None:
        if free not in _POINTS:
            raise DataError(f"'quadrature' takes up to 3 free parameters, not {free}. Fix some, or use 'nuts'")

    def cost(self) -> float:
        return (self.points or 8192) / 15

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        problem, dimension = problem.posterior, len(problem.model)
        mode, likelihood = problem.mode(jacobian=True), problem.coarse
        u = _REACH * _lattice(self.points or _POINTS[dimension], dimension)
        z = mode.z + 2 * np.sinh(u) @ factor(factor(mode.spread).inverse()).inverse_root().T

        def log_posterior(z: Vector) -> Scalar:
            return likelihood.value(z) + problem.log_prior(z, jacobian=True)

        heights = lax.map(log_posterior, z, batch_size=64 if sum(map(len, problem.groups)) <= 1024 else 1)
        # Far corners may overflow. A NaN where the posterior has mass would be dropped unseen, so it is a failure.
        sound = ~(jnp.isnan(heights) & (np.abs(2 * np.sinh(u)).max(1) < 3)).any()
        heights = jnp.where(heights < jnp.inf, heights, -jnp.inf) + np.log(np.cosh(u)).sum(1)
        mass = jnp.exp(heights - heights.max())
        mass = mass / mass.sum()
        theta = jnp.where(mass[:, None] > 0, problem.model.theta(z.T).T, problem.model.theta(mode.z))
        error = jnp.stack([_error(column, mass, dimension) for column in (*theta.T, *z.T)]).max()
        status = unless(mode.status, sound & problem.accurate_around(mode.z, mode.spread), Status.INACCURATE)
        status = unless(status, error < _TOLERANCE, Status.POSTERIOR_INACCURATE)
        solution = at_maximum(problem.model, mode._replace(status=status), mode.value, error=error)
        return self.summarised(problem, solution._replace(draws=theta, mass=mass))

    def mean(self, problem: Problem, solution: Solution, g: OfTheta, bounds: Bounds) -> tuple[Scalar, Code]:
        mean, status = super().mean(problem, solution, g, bounds)
        accurate = _error(*self._values(solution, g), len(problem.model)) < _TOLERANCE
        return mean, unless(status, accurate, Status.POSTERIOR_INACCURATE)
