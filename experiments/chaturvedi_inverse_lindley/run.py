"""The example, tables and figures of Chaturvedi, Singh and Singh."""

import math

import numpy as np
import pandas

import fuzzyjax as fj

from ..reporting import LEGEND, Report, fit, panels, values

VARIANCES = (1, 10, 50)
BAYES = ("metropolis",)


def example(report: Report) -> None:
    report.heading("Guinea pigs")
    days = fj.datasets.load("guinea_pigs").core[0]
    data, in_days = fj.fuzzify(days / 1000, relative=0.05), fj.fuzzify(days, relative=0.05)
    mle, spacings, printed_form = (fit(fj.InverseLindley, data, m) for m in ("newton", "mps", "mps-unnormalized"))
    bayes = fit(fj.InverseLindley, data, "metropolis", prior={"theta": "gamma(0.0001, 0.0001)"})
    error = bayes.stderr["theta"] / math.sqrt(bayes.diagnostics["ess"]["theta"])

    def wald(found: fj.Fit) -> tuple[float, float]:
        return found.confint(method="wald")["theta"]

    rows = [
        ("`newton`, in days", "0.1137", values(fit(fj.InverseLindley, in_days))),
        ("`newton`", "0.1137", values(mle)),
        ("its Wald interval", "0.0928, 0.1347", wald(mle)),
        ("`mps-unnormalized`", "0.1042", values(printed_form)),
        ("its Wald interval", "0.0860, 0.1223", wald(printed_form)),
        ("`mps`", "0.1042", values(spacings)),
        (f"`metropolis` (± {error:.1g})", "0.1136", values(bayes)),
        ("its HPD interval", "0.0928, 0.1354", bayes.confint()["theta"]),
    ]
    report.text(
        "The printed estimates are nowhere near the fit in days, and near the fit in thousands of days, which all rows "
        "but the first use. A value agrees if it is within one unit of the last printed digit, plus for the sampler "
        "three Monte Carlo errors of a difference (those of an interval's end taken as three times the mean's)."
    )
    report.example(rows, [0] * 6 + [3 * math.sqrt(2) * error, 9 * math.sqrt(2) * error])
    figure, axes = panels(1, 2)
    fj.plots.trace(bayes, ax=axes[0, 0])
    fj.plots.posterior(bayes, ax=axes[0, 1])
    report.figure("chains", figure, "Figure 2: the chains and the posterior density.")


def shapes(report: Report) -> None:
    figure, axes = panels(2, 2)
    x = np.linspace(0.02, 5, 250)
    for theta in (0.5, 1.0, 2.0, 3.0):
        dist = fj.InverseLindley(theta)
        curves = {"f": np.exp(dist.log_prob(x)), "F": dist.cdf(x), "h": dist.hazard(x), "R": dist.sf(x)}
        for ax, (name, y) in zip(axes.flat, curves.items(), strict=True):
            ax.plot(x, y, label=f"θ = {theta:g}")
            ax.set(xlabel="x", ylabel=f"{name}(x)")
    axes[0, 0].legend(frameon=False)
    report.figure("shapes", figure, "Figure 1: the density, CDF, hazard and reliability.")


def informative(report: Report) -> pandas.DataFrame:
    results = [report.study("priors.toml", quick=BAYES)]
    for theta in (0.5, 2.0):
        priors = [{"theta": fj.prior_from_moments(theta, variance)} for variance in VARIANCES]
        results.append(
            report.study(
                "priors.toml", f"priors-{theta}", BAYES, truth=[fj.InverseLindley(theta)], n=[20], prior=priors
            )
        )
    summary = pandas.concat([result.summary() for result in results])
    return summary.assign(prior=[f"variance {VARIANCES[cell % len(VARIANCES)]}" for cell in summary["cell"]])


def plugged_in(estimates: pandas.DataFrame) -> pandas.DataFrame:
    """The measures of R(1) and h(1) evaluated at the posterior mean of θ."""
    rows = []
    chosen = estimates.query("method == 'metropolis' and target == 'theta'")
    for (dist, n), cell in chosen.groupby(["dist", "n"], observed=True):
        theta, truth = cell["estimate"].dropna().to_numpy(), float(str(dist).partition("=")[2].rstrip(")"))
        for target, function in (("R(1)", fj.InverseLindley.sf), ("h(1)", fj.InverseLindley.hazard)):
            found = pandas.Series(np.asarray(function(fj.InverseLindley(theta), 1.0)))
            squares = (found - float(function(fj.InverseLindley(truth), 1.0))) ** 2
            row = {"dist": dist, "n": n, "prior": "vague", "method": "metropolis", "target": target}
            row |= {"mean": found.mean(), "mean_mcse": found.sem(), "mse": squares.mean(), "mse_mcse": squares.sem()}
            rows.append(row | {"failures": len(cell) - len(theta)})
    return pandas.DataFrame(rows)


def run(report: Report) -> None:
    report.title(
        "Chaturvedi, Singh and Singh: inverse Lindley",
        "A reproduction of *Maximum Product Spacings Estimator for Fuzzy Data Using Inverse Lindley Distribution*.",
    )
    report.heading("Assumptions")
    report.points(
        "The simulation's spread is not stated. We use ±5%, that of the paper's example.",
        "The number of replications is not stated. We use 1,000, and 4 chains of 2,000 draws for each.",
        "The paper's MPS is equation (11) as printed, which is `mps-unnormalized`. Its G can pass 1, and such samples "
        "count as failed.",
        "Informative priors have the true value as their mean and the variances 1, 10 and 50, as the text says. The "
        "pairs (p, q) in Table 6 give that mean only if p is the shape, while equation (19) makes p the rate.",
        "The Bayes estimates of R(1) and h(1) are their posterior means. The last section tries the other reading.",
        "A tie adds the density in place of its zero spacing. Standard errors come from the sum of the log spacings.",
    )
    example(report)
    shapes(report)
    results = [report.study(file, quick=BAYES) for file in ("sizes.toml", "truths.toml")]
    summary = pandas.concat([result.summary() for result in results]).assign(prior="vague")
    subjects = ["θ by n", "R(1) and h(1) by n", "θ by its true value", "R(1) and h(1) by the true θ"]
    subjects += ["informative priors by n", "informative priors by the true θ"]
    everything = pandas.concat([summary, informative(report)])
    for table, subject in enumerate(subjects, 1):
        report.heading(f"Table {table}: {subject}")
        if table == 1:
            report.text(LEGEND)
        report.beside(report.printed(table), everything)
    report.heading("Which spacings the tables use")
    report.text("The printed MPS columns of Table 1, beside `mps`, which divides equation (11) by ∫ μ:")
    report.beside(report.printed(1).query("method == 'mps-unnormalized'").assign(method="mps"), summary)
    report.heading("Which Bayes estimates of R(1) and h(1) the tables use")
    report.text("The printed Bayes columns of Tables 2 and 4, beside R(1) and h(1) at the posterior mean of θ:")
    printed = report.printed(2, 4).query("method == 'metropolis'")
    report.beside(printed, pandas.concat([plugged_in(result.estimates()) for result in results]))
