"""What a user tells the checker, where a manuscript leaves it open."""

import math
from collections.abc import Mapping
from typing import Any

from ...common.errors import DataError, unknown
from ...formulas import tree
from ...formulas.distribution import Distribution
from ...formulas.parser import Parser
from ...formulas.standard import printed_name, variable_name
from ...formulas.tokens import GREEK, Unread, of_latex
from ...formulas.tree import Name
from .glossary import Glossary, Model


def _variable(symbol: str) -> str:
    r"""Return the variable of a symbol that is written as \rho, rho or ρ."""
    try:
        node = Parser(of_latex("\\" * (str(symbol).partition("_")[0] in GREEK) + str(symbol))).whole()
    except Unread:
        node = tree.NOTHING
    if node.kind != "symbol":
        raise DataError(rf"{symbol!r} is not one symbol, such as \rho or a_1")
    return variable_name(node.value)


def take_hints(glossary: Glossary, family: Any, symbols: Mapping[str, str], over: Mapping[str, Any]) -> None:
    named = {name: _variable(symbol) for symbol, name in symbols.items()}
    ranges = {}
    for symbol, ends in over.items():
        is_pair = (
            isinstance(ends, tuple | list) and len(ends) == 2 and all(isinstance(end, int | float) for end in ends)
        )
        if not is_pair or not 0 < ends[1] - ends[0] < math.inf:
            raise DataError(f"the range of {symbol} must be a finite (low, high) with low < high, not {ends!r}")
        ranges[named.get(symbol) or _variable(symbol)] = float(ends[0]), float(ends[1])
    glossary.ranges = ranges
    if family is None:
        if symbols:
            raise DataError("symbols gives a family's names for the author's symbols, so give family= too")
        return
    from ...families import as_family
    from ..derivation.printed_forms import printed_form

    family = as_family(family)
    for name in named.keys() - family.parameters().keys():
        raise unknown("parameter", name, family.parameters())
    named = {name: named.get(name) or name for name in family.parameters()}
    printed = {variable_name(name._replace(mark="")) for name in glossary.names}
    if missing := [name for name, symbol in named.items() if symbol not in printed]:
        raise DataError(
            f"the manuscript has no symbol {named[missing[0]]}; say with symbols= which is the {missing[0]}"
        )
    form, values = printed_form(family), {name: tree.variable(symbol) for name, symbol in named.items()}
    forms = {role: tree.substituted(node, values) for role, node in form.forms.items()}
    distribution = Distribution("x", forms, tree.substituted(form.low, values), tree.substituted(form.high, values))
    glossary.models.append(
        Model(distribution, Name("f"), -1, tuple(tree.symbol(printed_name(s)) for s in named.values()))
    )
    glossary.parameters |= dict.fromkeys(named.values())
    shares = {
        named[name]: (b.low + (b.high - b.low) / 8, b.high - (b.high - b.low) / 8)
        for name, b in family.parameters().items()
        if b.is_finite
    }
    glossary.ranges = shares | ranges
