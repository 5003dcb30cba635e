"""A fitted distribution with its uncertainty."""

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Self, cast

import numpy as np
from jaxtyping import Float
from typing_extensions import TypeVar

from ..backend.arrays import ValuesLike, Vector, floats
from ..backend.mode import with_numpy
from ..common.errors import (
    DataError,
    DataWarning,
    FitError,
    FitWarning,
    Status,
    lookup,
    require_count,
    require_level,
    require_number,
)
from ..common.gate import Analysis
from ..data import covariates
from ..data.durations import in_days
from ..data.observations import FuzzyData, as_numbers
from ..estimators.bayes.base import Bayes
from ..families import Family
from ..inference import places, targets
from ..inference.intervals import normal_interval
from ..inference.life_targets import Contrast, Exceeding, GivenSurvival
from ..inference.losses import Loss, as_loss
from ..inference.target_text import Wanted, as_target, wanted_targets
from ..models.regression import Regression, design, rows_of
from ..numerics.status import has_estimate
from .checks import messages
from .checks.verdict import add_warnings
from .derived import bands, fuzziness, pointwise, prediction
from .derived.robust import Robust, robust
from .solved_problem import SolvedProblem

FloatOrArray = Any  # a float, or an array in the shape of the argument
Dist = TypeVar("Dist", default=Any, covariant=True)  # the class of `dist`


@dataclass(frozen=True)
class Interval:
    """An estimate with the ends of its interval: floats, or arrays in the shape of the argument."""

    estimate: FloatOrArray
    low: FloatOrArray
    high: FloatOrArray
    stderr: FloatOrArray


def as_points(name: str, values: ValuesLike) -> Float[np.ndarray, "..."]:
    if in_days(values) is not None:
        warnings.warn(
            f"{name} is a duration, and is taken in days. Give a number for another unit", DataWarning, stacklevel=3
        )
    try:
        points = as_numbers(name, values)
    except DataError:
        raise DataError(f"{name} must hold numbers, not {values!r}") from None
    if np.isnan(points).any():
        raise DataError(f"{name} must not be NaN")
    return points


def as_interval(rows: Any, shape: tuple[int, ...]) -> Interval:
    columns = np.asarray(rows, dtype=float).reshape(-1, 4).T
    return Interval(*(column.reshape(shape) if shape else float(column[0]) for column in columns))


def _unless_infinite(found: Interval, what: str, why: str) -> Interval:
    """Return the interval, with a warning and no lower end where the estimate is infinite."""
    if not (infinite := np.isinf(found.estimate)).any():
        return found
    warnings.warn(f"the {what} is infinite, since {why}", FitWarning, stacklevel=3)
    unknown = np.where(infinite & ~np.isfinite(found.low), np.nan, 0)
    return as_interval(
        np.stack([found.estimate, found.low + unknown, found.high, found.stderr + unknown], -1), infinite.shape
    )


class Fitted(Generic[Dist]):
    """The numbers of a `Fit`, from which its tables, pictures and files are made."""

    def __init__(self, data: FuzzyData, solved: SolvedProblem) -> None:
        self._data, self._solved = data, solved
        self._band_grids: dict[tuple[float, str, bytes], list[tuple[float, ...]]] = {}

    @property
    def data(self) -> FuzzyData:
        """The observations."""
        return self._data

    @property
    def family(self) -> type[Family]:
        """The family."""
        return self._solved.model.family

    @property
    def method(self) -> str:
        """The method's name."""
        return self._solved.estimator.label()

    @property
    def status(self) -> Status:
        """`CONVERGED`, or `POOR_MIXING` for chains that came with a warning."""
        return Status(int(self._solved.solution.status))

    @property
    def formula(self) -> dict[str, str]:
        """The formula of each parameter that has one."""
        return self._solved.formulas

    @property
    def dist(self) -> Dist:
        """The distribution at the estimate, or a `Regression`, whose `at` gives that of any covariates.

        At plain numbers it computes in float64, as the fit does, whatever JAX's setting.
        """
        codings, params = self._solved.inputs.codings, {name: np.float64(x) for name, x in self.params.items()}
        found: Any = Regression._fitted(self.family, codings, params) if codings else self.family(**params)
        return found

    @property
    def params(self) -> dict[str, float]:
        """The estimates by name, fixed parameters included. A Bayes estimate that does not exist is inf or NaN."""
        return self._solved.model.parameters(self._solved.solution.theta.tolist()) | dict(self._solved.withheld)

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that were held fixed."""
        return dict(self._solved.model.fixed)

    @property
    def cov(self) -> Float[np.ndarray, "p p"]:
        """The covariance of the parameters, in their order; 0 for a fixed one, and NaN for one on an edge."""
        cov = self._covariance()
        for i in map(self._solved.model.names.index, self._solved.without_variance):
            cov[i] = cov[:, i] = np.nan
            cov[i, i] = np.inf
        return cov

    def _covariance(self) -> Float[np.ndarray, "p p"]:
        """Return the covariance as the method computed it, whether or not the posterior has one."""
        cov = np.array(self._solved.model.full_covariance(self._solved.solution.cov))
        withheld = [name in {*self._solved.withheld, *self._solved.edges} for name in self._solved.model.names]
        cov[withheld] = cov[:, withheld] = np.nan
        return cov

    def _errors(self) -> list[float]:
        return np.sqrt(self._covariance().diagonal()).tolist()

    @property
    def stderr(self) -> dict[str, float]:
        """The standard errors, or posterior standard deviations, by name. One that does not exist is inf."""
        return dict(zip(self._solved.model.names, np.sqrt(self.cov.diagonal()).tolist(), strict=True))

    @property
    def n(self) -> int | float:
        """The number of observations, counting frequencies."""
        total = float(self.data.weights.sum())
        return int(total) if total.is_integer() else total

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate."""
        return math.nan if self._solved.withheld else float(self._solved.solution.loglik)

    @property
    def aic(self) -> float:
        """2 k - 2 loglik, for k free parameters."""
        return 2 * len(self._solved.model) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """k log n - 2 loglik."""
        return math.log(self.n) * len(self._solved.model) - 2 * self.loglik

    @property
    def aicc(self) -> float:
        """AIC + 2 k (k + 1) / (n - k - 1). It is inf unless n exceeds k + 1."""
        k = len(self._solved.model)
        return self.aic + 2 * k * (k + 1) / (self.n - k - 1) if self.n > k + 1 else math.inf

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, 2 k log log n - 2 loglik. It is NaN unless n exceeds 1."""
        return 2 * len(self._solved.model) * math.log(math.log(self.n)) - 2 * self.loglik if self.n > 1 else math.nan

    @property
    def diagnostics(self) -> dict[str, Any]:
        """What the method reports, such as "steps", "bias", "failed_resamples", or "rhat" and "ess" by parameter."""
        solution, found = self._solved.solution, {}
        for name, value in solution.diagnostics().items():
            values = value[~np.isnan(value)].tolist() if name == "history" else value.tolist()
            by_parameter = value.ndim == 1 and name != "history"
            found[name] = dict(zip(self._solved.model.free, values, strict=True)) if by_parameter else values
        return found

    @property
    def warnings(self) -> list[str]:
        """The diagnostics that call for a second look, in words."""
        return [
            *self._solved.messages,
            *(messages.of_diagnostics(self.diagnostics) if self._solved.solution.info else ()),
        ]

    @property
    def draws(self) -> dict[str, Float[np.ndarray, "..."]] | None:
        """The draws by parameter: a sampler's (chain, draw) array, or the bootstrap's estimates with
        NaN for a failure.
        """
        draws = self._solved.solution.draws
        if draws is None or self._solved.estimator.traits().has_lattice:
            return None
        return {name: np.array(draws[..., i]) for i, name in enumerate(self._solved.model.free)}

    def to_arviz(self, seed: int = 0) -> Any:
        """Return a sampler's draws as ArviZ's inference data, with what LOO and predictive checks need.

        The variable "life" has each row's log-likelihood, and a lifetime drawn for it. Rows that depend on each other
        or have ranks get neither. It needs the arviz package.
        """
        if "rhat" not in self.diagnostics:
            raise DataError(f"method {self.method!r} has no chains; use 'metropolis', 'gibbs' or 'nuts'")
        import arviz

        load: Any = arviz.from_dict
        groups = {"posterior": self.draws}
        if Analysis.POINTWISE.holds_for(self._solved.features):
            groups |= pointwise.by_draw_and_row(self._solved, self.data, seed)
        return load(**groups) if arviz.__version__.startswith("0.") else load(groups)

    def robust(self, cluster: str | None = None) -> Self:
        """Return the same estimates with sandwich standard errors and normal intervals, which hold under a wrong model.

        `cluster` names a covariate, within whose values the rows may be dependent. There is no small-sample factor.
        """
        return type(self)(self.data, robust(self._solved, self.data, cluster))

    def _infer(self, target: targets.Target, level: float, method: str | None) -> tuple[float, ...]:
        require_level(level)
        found = self._solved.infer(target, level, self._solved.estimator.interval(method))
        if not has_estimate(found.status):
            raise FitError(Status(int(found.status)), f"{target.label()} by {self.method}")
        return tuple(map(float, (found.estimate, found.low, found.high, found.stderr)))

    def _places(self, at: Any) -> places.Places:
        """Return the rows of the design, and the sample, step or stress, that `at` lists."""
        solved = self._solved

        def rows(table: covariates.Table, shape: tuple[int, ...]) -> Any:
            return rows_of(design(solved.inputs.codings, table, shape), solved.model.names)

        used = [covariate.name for coding in solved.inputs.codings.values() for covariate in coding.covariates]
        known = covariates.table_of(self.data)
        return places.resolve(at, self.family, rows if solved.inputs.codings else None, used, known)

    def _rows(self, at: Any) -> tuple[list[Any], tuple[int, ...]]:
        found = self._places(at)
        return found.rows, found.shape

    def _at_row(self, kind: Any, points: Any, row: Vector | None, level: float, method: str | None) -> Any:
        """Return the estimate, low, high and standard error of a target at each point, for one row of the design."""
        wanted = [kind(point, row) for point in points.tolist()]
        found = np.array([self._infer(one, level, method) for one in wanted]).reshape(-1, 4)
        if kind is targets.Reliability:
            known = np.reshape(self._band_on_grid(level, self._solved.estimator.interval(method), row), (-1, 5))
            found = bands.make_monotone(np.r_[points, known[:, 0]], np.r_[found, known[:, 1:]])[: len(found)]
        self._warn_of_outsiders({one.label(): values[:3] for one, values in zip(wanted, found, strict=True)})
        return found

    def _each(self, kind: Any, points: Any, at: Any, level: float, method: str | None) -> Interval:
        rows, shape = self._rows(at)
        return as_interval(
            [self._at_row(kind, points.ravel(), row, level, method) for row in rows], shape + points.shape
        )

    def _each_given(self, kind: Any, points: Any, age: Any, at: Any, level: float, method: str | None) -> Interval:
        """Return `_each`, for a unit that has survived to `age` if there is one."""
        if age is None:
            return self._each(kind, points, at, level, method)
        require_number("given", age)
        return self._each(lambda *own: GivenSurvival(kind(*own), float(age)), points, at, level, method)

    def _band_on_grid(self, level: float, kind: str, row: Vector | None) -> list[tuple[float, ...]]:
        require_level(level)
        key = level, kind, np.asarray(places.design_row(row), float).tobytes() + repr(places.condition_of(row)).encode()
        if key not in self._band_grids:
            self._band_grids[key] = []
            for t in bands.band_grid(self._solved, level) if kind in ("log", "wald") else ():
                with contextlib.suppress(FitError):
                    self._band_grids[key].append((t, *self._infer(targets.Reliability(t, row), level, kind)))
        return self._band_grids[key]

    def _outsiders(self, found: Mapping[str, Any]) -> list[str]:
        """Return a note on each estimate that lies outside its interval, from (estimate, low, high) by label."""
        return list(filter(None, (messages.of_interval(k, v[0], v[1], v[2], self.method) for k, v in found.items())))

    def _warn_of_outsiders(self, found: Mapping[str, Any]) -> None:
        if notes := self._outsiders(found):
            warnings.warn(notes[0], FitWarning, stacklevel=4)

    def confint(self, level: float = 0.95, method: str | None = None) -> dict[str, tuple[float, float]]:
        """Return confidence or credible intervals by parameter name. That of a fixed parameter is its value."""
        found = self._intervals(level, method)
        self._warn_of_outsiders(found)
        return {name: (low, high) for name, (_, low, high) in found.items()}

    def _intervals(self, level: float, method: str | None) -> dict[str, tuple[float, float, float]]:
        require_level(level)
        solved, found = self._solved, {}
        kind, stderr = solved.estimator.interval(method), dict(zip(solved.model.names, self._errors(), strict=True))
        irregular = {*solved.edges, *self.family._structure().edges, *dict(solved.inputs.prior.ranges)}
        for name, value in self.params.items():
            if name in self.fixed:
                ends = value, value
            elif kind in ("log", "wald") and name not in irregular:
                with with_numpy():
                    ends = normal_interval(
                        floats(value), floats(stderr[name]), self._solved.model.free[name], level, kind
                    )
            else:
                ends = self._infer(targets.Parameter(name), level, kind)[1:3]
            found[name] = value, float(ends[0]), float(ends[1])
        return found

    def reliability(
        self,
        t: ValuesLike,
        level: float = 0.95,
        method: str | None = None,
        *,
        at: Any = None,
        given: float | None = None,
    ) -> Interval:
        """Return R(t) = P(X > t), with an interval inside [0, 1].

        For a regression, `at` gives covariates: a dict of single values, or a table. The results then have the rows
        of that table on their first axis. It also names one of several samples, or a step or stress.
        With `given`, the result is P(X > t | X > given): t is the whole age.
        """
        return self._each_given(targets.Reliability, as_points("t", t), given, at, level, method)

    def hazard(self, t: ValuesLike, level: float = 0.95, method: str | None = None, *, at: Any = None) -> Interval:
        """Return h(t) = f(t) / R(t), with an interval that is not negative."""
        return self._each(targets.Hazard, as_points("t", t), at, level, method)

    def quantile(
        self,
        p: ValuesLike,
        level: float = 0.95,
        method: str | None = None,
        *,
        at: Any = None,
        given: float | None = None,
    ) -> Interval:
        """Return the time by which the share `p` has failed, of all units or of those that reach the age `given`."""
        shares = as_points("p", p)
        if ((shares <= 0) | (shares >= 1)).any():
            raise DataError(f"p must lie strictly between 0 and 1, not {p!r}")
        found = self._each_given(targets.Quantile, shares, given, at, level, method)
        return (
            _unless_infinite(found, "quantile", "too many units are cured")
            if self.family._structure().cure_shares
            else found
        )

    def mean(
        self, level: float = 0.95, method: str | None = None, *, at: Any = None, given: float | None = None
    ) -> Interval:
        """Return the mean lifetime, E[X], or E[X | X > given].

        It is inf, with a warning, if the tail is too heavy or some units are cured.
        """
        found = self._each_given(lambda _, row: targets.Mean(row), np.zeros(()), given, at, level, method)
        return _unless_infinite(
            found, "mean", "some units are cured" if self.family._structure().cure_shares else "the tail is too heavy"
        )

    def _target(self, given: Any) -> targets.Target:
        return as_target(given, self._solved.model.names, self.family)

    def _wanted(self, given: Any, at: Any) -> list[Wanted]:
        names, is_regression = self._solved.model.names, bool(self.formula)
        return wanted_targets(
            given, names, self.family, lambda: self._places(at).in_words(), at is not None, is_regression
        )

    def _labelled(self, given: Any, at: Any) -> list[tuple[str, targets.Target]]:
        """Return some targets, by default the free parameters, each at each row of `at` and with its label."""
        wanted = self._wanted(list(self._solved.model.free) if given is None else given, at)
        return [
            (one.target.label() if one.title is None else " | ".join(filter(None, [one.title, one.where])), one.target)
            for one in wanted
        ]

    def derived(
        self,
        function: Callable[[Any], Any] | str,
        within: tuple[float, float] = (-math.inf, math.inf),
        level: float = 0.95,
        method: str | None = None,
        *,
        at: Any = None,
    ) -> Interval:
        """Estimate any target of a study, such as "entropy", "mrl(5)", "rmst(5)", "CL(2)" or "P(x>y)".

        It may be any scalar JAX function of the distribution, such as `lambda d: d.shape * d.scale`, with values
        `within`. Under `fj.samples` that gets a dict of distributions.
        """
        is_function = callable(function) and not isinstance(function, targets.Target)
        target = (
            targets.Function(cast(Any, function), (within[0], within[1])) if is_function else self._target(function)
        )
        if isinstance(target, targets.Parameter | Exceeding) or (target.row is not None and not self.formula):
            return as_interval(self._infer(self._wanted(target, at)[0].target, level, method), ())
        return self._each(lambda _, row: target.placed(row), np.zeros(()), at, level, method)

    def contrast(
        self, target: Any, first: Any, second: Any, kind: str = "ratio", level: float = 0.95, method: str | None = None
    ) -> Interval:
        """Return the "ratio" or the "difference" of a target such as "h(5)" or "median", between two values of `at`.

        Each is one row of covariates, a sample or a stress. `first` may list several.
        """
        is_ratio, wanted = lookup("kind of contrast", kind, {"ratio": True, "difference": False}), self._target(target)
        if isinstance(wanted, targets.Parameter | Exceeding):
            raise DataError(
                f"a contrast is of a function of the distribution, such as 'h(5)', and not {wanted.label()}"
            )
        base, *more = self._rows(second)[0]
        if more or base is None:
            raise DataError("second gives one row of covariates, as in {'arm': 'a'}")
        return self._each(
            lambda _, row: Contrast(wanted.placed(row), wanted.placed(base), is_ratio),
            np.zeros(()),
            first,
            level,
            method,
        )

    def predict(
        self, rank: int = 1, size: int = 1, level: float = 0.95, *, given: ValuesLike | None = None, at: Any = None
    ) -> Interval:
        """Return a prediction interval for failure number `rank` among `size` new units; by default for one lifetime.

        With `given`, those units have survived to that age, as the censored ones of a test have. `estimate` is the
        median of the predictive distribution, which allows for the error in the parameters, and `stderr` is NaN.
        """
        require_level(level)
        size = require_count("size", size)
        rank, (rows, shape) = require_count("rank", rank, most=size), self._rows(at)
        ages = np.array(-np.inf) if given is None else as_points("given", given)
        found = [
            prediction.order_statistic(self._solved, self._plausible, row, rank, size, age, level)
            for row in rows
            for age in ages.ravel().tolist()
        ]
        return as_interval(found, shape + ages.shape)

    def forecast(self, horizon: ValuesLike, level: float = 0.95) -> Interval:
        """Return how many right-censored units are expected to fail within `horizon` more, each from its own age.

        `low` and `high` are whole numbers that bound a prediction interval, and `stderr` is the standard deviation of
        that count. A survivor whose age is imprecise may have any age on that flank.
        """
        require_level(level)
        self._solved.require(Analysis.FORECAST)
        if ((horizons := as_points("horizon", horizon)) < 0).any():
            raise DataError(f"horizon must not be negative, not {horizon!r}")
        found = [prediction.failures(self._solved, self._plausible, h, level) for h in horizons.ravel().tolist()]
        return as_interval(found, horizons.shape)

    @cached_property
    def _plausible(self) -> prediction.Plausible:
        return prediction.plausible(self._solved)

    def fuzzy_reliability(self, t: ValuesLike, alpha: float = 0.5, *, at: Any = None) -> Interval:
        """Return R(t), between the fits to the left and to the right ends of the α-cuts (Ashok and Nagamani).

        The band shows how much the imprecision can move R(t). It is no confidence interval, and `stderr` is NaN.
        """
        ends = map(self._refitted, fuzziness.cut_ends(self.data, self.family, alpha))
        middle, *sides = (np.asarray(fit.reliability(t, at=at).estimate) for fit in (self, *ends))
        return as_interval(
            np.stack([middle, np.minimum(*sides), np.maximum(*sides), middle * np.nan], -1), middle.shape
        )

    @cached_property
    def information_lost(self) -> dict[str, float]:
        """The share of the information in exact values that imprecision and censoring take away, by parameter."""
        return fuzziness.information_lost(self._solved)

    @cached_property
    def centres(self) -> Self:
        """The fit of the same model to the centres of the observations, taken as exact. Censored rows stay censored."""
        return self._refitted(fuzziness.centres(self.data, self.family))

    def under(self, loss: Loss | str | Callable[[Any, Any], Any]) -> Self:
        """Return the Bayes estimates under another loss, such as `Linex(0.5)`, from the posterior that this fit has."""
        solved = self._solved
        if not isinstance(solved.estimator, Bayes):
            raise DataError(f"method {self.method!r} takes no loss; use one that gives posterior means")
        method, posterior = solved.estimator.under(as_loss(loss)), solved.solution._replace(accurate=None)
        solution = solved.compute(
            lambda problem: method.estimated(method.restrict_to_prior(problem), posterior), "fitting", False
        )
        subject = f"{self.family.label()} by {self.method} under {method.loss}"
        if not has_estimate(solution.status):
            raise FitError(Status(int(solution.status)), subject)
        again = SolvedProblem(
            method, solved.resolution, solved.inputs, solution, before_format_3=solved.before_format_3
        )
        return type(self)(self.data, add_warnings(again, subject))

    def _refitted(self, data: FuzzyData) -> Self:
        """Return the same method, prior, fixed values and kind of errors on data that differ a little."""
        solved, method = fuzziness.refit(self._solved, data), self._solved.estimator
        return type(self)(data, robust(solved, data, method.cluster) if isinstance(method, Robust) else solved)
