"""Loss functions. Beyond squared error, a Bayes estimate is a function of one posterior mean E[exp(h)]."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from ..backend.arrays import Scalar, Values, pytree, static
from ..backend.loops import xp
from ..backend.partials import Parameters, Pointwise
from ..common.errors import DataError, lookup, require_number
from .targets import Quantity

_GOLDEN, _SECTIONS = (5**0.5 - 1) / 2, 40


def _require_nonzero(name: str, value: float) -> None:
    require_number(f"the loss parameter {name}", value)
    if value == 0:
        raise DataError(f"the loss parameter {name} must not be 0")


@dataclass(frozen=True)
class SquaredError:
    """(estimate - g)². The Bayes estimate is the posterior mean."""


@dataclass(frozen=True)
class Linex:
    """exp(a Δ) - a Δ - 1 with Δ = estimate - g. The Bayes estimate is -log E[exp(-a g)] / a."""

    a: float

    def __post_init__(self) -> None:
        _require_nonzero("a", self.a)

    def exponent(self, g: Values, centre: Scalar) -> Values:
        return -self.a * (g - centre)

    def estimate(self, log_mean: Scalar, centre: Scalar) -> Scalar:
        return centre - log_mean / self.a


@dataclass(frozen=True)
class GeneralEntropy:
    """r^q - q log r - 1 with r = estimate / g, for a positive g. The Bayes estimate is E[g^-q]^(-1/q)."""

    q: float

    def __post_init__(self) -> None:
        _require_nonzero("q", self.q)

    def exponent(self, g: Values, centre: Scalar) -> Values:
        return -self.q * (xp.log(g) - xp.log(centre))

    def estimate(self, log_mean: Scalar, centre: Scalar) -> Scalar:
        return centre * xp.exp(-log_mean / self.q)


@dataclass(frozen=True)
class CustomLoss:
    """A user's JAX function `(estimate, value) -> loss`. The Bayes estimate has the least posterior mean of it."""

    function: Callable[[Any, Any], Any]

    def __str__(self) -> str:
        return getattr(self.function, "__name__", "loss").strip("<>")


def least_risk(loss: CustomLoss, values: Values, mass: Values, candidates: Values) -> tuple[Scalar, Values]:
    """Return the estimate with the least mean loss over weighted values, and its loss at each.

    The best of some candidates in rising order brackets it, and golden sections close in. It is NaN if that is the
    first or the last.
    """

    def losses(estimate: Scalar) -> Values:
        return jnp.where(mass > 0, jax.vmap(loss.function, (None, 0))(estimate, values), 0)

    def narrowed(_: Any, ends: Values) -> Values:
        left, right = ends[1] - _GOLDEN * (ends[1] - ends[0]), ends[0] + _GOLDEN * (ends[1] - ends[0])
        return jnp.where(
            mass @ losses(left) < mass @ losses(right), jnp.stack([ends[0], right]), jnp.stack([left, ends[1]])
        )

    risks = jax.lax.map(lambda estimate: mass @ losses(estimate), candidates)
    best = jnp.argmin(jnp.where(jnp.isnan(risks), jnp.inf, risks))
    estimate = jax.lax.fori_loop(
        0, _SECTIONS, narrowed, jnp.take(candidates, best + jnp.array([-1, 1]), mode="clip")
    ).mean()
    is_inside = ((best > 0) & (best < len(candidates) - 1)) | (candidates[0] == candidates[-1])
    return jnp.where(is_inside, estimate, jnp.nan), losses(estimate)


Loss = SquaredError | Linex | GeneralEntropy | CustomLoss
LOSSES = {"squared-error": SquaredError, "linex": Linex, "general-entropy": GeneralEntropy}


def as_loss(loss: object) -> Loss:
    """Return a loss from itself, or from text such as "linex(0.5)"."""
    if isinstance(loss, Loss):
        return loss
    if callable(loss) and not isinstance(loss, type):
        return CustomLoss(loss)
    if not isinstance(loss, str):
        raise DataError(f"loss must be SquaredError(), Linex(a) or GeneralEntropy(q), or a function, not {loss!r}")
    name, _, argument = loss.strip().removesuffix(")").replace("(", ":").partition(":")
    kind = lookup("loss", name, LOSSES)
    try:
        return kind(*([float(argument.rpartition("=")[2])] if argument else []))
    except (TypeError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(f"write the loss {loss!r} as squared-error, linex(0.5) or general-entropy(1)") from None


def as_text(loss: Loss) -> str:
    if isinstance(loss, CustomLoss):
        return str(loss)
    name = next(name for name, kind in LOSSES.items() if isinstance(loss, kind))
    return name + "".join(f"({value:.12g})" for value in vars(loss).values())


@pytree
class Exponent(Pointwise):
    """A loss's h as a function of z. Measuring g from a `centre` near the posterior keeps exp(h) from overflowing."""

    g: Quantity
    centre: Scalar
    loss: Linex | GeneralEntropy = static()

    def __call__(self, parameters: Parameters, point: tuple[()] = ()) -> Scalar:
        return self.loss.exponent(self.g(parameters), self.centre)
