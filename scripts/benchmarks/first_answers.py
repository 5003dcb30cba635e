"""The work whose first answer is timed.

Run as a script, it reads names of work, and prints for each the seconds after the imports and some results.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import matplotlib.pyplot  # noqa: F401
import numpy as np
import numpyro.distributions  # noqa: F401
import ordinary_fits
import pandas  # noqa: F401
import stored_results

import fuzzyjax as fj

FAMILIES = """burr-xii exponential frechet gamma generalized-exponential inverse-lindley lindley log-logistic log-normal
lomax normal rayleigh scaled-burr-xii weibull""".split()  # noqa: SIM905
X = 10 * np.random.default_rng(0).weibull(2, 60)
CENSORED = fj.concatenate([fj.fuzzify(X[X < 14], relative=0.1), fj.interval(14, np.inf, weights=(X >= 14).sum())])


class ExponentiatedWeibull(fj.Family):
    """A user's family: nothing but a density."""

    power: float = fj.positive()
    shape: float = fj.positive()
    scale: float = fj.positive()

    def log_density(self, x: Any) -> Any:
        z = (x / self.scale) ** self.shape
        return jnp.log(self.power * self.shape * z / x) - z + (self.power - 1) * jnp.log(-jnp.expm1(-z))


class Gompertz(fj.Family):
    """Another."""

    shape: float = fj.positive()
    rate: float = fj.positive()

    def log_density(self, x: Any) -> Any:
        return jnp.log(self.shape * self.rate) + self.rate * x - self.shape * jnp.expm1(self.rate * x)


def analysis(family: type[fj.Family], data: fj.FuzzyData, t: float) -> list[float]:
    fit = fj.fit(family, data)
    fit.summary()
    found = [fit.reliability(t), fit.hazard(t), fit.quantile(0.1)]
    ends = fit.confint(method="profile")
    fit.plot()
    return [*(part.estimate for part in found), *np.ravel(list(ends.values()))]


def comparison(data: fj.FuzzyData) -> list[float]:
    return fj.compare(data, FAMILIES)["loglik"].dropna().tolist()[:8]


def five_methods(family: type[fj.Family], data: fj.FuzzyData) -> list[float]:
    methods = ("newton", "em", "cox-snell", "lindley", "tierney-kadane")
    prior = dict.fromkeys(family.parameters(), "gamma(1, 0.1)")
    fits = (fj.fit(family, data, m, prior if fj.estimators.METHODS[m].bayesian else None) for m in methods)
    return [value for fit in fits for value in fit.params.values()]


def study(*truths: fj.Family) -> list[float]:
    schemes = [fj.observe.Relative(0.05), fj.observe.Relative(0.05, censoring=fj.observe.TypeII(0.8))]
    methods, targets = ["newton", "lindley", "tierney-kadane"], [*truths[0].params, "R(1)"]
    result = fj.simulate(truths, [25, 50, 75, 100], schemes, methods, 1000, targets=targets)
    return result.summary()["median"].tolist()


def stress_strength() -> list[float]:
    """The study of docs/stress-strength.md."""

    def plan(n: int, order: int) -> Any:
        removals = [n // 5] + [0] * (n - n // 5 - 1)
        return fj.observe.Relative(0.05, censoring=fj.observe.Progressive(removals[::order]))

    model = fj.samples({"x": fj.Weibull, "y": fj.Weibull}, shared=["shape"])
    result = fj.simulate(
        [model(shape=2.0, scale_x=3.0, scale_y=2.0), model(shape=1.5, scale_x=4.0, scale_y=1.5)],
        cells=[
            {"n": {"x": n, "y": m}, "observe": {"x": plan(n, order), "y": plan(m, order)}}
            for n, m in [(30, 20), (60, 40)]
            for order in (1, -1)
        ],
        methods=["newton", "mps", "lindley", "tierney-kadane"],
        prior={"shape": "gamma(2, 1)", "scale_x": "gamma(2, 0.7)", "scale_y": "gamma(2, 1)"},
        targets={"R": "P(x>y)"},
        replications=1000,
    )
    return result.summary()["median"].tolist()


BATTERIES = fj.datasets.load("batteries")
WORK: dict[str, Callable[[], list[float]]] = {
    "gamma": lambda: analysis(fj.Gamma, BATTERIES, 100),
    "weibull": lambda: analysis(fj.Weibull, CENSORED, 8),
    "own": lambda: analysis(Gompertz, CENSORED, 8),
    "compare": lambda: comparison(BATTERIES),
    "compare-censored": lambda: comparison(CENSORED),
    "compare-all": lambda: fj.compare(BATTERIES)["loglik"].dropna().tolist(),
    "compare-censored-all": lambda: fj.compare(CENSORED)["loglik"].dropna().tolist(),
    "two": lambda: five_methods(Gompertz, fj.fuzzify(X, relative=0.1)),
    "three": lambda: five_methods(ExponentiatedWeibull, fj.fuzzify(np.tile(X, 3), relative=0.1)),
    "study": lambda: study(fj.BurrXII(1.25, 1.5), fj.BurrXII(2.5, 0.75)),
    "study-gamma": lambda: study(fj.Gamma(2.0, 1.0), fj.Gamma(3.0, 0.5)),
    "stress-strength": stress_strength,
}
WORK |= ordinary_fits.WORK | stored_results.WORK

if __name__ == "__main__":
    warnings.simplefilter("ignore", fj.FitWarning)
    for name in fj.__all__:  # the package loads its parts on first use
        getattr(fj, name)
    for name in map(str.strip, sys.stdin):
        began = time.perf_counter()
        numbers = WORK[name]()
        print(json.dumps([time.perf_counter() - began, numbers]), flush=True)
