"""Targets as text, prediction, hierarchical priors, a user's loss and bootstrap-t, against closed forms and SciPy."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import Gamma, Normal, Uniform
from pytest import approx
from scipy import integrate, special, stats

import fuzzyjax as fj
from fuzzyjax.estimators import Bootstrap, EBayes, Lindley, Metropolis, Quadrature

X = np.random.default_rng(5).gamma(3.0, 1.0, 12)
CENSORED = fj.concatenate([fj.crisp(X), fj.interval(6.0, np.inf, weights=30)])
TOTAL = X.sum() + 180
full = pytest.mark.full


@pytest.mark.parametrize(
    ("family", "twin"),
    [
        (fj.Gamma, lambda a, b: stats.gamma(a, scale=b)),
        pytest.param(fj.Gumbel, stats.gumbel_r, marks=full),
        pytest.param(fj.Pareto, lambda a, b: stats.pareto(a, scale=b), marks=full),
    ],
)
def test_targets_as_text(family, twin):
    fit = fj.fit(family, fj.crisp(X + 6))
    twin, t = twin(*fit.params.values()), 9.0
    beyond = integrate.quad(twin.sf, t, np.inf)[0]
    expected = {"entropy": twin.entropy(), "mrl(9)": beyond / twin.sf(t), "rmst(9)": twin.mean() - beyond}
    expected["CL(2)"] = (twin.mean() - 2) / twin.std()
    assert fit.table(list(expected)).set_index("target").estimate.to_dict() == approx(expected)
    assert fit.mean(given=t).estimate == approx(t + expected["mrl(9)"])
    assert fit.reliability([8.0, 11.0], given=t).estimate == approx([1, twin.sf(11) / twin.sf(t)])
    assert fit.quantile(0.3, given=t).estimate == approx(twin.isf(0.7 * twin.sf(t)))


def test_entropy_at_each_draw():
    fit = fj.fit(fj.Weibull, fj.crisp(X), Metropolis(draws=500), {"shape": "gamma(2, 1)", "scale": "gamma(2, 1)"})
    expected = stats.weibull_min(fit.draws["shape"], scale=fit.draws["scale"]).entropy().mean()
    assert fit.derived("entropy").estimate == approx(expected)


def test_prediction_for_an_exponential_is_the_exact_pivot():
    """The first of m further lifetimes, over the total time on test, is Lomax: (1 + m x / T)^-r."""
    fit, shares = fj.fit(fj.Exponential, CENSORED), [0.5, 0.05, 0.95]
    for size, given in ((1, None), (30, 6.0)):
        found = fit.predict(1, size, 0.9, given=given)
        expected = stats.lomax(12, scale=TOTAL / size).ppf(shares)
        assert np.array([found.estimate, found.low, found.high]) - (given or 0) == approx(expected, rel=2e-3)


def test_a_forecast_mixes_binomials():
    found, rates = fj.fit(fj.Exponential, CENSORED).forecast(5.0), stats.gamma(12, scale=1 / TOTAL)
    mixed = [rates.expect(lambda rate, k=k: stats.binom.cdf(k, 30, -np.expm1(-5 * rate))) for k in range(31)]
    assert found.estimate == approx(-30 * np.expm1(-5 * 12 / TOTAL))
    assert [found.low, found.high] == np.searchsorted(mixed, [0.025, 0.975]).tolist()
    chances, k = np.diff(mixed, prepend=0), np.arange(31)
    assert found.stderr == approx(np.sqrt(chances @ k**2 - (chances @ k) ** 2), rel=2e-3)


@full
def test_a_forecast_adds_up_over_rows_and_samples():
    other = fj.concatenate([fj.crisp(X / 2), fj.interval([1.0, 2.0], np.inf)])
    apart = sum(fj.fit(fj.Exponential, data).forecast(2.0).estimate for data in (CENSORED, other))
    both = fj.fit(fj.samples({"a": "exponential", "b": "exponential"}), {"a": CENSORED, "b": other})
    regression = fj.fit(fj.Exponential, both.data, formula="sample")
    assert both.forecast(2.0).estimate == approx(apart) == approx(regression.forecast(2.0).estimate)
    assert both.predict(at="b").high == approx(regression.predict(at={"sample": "b"}).high, rel=0.01)


def test_hierarchical_and_expected_bayes():
    """Given the prior Gamma(a, b), the posterior of the rate is Gamma(a + 12, b + T)."""

    def over(function):
        return integrate.dblquad(lambda b, a: function(a, b), 0.5, 2, 0, 20)[0]

    def evidence(a, b):
        return b**a * math.gamma(a + 12) / math.gamma(a) * (X.sum() / (b + X.sum())) ** 12 / (b + X.sum()) ** a

    def mean(a, b):
        return (a + 12) / (b + X.sum())

    prior = {"rate": fj.hyperprior(lambda a, b: Gamma(a, b), a=Uniform(0.5, 2.0), b=Uniform(0.0, 20.0))}
    hierarchical = over(lambda a, b: mean(a, b) * evidence(a, b)) / over(evidence)
    assert fj.fit(fj.Exponential, fj.crisp(X), "quadrature", prior).params["rate"] == approx(hierarchical, rel=1e-4)
    fit = fj.fit(fj.Exponential, fj.crisp(X), "e-bayes", {"rate": "gamma(uniform(0.5, 2), uniform(0, 20))"})
    assert fit.params["rate"] == approx(over(mean) / 30, rel=1e-4)
    linex = over(lambda a, b: (a + 12) * np.log1p(2 / (b + X.sum())) / 2) / 30
    assert fj.Fit.from_json(fit.to_json()).under("linex(2)").params["rate"] == approx(linex, rel=1e-4)


@full
@pytest.mark.parametrize("method", [Lindley(), "tierney-kadane", "quadrature"])
def test_expected_bayes_in_a_study(method):
    prior = {"rate": fj.hyperprior(lambda b: Gamma(2.0, b), b=Gamma(4.0, 4.0))}
    study = fj.simulate(fj.Exponential(1.0), 200, "exact", EBayes(method), 3, prior=prior, targets=["rate", "R(1)"])
    total = study.replay(0).corners[0].sum()
    expected = [
        stats.gamma(4, scale=1 / 4).expect(f)
        for f in (lambda b: 202 / (b + total), lambda b: (1 + 1 / (b + total)) ** -202)
    ]
    assert study.estimates().query("replication == 0").estimate.tolist() == approx(expected, rel=3e-4)


def test_a_hyperprior_that_no_rule_resolves_is_no_success():
    prior = {"mu": fj.hyperprior(lambda m: Normal(m, 0.001), m=Normal(0.0, 100.0))}
    with pytest.raises(fj.FitError):
        fj.fit(fj.Normal, fj.crisp(X), "quadrature", prior, fixed={"sigma": 1.0})


def test_a_loss_of_ones_own():
    """The precautionary loss gives the root of the second moment, and the absolute loss the median."""
    posterior = stats.gamma(12, scale=1 / X.sum())
    fit = fj.fit(
        fj.Exponential, fj.crisp(X), Quadrature(loss=lambda estimate, value: (estimate - value) ** 2 / estimate)
    )
    assert fit.params["rate"] == approx(np.sqrt(posterior.moment(2)), rel=1e-5)
    median = fit.under(lambda estimate, value: jnp.abs(estimate - value)).params["rate"]
    assert median == approx(posterior.median(), abs=0.01 * posterior.std())
    with pytest.raises(fj.DataError, match="whole posterior"):
        fj.fit(fj.Exponential, fj.crisp(X), Lindley(loss=lambda estimate, value: (estimate - value) ** 4))


def test_bootstrap_t_finds_the_exact_interval_of_a_pivot():
    fit = fj.fit(fj.Exponential, fj.crisp(X), Bootstrap(4000, observe=fj.observe.Exact()))
    shares = stats.gamma(12, scale=1 / X.sum()).cdf(fit.confint(0.9, "bootstrap-t")["rate"])
    assert shares == approx([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / 4000))


def test_a_bias_too_large_to_subtract_is_corrected_on_the_log_scale():
    survivors = fj.interval([300, 800, 1500], np.inf, weights=[700, 700, 200])
    data = fj.concatenate([fj.crisp([150, 400, 700, 1000, 1200, 1450]), survivors])
    fit, mle = fj.fit(fj.Weibull, data, Bootstrap(500)), fj.fit(fj.Weibull, data)
    assert fit.diagnostics["on_log_scale"] == 1
    assert np.log(fit.params["scale"]) == approx(
        2 * np.log(mle.params["scale"]) - np.nanmean(np.log(fit.draws["scale"]))
    )


def test_an_arrhenius_term_is_in_electron_volts():
    celsius = np.tile([40.0, 80.0], 6)
    fit = fj.fit(fj.LogNormal, fj.crisp(X).with_covariates({"c": celsius}), formula="arrhenius(c)")
    assert fit.params["mu:arrhenius(c)"] == approx(np.polyfit(11604.518 / (celsius + 273.15), np.log(X), 1)[0])


def test_a_weibull_prediction_is_lawlesss_exact_interval():
    x, shape = np.sort(X)[:8], np.exp(np.linspace(-3, 3, 600))
    total = (x ** shape[:, None]).sum(1) + 4 * x[-1] ** shape
    mass = special.softmax(7 * np.log(shape) + shape * np.log(x).sum() - 8 * np.log(total))
    found = fj.fit(fj.Weibull, fj.concatenate([fj.crisp(x), fj.interval(x[-1], np.inf, weights=4)])).predict()
    survival = [mass @ (1 + t**shape / total) ** -8 for t in (found.low, found.estimate, found.high)]
    assert survival == approx([0.975, 0.5, 0.025], abs=1e-3)
