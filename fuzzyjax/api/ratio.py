"""The likelihood-ratio test of nested models."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..backend.loops import xp
from ..common.errors import DataError, FitWarning
from ..common.gate import Analysis
from ..data.constructors import crisp
from ..data.covariates import counted_table, table_of
from ..data.observations import FuzzyData, have_same_rows
from ..families import COMBINATORS, Family
from ..families.compound.base import Compound
from ..families.compound.steps import Stepped
from ..families.structure import Leaf
from ..fitting.fitted import Fitted
from ..inference.edge_intervals import REGULAR_SHAPE, shapes_at_thresholds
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
_SAME_VALUE = 1e-4
_NO_MASS = 1e-14
_MOST_ROWS = 64  # of a design, at which one family is matched to another
_AWAY = 0.2  # in typical units: how far from its estimate the smaller model is taken, where no slope happens to be 0
_NOTES = {
    "unidentified": (
        "the smaller model puts a weight or a risk at its boundary 0, where the added parameters are not identified. "
        "The statistic is not χ², so there is no p-value; simulate it under the smaller model, or compare BIC"
    ),
    "boundary": (
        "the smaller model lies on a boundary of the larger, so the p-value is from an even mixture of χ² with {} "
        "and {} degrees of freedom"
    ),
    "boundaries": "the smaller model lies on several boundaries of the larger, so the χ² p-value is an upper bound",
    "estimate": "the estimate of {} is at a boundary, where the statistic is not χ², so there is no p-value",
    "threshold": (
        "the test is of a boundary of the support, for which χ² needs a density with a flat start, as with a shape "
        "above 2. That is not known to hold here, so there is no p-value; compare BIC"
    ),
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
    with_causes = [bool(fit.family._structure().causes) and fit.data.column("cause").any() for fit in (smaller, larger)]
    if with_causes[0] != with_causes[1]:
        raise DataError("the fits are of different data: only one of them explains the causes of failure")
    if not have_same_rows(smaller.data, larger.data, but_for=() if with_causes[0] else ["cause"]):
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


def _somewhere(fit: Fitted) -> dict[str, float]:
    """Return parameters of a fit's model near its estimate, at which no two are equal or 0 by chance."""

    def moved(problem: Problem) -> dict[str, float]:
        model = problem.model
        away = _AWAY * problem.scales.unit * np.cos(np.arange(len(model)))
        return model.parameters(model.theta(fit._solved.solution.mode.z + away).tolist())

    return fit._solved.compute(moved, "checking", needs_cdf=False)


def _matched(smaller: Fitted, larger: Fitted, inner: Leaf, outer: Leaf) -> tuple[dict[str, float], bool]:
    """Return the values at which a family in the larger model is one in the smaller, and whether they are a limit.

    The smaller's distributions, as weighted points, are fitted by the larger. It raises unless that fit is perfect.
    """
    ours, theirs = _some_rows(smaller, larger)
    resolution, solved = ADAPTIVE_RESOLUTIONS[0], smaller._solved

    def project(_: Problem) -> tuple[float, dict[str, float], bool]:
        values, one = distributions(smaller.family, _somewhere(smaller), ours).params, Model.of(inner.family, {})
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
        matched = model.parameters(model.theta(best.z).tolist())
        matched = {outer.names[name]: value for name, value in matched.items() if name in outer.names}
        return float(mass @ LogDensity(one).of_x([own[rows] for own in eta])(x) - best.value), matched, not best.ok

    try:
        divergence, matched, is_limit = solved.compute(project, "checking", needs_cdf=False)
    except DataError:
        raise _lacks_family(smaller, larger) from None
    if not divergence < _SAME_DENSITY:
        raise _lacks_family(smaller, larger)
    return matched, is_limit


def _cores(family: type[Family]) -> list[Leaf]:
    """Return the leaves of a family, with one under changing stress taken whole."""
    if not issubclass(family, Compound) or (issubclass(family, Stepped) and family._structure().is_regular):
        return [Leaf(family, {name: name for name in family.parameters()})]
    return [
        Leaf(core.family, {own: family._name(i, name) for own, name in core.names.items()})
        for i, component in enumerate(family._components)
        for core in _cores(component)
    ]


def _boundaries_of_cores(smaller: Fitted, larger: Fitted) -> int:
    """Show that the larger model can take the values of the smaller, and return at how many limits; or else raise.

    Each family in the smaller is matched by its counterpart in the larger. A parameter of the larger must then have got
    one value from all the families that share it, which is its own if it is fixed.
    """
    inners, outers, there = _cores(smaller.family), _cores(larger.family), _somewhere(smaller)
    changes = [set(fit.family._structure().changes) for fit in (smaller, larger)]
    has_hidden_steps = changes[1] and not any(core.family._structure().changes for core in outers)
    if (
        len(inners) != len(outers)
        or changes[0] - changes[1]
        or (has_hidden_steps and smaller.family is not larger.family)
    ):
        raise _lacks_family(smaller, larger)
    needed, limits = {name: [value] for name, value in larger.fixed.items()}, 0
    for inner, outer in zip(inners, outers, strict=True):
        if inner.family is outer.family:
            matched = {outer.names[own]: there[name] for own, name in inner.names.items() if name in there}
        elif inner.family._structure().is_regular and outer.family._structure().is_regular:
            matched, is_limit = _matched(smaller, larger, inner, outer)
            limits += is_limit
        else:
            raise _not_nested(f"it cannot be shown that {outer.family.label()} holds {inner.family.label()}")
        for name, value in matched.items():
            needed.setdefault(name, []).append(value)
    # What the larger model alone adds must be able to have no effect.
    in_cores = {name for core in outers for name in core.names.values()}
    for name in needed.keys() & larger.family.parameters().keys() - in_cores:
        needed[name].append(there.get(name, 0.0))
    for name, values in needed.items():
        if not np.allclose(values, values[0], rtol=_SAME_VALUE, atol=_SAME_VALUE * 1e-3):
            raise _not_nested(f"the larger one holds or shares {name}, which the smaller would need to be otherwise")
    return limits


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
    boundaries = added["cure"] + _boundaries_of_cores(smaller, larger)
    plain, cure_shares = float(scipy.special.chdtrc(df, statistic)), larger.family._structure().cure_shares
    on_edges = [*smaller._solved.edges, *(n for n in larger._solved.edges if not (added["cure"] and n in cure_shares))]
    if on_edges:
        return math.nan, _NOTES["estimate"].format(on_edges[0])
    moving = [{name for name in fit.family._structure().edges if name not in fit.fixed} for fit in (smaller, larger)]
    shapes = shapes_at_thresholds(larger._solved.model, larger._solved.solution.theta).values()
    if moving[1] - moving[0] and not min(shapes, default=0) > REGULAR_SHAPE:
        return math.nan, _NOTES["threshold"]
    if boundaries == 1:  # Self and Liang (1987)
        fewer = float(scipy.special.chdtrc(df - 1, statistic)) if df > 1 else float(statistic == 0)
        return (plain + fewer) / 2, _NOTES["boundary"].format(df - 1, df)
    return plain, _NOTES["boundaries"] if boundaries else ""


def likelihood_ratio(smaller: Fitted, larger: Fitted) -> LikelihoodRatio:
    """Test a model against a larger one that holds it, from their maximum likelihood fits to the same data.

    Where the smaller model lies on a boundary of the larger, as one without a cure does, the p-value allows for that.
    Where no χ² distribution holds, as for a further component of a mixture, it is NaN. Either gives a warning.

    Raises:
        DataError: The data differ, or the models are not nested.
    """
    for fit in (smaller, larger):
        if isinstance(fit, Fitted):
            fit._solved.require(Analysis.LIKELIHOOD_RATIO)
        if not isinstance(fit, Fitted) or not fit._solved.estimator.traits().is_mle:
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
