"""The examples, tables and figure of Abdul Hussein and Al-Mosawi."""

import pandas

import fuzzyjax as fj

from ..reporting import LEGEND, Report, fit, panels, values

PRIOR = {"alpha": "gamma(0.001, 0.001)", "beta": "gamma(0.001, 0.001)"}
LABELLED, SWAPPED = "BurrXII(alpha=0.5, beta=0.75)", "BurrXII(alpha=0.75, beta=0.5)"
# For each method: the estimates, and for maximum likelihood their standard errors and Wald intervals.
EXAMPLES = {
    "insulating_fluid": {
        "newton": ("1.440, 0.354", "0.435, 0.126", "0.588, 2.292, 0.106, 0.601"),
        "em-mean": ("1.436, 0.357", "0.431, 0.127", "0.590, 2.281, 0.108, 0.606"),
        "lindley": ("1.427, 0.338",),
        "tierney-kadane": ("1.507, 0.364",),
        "map": ("1.427, 0.338",),
    },
    "air_conditioning": {
        "newton": ("3.571, 0.275", "1.488, 0.127", "0.654, 6.487, 0.026, 0.524"),
        "em-mean": ("3.500, 0.284", "1.434, 0.129", "0.690, 6.311, 0.031, 0.537"),
        "lindley": ("3.519, 0.260",),
        "tierney-kadane": ("3.921, 0.289",),
        "map": ("3.519, 0.260",),
    },
    "poison": {
        "newton": ("2.346, 4.938", "0.231, 0.822", "1.893, 2.798, 1.887, 2.785"),
        "em-mean": ("2.336, 5.075", "0.229, 0.850", "3.326, 6.550, 3.408, 6.742"),
        "lindley": ("2.373, 4.928",),
        "tierney-kadane": ("2.338, 4.923",),
        "map": ("2.304, 4.761",),
    },
}


def examples(report: Report) -> None:
    report.heading("Examples")
    report.text("A value agrees if it is within one unit of the last printed digit. Each pair is (α, β).")
    for number, (name, methods) in enumerate(EXAMPLES.items(), 1):
        data, rows = fj.fuzzify(fj.datasets.load(name), relative=0.05), []
        for method, printed in methods.items():
            found = fit(fj.BurrXII, data, method, prior=None if len(printed) > 1 else PRIOR)
            ours = values(found), list(found.stderr.values()), sum(found.confint(method="wald").values(), ())
            rows += zip((f"`{method}`", "standard errors", "Wald intervals"), printed, ours, strict=False)
        report.text(f"Example {number}, `{name}`:")
        report.example(rows)
    report.points(
        "In examples 1 and 2 the printed Lindley values equal the printed posterior mode.",
        "In example 3 the second Newton interval and the first EM interval are printed in each other's place.",
    )


def with_mean_stderr(result: fj.StudyResult) -> pandas.DataFrame:
    """The summary, with the paper's ESE: the plain mean of the standard errors."""
    keys = ["cell", "method", "target"]
    means = result.estimates().groupby(keys, observed=True)["stderr"].agg(mean_se="mean", mean_se_mcse="sem")
    return result.summary().merge(means.reset_index().astype({"method": str, "target": str}), on=keys)


def run(report: Report) -> None:
    report.title(
        "Abdul Hussein and Al-Mosawi: Burr XII",
        "A reproduction of *Estimating the Parameters of Burr Type XII Distribution with Fuzzy Observations*.",
    )
    report.heading("Assumptions")
    report.points(
        "The paper's EM puts E[X] into the exact-data likelihood, which is `em-mean`. Its HPD estimate is the "
        "posterior mode, which is `map`.",
        "The text describes Wald intervals, but those of Table 1 are not centred on the mean estimate. We use "
        "intervals on the log scale for that table, and Wald intervals for the examples.",
        "The paper does not say what it did with samples that have no estimate.",
    )
    examples(report)
    result = report.study("tables.toml")
    summary = with_mean_stderr(result)
    for table, subject in ((1, "maximum likelihood"), (2, "Bayes estimates")):
        report.heading(f"Table {table}: {subject}, 1,000 replications")
        report.text(LEGEND)
        report.beside(report.printed(table), summary)
    report.heading("The third block's labels")
    report.text("The rows labelled (0.5, 0.75), compared with a simulation of (0.5, 0.75):")
    block = report.printed(1, 2).query("dist == @LABELLED")
    report.beside(block, summary, detail=False)
    report.text("The same rows, compared with a simulation of (0.75, 0.5):")
    report.beside(block.assign(dist=SWAPPED), summary)
    report.heading("Extreme estimates")
    report.text("For a small β and n, a sample with no value below 1 has a huge estimate of α, or none.")
    rows = summary.query("method == 'newton' and target == 'alpha' and n == n.min()")
    largest = result.estimates().query("method == 'newton' and target == 'alpha'").groupby("cell")["estimate"].max()
    columns = ["dist", "n", "rmse", "median_abs_error", "failed_by_status"]
    report.table([*columns, "largest"], [[*row[columns], largest[row["cell"]]] for _, row in rows.iterrows()])
    cells = summary.query("n == n.max() and dist != @SWAPPED")["cell"].unique()
    figure, axes = panels(len(cells), 2)
    for cell, pair in zip(cells, axes, strict=True):
        for target, ax in zip(("alpha", "beta"), pair, strict=True):
            result.histogram(target, cell, ax)
    report.heading("Figure 1")
    report.figure("histograms", figure, "Histograms of the estimates at the largest n.")
