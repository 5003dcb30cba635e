"""Hybrid plans that guarantee a least number of failures, or a latest end."""

from dataclasses import dataclass
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..backend.arrays import Values, floats
from ..common.errors import DataError, require_count_field, require_number
from ..families.numerical import Inverter
from .censoring import Censoring, Counts, Lifetimes, Test, as_counts, on_test, order_statistics, outcome, withdraw
from .plans import adding_up, stopped


def _require_order(name: str, low: float, other: str, high: float) -> None:
    if not low < high:
        raise DataError(f"{name} must be less than {other}, and they are {low:g} and {high:g}")


@dataclass(frozen=True)
class _Stopping(Censoring):
    """A test with no removals, whose end is a function of the ordered lifetimes."""

    failures: int
    time: float

    def __post_init__(self) -> None:
        require_count_field(self, "failures")
        require_number("time", self.time)
        if getattr(self, "least", None) is not None:
            require_count_field(self, "least")
            _require_order("least", vars(self)["least"], "failures", self.failures)
        if (latest := getattr(self, "latest", None)) is not None:
            require_number("latest", latest)
            _require_order("time", self.time, "latest", latest)

    def _end(self, ordered: Values) -> Values:
        raise NotImplementedError

    def plan(self, n: int) -> Counts:
        if self.failures > n:
            raise DataError(f"a plan with {self.failures} failures needs n of at least {self.failures}, not {n}")
        return np.zeros(n, int)

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        x = order_statistics(key, inverter, n - np.arange(n))
        seen = ~(x > (end := self._end(x)[None]))
        return stopped(jnp.minimum(x, end), seen, (end, floats(n - seen.sum())[None]), end)

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        end = self._end(jnp.sort(x))[None]
        return outcome(x, jnp.where(x > end, end, jnp.inf), end)


@dataclass(frozen=True)
class GeneralizedHybrid(_Stopping):
    """The generalised hybrid plans of Chandrasekar, Childs and Balakrishnan (2004). Give one of the last two options.

    Args:
        least: Type I: the test stops at failure number `failures` or at `time`, whichever is first, but not before
            this many have failed.
        latest: Type II: it stops at whichever is last, but not after this time.
    """

    name = "generalized-hybrid"
    least: int | None = None
    latest: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.least is None) == (self.latest is None):
            raise DataError("give one of least= and latest=; a plan with both is UnifiedHybrid")

    def _end(self, ordered: Values) -> Values:
        if self.least is not None:
            return jnp.maximum(ordered[self.least - 1], jnp.minimum(ordered[self.failures - 1], self.time))
        return jnp.minimum(jnp.maximum(ordered[self.failures - 1], self.time), cast(float, self.latest))


@dataclass(frozen=True)
class UnifiedHybrid(_Stopping):
    """The test stops at failure number `failures` or at `time`, whichever is last, but not after `latest`.

    It always waits for `least` failures (Balakrishnan, Rasouli and Sanjari Farsipour, 2008).
    """

    name = "unified-hybrid"
    least: int
    latest: float

    def _end(self, ordered: Values) -> Values:
        planned = jnp.minimum(jnp.maximum(ordered[self.failures - 1], self.time), self.latest)
        return jnp.maximum(ordered[self.least - 1], planned)


@dataclass(frozen=True)
class GeneralizedProgressiveHybrid(Censoring):
    """Progressive Type II that stops at `time`, but not before `least` failures (Cho, Sun and Lee, 2015)."""

    name = "generalized-progressive-hybrid"
    removals: tuple[int, ...]
    time: float
    least: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "removals", as_counts(self.removals))
        require_number("time", self.time)
        require_count_field(self, "least")
        _require_order("least", self.least, "the number of failures", len(self.removals))

    def plan(self, n: int) -> Counts:
        return adding_up(self.removals, n)

    def draw(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        removals = self.plan(n)
        x, at = order_statistics(key, inverter, on_test(removals)), np.flatnonzero(removals)
        seen = ~(x > (end := jnp.maximum(x[self.least - 1], self.time)))
        counts, x = floats(jnp.append((seen * removals)[at], n - seen @ (removals + 1))), jnp.minimum(x, end)
        return stopped(x, seen, (jnp.append(x[at], end), counts), jnp.append(x[at], end))

    def follow(self, key: PRNGKeyArray, x: Values) -> Test:
        removals = self.plan(len(x))
        removed, times = withdraw(key, x, np.arange(len(removals)), removals)
        end = jnp.maximum(times[self.least - 1], self.time)
        stops = jnp.append(jnp.minimum(times[np.flatnonzero(removals)], end), end)
        return outcome(x, jnp.where(x > end, jnp.minimum(removed, end), removed), stops)
