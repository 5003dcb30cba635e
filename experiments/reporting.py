"""What the reproductions share: running study files, setting printed values beside ours, and writing a report."""

import math
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas

import fuzzyjax as fj

HOME = Path(__file__).parent
AGREES, DIFFERS, UNDECIDED = "✓", "✗", "?"
_KEYS = ("dist", "n", "prior", "method", "target")
_QUICK_REPLICATIONS = 8
LEGEND = (
    f"Each entry is the printed value, then ours ± its Monte Carlo error. {AGREES}: they differ by at most the printed "
    f"rounding plus three Monte Carlo errors of the difference, taking the paper's error to equal ours. {DIFFERS}: by "
    f"more. {UNDECIDED}: a few extreme estimates dominate (the error of our MSE is over a quarter of it), so the "
    "comparison says nothing. Failed replications are left out of the measures and counted."
)


def last_digit(printed: str) -> float:
    return 10.0 ** int(Decimal(printed).as_tuple().exponent)


def with_error(value: float, error: float) -> str:
    if not 0 < error < 1e4:
        return f"{value:.4g}" + (f" ± {error:.1g}" if error > 0 else "")
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{places}f} ± {error:.{places}f}"


def verdict(printed: str, ours: "pandas.Series[Any]", measure: str) -> str:
    if not ours["mse_mcse"] < ours["mse"] / 4 and measure != "coverage":
        return UNDECIDED
    allowed = last_digit(printed) / 2 + 3 * math.sqrt(2) * ours[f"{measure}_mcse"]
    return AGREES if abs(float(printed) - ours[measure]) <= allowed else DIFFERS


class Report:
    """A Markdown report. A full run replaces the one in the paper's folder; a quick one goes beside its estimates."""

    def __init__(self, name: str, quick: bool, runs: Path) -> None:
        self.source, self.quick = HOME / name, quick
        self.runs = runs / ("quick" if quick else "full") / name
        self.folder = self.runs if quick else self.source
        self.runs.mkdir(parents=True, exist_ok=True)
        self.parts: list[str] = []

    def title(self, title: str, subject: str) -> None:
        self.parts.append(f"# {title}")
        self.text(f"{subject} `scripts/reproduce {self.source.name}` writes this report.")
        if self.quick:
            self.text(
                f"**Quick run:** one cell of each study, fewer methods, {_QUICK_REPLICATIONS} replications. "
                "It proves nothing."
            )

    def heading(self, text: str) -> None:
        self.parts.append(f"## {text}")

    def text(self, text: str) -> None:
        self.parts.append(textwrap.fill(text, 120, break_on_hyphens=False, break_long_words=False))

    def points(self, *points: str) -> None:
        bullet = textwrap.TextWrapper(120, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
        self.parts.append("\n".join(map(bullet.fill, points)))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:

        def show(cell: object) -> str:
            return f"{cell:.4g}" if isinstance(cell, float) else str(cell)

        lines = [header, ["---"] * len(header), *rows]
        self.parts.append("\n".join("| " + " | ".join(map(show, line)) + " |" for line in lines))

    def figure(self, name: str, figure: Any, caption: str) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=70, metadata={"Software": None})
        plt.close(figure)
        self.parts.append(f"![{caption}]({name}.png)")
        self.text(caption)

    def study(self, file: str, name: str = "", quick: Sequence[str] = ("newton",), **changes: Any) -> fj.StudyResult:
        """Run or resume a study file.

        A quick run keeps its first true value and scheme, one small size and the methods `quick`, since its time is
        all compilation.
        """
        arguments = fj.read_study(self.source / file) | changes
        if self.quick:
            arguments |= {
                "truth": arguments["truth"][:1],
                "n": min(n for n in arguments["n"] if n >= 20),
                "observe": arguments["observe"][:1],
            }
            arguments |= {"replications": _QUICK_REPLICATIONS, "methods": list(quick), "interval": None}
            if not any(fj.estimators.METHODS[method].bayesian for method in quick):
                arguments["prior"] = None
        return fj.simulate(**arguments, out=self.runs / (name or Path(file).stem))

    def printed(self, *tables: int) -> pandas.DataFrame:
        """The rows of the paper's tables, with each number as the text that was printed."""
        rows = pandas.read_csv(self.source / "printed.csv", dtype=str).astype({"table": int, "n": int})
        return rows[rows["table"].isin(tables)].dropna(axis=1, how="all")

    def beside(self, printed: pandas.DataFrame, summary: pandas.DataFrame, detail: bool = True) -> None:
        """Printed values beside ours, with verdicts and their count for each method."""
        keys = [key for key in _KEYS if key in printed]
        measures = [name for name in printed if name not in (*keys, "table")]
        shown = [key for key in keys if key == "n" or printed[key].nunique() > 1]
        ours, rows, counts = summary.drop_duplicates(keys).set_index(keys), [], {}
        for _, row in printed.iterrows():
            if (place := tuple(row[keys])) not in ours.index:
                if self.quick:
                    continue
                raise LookupError(f"no study has the cell {place}")
            found, cells = ours.loc[place], []
            for measure in measures:
                if pandas.isna(row[measure]):
                    cells.append("")
                    continue
                counts.setdefault(row["method"], []).append(mark := verdict(row[measure], found, measure))
                cells.append(f"{row[measure]}; {with_error(found[measure], found[f'{measure}_mcse'])} {mark}")
            rows.append([*row[shown], *cells, found["failures"]])

        def tally(marks: list[str]) -> str:
            return ", ".join(f"{marks.count(m)} {m}" for m in (AGREES, DIFFERS, UNDECIDED) if m in marks)

        self.text("; ".join(f"`{method}`: {tally(marks)}" for method, marks in counts.items()) or "No cell was run.")
        if detail and rows:
            self.table([*shown, *measures, "failed"], rows)

    def example(self, rows: Iterable[tuple[str, str, Sequence[float]]], slack: Sequence[float] = ()) -> None:
        """Rows of a label, the printed numbers and ours. They agree within one unit of the last printed digit.

        `slack` widens that for each row, by the Monte Carlo error of a random method.
        """
        lines = []
        for i, (label, printed, ours) in enumerate(rows):
            pairs = list(zip(printed.split(", "), ours, strict=True))
            extra = slack[i] if slack else 0
            close = all(abs(float(text) - value) <= last_digit(text) + extra for text, value in pairs)
            lines.append([label, printed, ", ".join(f"{value:.5g}" for value in ours), AGREES if close else DIFFERS])
        self.table(["", "printed", "ours", "verdict"], lines)

    def save(self) -> Path:
        path = self.folder / "report.md"
        path.write_text("\n\n".join(self.parts) + "\n", encoding="utf-8")
        return path


def fit(*arguments: Any, **options: Any) -> fj.Fit:
    """`fj.fit`, with its warnings left in `Fit.warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fj.FitWarning)
        return fj.fit(*arguments, **options)


def values(found: fj.Fit) -> list[float]:
    return list(found.params.values())


def panels(rows: int, columns: int) -> tuple[Any, Any]:
    return plt.subplots(rows, columns, figsize=(4.6 * columns, 3.1 * rows), layout="constrained", squeeze=False)
