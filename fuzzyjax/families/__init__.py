"""Lifetime distributions. A new one is a file here and an entry in `FAMILIES`."""

from ..common.errors import DataError, lookup
from .base import Family, bounded, positive, real
from .burr_xii import BurrXII
from .exponential import Exponential
from .frechet import Frechet
from .gamma import Gamma
from .generalized_exponential import GeneralizedExponential
from .inverse_lindley import InverseLindley
from .lindley import Lindley
from .log_logistic import LogLogistic
from .log_normal import LogNormal
from .lomax import Lomax
from .normal import Normal
from .rayleigh import Rayleigh
from .scaled_burr_xii import ScaledBurrXII
from .starting import Moments
from .weibull import Weibull

__all__ = ["FAMILIES", "Family", "Moments", "bounded", "positive", "real"]

FAMILIES: dict[str, type[Family]] = {
    family.label(): family
    for family in (
        BurrXII,
        Exponential,
        Frechet,
        Gamma,
        GeneralizedExponential,
        InverseLindley,
        Lindley,
        LogLogistic,
        LogNormal,
        Lomax,
        Normal,
        Rayleigh,
        ScaledBurrXII,
        Weibull,
    )
}


def as_family(family: type[Family] | str) -> type[Family]:
    """A family's class, from itself or its name."""
    if isinstance(family, str):
        return lookup("family", family, FAMILIES)
    if isinstance(family, Family):
        raise DataError(f"give the family {type(family).__name__} itself, and any known values as start= or fixed=")
    if not (isinstance(family, type) and issubclass(family, Family)):
        raise DataError(f"a family is a subclass of fj.Family or a name such as 'weibull', not {family!r}")
    return family
