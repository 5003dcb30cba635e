"""Metropolis-Hastings, on all parameters at once or on one coordinate at a time."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, PRNGKeyArray

from ..numerics import random
from ..numerics.arrays import Scalar, Values, Vector, choose
from ..numerics.linalg import dot
from ..numerics.special import vector_log
from .mcmc import LogDensity, Sampler

_FRESH = 0.75  # the share of proposals that ignore the current point


@dataclass(frozen=True)
class Metropolis(Sampler):
    """Metropolis-Hastings with a mixture of two proposals, both shaped by the Laplace approximation.

    Three in four are independent draws from a t distribution with 4 degrees of freedom, which mix fast where the
    approximation is good. The rest are random-walk steps, which keep the chain moving where it is not.
    """

    name = "metropolis"
    fixed_cost = True

    def blocks(self, dimension: int) -> Float[np.ndarray, "block p"]:
        """Masks of the coordinates that move together. One draw takes a step in each block."""
        return np.ones((1, dimension))

    def chain(self, log_density: LogDensity, y: Vector, key: PRNGKeyArray) -> tuple[Values, dict[str, Any]]:
        blocks = self.blocks(len(y))
        count, width = (self.warmup + self.draws) * len(blocks), int(blocks[0].sum())
        u = random.uniform(key, (4 + width, count))
        fresh = u[0] < _FRESH
        spread = jnp.where(fresh, lax.rsqrt(-vector_log(u[1] * u[2]) / 2), 2.38 / np.sqrt(width))
        noise = (np.sqrt(2) * lax.erf_inv(2 * u[4:] - 1) * spread).T
        masks = np.tile(blocks, (count // len(blocks), 1))

        def step(state: tuple[Vector, Scalar], inputs: tuple[Values, ...]) -> tuple[Any, Any]:
            (y, height), (mask, noise, fresh, threshold) = state, inputs
            trial = y + mask * (noise - fresh * y)
            reached = log_density(trial)
            ratio = (4 + dot(mask * trial, trial)) / (4 + dot(mask * y, y))
            accept = threshold < reached - height + fresh * (4 + width) / 2 * jnp.log(ratio)
            state = choose(accept, (trial, reached), state)
            return state, (state[0], accept)

        # From a height of -inf the first finite proposal is accepted, which spares an evaluation outside the loop.
        inputs = (jnp.asarray(masks, y.dtype), noise, fresh, vector_log(u[3]))
        _, (path, accepted) = lax.scan(step, (y, jnp.full((), -jnp.inf)), inputs)
        kept = slice((self.warmup + 1) * len(blocks) - 1, None, len(blocks))
        return path[kept], {"acceptance": accepted[self.warmup * len(blocks) :].mean()}
