"""Where a claim in Python is wrong. Its steps are written out as a manuscript, and that is checked."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from ..formulas import tree
from ..formulas.evaluation import Undecided
from ..formulas.standard import as_printed, printed_name
from ..formulas.tree import Name, Node
from ..formulas.writer import latex
from .calculus import Function, call
from .derivation.tracing import traced
from .points import Points


def as_manuscript(claimed: Function, of: Function, wrt: Sequence[str], points: Points) -> str:
    """Return the function and the claim as LaTeX; empty if one is no formula in single numbers."""
    at = points.point(0)
    symbols = {name: tree.symbol(printed_name(_with_subscript(name))) for name in at}
    try:
        truth, claim = (traced(functools.partial(_at, f, points.constants), at) for f in (of, claimed))
    except Undecided:
        return ""
    head = Node("apply", tuple(symbols.values()), (Name("Xi"), (",",) * (len(at) - 1)))
    truth, claim = (
        as_printed(tree.substituted(node, {name: tree.variable(_with_subscript(name)) for name in at}))
        for node in (truth, claim)
    )
    left = Node("derivative", (head, *(symbols[name] for name in wrt)))
    return f"$$ {latex(head)} = {latex(truth)} $$\n$$ {latex(left)} = {latex(claim)} $$\n"


def _with_subscript(name: str) -> str:
    stem = name.rstrip("0123456789")
    return f"{stem}_{name[len(stem) :]}" if stem != name and "_" not in name else name


def _at(function: Function, constants: Mapping[str, Any], /, **values: Any) -> Any:
    return call(function, {**constants, **values})
