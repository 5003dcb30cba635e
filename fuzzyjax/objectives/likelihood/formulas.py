"""What a likelihood asks of a family: its log-density at a point, and the probability of a range."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.special import betaln

from ...backend.arrays import Mask, Values, pytree, static
from ...backend.loops import stop_gradient
from ...backend.mode import runs_long
from ...backend.partials import Parameters, Pointwise
from ...data.rows import LEFT_TAIL, RIGHT_TAIL
from ...families.base import Family
from ...models.model import Model


def log_rank_factor(dist: Family, x: Values, below: Values, above: Values) -> Values:
    """Return the log of F^below S^above, with the constant that makes f times it the density of an order statistic."""
    logs = zip((below, above), (dist.log_cdf(x), dist.log_sf(x)), strict=True)
    constant = jnp.where((below >= 0) & (above >= 0), -betaln(jnp.abs(below) + 1, jnp.abs(above) + 1), 0)
    return sum(power * jnp.where(power == 0, 0, log_tail) for power, log_tail in logs) + stop_gradient(constant)


@pytree
class LogDensity(Pointwise):
    """log f(x) + log w at a node (x, log w), which for a ranked row also has its two powers."""

    model: Model

    def __call__(self, parameters: Parameters, point: tuple[Values, ...]) -> Values:
        (x, log_weight, *powers), dist = point, self.model.dist(parameters)
        value = dist.log_density(x) + log_weight
        return value + log_rank_factor(dist, x, *powers) if powers else value

    def of_x(self, parameters: Parameters, powers: tuple[Values, ...] = ()) -> Callable[[Values], Values]:
        """Return the function x -> log f(x) at these parameters."""
        return lambda x: self.values(parameters, (x, 0.0, *powers))


class Span(NamedTuple):
    """A flat range. Its ends are always safe to evaluate, and the flags say which of them are real."""

    low: Values
    high: Values
    has_low: Mask
    has_high: Mask
    log_height: Values


@pytree
class LogMass(Pointwise):
    """log (S(low) - S(high)) + log height. Unless `two_ends`, a span has one real end at most."""

    model: Model
    tails: frozenset[str] = static()
    two_ends: bool = static()

    def shares_work(self) -> bool:
        return self.model.family._structure().shares_work and len(self.model) > 0

    def __call__(self, parameters: Parameters, point: Span) -> Values:
        dist, span = self.model.dist(parameters), point
        if not dist._structure().is_regular:
            if self.tails == {RIGHT_TAIL} and not self.two_ends:
                return jnp.where(span.has_low, dist.log_sf(span.low), 0) + span.log_height
            low, high = jnp.where(span.has_low, span.low, -jnp.inf), jnp.where(span.has_high, span.high, jnp.inf)
            return dist._log_between(low, high) + span.log_height
        if self.two_ends:
            ends = span.low, span.high  # stacked they compile once, and apart they suit a tape
            value, beyond = dist.log_upper_tail(jnp.stack(ends)) if runs_long() else map(dist.log_upper_tail, ends)
            value = jnp.where(span.has_low, value, 0)
            share = jnp.where(span.has_high, beyond - value, -1)
            return value + jnp.where(span.has_high, jnp.log(-jnp.expm1(share)), 0) + span.log_height
        # Both ends are the same point here, so the compiler shares the work of the two tails.
        value = jnp.where(span.has_low, dist.log_upper_tail(span.low), 0) if RIGHT_TAIL in self.tails else 0
        if LEFT_TAIL in self.tails:
            value = jnp.where(span.has_high, dist.log_lower_tail(span.low), value)
        return value + span.log_height


@pytree
class LogCured(Pointwise):
    """log P(X = inf) + log μ(inf), where the point is that last term."""

    model: Model

    def __call__(self, parameters: Parameters, point: Values) -> Values:
        return self.model.dist(parameters)._log_cured() + point


@pytree
class WithShare(Pointwise):
    """Another formula, plus the log of the share of answers that use one unit. A point is the formula's own and a
    log weight.
    """

    model: Model
    formula: Pointwise
    unit: int = static()

    def shares_work(self) -> bool:
        return self.formula.shares_work()

    def __call__(self, parameters: Parameters, point: tuple[Any, Values]) -> Values:
        dist: Any = self.model.dist(parameters)
        return self.formula(parameters, point[0]) + dist._log_share(self.unit) + point[1]
