"""Ranking families on one data set."""

import math
import warnings
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from ..common import progress
from ..common.errors import DataError, FitError, FitWarning, Status, lookup
from ..common.machine import cores
from ..data.covariates import table_of
from ..data.observations import FuzzyData
from ..estimators import Newton
from ..families import FAMILIES, Exponential, Family, as_family
from ..fitting.inputs import Options, concrete, prepare
from ..fitting.solving import solve
from ..models.coding import Coding, by_parameter
from .result import Fit

if TYPE_CHECKING:
    import pandas


_RELEVANT = 10  # a family this far behind the best is out of the race, and so are its warnings


def _row(family: type[Family], data: FuzzyData, formula: str | None) -> dict[str, Any]:
    row, method = {"family": family.label(), "k": len(family.parameters())}, Newton()
    try:
        inputs = prepare(family, data, method, Options(formula=formula))
        row["k"] = len(inputs.model)
        found = Fit(data, solve(method, inputs, seed=0))
    except (FitError, DataError) as error:
        status, reason = (error.status, error.status.message) if isinstance(error, FitError) else (None, str(error))
        nothing = dict.fromkeys(("loglik", "aic", "bic"), math.nan)
        return row | nothing | {"params": {}, "status": str(status or Status.INVALID_DATA), "reason": reason}
    measures = {"loglik": found.loglik, "aic": found.aic, "bic": found.bic}
    return (
        row | measures | {"params": found.params, "status": str(found.status), "reason": "", "warnings": found.warnings}
    )


def ranking(
    data: FuzzyData, families: Iterable[type[Family] | str] | None, by: str, formula: str | None = None
) -> list[dict[str, Any]]:
    """The rows of `compare`."""
    by, data = lookup("criterion", by, {"aic": "aic", "bic": "bic"}), concrete(data)
    given = [families] if isinstance(families, str | type) else FAMILIES.values() if families is None else families
    chosen = list(dict.fromkeys(map(as_family, given)))
    if not chosen:
        raise DataError("families is empty; name at least one")
    if "cause" in data.columns and len({family._causes() > 0 for family in chosen}) > 1:
        raise DataError(
            "competing risks explain the causes too, so their likelihood cannot be ranked with that of a family"
        )
    if formula is not None:  # a fault in it is no family's
        Coding.learn(by_parameter(Exponential, formula)["rate"], table_of(data), len(data))
    rows: list[dict[str, Any]] = []
    pool = ThreadPoolExecutor(cores())  # most of the time is compilation, which runs outside the interpreter lock
    try:
        with progress.doing("comparing", len(chosen), "families") as activity:
            for row in pool.map(lambda family: _row(family, data, formula), chosen):
                rows.append(row)
                activity.done += 1
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    rows.sort(key=lambda row: math.inf if row["reason"] else row[by])
    best = {key: min((row[key] for row in rows if not row["reason"]), default=math.nan) for key in ("aic", "bic")}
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
) -> "pandas.DataFrame":
    """Fit families by maximum likelihood and rank them by "aic" or "bic". The default is every built-in family.

    The columns are family, k, loglik, aic, bic, delta_aic, delta_bic, params, status and reason. Families with no
    estimate come last, with NaN measures and the reason; so do those whose support does not hold the data. A
    `formula` acts on each family's time scale. Only a family within 10 of the best raises its warnings.
    """
    import pandas

    columns = ["family", "k", "loglik", "aic", "bic", "delta_aic", "delta_bic", "params", "status", "reason"]
    rows = ranking(data, families, by, formula)
    for note in relevant_warnings(rows):
        warnings.warn(note, FitWarning, stacklevel=2)
    return pandas.DataFrame(rows, columns=pandas.Index(columns))
