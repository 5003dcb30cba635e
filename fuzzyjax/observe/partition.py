"""Lifetimes reported as one of a few fuzzy classes."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..backend.arrays import Values, floats, pytree, static
from ..common.errors import DataError, lookup
from ..data.constructors import crisp, cut, trapezoidal
from ..data.observations import FuzzyData
from ..families import Family
from ..numerics import random
from ..objectives.likelihood.direct import log_probabilities
from ..objectives.likelihood.grouping import grouped
from .base import Scheme, survivors
from .censoring import Lifetimes, TypeI, TypeII

EIGHT_CLASSES = (0.05, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)


@pytree
class _Classes:
    """All that an uncensored sample needs of the true distribution."""

    family: type[Family] = static()
    probabilities: Values


@dataclass(frozen=True)
class Partition(Scheme):
    """Fuzzy classes whose memberships add up to 1. The sample is the count of each, so its cost does not grow with n.

    Args:
        peaks: Each class is a triangle from the peak before to the peak after, and the outer two are shoulders. A
            pair (b, c) gives a class a flat core. The default is the eight classes of Ashok and Nagamani.
        assign: "random" draws a lifetime's class with the memberships as probabilities, for which the fuzzy MLE is
            consistent. "largest" takes the class with the largest membership.
    """

    name = "partition"
    is_cut = True
    peaks: tuple[float | tuple[float, float], ...] = EIGHT_CLASSES
    assign: str = "random"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "assign", lookup("assignment", self.assign, {k: k for k in ("random", "largest")}))
        try:
            peaks = [np.asarray(peak, float).tolist() for peak in self.peaks]
            object.__setattr__(self, "peaks", tuple(tuple(v) if isinstance(v, list) else v for v in peaks))
            ends = self._cores()
        except (TypeError, ValueError):
            raise DataError(f"peaks lists numbers or pairs (b, c), not {self.peaks!r}") from None
        rising = np.diff(ends.ravel())
        if not 2 <= len(ends) <= 1000 or not np.isfinite(ends).all() or (rising < 0).any() or not rising[1::2].all():
            raise DataError(f"peaks must be 2 to 1,000 finite values in increasing order, not {self.peaks!r}")

    def _cores(self) -> Any:
        return np.array([np.broadcast_to(peak, 2) for peak in self.peaks]).reshape(-1, 2)

    def classes(self) -> FuzzyData:
        """Return the classes as observations."""
        b, c = self._cores().T
        b, c = np.r_[-math.inf, b[1:]], np.r_[c[:-1], math.inf]
        return trapezoidal(np.r_[-math.inf, c[:-1]], b, c, np.r_[b[1:], math.inf])

    def counts_only(self) -> bool:
        return self.sampling is None and self.censoring is None

    def rows(self, n: int) -> int:
        return 4 * len(self.peaks) + (0 if self.counts_only() else n)

    def _below(self, x: Values) -> Values:
        """Return the probability that a lifetime falls in each class or an earlier one, for all
        classes but the last.
        """
        ends = self._cores()
        share = (ends[1:, 0, None] - x) / (ends[1:, 0] - ends[:-1, 1])[:, None]
        return jnp.clip(share, 0, 1) if self.assign == "random" else floats(share > 0.5)

    def prepare(self, dist: Family) -> Any:
        if self.censoring is not None:
            return super().prepare(dist)
        if self.assign == "random":
            return _Classes(type(dist), jnp.exp(log_probabilities(dist, self.classes())))
        ends = self._cores()
        return _Classes(type(dist), jnp.diff(dist.cdf((ends[:-1, 1] + ends[1:, 0]) / 2), prepend=0.0, append=1.0))

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        index = (random.uniform(key, x.shape) >= self._below(x)).sum(0)
        return jax.tree.map(lambda column: floats(column)[index], self.classes())

    def expected(self, dist: Family) -> tuple[FuzzyData, ...] | None:
        return None if self.censoring else (self.classes().with_columns(weights=self.prepare(dist).probabilities),)

    def draw(self, key: PRNGKeyArray, source: Any, n: int) -> tuple[FuzzyData, ...]:
        if self.censoring is not None:
            return super().draw(key, source, n)
        return grouped(self.classes().with_columns(weights=_multinomial(key, n, source.probabilities)), source.family)

    def observed(self, key: PRNGKeyArray, sample: Lifetimes, family: type[Family]) -> tuple[FuzzyData, ...]:
        if sample.between is not None and not isinstance(self.censoring, TypeI | TypeII):
            return super().observed(key, sample, family)  # each failure has limits of its own, so none can be counted
        x, last = sample.failures, ()
        seen = jnp.ones_like(x) if sample.seen is None else sample.seen
        if sample.between is not None and sample.seen is None:  # the last failure ended the test, at a known time
            seen, last = seen.at[-1].set(0), (crisp(x[-1:]),)
        within = (random.uniform(random.branch(key, 0), seen.shape) < self._below(x)) @ seen
        groups = grouped(self.classes().with_columns(weights=jnp.diff(within, prepend=0.0, append=seen.sum())), family)
        if sample.between is not None:
            groups = tuple(cut(group, -jnp.inf, sample.between[1][-1]) for group in groups)
        return *groups, *last, *survivors(sample)


def _multinomial(key: PRNGKeyArray, n: int, probabilities: Values) -> Values:
    with jax.threefry_partitionable(True):  # so that the counts do not depend on the user's setting
        return floats(jax.random.multinomial(key, n, probabilities / probabilities.sum()))
