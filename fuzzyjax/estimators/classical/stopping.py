"""The bias that the MLE gains when failures set the censoring times, as under Type II and progressive censoring.

The first-order bias holds the covariances Cov(l_ij, l_k), which say how E[l_ij] changes as parameter k of the true
distribution moves. Sums over independent rows keep each censoring time c where it is. A time that a failure sets is
instead a quantile, and moves by dc = Σ ∂_k log S / Σ h, over the units that are removed then. Watching a unit for dc
longer changes E[l_ij] by -g_i g_j h dc, where g is the gradient of log h. Competing risks have a g and an h each.
"""

import numpy as np

from ...backend.arrays import Values, Vector, floats
from ...backend.loops import xp
from ...backend.partials import Derivatives
from ...data.observations import FuzzyData
from ...data.removals import stops_at_failures
from ...data.rows import FLAT, POINT, RANKED, RIGHT_TAIL, context
from ...inference.problem import Problem
from ...objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS
from ...objectives.likelihood.total import Likelihood
from ...solvers.confirmation import Maximum


def _at_censoring_times(problem: Problem, z: Vector, cause: int | None) -> Derivatives:
    """Return, for each row of the groups that have survivors, log S at its time; with a `cause`, that of a failure."""
    groups = []
    for rows in (group for group in problem.groups if RIGHT_TAIL in group.parts):
        time, columns = rows.core[0], context(rows)
        end = xp.full(len(rows), np.inf) if cause is None else time
        if "cause" in columns:
            columns["cause"] = xp.full(len(rows), float(cause or 0))
        parts = rows.parts & {*FLAT, RANKED} if cause is None else frozenset({POINT})
        groups.append(FuzzyData(columns | {"a": time, "b": time, "c": end, "d": end}, parts))
    return Likelihood.of(problem.model, groups, ADAPTIVE_RESOLUTIONS[0].fine).by_row(z)[0]


def _summed_by_time(times: Values, values: Values) -> Values:
    """Return, for each row on the last axis, the sum of the values of all the rows that have its time."""
    order = xp.argsort(times)
    sums = xp.cumsum(xp.concatenate([0 * values[..., :1], values[..., order]], axis=-1), axis=-1)
    before, through = (xp.searchsorted(times[order], times, side) for side in ("left", "right"))
    return sums[..., through] - sums[..., before]


def bias_of_stopping(problem: Problem, mle: Maximum) -> Vector:
    """Return what is to be added to the bias in θ that the rows would give if they were independent."""
    model, data = problem.model, problem.data()
    if RIGHT_TAIL not in data.parts:
        return xp.zeros_like(mle.z)
    rows = np.flatnonzero(np.concatenate([[RIGHT_TAIL in group.parts] * len(group) for group in problem.groups]))
    units, times = (floats(data.weights) * stops_at_failures(data))[rows], floats(data.core[0])[rows]

    def of_removed(values: Values) -> Values:
        return xp.where(units > 0, values, 0)

    survival = _at_censoring_times(problem, mle.z, None)
    causes = range(1, model.family._structure().causes + 1) if "cause" in data.columns else [0]
    log_hazards = [_at_censoring_times(problem, mle.z, cause).plus(survival.times(-1)) for cause in causes]
    hazards = [units * of_removed(xp.exp(log_hazard.value)) for log_hazard in log_hazards]
    # The move of each time, for a move of the truth along each column of the covariance.
    moves = _summed_by_time(times, units * of_removed(mle.covariance @ survival.gradient))
    moves = moves / xp.where(units > 0, _summed_by_time(times, floats(sum(hazards))), 1)
    change = xp.zeros_like(mle.z)
    for log_hazard, hazard in zip(log_hazards, hazards, strict=True):
        g = of_removed(log_hazard.gradient)
        change = change - g @ (hazard * (g * moves).sum(0))
    return model.in_theta(model.theta(mle.z), (mle.covariance @ change)[:, None])[:, 0]
