"""Checking the arguments of a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common.errors import DataError
from ..data.observations import FuzzyData
from ..data.validation import fractional, outside, refuse, validate
from ..estimators import Estimator, as_estimator
from ..families import Family
from ..inference.problem import Inputs
from ..likelihood.direct import require_data
from ..likelihood.grouping import grouped
from ..models.model import Model, parameter_values
from ..models.priors import Prior
from ..numerics.arrays import is_traced

ByName = Mapping[str, Any] | None


def require_sample(data: FuzzyData) -> None:
    require_data(data)
    if len(data.shape) != 1:
        raise DataError(f"a fit takes one data set, not an array of shape {data.shape}; jax.vmap fj.estimate over it")


def sized(method: Estimator | str, data: FuzzyData) -> Estimator:
    """The estimator for these data, which it may refuse."""
    estimator = as_estimator(method)
    if is_traced(data.weights):
        return estimator.for_size(None)
    if estimator.needs_counts() and not is_traced(data):
        cause = f"method {estimator.label()!r} needs weights that are counts, so multiply shares by the sample size"
        refuse(data, fractional(data), cause)
    return estimator.for_size(max(1, round(float(data.weights.sum()))))


def gather(
    family: type[Family], data: FuzzyData, estimator: Estimator, prior: ByName, start: ByName | Family, fixed: ByName
) -> Inputs:
    """The inputs of a problem, with every argument but the data checked."""
    model = Model.of(family, parameter_values("fixed", fixed, family))
    if not model.ranges:
        raise DataError("every parameter is fixed, so nothing is left to estimate; use fj.log_likelihood")
    estimator.require_dimension(len(model))
    if prior and not estimator.bayesian:
        raise DataError(f"method {estimator.label()!r} uses no prior; choose a Bayesian one, such as 'quadrature'")
    return Inputs(model, grouped(data, family), Prior.of(prior, model.free), parameter_values("start", start, family))


def concrete(data: FuzzyData) -> FuzzyData:
    """Valid data as float64 NumPy arrays."""
    require_sample(data)
    if not data._valid:
        if is_traced(data):
            raise DataError("the data are traced; under jit, vmap or grad use fj.estimate")
        data = FuzzyData({name: np.array(v, dtype=float) for name, v in data.columns.items()}, data.parts, data.note)
        validate(data)
    if "weights" in data.columns and not data.weights.any():
        raise DataError("there are no rows with a positive weight")
    return data


def prepare(
    family: type[Family], data: FuzzyData, estimator: Estimator, prior: ByName, start: ByName | Family, fixed: ByName
) -> Inputs:
    """The checked inputs for data from `concrete`."""
    cause = f"the observation lies outside the support {family.domain()} of the {family.label()} family"
    beyond = outside(data, family.domain(), family.closed_support)
    if beyond.any() and not family._is_built_in() and not outside(data, family.domain(), True).any():
        cause += " (if its density is finite and positive at that end, set closed_support = True)"
    refuse(data, beyond, cause)
    counted = data if "weights" not in data.columns or data.weights.all() else data[data.weights > 0]
    return gather(family, counted, estimator, prior, start, fixed)
