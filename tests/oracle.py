"""Answers that owe nothing to the package: mpmath over α-cuts, and SciPy's distributions under dense quadrature."""

import functools

import mpmath as mp
import numpy as np
from scipy import optimize

# log f and the survival function, as the textbooks write them.
TEXTBOOK = {
    "BurrXII": (
        lambda x, a, b: mp.log(a * b * x ** (a - 1) / (1 + x**a) ** (b + 1)),
        lambda x, a, b: (1 + x**a) ** -b,
    ),
    "Gamma": (
        lambda x, k, s: (k - 1) * mp.log(x) - x / s - mp.loggamma(k) - k * mp.log(s),
        lambda x, k, s: mp.gammainc(k, x / s, mp.inf, regularized=True),
    ),
    "InverseLindley": (
        lambda x, t: mp.log(t**2 / (1 + t) * (1 + x) / x**3) - t / x,
        lambda x, t: 1 - (1 + t / ((1 + t) * x)) * mp.exp(-t / x),
    ),
    "Weibull": (
        lambda x, k, s: mp.log(k / s) + (k - 1) * mp.log(x / s) - (x / s) ** k,
        lambda x, k, s: mp.exp(-((x / s) ** k)),
    ),
}


def along(function, params, direction):
    """A function and three derivatives along a direction, by differences that the working precision makes exact."""
    h = mp.mpf(10) ** -7

    def moved(k):
        return (mp.mpf(p) + k * h * mp.mpf(d) for p, d in zip(params, direction, strict=True))

    a, b, c, d, e = (function(*moved(k)) for k in range(-2, 3))
    return [float(v) for v in (c, (d - b) / (2 * h), (d - 2 * c + b) / h**2, (e - 2 * d + 2 * b - a) / (2 * h**3))]


@functools.cache
def _tanh_sinh(steps):
    t = np.arange(-3.2 * steps, 3.2 * steps) / steps
    u = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    w = np.cosh(t) / np.cosh(np.pi / 2 * np.sinh(t)) ** 2
    return u, w / w.sum()


def log_probability(family, params, corners, powers):
    """log ∫₀¹ [S(L(α)) - S(R(α))] dα for a trapezoid with power flanks."""

    def sf(x):
        return 1 if x <= 0 else 0 if x == mp.inf else TEXTBOOK[family][1](x, *params)

    a, b, c, d = map(mp.mpf, corners)

    def mean_sf(foot, top, power):
        if foot == top:
            return sf(top)
        outside = (-foot / (top - foot)) ** power if foot < 0 else mp.mpf(0)
        u, w = _tanh_sinh(120 if foot > 5 * top > 0 else 50 if foot > 2.5 * top > 0 else 20)
        levels = (outside + (1 - outside) * v for v in u.tolist())
        inside = mp.fdot(w.tolist(), [sf(foot + (top - foot) * level ** (1 / mp.mpf(power))) for level in levels])
        return outside + (1 - outside) * inside / mp.fsum(w.tolist())

    return mp.log(mean_sf(a, b, powers[0]) - mean_sf(d, c, powers[1]))


def log_likelihood(frozen, data):
    """Σ weight log ∫ f μ for a frozen SciPy distribution. It takes μ from the data, which is tested by itself."""
    (a, b, c, d), (low, high) = data.corners, data.support
    smooth = np.isinf(a) & (b == c) & np.isfinite(b)
    reach = np.where(smooth, data.column("width"), 0)
    a, d = np.where(smooth, b - 3 * reach, a), np.where(smooth, c + 3 * reach, d)
    low, high = np.where(smooth, b - 60 * reach, low), np.where(smooth, c + 60 * reach, high)
    exact, (u, w) = low == high, _tanh_sinh(24 if smooth.any() else 12)
    total = np.where(exact, frozen.pdf(b), frozen.sf(b) - frozen.sf(c)) * data.membership(np.where(b > 0, b, c))
    for ends in ((low, a), (a, b), (c, d), (d, high)):
        first, last = np.clip(ends, frozen.support()[0], 1e6)
        first = np.maximum(first, -1e6)
        if (last > first).any():
            x = np.where(last > first, first + (last - first) * u[:, None], 1.0)
            total = total + np.maximum(last - first, 0) * (w @ (frozen.pdf(x) * data.membership(x)))
    return float(data.weights @ np.log(total))


def slope_and_curvature(function, at, step=1e-3):
    """The gradient and Hessian by central differences."""
    at = np.asarray(at, float)
    moves = np.diag(step * np.abs(at))

    def second(p, q):
        return function(at + p + q) - function(at + p - q) - function(at - p + q) + function(at - p - q)

    gradient = np.array([(function(at + p / 20) - function(at - p / 20)) / (p.sum() / 10) for p in moves])
    return gradient, np.array([[second(p, q) / (4 * p.sum() * q.sum()) for q in moves] for p in moves])


def maximum(function, start, rough=False):
    """The arguments that maximise a function, with the signs of `start`, found without derivatives."""
    options = {"xatol": 0.02, "fatol": 0.005} if rough else {"xatol": 1e-9, "fatol": 1e-13, "maxiter": 4000}

    def loss(z):
        return -function(start * np.exp(z - 1))

    return start * np.exp(optimize.minimize(loss, np.ones(len(start)), method="Nelder-Mead", options=options).x - 1)
