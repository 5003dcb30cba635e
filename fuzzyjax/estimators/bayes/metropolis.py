"""Metropolis-Hastings, on all parameters at once or on one coordinate at a time."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...backend import programs
from ...backend.arrays import Flag, Mask, Scalar, Values, Vector, floats
from ...backend.loops import choose, xp
from ...backend.vector_math import vector_log
from ...inference import long_loops
from ...inference.problem import Problem
from ...numerics import random
from ...numerics.linalg import dot
from ..base import Traits
from . import interpolant, sinh_lattice, whitened
from .interpolant import Interpolant
from .sampler import Chains, Sampler

_INDEPENDENT = 0.75  # the share of proposals that ignore the current point
_DEGREES = 4  # of freedom of their t distribution, whose χ² is -2 log of a product of two uniform draws
_LATTICE = 8192  # points, among which are those that check an interpolant
_WALK = 2.38  # over the root of the dimension: the best step for a normal target (Roberts, Gelman and Gilks, 1997)


class _Proposal(NamedTuple):
    noise: Values
    independent: Mask
    log_uniform: Values  # the proposal is accepted if the log of the Hastings ratio is higher


class _State(NamedTuple):
    y: Vector
    log_density: Scalar


def proposals(count: int, width: int, seeds: random.Words) -> _Proposal:
    """Return all the random numbers of the chains, by step and chain, for moves in `width` coordinates."""

    def of_chain(seed: random.Seed) -> _Proposal:
        u = random.uniform(random.from_words(seed), (4 + width, count))
        independent = u[0] < _INDEPENDENT
        scale = jnp.where(independent, lax.rsqrt(-2 * vector_log(u[1] * u[2]) / _DEGREES), _WALK / np.sqrt(width))
        return _Proposal((np.sqrt(2) * lax.erf_inv(2 * u[4:] - 1) * scale).T, independent, vector_log(u[3]))

    return jax.vmap(of_chain, out_axes=1)(seeds)


def _steps(width: int, problem: Problem, shared: tuple[whitened.Whitening, Interpolant | None]) -> long_loops.Step:
    evaluated, polynomial = jax.vmap(whitened.log_density(problem, shared[0])), shared[1]

    def log_densities(y: Values) -> Values:
        return (
            evaluated(y)
            if polynomial is None
            else lax.cond(interpolant.covers(y).all(), polynomial.__call__, evaluated, y)
        )

    def decide(moving: Vector, state: _State, trial: _State, proposal: _Proposal) -> tuple[_State, tuple[Vector, Flag]]:
        t_ratio = (_DEGREES + dot(moving * trial.y, trial.y)) / (_DEGREES + dot(moving * state.y, state.y))
        hastings = proposal.independent * (_DEGREES + width) / 2 * jnp.log(t_ratio)
        accepted = proposal.log_uniform < trial.log_density - state.log_density + hastings
        state = choose(accepted, trial, state)
        return state, (state.y, accepted)

    def move(states: _State, inputs: tuple[Vector, _Proposal]) -> tuple[_State, tuple[Values, Mask]]:
        moving, proposal = inputs
        y = states.y + moving * (proposal.noise - proposal.independent[:, None] * states.y)
        trials = _State(y, whitened.finite_or_impossible(log_densities(y)))
        return jax.vmap(functools.partial(decide, moving))(states, trials, proposal)

    return move


def _polynomial(problem: Problem, whitening: whitened.Whitening) -> tuple[Interpolant, Flag]:
    """Return an interpolant of the posterior, and whether it holds."""
    probes = sinh_lattice.probes(_LATTICE, len(problem.model))
    polynomial, probed = Interpolant.of(whitened.log_density(problem, whitening), probes.y)
    return polynomial, polynomial.agrees(floats(probes.y), probed, probes.masses(probed))


@dataclass(frozen=True)
class Metropolis(Sampler):
    """Metropolis-Hastings with a mixture of two proposals, both shaped by the Laplace approximation.

    Three in four are independent draws from a t distribution with 4 degrees of freedom, which mix fast where the
    approximation is good. The rest are random-walk steps, which keep the chain moving where it is not.
    """

    name = "metropolis"

    def traits(self) -> Traits:
        most = interpolant.MOST_PARAMETERS if self.likelihood == "likelihood" else 0
        return super().traits()._replace(interpolates_up_to=most)

    def blocks(self, dimension: int) -> Float[np.ndarray, "block p"]:
        """Return masks of the coordinates that move together. One draw takes a step in each block."""
        return np.ones((1, dimension))

    def sample(
        self, problem: Problem, whitening: whitened.Whitening, y: Float[Array, "chain p"], seeds: random.Words
    ) -> Chains:
        blocks, length = self.blocks(y.shape[1]), self.warmup + self.draws
        width = int(blocks[0].sum())
        inputs = floats(np.tile(blocks, (length, 1))), programs.call(proposals, (length * len(blocks), width), seeds)
        # From a density of 0 the first finite proposal is accepted, which spares an evaluation outside the loop.
        first = _State(y, xp.full(self.chains, -np.inf))
        work = {"label": "sampling", "likelihoods": self.chains}
        polynomial, interpolant_holds = _polynomial(problem, whitening) if self.interpolates(problem) else (None, True)
        path, accepted = long_loops.run(_steps, (width,), problem, (whitening, polynomial), first, inputs, **work)
        kept = slice((self.warmup + 1) * len(blocks) - 1, None, len(blocks))
        return Chains(path[kept], {"acceptance": accepted[self.warmup * len(blocks) :].mean()}, interpolant_holds)
