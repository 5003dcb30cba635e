"""The examples, tables and figures of Al-Shomrani."""

import math
from collections import Counter

import numpy as np

import fuzzyjax as fj

from ..reporting import LEGEND, Report, fit, panels, values

EXAMPLES = {
    "rat_radiation": {"newton": "0.5677, 1.0382", "cox-snell": "0.5276, 0.9956", "bootstrap": "0.5387, 1.0324"},
    "electronic_components": {"newton": "1.5606, 1.2883", "cox-snell": "1.4574, 1.2415", "bootstrap": "1.4712, 1.2509"},
}
CAUSES = {
    "no-maximum": "The likelihood rises toward a boundary, as it does when no value lies below 1, so there is no MLE",
    "singular": "The MLE lies so far out on a ridge that float64 cannot tell its information from a singular matrix",
    "out-of-range": "The estimated bias exceeds the estimate, so a corrected parameter is negative",
    "resamples-failed": "Half of the resamples or more have no MLE",
}


def examples(report: Report) -> None:
    report.heading("Tables 3 and 4: examples")
    report.text(
        "Each pair is (α, β). A value agrees if it is within one unit of the last printed digit, plus for the "
        "bootstrap three Monte Carlo errors of a difference between two runs of 1,000 resamples."
    )
    figure, axes = panels(2, 2)
    for (name, printed), (left, right) in zip(EXAMPLES.items(), axes, strict=True):
        fits = {method: fit(fj.BurrXII, fj.datasets.load(name), method) for method in printed}
        error = max(fits["bootstrap"].stderr.values()) / math.sqrt(1000)
        report.text(f"`{name}`, where the bootstrap's Monte Carlo error is up to {error:.2g}:")
        report.example([(f"`{m}`", printed[m], values(fits[m])) for m in fits], [0, 0, 3 * math.sqrt(2) * error])
        fj.plots.cdf(fits["newton"], left)
        fj.plots.density(fits["newton"], right)
        x = np.linspace(*left.get_xlim(), 600)
        for method, style in (("cox-snell", "C1--"), ("bootstrap", "C2:")):
            left.plot(x, fits[method].dist.cdf(x), style, label=method)
            right.plot(x, np.exp(fits[method].dist.log_prob(x)), style)
        left.legend(frameon=False)
        left.set_title(name)
    report.text(
        "The correction that gives Table 4 to every digit does not give Table 3's α from the same printed MLE, so that "
        "entry does not follow from the paper's own method."
    )
    report.figure("examples", figure, "Figures 4 and 5: the fitted CDFs and densities.")
    figure, axes = panels(1, 2)
    x = np.linspace(0.02, 3, 200)
    for value in (0.5, 1.0, 1.5, 3.0):
        for ax, dist in zip(axes[0], (fj.BurrXII(value, 1.0), fj.BurrXII(1.0, value)), strict=True):
            ax.plot(x, np.exp(dist.log_prob(x)), label=repr(dist))
            ax.set(xlabel="x", ylabel="f(x)")
            ax.legend(frameon=False, fontsize="small")
    report.figure("shapes", figure, "Figure 1: densities.")


def failures(report: Report, result: fj.StudyResult) -> None:
    counts: Counter[tuple[str, str]] = Counter()
    for cell in result.summary()["cell"].unique():
        failed = result.estimates(int(cell)).query("target == 'alpha' and status != 'converged'")
        counts.update(zip(failed["status"], failed["method"], strict=True))
    report.text("These samples have no estimate, and the measures leave them out:")
    methods = list(EXAMPLES["rat_radiation"])
    statuses = sorted({status for status, _ in counts})
    rows = [[f"`{s}`", *(f"{counts[s, method]:,}" for method in methods), CAUSES.get(s, "")] for s in statuses]
    report.table(["status", *methods, "cause"], rows)


def grid(report: Report) -> None:
    report.heading("The whole grid")
    result = report.study("grid.toml")
    summary = result.summary()
    columns = ["dist", "n", "method", "target", "bias", "bias_mcse", "rmse", "median_bias", "failures"]
    summary[columns].to_csv(report.folder / "grid.csv", index=False, float_format="%.4g")
    report.text(
        f"There are {summary['cell'].nunique()} cells of {summary['replications'].max():,} replications, each with "
        "1,000 resamples, and [grid.csv](grid.csv) has the results of each. `fuzzyjax simulate grid.toml --out DIR` "
        "runs or resumes them. The table gives medians over the 25 true values, as shares of them, since extremes "
        "dominate the means at small sizes. At α = β = 0.1 some lifetimes pass the largest float64. Those samples, and "
        "the integrals of `cox-snell`, are worked in log x, and have their estimates."
    )
    summary = summary.assign(
        shift=summary["median_bias"] / summary["truth"], miss=summary["median_abs_error"] / summary["truth"]
    )
    rows = []
    for (n, method), group in summary.groupby(["n", "method"], sort=False):
        medians = group.groupby("target")[["shift", "miss"]].median().to_numpy().ravel()
        rows.append(
            [n, method, *(f"{v:.3f}" for v in medians), f"{group['failures'].sum() / group['replications'].sum():.1%}"]
        )
    report.table(
        ["n", "method", "α: median bias", "α: median error", "β: median bias", "β: median error", "failed"], rows
    )
    failures(report, result)


def run(report: Report) -> None:
    report.title(
        "Al-Shomrani: bias correction for Burr XII",
        "A reproduction of *An improvement in maximum likelihood estimation of the Burr XII distribution parameters*.",
    )
    report.heading("Assumptions")
    report.points(
        "Tables 1 and 2 are taken to describe the same runs, at α = 1.5 and β = 1.",
        "The bootstrap resamples the data, as the paper says, with 1,000 resamples in the examples too.",
        "The paper does not say what it did with samples or resamples that have no estimate. We leave them out. Where "
        "a correction would make a parameter negative, `cox-snell` fails and `bootstrap` corrects its logarithm.",
    )
    examples(report)
    result = report.study("tables.toml")
    for table, name in ((1, "α"), (2, "β")):
        report.heading(f"Table {table}: {name}, 5,000 replications of 1,000 resamples")
        report.text(LEGEND)
        report.beside(report.printed(table), result.summary())
    report.text(
        "A sample with no value below 1 has no maximum, and one whose only such values are close to 1 has a huge "
        "estimate of α. Resamples are such samples far more often than samples are, which is what dominates the "
        "bootstrap's mean at the smallest sizes. The medians are steadier:"
    )
    columns = ["n", "method", "target", "median_bias", "median_abs_error", "failed_by_status"]
    report.table(columns, result.summary().query("n <= 20")[columns].to_numpy())
    figure, axes = panels(2, 2)
    for pair, measure in zip(axes, ("bias", "rmse"), strict=True):
        result.plot(measure, ax=pair)
    report.figure("bias_and_rmse", figure, "Figures 2 and 3: bias and RMSE against n.")
    grid(report)
