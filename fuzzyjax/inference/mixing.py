"""Convergence diagnostics of Markov chains, in JAX so that a sweep can compute them."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..numerics.arrays import Vector


def diagnose(chains: Float[Array, "chain draw p"]) -> tuple[Vector, Vector]:
    """Split R-hat and the effective sample size, with Geyer's initial monotone sequence (Vehtari et al., 2021)."""
    length = chains.shape[1] // 2
    halves = jnp.concatenate([chains[:, :length], chains[:, -length:]])
    means = halves.mean(1, keepdims=True)
    padded = 1 << (2 * length - 1).bit_length()
    power = (jnp.abs(jnp.fft.rfft(halves - means, padded, axis=1)) ** 2).mean(0)
    covariance = jnp.fft.irfft(power, padded, axis=0)[:length] / length
    within = covariance[0] * length / (length - 1)
    pooled = covariance[0] + means[:, 0].var(0, ddof=1)
    correlation = (1 - (within - covariance) / pooled).at[0].set(1)
    pairs = correlation[: length // 2 * 2].reshape(-1, 2, chains.shape[2]).sum(1)
    time = 2 * jnp.maximum(lax.cummin(pairs, axis=0), 0).sum(0) - 1
    count = len(halves) * length
    return jnp.sqrt(pooled / within), count / jnp.maximum(time, 1 / jnp.log10(count))
