"""Lattice rules for smooth integrals in a few dimensions."""

import itertools

import numpy as np
from jaxtyping import Float

from ..backend.arrays import cached_arrays

_CANDIDATES = 150  # generators to try, spread evenly by the golden ratio


@cached_arrays
def lattice(count: int, dimension: int) -> Float[np.ndarray, "count dimension"]:
    """Return a rank-1 lattice on the cube (-1, 1). Its even points are a lattice too, with half the density.

    The generator has the longest shortest dual vector, which sets the error for a smooth integrand.
    """
    reach = int(1.5 * count ** (1 / dimension)) + 1
    waves = np.array([h for h in itertools.product(range(-reach, reach + 1), repeat=dimension - 1) if any(h)])

    def powers(a: int) -> list[int]:
        return [pow(a, k, count) for k in range(dimension)]

    def shortest(a: int, size: int) -> float:
        first = (waves @ powers(a)[1:] + size // 2) % size - size // 2
        return float((first**2 + (waves**2).sum(1)).min())

    candidates = [int(count * (k * 0.6180339887 % 1)) | 1 for k in range(1, _CANDIDATES)]
    best = (
        1 if dimension == 1 else max(candidates, key=lambda a: min(shortest(a, count), 1.5 * shortest(a, count // 2)))
    )
    return 2 * (np.arange(count)[:, None] * powers(best) % count + 0.5) / count - 1
