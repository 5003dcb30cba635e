"""Ranking families on one data set."""

import math
import warnings
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backend import devices
from ..common import progress
from ..common.errors import DataError, FitError, FitWarning, Status, lookup
from ..common.machine import cores
from ..data.covariates import counted_table
from ..data.observations import FuzzyData
from ..data.validation import naming_lines
from ..estimators import Newton
from ..families import FAMILIES, Exponential, Family, as_family
from ..fitting.derived import curves
from ..fitting.inputs import Options, concrete, for_formula, prepare
from ..fitting.single_fit import solve
from ..models.coding import Coding, by_parameter
from ..nonparametric.edf_statistics import NAMES, statistics
from .result import Fit

if TYPE_CHECKING:
    import pandas


_RELEVANT = 10  # a family this far behind the best is out of the race, and so are its warnings


CRITERIA = ("aic", "aicc", "bic", "hqic", *NAMES)
_DEFAULT = ("aic", "bic")


def as_criteria(given: Iterable[str] | None) -> list[str]:
    names = _DEFAULT if given is None else [given] if isinstance(given, str) else given
    if not (found := [lookup("criterion", name, {key: key for key in CRITERIA}) for name in names]):
        raise DataError("criteria is empty; name at least one")
    return list(dict.fromkeys(found))


def measures(fit: Fit, criteria: Iterable[str]) -> dict[str, float]:
    """Return the information criteria, and the statistics of fit at the estimate."""
    found = dict.fromkeys(NAMES, math.nan)
    if set(criteria) & set(NAMES) and not fit._solved.withheld:
        found = dict(zip(NAMES, statistics(curves.observed_scale(fit._solved)).tolist(), strict=True))
    return {name: found[name] if name in NAMES else getattr(fit, name) for name in criteria}


def _row(family: type[Family], data: FuzzyData, formula: str | None, criteria: list[str]) -> dict[str, Any]:
    row, method = {"family": family.label(), "k": len(family.parameters())}, Newton()
    try:
        inputs = prepare(family, data, method, Options(formula=formula))
        row["k"] = len(inputs.model)
        found = Fit(data, solve(method, inputs, seed=0))
    except (FitError, DataError) as error:
        status, reason = (error.status, error.message) if isinstance(error, FitError) else (None, str(error))
        nothing = dict.fromkeys(("loglik", *criteria), math.nan)
        return row | nothing | {"params": {}, "status": str(status or Status.INVALID_DATA), "reason": reason}
    row |= {"loglik": found.loglik, **measures(found, criteria), "params": found.params}
    return row | {"status": str(found.status), "reason": "", "warnings": found.warnings}


def shown_and_ranked(criteria: Iterable[str] | None, by: str) -> tuple[list[str], str]:
    """Return the criteria to show, which include the one to rank by, and the one to rank by."""
    shown = as_criteria(criteria)
    (by,) = as_criteria([by])
    return list(dict.fromkeys([*shown, by])), by


def ranking(
    data: FuzzyData, families: Iterable[type[Family] | str] | None, shown: list[str], by: str, formula: str | None
) -> list[dict[str, Any]]:
    """Return the rows of `compare`."""
    data, criteria = concrete(data), list(dict.fromkeys([*_DEFAULT, *shown]))
    given = [families] if isinstance(families, str | type) else FAMILIES.values() if families is None else families
    chosen = list(dict.fromkeys(map(as_family, given)))
    if not chosen:
        raise DataError("families is empty; name at least one")
    if "cause" in data.columns and len({family._structure().causes > 0 for family in chosen}) > 1:
        raise DataError(
            "competing risks explain the causes too, so their likelihood cannot be ranked with that of a family"
        )
    if formula is not None:  # a fault in it is no family's
        with naming_lines(data):
            Coding.learn(by_parameter(Exponential, formula)["rate"], counted_table(data), len(data))
    rows: list[dict[str, Any]] = []
    place = {family.label(): i for i, family in enumerate(chosen)}
    chosen.sort(
        key=lambda family: (-len(family.parameters()), not family._structure().costly_tails)
    )  # the slowest go first
    pool = ThreadPoolExecutor(cores())  # most of the time is compilation, which runs outside the interpreter lock
    try:
        with progress.doing("comparing", len(chosen), "families") as activity:
            for row in pool.map(devices.as_chosen_here(lambda family: _row(family, data, formula, criteria)), chosen):
                rows.append(row)
                activity.done += 1
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    rows.sort(key=lambda row: (bool(row["reason"]), np.nan_to_num(row[by], nan=math.inf), place[row["family"]]))
    best = {
        key: min((row[key] for row in rows if not row["reason"]), default=math.nan)
        for key in criteria
        if key not in NAMES
    }
    return [row | {f"delta_{key}": row[key] - least for key, least in best.items()} for row in rows]


def relevant_warnings(rows: list[dict[str, Any]]) -> list[str]:
    close = [row for row in rows if min(row["delta_aic"], row["delta_bic"]) < _RELEVANT]
    return [f"{row['family']}: {warning}" for row in close for warning in row["warnings"]]


def compare(
    data: FuzzyData,
    families: Iterable[type[Family] | str] | None = None,
    *,
    by: str = "aic",
    formula: str | None = None,
    criteria: Iterable[str] | None = None,
    missing: str = "refuse",
) -> "pandas.DataFrame":
    """Fit families by maximum likelihood and rank them. The default is every built-in family.

    The columns are family, k, loglik, the criteria, their excess over the best as delta_aic and so on, params, status
    and reason. Families with no estimate come last, with NaN measures and the reason; so do those whose support does
    not hold the data. Only a family within 10 of the best raises its warnings.

    Args:
        by: The criterion to rank by.
        formula: A regression on each family's time scale.
        criteria: Any of "aic", "aicc", "bic", "hqic", and the statistics "ks", "cvm" and "ad". The default is "aic"
            and "bic".
        missing: What becomes of a row that lacks a covariate of the formula: "refuse" names it in an error, and
            "drop" leaves it out, and counts it in a warning.
    """
    import pandas

    shown, by = shown_and_ranked(criteria, by)
    excess = [f"delta_{name}" for name in shown if name not in NAMES]
    columns = ["family", "k", "loglik", *shown, *excess, "params", "status", "reason"]
    data, dropped = for_formula(data, formula, missing)
    rows = ranking(data, families, shown, by, formula)
    for note in (*dropped, *relevant_warnings(rows)):
        warnings.warn(note, FitWarning, stacklevel=2)
    return pandas.DataFrame(rows, columns=pandas.Index(columns))
