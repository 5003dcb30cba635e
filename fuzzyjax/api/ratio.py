"""The likelihood-ratio test of nested models."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..backend.loops import xp
from ..common.errors import DataError, FitWarning
from ..data.constructors import crisp
from ..data.covariates import counted_table, table_of
from ..data.observations import FuzzyData
from ..data.rows import COVARIATE
from ..estimators.classical.newton import MaximumLikelihood
from ..families import COMBINATORS, Family
from ..families.compound.base import Compound
from ..families.structure import Leaf
from ..fitting.fitted import Fitted
from ..inference.objective import LIKELIHOOD
from ..inference.problem import Inputs, Problem
from ..models.coding import Columns
from ..models.design import spans, with_design
from ..models.model import Model
from ..models.priors import Prior
from ..models.regression import design, distributions
from ..objectives.likelihood.formulas import LogDensity
from ..objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS
from ..objectives.likelihood.total_mass import masses

_ROUNDING_PER_ROW = 1e-7  # of a log-likelihood
_SAME_DENSITY = 1e-5  # a Kullback-Leibler divergence
_NO_MASS = 1e-14
_MOST_ROWS = 64  # of a design, at which one family is matched to another
_AWAY = 0.2  # in typical units: how far from its estimate the smaller model is taken, where no slope happens to be 0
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
    these = ", with these formulas" if smaller.formula else ""
    return _not_nested(f"{larger.family.label()} does not hold {smaller.family.label()}{these}")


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
    columns, ranges = design(fit._solved.inputs.codings, counted_table(data), data.shape), fit.family.parameters()
    own = [entry.name for entry in fit._solved.model.table if parameter in (None, entry.parameter)]
    free = [columns.get(name, np.ones(data.shape)) for name in own if name not in fit.fixed]
    held = [ranges[n].to_real(v) if n in ranges else v * columns[n] for n, v in fit.fixed.items() if n in own]
    return np.reshape(free, (-1, len(data))).T, np.zeros(len(data)) + (sum(held) if parameter else 0)


def _covariates(smaller: Fitted, larger: Fitted) -> FuzzyData:
    """Return the rows on which the smaller model's design lines up with the larger's."""
    needed = {c.name for coding in smaller._solved.inputs.codings.values() for c in coding.covariates}
    source = larger.data if needed <= set(table_of(larger.data)) else smaller.data
    if source is smaller.data and len(source) != len(larger.data):
        raise _not_nested("the larger one lacks a covariate of the smaller")
    return source


def _require_nested_designs(smaller: Fitted, larger: Fitted) -> None:
    """Raise unless each linear predictor that the models share can take the smaller's values in the larger."""
    source, ours, theirs = _covariates(smaller, larger), *(fit.family._structure().leaves for fit in (smaller, larger))
    differing = {name for leaf in ours if leaf not in theirs for name in leaf.names.values()}
    shared = [
        name for name in smaller.family.parameters() if name in larger.family.parameters() and name not in differing
    ]
    for parameter in [*shared, None]:
        (wanted, held), (offered, held_there) = _span(smaller, source, parameter), _span(larger, larger.data, parameter)
        if not spans(offered, np.c_[wanted, held - held_there]):
            raise _not_nested(f"the larger one lacks a term or a value of {parameter or 'the smaller'}")


def _model_of_leaf(fit: Fitted, leaf: Leaf, columns: Columns) -> tuple[Model, Columns]:
    """Return one of the families in a fit's model as a model of its own, with its part of a design."""
    own = {name: inner for inner, name in leaf.names.items()}
    names = {e.name: e._replace(parameter=own[e.parameter]).name for e in fit._solved.model.table if e.parameter in own}
    fixed, columns = ({names[name]: v for name, v in given.items() if name in names} for given in (fit.fixed, columns))
    return Model.of(leaf.family, fixed, columns), columns


def _some_rows(smaller: Fitted, larger: Fitted) -> list[Columns]:
    """Return each model's design at the same few distinct rows."""
    sources = _covariates(smaller, larger), larger.data
    designs = [
        design(fit._solved.inputs.codings, counted_table(data), data.shape)
        for fit, data in zip((smaller, larger), sources, strict=True)
    ]
    whole = np.transpose([np.ones(len(larger.data)), *designs[0].values(), *designs[1].values()])
    rows = np.unique(whole, axis=0, return_index=True)[1]
    # The pivots keep the rank of the design, and the others show what is not linear.
    pivots = scipy.linalg.qr(whole[rows].T, mode="r", pivoting=True)[-1][: whole.shape[1]]
    rows = np.union1d(rows[pivots], rows[:: -(-len(rows) // _MOST_ROWS)])
    return [{name: x[rows] for name, x in columns.items()} for columns in designs]


def _is_a_limit(smaller: Fitted, larger: Fitted, inner: Leaf, outer: Leaf) -> bool:
    """Return whether a family in the larger model holds one in the smaller only at a boundary.

    The smaller's distributions, as weighted points, are fitted by the larger. It raises unless that fit is perfect.
    """
    ours, theirs = _some_rows(smaller, larger)
    resolution, solved = ADAPTIVE_RESOLUTIONS[0], smaller._solved

    def project(problem: Problem) -> tuple[float, bool]:
        away = _AWAY * problem.scales.unit * np.array([e.is_coefficient for e in problem.model.free_entries])
        params = problem.model.parameters(problem.model.theta(solved.solution.mode.z + away))
        values, one = distributions(smaller.family, params, ours).params, Model.of(inner.family, {})
        count = len(next(iter((ours | theirs).values()), [1]))
        eta: Any = [np.broadcast_to(b.to_real(values[inner.names[name]]), count) for name, b in one.free.items()]
        found: Any = [masses(one, list(own), resolution.fine) for own in np.transpose(eta)]
        x, mass = (xp.concatenate(part) for part in zip(*found, strict=True))
        rows = np.repeat(np.arange(count), len(x) // count)
        x, rows, mass = x[mass > _NO_MASS], rows[mass > _NO_MASS], mass[mass > _NO_MASS] / count
        model, columns = _model_of_leaf(larger, outer, {name: column[rows] for name, column in theirs.items()})
        if columns:
            model, columns = with_design(model, columns, mass)
        points = crisp(x, weights=mass).with_columns(**columns)
        best = LIKELIHOOD.maximum(Problem.of(Inputs(model, (points,), Prior({}, ()), {}), resolution))
        return float(mass @ LogDensity(one).of_x([own[rows] for own in eta])(x) - best.value), not best.ok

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
    for inner, outer in zip(smaller.family._structure().leaves, larger.family._structure().leaves, strict=False):
        if inner.family is not outer.family:
            if not (inner.family._structure().is_regular and outer.family._structure().is_regular):
                return plain, _NOTES["unchecked"]
            boundaries += _is_a_limit(smaller, larger, inner, outer)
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
