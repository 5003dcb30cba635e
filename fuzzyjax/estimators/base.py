"""What every estimator provides."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..backend.arrays import Matrix, Values, Vector, is_traced
from ..backend.loops import choose, xp
from ..backend.partials import Differentiable
from ..common.errors import DataError, Status, lookup
from ..data.rows import POWERS, SEEN_BY, WINDOW
from ..inference.intervals import delta
from ..inference.objective import LIKELIHOOD, LogPosterior, Objective
from ..inference.problem import Problem
from ..inference.solution import Inference, Solution, at_maximum
from ..inference.targets import Parameter, Quantile, Reliability, Target
from ..models.model import Model
from ..numerics.random import Seed
from ..numerics.status import require
from ..objectives.likelihood.refinement import Resolution, finer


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
    takes_edges: ClassVar[bool] = False
    """Whether the method holds at a maximum where the slope is not 0."""
    _some_edges: ClassVar[tuple[float, ...]] = ()  # the kinds of edge that it takes in any case
    ignores_padding: ClassVar[bool] = True
    """Whether rows of weight 0 leave the result as it is, so that samples of several sizes can share a program."""
    magnifies_rounding: ClassVar[bool] = False
    """Whether a change in the last digit of an input gives a visibly different result."""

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
        if goal and found is not None and found.edge is not None and not self.takes_edges:
            status = require(
                found.status, xp.isin(found.edge, xp.asarray([0, *self._some_edges])).all(), Status.IRREGULAR
            )
            problem = problem.with_maximum(goal, found._replace(status=status))
        return problem

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        raise NotImplementedError

    def objective(self, problem: Problem) -> Differentiable:
        """Return the function, on the fine grid, whose Hessian gives the covariance of the maximum."""
        return (self.goal() or LIKELIHOOD).on(problem, problem.resolution.fine)

    def equation(self, problem: Problem) -> Callable[[Vector], Vector]:
        """Return the function of z that is 0 at the maximum."""
        objective = self.objective(problem)
        return lambda z: objective(z).gradient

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

    def _shares_removal_times(self) -> bool:
        """Return whether the method can allow for units that were removed together at an uncertain time."""
        return False

    def sees_covariates(self) -> bool:
        """Return whether a user's function gets the rows."""
        return False

    def keeps_rows(self) -> bool:
        """Return whether that function may pair the rows with arrays of its own."""
        return False

    def has_penalty(self) -> bool:
        return False

    def has_lattice(self) -> bool:
        """Return whether a solution's `draws` are the weighted points of a quadrature, and no sample."""
        return False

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

    def require_model(self, model: Model, context: Mapping[str, Any]) -> None:
        """Refuse, by name, a model that the method cannot take. `context` holds the rows' entry, cutoff and cause."""

    def require_dimension(self, free: int) -> None:
        """Refuse a number of free parameters that the method cannot handle."""

    def needs_counts(self) -> bool:
        """Return whether the method is defined only for weights that are whole numbers."""
        return False

    def has_shortcut(self, free: int) -> bool:
        """Return whether `Shortcuts.interpolate` saves time. Where it does not hold, it gives POSTERIOR_INACCURATE."""
        return False

    def takes_logs(self) -> bool:
        """Return whether exact values and their logarithms give the same estimate, each under its own family."""
        objective = self.goal()
        return objective is not None and objective.is_probability

    def cost(self) -> float:
        """Return roughly the work in Newton fits, from which a sweep sizes its batches."""
        return 1.0


@dataclass(frozen=True)
class Optimiser(Estimator):
    """A method whose estimate is itself the solution of an equation."""

    differentiable = True

    def goal(self) -> Objective:
        return LIKELIHOOD

    def smoothly(self, problem: Problem, solution: Solution) -> Solution:
        return at_maximum(problem.model, solution.mode, problem.fine().value(solution.mode.z))


def require_one_distribution(method: str, model: Model, context: Mapping[str, Any], common_window: bool = True) -> None:
    """Refuse rows that differ in their distribution. With `common_window` they may all be truncated alike."""
    windows = [context[name] for name in WINDOW if name in context]
    differing = any((x != np.ravel(x)[0]).any() for x in windows if not is_traced(x))
    reasons = {
        "a regression": model.has_regression,
        "competing risks with known causes": "cause" in context,
        "records or ranked sets": POWERS[0] in context,
        "answers rounded to unknown units": bool(model.family._structure().unit_shares),
        "cases that were seen by a date": SEEN_BY in context,
        "truncation": bool(windows) and not common_window,
        "truncation windows that differ from row to row": differing,
    }
    if case := next(filter(reasons.get, reasons), None):
        need = ": spacings need one distribution for all rows" if common_window else ", since it needs one plain sample"
        raise DataError(f"method {method!r} cannot take {case}{need}; use 'newton'")
