"""How much the imprecision of the observations matters to a fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.constructors import interval
from ..data.integration import representative
from ..data.observations import POINT, FuzzyData
from ..estimators.base import Solution
from ..estimators.problem import Problem
from ..families import Family
from ..likelihood.derivatives import Likelihood
from .solving import Solved, prepare, solve

if TYPE_CHECKING:
    from .result import Fit


def is_exact(solved: Solved) -> bool:
    return all(group.parts == {POINT} for group in solved.inputs.groups)


def _hessians(problem: Problem, solution: Solution) -> tuple[Any, Any]:
    z = problem.model.z(solution.theta)
    latent = Likelihood(problem.model, problem.groups, problem.rung.coarse, nodes_only=True)
    return latent(z).hessian, latent.complete_hessian(z)


def information_lost(solved: Solved) -> dict[str, float]:
    """1 - (variance with exact values) / (variance with these), by the missing-information principle (Louis, 1982)."""
    if is_exact(solved):
        return dict.fromkeys(solved.model.free, 0.0)
    observed, complete = (-hessian for hessian in solved.run(_hessians))
    shares = np.full(len(observed), np.nan)
    if np.isfinite(observed).all() and np.linalg.eigvalsh(observed).min() > 0:
        shares = np.maximum(1 - np.linalg.inv(complete).diagonal() / np.linalg.inv(observed).diagonal(), 0)
    return dict(zip(solved.model.free, shares.tolist(), strict=True))


def _exact_unless_censored(data: FuzzyData, family: type[Family], x: Any, low: Any, high: Any) -> FuzzyData:
    """The values `x`. A row that runs to an end of the support becomes the range from `low` to `high`."""
    support, (b, c) = family.domain(), data.core
    censored = (b < c) & ((b <= support.low) | (c >= support.high))
    return interval(np.where(censored, low, x), np.where(censored, high, x), weights=data.columns.get("weights"))


def centres(data: FuzzyData, family: type[Family]) -> FuzzyData:
    (b, c), support = data.core, family.domain()
    x = np.where((b == c) & (data.support[0] == data.support[1]), b, representative(data, support))
    return _exact_unless_censored(data, family, x, b, c)


def cut_ends(fit: "Fit", alpha: float) -> list[FuzzyData]:
    """The data as the left, and as the right, ends of their α-cuts. The edge of a censored row moves likewise."""
    data, (b, c) = fit.data, fit.data.core
    low, high = data.alpha_cut(alpha)
    return [
        _exact_unless_censored(data, fit.family, low, low, c),
        _exact_unless_censored(data, fit.family, high, b, high),
    ]


def refit(solved: Solved, data: FuzzyData) -> Solved:
    """The same method, prior and fixed values on other data."""
    inputs = prepare(solved.family, data, solved.estimator, solved.inputs.prior.dists, None, solved.inputs.fixed)
    return solve(solved.family, solved.estimator, inputs, seed=0)
