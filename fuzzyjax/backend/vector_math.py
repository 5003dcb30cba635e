"""exp and log in arithmetic that XLA vectorises on a CPU, and the barrier that keeps it from repeating work."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .arrays import Values
from .loops import xp
from .mode import runs_long

_EXP_RANGE = 800.0  # beyond it e^x is 0 or inf
_LOG_2 = 0.693147180369123816490, 1.90821492927058770002e-10  # in two parts; a whole number times the first is exact


def _in_place_of(native: Callable[[Values], Values]) -> Callable[[Callable[[Values], Values]], jax.custom_jvp[Values]]:
    """Decorate a function that replaces `native` for float64 on a CPU, and nowhere else.

    A GPU has fast functions of its own. It also keeps subnormal numbers, which XLA flushes to 0 on a CPU, and which
    the arithmetic on bits below would misread.
    """

    def decorate(vectorised: Callable[[Values], Values]) -> jax.custom_jvp[Values]:
        @jax.jit  # so that the two are traced once for each shape
        @functools.wraps(vectorised)
        def either(x: Values) -> Values:
            return lax.platform_dependent(x, cpu=vectorised, default=native) if x.dtype == np.float64 else native(x)

        return jax.custom_jvp(either)

    return decorate


def _log_with_correction(x: Values, correction: Values | float) -> Values:
    """Return log(x + correction) for a tiny correction, from x = m 2^e and the series of 2 atanh((m-1)/(m+1))."""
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


@_in_place_of(jnp.log)
def vector_log(x: Values) -> Values:
    """Return log x in arithmetic that vectorises. XLA's float64 log is a scalar library call on a CPU."""
    return _log_with_correction(x, 0.0)


@_in_place_of(jnp.log1p)
def vector_log1p(x: Values) -> Values:
    """Return log(1 + x) in arithmetic that vectorises."""
    # The minimum is x itself here; it keeps XLA from folding (1 + x) - 1 back into x.
    rounded = jnp.minimum(1 + x, np.finfo(np.float64).max)
    return jnp.where(x == jnp.inf, x, _log_with_correction(rounded, x - (rounded - 1)))


def _pade(x: Values) -> tuple[Values, Values]:
    """Return the parts of the [6/6] Padé approximant e^x = (even + odd) / (even - odd), exact to rounding for |x| <
    1/2.
    """
    z = x * x
    return ((z + 840) * z + 75600) * z + 665280, x * ((42 * z + 10080) * z + 332640)


@_in_place_of(jnp.exp)
def vector_exp(x: Values) -> Values:
    """Return e^x as 2^k e^r with a small r, which on a CPU takes two thirds of the time of XLA's own."""
    x = jnp.where(x < -_EXP_RANGE, -_EXP_RANGE, jnp.where(x > _EXP_RANGE, _EXP_RANGE, x))
    k = jnp.round(x * (1 / math.log(2)))
    bits = lax.bitcast_convert_type(k + 1.5 * 2.0**52, jnp.int64)  # whose last ones are k
    even, odd = _pade(x - k * _LOG_2[0] - k * _LOG_2[1])
    half = lax.shift_right_logical(bits, jnp.int64(1))
    up, down = (lax.bitcast_convert_type((power + 1023) << 52, jnp.float64) for power in (half, half - bits))
    return (even + odd) * up / ((even - odd) * down)


@_in_place_of(jnp.expm1)
def vector_expm1(x: Values) -> Values:
    """Return e^x - 1 in arithmetic that vectorises: the [6/6] Padé approximant where the difference would cancel."""
    small, (even, odd) = jnp.abs(x) < 0.5, _pade(x)
    # Ending on the division keeps XLA from copying all this into each kernel that reads the value.
    return jnp.where(small, 2 * odd, jnp.exp(x) - 1) / jnp.where(small, even - odd, 1)


def fusion_barrier(x: Values) -> Values:
    """Return x, computed once.

    XLA copies any chain of cheap operations into each loop that reads it, but not a division.
    """
    return x / jnp.where(jnp.isnan(x), 2, 1).astype(x.dtype) if runs_long() else x


def _for_long_runs(name: str, vectorised: Callable[[Values], Values]) -> Callable[[Values], Values]:
    """Return a function that takes its vectorised form if the program runs long enough to repay that."""
    return lambda x: vectorised(x) if runs_long() else getattr(xp, name)(x)


fast_exp, fast_expm1 = _for_long_runs("exp", vector_exp), _for_long_runs("expm1", vector_expm1)
fast_log, fast_log1p = _for_long_runs("log", vector_log), _for_long_runs("log1p", vector_log1p)

vector_exp.defjvps(lambda tangent, value, _: tangent * value)
vector_expm1.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))
vector_log.defjvps(lambda tangent, _, x: tangent * (1 / x))
vector_log1p.defjvps(lambda tangent, _, x: tangent * (1 / (1 + x)))
