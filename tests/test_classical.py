"""What is particular to EM, spacings, Cox-Snell and the bootstrap."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from samples import case, in_scipy, lifetimes, status_of, values
from scipy import integrate, optimize, stats

import fuzzyjax as fj

inf = np.inf
X = lifetimes(fj.Weibull)


@pytest.mark.parametrize("accelerate", [True, pytest.param(False, marks=pytest.mark.full)])
def test_em_never_falls_and_ends_at_newtons_answer(accelerate):
    data = fj.fuzzify(X, relative=0.5)
    em = fj.fit(fj.Weibull, data, fj.estimators.EM(accelerate=accelerate), start={"shape": 0.5, "scale": 9})
    history = np.array(em.diagnostics["history"])
    assert len(history) > 4 and history[-1] > history[0] + 10
    assert np.diff(history).min() > -1e-11
    assert_allclose(values(em.params), values(fj.fit(fj.Weibull, data).params), rtol=1e-7)


@pytest.mark.full
def test_em_gives_up_early_on_a_ridge_with_no_summit(x64):
    """Two neighbouring classes fix one share, and a gamma nears it only as its shape grows without end."""
    data = fj.trapezoidal([1.5, 2], [2, 3], [2, inf], [3, inf], weights=[2, 23])
    found = fj.estimate(fj.Gamma, data, "em")
    assert found.status in (fj.Status.NOT_CONVERGED, fj.Status.NO_MAXIMUM)
    assert np.isfinite(found.diagnostics["history"]).sum() < 200


def test_spacings_with_ties_weights_and_censoring():
    x, counts, stopped = X[::5], np.array([1, 3, 1, 1, 2, 1, 1, 1]), np.array([1.0, 4.5])

    def objective(theta):
        frozen = in_scipy(fj.Weibull(*theta))
        spacings = np.diff(frozen.cdf(x), prepend=0, append=1)
        return np.log(spacings).sum() + (counts - 1) @ frozen.logpdf(x) + frozen.logsf(stopped).sum()

    expected = oracle.maximum(objective, np.array([2.0, 2.0]))
    for failures in (fj.crisp(x, weights=counts), fj.crisp(np.repeat(x, counts)[::-1])):
        fit = fj.fit(fj.Weibull, fj.concatenate([failures, fj.interval(stopped, inf)]), "mps")
        assert_allclose(values(fit.params), expected, rtol=1e-6)
        assert_allclose(fit.cov, np.linalg.inv(-oracle.slope_and_curvature(objective, expected)[1]), rtol=1e-4)


@pytest.mark.parametrize("entry", [case(0.0, always=True), case(0.2, always=False)])
def test_spacings_of_bells_whose_tails_reach_where_a_light_tail_overflows(entry):
    x, width = lifetimes(fj.Gompertz, 12)[1:], 0.05

    def objective(theta):
        shape, rate = theta

        def bells(t):
            return 1 / (1 + ((t - x) / width) ** 4)

        def survivors(t):
            return bells(t) * np.exp(-shape * (np.exp(rate * t) - np.exp(rate * entry)))

        mean_sf = integrate.quad_vec(survivors, entry, 20, epsrel=1e-12)[0] / integrate.quad_vec(bells, entry, inf)[0]
        return np.log(-np.diff(mean_sf, prepend=1, append=0)).sum()

    data = fj.bell(x, width, 2)
    theta = values(fj.fit(fj.Gompertz, data.truncated(entry) if entry else data, "mps").params)
    gradient, hessian = oracle.slope_and_curvature(objective, theta)
    assert_allclose(theta - np.linalg.solve(hessian, gradient), theta, rtol=1e-6)


def test_spacings_refuse_nested_observations():
    nested = fj.fuzzify([5, 5, 5], absolute=[0.1, 0.2, 0.3])
    assert status_of(fj.Exponential, nested, "mps") == fj.Status.NO_SPACINGS


def with_mle(family, n, params):
    """A sample whose MLE is `params`: a power and a multiple of evenly spaced quantiles."""
    base = in_scipy(family(*params)).ppf((np.arange(n) + 0.5) / n)

    def sample(v):
        return np.exp(v[0]) * base ** (1 + v[1:].sum())

    def miss(v):
        return np.log(values(fj.fit(family, fj.crisp(sample(v))).params) / params)

    return fj.crisp(sample(optimize.fsolve(miss, np.zeros(len(params)), epsfcn=1e-12)))


@pytest.mark.parametrize(
    ("family", "n", "params", "bias", "atol"),
    [
        (fj.InverseLindley, 58, [60.0016], [1.017], 5e-4),
        (fj.Weibull, 50, [2.5751, 38.0866], [0.07105, -0.04572], 5e-6),
        case(fj.Gamma, 254, [4.0082, 1.0], [0.0448278], 1e-6, always=False),
    ],
)
def test_the_cox_snell_biases_of_mazucheli_menezes_and_nadarajah(family, n, params, bias, atol):
    found = fj.fit(family, with_mle(family, n, params), "cox-snell").diagnostics["bias"]
    assert_allclose(values(found)[: len(bias)], bias, atol=atol, rtol=0)


FUZZY, STOPPED = fj.observe.NoisyReport(relative=0.1), fj.observe.Exact(censoring=fj.observe.TypeI(2.5))


@pytest.mark.parametrize(
    ("truth", "scheme"),
    [
        case(fj.Exponential(1.0), FUZZY, always=True),
        case(fj.Exponential(1.0), STOPPED, always=True),
        case(fj.Weibull(1.8, 2.0), FUZZY, always=False),
        case(fj.Weibull(1.8, 2.0), STOPPED, always=False),
    ],
)
def test_cox_snell_lowers_the_bias_of_fuzzy_and_of_censored_data(truth, scheme):
    result = fj.simulate(truth, 25, scheme, ["newton", "cox-snell"], 8000, seed=1, targets=next(iter(truth.params)))
    plain, corrected = result.summary().itertuples()
    assert plain.bias > 8 * plain.bias_mcse
    assert abs(corrected.bias) < plain.bias / 4 + 3 * corrected.bias_mcse


def test_the_bootstrap_agrees_with_scipys():
    resamples, x = 8000, X[::2] ** 2
    fit = fj.fit(fj.Exponential, fj.crisp(x), fj.estimators.Bootstrap(resamples))

    def rate(x, axis):
        return 1 / x.mean(axis)

    for ours, theirs in (("percentile", "percentile"), ("bca", "BCa")):
        peer = stats.bootstrap((x,), rate, n_resamples=100_000, method=theirs, random_state=0)
        draws = peer.bootstrap_distribution
        share = np.array([(draws < end).mean() for end in peer.confidence_interval])
        found = np.array([(draws < end).mean() for end in fit.confint(method=ours)["rate"]])
        # BCa's estimated shift adds an error about as large as the quantile's own.
        assert (abs(found - share) < 4 * np.sqrt(2 * share * (1 - share) / resamples)).all()
    assert abs(fit.params["rate"] - (2 / x.mean() - draws.mean())) < 4 * draws.std() / np.sqrt(resamples)


def test_the_parametric_bootstrap_finds_the_exact_bias():
    """The MLE of an exponential rate has the mean rate × n / (n - 1)."""
    x, resamples = X[::4], 20_000
    fit = fj.fit(fj.Exponential, fj.crisp(x), fj.estimators.Bootstrap(resamples, fj.observe.Exact()))
    error = fit.stderr["rate"] / np.sqrt(resamples)
    assert abs(fit.diagnostics["bias"]["rate"] - 1 / x.mean() / 9) < 4 * error


def test_resamples_with_no_estimate_are_counted_and_reported():
    """A resample has no MLE when all its values are equal."""
    with pytest.warns(fj.FitWarning, match="resamples have no estimate"):
        fit = fj.fit(fj.LogNormal, fj.crisp([1, 2, 5]), "bootstrap")
    failed = fit.diagnostics["failed_resamples"]
    assert failed == np.isnan(fit.draws["mu"]).sum()
    assert abs(failed - 1000 / 9) < 4 * np.sqrt(1000 * 8 / 81)


def test_a_users_own_estimator():
    def moments(family, data, key):
        return family(data.weights.sum() / (data.weights * data.core[0]).sum())

    fit = fj.fit(fj.Exponential, fj.crisp(X), fj.estimators.Custom(moments))
    assert fit.method == "moments"
    assert_allclose(fit.params["rate"], 1 / X.mean())
    assert np.isnan(fit.stderr["rate"])
