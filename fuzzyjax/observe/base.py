"""What every observation scheme provides."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..backend import devices, programs
from ..backend.arrays import Values, ValuesLike, floats, is_traced
from ..common.errors import DataError, require_count, require_count_field
from ..data.constructors import concatenate, crisp, cut
from ..data.observations import FuzzyData, with_context
from ..data.rows import POINT, POWERS, RIGHT_TAIL, SEEN, SEEN_BY, WINDOW, is_censored
from ..families import Family
from ..families.base import notice_edits
from ..families.catalog.exponential import Exponential
from ..families.numerical import Inverter
from ..models.population import Population
from ..models.table import parameter_values
from ..numerics import random
from .censoring import Censoring, Lifetimes, Test, TypeI
from .expected import lifetimes
from .sampling import Design, Records

MAX_N, MAX_ROWS = 10**9, 10**6
_REMOVALS = 2**31 + 3  # a branch of a sample's key, beyond those of the methods


@dataclass(frozen=True)
class Scheme:
    """Turns lifetimes into observations. It is static under `jit`, so its fields must be hashable."""

    name: ClassVar[str]
    is_cut: ClassVar[bool] = False
    """Whether censoring cuts the reports, since a failure is known to have come before the test ended."""
    censoring: Censoring | None = field(default=None, kw_only=True)
    sampling: Design | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.censoring, Censoring | None):
            raise DataError(f"censoring must be a plan such as fj.observe.TypeII(30), not {self.censoring!r}")
        if not isinstance(self.sampling, Design | None):
            raise DataError(f"sampling must be fj.observe.Records() or RankedSet(size), not {self.sampling!r}")
        if self.sampling and self.censoring and (isinstance(self.sampling, Records) or self.censoring.group_size() > 1):
            raise DataError(f"sampling by {self.sampling.name} cannot be censored by {self.censoring.name}")

    def require_size(self, n: int) -> None:
        """Raise if the plan does not suit n units."""
        if self.censoring is not None:
            self.censoring.plan(n)

    def reporting_as(self, other: "Scheme") -> "Scheme":
        """Return the scheme that runs this one's test, and reports its failures as `other` does."""
        return dataclasses.replace(other, censoring=self.censoring, sampling=self.sampling)

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        """Return the observations of failures at the times `x`."""
        raise NotImplementedError

    def _report_units(self, key: PRNGKeyArray, x: Values, population: Population) -> FuzzyData:
        """Return `report`, for a scheme that may need to know more of the units than their lifetimes."""
        if SEEN_BY in population.context:
            raise DataError("cases that were seen by a date can only be drawn again by fj.observe.Between")
        return self.report(key, x)

    def _completed(self, truth: Any) -> Any:
        """Return a true distribution or regression, with any parameters of the scheme that a fit estimates too."""
        return truth

    def first_nodes(self) -> int:
        """Return the Gauss rule to try first, or 0 for the adaptive one.

        Samples that fail its check get a finer one.
        """
        return 8

    def expected(self, dist: Family) -> tuple[FuzzyData, ...] | None:
        """Return what one unit may give, as rows weighted by their probabilities; None if only simulation can tell."""
        return None

    def has_end(self) -> bool:
        """Return whether a unit that never fails is censored in the end."""
        return self.censoring is not None

    def _of_true_values(self, dist: Family, *kinks: Any) -> tuple[FuzzyData, ...] | None:
        """Return `expected`, for a scheme whose report is a function of the lifetime."""
        if not isinstance(self.censoring, TypeI | None):
            return None
        end = self.censoring and self.censoring.time
        x, _, mass = lifetimes(dist, high=end, times=kinks)
        left = None if end is None else (floats(end)[None], dist.sf(end)[None])
        return self.report(jax.random.key(0), x).with_columns(weights=mass), *survivors(Lifetimes(x, removed=left))

    def counts_only(self) -> bool:
        """Return whether a sample has the same rows for every n, so that one compiled program serves all sizes."""
        return False

    def rows(self, n: int) -> int:
        """Return about how many rows a sample of size n has."""
        return n

    def prepare(self, dist: Family) -> Any:
        """Return what `draw` needs to know of the true distribution. It is computed once for all replications."""
        return Inverter.of(dist)

    def source(self, dist: Family) -> Any:
        """Return what `sample_groups` draws from: what `prepare` gives, or a population of units that differ."""
        if self.sampling and dist._structure().cure_shares:
            raise DataError("a cure model has no records or ranked sets, since units that never fail have no order")
        return Population(dist, {}, floats(0)) if self.sampling or dist._structure().causes else self.prepare(dist)

    def lifetimes(self, key: PRNGKeyArray, inverter: Inverter, n: int) -> Lifetimes:
        if self.censoring is None:
            return Lifetimes(inverter(random.uniform(key, (n,))))
        return self.censoring.draw(key, inverter, n)

    def draw(self, key: PRNGKeyArray, source: Any, n: int) -> tuple[FuzzyData, ...]:
        """Return one sample, as groups of rows that share a quadrature rule."""
        return self.observed(key, self.lifetimes(key, source, n), source.family)

    def sample_groups(self, key: PRNGKeyArray, source: Any, n: int) -> tuple[FuzzyData, ...]:
        """Draw one sample, from what `prepare` gave or from a population whose units differ."""
        return self._of_units(key, source, n) if isinstance(source, Population) else self.draw(key, source, n)

    def _of_units(self, key: PRNGKeyArray, population: Population, n: int) -> tuple[FuzzyData, ...]:
        """Draw a sample of units that differ."""
        population, x = self.draw_units(key, population, n)
        test = None if self.censoring is None else self.censoring.follow(removal_key(key), x)
        return self.of_test(key, population, x, test)

    def draw_units(self, key: PRNGKeyArray, population: Population, n: int) -> tuple[Population, Values]:
        """Return the population with the ranks that the sampling gives its units, and their lifetimes."""
        if self.sampling is not None:
            if set(WINDOW) & set(population.context):
                raise DataError("records and ranked sets cannot be truncated")
            ranks = jax.tree.map(floats, self.sampling.powers(n))
            population = dataclasses.replace(population, context=population.context | ranks)
        return population, population.lifetimes(key, n, 1 if self.censoring is None else self.censoring.group_size())

    def of_test(self, key: PRNGKeyArray, population: Population, x: Values, test: Test | None) -> tuple[FuzzyData, ...]:
        """Return what is seen of these lifetimes.

        Each unit has a row as a failure and, under censoring, one as a survivor. One of the two has weight 0.
        """
        group, context = 1 if self.censoring is None else self.censoring.group_size(), dict(population.context)
        window = {name: context.pop(name) for name in (*WINDOW, *POWERS) if name in context}
        context = {name: values for name, values in context.items() if not name.startswith(SEEN)}  # the report has it
        if test is not None:
            # A unit that would enter after the test has ended is censored on entry, which tells nothing.
            ends = jnp.where(test.failed, x, jnp.maximum(test.end, window.get("entry", -jnp.inf)))
            x = jnp.where(jnp.isinf(x), ends + jnp.abs(ends) + 1, x)  # any valid time, for a row of weight 0
        data, cause = self._report_units(random.branch(key, 0), x, population), population.causes(key, x)
        if data.shape != x.shape:
            raise DataError("where the units differ, a scheme must report one row for each lifetime")
        if test is not None and self.is_cut:
            data = cut(data, jnp.where(test.failed, test.after, -jnp.inf), jnp.where(test.failed, test.until, jnp.inf))
            data = self._with_stops(data)
        known = {} if cause is None else {"cause": jnp.where(is_censored(data), 0, cause)}
        groups = [with_context(data, window | known)]
        if test is not None:
            (alive,) = survivors(Lifetimes(x, removed=(ends, floats(group - test.failed))))  # pyright: ignore
            groups = [groups[0].with_columns(weights=data.weights * test.failed), with_context(alive, window)]
        return tuple(group.with_columns(**context) for group in groups)

    def _with_stops(self, data: FuzzyData) -> FuzzyData:
        """Cut reports, some of which may have become exact."""
        exact = self.censoring is not None and self.censoring.stops_at_failures
        return FuzzyData(data.columns, data.parts | {POINT}) if exact else data

    def sample(self, key: PRNGKeyArray | int, dist: Family, n: int) -> FuzzyData:
        """Return one sample of n lifetimes from `dist`, as this scheme observes them.

        `key` is a JAX key or a whole number.

        It is computed in float64. Under `jit` or `vmap` it has the caller's precision, and rows of weight 0 keep its
        size fixed.
        """
        if not isinstance(dist, Family) or dist.batch_shape:
            raise DataError(f"dist is one distribution, such as fj.Weibull(2.0, 10.0), not {dist!r}")
        n, seed = require_count("n", n, most=MAX_N if self.counts_only() else MAX_ROWS), random.seed_words(key)
        self.require_size(n)
        notice_edits(type(dist))
        if is_traced(seed, dist):
            return one_sample(self, n, dist, seed)
        dist = type(dist)(**parameter_values("dist", dist, dist.parameters()))
        with devices.exactly():
            data = programs.run(one_sample, (self, n), dist, seed)
        if np.isnan(data.corners).any() or (data.corners[1] == np.inf).any():
            raise DataError(
                f"{dist!r} gives no sample: some units never fail before this test ends, or the family cannot be "
                "sampled from its density alone"
            )
        return data[data.weights > 0]

    def apply(self, values: ValuesLike, seed: int = 0) -> FuzzyData:
        """Return what this scheme and its plan would have seen of a real, complete sample, in order of time.

        The seed decides which units are removed. Under a first-failure plan it also puts them into groups.
        """
        x = np.asarray(crisp(values).corners[0])
        group = 1 if self.censoring is None else self.censoring.group_size()
        if self.sampling or x.ndim != 1 or len(x) % group:
            raise DataError("apply takes one list of lifetimes, which fills any groups, and a scheme with no sampling=")
        if group > 1:
            x = np.random.default_rng(require_count("seed", seed, least=0)).permutation(x).reshape(-1, group).min(1)
        self.require_size(len(x))
        with devices.exactly():
            data = programs.run(applied, (self,), x, random.seed_words(seed))
        data = data[data.weights > 0]
        rows, places = np.unique(
            np.stack([v for k, v in data.columns.items() if k != "weights"]), axis=1, return_inverse=True
        )
        alike = np.where(
            is_censored(data), places.ravel(), rows.shape[1] + np.arange(len(data))
        )  # survivors share rows
        _, first, owner = np.unique(alike, return_index=True, return_inverse=True)
        data = data[first].with_columns(weights=np.bincount(owner, data.weights))
        return data[np.lexsort((is_censored(data), data.core[0]))]

    def draw_uncut(self, key: PRNGKeyArray, source: Any, n: int) -> tuple[FuzzyData, ...]:
        """Return the sample of a folder from release 0.1.0, whose reports could reach past the end of the test."""
        return self.observed(key, self.lifetimes(key, source, n)._replace(between=None), source.family)

    def observed(self, key: PRNGKeyArray, sample: Lifetimes, family: type[Family]) -> tuple[FuzzyData, ...]:
        data = self.report(random.branch(key, 0), sample.failures)
        if self.is_cut and sample.between is not None:
            data = self._with_stops(cut(data, *sample.between))
        if sample.seen is not None:
            if data.shape != sample.seen.shape:
                raise DataError("where the clock ends the test, a scheme must report one row for each lifetime")
            data = data.with_columns(weights=data.weights * sample.seen)
        return data, *survivors(sample)


def one_sample(scheme: Scheme, n: int, dist: Family, seed: random.Seed) -> FuzzyData:
    dist = jax.tree.map(floats, dist)
    return concatenate(scheme.sample_groups(random.from_words(seed), scheme.source(dist), n))


def removal_key(key: PRNGKeyArray) -> PRNGKeyArray:
    return random.branch(key, jnp.uint32(_REMOVALS))


def applied(scheme: Scheme, x: Values, seed: random.Seed) -> FuzzyData:
    key = random.from_words(seed)
    test = None if scheme.censoring is None else scheme.censoring.follow(removal_key(key), x)
    # No distribution is needed but one that has no causes.
    return concatenate(scheme.of_test(key, Population(scheme._completed(Exponential(1.0)), {}, floats(0)), x, test))


def survivors(sample: Lifetimes) -> tuple[FuzzyData, ...]:
    """Return the censored units as a group of rows, if there are any."""
    if sample.removed is None:
        return ()
    times, counts = sample.removed
    end = jnp.full_like(times, jnp.inf)
    return (FuzzyData({"a": times, "b": times, "c": end, "d": end, "weights": counts}, frozenset({RIGHT_TAIL})),)


@dataclass(frozen=True)
class Custom(Scheme):
    """A user's scheme: a pure JAX function `(key, x) -> FuzzyData` of the failure times.

    Args:
        function: The function.
        nodes: The Gauss rule to try first, or 0 for the adaptive one.
    """

    name = "custom"
    function: Callable[[PRNGKeyArray, Values], FuzzyData]
    nodes: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count_field(self, "nodes", least=0, most=256)

    def first_nodes(self) -> int:
        return self.nodes

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        data = self.function(key, x)
        if not isinstance(data, FuzzyData) or len(data.shape) != 1:
            raise DataError(f"a scheme's function must return one data set, such as fj.interval(...), not {data!r}")
        return data
