"""A single fit: in float64, up the retry ladder until an attempt is final, and with every check.

The method runs with NumPy, and calls the few small programs of its family's formulas. Only a fit that is asked for
again and again, as in a loop, is compiled as a whole.
"""

import dataclasses

import jax
import numpy as np

from ..backend import programs
from ..backend.executor import executor
from ..backend.mode import with_numpy
from ..common import progress
from ..common.errors import Status
from ..estimators.base import Estimator
from ..inference.problem import Inputs
from ..inference.solution import Solution
from ..numerics.random import Seed, seed_words
from ..numerics.status import has_estimate
from ..objectives.likelihood.grouping import common_size, padded
from ..objectives.likelihood.refinement import PANELS, Wide, uses_nodes
from .attempts import Attempt, Search, first_attempt, next_attempt, search_policy
from .checks.verdict import add_warnings, raise_failure
from .driver import Driver
from .solved_problem import SolvedProblem

IN_A_LOOP = 16  # fits of one kind, after which more are likely enough to repay compiling the whole method
_IN_A_LONG_LOOP = 128  # the same for a fit with a search, which takes far longer to compile


def whole_fit(estimator: Estimator, attempt: Attempt, inputs: Inputs, seed: Seed) -> Solution:
    """Return the solution of one attempt on data that are known to be valid."""
    return Driver(inputs, attempt, checked=True).run(estimator, seed)[1]


def _run(estimator: Estimator, attempt: Attempt, inputs: Inputs, seed: Seed) -> SolvedProblem:
    """Run one attempt, compiled if such fits have been frequent. The result may be a failure."""
    layout = tuple((group.parts, common_size(len(group))) for group in inputs.groups)
    work = estimator, attempt, inputs.model.family, inputs.model.ranges, layout
    frequent = executor().is_frequent(work, _IN_A_LONG_LOOP if attempt.search is Search.ALWAYS else IN_A_LOOP)
    if frequent and not estimator.magnifies_rounding:
        common = inputs._replace(groups=tuple(map(padded, inputs.groups)))
        with jax.enable_x64(True):
            solution = programs.run(whole_fit, (estimator, attempt), common, seed, optimise=True)
        # On a flat ridge rounding can decide between two kinds of failure, so only a success is kept.
        if solution.status == Status.CONVERGED:
            return SolvedProblem(estimator, attempt.resolution, inputs, solution, compile_checks=True)
    with with_numpy():
        solution = jax.tree.map(np.asarray, whole_fit(estimator, attempt, inputs, seed))
    return SolvedProblem(estimator, attempt.resolution, inputs, solution)


def _needs_panels(solved: SolvedProblem) -> bool:
    """Return whether a user's density has a jump or a peak that both grids may have stepped over."""
    family, rule = solved.model.family, solved.resolution.coarse
    if family._structure().is_built_in or rule.wide is Wide.PANELS:
        return False
    return any(uses_nodes(group, rule, family) for group in solved.inputs.groups) and not solved.density_is_smooth()


def solve(estimator: Estimator, inputs: Inputs, seed: int, search: str | Search = "auto") -> SolvedProblem:
    """Return the solution of the first attempt that gives one, or raise a `FitError`."""
    family, words = inputs.model.family, seed_words(seed)
    if isinstance(search, str):
        search = search_policy(search, family, inputs.prior, for_one_peak=Search.IF_WEAK, otherwise=Search.ALWAYS)
    attempt = first_attempt(family, inputs.groups, search)
    subject = f"{family.label()} by {estimator.label()}"
    with progress.doing("fitting"):
        while True:
            solved = dataclasses.replace(_run(estimator, attempt, inputs, words), search=search)
            status = int(solved.solution.status)
            if has_estimate(status):
                if not _needs_panels(solved):
                    return add_warnings(solved, subject)
                attempt = attempt._replace(resolution=PANELS)
            elif (attempt := next_attempt(estimator, attempt, status)) is None:
                raise_failure(solved, subject)
