"""A family in which some units never fail."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.bounds import UNIT, Bounds
from ...numerics.special import log_sum
from ..base import Family
from ..parts import Part
from ..structure import NONE_CURED, Structure
from .base import Compound, guess
from .guesses import Guess, StandIn

_LEAST_SHARE, _MOST_SHARE = 0.02, 1 - 1e-6  # at the start


class Cure(Compound):
    """S = cured + (1 - cured) S₀ (Boag, 1949). The cured count as X = inf."""

    _kind = "cure"

    @classmethod
    def _own_parameters(cls, count: int) -> dict[str, Bounds]:
        return {"cured": UNIT}

    @classmethod
    def _hull(cls) -> Bounds:
        return Bounds(cls._components[0].domain().low, math.inf)

    @classmethod
    def _describe(cls) -> Structure:
        whole = super()._describe()
        return dataclasses.replace(whole, cure_shares=(*whole.cure_shares, "cured"))

    def _base(self) -> tuple[Family, Values]:
        return self._members()[0], self._own_values()[0]

    def _ends(self) -> tuple[Any, Any]:
        return self._base()[0].support[0], math.inf

    def _parts(self) -> list[Part]:
        base, cured = self._base()
        return [part.times(lambda _: jnp.log1p(-cured)) for part in base._parts()]

    def _with_the_cured(self, log_probability: Values | float) -> Values:
        cured = self._base()[1]
        return log_sum([jnp.log(cured), jnp.log1p(-cured) + log_probability])

    def log_lower_tail(self, x: Values) -> Values:
        base, cured = self._base()
        return jnp.log1p(-cured) + base.log_cdf(x)

    def log_upper_tail(self, x: Values) -> Values:
        base, cured = self._base()
        log_sf = base.log_sf(x)
        failed = (1 - cured) * -jnp.expm1(jnp.where(log_sf == -jnp.inf, -1e3, log_sf))
        return jnp.where(failed < 0.5, jnp.log1p(-jnp.where(failed < 0.5, failed, 0)), self._with_the_cured(log_sf))

    def _log_between(self, low: Values, high: Values) -> Values:
        base, cured = self._base()
        value = base._log_between(low, high)
        return jnp.where(high == jnp.inf, self._with_the_cured(value), jnp.log1p(-cured) + value)

    def _log_cured(self) -> Values:
        return self._with_the_cured(self._base()[0]._log_cured())

    def inverse(self, p: Values) -> Values:
        base, cured = self._base()
        share = p / (1 - cured)
        return jnp.where(share < 1, base.inverse(jnp.where(share < 1, share, 0.5)), jnp.inf)

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        base, cured = self._base()
        return jnp.where(cured < NONE_CURED, mean_of(base), jnp.inf)

    @classmethod
    def _guess(cls, sample: StandIn) -> Guess:
        """Return starting values.

        The failures give the family's parameters, and the units that outlived the last of them the share.
        """
        u, sample = sample.choice()
        last = jnp.where(sample.failed & (sample.weight > 0), sample.x, -jnp.inf).max()
        early = (sample.weight * (~sample.failed & (sample.x < last))).sum()
        cured = ((sample.weight * ~sample.failed).sum() - u * early) / (sample.weight.sum() - u * early)
        return guess(cls._components[0], sample.failures()).plus(Guess.of(jnp.clip(cured, _LEAST_SHARE, _MOST_SHARE)))
