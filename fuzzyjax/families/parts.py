"""A density as a sum of parts that each have one peak, so that a quadrature rule can take them one at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..backend.arrays import Values, floats
from ..backend.loops import xp
from ..numerics import adaptive, panels
from ..numerics.bounds import Bounds
from .supports import Limits, guarded

_NODES = 64  # on each side of a part's peak


def cut_at(cuts: list[Values], low: Values, high: Values) -> list[tuple[Values, Values]]:
    """Return the ranges into which these points divide the range from `low` to `high`, in rising order."""
    if len(cuts) > 1:
        cuts = list(xp.sort(xp.stack(xp.broadcast_arrays(*cuts)), axis=0))
    cuts = [xp.clip(cut, low, high) for cut in cuts]
    return list(zip([low, *cuts], [*cuts, high], strict=True))


class Part(NamedTuple):
    """One term of a density, in y = x - origin. Close to a threshold y keeps digits that x has lost."""

    formula: Callable[[Values], Values]  # the log of the term, for y inside the domain
    domain: Bounds
    closed: bool
    limits: Limits = (None, None)  # in y
    origin: Values | None = None
    kinks: tuple[Any, ...] = ()  # in x: where the term is not smooth, as at the threshold of a competing risk
    cause: int = 0  # of the failures that the term stands for

    def x(self, y: Any) -> Values:
        return y if self.origin is None else y + self.origin

    def y(self, x: Any) -> Values:
        return x if self.origin is None else x - self.origin

    def log_term(self, y: Values) -> Values:
        """Return the log of the term at any y, which is -inf outside its domain."""
        if self.domain.is_real:
            return self.formula(y)
        return guarded(self.formula, y, self.domain, self.closed, -math.inf, -math.inf)

    def times(self, log_factor: Callable[[Values], Values]) -> "Part":
        """Return the term times a function of x."""
        return self._replace(formula=lambda y: self.formula(y) + log_factor(self.x(y)))

    def moves(self) -> bool:
        """Return whether the term has an origin, a kink or an end that the parameters decide."""
        return self.origin is not None or bool(self.kinks) or any(limit is not None for limit in self.limits)

    def ends(self) -> list[Values]:
        """Return the ends of the support that can be finite, in x."""
        pairs = zip(self.limits, self.domain, strict=True)
        ends = [end if limit is None else limit for limit, end in pairs if limit is not None or math.isfinite(end)]
        return list(map(self.x, ends))

    def knots(self) -> list[Values]:
        return [floats(knot) for knot in (*self.ends(), *self.kinks)]

    def segments(self) -> list[tuple[Values, Values]]:
        """Return the ranges of y over which the term is smooth. Some may be empty."""
        low, high = (floats(end if limit is None else limit) for limit, end in zip(self.limits, Bounds(), strict=True))
        return cut_at([self.y(floats(kink)) for kink in self.kinks], low, high)


def nodes_of(part: Part, detached: Part, rough: bool, cut: float | None = None) -> tuple[Values, Values]:
    """Return the nodes in y, and the logs of their weights, for the integral of a term. See `log_integral`.

    They move with the term's ends and kinks, which gives a derivative the boundary terms of Leibniz's rule.
    """
    ends = jnp.array(part.segments())  # by segment and side
    if cut is not None:
        y = part.y(floats(cut))
        ends = jnp.stack([jnp.minimum(ends, y), jnp.maximum(ends, y)], axis=-1)
    low, high = ends[:, 0], ends[:, 1]
    pieces = adaptive.Pieces(jnp.zeros_like(low), jnp.ones_like(low), low, high, jnp.zeros_like)
    return (panels if rough else adaptive).nodes(detached.log_term, pieces, detached.domain, _NODES)


def log_integral(part: Part, detached: Part, rough: bool, cut: float | None = None) -> Values:
    """Return the log of a term's integral as a JAX function: a scalar, or with `cut` the integrals below and above that
    x.

    It is NaN if the term has mass beyond floating point.

    Args:
        detached: The same term without gradients, by which the nodes are placed.
        rough: Whether to allow for jumps and several peaks.
    """
    y, log_weight = nodes_of(part, detached, rough, cut)
    used = log_weight != -jnp.inf
    terms = jnp.where(used, part.log_term(y) + log_weight, -jnp.inf)
    return jnp.where(used.any(0), jax.nn.logsumexp(jnp.where(used.any(0), terms, 0), axis=0), -jnp.inf)
