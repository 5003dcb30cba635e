"""Expected Bayes estimates (Han, 2009)."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...backend.arrays import Scalar, Values, floats, precision
from ...backend.loops import for_each, when, xp
from ...common.errors import DataError, Status, lookup
from ...inference import draws
from ...inference.intervals import delta
from ...inference.losses import SquaredError
from ...inference.objective import LogPosterior, Objective
from ...inference.problem import Problem
from ...inference.solution import Inference, Solution
from ...inference.targets import Parameter, Target
from ...models.hyperpriors import GAUSS_SIZES, TANH_SINH_SIZES, Hyperprior
from ...models.model import Model
from ...models.priors import Prior
from ...numerics.random import Seed
from ...numerics.status import Code, require
from ..base import Traits
from .base import Bayes, Integrator
from .gibbs import Gibbs
from .lindley import Lindley
from .metropolis import Metropolis
from .nuts import NUTS
from .quadrature import Quadrature
from .tierney_kadane import TierneyKadane

_TOLERANCE = 0.005  # of the estimate's posterior standard deviation, by which two rules over the hyperprior may differ
_NEGLIGIBLE = 1e-6  # the weight of a node whose estimate may fail
_LEAST_ACROSS = 4  # effective points of a lattice, in each direction, that resolve a posterior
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
        object.__setattr__(self, "intervals", method.intervals)
        super().__post_init__()

    @property
    def _inner(self) -> Bayes:
        return dataclasses.replace(self.method.under(self.loss), likelihood=self.likelihood)

    def goal(self) -> Objective | None:
        return self._inner.goal()

    def traits(self) -> Traits:
        return self._inner.traits()._replace(interpolates_up_to=0)

    def require_model(self, model: Model) -> None:
        try:
            self.method.require_model(model)
        except DataError as error:
            raise DataError(f"method 'e-bayes' averages the estimates of another, and {error}") from None

    def cost(self) -> float:
        return 20 * self.method.cost()

    def posterior(self, problem: Problem, seed: Seed) -> Solution:
        count = sum(len(own.names) for own in problem.prior.given.values() if isinstance(own, Hyperprior))
        if count not in GAUSS_SIZES:
            raise DataError(
                f"method 'e-bayes' needs a prior from fj.hyperprior, with 1 to 4 hyperparameters in all, not {count}"
            )
        return self._inner.posterior(problem, seed)

    def _under_another(self, problem: Problem, solution: Solution, target: Target, prior: Prior) -> tuple[Scalar, Code]:
        """Return the Bayes estimate under another prior, from the start."""
        kept = {goal: maximum for goal, maximum in problem.maxima.items() if not isinstance(goal, LogPosterior)}
        other, inner = dataclasses.replace(problem, prior=prior, maxima=kept, start=solution.mode.z), self._inner
        return inner.point(other, inner.posterior(other, cast(Seed, np.zeros(2, np.uint32))), target)

    def _reweighted(
        self, problem: Problem, solution: Solution, target: Target, prior: Prior, old: Values
    ) -> tuple[Scalar, Code]:
        """Return the Bayes estimate under another prior, from the draws. `old` is the log of theirs at each."""
        theta, mass = draws.flatten(solution)
        new = dataclasses.replace(problem, prior=prior).log_prior(False).at_each(problem.model.z(theta.T))
        gain = xp.where((mass > 0) & xp.isfinite(new - old), new - old, -np.inf)
        mass = mass * xp.exp(gain - gain.max())
        value, status = self._inner.point(problem, solution._replace(mass=mass / mass.sum()), target)
        least = _LEAST_ACROSS ** len(problem.model) if self.traits().has_lattice else _LEAST_DRAWS
        return value, require(status, mass.sum() ** 2 > least * (mass @ mass), Status.POSTERIOR_INACCURATE)

    def point(self, problem: Problem, solution: Solution, target: Target) -> tuple[Scalar, Code]:
        priors = {name: own for name, own in problem.prior.given.items() if isinstance(own, Hyperprior)}
        counts, old = [len(own.names) for own in priors.values()], None
        if isinstance(self.method, Integrator):
            old = problem.log_prior(False).at_each(problem.model.z(draws.flatten(solution)[0].T))

        def at_node(is_last_try: bool, values: Values) -> tuple[Scalar, Code]:
            parts = zip(priors.items(), xp.split(values, np.cumsum(counts)[:-1]), strict=True)
            given = problem.prior.given | {name: own.at(part) for (name, own), part in parts}
            arguments = problem, solution, target, dataclasses.replace(problem.prior, given=given)
            if old is None:
                return self._under_another(*arguments)
            found = self._reweighted(*arguments, old)
            if not (is_last_try and self.traits().has_lattice):
                return found
            return when(found[1] == Status.POSTERIOR_INACCURATE, lambda: self._under_another(*arguments), found)

        def averaged(nodes: Values, weights: Values, rough_weights: Values, is_last_try: bool) -> tuple[Scalar, Code]:
            """Return the mean by a rule, which a rougher one on some of the same nodes checks."""
            values, statuses = for_each(functools.partial(at_node, is_last_try), nodes.T)
            counted = xp.maximum(weights, rough_weights) > _NEGLIGIBLE
            values = xp.where(counted | xp.isfinite(values), values, 0)
            fine, rough = weights @ values, rough_weights @ values
            # Under a wide hyperprior the hierarchical posterior is far wider than those that are averaged.
            spread = delta(problem.model, solution, target, 0.5, "wald").stderr
            spread = xp.fmin(spread, xp.abs(fine)) if target.bounds(problem.model.family).low >= 0 else spread
            agree = xp.abs(fine - rough) <= _TOLERANCE * spread + 100 * precision().eps * xp.abs(fine)
            return fine, require(xp.where(counted, statuses, solution.status).max(), agree, Status.POSTERIOR_INACCURATE)

        def product(rules: list[Values]) -> Values:
            """Return the nodes of each hyperparameter at every combination of them, and then the weights there."""
            each = xp.concatenate(list(map(floats, rules)))  # by hyperparameter, then nodes or weights, then node
            places = np.indices([each.shape[-1]] * len(each)).reshape(len(each), 1, -1)
            spread_out = xp.take_along_axis(each, places, 2)
            weights = spread_out[:, 1:].prod(0)
            return xp.concatenate([spread_out[:, 0], weights / weights.sum(1, keepdims=True)])

        def by_gauss() -> tuple[Scalar, Code]:
            fine, rough = (product([own.gauss[size] for own in priors.values()]) for size in GAUSS_SIZES[sum(counts)])
            weights = xp.append(fine[-1], 0 * rough[-1]), xp.append(0 * fine[-1], rough[-1])
            return averaged(xp.concatenate([fine[:-1], rough[:-1]], axis=1), *weights, is_last_try=False)

        def by_tanh_sinh() -> tuple[Scalar, Code]:
            found = product([own.tanh_sinh[TANH_SINH_SIZES[sum(counts)]] for own in priors.values()])
            return averaged(found[:-2], found[-2], found[-1], is_last_try=True)

        # An estimate can change steeply near an end of the hyperprior, where tanh-sinh crowds its nodes.
        value, status = by_gauss()
        return when(status == Status.POSTERIOR_INACCURATE, by_tanh_sinh, (value, status))

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        found = self._inner.infer(problem, solution, target, level, interval)
        if isinstance(target, Parameter):
            return found
        value, status = self.point(problem, solution, target)
        return found._replace(estimate=value, status=status)
