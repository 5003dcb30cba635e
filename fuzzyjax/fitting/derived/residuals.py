"""Observations moved to a common scale by each row's own fitted distribution."""

from typing import Any

import numpy as np
from scipy import special

from ...backend.arrays import Numbers
from ...common.gate import Analysis
from ...data import covariates
from ...data.constructors import concatenate
from ...data.observations import FuzzyData
from ...data.pooling import markers
from ...data.rounding import under_each_unit
from ...data.rows import END_LIMITS, GAUSSIAN, SEEN, START, WINDOW, possible_parts, units_in
from ...families.compound.heaped import all_shares
from ...inference.problem import Problem
from ...models.design import with_design
from ...models.regression import design
from ...objectives.likelihood.grouping import for_family
from ...objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS
from ...objectives.likelihood.total import Likelihood
from ..fitted import Fitted
from . import curves

_TIMES = ("a", "b", "c", "d", "outer_left", "outer_right", "after", "until", *WINDOW)
_FOOT = 0.05  # the level of the α-cut that stands in for the feet of a smooth membership
_MOST_HAZARD = 1e300
_LEAST_WEIGHT = 1e-9


def _with_design(fit: Fitted, data: FuzzyData) -> FuzzyData:
    """Return rows that are in the order of the fit's, with its design and its samples."""
    solved, columns = fit._solved, markers(fit.data, fit.family._structure().samples)
    if solved.inputs.codings:
        own = design(solved.inputs.codings, covariates.table_of(fit.data), fit.data.shape)
        columns |= with_design(solved.model, own, fit.data.weights)[1]
    return data.with_columns(**columns)


def _by_unit(fit: Fitted, data: FuzzyData) -> FuzzyData:
    """Return each rounded answer once for each unit, weighted by the chance under the fit that it used that unit."""
    model = fit._solved.model
    views, chances = [], []
    for k, (view, is_allowed) in enumerate(under_each_unit(data)):

        def chance(problem: Problem, view: FuzzyData = view, k: int = k) -> Numbers:
            rows, at = for_family(view, model.family), model.z(fit._solved.solution.theta)
            dist: Any = problem.model.dist(problem.model.predictors(at, rows))
            group = Likelihood.of(problem.model, [rows], ADAPTIVE_RESOLUTIONS[0].coarse._replace(gauss=8))
            return group.by_row(at)[0].value + np.log(all_shares(dist)[k])

        views.append(view)
        chances.append(np.where(is_allowed, fit._solved.compute(chance, "drawing"), -np.inf))
    shares = special.softmax(np.nan_to_num(chances, nan=-1e300, neginf=-1e300), axis=0)
    whole = concatenate([view.with_columns(weights=data.weights * s) for view, s in zip(views, shares, strict=True)])
    return whole[whole.weights > _LEAST_WEIGHT * data.weights.max()]


def as_seen(fit: Fitted) -> FuzzyData:
    """Return the fit's rows with its design, for a picture. A rounded answer is spread over the units it may have."""
    data = _with_design(fit, fit.data)
    return _by_unit(fit, data) if units_in(data) else data


def _polygons(data: FuzzyData) -> FuzzyData:
    """Return the memberships with corners that can be moved. A curved one becomes the trapezoid through two cuts."""
    dropped = ("cause", "width", "slope", START, SEEN, *END_LIMITS)
    columns = {name: v for name, v in data.columns.items() if not name.startswith(dropped)}
    if (curved := (data.column("kind") >= GAUSSIAN) | (data.column(START + "high") > 0)).any():
        (a, d), (b, c) = data.alpha_cut(_FOOT), data.alpha_cut(1.0)
        corners = {"a": a, "outer_left": a, "b": b, "c": c, "d": d, "outer_right": d, "kind": 0}
        columns |= {name: np.where(curved, x, columns[name]) for name, x in corners.items() if name in columns}
    return FuzzyData(columns, possible_parts(columns), _covariates=data._covariates)


def cox_snell(fit: Fitted) -> FuzzyData:
    """Return the observations on the scale of the cumulative hazard -log S, which is standard exponential under the
    model.
    """
    fit._solved.require(Analysis.RESIDUALS)
    data = _polygons(as_seen(fit))

    def hazard(x: Numbers) -> Numbers:
        found = -curves.of_rows(fit, "log_sf", np.where(np.isfinite(x), x, 0), data)
        return np.where(np.isfinite(x), np.minimum(found, _MOST_HAZARD), x)

    return data.with_columns(**{name: hazard(data.columns[name]) for name in _TIMES if name in data.columns})
