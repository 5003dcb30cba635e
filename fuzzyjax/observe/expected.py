"""Quadrature over the lifetimes of a true distribution, from which a scheme makes its expected sample."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..backend.arrays import Values, floats, precision
from ..data.observations import FuzzyData
from ..data.rows import FLAT
from ..families import Family

_REACH, _NODES = 3.4, 69  # of the tanh-sinh rule on each piece
_LEAST = 1e-30  # probability in a tail that is looked at


def lifetimes(
    dist: Family, low: Any = None, high: Any = None, times: Sequence[Any] = (), shares: Sequence[Any] = ()
) -> tuple[Values, Values, Values]:
    """Return nodes between two times, F at each, and their probabilities.

    The range is cut at the density's known kinks, at `times`, and where F takes the values `shares`.
    """
    first = floats(0.0) if low is None else dist.cdf(low)
    last = -jnp.expm1(floats(dist._log_cured())) if high is None else dist.cdf(high)
    kinks = [knot for part in dist._parts() for knot in part.kinks]
    cuts = jnp.sort(
        jnp.clip(jnp.stack([first, last, *map(dist.cdf, (*kinks, *times)), *map(floats, shares)]), first, last)
    )
    t = np.linspace(-_REACH, _REACH, _NODES)[:, None]
    u, rest = (1 / (1 + np.exp(sign * np.pi * np.sinh(t))) for sign in (-1, 1))
    p, mass = cuts[:-1] + jnp.diff(cuts) * u, jnp.diff(cuts) * (u * rest * np.pi * np.cosh(t) * (t[1] - t[0]))
    top = -jnp.expm1(floats(dist._log_cured())) * (1 - precision().eps)
    is_inside = (p > _LEAST) & (p < top)
    p = jnp.where(is_inside, p, top / 2).ravel()
    return dist.quantile(p), p, jnp.where(is_inside, mass, 0).ravel()


def between(dist: Family, edges: Values) -> FuzzyData:
    """Return the intervals that some times divide the line into, each weighted by its probability."""
    low, high = jnp.append(-jnp.inf, edges), jnp.append(edges, jnp.inf)
    weights = -jnp.diff(dist.sf(edges), prepend=1.0, append=0.0)
    is_empty = ~(weights > _LEAST)
    low, high = jnp.where(is_empty, -jnp.inf, low), jnp.where(is_empty, dist.quantile(0.01), high)
    return FuzzyData({"a": low, "b": low, "c": high, "d": high, "weights": jnp.where(is_empty, 0, weights)}, FLAT)
