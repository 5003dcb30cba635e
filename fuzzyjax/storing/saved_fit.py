"""A fit as JSON."""

import dataclasses
import json
import os
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..common import files
from ..common.errors import DataError, FitWarning
from ..common.version import __version__
from ..data.observations import FuzzyData
from ..data.records import with_numbers_from_powers
from ..data.rows import (
    COVARIATE,
    KINDS,
    RECORD,
    STAGE,
    UNITS,
    Covariate,
    context,
    is_blurred,
    possible_parts,
    powers,
    units_in,
)
from ..estimators import METHODS, Bootstrap, Custom, Estimator, GeneralEntropy, Linex, SquaredError
from ..families import Family, parse
from ..families.compound.heaped import with_shares
from ..fitting.fitted import Fitted
from ..fitting.inputs import Options, concrete, prepare
from ..fitting.solved_problem import SolvedProblem
from ..inference.losses import CustomLoss
from ..inference.solution import Solution
from ..models.coding import for_formulas
from ..models.table import Entry
from ..objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS, Resolution, Wide
from ..observe import Exact
from ..solvers.confirmation import Maximum
from . import records, verification

KIND, FORMAT_VERSION = "fuzzyjax fit", 3
_KEYS = {"mode": "anchor"}  # in a file, for the fields of a `Solution` that have another name there
_ANCHOR = ("z", "value", "spread", "status", "steps")  # the keys of the fields of a `Maximum`


def results(fit: Fitted) -> dict[str, Any]:
    found = {"family": fit.family.label(), "method": fit.method, "status": str(fit.status), "n": fit.n}
    found |= {name: getattr(fit, name) for name in ("params", "stderr", "cov", "loglik", "aic", "bic", "fixed")}
    return records.encode(
        found
        | {"diagnostics": fit.diagnostics, "warnings": fit.warnings}
        | ({"formula": fit.formula} if fit.formula else {})
    )


def _estimator_record(estimator: Estimator, is_ranked: bool) -> Any:
    record = records.encode(estimator)
    # A parametric bootstrap's scheme is not needed once its resamples exist, but for records that it had one.
    if record.pop("observe", None) and is_ranked:
        record["observe"] = records.encode(Exact())
    is_built_in = type(estimator) in METHODS.values() and not (
        estimator.traits().sees_covariates or estimator.traits().has_penalty
    )
    is_built_in &= estimator.bayesian or "method" not in record
    if any(isinstance(getattr(one, "loss", None), CustomLoss) for one in estimator.each_loss()):
        raise DataError(
            "a fit under a loss of your own cannot be saved; save it under another, and use fit.under(loss)"
        )
    return record if is_built_in else {"type": "Custom", "title": estimator.label()}


def _version(fit: Fitted) -> int:
    """Return the oldest format that holds this fit.

    Format 2 adds covariates, truncation, causes, formulas and edges. It reads format 1 as it is, which has none.
    Format 3 adds removals at uncertain times and estimates within a prior's range, and a formula's bases count the
    weights. It also has records, ranks, several samples, changing stress, rounded answers and times between events.
    An older file keeps its meaning, and its format.
    """
    solved, columns = fit._solved, fit.data.columns
    has_bases = any(coding.centres or coding.bases for coding in solved.inputs.codings.values())
    has_bases |= bool(fit.formula) and not fit.data.weights.all()
    if powers(fit.data) or fit.family._conditions() or is_blurred(fit.data) or units_in(fit.data):
        return 3
    if not solved.before_format_3 and (
        STAGE in columns or solved.inputs.prior.ranges or (has_bases and "weights" in columns)
    ):
        return 3
    return 1 if fit.family._structure().is_regular and not fit.formula and not context(fit.data) else 2


def dump(fit: Fitted, path: str | os.PathLike[str] | None) -> str:
    solved, data = fit._solved, fit.data
    solution = {_KEYS.get(name, name): value for name, value in solved.solution._asdict().items()}
    solution["anchor"] = dict(zip(_ANCHOR, solved.solution.mode, strict=False))
    del solution["accurate"]
    record = {
        "kind": KIND,
        "format_version": _version(fit),
        "fuzzyjax": __version__,
        **results(fit),
        "built_in_family": not fit.family._structure().needs_code,
        "estimator": _estimator_record(solved.estimator, bool(powers(data)) and not fit.family._structure().samples),
        "prior": records.encode(solved.inputs.prior.as_given() if solved.estimator.bayesian else {}),
        "nodes": list(solved.resolution.coarse[:2]),
        "solution": records.encode(solution),
        "data": {"columns": records.encode({k: v for k, v in data.columns.items() if k != RECORD}), "note": data.note},
    }
    # These keys are left out where they say nothing.
    optional = {
        "panels": solved.resolution.coarse.wide is Wide.PANELS,
        "doubts": solved.messages,
        "withheld": solved.withheld,
        "edges": solved.edges,
        "covariates": data._covariates,
    }
    record |= records.encode({key: value for key, value in optional.items() if value})
    text = json.dumps(record, allow_nan=False)
    if path is not None:
        files.write_text(path, text + "\n")
    return text


def _not_stored(*_: Any) -> Any:
    raise records.NotStored("a user's own estimator is not stored with its fit")


def _array(value: Any) -> Any:
    array = np.asarray(value)
    return array.astype(np.int32 if array.dtype.kind == "i" else float)


def _data(record: dict[str, Any], covariates: list[Any]) -> FuzzyData:
    meanings = tuple(
        Covariate(str(name), {k: k for k in KINDS}[kind], tuple(levels)) for name, kind, levels in covariates
    )
    columns = {name: np.asarray(values, dtype=float) for name, values in record["columns"].items()}
    if {COVARIATE + meaning.name for meaning in meanings} != {name for name in columns if name.startswith(COVARIATE)}:
        raise ValueError("the covariates and their columns disagree")
    data = FuzzyData(columns, possible_parts(columns), str(record["note"]), _covariates=meanings)
    return concrete(with_numbers_from_powers(data))


def _rebuild(record: dict[str, Any], family: type[Family] | None, prior: Any) -> tuple[FuzzyData, SolvedProblem]:
    if family is None and not record["built_in_family"]:
        raise DataError(f"the family {record['family']!r} is a user's own; give its class as family=")
    family = with_shares(family or parse(record["family"]), sum(name in record["data"]["columns"] for name in UNITS))
    # Up to version 0.2.0 a formula beside a law of stress was stored, though it had not been fitted.
    formula = {name: text for name, text in record.get("formula", {}).items() if ":" not in name}
    family = for_formulas(family, formula)
    owners = [name if name in family.parameters() else Entry.labelled(name).parameter for name in record["params"]]
    if list(family.parameters()) != list(dict.fromkeys(owners)) or family.label() != record["family"]:
        raise DataError(f"the fit is of {record['family']} with {list(record['params'])}, not of {family.label()}")
    if record["estimator"]["type"] == "Custom":
        estimator = Custom(_not_stored, record["estimator"]["title"])
    else:
        estimator = records.decode(record["estimator"], [*METHODS.values(), SquaredError, Linex, GeneralEntropy, Exact])
    try:
        prior = prior or records.decode(record["prior"], [])
    except records.NotStored as error:
        raise DataError(f"the prior {error}; give it as prior=") from None
    data, (gauss, adaptive) = _data(record["data"], record.get("covariates", [])), record["nodes"]
    wide = Wide.PANELS if record.get("panels") else Wide.PEAK
    resolution = (
        Resolution.of(gauss)
        if gauss
        else next(r for r in ADAPTIVE_RESOLUTIONS if r.coarse.adaptive >= adaptive and r.coarse.wide is wide)
    )
    state = jax.tree.map(_array, record["solution"], is_leaf=lambda value: isinstance(value, list))
    mode, is_old = state.pop("anchor"), record["format_version"] < 3
    solution = Solution(**state, mode=Maximum(*(mode[key] for key in _ANCHOR)))
    solved = SolvedProblem(
        estimator,
        resolution,
        prepare(family, data, estimator, Options(prior, None, record["fixed"], formula, is_old, is_stored=True)),
        solution,
        before_format_3=is_old,
        has_lost_its_scheme=isinstance(estimator, Bootstrap) and estimator.n is not None,
    )
    if list(solved.model.names) != list(record["params"]):
        raise ValueError("its formula does not give its parameters")
    if edges := record.get("edges"):
        mode = solution.mode._replace(edge=np.array([float(edges.get(name, 0)) for name in solved.model.free]))
        solved = dataclasses.replace(solved, solution=solution._replace(mode=mode))
    if solution.theta.shape != (len(solved.model),) or solution.cov.shape != 2 * solution.theta.shape:
        raise ValueError("the solution has the wrong size")
    solved = dataclasses.replace(solved, withheld={str(k): float(v) for k, v in record.get("withheld", {}).items()})
    changed = verification.messages(solved, record["params"])
    for message in changed:
        warnings.warn(message, FitWarning, stacklevel=4)
    return data, dataclasses.replace(
        solved, messages=tuple(dict.fromkeys([*map(str, record.get("doubts", ())), *changed]))
    )


def load(source: str | os.PathLike[str], family: type[Family] | None, prior: Any) -> tuple[FuzzyData, SolvedProblem]:
    is_text = isinstance(source, str) and source.lstrip()[:1] in ("{", "[", "")
    name = "the saved fit" if is_text else str(source)
    try:
        record = records.parse(str(source) if is_text else Path(source))
        records.require_format(record, KIND, FORMAT_VERSION)
        return _rebuild(record, family, prior)
    except OSError as error:
        raise DataError(f"{name}: cannot be read: {error.strerror}") from None
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    except (ArithmeticError, AttributeError, LookupError, StopIteration, TypeError, ValueError) as error:
        raise DataError(f"{name} is damaged or incomplete ({type(error).__name__}: {error})") from None
