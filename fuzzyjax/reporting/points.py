"""The nonparametric points that pictures set beside a fit."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..backend.arrays import Numbers
from ..common.errors import DataError, FitWarning
from ..common.gate import Analysis
from ..data.observations import FuzzyData
from ..data.rows import is_censored
from ..fitting.derived import curves
from ..fitting.derived.residuals import as_seen, cox_snell
from ..fitting.fitted import Fitted
from ..nonparametric.estimates import estimate
from .drawing import DATA
from .profiles import CovariatePattern, covariate_patterns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 2000  # that are drawn
_LEAST_IN_A_GROUP = 5  # observations at some covariates, from which they get points of their own
_LEAST_GROUPED = 0.25  # the share of the data that such groups must hold


class PlottingPositions(NamedTuple):
    """The points of the nonparametric CDF: the middle of each step, or its top if the step lies
    somewhere in a range.
    """

    x: Numbers
    share: Numbers


def points_of(data: FuzzyData, cdf: Callable[[Numbers], Numbers]) -> PlottingPositions:
    """Return the plotting positions of the data.

    Truncated data only show the shape of the CDF within their windows, so the fitted `cdf` places those.
    """
    found = estimate(data)
    for message in found.warnings:
        warnings.warn(message, FitWarning, stacklevel=3)
    left, right, mass = found.steps[:3]
    share = np.cumsum(mass) - np.where(left < right, 0, mass / 2)
    count = len(mass) - int(left[-1] < right[-1])  # the top of a last range is 1, which no paper has
    if not count:
        raise DataError("the nonparametric estimate has no step to draw: these data hold no failure, or only one class")
    shown = np.unique(np.linspace(0, count - 1, MOST_POINTS).astype(int))
    entry, cutoff = data.column("entry").min(), data.column("cutoff").max()
    low, high = (float(cdf(np.array(end))) if np.isfinite(end) else float(end > 0) for end in (entry, cutoff))
    return PlottingPositions(right[shown], low + (high - low) * share[shown])


def exponential(hazard: Numbers) -> Numbers:
    return -np.expm1(-np.maximum(hazard, 0))


def own_points(fit: Fitted, profile: CovariatePattern, data: FuzzyData | None) -> PlottingPositions:
    """Return the plotting positions of `data`, or else of all the rows, moved to the profile's covariates by their
    residuals.
    """
    if data is not None:
        return points_of(data, lambda t: curves.of_distribution(fit, "cdf", t, profile.row))
    points = points_of(cox_snell(fit), exponential)
    return points._replace(x=curves.of_distribution(fit, "quantile", exponential(points.x), profile.row))


def points_by_profile(fit: Fitted, shown: list[CovariatePattern]) -> tuple[dict[int, PlottingPositions], bool]:
    """Return the points of each curve that has some, and whether they are all the rows, moved to the middle curve."""
    if not fit.formula and not shown[0].label:
        return {0: own_points(fit, shown[0], as_seen(fit))}, False
    groups = {i: profile.data for i, profile in enumerate(shown) if profile.data is not None}
    groups = {i: data for i, data in groups.items() if data.weights @ ~is_censored(data) >= _LEAST_IN_A_GROUP}
    if sum(data.weights.sum() for data in groups.values()) >= _LEAST_GROUPED * fit.n or not fit.formula:
        return {i: own_points(fit, shown[i], data) for i, data in groups.items()}, False
    return {len(shown) // 2: own_points(fit, shown[len(shown) // 2], None)}, True


def on_hazard_scale(fit: Fitted) -> PlottingPositions:
    """Return the points with the fitted cumulative hazard in place of time."""
    fit._solved.require(Analysis.RESIDUALS)
    if fit.formula:
        return points_of(cox_snell(fit), exponential)
    points = own_points(fit, covariate_patterns(fit, None)[0], as_seen(fit))
    return points._replace(x=-curves.of_distribution(fit, "log_sf", points.x))


def scatter(ax: "Axes", x: Numbers, y: Numbers, color: str = DATA, label: str | None = None) -> None:
    ax.plot(x, y, "o", color=color, markersize=4 if len(x) < 200 else 2, alpha=0.8, linestyle="none", label=label)
