"""The entry point for checking a manuscript."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...formulas import tree
from ...formulas.writer import latex
from .chains import Finding
from .equation import Equation
from .glossary import Glossary, is_numeric
from .hints import take_hints
from .judging import Judge
from .manuscript import passages_of
from .printed import Printed, equations_in
from .report import PaperReport

_SHORTEST_INLINE = 25  # symbols; inline mathematics that is shorter and has no verdict is mere notation
_LONGEST_SOURCE = 2000  # characters of an unread equation that are shown


def _is_listed(equation: Printed, found: Finding) -> bool:
    if equation.passage.is_display or found.verdict in ("agrees", "differs"):
        return True
    if found.verdict == "defines":
        return not is_numeric(equation.sides[-1].tree) and equation.sides[-1].tree.kind != "matrix"
    return equation.size >= _SHORTEST_INLINE


def _reported(equation: Printed, found: Finding) -> Equation:
    trees = {side: side.tree for side in equation.sides}
    left = latex(equation.sides[0].tree) if equation.sides else ""
    if found.correction:
        trees[found.links[-1].side] = found.correction.marked
        left = latex(tree.ZERO) if found.links[-1].side is equation.sides[0] else left
    whole = " ".join(
        f"{sign} {latex(node)}" for sign, node in zip(("", *equation.relations), trees.values(), strict=False)
    )
    lines = tuple(sorted({source.place.line for source in found.inherits}))
    words = found.words + f"; it inherits this from line {', '.join(map(str, lines))}" * (
        bool(lines) and found.verdict == "differs"
    )
    return Equation(
        equation.place.line,
        equation.label,
        found.verdict,
        left,
        latex(found.correction.right) if found.correction else None,
        words,
        " ".join(equation.passage.text.split())[:_LONGEST_SOURCE] if equation.unread else whole.strip(),
        lines,
        equation.place.file,
    )


def check_paper(
    source: str | os.PathLike[str],
    *,
    family: Any = None,
    symbols: Mapping[str, str] | None = None,
    over: Mapping[str, tuple[float, float]] | None = None,
) -> PaperReport:
    r"""Judge each equation of a manuscript against the manuscript's own definitions, and correct those that differ.

    The hints are needed only where the manuscript leaves something open.

    Args:
        source: A path, a file's name or the text itself: LaTeX, or Markdown with `$$`.
        family: The distribution, if the manuscript prints none of its functions.
        symbols: The family's name for each of the author's symbols, as in `{r"\rho": "shape"}`.
        over: The range (low, high) in which to try a symbol, as in `{"p": (0, 1)}`.
    """
    glossary = Glossary(*equations_in(passages_of(source)))
    take_hints(glossary, family, symbols or {}, over or {})
    findings = Judge(glossary).all()
    name = Path(source).name if os.path.isfile(source) else "manuscript"
    return PaperReport(name, tuple(_reported(*pair) for pair in findings.items() if _is_listed(*pair)))
