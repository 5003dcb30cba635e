"""Every method and analysis with every feature: each pair is refused by name, or agrees with `gate_cases`."""

import functools
import itertools
import runpy

import jax
import numpy as np
import pytest
from gate_cases import CASES, CLUSTERS, OF_FITS, PLAIN, Case, derivatives, negative_log_probability
from numpy.testing import assert_allclose
from samples import ROOT, case
from scipy import integrate, optimize, stats

import fuzzyjax as fj
from fuzzyjax import cli
from fuzzyjax.common.gate import Analysis, Feature
from fuzzyjax.estimators import METHODS, Bootstrap, MEstimator
from fuzzyjax.fitting.derived import curves, residuals

pytestmark = pytest.mark.filterwarnings("ignore::fuzzyjax.FitWarning")

# How far an estimate may lie from the oracle's, in standard errors.
AS_THE_MLE = dict.fromkeys(("newton", "lbfgs", "em", "m-estimator"), 1e-4)
CONSISTENT = dict.fromkeys(("em-mean", "mps", "mps-unnormalized", "moments", "ls", "wls", "cvm", "ad"), 0.35)
CORRECTED = dict.fromkeys(("cox-snell", "bootstrap"), 0.35)
POSTERIOR_MEAN = {"quadrature": 1e-3} | dict.fromkeys(("metropolis", "gibbs", "nuts"), 0.12)
REAL = ("scale:load", "threshold")  # the unknowns that may be negative
SLOW_TO_COMPILE = {"nuts", "gibbs", "metropolis", "bootstrap", "lbfgs"}


def prior_of(sample, rate=1.0):
    return stats.gamma(3.0, scale=sample.truth / (3.0 * rate))


def mode(sample, prior):
    return sample.maximum(lambda x: sample.loglik(x) + prior.logpdf(x))


def lindley(sample, prior):
    third = derivatives(lambda x: derivatives(sample.loglik, x, 3e-3)[1], sample.mle, 3e-3)[0]
    return sample.mle + sample.stderr**2 * derivatives(prior.logpdf, sample.mle)[0] + sample.stderr**4 * third / 2


def tierney_kadane(sample, prior):
    def laplace(log_factor):
        def log_integrand(x):
            return sample.loglik(x) + prior.logpdf(x) + log_factor(x)

        top = sample.maximum(log_integrand)
        return log_integrand(top) - np.log(-derivatives(log_integrand, top)[1]) / 2

    if sample.unknown in REAL:  # by the slope of the cumulant generating function
        return (laplace(lambda x: 0.3 * x) - laplace(lambda x: -0.3 * x)) / 0.6
    return np.exp(laplace(np.log) - laplace(np.zeros_like))


FORMULAS = {"map": mode, "lindley": lindley, "tierney-kadane": tierney_kadane}


def check_method(method, sample):
    name, rate = sample.unknown, 3.0 / sample.truth
    if method == "e-bayes":
        fit = sample.fit(method, prior={name: f"gamma(3, uniform({rate / 2}, {2 * rate}))"})
        mean = integrate.quad(lambda factor: sample.posterior_mean(prior_of(sample, factor)), 0.5, 2)[0] / 1.5
        expected, tolerance = mean, 1e-3
    elif METHODS[method].bayesian:
        fit = sample.fit(method, prior={name: f"gamma(3, {rate})"})
        expected = FORMULAS.get(method, Case.posterior_mean)(sample, prior_of(sample))
        tolerance = 1e-3 if method in FORMULAS else POSTERIOR_MEAN[method]
    else:
        fit, expected, tolerance = sample.fit(method), sample.mle, (AS_THE_MLE | CONSISTENT | CORRECTED)[method]
    assert abs(fit.params[name] - expected) < tolerance * sample.stderr
    if method in ("newton", "lbfgs", "em"):
        assert_allclose(fit.stderr[name], sample.stderr, rtol=1e-4)
    else:  # no method is much more exact than the MLE, and none of these wastes half of the sample
        assert 0.85 < fit.stderr[name] / sample.stderr < 1.45


def assert_refused(feature, attempt):
    with pytest.raises(fj.DataError, match="cannot take|needs weights that are counts|unknown interval") as refusal:
        attempt()
    within = {Feature.WINDOWS: Feature.WINDOW, Feature.OVERLAPS: Feature.RECORDS, Feature.CLUSTERS: Feature.ROBUST}
    names = {feature.value, within.get(feature, feature).value, *["weight=1.5"] * (feature is Feature.SHARES)}
    assert any(name in str(refusal.value) for name in names)


def test_every_feature_has_its_case():
    assert [*CASES, *OF_FITS] == list(Feature)
    for feature, sample in (CASES | OF_FITS).items():
        assert feature in fitted(sample)._solved.features


@pytest.mark.parametrize(
    ("method", "feature"),
    [
        case(method, feature, always=method not in SLOW_TO_COMPILE or (i + 3) % 16 == j, id=f"{method}-{feature.name}")
        for (i, method), (j, feature) in itertools.product(enumerate(METHODS), enumerate(CASES))
    ],
)
def test_a_method(method, feature):
    if feature in METHODS[method]().traits().allows:
        check_method(method, CASES[feature])
    else:
        assert_refused(feature, lambda: check_method(method, CASES[feature]))


@functools.cache
def fitted(sample, relative=0.0):
    return sample.fit(relative=relative)


def sandwich(sample, clusters=None):
    scores, curvature = derivatives(sample.terms, sample.mle)[0], sample.stderr**-2
    if clusters is None:
        return np.sum(sample.weights * scores**2) ** 0.5 / curvature
    sums = np.bincount(clusters, scores)
    return np.sum(sums**2) ** 0.5 / curvature


def stderr_of(feature, sample):
    if feature in (Feature.OWN_OBJECTIVE, Feature.ROBUST, Feature.CLUSTERS):
        return sandwich(sample, CLUSTERS if feature is Feature.CLUSTERS else None)
    return sample.stderr


def time_of(sample):
    return float(np.median(sample.times))


def targets(feature, sample):
    fit, t = fitted(sample), time_of(sample)
    slope = derivatives(lambda theta: sample.survival(theta, t), sample.mle)[0]
    found = fit.reliability(t, method="wald", at=sample.at)
    assert_allclose(found.estimate, sample.survival(sample.mle, t), rtol=1e-5)
    if feature is not Feature.ON_A_BOUNDARY:  # where a cured share may raise the upper end
        assert_allclose(found.high - found.estimate, 1.959964 * abs(slope) * stderr_of(feature, sample), rtol=0.03)


def bca(feature, sample):
    method = MEstimator(negative_log_probability) if feature is Feature.OWN_OBJECTIVE else None
    fit = fj.fit(sample.family, sample.data(), Bootstrap(method=method), fixed=sample.fixed, formula=sample.formula)
    if feature in (Feature.ROBUST, Feature.CLUSTERS):
        fit = fit.robust("batch" if feature is Feature.CLUSTERS else None)
    found = fit.confint(0.8, "bca")[sample.unknown]
    assert_allclose(found, profile_ends(sample, 0.8), atol=0.35 * sample.stderr)


def profile_ends(sample, level):
    def excess(theta):
        return 2 * (sample.loglik(sample.mle) - sample.loglik(theta)) - stats.chi2.ppf(level, 1)

    return [optimize.brentq(excess, sample.mle, sample.mle + side * 3 * sample.stderr) for side in (-1, 1)]


def robust_errors(feature, sample):
    assert_allclose(fitted(sample).robust().stderr[sample.unknown], sandwich(sample), rtol=0.01)


def likelihood_ratio(feature, sample):
    null, freed = fitted(sample), sample.fit(fixed=dict(list(sample.fixed.items())[1:]))
    test = fj.likelihood_ratio(null, freed)
    assert_allclose(test.statistic, 2 * (freed.loglik - sample.loglik(sample.mle)), atol=1e-5)
    is_chi_square = feature is not Feature.ON_A_BOUNDARY  # which the cured share is, though it is not tested
    assert_allclose(test.p_value, stats.chi2.sf(test.statistic, 1) if is_chi_square else np.nan)


def likelihood_pictures(feature, sample):
    theta, heights = curves.profile(fitted(sample), sample.unknown)
    shown = np.isfinite(heights) & (heights > -3) & ((theta >= sample.mle) | (feature is not Feature.ON_A_BOUNDARY))
    assert shown.sum() > 3
    assert_allclose(heights[shown], [sample.loglik(x) - sample.loglik(sample.mle) for x in theta[shown]], atol=1e-4)


def predictive_mean(sample, function):
    theta, likelihood = sample.grid
    flat_in_itself = theta ** (sample.unknown in REAL)
    return np.average([function(x) for x in theta], weights=likelihood * flat_in_itself)


def prediction(feature, sample):
    found = fitted(sample).predict(1, 3, 0.8, at=sample.at)
    outlive = [predictive_mean(sample, lambda x, t=t: sample.survival(x, t) ** 3) for t in (found.low, found.high)]
    assert_allclose(outlive, [0.9, 0.1], atol=2e-3)


def forecast(feature, sample):
    def failures(theta):
        law = sample.law(theta)
        return np.sum(
            sample.weights * ~sample.failed * -np.expm1(law.logsf(sample.times + 0.5) - law.logsf(sample.times))
        )

    assert_allclose(fitted(sample).forecast(0.5).estimate, failures(sample.mle), rtol=1e-5)


def stress_strength(feature, sample):
    def chance(theta, scale=PLAIN.mle):
        return integrate.quad(lambda t: sample.survival(theta, t) * PLAIN.law(scale).pdf(t), 0, 30, points=[1, 2])[0]

    found = fj.stress_strength(fitted(sample), fitted(Case(PLAIN.lifetimes)), (sample.at, None) if sample.at else None)
    own, other = derivatives(chance, sample.mle)[0], derivatives(lambda s: chance(sample.mle, s), PLAIN.mle)[0]
    assert_allclose(found.estimate, chance(sample.mle), rtol=1e-5)
    assert_allclose(found.stderr, np.hypot(own * stderr_of(feature, sample), other * PLAIN.stderr), rtol=0.03)


def refits(feature, sample):
    centres = fitted(sample, 0.01).centres
    assert_allclose(centres.params[sample.unknown], sample.mle_of_centres, rtol=1e-5)
    if sample.imprecise is None:
        assert_allclose(centres.stderr[sample.unknown], stderr_of(feature, sample), rtol=0.03)


def fuzzy_estimate(feature, sample):
    found = fitted(sample, 0.01).fuzzy_estimate(sample.unknown, [0.5]).iloc[0]
    assert found["low"] < sample.mle_of_centres < found["high"]
    if sample.imprecise is None:  # each failure may move by half a percent, which acts on the score in proportion

        def scores(factor):
            return derivatives(lambda theta: sample.exact_terms(theta, factor * sample.times), sample.mle)[0]

        moves = sample.weights * sample.failed * (scores(1.005) - scores(0.995))
        assert_allclose(found["high"] - found["low"], np.abs(moves).sum() * sample.stderr**2, rtol=0.03)


def information_lost(feature, sample):
    """A survivor hides the information in its lifetime beyond the end. Narrow intervals hide next to none."""
    if np.isnan(found := fitted(sample).information_lost[sample.unknown]):
        raise fj.DataError(f"the summary leaves it out, since it cannot take {feature.value}")
    t = sample.times + np.linspace(0, 14, 5001)[:, None]

    def log_density(theta):
        return sample.law(theta).logpdf(t) - sample.law(theta).logsf(sample.times)

    hidden = np.trapezoid(np.exp(log_density(sample.mle)) * -derivatives(log_density, sample.mle)[1], t, axis=0)
    hidden = np.sum(sample.weights * ~sample.failed * hidden)
    assert_allclose(found, hidden / (hidden + sample.stderr**-2), atol=2e-3 if sample.imprecise is None else 0.02)


def distances(feature, sample):
    found = fitted(sample).goodness_of_fit(resamples=19).loc["ks"]
    if sample.imprecise is not None:  # a sample at even quantiles fits better than almost any that is drawn
        assert found["statistic"] < 2 / len(sample.times) and found["p_value"] > 0.8
        return
    law = sample.law(sample.mle)
    own = -np.expm1(law.logsf(sample.times) - law.logsf(sample.entry + 0 * sample.times))
    u = np.r_[own - 1e-12, own + 1e-12][:, None]
    below = np.where(sample.failed, own <= u, np.maximum(u - own, 0) / (1 - own))
    mean = np.average(below, 1, sample.weights * np.ones(len(own)))
    assert_allclose(found["statistic"], np.abs(mean - u[:, 0]).max(), rtol=1e-4)


def residual_pictures(feature, sample):
    found, hazards = residuals.cox_snell(fitted(sample)), -sample.law(sample.mle).logsf(sample.times)
    if sample.imprecise is None:
        assert_allclose(found.core[0], hazards, rtol=1e-5)
    else:
        low, high = (np.average(np.minimum(end, hazards.max()), weights=found.weights) for end in found.support)
        assert low < hazards.mean() < high < low + 0.3


def replicates(feature, sample):
    """On average the predicted samples follow the data's own curve, since those lie at even quantiles."""
    if feature in OF_FITS:
        raise fj.DataError(f"no fit with a posterior has it, so it cannot take {feature.value}")
    ax = fj.plots.predictive(sample.fit("quadrature", prior={sample.unknown: "gamma(1, 0.5)"}), at=sample.at, count=200)
    t = time_of(sample)
    heights = [
        line.get_ydata()[np.searchsorted(line.get_xdata(), t) - 1] for line in ax.lines if line.get_alpha() == 0.15
    ]
    entry = np.min(sample.entry)
    assert_allclose(np.mean(heights), sample.survival(sample.mle, t) / sample.survival(sample.mle, entry), atol=0.025)


def pointwise(feature, sample):
    if feature in OF_FITS:
        raise fj.DataError(f"no fit with a posterior has it, so it cannot take {feature.value}")
    fit = sample.fit("metropolis", prior={sample.unknown: "gamma(1, 0.5)"})
    if not hasattr(found := fit.to_arviz(), "log_likelihood"):
        raise fj.DataError(f"it has the draws alone, since it cannot take {feature.value}")
    expected = sample.weights * sample.terms(fit.draws[sample.unknown][0, 0])
    assert_allclose(found.log_likelihood["life"][0, 0], expected, rtol=1e-6)


def risk_sets(sample):
    """Return the times of failures, with the weight of each row that is at risk then, and that fails then."""
    t, times = sample.times, np.unique(sample.times[sample.failed])[:, None]
    at_risk = (sample.entry < times) & (times <= t)
    return times[:, 0], sample.weights * at_risk, sample.weights * (sample.failed & (t == times))


def nonparametric(feature, sample):
    curve, (times, at_risk, failing) = fj.npmle(fitted(sample).data), risk_sets(sample)
    if sample.imprecise is None:
        assert_allclose(curve.sf(times * (1 + 1e-9)), np.cumprod(1 - failing.sum(1) / at_risk.sum(1)), atol=1e-7)
    else:  # nothing is known beyond the longest time that could be seen
        truth = sample.law(sample.truth)
        assert_allclose(1 - curve.sf(times), truth.cdf(times) / truth.cdf(3.45), atol=0.06)


def log_rank(feature, sample):
    data = fitted(sample).data
    second = np.arange(len(data)) >= len(data) / 2
    data = data.with_covariates({"half": 1.0 * second})
    statistic = fj.plots.groups(data, "half").test.statistic
    if sample.imprecise is not None:  # the halves differ only in how long they could be watched
        assert statistic < 0.1
        return
    _, at_risk, failing = risk_sets(sample)
    n, failures, share = at_risk.sum(1), failing.sum(1), at_risk @ second / at_risk.sum(1)
    variance = failures * share * (1 - share) * (n - failures) / np.maximum(n - 1, 1e-9)
    assert_allclose(statistic, (failing @ second - failures * share).sum() ** 2 / variance.sum(), rtol=1e-6)


CHECKS = {
    Analysis.TARGETS: targets,
    Analysis.BCA: bca,
    Analysis.ROBUST_ERRORS: robust_errors,
    Analysis.LIKELIHOOD_RATIO: likelihood_ratio,
    Analysis.LIKELIHOOD_PICTURES: likelihood_pictures,
    Analysis.PREDICTION: prediction,
    Analysis.FORECAST: forecast,
    Analysis.STRESS_STRENGTH: stress_strength,
    Analysis.REFITS: refits,
    Analysis.FUZZY_ESTIMATE: fuzzy_estimate,
    Analysis.INFORMATION_LOST: information_lost,
    Analysis.DISTANCES: distances,
    Analysis.RESIDUALS: residual_pictures,
    Analysis.REPLICATES: replicates,
    Analysis.POINTWISE: pointwise,
    Analysis.NONPARAMETRIC: nonparametric,
    Analysis.LOG_RANK: log_rank,
}
OF_DATA = {Analysis.NONPARAMETRIC, Analysis.LOG_RANK}
SLOW = {Analysis.BCA, Analysis.DISTANCES, Analysis.FUZZY_ESTIMATE, Analysis.REPLICATES, Analysis.LOG_RANK}
SLOW |= {Analysis.PREDICTION, Analysis.POINTWISE}


@pytest.mark.parametrize(
    ("analysis", "feature"),
    [
        case(
            analysis,
            feature,
            always=analysis not in SLOW or j % 5 == 0,
            id=f"{analysis.name}-{feature.name}",
        )
        for analysis, (j, feature) in itertools.product(Analysis, enumerate(Feature))
        if feature in CASES or analysis not in OF_DATA
    ],
)
def test_an_analysis(analysis, feature):
    sample = (CASES | OF_FITS)[feature]
    if feature in analysis.allows:
        CHECKS[analysis](feature, sample)
    else:
        assert_refused(feature, lambda: CHECKS[analysis](feature, sample))


def test_every_entry_has_the_same_gate(tmp_path, capsys):
    records, refusal = CASES[Feature.RECORDS].data(), "method 'cox-snell' cannot take records"
    with pytest.raises(fj.DataError, match=refusal):
        jax.jit(lambda rows: fj.estimate(fj.Weibull, rows, "cox-snell").loglik)(records)
    with pytest.raises(fj.DataError, match=refusal):
        fj.simulate(fj.Weibull(2.0, 1.0), 10, fj.observe.Exact(sampling=fj.observe.Records()), "cox-snell")
    np.savetxt(path := tmp_path / "records.csv", records.core[0], header="time", comments="")
    assert cli.run(["fit", str(path), "--family", "weibull", "--records", "upper", "--method", "cox-snell"]) == 2
    assert refusal in capsys.readouterr().err


def test_the_manual_shows_the_tables_of_the_gate():
    tables = runpy.run_path(str(ROOT / "scripts" / "combinations.py"))["tables"]()
    assert tables in (ROOT / "docs" / "combinations.md").read_text(), "run scripts/combinations.py"
