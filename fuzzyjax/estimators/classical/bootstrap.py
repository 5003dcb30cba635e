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
from jax.scipy.special import ndtr, ndtri
from jaxtyping import PRNGKeyArray

from ...backend import programs
from ...backend.arrays import Flag, Matrix, Scalar, Values, Vector, floats, precision
from ...backend.loops import choose, in_batches, scan, side_by_side, when, with_entry, xp
from ...backend.mode import uses_numpy
from ...backend.partials import Derivatives
from ...common import progress
from ...common.errors import DataError, Status, require_count_field
from ...common.gate import IN_THE_LIKELIHOOD, ROW_BY_ROW, Analysis, features
from ...data.observations import FuzzyData
from ...data.rows import SAMPLE, context, is_truncated, powers
from ...inference import draws, relabelling
from ...inference.edge_intervals import REGULAR_SHAPE, profile_of_an_end, shapes_at_thresholds, with_edge_interval
from ...inference.global_search import TRIAL_SAMPLES, ends_of, highest_maximum, may_have_several_maxima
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
_LOOSELY = Shortcuts(loose_tolerance=True)
_TIES = 8  # roundings within which a resample's value equals the estimate
_LEAST_DENOMINATOR = 1e-3  # in BCa's formula, which otherwise wraps round at a large acceleration


class _Refit(NamedTuple):
    z: Vector
    ok: Flag
    inaccurate: Flag
    cut_short: Flag  # by `Problem.step_limit`
    covariance: Matrix


def _keys(seed: random.Seed, indices: Values) -> PRNGKeyArray:
    return jax.vmap(functools.partial(random.branch, random.from_words(seed)))(indices)


def picked(n: int, seed: random.Seed, indices: Values) -> Values:
    """Return, for each of these resamples, how often each of n rows is drawn."""
    draws = jax.vmap(lambda key: random.uniform(key, (n,)))(_keys(seed, indices))
    picks = jnp.minimum((draws * n).astype(jnp.int32), n - 1)
    places = picks + n * jnp.arange(len(indices), dtype=jnp.int32)[:, None]  # in one flat array, which is fastest
    return floats(jnp.zeros(picks.size, jnp.int32).at[places].add(1, mode="promise_in_bounds").reshape(-1, n))


def multinomial(total: Values, shares: Values, seed: random.Seed, indices: Values) -> Values:
    return floats(jax.vmap(lambda key: jax.random.multinomial(key, jnp.round(total), shares))(_keys(seed, indices)))


def _frequencies(problem: Problem, seed: random.Seed, indices: Values) -> Values:
    """Return, for each of these resamples, new frequencies for the same rows, so that all of them share one grid."""
    data, sizes = problem.data(), [len(group) for group in problem.groups]
    as_if_padded = problem.shortcuts.draws_as_a_fit and not problem.model.keeps_rows
    room = list(map(common_size, sizes)) if as_if_padded else sizes
    rows = np.concatenate([end - own + np.arange(n) for end, own, n in zip(np.cumsum(room), room, sizes, strict=True)])

    def drawn(total: Values, weights: Values) -> Values:
        shares = with_entry(xp.zeros((*weights.shape[:-1], sum(room))), (..., rows), weights / total[..., None])
        return programs.call(multinomial, (), total, shares, seed, indices)[..., rows]

    if count := len(problem.model.family._structure().samples):  # each keeps its size
        weights = floats([data.weights * data.column(f"{SAMPLE}{k}") for k in range(count)])
        return drawn(weights.sum(1), weights).sum(1)
    if as_if_padded or any("weights" in group.columns for group in problem.groups):
        return drawn(problem.size, floats(data.weights))
    return programs.call(picked, (sum(sizes),), seed, indices)


def source_of(scheme: Any, n: int | None, problem: Problem, z: Vector) -> Any:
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


def simulated(scheme: Any, n: int, source: Any, seed: random.Seed, index: Values) -> tuple[FuzzyData, ...]:
    return scheme.sample_groups(random.branch(random.from_words(seed), index), source, n)


class _Resampler:
    """Fits the resamples of one sample, which are known by their indices. With a `scheme` they are parametric."""

    def __init__(
        self, method: "Bootstrap", problem: Problem, mle: Maximum, rows: Derivatives, seed: random.Seed
    ) -> None:
        self.objective, self.scheme, self.n = method.goal(), method.observe, method.n
        self.problem, self.mle, self.rows, self.seed = problem, mle, rows, seed
        self.likelihood, self.ends = (
            self.objective.on(problem, problem.resolution.coarse),
            ends_of(problem, self.objective),
        )
        self.max_steps = xp.where(mle.ok, _MAX_STEPS, 0)
        self.usual_steps = problem.step_limit(2 * _MAX_STEPS, _USUAL_STEPS)  # no resample reaches the first of these
        # The likelihood is flat in the logit of a share of 0, so a resample starts from one cured unit.
        self.start = mle.z if mle.edge is None else xp.where(mle.edge < 0, -xp.log(problem.size), mle.z)
        if self.scheme is not None:
            self.source = programs.call(
                source_of, (self.scheme, self.n), dataclasses.replace(problem, maxima={}), mle.z
            )

    def _by_group(self, counts: Values) -> list[Values]:
        return xp.split(counts, np.cumsum([len(group) for group in self.problem.groups])[:-1])

    def _solver(self, counts: Values) -> NewtonSolver:
        weights = self._by_group(counts)
        return NewtonSolver.of(lambda z: self.likelihood(z, weights), self.problem.scales, self.max_steps, _LAST_STEP)

    def _first_step(self, counts: Values) -> Vector:
        """Return a resample's start. Each row's derivatives at the MLE are known, so this needs no new density."""
        z, rows = self.mle.z, self.rows
        sums = xp.stack([row @ counts for row in xp.vstack([rows.gradient, *rows.hessian])])
        step = factor(-sums[len(z) :].reshape(len(z), -1)).solve(sums[: len(z)])
        is_usable = xp.isfinite(step).all() & (self.start == z).all()
        return xp.where(is_usable, z + self.problem.scales.clipped(step, z), self.start)

    def _finished(self, counts: Values, z: Vector, ok: Flag) -> tuple[Vector, Flag, Matrix]:
        objective = self._solver(counts).objective
        if self.ends.exist():
            z, ok = edges.or_on_end(objective, self.problem.scales, z, ok, self.ends)
        return z, ok, factor(-objective(z).hessian).inverse()

    def _of_counts(self, counts: Values) -> _Refit:
        lanes = self.problem.lanes() if uses_numpy() else min(_MOST_LANES, max(1, _BATCH_ROWS // counts.shape[1]))
        found, ok, given_up = maximize_many(self._solver, self._first_step, counts, lanes, self.usual_steps)
        found, ok, covariances = in_batches(lambda one: self._finished(*one), (counts, found, ok), lanes)
        return _Refit(found, ok, xp.zeros_like(ok), xp.zeros_like(ok) | given_up, covariances)

    def _problem_of(self, resample: Values) -> Problem:
        """Return a resample, which is given by its counts or if parametric by its index, as a problem of its own."""
        problem = self.problem
        if self.scheme is None:
            pairs = zip(problem.groups, self._by_group(resample), strict=True)
            return dataclasses.replace(problem, groups=tuple(g.with_columns(weights=w) for g, w in pairs), maxima={})
        groups = programs.call(simulated, (self.scheme, self.n), self.source, self.seed, resample)
        return Problem.of(Inputs(problem.model, groups, problem.prior, {}), problem.resolution, _LOOSELY)

    def _of_draw(self, index: Values) -> _Refit:
        sample = self._problem_of(index)
        coarse, fine = self.objective.on_both_grids(sample)
        found = sample.maximize_checked(coarse, fine, self.start, xp.minimum(self.max_steps, self.usual_steps))
        best = found.z, found.ok
        best = edges.or_on_end(fine, self.problem.scales, *best, self.ends) if self.ends.exist() else best
        inaccurate = (found.status == Status.INACCURATE) | (found.status == Status.NOT_FINITE)
        return _Refit(*best, inaccurate, ~found.ok & (found.steps >= self.usual_steps), found.covariance)

    def _searched(self, resample: Values, first: _Refit) -> tuple[_Refit, Flag]:
        """Return a resample's highest maximum, and whether its likelihood has another."""
        problem = self._problem_of(resample)
        nearest = self.objective.maximizer(problem)(xp.where(first.ok, first.z, self.start), self.max_steps)
        best = highest_maximum(problem.with_maximum(self.objective, nearest), self.objective)
        found = first._replace(z=best.z, ok=best.ok, covariance=best.covariance)
        assert best.others is not None
        return choose(best.ok, found, first), best.others.has_second_peak

    def refits(self, count: int) -> _Refit:
        """Return the fits of the first `count` resamples.

        If the sample was searched for a higher maximum, so are the first few of them. If any of those likelihoods has
        a second peak, all the others are searched too.
        """
        room = _QUEUED_ROWS if self.scheme is None else _BATCH_ROWS
        parts = -(-count // max(1, room // sum(map(len, self.problem.groups))))
        indices = np.arange(parts * -(-count // parts), dtype="uint32").reshape(parts, -1)
        searches = self.problem.was_searched and may_have_several_maxima(self.problem.model.family)
        with progress.doing("resampling", indices.size, "resamples") as activity:

            def of_part(has_rivals: Flag, indices: Values) -> tuple[Flag, _Refit]:
                if self.scheme is None:
                    found = self._of_counts(resamples := _frequencies(self.problem, self.seed, indices))
                else:
                    found = in_batches(self._of_draw, resamples := indices, self._lanes(len(indices)))
                if searches:
                    has_rivals, found = self._with_searches(has_rivals, indices, resamples, found)
                activity.done += len(indices)
                return has_rivals, found

            has_rivals = xp.asarray(False) if self.mle.others is None else self.mle.others.has_second_peak
            found = scan(of_part, has_rivals, indices)[1]
        return _Refit(*(part.reshape(-1, *part.shape[2:])[:count] for part in found))

    def _lanes(self, count: int) -> int:
        return self.problem.lanes() if uses_numpy() else count

    def _with_searches(
        self, has_rivals: Flag, indices: Values, resamples: Values, found: _Refit
    ) -> tuple[Flag, _Refit]:
        def one_round(state: tuple[Flag, _Refit], is_trial: Flag) -> tuple[tuple[Flag, _Refit], None]:
            def if_wanted(entry: tuple[Values, Values, _Refit]) -> tuple[_Refit, Flag]:
                index, resample, first = entry
                is_wanted = xp.where(is_trial, index < TRIAL_SAMPLES, (index >= TRIAL_SAMPLES) & state[0])
                return when(
                    is_wanted & self.mle.ok, lambda: self._searched(resample, first), (first, xp.asarray(False))
                )

            refits, rivals = side_by_side(if_wanted, (indices, resamples, state[1]), self.problem.lanes())
            return (state[0] | (is_trial & rivals.any()), refits), None

        return scan(one_round, (has_rivals, found), np.array([True, False]))[0]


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
        z, ok, inaccurate, cut_short, covariances = _Resampler(self, problem, mle, rows, seed).refits(self.resamples)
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
