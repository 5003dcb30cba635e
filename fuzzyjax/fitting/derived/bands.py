"""Keeping the intervals of R(t) in order: since R falls with t, a bound at one time holds at others too."""

import numpy as np
from jaxtyping import Float

from ...backend.loops import xp
from ...inference import starting
from ...inference.intervals import normal_quantile
from ...inference.problem import Problem
from ...inference.solution import variance
from ..solved_problem import SolvedProblem

Rows = Float[np.ndarray, "time 4"]  # the estimate, low, high and standard error

_WIDE = 0.6  # the half-width of a parameter's interval, in typical units, from which a normal band can turn back
_REACH, _TIMES = 10, 61  # standard deviations of the data to each side, and the times there that are looked at


def band_grid(solved: SolvedProblem, level: float) -> list[float]:
    """Return the times at which a normal approximation's band must be known to keep it in order; none
    for a sharp fit.
    """

    def times(problem: Problem) -> list[float]:
        solution, family = solved.solution, problem.model.family
        stderr = (
            np.sqrt([variance(problem.model, solution, axis) for axis in xp.eye(len(problem.model))])
            / problem.scales.unit
        )
        if not normal_quantile(level) * stderr.max() > _WIDE:
            return []
        moments = starting.moments(problem.groups, family, problem.size)
        return family.domain().from_real(moments.mean + moments.sd * np.linspace(-_REACH, _REACH, _TIMES)).tolist()

    return solved.compute(times, "intervals", needs_cdf=False)


def make_monotone(times: Float[np.ndarray, " time"], rows: Rows) -> Rows:
    """Return each upper end lowered to the least before it, and each lower end raised to the greatest after it."""
    order, rows = np.argsort(times, kind="stable"), rows.copy()
    estimate, low, high = rows[order, :3].T
    rows[order, 1] = np.maximum(low, np.minimum(np.fmax.accumulate(low[::-1])[::-1], estimate))
    rows[order, 2] = np.minimum(high, np.maximum(np.fmin.accumulate(high), estimate))
    return rows
