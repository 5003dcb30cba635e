"""How much the imprecision of the observations matters to a fit."""

import numpy as np

from ..data.constructors import interval
from ..data.integration import representative
from ..data.observations import FuzzyData
from ..data.rows import POINT
from ..families import Family
from ..inference.problem import Problem
from ..numerics.arrays import Matrix, Values, namespace
from .inputs import prepare
from .solved import Solved
from .solving import solve


def is_exact(solved: Solved) -> bool:
    return all(group.parts == {POINT} for group in solved.inputs.groups)


def information_lost(solved: Solved) -> dict[str, float]:
    """1 - (variance with exact values) / (variance with these), by the missing-information principle (Louis, 1982)."""
    if is_exact(solved):
        return dict.fromkeys(solved.model.free, 0.0)

    def informations(problem: Problem) -> tuple[Matrix, Matrix]:
        z, latent = problem.model.z(solved.solution.theta), problem.coarse(nodes_only=True)
        return -latent(z).hessian, -latent.complete_hessian(z)

    observed, complete = solved.compute(informations, "measuring the information", needs_cdf=False)
    shares = np.full(len(observed), np.nan)
    if np.isfinite(observed).all() and np.linalg.eigvalsh(observed).min() > 0:
        shares = np.maximum(1 - np.linalg.inv(complete).diagonal() / np.linalg.inv(observed).diagonal(), 0)
    return dict(zip(solved.model.free, shares.tolist(), strict=True))


def _exact_unless_censored(data: FuzzyData, family: type[Family], x: Values, low: Values, high: Values) -> FuzzyData:
    """The values `x`. A row that runs to an end of the support becomes the range from `low` to `high`."""
    support, (b, c) = family.domain(), data.core
    censored = (b < c) & ((b <= support.low) | (c >= support.high))
    return interval(np.where(censored, low, x), np.where(censored, high, x), weights=data.columns.get("weights"))


def centres(data: FuzzyData, family: type[Family]) -> FuzzyData:
    (b, c), support = data.core, family.domain()
    x = namespace(b).where((b == c) & (data.support[0] == data.support[1]), b, representative(data, support))
    return _exact_unless_censored(data, family, x, b, c)


def cut_ends(data: FuzzyData, family: type[Family], alpha: float) -> list[FuzzyData]:
    """The data as the left, and as the right, ends of their α-cuts. The edge of a censored row moves likewise."""
    (b, c), (low, high) = data.core, data.alpha_cut(alpha)
    return [
        _exact_unless_censored(data, family, low, low, c),
        _exact_unless_censored(data, family, high, b, high),
    ]


def refit(solved: Solved, data: FuzzyData) -> Solved:
    """The same method, prior and fixed values on data that differ a little."""
    start = dict(zip(solved.model.free, solved.solution.theta.tolist(), strict=True))
    inputs = prepare(solved.model.family, data, solved.estimator, solved.inputs.prior.dists, start, solved.model.fixed)
    return solve(solved.estimator, inputs, seed=0, from_a_maximum=True)
