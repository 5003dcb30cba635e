"""A fit inside the caller's JAX program, where the rungs of the retry ladder are fixed before the data are known."""

import functools

import jax

from ..backend.loops import when
from ..backend.mode import own_settings
from ..common.errors import Status
from ..estimators.base import Estimator
from ..inference.problem import Inputs
from ..inference.solution import Solution
from ..numerics.random import Seed
from ..objectives.likelihood.refinement import uses_nodes
from .attempts import Attempt, Search, next_attempt, public_status
from .driver import Driver, status_after_search
from .implicit import REFINED, differentiable_solve


def _run(estimator: Estimator, attempt: Attempt, warns: bool, inputs: Inputs, seed: Seed) -> Solution:
    """Run one attempt. With `warns`, what a search has found goes to the diagnostics and not to the status."""
    _, solution = Driver(inputs, attempt).run(estimator, seed)
    if not warns:
        solution = solution._replace(status=status_after_search(estimator, inputs.model.family, solution))
    elif attempt.search is Search.ALWAYS and (others := solution.mode.others) is not None:
        found = {"boundary_gain": others.boundary_gain, "second_mode_share": others.second_mode_share}
        solution = solution._replace(info=solution.info | found)
    return solution._replace(status=public_status(solution.overall_status()))


def last_rung(estimator: Estimator, attempt: Attempt, inputs: Inputs) -> Attempt | None:
    """Return the attempt on the finest grid of the ladder, or None if these rows need no grid."""
    family, rule, last = inputs.model.family, attempt.resolution.coarse, None
    if not any(uses_nodes(group, rule, family) for group in inputs.groups):
        return None
    while following := next_attempt(estimator, last or attempt, Status.INACCURATE):
        last = following
    return last


def solve_traced(
    estimator: Estimator, first: Attempt, last: Attempt | None, warns: bool, inputs: Inputs, seed: Seed
) -> Solution:
    """Return the solution of the `first` attempt, or of the `last` for a sample that fails the first one's grid."""

    # Under `vmap` the samples take turns here, so that the fine grid costs time and memory only where it is needed.
    @jax.custom_batching.sequential_vmap
    @own_settings()
    def refined(solution: Solution, inputs: Inputs, seed: Seed) -> Solution:
        again = functools.partial(_run, estimator, last or first, warns, inputs, seed)
        return when(solution.status == Status.INACCURATE, again, solution)

    def run(inputs: Inputs, seed: Seed) -> Solution:
        solution = _run(estimator, first, warns, inputs, seed)
        if last is None:
            return solution
        final = refined(solution, inputs, seed)
        return final._replace(info=final.info | {REFINED: solution.status == Status.INACCURATE})

    return differentiable_solve(estimator, first.resolution, run, inputs, seed)
