"""How much the imprecision of the observations matters to a fit."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...backend.arrays import namespace
from ...backend.loops import xp
from ...common.errors import DataError
from ...common.gate import Analysis
from ...data.constructors import interval
from ...data.integration import representative
from ...data.observations import FuzzyData
from ...data.removals import failures_of_removals
from ...data.rows import CAUSED, POINT, RANKED, context, is_censored, units_in
from ...estimators import Estimator
from ...estimators.classical.em import e_step
from ...families import Family
from ...inference.places import condition_of, design_row, place
from ...inference.problem import Inputs, Problem
from ...inference.targets import Target
from ...models.table import Entry
from ...objectives.likelihood.total import Likelihood
from ..attempts import Search
from ..inputs import Options, prepare
from ..single_fit import solve
from ..solved_problem import SolvedProblem
from .robust import Robust

_MOST_NODES = 2**18


def is_exact(solved: SolvedProblem) -> bool:
    return all(group.parts == {POINT} for group in solved.inputs.groups)


def is_open(data: FuzzyData, family: type[Family]) -> Any:
    """Return the rows that are censored on one side: their core runs to an end of the support."""
    support, (b, c) = family.domain(), data.core
    return ((b < c) & ((b <= support.low) | (c >= support.high))) | is_censored(data)


def is_imprecise(data: FuzzyData, family: type[Family]) -> Any:
    """Return the rows that are neither exact nor censored at an exact time."""
    (low, high), (b, c) = data.support, data.core
    return (low < b) | (c < high) | ((b < c) & ~is_open(data, family))


def information_lost(solved: SolvedProblem) -> dict[str, float]:
    """Return 1 - (variance with exact values) / (variance with these), by the missing-information principle (Louis,
    1982).
    """
    model, unknown = solved.model, dict.fromkeys(solved.model.free, np.nan)
    if is_exact(solved):
        return dict.fromkeys(model.free, 0.0)
    if not Analysis.INFORMATION_LOST.holds_for(solved.features) or model.family._structure().edges:
        return unknown

    def shares(problem: Problem) -> dict[str, float]:
        theta, latent = solved.solution.theta, problem.coarse(nodes_only=True)
        observed = -latent(z := model.z(theta)).hessian
        if model.family._structure().is_one_piece and not model.family._structure().unit_shares:
            complete = -latent.complete_hessian(z)
        elif problem.nodes() < _MOST_NODES:  # an exact value does not tell which part of the density it came from
            complete = -Likelihood.of(model, e_step(latent, z), problem.resolution.coarse)(z).hessian
        else:
            return unknown
        if not (np.isfinite(observed).all() and np.linalg.eigvalsh(observed).min() > 0):
            return unknown
        exact, these = (model.in_theta(theta, model.in_theta(theta, xp.linalg.inv(i)).T) for i in (complete, observed))
        return dict(zip(model.free, np.maximum(1 - exact.diagonal() / these.diagonal(), 0).tolist(), strict=True))

    return solved.compute(shares, "measuring the information", needs_cdf=False)


def exact_unless_censored(data: FuzzyData, family: type[Family], x: Any, low: Any, high: Any) -> FuzzyData:
    """Return the values `x`. A row that runs to an end of the support becomes the range from `low` to `high`.

    Units that were removed at an imprecise failure go with that failure's value.
    """
    censored = is_open(data, family)
    x = np.where(x > data.column("entry"), x, np.nextafter(x, np.inf))
    times = np.where(censored, low, x)
    low = times[failures_of_removals(data, times)]
    high = np.where(is_censored(data), np.inf, high)
    bare = interval(np.where(censored, low, x), np.where(censored, high, x), weights=data.columns.get("weights"))
    return FuzzyData(
        bare.columns | context(data), bare.parts | data.parts & {CAUSED, RANKED}, _covariates=data._covariates
    )


def centres(data: FuzzyData, family: type[Family]) -> FuzzyData:
    (b, c), support = data.core, family.domain()
    x = namespace(b).where((b == c) & (data.support[0] == data.support[1]), b, representative(data, support))
    return exact_unless_censored(data, family, x, b, c)


def cut_ends(data: FuzzyData, family: type[Family], alpha: float) -> list[FuzzyData]:
    """Return the data as the left, and as the right, ends of their α-cuts.

    The edge of a censored row moves likewise.
    """
    (b, c), (low, high) = data.core, data.alpha_cut(alpha)
    return [
        exact_unless_censored(data, family, low, low, c),
        exact_unless_censored(data, family, high, b, high),
    ]


def plain_estimator(solved: SolvedProblem) -> Estimator:
    """Return the method of a fit, without any sandwich that was put on its errors afterwards."""
    return solved.estimator.of if isinstance(solved.estimator, Robust) else solved.estimator


def for_other_data(solved: SolvedProblem, data: FuzzyData) -> tuple[Estimator, Inputs]:
    """Return the same method, and the same model, prior and fixed values with other data. It starts from this fit."""
    solved.require(Analysis.REFITS)
    if solved.has_lost_its_scheme:
        raise DataError("a saved fit does not hold the scheme of its bootstrap, so it cannot be refitted; call fj.fit")
    gone = () if units_in(data) else solved.model.family._structure().unit_shares

    def kept(by_name: Any) -> Any:
        if callable(by_name):
            return by_name
        return {name: value for name, value in by_name.items() if Entry.labelled(name).parameter not in gone}

    start = dict(zip(solved.model.free, solved.solution.theta.tolist(), strict=True))
    options = Options(*map(kept, (solved.inputs.prior.as_given(), start, solved.model.fixed, solved.formulas)))
    inputs = prepare(solved.model.family, data, plain_estimator(solved), options)
    if solved.model.family._structure().edges:  # other data may lie beyond the old threshold
        inputs = inputs._replace(start={})
    return plain_estimator(solved), inputs


def for_names(target: Target, names: Sequence[str], fewer: Sequence[str]) -> Target:
    """Return a target for a model that lacks some entries, which its row of the design then lacks too."""
    if (row := design_row(target.row)) is None or len(names) == len(fewer):
        return target
    whole: Any = target
    return dataclasses.replace(whole, row=place(row[np.isin(names, fewer)], condition_of(target.row)))


def refit(solved: SolvedProblem, data: FuzzyData) -> SolvedProblem:
    """Fit the same method, prior and fixed values to data that differ a little."""
    estimator, inputs = for_other_data(solved, data)
    if solved.search is Search.NEVER:
        return solve(estimator, inputs, solved.seed, Search.NEVER)
    # The start is the highest maximum for similar data, so only a weak result is searched.
    return solve(estimator, inputs, solved.seed, Search.IF_WEAK if inputs.start else "auto")
