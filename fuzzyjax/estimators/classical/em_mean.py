"""The plug-in iteration that Abdul Hussein and Al-Mosawi call EM."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from ...backend.arrays import Count, Flag, Matrix, Scalar, Values, Vector, by_precision, floats
from ...backend.loops import while_loop, xp
from ...common.errors import DataError, Status, require_count_field
from ...common.gate import ROW_BY_ROW, features
from ...data.observations import FuzzyData
from ...inference.objective import LIKELIHOOD
from ...inference.problem import Problem
from ...inference.solution import Solution, at_maximum
from ...numerics.linalg import factor
from ...numerics.random import Seed
from ...numerics.status import code, require
from ...objectives.likelihood.total import Likelihood, points
from ...solvers.confirmation import Maximum
from ..base import Estimator, Optimiser, Traits
from .em import m_step

_USUAL_STEPS = 60
# Pairs are for float64 and float32.
_LAST_CHANGE = 1e-10, 1e-5  # tight, since the iteration converges only linearly
_GRID_SHIFT = 1e-6, 3e-3  # how far the finer grid may move the fixed point


def _conditional_means(latent: Likelihood, z: Vector) -> list[FuzzyData]:
    """Return E[X | observation] for each group, with the frequencies."""
    return [points(xp.multiply(*g.conditional(z)).sum(0), floats(g.data.weights), g.data) for g in latent.groups]


def _score_of_means(problem: Problem) -> Callable[[Vector], Vector]:
    latent = problem.fine(nodes_only=True)
    return lambda z: Likelihood.of(problem.model, _conditional_means(latent, z), problem.resolution.fine)(z).gradient


def step_to_fixed_point(problem: Problem, z: Vector) -> Vector:
    """Return one Newton step toward the fixed point on the fine grid."""
    score = _score_of_means(problem)
    jacobian, residual = jax.jacfwd(lambda z: (score(z),) * 2, has_aux=True)(z)
    return factor(jacobian.T @ jacobian).solve(-jacobian.T @ residual)


class _State(NamedTuple):
    z: Vector
    change: Scalar  # NaN after a fit that failed
    steps: Count


@dataclass(frozen=True)
class EMMean(Optimiser):
    """Replace each observation by E[X | observation], fit those as exact values, and repeat.

    Its fixed point is not the MLE: it ignores the spread of X within each observation, which matters little for
    narrow observations and a great deal for censored ones. The covariance is the inverse observed information.
    """

    name = "em-mean"
    max_steps: int = 1000

    def __post_init__(self) -> None:
        require_count_field(self, "max_steps", most=10**6)

    def cost(self) -> float:
        return 10

    def traits(self) -> Traits:
        """A censored unit that may be cured has an infinite mean, and a mean tells nothing of a unit of rounding."""
        return Traits(ROW_BY_ROW - features("CURE ROUNDED") | features("RECORDS"), "use 'em'")

    def scores(self, problem: Problem, z: Vector) -> tuple[Values, Matrix]:
        raise DataError("method 'em-mean' has no robust errors, since it is biased whatever the sample size")

    infer = Estimator.infer  # its estimate is no maximum, and so has no profile

    def equation(self, problem: Problem, z: Vector) -> tuple[Vector, Matrix]:
        score = _score_of_means(problem)
        return score(z), jax.jacfwd(score)(z)

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        mle, latent, scales = LIKELIHOOD.maximum(problem), problem.coarse(nodes_only=True), problem.scales
        most_steps = problem.step_limit(self.max_steps, _USUAL_STEPS)

        def step(state: _State) -> _State:
            result = m_step(problem, _conditional_means(latent, state.z), state.z)
            change = xp.where(
                result.status == Status.CONVERGED, scales.length(result.best - state.z, result.best), np.nan
            )
            return _State(result.best, change, state.steps + 1)

        def unfinished(state: _State) -> Flag:
            return mle.ok & (state.change > by_precision(*_LAST_CHANGE)) & (state.steps < most_steps)

        z, change, steps = while_loop(unfinished, step, _State(mle.z, xp.ones(()), code(0)))
        status = require(mle.status, change <= by_precision(*_LAST_CHANGE), Status.NOT_CONVERGED)
        # This also catches a conditional mean that is infinite, since the two grids cut a tail at different points.
        shift = problem.call(step_to_fixed_point, (), z)
        status = require(status, scales.length(shift, z) < by_precision(*_GRID_SHIFT), Status.INACCURATE)
        at = problem.fine()(z + shift)
        information = factor(-at.hessian)
        status = require(status, information.least > 0, Status.SINGULAR)
        return at_maximum(
            problem.model, Maximum(z + shift, at.value, information.inverse(), status, steps, mle.others), at.value
        )
