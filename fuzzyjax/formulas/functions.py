"""The standard functions in many digits, each guarded against an argument that would take long."""

import functools
from collections.abc import Callable
from typing import Any

import mpmath

mp: Any = mpmath.MPContext()
mp.dps = 60  # a fourth derivative by differences loses 36 of them
Number = Any
_HUGE = 40  # bits of an argument


class Outside(ArithmeticError):
    """A formula has no real value at this point."""


def exp(x: Number) -> Number:
    return mp.exp(x) if mp.mag(x) < _HUGE else mp.inf if x > 0 else mp.zero if x < 0 else mp.nan


def log(x: Number) -> Number:
    if not x > 0:
        raise Outside
    return mp.log(x)


def power(base: Number, exponent: Number) -> Number:
    if mp.isint(exponent) and abs(exponent) < 1000:
        return base ** int(exponent)
    return mp.zero if base == 0 and exponent > 0 else exp(exponent * log(base))


def _moderate(function: Callable[..., Number], bits: int = _HUGE) -> Callable[..., Number]:
    @functools.lru_cache(maxsize=4096)
    def guarded(*arguments: Number) -> Number:
        if not all(mp.isfinite(x) and mp.mag(x) < bits for x in arguments):
            raise Outside
        return function(*arguments)

    return guarded


def _polygamma(order: Number, x: Number) -> Number:
    if not (mp.isint(order) and 0 <= order <= 8 and x > 0):
        raise Outside
    return mp.psi(int(order), x)


def _incomplete_gamma(a: Number, x: Number, upper: bool) -> Number:
    if not (x >= 0 and abs(a) < 1000):
        raise Outside
    if x > 1e6:
        return exp((a - 1) * log(x) - x) if upper else mp.gamma(a)
    return mp.gammainc(a, x, mp.inf) if upper else mp.gammainc(a, 0, x)


def _incomplete_beta(x: Number, a: Number, b: Number) -> Number:
    if not 0 <= x <= 1:
        raise Outside
    return mp.betainc(a, b, 0, x)


def _erfc(x: Number) -> Number:
    return mp.erfc(x) if mp.mag(x) < _HUGE // 2 else mp.mpf(2 * (x < 0))


COSTLY = {"polygamma", "digamma", "trigamma", "lower_gamma", "upper_gamma", "pgamma", "incomplete_beta"}
VALUES: dict[str, Callable[..., Number]] = {
    "exp": exp,
    "log": log,
    "log1p": lambda x: log(1 + x),
    "log10": lambda x: log(x) / mp.ln10,
    "expm1": lambda x: exp(x) - 1,
    "sqrt": lambda x: power(x, mp.mpf(0.5)),
    "abs": abs,
    "sign": mp.sign,
    "min": lambda x, y: min(x, y),
    "max": lambda x, y: max(x, y),
    **{name: _moderate(getattr(mp, name)) for name in ("sin", "cos", "tan", "binomial")},
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "sech": lambda x: 2 / (exp(x) + exp(-x)),
    "tanh": lambda x: 1 - 2 / (exp(2 * x) + 1),
    "coth": lambda x: 1 + 2 / (exp(2 * x) - 1),
    "arctan": mp.atan,
    "arcsin": mp.asin,
    "arccos": mp.acos,
    "erf": lambda x: 1 - _erfc(x),
    "erfc": _erfc,
    "pnorm": lambda x: _erfc(-x / mp.sqrt(2)) / 2,
    "dnorm": lambda x: exp(-x * x / 2) / mp.sqrt(2 * mp.pi),
    "Gamma": _moderate(mp.gamma),
    "lgamma": _moderate(mp.loggamma),
    "Beta": _moderate(mp.beta),
    "polygamma": _moderate(_polygamma),
    "digamma": _moderate(lambda x: _polygamma(0, x)),
    "trigamma": _moderate(lambda x: _polygamma(1, x)),
    "lower_gamma": lambda a, x: _incomplete_gamma(a, x, upper=False),
    "upper_gamma": lambda a, x: _incomplete_gamma(a, x, upper=True),
    "pgamma": lambda x, a: _incomplete_gamma(a, x, upper=False) / mp.gamma(a),
    "incomplete_beta": _moderate(_incomplete_beta, 10),
}
