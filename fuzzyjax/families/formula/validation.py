"""Whether a formula is a distribution, in many digits, at several values of its parameters."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping

from ...common.errors import DataError
from ...formulas.distribution import ROLES, Distribution, supports, total_probability
from ...formulas.evaluation import Budget, Scope, Undecided
from ...formulas.functions import Number, Outside, mp
from ...formulas.stated import Stated, Values, value_at
from ...numerics.bounds import Bounds

_TOLERANCE = 1e-5
_ROUGH_STEP, _ROUGH_POINTS, _ROUGH_TOLERANCE = 0.025, 400, 2e-3  # in asinh of x on its real line
_COURSES = {"F": "0 to 1", "S": "1 to 0", "H": "0 to infinity"}
_MOVES = (-1.0, 1.3)  # of each parameter in turn, on its real line
_PLACES = (-12, -6, -3, -2, -1, -0.4, 0.2, 0.7, 1.2, 2, 3, 6, 12)  # of x, on the real line


def points(parameters: Mapping[str, Bounds]) -> Iterator[dict[str, float]]:
    usual = {name: 0.2 + 0.13 * k for k, name in enumerate(parameters)}
    for places in (usual, *(usual | {name: move} for name in parameters for move in _MOVES)):
        yield {name: float(parameters[name].from_real(t)) for name, t in places.items()}


def inside(distribution: Distribution, values: Mapping[str, float]) -> list[Number]:
    scope = Scope(Values(values), Budget(1e4))  # pyright: ignore[reportArgumentType]
    ends = Bounds(float(scope(distribution.low)), float(scope(distribution.high)))
    if not ends.low < ends.high:
        raise Outside
    return [mp.mpf(float(ends.from_real(t))) for t in _PLACES]


def _fault(distribution: Distribution, values: Mapping[str, float]) -> str | None:
    """Return what keeps it from being a distribution at these parameters."""
    role, found = next(iter(distribution.forms)), []
    try:
        places = inside(distribution, values)
    except ArithmeticError:
        return "its support is empty"
    for x in places:
        try:
            found.append(value_at(distribution[role], {**values, distribution.variable: x}))
        except Outside:
            if abs(x) < 1e3:  # further out it may overflow
                return f"it has no real value at {distribution.variable} = {float(x):.4g}"
            continue
        if found[-1] < -(_TOLERANCE**4) or (role in "FS" and found[-1] > 1 + _TOLERANCE**2):
            return f"it is {float(found[-1]):.4g} at {distribution.variable} = {float(x):.4g}"
    steps = [(b - a) * (-1 if role == "S" else 1) for a, b in itertools.pairwise(found)]
    if role in "FSH" and min(steps, default=0) < -(_TOLERANCE**2):
        return f"it {'rises' if role == 'S' else 'falls'} as {distribution.variable} grows"
    with contextlib.suppress(Outside):  # a quadrature that does not settle shows nothing, and a fit checks again
        if role != "h" and abs((total := value_at(total_probability(distribution), values)) - 1) > _TOLERANCE:
            return (
                f"its probabilities add up to {float(total):.6g}"
                if role == "f"
                else f"it does not run from {_COURSES[role]}"
            )
    return None


def validated(stated: Stated) -> Distribution:
    """Return the distribution on its support: the one that is stated, or else the first that is usual and fits."""
    given, (usual, *others) = stated.distribution, points(stated.parameters)
    role = next(iter(given.forms))
    ends = [(given.low, given.high)] if stated.has_support else supports(given.variable, stated.parameters, ())
    candidates = [dataclasses.replace(given, low=low, high=high) for low, high in ends]
    try:
        found = next((d for d in candidates if not _fault(d, usual) and _settles(d, usual)), candidates[0])
        for values in (usual, *others):
            fault = _fault(found, values) or (
                values is usual and not _settles(found, usual) and "its probabilities have no finite total"
            )
            if fault:
                where = ", ".join(f"{name} = {value:.3g}" for name, value in values.items())
                advice = (
                    "Check the formula and its support"
                    if values is usual
                    else "Give a parameter's range with bounded=, or as in '; 0 < p < 1'"
                )
                raise DataError(f"it is no {ROLES[role]}: at {where} {fault}. {advice}")
    except Undecided as error:
        raise DataError(str(error)) from None
    return found


def _settles(distribution: Distribution, values: Mapping[str, float]) -> bool:
    if "f" not in distribution.forms:
        return True
    with contextlib.suppress(Outside):
        return math.isfinite(value_at(total_probability(distribution), values))
    return abs(_rough_total(distribution, values) - 1) < _ROUGH_TOLERANCE


def _rough_total(distribution: Distribution, values: Mapping[str, float]) -> float:
    """Return a density's integral up to infinity by the trapezoid rule, which takes a kink or a long tail."""
    scope, total = Scope(Values(values), Budget(1e4)), 0.0  # pyright: ignore[reportArgumentType]
    low = scope(distribution.low)
    if low not in (0, -mp.inf) or scope(distribution.high) != mp.inf:
        return math.nan
    for u in (_ROUGH_STEP * k for k in range(-_ROUGH_POINTS, _ROUGH_POINTS + 1)):
        x = mp.exp(math.sinh(u)) if low == 0 else mp.sinh(u)
        with contextlib.suppress(Outside):  # far out it may overflow
            density = value_at(distribution["f"], {**values, distribution.variable: x})
            total += density * math.cosh(u) * (x if low == 0 else 1)
    return float(_ROUGH_STEP * total)
