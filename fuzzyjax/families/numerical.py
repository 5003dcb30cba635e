"""The CDF and quantile of a family that gives only its density."""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..backend import programs
from ..backend.arrays import Mask, Values, by_precision, floats, pytree, static
from ..backend.loops import choose, while_loop
from ..backend.staging import stage
from ..backend.vector_math import fast_log
from ..numerics import adaptive, panels, rules
from ..numerics.special import log1mexp
from .hooks import Hooks
from .parts import cut_at

KNOTS = 513
_LAST_KNOT = math.sqrt(38.0) - 1  # covers the logit of any float64 uniform draw
_TAIL_NODES, _REAL_TAIL_NODES = 48, 128  # without a log scale, a heavy tail spans many more widths of the peak
_NEAR = 1.0  # on the logit scale; this close to its root the function is straight enough for a secant
_PROGRESS = 0.7  # a secant that does not shrink the error to this share gives way to bisection
_MAX_STEPS = 150  # bisection alone reaches rounding within these


@programs.jit
def log_tails(dist: Hooks, x: Values) -> tuple[Values, Values]:
    """Return log F and log(1 - F) by quadrature. Both are NaN unless the two integrals add up to 1."""
    x = jnp.broadcast_to(x, jnp.broadcast_shapes(x.shape, dist.batch_shape))
    sides = jnp.zeros((1, 2, *x.shape))
    low, high = (sides + rules.column(np.array(ends), x.ndim) for ends in ([-np.inf, 0], [0, np.inf]))
    # On the real line the ranges are measured from 0, since from a far x the peak would be lost in rounding.
    origin, shift = (0, x) if dist.domain().is_real else (x, 0)
    low, high = low + shift, high + shift
    least, most = dist._limits()
    low = low if least is None else jnp.maximum(low, least - origin)
    high = high if most is None else jnp.minimum(high, most - origin)
    segments = cut_at([floats(point) - origin for point in dist._break_points()], low, high)
    low, high = (jnp.concatenate(ends) for ends in zip(*segments, strict=True))
    pieces = adaptive.Pieces(jnp.zeros_like(low) + origin, jnp.ones_like(low), low, high, jnp.zeros_like)
    size = _REAL_TAIL_NODES if dist.domain().is_real else _TAIL_NODES
    rule = panels.nodes if dist._needs_panels else adaptive.nodes
    points, log_weight = rule(lax.stop_gradient(dist).log_density, pieces, dist.domain(), size)
    # Beside a singular end of the support some mass lies beyond floating point. That tail is the rest of the other.
    spills = jnp.isnan(log_weight).any(0)
    lower, upper = jax.nn.logsumexp(dist.log_density(points) + jnp.where(spills, 0, log_weight), axis=0)
    known = jnp.where(spills.any(0), jnp.where(spills[0], upper, lower), -1)
    lower, upper = jnp.where(spills, log1mexp(known), jnp.stack([lower, upper]))
    total = jnp.logaddexp(lower, upper)
    whole = ~spills.all(0) & (dist._needs_panels | (jnp.abs(total) < by_precision(1e-7, 1e-3)))
    if dist._needs_panels:
        lower, upper = lower - total, upper - total
    rest = log1mexp(jnp.minimum(lower, upper))
    tails = jnp.where(lower < upper, lower, rest), jnp.where(lower < upper, rest, upper)
    return jnp.where(whole, tails[0], jnp.nan), jnp.where(whole, tails[1], jnp.nan)


def both_log_tails(dist: Hooks, x: Values) -> tuple[Values, Values]:
    """Return log F and log(1 - F), with one quadrature for the two where the family needs that."""
    return (dist.log_lower_tail(x), dist.log_upper_tail(x)) if dist.has_tails() else log_tails(dist, x)


def logit(dist: Hooks, x: Values) -> Values:
    """Return log(F / (1 - F))."""
    return jnp.subtract(*both_log_tails(dist, x))


class _Search(NamedTuple):
    """The state of the search for a root t of a rising function, which lies between `low` and `high`."""

    t: Values
    last_t: Values
    last_value: Values
    low: Values
    high: Values
    done: Mask


def _narrowed(search: _Search, value: Values) -> _Search:
    """Return the next point: a secant step once the function is nearly linear and falling fast, and
    else a bisection.
    """
    t = search.t
    low, high = jnp.where(value < 0, t, search.low), jnp.where(value < 0, search.high, t)
    secant = t - value * (t - search.last_t) / (value - search.last_value)
    size, last_size = jnp.abs(value), jnp.abs(search.last_value)
    trusted = (size < _NEAR) & (last_size < 5 * _NEAR) & (size < _PROGRESS * last_size)
    trusted &= (secant >= low) & (secant <= high)
    # A bracket that spans orders of magnitude is halved on the asinh scale.
    middle = jnp.sinh((jnp.arcsinh(low) + jnp.arcsinh(high)) / 2)
    middle = jnp.where(high - low < 0.1 * jnp.abs(t), (low + high) / 2, middle)
    close = (size < by_precision(1e-11, 1e-5)) | (middle <= low) | (middle >= high)
    following = jnp.where(jnp.isnan(value), jnp.nan, jnp.where(trusted, secant, jnp.where(close, t, middle)))
    return choose(search.done, search, _Search(following, t, value, low, high, close | jnp.isnan(value)))


@jax.custom_jvp
def real_quantile(dist: Hooks, goal: Values) -> Values:
    """Return the quantile at log(p / (1 - p)) = `goal`, mapped to the real line."""
    domain = dist.domain()
    zero = jnp.zeros(jnp.broadcast_shapes(goal.shape, dist.batch_shape), goal.dtype)
    least, most = domain.reach()
    first = _Search(zero, zero, zero + jnp.inf, zero + least, zero + most, done=zero > 0)
    search, _ = while_loop(
        lambda state: ~state[0].done.all() & (state[1] < _MAX_STEPS),
        lambda state: (_narrowed(state[0], logit(dist, domain.from_real(state[0].t)) - goal), state[1] + 1),
        (first, 0),
    )
    return search.t


@real_quantile.defjvp
def _(primals: tuple[Hooks, Values], tangents: tuple[Hooks, Values]) -> tuple[Values, Values]:
    """Differentiate the quantile by the implicit function theorem, with d logit / dx = f / (F (1 - F))."""
    dist, t = primals[0], real_quantile(*primals)
    x = dist.domain().from_real(t)
    (lower, upper), (d_lower, d_upper) = jax.jvp(lambda dist: both_log_tails(dist, x), (dist,), tangents[:1])
    log_slope = dist.log_density(x) + dist.domain().log_slope(t) - lower - upper
    return t, (tangents[1] - d_lower + d_upper) * jnp.exp(-log_slope)


def quantile(dist: Hooks, goal: Values) -> Values:
    return dist.domain().from_real(real_quantile(jax.tree.map(floats, dist), goal))


@pytree
class Inverter:
    """The quantile function for sampling: the closed form, or a cubic Hermite table where there is none.

    The table holds the quantile on the real line against the logit of p, at knots that thin out in the tails.
    """

    family: Any = static()
    parameters: list[Values]
    cubics: Values | None

    @classmethod
    def of(cls, dist: Hooks) -> Self:
        parameters = [floats(getattr(dist, name)) for name in dist.parameters()]
        if dist.defines("inverse"):
            return cls(type(dist), parameters, None)
        knots = floats(_knot(np.arange(KNOTS)))
        t, slope = jax.jvp(lambda y: real_quantile(jax.tree.map(floats, dist), y), (knots,), (jnp.ones(KNOTS),))
        width = jnp.diff(knots)
        secant = jnp.diff(t) / width
        bend, twist = 3 * secant - 2 * slope[:-1] - slope[1:], slope[:-1] + slope[1:] - 2 * secant
        return cls(type(dist), parameters, jnp.stack([t[:-1], slope[:-1], bend / width, twist / width**2]))

    def __call__(self, p: Values) -> Values:
        if self.cubics is None:
            return stage(lambda theta, q: self.family(*theta).inverse(q), self.parameters, p)(self.parameters)
        y = fast_log(p / (1 - p))
        place = jnp.sign(y) * (jnp.sqrt(1 + jnp.abs(y)) - 1) / _LAST_KNOT
        index = jnp.clip(((place + 1) * (KNOTS // 2)).astype(jnp.int32), 0, KNOTS - 2)
        d = y - _knot(index)
        c = [row.at[index].get(mode="promise_in_bounds") for row in floats(self.cubics)]
        return self.family.domain().from_real(c[0] + d * (c[1] + d * (c[2] + d * c[3])))


def _knot(index: Any) -> Any:
    root = (index / (KNOTS // 2) - 1) * _LAST_KNOT
    return root * (2 + abs(root))
