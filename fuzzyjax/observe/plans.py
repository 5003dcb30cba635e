"""Censoring plans in which the number of failures, or of units removed, is left to chance or to the clock."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PRNGKeyArray

from ..backend.arrays import Scalar, Values, floats
from ..backend.loops import scan
from ..common.errors import DataError, lookup, require_count_field, require_number
from ..families.numerical import Inverter
from ..numerics import random
from .censoring import (
    Censoring,
    Counts,
    Lifetimes,
    Test,
    Watch,
    around,
    as_counts,
    on_test,
    order_statistics,
    outcome,
    watched_under,
    withdraw,
)

_HALF = 0.5001  # so that a half rounds up in either precision
_COUNTS = 2**31 + 4  # a branch of a sample's key, beyond those of the methods


def adding_up(removals: tuple[int, ...], n: int, what: str = "units") -> Counts:
    if (total := len(removals) + sum(removals)) != n:
        raise DataError(
            f"the plan's {len(removals)} failures and {sum(removals)} removals add up to {total} {what}, and n is {n}"
        )
    return np.array(removals)


def _require_failures(failures: int, n: int) -> None:
    if failures > n:
        raise DataError(f"a plan with {failures} failures needs n of at least {failures}, not {n}")


def _stops(times: Values, counts: Values | Counts, *more: float) -> Values:
    """Return the times at which some units were removed, and any that the clock set."""
    return jnp.concatenate([jnp.where(counts > 0, times, jnp.inf), floats(more)])


def stopped(x: Values, seen: Values, removed: tuple[Values, Values], stops: Values) -> Lifetimes:
    """Return the outcome of a test that stopped. `x` holds a stand-in where no failure was seen."""
    after, until = around(x, stops)
    return Lifetimes(x, floats(seen), removed, (jnp.where(seen, after, -jnp.inf), jnp.where(seen, until, jnp.inf)))


@dataclass(frozen=True)
class Hybrid(Censoring):
    """The test stops at failure number `failures` or at `time`, whichever comes "first" or "last".

    The two are also called Type I and Type II hybrid censoring.
    """

    name = "hybrid"
    failures: int
    time: float
    stop: str = "first"

    def __post_init__(self) -> None:
        require_count_field(self, "failures")
        require_number("time", self.time)
        object.__setattr__(self, "stop", lookup("stop", self.stop, {word: word for word in ("first", "last")}))

    def plan(self, n: int) -> Counts:
        _require_failures(self.failures, n)
        return np.zeros(self.failures if self.stop == "first" else n, int)

    def watch(self, n: int) -> Watch:
        until_enough = 1.0 * (np.arange(n) < self.failures)
        return Watch(until_enough, 0.0, self.time) if self.stop == "first" else Watch(1.0, until_enough, self.time)

    def _end(self, ordered: Values) -> Values:
        return (jnp.minimum if self.stop == "first" else jnp.maximum)(ordered[self.failures - 1], self.time)[None]

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        x = order_statistics(key, inverter, n - np.arange(len(self.plan(n))))
        end = self._end(x)
        seen = ~(x > end)
        left = floats(n - seen.sum())[None]
        return stopped(jnp.minimum(x, end), seen, (end, left), end)

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        end = self._end(jnp.sort(x))
        return outcome(x, jnp.where(x > end, end, jnp.inf), end)


@dataclass(frozen=True)
class _Timed(Censoring):
    """Removals at each failure, and a time."""

    removals: tuple[int, ...]
    time: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "removals", as_counts(self.removals))
        require_number("time", self.time)

    def plan(self, n: int) -> Counts:
        return adding_up(self.removals, n)


@dataclass(frozen=True)
class ProgressiveHybrid(_Timed):
    """Progressive Type II, but every unit that still works at `time` is censored there (Kundu and Joarder, 2006)."""

    name = "progressive-hybrid"

    def watch(self, n: int) -> Watch:
        return Watch(watched_under(self.plan(n)), 0.0, self.time)

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        removals = self.plan(n)
        x, at = order_statistics(key, inverter, on_test(removals)), np.flatnonzero(removals)
        seen, x = ~(x > self.time), jnp.minimum(x, self.time)
        counts = floats(jnp.append((seen * removals)[at], n - seen @ (removals + 1)))
        times = jnp.append(x[at], self.time)
        return stopped(x, seen, (times, counts), times)

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        removals = self.plan(len(x))
        at = np.flatnonzero(removals)
        end, times = withdraw(key, x, at, removals[at], self.time)
        return outcome(x, jnp.where(x > self.time, jnp.minimum(end, self.time), end), jnp.append(times, self.time))


@dataclass(frozen=True)
class Adaptive(_Timed):
    """Progressive Type II, but after `time` only the last failure removes units (Ng, Kundu and Chan, 2009)."""

    name = "adaptive"

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        planned = self.plan(n)
        # Up to the first failure after `time` the plan is followed, so those failures are the same under both.
        early = (planned * ~(order_statistics(key, inverter, on_test(planned)) > self.time))[:-1]
        removals = jnp.append(early, n - len(planned) - early.sum())
        x, at = order_statistics(key, inverter, on_test(removals)), np.flatnonzero([*planned[:-1], 1])
        return Lifetimes(x, None, (x[at], floats(removals[at])), around(x, _stops(x[at], removals[at], self.time)))

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        counts = np.array([*self.plan(len(x))[:-1], len(x)])
        at = np.flatnonzero(counts)
        end, times = withdraw(key, x, at, counts[at], np.where(at < at[-1], self.time, np.inf))
        return outcome(x, end, _stops(times, (end[:, None] == times).sum(0), self.time))


@dataclass(frozen=True)
class FirstFailure(Censoring):
    """n groups of `group` units. At failure i the rest of its group, and `removals[i]` other groups, are removed.

    This is the progressive first-failure plan of Wu and Kuş (2009).
    """

    name = "first-failure"
    removals: tuple[int, ...]
    group: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "removals", as_counts(self.removals))
        require_count_field(self, "group", most=10**6)

    def plan(self, n: int) -> Counts:
        return adding_up(self.removals, n, "groups")

    def watch(self, n: int) -> Watch:
        return Watch(watched_under(self.plan(n), self.group))

    def group_size(self) -> int:
        return self.group

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        removals = self.plan(n)
        x, at = order_statistics(key, inverter, self.group * on_test(removals)), np.flatnonzero(removals)
        # A group is taken off together, so the failure that ends it must be timed exactly.
        between = (x, x) if self.group > 1 else around(x, jnp.append(x[at], jnp.inf))
        return Lifetimes(x, None, (x, floats(self.group * (removals + 1) - 1)), between)

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        """Return the outcome of the test, where `x` is the first failure of each group."""
        test = super().follow(key, x)
        return test._replace(after=x, until=x) if self.group > 1 else test


@dataclass(frozen=True)
class BinomialRemovals(Censoring):
    """Each failure removes Binomial(n - `failures` - earlier removals, `p`) units, and the last removes the rest."""

    name = "binomial"
    failures: int
    p: float

    def __post_init__(self) -> None:
        require_count_field(self, "failures")
        require_number("p", self.p, least=0)
        if self.p > 1:
            raise DataError(f"p is a probability, not {self.p}")

    def plan(self, n: int) -> Counts:
        _require_failures(self.failures, n)
        return np.zeros(self.failures, int)

    def _removals(self, key: PRNGKeyArray, n: int) -> Values:
        """Draw the number of removals at each failure.

        Each of the n - `failures` removals waits for a geometric number of failures.
        """
        u = random.uniform(random.branch(key, jnp.uint32(_COUNTS)), (n - self.failures,))
        waits = jnp.minimum(jnp.floor(jnp.log(u) / jnp.log1p(-floats(self.p))), self.failures - 1)
        return jnp.zeros(self.failures).at[waits.astype(jnp.int32)].add(1)

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        removals = self._removals(key, n)
        x = order_statistics(key, inverter, on_test(removals))
        stops = _stops(x, removals)
        between = lax.cummax(jnp.where(removals > 0, x, -jnp.inf)), lax.cummin(stops, reverse=True)
        return Lifetimes(x, None, (x, removals), between)

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        removals = self._removals(key, len(x))
        end, times = withdraw(key, x, np.arange(self.failures), removals)
        return outcome(x, end, _stops(times, removals))


@dataclass(frozen=True)
class ProgressiveTypeI(Censoring):
    """At `times[j]` the share `shares[j]` of the working units is removed, rounded to a whole number.

    Unless the last share is 1, the rest run until they fail.
    """

    name = "progressive-type-i"
    stops_at_failures = False
    times: tuple[float, ...]
    shares: tuple[float, ...]

    def __post_init__(self) -> None:
        if np.ndim(self.times) != 1 or np.shape(self.times) != np.shape(self.shares) or not len(self.times):
            raise DataError(f"times and shares are two lists of one length, not {self.times!r} and {self.shares!r}")
        for name in ("times", "shares"):
            for value in getattr(self, name):
                require_number(f"each of {name}", value)
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))
        if (np.diff(self.times) <= 0).any() or not 0 <= min(self.shares) <= max(self.shares) <= 1:
            raise DataError(f"times must rise, and shares lie between 0 and 1, not {self.times} and {self.shares}")

    def _removed(self, x: Values) -> tuple[Values, Values]:
        """Return when each unit was removed, for units in random order, and how many were at each time."""

        def at_time(end: Values, step: tuple[Scalar, Scalar]) -> tuple[Values, Scalar]:
            time, share = step
            working = jnp.isinf(end) & (x > time)
            count = jnp.floor(share * working.sum() + _HALF)
            return jnp.where(working & (jnp.cumsum(working) <= count), time, end), count

        return scan(at_time, jnp.full_like(x, jnp.inf), (floats(self.times), floats(self.shares)))

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        x, times = inverter(random.uniform(key, (n,))), floats(self.times)
        end, counts = self._removed(x)
        return stopped(jnp.minimum(x, end), jnp.isinf(end), (times, counts), times)

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        order = jnp.argsort(random.uniform(key, x.shape))
        return outcome(x, jnp.zeros_like(x).at[order].set(self._removed(x[order])[0]), floats(self.times))
