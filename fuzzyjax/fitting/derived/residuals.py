"""Observations moved to a common scale by each row's own fitted distribution."""

import numpy as np

from ...backend.arrays import Numbers
from ...data import covariates
from ...data.observations import FuzzyData
from ...data.rows import COVARIATE, GAUSSIAN, WINDOW, possible_parts
from ...models.design import with_design
from ...models.regression import design
from ..fitted import Fitted
from . import curves

_TIMES = ("a", "b", "c", "d", "outer_left", "outer_right", "after", "until", *WINDOW)
_FOOT = 0.05  # the level of the α-cut that stands in for the feet of a smooth membership
_MOST_HAZARD = 1e300


def _polygons(data: FuzzyData) -> FuzzyData:
    """Return the memberships alone. A smooth one becomes a triangle, whose corners can be moved."""
    columns = {
        name: v for name, v in data.columns.items() if not name.startswith((COVARIATE, "cause", "width", "slope"))
    }
    if (smooth := data.column("kind") >= GAUSSIAN).any():
        for names, foot in zip((("a", "outer_left"), ("d", "outer_right")), data.alpha_cut(_FOOT), strict=True):
            columns |= {name: np.where(smooth, foot, columns[name]) for name in names if name in columns}
        columns["kind"] = np.where(smooth, 0, columns["kind"])
    return FuzzyData(columns, possible_parts(columns))


def cox_snell(fit: Fitted) -> FuzzyData:
    """Return the observations on the scale of the cumulative hazard -log S, which is standard exponential under the
    model.
    """
    data, solved = _polygons(fit.data), fit._solved
    rows = data
    if solved.inputs.codings:
        columns = design(solved.inputs.codings, covariates.table_of(fit.data), fit.data.shape)
        rows = data.with_columns(**with_design(solved.model, columns, fit.data.weights)[1])

    def hazard(x: Numbers) -> Numbers:
        found = -curves.of_rows(fit, "log_sf", np.where(np.isfinite(x), x, 0), rows)
        return np.where(np.isfinite(x), np.minimum(found, _MOST_HAZARD), x)

    return data.with_columns(**{name: hazard(data.columns[name]) for name in _TIMES if name in data.columns})
