"""The diagnostics that call for a second look, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..inference.problem import Goal
from ..models.model import Model
from ..numerics.arrays import Vector
from ..solvers.confirmation import Rivals

_MOST_RHAT, _LEAST_ESS = 1.01, 400  # the advice of Vehtari et al. (2021)
_MOST_CORRECTION = 1  # standard errors; an expansion in 1/n that moves further has not begun to converge
_CLOSE = 1.92  # half the 95% quantile of χ² with one degree of freedom: a peak this close in height is not ruled out


def _place(model: Model, z: Vector) -> str:
    with np.errstate(over="ignore"):
        return ", ".join(f"{name} = {bounds.from_real(z[i]):.4g}" for i, (name, bounds) in enumerate(model.ranges))


def of_rivals(model: Model, rivals: Rivals | None, goal: Goal | None, summarises: bool) -> list[str]:
    """What a search has found. `summarises` says that the method takes means over the posterior."""
    notes, objective = [], "objective" if goal is None else "log posterior" if goal.posterior else "log-likelihood"
    if rivals is None:
        return []
    if rivals.rise > 0:
        notes.append(
            f"this is the best interior maximum, but the {objective} is higher toward a boundary: by {rivals.rise:.3g} "
            f"at {_place(model, rivals.limit)}. Fit the family's limit, fix a parameter or give a proper prior"
        )
    if summarises and rivals.has_mass:
        notes.append(
            f"the posterior has a second mode at {_place(model, rivals.peak)}, with about {rivals.share:.1%} of the "
            "mass, which this method may miss. Confine the prior to one mode at a time, and compare"
        )
    elif not summarises and rivals.gap < _CLOSE:
        notes.append(
            f"the {objective} has a rival maximum at {_place(model, rivals.peak)}, only {abs(rivals.gap):.3g} lower. "
            "The intervals do not allow for it; compare both fits, or fix a parameter"
        )
    return notes


def of_interval(label: str, estimate: float, low: float, high: float, method: str) -> str | None:
    """Why an estimate lies outside its interval, if it does."""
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


def concerns(found: Mapping[str, Any]) -> list[str]:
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
    if found.get("crossings"):
        notes.append(f"{found['crossings']:,} observations cross their predecessor and count as ties")
    return notes
