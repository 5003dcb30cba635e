"""A fit inside the caller's JAX program, where the rungs of the retry ladder are fixed before the data are known."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from ..backend.arrays import Flag, floats
from ..backend.lanes import where_needed
from ..common.errors import Status
from ..estimators.base import Estimator
from ..estimators.bayes.base import Bayes
from ..inference import starting
from ..inference.global_search import may_have_several_maxima
from ..inference.objective import LogPosterior
from ..inference.problem import Inputs, Problem, Shortcuts
from ..inference.solution import Solution
from ..numerics.random import Seed
from ..numerics.status import Code, code, has_estimate, require
from ..objectives.likelihood.grouping import cancels
from ..objectives.likelihood.refinement import (
    ADAPTIVE_RESOLUTIONS,
    Resolution,
    Wide,
    first_resolution,
    method_for,
    nodes_for,
    nodes_per_row,
    uses_nodes,
)
from ..objectives.likelihood.row_by_row import can_be_sorted
from .attempts import Attempt, Pending, Search, next_attempt, public_status
from .checks import existence, family_check
from .driver import Driver, status_after_search
from .implicit import REFINED, RUNG, differentiable_solve

_SPREADS = 0.12, 0.62, 0.8  # of the triangles that each rung suits; the last has a rule for each flank of any
_FOR_LONG_PROGRAMS = (0.6,)  # a search or a sampler takes so long to compile that it gets few rungs
_AT_BREAK_POINTS = 0.25  # the share of narrow rows for which there is room to be cut
_QUICK = 3  # the cost, in Newton fits, up to which a method gets them all
_NODES_IN_THE_CACHE, _MOST_LANES = 16_000, 64


def ladder(estimator: Estimator, search: Search, inputs: Inputs) -> tuple[Attempt, ...]:
    """Return the attempts in turn: Gauss rules where the rows allow them, and then adaptive ones."""
    family, goal, adaptive = inputs.model.family, estimator.goal(), Attempt(ADAPTIVE_RESOLUTIONS[0], search)

    def by_nodes(resolution: Resolution) -> bool:
        return any(uses_nodes(group, resolution.coarse, family) for group in inputs.groups)

    if not by_nodes(adaptive.resolution):
        return (adaptive,)
    is_quick = search is Search.NEVER and estimator.cost() <= _QUICK and family._structure().is_regular
    spreads = _SPREADS if is_quick else _FOR_LONG_PROGRAMS
    sizes = list(map(nodes_for, spreads)) if goal is not None and goal.checks_likelihood else []
    cheap = []
    for size in sizes:
        resolution = first_resolution(size, (group.parts for group in inputs.groups), family)
        spares_cuts = not cheap and size < max(sizes) and family._structure().break_points
        if spares_cuts and any(can_be_sorted(group, resolution.coarse, family) for group in inputs.groups):
            resolution = resolution.row_by_row(size, _AT_BREAK_POINTS)
        from_centres = not cheap and not may_have_several_maxima(family)
        shortcuts = Shortcuts(from_centres, loose_tolerance=True, by_flanks=size == max(sizes))
        cheap += [Attempt(resolution, search, shortcuts)] * bool(resolution.coarse.gauss)
        if not by_nodes(resolution):
            break
    if cheap and is_quick and family._structure().is_built_in:  # whose densities have no use for panels
        return *cheap, adaptive._replace(resolution=ADAPTIVE_RESOLUTIONS[2])
    return *cheap, adaptive, adaptive._replace(resolution=ADAPTIVE_RESOLUTIONS[-1])


def _run(estimator: Estimator, attempt: Attempt, warns: bool, inputs: Inputs, seed: Seed) -> Solution:
    """Run one attempt. With `warns`, what a search has found goes to the diagnostics and not to the status."""
    attempt = attempt._replace(shortcuts=attempt.shortcuts._replace(draws_as_a_fit=True))
    _, solution = Driver(inputs, attempt).run(estimator, seed)
    if not warns:
        solution = solution._replace(status=status_after_search(estimator, inputs.model.family, solution))
    elif attempt.search is Search.ALWAYS and (others := solution.mode.others) is not None:
        found = {"boundary_gain": others.boundary_gain, "second_mode_share": others.second_mode_share}
        solution = solution._replace(info=solution.info | found)
    lost = jnp.stack([cancels(group, attempt.resolution.coarse, inputs.model.family) for group in inputs.groups]).any()
    return solution._replace(status=require(solution.overall_status(), ~lost, Status.INACCURATE))


def _goes_on(estimator: Estimator, attempt: Attempt, solution: Solution) -> Flag:
    codes = (*Status, Pending.NO_MAXIMUM_ON_THIS_GRID)
    return jnp.isin(solution.status, jnp.array([c for c in codes if next_attempt(estimator, attempt, c)], int))


def _lanes(estimator: Estimator, attempt: Attempt, inputs: Inputs) -> int:
    """Return how many samples a CPU fits side by side."""
    rule, family = attempt.resolution.coarse, inputs.model.family
    nodes = sum(len(group) * nodes_per_row(method_for(group.parts, rule, family), rule) for group in inputs.groups)
    if attempt.search is not Search.NEVER or estimator.cost() > _QUICK:
        return 1
    return min(_MOST_LANES, 1 << max(0, (_NODES_IN_THE_CACHE // nodes).bit_length() - 1))


def _needs_checks(estimator: Estimator, inputs: Inputs) -> bool:
    if not inputs.model.family._structure().is_built_in:
        return True
    return isinstance(estimator, Bayes) and existence.is_in_doubt(inputs.model, inputs.prior, estimator.loss)


def _checked(estimator: Estimator, attempt: Attempt, inputs: Inputs, solution: Solution) -> Code:
    """Return the status after the checks for which a single fit raises an error or withholds an estimate."""
    model, status = jax.tree.map(floats, inputs.model), solution.status
    if not model.family._structure().is_built_in:
        status = jnp.where(family_check.is_sound(model, model.z(solution.theta))[0], status, code(Status.NOT_A_DENSITY))
    if isinstance(estimator, Bayes) and existence.is_in_doubt(model, inputs.prior, estimator.loss):
        problem = Problem.of(inputs, attempt.resolution.unsorted(), checked=True).under_prior()
        z = starting.in_range(problem.model, dict(zip(model.free, solution.theta, strict=True)))
        verdict = existence.status_of_means(
            problem, LogPosterior(estimator.data_term(), jacobian=True), estimator.loss, z
        )
        status = jnp.where(verdict == Status.CONVERGED, status, verdict)
    return status


def solve_traced(
    estimator: Estimator, attempts: Sequence[Attempt], warns: bool, inputs: Inputs, seed: Seed
) -> Solution:
    """Return the solution of the first attempt that is final. Under `vmap` a sample pays only for those it needs."""
    by_panels = attempts[-1].resolution.coarse.wide is Wide.PANELS
    goes_from_the_last = not may_have_several_maxima(inputs.model.family) and not estimator.bayesian

    def run(inputs: Inputs, seed: Seed) -> Solution:
        solution, is_needed, rung = None, None, code(0)
        for place, attempt in enumerate(attempts):
            fit = functools.partial(_run, estimator, attempt, warns)
            solution = where_needed(is_needed, fit, (inputs, seed), solution, _lanes(estimator, attempt, inputs))
            rung = rung if is_needed is None else jnp.where(is_needed, place, rung)
            is_needed = _goes_on(estimator, attempt, solution)
            if goes_from_the_last:
                inputs = inputs._replace(near=jnp.where(solution.status == Status.INACCURATE, solution.mode.z, jnp.nan))
        assert solution is not None
        if _needs_checks(estimator, inputs):
            check = functools.partial(_checked, estimator, attempts[min(len(attempts) - 1, 1)])
            is_needed = jnp.asarray(has_estimate(solution.status))
            status = where_needed(is_needed, check, (inputs, solution), solution.status, lanes=1)
            solution = solution._replace(status=status)
        info = {RUNG: rung} | ({REFINED: by_panels & (rung == len(attempts) - 1)} if len(attempts) > 1 else {})
        return solution._replace(status=public_status(solution.status), info=solution.info | info)

    return differentiable_solve(estimator, attempts[: len(attempts) - by_panels], run, inputs, seed)
