"""The expectation of a user's function under any distribution."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from ..backend import programs
from ..backend.arrays import Count, Scalar, Values, by_precision, floats
from ..backend.mode import own_settings
from ..families.base import Family
from ..families.break_points import switches_in
from ..numerics import adaptive

_SIZES = 160, 256  # nodes on each side of a peak, in two grids that must agree
_AGREE = 1e-10, 1e-4  # in float64 and float32
_NEWTON_STEPS = 7  # toward a kink, from between two nodes


@functools.partial(programs.jit, static=(2,))
def _masses(dist: Family, kinks: Values, size: int) -> tuple[Values, Values]:
    """Return nodes that stay on either side of each kink, and their probabilities."""
    found = []
    for part, detached in zip(dist._parts(), lax.stop_gradient(dist)._parts(), strict=True):
        for low, high in part._replace(kinks=(*part.kinks, *kinks)).segments():
            one = jnp.ones(1)
            pieces = adaptive.Pieces(0 * one, one, low[None], high[None], jnp.zeros_like)
            y, log_weight = adaptive.nodes(detached.log_term, pieces, part.domain, size)
            unused = log_weight == -jnp.inf
            found.append(
                (part.x(y), jnp.where(unused, 0, jnp.exp(jnp.where(unused, 0, part.log_term(y) + log_weight))))
            )
    x, mass = map(jnp.concatenate, zip(*found, strict=True))
    return jnp.where(mass == 0, lax.stop_gradient(x[mass.argmax()]), x), mass


def _kinks(g: Callable[[Values], Values], x: Values) -> Values:
    """Return the first and the last place among `x` where each `minimum`, `abs` or comparison in g changes branch.

    They move with g's parameters, so that the derivatives of the expectation allow for them.
    """

    def switches(x: Values) -> Values:
        return jnp.array(switches_in(lambda _, x: g(x), None, x), float)

    if not jax.eval_shape(switches, x[0]).size:
        return jnp.zeros(0)
    x = jnp.sort(lax.stop_gradient(x))
    crosses = jnp.diff(1 * (jax.vmap(switches)(x) > 0), axis=0) != 0

    def zero(number: Count, cell: Count) -> Scalar:
        place = (x[cell] + x[cell + 1]) / 2
        for _ in range(_NEWTON_STEPS):
            value, slope = jax.jvp(lambda x: switches(x)[number], (place,), (jnp.ones_like(place),))
            usable = crosses[cell, number] & (slope != 0)
            place = jnp.clip(place - jnp.where(usable, value / jnp.where(usable, slope, 1), 0), x[cell], x[cell + 1])
        return place

    numbers, first, last = jnp.arange(crosses.shape[1]), crosses.argmax(0), len(crosses) - 1 - crosses[::-1].argmax(0)
    # One kink must not stand twice, since the empty range between its copies would take its derivative.
    last = jnp.where(last == first, jnp.where(first > 0, 0, len(crosses) - 1), last)
    return jax.vmap(zero)(jnp.tile(numbers, 2), jnp.concatenate([first, last]))


@own_settings()
def expectation(dist: Family, g: Callable[[Values], Values]) -> Values:
    """Return E[g(X)] by quadrature, differentiable in the parameters. It is NaN if two grids disagree or it diverges.

    `g` takes one value, and may return an array, or have kinks and jumps. The axes of a batch come first.
    """
    dist = jax.tree.map(floats, dist)
    if shape := dist.batch_shape:
        each = jax.vmap(lambda one: expectation(one, g))(
            jax.tree.map(lambda v: jnp.broadcast_to(v, shape).ravel(), dist)
        )
        return each.reshape(*shape, *each.shape[1:])
    try:
        kinks, at_each = (
            _kinks(g, _masses(lax.stop_gradient(dist), jnp.zeros(0), _SIZES[0])[0]),
            jax.vmap(lambda x: floats(g(x)), 0, -1),
        )
    except jax.errors.JAXTypeError:  # g is written with NumPy
        kinks, at_each = jnp.zeros(0), lambda x: floats(g(x))
    found = []
    for size in _SIZES:
        x, mass = _masses(dist, kinks, size)
        if dist._structure().cure_shares:
            x, mass = jnp.append(x, jnp.inf), jnp.append(mass, jnp.exp(dist._log_cured()))
        terms = at_each(x) * mass
        found.append((terms.sum(-1), jnp.abs(terms).sum(-1)))
    (rough, _), (value, size) = found
    return value * jnp.where(jnp.abs(value - rough) <= by_precision(*_AGREE) * size, 1, jnp.nan)
