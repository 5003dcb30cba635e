"""The result of a study."""

import csv
import io
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common import files
from ..common.errors import DataError, FitWarning, lookup, require_count
from ..common.tables import Table, number, spreadsheet_safe, with_runs
from ..families import parse
from ..models.regression import regression
from ..observe import CENSORING, SAMPLING, SCHEMES, Scheme
from ..observe.by_sample import BySample
from ..reporting import journal, measures, study_plots
from ..reporting.choices import LOGLIK, choices
from ..reporting.latex import Style
from ..storing import records
from ..storing.chunks import Chunk
from ..storing.study_folder import CUT, UNITS, Store
from .design.cells import Study, is_cut
from .design.units import Truth, Units
from .execution.samples import SampleGenerator

if TYPE_CHECKING:
    import pandas

CELL_COLUMNS = ("dist", "n", "observe", "prior")
_SHOWN = ("bias", "rmse", "empse", "modelse", "coverage", "length")
_LONG_LABEL = 100  # characters
_MOST_DRAWN = 10**6  # replications in a histogram
Target = str | os.PathLike[str] | None


def _with_error(value: float, error: float) -> str:
    """Return the value to the second digit of its Monte Carlo error, with that error in brackets."""
    if not 1e-9 < error < 1e5:
        return number(value, 4) + (f" ({error:.2g})" if error > 0 else "")
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{places}f} ({error:.{places}f})"


def _measures(names: Sequence[str]) -> list[str]:
    listed = [names] if isinstance(names, str) else names
    return list(dict.fromkeys(lookup("measure", name, {key: key for key in measures.MEASURES}) for name in listed))


def _shortened(label: str) -> str:
    return with_runs(label) if len(label) > _LONG_LABEL else label


def _as_cell(value: Any) -> Any:
    return spreadsheet_safe(value) if isinstance(value, str) else "" if value != value else value


def _saved(text: str, path: Target) -> str:
    if path is not None:
        files.write_text(path, text)
    return text


def _stored_cell(record: dict[str, Any]) -> tuple[Truth, int, Scheme, Units | None]:
    values = dict(record["truth"])
    if "#" in (name := values.pop("type")):
        raise records.NotStored(f"{name.partition('#')[0]} is a user's own code, which a file does not hold")
    family, formula = parse(name), record.get("formula")
    truth = regression(family, formula, values) if formula else family(**values)
    scheme = records.decode(record["observe"], [*SCHEMES.values(), *CENSORING.values(), *SAMPLING.values(), BySample])
    return truth, record["n"], scheme, Units(**record[UNITS]) if UNITS in record else None


class StudyResult:
    """The estimates of a study, and their performance. `fj.simulate` and `fj.load_study` make one."""

    def __init__(self, store: Store, replications: int, study: Study | None) -> None:
        self._store, self._limit, self._study = store, replications, study
        self._cells: list[dict[str, Any]] = store.manifest["cells"]
        self._columns = (*CELL_COLUMNS, *(name for name in ("sizes", "covariates", "family") if name in self._cells[0]))

    def _cell(self, cell: int) -> int:
        return require_count("cell", cell, least=0, most=len(self._cells) - 1)

    def _chunks(self, cell: int, limit: int) -> Iterator[Chunk]:
        return (chunk for _, chunk in self._store.chunks(cell, limit))

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        rows, methods = [], self._store.methods
        for i, cell in enumerate(self._cells):
            truths = {target: float(truth) for target, truth in cell["targets"].items()}
            found = iter(measures.summarise(self._store.readers(i, self._limit), len(methods), list(truths.values())))
            where = {"cell": i} | {name: cell[name] for name in self._columns}
            rows += [
                where | {"method": m, "target": t, "truth": truths[t]} | next(found) for m in methods for t in truths
            ]
        return [row for row in rows if row["target"] != LOGLIK or "family" not in row]

    def summary(self) -> "pandas.DataFrame":
        """Return a row for each cell, method and target. Each measure has its Monte Carlo error in a column `*_mcse`.

        The measures are mean, bias, mse, rmse, empse, modelse, low, high, length, coverage, median, median_bias,
        median_abs_error and median_length. They leave out the `failures`, which `failed_by_status` breaks down.
        """
        import pandas

        return pandas.DataFrame(self._rows)

    def estimates(self, cell: int | None = None) -> "pandas.DataFrame":
        """Return a row for each replication, method and target, of all cells or one.

        A failure has NaN and its status.
        """
        import pandas
        import pyarrow

        cells = range(len(self._cells)) if cell is None else [self._cell(cell)]
        tables = [self._store.table(i, *part) for i in cells for part in self._store.chunks(i, self._limit)]
        if not tables:
            raise DataError("no replication has been computed yet; run the study")
        if not all(self._store.has_estimates(i, span) for i in cells for span in self._store.ranges(i, self._limit)):
            message = 'some replications ran under keep="summaries", so this table lacks their estimates'
            warnings.warn(message, FitWarning, stacklevel=2)
        frame = pyarrow.concat_tables(tables).to_pandas()
        for place, name in enumerate(self._columns, 1):
            labels = [cell[name] for cell in self._cells]
            column = np.array(labels) if name == "n" else pandas.Categorical(labels, list(dict.fromkeys(labels)))
            frame.insert(place, name, column[frame["cell"].to_numpy()])
        return frame

    def choices(self, criteria: Sequence[str] = ("aic", "bic")) -> "pandas.DataFrame":
        """Return how often each criterion (aic, aicc, bic or hqic) chooses each family of a study that fits several.

        A family that fails on a sample is not chosen for it. `share` is of the samples in which any was fitted.
        """
        import pandas

        return pandas.DataFrame(
            choices(self._cells, self._store.methods, partial(self._chunks, limit=self._limit), criteria)
        )

    def replay(self, replication: int, cell: int = 0) -> Any:
        """Return the sample of one replication, drawn again from its seed; several samples come as a dict."""
        replication = require_count("replication", replication, least=0, most=self._limit - 1)
        cell, design = self._cell(cell), self._store.manifest["design"]
        if self._study is not None:
            known = self._study.cells[cell]
            truth, n, scheme, units = known.truth, known.n, known.scheme, known.units
        else:
            try:
                truth, n, scheme, units = _stored_cell(design["cells"][cell])
            except records.NotStored as error:
                raise DataError(f"{error}; call fj.simulate on this folder again, and replay from its result") from None
        uncut = is_cut(scheme) and CUT not in design["cells"][cell]
        return SampleGenerator(truth, n, scheme, design["seed"], design["dtype"] == "float64", uncut, units).replay(
            replication
        )

    def _table(self, shown: Sequence[str] | None = None) -> Table:
        shown = _measures(shown or _SHOWN)
        varied = [name for name in self._columns if name == "n" or len({cell[name] for cell in self._cells}) > 1]
        labels = [*varied, "method", "target"]
        rows = [
            [_shortened(str(row[name])) for name in labels]
            + [number(row["truth"]), *(_with_error(row[name], row[f"{name}_mcse"]) for name in shown)]
            + [row["failed_by_status"] or "0"]
            for row in self._rows
        ]
        same = [_shortened(self._cells[0][name]) for name in self._columns if name not in varied]
        counts = sorted({row["replications"] for row in self._rows})
        done = " to ".join(f"{count:,}" for count in dict.fromkeys((counts[0], counts[-1])))
        title = "; ".join([*filter(None, same), f"{done} replications"])
        level = self._store.manifest["design"]["level"]
        notes = [f"Monte Carlo errors are in brackets. Intervals are at {100 * level:g}%. Measures leave out failures."]
        return Table([*labels, "truth", *shown, "failures"], rows, title, notes, len(labels))

    def to_csv(self, path: Target = None) -> str:
        """Return the whole summary as CSV text. With `path` it is also written there, atomically."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [self._rows[0], *(map(_as_cell, r.values()) for r in self._rows)]
        )
        return _saved(text.getvalue(), path)

    def to_text(self, path: Target = None, measures: Sequence[str] | None = None) -> str:
        """Return some measures as a plain table, with Monte Carlo errors in brackets."""
        return _saved(self._table(measures).text(), path)

    def to_markdown(self, path: Target = None, measures: Sequence[str] | None = None) -> str:
        """Return some measures as a Markdown table, with Monte Carlo errors in brackets."""
        return _saved(self._table(measures).markdown(), path)

    def to_latex(
        self,
        path: Target = None,
        measures: Sequence[str] | None = None,
        *,
        paper: bool = False,
        digits: int | None = None,
        best: bool = False,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """Return some measures as a LaTeX tabular, with Monte Carlo errors in brackets; or in a journal's form.

        Args:
            paper: The journal's form, with booktabs: methods across, and n and the plan down. Each argument below
                implies it. Its default measures are bias and MSE.
            digits: The decimals; by default 4.
            best: Whether the best in each row is bold.
            caption: Plain text, with any mathematics between `\\(` and `\\)`.
            label: For `\\ref`.
        """
        if not (paper or best) and digits is caption is label is None:
            return _saved(self._table(measures).latex(), path)
        style, level = (
            Style(4 if digits is None else digits, best, caption, label),
            self._store.manifest["design"]["level"],
        )
        return journal.of_study(self._rows, _measures(measures or ("bias", "mse")), level, style).saved(path)

    def plot(self, measure: str | None = None, target: str | None = None, ax: Any = None) -> Any:
        """Draw a measure against n, with bars of two Monte Carlo errors.

        With both `measure` and `target` it returns the axes. Otherwise it returns a figure with a row for each target
        and a column for each of bias, MSE and coverage.
        """
        return study_plots.against_n(self._rows, self._store.manifest["design"]["level"], measure, target, ax)

    def histogram(self, target: str | None = None, cell: int = 0, ax: Any = None) -> Any:
        """Draw the estimates of a target in one cell, by method, and return the axes."""
        chunks = self._chunks(self._cell(cell), min(self._limit, _MOST_DRAWN))
        return study_plots.histogram(chunks, self._store.methods, self._cells[self._cell(cell)], target, ax)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
