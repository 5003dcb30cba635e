"""Priors: NumPyro distributions by parameter name."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import DataError, lookup, unknown
from ..likelihood.model import Model
from ..numerics.arrays import Scalar, Vector, is_traced
from ..numerics.bounds import Bounds

_KINDS = {"gamma": "Gamma", "inverse-gamma": "InverseGamma", "normal": "Normal", "log-normal": "LogNormal"}
_KINDS |= {"uniform": "Uniform"}


def _distribution(kind: str, first: float, second: float) -> Any:
    import numpyro.distributions

    name = lookup("prior", kind, _KINDS)
    valid = first < second if name == "Uniform" else second > 0 and (first > 0 or "Gamma" not in name)
    if not (valid and math.isfinite(first + second)):
        raise DataError(f"{kind}({first:g}, {second:g}) is not a valid prior")
    # NumPy scalars keep their float64 values whatever JAX's precision is at this moment.
    return getattr(numpyro.distributions, name)(np.float64(first), np.float64(second))


def prior_from_moments(mean: float, variance: float, kind: str = "gamma") -> Any:
    """The "gamma", "inverse-gamma", "normal" or "log-normal" NumPyro distribution with this mean and variance."""
    name = lookup("prior", kind, {key: value for key, value in _KINDS.items() if key != "uniform"})
    if not (variance > 0 and (mean > 0 or name == "Normal")):
        raise DataError(f"a {kind} prior cannot have mean {mean} and variance {variance}")
    if name == "Normal":
        return _distribution(kind, mean, math.sqrt(variance))
    ratio = mean**2 / variance
    if name == "LogNormal":
        return _distribution(kind, math.log(mean) - math.log1p(1 / ratio) / 2, math.sqrt(math.log1p(1 / ratio)))
    return _distribution(kind, *((ratio, ratio / mean) if name == "Gamma" else (ratio + 2, mean * (ratio + 1))))


def parse_prior(text: str) -> Any:
    """A prior from text: "gamma(2, 0.5)" by shape and rate, or "inverse-gamma(mean=10, variance=4)"."""
    match = re.fullmatch(r"\s*([\w-]+)\s*[(:]([^,]*),([^,)]*)\)?\s*", text)
    try:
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


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """Independent priors. A parameter without one gets 1/θ if it is positive, and a flat density otherwise."""

    dists: dict[str, Any]
    ranges: tuple[tuple[str, Bounds], ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, given: Mapping[str, Any] | None, free: Mapping[str, Bounds]) -> Self:
        if not isinstance(given, Mapping | None):
            raise DataError("prior maps parameter names to distributions, such as {'shape': dist.Gamma(2, 1)}")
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
        return cls(dists, tuple(sorted((name, bounds) for name, bounds in ranges if bounds != free[name])))

    def restrict(self, free: Mapping[str, Bounds]) -> dict[str, Bounds]:
        return {**free, **dict(self.ranges)}

    def log_density(self, model: Model, theta: Vector) -> Scalar:
        total = jnp.zeros(())
        for i, (name, bounds) in enumerate(model.free.items()):
            if name in self.dists:
                dist = self.dists[name]
                total += jnp.where(dist.support(theta[i]), dist.log_prob(theta[i]), -jnp.inf)
            elif not bounds.is_real and not bounds.is_finite:
                total -= jnp.log(bounds.slope(theta[i]))
        return total
