"""The formulas of Abdul Hussein and Al-Mosawi, as printed. Run: fuzzyjax check <this file>"""

import jax
import jax.numpy as jnp
from jax.numpy import exp, log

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
    newton_step,
)

paper = Paper(
    "Abdul Hussein and Al-Mosawi",
    "Estimating the Parameters of Burr Type XII Distribution with Fuzzy Observations",
    {"x": (0.2, 5), "alpha": (0.5, 3), "beta": (0.5, 3), "a": (0.5, 3), "b": (0.5, 3), "c": (0.5, 3), "d": (0.5, 3)},
)
claim, n, z = paper.claim, len(TRIANGLES), TRIANGLES.core[0]
NAMES = ("alpha", "beta")
LETTERS = {"α": "alpha", "β": "beta"}


# The true values of the paper's symbols. A string such as "αβ" lists the differentiations.
def D(function, letters, values):
    return fj.derivative(function, *map(LETTERS.get, letters))(**values)


@jax.jit
def f(x, alpha, beta):
    return exp(fj.BurrXII(alpha, beta).log_density(x))


def A(x, alpha, beta):
    return f(x, alpha, beta) / (alpha * beta)


@jax.jit
def l(alpha, beta):
    return log_likelihood(fj.BurrXII(alpha, beta))


def exact(alpha, beta):
    return log(f(z, alpha, beta)).sum()


def C(letters, p):
    return integral(lambda x: D(A, letters, p | {"x": x}))


def rho(alpha, beta, a, b, c, d):
    return fj.Gamma(a, 1 / b).log_prob(alpha) + fj.Gamma(c, 1 / d).log_prob(beta)


def Q(alpha, beta, a, b, c, d):
    return rho(alpha, beta, a, b, c, d) + l(alpha, beta)


def H(**p):
    return D(Q, "", p) / n


def star(name):
    return lambda **p: H(**p) + log(p[name]) / n


def sigma(p):
    return inverse(-hessian(l, NAMES, p))


def lindley(g):
    """Lindley's expansion in tensor form."""

    def expansion(**p):
        s, slope = sigma(p), gradient(g, NAMES, p)
        third = jnp.array([hessian(fj.derivative(l, name), NAMES, p) for name in NAMES])
        pull = gradient(rho, NAMES, p) + (third * s).sum((1, 2)) / 2
        return D(g, "", p) + (hessian(g, NAMES, p) * s).sum() / 2 + slope @ s @ pull

    return expansion


# Section 3: maximum likelihood.
claim("(1.1) f", lambda x, alpha, beta: alpha * beta * x ** (alpha - 1) * (1 + x**alpha) ** -(beta + 1), f)
claim(
    "(3.1) L",
    lambda alpha, beta: (alpha * beta) ** n * jnp.prod(z ** (alpha - 1) * (1 + z**alpha) ** (-beta - 1)),
    lambda alpha, beta: exp(exact(alpha, beta)),
)
claim("(3.2) l", lambda **p: n * log(p["alpha"]) + n * log(p["beta"]) + log(C("", p)).sum(), l)
claim("(3.3) A", lambda x, alpha, beta: x ** (alpha - 1) * (1 + x**alpha) ** (-beta - 1), A)
claim("(3.4) l_α", lambda **p: n / p["alpha"] + (C("α", p) / C("", p)).sum(), l, "alpha")
claim("(3.5) l_β", lambda **p: n / p["beta"] + (C("β", p) / C("", p)).sum(), l, "beta")
claim(
    "after (3.5) A_α",
    lambda x, alpha, beta: (1 + x**alpha) ** (-beta - 2) * x ** (alpha - 1) * log(x) * (1 - beta * x**alpha),
    A,
    "alpha",
)
claim(
    "after (3.5) A_β",
    lambda x, alpha, beta: -(x ** (alpha - 1)) * (1 + x**alpha) ** (-beta - 1) * log(1 + x**alpha),
    A,
    "beta",
)
claim(
    "(3.6) l_αα",
    lambda **p: -n / p["alpha"] ** 2 + ((C("", p) * C("αα", p) - C("α", p) ** 2) / C("", p) ** 2).sum(),
    l,
    "alpha",
    "alpha",
)
claim(
    "(3.7) l_ββ",
    lambda **p: -n / p["beta"] ** 2 + ((C("", p) * C("ββ", p) - C("β", p) ** 2) / C("", p) ** 2).sum(),
    l,
    "beta",
    "beta",
)
claim(
    "(3.8) l_αβ",
    lambda **p: ((C("", p) * C("αβ", p) - C("α", p) * C("β", p)) / C("", p) ** 2).sum(),
    l,
    "alpha",
    "beta",
)


def A_aa(x, alpha, beta):
    u = x**alpha
    bracket = x ** (2 * alpha) * (beta + 1) * (beta + 2) - 3 * u * (beta + 1) * (1 + u) + (1 + u) ** 2
    return x ** (alpha - 1) * log(x) ** 2 * (1 + u) ** (-beta - 3) * bracket


def A_ab(x, alpha, beta, missing=1):
    u = x**alpha
    bracket = (beta + 1) * x * log(1 + u) - missing * (1 + u) * log(1 + u) - x
    return x ** (2 * alpha - 2) * (1 + u) ** (-beta - 2) * log(x) * bracket


claim("after (3.8) A_αα", A_aa, A, "alpha", "alpha")
claim(
    "after (3.8) A_ββ",
    lambda x, alpha, beta: x ** (alpha - 1) * (1 + x**alpha) ** (-beta - 1) * log(1 + x**alpha) ** 2,
    A,
    "beta",
    "beta",
)
claim(
    "after (3.8) A_αβ",
    A_ab,
    A,
    "alpha",
    "beta",
    fix=(
        "Multiply the bracket's middle term by x^(1-α).",
        lambda x, alpha, beta: A_ab(x, alpha, beta, x ** (1 - alpha)),
    ),
)


def update(own, other, p):
    determinant = D(l, "αα", p) * D(l, "ββ", p) - D(l, "αβ", p) ** 2
    return p[LETTERS[own]] - (D(l, own, p) * D(l, 2 * other, p) - D(l, other, p) * D(l, "αβ", p)) / determinant


claim("(3.9) Newton update of α", lambda **p: update("α", "β", p), lambda **p: newton_step(l, NAMES, p)[0])
claim("(3.10) Newton update of β", lambda **p: update("β", "α", p), lambda **p: newton_step(l, NAMES, p)[1])
claim(
    "(3.11) information",
    lambda **p: jnp.array([[-D(l, "αα", p), -D(l, "αβ", p)], [-D(l, "αβ", p), -D(l, "ββ", p)]]),
    lambda **p: -hessian(l, NAMES, p),
)
claim(
    "(3.12) Z_i",
    lambda alpha, beta: integral(lambda x: x * f(x, alpha, beta)) / integral(lambda x: f(x, alpha, beta)),
    # A conditional mean is the slope at 0 of the conditional cumulant function.
    lambda alpha, beta: fj.derivative(lambda s: log(integral(lambda x: exp(s * x) * f(x, alpha, beta))), "s")(s=0.0),
)
claim(
    "(3.13) L^c",
    lambda alpha, beta: (alpha * beta) ** n * jnp.prod(z ** (alpha - 1) * (1 + z**alpha) ** (-beta - 1)),
    lambda alpha, beta: exp(exact(alpha, beta)),
)


def pseudo(alpha, beta, power):
    return n * log(alpha) + n * log(beta) + power * log(z).sum() - (beta + 1) * log(1 + z**alpha).sum()


claim(
    "(3.14) l^c",
    lambda alpha, beta: pseudo(alpha, beta, 1 - alpha),
    exact,
    fix=("α - 1 for 1 - α.", lambda alpha, beta: pseudo(alpha, beta, alpha - 1)),
)
claim(
    "(3.15) M-step for α",
    lambda alpha, beta: n / alpha + log(z).sum() - (beta + 1) * (z**alpha * log(z) / (1 + z**alpha)).sum(),
    exact,
    "alpha",
)
claim("(3.16) M-step for β", lambda alpha, beta: n / beta - log(1 + z**alpha).sum(), exact, "beta")


# Section 4.1: Lindley's approximation.
def log_numerator(alpha, beta, a, b, c, d):
    product = jnp.prod(integral(lambda x: x ** (alpha - 1) * (1 + x**alpha) ** (-beta - 1)))
    return log(alpha ** (n + a - 1) * beta ** (n + c - 1) * exp(-b * alpha - d * beta) * product)


claim("(4.1) posterior kernel", kernel(log_numerator, *NAMES), kernel(Q, *NAMES))


def g(alpha, beta):
    """A stand-in for the general g, with no derivative that vanishes."""
    return alpha**2 * beta**3 + exp(alpha - beta)


def third_order_sums(p):
    (saa, sab), (_, sbb) = sigma(p)
    laaa, laab, labb, lbbb = (D(l, letters, p) for letters in ("ααα", "ααβ", "αββ", "βββ"))
    return laaa * saa + 2 * laab * sab + labb * sbb, laab * saa + 2 * labb * sab + lbbb * sbb


def general(**p):
    (saa, sab), (_, sbb) = sigma(p)
    ga, gb, gaa, gab, gbb = (D(g, letters, p) for letters in ("α", "β", "αα", "αβ", "ββ"))
    (ra, rb), (first, second) = gradient(rho, NAMES, p), third_order_sums(p)
    curvature = (
        (gaa + 2 * ga * ra) * saa + (gab + 2 * gb * ra) * sab + (gab + 2 * ga * rb) * sab + (gbb + 2 * gb * rb) * sbb
    )
    return D(g, "", p) + curvature / 2 + ((ga * saa + gb * sab) * first + (ga * sab + gb * sbb) * second) / 2


def estimate(i, p):
    s, (ra, rb), (first, second) = sigma(p), gradient(rho, NAMES, p), third_order_sums(p)
    return p[NAMES[i]] + ra * s[i, 0] + rb * s[i, 1] + (s[0, i] * first + s[1, i] * second) / 2


def l_pure(k, p):
    c0, c1, c2, c3 = (C(k * order, p) for order in range(4))
    return 2 * n / p[LETTERS[k]] ** 3 + ((c0**2 * c3 - 3 * c0 * c1 * c2 + 2 * c1**3) / c0**3).sum()


def l_mixed(once, twice, p):
    c0, c1, c2 = C("", p), C(once, p), C(twice, p)
    top = c0**2 * C(once + 2 * twice, p) - 2 * c0 * c2 * C("αβ", p) - c0 * c1 * C(2 * twice, p) + 2 * c1 * c2**2
    return (top / c0**3).sum()


def A_aaa(x, alpha, beta):
    u = x**alpha
    bracket = -(x ** (2 * alpha)) * (beta + 2) * (beta + 3) + 6 * u * (1 + u) * (beta + 2) - 7 * (1 + u) ** 2
    first = x ** (2 * alpha - 1) * (beta + 1) * log(x) ** 3 * (1 + u) ** (-beta - 4) * bracket
    return first + x ** (alpha - 1) * log(x) ** 3 * (1 + u) ** (-beta - 1)


def A_abb(x, alpha, beta):
    u = x**alpha
    bracket = -u * (beta + 1) * log(1 + u) + 2 * u + log(1 + u) * (1 + u)
    return x ** (alpha - 1) * log(1 + u) * log(x) * (1 + u) ** (-beta - 2) * bracket


def A_aab(x, alpha, beta):
    u = x**alpha
    front = log(x) ** 2 * x ** (2 * alpha - 1) * (1 + u) ** (-beta - 3)
    first = (beta + 1) * front * (-u * (beta + 2) * log(1 + u) + u + 3 * (1 + u) * log(1 + u))
    last = log(x) ** 2 * x ** (alpha - 1) * (1 + u) ** (-beta - 1) * log(1 + u)
    return first + front * (u * (beta + 2) - 3 * (1 + u)) - last


claim("after (4.3) Lindley's expansion", general, lindley(g))
claim("§4.1 l_ααα", lambda **p: l_pure("α", p), l, "alpha", "alpha", "alpha")
claim("§4.1 l_βββ", lambda **p: l_pure("β", p), l, "beta", "beta", "beta")
claim("§4.1 l_αββ", lambda **p: l_mixed("α", "β", p), l, "alpha", "beta", "beta")
claim("§4.1 l_ααβ", lambda **p: l_mixed("β", "α", p), l, "alpha", "alpha", "beta")
claim("§4.1 A_ααα", A_aaa, A, "alpha", "alpha", "alpha")
claim(
    "§4.1 A_βββ",
    lambda x, alpha, beta: -(x ** (alpha - 1)) * log(1 + x**alpha) ** 3 * (1 + x**alpha) ** (-beta - 1),
    A,
    "beta",
    "beta",
    "beta",
)
claim("§4.1 A_αββ", A_abb, A, "alpha", "beta", "beta", note="A stray comma in the bracket is ignored.")
claim("§4.1 A_ααβ", A_aab, A, "alpha", "alpha", "beta")


def printed_rho(alpha, beta, a, b, c, d):
    return (a - 1) * log(alpha) - b * alpha + (c - 1) * log(beta) - d * beta


claim("§4.1 ρ", kernel(printed_rho, *NAMES), kernel(rho, *NAMES), note="Up to a constant.")
claim("§4.1 ρ_α", lambda alpha, a, b: (a - 1) / alpha - b, rho, "alpha")
claim("§4.1 ρ_β", lambda beta, c, d: (c - 1) / beta - d, rho, "beta")
claim("§4.1 Lindley estimate of α", lambda **p: estimate(0, p), lindley(lambda alpha: alpha))
claim("§4.1 Lindley estimate of β", lambda **p: estimate(1, p), lindley(lambda beta: beta))


# Section 4.2: Tierney-Kadane.
def lacks_n(label, printed, *wrt, note=""):
    fix = "Divide by n, as H is defined.", lambda **p: printed(**p) / n
    claim(label, printed, H, *wrt, fix=fix, note=note)


ROOT = "As an equation it has the right root."
claim("§4.2 H", kernel(lambda **p: (D(printed_rho, "", p) + D(l, "", p)) / n, *NAMES), kernel(H, *NAMES))
lacks_n("§4.2 H_α", lambda **p: (p["a"] - 1) / p["alpha"] - p["b"] + D(l, "α", p), "alpha", note=ROOT)
lacks_n("§4.2 H_β", lambda **p: (p["c"] - 1) / p["beta"] - p["d"] + D(l, "β", p), "beta", note=ROOT)
lacks_n("§4.2 H_αα", lambda **p: -(p["a"] - 1) / p["alpha"] ** 2 + D(l, "αα", p), "alpha", "alpha")
claim(
    "§4.2 H_ββ",
    lambda **p: -(p["a"] - 1) / p["beta"] ** 2 + D(l, "ββ", p),
    H,
    "beta",
    "beta",
    fix=("c for a, and divide by n.", lambda **p: (-(p["c"] - 1) / p["beta"] ** 2 + D(l, "ββ", p)) / n),
)
lacks_n("§4.2 H_αβ", lambda **p: D(l, "αβ", p), "alpha", "beta")
for label, h in (("det Σ", H), ("det Σ*", star("alpha"))):
    claim(
        f"§4.2 {label}",
        lambda h=h, **p: (D(h, "αα", p) * D(h, "ββ", p) - D(h, "αβ", p) ** 2) ** -1,
        lambda h=h, **p: jnp.linalg.det(-inverse(hessian(h, NAMES, p))),
    )
claim("§4.2 H*_α,α", lambda **p: D(H, "α", p) + 1 / (n * p["alpha"]), star("alpha"), "alpha")
claim("§4.2 H*_α,β", lambda **p: D(H, "β", p), star("alpha"), "beta")
claim("§4.2 H*_α,αβ", lambda **p: D(H, "αβ", p), star("alpha"), "alpha", "beta")
claim("§4.2 H*_α,αα", lambda **p: D(H, "αα", p) - 1 / (n * p["alpha"] ** 2), star("alpha"), "alpha", "alpha")
claim("§4.2 H*_α,ββ", lambda **p: D(H, "ββ", p), star("alpha"), "beta", "beta")
claim("§4.2 H*_β,α", lambda **p: D(H, "α", p), star("beta"), "alpha")
claim("§4.2 H*_β,β", lambda **p: D(H, "β", p) + 1 / (n * p["beta"]), star("beta"), "beta")
claim("§4.2 H*_β,αβ", lambda **p: D(H, "αβ", p), star("beta"), "alpha", "beta")
claim("§4.2 H*_β,αα", lambda **p: D(H, "αα", p), star("beta"), "alpha", "alpha")
claim(
    "§4.2 H*_β,ββ",
    lambda **p: D(H, "ββ", p) - 1 / (n * p["beta"] ** 2),
    star("beta"),
    "beta",
    "beta",
    note="Its label repeats αα; it is read as the derivative in β that it states.",
)


# Section 4.3 and the appendix.
def mode_equation(k, shape, rate, total):
    return lambda **p: (n + p[shape] - 1) / p[LETTERS[k]] - p[rate] + total(C(k, p) / C("", p))


for number, k, shape, rate in (("4.7", "α", "a", "b"), ("4.8", "β", "c", "d")):
    claim(
        f"({number}) posterior mode, {k}",
        mode_equation(k, shape, rate, lambda terms: terms[-1]),
        Q,
        LETTERS[k],
        fix=("Sum the last term over i.", mode_equation(k, shape, rate, jnp.sum)),
        note="Read as the derivative of log π.",
    )
claim(
    "Appendix A ∂² log A / ∂α²",
    lambda x, alpha, beta: -(beta + 1) * log(x) ** 2 * x**alpha / (1 + x**alpha) ** 2,
    lambda x, alpha, beta: log(A(x, alpha, beta)),
    "alpha",
    "alpha",
)

paper.defines("(2.1), (4.2), (4.3), (4.5), Tierney and Kadane's (4.6), and (5.1)")

if __name__ == "__main__":
    paper.check()
