import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import fuzzyjax as fj

OVER = {"x": (0.2, 5), "alpha": (0.5, 3), "beta": (0.5, 3)}


@jax.jit
def log_f(x, alpha, beta):
    return jnp.log(alpha * beta) + (alpha - 1) * jnp.log(x) - (beta + 1) * jnp.log1p(x**alpha)


def mixed(x, alpha):
    return -(x**alpha) * np.log(x) / (1 + x**alpha)


def check(claim, wrt=("alpha", "beta")):
    return fj.check_derivative(claim, of=log_f, wrt=wrt, over=OVER)


@pytest.mark.parametrize(
    ("claim", "wrt"),
    [
        (mixed, ("beta", "alpha")),
        (lambda x, alpha, beta: 1 / beta - math.log1p(x**alpha), "beta"),
        (lambda x, alpha: -special.expit(alpha * np.log(x)) * jnp.log(x), ("alpha", "beta")),
        (lambda beta: -6 / beta**4, ("beta",) * 4),
        (lambda: 0, ("alpha", "beta", "beta")),
        pytest.param(lambda x, alpha: (mixed(x, alpha) + 1e8) - 1e8, ("alpha", "beta"), marks=pytest.mark.full),
    ],
    ids=["numpy", "math", "scipy", "fourth order", "zero", "rounding"],
)
def test_right_claims_hold(claim, wrt):
    assert check(claim, wrt).ok


@pytest.mark.parametrize(
    ("claim", "diagnosis"),
    [
        (lambda x, alpha: -mixed(x, alpha), "sign"),
        (lambda x, alpha: 2 * mixed(x, alpha), "factor 2"),
        (lambda x, alpha: mixed(x, alpha) + 0.25, "constant 0.25"),
        (lambda x, alpha: mixed(x, alpha) * alpha, "differs"),
        (lambda x, alpha: mixed(x, alpha) + 1e-8 * x, "differs"),
        (lambda x, alpha: mixed(x, alpha) * (1 + (x > 4.8)), "differs"),
        (lambda x, alpha: mixed(x, alpha) + 0 * math.log(x - 1), "not finite"),
        (lambda: np.nan, "not finite"),
        (lambda: 0, "factor"),
    ],
)
def test_wrong_claims_fail_with_a_diagnosis(claim, diagnosis):
    report = check(claim)
    assert not report.ok and not report
    assert diagnosis in report.diagnosis and set(report.worst_point) == set(OVER)


def test_the_worst_point_is_where_the_claim_is_wrong():
    report = check(lambda x, alpha: mixed(x, alpha) * (1 + (x > 4.8)))
    assert report.worst_point["x"] > 4.8 and report.max_relative_error == pytest.approx(1)


def test_a_zero_or_undefined_truth_gives_no_false_pass():
    assert "true value is 0" in check(lambda x: 1e-9 * x, ("alpha", "beta", "beta")).diagnosis
    assert not fj.check_identity(lambda x: np.log(-x), lambda x: np.log(-x), {"x": (1, 2)}).ok


def test_expectations():
    over, squared = {"shape": (0.5, 4), "scale": (0.5, 3)}, lambda x: x**2

    def right(shape, scale):
        return shape * (shape + 1) * scale**2

    assert fj.check_expectation(right, squared, fj.Gamma, over).ok
    assert not fj.check_expectation(lambda shape, scale: (shape * scale) ** 2, squared, fj.Gamma, over).ok


def test_integrals_over_observations():
    data = fj.triangular([1, 2], [2, 3], [4, 3.5])

    def loglik(rate):
        return jnp.log(data.integrate(lambda x: rate * jnp.exp(-rate * x))).sum()

    def score(rate):
        return (
            1 / rate - data.integrate(lambda x: x * np.exp(-rate * x)) / data.integrate(lambda x: np.exp(-rate * x))
        ).sum()

    assert fj.check_derivative(score, loglik, "rate", {"rate": (0.2, 2)}).ok
    assert not fj.check_derivative(lambda rate: 2 / rate - 5, loglik, "rate", {"rate": (0.2, 2)}).ok


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((mixed, log_f, "alpah", OVER), "Did you mean 'alpha'"),
        ((lambda gamma: 0, log_f, "alpha", OVER), "gamma"),
        ((mixed, lambda alpha: np.log(alpha), "alpha", OVER), "jax.numpy"),
        ((mixed, log_f, "alpha", OVER | {"x": (2, 1)}), "low < high"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(fj.DataError, match=message):
        fj.check_derivative(*arguments)
