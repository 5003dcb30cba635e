"""Ordinary fits that are one step off the fastest path. Each is a fit with its summary or its test."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

import fuzzyjax as fj


class Kinked(fj.Family):
    """A hazard that is level up to 2 and then rises in a straight line."""

    level: float = fj.positive()
    slope: float = fj.positive()

    def log_density(self, x: Any) -> Any:
        late = jnp.where(x > 2, x - 2, 0)
        return jnp.log(self.level + self.slope * late) - self.level * x - self.slope * late**2 / 2


class KinkedWithTail(Kinked):
    """The same family with its survival function, which spacings need."""

    def log_upper_tail(self, x: Any) -> Any:
        return -self.level * x - self.slope * jnp.where(x > 2, x - 2, 0) ** 2 / 2


class Weibull(fj.Family):
    """A user's family: nothing but a density."""

    shape: float = fj.positive()
    scale: float = fj.positive()

    def log_density(self, x: Any) -> Any:
        z = (x / self.scale) ** self.shape
        return jnp.log(self.shape * z / x) - z


def kinked_lifetimes() -> fj.FuzzyData:
    """35 lifetimes with the level 0.2 and the slope 0.5, as triangles of ±5%."""
    hazard = np.random.default_rng(0).exponential(size=35)
    late = (np.sqrt(0.04 + np.maximum(hazard - 0.4, 0)) - 0.2) / 0.5
    return fj.fuzzify(np.minimum(hazard / 0.2, 2) + late, relative=0.05)


def trial() -> fj.FuzzyData:
    """686 patients in three groups, of whom over half are censored."""
    rng, group = np.random.default_rng(0), np.arange(686) % 3
    x = np.exp(2.2 - 0.6 * group - 0.9 * np.log(rng.gamma(2.5, size=686) / 2.5) / 0.63)
    end = rng.uniform(0.5, 7, 686)
    data = fj.interval(np.minimum(x, end), np.where(x > end, np.inf, x))
    return data.with_covariates({"group": np.array(["good", "medium", "poor"])[group]})


def incubation_periods() -> fj.FuzzyData:
    """181 times from a window of exposure to one of onset. Some start at or below 0."""
    rng = np.random.default_rng(0)
    exposure, onset = (
        rng.choice([2.0, 10, 20, 45, 60], 181, p=[0.1, 0.1, 0.2, 0.3, 0.3]),
        rng.choice([1.0, 1, 1, 2, 5], 181),
    )
    first = rng.gamma(5.8, 0.95, 181) - rng.random(181) * exposure - rng.random(181) * onset
    short, long = np.minimum(exposure, onset), np.maximum(exposure, onset)
    return fj.trapezoidal(first, first + short, first + long, first + short + long)


def two_causes() -> fj.FuzzyData:
    """60 failures by two Weibull risks, as triangles of ±5%."""
    rng = np.random.default_rng(0)
    times = np.stack([10 * rng.weibull(1.2, 60), 8 * rng.weibull(3, 60)])
    return fj.fuzzify(times.min(0), relative=0.05).with_causes(1 + times.argmin(0))


def some_cured() -> fj.FuzzyData:
    """120 units followed up to 25, of which 30% never fail. The failures are triangles of ±5%."""
    rng = np.random.default_rng(0)
    x = np.where(rng.random(120) < 0.3, np.inf, 8 * rng.weibull(1.5, 120))
    return fj.concatenate([fj.fuzzify(x[x < 25], relative=0.05), fj.interval(np.full((x >= 25).sum(), 25.0), np.inf)])


def tested(*arguments: Any) -> list[float]:
    return fj.fit(*arguments).goodness_of_fit()["statistic"].tolist()


def summarised(*arguments: Any, **options: Any) -> list[float]:
    fit = fj.fit(*arguments, **options)
    fit.summary()
    return [*fit.params.values(), *fit.stderr.values()]


PRIOR = {"level": "gamma(2, 5)", "slope": "gamma(2, 2)"}
WORK: dict[str, Callable[[], list[float]]] = {
    "kink": lambda: summarised(Kinked, kinked_lifetimes()),
    "kink-mps": lambda: summarised(KinkedWithTail, kinked_lifetimes(), "mps"),
    "kink-metropolis": lambda: summarised(Kinked, kinked_lifetimes(), fj.estimators.Metropolis(400, 100), PRIOR),
    "generalized-gamma": lambda: summarised(fj.GeneralizedGamma, trial(), formula="group"),
    "trapezoids": lambda: summarised(fj.Gamma, incubation_periods()),
    "competing": lambda: summarised(fj.competing(Weibull, Weibull), two_causes()),
    "test-cure": lambda: tested(fj.cure(fj.Weibull), some_cured()),
    "test-competing": lambda: tested(fj.competing(fj.Weibull, fj.Weibull), two_causes()),
}
