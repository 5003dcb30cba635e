"""Stress-strength reliability."""

from typing import Any

import jax
import numpy as np

from ..backend.arrays import Scalar, pytree
from ..backend.loops import xp
from ..backend.partials import Parameters, Pointwise
from ..common.errors import DataError, FitError, Status, require_level
from ..common.gate import Analysis
from ..data.observations import have_same_rows
from ..families.expectations import log_odds_of_exceeding
from ..fitting.fitted import Fitted, Interval
from ..inference import draws
from ..inference.intervals import normal_interval, normal_quantile
from ..inference.places import Row
from ..inference.solution import variance
from ..inference.targets import Mean, StressStrength
from ..models.model import Model
from ..numerics.bounds import UNIT

_PAIRS = 4000  # of draws, where both fits have some


@pytree
class _LogOdds(Pointwise):
    """The logit of P(stress < strength), as a function of the two fits' z, one after the other."""

    models: tuple[Model, Model]
    rows: tuple[Row, Row]

    def __call__(self, parameters: Parameters, point: tuple[()] = ()) -> Scalar:
        parts = parameters[: len(self.models[0])], parameters[len(self.models[0]) :]
        strength, stress = (
            Mean(row).subject(model, z) for model, z, row in zip(self.models, parts, self.rows, strict=True)
        )
        return log_odds_of_exceeding(strength, stress)


def _one_row(fit: Fitted, at: Any) -> Row:
    rows, _ = fit._rows(at)
    if len(rows) != 1:
        raise DataError(f"at gives one row for the strength and one for the stress, not {len(rows)} for one of them")
    return rows[0]


def _by_draws(odds: _LogOdds, fits: tuple[Fitted, Fitted], level: float, kind: str) -> tuple[Any, ...]:
    """Return the mean, interval and standard deviation over independent pairs of draws."""
    picks, generator = [], np.random.default_rng(0)
    for model, fit in zip(odds.models, fits, strict=True):
        points, mass = draws.flatten(fit._solved.solution)
        evenly = np.searchsorted(np.cumsum(mass), (np.arange(_PAIRS) + 0.5) / _PAIRS * mass.sum())
        picks.append(model.z(points[generator.permutation(evenly)].T))
    values, mass = UNIT.from_real(odds.at_each(xp.concatenate(picks))), xp.full(_PAIRS, 1 / _PAIRS)
    return values.mean(), *draws.credible(values, mass, level, kind, equal=True), values.std()


def _of_two(fits: tuple[Fitted, Fitted], rows: Any, level: float, method: str | None) -> tuple[Any, ...]:
    solved = [fit._solved for fit in fits]
    kinds = {one.estimator.interval(method) for one in solved}
    if len(kinds) > 1 or not kinds <= {"log", "wald", "hpd", "equal-tailed", "percentile"}:
        raise DataError(f"two separate fits need one kind of interval, other than profile or bca, not {sorted(kinds)}")
    models = [one.compute(lambda p, one=one: one.estimator.restrict_to_prior(p).model, "checking") for one in solved]
    odds, kind = _LogOdds((models[0], models[1]), rows), kinds.pop()

    def compute(_: Any) -> tuple[Any, ...]:
        pairs = list(zip(models, (one.solution for one in solved), strict=True))
        logit, gradient = odds.slope(xp.concatenate([model.z(solution.theta) for model, solution in pairs]))
        value = UNIT.from_real(logit)
        if kind not in ("log", "wald"):
            mean, *rest = _by_draws(odds, fits, level, kind)
            return value if kind == "percentile" else mean, *rest
        variances = [
            variance(*pair, part) for pair, part in zip(pairs, xp.split(gradient, [len(models[0])]), strict=True)
        ]
        error = xp.sqrt(xp.where(xp.isinf(logit), 0, sum(variances)))
        stderr, half = error * value * UNIT.from_real(-logit), normal_quantile(level) * error
        if kind == "wald":
            return value, *np.clip(normal_interval(value, stderr, UNIT, level, kind), 0, 1), stderr
        return value, UNIT.from_real(logit - half), UNIT.from_real(logit + half), stderr

    return solved[0].compute(compute, "intervals")


def _same_fit(one: Fitted, other: Fitted, rows: Any) -> bool:
    """Return whether the two are one model of the same data, from whatever start or seed.

    Two samples may hold equal numbers, so it takes two different places in them to show that they are one.
    """
    are_alike = all(map(np.array_equal, *map(jax.tree.leaves, rows))) and len(set(map(jax.tree.structure, rows))) == 1
    if one is other or are_alike:
        return one is other
    if not have_same_rows(one.data, other.data):
        return False
    ours, theirs = ((fit.family, fit.formula, fit.fixed, fit._solved.estimator.label()) for fit in (one, other))
    if ours != theirs or one._solved.inputs.prior.ranges != other._solved.inputs.prior.ranges:
        raise DataError(
            "these are two models of the same data, so their errors are not independent; give one fit twice"
        )
    return True


def stress_strength(
    strength: Fitted,
    stress: Fitted,
    at: tuple[Any, Any] | None = None,
    *,
    level: float = 0.95,
    method: str | None = None,
) -> Interval:
    """Return P(stress < strength) for independent quantities, with an interval.

    Two fits are taken to be of independent samples. The interval is then symmetric in the logit, or comes from pairs
    of draws if both have some. Given one regression twice, it allows for the covariance, and may be of any kind.

    Args:
        strength: The fit of the strengths.
        stress: The fit of the stresses.
        at: For regressions, the covariates of the strength and those of the stress; or a step or stress for each.
        level: The level of the interval.
        method: Its kind.
    """
    require_level(level)
    if not (isinstance(strength, Fitted) and isinstance(stress, Fitted)):
        raise DataError("stress_strength takes two fits from fj.fit: that of the strength, and that of the stress")
    if at is not None and not (isinstance(at, tuple | list) and len(at) == 2):
        raise DataError("at is a pair: the covariates of the strength, and those of the stress")
    for fit in (strength, stress):
        fit._solved.require(Analysis.STRESS_STRENGTH)
    rows: Any = tuple(map(_one_row, (strength, stress), at or (None, None)))
    if _same_fit(strength, stress, rows):
        found = strength._infer(StressStrength(*rows), level, method)
    else:
        found = _of_two((strength, stress), rows, level, method)
    if np.isnan(found[0]):
        raise FitError(Status.INACCURATE, "P(stress < strength)")
    return Interval(*map(float, found))
