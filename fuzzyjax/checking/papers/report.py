"""The verdicts on a manuscript."""

import collections
import dataclasses
import json
from dataclasses import dataclass

from ...common.tables import printable
from .equation import VERDICTS, Equation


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

        return page(self.name, self.summary, self.equations)
