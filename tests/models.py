"""Models with SciPy's distributions and a quadrature of their own, and random samples from them."""

from typing import NamedTuple

import numpy as np
from samples import FAMILIES
from scipy import special

import fuzzyjax as fj

inf = np.inf
_T = np.arange(-3.1 * 14, 3.1 * 14) / 14
_U, _W = special.expit(np.pi * np.sinh(_T)), np.cosh(_T) / np.cosh(np.pi / 2 * np.sinh(_T)) ** 2
_U, _W = _U[:, None], _W / _W.sum()


class Law(NamedTuple):
    density: object  # (x, cause) -> f
    sf: object
    knots: list  # where the density is not smooth
    draw: object  # (rng, n) -> lifetimes and causes


def law(model, values):
    """`model` is a family, or a tuple of a way and its components. It takes its parameters from an iterator."""
    if not isinstance(model, tuple):
        frozen = FAMILIES[model][1](*(next(values) for _ in model.parameters()))
        return Law(
            lambda x, _: frozen.pdf(x), frozen.sf, [frozen.support()[0]], lambda rng, n: (frozen.ppf(rng.random(n)), 0)
        )
    way, parts = model[0], [law(component, values) for component in model[1:]]
    base, knots = parts[0], [knot for part in parts for knot in part.knots]
    if way == "shifted":
        by = next(values)
        return Law(
            lambda x, k: base.density(x - by, k),
            lambda x: base.sf(x - by),
            [knot + by for knot in knots],
            lambda rng, n: ((drawn := base.draw(rng, n))[0] + by, drawn[1]),
        )
    if way == "cure":
        p = next(values)
        return Law(
            lambda x, k: (1 - p) * base.density(x, k),
            lambda x: p + (1 - p) * base.sf(x),
            knots,
            lambda rng, n: (np.where(rng.random(n) < p, inf, (drawn := base.draw(rng, n))[0]), drawn[1]),
        )
    first, second = parts
    if way == "mixture":
        w = next(values)
        return Law(
            lambda x, k: w * first.density(x, k) + (1 - w) * second.density(x, k),
            lambda x: w * first.sf(x) + (1 - w) * second.sf(x),
            knots,
            lambda rng, n: (np.where(rng.random(n) < w, first.draw(rng, n)[0], second.draw(rng, n)[0]), 0),
        )

    def earliest(rng, n):
        x = np.array([part.draw(rng, n)[0] for part in parts])
        return x.min(0), x.argmin(0) + 1

    return Law(
        lambda x, k: (k != 2) * first.density(x, 0) * second.sf(x) + (k != 1) * second.density(x, 0) * first.sf(x),
        lambda x: first.sf(x) * second.sf(x),
        knots,
        earliest,
    )


def family_of(model):
    return getattr(fj, model[0])(*map(family_of, model[1:])) if isinstance(model, tuple) else model


W = fj.Weibull
# Each model with its true parameters, and the parameter that may get a formula.
MODELS = {
    "weibull": (W, (1.8, 10), "scale"),
    "log-normal": (fj.LogNormal, (2, 0.6), "mu"),
    "pareto": (fj.Pareto, (3, 6), "shape"),
    "shifted": (("shifted", W), (3, 8, 5), "scale"),
    "shifted-gamma": (("shifted", fj.Gamma), (4, 2, 3), "threshold"),
    "cure": (("cure", W), (2, 5, 0.3), "cured"),
    "mixture": (("mixture", W, W), (3, 3, 6, 14, 0.4), "weight_1"),
    "mixture-of-two": (("mixture", fj.LogNormal, fj.Normal), (1, 0.3, 14, 2, 0.5), "mu_2"),
    "competing": (("competing", W, fj.LogLogistic), (1.2, 20, 4, 12), "scale_1"),
    "cured-mixture": (("cure", ("mixture", W, W)), (4, 2, 8, 7, 0.4, 0.2), "cured"),
    "late-risk": (("competing", fj.Exponential, ("shifted", W)), (0.05, 3, 7, 5), "rate_1"),
    "shifted-cure": (("shifted", ("cure", W)), (3, 5, 0.2, 4), "scale"),
}


class Sample(NamedTuple):
    model: object
    truth: dict
    corners: object
    entry: object
    cutoff: object
    cause: object
    load: object  # None without a regression

    def law(self, params):
        values = []
        for name, bounds in family_of(self.model).parameters().items():
            if name in params:
                values.append(params[name])
            else:
                eta = params[f"{name}:Intercept"] + params[f"{name}:load"] * self.load
                values.append(eta if bounds.is_real else special.expit(eta) if bounds.is_finite else np.exp(eta))
        return law(self.model, iter(values))

    def data(self):
        data = fj.trapezoidal(*self.corners).truncated(self.entry, self.cutoff).with_causes(self.cause)
        return data if self.load is None else data.with_covariates({"load": self.load})

    def fit(self, *arguments, **options):
        formula = {name.partition(":")[0]: "load" for name in self.truth if ":" in name}
        return fj.fit(family_of(self.model), self.data(), *arguments, formula=formula, **options)

    def loglik(self, params):
        found, (a, b, c, d) = self.law(params), self.corners

        def beyond(x):
            return np.where(x == inf, 0, found.sf(np.minimum(x, 1e300)))

        with np.errstate(all="ignore"):
            total = np.where(a == d, found.density(a, self.cause), 0)
            total += np.where(c == inf, beyond(np.maximum(b, self.entry)) - beyond(self.cutoff), 0)
            pieces = (a, b, lambda x: (x - a) / (b - a)), (b, c, lambda x: 1), (c, d, lambda x: (d - x) / (d - c))
            for low, high, membership in pieces:
                low, high = np.maximum(low, self.entry), np.minimum(np.where(high == inf, -inf, high), self.cutoff)
                if (used := high > low).any():
                    low, high = np.where(used, low, 1), np.where(used, high, 1)
                    cuts = np.sort([low, *(np.clip(knot, low, high) for knot in found.knots), high], axis=0)
                    for left, right in zip(cuts, cuts[1:], strict=False):
                        if (right > left).any():
                            x = left + (right - left) * _U
                            values = np.nan_to_num(found.density(x, self.cause) * membership(x), posinf=0)
                            total += np.where(used, (right - left) * (_W @ values), 0)
            return float(np.log(total / (beyond(self.entry) - beyond(self.cutoff))).sum())


def sample(name, seed, kind="triangles", regression=False, window=None, n=150):
    """`kind` is exact, intervals, triangles or mixed, and `window` is entry, cutoff or both."""
    (model, values, varied), rng = MODELS[name], np.random.default_rng(seed)
    truth, many = {}, 4 * n
    for (key, bounds), value in zip(family_of(model).parameters().items(), values, strict=True):
        slope = {f"{key}:Intercept": float(bounds.to_real(value)), f"{key}:load": 0.3}
        truth |= slope if regression and key == varied else {key: float(value)}
    load = rng.uniform(-1, 1, many) if regression else None
    x, cause = Sample(model, truth, *[None] * 4, load).law(truth).draw(rng, many)
    entry = rng.uniform(0, 8, many) * (rng.random(many) < 0.6) if window in ("entry", "both") else np.full(many, -inf)
    cutoff = rng.uniform(12, 40, many) if window in ("cutoff", "both") else np.full(many, inf)
    cutoff = np.where(rng.random(many) < 0.4, inf, cutoff)
    stop, (left, right) = np.maximum(entry, rng.uniform(8, 35, many)), rng.uniform(0.03, 0.3, (2, many))
    x_or_stop = np.minimum(x, stop)
    bin_start = np.floor(x_or_stop / 1.5) * 1.5
    shapes = np.array(
        [
            [x_or_stop] * 4,
            [bin_start, bin_start, bin_start + 1.5, bin_start + 1.5],
            x_or_stop * np.array([1 - left, 1 + 0 * left, 1 + 0 * left, 1 + right]),
            x_or_stop * np.array([1 - left, 1 - left / 3, 1 + right / 3, 1 + right]),
        ]
    )
    kinds = rng.integers(4, size=many) if kind == "mixed" else ["exact", "intervals", "triangles"].index(kind)
    corners = np.where(x > stop, [stop, stop, stop + inf, stop + inf], shapes[kinds, :, np.arange(many)].T)
    cause = np.where((x > stop) | (rng.random(many) < 0.15), 0, cause)
    seen = np.flatnonzero((x > entry) & (x <= cutoff))[:n]
    return Sample(
        model, truth, corners[:, seen], entry[seen], cutoff[seen], cause[seen], load[seen] if regression else None
    )
