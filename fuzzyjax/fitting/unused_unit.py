"""A maximum at which no answer is rounded to the last unit. That share is no parameter, so it has no boundary."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..common.errors import DataError, FitError
from ..data.covariates import table_of
from ..data.observations import FuzzyData
from ..data.pooling import markers
from ..data.rounding import under_each_unit, units_of, with_fewer_units
from ..data.rows import is_rounded, units_in
from ..inference.problem import Problem
from ..models.design import with_design
from ..models.regression import design
from ..objectives.likelihood.grouping import for_family, grouped
from ..objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS
from ..objectives.likelihood.total import Likelihood
from .solved_problem import SolvedProblem

_EM_STEPS, _SMALL_SHARE = 100, 0.1

Solver = Callable[[FuzzyData], SolvedProblem]


def _gain_from_last_unit(solved: SolvedProblem, fewer: FuzzyData, data: FuzzyData) -> float:
    """Return the slope of the log-likelihood as some share moves to the last unit of `data`, which `fewer` lacks."""
    model, (view, is_allowed) = solved.model, under_each_unit(data)[-1]
    columns = design(solved.inputs.codings, table_of(data), data.shape)
    columns = (with_design(model, columns, data.weights)[1] if columns else {}) | markers(
        data, model.family._structure().samples
    )

    def log_probabilities(problem: Problem, rows: FuzzyData) -> np.ndarray:
        rows = for_family(rows, model.family).with_columns(**columns, place=np.arange(len(rows)))
        groups = grouped(rows[is_rounded(data) & (data.weights > 0)], model.family)
        found = Likelihood.of(problem.model, groups, ADAPTIVE_RESOLUTIONS[0].fine).by_row(
            model.z(solved.solution.theta)
        )
        places = np.concatenate([group.columns["place"] for group in groups]).astype(int)
        return np.bincount(places, found[0].value, len(rows))

    def slope(problem: Problem) -> float:
        ratio = np.exp(log_probabilities(problem, view) - log_probabilities(problem, fewer))
        return float(data.weights @ np.where(is_rounded(data), ratio * is_allowed - 1, 0))

    return solved.compute(slope, "checking")


def _rough_last_share(data: FuzzyData) -> float:
    """Return the share of the last unit, by EM, if the density were level across the widest unit."""
    widths = np.maximum([data.columns[name][is_rounded(data)] for name in units_in(data)], 0)
    shares, weights = np.full(len(widths), 1 / len(widths)), data.weights[is_rounded(data)]
    for _ in range(_EM_STEPS):
        shares = shares * (widths / (shares @ widths) @ weights) / weights.sum()
    return float(shares[-1])


def _without_last_unit(data: FuzzyData, solve: Solver) -> tuple[FuzzyData, SolvedProblem] | None:
    """Return the data and their fit without the last unit, if that is a maximum of the likelihood with it too."""
    if (fewer := with_fewer_units(data, units_of(data)[:-1])) is None:
        return None
    try:
        fewer, solved = solved_without_unused_units(fewer, solve)
    except (DataError, FitError):
        return None
    if not _gain_from_last_unit(solved, fewer, data) <= 0:
        return None
    note = f"the share of answers rounded to {units_of(data)[-1]:g} is estimated at 0, so that unit is left out"
    return fewer, dataclasses.replace(solved, messages=(*solved.messages, note))


def solved_without_unused_units(data: FuzzyData, solve: Solver) -> tuple[FuzzyData, SolvedProblem]:
    """Return the data and their maximum likelihood fit. If the last unit's share is 0, both lack that unit."""
    if not is_rounded(data).any():
        return data, solve(data)
    # A maximisation that runs into that share's 0 takes long to fail, so a likely case is tried first.
    is_likely = _rough_last_share(data) < _SMALL_SHARE
    if is_likely and (found := _without_last_unit(data, solve)):
        return found
    try:
        return data, solve(data)
    except FitError:
        if is_likely or (found := _without_last_unit(data, solve)) is None:
            raise
        return found
