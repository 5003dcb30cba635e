"""The distribution of log X, for families whose lifetimes can pass the range of floating point.

Each class has its family's parameters, and a likelihood that differs from that family's by a constant.
"""

import math
from typing import Any

import jax.numpy as jnp

from ..backend.arrays import Values
from ..numerics.special import log1mexp_of_log, log_softplus, softplus_pair
from .base import Family
from .catalog.burr_xii import BurrXII
from .catalog.frechet import Frechet
from .catalog.log_logistic import LogLogistic
from .catalog.lomax import Lomax
from .catalog.scaled_burr_xii import ScaledBurrXII
from .catalog.weibull import Weibull

_LINE = -math.inf, math.inf


class _OfBurr(Family):
    """P(log X > t) = (1 + e^y)^-beta, where y = alpha (t - log scale)."""

    support = _LINE
    closed_support = False

    def _burr(self) -> tuple[Any, Any, Any]:
        """Return alpha, beta and the scale."""
        raise NotImplementedError

    def _standard(self, x: Values) -> Values:
        alpha, _, scale = self._burr()
        return alpha * (x - jnp.log(scale))

    def log_density(self, x: Values) -> Values:
        (alpha, beta, _), (above, below) = self._burr(), softplus_pair(self._standard(x))
        return jnp.log(alpha) + jnp.log(beta) - below - beta * above

    def log_lower_tail(self, x: Values) -> Values:
        return log1mexp_of_log(jnp.log(self._burr()[1]) + log_softplus(self._standard(x)))

    def log_upper_tail(self, x: Values) -> Values:
        return -self._burr()[1] * softplus_pair(self._standard(x))[0]

    def inverse(self, p: Values) -> Values:
        alpha, beta, scale = self._burr()
        y = -jnp.log1p(-p) / beta
        return jnp.log(scale) + (y + jnp.log(-jnp.expm1(-y))) / alpha


class _BurrXII(_OfBurr, BurrXII):
    _lifetimes, _one_peak = BurrXII, True

    def _burr(self) -> tuple[Any, Any, Any]:
        return self.alpha, self.beta, 1.0


class _ScaledBurrXII(_OfBurr, ScaledBurrXII):
    _lifetimes = ScaledBurrXII

    def _burr(self) -> tuple[Any, Any, Any]:
        return self.alpha, self.beta, self.scale


class _Lomax(_OfBurr, Lomax):
    _lifetimes = Lomax

    def _burr(self) -> tuple[Any, Any, Any]:
        return 1.0, self.shape, self.scale


class _LogLogistic(_OfBurr, LogLogistic):
    _lifetimes, _one_peak = LogLogistic, True

    def _burr(self) -> tuple[Any, Any, Any]:
        return self.shape, 1.0, self.scale


class _Weibull(Weibull):
    support = _LINE
    _lifetimes, _one_peak = Weibull, True

    def _standard(self, x: Values) -> Values:
        return self.shape * (x - jnp.log(self.scale))

    def log_density(self, x: Values) -> Values:
        return jnp.log(self.shape) + self._standard(x) - jnp.exp(self._standard(x))

    def inverse(self, p: Values) -> Values:
        return jnp.log(self.scale) + jnp.log(-jnp.log1p(-p)) / self.shape


class _Frechet(Frechet):
    support = _LINE
    _lifetimes, _one_peak = Frechet, True

    def _standard(self, x: Values) -> Values:
        return self.shape * (jnp.log(self.scale) - x)

    def log_density(self, x: Values) -> Values:
        return jnp.log(self.shape) + self._standard(x) - jnp.exp(self._standard(x))

    def inverse(self, p: Values) -> Values:
        return jnp.log(self.scale) - jnp.log(-jnp.log(p)) / self.shape


OF_LOG: dict[Any, type[Family]] = {
    family._lifetimes: family for family in (_BurrXII, _ScaledBurrXII, _Lomax, _LogLogistic, _Weibull, _Frechet)
}
