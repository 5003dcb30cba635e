"""From the arguments of `simulate` to a study, checked before any work."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from ...backend import devices
from ...common.errors import DataError, lookup, require_count, require_level, unknown
from ...data.covariates import as_lists, broadcast, from_any
from ...families import Family, as_family
from ...families.base import notice_edits
from ...families.compound.heaped import with_shares
from ...fitting.attempts import search_option
from ...inference.targets import MaximumValue
from ...models.model import Model
from ...models.priors import Prior
from ...models.regression import Regression
from ...models.table import parameter_values
from ...observe import Scheme, as_scheme
from ...observe.base import MAX_N, MAX_ROWS
from ...observe.by_sample import BySample
from ...storing import records
from .cells import Cell, Study
from .lists import MAX_CELLS, listed, require_distinct
from .methods import methods_with_intervals
from .targets import own_targets, targets_of_another_family
from .units import Truth, Units, build_model, family_of, rounded, typical

MAX_REPLICATIONS = 10**9
_CLASS_ROWS = 20_000  # room for the classes of a censored partition, which come on top of its n rows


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
    for place, entry in enumerate([{}] if cells is None else listed("cells", cells), 1):
        try:
            if not isinstance(entry, Mapping) or (cells is not None and "n" not in entry):
                raise DataError(f"it must be a dict with the key 'n', not {entry!r}")
            for key in entry.keys() - {*defaults, "covariates"}:
                raise unknown("key", key, [*defaults, "covariates"])
            axes = {name: listed(name, entry.get(name, value)) for name, value in defaults.items()}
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
    fitted: type[Family] | None,
) -> Model:
    """Return the model that is fitted."""
    for name in fixed:
        if name not in truth.params:
            raise unknown("parameter in fixed", name, truth.params)
    if fixed and fitted:
        raise DataError(f"fixed holds parameters at their true values, and those of {fitted.label()} have none")
    model, _ = build_model(truth, units, n, fixed, fitted)
    if not model.free:
        raise DataError("every parameter is fixed, so nothing is left to estimate")
    if fitted and fitted._structure().samples != family_of(truth)._structure().samples:
        raise DataError(f"{fitted.label()} must have the same samples as the truth")
    return model


def _other_family(given: Any, truth: Truth, units: Units | None, n: int) -> type[Family] | None:
    """Return the family to fit, or None for the truth's own. A spline takes its knots from the true quantiles."""
    units_count = len(family_of(truth)._structure().unit_shares) + 1
    if given is None or (family := with_shares(as_family(given), units_count)) is family_of(truth):
        return None
    if not family._waits_for_sample():
        return family
    with devices.exactly():
        times = np.asarray(typical(truth, units).quantile((np.arange(min(n, 1000)) + 0.5) / min(n, 1000)))
    return family._for_sample(rounded(times[times < np.inf]), np.ones((times < np.inf).sum()))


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
    chosen, held = methods_with_intervals(methods, interval), tuple(listed("fixed", fixed)) if fixed else ()
    if any(cell[3] for cell in combinations) and not any(method.estimator.bayesian for method in chosen):
        raise DataError("a prior is given, but no method uses one; add a Bayesian method such as 'tierney-kadane'")
    grid, families = [], listed("family", family)
    beliefs: dict[tuple[int, tuple[str, ...]], tuple[Prior, str]] = {}
    for _, alike in itertools.groupby(combinations, lambda cell: (id(cell[0]), cell[1], id(cell[4]))):
        truths, sizes, schemes, priors, (own, *_) = zip(*alike, strict=True)
        dist, units = _population(truths[0], sizes[0], [covariates if own is None else own, entry, cutoff, masked])
        for scheme in schemes:
            _require_ending(dist, scheme, units)
        for fitted in [_other_family(given, dist, units, sizes[0]) for given in families]:
            model = _model(dist, units, sizes[0], held, fitted)
            common = (
                ["mean", "median"] if targets is None and len(families) > 1 and not model.has_regression else targets
            )
            if fitted:
                titles, (wanted, true) = (), targets_of_another_family(common, dist, model, at)
            else:
                true, (titles, wanted) = (), zip(*own_targets(common, dist, model.free, at).values(), strict=True)
            if len(families) > 1:
                wanted, true = (*wanted, MaximumValue()), (*true, None) if true else ()
            for scheme, given in zip(schemes, priors, strict=True):
                if (key := (id(given), (model.family.label(), *model.free))) not in beliefs:
                    beliefs[key] = (belief := Prior.of(given, model.free)), _prior_label(belief)
                grid.append(
                    Cell(dist, sizes[0], scheme, *beliefs[key], wanted, units, fitted, true, titles, _units_label(own))
                )
    study = Study(tuple(grid), chosen, held, float(level), seed, dtype, search)
    require_distinct("the grid", [json.dumps(cell) for cell in study.record["cells"]])
    return study
