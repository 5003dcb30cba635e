"""The nonparametric estimate as steps: Kaplan-Meier where it applies, and otherwise the general maximum."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from ..backend.arrays import Numbers
from ..common.errors import FitError
from ..common.gate import Analysis
from ..data.features import features_of_data
from ..data.membership import height
from ..data.observations import FuzzyData
from ..data.rows import is_blurred, is_truncated
from .maximising import TOLERANCE, Masses, Maximiser
from .places import Memberships, distinct, just_after

_FIRST_GRID, _REFINEMENTS = 400, 7  # for curved flanks, whose maximum may have mass anywhere
_MOST_FOR_RANK = 1500  # places for which a flat direction of the likelihood is sought
_FLAT = 1e-11  # an eigenvalue of the scaled information
_LONGEST_TILT = 1e3  # times the sample size


class Steps(NamedTuple):
    """The data do not say where from `left` to `right` each mass lies."""

    left: Numbers
    right: Numbers
    mass: Numbers
    loglik: float
    violation: float = 0.0  # of the optimality conditions
    loose: Numbers = np.zeros((0, 2))  # further ranges within which other maxima differ

    def sf(self, t: Numbers) -> Numbers:
        """Return S(t), with each mass at its right end."""
        beyond = np.r_[np.cumsum(self.mass[::-1])[::-1], 0]
        return (beyond / beyond[0])[np.searchsorted(self.right, t, "right")]

    def undetermined(self) -> Numbers:
        """Return the ranges of t, as rows, within which S(t) is not the same at every maximum."""
        ranges = np.r_[np.c_[self.left, self.right], self.loose]
        ranges = ranges[ranges[:, 0] < ranges[:, 1]]
        low, high = ranges[np.argsort(ranges[:, 0])].T
        reach = np.maximum.accumulate(high)
        starts = np.flatnonzero(low >= np.r_[-np.inf, reach[:-1]])
        return np.c_[low[starts], reach[np.r_[starts[1:], len(low)][: len(starts)] - 1]]

    def sf_range(self, t: Numbers) -> tuple[Numbers, Numbers]:
        """Return bounds on S(t) over all the maxima."""
        low, high = np.r_[self.undetermined(), [[np.inf, np.inf]]].T
        i = np.minimum(np.searchsorted(high, t, "right"), len(high) - 1)
        inside, before = t > low[i], np.where(np.isin(low[i], self.loose), np.nextafter(low[i], -np.inf), low[i])
        return self.sf(np.where(inside, high[i], t)), self.sf(np.where(inside, before, t))


class KaplanMeier:
    """The Kaplan-Meier estimate for exact and right-censored rows, with late entry.

    A unit is at risk on (entry, time].
    """

    def __init__(self, data: FuzzyData) -> None:
        x, weights, failed = np.asarray(data.core[0]), np.asarray(data.weights), np.isfinite(data.core[1])
        self.times, places = np.unique(x[failed], return_inverse=True)
        deaths = np.bincount(places, weights[failed], len(self.times))

        def from_on(values: Numbers, t: Numbers) -> Numbers:
            order = np.argsort(values)
            return np.r_[np.cumsum(weights[order][::-1])[::-1], 0][np.searchsorted(values[order], t)]

        entry = data.column("entry")
        at_risk = from_on(x, self.times) - (from_on(entry, self.times) if is_truncated(data) else 0)
        alive = np.where(at_risk - deaths > 1e-12 * weights.sum(), at_risk - deaths, 0)
        survival = np.r_[1, np.cumprod(alive / at_risk)]
        self._greenwood = np.r_[0, np.cumsum(deaths / (at_risk * np.where(alive > 0, alive, np.inf)))]
        self.at_risk = lambda t: from_on(x, t) - from_on(entry, t)
        loglik = special.xlogy(deaths, deaths / at_risk).sum() + special.xlogy(alive, alive / at_risk).sum()
        loglik += (weights * np.log(height(data))).sum()
        mass, left, right = -np.diff(survival), np.r_[self.times, x.max()], np.r_[self.times, np.inf]
        mass = np.r_[mass, survival[-1]]
        self.steps = Steps(left[mass > 0], right[mass > 0], mass[mass > 0], float(loglik))
        self.warnings = _of_late_entry(entry, x, self.steps) if is_truncated(data) else []

    def interval(self, t: Numbers, z: float) -> Numbers:
        """Return Greenwood's standard error, and the interval that is symmetric in log(-log S)."""
        s, error = self.steps.sf(t), np.sqrt(self._greenwood[np.searchsorted(self.times, t, "right")])
        inner = (s > 0) & (s < 1)
        stretch = np.exp(z * error / -np.log(np.where(inner, s, 0.5)))
        low, high = s**stretch, s ** (1 / stretch)
        # Before the first failure and after the last, the likelihood ratio gives what Greenwood's formula cannot.
        low = np.where(s == 1, np.exp(-z * z / 2 / np.maximum(self.at_risk(t), 1e-300)), low)
        if len(self.times) and (s == 0).any():
            last = self.steps.right[-1:]
            limit = -np.expm1(-z * z / 2 / self.at_risk(last))
            high = np.where(s == 0, limit * self.interval(np.nextafter(last, -np.inf), z)[1], high)
        return np.array([np.where(self.steps.sf_range(t)[0] < s, 0, low), high, s * error])


def _of_late_entry(entry: Numbers, x: Numbers, steps: Steps) -> list[str]:
    order = np.argsort(entry)
    entered, watched = entry[order][1:], np.maximum.accumulate(x[order])[:-1]
    if np.isfinite(end := steps.right[-1]) and end < x.max():
        return [
            f"every unit at risk at {end:g} fails there, so the estimate drops to 0 and ignores the units that enter "
            "later. Leave out the earliest failures, for an estimate given survival beyond them"
        ]
    return [
        f"no unit is at risk from {watched[i]:g} to {entered[i]:g}, so the estimate assumes that none fails there"
        for i in np.flatnonzero(entered > watched)[:1]
    ]


class General:
    """Turnbull's estimate for intervals, and the mixture maximum for sloped memberships.

    The derivative toward a place x is Σ w μ(x) / P less a step function. With straight flanks it is largest at an end
    of a core or of a window, so only those places can have mass (Lindsay, 1983).
    """

    def __init__(self, data: FuzzyData) -> None:
        data = distinct(data)
        self._rows, self._windows = rows, windows = Memberships(data), Memberships.of_windows(data)
        self._changes = np.unique(np.r_[-np.inf, rows.low, windows.low, just_after(np.r_[rows.high, windows.high])])
        places = np.r_[rows.b, rows.c, np.nextafter(windows.low, -np.inf), just_after(windows.high)]
        places = np.unique(np.r_[places[np.isfinite(places)], np.clip(0, rows.b[0], rows.c[0])])
        self._maximiser = Maximiser(rows, windows, self._coarse(places) if rows.is_curved else self._thinned(places))
        self._found = self._maximiser.maximum(self._maximiser.start())
        for _ in range(_REFINEMENTS if rows.is_curved else 0):
            self._maximiser, start = self._with_places(self._between_neighbours())
            self._found = self._maximiser.maximum(start)
        self.steps, self.warnings = self._steps(), []

    def support(self) -> tuple[Numbers, Numbers]:
        """Return a place within each step, and its mass."""
        return self._maximiser.places[self._found.support], self._found.mass

    def _on_a_flank(self, x: Numbers) -> Numbers:
        rows, sloped = self._rows, self._rows.is_sloped
        left, right = sloped & (rows.low < rows.b), sloped & (rows.c < rows.high)
        first, last = np.sort(np.r_[rows.low[left], rows.c[right]]), np.sort(np.r_[rows.b[left], rows.high[right]])
        return np.searchsorted(first, x, "right") > np.searchsorted(last, x)

    def _thinned(self, places: Numbers) -> Numbers:
        """Return the places that lie in some observation, with one for each stretch over which no
        membership changes.
        """
        cell = np.searchsorted(self._changes, places, "right")
        repeated = np.r_[False, (np.diff(cell) == 0) & ~self._on_a_flank(places)[1:]]
        covered = np.searchsorted(np.sort(self._rows.low), places, "right") > np.searchsorted(
            np.sort(self._rows.high), places
        )
        return places[covered & ~repeated]

    def _coarse(self, places: Numbers) -> Numbers:
        """Return places for curved flanks: a fine grid, the ends of flat cores, and a place near the
        top of every row.
        """
        rows = self._rows
        even = places[np.unique(np.linspace(0, len(places) - 1, _FIRST_GRID).astype(int))]
        low, high = rows.data.alpha_cut(0.9)
        missed = np.searchsorted(even, np.maximum(low, rows.low)) >= np.searchsorted(even, high, "right")
        own = missed | (rows.b < rows.c) | (rows.low == rows.b) | (rows.c == rows.high)
        between = np.interp(np.linspace(0, len(even) - 1, 3 * _FIRST_GRID), np.arange(len(even)), even)
        found = np.unique(np.r_[even, between, rows.b[own], rows.c[own]])
        return found[np.isfinite(found)]

    def _between_neighbours(self) -> Numbers:
        """Return new places around each peak of the derivative."""
        x, excess = self._maximiser.places, np.r_[-np.inf, self._found.excess, -np.inf]
        peaks = np.flatnonzero((excess[1:-1] >= np.maximum(excess[:-2], excess[2:])) & (excess[1:-1] > -0.1))
        beside = x[np.clip(peaks + np.array([[-1], [1]]), 0, len(x) - 1)]
        return (x[peaks] + np.array([0.25, 0.5, 0.75])[:, None, None] * (beside - x[peaks])).ravel()

    def _with_places(self, more: Numbers) -> tuple[Maximiser, Masses]:
        old = self._maximiser.places
        places = np.union1d(old, more)
        start = Masses(np.searchsorted(places, old[self._found.support]), self._found.mass)
        return Maximiser(self._rows, self._windows, places), start

    def _steps(self) -> Steps:
        found = self._found
        x = self._maximiser.places[found.support]
        cell, pinned = np.searchsorted(self._changes, x, "right"), self._on_a_flank(x)
        first, last = self._changes[cell - 1], np.r_[self._changes, np.inf][cell]
        last = np.where(np.isfinite(last), np.nextafter(last, -np.inf), last)
        pinned |= first == last
        left, right = np.where(pinned, x, np.nextafter(first, -np.inf)), np.where(pinned, x, last)
        violation = max(found.excess.max(), -found.excess[found.support].min(), 0)
        loose = self._loose() if self._rows.is_sloped.any() or len(self._windows.weights) > 1 else np.zeros((0, 2))
        return Steps(left, right, found.mass, found.loglik, float(violation), loose)

    def _loose(self) -> Numbers:
        """Return ranges between places that could have mass, within which it can move without changing
        the likelihood.
        """
        found, rows = self._found, self._rows
        tight = np.union1d(found.support, np.flatnonzero(found.excess > -TOLERANCE))
        x, mass = self._maximiser.places[tight], np.bincount(found.support, found.mass, len(found.excess))[tight]
        # Between two corners every membership is straight, so two masses there equal one at their mean.
        corners = np.unique(np.r_[self._changes, rows.b, rows.c, *rows.data.corners])
        straight = np.searchsorted(corners, just_after(just_after(x[:-1]))) >= np.searchsorted(corners, x[1:])
        moves = straight & (mass[:-1] > 0) & (mass[1:] > 0) & (not rows.is_curved)
        moves &= self._on_a_flank((x[:-1] + x[1:]) / 2) & ~np.isin(x[1:], self._changes)
        moves &= ~np.isin(just_after(x[:-1]), self._changes)
        if 1 < len(x) <= _MOST_FOR_RANK and not rows.is_curved:
            information = self._maximiser.local(tight).information(np.cumsum(mass), concave=False)
            information = (information.toarray() if sparse.issparse(information) else information)[:-1, :-1]
            scale = 1 / np.sqrt(np.maximum(np.abs(information.diagonal()), 1))
            values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
            moves |= (vectors[:, np.abs(values) < _FLAT] ** 2).sum(1) > 1e-8
        return np.c_[x[:-1], x[1:]][moves]

    def interval(self, t: Numbers, z: float) -> Numbers:
        """Return the values of S(t) whose profile log-likelihood is within z² / 2 of the maximum; no standard error."""
        finite = t[np.isfinite(t)]
        maximiser, start = self._with_places(np.r_[finite, just_after(finite)])
        seen = (maximiser.places >= self._windows.low.min()) & (maximiser.places <= self._windows.high.max())

        def end(time: float, z: float) -> float:
            try:
                return self._end(maximiser, start, time, z, seen)
            except FitError:  # under truncation the likelihood can stay level all the way
                return float(z > 0)

        ends = [[end(time, sign * z) for time in t] for sign in (-1, 1)]
        return np.array([*ends, np.full(len(t), np.nan)])

    def _end(self, maximiser: Maximiser, start: Masses, t: float, z: float, seen: Numbers) -> float:
        """Return one end of the interval, by tilting the likelihood toward one side of t until it has
        fallen by z² / 2.
        """
        beyond, last = maximiser.places > t, start
        if not (beyond & seen).any() or (beyond | ~seen).all():
            return float(self.steps.sf(np.array(t)))

        def shortfall(log_tilt: float) -> float:
            nonlocal last
            last = maximiser.maximum(last, math.exp(log_tilt) * np.where(seen, math.copysign(1, z) * beyond, -1))
            return math.sqrt(2 * max(self._found.loglik - last.loglik, 0)) - abs(z)

        low = high = math.log(abs(z) * math.sqrt(maximiser.size))
        while shortfall(low) > 0:
            low, high = low - 1, low
        while shortfall(high) < 0:
            survival = float(last.mass @ beyond[last.support])
            if (beyond[last.support] == (z > 0)).all() or high > math.log(_LONGEST_TILT * maximiser.size):
                return survival
            low, high = high, high + 1
        root: Any = optimize.brentq(shortfall, low, high, xtol=1e-5)
        shortfall(root)
        return float(last.mass @ beyond[last.support])


def estimate(data: FuzzyData) -> KaplanMeier | General:
    """Return the nonparametric maximum of the likelihood."""
    Analysis.NONPARAMETRIC.require(features_of_data([data]))
    data = data[data.weights > 0]
    if is_blurred(data) and (data.support[1] > 0).all():  # an end does not come before its start
        data = data.with_columns(after=np.maximum(data.column("after"), 0))
    (low, high), (b, c) = data.support, data.core
    if ((low == high) | ((low == b) & (c == np.inf))).all() and "cutoff" not in data.columns:
        return KaplanMeier(data)
    return General(data)
