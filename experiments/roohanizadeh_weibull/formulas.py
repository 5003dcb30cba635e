"""The formulas of Roohanizadeh, Baloui Jamkhaneh and Deiri, as printed. Run: fuzzyjax check <this file>"""

import jax.numpy as jnp
from jax.numpy import exp, log

import fuzzyjax as fj
from experiments import ledger
from experiments.ledger import TRIANGLES, Paper, gradient, hessian, inverse, kernel, maximiser, newton_step

HYPERPARAMETERS = dict.fromkeys(("a1", "b1", "a2", "b2"), (2.5, 5))
paper = Paper(
    "Roohanizadeh, Baloui Jamkhaneh and Deiri",
    "Parameters and reliability estimation for the Weibull distribution based on intuitionistic fuzzy lifetime data",
    {"x": (0.3, 3), "gamma": (0.6, 3), "beta": (1, 3), **HYPERPARAMETERS},
)
claim, n, (left, X, _, right) = paper.claim, len(TRIANGLES), TRIANGLES.corners
data = fj.intuitionistic(left, X, right, w=[0.4, 0.7, 0.3, 0.9, 0.5], u=[0.4, 0.1, 0.2, 0.05, 0.3])
NAMES, LETTERS = ("gamma", "beta"), {"γ": "gamma", "β": "beta"}


# The true values of the paper's symbols. A string such as "γβ" lists the differentiations.
def D(function, letters, values):
    return fj.derivative(function, *map(LETTERS.get, letters))(**values)


def integral(g):
    return ledger.integral(g, data)


def f(x, gamma, beta):
    return exp(fj.Weibull(gamma, beta).log_density(x))


def R(x, gamma, beta):
    return exp(fj.Weibull(gamma, beta).log_upper_tail(x))


def each(gamma, beta):
    return integral(lambda x: f(x, gamma, beta))


def l(gamma, beta):
    return ledger.log_likelihood(fj.Weibull(gamma, beta), data)


def E(g, gamma, beta):
    return integral(lambda x: g(x) * f(x, gamma, beta)) / each(gamma, beta)


def Q(gamma, beta, a1, b1, a2, b2):
    inverse_gamma = fj.Gamma(a2, 1 / b2).log_prob(1 / beta) - 2 * log(beta)
    return fj.Gamma(a1, 1 / b1).log_prob(gamma) + inverse_gamma + l(gamma, beta)


def H(**p):
    return D(Q, "", p) / n


def against(letters, p):
    """∫ weight × a derivative of f."""
    return integral(lambda x: D(f, letters, p | {"x": x}))


def printed_f(x, gamma, beta):
    return gamma / beta * (x / beta) ** (gamma - 1) * exp(-((x / beta) ** gamma))


def printed_l(gamma, beta):
    return log(integral(lambda x: printed_f(x, gamma, beta))).sum()


claim("Introduction f", printed_f, lambda **p: 1 - D(R, "", p), "x")
claim("Introduction F", lambda x, gamma, beta: 1 - exp(-((x / beta) ** gamma)), lambda **p: 1 - D(R, "", p))
claim("Introduction and Corollary 3 R", lambda x, gamma, beta: exp(-((x / beta) ** gamma)), R)
claim(
    "Introduction L",
    lambda gamma, beta: (gamma / beta) ** n * jnp.prod((X / beta) ** (gamma - 1)) * exp(-((X / beta) ** gamma).sum()),
    lambda gamma, beta: jnp.prod(f(X, gamma, beta)),
)
claim("before (4) l", printed_l, l)
for k in "γβ":
    claim(f"after (4) ∂l/∂{k}", lambda k=k, **p: (1 / D(each, "", p) * against(k, p)).sum(), l, LETTERS[k])
claim(
    "after (4) ∂f/∂γ",
    lambda x, gamma, beta: (
        (1 / beta * (x / beta) ** (gamma - 1) * exp(-((x / beta) ** gamma)))
        * (1 + gamma * log(x / beta) * (1 - (x / beta) ** gamma))
    ),
    f,
    "gamma",
)
claim(
    "after (4) ∂f/∂β",
    lambda x, gamma, beta: (
        gamma**2 * x ** (gamma - 1) / beta ** (gamma + 1) * exp(-((x / beta) ** gamma)) * ((x / beta) ** gamma - 1)
    ),
    f,
    "beta",
)
paper.unreadable(
    "after (4) the regularity condition", "The matrix has been turned into a fraction of two of its entries."
)
for i, j in ("γγ", "ββ", "γβ"):
    claim(
        f"after (4) ∂²l/∂{i}∂{j}",
        lambda i=i, j=j, **p: (
            (D(lambda gamma, beta: 1 / each(gamma, beta), i, p) * against(j, p)).sum()
            + (1 / D(each, "", p) * against(i + j, p)).sum()
        ),
        l,
        LETTERS[i],
        LETTERS[j],
    )
claim(
    "Newton update",
    lambda **p: jnp.array([p["gamma"], p["beta"]]) - jnp.linalg.solve(hessian(l, NAMES, p), gradient(l, NAMES, p)),
    lambda **p: newton_step(l, NAMES, p),
)

# The EM algorithm.
INTEGRANDS = {
    1: lambda x, gamma, beta: log(x / beta),
    2: lambda x, gamma, beta: (x / beta) ** gamma * log(x / beta),
    3: lambda x, gamma, beta: x**gamma / beta ** (gamma + 1),
}


def total(k, gamma, beta):
    return E(lambda x: INTEGRANDS[k](x, gamma, beta), gamma, beta).sum()


def conditional_mean(g):
    """The slope at 0 of the conditional cumulant function."""

    def tilted(s, gamma, beta):
        return log(integral(lambda x: exp(s * g(x, gamma, beta)) * f(x, gamma, beta)))

    return lambda gamma, beta: fj.derivative(tilted, "s")(s=0.0, gamma=gamma, beta=beta)


def expected(new_gamma, new_beta, gamma, beta):
    return E(fj.Weibull(new_gamma, new_beta).log_density, gamma, beta).sum()


def solved_for_gamma(gamma, beta):
    """The root in g of n/g + Σ E_1i - Σ E[(X/β)^g log(X/β)], found by maximising its antiderivative."""
    return maximiser(
        lambda g: n * log(g) + g * total(1, gamma, beta) - E(lambda x: (x / beta) ** g, gamma, beta).sum(), gamma
    )


for k, label in ((1, "(5) E_1i"), (2, "(5) E_2i"), (3, "(6) E_3i")):
    g = INTEGRANDS[k]
    claim(label, lambda gamma, beta, g=g: E(lambda x: g(x, gamma, beta), gamma, beta), conditional_mean(g))
claim(
    "EM step 3, the fixed point of γ",
    lambda gamma, beta: n / gamma - (-total(1, gamma, beta) + total(2, gamma, beta)),
    l,
    "gamma",
    note="Checked as n/γ less the update's denominator.",
)
claim(
    "EM step 3, the fixed point of β",
    lambda gamma, beta: gamma * (total(3, gamma, beta) - n / beta),
    l,
    "beta",
    note="Checked as γ times the update's denominator less n/β.",
)
claim(
    "EM step 3, the update of γ",
    lambda gamma, beta: n / (-total(1, gamma, beta) + total(2, gamma, beta)),
    lambda gamma, beta: maximiser(lambda new: expected(new, beta, gamma, beta), gamma),
    note="Compared with the M-step for γ at the current β.",
    fix=("Put the new γ in the exponent of E_2i, and solve for it.", solved_for_gamma),
)
claim(
    "EM step 3, the update of β",
    lambda gamma, beta: n / total(3, gamma, beta),
    lambda gamma, beta: maximiser(lambda new: expected(gamma, new, gamma, beta), beta),
    note="Compared with the M-step for β at the current γ. Iterated on the data of Table 1, the two printed "
    "updates diverge, even from beside the maximum.",
    fix=("β (β Σ E_3i / n)^(1/γ).", lambda gamma, beta: beta * (beta * total(3, gamma, beta) / n) ** (1 / gamma)),
)


# Bayesian estimation.
def log_posterior(gamma, beta, a1, b1, a2, b2):
    return (
        n * (a1 - 1) * log(gamma) - n * b1 * gamma + n * (a2 - 1) * log(beta) - n * b2 * beta + printed_l(gamma, beta)
    )


def log_of_posterior(gamma, beta, a1, b1, a2, b2):
    prior = gamma ** (n * (a1 - 1)) * exp(-n * b1 * gamma) * beta ** (n * (a2 - 1)) * exp(-n * b2 * beta)
    return log(prior * jnp.prod(integral(lambda x: printed_f(x, gamma, beta))))


def corrected_posterior(gamma, beta, a1, b1, a2, b2):
    return (a1 - 1) * log(gamma) - b1 * gamma - (a2 + 1) * log(beta) - b2 / beta + printed_l(gamma, beta)


def code_HH(gamma, beta, a1, b1, a2, b2):
    return -(1 / n) * ((n + a1 - 1) * log(gamma) - b1 * gamma - (n + a2 + 1) * log(beta) - b1 / beta + l(gamma, beta))


PRIOR_ONCE = "Take the prior once, not n times, with the inverse-gamma kernel β^-(a2+1) exp(-b2/β)."
for label, printed in (("before (8) L_post", log_of_posterior), ("before (8) l_post", log_posterior)):
    claim(label, kernel(printed, *NAMES), kernel(Q, *NAMES), fix=(PRIOR_ONCE, kernel(corrected_posterior, *NAMES)))
claim(
    "after (8) H*",
    lambda **p: log(p["gamma"]) + H(**p),
    lambda **p: log(p["gamma"] * exp(D(Q, "", p))) / n,
    note="For g = γ, compared with the H* for which exp(n H*) is the integrand of (8).",
    fix=("Divide log g by n, as the R code does.", lambda **p: log(p["gamma"]) / n + H(**p)),
)
claim(
    "after (8) det Σ",
    lambda **p: (D(H, "γγ", p) * D(H, "ββ", p) - D(H, "γβ", p) ** 2) ** -1,
    lambda **p: jnp.linalg.det(-inverse(hessian(H, NAMES, p))),
)
claim(
    "Corollary 4 H*",
    lambda **p: -((p["x"] / p["beta"]) ** p["gamma"]) + H(**p),
    lambda **p: log(D(R, "", p) * exp(D(Q, "", p))) / n,
    fix=("Divide the first term by n.", lambda **p: -((p["x"] / p["beta"]) ** p["gamma"]) / n + H(**p)),
)
claim(
    "Appendix, R code HH",
    kernel(code_HH, *NAMES),
    kernel(lambda **p: -H(**p), *NAMES),
    fix=(
        "Drop both n, which the integral already holds, and write b2/β for b1/β.",
        kernel(lambda **p: -D(corrected_posterior, "", p) / n, *NAMES),
    ),
)

# The code's hyperparameters, as functions of the prior mean and variance that they are meant to match.
mean1, V1 = lambda a1, b1: a1 / b1, lambda a1, b1: a1 / b1**2
mean2, V2 = lambda a2, b2: b2 / (a2 - 1), lambda a2, b2: b2**2 / ((a2 - 1) ** 2 * (a2 - 2))
claim("Appendix, R code b1", lambda a1, b1: mean1(a1, b1) / V1(a1, b1), lambda b1: b1, note="As moment matching.")
claim(
    "Appendix, R code a1",
    lambda a1, b1: mean1(a1, b1) * b1 / 2,
    lambda a1: a1,
    fix=("Drop the division by 2.", lambda a1, b1: mean1(a1, b1) * b1),
)
claim(
    "Appendix, R code a2",
    lambda a2, b2: mean2(a2, b2) ** 2 / (12 * V2(a2, b2)),
    lambda a2: a2,
    fix=("Drop the 12, and add 2.", lambda a2, b2: mean2(a2, b2) ** 2 / V2(a2, b2) + 2),
)
claim(
    "Appendix, R code b2",
    lambda a2, b2: mean2(a2, b2) * (a2 - 1) / 12,
    lambda b2: b2,
    fix=("Drop the division by 12.", lambda a2, b2: mean2(a2, b2) * (a2 - 1)),
)

paper.defines("(1) to (4), (8) and (9). The extracted text has no (7)")

if __name__ == "__main__":
    paper.check()
