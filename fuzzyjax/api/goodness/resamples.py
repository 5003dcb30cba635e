"""The resamples of a goodness-of-fit test, as schemes and a sampler that the sweeps can run."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from ...backend import programs
from ...backend.arrays import Values, Vector, floats, precision
from ...backend.loops import xp
from ...data.constructors import concatenate
from ...data.observations import FuzzyData, with_context
from ...data.rows import FLAT, SEEN_BY, WINDOW, context, is_censored
from ...families import Family
from ...inference.problem import Problem
from ...models.population import Population
from ...nonparametric.estimates import KaplanMeier
from ...numerics import random
from ...objectives.likelihood.group import Group
from ...objectives.likelihood.grouping import grouped
from ...observe import Inspections, Interval, Partition, Scheme
from ...observe.base import survivors
from ...observe.censoring import Lifetimes
from ...reading.limits import MAX_ROWS
from ...study.execution.samples import SampleGenerator
from ...study.execution.sweep import Source
from .imprecision import Reports

_SPARE_SDS, _SPARE_UNITS = 6, 10  # above the expected failures of a group, which a resample all but never passes
_NEVER_SEEN = 1e-9  # the expected count of a class that no resample needs


@dataclasses.dataclass(frozen=True)
class Resampler(SampleGenerator):
    """Draws from a source that is given."""

    given: Any = None

    @functools.cached_property
    def source(self) -> Source:
        return Source(self.given, self.n)

    @functools.cached_property
    def seed(self) -> Any:
        return random.seed_words(self.study_seed)


@dataclasses.dataclass(frozen=True)
class Counts(Scheme):
    """How many units fall in each of some rows. Its source is their groups, weighted by their chances."""

    name = "counts"
    size: int  # of those groups

    def counts_only(self) -> bool:
        return True

    def rows(self, n: int) -> int:
        return self.size

    def draw(self, key: PRNGKeyArray, source: tuple[FuzzyData, ...], n: int) -> tuple[FuzzyData, ...]:
        weights = jnp.concatenate([floats(group.weights) for group in source])
        with jax.threefry_partitionable(True):
            counts = floats(jax.random.multinomial(key, n, weights / weights.sum()))
        by_group = jnp.split(counts, np.cumsum(list(map(len, source)))[:-1])
        return tuple(group.with_columns(weights=w) for group, w in zip(source, by_group, strict=True))


@dataclasses.dataclass(frozen=True)
class CaseBootstrap(Counts):
    """The observed rows, drawn with replacement."""

    name = "rows"


def classes_of(scheme: Scheme, dist: Family, n: int) -> tuple[FuzzyData, ...] | None:
    """Return the classes in which a scheme may find n units, weighted by their chances, if they are fewer."""
    if not isinstance(scheme, Inspections | Interval | Partition) or scheme.sampling is not None:
        return None
    expected = programs.run(_expected, (scheme,), dist)
    if expected is None:
        return None
    rows = concatenate(jax.tree.map(np.asarray, expected))
    rows = rows[n * rows.weights > _NEVER_SEEN]
    return grouped(rows, type(dist)) if len(rows) < n and np.less(*rows.support).all() else None


def _expected(scheme: Scheme, dist: Family) -> tuple[FuzzyData, ...] | None:
    return scheme.expected(jax.tree.map(floats, dist))


class CensoringDistribution(NamedTuple):
    """How long each unit would have been observed: the reverse Kaplan-Meier estimate, from its own time on."""

    start: Values  # by unit, the time from which follow-up is measured
    own: Values  # by unit, its censoring time, or NaN if it failed
    remaining: Values  # by unit, the chance of being watched up to its failure
    times: Values
    survival: Values  # after each of the times


class Slots(NamedTuple):
    """The units that a resample draws. Of a large group of survivors, only the few that may fail are drawn one by one.

    Those are the group's shortest lifetimes, and one more slot stands for the rest.
    """

    counts: Values  # of the units in each slot
    at_risk: Values  # in its group when this one fails; 0 for a unit that is drawn alone
    first: Int[Array, " slot"]  # the first slot of its group

    def probabilities(self, u: Values) -> Values:
        """Return F at each slot's lifetime, from independent uniforms, by Rényi's exponential spacings."""
        spacings = jnp.where(self.at_risk > 0, -jnp.log1p(-u) / jnp.maximum(self.at_risk, 1), 0)
        hazards = jnp.cumsum(spacings) - (jnp.cumsum(spacings) - spacings)[self.first]
        p = jnp.where(self.at_risk > 0, -jnp.expm1(-hazards), u)
        return jnp.where(self.counts > 1, 1 - precision().eps ** 0.5, p)


class ResamplingModel(NamedTuple):
    lifetimes: Any  # a `Population`, or the quantile function of units that are alike
    reports: Reports
    censoring: CensoringDistribution | None
    slots: Slots


@dataclasses.dataclass(frozen=True)
class AsObserved(Scheme):
    """Lifetimes from the fit, reported and censored as the sample was.

    The censoring is the conditional bootstrap of Davison and Hinkley (1997, section 3.5).
    """

    name = "as-observed"

    def draw(self, key: PRNGKeyArray, source: ResamplingModel, n: int) -> tuple[FuzzyData, ...]:
        population = source.lifetimes if isinstance(source.lifetimes, Population) else None
        quantile: Any = source.lifetimes
        p, counts = source.slots.probabilities(random.uniform(key, (n,))), source.slots.counts
        x = population.quantile(p) if population else quantile(p)
        x = population.lifetimes(key, n) if population and SEEN_BY in population.context else x
        others = dict(population.context) if population else {}
        window = {name: others.pop(name) for name in WINDOW if name in others}
        alive: tuple[FuzzyData, ...] = ()
        failed, end = jnp.ones(n), jnp.full(n, jnp.inf)
        if (censoring := source.censoring) is not None:
            chance = censoring.remaining * random.uniform(random.branch(key, 0), (n,))
            drawn = (
                censoring.start
                + censoring.times[jnp.minimum(jnp.searchsorted(-censoring.survival, -chance), len(censoring.times) - 1)]
            )
            end = jnp.where(jnp.isnan(censoring.own), drawn, censoring.own)
            failed, seen = floats(~(x > end)), jnp.minimum(x, end)
            x = jnp.where(x > end, jnp.minimum(x, end + jnp.abs(end) + 1), x)  # any valid time, for a row of weight 0
            alive = tuple(
                with_context(rows, window) for rows in survivors(Lifetimes(x, removed=(seen, counts * (1 - failed))))
            )
        cause = population.causes(key, x) if population else None
        rows = source.reports.report(random.uniform(random.branch(key, 1), (n,)), x, end)
        failures = with_context(
            rows, window | ({} if cause is None else {"cause": jnp.where(is_censored(rows), 0, cause)})
        )
        return tuple(group.with_columns(**others) for group in (failures.with_columns(weights=counts * failed), *alive))


def each_unit(problem: Problem, z: Vector | None) -> tuple[FuzzyData, Slots] | None:
    """Return the rows, each repeated as often as it counts; or None if they are too many.

    Given an estimate z, a large group of survivors is repeated only as often as it has `Slots`.
    """
    data = concatenate(problem.groups)
    counts = np.round(data.weights).astype(int)
    drawn, large = counts.copy(), is_censored(data) & (counts > _SPARE_UNITS)
    if z is not None and large.any():
        since, end = data.core[0][large], np.full(large.sum(), np.inf)
        alive = FuzzyData({"a": since, "b": since, "c": end, "d": end} | context(data[large]), FLAT)
        expected = counts[large] * -np.expm1(Group.of(problem.model, alive, problem.resolution.fine).by_row(z, 0)[0])
        drawn[large] = np.fmin(counts[large], np.ceil(expected + _SPARE_SDS * np.sqrt(expected)) + _SPARE_UNITS)
    if drawn.sum() > MAX_ROWS:
        return None
    rows = np.repeat(np.arange(len(data)), drawn)
    first = (np.cumsum(drawn) - drawn)[rows]
    left = counts[rows] - (np.arange(len(rows)) - first)
    is_rest = np.append(np.diff(rows) != 0, True)
    at_risk = left * (drawn < counts)[rows]
    return data[rows], Slots(floats(np.where(is_rest, left, 1)), floats(at_risk), xp.asarray(first, "int32"))


def censoring_distribution(units: FuzzyData, counts: Values, family: type[Family]) -> CensoringDistribution | None:
    """Return the distribution of the censoring times. In `units` the censored ones have weight 0."""
    if not (censored := units.weights == 0).any():
        return None
    start, (b, c) = np.where(np.isfinite(units.column("entry")), units.column("entry"), 0), units.core
    times = np.where(np.isinf(c), b, c) - start
    reversed_ = FuzzyData(
        {"a": times, "b": times, "weights": counts} | dict.fromkeys("cd", np.where(censored, times, np.inf)),
        units.parts,
    )
    steps = KaplanMeier(reversed_).steps
    ends = np.minimum(steps.right, times.max()) if family._structure().cure_shares else steps.right
    own = np.where(censored, units.core[0], np.nan)
    return CensoringDistribution(
        *map(floats, (start, own, steps.sf(np.nextafter(times, -np.inf)), ends, steps.sf(steps.right)))
    )
