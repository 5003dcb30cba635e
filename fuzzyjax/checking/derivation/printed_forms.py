"""The functions of any family as closed trees in x."""

import math
from typing import Any

import numpy as np

from ...common.errors import DataError
from ...families import Family
from ...formulas import tree
from ...formulas.distribution import Distribution
from ...formulas.evaluation import Undecided
from ...formulas.stated import read
from ...formulas.tree import Node
from .tracing import traced

# The built-in families compute in forms that keep their digits. These are the forms of the textbooks.
_TEXTBOOK = {
    "beta": ["f(x) = x^(alpha - 1) * (1 - x)^(beta - 1) / B(alpha, beta)"],
    "birnbaum-saunders": [
        "F(x) = pnorm((sqrt(x/scale) - sqrt(scale/x)) / shape)",
        "f(x) = (x + scale) / (2*shape*sqrt(scale*x^3)) * dnorm((sqrt(x/scale) - sqrt(scale/x)) / shape)",
    ],
    "burr-xii": ["S(x) = (1 + x^alpha)^(-beta)"],
    "exponential": ["S(x) = exp(-rate*x)"],
    "exponentiated-weibull": ["F(x) = (1 - exp(-(x/scale)^shape))^power"],
    "frechet": ["F(x) = exp(-(x/scale)^(-shape))"],
    "gamma": ["f(x) = x^(shape - 1) * exp(-x/scale) / (gamma(shape) * scale^shape)"],
    "generalized-exponential": ["F(x) = (1 - exp(-rate*x))^shape"],
    "generalized-gamma": [
        "f(x) = exp((q*w - exp(q*w))/q^2 - (1/q^2 - 1/2) * log(q^2)) / (sigma*x*gamma(1/q^2)); w = (log(x) - mu)/sigma"
    ],
    "gompertz": ["S(x) = exp(-shape * (exp(rate*x) - 1))"],
    "gumbel": ["F(x) = exp(-exp(-(x - mu)/sigma))"],
    "inverse-gaussian": ["f(x) = sqrt(shape/(2*pi*x^3)) * exp(-shape*(x - mean)^2 / (2*mean^2*x))"],
    "inverse-lindley": [
        "f(x) = theta^2 * (1 + x) * exp(-theta/x) / ((1 + theta) * x^3)",
        "F(x) = (1 + theta/((1 + theta)*x)) * exp(-theta/x)",
    ],
    "kumaraswamy": ["S(x) = (1 - x^alpha)^beta"],
    "lindley": [
        "f(x) = theta^2 * (1 + x) * exp(-theta*x) / (1 + theta)",
        "S(x) = (1 + theta*x/(1 + theta)) * exp(-theta*x)",
    ],
    "log-logistic": ["S(x) = 1 / (1 + (x/scale)^shape)"],
    "log-normal": ["F(x) = pnorm((log(x) - mu)/sigma)"],
    "logistic": ["F(x) = 1 / (1 + exp(-(x - mu)/sigma))"],
    "lomax": ["S(x) = (1 + x/scale)^(-shape)"],
    "normal": ["F(x) = pnorm((x - mu)/sigma)"],
    "pareto": ["S(x) = (x/scale)^(-shape)"],
    "rayleigh": ["S(x) = exp(-x^2 / (2*scale^2))"],
    "scaled-burr-xii": ["S(x) = (1 + (x/scale)^alpha)^(-beta)"],
    "weibull": ["S(x) = exp(-(x/scale)^shape)"],
}
X = tree.variable("x")


def usual_values(family: type[Family], number: int = 0) -> dict[str, float]:
    """Return parameters of no special kind. Shares are small, so that several add up to less than 1."""
    ranges = enumerate(family.parameters().items())
    return {
        name: float(b.from_real((-1.3 if b.is_finite else 0.15) + 0.23 * ((k + number) % 4) - 0.1 * number))
        for k, (name, b) in ranges
    }


def _end(value: float) -> Node:
    size = tree.INFINITY if math.isinf(value) else tree.number(np.format_float_positional(abs(value), trim="-"))
    return tree.neg(size) if value < 0 else size


def _ends(family: type[Family]) -> list[Node]:
    def end(k: int) -> Node:
        return traced(lambda **values: family(**values).support[k], usual_values(family), takes_branches=True)

    support = family._structure().support
    return [end(k) if moves else _end(support.hull[k]) for k, moves in enumerate(support.moving)]


def _of_code(family: type[Family]) -> dict[str, Node]:
    values, found = usual_values(family), {}
    at = values | {"x": float(family(**values).quantile(0.45))}
    for role, hook in (("S", "log_upper_tail"), ("F", "log_lower_tail"), ("f", "log_density")):

        def function(x: Any, hook: str = hook, **values: Any) -> Any:
            return getattr(family(**values), hook)(x)

        try:
            found |= {role: tree.call("exp", traced(function, at, takes_branches=True))} if family.defines(hook) else {}
        except Undecided:
            if role == "f" and not found:
                raise
    if not found:
        raise Undecided("none of its functions has one")
    return found


def _of_compound(family: Any) -> Distribution:
    def renamed(node: Node, k: int) -> Node:
        return tree.substituted(
            node, {name: tree.variable(family._name(k, name)) for name in family._components[k].parameters()}
        )

    parts = list(map(printed_form, family._components))
    f, tail = ([renamed(part[role], k) for k, part in enumerate(parts)] for role in "fS")
    ends = [[renamed(end, k) for end in (part.low, part.high)] for k, part in enumerate(parts)]
    own = [tree.variable(name) for name in family._own_parameters(len(parts))]
    rest = tree.add(tree.ONE, *map(tree.neg, own))
    if family._kind == "shifted":
        forms = {
            role: tree.substituted(node, {"x": tree.add(X, tree.neg(own[0]))})
            for role, node in (("f", f[0]), ("S", tail[0]))
        }
        return Distribution(
            "x",
            forms,
            *(end if any(n.value == "inf" for n in tree.walk(end)) else tree.add(end, own[0]) for end in ends[0]),
        )
    if len(parts) > 1 and not family._structure().has_one_support:
        raise Undecided("its components have different supports")
    if family._kind == "cure":
        forms = {"f": tree.mul(rest, f[0]), "S": tree.add(own[0], tree.mul(rest, tail[0]))}
    elif family._kind == "mixture":
        forms = {role: tree.add(*map(tree.mul, [*own, rest], nodes)) for role, nodes in (("f", f), ("S", tail))}
    else:
        forms = {
            "f": tree.add(*(tree.mul(*tail[:k], f[k], *tail[k + 1 :]) for k in range(len(f)))),
            "S": tree.mul(*tail),
        }
    return Distribution("x", forms, *ends[0])


def printed_form(family: type[Family]) -> Distribution:
    if "x" in family.parameters():
        raise DataError(f"{family.label()} has a parameter called x, which is the lifetime's letter")
    try:
        if family._components:
            return _of_compound(family)
        if "_formula" in vars(family):
            stated: Distribution = vars(family)["_formula"]
            forms = {role: tree.substituted(node, {stated.variable: X}) for role, node in stated.forms.items()}
            return Distribution("x", forms, stated.low, stated.high)
        if family._structure().is_built_in and family.label() in _TEXTBOOK:
            forms = {
                role: node for text in _TEXTBOOK[family.label()] for role, node in read(text).distribution.forms.items()
            }
            return Distribution("x", forms, *_ends(family))
        return Distribution("x", _of_code(family), *_ends(family))
    except Undecided as error:
        raise DataError(f"{family.label()} cannot be written as a formula: {error}") from None
