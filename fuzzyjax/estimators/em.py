"""The fuzzy EM algorithm (Denœux, 2011)."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import PRNGKeyArray

from ..errors import Status
from ..likelihood.derivatives import Likelihood
from ..numerics.arrays import Code, Values, Vector, choose
from .base import Solution, at_maximum
from .first_order import arrived, conclude, worth_trying
from .maximize import code, maximize
from .newton import MaximumLikelihood
from .problem import Problem

_PATIENCE = 30


def m_step(problem: Problem, points: list[tuple[Values, Values]], z: Vector) -> tuple[Vector, Code]:
    """The fit of weighted exact values, from z. A step that fails to converge has still not gone down."""
    ascent = maximize(Likelihood.of_points(problem.model, points), z, problem.scales, 30)
    converged = ascent.status == Status.CONVERGED
    return jnp.where(converged, ascent.summit, ascent.z), converged


@dataclass(frozen=True)
class EM(MaximumLikelihood):
    """The MLE by maximising E[log f(X; θ) | observations, current θ] again and again.

    With `accelerate`, every third step starts from a SQUAREM extrapolation (Varadhan and Roland, 2008) and is
    kept only if the likelihood does not fall. The likelihood after each step is `diagnostics["history"]`.
    """

    name = "em"
    max_steps: int = 2000
    accelerate: bool = True

    def cost(self) -> float:
        return 30

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        likelihood, go = problem.coarse, worth_trying(problem)
        latent = Likelihood(problem.model, problem.groups, problem.rung.coarse, nodes_only=True)
        origin = problem.start if problem.inputs.start else problem.scales.origin

        def advance(state: dict[str, Any]) -> dict[str, Any]:
            z, (older, old), steps, limit = state["z"], state["past"], state["steps"], state["limit"]
            leap = (steps % 3 == 2) & self.accelerate
            first, second = old - older, z - 2 * old + older
            ratio = jnp.linalg.norm(first / problem.scales.unit) / jnp.linalg.norm(second / problem.scales.unit)
            stride = jnp.clip(jnp.nan_to_num(ratio, nan=1.0), 1, limit)
            base = jnp.where(leap, older + 2 * stride * first + stride**2 * second, z)
            conditionals = [term.latent(base) for term in latent.terms]
            points = [(x, p * group.weights) for (x, p), group in zip(conditionals, problem.groups, strict=True)]
            trial, _ = m_step(problem, [(x, jnp.nan_to_num(w)) for x, w in points], base)
            at = likelihood(trial)
            keep = ~leap | (at.value >= state["at"].value)
            trial, at = choose(keep, (trial, at), (z, state["at"]))
            limit = jnp.where(
                leap, jnp.where(keep, jnp.where(stride == limit, 4 * limit, limit), 1 + stride / 4), limit
            )
            history = state["history"].at[steps + 1].set(at.value)
            return dict(z=trial, at=at, past=(old, z), steps=steps + 1, limit=limit, history=history)

        def unfinished(state: dict[str, Any]) -> Any:
            steps, value = state["steps"], state["at"].value
            # On a ridge that defeats Newton's method too, EM would crawl through all its steps for nothing.
            gain = value - state["history"][jnp.maximum(steps - _PATIENCE, 0)]
            crawling = ~problem.mle().ok & (steps >= _PATIENCE) & (gain < 1e-7 * problem.size)
            running = go & (steps < self.max_steps) & jnp.isfinite(value) & ~crawling
            return running & ~arrived(problem, state["z"], state["at"])

        at = likelihood(origin)
        history = jnp.full(self.max_steps + 1, jnp.nan).at[0].set(at.value)
        state = dict(z=origin, at=at, past=(origin, origin), steps=code(0), limit=jnp.full((), 4.0), history=history)
        state = lax.while_loop(unfinished, advance, state)
        found = conclude(problem, state["z"], state["at"], state["steps"])
        return at_maximum(problem.model, found, found.value, history=state["history"])
