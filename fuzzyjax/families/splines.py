"""Royston and Parmar's (2002) family: the log cumulative hazard is a natural cubic spline in log x."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..backend.arrays import Values, floats
from ..common.errors import DataError, require_count
from ..numerics.bounds import REAL
from ..numerics.special import log1mexp_of_log
from .base import Family
from .generated import Generated, new_family
from .starting import Moments
from .structure import Structure

_MOST_KNOTS = 10
_EULER = 0.5772156649015329


class Spline(Family, metaclass=Generated):
    """log H(x) = gamma0 + gamma1 log x + gamma2 v₁(log x) + ..., with one v for each inner knot."""

    _is_given = True  # so that integrals are cut at the knots, and other maxima are looked for
    _knots: ClassVar[tuple[float, ...]] = ()  # in x, with the two outer ones; empty until a sample places them

    @classmethod
    def label(cls) -> str:
        return cls.__name__ if "(" in cls.__name__ else super().label()

    @classmethod
    def _describe(cls) -> Structure:
        return dataclasses.replace(super()._describe(), time_scales=("gamma0",))

    @classmethod
    def _units(cls, moments: Moments) -> dict[str, Values]:
        return {name: moments.sd ** -(k if k < 2 else 3) for k, name in enumerate(cls.parameters())}

    @classmethod
    def _waits_for_sample(cls) -> bool:
        return not cls._knots

    @classmethod
    def _for_sample(cls, failures: Any, weights: Any) -> type[Family]:
        if cls._knots:
            return cls
        order, count = np.argsort(failures), len(cls.parameters())
        if not len(order):
            raise DataError("a spline takes its knots from the failures, and there are none")
        logs, ends = np.log(failures[order]), np.cumsum(weights[order] / min(1, weights.min()))
        firsts = np.r_[0, ends[:-1]]  # a row of weight w is w values in a row, as in the usual sample quantile
        knots = np.interp(np.linspace(0, ends[-1] - 1, count), np.c_[firsts, ends - 1].ravel(), np.repeat(logs, 2))
        if (np.diff(knots) <= 0).any():
            raise DataError(f"the failures have too few distinct times for {count - 2} inner knots")
        return spline(np.exp(knots).tolist())

    def _in_log_time(self, t: Values) -> Values:
        if not self._knots:
            raise DataError("this spline has no knots yet; give their places, as in fj.spline([0.1, 2.0, 7.0])")
        (first, *inner, last), (level, slope, *bends) = map(math.log, self._knots), self.params.values()
        total = level + slope * t
        for knot, bend in zip(inner, bends, strict=True):
            share, (here, low, high) = (
                (last - knot) / (last - first),
                (jnp.maximum(t - k, 0) ** 3 for k in (knot, first, last)),
            )
            total = total + bend * (here - share * low - (1 - share) * high)
        return total

    def _slope(self, t: Values) -> Values:
        return jax.jvp(self._in_log_time, (floats(t),), (jnp.ones_like(floats(t)),))[1]

    def _rises(self) -> Values:
        """Return whether H rises everywhere. Between two knots the slope is a parabola, known from three values."""
        still, found = jax.lax.stop_gradient(self), []
        for low, high in itertools.pairwise(map(math.log, self._knots)):
            left, middle, right = (still._slope(jnp.asarray(t)) for t in (low, (low + high) / 2, high))
            tilt, bend = (right - left) / 2, (left + right) / 2 - middle
            vertex = jnp.where(bend > jnp.abs(tilt) / 2, middle - tilt**2 / (4 * bend), middle)
            found.append((left > 0) & (right > 0) & (vertex > 0))
        return functools.reduce(jnp.logical_and, found)

    def is_valid(self) -> Any:
        return super().is_valid() & self._rises()

    def _log_hazard_total(self, x: Values) -> Values:
        return self._in_log_time(jnp.log(x)) + jnp.where(self._rises(), 0, jnp.nan)

    def log_density(self, x: Values) -> Values:
        total = self._log_hazard_total(x)
        return total - jnp.exp(total) + jnp.log(self._slope(jnp.log(x))) - jnp.log(x)

    def log_upper_tail(self, x: Values) -> Values:
        return -jnp.exp(self._log_hazard_total(x))

    def log_lower_tail(self, x: Values) -> Values:
        return log1mexp_of_log(self._log_hazard_total(x))

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        shape = math.pi / math.sqrt(6) / moments.sd  # of the Weibull with these moments of log X
        return cast(Any, cls)(-shape * moments.mean - _EULER, shape, *[0 * shape] * (len(cls.parameters()) - 2))


@functools.cache
def _with_knots(inner: int, knots: tuple[float, ...]) -> type[Family]:
    name, ranges = f"spline({', '.join(map(repr, knots or (inner,)))})", {f"gamma{k}": REAL for k in range(inner + 2)}
    return new_family(name, Spline, ranges, (_with_knots, (inner, knots)), _knots=knots)


def spline(knots: int | Sequence[float] = 1) -> type[Family]:
    """Return Royston and Parmar's family, whose log cumulative hazard is a natural cubic spline in log x.

    Its parameters are gamma0, gamma1, ... With no inner knot it is the Weibull. A formula acts on gamma0, so its
    coefficients are log hazard ratios.

    Args:
        knots: How many inner knots a fit places at quantiles of the log failure times, between the first and the
            last. Or the times of all the knots, the outer two included, as a true distribution needs.
    """
    if np.ndim(knots) == 0:
        return _with_knots(require_count("knots", knots, least=0, most=_MOST_KNOTS), ())
    places = np.asarray(knots)
    is_valid = places.ndim == 1 and places.dtype.kind in "fiu" and 2 <= len(places) <= _MOST_KNOTS + 2
    if not is_valid or not (np.isfinite(places).all() and (np.diff(places, prepend=0) > 0).all()):
        raise DataError(f"knots is a count, or 2 to {_MOST_KNOTS + 2} positive times in rising order, not {knots!r}")
    return _with_knots(len(places) - 2, tuple(map(float, places)))
