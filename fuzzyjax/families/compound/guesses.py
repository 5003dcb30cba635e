"""Starting values for families made from families, from a small stand-in for the sample."""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp

from ...backend.arrays import Mask, Scalar, Values
from ..base import Family
from ..starting import Moments

_LEAST_SPREAD = 0.05  # of the whole sample's, for a part of it whose values are tied
_TRACE = 1e-9  # the weight that keeps the moments of an empty part finite
_IRRATIONALS = tuple(math.sqrt(prime) % 1 for prime in (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31))


class StandIn(NamedTuple):
    """Weighted points, with the number of the guess that is wanted. Guess 0 is the plain one."""

    x: Values
    weight: Values
    failed: Mask  # the others are right-censored
    variant: Scalar
    choices: int = 0  # made so far on the way to this component

    def choice(self) -> tuple[Scalar, Self]:
        """Return a number that is ½ for guess 0 and fills (0, 1) evenly over the others, and the stand-in for what
        follows.
        """
        step = _IRRATIONALS[self.choices % len(_IRRATIONALS)]
        return (0.5 + self.variant * step) % 1, self._replace(choices=self.choices + 1)

    def failures(self) -> Self:
        return self._replace(weight=self.weight * jnp.where(self.failed, 1, _TRACE))

    def split(self, count: int) -> tuple[list[Self], Values]:
        """Return successive slices of the ordered sample, and their shares.

        Every other guess starts them in its middle.
        """
        sizes, sample = [], self
        for _ in range(count):
            u, sample = sample.choice()
            sizes.append(jnp.exp(3 * u))
        shares = jnp.stack(sizes) / sum(sizes)
        turn, sample = sample.choice()
        order = jnp.argsort(self.x)
        weight = self.weight / self.weight.sum()
        rank = jnp.zeros_like(weight).at[order].set(jnp.cumsum(weight[order]) - weight[order] / 2)
        rank = (rank + jnp.where(self.variant % 2 == 1, turn, 0)) % 1
        index = (rank >= jnp.cumsum(shares)[:-1, None]).sum(0)
        slices = [weight * jnp.where(index == i, 1, _TRACE) for i in range(count)]
        return [sample._replace(weight=w, choices=sample.choices + i) for i, w in enumerate(slices)], shares

    def moments(self, family: type[Family]) -> Moments:
        """Return the moments of the points inside the family's support, on its real line."""
        domain = family.domain()
        inside = domain.contains(self.x)
        t = domain.to_real(jnp.where(inside, self.x, domain.inside))

        def mean_and_sd(weight: Values) -> tuple[Scalar, Scalar]:
            weight = jnp.where(inside, weight, _TRACE**2)
            mean = jnp.average(t, weights=weight)
            return mean, jnp.sqrt(jnp.average((t - mean) ** 2, weights=weight))

        mean, sd = mean_and_sd(self.weight)
        sd = jnp.maximum(sd, _LEAST_SPREAD * mean_and_sd(jnp.ones_like(t))[1])
        counts = inside & (self.weight > 1e3 * _TRACE * self.weight.max())
        least, most = jnp.where(counts, t, mean).min(), jnp.where(counts, t, mean).max()
        return Moments(mean, jnp.where(sd > 0, sd, 0.5), least, most)


class Guess(NamedTuple):
    """A starting value for each parameter, and a typical change in it on the real line."""

    values: list[Scalar]
    units: list[Scalar]

    def plus(self, other: "Guess") -> "Guess":
        return Guess(self.values + other.values, self.units + other.units)

    @classmethod
    def of(cls, *values: Scalar) -> "Guess":
        """Return the guess for parameters whose real line is a log or a logit."""
        return cls(list(values), [jnp.ones(())] * len(values))


def guess_for_leaf(family: type[Family], sample: StandIn) -> Guess:
    moments = sample.moments(family)
    values = family.initial(moments).params.values()
    return Guess([jnp.asarray(value, float) for value in values], list(family._units(moments).values()))
