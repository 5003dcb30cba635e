"""Maximum likelihood by Optax's L-BFGS."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ...backend.arrays import Count, Flag, Scalar, Vector
from ...backend.partials import Derivatives
from ...inference.objective import LIKELIHOOD
from ...inference.problem import Problem
from ...inference.solution import Solution, at_maximum
from ...numerics.random import Seed
from ...numerics.status import code
from ...solvers.first_order import conclude, has_converged, may_succeed
from .newton import MaximumLikelihood

_USUAL_STEPS = 25


class _State(NamedTuple):
    y: Vector  # the distance from the start, in typical units
    memory: Any  # Optax's own state
    at: Derivatives
    steps: Count


def quasi_newton(problem: Problem, max_steps: Count) -> tuple[Vector, Derivatives, Count]:
    """Return the last z, the derivatives there, and the number of steps. Optax minimises the mean of -log P."""
    import optax

    likelihood, scales, optimiser = problem.coarse(), problem.scales, optax.lbfgs()

    def z_at(y: Vector) -> Vector:
        return problem.given_start + scales.unit * y

    def loss(y: Vector) -> Scalar:
        value = -likelihood.value(z_at(y)) / scales.size
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def step(state: _State) -> _State:
        value, gradient = -state.at.value / scales.size, -state.at.gradient * scales.unit / scales.size
        move, memory = optimiser.update(gradient, state.memory, state.y, value=value, grad=gradient, value_fn=loss)
        y = state.y + jnp.asarray(move)
        return _State(y, memory, likelihood(z_at(y)), state.steps + 1)

    def unfinished(state: _State) -> Flag:
        running = (state.steps < max_steps) & jnp.isfinite(state.at.value)
        return running & ~has_converged(z_at(state.y), state.at, scales)

    zero = jnp.zeros_like(problem.given_start)
    first = _State(zero, jax.tree.map(jnp.asarray, optimiser.init(zero)), likelihood(z_at(zero)), code(0))
    last = lax.while_loop(unfinished, step, first)
    return z_at(last.y), last.at, last.steps


@dataclass(frozen=True)
class LBFGS(MaximumLikelihood):
    """The MLE by limited-memory BFGS with a zoom line search. The Hessian only decides when to stop."""

    name = "lbfgs"
    max_steps: int = 300

    def cost(self) -> float:
        return 10

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        newton, most_steps = LIKELIHOOD.maximum(problem), problem.step_limit(self.max_steps, _USUAL_STEPS)
        z, at, steps = problem.call(quasi_newton, (), most_steps * may_succeed(newton))
        found = conclude(z, at, steps, problem.fine(), problem.scales, newton)
        return at_maximum(problem.model, found, found.value)
