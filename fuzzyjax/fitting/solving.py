"""Running an estimator on concrete data: in float64, and on ever finer grids until two of them agree.

The method runs with NumPy, and calls the few small programs of its family's formulas. Only a fit that is asked for
again and again, as in a loop, is compiled as a whole.
"""

import collections
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from ..common import progress
from ..common.errors import FitError, Status
from ..compiling import programs
from ..compiling.mode import with_numpy
from ..estimators import Estimator
from ..inference.problem import Inputs, Problem
from ..inference.solution import Inference, Solution
from ..inference.targets import Target
from ..likelihood.grouping import common_size, padded
from ..likelihood.refinement import Resolution, finer, first_resolution
from ..models.model import Model
from ..numerics.random import Seed, seed_words
from ..numerics.status import has_estimate

T = TypeVar("T")

_MANY_ROWS = 20_000  # from which run time outweighs compile time, so cheaper grids and starts are worth trying
_GAUSS_NODES, _GAUSS_NODES_FOR_MANY = 8, 4
IN_A_LOOP = 16  # fits of one kind, after which more are likely enough to repay compiling the whole method

_fits: collections.Counter[Any] = collections.Counter()


@dataclasses.dataclass(frozen=True)
class Solved:
    """A problem with its solution, as NumPy values."""

    estimator: Estimator
    resolution: Resolution
    inputs: Inputs
    solution: Solution

    @property
    def model(self) -> Model:
        return self.inputs.model

    @functools.cached_property
    def _problem(self) -> Problem:
        return Problem.of(self.inputs, self.resolution, checked=True)

    def compute(self, task: Callable[[Problem], T], label: str) -> T:
        """A function of the problem, computed with NumPy. `label` tells a waiting user what it is."""
        with with_numpy(), progress.doing(label):
            return task(self._problem)

    def infer(self, target: Target, level: float, interval: str) -> Inference:
        """A target's estimate and interval, with the status of that computation."""
        method, solution = self.estimator, self.solution
        found = self.compute(lambda p: method.infer(method.space(p), solution, target, level, interval), "intervals")
        if found.status == Status.INACCURATE and (resolution := finer(self.resolution, Status.INACCURATE)):
            return dataclasses.replace(self, resolution=resolution).infer(target, level, interval)
        return found


def _is_large(inputs: Inputs) -> bool:
    return sum(map(len, inputs.groups)) >= _MANY_ROWS


def _posed(estimator: Estimator, resolution: Resolution, inputs: Inputs) -> Problem:
    problem = estimator.space(Problem.of(inputs, resolution, checked=True, from_centres=_is_large(inputs)))
    return problem.knowing(goal) if (goal := estimator.goal()) else problem


def whole_fit(estimator: Estimator, resolution: Resolution, inputs: Inputs, seed: Seed) -> Solution:
    return estimator.solve(_posed(estimator, resolution, inputs), seed)


def _attempt(estimator: Estimator, resolution: Resolution, inputs: Inputs, seed: Seed) -> Solution | Status:
    """The solution on one grid, or the status of a failure that came before there was any."""
    layout = tuple((group.parts, common_size(len(group))) for group in inputs.groups)
    _fits[kind := (estimator, resolution, inputs.model.family, inputs.model.ranges, layout)] += 1
    if _fits[kind] > IN_A_LOOP and not estimator.magnifies_rounding:
        inputs = inputs._replace(groups=tuple(map(padded, inputs.groups)))
        with jax.enable_x64(True):
            return programs.run(whole_fit, (estimator, resolution), inputs, seed, optimise=True)
    with with_numpy():
        problem = _posed(estimator, resolution, inputs)
        for maximum in problem.maxima.values():
            if maximum.status not in (Status.CONVERGED, Status.NOT_CONVERGED):  # no method can mend the others
                return Status(int(maximum.status))
        return jax.tree.map(np.asarray, estimator.solve(problem, seed))


def solve(estimator: Estimator, inputs: Inputs, seed: int) -> Solved:
    """The solution on the first grid that gives one, or a `FitError`."""
    family, words = inputs.model.family, seed_words(seed)
    nodes = _GAUSS_NODES_FOR_MANY if _is_large(inputs) else _GAUSS_NODES
    resolution = first_resolution(nodes, (group.parts for group in inputs.groups), family)
    with progress.doing("fitting"):
        while True:
            found = _attempt(estimator, resolution, inputs, words)
            status = found if isinstance(found, Status) else Status(int(found.status))
            if isinstance(found, Solution) and has_estimate(status):
                return Solved(estimator, resolution, inputs, found)
            if (resolution := finer(resolution, status)) is None:
                raise FitError(status, f"{family.label()} by {estimator.label()}")
