"""The diagnostics that call for a second look, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special

from ...backend.arrays import Vector
from ...backend.mode import with_numpy
from ...data.observations import FuzzyData
from ...data.rows import POINT
from ...families.base import Family, lowest_value
from ...inference.edge_intervals import REGULAR_SHAPE, shapes_at_thresholds
from ...models.model import Model
from ...models.priors import Prior
from ...solvers.confirmation import OtherOptima
from ...solvers.edges import BOUNDARY, CORNER, END_OF_PRIOR

_MOST_RHAT, _LEAST_ESS = 1.01, 400  # the advice of Vehtari et al. (2021)
_MOST_CORRECTION = 1  # standard errors; an expansion in 1/n that moves further has not begun to converge
_MOST_IMPRECISION = 0.05  # of the variance; it then moves a standard deviation by 2.5%
_CLOSE = 1.92  # half the 95% quantile of χ² with one degree of freedom: a peak this close in height is not ruled out

_CONFLICT = 1e-3  # the likelihood-ratio p-value of a Bayes estimate, below which the prior and the data disagree


def _place(model: Model, z: Vector) -> str:
    with with_numpy():
        return ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(model.free, np.asarray(model.theta(z)), strict=True)
        )


def of_other_optima(model: Model, others: OtherOptima | None, objective: str, takes_means: bool) -> list[str]:
    """Describe what a search has found. `takes_means` says that the method takes means over the posterior."""
    notes = []
    if others is None:
        return []
    if others.boundary_gain > 0:
        notes.append(
            f"this is the best interior maximum, but the {objective} is higher toward a boundary: by "
            f"{others.boundary_gain:.3g} at {_place(model, others.boundary_point)}. Fit the family's limit, or fix a "
            "parameter"
        )
    if takes_means and others.has_mass:
        notes.append(
            f"the posterior has a second mode at {_place(model, others.second_mode)}, with about "
            f"{others.second_mode_share:.1%} of the mass, which this method may miss. Confine the prior to one mode at "
            "a time, and compare"
        )
    elif not takes_means and others.second_mode_drop < _CLOSE:
        notes.append(
            f"the {objective} has a rival maximum at {_place(model, others.second_mode)}, only "
            f"{abs(others.second_mode_drop):.3g} lower. The intervals do not allow for it; compare both fits, or fix a "
            "parameter"
        )
    return notes


def of_edges(found: Mapping[str, float], family: type[Family]) -> list[str]:
    def lacking(name: str) -> str:
        return "cured units" if name in family._structure().cure_shares else "answers rounded to that unit"

    places = {
        BOUNDARY: "is at its boundary 0: the data show no {}",
        END_OF_PRIOR: "is at the boundary of its prior's range",
        CORNER: "puts an end of the support on an observation, a boundary where the likelihood is not smooth",
    }
    return [
        f"{name} {places[kind].format(lacking(name))}. "
        + "It has no standard error, its interval is from the profile likelihood, and "
        + ("the other intervals take it as known" if kind == CORNER else "the other standard errors take it as known")
        for name, kind in found.items()
    ]


def why_unbounded(model: Model, groups: Sequence[FuzzyData]) -> str | None:
    """Return where exact values let the likelihood grow without limit, if they do."""
    if not any(POINT in group.parts for group in groups):
        return None
    structure = model.family._structure()
    if any(len(component.parameters()) > 1 for component in structure.mixed):
        return "where a component collapses on one value"
    free = {entry.parameter for entry in model.free_entries}
    for family, names in model.family._structure().leaves:
        has_shape = sum(name in free for name in names.values()) > 1 and not family.closed_support
        if has_shape and free & set(structure.thresholds):
            return "where the threshold reaches the smallest value"
    return None


def of_thresholds(model: Model, theta: Vector) -> list[str]:
    """Return a note for each shape at which the estimate of a threshold is not asymptotically normal."""
    return [
        f"{name} is {shape:.3g}, and at 2 or less the estimate of a threshold is not normal. Go by its interval, which "
        "is from the profile likelihood, and not by its standard error"
        for name, shape in shapes_at_thresholds(model, theta).items()
        if shape <= REGULAR_SHAPE
    ]


def of_interval(label: str, estimate: float, low: float, high: float, method: str) -> str | None:
    """Return why an estimate lies outside its interval, if it does."""
    if (
        not np.isfinite(estimate)
        or not (estimate < low or estimate > high)
        or np.isclose(estimate, [low, high], 1e-9, 0).any()
    ):
        return None
    why = "the posterior is so skewed, or the loss so lopsided, that its far tail decides the estimate"
    if method == "bootstrap":
        why = (
            "the bias correction moves the estimate away from the resamples that make the interval; try 'bca' or 'log'"
        )
    return f"the estimate of {label}, {estimate:.6g}, lies outside its interval ({low:.6g} to {high:.6g}): {why}"


def of_diagnostics(found: Mapping[str, Any]) -> list[str]:
    notes = []
    if "rhat" in found:
        rhat, ess = max(found["rhat"].values()), min([*found["ess"].values(), *found.get("ess_tail", {}).values()])
        if not (rhat <= _MOST_RHAT and ess >= _LEAST_ESS):
            notes.append(
                f"the chains mix poorly: R-hat is up to {rhat:.3f} (wanted: {_MOST_RHAT} or less) and the effective "
                f"sample size is down to {ess:.0f} (wanted: {_LEAST_ESS} or more). Raise draws and warmup"
            )
    if found.get("divergences"):
        notes.append(f"{found['divergences']:.2%} of the transitions diverged, so the tails may be missed")
    if found.get("correction", 0) > _MOST_CORRECTION:
        notes.append(
            f"Lindley's correction is {found['correction']:.1f} standard errors, too large to trust. Use 'quadrature'"
        )
    if found.get("failed_resamples"):
        notes.append(f"{found['failed_resamples']:,} resamples have no estimate and are left out")
    if found.get("imprecision", 0) > _MOST_IMPRECISION:
        notes.append(
            f"this method takes each observation as its centre, and their own spread is {found['imprecision']:.0%} of "
            "the variance between them, so the estimate may be biased. 'newton' allows for it"
        )
    if found.get("crossings"):
        notes.append(f"{found['crossings']:,} observations cross their predecessor and count as ties")
    return notes


def of_rows_from_zero(family: type[Family], groups: Sequence[FuzzyData]) -> list[str]:
    """Return a warning if rows from 0 may mean "at most", though the family has mass below 0."""
    if lowest_value(family) >= 0 or any((group.core[0] < 0).any() for group in groups):
        return []
    count = sum(
        group.weights @ ((group.columns["a"] == 0) & (group.core[0] == 0) & (group.core[1] > 0)) for group in groups
    )
    note = (
        f"{count:,.10g} observations start at 0, and are fitted as intervals that exclude the negative values of the "
        f"{family.label()} family. If they mean 'at most', start them at -inf"
    )
    return [note] if count else []


def of_widths(model: Model, estimate: Vector, of_peaks: Vector, distances: Any) -> list[str]:
    """Return a warning if widths that a rule put around some values have moved an estimate by more than its error."""
    if not np.max(distances) > 1:
        return []
    place = int(np.argmax(distances))
    return [
        f"the widths of the triangles have moved {list(model.free)[place]} from {of_peaks[place]:.4g} to "
        f"{estimate[place]:.4g}, which is {distances[place]:.1f} standard errors. That is right if the true values are "
        "spread over the triangles. If the peaks are the true values, fit those instead: `fit.centres`"
    ]


def of_conflict(model: Model, prior: Prior, estimate: Vector, gain: float, likelier: Vector) -> list[str]:
    """Return a warning if the log-likelihood at `likelier` is higher than at the estimate by an implausible `gain`."""
    if not gain > scipy.special.chdtri(len(model), _CONFLICT) / 2:
        return []
    pairs = [(name, i) for i, name in enumerate(model.free) if name in prior.given or not prior.dists]
    moves = ", ".join(f"{name} = {likelier[i]:.4g} and not {estimate[i]:.4g}" for name, i in pairs)
    scale = ". A coefficient is on the log scale of a positive parameter, and may be negative"
    return [
        f"the prior conflicts with the data, whose log-likelihood is higher by {gain:.3g} with {moves}"
        + scale * bool(model.coefficients & prior.given.keys())
    ]
