"""Expected Bayes estimates (Han, 2009)."""

import dataclasses
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...backend.arrays import Scalar, Values, floats, precision
from ...backend.loops import for_each, xp
from ...common.errors import DataError, Status, lookup
from ...inference import draws
from ...inference.intervals import delta
from ...inference.losses import SquaredError
from ...inference.objective import LogPosterior, Objective
from ...inference.problem import Problem
from ...inference.solution import Inference, Solution
from ...inference.targets import Parameter, Target
from ...models.hyperpriors import GAUSS_SIZES, Hyperprior
from ...models.priors import Prior
from ...numerics.random import Seed
from ...numerics.status import Code, require
from .base import Bayes, Integrator
from .gibbs import Gibbs
from .lindley import Lindley
from .metropolis import Metropolis
from .nuts import NUTS
from .quadrature import Quadrature
from .tierney_kadane import TierneyKadane

_TOLERANCE = 0.005  # of the estimate's posterior standard deviation, by which two rules over the hyperprior may differ
_NEGLIGIBLE = 1e-6  # the weight of a node whose estimate may fail
_LEAST_DRAWS = 100  # that must effectively remain when a sampler's are reweighted


@dataclass(frozen=True)
class EBayes(Bayes):
    """The Bayes estimate at each value of the hyperparameters, averaged over their `fj.hyperprior`.

    The standard errors and intervals are those of the hierarchical posterior. There may be four hyperparameters in all.

    Args:
        method: What gives each Bayes estimate: a method that gives posterior means, or its name.
    """

    name = "e-bayes"
    intervals = Quadrature.intervals
    method: Any = Quadrature()

    def __post_init__(self) -> None:
        kinds = {kind.name: kind for kind in (Lindley, TierneyKadane, Quadrature, Metropolis, Gibbs, NUTS)}
        method = lookup("method for e-bayes", self.method, kinds)() if isinstance(self.method, str) else self.method
        if not isinstance(method, tuple(kinds.values())):
            raise DataError(f"e-bayes averages the estimates of one of {', '.join(kinds)}, not of {self.method!r}")
        for name in ("loss", "more_losses", "likelihood"):  # they may be given on either
            if getattr(method, name) != getattr(Quadrature(), name):
                object.__setattr__(self, name, getattr(method, name))
        object.__setattr__(self, "method", dataclasses.replace(method.under(SquaredError()), likelihood="likelihood"))
        for name in ("intervals", "magnifies_rounding"):
            object.__setattr__(self, name, getattr(method, name))
        super().__post_init__()

    @property
    def _inner(self) -> Bayes:
        return dataclasses.replace(self.method.under(self.loss), likelihood=self.likelihood)

    def goal(self) -> Objective | None:
        return self._inner.goal()

    def has_lattice(self) -> bool:
        return self.method.has_lattice()

    def require_dimension(self, free: int) -> None:
        try:
            self.method.require_dimension(free)
        except DataError as error:
            raise DataError(f"method 'e-bayes' averages the estimates of another, and {error}") from None

    def reject_boundary_mode(self, problem: Problem) -> Problem:
        return self._inner.reject_boundary_mode(problem)

    def cost(self) -> float:
        return 20 * self.method.cost()

    def posterior(self, problem: Problem, seed: Seed) -> Solution:
        count = sum(len(own.names) for own in problem.prior.given.values() if isinstance(own, Hyperprior))
        if count not in GAUSS_SIZES:
            raise DataError(
                f"method 'e-bayes' needs a prior from fj.hyperprior, with 1 to 4 hyperparameters in all, not {count}"
            )
        return self._inner.posterior(problem, seed)

    def _given(
        self, problem: Problem, solution: Solution, target: Target, prior: Prior, old: Values | None
    ) -> tuple[Scalar, Code]:
        """Return the Bayes estimate under another prior: from the start, or by reweighting the draws.

        `old` is the log of the hierarchical prior at each draw, if the method has any.
        """
        kept = {goal: maximum for goal, maximum in problem.maxima.items() if not isinstance(goal, LogPosterior)}
        other, inner = dataclasses.replace(problem, prior=prior, maxima=kept, start=solution.mode.z), self._inner
        if old is None:
            return inner.point(other, inner.posterior(other, cast(Seed, np.zeros(2, np.uint32))), target)
        theta, mass = draws.flatten(solution)
        new = other.log_prior(False).at_each(problem.model.z(theta.T))
        gain = xp.where((mass > 0) & xp.isfinite(new - old), new - old, -np.inf)
        mass = mass * xp.exp(gain - gain.max())
        value, status = inner.point(problem, solution._replace(mass=mass / mass.sum()), target)
        enough = (mass.sum() ** 2 > _LEAST_DRAWS * (mass @ mass)) | inner.has_lattice()
        return value, require(status, enough, Status.POSTERIOR_INACCURATE)

    def point(self, problem: Problem, solution: Solution, target: Target) -> tuple[Scalar, Code]:
        priors = {name: own for name, own in problem.prior.given.items() if isinstance(own, Hyperprior)}
        counts, old = [len(own.names) for own in priors.values()], None
        if isinstance(self.method, Integrator):
            old = problem.log_prior(False).at_each(problem.model.z(draws.flatten(solution)[0].T))

        def at_node(values: Values) -> tuple[Scalar, Code]:
            parts = zip(priors.items(), xp.split(values, np.cumsum(counts)[:-1]), strict=True)
            given = problem.prior.given | {name: own.at(part) for (name, own), part in parts}
            return self._given(problem, solution, target, dataclasses.replace(problem.prior, given=given), old)

        def rule(size: int) -> tuple[Values, Values]:
            each = xp.concatenate([floats(own.gauss[size]) for own in priors.values()])
            places = np.indices([size] * len(each)).reshape(len(each), -1)
            nodes, weights = (xp.take_along_axis(each[:, i], places, 1) for i in (0, 1))
            return nodes.T, weights.prod(0) / weights.prod(0).sum()

        (nodes, weights), (rough_nodes, rough_weights) = map(rule, GAUSS_SIZES[sum(counts)])
        values, statuses = for_each(at_node, xp.concatenate([nodes, rough_nodes]))
        counted = xp.concatenate([weights, rough_weights]) > _NEGLIGIBLE
        values = xp.where(counted | xp.isfinite(values), values, 0)
        fine, rough = weights @ values[: len(nodes)], rough_weights @ values[len(nodes) :]
        spread = delta(problem.model, solution, target, 0.5, "wald").stderr
        agree = xp.abs(fine - rough) <= _TOLERANCE * spread + 100 * precision().eps * xp.abs(fine)
        return fine, require(xp.where(counted, statuses, solution.status).max(), agree, Status.POSTERIOR_INACCURATE)

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        found = self._inner.infer(problem, solution, target, level, interval)
        if isinstance(target, Parameter):
            return found
        value, status = self.point(problem, solution, target)
        return found._replace(estimate=value, status=status)
