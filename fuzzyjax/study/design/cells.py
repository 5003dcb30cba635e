"""A study's cells, methods and targets, checked before any work."""

import dataclasses
import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from ...backend import programs
from ...backend.arrays import Scalar
from ...backend.mode import with_numpy
from ...common.errors import DataError, lookup, require_count, require_level, unknown
from ...data.covariates import as_lists, broadcast, from_any, show
from ...data.rows import SEEN_BY
from ...estimators import Custom, Estimator, as_estimator
from ...estimators.bayes.base import Bayes
from ...families import Family
from ...families.__init__ import as_family
from ...families.base import notice_edits
from ...families.compound.heaped import with_shares, without_shares
from ...fitting.attempts import search_option
from ...inference.losses import SquaredError, as_text
from ...inference.target_text import titled_targets
from ...inference.targets import Condition, MaximumValue, Parameter, Target, conditions
from ...models.model import Model
from ...models.priors import Prior
from ...models.regression import Regression, rows_of
from ...models.table import Entry, entries, parameter_values
from ...observe import Scheme, as_scheme
from ...observe.base import MAX_N, MAX_ROWS
from ...observe.by_sample import BySample
from ...storing import records
from ...storing.study_folder import CUT, UNITS
from .units import Truth, Units, at_row, build_model, family_of, fitted_columns, rounded, typical

MAX_REPLICATIONS, MAX_CELLS = 10**9, 10**5
_CLASS_ROWS = 20_000  # room for the classes of a censored partition, which come on top of its n rows


class LabelledMethod(NamedTuple):
    label: str
    estimator: Estimator
    interval: str


class Cell(NamedTuple):
    truth: Truth
    n: int
    scheme: Scheme
    prior: Prior
    prior_label: str
    targets: tuple[Target, ...]
    units: Units | None = None
    fitted: type[Family] | None = None  # if it is not the truth's family
    true_targets: tuple[Target | None, ...] = ()  # then each target as a function of the truth, if it is one
    titles: tuple[str | None, ...] = ()  # the names that the user gave the targets
    units_label: str = ""  # if cells have covariates of their own

    @property
    def family(self) -> type[Family]:
        return self.fitted or family_of(self.truth)

    def record(self) -> dict[str, Any]:
        truth = {"type": records.name_of(family_of(self.truth)), **self.truth.params}
        parts = {"n": self.n, "observe": self.scheme, "prior": self.prior.as_given(), "targets": self.targets}
        if self.units is not None:
            parts |= {
                UNITS: self.units._asdict(),
                "formula": self.truth.formula if isinstance(self.truth, Regression) else {},
            }
        if self.fitted is not None:
            parts["family"] = self.fitted
        if any(self.titles):
            parts["titles"] = self.titles
        return {"truth": truth, **records.encode(parts)} | ({CUT: True} if is_cut(self.scheme) else {})


def is_cut(scheme: Scheme) -> bool:
    return scheme.is_cut and scheme.censoring is not None


def sample_words(seed: int, truth: Truth, n: int) -> Any:
    """Return the key of a cell's samples. Cells that differ only in scheme or prior observe the same lifetimes."""
    values = [value for name, value in truth.params.items() if name not in family_of(truth)._structure().unit_shares]
    text = json.dumps([seed, without_shares(family_of(truth)).label(), [float(value).hex() for value in values], n])
    return np.frombuffer(hashlib.sha256(text.encode()).digest()[:8], "<u4").astype(np.uint32)


@dataclass(frozen=True)
class Study:
    cells: tuple[Cell, ...]
    methods: tuple[LabelledMethod, ...]
    fixed: tuple[str, ...]
    level: float
    seed: int
    dtype: str
    search: str

    @cached_property
    def record(self) -> dict[str, Any]:
        """Everything that the estimates depend on, as JSON values."""
        methods = [dict(zip(("label", "estimator", "interval"), records.encode(m), strict=True)) for m in self.methods]
        options = {"fixed": list(self.fixed), "level": self.level, "seed": self.seed, "dtype": self.dtype}
        if self.search != "auto":
            options["search"] = self.search
        return {"cells": [cell.record() for cell in self.cells], "methods": methods, **options}

    def labels(self) -> list[dict[str, Any]]:
        """Return each cell in words, with the true value of each target."""

        def describe(cell: Cell) -> dict[str, Any]:
            named = itertools.zip_longest(cell.titles, cell.targets, cell.true_targets or cell.targets)
            targets = {title or own.label(): records.plain(_true_value(true, cell.truth)) for title, own, true in named}
            words = {"dist": repr(cell.truth), "n": cell.n, "observe": records.signature(cell.scheme)}
            if any(isinstance(other.scheme, BySample) for other in self.cells):
                words["sizes"] = str(cell.scheme.sizes) if isinstance(cell.scheme, BySample) else ""
            if any(other.units_label for other in self.cells):
                words["covariates"] = cell.units_label
            if any(other.fitted for other in self.cells):
                coefficients = fitted_columns(cell.truth, cell.family, cell.units.design if cell.units else {})
                words |= {
                    "family": cell.family.label(),
                    "parameters": len(entries(cell.family, coefficients)) - len(self.fixed),
                }
            return words | {"prior": cell.prior_label, "targets": targets}

        return [describe(cell) for cell in self.cells]


def target_value(target: Target, dist: Family) -> Scalar:
    return target(target.part_of(dist))


def _true_value(target: Target | None, truth: Truth) -> float:
    if target is None or isinstance(target, MaximumValue):
        return math.nan
    if isinstance(target, Parameter):
        return truth.params[target.name]
    if isinstance(truth, Regression):
        truth = at_row(truth, dict(zip(truth.params, np.asarray(target.row), strict=True)))
    with with_numpy():
        return float(programs.run(target_value, (), target, truth))


def _listed(name: str, value: Any) -> list[Any]:
    many = isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
    if many and not len(value):
        raise DataError(f"{name} is empty; give at least one")
    if many and len(value) > MAX_CELLS:
        raise DataError(f"{name} has {len(value):,} entries, past the limit of {MAX_CELLS:,} cells")
    return list(value) if many else [value]


def _distinct(name: str, labels: Sequence[Any]) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise DataError(f"{name} holds {label} twice")
        seen.add(label)


def _truth(dist: Any) -> Truth:
    if isinstance(dist, Regression | Family):
        notice_edits(family_of(dist))
    if isinstance(dist, Regression):
        return dist
    if not isinstance(dist, Family):
        raise DataError(f"truth lists distributions such as fj.Weibull(2.0, 10.0), not {dist!r}")
    truth = type(dist)(**parameter_values(f"the true {type(dist).__name__}", dist, dist.parameters()))
    if not truth.is_valid():
        raise DataError(f"the true {truth!r} is no distribution; the weights of a mixture add up to less than 1")
    return truth


def _targets(given: Any, truth: Truth, free: Iterable[str], at: Any) -> dict[str, tuple[str | None, Target]]:
    """Return a cell's targets by label, each with any name of the user's. A function is taken at each row of `at`."""
    family, is_regression = family_of(truth), isinstance(truth, Regression)
    wanted = titled_targets(list(free) if given is None else given, truth.params, family)
    others = [pair for pair in wanted if not isinstance(pair[1], Parameter) and pair[1].row is None]
    may_have_rows = bool(others) and (is_regression or bool(family._conditions()))
    if (at is not None and not may_have_rows) or (at is None and is_regression and others):
        raise DataError(
            "at= gives the covariates of a regression's targets such as 'R(5)'; only one of the two is given"
        )
    if at is not None:
        if isinstance(truth, Regression):
            table, shape = broadcast(from_any(at))
            rows = rounded(rows_of(truth._coded(table, shape)[1], tuple(truth.params)))
            places = [(row, show(table, i)) for i, row in enumerate(rows)]
        else:
            places = [(condition, condition.in_words()) for condition in conditions(family, at)[0]]
        wanted = [pair for pair in wanted if not any(pair is other for other in others)]
        for (title, target), (row, where) in itertools.product(others, places):
            wanted.append((title and title + f" | {where}" * (len(places) > 1), target.placed(row, where)))
    labels = [title or target.label() for title, target in wanted]
    _distinct("targets", labels)
    return dict(zip(labels, wanted, strict=True))


def _is_function(value: Any) -> bool:
    return callable(value) and not isinstance(value, type)


def labelled_methods(given: Any) -> dict[str, Estimator]:
    """Return the estimators by label, from a list or a dict. A method with several losses gives one for each."""
    chosen = list(given.values()) if isinstance(given, Mapping) and given else _listed("methods", given or [])
    estimators = [Custom(m) if _is_function(m) else as_estimator(m) for m in chosen]
    names = [estimator.label() for estimator in estimators]
    found = []
    for i, estimator in enumerate(estimators):
        has_several = isinstance(estimator, Bayes) and bool(estimator.more_losses)
        plain = estimator.under(SquaredError()) if isinstance(estimator, Bayes) and has_several else estimator
        label = records.signature(plain) if names.count(names[i]) > 1 else names[i]
        label = str(list(given)[i]) if isinstance(given, Mapping) else label
        if isinstance(estimator, Bayes) and has_several:
            found += [(f"{label}, {as_text(one.loss)}", one) for one in estimator.each_loss()]
        else:
            found.append((label, estimator))
    _distinct("methods", [label for label, _ in found])
    return dict(found)


def _methods(given: Any, interval: Any) -> tuple[LabelledMethod, ...]:
    labels, estimators = zip(*labelled_methods(given).items(), strict=True)
    if isinstance(interval, Mapping):
        wanted = {
            lookup("method in interval", key, {label: label for label in labels}): v for key, v in interval.items()
        }
    elif interval is not None:
        kind = lookup("interval", interval, {kind: kind for e in estimators for kind in e.intervals})
        wanted = {label: kind for label, e in zip(labels, estimators, strict=True) if kind in e.intervals}
    else:
        wanted = {}
    return tuple(
        LabelledMethod(label, e, e.interval(wanted.get(label))) for label, e in zip(labels, estimators, strict=True)
    )


def _prior_label(prior: Prior) -> str:
    def in_words(record: dict[str, Any] | str) -> str:
        if isinstance(record, str):
            return record
        if "quantiles" in record:
            return f"hyperprior({', '.join(f'{own[0]:.3g} to {own[-1]:.3g}' for own in record['quantiles'])})"
        values = map(float, jax.tree.leaves([value for key, value in record.items() if key != "type"]))
        return f"{record['type'].removeprefix('numpyro.').partition('#')[0]}({', '.join(f'{v:.6g}' for v in values)})"

    if callable(joint := prior.as_given()):
        return getattr(joint, "__name__", "joint")
    return ", ".join(f"{name} ~ {in_words(record)}" for name, record in records.encode(prior.dists).items())


def _require_ending(truth: Truth, scheme: Scheme, units: Units | None) -> None:
    may_never_fail = family_of(truth)._structure().cure_shares and typical(truth, units)._log_cured() > -math.inf
    if may_never_fail and not scheme.has_end() and not (units and "cutoff" in units.window):
        raise DataError("some units of a cure model never fail, so the scheme needs censoring, such as TypeI(time)")


def _require_size(n: int, scheme: Scheme) -> None:
    if scheme.rows(n) > MAX_ROWS + _CLASS_ROWS:
        raise DataError(f"n is {n:,}, past the limit of {MAX_ROWS:,} for any scheme but an uncensored partition")
    scheme.require_size(n)


def _test(samples: Sequence[str], n: Any, observe: Any) -> tuple[int, Scheme]:
    """Return a cell's number of units and its scheme. For several samples either may be given by name."""
    if samples:
        each = {k: as_scheme(v) for k, v in observe.items()} if isinstance(observe, Mapping) else as_scheme(observe)
        scheme = BySample.of(samples, n, each)
        n = sum(scheme.sizes)
    else:
        n, scheme = require_count("n", n, most=MAX_N), as_scheme(observe)
    _require_size(n, scheme)
    return n, scheme


def _units_label(table: Any) -> str:
    """Return a cell's own covariates in a few words."""
    columns = as_lists(broadcast(from_any(table))[0]) if table is not None else {}
    return ", ".join(f"{name}=({', '.join(map(records.signature, values))})" for name, values in columns.items())


def _combinations(cells: Any, **defaults: Any) -> list[tuple[Truth, int, Scheme, Any, Any]]:
    """Return the truth, n, scheme, prior and any own covariates of each cell. An entry of `cells` is a grid."""
    if (cells is None) == (defaults["n"] is None):
        raise DataError("give either n, or cells that each have their n, as in cells=[{'n': 30, 'observe': ...}]")
    found = []
    for place, entry in enumerate([{}] if cells is None else _listed("cells", cells), 1):
        try:
            if not isinstance(entry, Mapping) or (cells is not None and "n" not in entry):
                raise DataError(f"it must be a dict with the key 'n', not {entry!r}")
            for key in entry.keys() - {*defaults, "covariates"}:
                raise unknown("key", key, [*defaults, "covariates"])
            axes = {name: _listed(name, entry.get(name, value)) for name, value in defaults.items()}
            if (count := len(found) + math.prod(map(len, axes.values()))) > MAX_CELLS:
                raise DataError(f"the study has {count:,} cells, past the limit of {MAX_CELLS:,}")
            truths = list(map(_truth, axes["truth"]))
            tests = {
                samples: [_test(samples, *pair) for pair in itertools.product(axes["n"], axes["observe"])]
                for samples in {family_of(truth)._structure().samples for truth in truths}
            }
            for truth in truths:
                rest = itertools.product(tests[family_of(truth)._structure().samples], axes["prior"])
                found += [(s._completed(truth), n, s, prior, entry.get("covariates")) for (n, s), prior in rest]
        except DataError as error:
            raise error if cells is None else DataError(f"entry {place} of cells: {error}") from None
    return found


def _population(truth: Truth, n: int, differences: Sequence[Any]) -> tuple[Truth, Units | None]:
    """Return the truth and its units. `differences` are the covariates, entry, cutoff and masked share."""
    if family_of(truth)._structure().samples:
        if isinstance(truth, Regression) or any(d is not None for d in differences[:3]) or differences[3]:
            raise DataError("a study of several samples takes no formula, covariates, entry, cutoff or masked")
        return truth, None
    differ = (
        isinstance(truth, Regression)
        or family_of(truth)._structure().causes
        or any(d is not None for d in differences[:3])
    )
    if differ and n > MAX_ROWS:
        raise DataError(f"n is {n:,}, past the limit of {MAX_ROWS:,} for units that differ")
    return Units.of(truth, n, *differences)


def _model(
    truth: Truth,
    units: Units | None,
    n: int,
    fixed: Sequence[str],
    methods: Sequence[LabelledMethod],
    fitted: type[Family] | None,
    schemes: Sequence[Scheme],
) -> Model:
    """Return the model that is fitted, if every method takes it."""
    for name in fixed:
        if name not in truth.params:
            raise unknown("parameter in fixed", name, truth.params)
    if fixed and fitted:
        raise DataError(f"fixed holds parameters at their true values, and those of {fitted.label()} have none")
    model, _ = build_model(truth, units, n, fixed, fitted)
    if not model.free:
        raise DataError("every parameter is fixed, so nothing is left to estimate")
    context = {} if units is None else units.windows(n)
    if units is not None and model.family._structure().causes and units.masked < 1:
        context["cause"] = None
    for one in (own for scheme in schemes for own in getattr(scheme, "schemes", [scheme]) if own.sampling):
        context |= one.sampling.powers(max(n, 2))
    if any(getattr(scheme, "seen_by", None) is not None for scheme in schemes):
        context[SEEN_BY] = None
    if fitted and fitted._structure().samples != family_of(truth)._structure().samples:
        raise DataError(f"{fitted.label()} must have the same samples as the truth")
    for method in methods:
        method.estimator.require_dimension(len(model))
        method.estimator.require_model(model, context)
    return model


def _other_family(given: Any, truth: Truth, units: Units | None, n: int) -> type[Family] | None:
    """Return the family to fit, or None for the truth's own. A spline takes its knots from the true quantiles."""
    units_count = len(family_of(truth)._structure().unit_shares) + 1
    if given is None or (family := with_shares(as_family(given), units_count)) is family_of(truth):
        return None
    if not family._waits_for_sample():
        return family
    with jax.enable_x64(True):
        times = np.asarray(typical(truth, units).quantile((np.arange(min(n, 1000)) + 0.5) / min(n, 1000)))
    return family._for_sample(rounded(times[times < np.inf]), np.ones((times < np.inf).sum()))


def _of_another_family(
    given: Any, truth: Truth, model: Model, at: Any
) -> tuple[tuple[Target, ...], tuple[Target | None, ...]]:
    """Return the targets of a fit by another family, and the same of the truth. Its parameters have no true values."""
    if isinstance(given, Mapping):
        raise DataError("with family=, give targets as a list; a dict cannot name them")
    named = _listed(
        "targets",
        given if given is not None else list(model.free) if model.has_regression and at is None else ["mean", "median"],
    )
    own = [Parameter(name) for name in named if isinstance(name, str) and name in model.names]
    others = [name for name in named if not (isinstance(name, str) and name in model.names)]
    true: list[Any] = [target for _, target in _targets(others, truth, (), at).values()] if others else []
    for target in (target for target in true if isinstance(target, Parameter)):
        raise unknown(f"target of {model.family.label()}", target.name, [*model.names, "mean", "R(5)"])

    def moved(target: Any) -> Target:
        if target.row is None or isinstance(target.row, Condition):
            return target
        row = {name: x for name, x in zip(truth.params, target.row, strict=True) if Entry.labelled(name).is_coefficient}
        return dataclasses.replace(target, row=rows_of(fitted_columns(truth, model.family, row), model.names))

    return (*own, *map(moved, true)), (*[None] * len(own), *true)


def design(
    *,
    truth: Any,
    n: Any = None,
    observe: Any = "exact",
    methods: Any = "newton",
    seed: int = 0,
    prior: Any = None,
    targets: Any = None,
    fixed: Any = (),
    level: float = 0.95,
    interval: Any = None,
    dtype: Any = "float64",
    covariates: Any = None,
    at: Any = None,
    entry: Any = None,
    cutoff: Any = None,
    masked: float = 0.0,
    cells: Any = None,
    search: str = "auto",
    family: Any = None,
) -> Study:
    """Return the study that these arguments of `simulate` describe."""
    seed, search = require_count("seed", seed, least=0, most=2**64 - 1), search_option(search)
    require_level(level)
    dtype = lookup("dtype", getattr(dtype, "__name__", str(dtype)), {name: name for name in ("float64", "float32")})
    combinations = _combinations(cells, truth=truth, n=n, observe=observe, prior=prior)
    chosen, held = _methods(methods, interval), tuple(_listed("fixed", fixed)) if fixed else ()
    if any(cell[3] for cell in combinations) and not any(method.estimator.bayesian for method in chosen):
        raise DataError("a prior is given, but no method uses one; add a Bayesian method such as 'tierney-kadane'")
    grid, families = [], _listed("family", family)
    beliefs: dict[tuple[int, tuple[str, ...]], tuple[Prior, str]] = {}
    for _, alike in itertools.groupby(combinations, lambda cell: (id(cell[0]), cell[1], id(cell[4]))):
        truths, sizes, schemes, priors, (own, *_) = zip(*alike, strict=True)
        dist, units = _population(truths[0], sizes[0], [covariates if own is None else own, entry, cutoff, masked])
        for scheme in schemes:
            _require_ending(dist, scheme, units)
        for fitted in [_other_family(given, dist, units, sizes[0]) for given in families]:
            model = _model(dist, units, sizes[0], held, chosen, fitted, schemes)
            common = (
                ["mean", "median"] if targets is None and len(families) > 1 and not model.has_regression else targets
            )
            if fitted:
                titles, (wanted, true) = (), _of_another_family(common, dist, model, at)
            else:
                true, (titles, wanted) = (), zip(*_targets(common, dist, model.free, at).values(), strict=True)
            if len(families) > 1:
                wanted, true = (*wanted, MaximumValue()), (*true, None) if true else ()
            for scheme, given in zip(schemes, priors, strict=True):
                if (key := (id(given), (model.family.label(), *model.free))) not in beliefs:
                    beliefs[key] = (belief := Prior.of(given, model.free)), _prior_label(belief)
                grid.append(
                    Cell(dist, sizes[0], scheme, *beliefs[key], wanted, units, fitted, true, titles, _units_label(own))
                )
    study = Study(tuple(grid), chosen, held, float(level), seed, dtype, search)
    _distinct("the grid", [json.dumps(cell) for cell in study.record["cells"]])
    return study
