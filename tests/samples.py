"""Distributions and data that several test files share, so that they share compiled programs too."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from scipy import stats

import fuzzyjax as fj

REFERENCE = Path(__file__).with_name("reference")
ROOT = Path(__file__).parents[1]


class Gompertz(fj.Family):
    """A user's family: nothing but a density."""

    shape: float = fj.positive()
    rate: float = fj.positive()

    def log_density(self, x):
        return jnp.log(self.shape * self.rate) + self.rate * x - self.shape * jnp.expm1(self.rate * x)


class _Lindley(stats.rv_continuous):
    def _pdf(self, x, theta):
        return theta**2 / (1 + theta) * (1 + x) * np.exp(-theta * x)

    def _cdf(self, x, theta):
        return (theta * stats.gamma.cdf(theta * x, 1) + stats.gamma.cdf(theta * x, 2)) / (1 + theta)

    def _sf(self, x, theta):
        return (theta * stats.gamma.sf(theta * x, 1) + stats.gamma.sf(theta * x, 2)) / (1 + theta)


class _InverseLindley(stats.rv_continuous):
    def _pdf(self, x, theta):
        return _lindley._pdf(1 / x, theta) / x**2

    def _cdf(self, x, theta):
        return _lindley._sf(1 / x, theta)

    def _sf(self, x, theta):
        return _lindley._cdf(1 / x, theta)


class _Kumaraswamy(stats.rv_continuous):
    def _pdf(self, x, alpha, beta):
        return stats.beta.pdf(x**alpha, 1, beta) * alpha * x ** (alpha - 1)

    def _cdf(self, x, alpha, beta):
        return stats.beta.cdf(x**alpha, 1, beta)

    def _sf(self, x, alpha, beta):
        return stats.beta.sf(x**alpha, 1, beta)

    def _ppf(self, p, alpha, beta):
        return stats.beta.ppf(p, 1, beta) ** (1 / alpha)


def _generalized_gamma(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu + 2 * sigma * np.log(abs(q)) / q))


_lindley, _inverse_lindley = _Lindley(a=0), _InverseLindley(a=0)

# Each family with typical parameters, and the same distribution in SciPy.
FAMILIES = {
    fj.BurrXII: ((2.5, 0.8), stats.burr12),
    fj.Exponential: ((0.7,), lambda rate: stats.expon(scale=1 / rate)),
    fj.Frechet: ((2.5, 1.5), lambda shape, scale: stats.invweibull(shape, scale=scale)),
    fj.Gamma: ((2.6, 0.8), lambda shape, scale: stats.gamma(shape, scale=scale)),
    fj.GeneralizedExponential: ((2.2, 0.9), lambda shape, rate: stats.exponweib(shape, 1, scale=1 / rate)),
    fj.InverseLindley: ((1.7,), _inverse_lindley),
    fj.Lindley: ((0.8,), _lindley),
    fj.LogLogistic: ((3.0, 1.6), lambda shape, scale: stats.fisk(shape, scale=scale)),
    fj.LogNormal: ((-0.3, 0.6), lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))),
    fj.Lomax: ((0.9, 1.2), lambda shape, scale: stats.lomax(shape, scale=scale)),
    fj.Normal: ((6.0, 1.3), stats.norm),
    fj.Rayleigh: ((1.4,), lambda scale: stats.rayleigh(scale=scale)),
    fj.ScaledBurrXII: ((3.0, 0.7, 2.0), lambda alpha, beta, scale: stats.burr12(alpha, beta, scale=scale)),
    fj.Weibull: ((1.8, 2.0), lambda shape, scale: stats.weibull_min(shape, scale=scale)),
    fj.Beta: ((2.5, 6.0), stats.beta),
    fj.BirnbaumSaunders: ((0.6, 1.5), lambda shape, scale: stats.fatiguelife(shape, scale=scale)),
    fj.ExponentiatedWeibull: ((1.6, 1.5, 2.0), lambda shape, scale, power: stats.exponweib(power, shape, scale=scale)),
    fj.GeneralizedGamma: ((0.4, 0.5, 0.6), _generalized_gamma),
    fj.Gompertz: ((0.2, 0.9), lambda shape, rate: stats.gompertz(shape, scale=1 / rate)),
    fj.Gumbel: ((6.0, 1.3), stats.gumbel_r),
    fj.InverseGaussian: ((1.5, 4.0), lambda mean, shape: stats.invgauss(mean / shape, scale=shape)),
    fj.Kumaraswamy: ((2.0, 8.0), _Kumaraswamy(a=0, b=1)),
    fj.Logistic: ((9.0, 1.1), stats.logistic),
    fj.Pareto: ((2.5, 1.2), lambda shape, scale: stats.pareto(shape, scale=scale)),
    Gompertz: ((0.2, 0.9), lambda shape, rate: stats.gompertz(shape, scale=1 / rate)),
}


def in_scipy(dist):
    return FAMILIES[type(dist)][1](*map(float, dist.params.values()))


def typical(family):
    return family(*FAMILIES[family][0])


def lifetimes(family, n=40):
    """Evenly spaced quantiles: a sample that looks like its distribution, with no seed to choose."""
    return in_scipy(typical(family)).ppf((np.arange(n) + 0.5) / n)


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def case(*values, always, id=None):
    """A parameter set that needs --full unless `always`."""
    return pytest.param(*values, marks=() if always else pytest.mark.full, id=id)


def prior_for(method, prior):
    """The prior as text if the method takes one. For E-Bayes the last number of its first entry is uncertain by 10%."""
    if not fj.estimators.METHODS[method].bayesian:
        return None
    if method != "e-bayes":
        return prior
    name, text = next(iter(prior.items()))
    start, _, last = text.removesuffix(")").rpartition(",")
    return prior | {name: f"{start}, uniform({0.9 * float(last)}, {1.1 * float(last)}))"}


def in_polars(frame):
    return pytest.importorskip("polars").from_pandas(frame)


def values(mapping):
    return np.array(list(mapping.values()))


def status_of(*arguments, **options):
    with pytest.raises(fj.FitError) as caught:
        fj.fit(*arguments, **options)
    return caught.value.status


# The study that most tests run. Its shape is compiled once.
STUDY = {"truth": fj.BurrXII(1.25, 1.5), "n": 50, "observe": fj.observe.Relative(0.05), "seed": 1}
STUDY_FILE = """family = "burr-xii"
truth = [{ alpha = 1.25, beta = 1.5 }]
n = [50]
methods = ["newton"]
replications = 200
seed = 1
observe = { scheme = "relative", spread = 0.05 }
"""


def study(**changes):
    return fj.simulate(**STUDY | {"replications": 200} | changes)


def assert_same_estimates(first, second, rtol=1e-12):
    pandas.testing.assert_frame_equal(first.estimates(), second.estimates(), rtol=rtol, atol=0)
