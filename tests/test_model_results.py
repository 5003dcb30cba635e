"""What is asked of a model: its hard cases, means, tests and studies."""

import pickle

import numpy as np
import pytest
from models import MODELS, family_of, law, sample
from numpy.testing import assert_allclose
from samples import FAMILIES, Gompertz, case, in_scipy, lifetimes, status_of, typical, values
from scipy import integrate, stats

import fuzzyjax as fj
from fuzzyjax.families import expectations

inf, X = np.inf, lifetimes(fj.Weibull, 50)
observe = fj.observe


def test_families_nest_in_text_and_survive_pickling():
    family = fj.cure(fj.mixture(fj.shifted(fj.Weibull), "gamma", Gompertz))
    assert list(family.parameters())[2:] == [
        *("threshold_1", "shape_2", "scale_2", "shape_3", "rate_3", "weight_1", "weight_2", "cured")
    ]
    assert pickle.loads(pickle.dumps(family)) is family
    assert fj.shifted("Competing( weibull,log-normal )") is fj.shifted(fj.competing(fj.Weibull, fj.LogNormal))


@pytest.mark.parametrize(
    "text",
    [
        "cure(weibull",
        "mixture(weibull)",
        "cure(weibull, gamma)",
        "cure(cure(gamma))",
        "f(gamma)",
        "cure(" * 999 + ")" * 999,
    ],
    ids=lambda text: text[:20],
)
def test_a_malformed_family_is_refused(text):
    with pytest.raises(fj.DataError):
        fj.fit(text, fj.crisp(X))


@pytest.mark.parametrize(
    "name", [case(name, always=name in ("cured-mixture", "late-risk")) for name in list(MODELS)[2:]]
)
def test_a_made_family_is_a_distribution(name, x64):
    model, theta, _ = MODELS[name]
    dist, oracle, x = family_of(model)(*theta), law(model, iter(theta)), np.array([0.5, 4.5, 7.0, 15.0, 30.0])
    assert_allclose([dist.sf(x), 1 - dist.cdf(x)], [oracle.sf(x)] * 2, rtol=1e-9, atol=1e-15)
    assert_allclose(np.exp(dist.log_prob(x)), oracle.density(x, 0), rtol=1e-9)
    assert_allclose(oracle.sf(np.asarray(dist.quantile([0.01, 0.6]))), [0.99, 0.4], rtol=1e-8)


@pytest.mark.parametrize(
    "family", [case(f, always=f in (fj.Lindley, fj.Lomax, fj.InverseLindley, fj.BurrXII)) for f in FAMILIES]
)
def test_the_mean_of_a_family(family, x64):
    heavy = family in (fj.Lomax, fj.InverseLindley)
    assert_allclose(expectations.mean(typical(family)), inf if heavy else in_scipy(typical(family)).mean(), rtol=1e-7)


def test_the_mean_has_the_interval_of_its_closed_form():
    fit = fj.fit(fj.Exponential, fj.crisp(X))
    assert_allclose([fit.mean().estimate, fit.mean().low], X.mean() * np.exp([0, -stats.norm.ppf(0.975) / 50**0.5]))


def test_a_cure_has_no_mean_and_no_upper_quantiles():
    fit = sample("cure", 0, "exact").fit()
    with pytest.warns(fj.FitWarning, match="infinite"):
        assert fit.mean().estimate == fit.quantile(0.95).estimate == inf
    assert_allclose(fit.reliability(1e9).estimate, fit.params["cured"])


def test_late_entry_of_an_exponential_counts_only_the_time_at_risk():
    data = fj.interval([3, 5, 4, 2], [3, 5, inf, inf]).truncated(entry=[1, 0, 2, 2])
    assert_allclose(fj.fit(fj.Exponential, data).params["rate"], 2 / 9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fj.crisp([3, 2]).truncated(entry=2), "row 2 .*outside its truncation window"),
        (lambda: fj.triangular(1, 2, 3).truncated(cutoff=1), "row 1 .*outside its truncation window"),
        (lambda: fj.interval(1, inf).truncated(entry=2), "censored before its entry"),
        (lambda: fj.crisp(3).truncated(4, 2), "window is empty"),
        (lambda: fj.crisp([1, 2]).truncated([0, 0, 0]), "entry has the shape"),
        (lambda: fj.interval(1, inf).with_causes(1), "row 1 .*cause must be 0"),
        (lambda: fj.crisp([1, 2]).with_causes(["wear", "shock"]), "numbered"),
        (lambda: fj.crisp([1, 2]).with_covariates({"age": [1, 2, 3]}), "'age' has the shape"),
        (lambda: fj.fit("competing(weibull, weibull)", fj.crisp([1, 2]).with_causes([1, 3])), "row 2 .*2 risks"),
        (lambda: fj.fit("competing(weibull, weibull)", fj.crisp([1, 2]).with_causes(1)), "no failure has the cause 2"),
        (lambda: fj.progressive([1, 2], [1]), "1 counts for 2 failures"),
        (lambda: fj.progressive([1, 2], [1, 0.5]), "row 2 .*no count"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_context_is_named(make, message):
    with pytest.raises(fj.DataError, match=message):
        make()


def test_removed_units_share_the_imprecision_of_their_failure():
    failures = fj.concatenate([fj.triangular(1, 2, 4), fj.crisp(5), fj.gaussian(7, 1)]).with_covariates(
        {"k": [1, 2, 3]}
    )
    data = fj.progressive(failures, [3, 0, 2])
    assert data.weights.tolist() == [1, 1, 1, 3, 2] and data.covariates["k"].tolist() == [1, 2, 3, 1, 3]
    assert_allclose(
        data[3:].membership(np.array([[1.5], [6], [50]])), [[0.5, np.exp(-(5.5**2) / 2)], [1, np.exp(-0.5)], [1, 1]]
    )
    shoulder = integrate.quad(lambda x: np.exp(-x / 9 - min(x - 7, 0) ** 2 / 2) / 9, 0, inf)[0]
    assert_allclose(fj.log_probabilities(fj.Exponential(1 / 9), data[4]), np.log(shoulder), rtol=1e-5)


def test_a_pareto_starts_at_the_smallest_value_and_says_so():
    x = lifetimes(fj.Pareto, 50)
    with pytest.warns(fj.FitWarning, match="scale .*boundary"):
        fit = fj.fit(fj.Pareto, fj.crisp(x))
    assert_allclose(values(fit.params), [1 / np.log(x / x[0]).mean(), x[0]], rtol=1e-9)
    # Malik's exact interval: 2 n shape log(smallest / scale) is χ² with 2 degrees of freedom.
    low, high = fj.Fit.from_json(fit.to_json()).confint()["scale"]
    assert_allclose([low, high], [x[0] * 0.05 ** (1 / (50 * fit.params["shape"])), x[0]], rtol=2e-3)
    assert np.isnan(fit.stderr["scale"]) and status_of(fj.Pareto, fj.crisp(x), "cox-snell") == fj.Status.IRREGULAR


def test_a_users_support_may_move():
    class Own(fj.Family):
        power: float = fj.positive()
        start: float = fj.positive()
        support = property(lambda self: (self.start, inf))

        def log_upper_tail(self, x):
            return -self.power * fj.Exponential(x / self.start).log_density(0.0)

    data = fj.fuzzify(lifetimes(fj.Pareto, 50), relative=0.1)
    ours, built_in = fj.fit(Own, data), fj.fit(fj.Pareto, data)
    assert_allclose(
        [*values(ours.params), *values(ours.stderr)], [*values(built_in.params), *values(built_in.stderr)], rtol=1e-6
    )


def test_a_threshold_with_no_interior_maximum_says_so():
    with pytest.raises(fj.FitError, match="no interior maximum") as caught:
        fj.fit("shifted(weibull)", fj.crisp(5 + X**4))
    assert caught.value.status == fj.Status.NO_MAXIMUM


def test_a_mixture_passes_over_a_spike_and_orders_its_components():
    x = np.r_[stats.norm.ppf((np.arange(60) + 0.5) / 60), 5 + stats.norm.ppf((np.arange(30) + 0.5) / 30), 0.7, 0.7001]
    with pytest.warns(fj.FitWarning, match="best interior local maximum"):
        fit = fj.fit(
            "mixture(normal, normal)", fj.crisp(x), start={"mu_1": 0.7, "sigma_1": 1e-3, "mu_2": 0, "weight_1": 0.02}
        )
    assert_allclose(values(fit.params), [0, 1, 5, 1, 2 / 3], atol=0.06)


def test_no_cure_is_a_boundary_and_its_test_allows_for_that():
    with pytest.warns(fj.FitWarning, match="cured is at its boundary 0"):
        fit = fj.fit("cure(weibull)", fj.crisp(X))
    plain = fj.fit(fj.Weibull, fj.crisp(X))
    assert_allclose(values(fit.params), [*values(plain.params), 0], atol=1e-8)
    assert_allclose(fit.confint()["cured"], [0, -np.expm1(-stats.chi2.ppf(0.95, 1) / 2 / 50)], rtol=1e-6)
    found = sample("cure", 0, "exact", n=25)
    with pytest.warns(fj.FitWarning, match="boundary"):
        test = fj.likelihood_ratio(fj.fit(fj.Weibull, found.data()), found.fit())
    assert_allclose(test.p_value, stats.chi2.sf(test.statistic, 1) / 2)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:this is the best interior")
def test_a_test_of_a_further_component_has_no_p_value():
    found = sample("mixture", 0, "exact")
    with pytest.warns(fj.FitWarning, match="not identified"):
        assert np.isnan(fj.likelihood_ratio(fj.fit(fj.Weibull, found.data()), found.fit()).p_value)


def test_a_test_needs_nested_models_of_the_same_data():
    data = fj.crisp(X).with_covariates({"u": np.sin(X * 50), "v": np.cos(X * 70)})
    small, large = fj.fit(fj.Exponential, data), fj.fit(fj.Weibull, data[::-1])
    assert_allclose(fj.likelihood_ratio(small, large).p_value, stats.chi2.sf(2 * (large.loglik - small.loglik), 1))
    for first, second, message in (
        (small, fj.fit(fj.Weibull, fj.crisp(X * 1.01)), "different data"),
        (small, fj.fit(fj.Weibull, data.truncated(entry=0.01)), "different data"),
        (large, small, "must be the larger"),
        (small, fj.fit(fj.LogNormal, data), "not nested"),
        (fj.fit(fj.Weibull, data, formula="u"), fj.fit(fj.Weibull, data, formula="v + I(v**2)"), "not nested"),
    ):
        with pytest.raises(fj.DataError, match=message):
            fj.likelihood_ratio(first, second)


def test_stress_and_strength_of_exponentials():
    """P is the stress's share of the two rates, so its logit has the variance 1 / m + 1 / n."""
    strong, weak = 7 * X, X[::2]
    logit, half = np.log(strong.mean() / weak.mean()), stats.norm.ppf(0.975) * np.sqrt(1 / 50 + 1 / 25)
    both = fj.crisp(np.r_[strong, weak]).with_covariates({"kind": ["10"] * 50 + ["20"] * 25})
    fit = fj.fit(fj.Exponential, both, formula="kind")
    for found in (
        fj.stress_strength(*(fj.fit(fj.Exponential, fj.crisp(x)) for x in (strong, weak))),
        fj.stress_strength(fit, fit, at=({"kind": "10"}, {"kind": "20"})),
    ):
        assert_allclose(
            [found.estimate, found.low, found.high], stats.logistic.cdf(logit + half * np.array([0, -1, 1])), rtol=1e-7
        )


TRUTH = fj.regression(fj.Weibull, {"scale": "load"}, {"shape": 2.0, "scale:Intercept": 3.0, "scale:load": -0.4})
NOISY = observe.NoisyReport(relative=0.2)
STUDIES = {
    "regression": {
        "truth": TRUTH,
        "observe": NOISY,
        "covariates": {"load": [1, 2, 3]},
        "at": {"load": 2},
        "targets": [*TRUTH.params, "R(8)"],
    },
    "truncation": {
        "truth": fj.Weibull(2.0, 10.0),
        "observe": observe.Interval(1.5),
        "entry": [0, 3.2, 6],
        "cutoff": [25, inf],
    },
    "competing": {"truth": fj.competing("weibull", "weibull")(1.5, 10.0, 3.0, 12.0), "masked": 0.2},
    "progressive": {
        "truth": TRUTH,
        "observe": observe.Exact(censoring=observe.Progressive([2] * 20 + [0] * 130)),
        "covariates": {"load": [1, 3]},
    },
    "fuzzy causes": {
        "truth": fj.competing("weibull", "exponential")(3.0, 10.0, 0.05),
        "observe": observe.NoisyReport(0.2, censoring=observe.TypeI(12)),
    },
    "cure": {"truth": fj.cure("weibull")(2.0, 5.0, 0.3), "observe": observe.Exact(censoring=observe.TypeI(12))},
    "pareto": {"truth": fj.Pareto(2.0, 3.0)},
}


@pytest.mark.parametrize("name", [case(name, always=name in list(STUDIES)[:2]) for name in STUDIES])
def test_a_study_of_a_model_has_nominal_coverage_and_replays(name, tmp_path):
    study, count = STUDIES[name], 600
    result = fj.simulate(**study, n=200, replications=count, out=tmp_path)
    summary, truth = result.summary(), study["truth"]
    assert not summary["failures"].any()
    assert (abs(summary["coverage"] - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / count)).all()
    if name != "pareto":
        family, formula = (truth.family, truth.formula) if truth is TRUTH else (type(truth), None)
        fit = fj.fit(family, fj.load_study(tmp_path).replay(5), formula=formula)
        assert_allclose(
            values(fit.params), result.estimates().query("replication == 5")["estimate"][: len(fit.params)], rtol=1e-5
        )


def test_a_study_file_takes_a_regression(tmp_path):
    (tmp_path / "study.toml").write_text(
        """family = "weibull"
        formula = "load"
        truth = { shape = 2.0, "scale:Intercept" = 3.0, "scale:load" = -0.4 }
        n = 200
        observe = { scheme = "noisy-report", relative = 0.2 }
        covariates = { load = [1, 2, 3] }
        at = { load = 2 }
        targets = ["shape", "scale:Intercept", "scale:load", "R(8)"]
        replications = 600"""
    )
    fj.simulate(**fj.read_study(tmp_path / "study.toml") | {"replications": 300}, out=tmp_path / "out")
    summary = fj.simulate(**STUDIES["regression"], n=200, replications=600, out=tmp_path / "out").summary()
    assert_allclose(summary.set_index("target")["truth"]["R(8 | load=2)"], np.exp(-((8 / np.exp(2.2)) ** 2)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"covariates": None}, "go together"),
        ({"covariates": {"lode": [1, 2]}}, "unknown covariate 'load'"),
        ({"covariates": {"load": [1]}}, "constant"),
        ({"covariates": {"load": ["a", "b"]}}, "no coefficient 'scale:load'"),
        ({"at": None}, "a regression needs covariates here"),
        ({"masked": 0.1}, "competing risks"),
        ({"methods": "mps"}, "'mps' cannot take a regression"),
        ({"entry": 5, "cutoff": [9, 4]}, "before its cutoff"),
        ({"truth": STUDIES["cure"]["truth"], "covariates": None}, "needs censoring"),
    ],
    ids=str,
)
def test_a_study_of_a_model_is_checked_before_any_work(changes, message):
    with pytest.raises(fj.DataError, match=message):
        fj.simulate(**STUDIES["regression"] | changes, n=30)
