"""Bias correction and intervals by resampling."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

from ...backend import programs
from ...backend.arrays import Matrix, Scalar, Values, Vector, floats, precision
from ...backend.loops import when, with_entry, xp
from ...common.errors import DataError, Status, require_count_field
from ...common.gate import IN_THE_LIKELIHOOD, ROW_BY_ROW, Analysis, features
from ...inference import draws, relabelling
from ...inference.edge_intervals import REGULAR_SHAPE, profile_of_an_end, shapes_at_thresholds, with_edge_interval
from ...inference.global_search import ends_of
from ...inference.intervals import delta, is_an_end, normal_quantile
from ...inference.objective import LIKELIHOOD, Objective
from ...inference.problem import Problem
from ...inference.solution import Inference, Solution, at_maximum, moved_to
from ...inference.targets import Quantity, Scale, Target
from ...models.features import features_of
from ...models.model import Model
from ...numerics import random
from ...numerics.linalg import quadratic
from ...numerics.status import require
from ...observe import as_scheme
from ...observe.by_sample import BySample
from ...observe.rounded import require_same_rounding
from ...solvers import edges
from ..base import Estimator, Traits
from .m_estimator import MEstimator
from .resampling import Resampler
from .stopping import bias_of_stopping

_MOST_INACCURATE = 0.002  # the share of parametric resamples for which the grid may be too coarse
_TIES = 8  # roundings within which a resample's value equals the estimate
_LEAST_DENOMINATOR = 1e-3  # in BCa's formula, which otherwise wraps round at a large acceleration


def bca_probabilities(z: Values, below: Scalar, acceleration: Scalar) -> Values:
    """Return Φ(z₀ + (z₀ + z) / (1 - a (z₀ + z))), where Φ(z₀) is the share of resamples below the estimate (Efron,
    1987).
    """
    shift = ndtri(below)
    return ndtr(shift + (shift + z) / jnp.maximum(1 - acceleration * (shift + z), _LEAST_DENOMINATOR))


@dataclass(frozen=True)
class Bootstrap(Estimator):
    """Twice the MLE minus the mean of the resamples' MLEs (Efron, 1979), with three kinds of interval.

    Resamples with no estimate are left out, and counted in `diagnostics["failed_resamples"]`. Where that
    correction would leave a parameter's range, it is made on the log or logit scale, and `diagnostics["on_log_scale"]`
    is 1.

    Args:
        resamples: How many to fit.
        observe: An observation scheme. With one, resamples are drawn from the fitted distribution and observed
            through it; without, the observations are resampled. In a study each cell supplies the censoring and `n`.
            Several samples take a dict, as in `simulate`.
        n: The size of a parametric resample. It defaults to the number of observations.
        method: An `MEstimator`, to resample in place of the MLE.
    """

    name = "bootstrap"
    intervals = ("percentile", "bca", "bootstrap-t", "log", "wald")
    resamples: int = 1000
    observe: Any = None
    n: int | None = None
    method: MEstimator | None = None

    def __post_init__(self) -> None:
        require_count_field(self, "resamples", least=2, most=10**6)
        if self.n is not None:
            require_count_field(self, "n")
        if isinstance(self.observe, Mapping):  # the sizes come with the data
            schemes = {name: as_scheme(scheme) for name, scheme in self.observe.items()}
            object.__setattr__(self, "observe", BySample.of(list(schemes), 1, schemes))
        if self.observe is not None and not hasattr(self.observe, "draw"):
            raise DataError(f"observe must be a scheme such as fj.observe.Relative(0.05), not {self.observe!r}")
        if self.method is not None and not isinstance(self.method, MEstimator):
            raise DataError(f"the bootstrap resamples the MLE, or an MEstimator as its method, not {self.method!r}")

    def goal(self) -> Objective:
        return LIKELIHOOD if self.method is None else self.method.goal()

    def traits(self) -> Traits:
        of_method = Traits(IN_THE_LIKELIHOOD) if self.method is None else self.method.traits()
        allows = of_method.allows & (ROW_BY_ROW if self.observe is None else IN_THE_LIKELIHOOD)
        is_exact = self.observe is None or (self.observe.name == "exact" and self.observe.censoring is None)
        return of_method._replace(
            allows=allows - features("SHARES" if self.observe is None or self.n is None else ""),
            instead="use 'newton', or Bootstrap(observe=...) with the test's scheme",
            edges=(edges.BOUNDARY,),
            ignores_padding=False,  # the random counts depend on the number of rows
            takes_logs=self.method is None and is_exact,
        )

    def scores(self, problem: Problem, z: Vector) -> tuple[Values, Matrix]:
        return super().scores(problem, z) if self.method is None else self.method.scores(problem, z)

    def cost(self) -> float:
        return self.resamples / 2

    def for_size(self, size: int | None) -> "Bootstrap":
        if self.observe is None or self.n is not None:
            return self
        if size is None:
            raise DataError("a parametric bootstrap of traced weights needs the sample size: Bootstrap(n=...)")
        return dataclasses.replace(self, n=size)

    def for_samples(self, sizes: Mapping[str, int]) -> "Bootstrap":
        if (given := self.observe) is None:
            return self
        each = dict(zip(given.names, given.schemes, strict=True)) if isinstance(given, BySample) else given
        scheme = BySample.of(list(sizes), sizes, each)
        scheme = dataclasses.replace(scheme, pooled=scheme.pooled or getattr(given, "pooled", False))
        scheme.require_size(sum(scheme.sizes))
        return dataclasses.replace(self, observe=scheme)

    def require_model(self, model: Model) -> None:
        if self.observe is not None:
            require_same_rounding(self.observe, model.family)

    def for_cell(self, scheme: Any, n: int) -> "Bootstrap":
        if self.observe is None:
            return self
        return dataclasses.replace(self, observe=scheme.reporting_as(self.observe), n=n)

    def solve(self, problem: Problem, seed: random.Seed) -> Solution:
        mle, model = self.goal().maximum(problem), problem.model
        rows, weights = self.objective(problem).by_row(mle.z)  # pyright: ignore[reportFunctionMemberAccess]
        resampler = Resampler(self.goal(), self.observe, self.n, problem, mle, rows, seed)
        z, ok, inaccurate, cut_short, covariances = resampler.refits(self.resamples)
        theta = xp.where(ok[:, None], model.theta(relabelling.in_order(problem, mle.z, z).T).T, np.nan)
        mass = floats(ok) / xp.maximum(ok.sum(), 1)
        mean, cov = draws.moments(theta, mass)

        accurate = self.goal().is_accurate_around(problem, mle) & (inaccurate.mean() < _MOST_INACCURATE)
        status = require(mle.status, problem.has_counts() | (not self.traits().needs_counts), Status.INVALID_DATA)
        status = require(status, ~cut_short.any(), Status.NOT_CONVERGED)
        status = require(status, accurate, Status.INACCURATE)
        status = require(status, 2 * ok.sum() > len(ok), Status.RESAMPLES_FAILED)
        solution = at_maximum(model, mle, mle.value)
        if self.observe is None and self.method is None:  # resampled rows keep their censoring times
            mean = mean + bias_of_stopping(problem, mle)
        influence = model.slope(solution.theta)[:, None] * (mle.covariance @ rows.gradient)
        info = {
            "bias": mean - solution.theta,
            "covariances": xp.where(ok[:, None, None], covariances, 0),
            "failed_resamples": len(ok) - ok.sum(),
            "influence_2": xp.einsum("in,jn,n->ij", influence, influence, weights),
            "influence_3": xp.einsum("in,jn,kn,n->ijk", influence, influence, influence, weights),
        }
        solution = solution._replace(cov=cov, status=status, info=info, draws=theta, mass=mass)
        corrected = 2 * solution.theta - mean
        for i in ends_of(problem, LIKELIHOOD).shares:
            corrected = with_entry(corrected, i, xp.maximum(corrected[i], math.exp(edges.AT_BOUNDARY)))
        is_outside = ~model.contains(corrected) & xp.isfinite(corrected).all()
        mean_z = mass @ xp.where(ok[:, None], model.z(xp.where(ok[:, None], theta, solution.theta).T).T, 0)
        solution = solution._replace(info=info | {"on_log_scale": 1 * is_outside})
        return moved_to(problem, solution, xp.where(is_outside, model.theta(2 * mle.z - mean_z), corrected))

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        # Resamples of data that show no cured unit may never show one either, so they cannot bound that share.
        found = self._from_resamples(problem, solution, target, level, interval)
        if is_an_end(problem.model, target) and self.method is None:
            # Nor do resamples imitate a threshold from which the density rises steeply.
            shapes = xp.array([np.inf, *shapes_at_thresholds(problem.model, solution.theta).values()])
            at_mle = at_maximum(problem.model, solution.mode, solution.mode.value)
            profile = functools.partial(profile_of_an_end, problem, LIKELIHOOD, at_mle, target, level)
            ends = when(shapes.min() <= REGULAR_SHAPE, profile, found)
            found = found._replace(low=ends.low, high=ends.high, status=xp.maximum(found.status, ends.status))
        return with_edge_interval(problem, LIKELIHOOD, solution, target, level, interval, found)

    def _studentised(self, problem: Problem, solution: Solution, target: Target, probabilities: Values) -> Values:
        """Return the bootstrap-t interval, on the log or logit scale where the target has one."""
        model, (theta, mass) = problem.model, draws.flatten(solution)
        if "covariances" not in solution.info or model.family._structure().mixed or self.method is not None:
            raise DataError(
                "bootstrap-t needs resamples of the MLE, of no mixture; an older saved fit must be refitted"
            )
        z = xp.where(mass > 0, model.z(xp.where(mass[:, None] > 0, theta, solution.theta).T), solution.mode.z[:, None])
        linked = Quantity(model, target, Scale.LINK)
        (value, gradient), (values, gradients) = linked.slope(solution.mode.z), linked.slope_at_each(z)
        pivots = (values - value) / xp.sqrt(
            xp.einsum("ib,bij,jb->b", gradients, solution.info["covariances"], gradients)
        )
        mass = xp.where(xp.isfinite(pivots), mass, 0)
        ends = draws.quantiles(pivots, mass / mass.sum(), probabilities)[::-1]
        stderr = xp.sqrt(quadratic(solution.mode.covariance, gradient))
        return target.bounds(model.family).from_real(
            xp.where(xp.isinf(value) | (stderr == 0), value, value - ends * stderr)
        )

    def _from_resamples(
        self, problem: Problem, solution: Solution, target: Target, level: float, interval: str
    ) -> Inference:
        model = problem.model
        normal = delta(model, solution, target, level, interval)
        if interval in ("log", "wald"):
            return normal
        values, mass = draws.values_of(model, solution, target)
        probabilities = xp.array([1 - level, 1 + level]) / 2
        if interval == "bootstrap-t":
            low, high = self._studentised(problem, solution, target, probabilities)
            return normal._replace(stderr=draws.deviation(values, mass), low=low, high=high)
        if interval == "bca":
            Analysis.BCA.require(features_of(model, problem.groups))
            # The acceleration is a sixth of the skewness of the empirical influence function.
            value, gradient = Quantity(model, target).slope(solution.mode.z)
            g = gradient / model.slope(model.theta(solution.mode.z))
            second, third = g @ solution.info["influence_2"] @ g, solution.info["influence_3"] @ g @ g @ g
            acceleration = xp.where(second > 0, third / (6 * second**1.5), 0)
            tied = xp.abs(values - value) <= _TIES * precision().eps * xp.abs(value)
            below = xp.clip(mass @ xp.where(tied, 0.5, values < value), 0.5 / len(mass), 1 - 0.5 / len(mass))
            z = normal_quantile(level) * xp.array([-1.0, 1.0])
            probabilities = programs.call(bca_probabilities, (), z, below, acceleration)
        low, high = draws.quantiles(values, mass, probabilities)
        return normal._replace(stderr=draws.deviation(values, mass), low=low, high=high)
