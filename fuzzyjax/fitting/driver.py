"""The one function that runs an estimator on a sample. It gives the same result with NumPy and under `jit`."""

import dataclasses
from typing import Any

from ..backend.arrays import Flag
from ..backend.loops import only_if, when, xp
from ..common.errors import Status
from ..estimators.base import Estimator
from ..estimators.bayes.base import Bayes
from ..families.base import Family
from ..inference import draws, global_search, screen
from ..inference.losses import SquaredError
from ..inference.objective import LogPosterior, Objective
from ..inference.problem import Inputs, Problem
from ..inference.solution import Solution, at_maximum
from ..numerics.linalg import dot, factor
from ..numerics.random import Seed
from ..numerics.status import Code, code, require
from ..solvers.confirmation import Maximum
from .attempts import Attempt, Pending, Search

_USUAL_STEPS = 10  # of Newton's method; nearly all samples need half as many, and none is yet taken to have run away
_STEPS_BEFORE_A_SEARCH = 25  # in a study, where a sample that needs more starts again with a search
_WEAK = 1.0  # a standard error, in typical units, beyond which the likelihood is far from quadratic
_WEAK_IN_A_STUDY = 2.0  # wider, since trial samples show whether that is safe
_VISIBLE_SHIFT = 0.1  # of a posterior mean, in standard deviations
_ROUGH_ODDS = 3.0  # the factor by which Laplace's approximation may misjudge the odds of two modes


class Driver:
    """Runs estimators on one sample in one attempt. They share their maxima and their posteriors."""

    def __init__(self, inputs: Inputs, attempt: Attempt, *, checked: bool = False) -> None:
        self._attempt = attempt
        self._whole = Problem.of(inputs, attempt.resolution, attempt.shortcuts, checked=checked)
        self._whole = dataclasses.replace(self._whole, was_searched=attempt.search is Search.ALWAYS)
        self._problems: dict[Any, Problem] = {}  # by the ranges of the parameters
        self._posteriors: dict[Bayes, Solution | None] = {}

    def run(self, estimator: Estimator, seed: Seed) -> tuple[Problem, Solution]:
        """Return the problem as the estimator saw it, and the solution, whose status may be a `Pending` code."""
        problem, objective = estimator.restrict_to_prior(self._whole), estimator.goal()
        if objective is None:
            return problem, estimator.solve(problem, seed)
        problem = self._problems.get(problem.model.ranges, problem)
        problem = problem.with_maximum(objective, self._maximum(problem, objective))
        self._problems[problem.model.ranges] = problem
        problem = estimator.reject_boundary_mode(problem)
        maximum = objective.maximum(problem)
        verdict = self._verdict(estimator, problem, objective, maximum)
        if (solution := self._solve(estimator, problem, seed, verdict == Status.CONVERGED)) is None:
            return problem, at_maximum(problem.model, maximum._replace(status=verdict), maximum.value)
        if estimator.traits().takes_means and isinstance(objective, LogPosterior) and maximum.others is not None:
            is_whole = ~misses_a_mode(problem, maximum, solution)
            solution = solution._replace(status=xp.where(is_whole, solution.status, code(Status.POSTERIOR_INACCURATE)))
        return problem, solution._replace(status=xp.where(verdict == Status.CONVERGED, solution.status, verdict))

    def behind_the_screen(self, estimator: Estimator) -> Flag:
        """Search a sample that passes the screen, and return whether it has a second peak, and anything higher."""
        problem, objective = estimator.restrict_to_prior(self._whole), estimator.goal()
        assert objective is not None
        first = self._maximum(problem, objective)

        def searched() -> Flag:
            best = global_search.highest_maximum(problem.with_maximum(objective, first), objective)
            assert best.others is not None
            is_passed = status_after_search(
                estimator, problem.model.family, Solution.near(best.z)._replace(mode=best, status=best.status)
            )
            return xp.stack([best.others.has_second_peak, (best.z != first.z).any() | (is_passed != Status.CONVERGED)])

        return when(~self._is_flagged(problem, objective, first), searched, xp.zeros(2, bool))

    def _maximum(self, problem: Problem, objective: Objective) -> Maximum:
        search, shortcuts = self._attempt.search, self._attempt.shortcuts
        is_screened = shortcuts.loose_tolerance and search in (Search.IF_WEAK, Search.IF_IMPLAUSIBLE)
        if (shortcuts.cap_steps or is_screened) and objective not in problem.maxima:
            most = problem.step_limit(min(objective.max_steps, _STEPS_BEFORE_A_SEARCH), _USUAL_STEPS)
            capped = dataclasses.replace(objective, max_steps=most)
            found = capped.maximum(problem)
            # Whatever the objective makes of the point at which it was cut short, that is no verdict on the sample.
            is_cut_short = ~found.ok & (found.steps >= capped.max_steps)
            return found._replace(status=xp.where(is_cut_short, code(Status.NOT_CONVERGED), found.status))
        if search is Search.ALWAYS:
            return global_search.highest_maximum(problem, objective)
        if search is Search.NEVER:
            return global_search.nearest_maximum(problem, objective)
        return objective.maximum(problem)

    def _verdict(self, estimator: Estimator, problem: Problem, objective: Objective, maximum: Maximum) -> Code:
        """Return CONVERGED if the method may start from this maximum, and else the code that ends the attempt."""
        attempt, status = self._attempt, maximum.status
        stalled = status == Status.NOT_CONVERGED
        verdict = xp.where(stalled, code(Status.CONVERGED), status)  # another algorithm may yet converge
        if maximum.grids_agree is not None and estimator.finer(attempt.resolution, Status.NO_MAXIMUM):
            unconfirmed = (status == Status.NO_MAXIMUM) & ~maximum.grids_agree
            verdict = xp.where(unconfirmed, code(Pending.NO_MAXIMUM_ON_THIS_GRID), verdict)
        if attempt.search in (Search.IF_WEAK, Search.IF_IMPLAUSIBLE):
            flagged = self._is_flagged(problem, objective, maximum) & objective.is_worth_searching(problem, maximum)
            verdict = xp.where(flagged, code(Pending.NEEDS_SEARCH), verdict)
        return xp.where(stalled & attempt.shortcuts.cap_steps, status, verdict)

    def _is_flagged(self, problem: Problem, objective: Objective, maximum: Maximum) -> Flag:
        if self._attempt.search is Search.IF_WEAK:
            return screen.is_weak(problem, maximum, _WEAK)
        return screen.is_weak(problem, maximum, _WEAK_IN_A_STUDY) | screen.is_implausible(problem, objective, maximum)

    def _solve(self, estimator: Estimator, problem: Problem, seed: Seed, is_wanted: Flag) -> Solution | None:
        if not isinstance(estimator, Bayes):
            return only_if(is_wanted, lambda: estimator.solve(problem, seed))
        plain = estimator.under(SquaredError())  # methods that differ only in their loss share the posterior
        if plain not in self._posteriors:
            self._posteriors[plain] = only_if(is_wanted, lambda: plain.posterior(problem, seed))
        if (posterior := self._posteriors[plain]) is None:
            return None
        return only_if(is_wanted, lambda: estimator.estimated(problem, posterior))


def misses_a_mode(problem: Problem, mode: Maximum, solution: Solution) -> Flag:
    """Return whether a second mode would move the posterior mean, and the solution's draws do not give it its share."""
    assert mode.others is not None
    apart, share = mode.others.second_mode - mode.z, mode.others.second_mode_share
    direction = factor(mode.covariance).inverse() @ apart
    squared = dot(apart, direction)  # the distance between the modes, in the first one's standard deviations
    matters = share * xp.sqrt(squared) > _VISIBLE_SHIFT
    if solution.draws is None:
        return matters
    theta, mass = draws.flatten(solution)
    reached = mass @ ((problem.model.z(theta.T).T - mode.z) @ direction > squared / 2)
    odds = reached / (1 - reached) / (share / (1 - share))
    return matters & ~((odds > 1 / _ROUGH_ODDS) & (odds < _ROUGH_ODDS))


def status_after_search(estimator: Estimator, family: type[Family], solution: Solution) -> Code:
    """Return the status for a caller that cannot warn, as a single fit does, of what a search has found.

    A higher value toward a boundary is then a failure, and so is a second mode if the method takes posterior means.
    """
    if (others := solution.mode.others) is None:
        return solution.status
    # These likelihoods are known to have spikes, so the estimate is by definition an interior maximum.
    interior = bool(family._structure().mixed or family._structure().edges)
    status = require(solution.status, (others.boundary_gain == 0) | interior, Status.NO_MAXIMUM)
    return require(status, ~(others.has_mass & estimator.traits().takes_means), Status.POSTERIOR_INACCURATE)
