"""The time between two events that are each known to lie in a window."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..backend.arrays import Values, floats
from ..common.errors import DataError, require_number
from ..data import convolution
from ..data.observations import FuzzyData
from ..data.rows import BLURRED, FLAT, SEEN, SEEN_BY, START, Rows, possible_parts, start_of
from ..families import Family
from ..models.population import Population
from ..numerics import random
from .base import Scheme


@dataclass(frozen=True)
class Between(Scheme):
    """A duration is seen as a window around its start and one around its end, as `fj.between` takes it.

    Args:
        start: The width of the start's window, within which its density is proportional to exp(growth × time).
        end: The width of the end's window, which lies at random around the end; 0 for an exact end.
        growth: The rate at which starts become more frequent.
        seen_by: The time by which a case must end to be seen. The start's windows then fill the time from 0 to it,
            and take turns.
    """

    name = "between"
    is_cut = True
    start: float
    end: float
    growth: float = 0.0
    seen_by: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("start", self.start, above=0)
        require_number("end", self.end, least=0)
        require_number("growth", self.growth)
        if self.seen_by is not None:
            require_number("seen_by", self.seen_by, least=self.start)
        if self.seen_by is not None and (self.censoring or self.sampling):
            raise DataError("with seen_by every case that is seen has ended, so there is no censoring or sampling")
        if self.censoring is not None and self.censoring.stops_at_failures:
            raise DataError(
                "a test cannot stop at a failure whose start is unknown; censor by the clock, as TypeI does"
            )

    def has_end(self) -> bool:
        return super().has_end() or self.seen_by is not None

    def first_nodes(self) -> int:
        return 11

    def prepare(self, dist: Family) -> Any:
        return super().prepare(dist) if self.seen_by is None else Population(dist, {}, floats(0))

    def _start(self, n: int) -> dict[str, Values]:
        columns = {"low": 0.0, "high": self.start} | ({"growth": self.growth} if self.growth else {})
        return {name: jnp.full(n, floats(value)) for name, value in columns.items()}

    def draw_units(self, key: PRNGKeyArray, population: Population, n: int) -> tuple[Population, Values]:
        if self.seen_by is not None and SEEN_BY not in population.context:
            windows = math.floor(self.seen_by / self.start * (1 + 1e-12))
            latest = floats(self.seen_by - self.start * (np.arange(n) % windows))
            seen = {SEEN + name: values for name, values in self._start(n).items()} | {SEEN_BY: latest}
            seen["cutoff"] = jnp.minimum(latest, population.context.get("cutoff", jnp.inf))
            population = dataclasses.replace(population, context=population.context | seen)
        return super().draw_units(key, population, n)

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        if self.seen_by is not None:
            raise DataError("seen_by chooses which cases are seen, so it cannot be applied to given lifetimes")
        return self._windows(key, x, self._start(len(x)), jnp.inf)

    def _report_units(self, key: PRNGKeyArray, x: Values, population: Population) -> FuzzyData:
        if SEEN_BY not in population.context:
            return self.report(key, x)
        seen = {name: floats(values) for name, values in population.context.items() if name.startswith(SEEN)}
        start = {name.removeprefix(SEEN): values for name, values in seen.items() if name != SEEN_BY}
        return self._windows(key, x, start, seen[SEEN_BY]).with_columns(**seen)

    def _windows(self, key: PRNGKeyArray, x: Values, start: dict[str, Values], latest: Any) -> FuzzyData:
        """Return the reports of durations x, from a random time in each start to an end no later than `latest`."""
        (u, v), blur = random.uniform(key, (2, len(x))), {START + name: values for name, values in start.items()}
        end = x + convolution.quantile(start_of(Rows(blur | {"a": x}, frozenset())), u, latest - x)
        first, last = end - v * self.end, jnp.minimum(end + (1 - v) * self.end, latest)
        last = last if self.end else first
        parts = FLAT | {BLURRED} | (possible_parts(blur) - possible_parts(()))
        return FuzzyData({"a": first, "b": first, "c": last, "d": last} | blur, parts)
