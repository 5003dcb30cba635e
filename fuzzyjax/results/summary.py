"""A fit as a table, and its diagnostics in words."""

from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from ..data.display import composition
from ..errors import DataError, FitError
from ..estimators.losses import SquaredError
from ..tables import Table, number
from .fuzziness import is_exact

if TYPE_CHECKING:
    from .result import Fit

_INTERVALS = {"log": "Wald on the log scale", "wald": "plain Wald", "profile": "profile likelihood", "bca": "BCa"}
_INTERVALS |= {"hpd": "highest posterior density"}


def concerns(fit: "Fit") -> list[str]:
    if not fit._solved.solution.info:
        return []
    found, notes = fit.diagnostics, []
    if "rhat" in found:
        rhat, ess = max(found["rhat"].values()), min(found["ess"].values())
        if not (rhat <= 1.01 and ess >= 400):
            notes.append(
                f"the chains mix poorly: R-hat is up to {rhat:.3f} (wanted: 1.01 or less) and the effective sample "
                f"size is down to {ess:.0f} (wanted: 400 or more). Raise draws and warmup"
            )
    if found.get("divergences"):
        notes.append(f"{found['divergences']:.2%} of the transitions diverged, so the tails may be missed")
    if found.get("correction", 0) > 1:
        notes.append(
            f"Lindley's correction is {found['correction']:.1f} standard errors, too large to trust. Use 'quadrature'"
        )
    if found.get("failed_resamples"):
        notes.append(f"{found['failed_resamples']:,} resamples have no estimate and are left out")
    if found.get("crossings"):
        notes.append(f"{found['crossings']:,} observations cross their predecessor and count as ties")
    return notes


def _fuzziness(fit: "Fit", columns: dict[str, list[str]], notes: list[str]) -> None:
    with ThreadPoolExecutor(1) as pool:  # the two compile side by side
        centres, lost = pool.submit(lambda: fit.centres), fit.information_lost
    columns["info. lost"] = [f"{lost[name]:.1%}".replace("nan%", "") if name in lost else "" for name in fit.params]
    note = "info. lost: the share of the information in exact values that is lost to imprecision and censoring."
    try:
        columns["centres"] = [number(value) for value in centres.result().params.values()]
        notes += [note, "centres: the same fit to the centres of the observations, taken as exact."]
    except (FitError, DataError) as error:
        notes += [note, f"The centres of the observations have no fit: {error}."]


def table(fit: "Fit", level: float, method: str | None, full: bool) -> Table:
    estimator, ends, found = fit._solved.estimator, fit.confint(level, method), fit.diagnostics
    free = lambda values: ["" if name in fit.fixed else number(values[name]) for name in fit.params]
    columns = {
        "parameter": [f"{name} (fixed)" if name in fit.fixed else name for name in fit.params],
        "estimate": [number(value) for value in fit.params.values()],
        "posterior sd" if estimator.bayesian else "std. error": free(fit.stderr),
        f"{100 * level:g}% low": free({name: low for name, (low, _) in ends.items()}),
        f"{100 * level:g}% high": free({name: high for name, (_, high) in ends.items()}),
    }
    for key, title, digits in (("bias", "bias", ".4g"), ("rhat", "R-hat", ".3f"), ("ess", "ESS", ".0f")):
        if key in found:
            columns[title] = [format(found[key][name], digits) if name in found[key] else "" for name in fit.params]
    kind = estimator.interval(method)
    notes = [f"log-likelihood {fit.loglik:.7g}, AIC {fit.aic:.7g}, BIC {fit.bic:.7g}"]
    notes += [f"Intervals: {_INTERVALS.get(kind, kind)}."]
    if (loss := getattr(estimator, "loss", SquaredError())) != SquaredError():
        notes += [f"Loss: {loss}."]
    if full and not is_exact(fit._solved):
        _fuzziness(fit, columns, notes)
    notes += [f"Warning: {warning}." for warning in fit.warnings]
    title = f"{fit.family.__name__} by {fit.method}, n = {fit.n:,} ({composition(fit.data)})"
    return Table(list(columns), list(zip(*columns.values(), strict=True)), title, notes)
