"""`parse_family`: a family's class from the text of one of its functions."""

import functools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ...backend.arrays import Values
from ...common.errors import DataError, unknown
from ...common.tables import split_list
from ...formulas import tree
from ...formulas.distribution import Distribution
from ...formulas.standard import printed_name
from ...formulas.stated import is_latex, read
from ...formulas.tree import Node
from ...formulas.writer import latex
from ...numerics import rules
from ...numerics.bounds import Bounds
from ...numerics.special import log1mexp_of_log, with_slope
from ..base import Family
from ..generated import Generated, new_family
from .in_logarithms import FUNCTIONS, Computation
from .signs import Signs, constant, elementary
from .slopes import Slopes
from .validation import validated

_MOST_PARAMETERS = 8
_REACH, _NODES = 6.0, 193  # of the tanh-sinh rule that integrates a hazard


class Formula(Family, metaclass=Generated):
    """A family that is given by a printed formula."""

    _is_given = True
    _formula: ClassVar[Distribution]  # as it is stated
    _computed: ClassVar[dict[str, Node]]  # its functions and ends, as they are computed
    _signs: ClassVar[Signs]

    @classmethod
    def label(cls) -> str:
        return cls.__name__ if "=" in cls.__name__ else super().label()

    def _at(self, x: Any = None, **more: Values) -> Computation:
        return Computation(self._signs, {**self.params, self._formula.variable: x, **more})


@with_slope(jnp.ones_like)
def _nan_as_nothing(log_density: Values) -> Values:
    """Return -inf for NaN. Where a power overflows its terms cancel to that, and the density is 0."""
    return jnp.where(jnp.isnan(log_density), -jnp.inf, log_density)


class FromDensity(Formula):
    def log_density(self, x: Values) -> Values:
        return self._at(x).log(self._computed["f"])


class FromTail(Formula):
    """The other tail follows from log(-log p), where p is the tail that is given, and the density from its slope."""

    def _log_log(self, x: Values) -> Values:
        sign, log = self._at(x).log_log(self._computed.get("S") or self._computed["F"])
        return log if isinstance(sign, int) and sign < 0 else jnp.where(sign < 0, log, -jnp.inf)

    def _log_tail(self, x: Values, role: str) -> Values:
        if role not in self._computed:
            return log1mexp_of_log(self._log_log(x))
        return self._at(x).log_of_probability(self._computed[role])

    def log_upper_tail(self, x: Values) -> Values:
        return self._log_tail(x, "S")

    def log_lower_tail(self, x: Values) -> Values:
        return self._log_tail(x, "F")

    def log_density(self, x: Values) -> Values:
        if "h" in self._computed:
            return self._at(x).log(self._computed["h"]) + self._log_tail(x, "S")
        role = "S" if "S" in self._computed else "F"
        sign, log = Slopes(self._at(x), self._formula.variable).of_value(self._computed[role])
        value = _nan_as_nothing(log + jnp.where(sign * (1 if role == "F" else -1) < 0, -jnp.inf, 0))
        return jnp.broadcast_to(value, jnp.broadcast_shapes(jnp.shape(x), self.batch_shape))


class FromHazard(FromTail):
    """The cumulative hazard is found by quadrature, since no formula for it was."""

    _costly_tails = True

    def _log_tail(self, x: Values, role: str) -> Values:
        return -jnp.exp(self._log_log(x)) if role == "S" else log1mexp_of_log(self._log_log(x))

    def _log_log(self, x: Values) -> Values:
        t, low = np.linspace(-_REACH, _REACH, _NODES), self._at().value(self._computed["low"])
        ndim = max(map(np.ndim, (x, *self.params.values())))
        log_u, log_rest = (-np.logaddexp(0, sign * np.pi * np.sinh(t)) for sign in (-1, 1))
        log_weights = rules.column(log_u + log_rest + np.log(np.pi * np.cosh(t) * (t[1] - t[0])), ndim)
        log_step = jnp.log(x - low) + rules.column(log_u, ndim)
        exact = {f"log {self._formula.variable}": log_step} if constant(self._computed["low"]) == 0 else {}
        terms = self._at(low + jnp.exp(log_step), **exact).log(self._computed["h"]) + log_weights
        return jnp.log(x - low) + jax.nn.logsumexp(terms, axis=0)


def _functions(distribution: Distribution) -> tuple[type[Formula], dict[str, Node]]:
    (role, body), *_ = distribution.forms.items()
    if role == "f":
        return FromDensity, {"f": body}
    if role != "h":
        role, body = ("S", distribution["S"]) if role == "H" else (role, body)
        if body.kind == "add" and len(body.args) == 2 and constant(body.args[0]) == 1 and body.args[1].kind == "neg":
            role, body = "F" if role == "S" else "S", body.args[1].args[0]  # the other tail is the simpler one
        return FromTail, {role: body}
    from ...formulas.symbolic import antiderivative

    if constant(distribution.low) is None and not tree.free_in(distribution.low).variables:
        raise DataError("a hazard needs a support with a lower end; give S or F")
    if (total := antiderivative(body, distribution.variable, distribution.low)) is None:
        return FromHazard, {"h": body, "S": tree.ONE}
    return FromTail, {"h": body, "S": tree.call("exp", tree.neg(total))}


@functools.cache
def family_of(text: str) -> type[Family]:
    stated = read(text)
    if taken := [name for name in stated.parameters if hasattr(Formula, name) or name.startswith("_")]:
        raise DataError(f"a parameter cannot be called {taken[0]!r}, which every family has for another purpose")
    if len(stated.parameters) > _MOST_PARAMETERS:
        raise DataError(f"it has {len(stated.parameters)} parameters, past the limit of {_MOST_PARAMETERS}")
    distribution = validated(stated)
    base, functions = _functions(distribution)
    computed = {
        key: elementary(node)
        for key, node in (functions | {"low": distribution.low, "high": distribution.high}).items()
    }
    for node in tree.walk(*computed.values()):
        if node.kind == "derivative" or (
            node.kind == "call" and node.value not in FUNCTIONS and constant(node) is None
        ):
            raise DataError(
                f"the function {node.value or 'that it differentiates'} cannot be computed with all its "
                f"derivatives; give the density"
            )
    ranges = {name: (bounds.low, bounds.high) for name, bounds in stated.parameters.items()}
    ends = [Signs(ranges).range(computed[end]) for end in ("low", "high")]
    hull = float(ends[0].a), float(ends[1].b)

    def support(dist: Formula) -> tuple[Any, Any]:
        low, high = (
            dist._at().value(computed[end]) if tree.free_in(computed[end]).variables else fixed
            for end, fixed in zip(("low", "high"), hull, strict=True)
        )
        return low, high

    moves = bool(tree.free_in(tree.add(distribution.low, distribution.high)).variables)
    members = {"_formula": distribution, "_computed": computed, "_signs": Signs(ranges | {distribution.variable: hull})}
    members |= {"support": property(support), "closed_support": True} if moves else {"support": hull}
    return new_family(text, base, stated.parameters, (family_of, (text,)), **members)


def _condition(name: str, ends: Any, as_latex: bool) -> str:
    try:
        low, high = bounds = Bounds(*map(float, ends))
    except (TypeError, ValueError):
        raise DataError(f"the range of {name} is a pair of numbers (low, high), not {ends!r}") from None
    if len(ends) != 2 or not low < high:
        raise DataError(f"the range of {name} must have low < high, not {ends!r}")
    texts = [
        np.format_float_positional(end, trim="-").replace("inf", r"\infty" if as_latex else "inf") for end in bounds
    ]
    return f"{texts[0]} < {latex(tree.symbol(printed_name(name))) if as_latex else name} < {texts[1]}"


def parse_family(
    text: str,
    real: Iterable[str] = (),
    bounded: Mapping[str, tuple[float, float]] | None = None,
    support: tuple[float, float] | None = None,
) -> type[Family]:
    r"""Return the family that has this f, F, S (or R), h or H, written in LaTeX or as in R. No text is run as code.

    Every other symbol is a parameter, and positive unless a condition or an argument says otherwise. Conditions and
    abbreviations follow the formula: `"F(x) = pnorm(z); z = log(x/m)/s; x > 0"`.

    Args:
        text: Such as `r"F(x) = (1 - e^{-\lambda x})^\alpha"` or `"S(t) = exp(-(t/s)^k)"`.
        real: The parameters that may be any number.
        bounded: The range (low, high) of some parameters.
        support: The range of the lifetime. Without it, the first usual one on which the formula is a distribution.
    """
    if not isinstance(text, str):
        raise DataError(f"a family's formula is text, not {text!r}")
    try:
        label = "; ".join(split_list(" ".join(re.sub(r"\\[,;]", " ", text).split())))
        stated = read(label)
        ranges = dict.fromkeys([real] if isinstance(real, str) else real, (-math.inf, math.inf)) | dict(bounded or {})
        ranges = {name.lstrip("\\"): ends for name, ends in ranges.items()}
        for name in ranges.keys() - stated.parameters.keys():
            raise unknown("parameter", name, stated.parameters)
        ranges |= {stated.distribution.variable: support} if support is not None else {}
        return family_of("; ".join([label, *(_condition(*pair, is_latex(label)) for pair in ranges.items())]))
    except DataError as error:
        raise DataError(f"the family {text[:80]!r}: {error}") from None
