"""The docs page that lists the verdict on every printed formula."""

import functools
import importlib
import re
import textwrap

from .ledger import Finding, Paper
from .reporting import HOME

PAGE = HOME.parent / "docs" / "findings.md"
NAMES = sorted(path.parent.name for path in HOME.glob("*/formulas.py"))
_HEAD = """# Findings in five papers

Each formula below is transcribed in `experiments/*/formulas.py` and compared with automatic differentiation at 64
seeded points. `scripts/reproduce findings` computes the verdicts and writes this page. The samples have five
observations, so a "constant factor" of 5 or 6 stands for n or n + 1.

**The transcriptions rest on machine-extracted text.** A difference may have come from the extraction and not from
the paper, so look at the original before citing one. A formula that the extraction garbled is listed as unreadable and
is not judged. Each formula is judged by itself, with true values for the symbols it uses, and each correction is
checked in the same way. A difference in a printed formula need not have reached a paper's own computations.
"""


def paper(name: str) -> Paper:
    return importlib.import_module(f"{__package__}.{name}.formulas").paper


@functools.cache
def findings(name: str) -> list[Finding]:
    return paper(name).check()


def verdict(finding: Finding) -> str:
    if finding.printed is None:
        return "unreadable"
    if finding.printed.ok:
        return "agrees"
    how = finding.printed.diagnosis
    return f"differs: {how}" if how.startswith("off by") else "differs"


def _row(*cells: object) -> str:
    return "| " + " | ".join(re.sub(r"([|*_\[\]])", r"\\\1", str(cell)) for cell in cells) + " |"


def section(name: str) -> str:
    rows = []
    for finding in findings(name):
        checked = "" if finding.corrected is None else " (checked)" if finding.corrected.ok else " (does not hold)"
        rows.append(_row(finding.label, verdict(finding), finding.note + checked))
    head = f"## {paper(name).authors}\n\n*{paper(name).title}*\n"
    rest = textwrap.fill(f"Definitions and quoted results, with nothing to check: {paper(name).definitions}.", 120)
    return "\n".join([head, "| Formula | Verdict | Correction or note |", "|---|---|---|", *rows, "", rest, ""])


def page() -> str:
    kinds = ("agrees", "differs", "unreadable")
    counts = {
        paper(n).authors: [sum(verdict(f).startswith(kind) for f in findings(n)) for kind in kinds] for n in NAMES
    }
    counts["All"] = [sum(column) for column in zip(*counts.values(), strict=True)]
    table = [
        "| Paper | Agree | Differ | Unreadable |",
        "|---|--:|--:|--:|",
        *(_row(k, *v) for k, v in counts.items()),
        "",
    ]
    return "\n".join([_HEAD, "\n".join(table), *map(section, NAMES)])
