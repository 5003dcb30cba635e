"""The Bayesian methods against a conjugate posterior, and the samplers against quadrature."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from samples import lifetimes, status_of, values
from scipy import special, stats

import fuzzyjax as fj
from fuzzyjax.estimators import NUTS, GeneralEntropy, Gibbs, Lindley, Linex, Metropolis, Quadrature, TierneyKadane

X = lifetimes(fj.Exponential, 60)
DATA, PRIOR = fj.crisp(X), {"rate": dist.Gamma(2.0, 3.0)}
SHAPE, RATE = 2 + len(X), 3 + X.sum()
POSTERIOR = stats.gamma(SHAPE, scale=1 / RATE)
# The errors of the two approximations are O(1/n²).
ACCURACY = [(Quadrature, 1e-8), (TierneyKadane, 3 / len(X) ** 2), (Lindley, 10 / len(X) ** 2)]


@pytest.mark.parametrize(("method", "rtol"), ACCURACY)
def test_posterior_means_of_the_parameter_and_of_functions(method, rtol):
    fit = fj.fit(fj.Exponential, DATA, method(), PRIOR)
    assert_allclose(fit.params["rate"], SHAPE / RATE, rtol=rtol)
    assert_allclose(fit.reliability([0, 1]).estimate, [1, (RATE / (RATE + 1)) ** SHAPE], rtol=rtol)
    negative = fit.derived(lambda d: jnp.log(d.rate)).estimate
    assert_allclose(negative, special.digamma(SHAPE) - np.log(RATE), atol=rtol)
    assert negative < 0


@pytest.mark.parametrize(("method", "rtol"), ACCURACY)
@pytest.mark.parametrize(
    ("loss", "expected"),
    [(Linex(1.5), SHAPE * np.log1p(1.5 / RATE) / 1.5), (GeneralEntropy(2), np.sqrt((SHAPE - 1) * (SHAPE - 2)) / RATE)],
)
def test_losses(method, rtol, loss, expected):
    assert_allclose(fj.fit(fj.Exponential, DATA, method(loss=loss), PRIOR).params["rate"], expected, rtol=rtol)


def test_the_mode_and_the_default_prior():
    assert_allclose(fj.fit(fj.Exponential, DATA, "map", PRIOR).params["rate"], (SHAPE - 1) / RATE)
    assert_allclose(fj.fit(fj.Exponential, DATA, "map").params["rate"], (len(X) - 1) / X.sum())


def test_credible_intervals():
    fit = fj.fit(fj.Exponential, DATA, "quadrature", PRIOR)
    assert_allclose(fit.stderr["rate"], POSTERIOR.std())
    assert_allclose(POSTERIOR.cdf(fit.confint(method="equal-tailed")["rate"]), [0.025, 0.975], atol=1e-4)
    low, high = fit.confint()["rate"]
    assert_allclose(POSTERIOR.cdf(high) - POSTERIOR.cdf(low), 0.95, atol=1e-4)
    assert_allclose(POSTERIOR.pdf(low), POSTERIOR.pdf(high), rtol=0.05)


def test_a_bounded_prior_truncates_the_posterior():
    fit = fj.fit(fj.Exponential, DATA, "quadrature", {"rate": dist.Uniform(0.25, 0.625)})
    expected = stats.gamma(len(X) + 1, scale=1 / X.sum()).expect(lb=0.25, ub=0.625, conditional=True)
    assert_allclose(fit.params["rate"], expected, rtol=1e-6)


def test_an_approximation_that_leaves_the_range_says_so():
    assert status_of(fj.Exponential, DATA, "lindley", {"rate": dist.Gamma(2.0, 500.0)}) == fj.Status.OUT_OF_RANGE


def test_quadrature_refuses_a_mean_that_does_not_exist():
    """With one observation the posterior of the rate is exponential, so its reciprocal has no mean."""
    fit = fj.fit(fj.Exponential, fj.crisp(2.0), "quadrature", {"rate": dist.Gamma(1e-9, 1e-9)})
    assert_allclose(fit.params["rate"], 0.5, rtol=1e-6)
    with pytest.raises(fj.FitError, match="error check"):
        fit.derived(lambda d: 1 / d.rate**2)


@pytest.mark.full
@pytest.mark.parametrize(
    "sampler",
    [Metropolis(), Gibbs(), NUTS(draws=500, warmup=200)],
    ids=lambda s: s.name,
)
def test_a_sampler_agrees_with_quadrature(sampler):
    import arviz

    data = fj.fuzzify(lifetimes(fj.Gamma, 15), relative=0.1)
    prior = {"shape": fj.prior_from_moments(3, 4), "scale": fj.prior_from_moments(1, 1, "inverse-gamma")}
    exact, fit = (fj.fit(fj.Gamma, data, method, prior) for method in ("quadrature", sampler))
    chains, ess = fit.to_arviz(), values(fit.diagnostics["ess"])
    assert (abs(values(fit.params) - values(exact.params)) < 4 * values(exact.stderr) / np.sqrt(ess)).all()
    for name, (low, high) in exact.confint(0.8, "equal-tailed").items():
        inside = ((fit.draws[name] > low) & (fit.draws[name] < high)).mean()
        assert abs(inside - 0.8) < 4 * np.sqrt(0.16 / ess.min())
        assert fit.draws[name].shape == (4, sampler.draws)
        for ours, theirs in (("ess", "bulk"), ("ess_tail", "tail")):
            assert_allclose(fit.diagnostics[ours][name], float(arviz.ess(chains, method=theirs)[name]), rtol=1e-6)
        assert_allclose(fit.diagnostics["rhat"][name], float(arviz.rhat(chains, method="rank")[name]), rtol=1e-9)


def test_short_chains_come_with_a_warning_and_follow_their_seed():
    with pytest.warns(fj.FitWarning, match="mix poorly"):
        first, again, other = (fj.fit(fj.Exponential, DATA, Metropolis(10, 0), seed=seed) for seed in (1, 1, 2))
    assert first.status == fj.Status.POOR_MIXING
    assert first.params == again.params != other.params


@pytest.mark.parametrize("kind", ["gamma", "inverse-gamma", "normal", "log-normal"])
def test_a_prior_has_the_moments_asked_for(kind, x64):
    prior = fj.prior_from_moments(3.0, 0.7, kind)
    assert_allclose([prior.mean, prior.variance], [3, 0.7])
