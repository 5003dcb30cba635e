"""A sample has one estimate and one status, whichever way it is run: alone, in a batch, under jit or in a sweep."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import own_families as own
import pytest
from numpy.testing import assert_allclose
from samples import STUDY_FILE, case, lifetimes, prior_for, values

import fuzzyjax as fj
from fuzzyjax import cli
from fuzzyjax.estimators import METHODS
from fuzzyjax.study.execution import job

RANDOM = ("bootstrap", "metropolis", "gibbs", "nuts")  # to which a study gives seeds of its own
SEARCHED = ("newton", "em", "mps", "cvm", "map", "quadrature", "m-estimator")  # one for each way to use a search
COUNT = 6


def sometimes_tied(key, x):
    """About half of these samples are one value over and over, and have no estimate."""
    return fj.crisp(jnp.where(x[0] < x[1], x, 2.0))


def fitted(family, data, *arguments, **options):
    """The status, estimates and standard errors of a single fit."""
    with warnings.catch_warnings(action="ignore", category=fj.FitWarning):
        try:
            fit = fj.fit(family, data, *arguments, **options)
        except fj.FitError as error:
            return error.status, *np.full((2, len(family.parameters())), np.nan)
    return fit.status, values(fit.params), values(fit.stderr)


def by_each_route(truth, n, scheme, method, search, monkeypatch):
    """The statuses and estimates of a study's samples by route, and their standard errors."""
    # This prior leaves tied values without a mode, and the others with a posterior mean.
    family, prior = type(truth), prior_for(method, {"scale": "gamma(2, 1)"})
    routes = {}
    for route in ("study", "compiled study"):
        monkeypatch.setattr(job, "repays_compiling", lambda *_, route=route: route != "study")
        with warnings.catch_warnings(action="ignore", category=fj.FitWarning):
            study = fj.simulate(truth, n, scheme, method, COUNT, prior=prior, search=search)
        table, samples = study.estimates(), [study.replay(i) for i in range(COUNT)]
        statuses = table.groupby("replication")["status"].first().astype(str).tolist()
        routes[route] = statuses, table["estimate"].to_numpy().reshape(COUNT, -1)
    statuses, estimates, stderr = zip(*(fitted(family, x, method, prior, search=search) for x in samples), strict=True)
    routes["eager"] = list(map(str, statuses)), np.array(estimates)
    with jax.enable_x64(True):
        batch = np.stack([sample.core[0] for sample in samples])
        pure = jax.jit(jax.vmap(lambda x: fj.estimate(family, fj.crisp(x), method, prior=prior, search=search)))(batch)
    routes["jit"] = [str(fj.Status(int(code))) for code in pure.status], values(pure.params).T
    return routes, np.array(stderr)


@pytest.mark.parametrize(
    ("method", "search"),
    [
        case(method, search, always=(method, search) in (("newton", "always"), ("ls", "never")))
        for method in METHODS
        for search in ("always", "never")
        if search == "never" or method in SEARCHED
    ],
)
def test_every_route_gives_the_same_status_and_estimate(method, search, monkeypatch):
    routes, stderr = by_each_route(fj.Weibull(3.0, 2.0), 24, sometimes_tied, method, search, monkeypatch)
    statuses, estimates = routes.pop("eager")
    assert 0 < statuses.count("converged") < COUNT
    for route, (its_statuses, its_estimates) in routes.items():
        assert its_statuses == statuses, route
        if method == "nuts" or (method in RANDOM and "study" in route):
            # Two independent runs, each with over 400 effective draws.
            assert np.nanmax(np.abs(its_estimates - estimates) / stderr) < 4 * np.sqrt(2 / 400), route
        else:
            assert_allclose(its_estimates, estimates, rtol=1e-5, err_msg=route)


def with_an_outlier(key, x):
    return fj.crisp(x.at[0].set(400.0))  # which draws the start far from the highest peak


@pytest.mark.parametrize("search", [case("never", always=False), case("always", always=False)])
def test_the_routes_agree_where_the_policy_decides_the_estimate(search, monkeypatch):
    routes, _ = by_each_route(own.Cauchy(0.0), 9, with_an_outlier, "newton", search, monkeypatch)
    for route in routes.values():
        assert route[0] == routes["eager"][0]
        assert_allclose(route[1], routes["eager"][1], atol=1e-6)


def test_never_stays_on_the_peak_beside_the_start_and_always_leaves_it():
    data, start = fj.crisp([-0.3, 0.0, 0.3, 40.0]), {next(iter(own.Cauchy.parameters())): 40.0}
    near, highest = (fitted(own.Cauchy, data, start=start, search=search)[1] for search in ("never", "always"))
    assert_allclose([near, highest], [[39.92], [0.01]], atol=0.01)


@pytest.mark.full
def test_a_higher_limit_is_a_failure_by_default_and_a_warning_under_always(x64):
    def fixed_sample(key, x):
        return fj.crisp(0 * x + x_below_a_limit)

    x_below_a_limit = np.array([14.33, 6.81, 6.75, 5.7, 6.84, 15.85, 8.0, 10.81])
    data = fj.crisp(x_below_a_limit)
    with pytest.warns(fj.FitWarning, match="higher toward a boundary"):
        fit = fj.fit(fj.ScaledBurrXII, data)
    with pytest.warns(fj.FitWarning, match="in 2 samples the search found a higher value"):
        study = fj.simulate(fj.ScaledBurrXII(1.0, 1.0, 1.0), len(data), fixed_sample, replications=2, search="always")
    assert_allclose(study.estimates()["estimate"], np.tile(values(fit.params), 2), rtol=1e-6)
    pure = fj.estimate(fj.ScaledBurrXII, data, search="always")
    assert_allclose(values(pure.params), values(fit.params), rtol=1e-6)
    assert pure.diagnostics["boundary_gain"] > 0
    assert fj.estimate(fj.ScaledBurrXII, data).status == fj.Status.NO_MAXIMUM


def test_a_studys_estimate_depends_on_its_sample_alone():
    def fixed_sample(key, x):
        return fj.crisp(0 * x + np.array([400, -0.9, -0.5, -0.2, 0.0, 0.1, 0.4, 0.8, 1.5]))

    estimates = fj.simulate([own.Cauchy(0.0), own.Cauchy(400.0)], 9, fixed_sample, replications=1).estimates()
    assert_allclose(estimates["estimate"], fitted(own.Cauchy, fixed_sample(None, 0))[1].item(), atol=1e-7)


def test_a_mixture_that_is_not_searched_still_has_its_components_in_order():
    family, x = fj.mixture(fj.Normal, fj.Normal), lifetimes(fj.Normal, 30)
    start = family(20.0, 1.0, 6.0, 1.0, 0.4)
    status, estimates, _ = fitted(family, fj.crisp(np.r_[x, x + 14]), start=start, search="never")
    assert status == fj.Status.CONVERGED
    assert_allclose(estimates, [6, x.std(), 20, x.std(), 0.5], rtol=1e-6)


@pytest.mark.full
def test_under_jit_a_sample_that_fails_its_grid_goes_to_a_finer_one(x64):
    x = np.array([0.4, 0.9, 1.3, 1.8, 2.6])
    batch = np.stack([x, x + 5])  # only the first has triangles across the kink

    def estimate(x):
        return fj.estimate(own.HiddenKink, fj.fuzzify(x, relative=0.3), search="never")

    pure = jax.jit(jax.vmap(estimate))(batch)
    assert pure.ok.all() and pure.diagnostics["refined"].tolist() == [True, False]
    singles = [fitted(own.HiddenKink, fj.fuzzify(row, relative=0.3), search="never")[1] for row in batch]
    assert_allclose(values(pure.params).T, singles, rtol=1e-6)


def test_the_policy_is_checked_and_kept_with_a_study(tmp_path, capsys):
    data = fj.crisp([1.0, 2.0])
    for call in (fj.fit, fj.estimate):
        with pytest.raises(fj.DataError, match="search.*always"):
            call(fj.Weibull, data, search="allways")
    assert cli.run(["fit", "batteries", "--family", "gamma", "--search", "sometimes"]) == 2
    (tmp_path / "study.toml").write_text(STUDY_FILE)
    command = ["simulate", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]
    assert cli.run(command) == 0
    assert cli.run([*command, "--search", "never"]) == 2
    assert "search is None there and 'never' here" in capsys.readouterr().err
