"""The two tails of a log-concave density on the real line, differentiable to any order."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..backend.arrays import Values, floats
from . import rules
from .special import log1mexp

_FIRST, _LAST, _NODES, _PROBES = -3.4, 8.0, 80, 24  # the range of τ, and the points of the rule and of its scout
_NEGLIGIBLE = 45  # a fall in the log-density


def _distance(tau: Values) -> Values:
    return jnp.exp(tau - jnp.exp(-tau))


def log_tails(log_density: Callable[[Values], Values], t: Values) -> tuple[Values, Values]:
    """Return the logs of the probabilities below and above t.

    The side away from the mode is integrated by the trapezoid rule in τ, at the distance exp(τ - exp(-τ)) in units of
    the density's local width. The rule ends where the density has become negligible.
    """
    t = t + lax.stop_gradient(jnp.zeros_like(log_density(t)))
    one = jnp.ones_like(t)
    (here, slope), (_, bend) = lax.stop_gradient(jax.jvp(lambda t: jax.jvp(log_density, (t,), (one,)), (t,), (one,)))
    below, width = slope > 0, 1 / (jnp.abs(slope) + jnp.sqrt(jnp.abs(bend)))
    unit = jnp.where(below, -width, width)

    def matters(tau: Values) -> Values:
        return lax.stop_gradient(log_density(t + unit * _distance(tau))) >= here - _NEGLIGIBLE

    probes = floats(rules.column(np.linspace(0, _LAST, _PROBES), t.ndim))
    step = (jnp.where(matters(probes), _LAST, probes).min(0) - _FIRST) / (_NODES - 1)
    tau = _FIRST + step * rules.column(np.arange(_NODES), t.ndim)
    used = matters(tau)
    terms = log_density(t + jnp.where(used, unit * _distance(tau), 0)) + jnp.log(_distance(tau) * (1 + jnp.exp(-tau)))
    tail = jax.nn.logsumexp(jnp.where(used, terms, -jnp.inf), axis=0) + jnp.log(width * step)
    tail = jnp.where(jnp.isinf(here) | (width == 0), here, tail)
    rest = log1mexp(tail)
    return jnp.where(below, tail, rest), jnp.where(below, rest, tail)
