"""What a default must get right, with no option or warning to lean on."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import fuzzyjax as fj
from fuzzyjax.estimators import Linex, MEstimator, Quadrature

EVEN = (np.arange(40) + 0.5) / 40
X = stats.weibull_min(1.4, scale=3).ppf(EVEN)


@pytest.mark.parametrize(("times", "top"), [(X / 3000, 5.0), ([0.03], 6.0), (X[::8], 1.0)])
def test_e_bayes_under_a_wide_hyperprior(times, top):
    fit = fj.fit(fj.Exponential, fj.crisp(times), "e-bayes", {"rate": f"gamma(uniform(1, 2), uniform(0, {top}))"})
    assert_allclose(fit.params["rate"], (len(times) + 1.5) / top * np.log1p(top / np.sum(times)), rtol=2e-3)


def test_priors_that_differ_only_in_what_they_leave_unused_share_no_program():
    for family, fixed in ((fj.Exponential, None), (fj.Weibull, {"shape": 1.0}), (fj.Gamma, {"shape": 1.0})):
        (name,) = set(family.parameters()) - {"shape"}
        fit = fj.fit(family, fj.crisp(X), "e-bayes", {name: "gamma(2, uniform(1, 2))"}, fixed=fixed)
        assert_allclose(fit.mean().estimate, X.mean(), rtol=0.1)


@pytest.mark.filterwarnings("ignore::fuzzyjax.FitWarning")
def test_the_default_interval_of_a_threshold_is_its_profile():
    x = 5 + X
    fit = fj.fit(fj.shifted(fj.Weibull), fj.crisp(x))
    low, high = fit.confint()["threshold"]
    shape, _, scale = stats.weibull_min.fit(x, floc=low)
    cut_off = np.interp(fit.params["shape"], [1, 2], stats.chi2.ppf(0.95, [2, 1]))
    assert_allclose(2 * (fit.loglik - stats.weibull_min.logpdf(x, shape, low, scale).sum()), cut_off, rtol=1e-3)
    assert low < 5 < high <= x.min()
    assert all(a < fit.params[name] < b for name, (a, b) in fit.confint(method="profile").items())


@pytest.mark.full
@pytest.mark.parametrize("shape", [1.2, 1.5, 2.0, 3.0])
def test_the_interval_of_a_threshold_covers(shape):
    truth = fj.shifted(fj.Weibull)(shape, 3.0, 5.0)
    found = fj.simulate(truth, 60, targets=["threshold"], replications=600, seed=1).summary().iloc[0]
    # At the shape 1.2, three samples in ten have no interior maximum, and the rest are a selection.
    assert 0.92 < found["coverage"] < (0.98 if shape > 1.2 else 1)


def test_a_forecast_averages_over_the_age_of_a_survivor():
    fit = fj.fit(fj.Weibull, fj.concatenate([fj.crisp(X), fj.trapezoidal(1, 5, np.inf, np.inf, weights=8)]))
    law = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])
    now, later = (integrate.quad(law.sf, 1 + more, 5 + more)[0] for more in (0, 1.5))
    assert_allclose(fit.forecast(1.5).estimate, 8 * (1 - later / now), rtol=1e-4)


class Unnormalised(fj.Family):
    scale: float = fj.positive()

    def log_density(self, x):
        return jnp.log(x) - x / self.scale - jnp.log(self.scale)


def test_estimate_and_every_fit_refuse_what_is_no_density():
    for _ in range(2):
        with pytest.raises(fj.DataError, match="does not integrate to 1"):
            fj.fit(Unnormalised, fj.crisp(X))
    assert fj.estimate(Unnormalised, fj.crisp(X)).status == fj.Status.NOT_A_DENSITY


class WrongAbove(fj.Family):
    """An exponential, whose constant is wrong only for a scale above 20."""

    scale: float = fj.positive()

    def log_density(self, x):
        return -x / self.scale - jnp.log(self.scale) + 0.1 * jnp.maximum(jnp.log(self.scale / 20), 0) ** 3


def test_a_family_is_checked_at_each_estimate():
    assert_allclose(fj.fit(WrongAbove, fj.crisp(X)).params["scale"], X.mean(), rtol=1e-6)
    with pytest.raises(fj.DataError, match="does not integrate to 1"):
        fj.fit(WrongAbove, fj.crisp(15 * X))


class LogCauchy(fj.Family):
    """Some of its probability lies beyond the range of floating point."""

    location: float = fj.real()
    scale: float = fj.positive()

    def log_density(self, x):
        return jnp.log(self.scale / jnp.pi / x) - jnp.log((jnp.log(x) - self.location) ** 2 + self.scale**2)

    def log_upper_tail(self, x):
        return jnp.log(jnp.arctan2(self.scale, jnp.log(x) - self.location) / jnp.pi)


def test_a_log_cauchy_is_a_density():
    study = fj.simulate(LogCauchy(1.0, 0.5), 30, replications=2)
    expected = stats.cauchy.fit(np.log(study.replay(0).core[0]))
    assert_allclose(study.estimates()["estimate"][:2], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("text", "twin"),
    [
        ("f(x) = s / (pi*x*((log(x) - m)^2 + s^2))", lambda x: stats.cauchy(1.5, 1.5).logpdf(np.log(x)) - np.log(x)),
        ("f(x) = exp(-abs(x - m)) / 2", stats.laplace(1.5).logpdf),
        (r"S(x) = exp(-\lambda*x^2.5)", stats.weibull_min(2.5, scale=1.5**-0.4).logpdf),
    ],
)
def test_a_formula_is_read_as_the_density_that_it_is(text, twin, x64):
    family = fj.parse_family(text)
    assert_allclose(family(*[1.5] * len(family.parameters())).log_prob(X[:9]), twin(X[:9]), rtol=1e-9)


def test_estimate_gives_no_posterior_mean_that_is_infinite():
    data = fj.crisp([1.5, 2.0, 5.0])
    with pytest.warns(fj.FitWarning, match="scale has no posterior mean"):
        assert fj.fit(fj.Weibull, data, "tierney-kadane").params["scale"] == np.inf
    assert not np.isfinite(fj.estimate(fj.Weibull, data, "tierney-kadane").params["scale"])


def test_a_posterior_deviation_that_is_infinite():
    """After two failures the mean life is an inverse gamma of shape 2."""
    found = fj.fit(fj.Exponential, fj.crisp([2.0, 5.0]), "quadrature").mean()
    assert_allclose([found.estimate, found.stderr], [7.0, np.inf], rtol=1e-3)


def test_a_loss_is_no_conflict_with_the_prior():
    """The loss takes the rate so far down that the likelihood alone would reject it."""
    fit = fj.fit(fj.Exponential, fj.crisp(X[::4] / 80), Quadrature(loss=Linex(2.5)), {"rate": "gamma(1, 0.01)"})
    assert_allclose(fit.params["rate"], 11 / 2.5 * np.log1p(2.5 / (0.01 + X[::4].sum() / 80)), rtol=1e-3)
    assert not any("conflicts" in message for message in fit.warnings)


def test_a_fitted_distribution_keeps_its_digits():
    x = 1e9 + stats.norm.ppf(EVEN, scale=20)
    assert_allclose(fj.fit(fj.Normal, fj.crisp(x)).dist.sf(1e9 + 7), stats.norm.sf(1e9 + 7, x.mean(), x.std()), 1e-6)


def test_the_gradient_of_a_failed_estimate_is_nan_only_where_it_is_used():
    def shapes(x):
        return jax.vmap(lambda row: fj.estimate(fj.Weibull, fj.crisp(row)).params["shape"])(x)

    samples = jnp.array([[1.0, 2.0, 4.0], [3.0, 3.0, 3.0]])
    found, pull = jax.vjp(shapes, samples)
    assert np.isnan(found[1]) and np.isnan(pull(jnp.ones(2))[0][1]).all()
    assert np.isfinite(pull(jnp.array([1.0, 0.0]))[0]).all()


def test_widths_that_move_a_fit_are_reported():
    x = stats.weibull_min(6).ppf((np.arange(300) + 0.5) / 300)
    with pytest.warns(fj.FitWarning, match="widths of the triangles have moved scale from 0.994"):
        fj.fit(fj.Weibull, fj.fuzzify(x, relative=0.3))
    assert not fj.fit(fj.Weibull, fj.fuzzify(x, relative=0.03)).warnings


@pytest.mark.filterwarnings("ignore:the widths")
def test_a_loss_that_calls_its_own_jitted_function(x64):
    data, helper = fj.fuzzify(X, relative=0.9), jax.jit(fj.log_probabilities)
    helper(fj.Weibull(1.4, 3.0), data)
    plain, jitted = (
        fj.fit(fj.Weibull, data, MEstimator(lambda dist, rows, f=f: -f(dist, rows))).params["shape"]
        for f in (fj.log_probabilities, helper)
    )
    assert_allclose([plain, jitted], fj.fit(fj.Weibull, data).params["shape"], rtol=1e-6)


def test_censored_distances_do_not_run_to_where_nothing_fails():
    x = np.minimum(2 + X, 6.0)
    data = fj.interval(x, np.where(x < 6, x, np.inf))
    fit = fj.fit(fj.shifted(fj.Weibull), data, "cvm", fixed={"shape": 1.4, "scale": 3.0})
    assert_allclose(fit.params["threshold"], 2.0, atol=1e-3)


def test_a_test_of_fit_counts_its_classes():
    """Pearson's statistic is 0.4 for the first counts, and 400 for a thousand times as many."""
    edges, counts = np.array([0, 0.5, 1, 1.5, 2.2, np.inf]), np.array([1925, 2608, 2140, 1935, 1392])
    for factor, fits in ((1, True), (1000, False)):
        fit = fj.fit(fj.Weibull, fj.interval(edges[:-1], edges[1:], weights=factor * counts))
        p_values = fit.goodness_of_fit(99, observe=fj.observe.Inspections(edges[1:-1]))["p_value"]
        assert (p_values > 0.2).all() if fits else (p_values == 0.01).all()


def test_a_refusal_advises_only_what_can_help():
    with pytest.raises(fj.FitError, match="kink that moves") as refusal:
        fj.fit(fj.parse_family("f(x) = exp(-abs(x - m) / b) / (2*b)"), fj.crisp(X[:21]))
    assert "try method" not in str(refusal.value)
    with pytest.raises(fj.FitError, match="no maximum") as refusal:
        fj.fit(fj.Weibull, fj.crisp([4, 4, 4]))
    assert "prior" not in str(refusal.value)
