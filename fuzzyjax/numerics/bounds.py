"""Open ranges, for parameters, supports and targets, with their maps to the real line."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..backend.arrays import Values, namespace, precision
from ..backend.loops import xp
from .special import softplus_pair

_HEADROOM = 8  # on the log scale, so that a density can still multiply x by a moderate constant


class Bounds(NamedTuple):
    """The open interval (low, high). Its map to the real line is the identity, a log or a logit."""

    low: float = -math.inf
    high: float = math.inf

    @property
    def is_real(self) -> bool:
        return self.low == -math.inf and self.high == math.inf

    @property
    def is_finite(self) -> bool:
        return self.low > -math.inf and self.high < math.inf

    @property
    def inside(self) -> float:
        """A point that is safe to evaluate."""
        if self.is_finite:
            return (self.low + self.high) / 2
        return 0.0 if self.is_real else self.low + 1 if self.high == math.inf else self.high - 1

    def contains(self, x: Any) -> Any:
        return (x > self.low) & (x < self.high)

    def to_real(self, x: Any) -> Any:
        log = namespace(x).log
        if self.is_real:
            return x
        below = log(x - self.low if self.low else x) if self.low > -math.inf else 0.0
        return below - log(self.high - x) if self.high < math.inf else below

    def from_real(self, t: Any) -> Any:
        library = namespace(t)
        if self.is_real:
            return t
        if self.is_finite:
            sigmoid = jax.nn.sigmoid(t) if library is jnp else library.exp(-library.logaddexp(0, -t))
            return self.low + (self.high - self.low) * sigmoid
        if self.high < math.inf:
            return self.high - library.exp(-t)
        return self.low + library.exp(t) if self.low else library.exp(t)

    def slope(self, x: Any) -> Any:
        """Return dx/dt at the point x."""
        below = x - self.low if self.low > -math.inf else 1.0
        above = self.high - x if self.high < math.inf else 1.0
        return below * above / (self.high - self.low if self.is_finite else 1.0) + 0 * x

    def log_slope(self, t: Values) -> Values:
        """Return log dx/dt at the point t."""
        if self.is_finite:
            return math.log(self.high - self.low) - xp.add(*softplus_pair(t))
        return xp.zeros_like(t) if self.is_real else t if self.high == math.inf else -t

    def reach(self) -> tuple[float, float]:
        """Return the range of t over which x is representable and distinct from the bounds."""
        info = precision()
        if self.is_real:
            return -math.sqrt(info.max) / 1e4, math.sqrt(info.max) / 1e4
        most = -math.log(info.tiny) - _HEADROOM
        width = self.high - self.low if self.is_finite else 1.0
        ends = [most if math.isinf(end) or end == 0 else -math.log(4 * info.eps * abs(end) / width) for end in self]
        return -ends[0], ends[1]

    def __str__(self) -> str:
        return f"({self.low:g}, {self.high:g})"


REAL = Bounds()
POSITIVE = Bounds(0.0, math.inf)
UNIT = Bounds(0.0, 1.0)
