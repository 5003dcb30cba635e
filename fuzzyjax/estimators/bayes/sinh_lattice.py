"""Points for integrals over a posterior, evenly spaced in u, where y = 2 sinh u is in standard deviations."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ...backend.arrays import Values, cached_arrays
from ...backend.loops import xp
from ...numerics.lattice import lattice
from . import interpolant, whitened

_REACH = 3.4  # of u, which is about ±30 standard deviations
_EDGE = 0.9  # points beyond this share of the reach are the outermost ones
_PROBES = {1: 64, 2: 128}  # points at which an interpolant is checked, by the number of parameters
_MULTIMODAL_PROBES = 4  # times as many leave no room, even furthest out, for a second mode as narrow as the first


class Lattice(NamedTuple):
    y: Float[np.ndarray, "point p"]
    log_weight: Float[np.ndarray, " point"]
    subsets: Bool[np.ndarray, "2 point"]  # half of the points, and all but the outermost

    def masses(self, heights: Values) -> Values:
        """Return the posterior probability of each point, from the log density there."""
        heights = whitened.finite_or_impossible(heights) + self.log_weight
        mass = xp.exp(heights - heights.max())
        return mass / mass.sum()


@cached_arrays
def whole(count: int, dimension: int) -> Lattice:
    cube = lattice(count, dimension)
    subsets = np.stack([np.arange(count) % 2 == 0, np.abs(cube).max(1) <= _EDGE])
    return Lattice(2 * np.sinh(_REACH * cube), np.log(np.cosh(_REACH * cube)).sum(1), subsets)


@cached_arrays
def probes(count: int, dimension: int, multimodal: bool = False) -> Lattice:
    """Return a coarser lattice within the whole one, with weights to match. A `multimodal` one has more points."""
    y, log_weight, subsets = whole(count, dimension)
    stride = count // (_PROBES[dimension] * (_MULTIMODAL_PROBES if multimodal else 1))
    return Lattice(y[::stride], log_weight[::stride] + np.log(stride), subsets[:, ::stride])


@cached_arrays
def thinned(count: int, dimension: int, multimodal: bool) -> Lattice:
    """Return the points that an interpolant covers, and after them the `probes` that it does not."""
    fine, coarse = whole(count, dimension), probes(count, dimension, multimodal)
    inside, outside = interpolant.covers(fine.y), ~interpolant.covers(coarse.y)
    y, log_weight = (np.concatenate([fine[i][inside], coarse[i][outside]]) for i in range(2))
    return Lattice(y, log_weight, np.concatenate([fine.subsets[:, inside], coarse.subsets[:, outside]], 1))
