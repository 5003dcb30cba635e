"""The integral over the uncertain times at which units were removed.

Stage k of a test ends at t_k, the true time of its last failure, when R_k units are removed. Let g_i be the density of
failure i given its observation, and G_i its distribution function. The likelihood is the product of the failures' own
probabilities, times

    ∫ ... ∫ Π_k S(t_k)^R_k  ∂/∂t_k Π_(i in stage k) (G_i(t_k) - G_i(t_(k-1))) Π_(i after stage K) (1 - G_i(t_K)).

Each t_k lies in a window, which is cut into Gauss panels. The integral is taken one stage after the other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from ...backend.arrays import Mask, Scalar, Values, cached_arrays
from ...backend.loops import scan
from ...backend.partials import at_zero, taylor
from ...numerics import rules

NODES = 5  # in a panel

_NOT_BEGUN = 1e-30  # a G so small that it is rounding error

Places = Int[Array, "..."]  # in the list of the pieces' log-probabilities


class Failures(NamedTuple):
    """The failures whose observations reach into each window, by window and failure. One with count 0 is padding."""

    counts: Values
    membership: Values  # at each node
    density: Places  # at each node
    outside: Places  # the probabilities below and above the window, on the last axis
    has_outside: Mask


class Windows(NamedTuple):
    """By window, all that the integral needs apart from the log-probabilities."""

    removed: Values
    survival: Places  # at each node
    widths: Values  # of the panels; 0 for padding
    panels: Places  # their ranks among those of all the windows
    before: Failures  # of the stage that ends here
    after: Failures  # of the next stage
    shared: Mask  # the first few of `before`, which are also the first few of `after` in the last window
    passed_on: Mask  # likewise, the first few of `after`


@cached_arrays
def partial_weights(nodes: int = NODES) -> Any:
    """Return, for each node of the unit panel, the weights of the integral from 0 up to that node."""
    u, legendre = rules.legendre(nodes)[0], np.polynomial.legendre
    integrals = legendre.legval(2 * u - 1, legendre.legint(np.eye(nodes), lbnd=-1)).T / 2
    return integrals @ np.linalg.inv(legendre.legvander(2 * u - 1, nodes - 1))


def derivatives_of(total: Callable[[Values], Scalar], known: list[Values]) -> list[Values]:
    """Return a function of some log-probabilities with its derivatives, from theirs, which are `known` by order."""
    possible = known[0] > -jnp.inf
    known = [known[0], *(jnp.where(jnp.broadcast_to(possible, tensor.shape), tensor, 0) for tensor in known[1:])]
    return at_zero(lambda step: total(taylor(known, step)), len(known[-1]) if known[1:] else 0, len(known) - 1)


def _conditional(failures: Failures, widths: Values, logs: Values) -> tuple[Values, Values, Values]:
    """Return g, G and 1 - G at the nodes of one window, by failure."""
    log_f = jnp.where(failures.membership > 0, logs[failures.density], -jnp.inf)
    log_outside = jnp.where(failures.has_outside, logs[failures.outside], -jnp.inf)
    top = lax.stop_gradient(jnp.maximum(log_f.max(1), log_outside.max(1)))[:, None]
    f, (below, above) = failures.membership * jnp.exp(log_f - top), jnp.exp(log_outside - top).T[:, :, None]
    by_panel, weights = f.reshape(len(f), len(widths), NODES) * widths[None, :, None], rules.legendre(NODES)[1]
    whole, begun = by_panel @ weights, by_panel @ partial_weights().T
    earlier = below + jnp.cumsum(jnp.pad(whole[:, :-1], ((0, 0), (1, 0))), axis=1)
    from_here = above + lax.cumsum(whole, axis=1, reverse=True)
    total = below + from_here[:, :1]
    lower, upper = (part.reshape(f.shape) for part in (earlier[..., None] + begun, from_here[..., None] - begun))
    return f / total, lower / total, upper / total


def _log_product(values: Values, counts: Values) -> Values:
    return counts @ jnp.log(jnp.where(values > _NOT_BEGUN, values, _NOT_BEGUN))


def log_integral_over_stages(windows: Windows, logs: Values) -> Scalar:
    """Return the log of the integral, from the log-probabilities of the pieces."""
    weights, few = rules.legendre(NODES)[1], windows.shared.shape[1]
    size = windows.widths.shape[1] * NODES
    place = np.arange(size) % NODES
    within_panel = (partial_weights() / weights)[place[:, None], place]

    def stage(last: tuple[Values, Values, Places], here: Windows) -> tuple[tuple[Values, Values, Places], Scalar]:
        """From the distribution of the last removal's time, and G there, to those of this one."""
        (mass, started, last_panels), panels = last, jnp.repeat(here.panels, NODES)
        g, lower, _ = _conditional(here.before, here.widths, logs)
        counts = here.before.counts.at[:few].multiply(1.0 * ~here.shared)
        exponent = here.removed * logs[here.survival] + _log_product(lower, counts)
        rate = counts @ jnp.where(lower > _NOT_BEGUN, g / jnp.where(lower > _NOT_BEGUN, lower, 1), 0)
        if len(here.after.counts):
            _, starts, upper = _conditional(here.after, here.widths, logs)
            exponent += _log_product(upper, here.after.counts.at[:few].multiply(1.0 * ~here.passed_on))
        else:
            starts = started
        if few:  # some failures may lie in both windows, so the two times depend on each other

            def times_one_more(found: tuple[Values, Values], one: Any) -> tuple[tuple[Values, Values], None]:
                (product, slope), (counted, g, now, then) = found, one
                between = jnp.where(counted, now[:, None] - then[None], 1)
                return (product * between, slope * between + product * jnp.where(counted, g, 0)[:, None]), None

            first = jnp.ones((size, size)), jnp.broadcast_to(rate[:, None], (size, size))
            kernel = scan(times_one_more, first, (here.shared, g[:few], lower[:few], started))[0][1]
            earlier = jnp.where(
                last_panels[None] == panels[:, None], within_panel, 1.0 * (last_panels[None] < panels[:, None])
            )
            rate = (kernel * jnp.where(here.shared.any(), earlier, 1)) @ mass
        rate *= (here.widths[:, None] * weights[None]).ravel()
        top = lax.stop_gradient(jnp.where(rate > 0, exponent, -jnp.inf).max())
        mass = rate * jnp.exp(jnp.minimum(exponent - top, 1))
        return (mass / mass.sum(), starts[:few], panels), top + jnp.log(mass.sum())

    nothing = jnp.full(size, 1 / size), jnp.zeros((few, size)), jnp.zeros(size, windows.panels.dtype)
    return scan(stage, nothing, windows)[1].sum()
