"""A family from one of NumPyro's distributions."""

import functools
import inspect
import math
from typing import Any, ClassVar

from ..backend.arrays import Values
from ..common.errors import DataError, unknown
from ..numerics.bounds import Bounds
from .base import Family
from .generated import Generated, new_family


class OfNumPyro(Family, metaclass=Generated):
    """It has the density of a NumPyro distribution. Few of their CDFs have all derivatives, so it takes none."""

    _is_given = True
    _source: ClassVar[Any]

    @classmethod
    def label(cls) -> str:
        return cls.__name__ if "(" in cls.__name__ else super().label()

    def to_numpyro(self) -> Any:
        return self._source(*self.params.values(), validate_args=False)

    def log_density(self, x: Values) -> Values:
        return self.to_numpyro().log_prob(x)


def _ends(constraint: Any) -> tuple[Any, Any]:
    return getattr(constraint, "lower_bound", -math.inf), getattr(constraint, "upper_bound", math.inf)


@functools.cache
def from_numpyro(distribution: Any) -> type[Family]:
    """Return the family of a NumPyro distribution's class, such as `InverseGamma`, with the same parameters."""
    from numpyro import distributions

    if isinstance(distribution, str):
        if not isinstance(found := getattr(distributions, distribution, None), type):
            raise unknown("NumPyro distribution", distribution, [n for n in dir(distributions) if n[0].isupper()])
        return from_numpyro(found)
    if not (isinstance(distribution, type) and issubclass(distribution, distributions.Distribution)):
        raise DataError(f"from_numpyro takes a class, such as distributions.InverseGamma, not {distribution!r}")
    kind: Any = distribution
    name, is_dependent = kind.__name__, distributions.constraints.is_dependent
    arguments = [
        p.name for p in inspect.signature(kind.__init__).parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD
    ]
    limits = {own: kind.arg_constraints.get(own) for own in arguments[1:] if own != "validate_args"}
    if not limits or any(c is None or is_dependent(c) or c.event_dim or c.is_discrete for c in limits.values()):
        raise DataError(f"the parameters of {name} are not single real numbers, each with a range of its own")
    ranges = {own: Bounds(*map(float, _ends(constraint))) for own, constraint in limits.items()}
    one, other = (kind(*(float(bounds.from_real(t)) for bounds in ranges.values())) for t in (0.3, 0.9))
    if one.event_shape or one.support.is_discrete:
        raise DataError(f"{name} is no distribution of one continuous variable")
    ends = tuple(map(float, _ends(one.support)))
    moves = ends != tuple(map(float, _ends(other.support)))
    support = property(lambda dist: _ends(dist.to_numpyro().support)) if moves else ends
    members = {"_source": kind, "support": support, "closed_support": moves}
    return new_family(f"numpyro({name})", OfNumPyro, ranges, (from_numpyro, (kind,)), **members)
