"""How a fit's answers change when the flanks of its observations are stretched."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.errors import DataError, FitError, FitWarning
from ...data.stretching import stretched
from ..fitted import Fitted, as_points
from ..inputs import concrete

if TYPE_CHECKING:
    import pandas


def sensitivity(
    fit: Fitted, widths: Any, targets: Any, level: float, method: str | None, at: Any
) -> "pandas.DataFrame":
    """Return each target with its interval, from a refit at each width. A refit that fails gives NaN and a warning."""
    import pandas

    factors = np.atleast_1d(as_points("widths", widths))
    if factors.ndim != 1 or not len(factors) or not (np.isfinite(factors) & (factors >= 0)).all():
        raise DataError(f"widths lists factors that are not negative, such as [0, 0.5, 1, 2], not {widths!r}")
    (low, high), (b, c) = fit.data.support, fit.data.core
    if not fit.data.weights @ ((low < b) | (c < high)):
        warnings.warn(
            "these observations have no flanks to stretch, so no width changes the fit", FitWarning, stacklevel=3
        )
    wanted, rows = fit._labelled(targets, at), []
    for width in factors.tolist():
        try:
            other = fit if width == 1 else fit._refitted(concrete(stretched(fit.data, width)))
            found = [other._infer(target, level, method)[:3] for _, target in wanted]
        except (FitError, DataError) as error:
            if width == 1:
                raise
            warnings.warn(f"at the width {width:g} there is no fit: {error}", FitWarning, stacklevel=3)
            found = [(math.nan,) * 3] * len(wanted)
        rows += [(width, label, *values) for (label, _), values in zip(wanted, found, strict=True)]
    table = pandas.DataFrame(rows, columns=pandas.Index(["width", "target", "estimate", "low", "high"]))
    table.attrs["level"] = level
    return table
