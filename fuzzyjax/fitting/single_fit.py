"""Running an estimator on concrete data: in float64, on ever finer grids until two agree, and with every check.

The method runs with NumPy, and calls the few small programs of its family's formulas. Only a fit that is asked for
again and again, as in a loop, is compiled as a whole.
"""

import collections
import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from ..backend import programs
from ..backend.arrays import Flag
from ..backend.mode import with_numpy
from ..common import progress
from ..common.errors import Status
from ..data.rows import is_truncated
from ..estimators import Estimator
from ..inference import global_search
from ..inference.problem import Inputs, Problem
from ..inference.solution import Solution, at_maximum
from ..numerics.random import Seed, seed_words
from ..numerics.status import has_estimate
from ..objectives.likelihood.grouping import common_size, padded
from ..objectives.likelihood.refinement import PANELS, Integration, Resolution, Wide, first_resolution, method_for
from ..solvers.confirmation import agree
from .checks.verdict import add_warnings, raise_failure
from .solved_problem import SolvedProblem

_MANY_ROWS = 20_000  # from which run time outweighs compile time, so cheaper grids and starts are worth trying
_GAUSS_NODES, _GAUSS_NODES_FOR_MANY = 8, 4
IN_A_LOOP = 16  # fits of one kind, after which more are likely enough to repay compiling the whole method
_IN_A_LONG_LOOP = 128  # the same for a fit with a search, which takes far longer to compile

_fits: collections.Counter[Any] = collections.Counter()


class _Attempt(NamedTuple):
    solved: SolvedProblem
    final: bool = False  # the grid is not at fault for a failure


def _is_large(inputs: Inputs) -> bool:
    return sum(map(len, inputs.groups)) >= _MANY_ROWS


def _posed(estimator: Estimator, resolution: Resolution, thorough: bool, inputs: Inputs) -> Problem:
    problem = Problem.of(inputs, resolution, checked=True, from_centres=_is_large(inputs))
    return dataclasses.replace(estimator.restrict_to_prior(problem), thorough=thorough)


def whole_fit(
    estimator: Estimator, resolution: Resolution, thorough: bool, inputs: Inputs, seed: Seed
) -> tuple[Solution, Flag]:
    """The solution, and whether it needs a search that this program leaves out."""
    problem, suspect = _posed(estimator, resolution, thorough, inputs), False
    if goal := estimator.goal():
        problem = global_search.searched(problem, goal) if problem.thorough else problem.with_maximum(goal)
        suspect = global_search.is_suspect(problem.maximum(goal), problem.scales) & (not problem.thorough)
    return estimator.run(problem, seed), jax.numpy.asarray(suspect)


def _with_numpy(
    estimator: Estimator, resolution: Resolution, thorough: bool, inputs: Inputs, seed: Seed, last: Status | None
) -> _Attempt:
    problem = _posed(estimator, resolution, thorough, inputs)
    if goal := estimator.goal():
        problem = problem.with_maximum(goal)
        first = problem.maximum(goal)
        in_vain = first.status == Status.INACCURATE or first.status == last == Status.NO_MAXIMUM
        if not in_vain and (problem.thorough or global_search.is_suspect(first, problem.scales)):
            problem = global_search.searched(problem, goal)
        found = problem.maximum(goal)
        if found.status not in (Status.CONVERGED, Status.NOT_CONVERGED):  # no method can mend the others
            coarse = problem.objective(goal, problem.evidence(resolution.coarse))(found.z).value
            final = bool((found.status == Status.NO_MAXIMUM) & agree(coarse, found.value, problem.size))
            return _Attempt(
                SolvedProblem(estimator, resolution, inputs, at_maximum(problem.model, found, found.value)), final
            )
    return _Attempt(
        SolvedProblem(estimator, resolution, inputs, jax.tree.map(np.asarray, estimator.run(problem, seed)))
    )


def _attempt(
    estimator: Estimator, resolution: Resolution, thorough: bool, inputs: Inputs, seed: Seed, last: Status | None
) -> _Attempt:
    """The solution on one grid, which may be a failure. `last` is the status on the grid before."""
    layout = tuple((group.parts, common_size(len(group))) for group in inputs.groups)
    _fits[kind := (estimator, resolution, thorough, inputs.model.family, inputs.model.ranges, layout)] += 1
    if _fits[kind] > (_IN_A_LONG_LOOP if thorough else IN_A_LOOP) and not estimator.magnifies_rounding:
        common = inputs._replace(groups=tuple(map(padded, inputs.groups)))
        with jax.enable_x64(True):
            solution, suspect = programs.run(whole_fit, (estimator, resolution, thorough), common, seed, optimise=True)
        if not suspect:
            return _Attempt(SolvedProblem(estimator, resolution, inputs, solution, in_a_loop=True))
    with with_numpy():
        return _with_numpy(estimator, resolution, thorough, inputs, seed, last)


def _needs_panels(solved: SolvedProblem) -> bool:
    """Whether a user's density has a jump or a peak that both grids may have stepped over."""
    family, rule = solved.model.family, solved.resolution.coarse
    if family._is_built_in() or rule.wide is Wide.PANELS:
        return False
    by_nodes = (
        method_for(group.parts, rule, family) not in (Integration.EXACT, Integration.CDF)
        for group in solved.inputs.groups
    )
    windows = any(map(is_truncated, solved.inputs.groups)) and not family.has_tails()
    return (windows or any(by_nodes)) and not solved.density_is_smooth()


def solve(estimator: Estimator, inputs: Inputs, seed: int, from_a_maximum: bool = False) -> SolvedProblem:
    """The solution on the first grid that gives one, or a `FitError`.

    `from_a_maximum` says that the start is the highest maximum for similar data, so only a suspect result is searched.
    """
    thorough = not from_a_maximum and global_search.always_searches(inputs.model.family, inputs.prior)
    family, words = inputs.model.family, seed_words(seed)
    nodes = _GAUSS_NODES_FOR_MANY if _is_large(inputs) else _GAUSS_NODES
    resolution = first_resolution(nodes, (group.parts for group in inputs.groups), family)
    status: Status | None = None
    subject = f"{family.label()} by {estimator.label()}"
    with progress.doing("fitting"):
        while True:
            solved, final = _attempt(estimator, resolution, thorough, inputs, words, status)
            status = Status(int(solved.solution.status))
            if has_estimate(status):
                if not _needs_panels(solved):
                    return add_warnings(solved, subject)
                resolution = PANELS
            elif final or (resolution := estimator.finer(resolution, status)) is None:
                raise_failure(solved, subject)
