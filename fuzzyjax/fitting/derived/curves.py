"""The numbers behind the pictures of a fit."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ...backend.arrays import Numbers, Values, Vector, floats
from ...common.errors import DataError
from ...common.gate import Analysis
from ...data.observations import FuzzyData
from ...data.rounding import under_each_unit
from ...data.rows import WINDOW, units_in
from ...families.compound.heaped import all_shares
from ...inference import draws
from ...inference.global_search import highest_maximum
from ...inference.intervals import profile_curve
from ...inference.objective import LIKELIHOOD
from ...inference.places import condition_of, design_row
from ...inference.problem import Problem
from ...inference.targets import Parameter
from ...nonparametric import edf_statistics
from ...nonparametric.edf_statistics import Uniforms
from ..fitted import Fitted
from ..solved_problem import SolvedProblem
from .distributions import Method


def method_at(problem: Problem, name: str, z: Vector, row: Any, t: Numbers) -> Numbers:
    """Return a method of the distribution at z: at a row of the design, or under a condition such as a sample."""
    predictors = problem.model.predictors_at(z, design_row(row))
    return np.asarray(Method(problem.model.of_one_row(), name, condition_of(row)).values(predictors, t))


def of_distribution(fit: Fitted, name: str, t: Numbers, row: Vector | None = None) -> Numbers:
    """Return `fit.dist.name(t)` in float64, for a regression at a row of its design."""
    theta = fit._solved.solution.theta
    return fit._solved.compute(lambda problem: method_at(problem, name, problem.model.z(theta), row, t), "drawing")


def log_likelihoods(fit: Fitted, theta: Float[np.ndarray, "point p"]) -> Numbers:
    fit._solved.require(Analysis.LIKELIHOOD_PICTURES)

    def at_points(problem: Problem) -> Any:
        return LIKELIHOOD.at_each(problem, problem.model.z(floats(theta.T)).T)

    return fit._solved.compute(at_points, "drawing")


def profile(fit: Fitted, name: str) -> tuple[Numbers, Numbers]:
    """Return values of a parameter, and the profile log-likelihood at each, less its maximum."""
    fit._solved.require(Analysis.LIKELIHOOD_PICTURES)

    def curve(problem: Problem) -> Any:
        if not (mle := highest_maximum(problem, LIKELIHOOD)).ok:
            raise DataError("the likelihood has no maximum to profile around")
        if name in fit._solved.edges:
            raise DataError(
                f"{name} is at a boundary, so its profile has no peak to draw; fit.confint() has its interval"
            )
        return profile_curve(problem, mle, Parameter(name))

    return fit._solved.compute(curve, "profiling")


def weighted_draws(fit: Fitted) -> tuple[Numbers, Numbers]:
    """Return the draws as rows, and their probabilities."""
    points, mass = fit._solved.compute(lambda _: draws.flatten(fit._solved.solution), "drawing")
    return np.asarray(points), np.asarray(mass)


def _log_survival(problem: Problem, z: Vector, rows: FuzzyData, x: Numbers) -> Numbers:
    """Return log S at times x that broadcast against the rows. An infinite time is beyond the cured too."""
    eta: Any = np.broadcast_arrays(x, *problem.model.predictors(z, rows))[1:]
    found, finite = np.where(x > 0, -np.inf, 0), np.isfinite(x)
    if finite.any():
        found[finite] = Method(problem.model.of_one_row(), "log_sf").values([v[finite] for v in eta], x[finite])
    return found


def of_rows(fit: Fitted, name: str, x: Numbers, rows: FuzzyData) -> Numbers:
    """Return a method of each row's own distribution, for rows from `with_design`."""

    def values(problem: Problem) -> Values:
        model = problem.model
        return Method(model.of_one_row(), name).values(model.predictors(model.z(fit._solved.solution.theta), rows), x)

    return np.asarray(fit._solved.compute(values, "drawing"))


def _by_unit(problem: Problem, z: Vector, rows: FuzzyData) -> tuple[Numbers, Numbers, Numbers]:
    """Return the layers of rounded answers: the interval under each unit, as thick as that unit's share."""
    dist: Any = problem.model.dist(problem.model.predictors(z, rows))
    layers = []
    for (view, is_allowed), share in zip(under_each_unit(rows), all_shares(dist), strict=True):
        first, last, thickness = edf_statistics.cuts(view)
        layers.append((first, last, np.broadcast_to(thickness * is_allowed * share, first.shape)))
    first, last, thickness = map(np.concatenate, zip(*layers, strict=True))
    return first, last, thickness


def probability_scale(problem: Problem, theta: Numbers | Values, groups: Sequence[FuzzyData]) -> list[Uniforms]:
    """Return samples on the scale u = F(x) of their own θ. The samples are on the first axis of both."""
    z, by_group = problem.model.z(floats(theta.T))[..., None], []
    for rows in groups:
        first, last, thickness = _by_unit(problem, z, rows) if units_in(rows) else edf_statistics.cuts(rows)
        at_first = _log_survival(problem, z, rows, first)
        at_last = at_first if (first == last).all() else _log_survival(problem, z, rows, last)
        ends, window = (
            np.stack([at_first, at_last]),
            _log_survival(problem, z, rows, np.stack(list(map(rows.column, WINDOW)))),
        )
        thickness = np.broadcast_to(thickness, first.shape)
        by_group.append(
            [
                Uniforms.of(ends[:, :, i], window[:, i], thickness[:, i], np.asarray(rows.weights[i]))
                for i in range(len(theta))
            ]
        )
    return [Uniforms.joined(list(parts), [1.0] * len(parts)) for parts in zip(*by_group, strict=True)]


def observed_scale(solved: SolvedProblem) -> Uniforms:
    """Return the data of a fit on the scale u = F(x)."""
    solved.require(Analysis.DISTANCES)
    groups = jax.tree.map(lambda column: np.asarray(column)[None], solved.inputs.groups)
    return solved.compute(lambda problem: probability_scale(problem, solved.solution.theta[None], groups), "testing")[0]
