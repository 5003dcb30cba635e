"""Periodic inspection."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..backend.arrays import Values, floats, is_traced
from ..common.errors import DataError, require_number
from ..data.constructors import crisp
from ..data.observations import FuzzyData, as_numbers
from ..data.rows import FLAT, TAILS
from ..families import Family
from ..objectives.likelihood.refinement import BY_NODES
from .base import Scheme, survivors
from .censoring import Lifetimes, TypeI
from .expected import between, lifetimes

_MOST_INTERVALS = 4096


@dataclass(frozen=True)
class Interval(Scheme):
    """Interval censoring: a failure is known to lie between two successive multiples of `width`."""

    name = "interval"
    is_cut = True
    width: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("width", self.width, above=0)

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        count = jnp.ceil(x / self.width)
        left, right = (count - 1) * self.width, count * self.width
        return FuzzyData({"a": left, "b": left, "c": right, "d": right}, FLAT)

    def expected(self, dist: Family) -> tuple[FuzzyData, ...] | None:
        """Past thousands of inspections a failure is taken as exact, since its interval is then narrow."""
        if not isinstance(self.censoring, TypeI | None) or dist.domain().low < 0:
            return None
        end = jnp.inf if self.censoring is None else self.censoring.time
        edges = jnp.minimum(self.width * np.arange(1, _MOST_INTERVALS + 1), end)
        cells, (x, _, mass) = between(dist, edges), lifetimes(dist, edges[-1], self.censoring and end)
        left = None if self.censoring is None else (floats(end)[None], dist.sf(end)[None])
        return cells[:-1], crisp(x).with_columns(weights=mass), *survivors(Lifetimes(x, removed=left))

    def observed(self, key: PRNGKeyArray, sample: Lifetimes, family: type[Family]) -> tuple[FuzzyData, ...]:
        failures, *survivors = super().observed(key, sample, family)
        if family._structure().is_regular and (family._structure().costly_tails or not family.has_tails()):
            failures = FuzzyData(failures.columns, failures.parts - TAILS | {BY_NODES})
        return failures, *survivors


@dataclass(frozen=True)
class Inspections(Scheme):
    """A failure is known to lie between two successive `times`, and a unit that outlives the last is censored there."""

    name = "inspections"
    is_cut = True
    times: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_traced(self.times):
            return
        times = np.atleast_1d(as_numbers("times", self.times))
        if times.ndim != 1 or not len(times) or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
            raise DataError(f"times must be finite and in rising order, not {self.times!r}")
        object.__setattr__(self, "times", tuple(times.tolist()))

    def has_end(self) -> bool:
        return True

    def _edges(self) -> Values:
        return jnp.sort(jnp.atleast_1d(floats(self.times)))

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        edges = jnp.concatenate([floats([-jnp.inf]), self._edges(), floats([jnp.inf])])
        place = jnp.searchsorted(self._edges(), x, method="compare_all")
        return FuzzyData({"a": edges[place], "b": edges[place], "c": edges[place + 1], "d": edges[place + 1]}, FLAT)

    def expected(self, dist: Family) -> tuple[FuzzyData, ...] | None:
        if not isinstance(self.censoring, TypeI | None):
            return None
        return (
            between(dist, self._edges() if self.censoring is None else jnp.minimum(self._edges(), self.censoring.time)),
        )
