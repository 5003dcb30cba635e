"""What the samplers share: whitened coordinates, several chains, and the verdict on their mixing."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ...backend import programs
from ...backend.arrays import Flag, Scalar
from ...backend.loops import xp
from ...common.errors import DataError, Status, require_count_field
from ...inference import relabelling
from ...inference.problem import Problem
from ...inference.solution import Solution, at_maximum
from ...numerics import random
from ...numerics.status import require
from .base import Integrator
from .mixing import diagnose, screen
from .whitened import Whitening

MAX_STEPS = 50_000_000  # of all the chains together, each of which takes about 200 bytes
_SCATTER = 2  # standard deviations within which the chains start, so that R-hat can see a failure to mix
_MOST_RHAT, _LEAST_ESS = 1.1, 50  # beyond these the chains are no estimate; a warning comes much sooner


class Chains(NamedTuple):
    """The draws after warm-up, in whitened coordinates, and the sampler's own diagnostics."""

    draws: Float[Array, "draw chain p"]
    diagnostics: dict[str, Scalar]
    interpolant_holds: Flag | bool = True  # whether the shortcut held, if one was taken


def chain_starts(chains: int, dimension: int, seed: random.Seed) -> tuple[Float[Array, "chain p"], random.Words]:
    """Return each chain's first point, and the seed of its steps."""

    def one(key: PRNGKeyArray) -> tuple[Float[Array, " p"], random.Seed]:
        return 2 * _SCATTER * random.uniform(key, (dimension,)) - _SCATTER, jax.random.key_data(random.branch(key, 0))

    return jax.vmap(lambda i: one(random.branch(random.from_words(seed), i)))(jnp.arange(chains, dtype=jnp.uint32))


@dataclass(frozen=True)
class Sampler(Integrator):
    """Chains in coordinates y in which the Laplace approximation of the posterior is standard normal."""

    draws: int = 2000
    warmup: int = 500
    chains: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count_field(self, "draws", least=8, most=10**7)
        require_count_field(self, "warmup", least=0, most=10**7)
        require_count_field(self, "chains", most=1024)
        if (steps := (self.draws + self.warmup) * self.chains) > MAX_STEPS:
            raise DataError(
                f"(draws + warmup) × chains is {steps:,}, past the limit of {MAX_STEPS:,} that fit in memory"
            )

    def cost(self) -> float:
        return self.chains * (self.draws + self.warmup) / 15

    def sample(self, problem: Problem, whitening: Whitening, y: Float[Array, "chain p"], seeds: random.Words) -> Chains:
        raise NotImplementedError

    def posterior(self, problem: Problem, seed: random.Seed) -> Solution:
        mode, model = self.goal().maximum(problem), problem.model
        whitening = Whitening.around(mode, self.goal())
        chains = self.sample(problem, whitening, *programs.call(chain_starts, (self.chains, len(model)), seed))
        z = relabelling.in_order(problem, mode.z, whitening.z(chains.draws))
        theta = xp.moveaxis(model.theta(z.T), 0, -1)  # by chain, draw and parameter
        mixing = programs.call(screen if problem.shortcuts.quick_diagnostics else diagnose, (), theta)
        status = require(mode.status, xp.asarray(chains.interpolant_holds), Status.POSTERIOR_INACCURATE)
        mode = mode._replace(status=require(status, self.goal().is_accurate_around(problem, mode), Status.INACCURATE))
        solution = at_maximum(model, mode, mode.value, **mixing._asdict(), **chains.diagnostics)
        return self.summarised(solution._replace(draws=theta))

    def estimated(self, problem: Problem, solution: Solution) -> Solution:
        solution = super().estimated(problem, solution)
        mixed = (solution.info["rhat"] < _MOST_RHAT).all() & (solution.info["ess"] > _LEAST_ESS).all()
        return solution._replace(status=require(solution.status, mixed, Status.POOR_MIXING))
