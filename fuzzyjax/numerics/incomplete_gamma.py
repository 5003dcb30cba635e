"""Logs of the regularised incomplete gamma functions, differentiable to any order in both arguments."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..backend import programs
from ..backend.arrays import Values, floats
from . import rules
from .special import gamma_constant, log1mexp, log_minus_linear

_TERMS = 48
_SERIES_BELOW = 15  # the shape up to which _TERMS terms of the power series reach rounding error


def _window(a: Values, x: Values, sign: Values) -> Values:
    """Return the u at which the exponent sign a u - x expm1(sign u) has fallen by 42."""
    slope = sign * (x - a)
    u = 84 / (slope + jnp.hypot(slope, jnp.sqrt(84 * x)))
    u = jnp.where(sign > 0, jnp.minimum(u, jnp.log1p((42 + a * u) / x)), u)
    for _ in range(3):
        rise = jnp.expm1(sign * u)
        u = u - (x * rise - sign * a * u - 42) / (slope + sign * x * rise)
    return u


@programs.jit
def log_incomplete_gamma(a: Values, x: Values) -> tuple[Values, Values]:
    """Return log P(a, x) and log Q(a, x) for a, x > 0.

    The tail away from the bulk is x^a e^-x / Γ(a) times ∫ exp(±a u - x expm1(±u)) du over u > 0, by Gauss-Legendre.
    For a small shape the lower tail's integrand is too wide, and the power series takes over.
    """
    a, x = floats(a), floats(x)
    ndim = max(a.ndim, x.ndim)
    lower = x < a + 1
    series = lower & (a < _SERIES_BELOW)
    sign = jnp.where(lower & ~series, -1.0, 1.0)
    safe = jnp.where(series, a + 1, x)
    window = _window(*lax.stop_gradient((a, safe, sign)))
    u, w = (rules.column(part, ndim) for part in rules.legendre(_TERMS))
    u = sign * window * u
    integral = a * u - safe * jnp.expm1(u) + jnp.log(window) + np.log(w)
    k = rules.column(np.arange(float(_TERMS)), ndim)
    terms = k * jnp.log(x) - jnp.cumsum(jnp.log(a + k), axis=0)
    tail = a * log_minus_linear(x, a) + gamma_constant(a) + jax.nn.logsumexp(jnp.where(series, terms, integral), axis=0)
    rest = log1mexp(tail)
    return jnp.where(lower, tail, rest), jnp.where(lower, rest, tail)
