"""Estimators, as objects that carry their options. A new one is a file here and an entry in `METHODS`."""

from ..common.errors import DataError, lookup
from ..inference.losses import GeneralEntropy, Linex, SquaredError
from .base import Estimator
from .bayes.expected import EBayes
from .bayes.gibbs import Gibbs
from .bayes.lindley import Lindley
from .bayes.map import MAP
from .bayes.metropolis import Metropolis
from .bayes.nuts import NUTS
from .bayes.quadrature import Quadrature
from .bayes.tierney_kadane import TierneyKadane
from .classical.bootstrap import Bootstrap
from .classical.cox_snell import CoxSnell
from .classical.edf_distance import AndersonDarling, CramerVonMises
from .classical.em import EM
from .classical.em_mean import EMMean
from .classical.lbfgs import LBFGS
from .classical.least_squares import LeastSquares, WeightedLeastSquares
from .classical.m_estimator import MEstimator
from .classical.moments import Moments
from .classical.newton import Newton
from .classical.spacings import MPS, MPSUnnormalized
from .custom import Custom

__all__ = [
    "EBayes",
    "EM",
    "LBFGS",
    "MAP",
    "METHODS",
    "MPS",
    "NUTS",
    "Bootstrap",
    "AndersonDarling",
    "CramerVonMises",
    "LeastSquares",
    "WeightedLeastSquares",
    "Moments",
    "CoxSnell",
    "Custom",
    "EMMean",
    "GeneralEntropy",
    "Gibbs",
    "Lindley",
    "Linex",
    "MEstimator",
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
        *(Newton, LBFGS, EM, EMMean, MPS, MPSUnnormalized, CoxSnell, Bootstrap, MEstimator),
        *(Moments, LeastSquares, WeightedLeastSquares, CramerVonMises, AndersonDarling),
        *(MAP, Lindley, TierneyKadane, Quadrature, Metropolis, Gibbs, NUTS, EBayes),
    )
}


def as_estimator(method: Estimator | str) -> Estimator:
    """Return an estimator, from itself or its name."""
    if isinstance(method, str):
        return lookup("method", method, METHODS)()
    if not isinstance(method, Estimator):
        raise DataError(f"a method is a name such as 'newton' or an object such as fj.estimators.EM(), not {method!r}")
    return method
