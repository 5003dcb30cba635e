"""The range of an estimate as the exact values move inside the α-cuts, by Zadeh's extension principle.

The estimate is smooth in the data, so each extreme is a maximum over a box. Such maxima lie at many corners: a spread
is greatest when the small values go down and the large ones up. So the search starts from such splits, follows the
gradient, and then tries single values at their other end.
"""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..backend import devices, programs
from ..backend.arrays import Numbers, Scalar, Values
from ..common import progress
from ..common.errors import DataError, FitWarning
from ..common.gate import Analysis
from ..data.observations import FuzzyData
from ..data.removals import failures_of_removals
from ..data.rows import STAGE, is_censored
from ..estimators import Estimator
from ..fitting.attempts import Attempt, Search
from ..fitting.derived import fuzziness
from ..fitting.fitted import Fitted, as_points
from ..fitting.inputs import concrete
from ..fitting.traced_fit import solve_traced
from ..inference.problem import Inputs
from ..inference.targets import Parameter, Quantity, Scale, Target
from ..numerics.status import has_estimate

if TYPE_CHECKING:
    import pandas

_LEVELS, _LOWEST_IF_SMOOTH = (0, 0.25, 0.5, 0.75, 1), 0.05
_MOST_VALUES = 2000  # that move apart; beyond these, the units of a weighted row move in a few groups
_SPLITS, _STARTS, _FLIPS, _ROUNDS = 24, 3, 32, 20
_NEAREST = 1e-6  # of its cut's width, that a value comes to an end of the support
_GAIN = 1e-10  # on the target's log or logit scale

Function = Callable[[Numbers], tuple[float, Numbers]]  # of the values, with its gradient


def _each_unit(data: FuzzyData) -> FuzzyData:
    """Return the data with each weighted row split, since its units may have different values."""
    data = data[data.weights > 0]
    counts = np.clip(np.floor(data.weights), 1, max(2, _MOST_VALUES // len(data))).astype(int)
    rows = np.repeat(np.arange(len(data)), counts)
    return data[rows].with_columns(weights=(data.weights / counts)[rows])


def _as_values(data: FuzzyData, family: Any, x: Numbers) -> FuzzyData:
    """Return the exact values x. A censored row has its one finite end there."""
    (b, c), from_below = data.core, ~is_censored(data) & (data.core[1] < family.domain().high)
    return fuzziness.exact_unless_censored(data, family, x, np.where(from_below, b, x), np.where(from_below, x, c))


def _box(data: FuzzyData, family: Any, alpha: float) -> tuple[Numbers, Numbers, bool]:
    """Return the range of each value or censoring time, and whether some would reach an end of the support."""
    (low, high), (b, c), support = map(np.asarray, data.alpha_cut(alpha)), data.core, family.domain()
    is_open = fuzziness.is_open(data, family)
    is_right = is_open & (is_censored(data) | (c >= support.high))
    low, high = np.where(is_open & ~is_right, c, low), np.where(is_right, b, high)
    low = np.where(is_censored(data) & (data.column(STAGE) > 0), high, low)  # removed units have no time of their own
    if not (np.isfinite(low) & np.isfinite(high)).all():
        raise DataError(f"the cut at α = {alpha:g} is endless for some observations; give levels above 0")
    reaches = (low < high) & ((low <= support.low) | (high >= support.high))
    margin = _NEAREST * (high - low)
    low, high = (np.clip(end, support.low + margin, support.high - margin) for end in (low, high))
    return np.maximum(low, np.nextafter(data.column("entry"), np.inf)), high, bool(reaches.any())


def value_and_slope(estimator: Estimator, attempt: Attempt, inputs: Inputs, target: Target, x: Values) -> Any:
    """Return the target on its link scale from a fit to the values x, with its gradient in them."""

    def value(x: Values) -> Scalar:
        def moved(group: FuzzyData) -> FuzzyData:
            own = x[group.columns["place"].astype(int)]
            ends = {name: jnp.where(group.columns[f"moves {name}"] > 0, own, group.columns[name]) for name in "abcd"}
            columns = {name: v for name, v in group.columns.items() if not name.startswith(("place", "moves"))}
            return FuzzyData(columns | ends, group.parts)

        moving = inputs._replace(groups=tuple(map(moved, inputs.groups)))
        solution = solve_traced(estimator, (attempt,), False, moving, np.zeros(2, np.uint32))  # pyright: ignore
        found = Quantity(inputs.model, target, Scale.LINK)(list(inputs.model.z(solution.theta)), ())
        return jnp.where(has_estimate(solution.status), found, jnp.nan)

    return jax.value_and_grad(value)(x)


def _function(fit: Fitted, units: FuzzyData, target: Target, x: Numbers) -> Function:
    """Return the estimate as a function of the values. `x` is any possible set of them."""
    values, other = _as_values(units, fit.family, x), _as_values(units, fit.family, np.nextafter(x, np.inf))
    moves = {f"moves {name}": 1.0 * (values.columns[name] != other.columns[name]) for name in "abcd"}
    moves = {name: np.maximum(own, values.support[0] == values.support[1]) for name, own in moves.items()}
    marked = values.with_columns(place=1.0 * np.arange(len(units)), **moves)
    estimator, inputs = fuzziness.for_other_data(fit._solved, marked)
    static = estimator, Attempt(fit._solved.resolution, Search.NEVER)
    inputs, target = inputs._replace(codings={}), _for_model(fit, target, inputs)

    def function(x: Numbers) -> tuple[float, Numbers]:
        sources = failures_of_removals(units, x)
        with devices.exactly():
            value, slope = programs.run(value_and_slope, static, inputs, target, x[sources])
        return float(value), np.bincount(sources, slope, len(x))

    return function


def _for_model(fit: Fitted, target: Target, inputs: Inputs) -> Target:
    """Return the target for exact values, whose model has no shares of rounding units."""
    if isinstance(target, Parameter) and target.name not in inputs.model.names:
        raise DataError(f"exact values say nothing of {target.name}")
    return fuzziness.for_names(target, fit._solved.model.names, inputs.model.names)


class _Best(NamedTuple):
    value: float
    x: Numbers


def _greatest(function: Function, low: Numbers, high: Numbers, starts: list[Numbers]) -> _Best:
    """Return the greatest value that is found over the box."""
    from scipy import optimize

    width = high - low

    def at(x: Numbers) -> _Best:
        return _Best(np.nan_to_num(function(x)[0], nan=-np.inf), x)

    def climbed(start: _Best) -> _Best:
        def falling(u: Numbers) -> tuple[float, Numbers]:
            value, slope = function(low + width * u)
            is_valid = np.isfinite(value + slope.sum())
            return (-len(u) * value, -len(u) * slope * width) if is_valid else (1e10, 0 * u)

        u = (start.x - low) / np.where(width > 0, width, 1)
        options = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 200}
        end = optimize.minimize(falling, u, jac=True, method="L-BFGS-B", bounds=[(0, 1)] * len(u), options=options)
        return max(start, at(low + width * end.x), key=lambda best: best.value)

    middle = (low + high) / 2
    splits = np.unique(np.quantile(middle, np.linspace(0, 1, _SPLITS), method="nearest"))
    corners = [np.where(middle < split, *ends) for split in splits for ends in ((low, high), (high, low))]
    tried = sorted(map(at, [*corners, low, high]), key=lambda best: -best.value)[:_STARTS]
    best = max(map(climbed, [*tried, at(middle), *(at(np.clip(x, low, high)) for x in starts)]), key=lambda b: b.value)
    for _ in range(_ROUNDS):
        other = np.where(best.x < middle, high, low)
        cheapest = np.argsort(np.where(width > 0, np.abs(function(best.x)[1]) / np.where(width > 0, width, 1), np.inf))
        flips = (at(np.where(np.arange(len(low)) == i, other, best.x)) for i in cheapest[:_FLIPS])
        if (flipped := max(flips, key=lambda own: own.value)).value <= best.value + _GAIN:
            break
        best = climbed(flipped)
    return best


def fuzzy_estimate(fit: Fitted, given: Any, alphas: Any, at: Any) -> "pandas.DataFrame":
    """Return the range of a target's estimate over each α-cut. Each end is that of a whole fit, with its checks."""
    import pandas

    fit._solved.require(Analysis.FUZZY_ESTIMATE)
    (_, target), *more = fit._labelled([given], at)
    if more:
        raise DataError("a fuzzy estimate is of one target, so at= gives one row")
    if not fuzziness.plain_estimator(fit._solved).differentiable:
        raise DataError(f"method {fit.method!r} has no gradient in the data; use 'newton', 'quadrature' or the like")
    units, family = _each_unit(fit.data), fit.family
    if alphas is None:
        has_feet = (np.isfinite(units.support) | ~np.isfinite(units.core)).all()
        alphas = np.maximum(_LEVELS, 0 if has_feet else _LOWEST_IF_SMOOTH)
    levels = np.atleast_1d(as_points("alphas", alphas))
    boxes = {alpha: _box(units, family, alpha) for alpha in sorted(set(levels.ravel().tolist()), reverse=True)}
    if reaching := [alpha for alpha, box in boxes.items() if box[2]]:
        message = f"up to α = {reaching[0]:g} some cuts reach an end of the support, where the range may have no bound"
        warnings.warn(message, FitWarning, stacklevel=3)
    function, ends, last = (
        _function(fit, units, target, np.mean(next(iter(boxes.values()))[:2], 0)),
        {},
        {-1: [], 1: []},
    )
    with progress.doing("searching the cuts"):
        for alpha, (low, high, _) in boxes.items():  # from the narrowest, so that the ranges are nested
            for sign in (-1, 1):

                def signed(x: Numbers, sign: int = sign) -> tuple[float, Numbers]:
                    value, slope = function(x)
                    return sign * value, sign * slope

                last[sign] = [_greatest(signed, low, high, last[sign]).x if (low < high).any() else low]
            refits = [fit._refitted(concrete(_as_values(units, family, last[sign][0]))) for sign in (-1, 1)]
            ends[alpha] = sorted(
                other._infer(_for_model(fit, target, other._solved.inputs), 0.95, None)[0] for other in refits
            )
    rows = [(alpha, *ends[alpha]) for alpha in levels.ravel().tolist()]
    return pandas.DataFrame(rows, columns=pandas.Index(["alpha", "low", "high"]))
