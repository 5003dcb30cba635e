"""Reports that miss the true value by as much as their memberships say."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from ..backend.arrays import Values, cached_arrays, floats
from ..common.errors import DataError, require_number
from ..data.observations import FuzzyData
from ..numerics import random
from .base import Scheme
from .spreads import Absolute, Relative

_KNOTS = 2048


@cached_arrays
def _tilted(spread: float) -> Float[np.ndarray, " knots"]:
    """Return the map from the triangular distribution on [-1, 1] to the density ∝ (1 - |t|) / (1 + spread t)."""
    edges = np.linspace(-1, 1, 200 * _KNOTS + 1)
    t = (edges[1:] + edges[:-1]) / 2
    plain, tilted = (np.r_[0, np.cumsum(w) / w.sum()] for w in (1 - abs(t), (1 - abs(t)) / (1 + spread * t)))
    return np.interp(plain[::200], tilted, edges)


@dataclass(frozen=True)
class NoisyReport(Scheme):
    """A symmetric triangle around a report y whose density, given the true x, is proportional to μ_y(x).

    This is the model that the fuzzy likelihood assumes, so the fuzzy MLE is consistent. The
    half-width is `relative` times y, or `absolute`.
    """

    name = "noisy-report"
    is_cut = True
    relative: float | None = None
    absolute: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.relative is None) == (self.absolute is None):
            raise DataError("give exactly one of relative= and absolute=")
        if self.relative is None:
            require_number("absolute", self.absolute, above=0)
        else:
            require_number("relative", self.relative, above=0, below=1)

    def _shape(self) -> Scheme:
        return Absolute(self.absolute) if self.absolute else Relative(self.relative or 0)

    def first_nodes(self) -> int:
        return self._shape().first_nodes()

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        t = random.uniform(key, (2, len(x))).sum(0) - 1
        if self.absolute is not None:
            return self._shape().report(key, x + self.absolute * t)
        # With x = y (1 + s t), the Jacobian dt/dy carries a factor x, which the tilt of t's density cancels.
        place, table = (t + 1) * (_KNOTS / 2), floats(_tilted(self.relative or 0))
        index = jnp.clip(place.astype(jnp.int32), 0, _KNOTS - 1)
        t = table[index] + (place - index) * (table[index + 1] - table[index])
        return self._shape().report(key, x / (1 + t * floats(self.relative)))
