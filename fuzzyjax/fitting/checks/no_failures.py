"""What a test with no failures shows."""

import math
from typing import NamedTuple

import numpy as np

from ...backend.mode import with_numpy
from ...data.membership import height
from ...data.rows import is_censored
from ...inference.problem import Inputs, Problem
from ...objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS

_STEPS = tuple(np.sinh(np.linspace(-5, 5, 41)))  # in typical units from the start


class Bound(NamedTuple):
    name: str
    value: float
    is_lower: bool


def has_none(inputs: Inputs) -> bool:
    return all((is_censored(group) | (group.weights == 0)).all() for group in inputs.groups)


def bound(inputs: Inputs, level: float) -> Bound | None:
    """Return the value of the one free parameter at which all the units survive with the chance 1 - level, if there is
    one.
    """
    from scipy.optimize import brentq

    with with_numpy():
        problem = Problem.of(inputs, ADAPTIVE_RESOLUTIONS[0], checked=True)
        model, likelihood = problem.model, problem.fine()
        heights = sum(group.weights @ np.log(height(group) + 0 * group.weights) for group in inputs.groups)

        def excess(z: float) -> float:
            return max(float(likelihood.value(np.array([z]))) - heights, -1e300) - math.log1p(-level)  # pyright: ignore

        z = float(np.nan_to_num(problem.scales.origin[0])) + float(
            np.nan_to_num(problem.scales.unit[0]) or 1
        ) * np.array(_STEPS)
        values = np.array(list(map(excess, z)))
        z, values = z[~np.isnan(values)], values[~np.isnan(values)]
        if len(crossings := np.flatnonzero(np.diff(values > 0))) != 1:
            return None
        i = crossings[0]
        root = np.array([brentq(excess, z[i], z[i + 1], xtol=1e-13)])
        return Bound(next(iter(model.free)), float(model.theta(root)[0]), bool(values[i + 1] > 0))  # pyright: ignore


def explained(inputs: Inputs) -> str:
    """Return the words that the error of a fit with no failures adds."""
    if len(inputs.model) > 1:
        return " (no unit has failed; fix all parameters but one, such as a known shape, for its one-sided bound)"
    if (found := bound(inputs, 0.95)) is None:
        return " (no unit has failed)"
    side = "above" if found.is_lower else "below"
    return f" (no unit has failed; at 95% confidence {found.name} is {side} {found.value:.6g}: fj.no_failure_bound)"
