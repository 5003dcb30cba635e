"""Every argument is used or refused, and a later analysis keeps all that its fit had."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fuzzyjax as fj
from fuzzyjax import cli

GROUP = np.repeat([0.0, 1.0], 30)
EVEN = np.tile((np.arange(30) + 0.5) / 30, 2)
AGES = stats.weibull_min(1.8, scale=5 * 1.7**GROUP).ppf(EVEN)
TIMES = np.minimum(AGES, 4) + np.maximum(AGES - 4, 0) / 2.5  # from time 4 on, units age 2.5 times as fast
DATA = fj.crisp(TIMES).with_covariates({"group": GROUP})


@pytest.fixture(scope="module")
def by_scipy():
    """The highest log-likelihood, and the median of group 1 at normal use."""

    def negative(z):
        ages = np.minimum(TIMES, 4) + np.maximum(TIMES - 4, 0) * np.exp(z[3])
        law = stats.weibull_min(np.exp(z[0]), scale=np.exp(z[1] + z[2] * GROUP))
        return -(law.logpdf(ages) + z[3] * (TIMES > 4)).sum()

    best = optimize.minimize(negative, [0.6, 1.6, 0.5, 0.9], tol=1e-9)
    return -best.fun, stats.weibull_min(np.exp(best.x[0]), scale=np.exp(best.x[1] + best.x[2])).median()


@pytest.mark.parametrize(
    ("family", "normal_use"),
    [
        (fj.tampered(fj.Weibull, 4), {"step": 1}),
        (fj.step_stress(fj.Weibull, [4], stress=[1, 2]), {"stress": 1}),
        (fj.step_stress(fj.Weibull, [4], stress=[1, 2]), {"step": 1}),
    ],
)
def test_a_regression_under_a_changing_stress(family, normal_use, by_scipy):
    fit, ((name, value),) = fj.fit(family, DATA, formula="group"), normal_use.items()
    as_text = fit.table([f"median({name}={value})"], at={"group": 1})["estimate"].item()
    assert_allclose([fit.loglik, fit.quantile(0.5, at={"group": 1} | normal_use).estimate], by_scipy, rtol=1e-5)
    assert_allclose(as_text, by_scipy[1], rtol=1e-5)
    assert fj.Fit.from_json(fit.to_json()).params == fit.params


def test_a_formula_acts_on_every_step(by_scipy):
    assert fj.fit(fj.step_stress(fj.Weibull, [4]), DATA, formula="group").loglik > by_scipy[0] - 1e-6


def test_the_command_line_takes_a_formula_beside_a_law_of_stress(tmp_path, capsys, by_scipy):
    np.savetxt(path := tmp_path / "test.csv", np.c_[TIMES, GROUP], delimiter=",", header="time,group", comments="")
    family = "step-stress(weibull, changes=[4], stress=[1, 2])"
    cli.run(["fit", str(path), "--family", family, "--formula", "group"])
    assert f"log-likelihood {by_scipy[0]:.4f}" in capsys.readouterr().out


@pytest.mark.parametrize("at", [{"step": 1}, {"stress": 2.0}, "x"])
def test_a_condition_that_a_model_lacks_is_refused(at):
    with pytest.raises(fj.DataError, match="step|stress|at="):
        fj.fit(fj.Weibull, DATA).quantile(0.5, at=at)


def test_a_plan_is_judged_at_the_step_of_its_criterion():
    """Only the failures of the first step tell its rate."""
    plan = fj.tampered(fj.Exponential, 2.0)(0.2, 3.0), fj.observe.Exact(censoring=fj.observe.TypeI(3.0))
    found = fj.best_plan([plan], n=50, criterion="q(0.5 | step=1)").criterion
    assert_allclose(found, (np.log(2) / 0.2) ** 2 / (50 * -np.expm1(-0.4)), rtol=1e-4)


def test_a_ramp_of_many_steps_is_one_stress_if_that_does_nothing():
    ramp = fj.step_stress(fj.Weibull, np.linspace(1, 9, 60), stress=np.linspace(0, 1, 61))
    data = fj.fuzzify(TIMES, relative=0.1)
    assert_allclose(fj.fit(ramp, data, fixed={"scale:stress": 0.0}).loglik, fj.fit(fj.Weibull, data).loglik, rtol=1e-8)
    with pytest.raises(fj.DataError, match="1,001 steps, past the limit of 1,000"):
        fj.step_stress(fj.Weibull, np.arange(1, 1001), stress=np.arange(1001))


def test_a_refit_keeps_the_clusters():
    x, site = np.repeat(AGES[:30], 4), np.repeat(np.arange(30), 4)
    fit = fj.fit(fj.Exponential, fj.fuzzify(x, relative=0.05).with_covariates({"site": site})).robust("site")
    of_log = np.linalg.norm(np.bincount(site, 1 - x / x.mean())) / len(x)
    found = fit.sensitivity(widths=[0], targets=["rate"]).iloc[0]
    assert_allclose(np.log(found["high"] / found["low"]), 2 * 1.96 * of_log, rtol=0.02)


@pytest.mark.filterwarnings("ignore::fuzzyjax.FitWarning")
@pytest.mark.parametrize(
    ("smaller", "larger", "fixed"),
    [
        (fj.Exponential, fj.shifted(fj.Weibull), {"threshold": 0.3}),
        (fj.step_stress(fj.Weibull, [2]), fj.step_stress(fj.Weibull, [4, 6]), None),
        (fj.tampered(fj.Exponential, 3), fj.tampered(fj.Weibull, 4), None),
    ],
)
def test_models_that_are_not_nested_have_no_likelihood_ratio(smaller, larger, fixed):
    with pytest.raises(fj.DataError, match="nested|special case"):
        fj.likelihood_ratio(fj.fit(smaller, DATA), fj.fit(larger, DATA, fixed=fixed))


def test_a_further_change_of_stress_is_nested():
    fits = [fj.fit(fj.step_stress(fj.Weibull, changes), DATA) for changes in ([4], [4, 6])]
    assert_allclose(fj.likelihood_ratio(*fits).p_value, stats.chi2.sf(2 * (fits[1].loglik - fits[0].loglik), 1))


def test_one_fit_from_two_starts_is_one_fit():
    fit = fj.fit(fj.Weibull, DATA, formula="group")
    again, rows = fj.fit(fj.Weibull, DATA, formula="group", start={"shape": 5.0}), ({"group": 1}, {"group": 0.8})
    assert_allclose(fj.stress_strength(fit, again, rows).stderr, fj.stress_strength(fit, fit, rows).stderr, rtol=1e-5)


def test_the_information_of_two_samples():
    truth = fj.samples({"x": fj.Exponential, "y": fj.Exponential})(2.0, 0.5)
    assert_allclose(fj.information(truth, n={"x": 10, "y": 30}), np.diag([10 / 4, 30 * 4]), rtol=1e-6, atol=1e-9)


def test_only_a_python_file_is_run(tmp_path, capsys):
    marker = tmp_path / "ran"
    (path := tmp_path / "paper.txt").write_text(f"import pathlib\npathlib.Path({str(marker)!r}).touch()\n")
    assert cli.run(["check", str(path)]) == 2
    assert not marker.exists()
