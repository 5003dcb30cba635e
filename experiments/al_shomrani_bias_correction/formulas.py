"""The formulas of Al-Shomrani, as printed. Run: fuzzyjax check <this file>"""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.numpy import exp, log
from jax.scipy.special import gammaln as log_gamma
from scipy import integrate, special

import fuzzyjax as fj
from experiments.ledger import Paper, inverse

paper = Paper(
    "Al-Shomrani",
    "An improvement in maximum likelihood estimation of the Burr XII distribution parameters",
    {"x": (0.2, 5), "alpha": (0.5, 3), "beta": (0.6, 3), "a": (0.5, 2), "b": (2.5, 5)},
)
claim, X = paper.claim, np.array([0.3, 0.8, 1.5, 2.1, 3.4])
n, NAMES = len(X), {"1": "alpha", "2": "beta"}
psi, psi1, psi2 = special.digamma, lambda t: special.polygamma(1, t), lambda t: special.polygamma(2, t)


# The true values of the paper's symbols. A string such as "112" lists the differentiations.
@jax.jit
def log_f(x, alpha, beta):
    return fj.BurrXII(alpha, beta).log_density(x)


def F(x, alpha, beta):
    return exp(fj.BurrXII(alpha, beta).log_lower_tail(x))


def l(alpha, beta):
    return log_f(X, alpha, beta).sum()


def term(indices):
    """n times a derivative of one observation's log-density, whose expectation is a cumulant."""
    return lambda x, alpha, beta: n * fj.derivative(log_f, *map(NAMES.get, indices))(x=x, alpha=alpha, beta=beta)


def phi(indices, times=""):
    def cumulant(alpha, beta):
        def factor(x):
            return term(times)(x, alpha, beta) / n if times else 1

        return fj.expectation(fj.BurrXII(alpha, beta), lambda x: term(indices)(x, alpha, beta) * factor(x))

    return cumulant


def omega(i, j, k, alpha, beta):
    return fj.derivative(phi(i + j), NAMES[k])(alpha=alpha, beta=beta) - phi(i + j + k)(alpha, beta) / 2


def tensor(entry, order):
    return jnp.array([entry(*indices) for indices in itertools.product("12", repeat=order)]).reshape((2,) * order)


def covariance(alpha, beta):
    return inverse(-tensor(lambda i, j: phi(i + j)(alpha, beta), 2))


def log_integral(c):
    """∫ log(y)^c y^(a-1) (1 + y)^-b dy, over t = log y."""

    def integrand(t, a, b):
        return t**c * math.exp(a * t - b * np.logaddexp(0, t))

    halves = (-math.inf, 0), (0, math.inf)
    return lambda a, b: sum(integrate.quad(integrand, *half, (a, b), epsabs=1e-13, epsrel=1e-12)[0] for half in halves)


# Sections 1 and 2.
claim("(1.1) F", lambda x, alpha, beta: 1 - (1 + x**alpha) ** -beta, F)
claim("(1.2) f", lambda x, alpha, beta: alpha * beta * x ** (alpha - 1) * (1 + x**alpha) ** -(beta + 1), F, "x")
claim(
    "(1.3) h",
    lambda x, alpha, beta: (alpha * beta / x) * (1 + x**-alpha) ** -1,
    lambda x, alpha, beta: -fj.BurrXII(alpha, beta).log_upper_tail(x),
    "x",
)
claim(
    "(2.1) l",
    lambda alpha, beta: (
        n * log(alpha) + n * log(beta) + (alpha - 1) * log(X).sum() - (beta + 1) * log(1 + X**alpha).sum()
    ),
    l,
)
claim(
    "(2.2) ∂l/∂α",
    lambda alpha, beta: n / alpha + log(X).sum() - (beta + 1) * (log(X) * (1 + X**-alpha) ** -1).sum(),
    l,
    "alpha",
)
claim("(2.3) ∂l/∂β", lambda alpha, beta: n / beta - log(1 + X**alpha).sum(), l, "beta")


# Section 3.1.
def bias_5(alpha, beta):
    inner = tensor(lambda i, j, k: phi(i + j + k)(alpha, beta) / 2 + phi(i + j, times=k)(alpha, beta), 3)
    v = covariance(alpha, beta)
    return jnp.einsum("si,jk,ijk->s", v, v, inner)


def bias_6(alpha, beta):
    v = covariance(alpha, beta)
    return v @ (tensor(lambda i, j, k: omega(i, j, k, alpha, beta), 3) * v).sum((1, 2))


def bias_8(alpha, beta):
    v, blocks = covariance(alpha, beta), [tensor(lambda i, j, k=k: omega(i, j, k, alpha, beta), 2) for k in "12"]
    return v @ jnp.hstack(blocks) @ v.T.ravel()


claim("(3.6) bias", bias_6, bias_5, note="Compared with (3.5), the formula of Cox and Snell.")
claim("(3.8) bias in matrix form", bias_8, bias_5)
claim(
    "(3.10) ∂²l/∂α²",
    lambda alpha, beta: -n / alpha**2 - (beta + 1) * (log(X) ** 2 * X**alpha * (1 + X**alpha) ** -2).sum(),
    l,
    "alpha",
    "alpha",
)
claim("(3.11) ∂²l/∂β²", lambda beta: -n / beta**2, l, "beta", "beta")
claim("(3.12) ∂²l/∂α∂β", lambda alpha: -(log(X) * X**alpha * (1 + X**alpha) ** -1).sum(), l, "alpha", "beta")
claim(
    "(3.13) ∂³l/∂α³",
    lambda alpha, beta: (
        2 * n / alpha**3 - (beta + 1) * (log(X) ** 3 * X**alpha * (1 + X**alpha) ** -3 * (1 - X**alpha)).sum()
    ),
    l,
    "alpha",
    "alpha",
    "alpha",
)
claim("(3.14) ∂³l/∂β³", lambda beta: 2 * n / beta**3, l, "beta", "beta", "beta")
claim(
    "(3.15) ∂³l/∂α²∂β",
    lambda alpha: -(log(X) ** 2 * X**alpha * (1 + X**alpha) ** -2).sum(),
    l,
    "alpha",
    "alpha",
    "beta",
)
claim("(3.16) ∂³l/∂β²∂α", lambda: 0, l, "beta", "beta", "alpha")
claim(
    "before (3.17) density of Y",
    lambda x, beta: beta * (1 + x) ** -(beta + 1),
    lambda x, alpha, beta: F(x ** (1 / alpha), alpha, beta),
    "x",
)
claim("(3.17)", lambda a, b: special.beta(a, b - a) * (psi(a) - psi(b - a)), log_integral(1))
claim(
    "(3.18)",
    lambda a, b: special.beta(a, b - a) * ((psi(a) - psi(b - a)) ** 2 + psi1(a) + psi1(b - a)),
    log_integral(2),
    note="Its condition is garbled, and is read as a < b.",
)
claim(
    "(3.19) with c = 3",
    fj.derivative(lambda a, b: exp(log_gamma(a) + log_gamma(b - a) - log_gamma(b)), "a", "a", "a"),
    log_integral(3),
    note="The α of the derivative is read as a.",
)


def K(beta):
    return (psi(2) - psi(beta + 1)) ** 2 + psi1(2) + psi1(beta + 1)


def cubic(k, t):
    return (psi(k) - psi(t)) * ((psi(k) - psi(t)) ** 2 + 3 * (psi1(k) + psi1(t))) + psi2(k) - psi2(t)


def expects(label, printed, of, *wrt, **more):
    claim(label, printed, of, *wrt, under=fj.BurrXII, **more)


def moment(power):
    return lambda x, alpha: log(x) ** power * x**alpha * (1 + x**alpha) ** -power


expects("(3.20)", lambda alpha, beta: (psi(2) - psi(beta)) / (alpha * (beta + 1)), moment(1))
expects("(3.21)", lambda alpha, beta: beta / (alpha**2 * (beta + 1) * (beta + 2)) * K(beta), moment(2))
expects("(3.22)", lambda alpha, beta: beta / (alpha**3 * (beta + 2) * (beta + 3)) * cubic(2, beta + 2), moment(3))
paper.unreadable("(3.23)", "The brackets do not balance, and part of the expression is lost.")

# Appendix A.
expects("Appendix φ_11", lambda alpha, beta: -n / alpha**2 - n * beta / (alpha**2 * (beta + 2)) * K(beta), term("11"))
expects("Appendix φ_22", lambda beta: -n / beta**2, term("22"))
expects("Appendix φ_12", lambda alpha, beta: n * (psi(beta) - psi(2)) / (alpha * (beta + 1)), term("12"))
paper.unreadable("Appendix φ_111", "The label is garbled and the brackets do not balance.")
expects("Appendix φ_222", lambda beta: 2 * n / beta**3, term("222"))
expects("Appendix φ_122", lambda: 0, term("122"))
expects("Appendix φ_112", lambda alpha, beta: -n * beta / (alpha**2 * (beta + 1) * (beta + 2)) * K(beta), term("112"))
expects(
    "Appendix ∂φ_11/∂α",
    lambda alpha, beta: 2 * n / alpha**3 + 2 * n * beta / (alpha**3 * (beta + 2)) * K(beta),
    term("11"),
    "alpha",
)
paper.unreadable(
    "Appendix, the line after ∂φ_11/∂α", "The label and the variable are garbled, and the line breaks off."
)
paper.unreadable("Appendix, the derivative that equals 0", "The label and the variable are garbled.")
expects(
    "Appendix ∂φ_22/∂β", lambda beta: 2 * n / beta**3, term("22"), "beta", note="Its superscripted label is garbled."
)
expects(
    "Appendix ∂φ_12/∂α",
    lambda alpha, beta: -n * (psi(beta) - psi(2)) / ((beta + 1) * alpha**2),
    term("12"),
    "alpha",
)
expects(
    "Appendix ∂φ_12/∂β",
    lambda alpha, beta: n * ((beta + 1) * psi1(beta) - psi(beta) + psi(2)) / (alpha * (beta + 1) ** 2),
    term("12"),
    "beta",
)


def omega_111(alpha, beta, factor=1):
    braces = 2 * (beta + 3) * K(beta) + factor * (-(beta + 1) * cubic(2, beta + 2) + 2 * cubic(3, beta + 1))
    return n / alpha**3 + n * beta / (alpha**3 * (beta + 2) * (beta + 3)) * braces


claim(
    "Appendix ω_11^(1)",
    omega_111,
    lambda alpha, beta: omega("1", "1", "1", alpha, beta),
    fix=("Multiply the terms from φ_111, from -(β + 1) on, by -1/2.", lambda alpha, beta: omega_111(alpha, beta, -0.5)),
)

paper.defines(
    "(3.1) to (3.4), Cox and Snell's (3.5), (3.7), (3.9), which subtracts (3.8), and Efron's (3.24) to (3.27)"
)

if __name__ == "__main__":
    paper.check()
