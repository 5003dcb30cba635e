"""Means, the entropy and other integrals of a distribution, as JAX functions."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..backend.arrays import Scalar, Values, by_precision, floats
from ..backend.vector_math import fast_exp
from ..numerics.special import log1mexp, log_sum, safe_log
from .base import Family
from .parts import Part, log_integral, nodes_of
from .structure import NONE_CURED
from .survival_table import log_survival

_WHOLE = 1e-6, 1e-3  # in float64 and float32: how closely the same rule must find a total probability of 1
_RESOLVED = 1e-7, 1e-3  # the least squared coefficient of variation that a difference of moments can give
_NEGLIGIBLE = 80  # minus the log of a probability that adds nothing to an integral
# Trapezoid rules in the inverse sinh of the distance from the median: a quick one, and one for long tails.
_GRIDS = (-3.6, 3.6, 72), (-4.5, 4.5, 160)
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


def _log_moment(dist: Family, weight: Callable[[Values], Values], low: Any = None, high: Any = None) -> Scalar:
    """Return the log of the integral of weight(x) f(x) between two times. The weight is not negative there."""

    def integrand(part: Part) -> Part:
        ends = zip((low, high), part.limits, (jnp.maximum, jnp.minimum), strict=True)
        first, last = (
            own if x is None else part.y(x) if own is None else inner(own, part.y(x)) for x, own, inner in ends
        )
        return part.times(lambda x: safe_log(jnp.abs(weight(x))))._replace(limits=(first, last))

    rough = any(leaf.family._needs_panels for leaf in dist._structure().leaves)
    pairs = zip(dist._parts(), lax.stop_gradient(dist)._parts(), strict=True)
    return log_sum([log_integral(integrand(part), integrand(detached), rough) for part, detached in pairs])


def _misses_mass(log_moment: Scalar, log_chance: Scalar) -> Scalar:
    """Return whether a rule found nothing in a range that has this chance of a failure."""
    return (log_moment == -jnp.inf) & ~(log_chance < -_NEGLIGIBLE)


def mean_residual_life(dist: Family, t: Scalar) -> Scalar:
    """Return E[X - t | X > t], which is infinite where the mean is."""
    start = jnp.maximum(t, dist.domain().low)  # the integrand has no kink beyond it
    beyond, log_sf = _log_moment(dist, lambda x: x - start, low=start), dist.log_sf(t)
    whole = lax.stop_gradient(mean(dist))
    unknown = jnp.isnan(whole) | _misses_mass(beyond, log_sf)
    return jnp.where(whole == jnp.inf, jnp.inf, jnp.where(unknown, jnp.nan, start - t + jnp.exp(beyond - log_sf)))


def restricted_mean(dist: Family, t: Scalar) -> Scalar:
    """Return E[min(X, t)]. Failures are measured from 0, or from a negative t, so that a large t cancels nothing."""
    origin, log_sf = jnp.minimum(t, 0), dist.log_sf(t)
    if dist.domain().low >= 0:
        below, above = floats(-jnp.inf), _log_moment(dist, lambda x: x, high=t)
    else:
        below = _log_moment(dist, lambda x: origin - x, high=origin)
        above = _log_moment(dist, lambda x: x, low=origin, high=t)
    value = origin - jnp.exp(below) + jnp.exp(above) + (t - origin) * jnp.exp(log_sf)
    return jnp.where(_misses_mass(jnp.maximum(below, above), log1mexp(log_sf)), jnp.nan, value)


def entropy(dist: Family) -> Scalar:
    """Return -E[log f(X)], or NaN where the rule does not find a total probability of 1."""
    rough, total, value = any(leaf.family._needs_panels for leaf in dist._structure().leaves), 0.0, 0.0
    parts = dist._parts()
    for k, (part, detached) in enumerate(zip(parts, lax.stop_gradient(dist)._parts(), strict=True)):
        y, log_weight = nodes_of(_cut_by(part, parts[:k] + parts[k + 1 :]), detached, rough)
        used = log_weight + detached.log_term(y) > -_NEGLIGIBLE
        y = jnp.where(used, y, y.ravel()[jnp.argmax(used)])
        log_term = part.log_term(y)
        mass = jnp.where(used, jnp.exp(log_term + jnp.where(used, log_weight, 0)), 0)
        total += mass.sum()
        value -= (mass * (log_term if len(parts) == 1 else dist.log_density(part.x(y)))).sum()
    return jnp.where(jnp.abs(total - 1) < by_precision(*_WHOLE), value, jnp.nan)


def entropy_on_grid(dist: Family, quartiles: Values, is_fine: bool) -> Scalar:
    """Return the entropy by nodes that suit any distribution with about these quartiles, or NaN if they do not."""
    if not dist._structure().is_one_piece:
        return entropy(dist)
    (low, middle, high), u = dist.domain().to_real(quartiles), np.linspace(*_GRIDS[is_fine])
    t = jnp.clip(middle + (high - low) * np.sinh(u), *dist.domain().reach())
    log_f = dist.log_density(dist.domain().from_real(t))
    mass = fast_exp(log_f + dist.domain().log_slope(t)) * (high - low) * np.cosh(u) * (u[1] - u[0])
    holds = jnp.abs(mass.sum() - 1) + jnp.abs(2 * mass[::2].sum() - 1) ** 2 < by_precision(*_WHOLE)
    return jnp.where(holds, -mass @ jnp.where(mass > 0, log_f, 0), jnp.nan)


def _at_least(least: int, count: int, strength: Family, x: Values) -> Values:
    """Return the logs of the chances that fewer than `least` of `count` strengths exceed x, and that as many do."""
    tails = log_survival(strength, x), strength.log_cdf(x)
    terms: list[Any] = [
        math.log(math.comb(count, k))
        + sum(power * tail for power, tail in zip((k, count - k), tails, strict=True) if power)
        for k in range(count + 1)
    ]
    return jnp.stack([log_sum(terms[:least]), log_sum(terms[least:])])


def log_odds_of_exceeding(strength: Family, stress: Family, least: int = 1, count: int = 1) -> Scalar:
    """Return the logit of the chance that at least `least` of `count` independent strengths exceed the stress.

    It is NaN unless that and its complement, each an integral, add up to 1.
    """
    rough = not all(dist._structure().is_built_in and len(dist._structure().leaves) == 1 for dist in (strength, stress))

    def integral(first: Family, second: Family, outcome: int | None = None) -> Scalar:
        """Return the chance that the first fails before the second, or else that of one outcome of `_at_least`."""

        def parts(first: Family, second: Family) -> list[Part]:
            factor = None if outcome is None else lambda x: _at_least(least, count, second, x)[outcome]
            return [outlived(part, second, factor) for part in first._parts()]

        pairs = zip(parts(first, second), parts(*lax.stop_gradient((first, second))), strict=True)
        return log_sum([log_integral(part, detached, rough) for part, detached in pairs])

    if count > 1:
        holds, fails = (
            integral(stress, strength, 1),
            log_sum([integral(stress, strength, 0), floats(stress._log_cured())]),
        )
    else:
        orders = (stress, strength), (strength, stress)
        if jax.tree.structure(strength) == jax.tree.structure(stress):  # one copy of the quadrature compiles for both
            holds, fails = jax.vmap(integral)(*jax.tree.map(lambda *pair: jnp.stack(list(map(floats, pair))), *orders))
        else:
            holds, fails = (integral(*order) for order in orders)
        fails = log_sum([fails, floats(strength._log_cured() + stress._log_cured())])
    return jnp.where(jnp.abs(log_sum([holds, fails])) < by_precision(*_WHOLE), holds - fails, jnp.nan)


def outlived(part: Part, other: Family, log_factor: Callable[[Values], Values] | None = None) -> Part:
    """Return the term of the failures that come before that of `other`, or the term times another function of it."""
    return _cut_by(part.times(log_factor or functools.partial(log_survival, other)), other._parts())


def _cut_by(part: Part, others: list[Part]) -> Part:
    """Return the term with a kink at each end and kink of the others, where a function of them is not smooth."""
    kinks = list(part.kinks)
    for theirs in others:
        harmless = not theirs.moves() and part.origin is None  # a fixed end, unless it lies inside this support
        kinks += [knot for knot in (*theirs.ends(), *theirs.kinks) if not harmless or part.domain.contains(knot)]
    return part._replace(kinks=tuple(kinks))
