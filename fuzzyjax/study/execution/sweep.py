"""The compiled programs of a study: draw samples, and run every method on each."""

import dataclasses
import functools
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from ...backend import programs
from ...backend.arrays import Count, Flag, Vector, floats
from ...backend.loops import xp
from ...backend.vector_math import fusion_barrier
from ...common.errors import Status
from ...data.observations import FuzzyData
from ...estimators import Custom, Estimator
from ...estimators.bayes.base import Bayes
from ...families import Family
from ...inference import global_search, relabelling, starting
from ...inference.losses import SquaredError
from ...inference.problem import Goal, Inputs, Problem
from ...inference.solution import Solution
from ...inference.targets import Target
from ...models.model import Model
from ...models.priors import Prior
from ...numerics import random
from ...numerics.linalg import dot, factor
from ...numerics.status import require
from ...objectives.likelihood.refinement import Resolution
from ...observe import Scheme
from ...solvers.confirmation import Maximum

SUSPECT = -2  # in place of a status: the sample is to be analysed again, thoroughly
SLOW = -3  # likewise, with neither haste nor shortcuts
_HASTY_STEPS = 10  # of Newton's method; nearly all samples need half as many, and none is yet taken to have run away
_FAR_FROM_THE_TRUTH = 50  # a squared distance in standard errors that chance does not give
_WEAK = 2.0  # a standard error on the log scale; twice a single fit's, since a search costs hundreds of sweep fits
_LAST_STEP = 1e-3  # Newton's tolerance; the check on the finer grid takes one more step

Outcome = tuple[Float[Array, "... method target 4"], Int[Array, "... method target"]]
Index = UInt32[Array, ""]  # of a replication
Batches = UInt32[Array, "batch replication"]
Sample = tuple[FuzzyData, ...]


class Analysis(NamedTuple):
    """What is done to each sample. A program is compiled for it."""

    methods: tuple[tuple[Estimator, str], ...]  # each with its kind of interval
    level: float
    resolution: Resolution
    thorough: bool = False  # whether every sample is searched for a higher maximum
    hasty: bool = False  # whether a sample whose maximum takes many steps is given up, so that a batch need not wait
    shortcuts: bool = False  # whether methods that have one take it

    def cost(self) -> float:
        """In Newton fits."""
        return sum(estimator.cost() for estimator, _ in self.methods)


class Arguments(NamedTuple):
    """The numbers of a cell. Cells that differ only in these share their programs."""

    seed: random.Seed
    model: Model
    prior: Prior
    targets: tuple[Target, ...]
    truth: Vector  # θ


class Sampling(NamedTuple):
    """How samples are drawn. A program is compiled for it."""

    scheme: Scheme
    n: int | None  # None where the size is an argument
    uncut: bool


class Source(NamedTuple):
    """The numbers that samples are drawn from."""

    truth: Any  # as the scheme has prepared it
    n: int


def prepare(scheme: Scheme, truth: Family) -> Any:
    return scheme.prepare(jax.tree.map(floats, truth))


def _sample_key(seed: random.Seed, index: Index) -> PRNGKeyArray:
    return random.branch(random.from_words(seed), index)


def _sample(sampling: Sampling, source: Source, seed: random.Seed, index: Index) -> Sample:
    draw = sampling.scheme.draw_uncut if sampling.uncut else sampling.scheme.sample_groups
    return draw(_sample_key(seed, index), source.truth, sampling.n or source.n)


def draw(sampling: Sampling, source: Source, seed: random.Seed, indices: UInt32[Array, " replication"]) -> Sample:
    """The samples of these replications, along a first axis."""
    return jax.vmap(functools.partial(_sample, sampling, source, seed))(indices)


def method_seed(seed: random.Seed, index: Index, stream: Index) -> random.Seed:
    return jax.random.key_data(random.branch(_sample_key(seed, index), stream))


def _is_suspect(problem: Problem, maximum: Maximum, truth: Vector) -> Flag:
    """The screen. A study knows the truth, and a peak far from it is seldom the highest."""
    miss = maximum.z - starting.in_range(problem.model, dict(zip(problem.model.free, truth, strict=True)))
    far = dot(miss, factor(maximum.covariance).solve(miss)) > _FAR_FROM_THE_TRUTH
    far &= problem.scales.length(miss, maximum.z) > 1
    if relabelling.mixtures(problem.model.family):
        in_order, spike = relabelling.relabel_components(problem, maximum.z)
        far |= spike | (in_order != maximum.z).any()
    mended_otherwise = (maximum.status == Status.INACCURATE) | (maximum.status == Status.INVALID_DATA)
    return (global_search.is_suspect(maximum, problem.scales, _WEAK) | far) & ~mended_otherwise


def _with_maximum(analysis: Analysis, problem: Problem, goal: Goal) -> Problem:
    if analysis.thorough:
        return global_search.searched(problem, goal)
    if analysis.hasty and goal not in problem.maxima:
        return problem.with_maximum(goal, problem.maximum(goal._replace(max_steps=min(goal.max_steps, _HASTY_STEPS))))
    return problem.with_maximum(goal)


def analyse(analysis: Analysis, arguments: Arguments, sample: Sample, index: Index) -> Outcome:
    """One replication: the estimate, standard error and interval ends of each method and target, with statuses."""
    inputs = Inputs(arguments.model, sample, arguments.prior, {})
    everywhere = Problem.of(inputs, analysis.resolution, from_centres=True, last_step=_LAST_STEP)
    everywhere = dataclasses.replace(everywhere, in_a_sweep=True, thorough=analysis.thorough)
    screens = not analysis.thorough and global_search.always_searches(arguments.model.family, Prior({}, ()))
    problems: dict[Any, Problem] = {}
    posteriors: dict[Bayes, Solution] = {}
    values, statuses = [], []
    for estimator, interval in analysis.methods:
        # Methods that work on the same part of the parameter space share their maxima.
        problem = estimator.restrict_to_prior(everywhere)
        problem = problems.get(kind := (problem.model.ranges, problem.by_spacings), problem)
        if goal := estimator.goal():
            problem = problems[kind] = _with_maximum(analysis, problem, goal)
        slow = analysis.hasty and goal is not None and problem.maxima[goal].status == Status.NOT_CONVERGED
        if shortcut := analysis.shortcuts and estimator.has_shortcut(len(problem.model)):
            problem = dataclasses.replace(problem, shortcut=True)
        # The stream depends on the method's kind, so other methods in the study do not change it.
        stream = np.uint32(1 + zlib.crc32(estimator.name.encode()) // 2)
        seed = programs.call(method_seed, (), arguments.seed, index, stream)
        if isinstance(estimator, Bayes):  # those that differ only in their loss share the posterior
            if (plain := estimator.under(SquaredError())) not in posteriors:
                posteriors[plain] = plain.posterior(plain.reject_boundary_mode(problem), seed)
            solution = estimator.estimated(problem, posteriors[plain])
        else:
            solution = estimator.run(problem, seed)
        solution = global_search.doubt_as_status(solution, isinstance(estimator, Bayes), problem.model.family)
        suspect = screens and not isinstance(estimator, Custom) and _is_suspect(problem, solution.mode, arguments.truth)
        for target in arguments.targets:
            found = estimator.infer(problem, solution, target, analysis.level, interval)
            status = require(found.status, xp.isfinite(found.estimate), Status.NOT_FINITE)
            values += [xp.where(status == Status.CONVERGED, number, np.nan) for number in found[:4]]
            again = slow | (shortcut and status == Status.POSTERIOR_INACCURATE)
            statuses.append(xp.where(again, SLOW, xp.where(suspect, SUSPECT, status)).astype("int8"))
    size = len(analysis.methods), len(arguments.targets)
    return xp.stack(values).reshape(*size, 4), xp.stack(statuses).reshape(size)


def _over_batches(one: Callable[..., Outcome], size: tuple[int, int], count: Count, *batches: Any) -> Outcome:
    """`one` of each replication in the first `count` batches. The count is an argument, so one program serves any."""
    shape = (*batches[-1].shape, *size)

    def fill(i: Count, found: Outcome) -> Outcome:
        batch = jax.tree.map(lambda column: column[i], batches)
        if shape[1] > 1:
            results = jax.vmap(one)(*batch)
        else:  # a single replication stays unbatched, so that its loops and branches are real ones
            results = jax.tree.map(lambda value: value[None], one(*jax.tree.map(lambda column: column[0], batch)))
        return jax.tree.map(lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, i, 0), found, results)

    return lax.fori_loop(0, count, fill, (jnp.zeros((*shape, 4)), jnp.zeros(shape, jnp.int8)))


def analyse_batches(
    analysis: Analysis, arguments: Arguments, samples: Sample, indices: Batches, count: Count
) -> Outcome:
    """For samples that are drawn already. Cells of several sizes and schemes can share this program."""
    size = len(analysis.methods), len(arguments.targets)
    return _over_batches(functools.partial(analyse, analysis, arguments), size, count, samples, indices)


def sweep(
    analysis: Analysis, sampling: Sampling, arguments: Arguments, source: Source, indices: Batches, count: Count
) -> Outcome:
    """Draw and analyse in one program, which is the fastest way once it is compiled."""

    def replicate(index: Index) -> Outcome:
        sample = jax.tree.map(fusion_barrier, _sample(sampling, source, arguments.seed, index))
        return analyse(analysis, arguments, sample, index)

    return _over_batches(replicate, (len(analysis.methods), len(arguments.targets)), count, indices)


def side_by_side(program: Callable[..., Outcome], static: tuple[Any, ...], *stacked: Any) -> Outcome:
    """One batch of each of several cells, whose arguments are stacked along a first axis."""
    return jax.vmap(lambda *own: program(*static, *own, np.int32(1)))(*stacked)
