"""`fj.estimate` under the caller's transformations and precision."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import case, lifetimes, prior_for, values

import fuzzyjax as fj
from fuzzyjax.estimators import METHODS

X = lifetimes(fj.Weibull, 12)
MORE = lifetimes(fj.Weibull, 30)  # from which the scale has a posterior mean under the default prior


@pytest.mark.parametrize("method", [case(name, always=name == "newton") for name in METHODS])
def test_a_batch_under_jit_keeps_each_failure_to_itself(method, x64):
    x = MORE if METHODS[method].bayesian else X
    batch = np.stack([x, np.full(len(x), 2.0), np.r_[np.nan, x[1:]], -x, 2 * x])
    prior = prior_for(method, {"scale": "gamma(1e-9, 1e-9)"}) if method == "e-bayes" else None  # 1/θ, in effect
    found = jax.jit(jax.vmap(lambda x: fj.estimate(fj.Weibull, fj.crisp(x), method, prior=prior)))(batch)
    assert found.ok.tolist() == [True, False, False, False, True]
    assert found.status[2] == found.status[3] == fj.Status.INVALID_DATA
    assert np.isnan(found.dist.shape[1:4]).all()
    if method == "nuts":  # its trajectories magnify rounding, so the two runs agree only as independent ones do
        error = np.sqrt(sum(found.cov[i, 0, 0] / found.diagnostics["ess"][i, 0] for i in (0, 4)))
        assert abs(found.dist.shape[4] - found.dist.shape[0]) < 4 * error
    else:
        assert_allclose(found.dist.shape[4], found.dist.shape[0], rtol=1e-6)
    if method == "newton":
        assert found.status[1] == fj.Status.NO_MAXIMUM
        assert_allclose(found.cov[0], fj.fit(fj.Weibull, fj.crisp(X)).cov, rtol=1e-7)


@pytest.mark.parametrize(
    "method", [case(name, always=name == "newton") for name, kind in METHODS.items() if kind.differentiable]
)
def test_the_gradient_in_a_spread_matches_differences_and_survives_a_failed_lane(method, x64):
    def shapes(spread):
        def fit(x):
            data = fj.fuzzify(x + spread, relative=spread)  # some methods see only the centres
            return fj.estimate(fj.Weibull, data, method, nodes=6).dist.shape

        return jax.vmap(fit)(np.outer([1, -1], MORE if METHODS[method].bayesian else X))

    function = jax.jit(jax.value_and_grad(lambda spread: shapes(spread)[0]))
    difference = (function(0.1 + 1e-4)[0] - function(0.1 - 1e-4)[0]) / 2e-4
    assert abs(difference) > 1e-3
    assert_allclose(function(0.1)[1], difference, rtol=1e-5)


def test_a_method_with_random_numbers_refuses_a_gradient(x64):
    with pytest.raises(TypeError, match="not differentiable"):
        jax.eval_shape(jax.grad(lambda x: fj.estimate(fj.Exponential, fj.crisp(x), "bootstrap").dist.rate), X)


def test_single_precision_is_accurate_and_reports_a_coarse_grid():
    estimate = jax.jit(lambda spread: fj.estimate(fj.Weibull, fj.fuzzify(X, relative=spread), nodes=2))
    narrow, wide = estimate(0.02), estimate(0.8)
    assert narrow.dist.shape.dtype == np.float32 and narrow.ok
    expected = fj.fit(fj.Weibull, fj.fuzzify(X, relative=0.02))
    assert_allclose(values(narrow.dist.params), values(expected.params), rtol=1e-5)
    assert wide.status == fj.Status.INACCURATE
