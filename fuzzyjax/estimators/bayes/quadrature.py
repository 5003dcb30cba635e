"""The posterior integrated numerically."""

from dataclasses import dataclass

import jax
import numpy as np

from ...backend.arrays import Flag, Scalar, Values, floats, precision
from ...backend.loops import xp
from ...common.errors import DataError, Status, require_count_field
from ...inference import long_loops, relabelling
from ...inference.global_search import may_have_several_maxima
from ...inference.problem import Problem
from ...inference.solution import Solution, at_maximum
from ...models.model import Model
from ...numerics.random import Seed
from ...numerics.status import Code, require
from ..base import Traits
from . import interpolant, sinh_lattice, whitened
from .base import Integrator

_POINTS = {1: 1024, 2: 8192, 3: 131072}
_BULK = 3  # standard deviations within which the density must not be NaN
_TOLERANCE = 0.005  # in posterior standard deviations
_BATCH, _MOST_BATCHED_ROWS = 64, 1024  # points that are evaluated side by side, unless the sample is larger


def _error(values: Values, mass: Values, lattice: sinh_lattice.Lattice) -> Scalar:
    """Return how far a mean moves, in standard deviations, on half the points or without the outermost ones."""
    mean, limits = mass @ values, precision()
    # The mean absolute deviation stands in, since the variance of a heavy tail would dwarf any move.
    sd = np.sqrt(np.pi / 2) * (mass @ xp.abs(values - mean))
    shares = lattice.subsets * mass
    moves = xp.abs(shares @ (values - mean) / shares.sum(1))
    return (moves / (sd + 100 * limits.eps * xp.abs(mean) + limits.tiny)).max()


def _batches(problem: Problem, whitening: whitened.Whitening) -> long_loops.Step:
    log_density = whitened.log_density(problem, whitening)
    return lambda _, y: (None, jax.vmap(log_density)(y))


def _evaluated(problem: Problem, whitening: whitened.Whitening, y: np.ndarray) -> Values:
    """Return the log density at each point."""
    batch = min(_BATCH, len(y)) if sum(map(len, problem.groups)) <= _MOST_BATCHED_ROWS else 1
    inputs, work = floats(y).reshape(-1, batch, y.shape[1]), {"label": "integrating", "likelihoods": batch}
    return long_loops.run(_batches, (), problem, whitening, None, inputs, **work).ravel()


def _may_be_multimodal(problem: Problem) -> bool:
    return may_have_several_maxima(problem.model.family, problem.prior)


def _interpolated(problem: Problem, whitening: whitened.Whitening, y: np.ndarray, count: int) -> tuple[Values, Flag]:
    """Return the log density on the thinned lattice, and whether the interpolant holds and leaves next to no mass
    outside.
    """
    probes = sinh_lattice.probes(count, y.shape[1], _may_be_multimodal(problem))
    polynomial, probed = interpolant.Interpolant.of(whitened.log_density(problem, whitening), probes.y)
    mass, outside = probes.masses(probed), ~interpolant.covers(probes.y)
    interpolant_holds = polynomial.agrees(floats(probes.y), probed, mass) & (
        mass @ floats(outside) < interpolant.NEGLIGIBLE
    )
    return xp.concatenate([polynomial(floats(y[interpolant.covers(y)])), probed[outside]]), interpolant_holds


@dataclass(frozen=True)
class Quadrature(Integrator):
    """The trapezoid rule on a lattice that is sinh-spaced around the posterior mode, for up to 3 free parameters.

    Every mean is checked against half the points and against a smaller region, and fails if it moves by more than
    0.005 posterior standard deviations. The largest move of a parameter on its log scale is `diagnostics["error"]`.

    Args:
        points: A power of 2. The defaults for 1, 2 and 3 parameters are 1,024, 8,192 and 131,072.
    """

    name = "quadrature"
    differentiable = True
    points: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.points is not None:
            require_count_field(self, "points", least=16, most=2**22)
            if self.points & (self.points - 1):
                raise DataError(f"points must be a power of 2, not {self.points}")

    def require_model(self, model: Model) -> None:
        if (free := len(model)) not in _POINTS:
            raise DataError(f"'quadrature' takes up to 3 free parameters, not {free}. Fix some, or use 'nuts'")

    def cost(self) -> float:
        return (self.points or 8192) / 15

    def traits(self) -> Traits:
        enough = [free for free in range(1, interpolant.MOST_PARAMETERS + 1) if self._count(free) >= _POINTS[free]]
        most = max(enough, default=0) if self.likelihood == "likelihood" else 0
        return super().traits()._replace(has_lattice=True, interpolates_up_to=most)

    def _count(self, free: int) -> int:
        return self.points or _POINTS[free]

    def _lattice(self, problem: Problem) -> sinh_lattice.Lattice:
        size = self._count(len(problem.model)), len(problem.model)
        return (
            sinh_lattice.thinned(*size, _may_be_multimodal(problem))
            if self.interpolates(problem)
            else sinh_lattice.whole(*size)
        )

    def posterior(self, problem: Problem, seed: Seed) -> Solution:
        mode, model, lattice = self.goal().maximum(problem), problem.model, self._lattice(problem)
        whitening, y = whitened.Whitening.around(mode, self.goal()), lattice.y
        if self.interpolates(problem):
            heights, interpolant_holds = _interpolated(problem, whitening, y, self._count(len(model)))
        else:
            heights, interpolant_holds = _evaluated(problem, whitening, y), xp.asarray(True)
        # Far corners may overflow. A NaN where the posterior has mass would be dropped unseen, so it is a failure.
        sound = ~(xp.isnan(heights) & (np.abs(y).max(1) < _BULK)).any()
        mass = lattice.masses(heights)
        z = relabelling.in_order(problem, mode.z, whitening.z(floats(y)))
        z = xp.where(mass[:, None] > 0, z, mode.z)
        theta = xp.where(mass[:, None] > 0, model.theta(z.T).T, model.theta(mode.z))
        error = xp.stack([_error(column, mass, lattice) for column in z.T]).max()
        status = require(mode.status, interpolant_holds, Status.POSTERIOR_INACCURATE)
        status = require(status, sound & self.goal().is_accurate_around(problem, mode), Status.INACCURATE)
        status = require(status, error < _TOLERANCE, Status.POSTERIOR_INACCURATE)
        solution = at_maximum(model, mode._replace(status=status), mode.value, error=error)
        return self.summarised(solution._replace(draws=theta, mass=mass))

    def smoothly(self, problem: Problem, solution: Solution) -> Solution:
        """The points stay where they are, and their masses follow the posterior. So no end of the support may move."""
        assert solution.draws is not None and solution.mass is not None
        if problem.model.family._structure().edges:
            raise TypeError("method 'quadrature' is not differentiable for a family whose support moves")
        posterior, counts = self.goal().on(problem, problem.resolution.coarse), solution.mass > precision().eps ** 2
        z = xp.where(counts[:, None], jax.vmap(problem.model.z)(solution.draws), jax.lax.stop_gradient(solution.mode.z))
        heights = jax.lax.map(jax.checkpoint(posterior.value), z, batch_size=_BATCH)
        mass = xp.where(counts, solution.mass * xp.exp(heights - jax.lax.stop_gradient(heights)), 0)
        return self.estimated(problem, self.summarised(solution._replace(mass=mass / mass.sum(), accurate=None)))

    def average(self, problem: Problem, solution: Solution, values: Values, mass: Values) -> tuple[Scalar, Code]:
        mean, status = super().average(problem, solution, values, mass)
        accurate = _error(xp.where(mass > 0, values, 0), mass, self._lattice(problem)) < _TOLERANCE
        return mean, require(status, accurate, Status.POSTERIOR_INACCURATE)
