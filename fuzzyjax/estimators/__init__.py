"""Estimators, as objects that carry their options. A new one is a file here and an entry in `METHODS`."""

from ..errors import DataError, lookup
from .base import Estimator
from .bootstrap import Bootstrap
from .cox_snell import CoxSnell
from .custom import Custom
from .em import EM
from .em_mean import EMMean
from .gibbs import Gibbs
from .lbfgs import LBFGS
from .lindley import Lindley
from .losses import GeneralEntropy, Linex, SquaredError
from .map import MAP
from .metropolis import Metropolis
from .newton import Newton
from .nuts import NUTS
from .quadrature import Quadrature
from .spacings import MPS, MPSUnnormalized
from .tierney_kadane import TierneyKadane

__all__ = [
    "EM",
    "LBFGS",
    "MAP",
    "METHODS",
    "MPS",
    "NUTS",
    "Bootstrap",
    "CoxSnell",
    "Custom",
    "EMMean",
    "GeneralEntropy",
    "Gibbs",
    "Lindley",
    "Linex",
    "MPSUnnormalized",
    "Metropolis",
    "Newton",
    "Quadrature",
    "SquaredError",
    "TierneyKadane",
]

METHODS: dict[str, type[Estimator]] = {
    method.name: method
    for method in (
        *(Newton, LBFGS, EM, EMMean, MPS, MPSUnnormalized, CoxSnell, Bootstrap),
        *(MAP, Lindley, TierneyKadane, Quadrature, Metropolis, Gibbs, NUTS),
    )
}


def as_estimator(method: Estimator | str) -> Estimator:
    """An estimator, from itself or its name."""
    if isinstance(method, str):
        return lookup("method", method, METHODS)()
    if not isinstance(method, Estimator):
        raise DataError(f"a method is a name such as 'newton' or an object such as fj.estimators.EM(), not {method!r}")
    return method
