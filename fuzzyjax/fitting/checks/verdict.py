"""What a solution has to answer before it is returned, and the cause of a failure."""

import dataclasses
import math
from typing import NoReturn

import numpy as np

from ...backend.arrays import Vector, floats
from ...common.errors import FitError, Status
from ...data.covariates import of_other_case
from ...data.rows import FLANK, POINT, context
from ...data.stretching import widths_may_matter
from ...estimators.bayes.base import Bayes
from ...inference import global_search, relabelling
from ...inference.losses import SquaredError
from ...inference.objective import LogLikelihood, LogPosterior, LogSpacings
from ...inference.problem import Inputs, Problem
from ...inference.solution import Solution, at_maximum
from ...inference.targets import Parameter
from ...objectives.likelihood.formulas import LogDensity
from ...solvers.newton import maximize_roughly
from ..attempts import Search, public_status
from ..solved_problem import SolvedProblem
from . import family_check, messages, no_failures

_FAR = 3.0  # typical units from the start

_NARROW = 1e-6  # a relative step across a break point
_STEPS_TO_THE_MLE = 30
_AT_A_KINK = (
    "the density has a kink that moves with a parameter, so with exact values the likelihood has no curvature at its "
    "top. Give the values as intervals of their rounding, fix that parameter, or use a sampler with proper priors"
)


def _family_warnings(solved: SolvedProblem, succeeded: bool) -> list[str]:
    """Return the warnings about a user's formulas, or raise. They are judged at the estimate, or else at the start."""
    model = solved.model
    if model.family._structure().is_built_in:
        return []

    def check(problem: Problem) -> list[str]:
        z = model.z(solved.solution.theta) if succeeded else problem.scales.origin
        return family_check.check(model, z, problem.scales.unit)

    return solved.compute(check, "checking the family", needs_cdf=False)


def _width_warnings(solved: SolvedProblem) -> list[str]:
    """Return a warning if triangles that were put around some values have moved the fit by more than its error."""
    goal, method = solved.estimator.goal(), solved.estimator
    if goal is None or solved.edges or not (goal.is_probability or isinstance(goal, LogSpacings)):
        return []
    has_one_spread = not solved.model.has_regression and solved.model.family._structure().is_regular
    if not widths_may_matter(solved.inputs.groups, solved.model.family.domain(), has_one_spread):
        return []

    def of_peaks(problem: Problem) -> list[str]:
        problem, mode = method.restrict_to_prior(problem), solved.solution.mode
        peaks = tuple(problem.as_centres(g) if FLANK in g.parts else g for g in problem.groups)
        exact = dataclasses.replace(problem, groups=peaks, withdrawals=None)
        found = maximize_roughly(goal.on(exact, problem.resolution.coarse), mode.z, problem.scales, _STEPS_TO_THE_MLE)
        at_mode, theta = at_maximum(problem.model, mode, mode.value), problem.model.theta(found.z)
        distances = np.abs(theta - at_mode.theta) / np.sqrt(at_mode.cov.diagonal())
        return messages.of_widths(problem.model, at_mode.theta, theta, distances * (found.status == Status.CONVERGED))

    return solved.compute(of_peaks, "checking", needs_cdf=False)


def _optimum_warnings(solved: SolvedProblem) -> list[str]:
    """Return the warnings about edges, other maxima and thresholds."""
    method, prior, objective = solved.estimator, solved.inputs.prior, solved.estimator.goal()
    if objective is None:
        return []
    takes_means, is_posterior = method.traits().takes_means, isinstance(objective, LogPosterior)
    model = solved.model.within(dict(prior.ranges)) if is_posterior else solved.model
    others, notes = solved.solution.mode.others, messages.of_edges(solved.edges, model.family)
    by_likelihood = isinstance(objective.data_term if isinstance(objective, LogPosterior) else objective, LogLikelihood)
    bounded_by_prior = is_posterior and prior.is_proper(model.free)
    why = messages.why_unbounded(model, solved.inputs.groups)
    if why and by_likelihood and not solved.edges and not bounded_by_prior:
        notes.append(f"this is the best interior local maximum: the likelihood is unbounded {why}")
        others = others and others._replace(boundary_gain=np.zeros(()))
    notes += messages.of_other_optima(model, others, objective.title, takes_means)
    if isinstance(objective, LogLikelihood) and not takes_means and not solved.edges:
        notes += messages.of_thresholds(model, solved.solution.theta)
    if takes_means and not is_posterior and not prior.has_one_peak() and solved.search is not Search.NEVER:

        def modes(problem: Problem) -> list[str]:
            problem, posterior = problem.under_prior(), solved.posterior()
            others = global_search.highest_maximum(problem, posterior).others
            return messages.of_other_optima(problem.model, others, posterior.title, takes_means=True)

        notes += solved.compute(modes, "searching", needs_cdf=False)
    return notes


def _conflict_warnings(solved: SolvedProblem) -> list[str]:
    """Return a warning if the prior has moved the posterior to where the likelihood rules it out.

    A lopsided loss can put the estimate far out in a tail, which is no fault of the prior's, so it is left aside.
    """
    if not solved.inputs.prior.given or not np.isfinite(solved.solution.loglik):
        return []
    method, model = solved.estimator, solved.model

    def centre(problem: Problem) -> Solution:
        assert isinstance(method, Bayes)
        posterior = solved.solution._replace(accurate=None)
        return method.under(SquaredError()).estimated(method.restrict_to_prior(problem), posterior)

    is_lopsided = isinstance(method, Bayes) and method.loss != SquaredError()
    solution = solved.compute(centre, "checking", needs_cdf=False) if is_lopsided else solved.solution
    theta = solution.theta

    def climb(problem: Problem) -> tuple[float, Vector]:
        found = maximize_roughly(problem.coarse(), model.z(theta), problem.scales, _STEPS_TO_THE_MLE)
        # A likelihood with spikes has no upper bound, so there only a true maximum counts.
        counts = model.family._structure().is_regular or found.status == Status.CONVERGED
        return float(found.at.value - solution.loglik) if counts else 0.0, model.theta(found.z)

    return messages.of_conflict(model, solved.inputs.prior, theta, *solved.compute(climb, "checking", needs_cdf=False))


def add_warnings(solved: SolvedProblem, subject: str) -> SolvedProblem:
    """Return the fit with its warnings, and without the Bayes estimates that do not exist."""
    notes, withheld = [*_family_warnings(solved, succeeded=True), *_optimum_warnings(solved)], {}
    notes += [*_conflict_warnings(solved), *messages.of_rows_from_zero(solved.model.family, solved.inputs.groups)]
    notes += _width_warnings(solved)
    notes += of_other_case(dict.fromkeys(c for coding in solved.inputs.codings.values() for c in coding.covariates))
    if solved.estimator.traits().takes_means:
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
    """Return a likely cause of a failure: floating point cannot come close to an end of the support,
    unless that is 0.
    """
    family = inputs.model.family
    for end in family.domain():
        if not family.has_tails() and end != 0 and math.isfinite(end):
            for low, high in (group.support for group in inputs.groups):
                if ((low <= end) & (end <= high) & (low < high)).any():
                    return f" (an observation reaches {end:g}; if the density is singular there, give log_upper_tail)"
    return ""


def _runaway(problem: Problem, z: Vector) -> str:
    """Return where a model's maximisation went, in words."""
    model, family = problem.model, problem.model.family
    if family._structure().is_regular and not any(map(context, problem.groups)):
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
        if any(name in model.free for name in family._structure().edges):
            return " (it has no interior maximum: the support's end runs into an observation; 'mps' suits such data)"
        return " (a formula on an end of the support needs imprecise data)" if family._structure().edges else ""
    name, bounds = model.ranges[place := int(np.nanargmax(np.abs(moves)))]
    return f" ({name} runs toward its boundary {bounds[int(moves[place] > 0)]:g})"


def _is_at_a_kink(problem: Problem, z: Vector) -> bool:
    """Return whether a maximisation has stalled with a kink of the density among exact values."""
    model, exact = problem.model, [group for group in problem.groups if POINT in group.parts]
    if not exact or not any(points.moving for points in model.family._structure().break_points):
        return False
    values = np.concatenate([group.core[0] for group in exact])
    eta = model.predictors_at(z)
    kinks = np.ravel(model.dist(eta)._break_points())
    kinks, step = kinks[(values.min() < kinks) & (kinks < values.max())], _NARROW * np.ptp(values)
    if not len(kinks) or model.has_regression:
        return bool(len(kinks))
    step = np.minimum(step, _NARROW * np.abs(kinks))
    before, at, after = LogDensity(model).of_x(eta)(floats(kinks + step * np.array([[-1], [0], [1]])))
    # This difference is in proportion to the step at a kink, and to its square at a break point that is smooth.
    return bool((np.abs(before - 2 * at + after) > _NARROW**1.5).any())


def _remedy(solved: SolvedProblem, status: Status) -> str:
    """Return the advice for a stalled maximisation that suits this method alone."""
    if solved.estimator.bayesian and status != Status.NOT_CONVERGED:
        return "" if solved.inputs.prior.is_proper(solved.model.free) else "; or give every parameter a proper prior"
    is_another_way = solved.estimator.traits().is_mle and solved.estimator.name != "newton"
    return "; or try method 'newton'" if status == Status.NOT_CONVERGED and is_another_way else ""


def raise_failure(solved: SolvedProblem, subject: str) -> NoReturn:
    """Raise the error of a failed fit. Where the family or the prior is the cause, it says so."""
    _family_warnings(solved, succeeded=False)
    status, cause = Status(public_status(int(solved.solution.status))), _singular_end(solved.inputs)
    try:
        if solved.estimator.traits().takes_means:
            solved.require_proper(subject)
    except FitError as improper:
        if status != Status.NO_MAXIMUM:
            raise
        # A study and `estimate` see only that there is no mode, and the status is the same by every route.
        raise FitError(status, f"{improper.subject}, where the posterior is improper and needs proper priors") from None
    if no_failures.has_none(solved.inputs) and not solved.inputs.prior.given:
        cause = no_failures.explained(solved.inputs)
    has_stalled = status in (Status.NO_MAXIMUM, Status.NOT_CONVERGED, Status.SINGULAR)
    if has_stalled and not cause:
        z = solved.solution.mode.z
        cause = solved.compute(lambda problem: _runaway(problem, z), "checking", False)
        if not cause and solved.compute(lambda problem: _is_at_a_kink(problem, z), "checking", False):
            raise FitError(status, subject, _AT_A_KINK)
    raise FitError(status, subject + cause, status.message + _remedy(solved, status) * has_stalled)
