"""Drawing the resamples of a bootstrap, and fitting them as a batch of further samples."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ...backend import programs
from ...backend.arrays import Flag, Matrix, Values, Vector, floats
from ...backend.loops import choose, in_batches, scan, side_by_side, when, with_entry, xp
from ...backend.mode import uses_numpy
from ...backend.partials import Derivatives
from ...common import progress
from ...common.errors import DataError, Status
from ...data.observations import FuzzyData
from ...data.rows import SAMPLE, context, is_truncated, powers
from ...inference.global_search import TRIAL_SAMPLES, ends_of, highest_maximum, may_have_several_maxima
from ...inference.objective import Objective
from ...inference.problem import Inputs, Problem, Shortcuts
from ...models.population import Population
from ...numerics import random
from ...numerics.linalg import factor
from ...objectives.likelihood.grouping import common_size
from ...solvers import edges
from ...solvers.confirmation import Maximum
from ...solvers.many import maximize_many
from ...solvers.newton import NewtonSolver

_BATCH_ROWS, _MOST_LANES = 4096, 64  # the rows and the number of the resamples that are fitted side by side
_QUEUED_ROWS = 2**16  # of all the resamples whose counts are drawn at once
_MAX_STEPS = 40  # a resample starts beside its maximum, so one that needs more has none
_USUAL_STEPS = 10  # for a resample, on average; nearly all samples need half as many
_LAST_STEP = 1e-3  # the error that it leaves, near 1e-6, is far below the Monte Carlo error
_LOOSELY = Shortcuts(loose_tolerance=True)


class Refits(NamedTuple):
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


class Resampler:
    """Fits the resamples of one sample, which are known by their indices. With a `scheme` they are parametric."""

    def __init__(
        self,
        objective: Objective,
        scheme: Any,
        n: int | None,
        problem: Problem,
        mle: Maximum,
        rows: Derivatives,
        seed: random.Seed,
    ) -> None:
        self.objective, self.scheme, self.n = objective, scheme, n
        self.problem, self.mle, self.rows, self.seed = problem, mle, rows, seed
        self.likelihood, self.ends = objective.on(problem, problem.resolution.coarse), ends_of(problem, objective)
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

    def _of_counts(self, counts: Values) -> Refits:
        lanes = self.problem.lanes() if uses_numpy() else min(_MOST_LANES, max(1, _BATCH_ROWS // counts.shape[1]))
        found, ok, given_up = maximize_many(self._solver, self._first_step, counts, lanes, self.usual_steps)
        found, ok, covariances = in_batches(lambda one: self._finished(*one), (counts, found, ok), lanes)
        return Refits(found, ok, xp.zeros_like(ok), xp.zeros_like(ok) | given_up, covariances)

    def _problem_of(self, resample: Values) -> Problem:
        """Return a resample, which is given by its counts or if parametric by its index, as a problem of its own."""
        problem = self.problem
        if self.scheme is None:
            pairs = zip(problem.groups, self._by_group(resample), strict=True)
            return dataclasses.replace(problem, groups=tuple(g.with_columns(weights=w) for g, w in pairs), maxima={})
        groups = programs.call(simulated, (self.scheme, self.n), self.source, self.seed, resample)
        return Problem.of(Inputs(problem.model, groups, problem.prior, {}), problem.resolution, _LOOSELY)

    def _of_draw(self, index: Values) -> Refits:
        sample = self._problem_of(index)
        coarse, fine = self.objective.on_both_grids(sample)
        found = sample.maximize_checked(coarse, fine, self.start, xp.minimum(self.max_steps, self.usual_steps))
        best = found.z, found.ok
        best = edges.or_on_end(fine, self.problem.scales, *best, self.ends) if self.ends.exist() else best
        inaccurate = (found.status == Status.INACCURATE) | (found.status == Status.NOT_FINITE)
        return Refits(*best, inaccurate, ~found.ok & (found.steps >= self.usual_steps), found.covariance)

    def _searched(self, resample: Values, first: Refits) -> tuple[Refits, Flag]:
        """Return a resample's highest maximum, and whether its likelihood has another."""
        problem = self._problem_of(resample)
        nearest = self.objective.maximizer(problem)(xp.where(first.ok, first.z, self.start), self.max_steps)
        best = highest_maximum(problem.with_maximum(self.objective, nearest), self.objective)
        found = first._replace(z=best.z, ok=best.ok, covariance=best.covariance)
        assert best.others is not None
        return choose(best.ok, found, first), best.others.has_second_peak

    def refits(self, count: int) -> Refits:
        """Return the fits of the first `count` resamples.

        If the sample was searched for a higher maximum, so are the first few of them. If any of those likelihoods has
        a second peak, all the others are searched too.
        """
        room = _QUEUED_ROWS if self.scheme is None else _BATCH_ROWS
        parts = -(-count // max(1, room // sum(map(len, self.problem.groups))))
        indices = np.arange(parts * -(-count // parts), dtype="uint32").reshape(parts, -1)
        searches = self.problem.was_searched and may_have_several_maxima(self.problem.model.family)
        with progress.doing("resampling", indices.size, "resamples") as activity:

            def of_part(has_rivals: Flag, indices: Values) -> tuple[Flag, Refits]:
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
        return Refits(*(part.reshape(-1, *part.shape[2:])[:count] for part in found))

    def _lanes(self, count: int) -> int:
        return self.problem.lanes() if uses_numpy() else count

    def _with_searches(
        self, has_rivals: Flag, indices: Values, resamples: Values, found: Refits
    ) -> tuple[Flag, Refits]:
        def one_round(state: tuple[Flag, Refits], is_trial: Flag) -> tuple[tuple[Flag, Refits], None]:
            def if_wanted(entry: tuple[Values, Values, Refits]) -> tuple[Refits, Flag]:
                index, resample, first = entry
                is_wanted = xp.where(is_trial, index < TRIAL_SAMPLES, (index >= TRIAL_SAMPLES) & state[0])
                return when(
                    is_wanted & self.mle.ok, lambda: self._searched(resample, first), (first, xp.asarray(False))
                )

            refits, rivals = side_by_side(if_wanted, (indices, resamples, state[1]), self.problem.lanes())
            return (state[0] | (is_trial & rivals.any()), refits), None

        return scan(one_round, (has_rivals, found), np.array([True, False]))[0]
