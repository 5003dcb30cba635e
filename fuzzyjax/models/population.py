"""Units that differ in their covariates or truncation, or whose failures have causes, to draw lifetimes for."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PRNGKeyArray

from ..backend.arrays import Scalar, Values, Vector, floats, precision, pytree
from ..backend.loops import while_loop
from ..data import convolution
from ..data.observations import FuzzyData
from ..data.rows import POWERS, SEEN, SEEN_BY, Rows, context, is_censored, start_of
from ..families import Family, numerical
from ..numerics import random
from ..numerics.special import log1mexp, log_sum
from .model import Model

_CAUSES, _MASKS = 2**31 + 1, 2**31 + 2  # branches of a sample's key, beyond those of the methods
_RANKS = 2**31 + 5  # and the one after it
_TRIES, _MOST_TRIES = 2**31 + 2**20, 2000  # the first branch of a draw that may be rejected, and their number


@pytree
class Population:
    dist: Family  # each parameter has one value, or one for each unit
    context: dict[str, Values]  # the columns that each unit's row carries
    masked: Scalar  # the share of failures whose cause is not found

    @classmethod
    def like(cls, model: Model, z: Vector, units: FuzzyData, sample: FuzzyData) -> "Population":
        """Return the fitted population of these units, with the share of unknown causes that `sample` has."""
        failures = sample.weights * ~is_censored(sample)
        masked = (failures * (sample.column("cause") == 0)).sum() / failures.sum()
        columns = {name: values for name, values in context(units).items() if name != "cause"}
        return cls(model.dist(model.predictors(z, units)), columns, masked)

    def lifetimes(self, key: PRNGKeyArray, n: int, group: int = 1) -> Values:
        """Draw lifetimes, each within its unit's window, or the least of a `group` of such. A cured unit's is inf."""
        p = random.uniform(key, (n,))
        if POWERS[0] in self.context:
            return self._ranked(key, p)
        if SEEN_BY in self.context:
            return self._seen(key, n)
        return self.quantile(p if group == 1 else -jnp.expm1(jnp.log1p(-p) / group))

    def _seen(self, key: PRNGKeyArray, n: int) -> Values:
        """Draw durations until each unit has one that ends in time from a random start. NaN is left if that is rare."""
        columns = {name: jnp.broadcast_to(floats(values), (n,)) for name, values in self.context.items()}
        start = start_of(Rows(columns | {"a": columns[SEEN_BY]}, frozenset()), SEEN)

        def again(state: tuple[Values, Values]) -> tuple[Values, Values]:
            x, tries = state
            p, q = random.uniform(random.branch(key, jnp.uint32(_TRIES) + tries), (2, n))
            new = self.quantile(p)
            is_seen = convolution.quantile(start, q) + new <= columns[SEEN_BY]
            return jnp.where(jnp.isnan(x) & is_seen, new, x), tries + 1

        first = jnp.full(n, jnp.nan), jnp.uint32(0)
        return while_loop(lambda state: jnp.isnan(state[0]).any() & (state[1] < _MOST_TRIES), again, first)[0]

    def _ranked(self, key: PRNGKeyArray, p: Values) -> Values:
        """Draw order statistics or successive records, on the scale of the odds, which keeps far tails apart."""
        below, above = (floats(self.context[name]) for name in POWERS)
        keys = (random.branch(key, jnp.uint32(_RANKS + i)) for i in (0, 1))
        failed, working = (
            jax.random.loggamma(own, jnp.abs(k) + 1) for own, k in zip(keys, (below, above), strict=True)
        )
        is_record = jnp.minimum(below, above) < 0
        follows = jnp.append(False, is_record[:-1])  # the row before it is a record of the same sequence
        gaps = jnp.cumsum(-jnp.log(p))  # records of the cumulative hazard are a Poisson process
        hazard = gaps - lax.cummax(jnp.where(follows, 0, jnp.append(0, gaps[:-1])))
        sign = jnp.where((below < 0) | (follows & (jnp.roll(below, 1) < 0)), -1, 1)
        logit = jnp.where(is_record | follows, sign * (hazard + log1mexp(-hazard)), failed - working)
        return numerical.quantile(self.dist, logit)

    def quantile(self, p: Values) -> Values:
        """Return each unit's quantile, given that it lies within the unit's window."""
        if not {"entry", "cutoff"} & set(self.context):
            return self.dist.quantile(p)
        entry, cutoff = floats(self.context.get("entry", -jnp.inf)), floats(self.context.get("cutoff", jnp.inf))
        low, high = self.dist.cdf(entry), jnp.where(cutoff == jnp.inf, 1, self.dist.cdf(cutoff))
        x = self.dist.quantile(jnp.minimum(low + p * (high - low), 1 - precision().epsneg))
        # A window too far out for floating point gives no sample, rather than one that is heaped at its end.
        return jnp.where((x > entry) & (x <= cutoff) & (high - low > precision().eps ** 0.5), x, jnp.nan)

    def causes(self, key: PRNGKeyArray, x: Values) -> Values | None:
        """Draw the cause of each failure, in proportion to the risks' hazards at its time."""
        if not (count := self.dist._structure().causes):
            return None
        parts = self.dist._parts()
        terms = [log_sum([p.log_term(p.y(x)) for p in parts if p.cause == k + 1]) for k in range(count)]
        below = jnp.cumsum(jnp.exp(jnp.stack(terms) - log_sum(terms)), axis=0)[:-1]
        cause = 1 + (random.uniform(random.branch(key, jnp.uint32(_CAUSES)), x.shape) > below).sum(0)
        return floats(
            jnp.where(random.uniform(random.branch(key, jnp.uint32(_MASKS)), x.shape) < self.masked, 0, cause)
        )
