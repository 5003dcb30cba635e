"""A test that several groups have one distribution.

Exact and right-censored rows get the log-rank test (Mantel, 1966). Any others get its form by scores: each row has the
mean of its log-rank score over its membership, under the pooled nonparametric estimate, and the variance is that of
permuting the groups (Peto and Peto, 1972). That assumes that all groups are observed in the same way.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..backend.arrays import Numbers
from ..common.errors import DataError
from ..data.observations import FuzzyData
from .estimates import General, KaplanMeier, estimate
from .places import Indices, Memberships, window_rows


class GroupTest(NamedTuple):
    name: str
    statistic: float
    df: int
    p_value: float


def _by_risk_sets(data: FuzzyData, pooled: KaplanMeier, groups: Indices) -> tuple[Numbers, Numbers]:
    """Return each group's failures less those expected, and their hypergeometric covariance."""
    t, failed = pooled.times, data.weights * np.isfinite(data.core[1])
    at_risk = np.array([KaplanMeier(data[groups == k]).at_risk(t) for k in range(groups.max() + 1)])
    deaths = np.bincount(np.searchsorted(t, data.core[0]), failed, len(t) + 1)[: len(t)]
    total = at_risk.sum(0)
    shares, spread = at_risk / total, deaths * (total - deaths) / np.maximum(total - 1, 1e-300) * (total > 1)
    return np.bincount(groups, failed) - shares @ deaths, np.diag(shares @ spread) - (shares * spread) @ shares.T


def _by_scores(data: FuzzyData, pooled: General, groups: Indices) -> tuple[Numbers, Numbers]:
    """Return the sum of each group's scores, and their covariance under permutation."""
    x, mass = pooled.support()
    beyond = np.r_[np.cumsum(mass[::-1])[::-1], 0]
    # A step's mass times its score is the fall of S log S across it.
    scored = -np.diff(special.xlogy(beyond, beyond))

    def mean_score(rows: Memberships) -> Numbers:
        matrix = rows.in_cdf(x)
        return (matrix @ np.cumsum(scored)) / (matrix @ np.cumsum(mass))

    scores = mean_score(Memberships(data)) - mean_score(Memberships(window_rows(data)))
    sizes, n = np.bincount(groups, data.weights), data.weights.sum()
    scores = scores - scores @ data.weights / n
    variance = scores**2 @ data.weights / (n - 1)
    return np.bincount(groups, scores * data.weights), variance * (np.diag(sizes) - np.outer(sizes, sizes) / n)


def log_rank(data: FuzzyData, groups: Indices) -> GroupTest:
    """Return the test for rows of positive weight, whose groups are numbered from 0."""
    if groups.max() < 1:
        raise DataError("a test of equality needs two or more groups")
    pooled = estimate(data)
    if isinstance(pooled, KaplanMeier):
        name, (excess, covariance) = "log-rank", _by_risk_sets(data, pooled, groups)
    else:
        name, (excess, covariance) = "log-rank by scores", _by_scores(data, pooled, groups)
    df = int(np.linalg.matrix_rank(covariance, rtol=1e-10, hermitian=True))
    statistic = float(excess @ np.linalg.pinv(covariance, rtol=1e-10, hermitian=True) @ excess)
    return GroupTest(name, statistic, df, float(special.chdtrc(df, statistic)) if df else np.nan)
