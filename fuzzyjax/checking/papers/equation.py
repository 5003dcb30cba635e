"""The verdict on one equation of a manuscript."""

from dataclasses import dataclass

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
