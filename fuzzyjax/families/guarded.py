"""The functions of a distribution for any argument.

A family's own formulas hold only inside its support and for valid parameters. These give the right value elsewhere.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from ..backend import programs
from ..backend.arrays import Values, floats, precision
from ..numerics import random
from ..numerics.bounds import Bounds
from ..numerics.special import log1mexp
from . import numerical
from .hooks import Hooks

_FAR_TAIL = -1e3  # the log S below which log f - log S has lost too many digits


class Guardable(Hooks, Protocol):
    """The part of `Family` that these functions call."""

    support: ClassVar[tuple[float, float]]
    closed_support: ClassVar[bool]
    _components: ClassVar[tuple[Any, ...]]

    def is_valid(self) -> Any: ...

    def log_prob(self, x: Values) -> Values: ...

    def log_cdf(self, x: Values) -> Values: ...

    def log_sf(self, x: Values) -> Values: ...

    def quantile(self, p: Values) -> Values: ...

    def _log_cured(self) -> Values | float: ...


def _guard(
    dist: Guardable, hook: Callable[[Values], Values], x: Values, domain: Bounds, below: Any, above: Any
) -> Values:
    """Return a hook's value inside `domain`, given values outside it, and NaN for NaN or invalid parameters."""
    inside = domain.contains(x)
    outside = jnp.where(x <= domain.low, below, jnp.where(x >= domain.high, above, jnp.nan))
    value = jnp.where(inside, hook(jnp.where(inside, x, domain.inside)), outside)
    return jnp.where(dist.is_valid(), value, jnp.nan)


@programs.jit
def log_prob(dist: Guardable, x: Values) -> Values:
    domain = dist.domain()

    def at_end(end: float, t: float) -> Any:
        if math.isinf(end):
            return -jnp.inf
        if dist.closed_support:
            return jnp.where(x == end, dist.log_density(floats(end)), -jnp.inf)
        detached = jax.lax.stop_gradient(dist)
        near, nearer = (detached.log_density(floats(domain.from_real(share * t))) for share in (0.9, 1.0))
        level = jnp.abs(nearer - near) < math.sqrt(precision().eps)
        limit = jnp.where(level, nearer, jnp.where(nearer > near, jnp.inf, -jnp.inf))
        return jnp.where(x == end, limit, -jnp.inf)

    return _guard(dist, dist.log_density, x, domain, *map(at_end, domain, domain.reach()))


@functools.partial(programs.jit, static=(2,))
def log_tail(dist: Guardable, x: Values, upper: bool) -> Values:
    if upper:
        return _guard(dist, dist.log_upper_tail, x, dist.domain(), 0.0, dist._log_cured())
    everything = log1mexp(floats(dist._log_cured())) if dist._structure().cure_shares else 0.0
    return _guard(dist, dist.log_lower_tail, x, dist.domain(), -jnp.inf, everything)


def log_odds_of_survival(dist: Guardable, x: Values) -> Values:
    """Return log(S / F), which is infinite outside the support."""
    if dist.defines("log_sf") or dist.defines("log_cdf") or dist._components:
        return dist.log_sf(x) - dist.log_cdf(x)
    return -_guard(dist, functools.partial(numerical.logit, dist), floats(x), dist.domain(), -jnp.inf, jnp.inf)


@programs.jit
def hazard(dist: Guardable, x: Values) -> Values:
    if not dist.has_tails():
        return jnp.exp(dist.log_prob(x) - dist.log_sf(x))
    # Far in the tail log f - log S cancels, while the slope of -log S does not.
    log_sf, slope = jax.jvp(dist.log_sf, (x,), (jnp.ones_like(x),))
    far = (log_sf < _FAR_TAIL) & dist.domain().contains(x)
    return jnp.where(far, -slope, jnp.exp(jnp.where(far, 0, dist.log_prob(x) - log_sf)))


@programs.jit
def quantile(dist: Guardable, p: Values) -> Values:
    low, high = dist.support
    ends = jnp.where(p == 0, low, jnp.nan), jnp.where(p == 1, high, jnp.nan)
    return _guard(dist, dist.inverse, p, Bounds(0.0, 1.0), *ends)


@functools.partial(programs.jit, static=(2,))
def sample(dist: Guardable, key: PRNGKeyArray, shape: tuple[int, ...]) -> Values:
    p = random.uniform(key, shape)
    if dist.batch_shape or math.prod(shape) <= numerical.KNOTS:
        return dist.quantile(p)
    return jnp.where(dist.is_valid(), numerical.Inverter.of(dist)(p), jnp.nan)


@programs.jit
def inverter(dist: Guardable) -> numerical.Inverter:
    return numerical.Inverter.of(dist)
