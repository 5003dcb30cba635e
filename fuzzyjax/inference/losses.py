"""Loss functions. Beyond squared error, a Bayes estimate is a function of one posterior mean E[exp(h)]."""

from dataclasses import dataclass

from ..backend.arrays import Scalar, Values, pytree, static
from ..backend.loops import xp
from ..backend.partials import Parameters, Pointwise
from ..common.errors import DataError, lookup, require_number
from .targets import Quantity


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


Loss = SquaredError | Linex | GeneralEntropy
LOSSES = {"squared-error": SquaredError, "linex": Linex, "general-entropy": GeneralEntropy}


def as_loss(loss: object) -> Loss:
    """Return a loss from itself, or from text such as "linex(0.5)"."""
    if isinstance(loss, Loss):
        return loss
    if not isinstance(loss, str):
        raise DataError(f"loss must be SquaredError(), Linex(a) or GeneralEntropy(q), not {loss!r}")
    name, _, argument = loss.strip().removesuffix(")").replace("(", ":").partition(":")
    kind = lookup("loss", name, LOSSES)
    try:
        return kind(*([float(argument.rpartition("=")[2])] if argument else []))
    except (TypeError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(f"write the loss {loss!r} as squared-error, linex(0.5) or general-entropy(1)") from None


def as_text(loss: Loss) -> str:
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
