"""The covariates for which a regression's curves are drawn."""

from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import Vector
from ..common.errors import DataError
from ..data import covariates
from ..data.covariates import Table
from ..data.observations import FuzzyData
from ..data.pooling import NAME, by_name
from ..fitting.derived.residuals import as_seen
from ..fitting.fitted import Fitted
from ..inference.places import condition_of, design_row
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
    """Return the covariates of each curve, with its rows. Several samples have a curve each."""
    codings, data = fit._solved.inputs.codings, as_seen(fit)
    own = covariates.table_of(data)
    used = {c.name: own[c.name] for coding in codings.values() for c in coding.covariates}
    if samples := fit.family._structure().samples:
        rows, parts = fit._rows({NAME: list(samples)} if at is None else at)[0], by_name(data, samples)
        return [
            CovariatePattern({NAME: row.value}, row, literal(row.value), f"C{i}", parts[row.value])
            for i, row in enumerate(rows)
        ]
    if not used and at is not None and fit.family._conditions():  # a constant stress, at which no unit ran
        pairs = [(row, condition) for row in fit._rows(at)[0] if (condition := condition_of(row))]
        return [
            CovariatePattern({own.name: own.value}, row, literal(own.in_words()), f"C{i}", None)
            for i, (row, own) in enumerate(pairs)
        ]
    if not used:
        return [CovariatePattern(None, fit._rows(at)[0][0], "", FIT, data)]
    table = _by_default(used) if at is None else covariates.broadcast(covariates.from_any(at))[0]
    lists = covariates.as_lists(table)
    rows = fit._rows(lists if at is None else at)[0]
    if len(rows) > _MOST:
        raise DataError(f"at has {len(rows):,} rows, past the limit of {_MOST} curves in one plot")
    observed, found = rows_of(design(codings, own, data.shape), fit._solved.model.names), []
    for i, row in enumerate(rows):
        same = np.isclose(observed, np.asarray(design_row(row)), rtol=1e-12, atol=0).all(1) & (data.weights > 0)
        condition = condition_of(row)  # a constant stress, at which no unit ran
        words = [covariates.show({name: table[name] for name in used}, i)]
        label = literal(", ".join([*words, condition.in_words()] if condition else words))
        matching = data[same] if same.any() and not condition else None
        found.append(
            CovariatePattern({name: values[i] for name, values in lists.items()}, row, label, f"C{i}", matching)
        )
    return found
