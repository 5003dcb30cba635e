"""Every method against stored answers, and the table that crosses families, kinds of observation and methods."""

import itertools
import warnings

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from samples import FAMILIES, Gompertz, case, in_scipy, lifetimes, prior_for, reference, status_of, values
from scipy import stats

import fuzzyjax as fj
from fuzzyjax.estimators import METHODS
from fuzzyjax.models.priors import parse_prior

inf = np.inf
# The key of each stored answer: its method and its relative tolerance, which is half a unit of the digits given.
STORED = {"mle": ("newton", 1e-6), "posterior_mean": ("quadrature", 5e-4)}
STORED |= dict.fromkeys(("map", "lindley", "tierney-kadane", "em-mean", "cox-snell"), (None, 1e-6))
STORED |= dict.fromkeys(("mps", "mps-unnormalized"), (None, 5e-6))


def stored_cases():
    for entry in reference("fits"):
        for key in STORED.keys() & entry.keys():
            always = key in ("mle", "cox-snell", "mps", "mps-unnormalized") or entry["family"] == "BurrXII"
            always &= key in ("mle", "cox-snell") or entry.get("relative_spread") != 0
            yield case(entry, key, always=always, id=f"{entry['data']}/{entry.get('divide_by', 1)}-{key}")


@pytest.mark.parametrize(("entry", "key"), sorted(stored_cases(), key=lambda c: c.id))
def test_stored_answers(entry, key):
    family, data = getattr(fj, entry["family"]), fj.datasets.load(entry["data"])
    if entry.get("relative_spread"):
        data = fj.fuzzify(data.core[0] / entry["divide_by"], relative=entry["relative_spread"])
    method, rtol = STORED[key][0] or key, STORED[key][1]
    prior = dict.fromkeys(family.parameters(), "gamma(0.001, 0.001)") if METHODS[method].bayesian else None
    fit = fj.fit(family, data, method, prior)
    assert_allclose(values(fit.params), entry[key], rtol=rtol)
    if key == "mle":
        assert_allclose(values(fit.stderr), entry["stderr"], rtol=1e-6)
        assert abs(fit.loglik - entry["loglik"]) < 1e-6


KINDS = {
    "exact": fj.crisp,
    "censored": lambda x: fj.interval(np.minimum(x, x[-5]), np.where(x > x[-5], inf, x)),
    "intervals": lambda x: fj.interval(0.9 * x, 1.15 * x),
    "triangles": lambda x: fj.triangular(0.9 * x, x, 1.05 * x, weights=1 + np.arange(len(x)) % 2),
    "trapezoids": lambda x: fj.trapezoidal(0.85 * x, 0.97 * x, 1.03 * x, 1.1 * x, left_power=2),
    "intuitionistic": lambda x: fj.intuitionistic(0.95 * x, x, 1.05 * x, w=0.6, u=0.3, outer=(0.9 * x, 1.1 * x)),
    "smooth": lambda x: fj.concatenate([fj.gaussian(x[::2], 0.04 * x[::2]), fj.bell(x[1::2], 0.04 * x[1::2], 3)]),
    "mixed": lambda x: fj.concatenate([KINDS["censored"](x[::2]), fj.fuzzify(x[1::2], relative=0.1)]),
}
REGULAR = [family for family in FAMILIES if family is not fj.Pareto]  # whose moving support is tested with the models
# Each family, kind and method at least once. With --full: each pair of a method with a kind, and with a family.
ALWAYS = [
    ("newton", "mixed", Gompertz),
    ("newton", "trapezoids", fj.Exponential),
    ("lbfgs", "exact", fj.Frechet),
    ("em", "triangles", fj.Gamma),
    ("em-mean", "exact", fj.GeneralizedExponential),
    ("mps", "intuitionistic", fj.Exponential),
    ("mps-unnormalized", "exact", fj.Lindley),
    ("moments", "triangles", fj.Gamma),
    ("ls", "censored", fj.Weibull),
    ("wls", "smooth", fj.Rayleigh),
    ("cvm", "intervals", fj.Weibull),
    ("ad", "mixed", fj.Exponential),
    ("cox-snell", "exact", fj.Normal),
    ("bootstrap", "censored", fj.LogLogistic),
    ("map", "smooth", fj.Rayleigh),
    ("lindley", "intervals", fj.Weibull),
    ("tierney-kadane", "exact", fj.LogNormal),
    ("quadrature", "exact", fj.Lomax),
    ("metropolis", "exact", fj.ScaledBurrXII),
    ("gibbs", "exact", fj.BurrXII),
    ("nuts", "exact", fj.InverseLindley),
    ("e-bayes", "exact", fj.Exponential),
    ("m-estimator", "exact", fj.Weibull),
    ("newton", "censored", fj.Beta),
    ("newton", "intervals", fj.BirnbaumSaunders),
    ("newton", "censored", fj.ExponentiatedWeibull),
    ("newton", "censored", fj.GeneralizedGamma),
    ("newton", "censored", fj.Gompertz),
    ("newton", "triangles", fj.Gumbel),
    ("newton", "intervals", fj.InverseGaussian),
    ("newton", "censored", fj.Kumaraswamy),
    ("newton", "intervals", fj.Logistic),
]
PAIRS = [
    (method, list(KINDS)[(i + j) % len(KINDS)], family)
    for (i, method), (j, family) in itertools.product(enumerate(METHODS), enumerate(REGULAR))
]
TABLE = [
    case(*row, always=row in ALWAYS, id=f"{row[0]}-{row[1]}-{row[2].label()}") for row in dict.fromkeys(ALWAYS + PAIRS)
]


def test_the_short_table_covers_everything():
    assert list(map(set, zip(*ALWAYS, strict=True))) == [set(METHODS), set(KINDS), set(REGULAR)]


@pytest.mark.parametrize(("method", "kind", "family"), TABLE)
def test_a_method_fits_a_family_to_a_kind(method, kind, family):
    """SciPy's likelihood is level at an MLE. Other estimates differ from it by O(1/n), a fraction of their error."""
    # An exponentiated Weibull's O(1/n) is large. At 64 values the bias of its power exceeds the power, which a
    # correction reports, and at 256 a straight step of that size still leaves the likelihood's curved ridge.
    corrected = family is fj.ExponentiatedWeibull and method in ("bootstrap", "cox-snell", "lindley")
    data = KINDS[kind](lifetimes(family, 1024 if corrected else 64))
    # The printed form scales with ∫ μ: it falls where neighbours' areas differ, and passes 1 on very long intervals.
    if method == "mps-unnormalized" and (kind == "smooth" or (kind, family) == ("intervals", fj.InverseLindley)):
        assert status_of(family, data, method) == fj.Status.NO_SPACINGS
        return
    if (method, family) == ("moments", fj.InverseLindley):  # which has no mean
        assert status_of(family, data, method) == fj.Status.NO_SOLUTION
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fj.FitWarning)
        fit = fj.fit(family, data, method, prior=prior_for(method, _prior(family)))

    def loglik(theta):
        return oracle.log_likelihood(in_scipy(family(*theta)), data)

    theta = values(fit.params)
    assert fit.status == fj.Status.CONVERGED
    assert abs(fit.loglik - loglik(theta)) < 1e-6
    if method in ("newton", "lbfgs", "em"):
        gradient, hessian = oracle.slope_and_curvature(loglik, theta)
        assert gradient @ fit.cov @ gradient < 1e-10
        assert_allclose(fit.cov, np.linalg.inv(-hessian), rtol=2e-3, atol=1e-6)
    elif method == "m-estimator":  # whose default loss is -log P, and whose covariance is a sandwich
        gradient, _ = oracle.slope_and_curvature(loglik, theta)
        assert gradient @ fit.cov @ gradient < 1e-10
    elif method == "moments" and family in (fj.BurrXII, fj.ScaledBurrXII, fj.Frechet, fj.Lomax):
        # In a heavy tail a sample's moments are far from the truth's, and so is this estimate from the MLE.
        assert_moments_are_matched(fit)
    elif method != "mps-unnormalized" or kind in ("exact", "censored"):
        assert loglik(oracle.maximum(loglik, theta, rough=True)) - fit.loglik < 1
        assert_is_its_own_estimate(fit, kind, loglik)
    assert all(low < fit.params[name] < high for name, (low, high) in fit.confint().items())


def assert_is_its_own_estimate(fit, kind, loglik):
    """What tells a method's answer from the MLE, which is as close to the maximum."""
    theta, data = values(fit.params), fit.data
    if fit.method == "map":
        priors = [parse_prior(text) for text in _prior(fit.family).values()]
        twins = [
            stats.gamma(p.concentration, scale=1 / p.rate) if hasattr(p, "rate") else stats.norm(p.loc, p.scale)
            for p in priors
        ]
        gradient, _ = oracle.slope_and_curvature(
            lambda theta: loglik(theta) + sum(twin.logpdf(v) for twin, v in zip(twins, theta, strict=True)), theta
        )
        assert gradient @ fit.cov @ gradient < 1e-10
    elif fit.method == "moments":
        assert_moments_are_matched(fit)
    elif fit.method != "em-mean" or kind == "exact":
        with warnings.catch_warnings(action="ignore", category=fj.FitWarning):
            mle = fj.fit(fit.family, data, search="never")
        apart = np.abs(theta - values(mle.params)) / values(mle.stderr)
        assert (apart.max() < 1e-6) == (fit.method == "em-mean")


def assert_moments_are_matched(fit):
    """They are those of SciPy's Kaplan-Meier estimate from the centres, and of min(X, τ) if a unit still works at τ."""
    low, high = np.repeat(fit.data.core, np.asarray(fit.data.weights, int), axis=1)
    failed, dist = high < inf, in_scipy(fit.dist)
    curve = stats.ecdf(stats.CensoredData((low + high)[failed] / 2, right=low[~failed])).sf
    times, surviving = curve.quantiles, curve.probabilities
    for power in range(1, len(fit.params) + 1):
        last = times[-1] ** power
        sample = -np.diff(np.r_[1, surviving]) @ times**power + surviving[-1] * last
        if surviving[-1] > 0:
            model = dist.expect(lambda x, power=power: x**power, ub=times[-1]) + dist.sf(times[-1]) * last
        else:
            model = dist.moment(power)
        assert_allclose(model, sample, rtol=1e-5)


def _prior(family):
    """Weak, but proper: under 1/θ the posterior of a Lomax or a scaled Burr XII is not."""
    pairs = zip(family.parameters(), FAMILIES[family][0], strict=True)
    return {name: f"normal({value}, 10)" if name in ("mu", "q") else f"gamma(2, {2 / value})" for name, value in pairs}
