"""The resamples of a goodness-of-fit test, as schemes and a sampler that the sweeps can run."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..data.constructors import concatenate
from ..data.observations import FuzzyData, with_context
from ..data.rows import CAUSED, POINT, TIMES, WINDOW, context, is_censored
from ..families import Family
from ..inference.problem import Problem
from ..likelihood.grouping import narrowed
from ..models.population import Population
from ..nonparametric.estimates import KaplanMeier
from ..numerics import random
from ..numerics.arrays import Values, floats
from .observe import Scheme
from .observe.base import survivors
from .observe.censoring import Lifetimes
from .samples import Sampler
from .sweep import Source


@dataclasses.dataclass(frozen=True)
class Resampler(Sampler):
    """Draws from a source that is given."""

    given: Any = None

    @functools.cached_property
    def source(self) -> Source:
        return Source(self.given, self.n)

    @functools.cached_property
    def seed(self) -> Any:
        return random.seed_words(self.study_seed)


@dataclasses.dataclass(frozen=True)
class RowsAgain(Scheme):
    """The observed rows, drawn with replacement. Its source is their groups."""

    name = "rows"

    def counts_only(self) -> bool:
        return True

    def rows(self, n: int) -> int:
        return min(n, 4096)

    def draw(self, key: PRNGKeyArray, source: tuple[FuzzyData, ...], n: int) -> tuple[FuzzyData, ...]:
        weights = jnp.concatenate([floats(group.weights) for group in source])
        with jax.threefry_partitionable(True):
            counts = floats(jax.random.multinomial(key, n, weights / weights.sum()))
        by_group = jnp.split(counts, np.cumsum(list(map(len, source)))[:-1])
        return tuple(group.with_columns(weights=w) for group, w in zip(source, by_group, strict=True))


class Watch(NamedTuple):
    """For how long each unit would have been watched: the reverse Kaplan-Meier estimate, from its own time on."""

    start: Values  # by unit, the time from which follow-up is measured
    own: Values  # by unit, its censoring time, or NaN if it failed
    remaining: Values  # by unit, the chance of being watched up to its failure
    times: Values
    survival: Values  # after each of the times


class Imitation(NamedTuple):
    lifetimes: Any  # a `Population`, or the quantile function of units that are alike
    shapes: FuzzyData | None  # the observed failures in order, or None if they are exact
    watch: Watch | None


def _centres(rows: FuzzyData) -> Values:
    return (rows.core[0] + rows.core[1]) / 2


@dataclasses.dataclass(frozen=True)
class AsObserved(Scheme):
    """Lifetimes from the fit, censored as the sample was, with the membership of the nearest observed failure.

    The censoring is the conditional bootstrap of Davison and Hinkley (1997, section 3.5).
    """

    name = "as-observed"
    stretches: bool = True  # whether a membership is moved by a factor, or by a shift

    def _reports(self, x: Values, shapes: FuzzyData | None) -> FuzzyData:
        if shapes is None:
            return FuzzyData(dict.fromkeys("abcd", x), frozenset({POINT}))
        centres = _centres(shapes)
        nearest = jnp.searchsorted((centres[1:] + centres[:-1]) / 2, x)
        rows, centre = jax.tree.map(lambda column: column[nearest], shapes), centres[nearest]
        moved = {name: rows.columns[name] - centre for name in TIMES if name in rows.columns}
        factor = x / jnp.where(centre == 0, x, centre) if self.stretches else 1
        widths = {"width": factor * rows.columns["width"]} if "width" in rows.columns else {}
        return rows.with_columns(**{name: x + factor * offset for name, offset in moved.items()}, **widths)

    def draw(self, key: PRNGKeyArray, source: Imitation, n: int) -> tuple[FuzzyData, ...]:
        population = source.lifetimes if isinstance(source.lifetimes, Population) else None
        x = population.lifetimes(key, n) if population else source.lifetimes(random.uniform(key, (n,)))
        others = dict(population.context) if population else {}
        window = {name: others.pop(name) for name in WINDOW if name in others}
        alive: tuple[FuzzyData, ...] = ()
        failed = jnp.ones(n)
        if (watch := source.watch) is not None:
            chance = watch.remaining * random.uniform(random.branch(key, 0), (n,))
            drawn = (
                watch.start + watch.times[jnp.minimum(jnp.searchsorted(-watch.survival, -chance), len(watch.times) - 1)]
            )
            end = jnp.where(jnp.isnan(watch.own), drawn, watch.own)
            failed, x = floats(~(x > end)), jnp.minimum(x, end)
            alive = tuple(with_context(rows, window) for rows in survivors(Lifetimes(x, removed=(x, 1 - failed))))
        cause = population.causes(key, x) if population else None
        failures = with_context(self._reports(x, source.shapes), window | ({} if cause is None else {"cause": cause}))
        return tuple(group.with_columns(**others) for group in (failures.with_columns(weights=failed), *alive))


def each_unit(problem: Problem) -> FuzzyData:
    """The rows, each repeated as often as it counts."""
    data = concatenate(problem.groups)
    return data[np.repeat(np.arange(len(data)), np.round(data.weights).astype(int))]


def population(problem: Problem, theta: Values, units: FuzzyData) -> Population:
    model, failed = problem.model, ~is_censored(units)
    eta = model.predictors(model.z(theta), units)
    values = {name: bounds.from_real(v) for (name, bounds), v in zip(model.links().items(), eta, strict=True)}
    dist = model.family(**model.of_one_row().fixed, **values)
    masked = np.mean(units.column("cause")[failed] == 0)
    return Population(dist, {name: v for name, v in context(units).items() if name != "cause"}, masked)


def shapes_of(units: FuzzyData, family: type[Family]) -> FuzzyData | None:
    failures = units[~is_censored(units)]
    others = {*context(units), "weights", "after", "until"}
    shapes = FuzzyData(
        {name: v for name, v in failures.columns.items() if name not in others}, failures.parts - {CAUSED}
    )
    shapes = narrowed(shapes[np.argsort(_centres(shapes))], family.domain())
    return None if shapes.parts == {POINT} else shapes


def watch_of(units: FuzzyData, family: type[Family]) -> Watch | None:
    if not (censored := is_censored(units)).any():
        return None
    start = np.where(np.isfinite(units.column("entry")), units.column("entry"), 0)
    times = np.where(censored, units.core[0], _centres(units)) - start
    reversed_ = FuzzyData(
        {"a": times, "b": times} | dict.fromkeys("cd", np.where(censored, times, np.inf)), units.parts
    )
    steps = KaplanMeier(reversed_).steps
    ends = np.minimum(steps.right, times.max()) if family._cure_shares() else steps.right
    own = np.where(censored, units.core[0], np.nan)
    return Watch(*map(floats, (start, own, steps.sf(np.nextafter(times, -np.inf)), ends, steps.sf(steps.right))))
