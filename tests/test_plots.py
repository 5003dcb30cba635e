"""Pictures draw the right numbers into the axes that they are given."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import in_scipy, lifetimes, study
from scipy import stats

import fuzzyjax as fj
from fuzzyjax.nonparametric.log_rank import log_rank

X = lifetimes(fj.Weibull)


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


def has_curve(ax, function):
    curves = [line.get_xydata().T for line in ax.lines]
    return any(len(x) > 20 and np.allclose(y, function(x), rtol=1e-7, equal_nan=True) for x, y in curves)


@pytest.mark.parametrize("name", ["density", "cdf", "reliability", "hazard"])
def test_a_fitted_curve(name, ax):
    fit = fj.fit(fj.Weibull, fj.crisp(X))
    frozen = in_scipy(fit.dist)
    curves = {"density": frozen.pdf, "cdf": frozen.cdf, "reliability": frozen.sf}
    assert getattr(fj.plots, name)(fit, ax=ax) is ax
    assert has_curve(ax, curves.get(name, lambda x: frozen.pdf(x) / frozen.sf(x)))
    assert ax.get_xlabel() and ax.get_ylabel()


def test_the_profile_is_that_of_the_closed_form(ax):
    fit = fj.fit(fj.Weibull, fj.crisp(X))

    def loglik(k):
        return in_scipy(fj.Weibull(k, np.mean(X**k) ** (1 / k))).logpdf(X).sum()

    assert fj.plots.profile(fit, "shape", ax=ax) is ax
    shapes, falls = ax.lines[0].get_xydata().T
    assert_allclose(falls, [loglik(k) - fit.loglik for k in shapes], atol=1e-6)


def test_a_study_plots_its_measures_and_estimates(ax):
    result = study()
    assert result.plot("bias", "beta", ax=ax) is ax
    assert [50, result.summary()["bias"][1]] in [point for line in ax.lines for point in line.get_xydata().tolist()]
    assert result.histogram("alpha").patches


def overlapped(ax):
    """Whether the legend leaves the figure, or covers a point of some line."""
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    inside = all(ax.figure.bbox.contains(*corner) for corner in box.get_points())
    points = [
        point
        for line in ax.lines
        for point in ax.transData.transform(line.get_xydata())
        if line.get_transform() == ax.transData and line.get_clip_box().contains(*point)
    ]
    return not inside or bool(points and box.count_contains(np.array(points)))


def life_test():
    rng, load = np.random.default_rng(2), np.repeat([1.0, 2.0, 3.0], 40)
    life = 900 * np.exp(-0.6 * load) * rng.weibull(2.0, 120)
    return fj.from_frame({"Life (h)": np.minimum(life, 400), "failed": 1 * (life < 400), "load": load})


def test_pictures_of_a_censored_regression():
    fit = fj.fit(fj.Weibull, life_test(), formula="load")
    axes = [*fit.plot().axes, fj.plots.groups(fit, "load"), fj.plots.life_stress(fit, at={"load": 0.2})]
    assert [ax.get_xlabel() for ax in axes] == ["Life (h)"] * 5 + ["load"] and not any(map(overlapped, axes))
    (dots,) = axes[0].lines
    assert sorted(dots.get_xdata()) == sorted(fit.data.core[0][np.isfinite(fit.data.core[1])])
    assert axes[1].lines[0].get_ydata()[-1] == pytest.approx(fj.npmle(fit.data[:40]).cdf(400.0))
    assert [text.get_text() for text in axes[4].texts[:2]] == [
        "40",
        f"{(fit.data.core[0][:40] >= axes[4].get_xticks()[1]).sum()}",
    ]
    assert axes[5].lines[0].get_ydata()[0] == pytest.approx(fit.quantile(0.1, at={"load": 0.2}).estimate)
    means = fj.plots.residuals(fit, against="load").lines[0].get_ydata()
    assert np.abs(means.astype(float)).max() < 4 / np.sqrt(40)
    plt.close("all")


def test_the_log_rank_test_is_scipys_and_its_scores_hold_their_level():
    data = life_test()[:80]
    x, alive = data.core[0], np.isinf(data.core[1])
    expected = stats.logrank(
        *(stats.CensoredData.right_censored(x[own], alive[own]) for own in np.split(np.arange(80), 2))
    )
    assert fj.plots.groups(data, "load").test.p_value == pytest.approx(expected.pvalue)
    plt.close("all")
    rng, groups = np.random.default_rng(0), np.arange(60) % 3
    samples = (fj.fuzzify(rng.weibull(2.0, 60), relative=0.3) for _ in range(100))
    assert stats.kstest([log_rank(sample, groups).p_value for sample in samples], "uniform").pvalue > 1e-3
    assert log_rank(fj.fuzzify(rng.weibull(2.0, 60) * (1 + groups), relative=0.3), groups).p_value < 1e-3


def test_a_predictive_check_surrounds_the_data_and_samples_have_their_own_curves():
    data = life_test()[:40]
    *predicted, observed = fj.plots.predictive(fj.fit(fj.Weibull, data, "quadrature"), count=200).lines
    last = np.array([line.get_ydata()[-2] for line in predicted])
    assert abs(last.mean() - observed.get_ydata()[-1]) < last.std()
    both = fj.fit(fj.samples({"a": "weibull", "b": "weibull"}), {"a": data, "b": life_test()[80:]})
    t, fitted = fj.plots.cdf(both).lines[-1].get_data()
    assert fitted[99] == pytest.approx(1 - both.reliability(t[99], at="b").estimate)
    plt.close("all")
