"""Cheap signs that a maximum may not be the highest, so that a search is worth its cost. They read only the data."""

import math

from ..backend.arrays import Flag, Scalar, Values, floats
from ..backend.loops import xp
from ..backend.vector_math import fast_log, fusion_barrier
from ..data import membership
from ..data.observations import FuzzyData
from ..data.rows import POWER, SMOOTH
from ..numerics.bounds import POSITIVE
from ..solvers import search
from ..solvers.confirmation import Maximum
from . import global_search, relabelling
from .objective import LogLikelihood, Objective
from .problem import MAX_STEPS, Problem

_NORMAL_ENTROPY = math.log(2 * math.pi * math.e) / 2
_CLEARLY_LOWER = 8.0  # a shortfall in the log-likelihood that a suitable family does not have by chance
_TRIAL_STARTS = 5  # of a mixture
_HIGHER = 0.1  # a difference between two rough maxima


def is_weak(problem: Problem, maximum: Maximum, stderr: float) -> Flag:
    """Return whether the maximisation failed, or left a standard error above `stderr` typical units."""
    return ~maximum.ok | (maximum.covariance.diagonal() > (stderr * problem.scales.unit) ** 2).any()


def _width(data: FuzzyData) -> Values:
    """Return each membership's width at half its height."""
    if data.parts & {POWER, SMOOTH}:
        low, high = data.alpha_cut(0.5)
        return high - low
    (low, high), (b, c) = data.support, data.core
    return (high - low + c - b) / 2


def _reference_log_likelihood(problem: Problem) -> Scalar:
    """Return about the log-likelihood of a normal distribution that is fitted to the data on the real line.

    A row stands at an end of its core, and counts as no wider than one standard deviation. So wide and censored rows
    only lower the result.
    """
    data, family = problem.data(), problem.model.family
    (b, c), support, width, weights = data.core, family.domain(), _width(data), floats(data.weights)
    x = fusion_barrier(xp.where(support.contains(b), b, xp.where(support.contains(c), c, support.inside)))
    t = fusion_barrier(fast_log(x) if support == POSITIVE else support.to_real(x))
    sd = xp.sqrt((t - t @ weights / problem.size) ** 2 @ weights / problem.size)
    unit = sd * support.slope(x)  # one standard deviation, in x
    by_row = fast_log(xp.where(width > 0, xp.minimum(width, unit), 1) / unit * membership.height(data))
    entropy = _NORMAL_ENTROPY + math.log(max(1, family._structure().causes))
    return fusion_barrier(xp.where(weights > 0, by_row, 0)) @ weights - problem.size * entropy


def _mixture_has_another_maximum(problem: Problem, objective: Objective, maximum: Maximum) -> Flag:
    """Return whether the components are out of order or one has collapsed, or a few other starts lead higher."""
    in_order, spike = relabelling.relabel_components(problem, maximum.z)
    rough_maximize = global_search.rough_maximizer(problem, objective)
    others = search.from_each_start(
        rough_maximize, global_search.other_starts(problem, range(1, _TRIAL_STARTS)), MAX_STEPS
    )
    here = rough_maximize(maximum.z, xp.zeros_like(maximum.z), 0).at.value
    return spike | (in_order != maximum.z).any() | (others.value > here + _HIGHER).any()


def is_implausible(problem: Problem, objective: Objective, maximum: Maximum) -> Flag:
    """Return whether a maximum fits clearly worse than a normal distribution does, or than other starts promise."""
    loglik = maximum.value if isinstance(objective, LogLikelihood) else problem.coarse().value(maximum.z)
    poor = loglik < _reference_log_likelihood(problem) - _CLEARLY_LOWER
    if problem.model.family._structure().mixed:
        return poor | _mixture_has_another_maximum(problem, objective, maximum)
    return poor
