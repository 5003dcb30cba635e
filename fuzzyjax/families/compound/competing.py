"""Independent competing risks."""

import dataclasses
import functools
import operator
from typing import Any

import jax.numpy as jnp

from ...backend.arrays import Values
from ...numerics.bounds import Bounds
from ...numerics.special import log_sum
from ..expectations import outlived
from ..parts import Part
from ..structure import Structure
from ..survival_table import log_survival
from .base import Compound, guess
from .guesses import Guess, StandIn

_OVERLAP = 0.2  # the weight, in a risk's starting values, of the slices of the sample that go to the others


class Competing(Compound):
    """S = S₁ S₂ ...; a failure by cause k has the density f_k times the others' S."""

    _kind = "competing"
    _numbered = True

    @classmethod
    def _hull(cls) -> Bounds:
        lows, highs = zip(*(family.domain() for family in cls._components), strict=True)
        return Bounds(min(lows), min(highs))

    @classmethod
    def has_tails(cls) -> bool:
        """Return True. The density needs each risk's S in any case, so that is the cheapest way to a tail."""
        return True

    @classmethod
    def _describe(cls) -> Structure:
        whole, risks = super()._describe(), cls._components
        return dataclasses.replace(
            whole,
            causes=len(risks),
            risks=tuple(tuple(cls._name(k, name) for name in risk.parameters()) for k, risk in enumerate(risks)),
            costly_density=whole.costly_density or not all(risk.has_tails() for risk in risks),
        )

    def _ends(self) -> tuple[Any, Any]:
        lows, highs = zip(*(member.support for member in self._members()), strict=True)
        return functools.reduce(jnp.minimum, lows), functools.reduce(jnp.minimum, highs)

    def _parts(self) -> list[Part]:
        risks = self._members()
        return [
            functools.reduce(outlived, risks[:k] + risks[k + 1 :], part)._replace(cause=k + 1)
            for k, risk in enumerate(risks)
            for part in risk._parts()
        ]

    def log_upper_tail(self, x: Values) -> Values:
        return functools.reduce(operator.add, [log_survival(risk, x) for risk in self._members()])

    def log_lower_tail(self, x: Values) -> Values:
        """Return log F from F = F₁ + S₁ F₂ + S₁ S₂ F₃ + ..., in which nothing cancels."""
        terms, survived = [], 0.0
        for risk in self._members():
            terms.append(survived + risk.log_cdf(x))
            survived = survived + risk.log_sf(x)
        return log_sum(terms)

    def _log_cured(self) -> Values | float:
        if not all(family._structure().cure_shares for family in self._components):
            return -jnp.inf
        return sum(risk._log_cured() for risk in self._members())

    @classmethod
    def _guess(cls, sample: StandIn) -> Guess:
        slices, _ = sample.split(len(cls._components))
        whole = sample.weight / sample.weight.sum()
        broad = [part._replace(weight=part.weight + _OVERLAP * whole) for part in slices]
        return functools.reduce(Guess.plus, map(guess, cls._components, broad))
