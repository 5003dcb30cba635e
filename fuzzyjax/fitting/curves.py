"""The numbers behind the pictures of a fit."""

from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from ..common.errors import DataError
from ..inference import draws, long_loops
from ..inference.intervals import profile_curve
from ..inference.problem import MLE, Problem
from ..inference.searching import searched
from ..inference.targets import Parameter
from ..models.model import Model
from ..numerics.arrays import Values, Vector, floats, pytree, static
from ..numerics.partials import Blocks, Parameters, Pointwise
from .fitted import Fitted

Numbers = Float[np.ndarray, "..."]


@pytree
class _Function(Pointwise):
    """One of a distribution's methods, by name."""

    blocks: ClassVar[Blocks] = Blocks(small=128, large=1024, many=2**14)
    model: Model
    name: str = static()

    def __call__(self, parameters: Parameters, point: Values) -> Values:
        return getattr(self.model.dist(parameters), self.name)(point)


def of_distribution(fit: Fitted, name: str, t: Numbers, row: Vector | None = None) -> Numbers:
    """`fit.dist.name(t)` in float64, for a regression at a row of its design."""
    theta = fit._solved.solution.theta

    def values(problem: Problem) -> Values:
        model = problem.model
        return _Function(model.of_one_row(), name).values(model.predictors_at(model.z(theta), row), t)

    return np.asarray(fit._solved.compute(values, "drawing"))


def _values(problem: Problem, _: None) -> long_loops.Step:
    likelihood = problem.fine()
    return lambda _, z: (None, likelihood.value(z))


def log_likelihoods(fit: Fitted, theta: Float[np.ndarray, "point p"]) -> Numbers:
    def at_points(problem: Problem) -> Any:
        z = problem.model.z(floats(theta.T)).T
        return long_loops.run(_values, (), problem, None, None, z, label="likelihood regions", likelihoods=1)

    return fit._solved.compute(at_points, "drawing")


def profile(fit: Fitted, name: str) -> tuple[Numbers, Numbers]:
    """Values of a parameter, and the profile log-likelihood at each, less its maximum."""

    def curve(problem: Problem) -> Any:
        if not (mle := searched(problem, MLE).maximum(MLE)).ok:
            raise DataError("the likelihood has no maximum to profile around")
        if name in fit._solved.edges:
            raise DataError(
                f"{name} is at a boundary, so its profile has no peak to draw; fit.confint() has its interval"
            )
        return profile_curve(problem, mle, Parameter(name))

    return fit._solved.compute(curve, "profiling")


def weighted_draws(fit: Fitted) -> tuple[Numbers, Numbers]:
    """The draws as rows, and their probabilities."""
    points, mass = fit._solved.compute(lambda _: draws.flatten(fit._solved.solution), "drawing")
    return np.asarray(points), np.asarray(mass)
