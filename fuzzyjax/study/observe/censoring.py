"""Life tests that end before every unit has failed. Censoring acts on the true lifetimes, and its times are exact."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Int, PRNGKeyArray

from ...common.errors import DataError, require_count, require_number
from ...families.numerical import Inverter
from ...numerics import random
from ...numerics.arrays import Mask, Scalar, Values, floats, precision


class Lifetimes(NamedTuple):
    failures: Values
    seen: Values | None = None  # 1 for a failure that was observed, 0 for a row that only fills its place
    removed: tuple[Values, Values] | None = None  # censoring times, and the number of units removed at each
    between: tuple[Values, Values] | None = None  # the censoring times before and after each failure, or both its own


class Test(NamedTuple):
    """What became of each unit."""

    failed: Mask
    end: Values  # the time at which it was removed, if it was
    after: Values  # the censoring times before and after its failure, or both its own
    until: Values
    exact_stops: bool  # whether units are removed at the time of a failure


@dataclass(frozen=True)
class Censoring:
    name: ClassVar[str]

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        removals = self.plan(n)
        # On the scale of -log S the gaps between failures are independent exponentials (Balakrishnan and Sandhu, 1995).
        at_risk = np.cumsum((removals + 1)[::-1])[::-1]
        hazard = jnp.cumsum(-jnp.log(random.uniform(key, removals.shape)) / floats(at_risk))
        x = inverter(jnp.minimum(-jnp.expm1(-hazard), 1 - precision().epsneg))
        at = np.flatnonzero(removals)
        if not len(at):
            return Lifetimes(x)
        # Units are removed at the very time of a failure, so that time is known, and it bounds the failures around it.
        times, places = jnp.concatenate([jnp.array([-jnp.inf]), x[at], jnp.array([jnp.inf])]), np.arange(len(x))
        between = times[np.searchsorted(at, places, "right")], times[1 + np.searchsorted(at, places)]
        return Lifetimes(x, None, (x[at], floats(removals[at])), between)

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        """The test of units with these lifetimes. Those that are removed at a failure are chosen at random."""
        removals, order = self.plan(len(x)), jnp.argsort(random.uniform(key, x.shape))
        at, shuffled = np.flatnonzero(removals), x[order]

        def until_next_removal(end: Values, counts: Values) -> tuple[Values, Scalar]:
            time = jnp.sort(jnp.where(jnp.isinf(end), shuffled, jnp.inf))[counts[0]]
            working = jnp.isinf(end) & (shuffled > time)
            return jnp.where(working & (jnp.cumsum(working) <= counts[1]), time, end), jnp.where(
                time < jnp.inf, time, jnp.nan
            )

        end, times = lax.scan(until_next_removal, jnp.full_like(x, jnp.inf), np.c_[at, removals[at]])
        end = (
            jnp.zeros_like(x).at[order].set(end) + 0 * times.sum()
        )  # NaN if too many units are cured for the test to end
        times = jnp.concatenate([jnp.array([-jnp.inf]), times, jnp.array([jnp.inf])])
        after, until = times[jnp.searchsorted(times, x, "right") - 1], times[jnp.searchsorted(times, x)]
        return Test(jnp.isinf(end), end, after, until, exact_stops=True)

    def plan(self, n: int) -> Int[np.ndarray, " failures"]:
        """How many units are removed at each failure. It raises if the plan does not suit n units."""
        return np.zeros(n, int)


@dataclass(frozen=True)
class TypeI(Censoring):
    """The test stops at `time`."""

    name = "type-i"
    time: float

    def __post_init__(self) -> None:
        require_number("time", self.time)

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        x = inverter(random.uniform(key, (n,)))
        seen = floats(~(x > self.time))
        stop = jnp.full(1, self.time, x.dtype)
        return Lifetimes(jnp.minimum(x, stop), seen, (stop, (n - seen.sum())[None]), (stop - jnp.inf, stop))

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        stop = jnp.full_like(x, self.time)
        return Test(~(x > stop), stop, stop - jnp.inf, stop, exact_stops=False)


@dataclass(frozen=True)
class TypeII(Censoring):
    """The test stops at failure number `failures`. A value below 1 is a share of n."""

    name = "type-ii"
    failures: float

    def __post_init__(self) -> None:
        require_number("failures", self.failures, above=0)
        if self.failures >= 1:
            count = require_count("failures, unless it is a share below 1,", self.failures)
            object.__setattr__(self, "failures", count)

    def plan(self, n: int) -> Int[np.ndarray, " failures"]:
        count = max(1, round(self.failures * n)) if self.failures < 1 else int(self.failures)
        if count > n:
            raise DataError(f"Type II censoring at failure {count} needs n of at least {count}, not {n}")
        return np.r_[np.zeros(count - 1, int), n - count]


@dataclass(frozen=True)
class Progressive(Censoring):
    """Progressive Type II: `removals[i]` survivors are withdrawn at failure i, and any that remain at the last."""

    name = "progressive"
    removals: tuple[int, ...]

    def __post_init__(self) -> None:
        if np.ndim(self.removals) != 1 or not len(self.removals):
            raise DataError(f"removals lists a count for each failure, such as [2, 0, 0, 3], not {self.removals!r}")
        for count in self.removals:
            require_count("each of removals", count, least=0)
        object.__setattr__(self, "removals", tuple(map(int, self.removals)))

    def plan(self, n: int) -> Int[np.ndarray, " failures"]:
        needed = len(self.removals) + sum(self.removals)
        if needed > n:
            raise DataError(f"these removals and their {len(self.removals)} failures need n of {needed}, not {n}")
        return np.array([*self.removals[:-1], self.removals[-1] + n - needed])
