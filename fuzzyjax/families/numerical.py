"""The CDF and quantile of a family that gives only its density."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics import adaptive, rules
from ..numerics.arrays import Values, by_precision, choose, floats
from ..numerics.special import log1mexp, vector_log
from ..numerics.staging import stage

if TYPE_CHECKING:
    from .base import Family

KNOTS = 513
_LAST_KNOT = math.sqrt(38.0) - 1  # covers the logit of any float64 uniform draw


def log_tails(dist: "Family", x: Values) -> tuple[Values, Values]:
    """log F and log(1 - F) by quadrature. Both are NaN unless the two integrals add up to 1."""
    x = jnp.broadcast_to(x, jnp.broadcast_shapes(x.shape, dist.batch_shape))
    sides = jnp.zeros((1, 2, *x.shape))
    low, high = (sides + rules.column(np.array(ends), x.ndim) for ends in ([-np.inf, 0], [0, np.inf]))
    pieces = adaptive.Pieces(sides + x, sides + 1, low, high, jnp.zeros_like)
    points, log_weight = adaptive.nodes(lax.stop_gradient(dist).log_density, pieces, dist.domain(), 48)
    lower, upper = jax.nn.logsumexp(dist.log_density(points) + log_weight, axis=0)
    whole = jnp.abs(jnp.logaddexp(lower, upper)) < by_precision(1e-7, 1e-3)
    rest = log1mexp(jnp.minimum(lower, upper))
    tails = jnp.where(lower < upper, lower, rest), jnp.where(lower < upper, rest, upper)
    return jnp.where(whole, tails[0], jnp.nan), jnp.where(whole, tails[1], jnp.nan)


def population(dist: "Family", size: int) -> tuple[Values, Values]:
    """Nodes and log-weights for integrals of the density, times a slowly varying function, over its whole support."""
    one = jnp.ones(1)
    whole = adaptive.Pieces(0 * one, one, -jnp.inf * one, jnp.inf * one, jnp.zeros_like)
    return adaptive.nodes(lax.stop_gradient(dist).log_density, whole, dist.domain(), size)


def _logit(dist: "Family", x: Values) -> Values:
    lower, upper = (dist.log_lower_tail(x), dist.log_upper_tail(x)) if dist.has_tails() else log_tails(dist, x)
    return lower - upper


def real_quantile(dist: "Family", logit: Values) -> Values:
    """The quantile at log(p / (1 - p)), mapped to the real line. Bisection, then secants; differentiated implicitly."""
    domain = dist.domain()
    logit = jnp.broadcast_to(logit, jnp.broadcast_shapes(logit.shape, dist.batch_shape))
    least, most = domain.reach()

    def solve(residual: Callable[[Values], Values], zero: Values) -> Values:
        def narrow(state: dict[str, Any]) -> dict[str, Any]:
            t, value = state["t"], residual(state["t"])
            low, high = jnp.where(value < 0, t, state["low"]), jnp.where(value < 0, state["high"], t)
            secant = t - value * (t - state["last"]) / (value - state["value"])
            trusted = (
                (jnp.abs(value) < 1) & (jnp.abs(value) < 0.7 * jnp.abs(state["value"])) & (abs(state["value"]) < 5)
            )
            trusted &= (secant >= low) & (secant <= high)
            middle = jnp.sinh((jnp.arcsinh(low) + jnp.arcsinh(high)) / 2)
            middle = jnp.where(high - low < 0.1 * jnp.abs(t), (low + high) / 2, middle)
            close = (jnp.abs(value) < by_precision(1e-11, 1e-5)) | (middle <= low) | (middle >= high)
            following = jnp.where(jnp.isnan(value), jnp.nan, jnp.where(trusted, secant, jnp.where(close, t, middle)))
            new = dict(t=following, last=t, value=value, low=low, high=high, done=close | jnp.isnan(value))
            return choose(state["done"], {key: state[key] for key in new}, new) | {"steps": state["steps"] + 1}

        state = dict(
            t=zero, last=zero, value=zero + jnp.inf, low=zero + least, high=zero + most, done=zero > 0, steps=0
        )
        return lax.while_loop(lambda state: ~state["done"].all() & (state["steps"] < 150), narrow, state)["t"]

    return lax.custom_root(
        lambda t: _logit(dist, domain.from_real(t)) - logit,
        jnp.zeros_like(logit),
        solve,
        lambda linear, y: y / linear(jnp.ones_like(y)),
    )


def quantile(dist: "Family", logit: Values) -> Values:
    return dist.domain().from_real(real_quantile(dist, logit))


class Inverter(eqx.Module):
    """The quantile function for sampling: the closed form, or a cubic Hermite table where there is none.

    The table holds the quantile on the real line against the logit of p, at knots that thin out in the tails.
    """

    dist: "Family"
    cubics: Values | None

    @classmethod
    def of(cls, dist: "Family") -> Self:
        if dist.defines("inverse"):
            return cls(dist, None)
        knots = floats(_knot(np.arange(KNOTS)))
        t, slope = jax.jvp(lambda y: real_quantile(dist, y), (knots,), (jnp.ones(KNOTS),))
        width = jnp.diff(knots)
        secant = jnp.diff(t) / width
        bend, twist = 3 * secant - 2 * slope[:-1] - slope[1:], slope[:-1] + slope[1:] - 2 * secant
        return cls(dist, jnp.stack([t[:-1], slope[:-1], bend / width, twist / width**2]))

    def __call__(self, p: Values) -> Values:
        if self.cubics is None:
            leaves, structure = jax.tree.flatten(jax.tree.map(floats, self.dist))
            return stage(lambda theta, q: structure.unflatten(theta).inverse(q), leaves, p)(leaves)
        logit = vector_log(p / (1 - p))
        place = jnp.sign(logit) * (jnp.sqrt(1 + jnp.abs(logit)) - 1) / _LAST_KNOT
        index = jnp.clip(((place + 1) * (KNOTS // 2)).astype(jnp.int32), 0, KNOTS - 2)
        d = logit - _knot(index)
        c = [row.at[index].get(mode="promise_in_bounds") for row in floats(self.cubics)]
        return self.dist.domain().from_real(c[0] + d * (c[1] + d * (c[2] + d * c[3])))


def _knot(index: Any) -> Any:
    root = (index / (KNOTS // 2) - 1) * _LAST_KNOT
    return root * (2 + abs(root))
