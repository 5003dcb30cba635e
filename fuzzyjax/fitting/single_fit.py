"""A single fit: in float64, up the retry ladder until an attempt is final, and with every check.

The method runs with NumPy, on the tapes of its family's formulas.
"""

import dataclasses

import jax
import numpy as np

from ..backend.arrays import Flag
from ..backend.loops import when, xp
from ..backend.mode import with_numpy
from ..common import progress
from ..estimators.base import Estimator
from ..inference.problem import Inputs
from ..inference.solution import Solution
from ..numerics.random import Seed, seed_words
from ..numerics.status import has_estimate
from ..objectives.likelihood.refinement import PANELS, Wide, uses_nodes
from ..objectives.likelihood.total_mass import has_smooth_leaves
from .attempts import Attempt, Search, first_attempt, next_attempt, search_policy
from .checks.verdict import add_warnings, raise_failure
from .driver import Driver
from .solved_problem import SolvedProblem


def _solution(estimator: Estimator, attempt: Attempt, inputs: Inputs, seed: Seed) -> tuple[Solution, Flag]:
    """Return the solution of one attempt on valid data, and whether it has to be repeated on panels.

    It has to if a user's density has a jump or a peak that both grids may have stepped over.
    """
    _, solution = Driver(inputs, attempt, checked=True).run(estimator, seed)
    model, rule, no = inputs.model, attempt.resolution.coarse, xp.asarray(False)
    by_nodes = any(uses_nodes(group, rule, model.family) for group in inputs.groups)
    if model.family._structure().is_built_in or rule.wide is Wide.PANELS or not by_nodes:
        return solution, no
    return solution, when(has_estimate(solution.status), lambda: ~has_smooth_leaves(model, model.z(solution.theta)), no)


def _run(estimator: Estimator, attempt: Attempt, inputs: Inputs, seed: Seed) -> tuple[SolvedProblem, bool]:
    attempt = attempt._replace(shortcuts=attempt.shortcuts._replace(draws_as_a_fit=True))
    with with_numpy():
        solution, needs_panels = jax.tree.map(np.asarray, _solution(estimator, attempt, inputs, seed))
    return SolvedProblem(estimator, attempt.resolution, inputs, solution), bool(needs_panels)


def solve(estimator: Estimator, inputs: Inputs, seed: int, search: str | Search = "auto") -> SolvedProblem:
    """Return the solution of the first attempt that gives one, or raise a `FitError`."""
    family, words = inputs.model.family, seed_words(seed)
    if isinstance(search, str):
        search = search_policy(search, family, inputs.prior, for_one_peak=Search.IF_WEAK, otherwise=Search.ALWAYS)
    attempt = first_attempt(family, inputs.groups, search)
    subject = f"{family.label()} by {estimator.label()}"
    with progress.doing("fitting"):
        while True:
            solved, needs_panels = _run(estimator, attempt, inputs, words)
            solved, status = dataclasses.replace(solved, search=search, seed=seed), int(solved.solution.status)
            if has_estimate(status):
                if not needs_panels:
                    return add_warnings(solved, subject)
                attempt = attempt._replace(resolution=PANELS)
            elif (attempt := next_attempt(estimator, attempt, status)) is None:
                raise_failure(solved, subject)
