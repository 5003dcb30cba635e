"""Our own experiment: how often a prediction interval holds what it predicts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import fuzzyjax as fj

from ..reporting import Report, with_error

REPLICATIONS, LOT, HORIZON = 200, 20, 2.0


class Setting(NamedTuple):
    truth: fj.Family
    in_scipy: Any
    n: int
    scheme: Any
    method: str = "newton"
    prior: dict[str, str] | None = None


_WEIBULL = fj.Weibull(2.0, 10.0), stats.weibull_min(2.0, scale=10.0)
_NOISY = fj.observe.NoisyReport(relative=0.2, censoring=fj.observe.TypeI(8.0))
_INSPECTED = fj.observe.Interval(2.0, censoring=fj.observe.TypeI(8.0))
SETTINGS = {
    "Weibull, 10 failures of 20": Setting(*_WEIBULL, 20, fj.observe.Exact(censoring=fj.observe.TypeII(10))),
    "Weibull, noisy reports, 30 units up to time 8": Setting(*_WEIBULL, 30, _NOISY),
    "The same by `quadrature`": Setting(
        *_WEIBULL, 30, _NOISY, "quadrature", {"shape": "gamma(1, 0.3)", "scale": "gamma(1, 0.1)"}
    ),
    "Generalised exponential, inspections every 2, 30 units up to time 8": Setting(
        fj.GeneralizedExponential(3.0, 0.2), stats.exponweib(3.0, 1.0, scale=5.0), 30, _INSPECTED
    ),
}


def chances(fit: fj.Fit, truth: Any) -> list[float]:
    """The true chance that each interval of this fit holds its outcome."""
    survivors = fit.data[np.isinf(fit.data.support[1])]
    age, alive = survivors.support[0].max(), round(survivors.weights.sum())

    def held(interval: Any, cdf: Callable[[float], float], step: int = 0) -> float:
        return cdf(interval.high) - cdf(interval.low - step)

    return [
        held(fit.predict(), truth.cdf),
        held(fit.predict(rank=1, size=LOT), lambda t: 1 - truth.sf(t) ** LOT),
        held(fit.predict(rank=1, size=alive, given=age), lambda t: 1 - (truth.sf(t) / truth.sf(age)) ** alive),
        held(fit.forecast(HORIZON), stats.binom(alive, 1 - truth.sf(age + HORIZON) / truth.sf(age)).cdf, 1),
    ]


def run(report: Report) -> None:
    count = 3 if report.quick else REPLICATIONS
    report.title("Coverage of predictions", "How often a 95% prediction interval holds what it predicts.")
    report.heading("Four predictions in four settings")
    report.text(
        f"{count} samples a row. Each interval is given its true chance of holding the outcome, by SciPy, and the "
        f"table has the mean of those chances. The forecast is of the failures in {HORIZON:g} more units of time; "
        "since a count is whole, its interval holds more than it must."
    )
    rows = []
    for title, setting in list(SETTINGS.items())[: 1 if report.quick else None]:
        samples = fj.simulate(setting.truth, setting.n, setting.scheme, replications=count, seed=1)
        found = []
        for i in range(count):
            try:
                fit = fj.fit(type(setting.truth), samples.replay(i), setting.method, setting.prior)
                found.append(chances(fit, setting.in_scipy))
            except fj.FitError:
                continue
        errors = np.std(found, 0, ddof=1) / np.sqrt(len(found))
        rows.append([title, *map(with_error, np.mean(found, 0), errors), count - len(found)])
    report.table(["data", "a new unit", f"the first of {LOT}", "the next survivor", "the forecast", "failed"], rows)
