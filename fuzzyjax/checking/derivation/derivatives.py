"""The derivatives of a family's log-density and log-survival function by SymPy, each checked against autodiff."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ...backend import devices
from ...common.errors import DataError, unknown
from ...families import Family, as_family
from ...formulas import tree
from ...formulas.evaluation import Undecided
from ...formulas.functions import Outside
from ...formulas.stated import value_at
from ...formulas.symbolic import Expression, Translation, logarithm, sp, tidy
from .printed_forms import printed_form, usual_values

MAX_ORDER = 4
_PROBABILITIES = (0.001, 0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.97, 0.999)  # at whose quantiles they are checked
_SETS_OF_PARAMETERS, _TOLERANCE = 3, 1e-6
Orders = tuple[str, ...]  # a name for each differentiation


def all_orders(names: Sequence[str], highest: int) -> list[Orders]:
    return [own for order in range(highest + 1) for own in itertools.combinations_with_replacement(names, order)]


class Derivatives:
    """Those of log f, whose role is "f", and of log S."""

    def __init__(self, family: type[Family]) -> None:
        self.family, self.form = family, printed_form(family)
        real = [name for name, bounds in family.parameters().items() if bounds.low < 0]
        self.translation = Translation([*real, *["x", "u"] * (family.domain().low < 0)], integrals=True)
        self.of = functools.cache(self._of)

    def _of(self, role: str, wrt: Orders) -> Expression:
        if wrt:
            return tidy(self.of(role, wrt[:-1]).diff(self.translation.symbol(wrt[-1])))
        whole = self.translation.expression(tree.substituted(self.form[role], {}))
        return logarithm(sp.powsimp(sp.factor_terms(whole), combine="exp"))

    def checked(self, role: str, wanted: Sequence[Orders]) -> list[Expression]:
        names, family = [*self.family.parameters(), "x"], self.family

        def function(point: Any) -> Any:
            dist = family(*point[:-1])
            return dist.log_prob(point[-1]) if role == "f" else dist.log_sf(point[-1])

        def along(point: Any, directions: Any) -> Any:
            """Return a derivative of each order, from 0, along the first so many directions."""
            inner = lambda at: (function(at),)  # noqa: E731
            for direction in directions:
                inner = functools.partial(_with_slope, inner, direction)
            return inner(point)

        with devices.exactly():
            dists = [family(**usual_values(family, number)) for number in range(_SETS_OF_PARAMETERS)]
            points = np.array(
                [
                    [*dist.params.values(), x]
                    for dist in dists
                    for x in np.asarray(dist.quantile(np.array(_PROBABILITIES)))
                    if np.isfinite(x)
                ]
            )
            highest = max(map(len, wanted))
            directions = np.eye(len(names))[
                np.array([[*map(names.index, wrt), *[0] * (highest - len(wrt))] for wrt in wanted], int)
            ]
            truths = np.array(jax.jit(jax.vmap(jax.vmap(along, (0, None)), (None, 0)))(points, directions))
        try:
            found = [self.of(role, wrt) for wrt in wanted]
            for k, (wrt, expression) in enumerate(zip(wanted, found, strict=True)):
                closed, truth = self.translation.closed(expression), truths[len(wrt), k]
                step = 7 if tree.holds(closed, "integral") else 1
                values = np.array(
                    [float(value_at(closed, dict(zip(names, point, strict=True)))) for point in points[::step]]
                )
                if (
                    not len(values)
                    or not (
                        abs(values - truth[::step]) <= _TOLERANCE * (abs(values) + np.median(abs(truth)) + 1e-3)
                    ).all()
                ):
                    raise Undecided(
                        "no one formula agrees with autodiff over its whole support, as happens if it is in pieces"
                    )
        except (Undecided, Outside) as error:
            raise DataError(f"{family.label()} cannot be written as a formula: {error or 'it has no value'}") from None
        return found


def _with_slope(function: Any, direction: Any, point: Any) -> tuple[Any, ...]:
    values, slopes = jax.jvp(function, (point,), (direction,))
    return *values, slopes[-1]


def derive(family: type[Family] | str, *wrt: str) -> Expression:
    """Return a derivative of the log-density as a SymPy expression in x and the parameters.

    It is checked against automatic differentiation first. `derive(fj.Weibull, "shape", "scale")` is the mixed second
    derivative, and `derive(fj.Weibull)` the log-density itself.
    """
    family = as_family(family)
    for name in wrt:
        if name not in (known := [*family.parameters(), "x"]):
            raise unknown("parameter", name, known)
    if len(wrt) > MAX_ORDER:
        raise DataError(f"a derivative of order {len(wrt)} is past the limit of {MAX_ORDER}")
    return Derivatives(family).checked("f", [wrt])[0]
