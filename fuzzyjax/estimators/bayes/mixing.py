"""The rank-normalised R-hat and effective sample sizes of Vehtari et al. (2021), in JAX so that a sweep has them.

Ranks make them valid for a posterior with no mean or variance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from ...backend.arrays import Scalar, Vector
from ...inference.draws import in_order

Chains = Float[Array, "chain draw"]
_TAILS = 0.05, 0.95  # the quantiles whose effective size is that of the tails
_CLEAR_RHAT, _CLEAR_ESS = 1.01, 400


class Mixing(NamedTuple):
    rhat: Vector  # the larger of those of the ranks and of the folded ranks
    ess: Vector  # of the bulk
    ess_tail: Vector


def _normal_scores(chains: Chains, ordered: Float[Array, " value"]) -> Chains:
    """Return Φ⁻¹((rank - 3/8) / (S + 1/4)). Ties, which every rejected proposal makes, share their mean rank."""
    below, up_to = (jnp.searchsorted(ordered, chains, side).astype(chains.dtype) for side in ("left", "right"))
    rank = (below + up_to + 1) / 2
    return ndtri((rank - 3 / 8) / (chains.size + 1 / 4))


def _rhat(chains: Chains) -> Scalar:
    length, within = chains.shape[1], chains.var(1, ddof=1).mean()
    return jnp.sqrt((length - 1) / length + chains.mean(1).var(ddof=1) / within)


def _ess(chains: Chains) -> Scalar:
    """Return the effective sample size. The autocorrelations are summed by Geyer's initial monotone sequence."""
    length, means = chains.shape[1], chains.mean(1, keepdims=True)
    padded = 1 << (2 * length - 1).bit_length()
    power = (jnp.abs(jnp.fft.rfft(chains - means, padded)) ** 2).mean(0)
    covariance = jnp.fft.irfft(power, padded)[:length] / length
    within = covariance[0] * length / (length - 1)
    correlation = (1 - (within - covariance) / (covariance[0] + means.var(ddof=1))).at[0].set(1)
    even, odd = correlation[: (length - 1) // 2 * 2].reshape(-1, 2).T
    falling = lax.cummin(even + odd)
    # The sum ends before the first pair that is not positive, and takes that pair's even term if it is positive.
    end = jnp.minimum((falling > 0).sum(), len(even) - 1)
    last = jnp.where((even[end] > 0) | (even[end] + odd[end] >= 0), even[end], 0)
    time = 2 * jnp.where(jnp.arange(len(even)) < end, falling, 0).sum() - 1 + last
    return jnp.where(covariance[0] > 0, chains.size / jnp.maximum(time, 1 / jnp.log10(chains.size)), chains.size)


def _halves(chains: Chains) -> Chains:
    length = chains.shape[1] // 2
    return jnp.concatenate([chains[:, :length], chains[:, -length:]])


def _of_parameter(chains: Chains) -> tuple[Scalar, Scalar, Scalar]:
    halves = _halves(chains)
    ordered = in_order(halves.ravel())

    def quantile(p: float) -> Scalar:
        place = p * (len(ordered) - 1)
        return ordered[int(place)] + (place % 1) * (ordered[int(place) + 1] - ordered[int(place)])

    bulk, folded = _normal_scores(halves, ordered), jnp.abs(halves - quantile(0.5))
    rhat = jnp.maximum(_rhat(bulk), _rhat(_normal_scores(folded, in_order(folded.ravel()))))
    sizes = jax.vmap(_ess)(jnp.stack([bulk, *(halves <= quantile(p) for p in _TAILS)]))
    return rhat, sizes[0], sizes[1:].min()


def diagnose(chains: Float[Array, "chain draw p"]) -> Mixing:
    return Mixing(*lax.map(_of_parameter, jnp.moveaxis(chains, -1, 0)))


def screen(chains: Float[Array, "chain draw p"]) -> Mixing:
    """Return R-hat and the effective sizes for a sweep, which ranks the chains only if their values do
    not clearly mix.
    """
    halves = jax.vmap(_halves, -1)(chains)
    rhat, ess = jax.vmap(_rhat)(halves), jax.vmap(_ess)(halves)
    clear = (rhat < _CLEAR_RHAT).all() & (ess > _CLEAR_ESS).all()
    return lax.cond(clear, lambda: Mixing(rhat, ess, ess), lambda: diagnose(chains))
