"""The No-U-Turn sampler, through NumPyro."""

from dataclasses import dataclass
from typing import Any

from jax import lax
from jaxtyping import PRNGKeyArray

from ..numerics.arrays import Values, Vector
from .mcmc import LogDensity, Sampler


@dataclass(frozen=True)
class NUTS(Sampler):
    """NumPyro's NUTS. The share of divergent transitions is `diagnostics["divergences"]`."""

    name = "nuts"
    draws: int = 1000

    def cost(self) -> float:
        return 15 * super().cost()

    def chain(self, log_density: LogDensity, y: Vector, key: PRNGKeyArray) -> tuple[Values, dict[str, Any]]:
        from numpyro.infer.hmc import hmc

        start, advance = hmc(lambda y: -log_density(y), algo="NUTS")

        def step(state: Any, _: None) -> tuple[Any, tuple[Values, ...]]:
            state = advance(state)
            return state, (state.z, state.accept_prob, state.diverging)

        state = start(y, self.warmup, target_accept_prob=0.9, max_tree_depth=8, rng_key=key)
        path, accepted, diverged = (
            part[self.warmup :] for part in lax.scan(step, state, length=self.warmup + self.draws)[1]
        )
        return path, {"acceptance": accepted.mean(), "divergences": diverged.mean()}
