"""Supports that move with the parameters, as a Pareto's does."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..backend.arrays import Values
from ..common.errors import DataError
from ..numerics.bounds import Bounds

Limits = tuple[Values | None, Values | None]  # the ends of one distribution's support; None for one that never moves
_PROBES = -6.0, -1.1, 1.3, 6.0  # values of each parameter on the real line, at which the support is looked at
_MOST_CORNERS = 256


class Support(NamedTuple):
    """What is known of a family's support before its parameters are."""

    hull: Bounds  # holds the support at any parameters
    moving: tuple[bool, ...] = (False, False)  # whether each end depends on them
    edges: tuple[str, ...] = ()  # the parameters that move an end


@functools.cache
def probed(family: Any) -> Support:
    """Return the `Support` that a `support` property shows at many parameters.

    An end never negative there is taken never to be.
    """
    ranges = family.parameters()

    def ends(z: Any) -> list[float]:
        dist = family(*(float(bounds.from_real(t)) for bounds, t in zip(ranges.values(), z, strict=True)))
        try:
            low, high = map(float, dist.support)
        except (TypeError, ValueError):
            raise DataError(f"{family.__name__}.support must give a pair of numbers, (low, high)") from None
        return [low, high]

    base = np.linspace(0.2, 0.7, len(ranges))
    with jax.ensure_compile_time_eval():
        along = np.array([[ends(base + t * axis) for t in _PROBES] for axis in np.eye(len(base))])
        corners = itertools.islice(itertools.product((-3, 3), repeat=len(base)), _MOST_CORNERS)
        low, high = np.concatenate([*along, [ends(base + corner) for corner in corners]]).T
    moving = bool(np.nanmin(low) < np.nanmax(low)), bool(np.nanmin(high) < np.nanmax(high))
    least = np.nanmin(low) if not moving[0] else 0 if np.nanmin(low) >= 0 else -math.inf
    edges = tuple(name for name, seen in zip(ranges, along, strict=True) if (seen != seen[0]).any())
    return Support(Bounds(float(least), math.inf if moving[1] else float(np.nanmax(high))), moving, edges)


def interior(low: Any, high: Any) -> Values:
    """Return a point between two ends, either of which may be infinite."""
    has_low, has_high = jnp.isfinite(low), jnp.isfinite(high)
    low, high = jax.lax.stop_gradient((jnp.where(has_low, low, 0.0), jnp.where(has_high, high, 0.0)))
    outward = jnp.where(has_low, 1, -1) * jnp.where(low + high == 0, 1, jnp.abs(low + high) / 4)
    return jnp.where(has_low & has_high, (low + high) / 2, low + high + outward)


def guarded(hook: Callable[[Values], Values], x: Values, ends: Any, closed: bool, below: Any, above: Any) -> Values:
    """Return `hook(x)` between the ends, and given values beyond them, where the hook is not called."""
    low, high = ends
    inside = (x >= low) & (x <= high) if closed else (x > low) & (x < high)
    outside = jnp.where(x <= low, below, jnp.where(x >= high, above, jnp.nan))
    return jnp.where(inside, hook(jnp.where(inside, x, interior(low, high))), outside)


BEYOND = {
    "log_density": (-math.inf, -math.inf),
    "log_lower_tail": (-math.inf, 0.0),
    "log_upper_tail": (0.0, -math.inf),
}


def on_support(hook: Callable[..., Values], name: str = "") -> Callable[..., Values]:
    """Return a hook that sees only points inside a moving support, so that callers need to know only its hull."""

    name = name or hook.__name__

    @functools.wraps(hook)
    def anywhere(dist: Any, x: Values) -> Values:
        if dist._structure().is_compound or not dist._structure().edges:
            return hook(dist, x)
        closed = dist.closed_support and name == "log_density"
        return guarded(functools.partial(hook, dist), x, dist.support, closed, *BEYOND[name])

    return anywhere
