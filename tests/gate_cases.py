"""A small problem for each feature of the gate, with its likelihood written out in SciPy.

Each has one unknown, so that its maximum and its posterior are sums on a grid. Each sample lies at evenly spaced
quantiles of the true distribution, so any consistent estimate must be close to the MLE.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, optimize, special, stats

import fuzzyjax as fj
from fuzzyjax.common.gate import Feature

SHAPE, SCALE, END, N = 1.5, 2.0, 2.6, 60
EVEN = (np.arange(N) + 0.5) / N
HALVES = np.tile((np.arange(N // 2) + 0.5) / (N // 2), 2)
SECOND = np.repeat([0.0, 1.0], N // 2)


def weibull(scale):
    return stats.weibull_min(SHAPE, scale=scale)


@dataclasses.dataclass(frozen=True)
class Law:
    """A distribution by two of its functions, whose arguments are the times of all the rows."""

    logpdf: Callable
    logsf: Callable


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    lifetimes: Any
    law: Callable = weibull  # from the unknown to the distribution of each row
    family: Any = fj.Weibull
    fixed: dict = dataclasses.field(default_factory=lambda: {"shape": SHAPE})
    unknown: str = "scale"
    truth: float = SCALE
    end: float = END
    weights: Any = 1.0
    entry: Any = 0.0
    dressed: Callable = lambda data: data  # gives the rows their feature
    formula: str | None = None
    at: Any = None
    new_unit: Callable | None = None  # the law of a unit at `at`, if that is not `law`
    more: Callable = lambda theta, times: 0.0  # what each row's log-probability has beyond its law
    imprecise: Any = None  # the data, if the feature takes imprecise ones; `lifetimes` are then their centres
    imprecise_terms: Callable | None = None  # of their log-likelihood
    made: Callable | None = None  # a fit with the feature, from the arguments of `fj.fit`

    @property
    def failed(self):
        return self.lifetimes <= self.end

    @property
    def times(self):
        return np.minimum(self.lifetimes, self.end)

    def data(self, relative=0.0):
        """Return the rows, with triangles of this spread around failures that are otherwise exact."""
        if self.imprecise is not None:
            return self.imprecise
        t, top = self.times, np.where(self.failed, self.times, np.inf)
        spread = relative * self.failed
        weights = {} if np.ndim(self.weights) == 0 else {"weights": self.weights}
        return self.dressed(fj.trapezoidal(t * (1 - spread), t, top, top * (1 + spread), **weights))

    def fit(self, method="newton", relative=0.0, **options):
        options = {"fixed": self.fixed, "formula": self.formula} | options
        return (self.made or fj.fit)(self.family, self.data(relative), method, **options)

    def exact_terms(self, theta, times=None):
        law, times = self.law(theta), self.times if times is None else times
        logs = np.where(self.failed, law.logpdf(times), law.logsf(times))
        return logs - law.logsf(self.entry + 0 * logs) + self.more(theta, times)

    def terms(self, theta):
        return (self.imprecise_terms or self.exact_terms)(theta)

    def loglik(self, theta):
        return np.sum(self.weights * self.terms(theta))

    def maximum(self, function):
        bounds = 0.5 * self.truth, 1.4 * self.truth
        return optimize.minimize_scalar(lambda x: -function(x), bounds=bounds, options={"xatol": 1e-11}).x

    @functools.cached_property
    def mle(self):
        return self.maximum(self.loglik)

    @functools.cached_property
    def mle_of_centres(self):
        return self.maximum(lambda theta: np.sum(self.weights * self.exact_terms(theta)))

    @functools.cached_property
    def stderr(self):
        return (-derivatives(self.loglik, self.mle)[1]) ** -0.5

    @functools.cached_property
    def grid(self):
        """Values of the unknown, evenly spaced in its logarithm, with the likelihood at each."""
        theta = self.mle * np.exp(self.stderr / self.mle * np.linspace(-9, 11, 201))
        with np.errstate(divide="ignore"):
            logs = np.array([self.loglik(value) for value in theta])
        return theta, np.exp(logs - logs.max())

    def posterior_mean(self, prior):
        theta, likelihood = self.grid
        return np.average(theta, weights=likelihood * prior.pdf(theta) * theta)

    def survival(self, theta, t):
        return np.exp((self.new_unit or self.law)(theta).logsf(t))


def derivatives(function, x, relative_step=1e-4):
    step = relative_step * x
    before, at, after = (function(x + k * step) for k in (-1, 0, 1))
    return (after - before) / (2 * step), (after - 2 * at + before) / step**2


PLAIN = Case(weibull(SCALE).ppf(EVEN))


def _regression():
    return Case(
        weibull(np.exp(0.2 + 0.9 * SECOND)).ppf(HALVES),
        lambda slope: weibull(np.exp(0.2 + slope * SECOND)),
        fixed={"shape": SHAPE, "scale:Intercept": 0.2},
        unknown="scale:load",
        truth=0.9,
        dressed=lambda data: data.with_covariates({"load": SECOND}),
        formula="load",
        at={"load": 1.0},
        new_unit=lambda slope: weibull(np.exp(0.2 + slope)),
    )


def _causes():
    def either(scale):
        return weibull((scale**-SHAPE + SCALE**-SHAPE) ** (-1 / SHAPE))

    lifetimes = either(SCALE).ppf(EVEN)
    cause = np.where(lifetimes <= END, 1 + np.arange(N) % 2, 0)
    return Case(
        lifetimes,
        either,
        fj.competing(fj.Weibull, fj.Weibull),
        {"shape_1": SHAPE, "shape_2": SHAPE, "scale_2": SCALE},
        "scale_1",
        dressed=lambda data: data.with_causes(cause),
        more=lambda s, _: (cause > 0) * np.log(np.where(cause == 1, s, SCALE) ** -SHAPE / (s**-SHAPE + SCALE**-SHAPE)),
    )


def _samples():
    return Case(
        weibull(np.where(SECOND, SCALE, 1.0)).ppf(HALVES),
        lambda scale: weibull(np.where(SECOND, scale, 1.0)),
        fj.samples({"x": fj.Weibull, "y": fj.Weibull}, shared=["shape"]),
        {"shape": SHAPE, "scale_x": 1.0},
        "scale_y",
        dressed=lambda data: {"x": data[SECOND == 0], "y": data[SECOND == 1]},
        at="y",
        new_unit=weibull,
    )


def _ranks():
    rank = 2 + SECOND  # of 3, so that the rows together are no sample of the family
    share = stats.beta(rank, 4 - rank)

    def law(scale):
        dist = weibull(scale)
        return Law(lambda t: share.logpdf(dist.cdf(t)) + dist.logpdf(t), lambda t: share.logsf(dist.cdf(t)))

    lifetimes = weibull(SCALE).ppf(share.ppf(HALVES))
    return Case(lifetimes, law, end=3.6, dressed=lambda data: data.ranked(rank, 3), new_unit=weibull)


def _seen_by():
    start, date = np.array([0, 1.0])[SECOND.astype(int)], 3.5
    lifetimes = weibull(SCALE).ppf(HALVES * weibull(SCALE).cdf(date - start - 0.05))
    u, w = special.roots_sh_legendre(20)

    def unseen(scale, _=None):
        return -np.log(weibull(scale).cdf(date - start[:, None] - 0.1 * u) @ w)

    def terms(scale):
        within = weibull(scale).cdf(lifetimes + 0.05) - weibull(scale).cdf(lifetimes - 0.05)
        return np.log(within / 0.1) + unseen(scale)

    data = fj.between(fj.interval(start, start + 0.1), start + 0.05 + lifetimes, seen_by=date)
    return Case(lifetimes, end=np.inf, more=unseen, imprecise=data, imprecise_terms=terms)


def _truncated(entry, shares):
    lifetimes = weibull(SCALE).isf(weibull(SCALE).sf(entry) * (1 - shares))
    return Case(lifetimes, end=3.2, entry=entry, dressed=lambda data: data.truncated(entry=entry))


def _triangles(centres, spread):
    """Return a fine grid, and each membership on it."""
    t = np.linspace(centres.min() * (1 - spread), centres.max() * (1 + spread), 20001)
    return t, np.maximum(1 - np.abs(t / centres[:, None] - 1) / spread, 0)


def _up_to(values, t):
    return integrate.cumulative_trapezoid(values, t, initial=0)


def _removals():
    centres, removed = PLAIN.lifetimes[:12], N - 12
    t, membership = _triangles(centres, 0.3)

    def loglik(scale):
        last_failure = np.gradient(_up_to(weibull(scale).pdf(t) * membership, t).prod(0), t)
        return np.log(_up_to(weibull(scale).sf(t) ** removed * last_failure, t)[-1])

    data = fj.progressive(fj.fuzzify(centres, relative=0.3), [0] * 11 + [removed])
    return Case(PLAIN.lifetimes, end=centres[-1], imprecise=data, imprecise_terms=loglik)


def _records():
    centres = SCALE * np.arange(1, 16) ** (1 / SHAPE)
    return Case(
        centres,
        end=np.inf,
        dressed=lambda data: fj.records(data, "upper"),
        more=lambda scale, times: -weibull(scale).logsf(times) * (centres < centres[-1]),
    )


def _overlaps():
    exact = _records()
    t, membership = _triangles(exact.lifetimes, 0.2)

    def loglik(scale):
        hazard, so_far = SHAPE / scale * (t / scale) ** (SHAPE - 1), 1.0
        for own in membership[:-1]:
            so_far = _up_to(so_far * hazard * own, t)
        return np.log(_up_to(so_far * weibull(scale).pdf(t) * membership[-1], t)[-1])

    return dataclasses.replace(exact, imprecise=exact.data(0.2), imprecise_terms=loglik)


def _rounded():
    unit = np.where(SECOND, 0.5, 0.125)
    answers = unit * np.round(weibull(3.0).ppf(HALVES) / unit)
    answers = answers[answers > 0]

    def terms(scale):
        fine, coarse = (np.diff(weibull(scale).cdf([answers - h, answers + h]), axis=0)[0] for h in (1 / 16, 1 / 4))
        return np.where(answers > 5.25, weibull(scale).logsf(5.25), np.log((fine + coarse * (answers % 0.5 == 0)) / 2))

    data = fj.rounded(fj.interval(np.minimum(answers, 5.25), np.where(answers > 5.25, np.inf, answers)), [0.125, 0.5])
    return Case(
        answers, fixed={"shape": SHAPE, "share_1": 0.5}, truth=3.0, end=5.25, imprecise=data, imprecise_terms=terms
    )


def _steps():
    def law(scale):
        def age(t):
            return t + 1.5 * np.maximum(t - 1, 0)

        return Law(
            lambda t: weibull(scale).logpdf(age(t)) + np.log(2.5) * (t > 1), lambda t: weibull(scale).logsf(age(t))
        )

    lifetimes = PLAIN.lifetimes - 0.6 * np.maximum(PLAIN.lifetimes - 1, 0)
    return Case(lifetimes, law, fj.tampered(fj.Weibull, 1.0), {"shape": SHAPE, "acceleration": 2.5}, end=1.7)


def _cure():
    def law(scale):
        return Law(lambda t: np.log(0.7) + weibull(scale).logpdf(t), lambda t: np.log(0.3 + 0.7 * weibull(scale).sf(t)))

    lifetimes = np.where(EVEN < 0.7, weibull(SCALE).ppf(np.minimum(EVEN / 0.7, 1)), np.inf)
    return Case(lifetimes, law, fj.cure(fj.Weibull), {"shape": SHAPE, "cured": 0.3}, end=4.0)


def _threshold():
    def law(threshold):
        return stats.weibull_min(6.0, threshold, 3.0)

    fixed = {"shape": 6.0, "scale": 3.0}
    return Case(law(2.0).ppf(EVEN), law, fj.shifted(fj.Weibull), fixed, "threshold", end=5.2)


def negative_log_probability(dist, data):
    return -fj.log_probabilities(dist, data)


def _by_own_loss(family, data, _, **options):
    return fj.fit(family, data, fj.estimators.MEstimator(negative_log_probability), **options)


CLUSTERS = np.arange(N) // 2
CASES = {
    Feature.REGRESSION: _regression(),
    Feature.CAUSES: _causes(),
    Feature.SAMPLES: _samples(),
    Feature.RANKS: _ranks(),
    Feature.SEEN_BY: _seen_by(),
    Feature.WINDOWS: _truncated(0.5 + SECOND, HALVES),
    Feature.TYPE_II: Case(PLAIN.lifetimes, end=PLAIN.lifetimes[44]),
    Feature.REMOVALS: _removals(),
    Feature.RECORDS: _records(),
    Feature.OVERLAPS: _overlaps(),
    Feature.WINDOW: _truncated(1.2, EVEN),
    Feature.ROUNDED: _rounded(),
    Feature.SHARES: Case(PLAIN.lifetimes, weights=1.0 + 0.5 * (np.arange(N) % 2)),
    Feature.STEPS: _steps(),
    Feature.CURE: _cure(),
    Feature.MOVING_EDGE: _threshold(),
}
OF_FITS = {
    # The last survivors are few, so nobody seems cured, and the fit is that of a plain Weibull.
    Feature.ON_A_BOUNDARY: Case(np.r_[PLAIN.lifetimes[:-4], 2.9, 3.0, 3.1, 9.0], end=3.2, family=fj.cure(fj.Weibull)),
    Feature.OWN_OBJECTIVE: dataclasses.replace(PLAIN, made=_by_own_loss),
    Feature.ROBUST: dataclasses.replace(PLAIN, made=lambda *given, **options: fj.fit(*given, **options).robust()),
    Feature.CLUSTERS: dataclasses.replace(
        PLAIN,
        dressed=lambda data: data.with_covariates({"batch": CLUSTERS}),
        made=lambda *given, **options: fj.fit(*given, **options).robust("batch"),
    ),
}
