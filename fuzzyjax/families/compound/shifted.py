"""A family with a threshold."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.bounds import REAL, Bounds
from ..base import Family
from ..catalog.normal import Normal
from ..parts import Part
from ..structure import Structure
from ..supports import Support
from .base import Compound, guess
from .guesses import Guess, StandIn


class Shifted(Compound):
    """X - threshold follows the family."""

    _kind = "shifted"

    @classmethod
    def _own_parameters(cls, count: int) -> dict[str, Bounds]:
        return {"threshold": REAL}

    @classmethod
    def _hull(cls) -> Bounds:
        return REAL

    @classmethod
    def _describe(cls) -> Structure:
        whole = super()._describe()
        support = Support(REAL, edges=(*whole.edges, "threshold"))
        return dataclasses.replace(whole, support=support, thresholds=(*whole.thresholds, "threshold"))

    def _base(self) -> tuple[Family, Values]:
        return self._members()[0], self._own_values()[0]

    def _ends(self) -> tuple[Any, Any]:
        base, threshold = self._base()
        return base.support[0] + threshold, base.support[1] + threshold

    def _parts(self) -> list[Part]:
        base, threshold = self._base()
        return [
            part._replace(origin=part.x(threshold), kinks=tuple(kink + threshold for kink in part.kinks))
            for part in base._parts()
        ]

    def _less_threshold(self, x: Values) -> Values:
        finite = jnp.isfinite(x)
        return jnp.where(finite, jnp.where(finite, x, 0) - self._base()[1], x)

    def log_lower_tail(self, x: Values) -> Values:
        return self._base()[0].log_cdf(self._less_threshold(x))

    def log_upper_tail(self, x: Values) -> Values:
        return self._base()[0].log_sf(self._less_threshold(x))

    def _log_between(self, low: Values, high: Values) -> Values:
        return self._base()[0]._log_between(self._less_threshold(low), self._less_threshold(high))

    def _log_cured(self) -> Values | float:
        return self._base()[0]._log_cured()

    def inverse(self, p: Values) -> Values:
        base, threshold = self._base()
        return base.inverse(p) + threshold

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        base, threshold = self._base()
        return mean_of(base) + threshold

    @classmethod
    def _guess(cls, sample: StandIn) -> Guess:
        """Return starting values.

        The support starts from a hundredth to a few standard deviations before the first failure.
        """
        (u, sample), low = sample.choice(), cls._components[0].domain().low
        moments = sample.failures().moments(Normal)
        threshold = moments.least - moments.sd * 10 ** (2.6 * u - 2) - (low if low > -jnp.inf else 0)
        return guess(cls._components[0], sample._replace(x=sample.x - threshold)).plus(Guess([threshold], [moments.sd]))
