"""The plug-in iteration that Abdul Hussein and Al-Mosawi call EM."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PRNGKeyArray

from ..errors import Status, require_count
from ..likelihood.derivatives import Likelihood
from ..likelihood.ladder import Rule
from ..numerics.arrays import Code, Scalar, Values, Vector, by_precision, floats
from ..numerics.linalg import factor
from .base import Optimiser, Solution, at_maximum
from .em import m_step
from .maximize import Maximum, code, unless
from .problem import Problem


def _means(problem: Problem, rule: Rule) -> Callable[[Vector], list[tuple[Values, Values]]]:
    """z -> E[X | observation] for each group, with the frequencies."""
    terms = Likelihood(problem.model, problem.groups, rule, nodes_only=True).terms

    def means(z: Vector) -> list[tuple[Values, Values]]:
        return [(jnp.multiply(*term.latent(z)).sum(0), floats(term.data.weights)) for term in terms]

    return means


@dataclass(frozen=True)
class EMMean(Optimiser):
    """Replace each observation by E[X | observation], fit those as exact values, and repeat.

    Its fixed point is not the MLE: it ignores the spread of X within each observation, which matters little for
    narrow observations and a great deal for censored ones. The covariance is the inverse observed information.
    """

    name = "em-mean"
    max_steps: int = 1000

    def __post_init__(self) -> None:
        require_count("max_steps", self.max_steps, most=10**6)

    def cost(self) -> float:
        return 10

    def equation(self, problem: Problem) -> Callable[[Vector], Vector]:
        means = _means(problem, problem.rung.fine)
        return lambda z: Likelihood.of_points(problem.model, means(z))(z).gradient

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        mle, means, scales = problem.mle(), _means(problem, problem.rung.coarse), problem.scales
        tolerance = by_precision(1e-10, 1e-5)

        def advance(state: tuple[Vector, Scalar, Code]) -> tuple[Vector, Scalar, Code]:
            z, converged = m_step(problem, means(state[0]), state[0])
            return z, jnp.where(converged, scales.length(z - state[0], z), jnp.nan), state[2] + 1

        unfinished = lambda state: mle.ok & (state[1] > tolerance) & (state[2] < self.max_steps)
        z, change, steps = lax.while_loop(unfinished, advance, (mle.z, jnp.ones(()), code(0)))
        status = unless(mle.status, change <= tolerance, Status.NOT_CONVERGED)
        # This also catches a conditional mean that is infinite, since the two grids cut a tail at different points.
        jacobian, residual = jax.jacfwd(lambda z: (self.equation(problem)(z),) * 2, has_aux=True)(z)
        shift = factor(jacobian.T @ jacobian).solve(-jacobian.T @ residual)
        status = unless(status, scales.length(shift, z) < by_precision(1e-6, 3e-3), Status.INACCURATE)
        at = problem.fine(z + shift)
        curvature = factor(-at.hessian)
        status = unless(status, curvature.least > 0, Status.SINGULAR)
        return at_maximum(problem.model, Maximum(z + shift, at.value, curvature.inverse(), status, steps), at.value)
