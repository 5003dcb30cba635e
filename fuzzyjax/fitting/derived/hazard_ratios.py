"""Whether a regression's coefficients multiply the hazard by a constant, as in a proportional hazards model."""

import functools

import numpy as np

from ...inference import starting
from ...inference.life_targets import Contrast
from ...inference.problem import Problem
from ...inference.targets import Hazard, Target
from ...models.coding import INTERCEPT
from ..solved_problem import SolvedProblem
from .distributions import Method

_MOVE, _SAME = 0.3, 1e-8


def targets(solved: SolvedProblem) -> dict[str, Target]:
    """Return, for each coefficient, the ratio of the hazards when its column rises by 1; nothing if that varies."""
    if len(solved.formulas) != 1 or not solved.model.family.has_tails():
        return {}

    def examine(problem: Problem) -> dict[str, Target]:
        model, found = problem.model, starting.moments(problem.groups, problem.model.family, problem.size)
        x = model.family.domain().from_real(found.mean + found.sd * np.arange(-2.0, 3))
        pairs = list(zip(model.links(), model.predictors_at(model.z(solved.solution.theta)), strict=True))
        moved = ([value + k * _MOVE * (name in solved.formulas) for name, value in pairs] for k in range(3))
        ratios = np.diff(np.log([-Method(model.of_one_row(), "log_sf").values(eta, x) for eta in moved]), axis=0)
        if not np.ptp(ratios) < _SAME or model.design_basis is None:
            return {}
        row, slopes = model.design_basis.middle, [e for e in model.free_entries if e.column not in (None, INTERCEPT)]
        hazard = functools.partial(Hazard, float(x[2]))
        return {e.name: Contrast(hazard(row + (np.array(model.names) == e.name)), hazard(row), True) for e in slopes}

    return solved.compute(examine, "checking", needs_cdf=False)
