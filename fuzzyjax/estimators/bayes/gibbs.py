"""Coordinate-wise sampling."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .metropolis import Metropolis


@dataclass(frozen=True)
class Gibbs(Metropolis):
    """Metropolis-within-Gibbs: each draw updates every coordinate in turn from its full conditional.

    The conditionals of a fuzzy likelihood have no closed form, so each update is a one-dimensional Metropolis step.
    The coordinates are decorrelated first; a gamma's shape and scale would otherwise barely move.
    """

    name = "gibbs"

    def blocks(self, dimension: int) -> Float[np.ndarray, "block p"]:
        return np.eye(dimension)
