"""What a study does in one replication: draw a sample, and run every method on it."""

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
from ...backend.arrays import Count, floats
from ...backend.loops import only_if, xp
from ...backend.vector_math import fusion_barrier
from ...common.errors import Status
from ...data.observations import FuzzyData
from ...estimators import Estimator
from ...families import Family
from ...fitting.attempts import Attempt, Search
from ...fitting.driver import Driver, status_after_search
from ...inference.problem import Inputs, Shortcuts
from ...inference.targets import MaximumValue, Target
from ...models.model import Model
from ...models.priors import Prior
from ...numerics import random
from ...numerics.status import require
from ...observe import Scheme
from ...storing.chunks import Chunk

_COMPILING_GROWS_UP_TO = 3  # Newton fits; a costlier method runs longer, and compiles no longer
WITH_WARNING = -4  # in place of a status: a success of which a single fit would warn
SHORTCUTS = Shortcuts(from_centres=True, loose_tolerance=True, quick_diagnostics=True)

Outcome = tuple[Float[Array, "... method target 4"], Int[Array, "... method target"]]
Index = UInt32[Array, ""]  # of a replication
Batches = UInt32[Array, "batch replication"]
Sample = tuple[FuzzyData, ...]


class Analysis(NamedTuple):
    """What is done to each sample. A program is compiled for it."""

    methods: tuple[tuple[Estimator, str], ...]  # each with its kind of interval
    level: float
    attempt: Attempt
    warns: bool = False  # whether what a search finds beside the estimate is a warning, or else a failure

    def cost(self) -> float:
        """Return the work on one sample, in Newton fits."""
        return sum(estimator.cost() for estimator, _ in self.methods)

    def compile_cost(self) -> float:
        """Return the time that its program takes to compile, beside that of Newton's method alone."""
        searching = _COMPILING_GROWS_UP_TO * (self.attempt.search is Search.ALWAYS)
        return searching + sum(min(estimator.cost(), _COMPILING_GROWS_UP_TO) for estimator, _ in self.methods)


class Arguments(NamedTuple):
    """The numbers of a cell. Cells that differ only in these share their programs."""

    seed: random.Seed
    model: Model
    prior: Prior
    targets: tuple[Target, ...]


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
    return scheme.source(jax.tree.map(floats, truth))


def _sample_key(seed: random.Seed, index: Index) -> PRNGKeyArray:
    return random.branch(random.from_words(seed), index)


def draw(sampling: Sampling, source: Source, seed: random.Seed, index: Index) -> Sample:
    """Return the sample of one replication."""
    groups = sampling.scheme.draw_uncut if sampling.uncut else sampling.scheme.sample_groups
    return groups(_sample_key(seed, index), source.truth, sampling.n or source.n)


def method_seed(seed: random.Seed, index: Index, stream: Index) -> random.Seed:
    return jax.random.key_data(random.branch(_sample_key(seed, index), stream))


def analyse(analysis: Analysis, arguments: Arguments, sample: Sample, index: Index) -> Outcome:
    """Return one replication's estimate, standard error and interval ends by method and target, with the statuses."""
    driver = Driver(Inputs(arguments.model, sample, arguments.prior, {}), analysis.attempt)
    values, statuses = [], []
    for estimator, interval in analysis.methods:
        # The stream depends on the method's kind, so other methods in the study do not change it.
        stream = np.uint32(1 + zlib.crc32(estimator.name.encode()) // 2)
        problem, solution = driver.run(estimator, programs.call(method_seed, (), arguments.seed, index, stream))
        strict = status_after_search(estimator, problem.model.family, solution)
        overall = solution.status if analysis.warns else strict
        infer = functools.partial(estimator._inference, problem, solution, level=analysis.level, interval=interval)
        for target in arguments.targets:
            numbers, status = (xp.full((), np.nan),) * 4, overall
            if isinstance(target, MaximumValue):
                numbers = solution.loglik, *numbers[1:]
            elif found := only_if(overall == Status.CONVERGED, functools.partial(infer, target)):
                *numbers, own = found
                status = require(xp.where(overall == 0, own, overall), xp.isfinite(numbers[0]), Status.NOT_FINITE)
            values += [xp.where(status == Status.CONVERGED, number, np.nan) for number in numbers]
            statuses.append(xp.where((status == 0) & (strict != overall), WITH_WARNING, status).astype("int8"))
    size = len(analysis.methods), len(arguments.targets)
    return xp.stack(values).reshape(*size, 4), xp.stack(statuses).reshape(size)


def _over_batches(one: Callable[..., Outcome], size: tuple[int, int], count: Count, *batches: Any) -> Outcome:
    """Return `one` of each replication in the first `count` batches.

    The count is an argument, so one program serves any.
    """
    shape = (*batches[-1].shape, *size)

    def fill(i: Count, found: Outcome) -> Outcome:
        batch = jax.tree.map(lambda column: column[i], batches)
        if shape[1] > 1:
            results = jax.vmap(one)(*batch)
        else:  # a single replication stays unbatched, so that its loops and branches are real ones
            results = jax.tree.map(lambda value: value[None], one(*jax.tree.map(lambda column: column[0], batch)))
        return jax.tree.map(lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, i, 0), found, results)

    empty = jnp.zeros((*shape, 4)), jnp.zeros(shape, jnp.int8)
    # An accelerator has one batch, and would wait for the host at each turn of a loop.
    return fill(jnp.int32(0), empty) if shape[0] == 1 else lax.fori_loop(0, count, fill, empty)


def sweep(
    analysis: Analysis, sampling: Sampling, arguments: Arguments, source: Source, indices: Batches, count: Count
) -> Outcome:
    """Draw and analyse in one program, which is the fastest way once it is compiled."""

    def replicate(index: Index) -> Outcome:
        sample = jax.tree.map(fusion_barrier, draw(sampling, source, arguments.seed, index))
        return analyse(analysis, arguments, sample, index)

    return _over_batches(replicate, (len(analysis.methods), len(arguments.targets)), count, indices)


def side_by_side(program: Callable[..., Outcome], static: tuple[Any, ...], *stacked: Any) -> Outcome:
    """Run one batch of each of several cells, whose arguments are stacked along a first axis."""
    return jax.vmap(lambda *own: program(*static, *own, np.int32(1)))(*stacked)


def count_warnings(chunk: Chunk) -> int:
    """Turn each `WITH_WARNING` in a finished chunk into a success, and return in how many samples there was one."""
    warned = chunk.status == WITH_WARNING
    if not warned.any():
        return 0
    chunk.status[warned] = Status.CONVERGED
    return int(warned.any((1, 2)).sum())
