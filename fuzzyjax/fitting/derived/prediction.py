"""Prediction: the distribution of something unseen, averaged over the values that the parameters may have.

A posterior gives those values. For any other fit they are weighted by the likelihood, evenly in z. For a family with
a location and a scale on the log scale, such as the Weibull, that makes the frequentist coverage exact under Type II
censoring (Lawless, 2003, section 4.6).
"""

import bisect
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ...backend.arrays import Numbers, floats
from ...common.errors import DataError, FitError, Status
from ...common.gate import Analysis
from ...data.observations import FuzzyData
from ...data.pooling import of_sample
from ...data.rows import is_censored, is_truncated
from ...inference import draws
from ...inference.objective import LIKELIHOOD, Objective
from ...inference.places import Row
from ...inference.problem import Problem
from ...inference.targets import Quantity, Reliability, Scale
from ...models.model import Model
from ...models.samples import sample_models
from ...numerics.bounds import Bounds
from ...numerics.rules import tanh_sinh_at
from ..solved_problem import SolvedProblem
from .distributions import Method

_POINTS, _ROUNDS = 2**14, 5  # of importance sampling
_SEEDED: Any = {"seed": 0}  # under the name that every version of SciPy takes
_DEGREES = 5  # of freedom of its Student distribution, whose tails must cover those of the likelihood
_ENOUGH, _LEAST = 0.4, 0.05  # effective shares of the points
_FORECAST_DRAWS, _BLOCK = 2048, 2**18
_LEVELS = 33  # of the α-cuts of a survivor's imprecise age
_MOST_LOG_TIME = 700.0


class Plausible(NamedTuple):
    """Weighted values of z, by column, for the model as the estimator saw it."""

    z: Numbers
    mass: Numbers

    def thinned(self, count: int) -> "Plausible":
        """Return values at even steps of the mass along z's first entry.

        In their own order, every kth of some quasi-random points would all lie in one part of the space.
        """
        order = np.argsort(self.z[0], kind="stable")
        picks = np.searchsorted(np.cumsum(self.mass[order]), (np.arange(count) + 0.5) / count * self.mass.sum())
        kept, copies = np.unique(order[picks], return_counts=True)
        return Plausible(self.z[:, kept], copies / count)


def _by_importance(problem: Problem, objective: Objective, centre: Any, covariance: Any) -> Plausible:
    """Return quasi-random points weighted by the objective. Each round starts from the moments of the last."""
    from scipy import special, stats

    u = stats.qmc.Sobol(len(centre) + 1, **_SEEDED).random(_POINTS)
    y = special.ndtri(u[:, 1:]) * np.sqrt(_DEGREES / stats.chi2.ppf(u[:, :1], _DEGREES))
    log_proposal = -(_DEGREES + len(centre)) / 2 * np.log1p((y**2).sum(1) / _DEGREES)
    for turn in range(_ROUNDS):
        z = centre + y @ np.linalg.cholesky(covariance).T
        heights = objective.at_each(problem, z)
        log_mass = np.where(np.isfinite(heights), heights - log_proposal, -np.inf)
        mass = special.softmax(log_mass)
        if (effective := 1 / (mass @ mass) / _POINTS) > (_ENOUGH if turn < _ROUNDS - 1 else _LEAST):
            return Plausible(z[mass > 0].T, mass[mass > 0])
        centre, spread = draws.moments(z, mass)
        covariance = spread if effective > _LEAST else (spread + covariance) / 2
    cause = "these data leave the parameters too vague. Fix one, or predict from a sampler's fit with proper priors"
    raise FitError(Status.POSTERIOR_INACCURATE, "a prediction", cause)


def plausible(solved: SolvedProblem) -> Plausible:
    """Return the values that the parameters may have."""
    method, solution = solved.estimator, solved.solution
    solved.require(Analysis.PREDICTION)

    def compute(problem: Problem) -> Plausible:
        problem = method.restrict_to_prior(problem)
        if method.bayesian and solution.draws is not None:
            theta, mass = map(np.asarray, draws.flatten(solution))
            return Plausible(np.asarray(problem.model.z(floats(theta[mass > 0].T))), mass[mass > 0])
        objective = solved.posterior() if method.bayesian else LIKELIHOOD
        return _by_importance(problem, objective, solution.mode.z, solution.mode.covariance)

    return solved.compute(compute, "predicting")


def order_statistic(
    solved: SolvedProblem, values: Plausible, row: Row, rank: int, size: int, age: float, level: float
) -> list[float]:
    """Return the predictive median and interval of failure number `rank` among `size` units that have reached `age`."""
    from scipy import optimize, special

    def compute(problem: Problem) -> list[float]:
        model = solved.estimator.restrict_to_prior(problem).model
        support = model.family.domain()
        times = Bounds(max(age, support.low), support.high)

        def log_survival(t: float) -> Numbers:
            return -np.logaddexp(0, -Quantity(model, Reliability(t, row), Scale.LINK).at_each(floats(values.z)))

        before = log_survival(age) if age > support.low else 0.0
        if age >= support.high or not values.mass @ np.isfinite(before + 0 * values.mass) > 1 - 1e-6:
            raise DataError(f"no unit survives to {age:g} under this fit")

        known: dict[float, float] = {}  # the normal score of the predictive CDF, which is nearly linear in y

        def score(y: float) -> float:
            if y not in known:
                failed = -np.expm1(np.minimum(log_survival(float(times.from_real(math.sinh(y)))) - before, 0))
                chance = values.mass @ special.betainc(rank, size - rank + 1, np.nan_to_num(failed, nan=1.0))
                known[y] = float(special.ndtri(np.clip(chance, 1e-300, 1 - 1e-16)))
            return known[y]

        def quantile(p: float) -> float:
            end, wanted = math.asinh(1e300 if times.is_real else _MOST_LOG_TIME), float(special.ndtri(p))
            if score(end) < wanted:
                return times.high
            low = max((y for y in known if known[y] < wanted), default=-end)
            high = min(y for y in known if known[y] >= wanted)
            found = optimize.brentq(lambda y: score(y) - wanted, low, high, xtol=1e-12)
            return float(times.from_real(math.sinh(cast(float, found))))

        return [*map(quantile, (0.5, (1 - level) / 2, (1 + level) / 2)), math.nan]

    return solved.compute(compute, "predicting")


def _over_levels() -> tuple[Numbers, Numbers]:
    """Return the tanh-sinh rule over the levels of the α-cuts, at whose ends a flank may be singular."""
    levels, weights = tanh_sinh_at(np.linspace(-2.6, 2.6, _LEVELS))
    return levels, weights / weights.sum()


def _counts(model: Model, groups: Sequence[FuzzyData], z: Numbers, horizon: float) -> Numbers:
    """Return the mean and the variance of the survivors' failures, at each column of z."""
    found = np.zeros((2, z.shape[1]))
    for k, sample in enumerate(sample_models(model)):
        own = np.stack([sample.z(column) for column in z.T], 1)
        found += _counts(sample.model, of_sample(groups, k), own, horizon)
    for group in () if model.family._structure().samples else groups:
        alive, log_sf = np.flatnonzero(is_censored(group) & (group.weights > 0)), Method(model.of_one_row(), "log_sf")
        is_sharp = (group.support[0] == group.core[0])[alive].all()
        levels, shares = (np.ones(1), np.ones(1)) if is_sharp else _over_levels()
        blocks = -(-len(alive) * z.shape[1] * len(levels) // _BLOCK)
        for part in np.array_split(alive, min(blocks, len(alive))) if len(alive) else ():
            rows = group[part]
            # A rising flank is the mean of steps at the left ends of its α-cuts, so its probability is the mean of S.
            ages = np.maximum(rows.alpha_cut(levels[:, None, None])[0], rows.column("entry"))
            cutoff, eta = rows.column("cutoff"), model.predictors(floats(z[..., None]), rows)
            now, then = (
                np.logaddexp.reduce(log_sf.values(eta, np.minimum(t, cutoff)) + np.log(shares)[:, None, None])
                for t in (ages, ages + horizon)
            )
            last = np.where(cutoff < np.inf, log_sf.values(eta, cutoff), -np.inf) if is_truncated(rows) else -np.inf
            chance = np.nan_to_num(np.expm1(then - now) / np.expm1(last - now), nan=1.0)
            found += np.stack([chance, chance * (1 - chance)]) @ rows.weights
    return found


def failures(solved: SolvedProblem, values: Plausible, horizon: float, level: float) -> list[float]:
    """Return the expected failures among the survivors, a prediction interval and the standard deviation.

    At each value of the parameters the count is taken as the binomial with its mean and variance, which is exact
    for survivors of one age.
    """
    from scipy import special

    groups, values = solved.inputs.groups, values.thinned(_FORECAST_DRAWS)
    if not (alive := round(float(sum(group.weights @ is_censored(group) for group in groups)))):
        raise DataError(
            "no unit is right-censored, so there are no survivors to forecast; use fit.predict for new ones"
        )

    def compute(problem: Problem) -> Numbers:
        model = solved.estimator.restrict_to_prior(problem).model
        return _counts(model, groups, np.c_[model.z(solved.solution.theta), values.z], horizon)

    (at_estimate, *means), (_, *variances) = solved.compute(compute, "predicting")
    mean, variance = np.array(means), np.array(variances)
    chance = np.clip(1 - variance / np.maximum(mean, 1e-300), 1e-12, 1)
    trials = mean / chance

    def quantile(p: float) -> int:
        def is_reached(count: int) -> bool:
            below = special.betainc(np.maximum(trials - count, 1e-300), count + 1, 1 - chance)
            return bool(values.mass @ np.where(trials > count, below, 1) >= p)

        return bisect.bisect_left(range(alive), True, key=is_reached)

    expected = values.mass @ mean
    spread = math.sqrt(values.mass @ (variance + (mean - expected) ** 2))
    estimate = expected if solved.estimator.traits().takes_means else at_estimate
    return [float(estimate), quantile((1 - level) / 2), quantile((1 + level) / 2), spread]
