"""The formulas of Chaturvedi, Singh and Singh, as printed. Run: fuzzyjax check <this file>"""

import jax.numpy as jnp
import numpy as np
from jax.numpy import exp, log
from jax.scipy.special import gamma

import fuzzyjax as fj
from experiments.ledger import Paper, integral, kernel, log_likelihood

paper = Paper(
    "Chaturvedi, Singh and Singh",
    "Maximum Product Spacings Estimator for Fuzzy Data Using Inverse Lindley Distribution",
    {"x": (0.2, 5), "theta": (0.3, 3), "p": (0.5, 3), "q": (0.5, 3)},
)
claim, values = paper.claim, np.array([0.5, 0.9, 1.4, 2.2, 3.5])
data, n = fj.fuzzify(values, relative=0.15), len(values)
a = data.support[0]


# The true values of the paper's symbols.
def f(x, theta):
    return exp(fj.InverseLindley(theta).log_density(x))


def F(x, theta):
    return exp(fj.InverseLindley(theta).log_lower_tail(x))


def hazard(x, theta):
    return fj.derivative(lambda x: -log(1 - F(x, theta)), "x")(x=x)


def L(theta):
    return log_likelihood(fj.InverseLindley(theta), data)


def fuzzy(function, theta):
    """The construction of equation (11), applied to F or to one of its derivatives."""
    at_foot = function(x=a, theta=theta)
    return at_foot + integral(lambda x: function(x=x, theta=theta) - at_foot, data)


def spacings(theta):
    return jnp.diff(fuzzy(F, theta), prepend=0.0, append=1.0)


def S(theta):
    return log(jnp.prod(spacings(theta)) ** (1 / (n + 1)))


omega, omega_prime = fj.derivative(F, "theta"), fj.derivative(F, "theta", "theta")
N, N_prime = fj.derivative(spacings, "theta"), fj.derivative(spacings, "theta", "theta")


def moment(power, theta):
    return integral(lambda x: (1 + x) / x**power * exp(-theta / x), data)


def printed_F(x, theta):
    return (1 + theta / ((1 + theta) * x)) * exp(-theta / x)


def printed_hazard(x, theta):
    return theta**2 * (1 + x) / (x**2 * (x * (1 + theta) * (exp(theta / x) - 1) - theta))


def differences(function, theta):
    return jnp.diff(fuzzy(function, theta), prepend=0.0, append=0.0)


claim("(1) f", lambda x, theta: theta**2 / (1 + theta) * (1 + x) / x**3 * exp(-theta / x), F, "x")
claim("(2) F", printed_F, F)
claim("(3), (17) and step 4 R", lambda x, theta: 1 - printed_F(x, theta), lambda x, theta: 1 - F(x, theta))
claim("(4) and (18) H", printed_hazard, hazard)
claim(
    "(5) l",
    lambda theta: (theta**2 / (1 + theta)) ** n * exp(-theta * (1 / values).sum()) * jnp.prod((1 + values) / values**3),
    lambda theta: jnp.prod(f(values, theta)),
)
claim("(8) l", lambda theta: jnp.prod(theta**2 / (1 + theta) * moment(3, theta)), lambda theta: exp(L(theta)))
claim("(9) L", lambda theta: 2 * n * log(theta) - n * log(1 + theta) + log(moment(3, theta)).sum(), L)
claim(
    "(10) ∂L/∂θ",
    lambda theta: 2 * n / theta - n / (1 + theta) - (moment(4, theta) / moment(3, theta)).sum(),
    L,
    "theta",
)
area = integral(np.ones_like, data)
claim(
    "(11) F(θ; x̃)",
    lambda theta: F(a, theta) + integral(lambda x: F(x, theta) - F(a, theta), data),
    lambda theta: integral(lambda x: F(x, theta), data) / area,
    note="Compared with the mean of F over the membership; as printed it can pass 1 and depends on the unit of time.",
    fix=(
        "Divide the integral by ∫ ξ.",
        lambda theta: F(a, theta) + integral(lambda x: F(x, theta) - F(a, theta), data) / area,
    ),
)
claim(
    "after (11), expanded",
    lambda theta: printed_F(a, theta) + integral(lambda x: printed_F(x, theta) - printed_F(a, theta), data),
    lambda theta: fuzzy(F, theta),
    note="This and the following take F(θ; x̃) as (11) defines it.",
)
claim("(13) S", lambda theta: 1 / (n + 1) * log(spacings(theta)).sum(), S)


def score(theta):
    return (1 / spacings(theta) * differences(omega, theta)).sum()


def curvature(theta):
    return (N_prime(theta=theta) / spacings(theta) - (N(theta=theta) / spacings(theta)) ** 2).sum()


claim(
    "(14) ∂ ln G / ∂θ",
    score,
    S,
    "theta",
    note="As an equation it has the right root.",
    fix=("Divide by n + 1.", lambda theta: score(theta) / (n + 1)),
)
claim(
    "after (14) ω",
    lambda x, theta: -exp(-theta / x) * (theta**2 * (x + 1) + theta * (2 * x + 1)) / (x**2 * (1 + theta) ** 2),
    F,
    "theta",
)
claim(
    "§2.3 ∂²L/∂θ²",
    lambda theta: (
        -2 * n / theta**2
        + n / (1 + theta) ** 2
        + (moment(5, theta) / moment(3, theta) - (moment(4, theta) / moment(3, theta)) ** 2).sum()
    ),
    L,
    "theta",
    "theta",
)
claim("§2.3 N", lambda theta: differences(omega, theta), spacings, "theta")
claim(
    "§2.3 ∂²S/∂θ²",
    curvature,
    S,
    "theta",
    "theta",
    note="The printed sum is the right one for a standard error.",
    fix=("Divide by n + 1.", lambda theta: curvature(theta) / (n + 1)),
)
claim("§2.3 N′", lambda theta: differences(omega_prime, theta), spacings, "theta", "theta")


def printed_omega_prime(x, theta):
    first = theta * (x + 1) * (theta * (1 + theta) - 2 * x)
    second = (2 * x + 1) * (theta * (1 + theta) - x * (1 - theta))
    return exp(-theta / x) * (first + second) / (x**3 * (1 + theta) ** 3)


def log_prior(theta, p, q):
    return fj.Gamma(q, 1 / p).log_density(theta)


def log_J(theta, p, q):
    return log(exp(-p * theta) * theta ** (2 * n + q - 1) * (1 + theta) ** -n * jnp.prod(moment(3, theta)))


claim("§2.3 ω′", printed_omega_prime, F, "theta", "theta")
claim(
    "(19) π",
    lambda theta, p, q: p**q / gamma(q) * exp(-p * theta) * theta ** (q - 1),
    lambda theta, p, q: exp(log_prior(theta, p, q)),
)
claim("after (20) J", kernel(log_J, "theta"), kernel(lambda theta, p, q: log_prior(theta, p, q) + L(theta), "theta"))
paper.unreadable("§3 step 4 H", "The factor (1 + x) has run into the exponent of θ.")

paper.defines("(6), (7), (12), the Wald intervals (15) and (16), (20) and (21)")

if __name__ == "__main__":
    paper.check()
