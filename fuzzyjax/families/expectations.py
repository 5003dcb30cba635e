"""Means of distributions that have no formula for one, as JAX functions."""

import functools
import math

import jax.numpy as jnp
from jax import lax

from ..backend.arrays import Scalar, by_precision, floats
from ..numerics.special import log_sum, safe_log
from .base import Family
from .parts import Part, log_integral
from .structure import NONE_CURED
from .survival_table import log_survival

_WHOLE = 1e-6, 1e-3  # in float64 and float32: how closely the same rule must find a total probability of 1
_RESOLVED = 1e-7, 1e-3  # the least squared coefficient of variation that a difference of moments can give
_FAR = 1e40, 1e9  # a time at which a heavy tail has settled into its power of x


def _integrals(dist: Family, power: int, cut: float | None = None) -> list[Scalar]:
    """Return, for each part, the log of the integral of |x|^power times it."""
    rough = any(leaf.family._needs_panels for leaf in dist._structure().leaves)

    def integrand(part: Part) -> Part:
        return part.times(lambda x: power * safe_log(jnp.abs(x))) if power else part

    pairs = zip(dist._parts(), lax.stop_gradient(dist)._parts(), strict=True)
    return [log_integral(integrand(part), integrand(detached), rough, cut) for part, detached in pairs]


def diverges(dist: Family, sign: int, power: int = 1) -> Scalar:
    """Return whether x^(power + 1) f(x) fails to fall far out on this side."""
    far = sign * by_precision(*_FAR)
    near, further = lax.stop_gradient(dist).log_prob(floats([far, 10 * far]))
    return further + (power + 1) * jnp.log(10) > near - by_precision(1e-9, 1e-4)


def mean(dist: Family) -> Scalar:
    """Return E[X]: infinite where the integral diverges, and NaN where it cannot be had."""
    if (closed_form := dist._mean(mean)) is not None:
        return floats(closed_form)
    total = log_sum(_integrals(dist, power=0))
    if dist.domain().low >= 0:
        value = jnp.exp(log_sum(_integrals(dist, power=1)) - total)
    else:
        below, above = jnp.exp(log_sum(_integrals(dist, power=1, cut=0.0)) - total)
        value = above - below + jnp.where(diverges(dist, -1), -jnp.inf, 0)
    # A tail of a user's may hold mass at infinity, and a density of a user's may lack a constant factor.
    lacks_mass = total < -by_precision(*_WHOLE)
    whole = (jnp.abs(total) < by_precision(*_WHOLE)) | dist._needs_panels
    infinite = diverges(dist, 1) | (
        dist._log_cured() > math.log(NONE_CURED * max(1, len(dist._structure().cure_shares)))
    )
    if dist.has_tails():
        infinite |= lacks_mass & (dist.log_sf(by_precision(*_FAR)) > jnp.log(by_precision(*_WHOLE)))
    return jnp.where(infinite, jnp.where(diverges(dist, -1), jnp.nan, jnp.inf), jnp.where(whole, value, jnp.nan))


def coefficient_of_variation(dist: Family) -> Scalar:
    """Return the standard deviation over the mean: infinite where only the variance is, and NaN where the mean is."""
    square = jnp.exp(log_sum(_integrals(dist, power=2, cut=None if dist.domain().low >= 0 else 0.0)))
    middle = mean(dist)
    variance = square.sum() / jnp.exp(log_sum(_integrals(dist, power=0))) - middle**2
    heavy = diverges(dist, 1, power=2) | diverges(dist, -1, power=2)
    resolved = variance > by_precision(*_RESOLVED) * middle**2
    return jnp.where(heavy, jnp.inf, jnp.sqrt(jnp.where(resolved, variance, jnp.nan))) / middle


def log_odds_of_exceeding(strength: Family, stress: Family) -> Scalar:
    """Return the logit of P(stress < strength).

    It is NaN unless that and its complement, each an integral, add up to 1.
    """
    rough = not all(dist._structure().is_built_in and len(dist._structure().leaves) == 1 for dist in (strength, stress))

    def first_to_fail(first: Family, second: Family) -> Scalar:
        def parts(first: Family, second: Family) -> list[Part]:
            return [outlived(part, second) for part in first._parts()]

        pairs = zip(parts(first, second), parts(*lax.stop_gradient((first, second))), strict=True)
        return log_sum([log_integral(part, detached, rough) for part, detached in pairs])

    holds = first_to_fail(stress, strength)
    fails = log_sum([first_to_fail(strength, stress), floats(strength._log_cured() + stress._log_cured())])
    return jnp.where(jnp.abs(log_sum([holds, fails])) < by_precision(*_WHOLE), holds - fails, jnp.nan)


def outlived(part: Part, other: Family) -> Part:
    """Return the term of the failures that come before that of `other`."""
    kinks = list(part.kinks)
    for theirs in other._parts():
        harmless = not theirs.moves() and part.origin is None  # a fixed end, unless it lies inside this support
        kinks += [knot for knot in (*theirs.ends(), *theirs.kinks) if not harmless or part.domain.contains(knot)]
    return part.times(functools.partial(log_survival, other))._replace(kinks=tuple(kinks))
