"""The eager entry point for one data set."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, TypeVar, overload

from ..common.errors import DataError, FitError, FitWarning, Status, require_level
from ..data.observations import FuzzyData
from ..data.pooling import pooled
from ..data.rows import open_ambiguities
from ..estimators import Estimator, Newton
from ..families import Family, as_family
from ..fitting.attempts import search_option
from ..fitting.checks import no_failures
from ..fitting.inputs import Options, concrete, for_formula, prepare, sized
from ..fitting.single_fit import solve
from ..fitting.solved_problem import SolvedProblem
from ..fitting.unused_unit import solved_without_unused_units
from ..inference.objective import LogLikelihood
from .result import Fit

F = TypeVar("F", bound=Family)
Start = Mapping[str, float] | Family | None


@overload
def fit(
    family: type[F],
    data: Any,
    method: Estimator | str = ...,
    prior: Any = ...,
    start: Start = ...,
    fixed: Mapping[str, float] | None = ...,
    seed: int = ...,
    *,
    formula: None = ...,
    search: str = ...,
    missing: str = ...,
) -> Fit[F]: ...
@overload
def fit(
    family: type[Family] | str,
    data: Any,
    method: Estimator | str = ...,
    prior: Any = ...,
    start: Start = ...,
    fixed: Mapping[str, float] | None = ...,
    seed: int = ...,
    *,
    formula: str | Mapping[str, str] | None = ...,
    search: str = ...,
    missing: str = ...,
) -> Fit[Any]: ...


def fit(
    family: type[Family] | str,
    data: Any,
    method: Estimator | str = "newton",
    prior: Any = None,
    start: Start = None,
    fixed: Mapping[str, float] | None = None,
    seed: int = 0,
    *,
    formula: str | Mapping[str, str] | None = None,
    search: str = "auto",
    missing: str = "refuse",
) -> Fit:
    """Fit a family to observations, in float64, on a grid that a finer one has confirmed.

    Args:
        family: A family such as `fj.Gamma`, or its name.
        data: The observations; under `fj.samples` a dict of them by name.
        method: A name such as "newton", or an object from `fj.estimators` that carries options.
        prior: NumPyro distributions, or text such as "gamma(2, 0.5)", by parameter name. A parameter without one
            gets 1/θ if it is positive and a flat prior otherwise. Or a JAX function of the dict of parameters that
            gives their joint log-density.
        start: Starting values for some or all parameters.
        fixed: Parameters that are known, with their values.
        seed: The seed of the bootstrap and the samplers.
        formula: A regression on the data's covariates, such as "age + sex", for the parameter that sets the time
            scale, or such formulas by parameter name. The coefficients are named "parameter:column".
        search: Whether to look for a higher maximum than the first: "always", "never", or by default if the family
            may have several, or the first is weak.
        missing: What becomes of a row that lacks a covariate of the formula: "refuse" names it in an error, and
            "drop" leaves it out, and counts it in `fit.warnings`.

    Raises:
        DataError: The input is invalid. The message names the row and the cause.
        FitError: There is no trustworthy estimate. Its `status` says why.
    """
    samples = (family := as_family(family))._structure().samples
    data, dropped = for_formula(pooled(data, samples), formula, missing)
    estimator = sized(method, data, samples)
    options, search = Options(prior, start, fixed, formula), search_option(search)

    def solver(rows: FuzzyData) -> SolvedProblem:
        return solve(estimator, prepare(family, rows, estimator, options), seed, search)

    is_mle = isinstance(estimator.goal(), LogLikelihood) and not estimator.bayesian
    data, solved = solved_without_unused_units(data, solver) if is_mle else (data, solver(data))
    for message in Fit(data, solved).warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    # Those about the file were raised when it was read.
    used = [c.name for coding in solved.inputs.codings.values() for c in coding.covariates]
    if notes := (*(one.message for one in open_ambiguities(data, used)), *dropped):
        solved = dataclasses.replace(solved, messages=tuple(dict.fromkeys((*notes, *solved.messages))))
    return Fit(data, solved)


def no_failure_bound(
    family: type[Family] | str, data: FuzzyData, fixed: Mapping[str, float] | None = None, level: float = 0.95
) -> Family:
    """Return the distribution at the one-sided bound that a test with no failures gives.

    All parameters but one must be `fixed`. That one is set so that every unit survives with the chance 1 - level. For
    a Weibull the scale is then (Σ t^shape / -log(1 - level))^(1 / shape), and the result's `sf` and `quantile` are
    lower bounds too.
    """
    family = as_family(family)
    require_level(level)
    inputs = prepare(family, concrete(data), Newton(), Options(fixed=fixed))
    if not no_failures.has_none(inputs):
        raise DataError("some of these units have failed, so use fj.fit")
    if len(inputs.model) > 1:
        raise DataError(f"with no failures only one of {', '.join(inputs.model.free)} can be bounded; fix the others")
    if (found := no_failures.bound(inputs, level)) is None:
        raise FitError(Status.NO_MAXIMUM, f"these units do not bound {next(iter(inputs.model.free))} on one side")
    return family(**inputs.model.parameters([found.value]))
