"""The plan of a life test that tells most."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

from ..backend import devices
from ..backend.arrays import Matrix, Scalar, floats
from ..backend.mode import own_settings
from ..common.errors import DataError, FitError, Status
from ..data.observations import as_numbers
from ..families import Family
from ..inference.target_text import as_target
from ..inference.targets import Parameter
from .information import NoGradient, information

_FLAT = 1e-7  # a change in the log of the criterion that is none
_FARTHER = 0.7  # a move of one setting, on its log scale, that must do worse at a true optimum
_STATIONARY = 1e-4  # the slope that may be left there


@dataclass(frozen=True)
class BestPlan:
    """The result of `best_plan`."""

    values: Any
    """The best settings; or of several plans, the place or the name of the best."""
    criterion: float
    """The determinant of the information for "D", the trace of its inverse for "A", or the target's variance."""
    information: Any
    error: Any
    """The Monte Carlo error of each entry of the information; 0 where it is exact."""
    ranking: Any = None
    """Of several plans, the criterion of each, from the best down."""


def _log_badness(criterion: Any, dist: Family, found: Matrix) -> Scalar:
    sign, log_determinant = jnp.linalg.slogdet(found)
    if criterion == "D":
        return jnp.where(sign > 0, -log_determinant, jnp.inf)
    if criterion == "A":
        variance = jnp.trace(jnp.linalg.inv(found))
    else:
        target, theta = as_target(criterion, dist.params, type(dist)), floats(list(dist.params.values()))
        at = (lambda d: d.params[target.name]) if isinstance(target, Parameter) else lambda d: target(target.part_of(d))
        gradient = jax.jacfwd(lambda theta: at(type(dist)(*theta)))(theta)
        variance = gradient @ jnp.linalg.solve(found, gradient)
    return jnp.where((sign > 0) & (variance > 0), jnp.log(variance), jnp.inf)


def _judged(criterion: Any, n: int, options: Mapping[str, Any], plan: Any) -> tuple[Scalar, Matrix, Matrix]:
    if not (isinstance(plan, tuple | list) and len(plan) == 2):
        raise DataError(f"a plan is a pair (distribution, scheme), not {plan!r}")
    found, error = information(plan[0], n, plan[1], with_error=True, **options)
    return _log_badness(criterion, plan[0], found), found, error


def _minimum(badness: Callable[[Any], Scalar], start: Any, bounds: Any) -> Any:
    """Minimise with gradients, if the plan can be traced and has them."""
    with_slope = jax.jit(jax.value_and_grad(badness))
    try:
        with_slope(start)
    except (NoGradient, jax.errors.JAXTypeError, DataError, TypeError):
        with_slope = None
    value = (lambda u: with_slope(u)[0]) if with_slope else _traced_if_possible(badness, start)
    if not np.isfinite(worst := float(value(start))):
        raise FitError(Status.SINGULAR, "the starting plan")

    def finite(u: Any) -> tuple[float, Any]:
        found, slope = map(np.asarray, with_slope(u))  # pyright: ignore[reportOptionalCall]
        return (
            (float(found), slope)
            if np.isfinite(found + slope.sum())
            else (worst + 10 + np.abs(u - start).sum(), np.sign(u - start))
        )

    if with_slope:
        best = scipy.optimize.minimize(
            finite, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 0, "gtol": 1e-9}
        )
    else:
        simplex = {
            "initial_simplex": np.clip(start + 0.2 * np.eye(len(start) + 1, len(start), -1), *bounds.T),
            "xatol": 1e-3,
            "fatol": 1e-6,
        }
        best = scipy.optimize.minimize(
            lambda u: float(np.nan_to_num(value(u), nan=np.inf)),
            start,
            method="Nelder-Mead",
            bounds=bounds,
            options=simplex,
        )
    is_free = (best.x > bounds[:, 0]) & (best.x < bounds[:, 1])
    for k in np.flatnonzero(is_free):
        for side, end in enumerate(bounds[k]):
            move = np.eye(len(start))[k] * _FARTHER * (2 * side - 1)
            if np.isinf(end) and value(best.x + move) < best.fun + _FLAT:
                raise DataError(
                    f"no plan is best, since setting {k + 1} loses nothing as it {'grows' if side else 'falls'}; "
                    f"give bounds="
                )
    if not (np.abs(best.jac[is_free]) < _STATIONARY).all() if with_slope else not best.success:
        raise FitError(Status.NOT_CONVERGED, "the search for the best plan")
    return best.x


def _traced_if_possible(badness: Callable[[Any], Scalar], start: Any) -> Callable[[Any], Scalar]:
    try:
        (compiled := jax.jit(badness))(start)
    except (jax.errors.JAXTypeError, DataError, TypeError):
        return badness
    return compiled


@own_settings()
def best_plan(
    plan: Callable[[Any], tuple[Family, Any]] | Sequence[tuple[Family, Any]] | Mapping[Any, tuple[Family, Any]],
    start: Any = None,
    n: int = 1,
    criterion: Any = "D",
    *,
    bounds: tuple[Any, Any] | None = None,
    replications: int | None = None,
    seed: int = 0,
) -> BestPlan:
    """Return the settings of a plan that are best near `start`, or rank some plans, by their expected information.

    Args:
        plan: A function from the settings to a pair (distribution, scheme); or a list or a dict of such pairs.
        start: The first settings. Those that are positive stay so.
        n: The number of units.
        criterion: "D" for the greatest determinant, "A" for the least sum of variances, or a target such as "q(0.1)"
            for its least variance.
        bounds: The least and the greatest of each setting, such as the longest time that a test may take.
        replications: As in `information`. All plans are simulated with the same random numbers.
    """
    if not callable(plan) and (start is not None or bounds is not None):
        raise DataError(
            "start= and bounds= are for a plan that is a function of its settings, and these plans are listed"
        )
    judged = functools.partial(_judged, criterion, n, {"replications": replications, "seed": seed})

    def result(values: Any, found: Any, ranking: Any = None) -> BestPlan:
        return BestPlan(values, natural(found[0]), np.asarray(found[1]), np.asarray(found[2]), ranking)

    def natural(log_badness: Scalar) -> float:
        return float(np.exp(-log_badness if criterion == "D" else log_badness))

    with devices.exactly():
        if not callable(plan):
            found = {key: judged(one) for key, one in (plan.items() if isinstance(plan, Mapping) else enumerate(plan))}
            if not (order := sorted(found, key=lambda key: float(found[key][0]))):
                raise DataError("there are no plans to rank")
            return result(order[0], found[order[0]], {key: natural(found[key][0]) for key in order})
        if start is None or not np.isfinite(first := np.asarray(as_numbers("start", start))).all():
            raise DataError(f"start gives the first settings of the plan, as finite numbers, not {start!r}")
        low, high = (
            np.broadcast_to(as_numbers("bounds", end), first.shape).ravel() for end in bounds or (-np.inf, np.inf)
        )
        shape, first = first.shape, first.ravel()
        if not ((low <= first) & (first <= high)).all():
            raise DataError("start must lie within the bounds")
        is_positive, unit = first > 0, np.maximum(np.abs(first), 1)

        def free(values: Any) -> Any:
            with np.errstate(divide="ignore"):
                return np.where(is_positive, np.log(np.maximum(values, 0)), values / unit)

        def settings(u: Any) -> Any:
            library = np if isinstance(u, np.ndarray) else jnp
            return library.where(is_positive, library.exp(u * is_positive), u * unit).reshape(shape)[()]

        judged(plan(settings(free(first))))  # so that a fault of the plan is reported as it is
        best = settings(_minimum(lambda u: judged(plan(settings(u)))[0], free(first), np.c_[free(low), free(high)]))
        best = (
            np.sort(best)
            if np.size(best) > 1 and (np.diff(first) > 0).all() and _is_interchangeable(judged, plan, best)
            else best
        )
        return result(best, judged(plan(best)))


def _is_interchangeable(judged: Callable[..., Any], plan: Callable[..., Any], values: Any) -> bool:
    """Return whether settings have changed places, as times may, with no effect on the plan."""
    if (np.diff(values) > 0).all():
        return False
    try:
        judged(plan(values))
    except DataError:
        return True
    return False
