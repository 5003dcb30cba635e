"""No wrong number is a success: rival maxima, means that do not exist, weights, intervals and narrow data."""

import json
import warnings

import jax
import mpmath as mp
import numpy as np
import numpyro.distributions as dist
import own_families as own
import pytest
from numpy.testing import assert_allclose
from samples import case, lifetimes, status_of
from scipy import integrate, optimize, special, stats

import fuzzyjax as fj
from fuzzyjax.estimators import Bootstrap, GeneralEntropy, Lindley, Linex, Metropolis, Quadrature, TierneyKadane

pytestmark = pytest.mark.filterwarnings("error::fuzzyjax.FitWarning")
FOUR = fj.crisp([0.3, 1.2, 0.8, 2.9])
TEN = np.array([1.2, 2.3, 2.9, 3.4, 4.1, 4.8, 5.9, 7.5, 3.1, 5.2])
HEAVY = fj.crisp(lifetimes(fj.Lomax, 20))
CLUSTERS = np.array([-9.0, -8.8, -8.7, -8.5, 2.0, 4.0, 6.5, 9.0, 12.0])


def test_a_higher_limit_is_reported():
    """As alpha grows the family tends to a Pareto from the least value, whose maximum has a closed form."""
    x = np.array([14.33, 6.81, 6.75, 5.7, 6.84, 15.85, 8.0, 10.81])
    with pytest.warns(fj.FitWarning, match="higher toward a boundary") as caught:
        fit = fj.fit(fj.ScaledBurrXII, fj.crisp(x))
    limit = stats.pareto.logpdf(x, 1 / np.log(x / x.min()).mean(), scale=x.min()).sum()
    rise = float(str(caught[0].message).split("by ")[1].split()[0])
    assert 0.9 * (limit - fit.loglik) < rise < 1.01 * (limit - fit.loglik)
    assert fj.Fit.from_json(fit.to_json()).warnings == fit.warnings


def cauchy_mle(x):
    grid = np.linspace(x.min(), x.max(), 20_001)
    best = grid[stats.cauchy.logpdf(x[:, None], grid).sum(0).argmax()]
    return optimize.brentq(lambda m: ((x - m) / (1 + (x - m) ** 2)).sum(), best - 0.01, best + 0.01)


@pytest.mark.parametrize("method", ["newton", "em", "map"])
def test_the_highest_of_several_peaks_is_returned_from_any_start(method):
    fit = fj.fit(own.Cauchy, fj.crisp(CLUSTERS), method, start={"location": 4.0})
    assert_allclose(fit.params["location"], cauchy_mle(CLUSTERS), rtol=1e-7)


def test_a_close_rival_is_reported_and_the_pure_layer_searches_too(x64):
    with pytest.warns(fj.FitWarning, match="rival maximum at location = -"):
        fit = fj.fit(own.Cauchy, fj.crisp([-5.0, -4.0, 4.0, 4.5]))
    assert_allclose(fit.params["location"], cauchy_mle(fit.data.core[0]), rtol=1e-7)
    assert_allclose(fj.estimate(own.Cauchy, fj.crisp(CLUSTERS)).dist.location, cauchy_mle(CLUSTERS), rtol=1e-7)


def test_a_sweep_searches_the_samples_that_fail_its_screen():
    def off_centre(key, x):
        return fj.crisp(x.at[0].set(400.0))  # draws the start, which is the mean, far from the highest peak

    result = fj.simulate(own.Cauchy(0.0), 9, off_centre, replications=12)
    expected = [cauchy_mle(np.asarray(result.replay(i).core[0])) for i in range(12)]
    assert_allclose(result.estimates()["estimate"], expected, atol=1e-6)


def mixture_prior(weights, shapes, rates):
    parts = dist.Gamma(np.array(shapes), np.array(rates))
    return {"rate": dist.MixtureSameFamily(dist.Categorical(np.array(weights)), parts)}


@pytest.mark.parametrize("method", ["quadrature", "metropolis", "tierney-kadane"])
@pytest.mark.parametrize(
    "prior", [([0.5, 0.5], [2500.0, 2500.0], [5000.0, 2000.0]), ([0.5, 0.5], [2.0, 2500.0], [2.0, 1200.0])]
)
def test_a_mean_that_misses_a_second_mode_is_refused(method, prior):
    """The true means are 0.83 and 0.96. One mode alone gives 0.50, and 0.83 or 2.08."""
    with pytest.raises(fj.FitError, match="second mode") as refusal:
        fj.fit(fj.Exponential, FOUR, method, mixture_prior(*prior))
    assert refusal.value.status == fj.Status.POSTERIOR_INACCURATE


def test_a_mean_over_two_near_modes_stands():
    shapes, rates = np.array([40.0, 60.0]), np.array([70.0, 55.0])
    after = shapes + 4, rates + FOUR.core[0].sum()
    logs = shapes * np.log(rates) - after[0] * np.log(after[1]) + special.gammaln(after[0]) - special.gammaln(shapes)
    with pytest.warns(fj.FitWarning, match="second mode"):
        fit = fj.fit(fj.Exponential, FOUR, "quadrature", mixture_prior([0.5, 0.5], shapes, rates))
    assert_allclose(fit.params["rate"], special.softmax(logs) @ np.divide(*after), rtol=1e-3)


@pytest.mark.parametrize("method", [Quadrature, Metropolis, TierneyKadane, Lindley])
@pytest.mark.parametrize(("loss", "shown"), [(Linex(-6), np.inf), (GeneralEntropy(4.5), np.nan)])
def test_an_estimate_that_does_not_exist_is_no_number(method, loss, shown):
    """The posterior is Gamma(4, rate 5.2), so neither E[exp(6 rate)] nor E[rate^-4.5] is finite."""
    if method is TierneyKadane:  # whose integrand then has no peak to expand around
        with pytest.raises(fj.FitError, match="leaves the valid range"):
            fj.fit(fj.Exponential, FOUR, method(loss=loss))
        return
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = fj.fit(fj.Exponential, FOUR, method(loss=loss))
    assert any("rate has no Bayes estimate" in str(warning.message) for warning in caught)
    assert_allclose([fit.params["rate"], fj.Fit.from_json(fit.to_json()).params["rate"]], shown)
    assert "Warning: rate has no" in fit.summary()


@pytest.mark.parametrize(
    ("loss", "expected"), [(Linex(-3), -4 * np.log1p(-3 / 5.2) / 3), (GeneralEntropy(2), np.sqrt(6) / 5.2)]
)
def test_one_that_only_just_exists_is_given(loss, expected):
    assert_allclose(fj.fit(fj.Exponential, FOUR, Quadrature(loss=loss)).params["rate"], expected, rtol=1e-4)


@pytest.mark.parametrize("method", ["tierney-kadane", "lindley", "metropolis", "quadrature"])
def test_an_improper_posterior_is_named(method):
    """As shape and scale grow together the likelihood tends to an exponential's, and 1/θ does not fall off."""
    assert status_of(fj.Lomax, HEAVY, method) == fj.Status.IMPROPER_POSTERIOR


def test_an_improper_posterior_with_no_mode_has_the_status_of_a_study_and_says_why():
    with pytest.raises(fj.FitError, match="shape goes to inf.*improper") as caught:
        fj.fit(fj.Weibull, fj.crisp([2.0] * 24), "tierney-kadane", {"scale": "gamma(2, 1)"})
    assert caught.value.status == fj.Status.NO_MAXIMUM


def test_a_study_warns_of_an_improper_posterior():
    with pytest.warns(fj.FitWarning, match="n = 40.*improper"):
        fj.simulate(fj.Lomax(0.9, 1.2), 40, methods="lindley", replications=2)


def test_means_that_exist_are_given_beside_one_that_does_not():
    """Given the shape k, scale^-k has a gamma posterior, so one integral over k is left."""
    x = np.array([3.0, 9, 17, 26, 38, 47, 61, 70, 84, 97])
    with pytest.warns(fj.FitWarning, match="scale has no posterior mean"):
        fit = fj.fit(fj.Weibull, fj.concatenate([fj.crisp(x), fj.interval(100.0, np.inf, weights=10)]), "quadrature")

    def mean(g):
        def weighted(k):
            exposure = ((x / 100) ** k).sum() + 10
            return k**8 * np.prod((x / 100) ** k) * exposure**-10 * g(k, exposure)

        return integrate.quad(weighted, 0, 10, epsabs=0)[0]

    expected = np.array([mean(lambda k, _: k), mean(lambda k, t: (1 + 0.5**k / t) ** -10)]) / mean(lambda *_: 1)
    assert_allclose([fit.params["shape"], fit.reliability(50).estimate], expected, rtol=2e-3)
    assert fit.params["scale"] == np.inf and np.isfinite(fit.confint()["scale"]).all()


def test_a_mean_that_is_far_above_the_estimate_still_exists():
    """A gamma's hazard stays bounded as its shape goes to 0, where the formula's arithmetic gives out."""
    fit = fj.fit(fj.Gamma, fj.datasets.load("batteries"), "metropolis")
    with warnings.catch_warnings(action="ignore"):  # that it lies outside its interval
        assert 0 < fit.hazard(3).estimate < 1e-3


def test_a_target_without_a_mean_keeps_its_interval():
    fit = fj.fit(fj.Exponential, fj.crisp(2.0), Metropolis(draws=8000))
    with pytest.warns(fj.FitWarning, match="no posterior mean"):
        median = fit.quantile(0.5, method="equal-tailed")
    assert median.estimate == np.inf
    assert abs(stats.expon.sf(2 * np.log(2) / median.low) - 0.025) < 4 * np.sqrt(
        0.025 / fit.diagnostics["ess_tail"]["rate"]
    )


@pytest.mark.parametrize("method", ["mps", "mps-unnormalized", "bootstrap", Bootstrap(observe=fj.observe.Exact())])
@pytest.mark.parametrize("weights", [np.full(10, 0.1), np.r_[np.ones(9), 2.5]])
def test_spacings_and_the_bootstrap_need_counts(method, weights):
    with pytest.raises(fj.DataError, match="row .*needs weights that are counts"):
        fj.fit(fj.Exponential, fj.crisp(TEN, weights=weights), method)


def test_traced_weights_that_are_no_counts_give_a_status(x64):
    def status(weight):
        return fj.estimate(fj.Exponential, fj.crisp(TEN, weights=weight), "mps").status

    assert jax.vmap(status)(np.array([0.1, 2.0])).tolist() == [fj.Status.INVALID_DATA, fj.Status.CONVERGED]


def test_an_estimate_outside_its_interval_is_explained():
    fit = fj.fit(fj.Gamma, fj.crisp(TEN[:8]), "bootstrap")
    with pytest.warns(fj.FitWarning, match="shape.*outside its interval.*bias correction"):
        low, _ = fit.confint()["shape"]
    assert fit.params["shape"] < low and "outside its interval" in " ".join(fit.summary().split())


@pytest.mark.parametrize(
    ("family", "n", "method", "kind"),
    [
        *((family, n, "newton", "log") for family in (fj.Weibull, fj.Gamma, fj.LogNormal) for n in (3, 10)),
        (fj.Weibull, 5, "newton", "wald"),
        (fj.Exponential, 3, "newton", "log"),
        (fj.Weibull, 10, "tierney-kadane", "log"),
        (fj.Weibull, 10, "quadrature", "hpd"),
    ],
)
def test_a_band_falls_and_neither_collapses_nor_swings_back(family, n, method, kind):
    prior = None if method == "newton" else {"shape": "gamma(2, 1)", "scale": "gamma(2, 0.5)"}
    fit, t = fj.fit(family, fj.crisp(TEN[:n]), method, prior), np.geomspace(0.02, 11, 30)
    with warnings.catch_warnings(action="ignore"):  # far out, a posterior mean may lie outside the bulk
        band, alone = fit.reliability(t, method=kind), fit.reliability(t[-1], method=kind)
    assert (np.diff(band.low) <= 0).all() and (np.diff(band.high) <= 0).all()
    assert ((band.low >= 0) & (band.low < band.high) & (band.high <= 1)).all()
    assert_allclose(alone.high, band.high[-1], rtol=0.05)
    assert method != "newton" or ((band.low <= band.estimate) & (band.estimate <= band.high)).all()


def test_in_the_tail_the_band_is_symmetric_in_the_log_cumulative_hazard():
    """For an exponential that log has the standard error 1 / √n."""
    band = fj.fit(fj.Exponential, fj.crisp(TEN)).reliability(40)
    hazards = 40 / TEN.mean() * np.exp(stats.norm.ppf([0.975, 0.025]) / np.sqrt(10))
    assert_allclose([band.low, band.high], np.exp(-hazards), rtol=1e-6)


def gamma_shape(x):
    with mp.workdps(60):
        x = [mp.mpf(float(value)) for value in x]
        gap = mp.log(mp.fsum(x) / len(x)) - mp.fsum(map(mp.log, x)) / len(x)
        return float(mp.findroot(lambda k: (mp.log(k) - mp.digamma(k)) / gap - 1, 1 / (2 * gap)))


@pytest.mark.parametrize("mean", [1e-3, 100.0, 1e6])
def test_a_narrow_gamma(mean):
    z = special.ndtri((np.arange(10) + 0.5) / 10)
    x = mean * (1 + 1e-6 * z)
    fit = fj.fit(fj.Gamma, fj.crisp(x))
    assert_allclose(fit.params["shape"], gamma_shape(x), rtol=1e-6)
    assert_allclose(fit.stderr["shape"], gamma_shape(x) * np.sqrt(2 / 10), rtol=0.01)
    assert_allclose(fit.reliability(x[2]).estimate, stats.norm.sf(x[2], x.mean(), x.std()), rtol=1e-5)
    x = (mean * (1 + 0.02 * z)).astype(np.float32)
    assert_allclose(fj.estimate(fj.Gamma, fj.crisp(x)).dist.shape, gamma_shape(x), rtol=0.01)


@pytest.mark.parametrize(
    ("method", "old", "new"),
    [
        ("newton", "14.375", "41.375"),
        ("newton", "14.375", "14.376"),
        ("mps", "14.375", "14.5"),
        ("map", '"rate": 3.0', '"rate": 4.0'),
    ],
)
def test_a_saved_fit_that_its_data_no_longer_give_is_flagged(method, old, new):
    prior = {"rate": "gamma(2, 3)"} if method == "map" else None
    text = fj.fit(fj.Exponential, fj.crisp([1.0, 2.0, 3.0, 14.375]), method, prior).to_json()
    assert not fj.Fit.from_json(text).warnings
    with pytest.warns(fj.FitWarning, match="no longer give"):
        assert fj.Fit.from_json(text.replace(old, new)).warnings


@pytest.mark.parametrize("key", ["theta", "cov"])
def test_so_is_one_whose_result_was_edited(key):
    record = json.loads(fj.fit(fj.Exponential, FOUR).to_json())
    record["solution"][key] = (1.1 * np.array(record["solution"][key])).tolist()
    with pytest.warns(fj.FitWarning, match="no longer give"):
        fj.Fit.from_json(json.dumps(record))


def test_a_whole_float_is_a_count(tmp_path):
    (tmp_path / "study.toml").write_text(
        'family = "exponential"\ntruth = { rate = 1.0 }\nn = 1e1\nreplications = 1e2\nseed = 1e0'
    )
    result = fj.simulate(**fj.read_study(tmp_path / "study.toml"), out=tmp_path / "out", chunk=5e1)
    assert result.estimates().equals(
        fj.simulate(fj.Exponential(1.0), 10, replications=100, seed=1, out=tmp_path / "out").estimates()
    )
    assert repr(Bootstrap(1e3)) == repr(Bootstrap(1000)) and repr(Metropolis(1e3, 1e2, 2.0)) == repr(
        Metropolis(1000, 100, 2)
    )
    with pytest.raises(fj.DataError, match="whole number"):
        Bootstrap(10.5)


def test_input_past_a_limit_is_refused_with_the_limit(tmp_path):
    for depth in (40, 100_000):
        (tmp_path / "study.json").write_text("[" * depth + "]" * depth)
        (tmp_path / "study.toml").write_text("n = " + "[" * depth + "]" * depth)
        for read, name in ((fj.Fit.from_json, "study.json"), (fj.load_study, "."), (fj.read_study, "study.toml")):
            with pytest.raises(fj.DataError, match="limit of 32 levels"):
                read(tmp_path / name)
    with (tmp_path / "study.json").open("wb") as file:
        file.truncate(2**30 + 1)
    for read, name in ((fj.Fit.from_json, "study.json"), (fj.load_study, "."), (fj.read_study, "study.json")):
        with pytest.raises(fj.DataError, match="larger than the limit"):
            read(tmp_path / name)
    with pytest.raises(fj.DataError, match="limit of 50,000,000"):
        Metropolis(draws=10**7, chains=1024)


OWN_FAMILY = {"batteries": fj.Gamma, "guinea_pigs": fj.InverseLindley, "weibull_intuitionistic": fj.Weibull}


@pytest.mark.parametrize("name", fj.datasets.names())
@pytest.mark.parametrize(
    "method",
    [
        case(m, always=m in ("newton", "tierney-kadane"))
        for m in ("newton", "em", "tierney-kadane", "quadrature", "metropolis")
    ],
)
def test_the_bundled_data_give_no_warning(name, method):
    fit = fj.fit(OWN_FAMILY.get(name, fj.BurrXII), fj.datasets.load(name), method)
    assert not fit.warnings and "Warning" not in fit.summary()
