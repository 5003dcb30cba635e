"""Checking the arguments of a fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import is_traced
from ..common.errors import DataError, lookup
from ..common.gate import Features, features, require_compatible
from ..data.covariates import as_series, counted_table, table_of
from ..data.integration import representative
from ..data.observations import FuzzyData
from ..data.pooling import markers
from ..data.records import as_whole_sequences, numbered_throughout
from ..data.rows import COVARIATE, STAGE, WINDOW, is_censored, units_in
from ..data.validation import fractional, naming_lines, outside, refuse, validate
from ..estimators import Estimator, as_estimator
from ..families import Family
from ..families.compound.heaped import with_shares
from ..inference.problem import Inputs
from ..models.coding import Formula, by_parameter, for_formulas, names_in
from ..models.design import spans, with_design
from ..models.features import features_of
from ..models.model import Model
from ..models.priors import Prior
from ..models.regression import design, learn
from ..models.table import Entry, entries, parameter_values
from ..objectives.likelihood.direct import require_data
from ..objectives.likelihood.grouping import for_family, grouped, narrowed
from ..objectives.likelihood.withdrawals import Withdrawals

ByName = Mapping[str, Any] | None


def require_sample(data: FuzzyData) -> None:
    require_data(data)
    if len(data.shape) != 1:
        raise DataError(f"a fit takes one data set, not an array of shape {data.shape}; jax.vmap fj.estimate over it")


def sized(method: Estimator | str, data: FuzzyData, samples: Sequence[str] = ()) -> Estimator:
    """Return the estimator for these data, which it may refuse."""
    estimator = as_estimator(method)
    if is_traced(data.weights):
        return estimator.for_size(None)
    if estimator.traits().needs_counts and not is_traced(data):  # before the gate, so as to name the row
        cause = f"method {estimator.label()!r} needs weights that are counts, so multiply shares by the sample size"
        with naming_lines(data):
            refuse(data, fractional(data), cause)
    if (marks := markers(data, samples)) and not is_traced(marks):
        sizes = (max(1, round(float(data.weights @ own))) for own in marks.values())
        estimator = estimator.for_samples(dict(zip(samples, sizes, strict=True)))
    return estimator.for_size(max(1, round(float(data.weights.sum()))))


class Options(NamedTuple):
    """The arguments of a fit that describe its model."""

    prior: ByName = None
    start: ByName | Family = None
    fixed: ByName = None
    formula: Formula = None
    before_format_3: bool = False
    """For a fit saved then: a formula's bases count each row once, and a coefficient's coordinate ignores its prior."""
    is_stored: bool = False
    """Whether the fit was made before, so that it opens even if the gate would now refuse it."""


def admit(estimator: Estimator, model: Model, brought: Features) -> None:
    """Refuse a method for a model and for what it and its data bring. Every way to fit comes through here."""
    require_compatible(brought)
    estimator.allowance().require(brought)
    estimator.require_model(model)


def for_sample(family: type[Family], data: FuzzyData) -> type[Family]:
    """Return the family with all that it takes from the sample: a spline's knots, and the shares of rounding units."""
    family = with_shares(family, len(units_in(data)))
    if not family._waits_for_sample():
        return family
    if is_traced(data):
        raise DataError(f"{family.label()} takes its knots from the data, which are traced; give their places")
    failures = data.weights * ~is_censored(data)
    return family._for_sample(np.asarray(representative(data, family.domain()))[failures > 0], failures[failures > 0])


def gather(family: type[Family], data: FuzzyData, estimator: Estimator, options: Options, rows: Any = None) -> Inputs:
    """Return the inputs of a problem, with every argument but the data checked. `rows` masks those that count."""
    family, data = for_formulas(for_sample(family, data), options.formula), numbered_throughout(data)
    if family._structure().samples and options.formula:  # such a formula could not even be learnt
        require_compatible(features("SAMPLES REGRESSION"))
    known = family._structure().from_row
    formulas = by_parameter(family, options.formula) | {name: f"0 + {name}" for name in known}
    table, weights = (
        (table_of(data), None) if options.before_format_3 else (counted_table(data), data.columns.get("weights"))
    )
    codings, columns = learn(formulas, table, len(data), weights)
    ranges = entries(family, columns)
    fixed = parameter_values("fixed", options.fixed, ranges) | {Entry(name, name).name: 1.0 for name in known}
    model = Model.of(family, fixed, columns)
    if not model.ranges:
        raise DataError("every parameter is fixed, so nothing is left to estimate; use fj.log_likelihood")
    kept = data._covariates if estimator.traits().sees_covariates else ()
    model = dataclasses.replace(model, covariates=kept, keeps_rows=estimator.traits().keeps_rows)
    data = for_family(data, family).with_columns(**{COVARIATE + c.name: data.columns[COVARIATE + c.name] for c in kept})
    if not options.is_stored:
        admit(estimator, model, features_of(model, [data]))
    if options.prior and not estimator.bayesian:
        raise DataError(f"method {estimator.label()!r} uses no prior; choose a Bayesian one, such as 'quadrature'")
    if columns:
        model, columns = with_design(model, columns, data.weights)
        data = data.with_columns(**columns)
    try:
        withdrawals = Withdrawals.of(data, family)
    except DataError:
        if not options.is_stored:
            raise
        withdrawals, data = None, data.with_columns(**{STAGE: np.zeros(data.shape)})  # as it was fitted
    start = options.start
    groups = (
        (narrowed(data, family.domain()),)
        if model.keeps_rows
        else grouped(data if rows is None else data[rows], family)
    )
    prior = Prior.of(options.prior, model.free)
    if options.before_format_3:
        prior = dataclasses.replace(prior, ranges=tuple(r for r in prior.ranges if r[0] not in model.coefficients))
    return Inputs(
        model,
        groups,
        prior,
        parameter_values("start", start, family.parameters() | ranges),
        codings,
        withdrawals,
    )


def concrete(data: FuzzyData) -> FuzzyData:
    """Return valid data as float64 NumPy arrays."""
    require_sample(data)
    if not data._valid:
        if is_traced(data):
            raise DataError("the data are traced; under jit, vmap or grad use fj.estimate")
        data = dataclasses.replace(data, columns={name: np.array(v, dtype=float) for name, v in data.columns.items()})
        validate(data := as_whole_sequences(data))
    if "weights" in data.columns and not data.weights.any():
        raise DataError("there are no rows with a positive weight")
    return data


def with_roles_as_covariates(data: FuzzyData, formula: Formula) -> FuzzyData:
    """Return the data with a covariate for each entry or cutoff that the formula names, by its header or as that."""
    roles = {name: name for name in WINDOW if name in data.columns} | dict(data._origin.roles if data._origin else ())
    named = {name: roles[name] for name in names_in(formula) if name in roles and name not in table_of(data)}
    for name in (name for name, role in named.items() if role == "weights"):
        raise DataError(
            f"the formula names {name!r}, which was read as the number of units in each row. "
            f"Read the data with ignore={name!r} (--ignore {name})"
        )
    return data.with_covariates({name: data.columns[role] for name, role in named.items()}) if named else data


def for_formula(data: FuzzyData, formula: Formula, missing: str) -> tuple[FuzzyData, tuple[str, ...]]:
    """Return concrete data with the covariates that a formula needs, and a note on any rows that `missing` drops."""
    data = with_roles_as_covariates(concrete(data), formula)
    if lookup("missing", missing, {name: name for name in ("refuse", "drop")}) == "refuse":
        return data, ()
    table = table_of(data)
    lacking = {
        name: rows for name in names_in(formula) if name in table and (rows := np.isnan(table[name].values)).any()
    }
    if not lacking:
        return data, ()
    dropped = np.any(list(lacking.values()), axis=0)
    if dropped.all():
        raise DataError(f"every row lacks a value of {' or '.join(lacking)}")
    counts = ", ".join(f"{name} in {rows.sum():,}" for name, rows in lacking.items())
    note = f"{dropped.sum():,} of {len(data):,} rows are left out for a missing covariate: {counts}"
    return concrete(dataclasses.replace(data[~dropped], note=data.note)), (note,)


def _require_causes(family: type[Family], data: FuzzyData, inputs: Inputs) -> None:
    cause, count = data.columns["cause"], family._structure().causes
    refuse(data, cause > count, f"the cause is none of the {count} risks of {family.label()}")
    if inputs.prior.given or ((cause == 0) & ~is_censored(data) & (data.weights > 0)).any():
        return
    for k, risk in enumerate(family._structure().risks, 1):
        estimated = any(entry.parameter in risk for entry in inputs.model.free_entries)
        if estimated and not data.weights[cause == k].any():
            raise DataError(f"no failure has the cause {k}, so its risk has no estimate; leave it out of the model")


def _can_outlive_the_test(rows: Any, data: FuzzyData, inputs: Inputs) -> bool:
    """Return whether the coefficients can lengthen the lifetimes of these rows without end, and leave all others."""
    model, counted = inputs.model, data.weights > 0
    columns, structure = design(inputs.codings, counted_table(data), data.shape), model.family._structure()

    def moves_them_alone(parameter: str) -> bool:
        own = [columns[e.name][counted] for e in model.free_entries if e.is_coefficient and e.parameter == parameter]
        return bool(own) and spans(np.transpose(own), 1.0 * rows[counted, None])

    by_time = bool(structure.time_scales) and all(map(moves_them_alone, structure.time_scales))
    seen_anyway = (data.column("cutoff")[rows] == np.inf).all()
    return seen_anyway and (by_time or any(map(moves_them_alone, structure.cure_shares)))


def _require_failures_in_each_level(data: FuzzyData, inputs: Inputs) -> None:
    """Raise if a level of a factor has no failures, since the likelihood then keeps rising as its lifetimes grow."""
    table, failures = counted_table(data), data.weights * ~is_censored(data)
    if failures.all() or not failures.any():
        return
    for coding in inputs.codings.values():
        for name, column in coding.groupings(table).items():
            levels, places = np.unique(column.values, return_inverse=True)
            for level in levels[(np.bincount(places, failures) == 0) & (np.bincount(places, data.weights) > 0)]:
                if not _can_outlive_the_test(column.values == level, data, inputs):
                    continue
                shown = as_series(column._replace(values=level)).tolist()[0]
                raise DataError(
                    f"the level {shown!r} of {name} has no failures, so its coefficient has no finite estimate. Merge "
                    "it with another level, leave its rows out, or use a Bayesian method with a proper prior"
                )


def prepare(family: type[Family], data: FuzzyData, estimator: Estimator, options: Options) -> Inputs:
    """Return the checked inputs for data from `concrete`."""
    with naming_lines(data):
        cause = f"the observation lies outside the support {family.domain()} of the {family.label()} family"
        beyond = outside(data, family.domain(), family.closed_support and not family._structure().edges)
        if beyond.any() and not family._structure().is_built_in and not outside(data, family.domain(), True).any():
            cause += " (if its density is finite and positive at that end, set closed_support = True)"
        refuse(data, beyond, cause)
        for marks, own in zip(markers(data, family._structure().samples).values(), family._components, strict=False):
            cause = f"the observation lies outside the support {own.domain()} of its sample's family, {own.label()}"
            refuse(data, outside(data, own.domain(), own.closed_support) & (marks > 0), cause)
        counted = None if "weights" not in data.columns or data.weights.all() else data.weights > 0
        inputs = gather(family, data, estimator, options, counted)
        if not inputs.prior.given and not estimator.traits().has_penalty:
            _require_failures_in_each_level(data, inputs)
        if family._structure().causes and "cause" in data.columns:
            _require_causes(family, data, inputs)
        return inputs
