"""The engine inside other programs: batches, own objectives, information and plans, NumPyro, gradients and splines."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions
from pytest import approx
from scipy import integrate, optimize, stats

import fuzzyjax as fj
from fuzzyjax.backend.lanes import where_needed
from fuzzyjax.estimators import Bootstrap, MEstimator

full, observe = pytest.mark.full, fj.observe
X = stats.weibull_min(2, scale=10).rvs(30, random_state=3)
TRUE = fj.Weibull(2.0, 10.0)


def slopes(function, at, step=1e-5):
    return np.array(
        [(function(at + h) - function(at - h)) / (2 * h.sum()) for h in np.diag(step * np.maximum(np.abs(at), 1))]
    )


def test_only_the_lanes_that_need_it_do_the_work():
    seen = []

    def work(x):
        jax.debug.callback(lambda value: seen.append(float(value)), x)
        return -x

    found = jax.vmap(lambda x: where_needed(x % 5 == 0, work, (x,), x, 2))(jnp.arange(1.0, 17))
    assert list(found) == [-k if k % 5 == 0 else k for k in range(1, 17)] and set(seen) == {5, 10, 15}


@full
def test_each_lane_gets_the_rule_that_it_needs_with_its_gradient(x64):
    spreads = np.array([0.02, 0.4, 0.9, 1.5])

    def shape(spread):
        return fj.estimate(fj.Weibull, fj.fuzzify(X, relative=spread)).dist.shape

    def by_fit(spread):
        return fj.fit(fj.Weibull, fj.fuzzify(X, relative=spread)).params["shape"]

    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(shape)))(spreads)
    assert values == approx(np.array(list(map(by_fit, spreads))), rel=1e-6)
    assert gradients == approx(np.array([(by_fit(s + 1e-3) - by_fit(s - 1e-3)) / 2e-3 for s in spreads]), rel=1e-3)


def test_a_narrow_interval_is_no_difference_of_cdfs(x64):
    found = jax.jit(lambda x: fj.log_probabilities(TRUE, fj.interval(x, x + 2.0**-36)))(np.array([4.0, 8.0]))
    assert found == approx(stats.weibull_min(2, scale=10).logpdf([4, 8]) - 36 * np.log(2), abs=1e-8)


def divergence(dist, data, a=0.4):
    return dist.rate**a / (1 + a) - (1 + 1 / a) * jnp.exp(a * fj.log_probabilities(dist, data))


@pytest.mark.parametrize("unit", [1, pytest.param(1e-9, marks=full)])
def test_an_own_loss_has_a_sandwich_covariance(unit):
    x = np.r_[X, 300]

    def rows(rate):
        return rate**0.4 / 1.4 - 3.5 * stats.expon(scale=1 / rate).pdf(x) ** 0.4

    best = optimize.minimize_scalar(lambda rate: rows(rate).sum(), bounds=(0.01, 1), options={"xatol": 1e-12}).x
    bend = (rows(best + 1e-5) - 2 * rows(best) + rows(best - 1e-5)).sum() / 1e-10
    fit = fj.fit(fj.Exponential, fj.crisp(x), MEstimator(lambda dist, data: unit * divergence(dist, data)))
    assert fit.params["rate"] == approx(best, rel=1e-6)
    assert fit.stderr["rate"] == approx(np.linalg.norm(rows(best + 1e-7) - rows(best - 1e-7)) / 2e-7 / bend, rel=1e-4)
    assert fit.confint(0.2, "profile")["rate"] == approx(fit.confint(0.2)["rate"], rel=2e-3)
    assert fj.Fit.from_json(fit.to_json()).mean().low == approx(fit.mean().low)


def test_a_loss_sees_the_rows_as_they_were_given():
    weights = np.arange(30.0) % 3
    data = fj.concatenate([fj.fuzzify(X[:9], relative=0.2), fj.interval(X[9:12], np.inf), fj.crisp(X[12:])])
    method = MEstimator(lambda dist, rows: -weights * fj.log_probabilities(dist, rows))
    assert fj.fit(fj.Weibull, data, method).params == approx(
        fj.fit(fj.Weibull, data.with_columns(weights=weights)).params
    )


@full
def test_the_bootstrap_of_an_own_loss_agrees_with_the_sandwich():
    data, method = fj.crisp(stats.expon.rvs(size=300, random_state=1)), MEstimator(divergence)
    expected = fj.fit(fj.Exponential, data, method).stderr["rate"]
    assert fj.fit(fj.Exponential, data, Bootstrap(2000, method=method)).stderr["rate"] == approx(expected, rel=0.08)


@pytest.mark.parametrize("method", ["newton", *(pytest.param(m, marks=full) for m in ("cvm", "quadrature"))])
def test_copies_in_a_cluster_tell_nothing_more(method):
    z = np.linspace(-1, 1, 30)
    formula = "z" if method == "newton" else None
    once, twice = (
        fj.fit(
            fj.Weibull,
            fj.fuzzify(np.tile(X, k), relative=0.1).with_covariates(
                {"z": np.tile(z, k), "unit": np.tile(np.arange(30), k)}
            ),
            method,
            formula=formula,
        )
        for k in (1, 2)
    )
    found, close = twice.robust("unit"), 0.1 if method == "quadrature" else 1e-5
    assert found.stderr == approx(once.robust().stderr, rel=close)
    at = {"z": 0.5} if formula else None
    assert fj.Fit.from_json(found.to_json()).mean(at=at).stderr == approx(once.robust().mean(at=at).stderr, rel=close)
    assert "robust errors by unit" in found.summary()


def test_robust_errors_of_an_exponential_are_those_of_a_mean():
    assert fj.fit(fj.Exponential, fj.crisp(X)).robust().mean().stderr == approx(X.std() / np.sqrt(30))


def test_a_penalty_and_an_own_estimator_in_a_regression_study():
    z, ridge = np.linspace(-1, 1, 20), MEstimator(penalty=lambda params: 30 * params["mu:z"] ** 2)

    def least_squares(family, data, key):
        y, z = jnp.log(data.corners[1]), data.covariates["z"]
        return {"mu:Intercept": y.mean(), "mu:z": y @ z / (z @ z), "sigma": 0.5}

    truth = fj.regression(fj.LogNormal, "z", {"mu:Intercept": 1.0, "mu:z": 0.6, "sigma": 0.5})
    study = fj.simulate(
        truth, 20, "exact", [ridge, least_squares], 4, covariates={"z": z}, fixed=["sigma"], targets=["mu:z"]
    )
    y = np.log(study.replay(3).corners[1])
    assert list(study.estimates().estimate[-2:]) == approx([y @ z / (z @ z + 60 * 0.25), y @ z / (z @ z)])


def test_a_study_of_other_families_counts_the_choices(tmp_path):
    fj.simulate(fj.Weibull(1.2, 10.0), 20, replications=40, out=tmp_path, family=[fj.Weibull, "exponential"])
    study = fj.load_study(tmp_path)
    samples = [study.replay(k).corners[1] for k in range(40)]
    gains = [
        stats.weibull_min.logpdf(x, *stats.weibull_min.fit(x, floc=0)).sum() + 20 * (1 + np.log(x.mean()))
        for x in samples
    ]
    assert list(study.choices("aic").share) == approx([np.mean(np.array(gains) > 1), np.mean(np.array(gains) < 1)])
    row = study.summary().query("family == 'exponential' and target == 'mean'").iloc[0]
    assert (row["mean"], row["truth"]) == approx((np.mean(samples), stats.weibull_min(1.2, scale=10).mean()))


@pytest.mark.parametrize(
    "method",
    [
        "lindley",
        *(
            pytest.param(m, marks=full)
            for m in ("tierney-kadane", "quadrature", "cox-snell", "cvm", "moments", "m-estimator")
        ),
    ],
)
def test_gradients_in_the_data_the_prior_and_a_fixed_value(method, x64):
    def scale(values):
        prior = {"scale": distributions.Gamma(4.0, values[1])} if fj.estimators.METHODS[method].bayesian else None
        data = fj.fuzzify(X[:8] + values[0] * np.arange(8), relative=0.1)
        return fj.estimate(fj.Weibull, data, method, prior=prior, fixed={"shape": values[2]}, nodes=6).dist.scale

    at, both = np.array([0.1, 0.5, 1.8]), jax.jit(jax.value_and_grad(scale))
    assert both(at)[1] == approx(slopes(lambda values: both(values)[0], at, 1e-3), rel=2e-3, abs=1e-8)


def test_the_information_of_inspections_and_their_best_times():
    def by_scipy(times):
        def cells(p):
            return np.diff(np.r_[0, stats.weibull_min(p[0], scale=p[1]).cdf(times), 1])

        rows = slopes(cells, np.array([2.0, 10.0]))
        return rows / cells([2, 10]) @ rows.T

    best = optimize.minimize(lambda t: -np.linalg.slogdet(by_scipy(t))[1], [6, 11], method="Nelder-Mead", tol=1e-9).x
    found = fj.best_plan(lambda times: (TRUE, observe.Inspections(times)), [6.0, 11.0], n=30)
    assert found.values == approx(best, rel=1e-4) and found.information == approx(30 * by_scipy(best), rel=1e-4)


PLANS = [observe.Progressive([2, 0, 1, 3]), observe.TypeII(7), observe.Hybrid(5, 8.0), observe.Hybrid(5, 8.0, "last")]
PLANS += [observe.ProgressiveHybrid([2, 0, 1, 3], 7.0), observe.FirstFailure([2, 0, 1, 3], 3), observe.TypeI(9.0)]
SCHEMES = [observe.Exact(censoring=plan) for plan in PLANS] + [observe.Interval(3.0, censoring=observe.TypeI(10.0))]
SCHEMES += [
    observe.NoisyReport(relative=0.3),
    observe.NoisyReport(absolute=2.0),
    observe.Partition([3, 8, 14]),
    observe.Relative(0.3),
]


@pytest.mark.parametrize("scheme", [SCHEMES[0], *(pytest.param(s, marks=full) for s in SCHEMES[1:])], ids=repr)
def test_quadrature_gives_the_mean_of_the_observed_information(scheme, x64):
    def observed(key):
        data = scheme.sample(key, TRUE, 10)
        return -jax.hessian(lambda theta: fj.log_likelihood(fj.Weibull(*theta), data, nodes=16))(jnp.array([2.0, 10.0]))

    each = jax.jit(jax.vmap(observed))(jax.random.split(jax.random.key(1), 4000))
    found, error = fj.information(TRUE, 10, scheme, with_error=True)
    assert not error.any() and (abs(found - each.mean(0)) < 4 * each.std(0) / np.sqrt(4000)).all()


def test_simulated_information_says_so():
    scheme = observe.Exact(censoring=observe.BinomialRemovals(6, 0.3))
    with pytest.warns(fj.FitWarning, match="Monte Carlo"):
        warnings.simplefilter("always")
        found = fj.information(fj.Rayleigh(2.0), 10, scheme)
    assert found[0, 0] == approx(6, abs=4 * fj.information(fj.Rayleigh(2.0), 10, scheme, with_error=True)[1][0, 0])


@full
def test_plans_are_ranked_and_the_best_is_so_in_a_simulation():
    schemes = {
        k: observe.Exact(censoring=observe.Progressive(r))
        for k, r in {"first": [40] + [0] * 59, "last": [0] * 59 + [40]}.items()
    }
    found = fj.best_plan({k: (TRUE, scheme) for k, scheme in schemes.items()}, n=100, criterion="q(0.9)")
    table = fj.simulate(TRUE, 100, list(schemes.values()), replications=8000, targets=["q(0.9)"]).summary()
    assert found.values == "first" and list(table.empse**2) == approx(list(found.ranking.values()), rel=0.06)

    def stop(time):
        return (TRUE, observe.Exact(censoring=observe.TypeI(time)))

    with pytest.raises(fj.DataError, match="bounds"):
        fj.best_plan(stop, 8.0, n=30)
    assert fj.best_plan(stop, 8.0, n=30, bounds=(1, 12)).values == approx(12)


def test_a_numpyro_site_has_a_term_for_each_row_and_draws(x64):
    def model(data=None):
        scale = numpyro.sample("scale", distributions.LogNormal(0.0, 3.0))
        with numpyro.plate("units", 30):
            fj.numpyro_site("life", fj.Weibull(2.0, scale), data)

    found = numpyro.infer.log_likelihood(model, {"scale": np.array([9.0, 12.0])}, fj.interval(X, np.inf))["life"]
    assert found == approx(-((X / np.array([[9], [12]])) ** 2))
    lives = numpyro.infer.Predictive(model, {"scale": jnp.full(50, 10.0)})(jax.random.key(0))["life"]
    assert stats.kstest(np.ravel(lives), stats.weibull_min(2, scale=10).cdf).pvalue > 1e-4


def test_a_numpyro_site_follows_an_edit_of_its_family(x64):
    settings = {"power": 2.0}

    class Edited(fj.Family):
        scale: float = fj.positive()

        def log_upper_tail(self, x):
            return -((x / self.scale) ** settings["power"])

    for power in (2.0, 3.0):
        settings["power"] = power
        model = numpyro.handlers.trace(lambda: fj.numpyro_site("life", Edited(9.0), fj.interval(X, np.inf)))
        site = model.get_trace()["life"]
        assert site["fn"].log_prob(site["value"]) == approx(-((X / 9) ** power))


def test_a_numpyro_distribution_is_a_family():
    fit = fj.fit(fj.from_numpyro(distributions.InverseGamma), fj.crisp(X))
    a, _, scale = stats.gamma.fit(1 / X, floc=0)
    assert fj.Fit.from_json(fit.to_json()).params == approx({"concentration": a, "rate": 1 / scale}, rel=1e-5)
    with pytest.raises(fj.DataError, match="continuous"):
        fj.from_numpyro(distributions.Poisson)


@full
def test_a_joint_prior_and_the_export_to_arviz():
    def jeffreys(params):
        return jnp.linalg.slogdet(fj.information(fj.Exponential(**params), 1))[1] / 2

    fit = fj.fit(fj.Exponential, fj.crisp(X), "quadrature", jeffreys)
    assert fj.Fit.from_json(fit.to_json(), prior=jeffreys).params["rate"] == approx(30 / X.sum(), rel=1e-6)
    found = fj.fit(fj.Exponential, fj.crisp(X), "metropolis").to_arviz()
    rate = found.posterior["rate"].values[..., None]
    assert found.log_likelihood["life"].values == approx(np.log(rate) - rate * X)
    assert stats.kstest((found.posterior_predictive["life"].values * rate).ravel(), "expon").pvalue > 1e-4


def test_a_spline_with_proportional_hazards():
    group, knots = np.arange(30) % 2, np.quantile(np.log(X[:25]), [0, 0.5, 1])

    def log_total(p, x):
        cubes, share = np.maximum(np.log(x) - knots[:, None], 0) ** 3, (knots[2] - knots[1]) / (knots[2] - knots[0])
        return p[0] + p[1] * group + p[2] * np.log(x) + p[3] * (cubes[1] - share * cubes[0] - (1 - share) * cubes[2])

    def loglik(p):
        hazard = (np.exp(log_total(p, X + 1e-5)) - np.exp(log_total(p, X - 1e-5))) / 2e-5
        return np.log(np.abs(hazard[:25])).sum() - np.exp(log_total(p, X)).sum()

    data = fj.interval(X, np.where(np.arange(30) < 25, X, np.inf)).with_covariates({"group": group})
    fit = fj.Fit.from_json(fj.fit(fj.spline(1), data, formula="group").to_json())
    best = optimize.minimize(
        lambda p: -loglik(p),
        [-4, 0, 2, 0],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-10, "maxfev": 9000},
    )
    assert list(fit.params.values()) == approx(best.x, abs=1e-3) and fit.loglik == approx(-best.fun, abs=1e-6)
    assert fit.mean(at={"group": 0}).estimate == approx(
        integrate.quad(lambda t: float(fit.dist.at({"group": 0}).sf(t)), 0, 99)[0], rel=1e-4
    )
