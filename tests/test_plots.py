"""Pictures draw the right numbers into the axes that they are given."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import in_scipy, lifetimes, study

import fuzzyjax as fj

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
