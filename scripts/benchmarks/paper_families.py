"""Families of the kind that papers propose, each as its printed formula and as logarithms written by hand.

The logarithms take NumPy or `jax.numpy` as `m`, so that one copy serves the SciPy loop and the class.
"""

import types
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

import fuzzyjax as fj
from fuzzyjax.numerics.incomplete_gamma import log_incomplete_gamma

WEIBULL = "; G = 1 - exp(-(x/s)^k)"
Logs = Callable[..., tuple[Any, Any]]  # (m, x, *parameters) -> log f, and a function that gives log S


class Paper(NamedTuple):
    """A family, with true values for a study. Every parameter is positive."""

    text: str
    truth: dict[str, float]
    logs: Logs

    def as_text(self) -> type[fj.Family]:
        return fj.parse_family(self.text)

    def as_class(self) -> type[fj.Family]:
        def logs(dist: Any, x: Any) -> tuple[Any, Any]:
            return self.logs(jnp, x, *(getattr(dist, name) for name in self.truth))

        members = {name: fj.positive() for name in self.truth} | {"__annotations__": dict.fromkeys(self.truth, float)}
        members |= {
            "log_density": lambda dist, x: logs(dist, x)[0],
            "log_upper_tail": lambda dist, x: logs(dist, x)[1](),
        }
        return types.new_class("Own", (fj.Family,), exec_body=lambda body: body.update(members, __module__=__name__))


def _log1mexp(m: Any, t: Any) -> Any:
    """log(1 - e^t), with all its digits at both ends."""
    if m is np:  # as a loop would be written
        return np.log(-np.expm1(t))
    is_near = t > -0.7
    return m.where(is_near, m.log(-m.expm1(m.where(is_near, t, -1))), m.log1p(-m.exp(m.where(is_near, -1, t))))


def _weibull(m: Any, x: Any, k: Any, s: Any) -> tuple[Any, Any, Any]:
    """log g, log G and log(1 - G)."""
    h = m.exp(t := k * (m.log(x) - m.log(s)))
    return m.log(k) - m.log(x) + t - h, _log1mexp(m, -h), -h


def _gamma_weibull(m: Any, x: Any, a: Any, k: Any, s: Any) -> tuple[Any, Callable[[], Any]]:
    h = m.exp(t := k * (m.log(x) - m.log(s)))
    log_f = m.log(k) - m.log(x) + a * t - h - (special.gammaln if m is np else jax.lax.lgamma)(a * 1.0)
    return log_f, lambda: np.log(special.gammaincc(a, h)) if m is np else log_incomplete_gamma(a, h)[1]


def _inverted_exponential(m: Any, x: Any, a: Any, b: Any) -> Any:
    base = _log1mexp(m, -b / x)
    return m.log(a * b) - 2 * m.log(x) - b / x + (a - 1) * base, lambda: a * base


def _chen(m: Any, x: Any, c: Any, b: Any) -> Any:
    power = m.exp(b * m.log(x))
    return m.log(c * b) + (b - 1) * m.log(x) + power - c * m.expm1(power), lambda: -c * m.expm1(power)


def _nadarajah_haghighi(m: Any, x: Any, a: Any, c: Any) -> Any:
    t = m.log1p(c * x)
    return m.log(a * c) + (a - 1) * t - m.expm1(a * t), lambda: -m.expm1(a * t)


def _power_lindley(m: Any, x: Any, a: Any, b: Any) -> Any:
    power = m.exp(a * m.log(x))
    log_f = m.log(a * b**2 / (b + 1)) + m.log1p(power) + (a - 1) * m.log(x) - b * power
    return log_f, lambda: m.log1p(b * power / (b + 1)) - b * power


def _alpha_power(m: Any, x: Any, a: Any, c: Any) -> Any:
    t, rest = m.log(a), m.exp(-c * x)
    return m.log(c * t / (a - 1)) - c * x + t * (1 - rest), lambda: m.log(a * -m.expm1(-t * rest) / (a - 1))


def _exponentiated(m: Any, x: Any, a: Any, k: Any, s: Any) -> Any:
    log_g, lower, _ = _weibull(m, x, k, s)
    return m.log(a) + log_g + (a - 1) * lower, lambda: _log1mexp(m, a * lower)


def _marshall_olkin(m: Any, log_g: Any, upper: Any, t: Any) -> Any:
    below = m.log(t * m.exp(upper) - m.expm1(upper))
    return m.log(t) + log_g - 2 * below, lambda: m.log(t) + upper - below


def _marshall_olkin_weibull(m: Any, x: Any, t: Any, k: Any, s: Any) -> Any:
    return _marshall_olkin(m, *_weibull(m, x, k, s)[::2], t)


def _marshall_olkin_gamma(m: Any, x: Any, theta: Any, a: Any, k: Any, rate: Any) -> Any:
    log_g, upper = _gamma_weibull(m, x, a, k, 1 / rate)
    return _marshall_olkin(m, log_g, upper(), theta)


def _odd_log_logistic(m: Any, x: Any, a: Any, k: Any, s: Any) -> Any:
    log_g, lower, upper = _weibull(m, x, k, s)
    both = m.logaddexp(a * lower, a * upper)
    return m.log(a) + log_g + (a - 1) * (lower + upper) - 2 * both, lambda: a * upper - both


def _modified_weibull(m: Any, x: Any, a: Any, b: Any, c: Any) -> Any:
    h = a * m.exp(t := b * m.log(x) + c * x)
    return m.log(a * (b + c * x) / x) + t - h, lambda: -h


def _dagum(m: Any, x: Any, p: Any, c: Any, s: Any) -> Any:
    base = m.logaddexp(0, t := -c * (m.log(x) - m.log(s)))
    return m.log(p * c / x) + t - (p + 1) * base, lambda: _log1mexp(m, -p * base)


def _kumaraswamy(m: Any, log_g: Any, lower: Any, a: Any, b: Any) -> Any:
    base = _log1mexp(m, a * lower)
    return m.log(a * b) + log_g + (a - 1) * lower + (b - 1) * base, lambda: b * base


def _kumaraswamy_weibull(m: Any, x: Any, a: Any, b: Any, k: Any, s: Any) -> Any:
    return _kumaraswamy(m, *_weibull(m, x, k, s)[:2], a, b)


def _exponentiated_kumaraswamy(m: Any, x: Any, c: Any, *others: Any) -> Any:
    log_g, upper = _kumaraswamy_weibull(m, x, *others)
    lower = _log1mexp(m, upper())
    return m.log(c) + log_g + (c - 1) * lower, lambda: _log1mexp(m, c * lower)


def _topp_leone(m: Any, x: Any, a: Any, k: Any, s: Any) -> Any:
    log_g, _, upper = _weibull(m, x, k, s)
    base = _log1mexp(m, 2 * upper)
    return m.log(2 * a) + log_g + upper + (a - 1) * base, lambda: _log1mexp(m, a * base)


def _half_logistic(m: Any, x: Any, a: Any, s: Any) -> Any:
    lower, below = _log1mexp(m, -x / s), m.log1p(m.exp(-x / s))
    return m.log(2 * a / s) - x / s + (a - 1) * lower - (a + 1) * below, lambda: _log1mexp(m, a * (lower - below))


def _logistic_exponential(m: Any, x: Any, a: Any, c: Any) -> Any:
    odds = c * x + _log1mexp(m, -c * x)
    below = m.logaddexp(0, a * odds)
    return m.log(a * c) + c * x + (a - 1) * odds - 2 * below, lambda: -below


PAPERS = {
    "inverted exponential": Paper("F(x) = 1 - (1 - exp(-b/x))^a", {"a": 5.0, "b": 2.0}, _inverted_exponential),
    "Chen": Paper("S(x) = exp(c*(1 - exp(x^b)))", {"c": 0.5, "b": 0.8}, _chen),
    "Nadarajah-Haghighi": Paper("S(x) = exp(1 - (1 + c*x)^a)", {"a": 0.7, "c": 2.0}, _nadarajah_haghighi),
    "power Lindley": Paper("S(x) = (1 + b*x^a/(b + 1))*exp(-b*x^a)", {"a": 1.5, "b": 1.0}, _power_lindley),
    "alpha-power exponential": Paper("F(x) = (a^(1 - exp(-c*x)) - 1)/(a - 1)", {"a": 3.0, "c": 1.0}, _alpha_power),
    "exponentiated Weibull": Paper("F(x) = G^a" + WEIBULL, {"a": 0.8, "k": 1.5, "s": 1.0}, _exponentiated),
    "gamma-Weibull": Paper("F(x) = pgamma((x/s)^k, a)", {"a": 2.0, "k": 1.5, "s": 1.0}, _gamma_weibull),
    "Marshall-Olkin Weibull": Paper(
        "F(x) = G/(t + (1 - t)*G)" + WEIBULL, {"t": 2.0, "k": 1.5, "s": 1.0}, _marshall_olkin_weibull
    ),
    "odd log-logistic Weibull": Paper(
        "F(x) = G^a/(G^a + (1 - G)^a)" + WEIBULL, {"a": 0.6, "k": 2.0, "s": 1.0}, _odd_log_logistic
    ),
    "modified Weibull": Paper("S(x) = exp(-a*x^b*exp(c*x))", {"a": 0.5, "b": 0.6, "c": 0.5}, _modified_weibull),
    "Dagum": Paper("F(x) = (1 + (x/s)^(-c))^(-p)", {"p": 0.8, "c": 3.0, "s": 1.0}, _dagum),
    "Kumaraswamy-Weibull": Paper(
        "F(x) = 1 - (1 - G^a)^b" + WEIBULL, {"a": 2.0, "b": 0.5, "k": 1.5, "s": 1.0}, _kumaraswamy_weibull
    ),
    "Marshall-Olkin gamma-Weibull": Paper(
        "F(x) = P/(theta + (1-theta)*P); P = pgamma((lambda*x)^k, a)",
        {"theta": 1.0, "a": 1.0, "k": 1.0, "lambda": 1.0},
        _marshall_olkin_gamma,
    ),
    "exponentiated Kumaraswamy-Weibull": Paper(
        "F(x) = (1 - (1 - G^a)^b)^c" + WEIBULL,
        {"c": 1.5, "a": 2.0, "b": 0.5, "k": 1.5, "s": 1.0},
        _exponentiated_kumaraswamy,
    ),
    # Nothing was tuned on these three.
    "Topp-Leone Weibull": Paper("F(x) = (1 - (1 - G)^2)^a" + WEIBULL, {"a": 1.5, "k": 1.2, "s": 2.0}, _topp_leone),
    "exponentiated half-logistic": Paper(
        "F(x) = ((1 - exp(-x/s))/(1 + exp(-x/s)))^a", {"a": 1.5, "s": 0.7}, _half_logistic
    ),
    "logistic-exponential": Paper("S(x) = 1/(1 + (exp(c*x) - 1)^a)", {"a": 2.0, "c": 0.7}, _logistic_exponential),
}
