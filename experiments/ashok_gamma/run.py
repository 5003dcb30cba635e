"""The example, tables and figures of Ashok and Nagamani."""

import jax
import jax.numpy as jnp
import numpy as np

import fuzzyjax as fj

from ..reporting import LEGEND, Report, fit, panels, values

TABLE_9 = {
    "em": "3.2859, 1.8768",
    "newton": "2.8874, 1.7091",
    "gibbs": "2.9705, 2.0834",
    "tierney-kadane": "2.9883, 2.0653",
}


def example(report: Report) -> None:
    report.heading("Table 9: batteries")
    data = fj.datasets.load("batteries")
    fits = {method: fit(fj.Gamma, data, method) for method in TABLE_9}
    report.text(
        "Each pair is (shape, scale); the Bayes rows use the prior 1/θ. The printed values give a distribution with "
        f"a mean near 6, while the smallest value that any battery allows is {data.support[0].min():g} hours. The "
        "printed reliability has no stated time, so it is not compared."
    )
    report.example((f"`{method}`", TABLE_9[method], values(found)) for method, found in fits.items())
    figure, axes = panels(2, 2)
    for (left, right), name in zip(axes, ("shape", "scale"), strict=True):
        fj.plots.posterior(fits["gibbs"], name, left)
        fj.plots.trace(fits["gibbs"], name, right)
    report.figure("chains", figure, "Figures 6 and 7, for the batteries: posterior densities and traces.")
    report.figure("reliability", fj.plots.reliability(fits["newton"], alpha=0.5).figure, "The fuzzy reliability.")


def bounds(report: Report) -> None:
    """What the eight classes can tell: the inverse of the multinomial information Σ p' p' / p."""
    report.heading("Why they differ: the information in eight classes")
    classes, rows, printed = fj.observe.Partition().classes(), [], report.printed(1, 2, 4, 5)

    def shares(theta: jax.Array) -> jax.Array:
        return jnp.exp(fj.log_probabilities(fj.Gamma(*theta), classes, nodes=24))

    for truth in fj.read_study(report.source / "tables.toml")["truth"][:4]:
        with jax.enable_x64(True):
            theta = jnp.array(list(truth.params.values()))
            slope, p = map(np.asarray, jax.jacfwd(lambda theta: (shares(theta),) * 2, has_aux=True)(theta))
        bound = np.linalg.inv(200 * (slope.T / p) @ slope)[0, 0]
        row = printed[(printed["dist"] == repr(truth)) & (printed["n"] == 200)].query(
            "method == 'newton' and target == 'shape'"
        )
        mse = float(row["mse"].iloc[0])
        rows.append(
            [repr(truth), f"{p[-1]:.1%}", f"{p[-1] ** 10:.1%}", float(bound), mse, "yes" if mse < bound else "no"]
        )
    report.text(
        "Class 8 holds every lifetime above 3, and a sample that lands there entirely has no MLE. The bound is the "
        "least variance of an unbiased estimate of the shape from 200 class labels."
    )
    report.table(
        ["truth", "in class 8", "all of 10 in class 8", "bound at n = 200", "printed MSE", "below the bound"], rows
    )


def run(report: Report) -> None:
    report.title(
        "Ashok and Nagamani: gamma",
        "A reproduction of *Adaptive estimation: Fuzzy data-driven gamma distribution via Bayesian and maximum "
        "likelihood approaches*.",
    )
    report.heading("Assumptions")
    report.points(
        "The fourth class starts at 0.5, not the printed 0.55, so that the eight add up to 1. How a lifetime gets its "
        "class is not stated; we draw it with the memberships as probabilities.",
        "The priors are not stated. We use Gamma(2, rate 1) for both parameters in every cell, so the Bayes columns "
        "cannot be expected to agree.",
        "The replications and the chain lengths are not stated. We use 1,000, and 2 chains of 1,000 draws.",
        "Tables 2 and 3 are both headed (2, 2), and both are compared with that. The intervals of Tables 6 to 8 are "
        "taken to be means over the replications.",
        "`em` is the real algorithm; the printed equations have a wrong sign.",
    )
    example(report)
    bounds(report)
    result = report.study("tables.toml")
    exact = report.study("tables.toml", "exact", observe=["exact"], methods=["newton"], prior=None)
    report.heading("The printed Newton columns beside exact data")
    report.text("Tables 1 to 5 are far closer to a simulation with no fuzziness at all. " + LEGEND)
    report.beside(report.printed(1, 2, 3, 4, 5).query("method == 'newton'").drop(columns="table"), exact.summary())
    for table in range(1, 9):
        printed = report.printed(table)
        report.heading(f"Table {table}: {printed['dist'].iloc[0]}, eight classes")
        report.beside(printed, result.summary())
    first = result.summary()["dist"].iloc[0]
    figure, axes = panels(1, 2)
    for ax, target in zip(axes[0], ("shape", "scale"), strict=True):
        for method, rows in (
            result.summary().query("dist == @first and target == @target").groupby("method", sort=False)
        ):
            ax.loglog(rows["n"], rows["mse"], "o-", markersize=3, label=method)
        ax.set(xlabel="n", ylabel=f"MSE of {target}", title=first)
    axes[0, 0].legend(frameon=False)
    report.heading("Figures 2 to 5")
    report.figure("mse", figure, "MSE against n. `em` and `newton` coincide.")
