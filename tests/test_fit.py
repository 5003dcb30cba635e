"""Maximum likelihood: known answers, failures with their reasons, and intervals."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from samples import in_scipy, lifetimes, status_of, values
from scipy import optimize, stats

import fuzzyjax as fj

inf = np.inf
X = lifetimes(fj.Weibull)
FEW_FAILURES = fj.interval([1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 5, inf], weights=[1, 1, 1, 1, 1, 100])


@pytest.mark.parametrize(
    ("family", "data", "expected"),
    [
        (fj.Weibull, fj.interval([1, 10, 100], [10, 100, 1000]), [0.6530559, 73.39314]),
        (fj.Weibull, FEW_FAILURES, [1.215545, 71.83222]),
        (fj.LogNormal, fj.interval(np.arange(11), np.arange(1, 12)), [1.459588, 0.8074439]),
    ],
)
def test_small_inputs_that_break_other_fitters(family, data, expected):
    assert_allclose(values(fj.fit(family, data).params), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "data",
    [
        fj.interval(1, 10),
        fj.crisp([10, 10, 10]),
        fj.interval([13760, 13467, 12011, 7798, 7928], [13760, inf, inf, inf, inf]),
    ],
)
def test_no_maximum_is_said_clearly(data):
    with pytest.raises(fj.FitError, match="no maximum.*fix a parameter") as caught:
        fj.fit(fj.Weibull, data)
    assert caught.value.status == fj.Status.NO_MAXIMUM


# The corners of two trapezoids, whose memberships sum to 1 from 2 on, and to less below it. So the likelihood rises
# toward the multinomial's maximum, and no density with mass below 2 reaches it.
TWO_CLASSES = np.array([[1.5, 2, 2, 3], [2, 3, inf, inf]])


@pytest.mark.parametrize("counts", [[3, 7], pytest.param([6, 14], marks=pytest.mark.full)])
def test_a_bump_of_the_grids_error_on_a_plateau_is_no_maximum(counts):
    assert status_of(fj.Gamma, fj.trapezoidal(*TWO_CLASSES.T, weights=counts)) == fj.Status.NO_MAXIMUM


@pytest.mark.full
def test_nor_is_it_one_in_a_study():
    def classified(key, x):
        corners = np.repeat(TWO_CLASSES, [3, 7], axis=0)
        return fj.trapezoidal(*(0 * x + corner for corner in corners.T))

    study = fj.simulate(fj.Gamma(2.0, 2.0), 10, classified, replications=2, search="always")
    assert set(study.estimates()["status"]) == {"no-maximum"}


def test_a_family_that_runs_to_its_limit_has_no_maximum():
    pareto = (1 - (np.arange(60) + 0.5) / 60) ** -0.8
    assert status_of(fj.ScaledBurrXII, fj.crisp(pareto)) == fj.Status.NO_MAXIMUM


def test_a_ridge_is_singular_and_too_few_steps_do_not_converge():
    class Redundant(fj.Family):
        first: float = fj.positive()
        second: float = fj.positive()

        def log_density(self, x):
            return jnp.log(self.first * self.second) - self.first * self.second * x

    assert status_of(Redundant, fj.crisp(X)) == fj.Status.SINGULAR
    hurried = fj.estimators.Newton(max_steps=1)
    assert status_of(fj.Weibull, fj.crisp(X), hurried, start={"shape": 0.2}, search="never") == fj.Status.NOT_CONVERGED


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_the_unit_of_time_only_scales_the_scale(factor):
    base, scaled = (fj.fit(fj.Weibull, fj.fuzzify(X * f, relative=0.1)) for f in (1, factor))
    assert_allclose(values(scaled.params), values(base.params) * [1, factor], rtol=1e-9)
    assert_allclose(values(scaled.stderr), values(base.stderr) * [1, factor], rtol=1e-7)


def test_a_lognormal_with_a_negative_mu_has_its_closed_form():
    logs = np.log(X / 1000)
    fit = fj.fit(fj.LogNormal, fj.crisp(X / 1000))
    assert_allclose(values(fit.params), [logs.mean(), logs.std()], rtol=1e-10)
    assert_allclose(values(fit.stderr), logs.std() / np.sqrt([40, 80]), rtol=1e-8)
    deviance = -2 * in_scipy(fit.dist).logpdf(X / 1000).sum()
    assert_allclose([fit.aic, fit.bic], [deviance + 4, deviance + 2 * np.log(40)])


def test_weights_are_frequencies():
    counts = np.arange(8) % 3
    weighted = fj.fit(fj.Weibull, fj.fuzzify(X[::5], relative=0.1, weights=counts))
    repeated = fj.fit(fj.Weibull, fj.fuzzify(np.repeat(X[::5], counts), relative=0.1))
    assert weighted.n == repeated.n == 7
    assert_allclose(weighted.cov, repeated.cov, rtol=1e-9)


def test_a_fixed_shape_leaves_the_closed_form_of_the_scale():
    fit = fj.fit(fj.Weibull, fj.crisp(X), fixed={"shape": 2})
    scale = np.sqrt(np.mean(X**2))
    assert_allclose([*fit.params.values(), *fit.stderr.values()], [2, scale, 0, scale / (2 * np.sqrt(40))], rtol=1e-8)
    assert fit.aic == 2 - 2 * fit.loglik
    assert fit.confint()["shape"] == (2, 2)


def test_a_grid_that_is_too_coarse_is_refined():
    """The density is a spike beside these triangles, which the first grid cannot resolve."""
    data = fj.concatenate([fj.fuzzify(np.linspace(9.9, 10.1, 20), absolute=0.001), fj.fuzzify([9, 11], absolute=4)])
    fit = fj.fit(fj.Weibull, data)
    frozen = in_scipy(fit.dist)
    x = np.linspace(5, 15, 400_001)
    wide = np.trapezoid(frozen.pdf(x[x < 10.3])[:, None] * data[20:].membership(x[x < 10.3, None]), x[x < 10.3], axis=0)
    assert abs(fit.loglik - oracle.log_likelihood(frozen, data[:20]) - np.log(wide).sum()) < 1e-6


@pytest.mark.full
def test_a_density_that_no_grid_resolves_is_reported():
    class Rough(fj.Family):
        rate: float = fj.positive()

        def log_density(self, x):
            return jnp.log(self.rate) - self.rate * x + jnp.log1p(0.9 * jnp.sign(jnp.sin(300 * x)))

    assert status_of(Rough, fj.fuzzify(X, relative=0.3)) == fj.Status.INACCURATE


def test_log_and_wald_intervals():
    fit, z = fj.fit(fj.Weibull, FEW_FAILURES), stats.norm.ppf([0.05, 0.95])
    scale, error = fit.params["scale"], fit.stderr["scale"]
    assert_allclose(fit.confint(0.9)["scale"], scale * np.exp(z * error / scale))
    assert_allclose(fit.confint(0.9, "wald")["scale"], scale + z * error)
    found = fit.reliability([0, 0.01, 6, 500, inf])
    assert (found.estimate[0], found.low[0], found.high[0]) == (1, 1, 1)
    assert ((found.low >= 0) & (found.low <= found.estimate) & (found.estimate <= found.high) & (found.high <= 1)).all()


def test_functions_of_the_parameters_follow_the_delta_method():
    fit = fj.fit(fj.Weibull, fj.crisp(X))

    def frozen(theta):
        return in_scipy(fj.Weibull(*theta))

    pairs = [
        (fit.reliability(1.5), lambda theta: frozen(theta).sf(1.5)),
        (fit.hazard(1.5), lambda theta: frozen(theta).pdf(1.5) / frozen(theta).sf(1.5)),
        (fit.quantile(0.1), lambda theta: frozen(theta).ppf(0.1)),
        (fit.derived(lambda d: d.shape - d.scale), lambda theta: theta[0] - theta[1]),
    ]
    for found, function in pairs:
        gradient = oracle.slope_and_curvature(function, values(fit.params))[0]
        assert_allclose(found.estimate, function(values(fit.params)), rtol=1e-12)
        assert_allclose(found.stderr, np.sqrt(gradient @ fit.cov @ gradient), rtol=1e-6)


def test_profile_intervals_end_where_the_deviance_reaches_its_quantile():
    x = X[::4]
    fit = fj.fit(fj.Weibull, fj.crisp(x))

    def loglik(shape, scale):
        return stats.weibull_min.logpdf(x, shape, scale=scale).sum()

    falls = [fit.loglik - loglik(k, np.mean(x**k) ** (1 / k)) for k in fit.confint(method="profile")["shape"]]
    found = fit.reliability(1.0, method="profile")
    for r in (found.low, found.high):
        best = optimize.minimize_scalar(lambda k, r=r: -loglik(k, (-np.log(r)) ** (-1 / k)), bounds=(0.2, 9))
        falls.append(fit.loglik + best.fun)
    assert found.low < found.estimate < found.high
    assert_allclose(falls, stats.chi2.ppf(0.95, 1) / 2, rtol=1e-5)


def test_the_information_lost_to_censoring_is_the_censored_share():
    fit = fj.fit(fj.Exponential, FEW_FAILURES)
    assert_allclose(fit.information_lost["rate"], 100 / 105, rtol=1e-7)


def test_the_summary_sets_the_fit_of_the_centres_beside_the_fuzzy_one():
    fit, exact = fj.fit(fj.Weibull, fj.fuzzify(X, relative=0.3)), fj.fit(fj.Weibull, fj.crisp(X))
    assert_allclose(values(fit.centres.params), values(exact.params), rtol=1e-10)
    assert 0 < fit.information_lost["shape"] < 0.5
    for number in (fit.params["shape"], fit.stderr["scale"], exact.params["shape"]):
        assert f"{number:.6g}" in fit.summary()
        assert f"{number:.6g}" in fit.summary()._repr_html_()


def test_the_fuzzy_reliability_band_comes_from_the_ends_of_the_cuts():
    band = fj.fit(fj.Weibull, fj.fuzzify(X, relative=0.3)).fuzzy_reliability(2.0, alpha=0.25)
    ends = [in_scipy(fj.fit(fj.Weibull, fj.crisp(X * (1 + s * 0.3 * 0.75))).dist).sf(2.0) for s in (-1, 1)]
    assert_allclose([band.low, band.high], ends, rtol=1e-9)


def test_compare_ranks_families_and_gives_the_reason_for_a_failure():
    table = fj.compare(fj.crisp(X), ["log-normal", "scaled-burr-xii", fj.Weibull])
    assert table["family"].tolist() == ["weibull", "log-normal", "scaled-burr-xii"]
    assert table["aic"][0] == fj.fit(fj.Weibull, fj.crisp(X)).aic
    assert table["delta_aic"][0] == 0 < table["delta_aic"][1]
    assert "no maximum" in table["reason"][2] and np.isnan(table["aic"][2])
    assert "outside the support" in fj.compare(fj.crisp([-1, 2]), "weibull")["reason"][0]


def test_fifty_data_sets_of_different_sizes_compile_nothing(caplog):
    with jax.log_compiles():
        for n in range(5, 255, 5):
            x = lifetimes(fj.Rayleigh, n)
            assert_allclose(fj.fit(fj.Rayleigh, fj.crisp(x)).params["scale"], np.sqrt(np.mean(x**2) / 2))
    assert not any(record.getMessage().startswith("Compiling") for record in caplog.records)


def test_a_large_sample_takes_the_blocked_path_to_the_same_answer():
    small = fj.fit(fj.Weibull, fj.fuzzify(X, relative=0.05, weights=600))
    large = fj.fit(fj.Weibull, fj.fuzzify(np.tile(X, 600), relative=0.05))
    assert_allclose(values(large.params), values(small.params), rtol=1e-9)
    assert_allclose(large.cov, small.cov, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newtn"}, "Did you mean 'newton'"),
        ({"fixed": {"shap": 1}}, "Did you mean 'shape'"),
        ({"fixed": {"shape": -1}}, "shape must be a number in"),
        ({"fixed": {"shape": 1, "scale": 1}}, "nothing is left"),
        ({"prior": {"shape": "gamma(1, 1)"}}, "uses no prior"),
        ({"method": "map", "prior": {"shape": "gamma(-1, 1)"}}, "not a valid prior"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(fj.DataError, match=message):
        fj.fit(fj.Weibull, fj.crisp(X), **options)
