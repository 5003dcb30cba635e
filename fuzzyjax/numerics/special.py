"""Elementary functions that keep their accuracy, and finite derivatives, at the extremes."""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..backend.arrays import Values, by_precision
from ..backend.loops import xp
from ..backend.vector_math import fast_exp, fast_expm1, fast_log, fast_log1p

Unary = Callable[[Values], Values]
_UNDERFLOW = -80.0  # the log of a ratio that is lost in any sum, and still a number in float32


def safe_log(x: Values) -> Values:
    """Return log x, and -inf with a zero gradient where x is not positive."""
    positive = x > 0
    return xp.where(positive, xp.log(xp.where(positive, x, 1)), -np.inf)


def softplus_pair(y: Values) -> tuple[Values, Values]:
    """Return log(1 + e^y) and log(1 + e^-y). Each branch is analytic, so derivatives are right at y = 0 too."""
    positive = y > 0
    shared = xp.log1p(xp.exp(xp.where(positive, -y, y)))
    return xp.where(positive, y, 0) + shared, xp.where(positive, 0, -y) + shared


def log_softplus(y: Values) -> Values:
    """Return log log(1 + e^y)."""
    small = y < -18
    series = y - jnp.exp(jnp.where(small, y, 0)) / 2
    return jnp.where(small, series, jnp.log(softplus_pair(jnp.where(small, 0, y))[0]))


def with_slope(
    slope: Unary,
) -> Callable[[Unary], Unary]:
    """Decorate a function of one argument with its derivative, so that autodiff need not pass through its guards."""

    def decorate(function: Unary) -> Unary:
        ruled = jax.custom_jvp(function)
        ruled.defjvps(lambda tangent, _, x: tangent * slope(x))
        return ruled

    return decorate


def _bend_of_log1mexp(x: Values) -> Values:
    slope = _slope_of_log1mexp(x)
    return slope * (1 - slope)


@with_slope(_bend_of_log1mexp)
def _slope_of_log1mexp(x: Values) -> Values:
    return -1 / fast_expm1(-x)


@with_slope(_slope_of_log1mexp)
def log1mexp(x: Values) -> Values:
    """Return log(1 - e^x) for x <= 0."""
    return jnp.where(x > -math.log(2), fast_log(-fast_expm1(x)), fast_log1p(-fast_exp(x)))


def _bounded_exp(log_h: Values) -> Values:
    return fast_exp(jnp.clip(log_h, _UNDERFLOW, 7))  # beyond these, h is lost beside 1, and e^-h is 0


def _bend_in_log(log_h: Values) -> Values:
    slope = _slope_in_log(log_h)
    return slope * (1 - _bounded_exp(log_h) - slope)


@with_slope(_bend_in_log)
def _slope_in_log(log_h: Values) -> Values:
    h = _bounded_exp(log_h)
    return h * fast_exp(-h) / -fast_expm1(-h)


@with_slope(_slope_in_log)
def log1mexp_of_log(log_h: Values) -> Values:
    """Return log(1 - e^-h) from log h, which stays finite where h underflows or overflows."""
    return jnp.where(log_h < _UNDERFLOW / 2, log_h, log1mexp(-_bounded_exp(log_h)))


def log_sum(terms: Sequence[Values]) -> Values:
    """Return log Σ exp(term) of a few terms.

    One that is -inf adds nothing to the derivatives, even if its own are NaN.
    """
    top = lax.stop_gradient(functools.reduce(jnp.maximum, terms))
    empty = top == -jnp.inf
    top = jnp.where(jnp.isinf(top), 0, top)
    negligible = [term - top < _UNDERFLOW for term in terms]
    total = sum(jnp.where(no, 0, jnp.exp(jnp.where(no, 0, t - top))) for t, no in zip(terms, negligible, strict=True))
    return jnp.where(empty, -jnp.inf, top + jnp.log(jnp.where(empty, 1, total)))


def log1p_minus(v: Values) -> Values:
    """Return log(1 + v) - v."""
    small = jnp.abs(v) < 0.02
    s = jnp.where(small, v, 0)
    series = sum(-((-s) ** k) / k for k in range(2, 12))
    return jnp.where(small, series, jnp.log1p(v) - v)


def stirling_remainder(r: Values) -> Values:
    """Return log Γ(b) - ((b - ½) log b - b + ½ log 2π) as a function of r = 1 / b, for b >= 8."""
    series = 0.0
    for c in (-3617 / 122400, 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = series * (r * r) + c
    return series * r


def gamma_constant(a: Values) -> Values:
    """Return a log a - a - log Γ(a) for a > 0, without the cancellation of those terms at a large a.

    It is Stirling's series at a + 8 and the recurrence back down. Its derivatives are plain arithmetic, which compiles
    and runs faster than the polygamma functions.
    """
    b = a + 8
    r = 1 / b
    ratio = math.prod((a + k) * r for k in range(1, 8))
    rest = 8 - a * jnp.log1p(8 / a) - jnp.log(2 * math.pi * b) / 2 - stirling_remainder(r)
    return rest + jnp.log(ratio) + jnp.log(a)


def log_minus_linear(x: Values, mean: Values) -> Values:
    """Return log(x / mean) - (x / mean - 1), which keeps its relative accuracy where x is close to `mean`."""
    u = (x - mean) * (1 / mean)
    close = jnp.abs(u) < by_precision(1e-3, 0.1)  # within it the series is exact, and beyond it little cancels
    v = jnp.where(close, u, 0)
    series = v * v * (v * (v * (v * (1 / 5) - 1 / 4) + 1 / 3) - 1 / 2)
    return jnp.where(close, series, jnp.log(x) - jnp.log(mean) - u)
