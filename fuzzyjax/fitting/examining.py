"""What a solution has to answer before it is returned, and the cause of a failure."""

import dataclasses
import math
from typing import NoReturn

from ..common.errors import FitError, Status
from ..estimators.bayes.base import Bayes
from ..inference import searching
from ..inference.problem import MODE_OF_Z, Inputs, Problem
from ..inference.targets import Parameter
from . import concerns, family_check
from .solved import Solved


def _family_warnings(solved: Solved, succeeded: bool) -> list[str]:
    def check(problem: Problem) -> list[str]:
        z = problem.model.z(solved.solution.theta) if succeeded else problem.scales.origin
        return family_check.check(problem.model, z, problem.scales.unit, remember=succeeded)

    return [] if solved.model.family._is_built_in() else solved.compute(check, "checking the family", needs_cdf=False)


def _rival_warnings(solved: Solved) -> list[str]:
    method, prior = solved.estimator, solved.inputs.prior
    goal, summarises = method.goal(), isinstance(method, Bayes)
    model = solved.model.within(dict(prior.ranges)) if goal and goal.posterior else solved.model
    found = concerns.of_rivals(model, solved.solution.anchor.rivals, goal, summarises)
    if summarises and goal and not goal.posterior and not prior.has_one_peak():

        def modes(problem: Problem) -> list[str]:
            problem = searching.searched(problem.under_prior(), MODE_OF_Z)
            return concerns.of_rivals(problem.model, problem.maximum(MODE_OF_Z).rivals, MODE_OF_Z, True)

        found += solved.compute(modes, "searching", needs_cdf=False)
    return found


def examined(solved: Solved, subject: str) -> Solved:
    """A success with its doubts, and without the Bayes estimates that do not exist."""
    doubts, withheld = [*_family_warnings(solved, succeeded=True), *_rival_warnings(solved)], {}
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
                doubts.append(missing[1])
    return dataclasses.replace(solved, doubts=tuple(doubts), withheld=withheld) if doubts else solved


def _singular_end(inputs: Inputs) -> str:
    """A likely cause of a failure: floating point cannot come close to an end of the support, unless that is 0."""
    family = inputs.model.family
    for end in family.domain():
        if not family.has_tails() and end != 0 and math.isfinite(end):
            for low, high in (group.support for group in inputs.groups):
                if ((low <= end) & (end <= high) & (low < high)).any():
                    return f" (an observation reaches {end:g}; if the density is singular there, give log_upper_tail)"
    return ""


def raise_failure(solved: Solved, subject: str) -> NoReturn:
    """Where the family or the prior is the cause, the error says so."""
    _family_warnings(solved, succeeded=False)
    if isinstance(solved.estimator, Bayes):
        solved.require_proper(subject)
    raise FitError(Status(int(solved.solution.status)), subject + _singular_end(solved.inputs))
