"""What a solution has to answer before it is returned, and the cause of a failure."""

import dataclasses
import math
from typing import NoReturn

import numpy as np

from ...backend.arrays import Vector
from ...common.errors import FitError, Status
from ...data.rows import context
from ...estimators.bayes.base import Bayes, WithPrior
from ...inference import global_search, relabelling
from ...inference.problem import MODE_OF_Z, Inputs, Problem
from ...inference.targets import Parameter
from ..solved_problem import SolvedProblem
from . import family_check, messages, no_failures

_FAR = 3.0  # typical units from the start


def _family_warnings(solved: SolvedProblem, succeeded: bool) -> list[str]:
    def check(problem: Problem) -> list[str]:
        z = problem.model.z(solved.solution.theta) if succeeded else problem.scales.origin
        return family_check.check(problem.model, z, problem.scales.unit, remember=succeeded)

    return [] if solved.model.family._is_built_in() else solved.compute(check, "checking the family", needs_cdf=False)


def _optimum_warnings(solved: SolvedProblem) -> list[str]:
    method, prior = solved.estimator, solved.inputs.prior
    goal, summarises = method.goal(), isinstance(method, Bayes)
    model = solved.model.within(dict(prior.ranges)) if goal and goal.posterior else solved.model
    others, found = solved.solution.mode.others, messages.of_edges(solved.edges)
    by_likelihood = not (isinstance(method, WithPrior) and method.likelihood == "spacings")
    if (
        goal
        and by_likelihood
        and not solved.edges
        and (why := messages.why_unbounded(model, solved.inputs.groups, prior, goal))
    ):
        found.append(f"this is the best interior local maximum: the likelihood is unbounded {why}")
        others = others and others._replace(boundary_gain=0 * others.boundary_gain)
    found += messages.of_other_optima(model, others, goal, summarises)
    found += messages.of_thresholds(
        model, solved.solution.theta, not goal or goal.posterior or summarises or bool(solved.edges)
    )
    if summarises and goal and not goal.posterior and not prior.has_one_peak():

        def modes(problem: Problem) -> list[str]:
            problem = global_search.searched(method.restrict_to_prior(problem).under_prior(), MODE_OF_Z)
            return messages.of_other_optima(problem.model, problem.maximum(MODE_OF_Z).others, MODE_OF_Z, True)

        found += solved.compute(modes, "searching", needs_cdf=False)
    return found


def add_warnings(solved: SolvedProblem, subject: str) -> SolvedProblem:
    """A success with its doubts, and without the Bayes estimates that do not exist."""
    notes, withheld = [*_family_warnings(solved, succeeded=True), *_optimum_warnings(solved)], {}
    if isinstance(solved.estimator, Bayes):
        solved.require_proper(subject)
        accurate = solved.solution.accurate
        for i, name in enumerate(solved.model.free):
            missing = solved.missing(Parameter(name))
            if missing is None and accurate is not None and not accurate[i]:
                if not accurate.any():
                    raise FitError(Status.POSTERIOR_INACCURATE, subject)
                missing = math.nan, f"{name} has no estimate: {Status.POSTERIOR_INACCURATE.message}"
            if missing:
                withheld[name] = missing[0]
                notes.append(missing[1])
    return dataclasses.replace(solved, messages=tuple(notes), withheld=withheld) if notes else solved


def _singular_end(inputs: Inputs) -> str:
    """A likely cause of a failure: floating point cannot come close to an end of the support, unless that is 0."""
    family = inputs.model.family
    for end in family.domain():
        if not family.has_tails() and end != 0 and math.isfinite(end):
            for low, high in (group.support for group in inputs.groups):
                if ((low <= end) & (end <= high) & (low < high)).any():
                    return f" (an observation reaches {end:g}; if the density is singular there, give log_upper_tail)"
    return ""


def _runaway(problem: Problem, z: Vector) -> str:
    """Where a model's climb went, in words."""
    model, family = problem.model, problem.model.family
    if family._is_plain() and not any(map(context, problem.groups)):
        return ""
    if relabelling.relabel_components(problem, z)[1]:
        return (
            " (it has no interior maximum: a component collapses on a few values, or its weight runs to the boundary 0)"
        )
    theta, start = model.theta(z), model.theta(problem.scales.origin)
    moves = np.array([b.to_real(theta[i]) - b.to_real(start[i]) for i, (_, b) in enumerate(model.ranges)])
    moves = (
        moves
        / problem.scales.unit
        * (1 if model.design_basis is None else 1 / np.linalg.norm(model.design_basis.basis, axis=1))
    )
    if not np.nanmax(np.abs(moves), initial=0) > _FAR:
        if any(name in model.free for name in family._support().edges):
            return " (it has no interior maximum: the support's end runs into an observation; 'mps' suits such data)"
        return " (a formula on an end of the support needs imprecise data)" if family._support().edges else ""
    name, bounds = model.ranges[place := int(np.nanargmax(np.abs(moves)))]
    return f" ({name} runs toward its boundary {bounds[int(moves[place] > 0)]:g})"


def raise_failure(solved: SolvedProblem, subject: str) -> NoReturn:
    """Where the family or the prior is the cause, the error says so."""
    _family_warnings(solved, succeeded=False)
    if isinstance(solved.estimator, Bayes):
        solved.require_proper(subject)
    status, cause = Status(int(solved.solution.status)), _singular_end(solved.inputs)
    if no_failures.has_none(solved.inputs) and not solved.inputs.prior.given:
        cause = no_failures.explained(solved.inputs)
    if status in (Status.NO_MAXIMUM, Status.NOT_CONVERGED, Status.SINGULAR) and not cause:
        cause = solved.compute(lambda problem: _runaway(problem, solved.solution.mode.z), "checking", False)
    raise FitError(status, subject + cause)
