"""Whether a regression's coefficients only stretch the time axis, as in an accelerated failure time model."""

import math

import numpy as np

from ...backend.arrays import floats
from ...inference import starting
from ...inference.problem import Problem
from ...numerics.bounds import POSITIVE
from ...objectives.likelihood.formulas import LogDensity
from ..solved_problem import SolvedProblem

_STRETCH, _SAME = 0.3, 1e-9  # on the log scale


def sign(solved: SolvedProblem) -> int:
    """Return 1 if a coefficient b multiplies every lifetime by exp(b), -1 if by exp(-b), and 0 if it does something
    else.
    """
    if len(solved.formulas) != 1 or solved.model.family.domain() != POSITIVE:
        return 0

    def examine(problem: Problem) -> int:
        model, found = problem.model, starting.moments(problem.groups, problem.model.family, problem.size)
        eta, x = (
            model.predictors_at(model.z(solved.solution.theta)),
            floats(np.exp(found.mean + found.sd * np.arange(-1, 3))),
        )
        moved = [value + _STRETCH * (name in solved.formulas) for name, value in zip(model.links(), eta, strict=True)]
        before, after = (LogDensity(model.of_one_row()).of_x(values) for values in (eta, moved))
        return sum(
            s for s in (-1, 1) if np.allclose(after(x * math.exp(s * _STRETCH)) + s * _STRETCH, before(x), _SAME, _SAME)
        )

    return solved.compute(examine, "checking", needs_cdf=False)
