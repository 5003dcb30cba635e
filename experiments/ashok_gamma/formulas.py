"""The formulas of Ashok and Nagamani, as printed. Run: fuzzyjax check <this file>

Where a printed term lacks its sum over i, it is taken at the last observation.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.numpy import exp, log
from jax.scipy.special import digamma as psi
from jax.scipy.special import gamma, gammaln, polygamma
from scipy import integrate, stats

import fuzzyjax as fj
from experiments.ledger import (
    TRIANGLES,
    Paper,
    gradient,
    hessian,
    integral,
    inverse,
    kernel,
    log_likelihood,
    maximiser,
    newton_step,
)

paper = Paper(
    "Ashok and Nagamani",
    "Adaptive estimation: Fuzzy data-driven gamma distribution via Bayesian and maximum likelihood approaches",
    {"x": (0.4, 0.7), "rho": (0.5, 3), "eta": (0.5, 3), "a": (0.5, 3), "b": (0.5, 3), "c": (0.5, 3), "d": (0.5, 3)},
)
claim, n, X = paper.claim, len(TRIANGLES), TRIANGLES.core[0]
NAMES, LETTERS = ("rho", "eta"), {"ρ": "rho", "η": "eta"}


def last(terms):
    return terms[-1]


# The true values of the paper's symbols. A string such as "ρη" lists the differentiations.
def D(function, letters, values):
    return fj.derivative(function, *map(LETTERS.get, letters))(**values)


@jax.jit
def log_f(x, rho, eta):
    return fj.Gamma(rho, eta).log_density(x)


@jax.jit
def L(rho, eta):
    return log_likelihood(fj.Gamma(rho, eta))


def complete(rho, eta):
    return log_f(X, rho, eta).sum()


def J(g, rho, eta):
    """∫ g(x) x^(ρ-1) exp(-x/η) μ_i(x) dx, from which the paper builds its ratios."""
    return integral(lambda x: g(x) * x ** (rho - 1) * exp(-x / eta))


def E(g, rho, eta):
    return J(g, rho, eta) / J(lambda x: 1, rho, eta)


def I(rho, eta):
    return log(J(lambda x: 1, rho, eta)).sum()


def conditional_mean(g):
    """The slope at 0 of the conditional cumulant function of g(X)."""

    def tilted(s, rho, eta):
        return log(integral(lambda x: exp(s * g(x) + log_f(x, rho, eta))))

    return lambda rho, eta: fj.derivative(tilted, "s")(s=0.0, rho=rho, eta=eta)


def log_prior(rho, eta, a, b, c, d):
    return log_f(rho, c, 1 / d) + log_f(eta, a, 1 / b)


def H(rho, eta, a, b, c, d):
    return (log_prior(rho, eta, a, b, c, d) + L(rho, eta)) / n


def covariance(p):
    return inverse(-hessian(L, NAMES, p))


def true_D(**p):
    return -1 / jnp.linalg.det(hessian(L, NAMES, p))


def variance_of_log(rho, eta):
    return E(lambda x: log(x) ** 2, rho, eta).sum() - (E(log, rho, eta) ** 2).sum()


def eta_terms(rho, eta, sign, power=4):
    """± Σ E[(x - 2η) x / η^power] - Σ E[x / η²]²."""
    return (
        sign * E(lambda x: (x - 2 * eta) / eta**power * x, rho, eta).sum()
        - (E(lambda x: x / eta**2, rho, eta) ** 2).sum()
    )


def mixed_terms(rho, eta, divisor):
    """E[x log x / η²] - E[x / divisor] E[log x] for each observation."""
    return E(lambda x: x / eta**2 * log(x), rho, eta) - E(lambda x: x / divisor, rho, eta) * E(log, rho, eta)


def score_rho(rho, eta):
    return -n * log(eta) - n * psi(rho) + E(log, rho, eta).sum()


def L_rho_rho(rho, eta):
    return -n * polygamma(1, rho) + variance_of_log(rho, eta)


# Section 2.
claim(
    "(1.1) f",
    lambda x, rho, eta: 1 / (gamma(rho) * eta**rho) * x ** (rho - 1) * exp(-x / eta),
    lambda x, rho, eta: exp(log_f(x, rho, eta)),
)
claim("(2.1) L*", lambda rho, eta: -n * rho * log(eta) - n * gammaln(rho) + I(rho, eta), L)
claim("(2.2) ∂L*/∂ρ", score_rho, L, "rho")
claim(
    "(2.3) ∂L*/∂η",
    lambda rho, eta: -n * rho / eta - E(lambda x: x / eta**2, rho, eta).sum(),
    L,
    "eta",
    fix=("+ before the sum.", lambda rho, eta: -n * rho / eta + E(lambda x: x / eta**2, rho, eta).sum()),
)
claim(
    "(2.4) log L",
    lambda rho, eta: -n * rho * log(eta) - n * gammaln(rho) + (rho - 1) * log(X).sum() - X.sum() / eta,
    complete,
)


def shape_equation(label, mean_log, of):
    claim(
        label,
        lambda rho, eta: n * (mean_log(rho, eta) + log(eta) - psi(rho)),
        of,
        "rho",
        note="Checked as n times the right side less the left.",
        fix=("- log η for + log η.", lambda rho, eta: n * (mean_log(rho, eta) - log(eta) - psi(rho))),
    )


def best_scale(rho, eta):
    """The η that maximises the expected complete log-likelihood."""
    return maximiser(lambda new: E(lambda x: log_f(x, rho, new), rho, eta).sum(), eta)


shape_equation("after (2.4) equation for ρ", lambda rho, eta: log(X).mean(), complete)
claim(
    "after (2.4) equation for η",
    lambda rho: X.sum() / (n * rho),
    lambda rho, eta: maximiser(lambda new: complete(rho, new), eta),
)
claim("§2.1 E_1i", lambda rho, eta: E(log, rho, eta), conditional_mean(log))
claim("§2.1 E_2i", lambda rho, eta: J(lambda x: x, rho, eta) / J(lambda x: 1, rho, eta), conditional_mean(lambda x: x))
shape_equation("E-step and (2.5) update of ρ", lambda rho, eta: conditional_mean(log)(rho, eta).mean(), L)
claim("E-step and (2.6) update of η", lambda rho, eta: E(lambda x: x, rho, eta).sum() / (n * rho), best_scale)
claim(
    "(2.7) Newton update",
    lambda **p: jnp.array([p["rho"], p["eta"]]) - jnp.linalg.solve(hessian(L, NAMES, p), gradient(L, NAMES, p)),
    lambda **p: newton_step(L, NAMES, p),
)


def eta_eta(label):
    claim(
        label,
        lambda rho, eta: n * rho / eta**2 + eta_terms(rho, eta, -1),
        L,
        "eta",
        "eta",
        fix=("+ before the first sum.", lambda rho, eta: n * rho / eta**2 + eta_terms(rho, eta, 1)),
    )


claim("after (2.7) ∂²L*/∂ρ²", L_rho_rho, L, "rho", "rho")
eta_eta("after (2.7) ∂²L*/∂η²")
claim(
    "after (2.7) ∂²L*/∂ρ∂η",
    lambda rho, eta: -n / eta + last(mixed_terms(rho, eta, eta**2)),
    L,
    "rho",
    "eta",
    fix=("Sum the last two terms over i.", lambda rho, eta: -n / eta + mixed_terms(rho, eta, eta**2).sum()),
)
ENTRIES = {
    (0, 0): lambda **p: true_D(**p) * n * p["rho"] / p["eta"] ** 2 + true_D(**p) * D(I, "ηη", p),
    (0, 1): lambda **p: true_D(**p) * n / p["eta"] - true_D(**p) * D(I, "ρη", p),
    (1, 1): lambda **p: true_D(**p) * D(I, "ρρ", p) - true_D(**p) * n * polygamma(1, p["rho"]),
}
for (i, j), entry in ENTRIES.items():
    note = "The confidence interval uses the same entry." if i == j else ""
    claim(f"§2.2 inverse information ({i + 1}, {j + 1})", entry, lambda i=i, j=j, **p: covariance(p)[i, j], note=note)


def printed_D(power):
    def value(**p):
        first = (D(I, "ρρ", p) - n * polygamma(1, p["rho"])) * (n * p["rho"] * p["eta"] ** power + D(I, "ηη", p))
        return -1 / (first - (D(I, "ρη", p) - n / p["eta"]) ** 2)

    return value


claim("§2.2 D", printed_D(2), true_D, fix=("nρ/η² for nρη².", printed_D(-2)))


# Section 3. The likelihood's factor Γ(ρ)^-n η^-nρ is printed as ρ^n η^n, and that runs through H.
def log_ell(rho, eta, a, b, c, d):
    return log(rho ** (n + c - 1) * eta ** (n + a - 1) * exp(-rho * d) * exp(-eta * b)) + I(rho, eta)


def corrected_ell(rho, eta):
    return log(gamma(rho) ** -n * eta ** (-n * rho)) + I(rho, eta)


def printed_H(rho, eta, a, b, c, d):
    return ((n + c - 1) * log(rho) + (n + a - 1) * log(eta) - rho * d) / n - (-eta * b + I(rho, eta)) / n


def corrected_H(rho, eta, a, b, c, d):
    first = (c - 1) * log(rho) - n * gammaln(rho) + (a - 1 - n * rho) * log(eta) - rho * d
    return first / n + (-eta * b + I(rho, eta)) / n


claim(
    "§3 priors",
    lambda rho, eta, a, b, c, d: (
        d**c / gamma(c) * rho ** (c - 1) * exp(-rho * d) * b**a / gamma(a) * eta ** (a - 1) * exp(-eta * b)
    ),
    lambda **p: exp(D(log_prior, "", p)),
)
claim(
    "§3 likelihood ℓ",
    kernel(log_ell, *NAMES),
    kernel(L, *NAMES),
    fix=(
        "Γ(ρ)^-n η^-nρ for the four factors before the product, which also repeat the priors.",
        kernel(corrected_ell, *NAMES),
    ),
)


def Q(**p):
    return n * D(H, "", p)


def conditional(name, combine):
    """The log of the likelihood's part times one prior, up to a constant."""

    def value(rho, eta, a, b, c, d):
        return combine(L(rho, eta)) + (log_f(rho, c, 1 / d) if name == "rho" else log_f(eta, a, 1 / b))

    return kernel(value, name)


claim(
    "(3.1) the weight of g",
    lambda **p: Q(**p),
    lambda **p: exp(D(log_prior, "", p)) * exp(D(L, "", p)),
    note="Q is defined as the log of the weight.",
    fix=("exp(Q) for Q in both integrals.", lambda **p: exp(Q(**p))),
)
claim(
    "(3.2) exp(n H*) for g = ρ",
    lambda **p: exp(n * (log(p["rho"]) + Q(**p)) / n),
    lambda **p: p["rho"] * exp(D(log_prior, "", p)) * exp(D(L, "", p)),
)
claim(
    "after (3.3) H",
    kernel(printed_H, *NAMES),
    kernel(H, *NAMES),
    fix=("-n log Γ(ρ) - nρ log η for n log ρ + n log η, and + between the braces.", kernel(corrected_H, *NAMES)),
)
claim(
    "§3 ∂H/∂ρ",
    lambda rho, eta, c, d: ((n + c - 1) / rho - d + E(log, rho, eta).sum()) / n,
    H,
    "rho",
    fix=(
        "-n ψ(ρ) - n log η for n/ρ.",
        lambda rho, eta, c, d: ((c - 1) / rho - n * psi(rho) - n * log(eta) - d + E(log, rho, eta).sum()) / n,
    ),
)
claim(
    "§3 ∂H/∂η",
    lambda rho, eta, a, b: ((n + a - 1) / eta - b - E(lambda x: x / eta**2, rho, eta).sum()) / n,
    H,
    "eta",
    fix=(
        "-nρ for n in the first term, and + before the sum.",
        lambda rho, eta, a, b: ((-n * rho + a - 1) / eta - b + E(lambda x: x / eta**2, rho, eta).sum()) / n,
    ),
)
claim(
    "§3 det Σ",
    lambda **p: (D(H, "ρρ", p) * D(H, "ηη", p) - D(H, "ρη", p) ** 2) ** -1,
    lambda **p: jnp.linalg.det(-inverse(hessian(H, NAMES, p))),
)
claim(
    "§3 H_11",
    lambda rho, eta, c: ((-n + c - 1) / rho**2 + variance_of_log(rho, eta)) / n,
    H,
    "rho",
    "rho",
    fix=(
        "-(c - 1)/ρ² - n ψ′(ρ) for the first term.",
        lambda rho, eta, c: (-(c - 1) / rho**2 - n * polygamma(1, rho) + variance_of_log(rho, eta)) / n,
    ),
)
claim(
    "§3 H_22",
    lambda rho, eta, a: ((-n + a - 1) / eta**2 + eta_terms(rho, eta, -1, power=2)) / n,
    H,
    "eta",
    "eta",
    fix=(
        "(nρ - a + 1)/η² for the first term; + before the first sum, with η⁴ for its η².",
        lambda rho, eta, a: ((n * rho - a + 1) / eta**2 + eta_terms(rho, eta, 1)) / n,
    ),
)
claim(
    "§3 H_12",
    lambda rho, eta: last(
        E(lambda x: x / eta**2 * log(x), rho, eta) - J(lambda x: x, rho, eta) / J(lambda x: 1, rho, eta) ** 2
    ),
    H,
    "rho",
    "eta",
    fix=(
        "Use the corrected ∂²L*/∂ρ∂η, divided by n.",
        lambda rho, eta: (-n / eta + mixed_terms(rho, eta, eta**2).sum()) / n,
    ),
)


for label, name in (("(3.4) π(ρ given η)", "rho"), ("(3.5) π(η given ρ)", "eta")):
    claim(
        label,
        conditional(name, lambda loglik: log(jnp.abs(loglik))),
        kernel(Q, name),
        note="Up to a constant. L* is defined as the log-likelihood, which is negative here.",
        fix=("exp(L*) for L*.", conditional(name, lambda loglik: loglik)),
    )


# Section 4.
def classes_2_to_5(start):
    def total(x):
        second = (0.5 - x) / 0.25 if 0.25 <= x <= 0.5 else 0
        third = (x - 0.25) / 0.25 if x <= 0.5 else (0.75 - x) / 0.25
        return second + third + ((x - 0.5) / 0.25 if start <= x <= 0.75 else 0)

    return total


def printed_R(x, rho, eta):
    def density(t):
        return 1 / (eta**rho * float(gamma(rho))) * np.exp(-t / eta)

    return 1 - integrate.quad(density, 0, x, weight="alg", wvar=(rho - 1, 0), epsabs=1e-13)[0]


claim(
    "§4 memberships",
    classes_2_to_5(0.55),
    lambda: 1,
    note="Their sum between 0.4 and 0.7, which is 1 for a fuzzy partition.",
    fix=("The fourth class starts at 0.5, not 0.55.", classes_2_to_5(0.5)),
)
claim("§4 R(t)", printed_R, lambda x, rho, eta: stats.gamma.sf(x, rho, scale=eta))

# The appendix. The true I_ρρ, I_ηη and I_ρη are the second derivatives of I.
claim("Appendix ∂L*/∂ρ", score_rho, L, "rho")
claim("Appendix ∂²L*/∂ρ²", L_rho_rho, L, "rho", "rho")
claim("Appendix ∂²L*/∂ρ² by I_ρρ", lambda **p: -n * polygamma(1, p["rho"]) + D(I, "ρρ", p), L, "rho", "rho")
claim(
    "Appendix ∂L*/∂η",
    lambda rho, eta: -n * rho / eta - E(lambda x: x / eta, rho, eta).sum(),
    L,
    "eta",
    fix=(
        "+ before the sum, and x/η² for x/η.",
        lambda rho, eta: -n * rho / eta + E(lambda x: x / eta**2, rho, eta).sum(),
    ),
)
eta_eta("Appendix ∂²L*/∂η²")
claim(
    "Appendix ∂²L*/∂η² by I_ηη",
    lambda **p: n * p["rho"] / p["eta"] ** 2 - D(I, "ηη", p),
    L,
    "eta",
    "eta",
    fix=("+ I_ηη.", lambda **p: n * p["rho"] / p["eta"] ** 2 + D(I, "ηη", p)),
)
MIXED = "Sum over i, and divide the last term by η²."
claim(
    "Appendix ∂²L*/∂η∂ρ",
    lambda rho, eta: -n / eta + last(mixed_terms(rho, eta, 1)),
    L,
    "eta",
    "rho",
    fix=(MIXED, lambda rho, eta: -n / eta + mixed_terms(rho, eta, eta**2).sum()),
)
claim("Appendix ∂²L*/∂η∂ρ by I_ρη", lambda **p: -n / p["eta"] + D(I, "ρη", p), L, "eta", "rho")
claim("Appendix I_ρρ", variance_of_log, I, "rho", "rho")
claim("Appendix I_ηη", lambda rho, eta: eta_terms(rho, eta, 1), I, "eta", "eta")
claim(
    "Appendix I_ρη",
    lambda rho, eta: last(mixed_terms(rho, eta, 1)),
    I,
    "rho",
    "eta",
    fix=(MIXED, lambda rho, eta: mixed_terms(rho, eta, eta**2).sum()),
)

paper.defines("Tierney and Kadane's (3.3), (4.1) and (4.2)")

if __name__ == "__main__":
    paper.check()
