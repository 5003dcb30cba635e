"""The observations as ordered points with a Kaplan-Meier curve, for the methods that match a distribution to one."""

from typing import NamedTuple

import jax.numpy as jnp

from ..backend.arrays import Flag, Mask, Scalar, Values, floats
from ..data.membership import gap
from ..data.observations import FuzzyData
from ..data.rows import is_censored
from ..numerics.bounds import Bounds


class OrderedSample(NamedTuple):
    """The rows in order of time, with failures before the units that were censored at the same time."""

    x: Values
    weights: Values
    failed: Mask
    possible: Flag  # whether there are failures, and each has a centre
    imprecision: Scalar  # the variance within the observations, as a share of that between them


def ordered_sample(data: FuzzyData, support: Bounds) -> OrderedSample:
    """Return the rows as points: a failure at the middle of its core, a censored unit where it was last seen."""
    weights, (b, c) = floats(data.weights), (jnp.clip(end, *support) for end in data.core)
    failed = (weights > 0) & ~is_censored(data)
    x = jnp.where(failed, (b + c) / 2, b)
    possible = failed.any() & (jnp.isfinite(x) | ~failed).all()
    x = jnp.where((weights > 0) & jnp.isfinite(x), x, x[jnp.argmax(failed)])
    share = failed * weights / (failed @ weights)
    half_height = gap(*(jnp.clip(end, *support) for end in data.alpha_cut(0.5)))
    imprecision = share @ half_height**2 / 12 / (share @ (x - share @ x) ** 2)
    order = jnp.lexsort((~failed, x))
    return OrderedSample(x[order], weights[order], failed[order], possible, imprecision)


def at_risk(weights: Values) -> Values:
    return jnp.cumsum(weights[::-1])[::-1]


def survival(weights: Values, failed: Mask, extra: float = 0.0) -> tuple[Values, Values]:
    """Return the product-limit estimate before and after each row.

    With one `extra` unit at risk throughout, it is the expected S at each failure, 1 - i / (n + 1) in a complete
    sample; those are Johnson's adjusted ranks.
    """
    risk = at_risk(weights) + extra
    after = jnp.cumprod(1 - jnp.where(failed, weights / jnp.where(failed, risk, 1), 0))
    return jnp.append(1, after[:-1]), after


def last_time(points: OrderedSample) -> tuple[Scalar, Flag]:
    """Return the time of the last row, and whether units were still working then."""
    last = len(points.x) - 1 - jnp.argmax(points.weights[::-1] > 0)
    return points.x[last], ~points.failed[last]
