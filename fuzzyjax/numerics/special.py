"""Elementary functions that keep their accuracy, and finite derivatives, at the extremes."""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..compiling.mode import runs_long
from .arrays import Values, by_precision
from .backend import xp

_UNDERFLOW = -80.0  # the log of a ratio that is lost in any sum, and still a number in float32
_EXP_RANGE = 800.0  # beyond it e^x is 0 or inf
_LOG_2 = 0.693147180369123816490, 1.90821492927058770002e-10  # in two parts; a whole number times the first is exact


def safe_log(x: Values) -> Values:
    """log x, and -inf with a zero gradient where x is not positive."""
    positive = x > 0
    return xp.where(positive, xp.log(xp.where(positive, x, 1)), -np.inf)


def softplus_pair(y: Values) -> tuple[Values, Values]:
    """log(1 + e^y) and log(1 + e^-y). Each branch is analytic, so derivatives are right at y = 0 too."""
    positive = y > 0
    shared = xp.log1p(xp.exp(xp.where(positive, -y, y)))
    return xp.where(positive, y, 0) + shared, xp.where(positive, 0, -y) + shared


def log_softplus(y: Values) -> Values:
    """log log(1 + e^y)."""
    small = y < -18
    series = y - jnp.exp(jnp.where(small, y, 0)) / 2
    return jnp.where(small, series, jnp.log(softplus_pair(jnp.where(small, 0, y))[0]))


def log1mexp(x: Values) -> Values:
    """log(1 - e^x) for x <= 0."""
    near = x > -math.log(2)
    return jnp.where(near, jnp.log(-jnp.expm1(jnp.where(near, x, -1))), jnp.log1p(-jnp.exp(jnp.where(near, -1, x))))


def log1mexp_of_log(log_h: Values) -> Values:
    """log(1 - e^-h) from log h, which stays finite where h underflows or overflows."""
    small = log_h < -9
    h = jnp.exp(jnp.where(log_h > 7, 7, log_h))
    return jnp.where(small, log_h - h / 2 + h * h / 24, log1mexp(-jnp.where(small, 1, h)))


def log_sum(terms: Sequence[Values]) -> Values:
    """log Σ exp(term) of a few terms. One that is -inf adds nothing to the derivatives, even if its own are NaN."""
    top = lax.stop_gradient(functools.reduce(jnp.maximum, terms))
    empty = top == -jnp.inf
    top = jnp.where(jnp.isinf(top), 0, top)
    negligible = [term - top < _UNDERFLOW for term in terms]
    total = sum(jnp.where(no, 0, jnp.exp(jnp.where(no, 0, t - top))) for t, no in zip(terms, negligible, strict=True))
    return jnp.where(empty, -jnp.inf, top + jnp.log(jnp.where(empty, 1, total)))


def log1p_minus(v: Values) -> Values:
    """log(1 + v) - v."""
    small = jnp.abs(v) < 0.02
    s = jnp.where(small, v, 0)
    series = sum(-((-s) ** k) / k for k in range(2, 12))
    return jnp.where(small, series, jnp.log1p(v) - v)


def stirling_remainder(r: Values) -> Values:
    """log Γ(b) - ((b - ½) log b - b + ½ log 2π) as a function of r = 1 / b, for b >= 8."""
    series = 0.0
    for c in (-3617 / 122400, 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = series * (r * r) + c
    return series * r


def gamma_constant(a: Values) -> Values:
    """a log a - a - log Γ(a) for a > 0, without the cancellation of those terms at a large a.

    It is Stirling's series at a + 8 and the recurrence back down. Its derivatives are plain arithmetic, which compiles
    and runs faster than the polygamma functions.
    """
    b = a + 8
    r = 1 / b
    ratio = math.prod((a + k) * r for k in range(1, 8))
    rest = 8 - a * jnp.log1p(8 / a) - jnp.log(2 * math.pi * b) / 2 - stirling_remainder(r)
    return rest + jnp.log(ratio) + jnp.log(a)


def log_minus_linear(x: Values, mean: Values) -> Values:
    """log(x / mean) - (x / mean - 1), which keeps its relative accuracy where x is close to `mean`."""
    u = (x - mean) * (1 / mean)
    close = jnp.abs(u) < by_precision(1e-3, 0.1)  # within it the series is exact, and beyond it little cancels
    v = jnp.where(close, u, 0)
    series = v * v * (v * (v * (v * (1 / 5) - 1 / 4) + 1 / 3) - 1 / 2)
    return jnp.where(close, series, jnp.log(x) - jnp.log(mean) - u)


def _log_with_correction(x: Values, correction: Values | float) -> Values:
    """log(x + correction) for a tiny correction, from x = m 2^e and the series of 2 atanh((m-1)/(m+1))."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # puts m in [1/sqrt 2, sqrt 2)
    m = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    # Vector units without an int64-to-double instruction can still add into the mantissa of 1.5 * 2^52.
    e = lax.bitcast_convert_type(exponent + 0x4338000000000000, jnp.float64) - 1.5 * 2.0**52
    s = (m - 1 + jnp.where(e == 0, correction, 0)) / (m + 1)
    z = s * s
    z2 = z * z
    even = (((2 / 17 * z2 + 2 / 13) * z2 + 2 / 9) * z2 + 2 / 5) * z2 + 2
    odd = (((2 / 19 * z2 + 2 / 15) * z2 + 2 / 11) * z2 + 2 / 7) * z2 + 2 / 3
    value = e * math.log(2) + s * (even + z * odd)
    # Dividing by 0 gives -inf, inf or NaN. Ending on a division also keeps XLA from copying all this into each reader.
    usual, edge = (x > 0) & (x < jnp.inf), jnp.where(x == 0, -1.0, jnp.where(x > 0, 1.0, 0.0))
    return jnp.where(usual, value, edge) / jnp.where(usual, 1.0, 0.0)


@jax.custom_jvp
def vector_log(x: Values) -> Values:
    """log x in arithmetic that vectorises. XLA's float64 log is a scalar library call on a CPU."""
    return _log_with_correction(x, 0.0) if x.dtype == np.float64 else jnp.log(x)


@jax.custom_jvp
def vector_log1p(x: Values) -> Values:
    """log(1 + x) in arithmetic that vectorises."""
    if x.dtype != np.float64:
        return jnp.log1p(x)
    # The minimum is x itself here; it keeps XLA from folding (1 + x) - 1 back into x.
    rounded = jnp.minimum(1 + x, np.finfo(np.float64).max)
    return jnp.where(x == jnp.inf, x, _log_with_correction(rounded, x - (rounded - 1)))


def _pade(x: Values) -> tuple[Values, Values]:
    """The parts of the [6/6] Padé approximant e^x = (even + odd) / (even - odd), exact to rounding for |x| < 1/2."""
    z = x * x
    return ((z + 840) * z + 75600) * z + 665280, x * ((42 * z + 10080) * z + 332640)


@jax.custom_jvp
def vector_exp(x: Values) -> Values:
    """e^x as 2^k e^r with a small r, which on a CPU takes two thirds of the time of XLA's own."""
    if x.dtype != np.float64:
        return jnp.exp(x)
    x = jnp.where(x < -_EXP_RANGE, -_EXP_RANGE, jnp.where(x > _EXP_RANGE, _EXP_RANGE, x))
    k = jnp.round(x * (1 / math.log(2)))
    bits = lax.bitcast_convert_type(k + 1.5 * 2.0**52, jnp.int64)  # whose last ones are k
    even, odd = _pade(x - k * _LOG_2[0] - k * _LOG_2[1])
    half = lax.shift_right_logical(bits, jnp.int64(1))
    up, down = (lax.bitcast_convert_type((power + 1023) << 52, jnp.float64) for power in (half, half - bits))
    return (even + odd) * up / ((even - odd) * down)


@jax.custom_jvp
def vector_expm1(x: Values) -> Values:
    """e^x - 1 in arithmetic that vectorises: the [6/6] Padé approximant where the difference would cancel."""
    if x.dtype != np.float64:
        return jnp.expm1(x)
    small, (even, odd) = jnp.abs(x) < 0.5, _pade(x)
    # Ending on the division keeps XLA from copying all this into each kernel that reads the value.
    return jnp.where(small, 2 * odd, jnp.exp(x) - 1) / jnp.where(small, even - odd, 1)


def stored(x: Values) -> Values:
    """x, computed once. XLA copies any chain of cheap operations into each loop that reads it, but not a division."""
    return x / jnp.where(jnp.isnan(x), 2, 1).astype(x.dtype) if runs_long() else x


def fast_exp(x: Values) -> Values:
    return vector_exp(x) if runs_long() else xp.exp(x)


def fast_log(x: Values) -> Values:
    """log x, vectorised if the program runs long enough to repay that."""
    return vector_log(x) if runs_long() else xp.log(x)


vector_exp.defjvps(lambda tangent, value, _: tangent * value)
vector_expm1.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))
vector_log.defjvps(lambda tangent, _, x: tangent * (1 / x))
vector_log1p.defjvps(lambda tangent, _, x: tangent * (1 / (1 + x)))
