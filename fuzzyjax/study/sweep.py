"""The compiled program of a study: sample, fit and infer for batches of replications."""

import functools
import zlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from ..errors import Status
from ..estimators import Estimator
from ..estimators.priors import Prior
from ..estimators.problem import Inputs, Problem
from ..estimators.targets import Target
from ..families import Family
from ..likelihood.ladder import Rung
from ..numerics import random
from ..numerics.compiling import program
from .observe import Scheme

_CPU_BATCH = 3200  # triangles whose nodes and partials stay in a core's cache

Outcome = tuple[Float[Array, "... method target 4"], Int[Array, "... method target"]]


class Shape(NamedTuple):
    """All that a program is compiled for. True values, priors, times and seeds are its arguments."""

    family: type[Family]
    scheme: Scheme
    n: int  # 0 where the size is an argument
    methods: tuple[tuple[Estimator, str], ...]
    level: float
    rung: Rung

    def _grid(self) -> float:
        """The size of one sample's grid, in narrow triangles."""
        nodes = self.rung.coarse.gauss
        each = max(1, nodes / 3) if nodes or self.scheme.name == "exact" else self.rung.coarse.adaptive
        return self.scheme.rows(self.n) * each

    def work(self) -> float:
        """The cost of one replication, in the Newton fit's cost for one narrow triangle."""
        return self._grid() * sum(estimator.cost() for estimator, _ in self.methods)

    def batches(self, platform: str) -> tuple[int, int]:
        """The most batches in one call, and the replications in each: cache-sized on a CPU, large elsewhere."""
        power = lambda size: 1 << max(0, int(size).bit_length() - 1)
        if platform != "cpu":
            return 1, power(2**22 / self.work())
        batches_itself = any(estimator.cost() > 50 for estimator, _ in self.methods)
        lanes = 1 if batches_itself else min(64, power(_CPU_BATCH / self._grid()))
        return power(min(4096, 2**18 / self.work()) / lanes), lanes


class Arguments(NamedTuple):
    words: UInt32[Array, "2"]
    n: Any
    source: Any
    prior: Prior
    fixed: dict[str, Any]
    targets: tuple[Target, ...]


def sample_key(words: UInt32[Array, "2"], index: UInt32[Array, ""]) -> PRNGKeyArray:
    return random.branch(random.from_words(words), index)


def replicate(shape: Shape, arguments: Arguments, index: UInt32[Array, ""]) -> Outcome:
    """One replication: the estimate, standard error and interval ends of each method and target, with statuses."""
    key = sample_key(arguments.words, index)
    groups = shape.scheme.draw(key, arguments.source, shape.n or arguments.n)
    problem = Problem(shape.family, Inputs(groups, arguments.prior, {}, arguments.fixed), shape.rung, bulk=True)
    values, statuses = [], []
    for estimator, interval in shape.methods:
        # The stream depends on the method's kind, so other methods in the study do not change it.
        solution = estimator.solve(problem, random.branch(key, 1 + zlib.crc32(estimator.name.encode()) // 2))
        for target in arguments.targets:
            *numbers, status = estimator.infer(problem, solution, target, shape.level, interval)
            status = jnp.where((status == Status.CONVERGED) & ~jnp.isfinite(numbers[0]), int(Status.NOT_FINITE), status)
            values += [jnp.where(status == Status.CONVERGED, number, jnp.nan) for number in numbers]
            statuses.append(status.astype(jnp.int8))
    size = len(shape.methods), len(arguments.targets)
    return jnp.stack(values).reshape(*size, 4), jnp.stack(statuses).reshape(size)


@program(static=1)
def sweep(shape: Shape, arguments: Arguments, indices: UInt32[Array, "batch lane"], count: Int[Array, ""]) -> Outcome:
    """The first `count` batches of replications. The count is an argument, so one program serves any run."""
    one = functools.partial(replicate, shape, arguments)
    # A single lane stays unbatched, so that its loops and branches are real ones.
    batch = jax.vmap(one) if indices.shape[1] > 1 else lambda row: jax.tree.map(lambda v: v[None], one(row[0]))
    size = (*indices.shape, len(shape.methods), len(arguments.targets))

    def fill(i: Any, found: Outcome) -> Outcome:
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, i, 0), found, batch(indices[i])
        )

    return lax.fori_loop(0, count, fill, (jnp.zeros((*size, 4)), jnp.zeros(size, jnp.int8)))
