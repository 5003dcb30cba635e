"""Several methods on one data set."""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn

from ..common.errors import DataError, FitError, FitWarning, Status, lookup, require_level
from ..data.pooling import pooled
from ..estimators import MAP, Estimator, Newton, SquaredError
from ..estimators.bayes.base import Bayes
from ..families import Family, as_family
from ..fitting.inputs import Options, concrete, prepare
from ..inference.target_text import wanted_targets
from ..inference.targets import Parameter, Target
from ..study.design.methods import labelled_methods
from .compare import as_criteria, measures
from .fit import fit
from .result import Fit

if TYPE_CHECKING:
    import pandas

_NUMBERS = ("estimate", "low", "high", "stderr")


def _failure(error: FitError | DataError) -> dict[str, Any]:
    status = error.status if isinstance(error, FitError) else Status.INVALID_DATA
    return dict.fromkeys(_NUMBERS, math.nan) | {"status": str(status), "reason": str(error)}


def _no_places() -> NoReturn:
    raise DataError("the targets of a regression are its coefficients here; use fit.reliability(t, at=...) for others")


def _row(found: Fit, target: Target, level: float, interval: str | None) -> dict[str, Any]:
    kind = interval if interval in found._solved.estimator.intervals else None
    try:
        if isinstance(target, Parameter):
            values = *found._intervals(level, kind)[target.name], found.stderr[target.name]
        else:
            values = found._infer(target, level, kind)
    except FitError as error:
        return _failure(error)
    return dict(zip(_NUMBERS, values, strict=True)) | {"status": str(found.status), "reason": ""}


def compare_methods(
    family: type[Family] | str,
    data: Any,
    methods: Any = ("newton", "mps", "moments", "ls", "wls", "cvm", "ad"),
    prior: Mapping[str, Any] | None = None,
    *,
    targets: Any = None,
    criteria: Any = None,
    fixed: Mapping[str, float] | None = None,
    formula: str | Mapping[str, str] | None = None,
    level: float = 0.95,
    interval: str | None = None,
    seed: int = 0,
) -> "pandas.DataFrame":
    """Fit one family by several methods. The table has a row for each method and target.

    Its columns are method, target, estimate, stderr, low, high, loglik, any criteria, status and reason. A method with
    no estimate has NaN and the reason. The other arguments are those of `fit`.

    Args:
        methods: As in `simulate`: names, objects or functions, or a dict that labels them.
        prior: For the Bayesian methods; the others leave it aside.
        targets: As in `simulate`. The default is the free parameters.
        criteria: As in `compare`, at each method's own estimate.
        interval: A kind of interval for every method that offers it.
    """
    import pandas

    family, chosen = as_family(family), labelled_methods(methods)
    data = concrete(pooled(data, family._structure().samples))
    require_level(level)
    if prior and not any(method.bayesian for method in chosen.values()):
        raise DataError("a prior is given, but no method uses one; add a Bayesian method such as 'tierney-kadane'")
    if interval is not None:
        lookup("interval", interval, {kind: kind for method in chosen.values() for kind in method.intervals})
    model = prepare(family, data, MAP() if prior else Newton(), Options(prior, None, fixed, formula)).model
    given = list(model.free) if targets is None else targets
    named = wanted_targets(given, model.names, model.family, _no_places, False, model.has_regression)
    wanted = {one.title or one.target.label(): one.target for one in named}
    shown, rows = [] if criteria is None else as_criteria(criteria), []
    posteriors: dict[Estimator, Fit] = {}

    def fitted(method: Estimator) -> Fit:
        key = method.under(SquaredError()) if isinstance(method, Bayes) else method
        if key in posteriors and isinstance(method, Bayes):
            return posteriors[key].under(method.loss)
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            posteriors[key] = fit(
                family, data, method, prior if method.bayesian else None, None, fixed, seed, formula=formula
            )
        return posteriors[key]

    for label, method in chosen.items():
        try:
            found = fitted(method)
        except (FitError, DataError) as error:
            rows += [{"method": label, "target": name} | _failure(error) for name in wanted]
            continue
        for message in found.warnings:
            warnings.warn(f"{label}: {message}", FitWarning, stacklevel=2)
        shared = {"method": label, "loglik": found.loglik, **measures(found, shown)}
        rows += [shared | {"target": name} | _row(found, target, level, interval) for name, target in wanted.items()]
    columns = ["method", "target", "estimate", "stderr", "low", "high", "loglik", *shown, "status", "reason"]
    table = pandas.DataFrame(rows, columns=pandas.Index(columns))
    table.attrs["level"] = level
    return table
