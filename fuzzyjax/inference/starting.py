"""Starting values: the family's own guess from the moments of the observations."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backend import programs
from ..backend.arrays import Mask, Scalar, Values, Vector, floats, precision
from ..backend.loops import with_entry, xp
from ..backend.vector_math import fast_log
from ..data.integration import representative
from ..data.observations import FuzzyData
from ..data.pooling import of_sample
from ..data.rows import POINT, is_censored
from ..families import Family, Moments
from ..families.compound.base import guess
from ..families.compound.guesses import StandIn
from ..models.model import DESIGN, OFFSET, Model
from ..models.samples import family_of_rows, sample_models
from ..numerics.bounds import POSITIVE, Bounds

_LEVELS = tuple(np.clip(np.linspace(0, 1, 64), 1e-7, 1 - 1e-7))  # of the quantiles that stand in for a sample
_NEIGHBOURS = 0.2  # the share of a sample on each side of a quantile
_TIED = 30  # a standard deviation within this many roundings of 0 means that all the values are equal
_SD_OF_TIES = 0.5  # what stands in for it then: on a log scale, or else as a share of the value

_JUST_INSIDE = 0.1  # of a coefficient's range, or of the change that moves its linear predictor by 1


def centres(group: FuzzyData, family: type[Family]) -> Values:
    """Return one point for each observation, strictly inside the support."""
    family = family_of_rows(family, group)
    exact = group.parts <= {POINT} and not family.closed_support
    return group.columns["b"] if exact else floats(representative(group, family.domain()))


def _moments(t: Values, weights: Values | None, size: Scalar, support: Bounds) -> Moments:
    if weights is None:
        mean, least, most = t.mean(), t.min(), t.max()
        variance = ((t - mean) ** 2).mean()
    else:
        counted = weights > 0
        mean = (xp.where(counted, t, 0) * weights).sum() / size
        variance = (xp.where(counted, t - mean, 0) ** 2 * weights).sum() / size
        least, most = xp.where(counted, t, np.inf).min(), xp.where(counted, t, -np.inf).max()
    sd = xp.sqrt(variance)
    tied = sd <= _TIED * precision().eps * (xp.abs(mean) + (not support.is_real))
    stand_in = xp.where(mean == 0, 1, _SD_OF_TIES * xp.abs(mean)) if support.is_real else _SD_OF_TIES
    return Moments(mean, xp.where(tied, stand_in, sd), least, most)


def _near_a_quantile(t: Values, weights: Values | None, level: Scalar, whole: Moments) -> Moments:
    """Return moments for the part of a sample around one of its quantiles, which no outlier moves."""
    order = xp.argsort(t)
    mass = xp.cumsum(xp.ones(len(t)) if weights is None else xp.take(weights, order, 0))
    levels = xp.clip(level + np.array([-_NEIGHBOURS, 0, _NEIGHBOURS]), 1e-30, 1)
    low, middle, high = xp.take(t, xp.take(order, xp.searchsorted(mass, levels * mass[-1]), 0), 0)
    sd = xp.where(high > low, high - low, whole.sd)
    return Moments(middle, sd, middle - sd, middle + sd)


def _column(groups: Sequence[FuzzyData], name: str) -> Values:
    return xp.concatenate([floats(group.column(name)) for group in groups])


def _on_real_line(groups: Sequence[FuzzyData], family: type[Family]) -> tuple[Values, Values | None]:
    """Return the centres on the family's real line, and their weights if they have any."""
    support, x = family.domain(), xp.concatenate([centres(group, family) for group in groups])
    weights = _column(groups, "weights") if any("weights" in group.columns for group in groups) else None
    return fast_log(x) if support == POSITIVE else support.to_real(x), weights


def moments(groups: Sequence[FuzzyData], family: type[Family], size: Scalar) -> Moments:
    """Return the weighted moments of the centres, mapped to the real line."""
    return _moments(*_on_real_line(groups, family), size, family.domain())


def _stand_in(x: Values, weights: Values, failed: Mask) -> tuple[Values, Values, Mask]:
    """Return evenly spaced quantiles of the failures and of the censored rows, with the extremes of each."""
    order, points, shares = xp.argsort(x), [], []
    in_order = xp.take(x, order, 0)
    for own in (weights * failed, weights * ~failed):
        cumulative = xp.cumsum(xp.take(own, order, 0))
        places = xp.searchsorted(cumulative, cumulative[-1] * np.array(_LEVELS))
        points.append(xp.take(in_order, xp.where(cumulative[-1] > 0, xp.minimum(places, len(x) - 1), len(x) // 2), 0))
        shares.append(xp.full(len(_LEVELS), cumulative[-1] / weights.sum() / len(_LEVELS)))
    return xp.concatenate(points), xp.concatenate(shares), xp.arange(2 * len(_LEVELS)) < len(_LEVELS)


class InitialValues(NamedTuple):
    values: dict[str, Values]
    units: dict[str, Values]
    ridge: Scalar  # how narrow a ridge the family expects there


def _initial(family: type[Family], moments: Moments) -> InitialValues:
    dist = family.initial(moments)
    return InitialValues(
        {name: floats(value) for name, value in dist.params.items()}, family._units(moments), dist._ridge()
    )


def _from_stand_in(family: type[Family], stand_in: tuple[Values, Values, Mask], variant: Scalar) -> InitialValues:
    values, units = (
        dict(zip(family.parameters(), part, strict=True)) for part in guess(family, StandIn(*stand_in, variant))
    )
    return InitialValues(values, units, xp.ones(()))


class Start(NamedTuple):
    z: Vector
    unit: Vector  # a typical change in each coordinate
    ridge: Scalar


class Starter:
    """Makes a model's starting values. A regression starts from the least-squares trend of the centres."""

    def __init__(self, model: Model, groups: Sequence[FuzzyData], size: Scalar) -> None:
        self.model, self.groups, self.size = model, groups, size
        self.t, self.weights = _on_real_line(groups, model.family)
        self.trend, self.signs = 0.0, {}
        if not model.has_regression:
            return
        scales = [name for name in model.family._structure().time_scales if self._coefficients(name)]
        if scales and not model.family._structure().edges:
            centred = self.t - self._mean(self.t)
            self.trend = sum(self._mean(x * centred) * x for x in self._coefficients(scales[0]).values())
            # Moving the data shows whether each of those parameters rises or falls with the lifetimes.
            step = xp.sqrt(self._mean(centred**2)) if model.family.domain().is_real else 1.0
            here, there, links = self._guess(0).values, self._guess(0, step).values, model.links()
            slopes = {
                name: (links[name].to_real(there[name]) - links[name].to_real(here[name])) / step for name in scales
            }
            self.signs = {name: xp.nan_to_num(xp.clip(xp.round(slope), -1, 1)) for name, slope in slopes.items()}

    def _mean(self, values: Values) -> Scalar:
        return (
            values.mean() if self.weights is None else xp.where(self.weights > 0, values, 0) @ self.weights / self.size
        )

    def _coefficients(self, parameter: str) -> dict[int, Values]:
        """Return the design column of each of a parameter's coefficients, by its place in z."""
        own = [i for i, e in enumerate(self.model.free_entries) if e.is_coefficient and e.parameter == parameter]
        return {i: _column(self.groups, f"{DESIGN}{i}") for i in own}

    def _guess(self, variant: Scalar | int, shift: Scalar | float = 0.0) -> InitialValues:
        family, t = self.model.family, self.t - self.trend + shift if self.model.has_regression else self.t
        if not family._structure().is_compound:
            found = _moments(t, self.weights, self.size, family.domain())
            found = found if isinstance(variant, int) else _near_a_quantile(t, self.weights, variant, found)
            return programs.call(_initial, (family,), found)
        failed = xp.concatenate([~is_censored(group) for group in self.groups])
        stand_in = _stand_in(family.domain().from_real(t), _column(self.groups, "weights"), failed)
        return programs.call(_from_stand_in, (family,), stand_in, floats(variant))

    def _z(self, values: Mapping[str, Any]) -> Vector:
        """Return z from a value for each parameter of the family."""
        if not self.model.has_regression:
            return in_range(self.model, values)
        z = []
        for name, bounds in self.model.links().items():
            eta = bounds.to_real(xp.where(bounds.contains(values[name]), values[name], bounds.inside))
            if name in self.model.free:
                z.append(eta)
                continue
            eta = eta + self.signs.get(name, 0) * self.trend
            if OFFSET + name in self.groups[0].columns:
                eta = eta - _column(self.groups, OFFSET + name)
            z += [self._mean(x * eta) for x in self._coefficients(name).values()]
        return xp.stack(z)

    def start(self, variant: Scalar | int = 0) -> Start:
        """Return the automatic start, or for a search another variant of it.

        A family that is made from families numbers its variants. For any other a variant is a probability, and the
        start suits the rows around that quantile.
        """
        found, names = self._guess(variant), list(self.model.links())
        return Start(self._z(found.values), xp.stack([found.units[names[j]] for j in self.model.owners()]), found.ridge)

    def given(self, start: Mapping[str, Any]) -> Vector:
        """Return the user's starting values, filled up with the automatic ones."""
        z = self._z(self._guess(0).values | dict(start))
        if self.model.coefficients.isdisjoint(start):
            return z
        return in_range(self.model, dict(zip(self.model.free, self.model.theta(z), strict=True)) | dict(start))


class StarterOfSamples:
    """Makes each sample's starting values by itself. A shared parameter gets their mean."""

    def __init__(self, model: Model, groups: Sequence[FuzzyData]) -> None:
        self.model, self.samples = model, sample_models(model)
        own = [of_sample(groups, k) for k in range(len(self.samples))]
        sizes = [floats(sum(group.weights.sum() for group in rows)) for rows in own]
        self.starters = [
            Starter(sample.model, rows, size) for sample, rows, size in zip(self.samples, own, sizes, strict=True)
        ]

    def _mean(self, vectors: Sequence[Vector]) -> Vector:
        total = sum(sample.lifted(vector, 1) for sample, vector in zip(self.samples, vectors, strict=True))
        return total / floats([sum(name in sample.names for sample in self.samples) for name in self.model.free])

    def start(self, variant: Scalar | int = 0) -> Start:
        z, unit, ridge = zip(*(starter.start(variant) for starter in self.starters), strict=True)
        return Start(self._mean(z), self._mean(unit), xp.stack(ridge).min())

    def given(self, start: Mapping[str, Any]) -> Vector:
        return in_range(self.model, self.model.parameters(self.model.theta(self.start().z)) | dict(start))


def starter_for(model: Model, groups: Sequence[FuzzyData], size: Scalar) -> Starter | StarterOfSamples:
    return StarterOfSamples(model, groups) if model.family._structure().samples else Starter(model, groups, size)


def in_range(model: Model, values: Mapping[str, Any]) -> Vector:
    """Return z at these values, or the middle of a range that a prior has narrowed past them.

    A coefficient goes just inside its range, since the middle may be far off in its covariate's units.
    """
    confined = model.confined_coefficients
    theta = [
        xp.where(bounds.contains(values[name]) | stays, values[name], bounds.inside)
        for (name, bounds), stays in zip(model.ranges, confined, strict=True)
    ]
    z = model.z(floats(xp.stack(theta)))
    for i in np.flatnonzero(confined):
        assert model.design_basis is not None and model.design_basis.to_columns is not None
        (low, high), unit = model.ranges[i][1], 1 / xp.linalg.norm(model.design_basis.to_columns[:, i])
        margin = _JUST_INSIDE * xp.minimum(unit, high - low)
        inside = model.ranges[i][1].to_real(xp.clip(theta[i], low + margin, high - margin))
        z = with_entry(z, i, xp.where(xp.isfinite(z[i]), z[i], inside))
    return z
