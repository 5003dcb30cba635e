"""Ranking families on one data set."""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from ..common import progress
from ..common.errors import DataError, FitError, Status, lookup
from ..common.machine import cores
from ..data.observations import FuzzyData
from ..families import FAMILIES, Family, as_family
from ..fitting.inputs import concrete
from .fit import fit

if TYPE_CHECKING:
    import pandas


def _row(family: type[Family], data: FuzzyData) -> dict[str, Any]:
    row = {"family": family.label(), "k": len(family.parameters())}
    try:
        found = fit(family, data)
    except (FitError, DataError) as error:
        status, reason = (error.status, error.status.message) if isinstance(error, FitError) else (None, str(error))
        nothing = dict.fromkeys(("loglik", "aic", "bic"), math.nan)
        return row | nothing | {"params": {}, "status": str(status or Status.INVALID_DATA), "reason": reason}
    measures = {"loglik": found.loglik, "aic": found.aic, "bic": found.bic}
    return (
        row | measures | {"params": found.params, "status": str(found.status), "reason": "", "warnings": found.warnings}
    )


def ranking(data: FuzzyData, families: Iterable[type[Family] | str] | None, by: str) -> list[dict[str, Any]]:
    """The rows of `compare`."""
    by, data = lookup("criterion", by, {"aic": "aic", "bic": "bic"}), concrete(data)
    given = [families] if isinstance(families, str | type) else FAMILIES.values() if families is None else families
    chosen = list(dict.fromkeys(map(as_family, given)))
    if not chosen:
        raise DataError("families is empty; name at least one")
    rows: list[dict[str, Any]] = []
    pool = ThreadPoolExecutor(cores())  # most of the time is compilation, which runs outside the interpreter lock
    try:
        with progress.doing("comparing", len(chosen), "families") as activity:
            for row in pool.map(lambda family: _row(family, data), chosen):
                rows.append(row)
                activity.done += 1
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    rows.sort(key=lambda row: math.inf if row["reason"] else row[by])
    best = {key: min((row[key] for row in rows if not row["reason"]), default=math.nan) for key in ("aic", "bic")}
    return [row | {f"delta_{key}": row[key] - least for key, least in best.items()} for row in rows]


def compare(
    data: FuzzyData, families: Iterable[type[Family] | str] | None = None, *, by: str = "aic"
) -> "pandas.DataFrame":
    """Fit families by maximum likelihood and rank them by "aic" or "bic". The default is every built-in family.

    The columns are family, k, loglik, aic, bic, delta_aic, delta_bic, params, status and reason. Families with no
    estimate come last, with NaN measures and the reason.
    """
    import pandas

    columns = ["family", "k", "loglik", "aic", "bic", "delta_aic", "delta_bic", "params", "status", "reason"]
    return pandas.DataFrame(ranking(data, families, by), columns=pandas.Index(columns))
