"""The density of a formula that gives a tail is that tail's derivative, far out too, and costs no more than it must."""

import jax
import mpmath
import numpy as np
import pytest
from mpmath import exp, mpf
from numpy.testing import assert_allclose

import fuzzyjax as fj
from fuzzyjax.numerics import incomplete_gamma

WEIBULL = "; G = 1 - exp(-x^k)"


def weibull(x, k):
    return -mpmath.expm1(-(x**k))


def gamma(u, a):
    return mpmath.gammainc(a, 0, u, regularized=True)


# Each takes x, a and k. Together they use every rule of the chain.
CDFS = {
    "F(x) = G^a" + WEIBULL: lambda x, a, k: weibull(x, k) ** a,
    "F(x) = 1 - (1 - G^3)^a" + WEIBULL: lambda x, a, k: 1 - (1 - weibull(x, k) ** 3) ** a,
    "F(x) = (1 - (1 - G)^2)^a" + WEIBULL: lambda x, a, k: (1 - exp(-2 * x**k)) ** a,
    "F(x) = G/(a + (1 - a)*G)" + WEIBULL: lambda x, a, k: 1 / (a / weibull(x, k) + 1 - a),
    "F(x) = G^a/(G^a + (1 - G)^a)" + WEIBULL: lambda x, a, k: 1 / (1 + mpmath.expm1(x**k) ** -a),
    "F(x) = (a^G - 1)/(a - 1)" + WEIBULL: lambda x, a, k: (a ** weibull(x, k) - 1) / (a - 1),
    "F(x) = (tan(G)/tan(1))^a" + WEIBULL: lambda x, a, k: (mpmath.tan(weibull(x, k)) / mpmath.tan(1)) ** a,
    "F(x) = pgamma(x^k, a)": lambda x, a, k: gamma(x**k, a),
    "F(x) = pnorm(k*log(x))^a": lambda x, a, k: mpmath.ncdf(k * mpmath.log(x)) ** a,
    "S(x) = (1 + x^k)^(-a)": lambda x, a, k: 1 - (1 + x**k) ** -a,
    "S(x) = (1 + a*x^k/(1 + a))*exp(-a*x^k)": lambda x, a, k: 1 - (1 + a * x**k / (1 + a)) * exp(-a * x**k),
    "S(x) = exp(-a*x - x^k)": lambda x, a, k: 1 - exp(-a * x - x**k),
    "S(x) = exp(-x^k*exp(a*x/9))": lambda x, a, k: 1 - exp(-(x**k) * exp(a * x / 9)),
    "S(x) = (1 + k*x)^(-a*x)": lambda x, a, k: 1 - (1 + k * x) ** (-a * x),
}


@pytest.mark.parametrize("text", CDFS)
def test_the_density_and_its_derivatives_in_the_parameters(text, x64):
    family, theta = fj.parse_family(text), (1.7, 1.3)

    def log_density(x, a, k):
        return mpmath.log(mpmath.diff(lambda t: CDFS[text](t, a, k), x, h=x * mpf(10) ** -60))

    def ours(theta, x):
        return family(*theta).log_prob(x)

    for x in (1e-12, 0.7, 12.0):
        with mpmath.workdps(200):
            at = [mpf(value) for value in theta]
            right = [mpmath.diff(lambda *p, x=x: log_density(mpf(x), *p), at, n, h=1e-15) for n in ((0, 0), (1, 1))]
        found = ours(np.array(theta), x), jax.hessian(ours)(np.array(theta), x)[0, 1]
        assert_allclose(found, np.array(right, float), rtol=1e-8, atol=1e-9, err_msg=f"at {x}")


def test_a_tiny_power_is_not_lost_beside_a_huge_shape(x64):
    """At x < 1 the family is then x^(a k) to rounding, while its terms are of the size 10^13."""
    found = fj.parse_family("F(x) = G^a" + WEIBULL)(a=2e-13, k=1e13).log_prob(0.3)
    assert_allclose(found, np.log(2 * 0.3), rtol=1e-12)


def test_the_density_of_an_incomplete_gamma_function_needs_no_quadrature():
    family = fj.parse_family("F(x) = pgamma(x^k, a)")
    density, tail = (str(jax.make_jaxpr(getattr(family(1.5, 2.0), name))(1.0)) for name in ("log_density", "log_sf"))
    assert incomplete_gamma.__name__ in tail and incomplete_gamma.__name__ not in density
