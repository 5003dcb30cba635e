"""A fit as a table."""

from ..common.errors import DataError, FitError
from ..common.tables import Table, number
from ..data.display import composition
from ..fitting.fitted import Fitted
from ..fitting.fuzziness import is_exact
from ..inference.losses import SquaredError

_INTERVALS = {"log": "Wald on the log scale", "wald": "plain Wald", "profile": "profile likelihood", "bca": "BCa"}
_INTERVALS |= {"hpd": "highest posterior density"}


def _fuzziness(fit: Fitted, columns: dict[str, list[str]], notes: list[str]) -> None:
    lost = fit.information_lost
    columns["info. lost"] = [f"{lost[name]:.1%}".replace("nan%", "") if name in lost else "" for name in fit.params]
    note = "info. lost: the share of the information in exact values that is lost to imprecision and censoring."
    try:
        columns["centres"] = [number(value) for value in fit.centres.params.values()]
        notes += [note, "centres: the same fit to the centres of the observations, taken as exact."]
    except (FitError, DataError) as error:
        notes += [note, f"The centres of the observations have no fit: {error}."]


def table(fit: Fitted, level: float, method: str | None, full: bool) -> Table:
    estimator, ends, found = fit._solved.estimator, fit._intervals(level, method), fit.diagnostics

    def free(values: dict[str, float]) -> list[str]:
        return ["" if name in fit.fixed else number(values[name]) for name in fit.params]

    columns = {
        "parameter": [f"{name} (fixed)" if name in fit.fixed else name for name in fit.params],
        "estimate": [number(value) or "none" for value in fit.params.values()],
        "posterior sd" if estimator.bayesian else "std. error": free(fit.stderr),
        f"{100 * level:g}% low": free({name: low for name, (_, low, _) in ends.items()}),
        f"{100 * level:g}% high": free({name: high for name, (*_, high) in ends.items()}),
    }
    for key, title, digits in (
        ("bias", "bias", ".4g"),
        ("rhat", "R-hat", ".3f"),
        ("ess", "bulk ESS", ".0f"),
        ("ess_tail", "tail ESS", ".0f"),
    ):
        if key in found:
            columns[title] = [format(found[key][name], digits) if name in found[key] else "" for name in fit.params]
    kind = estimator.interval(method)
    notes = [f"log-likelihood {fit.loglik:.7g}, AIC {fit.aic:.7g}, BIC {fit.bic:.7g}"]
    notes += [f"Intervals: {_INTERVALS.get(kind, kind)}."]
    if (loss := getattr(estimator, "loss", SquaredError())) != SquaredError():
        notes += [f"Loss: {loss}."]
    if full and not is_exact(fit._solved):
        _fuzziness(fit, columns, notes)
    notes += [f"Warning: {warning}." for warning in (*fit.warnings, *fit._outsiders(ends))]
    title = f"{fit.family.__name__} by {fit.method}, n = {fit.n:,} ({composition(fit.data)})"
    return Table(list(columns), list(zip(*columns.values(), strict=True)), title, notes)
