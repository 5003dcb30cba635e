"""The verdicts on a manuscript."""

import collections
import dataclasses
import json
from dataclasses import dataclass

from ...common.tables import printable

VERDICTS = ("agrees", "differs", "defines", "undecided", "unread")


@dataclass(frozen=True)
class Equation:
    """One equation of a manuscript, and the verdict on it."""

    line: int
    """The line where it starts."""
    label: str
    """Its tag, label or printed number; empty if it has none."""
    verdict: str
    """"agrees", "differs", "defines", "undecided" or "unread"."""
    left: str
    """Its left side, as LaTeX."""
    correction: str | None
    """The right right-hand side of an equation that differs, as LaTeX."""
    diagnosis: str
    """Where the error is, why there is no verdict, or in what sense it agrees. Formulas stand between dollars."""
    latex: str
    """The whole equation, with what is wrong in a box; as it is printed, if it is unread."""
    inherits: tuple[int, ...] = ()
    """The lines of the wrong equations whose errors it inherits."""
    file: str = ""
    """The input file that holds it; empty for the manuscript itself."""

    @property
    def place(self) -> str:
        return f"{self.file + ', ' if self.file else ''}line {self.line}" + f" ({self.label})" * bool(self.label)


@dataclass(frozen=True, repr=False)
class PaperReport:
    """The verdicts on a manuscript. It is true if no equation differs."""

    name: str
    equations: tuple[Equation, ...]

    def __bool__(self) -> bool:
        return not self.counts["differs"]

    @property
    def counts(self) -> dict[str, int]:
        """The number of equations with each verdict."""
        found = collections.Counter(equation.verdict for equation in self.equations)
        return {verdict: found[verdict] for verdict in VERDICTS}

    @property
    def summary(self) -> str:
        return f"{len(self.equations)} equations: " + ", ".join(
            f"{verdict} {count}" for verdict, count in self.counts.items()
        )

    def __repr__(self) -> str:
        lines = []
        for e in self.equations:
            verdict = e.verdict.upper() if e.verdict == "differs" else e.verdict
            lines.append(
                f"{verdict:<10}{e.place}" + f"  {e.left[:60]}" * bool(e.left) + f": {e.diagnosis}" * bool(e.diagnosis)
            )
            lines += [f"{'':<10}{e.left} = {e.correction}"] * bool(e.correction)
        return "\n".join(map(printable, [*lines, "", self.summary]))

    def to_json(self) -> str:
        """Return the counts, and each equation with the fields of `Equation`."""
        equations = [dataclasses.asdict(equation) for equation in self.equations]
        return json.dumps({"manuscript": self.name, "counts": self.counts, "equations": equations}, indent=2)

    def to_html(self) -> str:
        """Return one page that needs no network, with the mathematics rendered."""
        from .page import page

        return page(self)
