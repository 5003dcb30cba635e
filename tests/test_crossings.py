"""Where two features meet: labels, nested models, own estimators, and large counts."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from pytest import approx

import fuzzyjax as fj
from fuzzyjax.api.goodness import resamples


def scores(n):
    return -np.log((np.arange(n) + 0.5) / n)


TWO = fj.mixture(fj.Exponential, fj.Exponential)


@pytest.mark.full
def test_a_study_keeps_the_labels_of_its_truth():
    table = fj.simulate(
        TWO(0.1, 5.0, 0.7), 400, fj.observe.Exact(censoring=fj.observe.TypeI(20)), replications=16, search="never"
    ).summary()
    assert (abs(table.bias) < 0.05 * table.truth + 4 * table.bias_mcse).all() and (table.rmse < 0.3 * table.truth).all()


@pytest.mark.full
def test_a_study_of_a_regression_keeps_them_too():
    params = {"rate_1:Intercept": -2.0, "rate_1:x": 0.3, "rate_2:Intercept": 2.0, "rate_2:x": -0.3, "weight_1": 0.7}
    table = fj.simulate(fj.regression(TWO, "x", params), 600, covariates={"x": [-1, 0, 1]}, replications=16).summary()
    assert (table.rmse < 0.25).all()


def test_posterior_means_keep_the_components_apart():
    x, grid = np.r_[scores(25), 8 * scores(25)], np.exp(np.linspace(-5, 3, 121))
    a, b, w = np.meshgrid(grid, grid, (np.arange(60) + 0.5) / 60, indexing="ij", sparse=True)
    log = (
        sum(np.log(w * a * np.exp(-a * t) + (1 - w) * b * np.exp(-b * t)) for t in x) + 2 * np.log(a * b) - 2 * (a + b)
    )
    mass = np.exp(log - log.max()) * ((a > b) + (a == b) / 2)
    fit = fj.fit(TWO, fj.crisp(x), "quadrature", {"rate_1": "gamma(2, 2)", "rate_2": "gamma(2, 2)"})
    assert list(fit.params.values()) == approx([(mass * v).sum() / mass.sum() for v in (a, b, w)], rel=2e-3)


RNG = np.random.default_rng(1)
X, Z = RNG.normal(size=(2, 120))
ROWS = fj.crisp(np.exp(1 + 0.02 * X) * RNG.weibull(1.6, 120)).with_covariates({"x": X, "z": Z})


@pytest.mark.filterwarnings("ignore::fuzzyjax.FitWarning")
@pytest.mark.parametrize(
    ("smaller", "larger", "nested"),
    [
        ((fj.Exponential, "x"), (fj.Weibull, "x + z"), True),
        ((fj.Exponential, "x"), (fj.Weibull, {"shape": "x + z"}), False),
        ((fj.Weibull, {"shape": "x"}), (fj.Weibull, "x + z"), False),
        ((fj.LogNormal, None), (fj.cure(fj.Weibull), None), False),
    ],
)
def test_a_likelihood_ratio_needs_nested_models(smaller, larger, nested):
    fits = [fj.fit(family, ROWS, formula=formula) for family, formula in (smaller, larger)]
    if nested:
        assert fj.likelihood_ratio(*fits).statistic == approx(2 * (fits[1].loglik - fits[0].loglik))
    else:
        with pytest.raises(fj.DataError, match="not nested"):
            fj.likelihood_ratio(*fits)


def test_two_samples_with_equal_numbers_are_independent():
    strength, stress = (fj.fit(fj.Exponential, fj.crisp([1, 2, 3], weights=[3, 4, 3])) for _ in range(2))
    assert fj.stress_strength(strength, stress).stderr == approx(np.sqrt(2 / 10) / 4)


def test_a_row_from_0_is_an_interval_on_the_whole_line():
    data = fj.interval([0, 0, 2, 3, 5], [1, 1, 2, 3, 5])
    with pytest.warns(fj.FitWarning, match="2 observations start at 0.*-inf"):
        assert "2 interval" in repr(fj.fit(fj.Normal, data))
    assert "2 left-censored" in repr(fj.fit(fj.Weibull, data))


def test_an_own_estimator_is_scored_on_the_distribution_that_it_returns():
    def exponential(family, data, key):
        rate = 1 / data.core[0].mean()
        return fj.Exponential(rate), rate**2 / 50

    def known_shape(family, data, key):
        scale = jnp.sqrt((data.core[0] ** 2).mean())
        return family(2.0, scale), jnp.diag(jnp.array([0, scale**2 / 200]))

    truth = fj.Weibull(2.0, 3.0)
    study = fj.simulate(truth, 50, methods=[exponential], targets=["mean"], replications=4)
    assert study.estimates().estimate[0] == approx(study.replay(0).core[0].mean())
    with pytest.raises(fj.DataError, match="says nothing of the true weibull's shape"):
        fj.simulate(truth, 50, methods=[exponential], replications=4)
    own, newton = (
        fj.simulate(truth, 50, methods=[known_shape, "newton"], fixed=["shape"], replications=4).summary().modelse
    )
    assert own == approx(newton, rel=1e-3)


def test_a_parametric_bootstrap_takes_the_plan_of_its_cell():
    scheme = fj.observe.Exact(censoring=fj.observe.TypeII(10))
    methods = {
        "own": fj.estimators.Bootstrap(20, observe=scheme),
        "other": fj.estimators.Bootstrap(20, observe=fj.observe.Exact()),
    }
    own, other = fj.simulate(fj.Exponential(1.0), 40, scheme, methods, 4).summary().length
    assert own == approx(other)


def test_a_study_takes_a_mixture_prior():
    prior = {
        "rate": dist.MixtureSameFamily(dist.Categorical(np.array([0.5, 0.5])), dist.Gamma(2.0, np.array([1.0, 3.0])))
    }
    assert (
        fj.simulate(fj.Exponential(1.0), 20, methods="map", replications=4, prior=prior, search="never")
        .summary()
        .failures[0]
        == 0
    )


def test_a_method_that_often_fails_is_marked_and_not_ranked():
    def selective(family, data, key):
        return family(jnp.where(data.core[0].mean() > 1, 1.0, jnp.nan))

    table = fj.simulate(fj.Exponential(1.0), 20, methods=[selective, "newton"], replications=40).to_latex(best=True)
    (row,) = (line for line in table.splitlines() if "MSE &" in line)
    first, second = row.split("&")[-2:]
    assert "dagger" in first and "fontseries" not in first and "fontseries" in second


def test_a_test_of_fit_draws_only_the_survivors_that_may_fail(x64):
    x = np.sqrt((np.arange(40) + 0.5) / 40)
    fit = fj.fit(fj.Weibull, fj.interval(np.r_[x, 1], np.r_[x, np.inf], weights=[1] * 40 + [10**8]))
    units, slots = fit._solved.compute(lambda problem: resamples.each_unit(problem, fit._solved.solution.mode.z), "")
    assert len(units) < 150 and slots.counts.sum() == fit.n
    rng = np.random.default_rng(0)
    failures = [(slots.probabilities(rng.random(len(units))) < 40 / fit.n).sum() for _ in range(400)]
    assert np.mean(failures) == approx(40, abs=4 * np.sqrt(40 / 400))
    assert np.var(failures) == approx(40, rel=4 * np.sqrt(2 / 400))
    assert (fit.goodness_of_fit(39).p_value > 0.9).all()  # the sample is a perfect one
