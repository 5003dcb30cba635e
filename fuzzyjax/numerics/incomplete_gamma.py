"""Logs of the regularised incomplete gamma functions, differentiable to any order in both arguments.

The tail away from the bulk is x^a e^-x / Γ(a) times I₀, where Iₖ = ∫ uᵏ exp(a u - x expm1(u)) du over u < 0 for the
lower tail, and over u > 0 for the upper. The derivatives of Iₖ are again such integrals: Iₖ₊₁ in a, and by parts
Iₖ and Iₖ₋₁ in x. So one pass over the nodes serves all the partial derivatives of a likelihood.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..backend import programs
from ..backend.arrays import Values, floats
from ..backend.loops import xp
from ..backend.mode import uses_numpy
from ..backend.tapes import untaped
from ..backend.vector_math import fast_exp, fast_expm1, fast_log
from . import rules
from .special import gamma_constant, log1mexp

_TERMS = 48
_SERIES_BELOW = 15  # the shape up to which _TERMS terms of the power series reach rounding error
_USUAL_COUNT = 3  # of the integrals; with these, all derivatives up to the second share one pass


def _window(a: Values, x: Values, sign: Values) -> Values:
    """Return the u at which the exponent sign a u - x expm1(sign u) has fallen by 42."""
    slope = sign * (x - a)
    u = 84 / (slope + xp.hypot(slope, xp.sqrt(84 * x)))
    u = xp.where(sign > 0, xp.minimum(u, xp.log1p((42 + a * u) / x)), u)
    for _ in range(3):
        rise = xp.expm1(sign * u)
        u = u - (x * rise - sign * a * u - 42) / (slope + sign * x * rise)
    return u


def _by_quadrature(count: int, a: Values, x: Values) -> Values:
    sign = xp.where(x < a + 1, -1, 1).astype(x.dtype)
    window = _window(a, x, sign)
    u, w = (rules.column(part, window.ndim).astype(x.dtype) for part in rules.legendre(_TERMS))
    u = sign * window * u
    terms = [w * fast_exp(a * u - x * fast_expm1(u))]
    while len(terms) < count:
        terms.append(terms[-1] * u)
    return window * xp.stack([own.sum(0) for own in terms])


def _by_series(count: int, a: Values, x: Values) -> Values:
    """Return the lower integrals from I₀ = Σ xᵏ / (a (a + 1) ... (a + k)). For a small a no Gauss rule spans them."""
    inverses = 1 / (a + rules.column(np.arange(_TERMS, dtype=x.dtype), a.ndim))
    # The derivatives in a of each coefficient follow from those of its logarithm, by Leibniz's rule.
    of_log = [(-1) ** m * math.factorial(m - 1) * xp.cumsum(inverses**m, axis=0) for m in range(1, count)]
    slopes: list[Any] = [xp.cumprod(inverses, axis=0)]
    for n in range(count - 1):
        slopes.append(sum(math.comb(n, m) * slopes[n - m] * of_log[m] for m in range(n + 1)))
    *coefficients, last = xp.stack(slopes, 1)
    total = last * xp.ones_like(x)
    for coefficient in reversed(coefficients):
        total *= x
        total += coefficient
    return total


@untaped
def _all_integrals(count: int, a: Values, x: Values) -> list[Values]:
    a, x = (xp.reshape(own, (1,) * (max(a.ndim, x.ndim, 1) - own.ndim) + own.shape) for own in (a, x))
    is_far = ~((x < a + 1) & (a < _SERIES_BELOW))
    found = _by_series(count, a, x)
    if not uses_numpy():
        return list(xp.where(is_far, _by_quadrature(count, a, x), found))
    if far := np.count_nonzero(is_far):  # only the points that need the quadrature pay for it
        own: Any = (np.resize(np.broadcast_to(values, is_far.shape)[is_far], far + 1) for values in (a, x))
        found[:, is_far] = _by_quadrature(count, *own)[:, :far]  # a lone column would be added in another order
    return list(found)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrals(count: int, a: Values, x: Values, log_x: Values) -> list[Values]:
    """Return the first `count` of the Iₖ. They change with x through `log_x`, which outlasts an underflow."""
    return _all_integrals(max(count, _USUAL_COUNT), a, x)[:count]


@functools.partial(_integrals.defjvp, symbolic_zeros=True)
def _(count: int, primals: tuple[Values, ...], tangents: tuple[Values, ...]) -> tuple[list[Values], list[Values]]:
    (a, x, _), (d_a, _, d_log_x), found = primals, tangents, _integrals(count + 1, *primals)
    slopes = []
    for k in range(count):
        by_parts = (x - a) * found[k] - (k * found[k - 1] if k else jnp.where(x < a + 1, -1, 1))
        each = [(d_a, found[k + 1]), (d_log_x, by_parts)]
        terms = [tangent * slope for tangent, slope in each if type(tangent) is not jax.custom_derivatives.SymbolicZero]
        slopes.append(sum(terms, jnp.zeros_like(found[k])))
    return found[:count], slopes


def log_kernel(a: Values, log_x: Values) -> Values:
    """Return the log of x^a e^-x / Γ(a), which is the slope of P(a, x) in log x."""
    log_ratio = log_x - jnp.log(a)
    return a * (log_ratio - fast_expm1(log_ratio)) + gamma_constant(a)


@programs.jit
def log_incomplete_gamma(a: Values, x: Values, log_x: Values | None = None) -> tuple[Values, Values]:
    """Return log P(a, x) and log Q(a, x) for a, x > 0. A caller that knows `log_x` may let x underflow."""
    a, x = floats(a), floats(x)
    log_x = jnp.log(x) if log_x is None else log_x
    tail = log_kernel(a, log_x) + fast_log(_integrals(1, a, x, log_x)[0])
    rest, is_lower = log1mexp(tail), x < a + 1
    return jnp.where(is_lower, tail, rest), jnp.where(is_lower, rest, tail)
