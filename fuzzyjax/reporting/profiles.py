"""The covariates for which a regression's curves are drawn."""

from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import Vector
from ..common.errors import DataError
from ..data import covariates
from ..data.covariates import Table
from ..data.observations import FuzzyData
from ..data.rows import is_truncated
from ..fitting.fitted import Fitted
from ..models.regression import design, rows_of
from .drawing import FIT, literal

_MOST_BY_DEFAULT, _MOST = 6, 50
_SHARES = 0.1, 0.5, 0.9


class CovariatePattern(NamedTuple):
    """One curve. A fit with no formula has a single one, with no label."""

    at: dict[str, Any] | None
    row: Vector | None
    label: str
    color: str
    data: FuzzyData | None  # the observations that follow this distribution, if there are any


def _by_default(table: Table) -> Table:
    """Return every combination of covariates if they are few, and else the first one varied with the others typical."""
    distinct = np.unique(np.stack([column.values for column in table.values()]), axis=1)
    if distinct.shape[1] > _MOST_BY_DEFAULT:
        distinct = []
        for meaning, values in table.values():
            levels, counts = np.unique(values, return_counts=True)
            if meaning.kind == "levels":
                chosen = levels[np.argsort(-counts, stable=True)[: 1 if distinct else _MOST_BY_DEFAULT]]
            else:
                chosen = np.quantile(values, [0.5] if distinct else _SHARES, method="nearest")
            distinct.append(np.unique(chosen))
    columns = zip(table.items(), np.broadcast_arrays(*distinct), strict=True)
    return {name: column._replace(values=values) for (name, column), values in columns}


def covariate_patterns(fit: Fitted, at: Any) -> list[CovariatePattern]:
    """Return the covariates of each curve, with its rows.

    Truncated rows are no sample of the distribution, so they go with no curve.
    """
    codings, data = fit._solved.inputs.codings, None if is_truncated(fit.data) else fit.data
    own = covariates.table_of(fit.data)
    used = {c.name: own[c.name] for coding in codings.values() for c in coding.covariates}
    if not used:
        return [CovariatePattern(None, fit._rows(at)[0][0], "", FIT, data)]
    table = _by_default(used) if at is None else covariates.broadcast(covariates.from_any(at))[0]
    lists = covariates.as_lists(table)
    rows = fit._rows(lists)[0]
    if len(rows) > _MOST:
        raise DataError(f"at has {len(rows):,} rows, past the limit of {_MOST} curves in one plot")
    observed, found = rows_of(design(codings, own, fit.data.shape), fit._solved.model.names), []
    for i, row in enumerate(rows):
        same = np.isclose(observed, np.asarray(row), rtol=1e-12, atol=0).all(1) & (fit.data.weights > 0)
        label = literal(covariates.show({name: table[name] for name in used}, i))
        matching = data[same] if data is not None and same.any() else None
        found.append(
            CovariatePattern({name: values[i] for name, values in lists.items()}, row, label, f"C{i}", matching)
        )
    return found
