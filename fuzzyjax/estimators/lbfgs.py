"""Maximum likelihood by Optax's L-BFGS."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PRNGKeyArray

from ..numerics.arrays import Scalar, Vector
from .base import Solution, at_maximum
from .first_order import arrived, conclude, worth_trying
from .maximize import code
from .newton import MaximumLikelihood
from .problem import Problem


@dataclass(frozen=True)
class LBFGS(MaximumLikelihood):
    """The MLE by limited-memory BFGS with a zoom line search. The Hessian only decides when to stop."""

    name = "lbfgs"
    max_steps: int = 300

    def cost(self) -> float:
        return 10

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        import optax

        likelihood, scales, go = problem.coarse, problem.scales, worth_trying(problem)
        origin = problem.start if problem.inputs.start else scales.origin
        place = lambda y: origin + scales.unit * y

        def loss(y: Vector) -> Scalar:
            value = -likelihood.value(place(y)) / scales.size
            return jnp.where(jnp.isnan(value), jnp.inf, value)

        optimiser = optax.lbfgs()

        def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
            y, memory, at, steps = state
            value, gradient = -at.value / scales.size, -at.gradient * scales.unit / scales.size
            move, memory = optimiser.update(gradient, memory, y, value=value, grad=gradient, value_fn=loss)
            return y + move, memory, likelihood(place(y + move)), steps + 1

        def unfinished(state: tuple[Any, ...]) -> Any:
            y, _, at, steps = state
            return go & (steps < self.max_steps) & jnp.isfinite(at.value) & ~arrived(problem, place(y), at)

        zero = jnp.zeros_like(origin)
        memory = jax.tree.map(jnp.asarray, optimiser.init(zero))
        y, _, at, steps = lax.while_loop(unfinished, advance, (zero, memory, likelihood(origin), code(0)))
        found = conclude(problem, place(y), at, steps)
        return at_maximum(problem.model, found, found.value)
