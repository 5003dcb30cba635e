"""Choosing the highest of the maxima that a search has found, and keeping what comes close or lies higher."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Flag, Mask, Scalar, Vector, by_precision
from ..backend.loops import choose, scan, when, xp
from ..common.errors import Status
from ..numerics.linalg import factor, quadratic
from ..numerics.status import code
from .confirmation import Maximum, OtherOptima
from .search import Candidates

_WORTH_REFINING = 12.0  # a lower peak is ruled out in a likelihood, and has no mass in a posterior
_ROUGHNESS = 0.5  # by how much the search's objective may misjudge a height
_VISIBLE = 0.01  # a difference between the ends of two rough maximisations
_SAME_PEAK = 0.25  # a squared distance in standard errors
_HIGHER = 1e-4, 0.05  # in float64 and float32: a difference in the objective that is no rounding


class _Ranking(NamedTuple):
    best: Maximum
    second: Maximum
    limit_z: Vector
    limit: Scalar
    untried: Mask


def _distances(maximum: Maximum, z: Vector) -> Scalar:
    """Return the squared distances from a maximum, in standard errors, of points with their coordinates on the first
    axis.
    """
    offsets = (z.T - maximum.z).T
    return xp.where(maximum.ok, quadratic(factor(maximum.covariance).inverse(), offsets), np.inf)


def _log_mass(maximum: Maximum) -> Scalar:
    """Return the log of the mass around a maximum, by Laplace's approximation and up to a constant."""
    return maximum.value + factor(maximum.covariance).log_determinant() / 2


def none(maximum: Maximum) -> OtherOptima:
    """Return the `OtherOptima` of a search that found nothing else."""
    return OtherOptima(maximum.z, xp.full((), np.inf), xp.zeros(()), maximum.z, xp.zeros(()))


def highest(
    first: Maximum,
    candidates: Candidates,
    rough_top: Scalar,
    maximize_checked: Callable[[Vector], Maximum],
    judge: Callable[[Vector], Scalar],
    same_density: Callable[[Vector, Vector], Flag],
) -> Maximum:
    """Return the best maximum with the other optima, after refining two more peaks and the highest point that is none.

    Args:
        rough_top: The value at `first` of the objective that the candidates' values are of.
        maximize_checked: The checked maximum from a start.
        judge: The true value of the objective at a point far out, or -inf if it cannot be trusted there.
        same_density: Whether two points differ only in name, as the components of a mixture may.
    """
    margin = by_precision(*_HIGHER)
    nothing = first._replace(value=xp.full((), -np.inf), status=code(Status.NOT_CONVERGED))

    def try_next(ranking: _Ranking, peak: Flag) -> tuple[_Ranking, None]:
        best, second = ranking.best, ranking.second
        height = xp.where(first.ok, rough_top + best.value - first.value, xp.where(best.ok, best.value, -np.inf))
        is_apart = _distances(best, candidates.z.T) > xp.where(candidates.value > height, _SAME_PEAK, 1)
        untried = ranking.untried & is_apart & (_distances(second, candidates.z.T) > 1)
        values = xp.where(untried & (candidates.converged == peak), candidates.value, -np.inf)
        i = xp.argmax(values)
        # A maximisation that has not ended is worth finishing only if it is already about as high.
        worth = values[i] > height - xp.where(peak, _WORTH_REFINING, _ROUGHNESS)
        worth &= peak | best.ok | ~(values[i] < rough_top + _VISIBLE)

        def refined() -> _Ranking:
            found = maximize_checked(xp.take(candidates.z, i, 0))
            new = found.ok & (_distances(best, found.z) > _SAME_PEAK)
            new &= ~when(new & best.ok, lambda: same_density(best.z, found.z), xp.asarray(False))
            # A peak that needs a finer grid takes the lead too, so that the whole fit is repeated on one.
            leads = (new | (found.status == Status.INACCURATE)) & (~best.ok | (found.value > best.value + margin))
            runner_up = choose(
                leads, choose(best.ok, best, second), choose(new & (found.value > second.value), found, second)
            )
            limit = when(~found.ok & ~leads, lambda: judge(found.z), xp.full((), -np.inf))
            limit_z = xp.where(limit > ranking.limit, found.z, ranking.limit_z)
            left = untried & (np.arange(len(values)) != i)
            return _Ranking(choose(leads, found, best), runner_up, limit_z, xp.fmax(limit, ranking.limit), left)

        return when(worth, refined, ranking), None

    # Where the first maximisation found no maximum, its end is one more point that may lie higher than any peak.
    value = xp.where(first.ok, -np.inf, rough_top)
    ended = Candidates(first.z[None], value[None], xp.zeros(1, bool))
    candidates = Candidates(*(xp.concatenate(pair) for pair in zip(candidates, ended, strict=True)))
    start = _Ranking(first, nothing, first.z, nothing.value, xp.isfinite(candidates.value))
    best, second, limit_z, limit, _ = scan(try_next, start, xp.array([True, True, False]))[0]
    share = xp.where(second.ok, 1 / (1 + xp.exp(_log_mass(best) - _log_mass(second))), 0)
    rise = xp.where(limit > best.value + margin, limit - best.value, 0)
    return best._replace(others=OtherOptima(second.z, best.value - second.value, share, limit_z, rise))
