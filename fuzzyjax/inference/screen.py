"""Cheap signs that a maximum may not be the highest, so that a search is worth its cost. They read only the data."""

import math

from ..backend.arrays import Flag, Scalar
from ..backend.loops import xp
from ..data import membership
from ..solvers import search
from ..solvers.confirmation import Maximum
from . import global_search, relabelling, starting
from .objective import LogLikelihood, Objective
from .problem import MAX_STEPS, Problem

_NORMAL_ENTROPY = math.log(2 * math.pi * math.e) / 2
_CLEARLY_LOWER = 8.0  # a shortfall in the log-likelihood that a suitable family does not have by chance
_TRIAL_STARTS = 5  # of a mixture
_HIGHER = 0.1  # a difference between two rough maxima


def is_weak(problem: Problem, maximum: Maximum, stderr: float) -> Flag:
    """Return whether the maximisation failed, or left a standard error above `stderr` typical units."""
    return ~maximum.ok | (maximum.covariance.diagonal() > (stderr * problem.scales.unit) ** 2).any()


def _reference_log_likelihood(problem: Problem) -> Scalar:
    """Return about the log-likelihood of a normal distribution that is fitted to the centres on the real line.

    A row counts as no wider than one standard deviation, so wide and censored rows only lower the result.
    """
    family, support = problem.model.family, problem.model.family.domain()
    log_sd = xp.log(starting.moments(problem.groups, family, problem.size).sd)
    total = -problem.size * (_NORMAL_ENTROPY + math.log(max(1, family._structure().causes)))
    for group in problem.groups:
        low, high = group.alpha_cut(0.5)
        log_unit = log_sd + support.log_slope(support.to_real(starting.centres(group, family)))
        log_width = xp.minimum(xp.log(high - low) - log_unit, 0)
        by_row = xp.where(high > low, log_width, -log_unit) + xp.log(membership.height(group))
        total += xp.where(group.weights > 0, group.weights * by_row, 0).sum()
    return total


def _mixture_has_another_maximum(problem: Problem, objective: Objective, maximum: Maximum) -> Flag:
    """Return whether the components are out of order or one has collapsed, or a few other starts lead higher."""
    in_order, spike = relabelling.relabel_components(problem, maximum.z)
    rough_maximize = global_search.rough_maximizer(problem, objective)
    others = search.from_each_start(rough_maximize, global_search.other_starts(problem, _TRIAL_STARTS)[1:], MAX_STEPS)
    here = rough_maximize(maximum.z, xp.zeros_like(maximum.z), 0).at.value
    return spike | (in_order != maximum.z).any() | (others.value > here + _HIGHER).any()


def is_implausible(problem: Problem, objective: Objective, maximum: Maximum) -> Flag:
    """Return whether a maximum fits clearly worse than a normal distribution does, or than other starts promise."""
    loglik = maximum.value if isinstance(objective, LogLikelihood) else problem.coarse().value(maximum.z)
    poor = loglik < _reference_log_likelihood(problem) - _CLEARLY_LOWER
    if problem.model.family._structure().mixed:
        return poor | _mixture_has_another_maximum(problem, objective, maximum)
    return poor
