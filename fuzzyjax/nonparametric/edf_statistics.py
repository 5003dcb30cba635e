"""Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling statistics for observations of any kind.

On the scale u = F(x), the empirical CDF is the mean over the rows of P(U ≤ u | row) under the fit. An exact value is a
step, and a range is uniform. A sloped membership is a stack of its α-cuts, so a mixture of uniforms. The difference
from u is then piecewise linear, and all three statistics have closed forms.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from ..backend.arrays import Numbers
from ..data.observations import FuzzyData

NAMES = ("ks", "cvm", "ad")
_LEVELS = 8  # α-cuts, by the Gauss-Legendre rule
_NARROWEST = 1e-9  # a narrower range is a step
_TINY = np.finfo(float).tiny


def cuts(data: FuzzyData) -> tuple[Numbers, Numbers, Numbers]:
    """Return the ends and the thickness of each layer, along a new first axis."""
    (low, high), (b, c) = data.support, data.core
    if ((low == b) & (c == high)).all():
        return np.asarray(b)[None], np.asarray(c)[None], np.ones((1,) * (1 + len(data.shape)))
    nodes, weights = (part.reshape(-1, *[1] * len(data.shape)) for part in np.polynomial.legendre.leggauss(_LEVELS))
    layers = [(*data.alpha_cut((nodes + 1) / 2), weights * data.column("w"))]
    if "outer_left" in data.columns:  # ν's share of the weight has feet of its own
        outer = data.with_columns(a=data.column("outer_left"), d=data.column("outer_right"))
        layers.append((*outer.alpha_cut((nodes + 1) / 2), weights * (1 - data.column("u"))))
    first, last, thickness = map(np.concatenate, zip(*layers, strict=True))
    return first, last, thickness


class Uniforms(NamedTuple):
    """A signed mixture of uniforms, with its ranges as u and as 1 - u, which keeps the upper tail's digits."""

    lower: Float[np.ndarray, "2 range"]
    upper: Float[np.ndarray, "2 range"]
    mass: Float[np.ndarray, " range"]

    @classmethod
    def of(cls, log_sf: Numbers, window: Numbers, thickness: Numbers, weights: Numbers) -> Self:
        """Return the sample from log S at both ends of each layer of each row, and at both ends of
        each row's window.
        """
        (first, last), (entry, cutoff) = log_sf, window
        with np.errstate(invalid="ignore", divide="ignore"):
            ends, whole = np.stack([first, last]), -np.expm1(cutoff - entry)
            lower = -np.expm1(ends - entry) / whole
            upper = np.exp(ends - entry) * np.where(ends > cutoff, -np.expm1(cutoff - ends), 0) / whole
            log_mass = np.log(thickness) + np.where(first > last, first + np.log(-np.expm1(last - first)), -np.inf)
            log_mass = np.where(np.isinf(log_mass).all(0), 0, log_mass)  # an exact value
        mass = np.exp(log_mass - log_mass.max(0))
        mass = (mass / mass.sum(0) * weights).ravel()
        lower, upper = (np.clip(part.reshape(2, -1)[:, mass > 0], 0, 1) for part in (lower, upper[::-1]))
        return cls(lower, upper, mass[mass > 0])

    @classmethod
    def joined(cls, parts: "list[Uniforms]", factors: list[float]) -> Self:
        lower, upper = (np.concatenate([part[i] for part in parts], axis=1) for i in range(2))
        return cls(lower, upper, np.concatenate([f * part.mass for f, part in zip(factors, parts, strict=True)]))


UNIFORM = Uniforms(np.array([[0.0], [1.0]]), np.array([[0.0], [1.0]]), np.ones(1))


def _half(ranges: Numbers, mass: Numbers) -> tuple[Any, Any, Any]:
    """Return sup |g|, ∫ g² and ∫ g² / (u (1 - u)) over (0, 1/2), for the signed CDF g."""
    (first, last), mass = ranges[:, ranges[0] < 0.5], mass[ranges[0] < 0.5]
    is_step = last - first < _NARROWEST
    slope = np.where(is_step, 0, mass / np.maximum(last - first, _NARROWEST))
    at = np.r_[np.where(is_step, np.maximum((first + last) / 2, _TINY), first), last[~is_step]].clip(max=0.5)
    order = np.argsort(at)
    u, width = at[order], np.diff(at[order], append=0.5)
    slopes = np.cumsum(np.r_[slope, -slope[~is_step]][order])
    end = np.cumsum(np.r_[mass * is_step, 0 * slope[~is_step]][order] + slopes * width)
    u, slopes, end, width = (part[width > 0] for part in (u, slopes, end, width))
    start = end - slopes * width
    # With g = α + β u, g² / (u (1 - u)) = α² / u + (α + β)² / (1 - u) - β².
    alpha = np.where(u > 0, start - slopes * u, 0)
    log_ratio = np.log1p(width / np.maximum(u, _TINY))
    weighted = alpha**2 * log_ratio - (alpha + slopes) ** 2 * np.log1p(-width / (1 - u)) - slopes**2 * width
    return np.abs(np.r_[0, start, end]).max(), width @ (start**2 + start * end + end**2) / 3, weighted.sum()


def statistics(sample: Uniforms, reference: Uniforms = UNIFORM) -> Numbers:
    """Return D, W² and A² of the sample's empirical CDF against that of the reference."""
    n = sample.mass.sum()
    difference = Uniforms.joined([sample, reference], [1 / n, -1 / reference.mass.sum()])
    below, above = (_half(ranges, difference.mass) for ranges in difference[:2])
    return np.array([max(below[0], above[0]), n * (below[1] + above[1]), n * (below[2] + above[2])])
