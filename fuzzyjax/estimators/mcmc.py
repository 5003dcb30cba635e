"""What the samplers share: whitened coordinates, several chains, and the verdict on their mixing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from ..errors import Status, require_count
from ..numerics import random
from ..numerics.arrays import Scalar, Values, Vector
from ..numerics.linalg import factor
from .base import Solution, at_maximum
from .maximize import unless
from .mixing import diagnose
from .posterior import Integrator
from .problem import Problem

LogDensity = Callable[[Vector], Scalar]


@dataclass(frozen=True)
class Sampler(Integrator):
    """Chains in coordinates y in which the Laplace approximation of the posterior is standard normal."""

    fixed_cost = False  # whether a chain takes the same time on any density
    draws: int = 2000
    warmup: int = 500
    chains: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("draws", self.draws, least=8, most=10**7)
        require_count("warmup", self.warmup, least=0, most=10**7)
        require_count("chains", self.chains, most=1024)

    def cost(self) -> float:
        return self.chains * (self.draws + self.warmup) / 15

    def chain(self, log_density: LogDensity, y: Vector, key: PRNGKeyArray) -> tuple[Values, dict[str, Any]]:
        """One chain's draws after warm-up, and its diagnostics."""
        raise NotImplementedError

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        problem = problem.posterior
        mode, likelihood, model = problem.mode(jacobian=True), problem.coarse, problem.model
        root = factor(factor(mode.spread).inverse()).inverse_root()
        place = lambda y: mode.z + sum(root[:, i] * y[..., i, None] for i in range(len(model)))

        def log_posterior(y: Vector) -> Scalar:
            value = likelihood.value(place(y)) + problem.log_prior(place(y), jacobian=True)
            return jnp.where(value < jnp.inf, value, -jnp.inf)

        def log_density(y: Vector) -> Scalar:
            # With no mode to start from, a standard normal keeps the chains cheap; the status reports the failure.
            return jax.lax.cond(mode.ok, log_posterior, lambda y: -0.5 * (y * y).sum(), y)

        def run(index: Values) -> tuple[Values, dict[str, Any]]:
            own = random.branch(key, index)
            scattered = 4 * random.uniform(own, (len(model),)) - 2
            return self.chain(log_posterior if self.fixed_cost else log_density, scattered, random.branch(own, 0))

        y, stats = jax.vmap(run)(jnp.arange(self.chains, dtype=jnp.uint32))
        theta = jnp.moveaxis(model.theta(jnp.moveaxis(place(y), -1, 0)), 0, -1)
        rhat, ess = diagnose(theta)
        status = unless(mode.status, problem.accurate_around(mode.z, mode.spread), Status.INACCURATE)
        info = {"rhat": rhat, "ess": ess, **{name: value.mean() for name, value in stats.items()}}
        solution = at_maximum(model, mode._replace(status=status), mode.value, **info)
        solution = self.summarised(problem, solution._replace(draws=theta))
        mixed = (rhat < 1.1).all() & (ess > 50).all()
        return solution._replace(status=unless(solution.status, mixed, Status.POOR_MIXING))
