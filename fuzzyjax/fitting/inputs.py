"""Checking the arguments of a fit."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import is_traced
from ..common.errors import DataError
from ..data.covariates import as_series, table_of
from ..data.observations import FuzzyData
from ..data.rows import context, is_censored
from ..data.validation import fractional, outside, refuse, validate
from ..estimators import Estimator, as_estimator
from ..families import Family
from ..inference.problem import Inputs
from ..models.coding import Formula, by_parameter
from ..models.design import with_design
from ..models.model import Model
from ..models.priors import Prior
from ..models.regression import learn
from ..models.table import Entry, entries, parameter_values
from ..objectives.likelihood.direct import require_data
from ..objectives.likelihood.grouping import for_family, grouped

ByName = Mapping[str, Any] | None


def require_sample(data: FuzzyData) -> None:
    require_data(data)
    if len(data.shape) != 1:
        raise DataError(f"a fit takes one data set, not an array of shape {data.shape}; jax.vmap fj.estimate over it")


def sized(method: Estimator | str, data: FuzzyData) -> Estimator:
    """Return the estimator for these data, which it may refuse."""
    estimator = as_estimator(method)
    if is_traced(data.weights):
        return estimator.for_size(None)
    if estimator.needs_counts() and not is_traced(data):
        cause = f"method {estimator.label()!r} needs weights that are counts, so multiply shares by the sample size"
        refuse(data, fractional(data), cause)
    return estimator.for_size(max(1, round(float(data.weights.sum()))))


class Options(NamedTuple):
    """The arguments of a fit that describe its model."""

    prior: ByName = None
    start: ByName | Family = None
    fixed: ByName = None
    formula: Formula = None


def gather(family: type[Family], data: FuzzyData, estimator: Estimator, options: Options, rows: Any = None) -> Inputs:
    """Return the inputs of a problem, with every argument but the data checked. `rows` masks those that count."""
    known = family._structure().from_row
    formulas = by_parameter(family, options.formula) | {name: f"0 + {name}" for name in known}
    codings, design = learn(formulas, table_of(data), len(data))
    ranges = entries(family, design)
    fixed = parameter_values("fixed", options.fixed, ranges) | {Entry(name, name).name: 1.0 for name in known}
    model = Model.of(family, fixed, design)
    if not model.ranges:
        raise DataError("every parameter is fixed, so nothing is left to estimate; use fj.log_likelihood")
    data = for_family(data, family)
    estimator.require_dimension(len(model))
    estimator.require_model(model, context(data))
    if options.prior and not estimator.bayesian:
        raise DataError(f"method {estimator.label()!r} uses no prior; choose a Bayesian one, such as 'quadrature'")
    if design:
        model, columns = with_design(model, design, data.weights)
        data = data.with_columns(**columns)
    groups, start = grouped(data if rows is None else data[rows], family), options.start
    return Inputs(
        model,
        groups,
        Prior.of(options.prior, model.free),
        parameter_values("start", start, family.parameters() | ranges),
        codings,
    )


def concrete(data: FuzzyData) -> FuzzyData:
    """Return valid data as float64 NumPy arrays."""
    require_sample(data)
    if not data._valid:
        if is_traced(data):
            raise DataError("the data are traced; under jit, vmap or grad use fj.estimate")
        data = dataclasses.replace(data, columns={name: np.array(v, dtype=float) for name, v in data.columns.items()})
        validate(data)
    if "weights" in data.columns and not data.weights.any():
        raise DataError("there are no rows with a positive weight")
    return data


def _require_causes(family: type[Family], data: FuzzyData, inputs: Inputs) -> None:
    cause, count = data.columns["cause"], family._structure().causes
    refuse(data, cause > count, f"the cause is none of the {count} risks of {family.label()}")
    if inputs.prior.given or ((cause == 0) & ~is_censored(data) & (data.weights > 0)).any():
        return
    for k, risk in enumerate(family._structure().risks, 1):
        estimated = any(entry.parameter in risk for entry in inputs.model.free_entries)
        if estimated and not data.weights[cause == k].any():
            raise DataError(f"no failure has the cause {k}, so its risk has no estimate; leave it out of the model")


def _require_failures_in_each_level(data: FuzzyData, inputs: Inputs) -> None:
    """Raise if a level of a factor has no failures, since the likelihood then keeps rising as its lifetimes grow."""
    table, failures = table_of(data), data.weights * ~is_censored(data)
    if failures.all() or not failures.any() or inputs.model.coefficients & set(inputs.model.fixed):
        return
    for coding in inputs.codings.values():
        for name, column in coding.groupings(table).items():
            levels, places = np.unique(column.values, return_inverse=True)
            if len(empty := levels[np.bincount(places, failures) == 0]):
                shown = as_series(column._replace(values=empty[0])).tolist()[0]
                raise DataError(
                    f"the level {shown!r} of {name} has no failures, so its coefficient has no finite estimate. Merge "
                    "it with another level, leave its rows out, or use a Bayesian method with a proper prior"
                )


def prepare(family: type[Family], data: FuzzyData, estimator: Estimator, options: Options) -> Inputs:
    """Return the checked inputs for data from `concrete`."""
    cause = f"the observation lies outside the support {family.domain()} of the {family.label()} family"
    beyond = outside(data, family.domain(), family.closed_support and not family._structure().edges)
    if beyond.any() and not family._structure().is_built_in and not outside(data, family.domain(), True).any():
        cause += " (if its density is finite and positive at that end, set closed_support = True)"
    refuse(data, beyond, cause)
    counted = None if "weights" not in data.columns or data.weights.all() else data.weights > 0
    inputs = gather(family, data, estimator, options, counted)
    if not inputs.prior.given:
        _require_failures_in_each_level(data, inputs)
    if family._structure().causes and "cause" in data.columns:
        _require_causes(family, data, inputs)
    return inputs
