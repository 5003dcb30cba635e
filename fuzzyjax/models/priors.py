"""Priors: NumPyro distributions by parameter name."""

import dataclasses
import functools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from ..backend.arrays import Scalar, is_traced, pytree, static
from ..backend.partials import Parameters, Pointwise
from ..common.errors import DataError, lookup, unknown
from ..common.tables import split_list
from ..numerics.bounds import Bounds
from .hyperpriors import Hyperprior, hyperprior
from .model import Model

_KINDS = {"gamma": "Gamma", "inverse-gamma": "InverseGamma", "normal": "Normal", "log-normal": "LogNormal"}
_KINDS |= {"uniform": "Uniform"}
_LIGHT_TAILED = {"Beta", "Exponential", "Gamma", "HalfNormal", "LogNormal", "Normal", "Uniform", "Weibull"}
_JOINT = "all parameters"  # the key of a joint prior
_COMMON = _LIGHT_TAILED | {"Cauchy", "HalfCauchy", "InverseGamma", "StudentT"}


def _distribution(kind: str, first: float, second: float) -> Any:
    import numpyro.distributions

    name = lookup("prior", kind, _KINDS)
    valid = first < second if name == "Uniform" else second > 0 and (first > 0 or "Gamma" not in name)
    if not (valid and math.isfinite(first + second)):
        raise DataError(f"{kind}({first:g}, {second:g}) is not a valid prior")
    # NumPy scalars keep their float64 values whatever JAX's precision is at this moment.
    return getattr(numpyro.distributions, name)(np.float64(first), np.float64(second))


def prior_from_moments(mean: float, variance: float, kind: str = "gamma") -> Any:
    """Return the "gamma", "inverse-gamma", "normal" or "log-normal" NumPyro distribution with this
    mean and variance.
    """
    name = lookup("prior", kind, {key: value for key, value in _KINDS.items() if key != "uniform"})
    if not (variance > 0 and (mean > 0 or name == "Normal")):
        raise DataError(f"a {kind} prior cannot have mean {mean} and variance {variance}")
    if name == "Normal":
        return _distribution(kind, mean, math.sqrt(variance))
    ratio = mean**2 / variance
    if name == "LogNormal":
        return _distribution(kind, math.log(mean) - math.log1p(1 / ratio) / 2, math.sqrt(math.log1p(1 / ratio)))
    return _distribution(kind, *((ratio, ratio / mean) if name == "Gamma" else (ratio + 2, mean * (ratio + 1))))


@dataclass(frozen=True)
class _Partly:
    """A kind of prior as a function of those of its two arguments that are None here."""

    name: str
    first: float | None
    second: float | None

    def __call__(self, **given: Any) -> Any:
        import numpyro.distributions

        return getattr(numpyro.distributions, self.name)(
            given.get("first", self.first), given.get("second", self.second)
        )


def _parse_hierarchical(text: str) -> Hyperprior | None:
    """Return the prior of text such as "gamma(2, uniform(0, 4))", if it has that form."""
    match = re.fullmatch(r"\s*([\w-]+)\s*\((.*\(.*)\)\s*", text)
    if not match or len(arguments := split_list(match[2])) != 2 or text.count("(") > 3:
        return None
    inner = {key: parse_prior(own) for key, own in zip(("first", "second"), arguments, strict=True) if "(" in own}
    if any(isinstance(dist, Hyperprior) for dist in inner.values()):
        return None
    function = _Partly(lookup("prior", match[1], _KINDS), *(None if "(" in own else float(own) for own in arguments))
    return dataclasses.replace(hyperprior(function, **inner), text=text.strip())


def parse_prior(text: str) -> Any:
    """Return a prior from text: "gamma(2, 0.5)" by shape and rate, or "inverse-gamma(mean=10, variance=4)".

    An argument may be a hyperprior, as in "gamma(2, uniform(0, 4))".
    """
    match = re.fullmatch(r"\s*([\w-]+)\s*[(:]([^,]*),([^,)]*)\)?\s*", text)
    try:
        if (hierarchical := _parse_hierarchical(text)) is not None:
            return hierarchical
        if match:
            arguments = [part.rpartition("=") for part in match.groups()[1:]]
            names, values = [name.strip() for name, _, _ in arguments], [float(value) for _, _, value in arguments]
            if names == ["", ""]:
                return _distribution(match[1], *values)
            if sorted(names) == ["mean", "variance"]:
                return prior_from_moments(values[names.index("mean")], values[names.index("variance")], match[1])
    except DataError:
        raise
    except ValueError:
        pass
    raise DataError(f"cannot read the prior {text!r}; write it as gamma(2, 0.5) or gamma(mean=4, variance=8)")


@pytree
class _Named:
    """A common NumPyro distribution by its name and arguments.

    NumPyro lists a distribution's numbers in an order that changes from one process to the next. In this form they
    have a fixed order, so a compiled program can be kept.
    """

    kind: str = static()
    arguments: dict[str, Any]

    @classmethod
    def if_common(cls, dist: Any) -> Any:
        kind = type(dist)
        if kind.__name__ in _COMMON and kind.__module__.startswith("numpyro.") and "_validate_args" not in vars(dist):
            return cls(kind.__name__, {name: getattr(dist, name) for name in dist.arg_constraints})
        return dist

    def build(self) -> Any:
        import numpyro.distributions

        return getattr(numpyro.distributions, self.kind)(**self.arguments)


@pytree
class _Joint:
    """A log-density of all the parameters, as a function of their dict."""

    function: Callable[[dict[str, Any]], Any] = static()


@pytree
class Prior:
    """Independent priors. A parameter without one gets 1/θ if it is positive, and a flat density otherwise."""

    given: dict[str, Any]
    ranges: tuple[tuple[str, Bounds], ...] = static()  # of the parameters that a prior confines to part of their range

    @property
    def dists(self) -> dict[str, Any]:
        """The NumPyro distributions by parameter name."""
        return {
            name: dist.build() if isinstance(dist, _Named) else dist
            for name, dist in self.given.items()
            if name != _JOINT
        }

    def roughly(self) -> Self:
        """Return the prior for following a posterior far into its tails."""
        given = {name: dist.roughly() if isinstance(dist, Hyperprior) else dist for name, dist in self.given.items()}
        return dataclasses.replace(self, given=given)

    def as_given(self) -> Any:
        """Return the argument `prior` that gives this."""
        return self.given[_JOINT].function if _JOINT in self.given else self.dists

    def _kinds(self, name: str | None) -> set[str]:
        chosen = [dist for key, dist in self.given.items() if name in (None, key)]
        return {dist.kind if isinstance(dist, _Named) else "" for dist in chosen}

    def has_one_peak(self, name: str | None = None) -> bool:
        """Return whether one prior, or each, is of a kind that adds no mode to a posterior."""
        return self._kinds(name) <= _LIGHT_TAILED | {"InverseGamma"}

    def has_light_tails(self, name: str) -> bool:
        """Return whether the parameter has a proper prior with every moment."""
        return name in self.given and self._kinds(name) <= _LIGHT_TAILED

    def is_proper(self, free: Mapping[str, Bounds]) -> bool:
        """Return whether each parameter is known to have a proper prior."""
        return _JOINT not in self.given and all(
            "" not in self._kinds(name) if name in self.given else b.is_finite for name, b in free.items()
        )

    @classmethod
    def of(cls, given: Any, free: Mapping[str, Bounds]) -> Self:
        if callable(given) and not hasattr(given, "log_prob"):
            return cls({_JOINT: _Joint(given)}, ())
        if not isinstance(given, Mapping | None):
            raise DataError(
                "prior maps parameter names to distributions, such as {'shape': dist.Gamma(2, 1)}, or is a "
                "function of the parameters"
            )
        dists, ranges = {}, []
        for name, dist in (given or {}).items():
            if name not in free:
                raise unknown("free parameter in the prior", name, free)
            dists[name] = dist = parse_prior(dist) if isinstance(dist, str) else dist
            if not hasattr(dist, "log_prob") or dist.batch_shape + getattr(dist, "event_shape", (0,)) != ():
                raise DataError(f"the prior of {name} must be a scalar NumPyro distribution, not {dist!r}")
            ends = [
                getattr(dist.support, f"{side}_bound", end)
                for side, end in zip(("lower", "upper"), Bounds(), strict=True)
            ]
            if not is_traced(ends):
                low, high = max(free[name].low, float(ends[0])), min(free[name].high, float(ends[1]))
                if low >= high or dist.support.is_discrete:
                    raise DataError(f"the prior of {name} has no density in that parameter's range {free[name]}")
                ranges.append((name, Bounds(low, high)))
        given = {name: _Named.if_common(dist) for name, dist in dists.items()}
        return cls(given, tuple(sorted((name, bounds) for name, bounds in ranges if bounds != free[name])))


@pytree
class LogPrior(Pointwise):
    """The log prior density of θ, or with `jacobian` that of z itself, as a function of z."""

    model: Model
    prior: Prior
    jacobian: bool = static()

    def __call__(self, parameters: Parameters, point: tuple[()] = ()) -> Scalar:
        total = self.model.log_jacobian(parameters) if self.jacobian else jnp.zeros(())
        if joint := self.prior.given.get(_JOINT):
            return total + jnp.vectorize(functools.partial(self._joint, joint.function))(*self.model.theta(parameters))
        dists = self.prior.dists
        for theta, (name, bounds) in zip(self.model.theta(parameters), self.model.ranges, strict=True):
            if (dist := dists.get(name)) is not None:
                total += jnp.where(dist.support(theta), dist.log_prob(theta), -jnp.inf)
            elif not bounds.is_real and not bounds.is_finite:
                total -= jnp.log(bounds.slope(theta))
        return total

    def _joint(self, function: Callable[..., Any], *theta: Scalar) -> Scalar:
        try:
            value = jnp.asarray(function(self.model.parameters(theta)), float)
        except KeyError as error:
            raise DataError(f"the prior asks for {error}; the parameters are {', '.join(self.model.names)}") from None
        if value.shape:
            raise DataError(f"a joint prior gives one log-density, not an array of shape {value.shape}")
        return value
