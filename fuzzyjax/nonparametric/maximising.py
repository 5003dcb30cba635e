"""The masses that maximise Σ w log P - Σ w log Q, with P a row's probability and Q that of its window.

This is Wang's (2007) constrained Newton method: add the places where the likelihood rises fastest, take a Newton step
on the masses, and drop those that reach 0. The unknowns are the values of the CDF, in which the Hessian is sparse.
The problem is linear in the masses, so no density is differentiated.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..backend.arrays import Numbers
from ..common.errors import FitError, Status
from .places import Indices, Memberships, Sums

TOLERANCE = 1e-7  # of the optimality conditions, relative to the terms that must balance
_MOST_STEPS = 500
_MOST_DENSE_ENTRIES = 20_000  # up to here, setting up a sparse matrix costs more than all the zeros of a dense one
_RIDGE = 1e-11  # makes a step unique where the maximum is not
_ARMIJO, _HALVINGS, _FEW_HALVINGS = 0.1, 40, 6
_MOST_SHRINKAGE = 0.01  # of a probability in one step; Newton's method would only double it back, step by step
_ROUNDING = 1e-14  # of the log-likelihood, for each observation
_WARM_UP = 5  # steps of EM
_LEAST_WINDOW = 1e-6  # a window with less probability is on its way to 0
_DEGENERATE = (
    "the nonparametric estimate (under this truncation it has none: some windows are hardly linked to the others. "
    "Leave out the earliest failures, or fit a family)"
)


class Masses(NamedTuple):
    support: Indices  # among the places
    mass: Numbers
    loglik: float = np.nan
    excess: Numbers = np.zeros(0)  # at each place: 0 where there is mass, and at most 0 elsewhere


class _Local(NamedTuple):
    """The objective as a function of the CDF on one support."""

    rows: Any  # a sparse or a dense matrix, in which the windows come last
    weights: Numbers  # negative for a window
    tilt: Numbers

    def value(self, cdf: Numbers) -> float:
        probabilities = self.rows @ cdf
        return self.weights @ np.log(probabilities) + self.tilt @ cdf if probabilities.min() > 0 else -np.inf

    def gradient(self, cdf: Numbers) -> Numbers:
        return self.rows.T @ (self.weights / (self.rows @ cdf)) + self.tilt

    def information(self, cdf: Numbers, concave: bool) -> Any:
        """Return minus the Hessian. Without the windows' part it is that of a concave function below the objective."""
        weights = (np.maximum(self.weights, 0) if concave else self.weights) / (self.rows @ cdf) ** 2
        return self.rows.T @ (self.rows * weights[:, None])


def _solved_on(matrix: Any, right: Numbers, rank: Indices, free: int) -> Numbers:
    """Return the Newton step of a CDF that moves alike at places of one rank, at the first `free` ranks only."""
    moving = np.flatnonzero((rank >= 0) & (rank < free))
    if not sparse.issparse(matrix):
        spread = 1.0 * (rank[:, None] == np.arange(free))
        return spread @ np.linalg.solve(spread.T @ matrix @ spread, spread.T @ right)
    spread = sparse.csr_array((np.ones(len(moving)), (moving, rank[moving])), (len(rank), free))
    reduced = splu((spread.T @ matrix @ spread).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    return spread @ reduced.solve(spread.T @ right)


def _newton_masses(information: Any, gradient: Numbers, mass: Numbers, carefully: bool) -> Numbers:
    """Return the masses that maximise the quadratic model.

    Negative ones are dropped all at once, or `carefully` in turn.
    """
    cdf, kept, feasible = np.cumsum(mass), np.ones(len(mass), bool), mass
    diagonal = sparse.diags_array if sparse.issparse(information) else np.diag
    matrix = information + diagonal(_RIDGE * np.abs(information.diagonal()) + _RIDGE)
    while True:
        # The CDF is level between the places that are kept, and is 1 from the last of them on.
        rank, free = np.cumsum(kept) - 1, kept.sum() - 1
        new = np.where(rank < 0, 0, np.r_[cdf[kept][:-1], 1][rank])
        if free:
            new = new + _solved_on(matrix, gradient - matrix @ (new - cdf), rank, free)
        new = np.diff(new, prepend=0)
        if not (negative := kept & (new < 0)).any():
            return new
        if carefully:
            shares = np.where(negative, feasible / np.where(negative, feasible - new, 1), np.inf)
            feasible, negative = np.maximum(feasible + shares.min() * (new - feasible), 0), shares == shares.min()
        kept &= ~negative


class Maximiser:
    def __init__(self, rows: Memberships, windows: Memberships, places: Numbers) -> None:
        self.rows, self.windows, self.places = rows, windows, places
        self._sums = Sums(rows, places), Sums(windows, places)
        self.size = float(rows.weights.sum())

    def local(self, support: Indices, tilt: Numbers | None = None) -> _Local:
        x = self.places[support]
        is_small = len(x) * (len(x) + len(self.rows.weights) + len(self.windows.weights)) <= _MOST_DENSE_ENTRIES
        rows = self.rows.in_cdf_as_array(x) if is_small else self.rows.in_cdf(x)
        if sparse.issparse(rows):
            matrix = sparse.csr_array(sparse.vstack([rows, sparse.csr_array(self.windows.in_cdf(x))], format="csr"))
        else:
            matrix = np.vstack([rows, self.windows.in_cdf_as_array(x)])
        steps = np.zeros(len(x)) if tilt is None else -np.diff(tilt[support], append=0)
        return _Local(matrix, np.r_[self.rows.weights, -self.windows.weights], steps)

    def _pulls(self, local: _Local, mass: Numbers) -> tuple[Numbers, Numbers]:
        """Return Σ w μ(x) / P and Σ w [x in the window] / Q at each place. They balance wherever a maximum has mass."""
        probabilities, count = local.rows @ np.cumsum(mass), len(self.rows.weights)
        if probabilities[count:].min() < _LEAST_WINDOW:
            raise FitError(Status.NO_MAXIMUM, _DEGENERATE)
        ratios = np.abs(local.weights) / probabilities
        return self._sums[0](ratios[:count]), self._sums[1](ratios[count:])

    def start(self) -> Masses:
        """Return a few places that give every row a fair probability, with masses from some steps of EM."""
        low, high = (np.asarray(end) for end in self.rows.data.alpha_cut(0.5))
        first = np.searchsorted(self.places, np.minimum(np.maximum(low, self.rows.low), self.rows.b))
        last = np.searchsorted(self.places, np.maximum(high, self.rows.c), "right") - 1
        chosen = [-1]
        for i in np.argsort(last):
            if first[i] > chosen[-1]:
                chosen.append(int(last[i]))
        support = np.unique(chosen[1:])
        local, mass = self.local(support), np.full(len(support), 1 / len(support))
        for _ in range(_WARM_UP):
            gain, cost = self._pulls(local, mass)
            mass = mass * gain[support] / cost[support]
            mass /= mass.sum()
        return Masses(support, mass)

    def _step(self, local: _Local, mass: Numbers) -> Numbers | None:
        cdf = np.cumsum(mass)
        value, gradient = local.value(cdf), local.gradient(cdf)
        rounding = _ROUNDING * (self.size + abs(value))
        least = _MOST_SHRINKAGE * (local.rows @ cdf)
        bounds = (False, True) if len(self.windows.weights) > 1 else (True,)
        for carefully, concave in itertools.product((False, True), bounds):
            information, last_resort = local.information(cdf, concave), carefully and concave
            new = _newton_masses(information, gradient, mass, carefully)
            move = np.cumsum(new - mass)
            promise, bend = gradient @ move, move @ (information @ move)
            if not (last_resort or (0 < bend < 2 * promise and (carefully or promise > 100 * rounding))):
                continue
            for length in 0.5 ** np.arange(_HALVINGS if last_resort else _FEW_HALVINGS):
                trial = new if length == 1 else mass + length * (new - mass)
                gain = local.value(np.cumsum(trial)) - value
                if gain >= _ARMIJO * length * promise - rounding and (local.rows @ np.cumsum(trial) > least).all():
                    return trial
        return None

    def maximum(self, start: Masses, tilt: Numbers | None = None) -> Masses:
        """Return the maximum of the log-likelihood plus Σ tilt × mass over the places.

        It raises unless that is verified.
        """
        support, mass, local = start.support, start.mass, self.local(start.support, tilt)
        for _ in range(_MOST_STEPS):
            gain, cost = self._pulls(local, mass)
            pull = 0 if tilt is None else tilt - tilt[support] @ mass
            excess = (gain - cost + pull) / np.maximum(cost, self.rows.weights.min())
            held = support[mass > 0]
            if max(excess.max(), -excess[held].min()) < TOLERANCE:
                cdf = np.cumsum(mass)
                return Masses(held, mass[mass > 0], float(local.value(cdf) - local.tilt @ cdf), excess)
            # The best place in each gap of the support joins it.
            rising = np.flatnonzero(excess > TOLERANCE / 2)
            rising = rising[np.argsort(-excess[rising], stable=True)]
            joining = rising[np.unique(np.searchsorted(held, rising), return_index=True)[1]]
            everywhere = np.bincount(support, mass, len(self.places))
            if not np.array_equal(wider := np.union1d(held, joining), support):
                support, local = wider, self.local(wider, tilt)
            if (mass := self._step(local, everywhere[support])) is None:
                break
        truncated = len(self.windows.weights) > 1
        raise FitError(Status.NOT_CONVERGED, _DEGENERATE if truncated else "the nonparametric estimate")
