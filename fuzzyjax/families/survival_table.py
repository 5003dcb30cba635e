"""log S at many points for a family that gives only its density, from one table of that density.

`numerical.log_tails` places hundreds of nodes for each point. Here the density is evaluated once, on Gauss panels
around its peak. A point's tail is the sum of the panels beyond it, plus the integral of the polynomial through the
nodes of its own panel. Far in the upper tail, where that would lose digits, a Gauss-Laguerre rule starts at the point.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.polynomial import laguerre, legendre

from ..backend import programs
from ..backend.arrays import Numbers, Values, by_precision, cached_arrays, floats
from ..numerics import adaptive, rules
from ..numerics.bounds import POSITIVE, REAL

_PANELS, _NODES = 32, 12  # on each side of the peak, and in each panel
_REACH = 56  # the size of the adaptive rule whose range the table covers
_EVEN = 4.0  # in the table's variable; beyond this the panels grow, so that a heavy tail leaves the peak short ones
_FAR = math.exp(-16), math.exp(-7)  # in float64 and float32: the upper tail beyond which the table is not used
_WHOLE = 1e-7, 1e-3  # likewise: how closely the table must find a total probability of 1
_STEP = 0.01  # in the table's variable, over which the slope of a far tail is measured
_LEAST_POINTS = 64  # from which the table is the cheaper way


def _suits(dist: Any, x: Values) -> bool:
    """Return whether a table suits this distribution and so many points."""
    smooth = dist._structure().is_one_piece and not dist._needs_panels and dist.domain() in (POSITIVE, REAL)
    return not dist.has_tails() and smooth and not dist.batch_shape and np.size(x) >= _LEAST_POINTS


@cached_arrays
def _partial_weights() -> Numbers:
    """Return, by power of r and node, the weights of the integral from r to 1 on a panel that runs from -1 to 1."""
    basis = np.linalg.inv(legendre.legvander(2 * rules.legendre(_NODES)[0] - 1, _NODES - 1))
    return np.array([legendre.leg2poly(-legendre.legint(c, lbnd=1)) for c in basis.T], float).T / 2


@programs.jit
def _from_table(dist: Any, x: Values) -> Values:
    """Return log P(X > x), to about 1e-9 in absolute terms. It is NaN unless the density integrates to 1."""
    support, detached = dist.domain(), lax.stop_gradient(dist)
    _, _, peak = adaptive.locate(detached.log_density, adaptive.everything_below(), support, _REACH)
    centre, (width, reach) = lax.stop_gradient((peak.place[0], jax.tree.map(jnp.squeeze, peak.widths())))

    def log_integrand(dist: Any, s: Values) -> Values:
        """Return the density in s = asinh(distance from the peak / its width), where even a heavy tail falls fast."""
        t = jnp.clip(centre + width * jnp.sinh(s), *support.reach())
        return dist.log_density(support.from_real(t)) + support.log_slope(t) + jnp.log(width * jnp.cosh(s))

    left, right = jnp.arcsinh(jnp.arcsinh(reach / width) / _EVEN) / _PANELS  # a panel's step on each side
    steps, index = np.arange(-_PANELS, _PANELS + 1), np.arange(2 * _PANELS)
    edges = _EVEN * jnp.sinh(steps * jnp.where(steps < 0, left, right))
    length, (u, w) = jnp.diff(edges), map(floats, rules.legendre(_NODES))
    heights = jnp.exp(log_integrand(dist, edges[:-1, None] + u * length[:, None])) * length[:, None]
    masses = heights @ w
    beyond, total = floats(index[:, None] < index) @ masses, masses.sum()

    inside = support.contains(x)
    s = jnp.arcsinh((support.to_real(jnp.where(inside, x, support.inside)) - centre) / width)
    place = jnp.arcsinh(lax.stop_gradient(s) / _EVEN) / jnp.where(s < 0, left, right) + _PANELS
    panel = jnp.clip(place, 0, 2 * _PANELS - 1).astype(jnp.int32)
    r = 2 * (jnp.clip(s, edges[0], edges[-1]) - edges[panel]) / length[panel] - 1
    coefficients = (floats(_partial_weights()) @ heights.T)[::-1, panel]
    tail = beyond[panel] + functools.reduce(lambda value, coefficient: value * r + coefficient, coefficients)
    far = inside & (tail < by_precision(*_FAR))

    def by_laguerre() -> Values:
        start = jnp.where(far, s, edges[-1])
        here, further = log_integrand(detached, lax.stop_gradient(jnp.stack([start, start + _STEP])))
        scale = _STEP / (here - further)
        v, weight = (rules.column(part, start.ndim) for part in laguerre.laggauss(_NODES))
        return jax.nn.logsumexp(log_integrand(dist, start + scale * v) + v + np.log(weight), 0) + jnp.log(scale)

    in_table = jnp.log(jnp.where(far, 1, tail / total))
    value = jnp.where(far, lax.cond(far.any(), by_laguerre, lambda: jnp.zeros_like(in_table)), in_table)
    value = jnp.where(
        inside, jnp.minimum(value, 0), jnp.where(x <= support.low, 0, jnp.where(x == jnp.inf, -jnp.inf, x))
    )
    return jnp.where(dist.is_valid() & (jnp.abs(total - 1) < by_precision(*_WHOLE)), value, jnp.nan)


def log_survival(dist: Any, x: Values) -> Values:
    """Return log P(X > x) for any distribution, from a table where that is cheaper."""
    return _from_table(dist, floats(x)) if _suits(dist, x) else dist.log_sf(x)
