"""Life tests that end before every unit has failed. Censoring acts on the true lifetimes, and its times are exact."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from ..backend.arrays import Mask, Scalar, Values, floats, precision
from ..backend.loops import scan
from ..common.errors import DataError, require_count, require_number
from ..families.numerical import Inverter
from ..numerics import random

_FEW_STOPS = 64  # among which a search compares with each, since that vectorises

Counts = Int[np.ndarray, " failures"]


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


class Watch(NamedTuple):
    """The expected share of the working units that are still on test, before and after a time.

    An array gives it for each number of the other units that would have failed so far, had none been removed.
    """

    before: Any = 1.0
    after: Any = 0.0
    time: Any = np.inf


def watched_under(removals: Counts, group: int = 1) -> Any:
    """Return the shares of a `Watch` under progressive Type II censoring."""
    at_risk = np.append(group * on_test(removals), 0)
    if group == 1 and not removals[:-1].any():
        return 1.0 * (np.arange(at_risk[0]) < len(removals))
    chances, shares = np.eye(1, len(at_risk))[0], []  # of each number of failures seen
    for working in range(at_risk[0], 0, -1):
        seen = chances * at_risk / working
        chances = chances - seen + np.roll(seen, 1)
        shares.append(seen.sum())
    return np.array(shares)


def around(x: Values, stops: Values) -> tuple[Values, Values]:
    """Return the nearest of the times `stops` before and after each x.

    A failure at one of them gets its own time twice.
    """
    stops = jnp.sort(jnp.concatenate([floats([-jnp.inf, jnp.inf]), stops]))
    method = "compare_all" if len(stops) <= _FEW_STOPS else "scan"
    before, after = (jnp.searchsorted(stops, x, side, method=method) for side in ("right", "left"))
    return stops[before - 1], stops[after]


def order_statistics(key: PRNGKeyArray, inverter: Inverter, at_risk: Values | Counts) -> Values:
    """Return successive failures, given the number of units on test before each.

    On the scale of -log S the gaps between failures are independent exponentials (Balakrishnan and Sandhu, 1995).
    """
    hazard = jnp.cumsum(-jnp.log(random.uniform(key, at_risk.shape)) / floats(at_risk))
    return inverter(jnp.minimum(-jnp.expm1(-hazard), 1 - precision().epsneg))


def on_test(removals: Any) -> Any:
    """Return the number of units before each failure, if the last leaves none."""
    return (removals + 1)[::-1].cumsum()[::-1]


def withdraw(
    key: PRNGKeyArray, x: Values, failures: Any, counts: Any, deadlines: Any = np.inf
) -> tuple[Values, Values]:
    """Remove `counts` working units at random at each of these failures, unless it comes after its deadline.

    It gives the time at which each unit was removed, or inf, and the time of each of these failures.
    """
    order = jnp.argsort(random.uniform(key, x.shape))
    shuffled = x[order]

    def at_failure(end: Values, step: tuple[Values, Values, Scalar]) -> tuple[Values, Scalar]:
        failure, count, deadline = step
        time = jnp.sort(jnp.where(jnp.isinf(end), shuffled, jnp.inf))[failure]
        working = jnp.isinf(end) & (shuffled > time) & (time <= deadline)
        return jnp.where(working & (jnp.cumsum(working) <= count), time, end), time

    steps = jnp.asarray(failures), jnp.asarray(counts), jnp.broadcast_to(floats(deadlines), len(failures))
    end, times = scan(at_failure, jnp.full_like(x, jnp.inf), steps)
    return jnp.zeros_like(x).at[order].set(end), times


def outcome(x: Values, end: Values, stops: Values) -> Test:
    """Return the test's outcome from the time at which each unit was removed, or inf.

    If a cured unit never is, it is NaN.
    """
    endless = (jnp.isinf(x) & jnp.isinf(end)).any()
    return Test(jnp.isinf(end) & ~endless, jnp.where(endless, jnp.nan, end), *around(x, stops))


def as_counts(removals: Any) -> tuple[int, ...]:
    if np.ndim(removals) != 1 or not len(removals):
        raise DataError(f"removals lists a count for each failure, such as [2, 0, 0, 3], not {removals!r}")
    return tuple(require_count("each of removals", count, least=0) for count in removals)


@dataclass(frozen=True)
class Censoring:
    """A plan. `draw` is the fast way for units that are alike, and `follow` runs the test unit by unit."""

    name: ClassVar[str]
    stops_at_failures: ClassVar[bool] = True
    """Whether units may be removed at the very time of a failure, which is then known exactly."""

    def plan(self, n: int) -> Counts:
        """Return how many units are removed at each failure. It raises if the plan does not suit n units."""
        return np.zeros(n, int)

    def group_size(self) -> int:
        """Return the number of units behind each of the n lifetimes."""
        return 1

    def watch(self, n: int) -> Watch | None:
        """Return who is on test when, which gives the information in exact times; None if only simulation can."""
        return None

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        removals = self.plan(n)
        x, at = order_statistics(key, inverter, on_test(removals)), np.flatnonzero(removals)
        if not len(at):
            return Lifetimes(x)
        # The time of a removal is known, and it bounds the failures around it.
        times, places = jnp.concatenate([jnp.array([-jnp.inf]), x[at], jnp.array([jnp.inf])]), np.arange(len(x))
        between = times[np.searchsorted(at, places, "right")], times[1 + np.searchsorted(at, places)]
        return Lifetimes(x, None, (x[at], floats(removals[at])), between)

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        """Return the outcome of a test of units with these lifetimes."""
        removals = self.plan(len(x))
        at = np.flatnonzero(removals)
        end, times = withdraw(key, x, at, removals[at])
        return outcome(x, end, jnp.append(times, jnp.inf))

    def follow_pooled(self, key: PRNGKeyArray, x: Values, sizes: tuple[int, ...]) -> Test:
        """Return the outcome of one test of several samples of these sizes, whose lifetimes stand one after another."""
        return self.follow(key, x)

    def require_sizes(self, sizes: tuple[int, ...]) -> None:
        """Raise if the plan does not suit the pooled units of such samples."""
        self.plan(sum(sizes))


@dataclass(frozen=True)
class TypeI(Censoring):
    """The test stops at `time`."""

    name = "type-i"
    stops_at_failures = False
    time: float

    def __post_init__(self) -> None:
        require_number("time", self.time)

    def watch(self, n: int) -> Watch:
        return Watch(time=self.time)

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        x = inverter(random.uniform(key, (n,)))
        seen = floats(~(x > self.time))
        stop = jnp.full(1, self.time, x.dtype)
        return Lifetimes(jnp.minimum(x, stop), seen, (stop, (n - seen.sum())[None]), (stop - jnp.inf, stop))

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        stop = jnp.full_like(x, self.time)
        return Test(~(x > stop), stop, stop - jnp.inf, stop)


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

    def plan(self, n: int) -> Counts:
        count = max(1, round(self.failures * n)) if self.failures < 1 else int(self.failures)
        if count > n:
            raise DataError(f"Type II censoring at failure {count} needs n of at least {count}, not {n}")
        return np.r_[np.zeros(count - 1, int), n - count]

    def watch(self, n: int) -> Watch:
        return Watch(watched_under(self.plan(n)))


@dataclass(frozen=True)
class Progressive(Censoring):
    """Progressive Type II: `removals[i]` survivors are withdrawn at failure i, and any that remain at the last."""

    name = "progressive"
    removals: tuple[int, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "removals", as_counts(self.removals))

    def plan(self, n: int) -> Counts:
        needed = len(self.removals) + sum(self.removals)
        if needed > n:
            raise DataError(f"these removals and their {len(self.removals)} failures need n of {needed}, not {n}")
        return np.array([*self.removals[:-1], self.removals[-1] + n - needed])

    def watch(self, n: int) -> Watch:
        return Watch(watched_under(self.plan(n)))
