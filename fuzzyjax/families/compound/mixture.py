"""A mixture of families."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from ...backend.arrays import Flag, Scalar, Values, floats
from ...numerics.bounds import UNIT, Bounds
from ...numerics.special import log1mexp, log_sum
from ..base import Family
from ..parts import Part
from ..structure import Structure
from .base import Compound, guess, has_spike
from .guesses import Guess, StandIn

# Any sample has a few values that lie close together by chance, and a narrow component on them is a local maximum.
FEW, NARROW = 10, 0.1  # observations, and a width beside that of the widest component
_COLLAPSED = 1e-4  # a width that is a spike on tied values, however many they are
_APART = 1e-3  # a component beyond this share of every other's tail is a cluster of its own


class Mixture(Compound):
    """f = Σ weight_k f_k. The last weight is the rest."""

    _kind = "mixture"
    _numbered = True

    @classmethod
    def _own_parameters(cls, count: int) -> dict[str, Bounds]:
        return {f"weight_{i}": UNIT for i in range(1, count)}

    @classmethod
    def _hull(cls) -> Bounds:
        lows, highs = zip(*(family.domain() for family in cls._components), strict=True)
        return Bounds(min(lows), max(highs))

    @classmethod
    def _describe(cls) -> Structure:
        whole = super()._describe()
        return dataclasses.replace(whole, mixed=(*whole.mixed, *cls._components))

    def _ends(self) -> tuple[Any, Any]:
        lows, highs = zip(*(member.support for member in self._members()), strict=True)
        return functools.reduce(jnp.minimum, lows), functools.reduce(jnp.maximum, highs)

    def _weights(self) -> list[Values]:
        return [*self._own_values(), 1 - sum(self._own_values())]  # pyright: ignore[reportReturnType]

    def is_valid(self) -> Any:
        return super().is_valid() & (self._weights()[-1] > 0)

    def _averaged(self, log_value: Callable[[Family], Any]) -> Values:
        return log_sum([jnp.log(w) + log_value(m) for w, m in zip(self._weights(), self._members(), strict=True)])

    def _parts(self) -> list[Part]:
        pairs = zip(self._weights(), self._members(), strict=True)
        return [part.times(lambda _, w=w: jnp.log(w)) for w, member in pairs for part in member._parts()]

    def _tails(self, x: Values) -> tuple[Values, Values]:
        """Return log F and log S. The larger one comes from the smaller, which keeps the digits of its logarithm."""
        lower, upper = self._averaged(lambda member: member.log_cdf(x)), self._averaged(lambda m: m.log_sf(x))
        smaller = jnp.where(lower < upper, lower, upper)
        rest = jnp.where(smaller == -jnp.inf, 0, log1mexp(jnp.where(smaller == -jnp.inf, -1, smaller)))
        return jnp.where(lower < upper, lower, rest), jnp.where(lower < upper, rest, upper)

    def log_lower_tail(self, x: Values) -> Values:
        return self._tails(x)[0]

    def log_upper_tail(self, x: Values) -> Values:
        return self._tails(x)[1]

    def _log_between(self, low: Values, high: Values) -> Values:
        return self._averaged(lambda member: member._log_between(low, high))

    def _log_cured(self) -> Values | float:
        return self._averaged(lambda member: member._log_cured()) if self._structure().cure_shares else -jnp.inf

    def _mean(self, mean_of: Callable[[Family], Values]) -> Values:
        return floats(sum(w * mean_of(member) for w, member in zip(self._weights(), self._members(), strict=True)))

    @classmethod
    def _guess(cls, sample: StandIn) -> Guess:
        slices, shares = sample.split(len(cls._components))
        return functools.reduce(Guess.plus, [*map(guess, cls._components, slices), Guess.of(*shares[:-1])])

    def _ordered(self, like: Any) -> Compound:
        def rising(dist: Mixture, places: list[int]) -> Values:
            members = lax.stop_gradient(dist)._members()
            return jnp.argsort(jnp.stack([members[i].quantile(0.5) for i in places]))

        rows = [jnp.stack([*m.params.values(), w]) for m, w in zip(self._members(), self._weights(), strict=True)]
        for family in dict.fromkeys(self._components):
            if len(places := [i for i, other in enumerate(self._components) if other is family]) > 1:
                order = rising(self, places)[jnp.argsort(rising(like, places))] if like else rising(self, places)
                for i, row in zip(places, jnp.stack([rows[i] for i in places])[order], strict=True):
                    rows[i] = row
        outer = type(self)(*(value for row in rows for value in row[:-1]), *(row[-1] for row in rows[:-1]))
        return Compound._ordered(outer, like)

    def _has_spike(self, size: Scalar) -> Flag:
        members, counts = self._members(), [size * weight for weight in self._weights()]
        # Of those who fail, since a component with a cure may have no upper quartile.
        quartiles = [m.quantile(floats([0.25, 0.5, 0.75]) * -jnp.expm1(m._log_cured())) for m in members]
        widths = jnp.stack([self.domain().to_real(q[2]) - self.domain().to_real(q[0]) for q in quartiles])
        found = [has_spike(member, count) for member, count in zip(members, counts, strict=True)]
        for i, (member, count, width) in enumerate(zip(members, counts, widths / widths.max(), strict=True)):
            shares = jnp.stack([other.cdf(quartiles[i][1]) for other in members[:i] + members[i + 1 :]])
            among_others = (jnp.abs(shares - 0.5) < 0.5 - _APART).any()
            if (parameters := len(member.parameters())) > 1:
                by_chance = (count < FEW) & (width < NARROW) & among_others
                found.append((count < parameters + 0.5) | by_chance | (width < _COLLAPSED))
        return jnp.array(found).any()
