"""Plans for one test of the units of several samples."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..backend.arrays import Mask, Values, floats
from ..backend.loops import scan
from ..common.errors import DataError, require_count
from ..families.numerical import Inverter
from ..numerics import random
from .censoring import Censoring, Counts, Lifetimes, Test, as_counts, outcome


@dataclass(frozen=True)
class _UnitByUnit(Censoring):
    """A plan that has no faster way than to run its test."""

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        x = inverter(random.uniform(key, (n,)))
        failed, end, after, until = self.follow(random.branch(key, jnp.uint32(_ORDER)), x)
        x = jnp.where(failed, x, end)
        return Lifetimes(
            x,
            floats(failed),
            (x, floats(~failed)),
            (jnp.where(failed, after, -jnp.inf), jnp.where(failed, until, jnp.inf)),
        )


_ORDER = 2**31 + 7  # a branch of a sample's key, beyond those of the methods


@dataclass(frozen=True)
class Blocks(_UnitByUnit):
    """The units are split at random into blocks of these `sizes`, and each block is a test under its own plan."""

    name = "blocks"
    sizes: tuple[int, ...]
    plans: tuple[Censoring, ...]

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "sizes", tuple(require_count("each of sizes", size) for size in np.ravel(self.sizes).tolist())
        )
        plans = tuple(self.plans) if isinstance(self.plans, list | tuple) else (self.plans,) * len(self.sizes)
        if len(plans) != len(self.sizes) or not all(isinstance(p, Censoring) and p.group_size() == 1 for p in plans):
            raise DataError("plans is one plan such as TypeII(5), or one for each block; none may be first-failure")
        object.__setattr__(self, "plans", plans)

    def plan(self, n: int) -> Counts:
        if sum(self.sizes) != n:
            raise DataError(f"the blocks add up to {sum(self.sizes)} units, and n is {n}")
        for size, plan in zip(self.sizes, self.plans, strict=True):
            plan.plan(size)
        return np.zeros(n, int)

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        order = jnp.argsort(random.uniform(key, x.shape))
        blocks = zip(self.plans, jnp.split(x[order], np.cumsum(self.sizes)[:-1]), strict=True)
        tests = [plan.follow(random.branch(key, k), own) for k, (plan, own) in enumerate(blocks)]
        return jax.tree.map(lambda *parts: jnp.concatenate(parts)[jnp.argsort(order)], *tests)


@dataclass(frozen=True)
class Balanced(Censoring):
    """Balanced joint progressive censoring of samples of one size (Mondal and Kundu, 2020).

    At failure i, `removals[i]` units are removed from its own sample and one more from each other sample. The last
    failure ends the test.
    """

    name = "balanced"
    removals: tuple[int, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "removals", as_counts(self.removals))

    def plan(self, n: int) -> Counts:
        raise DataError("a balanced plan censors several samples together, so it needs a truth from fj.samples")

    def require_sizes(self, sizes: tuple[int, ...]) -> None:
        if len(set(sizes)) > 1 or (needed := len(self.removals) + sum(self.removals)) > sizes[0]:
            needed = len(self.removals) + sum(self.removals)
            raise DataError(f"this balanced plan needs samples of one size, of at least {needed}, and not {sizes}")

    def follow_pooled(self, key: PRNGKeyArray, x: Values, sizes: tuple[int, ...]) -> Test:
        x = x.reshape(len(sizes), -1)
        order = jnp.argsort(random.uniform(key, x.shape), axis=1)
        shuffled = jnp.take_along_axis(x, order, 1)

        def at_failure(state: tuple[Values, Mask], count: Values) -> tuple[tuple[Values, Mask], Values]:
            end, working = state
            time = jnp.where(working, shuffled, jnp.inf).min()
            fails = working & (shuffled == time)
            working &= ~fails
            removed = working & (jnp.cumsum(working, 1) <= count + ~fails.any(1, keepdims=True))
            return (jnp.where(removed, time, end), working & ~removed), time

        counts = jnp.array([*self.removals[:-1], sizes[0]])
        (end, _), times = scan(at_failure, (jnp.full_like(x, jnp.inf), jnp.ones(x.shape, bool)), counts)
        return outcome(x.ravel(), jnp.take_along_axis(end, jnp.argsort(order, axis=1), 1).ravel(), times)
