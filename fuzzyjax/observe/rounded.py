"""Answers that are rounded to a unit, which may differ from one to the next."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..backend.arrays import Values, floats
from ..common.errors import DataError
from ..data.observations import FuzzyData, as_numbers
from ..data.rounding import as_units, rounded
from ..families import Family
from ..families.compound.heaped import all_shares, with_shares
from ..models.population import Population
from ..models.regression import Regression
from ..numerics import random
from .base import Scheme


def answers(u: Values, x: Values, units: tuple[float, ...], shares: list[Any]) -> FuzzyData:
    """Return the lifetimes x, each rounded to the unit that its uniform number u picks. The last share is left out."""
    below = jnp.cumsum(jnp.stack([jnp.broadcast_to(floats(share), x.shape) for share in (0.0, *shares)]), axis=0)
    unit = floats(units)[(u > below[1:]).sum(0)]
    return rounded(jnp.round(x / unit) * unit, units)


@dataclass(frozen=True)
class Rounded(Scheme):
    """Each lifetime is rounded to the nearest multiple of one of the `units`, as `fj.rounded` takes it.

    Args:
        units: One unit, or several.
        shares: The share of the answers that use each unit; the last may be left out. A study estimates them too. A
            bootstrap or a test of fit takes them from the fit.
    """

    name = "rounded"
    is_cut = True
    units: Any
    shares: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "units", as_units(self.units))
        if self.shares is None:
            return
        given, count = np.atleast_1d(as_numbers("shares", self.shares)), len(self.units)
        shares = np.append(given, 1 - given.sum()) if given.shape == (count - 1,) else given
        if shares.shape != (count,) or not (shares > 0).all() or abs(shares.sum() - 1) > 1e-9:
            raise DataError(f"shares gives each of the {count} units a positive share, adding up to 1: {self.shares!r}")
        object.__setattr__(self, "shares", tuple(given.tolist()))

    def _completed(self, truth: Any) -> Any:
        own = truth.family if isinstance(truth, Regression) else type(truth)
        if (family := with_shares(own, len(self.units))) is own:
            return truth
        if self.shares is None and len(self.units) > 1:
            raise DataError("to draw answers in several units, give their shares, as in Rounded([1, 7], [0.6, 0.4])")
        kept = {name: value for name, value in truth.params.items() if name not in own._structure().unit_shares}
        params = kept | dict(zip(family._structure().unit_shares, self.shares or (), strict=False))
        if isinstance(truth, Regression):
            return dataclasses.replace(truth, family=family, _names=tuple(params), _values=tuple(params.values()))
        return family(**params)

    def prepare(self, dist: Family) -> Any:
        return Population(self._completed(dist), {}, floats(0))

    def _report_units(self, key: PRNGKeyArray, x: Values, population: Population) -> FuzzyData:
        return answers(random.uniform(key, x.shape), x, self.units, all_shares(self._completed(population.dist))[:-1])


def require_same_rounding(scheme: Scheme, family: type[Family]) -> None:
    """Raise unless resamples from this scheme have as many units as the fit of this family has shares."""
    schemes = getattr(scheme, "schemes", [scheme])
    count = max(len(own.units) if isinstance(own, Rounded) else 1 for own in schemes)
    if count != (wanted := len(family._structure().unit_shares) + 1):
        raise DataError(
            f"observe= rounds to {count} units and the data to {wanted}; give fj.observe.Rounded their units"
        )
