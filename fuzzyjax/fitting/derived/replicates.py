"""New samples from values of the parameters, with the entry times and the censoring of an observed one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...backend.arrays import Numbers, floats
from ...data.constructors import interval
from ...data.integration import representative
from ...data.observations import FuzzyData
from ...data.rows import is_censored
from ...inference.problem import Problem
from ...nonparametric.estimates import KaplanMeier
from ..fitted import Fitted
from .curves import method_at

_MOST_UNITS = 20_000  # of a replicate


def replicates(fit: Fitted, data: FuzzyData, row: Any, z: Numbers, rng: np.random.Generator) -> Iterator[FuzzyData]:
    """Yield an exact, right-censored sample for each column of z, at one row of the design.

    Each unit gets a censoring time from the reverse Kaplan-Meier estimate, and the entry of a random observed unit.
    """
    size, alive = int(np.clip(round(data.weights.sum()), 1, _MOST_UNITS)), is_censored(data)
    times = np.where(alive, data.core[0], representative(data, fit.family.domain()))
    ends = KaplanMeier(interval(times, np.where(alive, times, np.inf), weights=data.weights)).steps
    for values in z.T:
        entry = rng.choice(data.column("entry"), size, p=data.weights / data.weights.sum())

        def draw(problem: Problem, values: Numbers = values, entry: Numbers = entry) -> Numbers:
            problem = fit._solved.estimator.restrict_to_prior(problem)  # on whose scale z is
            before = method_at(problem, "cdf", floats(values), row, np.where(np.isfinite(entry), entry, 0))
            before = np.where(np.isfinite(entry), before, 0)
            return method_at(problem, "quantile", floats(values), row, before + (1 - before) * rng.random(size))

        x = fit._solved.compute(draw, "drawing")
        end = np.maximum(rng.choice(ends.right, size, p=ends.mass / ends.mass.sum()), entry)
        end = np.where(np.isinf(x), np.minimum(end, times.max()), end)
        yield interval(np.minimum(x, end), np.where(x > end, np.inf, x)).with_columns(entry=entry)
