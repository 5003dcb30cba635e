"""Our own experiment: midpoints, intervals and the fuzzy likelihood, on the same imprecise reports."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

import fuzzyjax as fj

from ..reporting import Report, panels, with_error

TRUTH, N, REPLICATIONS = fj.Weibull(2.5, 10.0), 200, 2000
Reading = Callable[[fj.FuzzyData], fj.FuzzyData]

SOURCES = {
    "Reports that miss by up to 40%": fj.observe.NoisyReport(relative=0.4),
    "Exact values, given triangles of ±40%": fj.observe.Relative(0.4),
    "Inspections every 5": fj.observe.Interval(5.0),
    "Start within 8, end within 1": fj.observe.Between(8.0, 1.0),
    "The same, with starts growing at 0.3": fj.observe.Between(8.0, 1.0, growth=0.3),
}


def midpoints(data: fj.FuzzyData) -> fj.FuzzyData:
    low, high = data.support
    return fj.crisp((jnp.maximum(low, 0) + high) / 2)


def intervals(data: fj.FuzzyData) -> fj.FuzzyData:
    return fj.interval(*data.support)


READINGS: dict[str, Reading] = {"midpoints": midpoints, "intervals": intervals, "fuzzy": lambda data: data}


def _measures(report: Report, source: Any, reading: Reading) -> Any:
    """Every reading of a source sees the same reports, since the seed and the truth are the same."""
    scheme = fj.observe.Custom(lambda key, x: reading(source.report(key, x)), nodes=11)
    count = 8 if report.quick else REPLICATIONS
    return fj.simulate(TRUTH, N, scheme, replications=count, targets=["shape", "q(0.1)"], seed=1).summary()


def run(report: Report) -> None:
    report.title("Choosing memberships", "Three ways to read an imprecise report.")
    report.heading("Midpoints, intervals and the fuzzy likelihood")
    report.text(
        f"{TRUTH!r}, n = {N}, {REPLICATIONS:,} replications. `midpoints` takes the middle of each report as exact, "
        "`intervals` takes the whole range that it allows as equally fitting, and `fuzzy` takes its membership. Biases "
        "are relative, and the intervals are at 95%."
    )
    figure, axes = panels(1, 2)
    rows, sources = [], list(SOURCES.items())[2:3] if report.quick else list(SOURCES.items())
    for place, (title, source) in enumerate(sources):
        for k, (name, reading) in enumerate(list(READINGS.items())[: 1 if report.quick else None]):
            summary = _measures(report, source, reading)
            cells = [
                (with_error(100 * row.bias / row.truth, 100 * row.bias_mcse / row.truth) + "%", f"{row.coverage:.3f}")
                for row in summary.itertuples()
            ]
            rows.append([title if not k else "", name, *cells[0], *cells[1], summary.failures.max()])
            b10 = summary.iloc[1]
            for ax, value in zip(axes[0], (100 * b10.bias / b10.truth, b10.coverage), strict=True):
                ax.barh(place + (k - 1) / 4, value, 0.23, color=f"C{k}", label=None if place else name)
    report.table(["reports", "read as", "bias of the shape", "coverage", "bias of B10", "coverage", "failed"], rows)
    for ax, label, ideal in zip(axes[0], ("bias of B10 (%)", "coverage of its interval"), (0, 0.95), strict=True):
        ax.axvline(ideal, color="grey", linewidth=0.8)
        ax.set(xlabel=label, yticks=[], ylim=(len(sources) - 0.5, -0.5))
    axes[0, 0].set_yticks(range(len(sources)), [title for title, _ in sources], fontsize="small")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    report.figure("readings", figure, "The B10 life under each reading.")
