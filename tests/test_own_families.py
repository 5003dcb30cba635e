"""A user's family works, or is refused by name."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import own_families as own
import pytest
from numpy.testing import assert_allclose
from samples import lifetimes, values
from scipy import integrate, stats

import fuzzyjax as fj

pytestmark = pytest.mark.filterwarnings("error::fuzzyjax.FitWarning")
X = lifetimes(fj.Weibull, 12)


def exponential_times(factor, tail=None):
    class Scaled(fj.Family):
        rate: float = fj.positive()

        def log_density(self, x):
            return jnp.log(self.rate * factor(self.rate)) - self.rate * x

        if tail:

            def log_upper_tail(self, x):
                return tail(self.rate, x)

    return Scaled


@pytest.mark.parametrize("factor", [jnp.sqrt, lambda rate: 1 / rate, lambda rate: 1 + rate / 1000])
def test_a_factor_that_depends_on_a_parameter_is_an_error(factor):
    with pytest.raises(fj.DataError, match="does not integrate to 1.*rate"):
        fj.fit(exponential_times(factor), fj.crisp(X))
    with pytest.raises(fj.DataError, match="does not integrate to 1"):
        fj.simulate(exponential_times(factor)(1.0), 10)


def test_a_constant_factor_is_a_warning_and_changes_no_estimate():
    with pytest.warns(fj.FitWarning, match="integrates to 3, whatever"):
        fit = fj.fit(exponential_times(lambda rate: 3), fj.crisp(X))
    assert_allclose([fit.params["rate"], fit.reliability(2).estimate], [1 / X.mean(), np.exp(-2 / X.mean())], rtol=1e-8)


def test_a_tail_that_does_not_belong_to_the_density_is_an_error():
    with pytest.raises(fj.DataError, match="not the derivative of its CDF"):
        fj.fit(exponential_times(lambda rate: 1, lambda rate, x: -x / rate), fj.crisp(X))


def test_a_jump_that_moves_with_a_parameter_is_refused_by_name():
    class ChangePoint(fj.Family):
        rate: float = fj.positive()
        change: float = fj.positive()

        def log_density(self, x):
            late = jnp.log(3 * self.rate) - self.rate * (3 * x - 2 * self.change)
            return jnp.where(x < self.change, jnp.log(self.rate) - self.rate * x, late)

    with pytest.raises(fj.DataError, match="jump.*moves with change"):
        fj.fit(ChangePoint, fj.crisp(X))
    exposure = np.minimum(X, 2).sum() + 3 * np.maximum(X - 2, 0).sum()
    assert_allclose(fj.fit(ChangePoint, fj.crisp(X), fixed={"change": 2}).params["rate"], len(X) / exposure)


def two_hazards(early, late):
    return lambda x: np.exp(-early * np.minimum(x, 2) - late * np.maximum(x - 2, 0))


def two_peaks(share, sigma):
    return lambda x: share * stats.norm.sf(x, 3, sigma) + (1 - share) * stats.norm.sf(x, 7, sigma)


@pytest.mark.full
@pytest.mark.parametrize(
    ("family", "survival", "left", "right", "start"),
    [
        (own.TwoHazards, two_hazards, [0.5, 1, 1, 2.5, 3, 3.5], [1, 1.5, 2.008, 3, 3.5, 4.5], [0.3, 0.8]),
        (own.TwoHazards, two_hazards, [0.5, 1.997, 1, 0.2, 3, 1], [1, 2.5, 1.5, 3, 3.5, np.inf], [0.3, 0.8]),
        (own.Laplace, lambda s: stats.laplace(3, s).sf, [1, 2.99, 3.5, 2], [2, 4, 6, 3.004], [1.0]),
        (own.TwoPeaks, two_peaks, [1, 2.9, 3.05, 6.8, 7, 2.95], [10, 3, 3.2, 6.95, 7.1, 7.05], [0.5, 0.1]),
    ],
    ids=["jump", "jump and tail", "kink", "two peaks"],
)
def test_a_rough_density_inside_an_observation(family, survival, left, right, start):
    left, right = np.array(left), np.array(right)
    expected = oracle.maximum(lambda t: np.log(survival(*t)(left) - survival(*t)(right)).sum(), np.array(start))
    fit = fj.fit(family, fj.interval(left, right))
    assert_allclose(values(fit.params), expected, rtol=1e-5)
    assert_allclose(fit.reliability(2.98).estimate, survival(*expected)(2.98), rtol=1e-5)


@pytest.mark.full
def test_two_peaks_inside_one_observation_in_the_pure_layer(x64):
    data = fj.concatenate([fj.interval(1.0, 10.0), fj.triangular(1.0, 2.0, 12.0)])
    found = fj.log_probabilities(own.TwoPeaks(0.6, 0.01), data)
    assert_allclose(found, np.log([1, 0.6 * 0.9 + 0.4 * 0.5]), atol=1e-8)


def test_a_bounded_support_with_singular_ends():
    x = np.array([0.02, 0.11, 0.35, 0.62, 0.85, 0.93, 0.98, 0.995])
    fit, frozen = fj.fit(own.Beta, fj.crisp(x)), stats.beta(*stats.beta.fit(x, floc=0, fscale=1)[:2])
    assert_allclose(values(fit.params), frozen.args, rtol=1e-6)
    assert_allclose(fit.reliability([0.01, 0.5, 0.999]).estimate, frozen.sf([0.01, 0.5, 0.999]), rtol=1e-5)
    assert_allclose(fit.quantile(0.3).estimate, frozen.ppf(0.3), rtol=1e-5)


@pytest.mark.full
def test_an_observation_that_reaches_a_singular_end_is_named():
    with pytest.raises(fj.FitError, match="reaches 1.*log_upper_tail"):
        fj.fit(own.Beta, fj.interval([0.02, 0.11, 0.35, 0.6, 0.85, 0.9], [0.02, 0.11, 0.35, 0.7, 0.85, 1]))


def test_a_density_for_single_numbers_works_in_a_fit_and_under_jit(x64):
    data = fj.fuzzify(X, relative=0.1)
    expected = fj.fit(fj.Exponential, data).params["rate"]
    assert_allclose(fj.fit(own.WithCond, data).params["rate"], expected, rtol=1e-9)
    assert_allclose(fj.estimate(own.WithCond, data, nodes=4).dist.rate, expected, rtol=1e-7)


def test_a_hook_that_jax_cannot_trace_does_not_stop_a_fit_that_needs_none():
    class WithScipy(fj.Exponential):
        def inverse(self, p):
            return stats.expon.ppf(p) / self.rate

    assert_allclose(fj.fit(WithScipy, fj.crisp(X)).params["rate"], 1 / X.mean())


def test_pythons_if_is_refused_by_name():
    with pytest.raises(fj.DataError, match="Scaled.log_density branches.*jnp.where"):
        fj.fit(exponential_times(lambda rate: 1 if rate > 1 else 2), fj.crisp(X))


@pytest.mark.parametrize("family", [own.OnlySurvival, own.OnlyCdf])
def test_a_family_that_gives_only_a_tail(family):
    data = fj.concatenate([fj.fuzzify(X[:-2], relative=0.1), fj.crisp(X[-1]), fj.interval(X[-2], np.inf)])
    assert_allclose(fj.fit(family, data).cov, fj.fit(fj.Weibull, data).cov, rtol=1e-7)


def test_a_row_at_zero(x64):
    x = np.array([0.0, 0.2, 0.35, 0.5, 0.7, 0.8, 0.95, 1.1])
    expected = oracle.maximum(lambda k: (np.log1p((k + 1) * x**k) - x ** (k + 1)).sum(), np.array([5.0]))
    assert_allclose(fj.fit(own.RisingHazard, fj.crisp(x)).params["shape"], expected, rtol=1e-6)
    assert_allclose(jax.jit(lambda x: fj.estimate(own.RisingHazard, fj.crisp(x)).dist.shape)(x), expected, rtol=1e-6)
    with pytest.raises(fj.DataError, match="row 1.*closed_support = True"):
        fj.fit(own.TwoHazards, fj.crisp(x))


def test_five_parameters_and_no_warning_of_the_components_changing_places():
    def quantiles(n, shape, scale):
        return stats.weibull_min.ppf((np.arange(n) + 0.5) / n, shape, scale=scale)

    def density(x, t):
        return t[0] * stats.weibull_min.pdf(x, t[1], scale=t[2]) + (1 - t[0]) * stats.weibull_min.pdf(
            x, t[3], scale=t[4]
        )

    x = np.r_[quantiles(20, 2, 1), quantiles(30, 5, 10)]
    expected = oracle.maximum(lambda t: np.log(density(x, t)).sum(), np.array([0.4, 2, 1, 5, 10]))
    fit = fj.fit(own.WeibullMixture, fj.crisp(x))
    assert abs(fit.loglik - np.log(density(x, expected)).sum()) < 1e-6
    assert_allclose(fit.reliability(4).estimate, integrate.quad(density, 4, 30, (expected,))[0], rtol=1e-5)
