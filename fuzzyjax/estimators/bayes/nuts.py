"""The No-U-Turn sampler (Hoffman and Gelman, 2014), through NumPyro."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
from jax import lax
from jaxtyping import Array, Float

from ...backend.arrays import Scalar, Values, Vector
from ...backend.loops import xp
from ...inference import long_loops
from ...inference.problem import Problem
from ...numerics import random
from ..base import Traits
from . import whitened
from .sampler import Chains, Sampler

_ACCEPTANCE = 0.9  # above the usual 0.8, since a small sample's posterior is strongly curved
_TREE_DEPTH = 8  # whitened coordinates need no longer trajectory
_LIKELIHOODS_PER_DRAW = 30

State = Any  # NumPyro's HMCState, with its key as plain numbers


def _kernel(
    warmup: int, problem: Problem, whitening: whitened.Whitening
) -> tuple[Callable[[Vector, random.Seed], State], Callable[[State], State]]:
    """Return one chain's first state and its step. NumPyro sets up the second when the first is called."""
    from numpyro.infer.hmc import hmc

    log_density = whitened.log_density(problem, whitening)

    def potential(y: Vector) -> Scalar:
        # With no mode to start from, a standard normal keeps the chains cheap; the status reports the failure.
        return lax.cond(whitening.ok, lambda: -whitened.finite_or_impossible(log_density(y)), lambda: (y * y).sum() / 2)

    start, advance = hmc(potential, algo="NUTS")

    def init(y: Vector, seed: random.Seed) -> State:
        options = {"target_accept_prob": _ACCEPTANCE, "max_tree_depth": _TREE_DEPTH}
        return _with_keys(jax.random.key_data, start(y, warmup, rng_key=random.from_words(seed), **options))

    def step(state: State) -> State:
        return _with_keys(jax.random.key_data, advance(_with_keys(random.from_words, state)))

    return init, step


def _with_keys(convert: Callable[[Any], Any], state: State) -> State:
    adaptation = state.adapt_state._replace(rng_key=convert(state.adapt_state.rng_key))
    return state._replace(rng_key=convert(state.rng_key), adapt_state=adaptation)


def first_states(warmup: int, problem: Problem, whitening: whitened.Whitening, y: Values, seeds: random.Words) -> State:
    return jax.vmap(_kernel(warmup, problem, whitening)[0])(y, seeds)


def _steps(warmup: int, problem: Problem, whitening: whitened.Whitening) -> long_loops.Step:
    init, step = _kernel(warmup, problem, whitening)
    init(whitening.mode, jax.numpy.zeros(2, "uint32"))

    def step_all(states: State, _: Values) -> tuple[State, tuple[Values, Values, Values]]:
        states = jax.vmap(step)(states)
        return states, (states.z, states.accept_prob, states.diverging)

    return step_all


@dataclass(frozen=True)
class NUTS(Sampler):
    """NumPyro's NUTS. The share of divergent transitions is `diagnostics["divergences"]`."""

    name = "nuts"
    draws: int = 1000

    def traits(self) -> Traits:
        return super().traits()._replace(magnifies_rounding=True)

    def cost(self) -> float:
        return 15 * super().cost()

    def sample(
        self, problem: Problem, whitening: whitened.Whitening, y: Float[Array, "chain p"], seeds: random.Words
    ) -> Chains:
        states = problem.call(first_states, (self.warmup,), whitening, y, seeds)
        work = {"label": "sampling", "likelihoods": self.chains * _LIKELIHOODS_PER_DRAW}
        counter = xp.arange(self.warmup + self.draws)
        found = long_loops.run(_steps, (self.warmup,), problem, whitening, states, counter, **work)
        path, accepted, diverged = (part[self.warmup :] for part in found)
        return Chains(path, {"acceptance": accepted.mean(), "divergences": diverged.mean()})
