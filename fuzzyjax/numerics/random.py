"""Uniform draws that are the same in float32 and float64, to rounding, and under every JAX random setting."""

import math
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PRNGKeyArray, UInt32

from ..backend.arrays import Values, precision
from ..common.errors import require_count

Words = UInt32[Array, "..."]
Seed = UInt32[Array, "2"]  # a key as plain numbers, which NumPy can hold too


def seed_words(seed: int | Array) -> Seed:
    """Return the two 32-bit words of a whole number, or of a JAX key."""
    if isinstance(seed, jax.Array):
        if jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
            return jax.random.key_data(seed)[:2]
        return jnp.stack([jnp.zeros((), jnp.uint32), seed.astype(jnp.uint32)]) if seed.ndim == 0 else seed
    seed = require_count("seed", seed, least=0, most=2**64 - 1)
    return cast(Seed, np.array(divmod(seed, 2**32), np.uint32))


def threefry(key: PRNGKeyArray, left: Words, right: Words) -> tuple[Words, Words]:
    """Return Threefry-2x32 with 20 rounds (Salmon et al., 2011), unrolled: JAX's CPU version is a loop that cannot
    fuse.
    """
    words = jax.random.key_data(key)
    schedule = [words[0], words[1], words[0] ^ words[1] ^ np.uint32(0x1BD11BDA)]
    left, right = left + schedule[0], right + schedule[1]
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            left = left + right
            right = ((right << turn) | (right >> (32 - turn))) ^ left
        left, right = left + schedule[group % 3], right + schedule[(group + 1) % 3] + np.uint32(group)
    return left, right


def from_words(words: Words) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def branch(key: PRNGKeyArray, index: Words | int) -> PRNGKeyArray:
    """Return an independent key for each index. Branches and draws use different counters."""
    return from_words(jnp.stack(threefry(key, jnp.uint32(1), jnp.asarray(index, jnp.uint32))))


def uniform(key: PRNGKeyArray, shape: tuple[int, ...]) -> Values:
    """Return uniform draws on the open interval (0, 1)."""
    high, low = threefry(key, jnp.uint32(0), jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape))
    if precision().bits == 32:
        return ((high >> 9).astype(jnp.float32) + 0.5) * 2.0**-23
    mantissa = (high.astype(jnp.uint64) << 20) | (low >> 12).astype(jnp.uint64)
    return lax.bitcast_convert_type(mantissa | np.uint64(0x3FF << 52), jnp.float64) - (1 - 2.0**-53)
