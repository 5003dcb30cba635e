"""The diagnostics that call for a second look, in words."""

from collections.abc import Mapping
from typing import Any

_MOST_RHAT, _LEAST_ESS = 1.01, 400  # the advice of Vehtari et al. (2021)
_MOST_CORRECTION = 1  # standard errors; an expansion in 1/n that moves further has not begun to converge


def concerns(found: Mapping[str, Any]) -> list[str]:
    notes = []
    if "rhat" in found:
        rhat, ess = max(found["rhat"].values()), min(found["ess"].values())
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
