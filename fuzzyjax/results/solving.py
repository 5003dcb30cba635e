"""Running an estimator on concrete data: in float64, on padded groups, and up the ladder until the grids agree."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..data.observations import FuzzyData
from ..data.validation import outside, refuse, validate
from ..errors import DataError, FitError, Status
from ..estimators import Estimator
from ..estimators.base import Inference, Solution, usable
from ..estimators.estimate import gather, require_sample, seed_words
from ..estimators.problem import Inputs, Problem
from ..estimators.targets import Target
from ..families import Family
from ..likelihood.ladder import Rung, first_rung, grouped, next_rung
from ..likelihood.model import Model
from ..numerics import random
from ..numerics.arrays import is_traced
from ..numerics.compiling import program

_MANY = 20_000  # rows from which run time outweighs compile time, so a cheaper grid is worth trying


class Solved(NamedTuple):
    """A problem with its solution, as NumPy values."""

    family: type[Family]
    estimator: Estimator
    rung: Rung
    inputs: Inputs
    solution: Solution

    @property
    def model(self) -> Model:
        return Model.of(self.family, self.inputs.fixed)

    def run(self, task: Callable[..., Any], *arguments: Any, options: tuple[Any, ...] = ()) -> Any:
        """`task(problem, solution, *arguments, *options)`, compiled once for each value of `options`."""
        with jax.enable_x64(True):
            return _to_numpy(_run(task, self.family, self.rung, options, self.inputs, self.solution, arguments))

    def infer(self, target: Target, level: float, interval: str) -> Inference:
        """A target's estimate and interval, with the status of that computation."""
        found = self.run(_infer, target, options=(self.estimator, level, interval))
        rung = next_rung(self.rung, found.status) if found.status == Status.INACCURATE else None
        return found if rung is None else self._replace(rung=rung).infer(target, level, interval)


def _to_numpy(tree: Any) -> Any:
    return jax.tree.map(np.asarray, tree)


@program(static=4)
def _run(task: Any, family: type[Family], rung: Rung, options: Any, inputs: Inputs, solution: Any, rest: Any) -> Any:
    return task(Problem(family, inputs, rung, checked=True), solution, *rest, *options)


def _infer(problem: Problem, solution: Solution, target: Target, estimator: Estimator, *options: Any) -> Inference:
    return estimator.infer(problem, solution, target, *options)


@program(static=3)
def _solve(family: type[Family], estimator: Estimator, rung: Rung, inputs: Inputs, words: Any) -> Solution:
    problem = Problem(family, inputs, rung, bulk=sum(map(len, inputs.groups)) >= _MANY, checked=True)
    problem.tolerance = None  # a single fit can afford the step that gives its standard errors their last digits
    return estimator.solve(problem, random.from_words(words))


def concrete(data: FuzzyData) -> FuzzyData:
    """Valid data as float64 NumPy arrays."""
    require_sample(data)
    if not data._valid:
        if is_traced(data):
            raise DataError("the data are traced; under jit, vmap or grad use fj.estimate")
        data = FuzzyData({name: np.array(v, dtype=float) for name, v in data.columns.items()}, data.parts, data.note)
        validate(data)
    if "weights" in data.columns and not data.weights.any():
        raise DataError("there are no rows with a positive weight")
    return data


def prepare(family: type[Family], data: FuzzyData, estimator: Estimator, prior: Any, start: Any, fixed: Any) -> Inputs:
    """The checked inputs for data from `concrete`."""
    cause = f"the observation lies outside the support {family.domain()} of the {family.label()} family"
    refuse(data, outside(data, family.domain(), family.closed_support), cause)
    counted = data if "weights" not in data.columns or data.weights.all() else data[data.weights > 0]
    return gather(family, grouped(counted, family, pad=True), estimator, prior, start, fixed)


def solve(family: type[Family], estimator: Estimator, inputs: Inputs, seed: Any) -> Solved:
    """The solution on the first rung that gives one, or a `FitError`."""
    nodes = 4 if sum(map(len, inputs.groups)) >= _MANY else 8
    rung, words = first_rung(nodes, (group.parts for group in inputs.groups), family), seed_words(seed)
    while True:
        with jax.enable_x64(True):
            solution = _to_numpy(_solve(family, estimator, rung, inputs, words))
        status = Status(int(solution.status))
        if usable(status):
            return Solved(family, estimator, rung, inputs, solution)
        if (rung := next_rung(rung, status)) is None:
            raise FitError(status, f"{family.label()} by {estimator.label()}")
