"""What every estimator provides."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..backend.arrays import Matrix, Values, Vector
from ..backend.loops import choose, xp
from ..backend.partials import Differentiable
from ..common.errors import Status, lookup
from ..common.gate import ONE_DISTRIBUTION, Allowance, Feature, Features, features
from ..inference.edge_intervals import profile_of_an_end, short_of_the_data
from ..inference.intervals import delta, is_an_end
from ..inference.objective import LIKELIHOOD, LogPosterior, Objective
from ..inference.problem import Problem
from ..inference.solution import Inference, Solution, at_maximum
from ..inference.targets import Parameter, Quantile, Reliability, Target
from ..models.model import Model
from ..numerics.random import Seed
from ..numerics.status import require
from ..objectives.likelihood.refinement import Resolution, finer

SPACINGS_ALLOW = ONE_DISTRIBUTION | features("WINDOW SAMPLES")  # each sample has one distribution, and counts


class Traits(NamedTuple):
    """What a method declares of itself, so that no caller has to know its class."""

    allows: Features
    """The features of data and models for which it is right. The gate refuses it any other."""
    instead: str = "use 'newton'"
    """What such a refusal advises."""
    edges: tuple[float, ...] = ()
    """The kinds of maximum with a slope other than 0 from which it can start."""
    is_mle: bool = False
    takes_means: bool = False
    """Whether it takes means over the posterior."""
    is_own_optimum: bool = False
    """Whether a test of fit can repeat it on every resample."""
    has_lattice: bool = False
    """Whether a solution's `draws` are the weighted points of a quadrature, and no sample."""
    interpolates_up_to: int = 0
    """The most parameters for which `Shortcuts.interpolate` saves time."""
    takes_logs: bool = True
    """Whether exact values and their logarithms give the same estimate, each under its own family."""
    sees_covariates: bool = False
    """Whether a user's function gets the rows."""
    keeps_rows: bool = False
    """Whether that function may pair the rows with arrays of its own."""
    has_penalty: bool = False
    ignores_padding: bool = True
    """Whether rows of weight 0 leave the result as it is, so that samples of several sizes can share a batch."""
    magnifies_rounding: bool = False
    """Whether a change in the last digit of an input gives a visibly different result."""
    brings: Features = frozenset()
    """What its fits bring to a later analysis."""

    @property
    def needs_counts(self) -> bool:
        """Whether it is defined only for weights that are whole numbers."""
        return Feature.SHARES not in self.allows


@dataclass(frozen=True)
class Estimator:
    """A method with its options. It is static under `jit`, so its fields must be hashable.

    `solve` and `infer` are written with `backend.loops`, so that the one copy serves single fits and studies.
    """

    name: ClassVar[str]
    intervals: ClassVar[tuple[str, ...]] = ("log", "wald")
    """The kinds of interval on offer; the first is the default."""
    bayesian: ClassVar[bool] = False
    differentiable: ClassVar[bool] = False

    def traits(self) -> Traits:
        """Return what the method declares. One that declares nothing takes only a plain random sample."""
        return Traits(allows=frozenset())

    def allowance(self) -> Allowance:
        """Return what the gate holds the method to."""
        return Allowance(f"method {self.label()!r}", *self.traits()[:2])

    def require_model(self, model: Model) -> None:
        """Refuse a model that does not suit the method's own options, such as its number of points."""

    def goal(self) -> Objective | None:
        """Return the objective whose maximum the method starts from. The driver finds it, once for all methods."""
        return LIKELIHOOD

    def restrict_to_prior(self, problem: Problem) -> Problem:
        """Return the problem as `solve` and `infer` get it. A method on the posterior stays within the prior."""
        return problem.under_prior() if isinstance(self.goal(), LogPosterior) else problem

    def finer(self, resolution: Resolution, status: int) -> Resolution | None:
        """Return where to try again after `status`, if a grid can be its cause."""
        return finer(resolution, status)

    def each_loss(self) -> Sequence["Estimator"]:
        """Return the method under each of its losses in turn."""
        return [self]

    def reject_boundary_mode(self, problem: Problem) -> Problem:
        """Return the problem, in which a maximum that the method cannot start from is a failure."""
        found = problem.maxima.get(goal) if (goal := self.goal()) else None
        if goal and found is not None and found.edge is not None:
            is_usable = xp.isin(found.edge, xp.asarray([0, *self.traits().edges])).all()
            status = require(found.status, is_usable, Status.IRREGULAR)
            problem = problem.with_maximum(goal, found._replace(status=status))
        return problem

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        raise NotImplementedError

    def objective(self, problem: Problem) -> Differentiable:
        """Return the function, on the fine grid, whose Hessian gives the covariance of the maximum."""
        return (self.goal() or LIKELIHOOD).on(problem, problem.resolution.fine)

    def equation(self, problem: Problem, z: Vector) -> tuple[Vector, Matrix]:
        """Return the function that is 0 at the maximum, and its Jacobian, at z."""
        return self.objective(problem)(z)[1:]

    def smoothly(self, problem: Problem, solution: Solution) -> Solution:
        """Return a known solution as a differentiable function of the problem and of the maximum in it."""
        return self.solve(problem, np.zeros(2, np.uint32))  # pyright: ignore[reportArgumentType]

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        return delta(problem.model, solution, target, level, interval)

    def _inference(
        self, problem: Problem, solution: Solution, target: Target, level: float, interval: str
    ) -> Inference:
        """Return `infer`, with the interval within a prior's range, and open if a quantile may never be reached."""
        found, model = self.infer(problem, solution, target, level, interval), problem.model
        if is_an_end(model, target):
            found = short_of_the_data(problem, solution, target, found)
        if isinstance(target, Parameter) and (bounds := dict(problem.prior.ranges).get(target.name)) and self.bayesian:
            return found._replace(low=xp.clip(found.low, *bounds), high=xp.clip(found.high, *bounds))
        if (
            isinstance(target, Quantile)
            and model.family._structure().cure_shares
            and interval in ("log", "wald", "profile")
        ):
            cured = self.infer(problem, solution, Reliability(math.inf, target.row), level, interval)
            is_open = (cured.high >= 1 - target.at) & ~xp.isnan(found.low)
            return choose(is_open, found._replace(high=xp.full((), math.inf), status=cured.status), found)
        return found

    def scores(self, problem: Problem, z: Vector) -> tuple[Values, Matrix]:
        """Return each row's part in the gradient at z, on the last axis, and minus the Hessian.

        Every method that is as efficient as the MLE has those of the likelihood.
        """
        rows, weights = problem.fine().by_row(z)
        prior = problem.log_prior(jacobian=True).derivatives(z).hessian if self.bayesian else 0
        return rows.gradient, -(rows.hessian * weights).sum(-1) - prior

    def interval(self, name: str | None) -> str:
        """Return the kind of interval that `name` asks for."""
        if name is None:
            return self.intervals[0]
        return lookup(f"interval for method {self.label()!r}", name, {kind: kind for kind in self.intervals})

    def label(self) -> str:
        return self.name

    def for_size(self, size: int | None) -> "Estimator":
        """Return the estimator for a sample of this size, if it needs to know."""
        return self

    def for_samples(self, sizes: Mapping[str, int]) -> "Estimator":
        """Return the estimator for several samples of these sizes, if it needs to know."""
        return self

    def for_cell(self, scheme: Any, n: int) -> "Estimator":
        """Return the estimator for the samples of a study's cell, which are of this size and observed in this way."""
        return self.for_size(n)

    def cost(self) -> float:
        """Return roughly the work in Newton fits, from which a sweep sizes its batches."""
        return 1.0


@dataclass(frozen=True)
class Optimiser(Estimator):
    """A method whose estimate is itself the solution of an equation."""

    differentiable = True

    def goal(self) -> Objective:
        return LIKELIHOOD

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        """An end of the support is seldom normal, so by default its interval is from the profile of the objective."""
        if interval in ("log", "profile") and is_an_end(problem.model, target):
            return profile_of_an_end(problem, self.goal(), solution, target, level)
        return super().infer(problem, solution, target, level, interval)

    def smoothly(self, problem: Problem, solution: Solution) -> Solution:
        return at_maximum(problem.model, solution.mode, problem.fine().value(solution.mode.z))
