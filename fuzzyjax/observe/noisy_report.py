"""Reports that miss the true value by as much as their memberships say."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from ..backend.arrays import Values, cached_arrays, floats
from ..common.errors import DataError, require_number
from ..data.observations import FuzzyData
from ..families.base import Family
from ..numerics import random, rules
from .base import Scheme
from .expected import lifetimes
from .spreads import Absolute, Relative

_KNOTS = 2048
_ERRORS = 12  # nodes on each side of the true value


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
        return Relative(self.relative) if self.absolute is None else Absolute(self.absolute)  # pyright: ignore

    def first_nodes(self) -> int:
        return self._shape().first_nodes()

    def expected(self, dist: Family) -> tuple[FuzzyData, ...] | None:
        if self.censoring is not None:
            return None
        (x, _, mass), (u, w) = lifetimes(dist), rules.legendre(_ERRORS)
        t, chances = np.r_[-u, u][:, None], floats(np.tile(w * (1 - u), 2)[:, None])
        if self.absolute is None:
            reports, chances = x / (1 + t * floats(self.relative)), chances / (1 + t * floats(self.relative))
        else:
            reports = x + t * floats(self.absolute)
        weights = (mass * chances / chances.sum()).ravel()
        return (self._shape().report(jax.random.key(0), reports.ravel()).with_columns(weights=weights),)

    def report(self, key: PRNGKeyArray, x: Values) -> FuzzyData:
        t = random.uniform(key, (2, len(x))).sum(0) - 1
        if self.absolute is not None:
            return self._shape().report(key, x + self.absolute * t)
        # With x = y (1 + s t), the Jacobian dt/dy carries a factor x, which the tilt of t's density cancels.
        place, table = (t + 1) * (_KNOTS / 2), floats(_tilted(self.relative or 0))
        index = jnp.clip(place.astype(jnp.int32), 0, _KNOTS - 1)
        t = table[index] + (place - index) * (table[index + 1] - table[index])
        return self._shape().report(key, x / (1 + t * floats(self.relative)))
