"""The likelihood-ratio test of nested models."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..common.errors import DataError, FitWarning
from ..data.constructors import crisp
from ..data.covariates import table_of
from ..data.observations import FuzzyData
from ..data.rows import COVARIATE
from ..estimators import Newton
from ..estimators.classical.newton import MaximumLikelihood
from ..families import COMBINATORS, Family
from ..families.compound.base import Compound
from ..fitting.fitted import Fitted
from ..fitting.inputs import Options, prepare
from ..inference.objective import LIKELIHOOD
from ..inference.problem import Problem
from ..models.regression import design
from ..objectives.likelihood.formulas import LogDensity
from ..objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS
from ..objectives.likelihood.total_mass import masses

_ROUNDING_PER_ROW = 1e-7  # of a log-likelihood
_SPANNED = 1e-7  # the share of a column's length that may lie outside the span of others
_SAME_DENSITY = 1e-5  # a Kullback-Leibler divergence
_NO_MASS = 1e-14
_NOTES = {
    "unidentified": (
        "the smaller model puts a weight or a risk at its boundary 0, where the added parameters are not identified. "
        "The statistic is not χ², so there is no p-value; simulate it under the smaller model, or compare BIC"
    ),
    "unchecked": "it was not checked that one model holds the other inside its range, without which χ² does not apply",
    "boundary": (
        "the smaller model lies on a boundary of the larger, so the p-value is from an even mixture of χ² with {} "
        "and {} degrees of freedom"
    ),
    "boundaries": "the smaller model lies on several boundaries of the larger, so the χ² p-value is too large",
    "estimate": "the estimate of {} is at a boundary, so the χ² p-value is only a rough guide",
    "threshold": "the test is of a boundary of the support, for which χ² needs a flat start, as with a shape above 2",
}


@dataclass(frozen=True)
class LikelihoodRatio:
    """Twice the gain in log-likelihood, the number of added parameters, and the p-value."""

    statistic: float
    df: int
    p_value: float
    note: str = ""
    """Why the p-value is not that of the plain χ² distribution, or may be unreliable. It is also a warning."""


def _not_nested(why: str) -> DataError:
    return DataError(f"the models are not nested: {why}; compare their AIC")


def _lacks_family(smaller: Fitted, larger: Fitted) -> DataError:
    return _not_nested(f"{larger.family.label()} does not hold {smaller.family.label()}")


def _require_same_data(smaller: Fitted, larger: Fitted) -> None:
    """Raise unless both fits have the same observations.

    The rows may come in any order. Covariates count only where both have them.
    """
    sets = smaller.data, larger.data
    with_causes = [bool(fit.family._structure().causes) and fit.data.column("cause").any() for fit in (smaller, larger)]
    if with_causes[0] != with_causes[1]:
        raise DataError("the fits are of different data: only one of them explains the causes of failure")
    shared = {COVARIATE + c.name for c in set(sets[0]._covariates) & set(sets[1]._covariates)}
    names = {name for data in sets for name in data.columns if name in shared or not name.startswith(COVARIATE)}
    names -= set() if with_causes[0] else {"cause"}
    tables = [np.array([data.column(name) for name in sorted(names)])[:, data.weights > 0] for data in sets]
    if not np.array_equal(*(table[:, np.lexsort(table)] for table in tables), equal_nan=True):
        sizes = f"n = {smaller.n:,} and {larger.n:,}"
        raise DataError(f"the fits are of different data ({sizes}), so their likelihoods cannot be compared")


def _span(fit: Fitted, data: FuzzyData, parameter: str | None) -> tuple[Any, Any]:
    """Return a linear predictor's free columns, and what its fixed values add.

    With no parameter, the columns of all.
    """
    columns, ranges = design(fit._solved.inputs.codings, table_of(data), data.shape), fit.family.parameters()
    own = [entry.name for entry in fit._solved.model.table if parameter in (None, entry.parameter)]
    free = [columns.get(name, np.ones(data.shape)) for name in own if name not in fit.fixed]
    held = [ranges[n].to_real(v) if n in ranges else v * columns[n] for n, v in fit.fixed.items() if n in own]
    return np.reshape(free, (-1, len(data))).T, np.zeros(len(data)) + (sum(held) if parameter else 0)


def _require_nested_designs(smaller: Fitted, larger: Fitted) -> None:
    """Raise unless each of the larger model's linear predictors can take the smaller's values."""
    needed = {c.name for coding in smaller._solved.inputs.codings.values() for c in coding.covariates}
    source = larger.data if needed <= set(table_of(larger.data)) else smaller.data
    if source is smaller.data and len(source) != len(larger.data):
        raise _not_nested("the larger one lacks a covariate of the smaller")
    alike = smaller.family._structure().leaves == larger.family._structure().leaves
    for parameter in smaller.family.parameters() if alike else [None]:
        (wanted, ours), (offered, theirs) = _span(smaller, source, parameter), _span(larger, larger.data, parameter)
        wanted = np.c_[wanted, ours - theirs]
        basis = scipy.linalg.orth(offered / np.linalg.norm(offered, axis=0))
        left = np.linalg.norm(wanted - basis @ (basis.T @ wanted), axis=0)
        if (left > _SPANNED * np.linalg.norm(wanted, axis=0)).any():
            raise _not_nested(f"the larger one lacks a term or a value of {parameter or 'the smaller'}")


def _is_a_limit(smaller: Fitted, larger: Fitted) -> bool:
    """Return whether the larger family holds the smaller's estimate only at a boundary.

    It raises if it does not hold it.
    """
    solved, resolution = smaller._solved, ADAPTIVE_RESOLUTIONS[0]

    def project(problem: Problem) -> tuple[float, bool]:
        model, eta = problem.model.of_one_row(), problem.model.predictors_at(problem.model.z(solved.solution.theta))
        x, mass = masses(model, eta, resolution.fine)
        x, mass = x[mass > _NO_MASS], mass[mass > _NO_MASS]
        fixed = {name: value for name, value in larger.fixed.items() if name in larger.family.parameters()}
        inputs = prepare(larger.family, crisp(x, weights=mass), Newton(), Options(fixed=fixed))
        best = LIKELIHOOD.maximum(Problem.of(inputs, resolution, checked=True))
        return float(mass @ LogDensity(model).of_x(eta)(x) - best.value), not best.ok

    try:
        divergence, is_limit = solved.compute(project, "checking", needs_cdf=False)
    except DataError:
        divergence, is_limit = math.inf, False
    if not divergence < _SAME_DENSITY:
        raise _lacks_family(smaller, larger)
    return is_limit


def _count(family: type[Family], kind: str) -> int:
    """Return how many thresholds, cures, components or risks a family adds to its leaves."""
    if not issubclass(family, Compound):
        return 0
    own = max(1, len(family._components) - 1) if family._kind == kind else 0
    return own + sum(_count(component, kind) for component in family._components)


def _p_value(smaller: Fitted, larger: Fitted, statistic: float, df: int) -> tuple[float, str]:
    added = {kind: _count(larger.family, kind) - _count(smaller.family, kind) for kind in COMBINATORS}
    if min(added.values()) < 0:
        raise _lacks_family(smaller, larger)
    if added["mixture"] or added["competing"]:
        return math.nan, _NOTES["unidentified"]
    boundaries, plain = added["cure"], float(scipy.special.chdtrc(df, statistic))
    leaves = [[leaf.family for leaf in fit.family._structure().leaves] for fit in (smaller, larger)]
    if leaves[0] != leaves[1]:
        if not (smaller.family._structure().is_regular and larger.family._structure().is_regular):
            return plain, _NOTES["unchecked"]
        boundaries += _is_a_limit(smaller, larger)
    if boundaries == 1:  # Self and Liang (1987)
        fewer = float(scipy.special.chdtrc(df - 1, statistic)) if df > 1 else float(statistic == 0)
        return (plain + fewer) / 2, _NOTES["boundary"].format(df - 1, df)
    if boundaries:
        return plain, _NOTES["boundaries"]
    if edges := smaller._solved.edges | larger._solved.edges:
        return plain, _NOTES["estimate"].format(next(iter(edges)))
    moving = [{name for name in fit.family._structure().edges if name not in fit.fixed} for fit in (smaller, larger)]
    return plain, _NOTES["threshold"] if moving[1] - moving[0] else ""


def likelihood_ratio(smaller: Fitted, larger: Fitted) -> LikelihoodRatio:
    """Test a model against a larger one that holds it, from their maximum likelihood fits to the same data.

    Where the smaller model lies on a boundary of the larger, as one without a cure does, the p-value allows for that.
    Where no χ² distribution holds, as for a further component of a mixture, it is NaN. Either gives a warning.

    Raises:
        DataError: The data differ, or the models are not nested.
    """
    for fit in (smaller, larger):
        if not isinstance(fit, Fitted) or not isinstance(fit._solved.estimator, MaximumLikelihood):
            raise DataError("likelihood_ratio takes two maximum likelihood fits, by 'newton', 'lbfgs' or 'em'")
    _require_same_data(smaller, larger)
    few, many = (len(fit._solved.model) for fit in (smaller, larger))
    if many <= few:
        raise DataError(f"the second model must be the larger, and the first has {few} free parameters to its {many}")
    _require_nested_designs(smaller, larger)
    gain, rounding = larger.loglik - smaller.loglik, _ROUNDING_PER_ROW * smaller.n
    statistic = 2 * gain if gain > rounding / 1e4 else 0.0
    p_value, note = _p_value(smaller, larger, statistic, many - few)
    if gain < -rounding:
        raise _not_nested(f"the larger one fits worse, by {-gain:.3g}, unless it has found only a local maximum")
    if note:
        warnings.warn(note, FitWarning, stacklevel=2)
    return LikelihoodRatio(statistic, many - few, p_value, note)
