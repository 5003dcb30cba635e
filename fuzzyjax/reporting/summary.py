"""A fit as a table."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..common.errors import DataError, FitError, FitWarning
from ..common.tables import Table, number
from ..data.display import composition
from ..data.pooling import markers
from ..data.rounding import units_of
from ..data.rows import SEEN_BY, is_censored, powers
from ..estimators.bayes.base import Bayes
from ..families.base import lowest_value
from ..fitting.derived import hazard_ratios, time_ratios
from ..fitting.derived.fuzziness import is_exact, is_imprecise
from ..fitting.fitted import Fitted
from ..inference import losses
from ..inference.losses import SquaredError
from ..inference.targets import Target
from ..models.coding import INTERCEPT
from ..models.table import Entry
from ..solvers.edges import BOUNDARY

_LARGEST_LOG_RATIO = 30  # beyond it a column's unit is far outside its range, as one of 1 / kelvin is
_INTERVALS = {"log": "Wald on the log scale", "wald": "plain Wald", "profile": "profile likelihood", "bca": "BCa"}
_INTERVALS |= {"hpd": "highest posterior density"}


def _estimates(fit: Fitted) -> list[str]:
    edges = fit._solved.edges
    return ["0" if edges.get(name) == BOUNDARY else number(value) or "none" for name, value in fit.params.items()]


def _fuzziness(fit: Fitted, columns: dict[str, list[str]], notes: list[str]) -> None:
    lost = fit.information_lost
    columns["info. lost"] = [f"{lost[name]:.1%}".replace("nan%", "") if name in lost else "" for name in fit.params]
    note = "info. lost: the share of the information in exact values that is lost to imprecision and censoring."
    notes += [note] if any(columns["info. lost"]) else []
    if not any(columns["info. lost"]):
        del columns["info. lost"]
    if not (fit.data.weights @ is_imprecise(fit.data, fit.family)):  # the centres would be the data themselves
        return
    try:
        of_centres = dict(zip(fit.centres.params, _estimates(fit.centres), strict=True))
        columns["centres"] = [of_centres.get(name, "") for name in fit.params]
        notes += ["centres: the same fit to the centres of the observations, taken as exact."]
    except (FitError, DataError) as error:
        notes += [f"The centres of the observations have no fit: {error}."]


def described(fit: Fitted) -> str:
    """Return the family, with its formulas."""
    formulas = "; ".join(f"{name} ~ {text.strip().removeprefix('~').strip()}" for name, text in fit.formula.items())
    return f"{fit.family.__name__} with {formulas}" if formulas else fit.family.__name__


def _coefficients(
    fit: Fitted, ends: Mapping[str, Sequence[float]], columns: dict[str, list[str]], notes: list[str], *interval: Any
) -> None:
    ranges, stderr = fit.family.parameters(), fit.stderr
    links = {name: "logit" if b.is_finite else "" if b.is_real else "log" for name, b in ranges.items()}
    notes += [f"The coefficients add up to {', '.join(f'{links[n]}({n})' if links[n] else n for n in fit.formula)}."]
    tested = [name for name in fit.params if name in fit._solved.model.coefficients and name not in fit.fixed]
    if not fit._solved.estimator.bayesian:
        p = {
            name: math.erfc(abs(fit.params[name]) / stderr[name] / math.sqrt(2)) for name in tested if stderr[name] > 0
        }
        columns["p-value"] = [
            "" if name not in p else number(p[name], 3) if p[name] else "<1e-300" for name in fit.params
        ]
        notes += ["p-value: Wald's test that the coefficient is 0."]
    if sign := time_ratios.sign(fit._solved):
        slopes = [name for name in tested if Entry.labelled(name).column != INTERCEPT]

        def ratio(name: str) -> str:
            middle, *sides = (sign * value for value in ends[name])
            if not max(map(abs, (middle, *sides))) < _LARGEST_LOG_RATIO:
                return ""
            return "{} ({} to {})".format(*(number(math.exp(value), 4) for value in (middle, *sorted(sides))))

        if any(ratios := [ratio(name) if name in slopes else "" for name in fit.params]):
            columns["time ratio"] = ratios
            notes += ["time ratio: the factor on every lifetime when the column rises by 1, with its interval."]
    if hazards := hazard_ratios.targets(fit._solved):
        columns["hazard ratio"] = [_hazard_ratio(fit, hazards.get(name), *interval) for name in fit.params]
        notes += ["hazard ratio: the factor on the hazard at every time when the column rises by 1."]


def _hazard_ratio(fit: Fitted, target: Target | None, level: float, method: str | None) -> str:
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            found = fit._infer(target, level, method)[:3] if target else [math.nan]
    except FitError:
        return ""
    is_shown = all(math.exp(-_LARGEST_LOG_RATIO) < value < math.exp(_LARGEST_LOG_RATIO) for value in found)
    return "{} ({} to {})".format(*(number(value, 4) for value in found)) if is_shown else ""


def _observed(fit: Fitted) -> str:
    data, found = fit.data, [composition(fit.data, lowest_value(fit.family))]
    by_date = np.isfinite(data.column(SEEN_BY))
    for rows, word in (
        (np.isfinite(data.column("entry")), "with late entry"),
        (np.isfinite(data.column("cutoff")) & ~by_date, "with a cutoff"),
        (by_date, "seen by a date"),
    ):
        if count := data.weights @ rows:
            found.append(f"{count:,.10g} {word}")
    if fit.family._structure().causes:
        counts = np.bincount(data.column("cause").astype(int), data.weights * ~is_censored(data))
        found.append(
            ", ".join(f"{n:,.10g} of {f'cause {k}' if k else 'unknown cause'}" for k, n in enumerate(counts) if n)
        )
    if marks := markers(data, names := fit.family._structure().samples):
        found.append(
            ", ".join(f"{data.weights @ own:,.10g} in {name}" for name, own in zip(names, marks.values(), strict=True))
        )
    if ranks := powers(data):
        found.append("records" if np.min(ranks) < 0 else "ranked sets")
    return "; ".join(found)


def table(fit: Fitted, level: float, method: str | None, full: bool) -> Table:
    estimator, ends, found = fit._solved.estimator, fit._intervals(level, method), fit.diagnostics

    def free(values: dict[str, float]) -> list[str]:
        return ["" if name in fit.fixed else number(values[name]) for name in fit.params]

    columns = {
        "parameter": [f"{name} (fixed)" if name in fit.fixed else name for name in fit.params],
        "estimate": _estimates(fit),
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
    if isinstance(estimator, Bayes) and estimator.loss != SquaredError():
        notes += [f"Loss: {estimator.loss}."]
    if shares := fit.family._structure().unit_shares:
        *named, last = (f"{unit:g}" for unit in units_of(fit.data))
        notes += [f"{', '.join(shares)}: the answers rounded to {', '.join(named)}. The rest are rounded to {last}."]
    if found.get("on_log_scale"):
        notes += ["The bias is corrected on the log scale, since the plain correction leaves a parameter's range."]
    if getattr(estimator, "likelihood", "") == "spacings":
        notes += ["The posterior is the prior times the product of spacings."]
    for loss in getattr(estimator, "more_losses", ()):
        try:
            other = fit.under(loss)
        except FitError as error:
            notes += [f"{error}."]
        else:
            columns[losses.as_text(loss)] = _estimates(other)
            notes += [f"Warning: {warning}." for warning in other.warnings if warning not in fit.warnings]
    if fit.formula:
        _coefficients(fit, ends, columns, notes, level, method)
    if full and not is_exact(fit._solved):
        _fuzziness(fit, columns, notes)
    notes += [f"Warning: {warning}." for warning in (*fit.warnings, *fit._outsiders(ends))]
    title = f"{described(fit)} by {fit.method}, n = {fit.n:,} ({_observed(fit)})"
    return Table(list(columns), list(zip(*columns.values(), strict=True)), title, notes)
