"""Bias correction and intervals by resampling."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import PRNGKeyArray

from ...backend import programs
from ...backend.arrays import Flag, Matrix, Scalar, Values, Vector, floats, precision
from ...backend.loops import when, with_entry, xp
from ...backend.partials import Derivatives, Differentiable
from ...common.errors import DataError, Status, require_count_field
from ...common.gate import IN_THE_LIKELIHOOD, ROW_BY_ROW, Analysis, features
from ...data.rows import SAMPLE, context, is_truncated, powers
from ...inference import draws, long_loops, relabelling
from ...inference.edge_intervals import REGULAR_SHAPE, profile_of_an_end, shapes_at_thresholds, with_edge_interval
from ...inference.global_search import ends_of
from ...inference.intervals import delta, is_an_end, normal_quantile
from ...inference.objective import LIKELIHOOD, Objective
from ...inference.problem import Inputs, Problem, Shortcuts
from ...inference.solution import Inference, Solution, at_maximum, moved_to
from ...inference.targets import Quantity, Scale, Target
from ...models.features import features_of
from ...models.model import Model
from ...models.population import Population
from ...numerics import random
from ...numerics.linalg import factor, quadratic
from ...numerics.status import require
from ...objectives.likelihood.grouping import common_size
from ...observe import as_scheme
from ...observe.by_sample import BySample
from ...observe.rounded import require_same_rounding
from ...solvers import edges
from ...solvers.confirmation import Maximum
from ...solvers.many import maximize_many
from ...solvers.newton import NewtonSolver
from ..base import Estimator, Traits
from .m_estimator import MEstimator
from .stopping import bias_of_stopping

_BATCH_ROWS, _MOST_LANES = 4096, 64  # the rows and the number of the resamples that are fitted side by side
_QUEUED_ROWS = 2**16  # of all the resamples whose counts are drawn at once
_MAX_STEPS = 40  # a resample starts beside its maximum, so one that needs more has none
_USUAL_STEPS = 10  # for a resample, on average; nearly all samples need half as many
_LAST_STEP = 1e-3  # the error that it leaves, near 1e-6, is far below the Monte Carlo error
_MOST_INACCURATE = 0.002  # the share of parametric resamples for which the grid may be too coarse
_TIES = 8  # roundings within which a resample's value equals the estimate
_LEAST_DENOMINATOR = 1e-3  # in BCa's formula, which otherwise wraps round at a large acceleration


class _Original(NamedTuple):
    """What all the resamples share."""

    mle: Maximum
    rows: Derivatives  # each row's, at the MLE
    seed: random.Seed


class _Refit(NamedTuple):
    z: Vector
    ok: Flag
    inaccurate: Flag
    cut_short: Flag  # by `Problem.step_limit`
    covariance: Matrix


def _frequencies(problem: Problem, keys: PRNGKeyArray) -> Values:
    """Return, for each key, new frequencies for the same rows, so that every resample shares one grid."""
    data, sizes = problem.data(), [len(group) for group in problem.groups]
    as_if_padded = problem.shortcuts.draws_as_a_fit and not problem.model.keeps_rows
    room = list(map(common_size, sizes)) if as_if_padded else sizes
    rows = np.concatenate([end - own + np.arange(n) for end, own, n in zip(np.cumsum(room), room, sizes, strict=True)])

    def multinomial(total: Values, weights: Values) -> Values:
        shares = jnp.zeros((*weights.shape[:-1], sum(room))).at[..., rows].set(weights / total[..., None])
        return floats(jax.vmap(lambda key: jax.random.multinomial(key, jnp.round(total), shares))(keys))[..., rows]

    if count := len(problem.model.family._structure().samples):  # each keeps its size
        weights = floats([data.weights * data.column(f"{SAMPLE}{k}") for k in range(count)])
        return multinomial(weights.sum(1), weights).sum(1)
    if as_if_padded or any("weights" in group.columns for group in problem.groups):
        return multinomial(problem.size, floats(data.weights))
    n = sum(sizes)
    picks = jnp.minimum((jax.vmap(lambda key: random.uniform(key, (n,)))(keys) * n).astype(jnp.int32), n - 1)
    places = picks + n * jnp.arange(len(keys), dtype=jnp.int32)[:, None]  # in one flat array, which is fastest
    return floats(jnp.zeros(picks.size, jnp.int32).at[places].add(1, mode="promise_in_bounds").reshape(-1, n))


def _source(scheme: Any, problem: Problem, z: Vector, n: int | None) -> Any:
    """Return what parametric resamples are drawn from.

    Their units keep the covariates and truncation of the sample's.
    """
    model, data = problem.model, problem.data()
    if model.family._structure().samples:
        has_sampling = any(own.sampling for own in getattr(scheme, "schemes", [scheme]))
        if is_truncated(data) or (powers(data) and not has_sampling):
            raise DataError("a parametric bootstrap of several samples takes no truncation, and ranks by sampling=")
    if not context(data) or model.family._structure().samples:
        return scheme.source(model.dist(z))
    assert n is not None
    units = data[jnp.searchsorted(jnp.cumsum(floats(data.weights)), (jnp.arange(n) + 0.5) * problem.size / n)]
    return Population.like(model, z, units, data)


def _refit_batches(
    objective: Objective, scheme: Any, n: int | None, problem: Problem, original: _Original
) -> long_loops.Step:
    """Return the step that fits a batch of resamples, given by their indices. With a `scheme` they are parametric."""
    likelihood, scales, z = objective.on(problem, problem.resolution.coarse), problem.scales, original.mle.z
    source = None if scheme is None else _source(scheme, problem, z, n)
    max_steps, ends = jnp.where(original.mle.ok, _MAX_STEPS, 0), ends_of(problem, objective)
    usual_steps = problem.step_limit(2 * _MAX_STEPS, _USUAL_STEPS)  # no resample reaches the first of these
    # The likelihood is flat in the logit of a share of 0, so a resample starts from one cured unit.
    start = z if original.mle.edge is None else jnp.where(original.mle.edge < 0, -jnp.log(problem.size), z)

    def of_resample(counts: Values) -> Differentiable:
        weights = jnp.split(counts, np.cumsum([len(group) for group in problem.groups])[:-1])
        return lambda z: likelihood(z, weights)

    def solver(counts: Values) -> NewtonSolver:
        return NewtonSolver.of(of_resample(counts), scales, max_steps, _LAST_STEP)

    def or_on_end(counts: Values, z: Vector, ok: Flag) -> tuple[Vector, Flag]:
        return edges.or_on_end(of_resample(counts), scales, z, ok, ends)

    def first_step(counts: Values) -> Vector:
        """Return a resample's start.

        Each row's derivatives at the MLE are known, so a resample's first Newton step needs no new density.
        """
        sums = jnp.stack([row @ counts for row in jnp.vstack([original.rows.gradient, *original.rows.hessian])])
        step = factor(-sums[len(z) :].reshape(len(z), -1)).solve(sums[: len(z)])
        return jnp.where(jnp.isfinite(step).all() & (start == z).all(), z + scales.clipped(step, z), start)

    def resampled(keys: PRNGKeyArray) -> _Refit:
        counts = _frequencies(problem, keys)
        lanes = min(_MOST_LANES, max(1, _BATCH_ROWS // counts.shape[1]))
        found, ok, given_up = maximize_many(solver, counts, jax.vmap(first_step)(counts), lanes, usual_steps)
        if ends.exist():
            found, ok = lax.map(lambda one: or_on_end(*one), (counts, found, ok), batch_size=lanes)
        hessians = lax.map(lambda one: of_resample(one[0])(one[1]).hessian, (counts, found), batch_size=lanes)
        covariances = jax.vmap(lambda h: factor(-h).inverse())(hessians)
        return _Refit(found, ok, jnp.zeros_like(ok), jnp.full_like(ok, given_up), covariances)

    def simulated(key: PRNGKeyArray) -> _Refit:
        assert scheme is not None
        inputs = Inputs(problem.model, scheme.sample_groups(key, source, n), problem.prior, {})
        sample = Problem.of(inputs, problem.resolution, Shortcuts(loose_tolerance=True))
        coarse, fine = objective.on_both_grids(sample)
        found = sample.maximize_checked(coarse, fine, start, jnp.minimum(max_steps, usual_steps))
        best = edges.or_on_end(fine, scales, found.z, found.ok, ends) if ends.exist() else (found.z, found.ok)
        inaccurate = (found.status == Status.INACCURATE) | (found.status == Status.NOT_FINITE)
        return _Refit(*best, inaccurate, ~found.ok & (found.steps >= usual_steps), found.covariance)

    def refit(_: None, indices: Values) -> tuple[None, _Refit]:
        keys = jax.vmap(lambda index: random.branch(random.from_words(original.seed), index))(indices)
        return None, resampled(keys) if scheme is None else jax.vmap(simulated)(keys)

    return refit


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
            takes_logs=self.method is None and is_exact,
            ignores_padding=False,  # the random counts depend on the number of rows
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

    def _refits(self, problem: Problem, original: _Original) -> _Refit:
        room = _QUEUED_ROWS if self.observe is None else _BATCH_ROWS
        batches = -(-self.resamples // max(1, room // sum(map(len, problem.groups))))
        size = -(-self.resamples // batches)
        indices = xp.arange(batches * size, dtype="uint32").reshape(batches, size)
        work = {"label": "resampling", "likelihoods": size * 10}
        found = long_loops.run(
            _refit_batches, (self.goal(), self.observe, self.n), problem, original, None, indices, **work
        )
        return _Refit(*(part.reshape(-1, *part.shape[2:])[: self.resamples] for part in found))

    def solve(self, problem: Problem, seed: random.Seed) -> Solution:
        mle, model, padded = self.goal().maximum(problem), problem.model, problem.for_programs()
        rows, weights = self.objective(padded).by_row(mle.z)  # pyright: ignore[reportFunctionMemberAccess]
        z, ok, inaccurate, cut_short, covariances = self._refits(padded, _Original(mle, rows, seed))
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
