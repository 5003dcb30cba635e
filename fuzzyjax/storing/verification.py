"""Checking that the data of a saved fit still give its result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..estimators.base import Optimiser
from ..fitting.solved_problem import SolvedProblem
from ..inference.problem import Problem
from ..inference.solution import at_maximum
from ..numerics.linalg import factor
from ..solvers.confirmation import agree

_COVARIANCE = 0.02  # relative to the standard errors; the information was taken a short step before the estimate


def _reproduces(solved: SolvedProblem, problem: Problem) -> bool:
    method, solution, mode = solved.estimator, solved.solution, solved.solution.mode
    if not agree(problem.fine().value(problem.model.z(solution.theta)), solution.loglik, problem.size):
        return False
    problem, goal = method.restrict_to_prior(problem), method.goal()
    if isinstance(method, Optimiser) and not solved.edges:
        at = method.objective(problem)(mode.z)
        again = at_maximum(problem.model, mode._replace(covariance=factor(-at.hessian).inverse()), solution.loglik)
        stderr = np.sqrt(again.cov.diagonal())
        same = np.abs(again.cov - solution.cov) <= _COVARIANCE * np.outer(stderr, stderr)
        return bool(
            agree(at.value, mode.value, problem.size) and same.all() and np.allclose(again.theta, solution.theta)
        )
    return (
        goal is None
        or not goal.is_probability
        or bool(
            agree(
                goal.on(problem, problem.resolution.fine)(mode.z).value,
                mode.value,
                problem.size,
            )
        )
    )


def messages(solved: SolvedProblem, printed: Mapping[str, Any]) -> tuple[str, ...]:
    """Return a warning, unless the likelihood at the estimate, and the parameters `printed` beside it,
    are as stored.
    """
    stored = solved.model.parameters(solved.solution.theta.tolist()) | dict(solved.withheld)
    consistent = np.array_equal(np.array(list(printed.values()), float), list(stored.values()), equal_nan=True)
    if consistent and solved.compute(lambda problem: _reproduces(solved, problem), "checking the saved fit", False):
        return ()
    return (
        "the saved data no longer give the saved result: the file, the family or the prior has changed, or the "
        "changelog lists it as corrected. The numbers shown are those in the file; fit `fit.data` again",
    )
