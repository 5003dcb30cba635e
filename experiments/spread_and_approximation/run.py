"""Our own experiment: what the spread does to the fuzzy MLE, and how fast the posterior approximations converge."""

from collections.abc import Iterable

import numpy as np

import fuzzyjax as fj

from ..reporting import Report, panels, with_error


def spread(report: Report) -> None:
    report.heading("Bias and coverage against the spread")
    report.text(
        "Weibull(5, 10), n = 200, 5,000 replications. With `relative` the triangle peaks on the true value, as in the "
        "papers' simulations. With `noisy-report` the true value is spread over it, as the likelihood assumes."
    )
    summary = report.study("spread.toml").summary()
    schemes = fj.read_study(report.source / "spread.toml")["observe"][: len(summary)]
    summary["scheme"] = [scheme.name for scheme in schemes]
    summary["spread"] = [scheme.spread if scheme.name == "relative" else scheme.relative for scheme in schemes]
    measures = ("bias", "coverage")

    def cells(row: dict) -> Iterable[str]:
        return (with_error(row[name], row[f"{name}_mcse"]) for name in measures)

    rows = [[row["scheme"], f"±{row['spread']:.0%}", *cells(row), row["failures"]] for _, row in summary.iterrows()]
    report.table(["scheme", "spread", "bias of the shape", "coverage of its 95% interval", "failed"], rows)
    figure, axes = panels(1, 2)
    for ax, name, ideal in zip(axes[0], measures, (0, 0.95), strict=True):
        for scheme, own in summary.groupby("scheme", sort=False):
            ax.errorbar(own["spread"], own[name], 2 * own[f"{name}_mcse"], marker="o", markersize=4, label=scheme)
        ax.axhline(ideal, color="grey", linewidth=0.8, zorder=0)
        ax.set(xlabel="relative spread", ylabel=f"{name} for the shape")
    axes[0, 0].legend(frameon=False)
    report.figure("spread", figure, "The bias and the coverage, with bars of two Monte Carlo errors.")


def approximation(report: Report) -> None:
    report.heading("Lindley and Tierney-Kadane against quadrature")
    report.text(
        "Weibull(2, 1), ±5%, gamma priors, 400 replications. The error is the median distance from the posterior mean "
        "by `quadrature`, over the samples on which every method succeeds. Theory says that it falls as 1/n for the "
        "MLE and as 1/n² for both approximations; the last column is the fitted power of n."
    )
    result = report.study("approximation.toml", quick=("newton", "quadrature"))
    estimates = result.estimates().astype({"method": str, "target": str})
    wide = estimates.pivot(index=["target", "n", "replication"], columns="method", values="estimate")
    errors = (
        wide.dropna().sub(wide["quadrature"], axis=0).abs().drop(columns="quadrature").groupby(["target", "n"]).median()
    )
    figure, axes = panels(1, 2)
    rows, sizes = [], sorted(estimates["n"].unique())
    for ax, target in zip(axes[0], ("shape", "scale"), strict=True):
        for method, curve in errors.loc[target].items():
            power = f"{np.polyfit(np.log(curve.index), np.log(curve), 1)[0]:.2f}" if len(curve) > 1 else ""
            rows.append([target, method, *(f"{error:.1e}" for error in curve), power])
            ax.loglog(curve.index, curve, "o-", markersize=4, label=method)
        ax.set(xlabel="n", ylabel=f"median error for the {target}")
    axes[0, 0].legend(frameon=False)
    left_out = wide.loc["shape"].isna().any(axis=1).groupby("n").sum()
    report.table(
        ["target", "method", *(f"n = {n}" for n in sizes), "power"], [*rows, ["", "samples left out", *left_out, ""]]
    )
    report.figure("approximation", figure, "The error of each estimate of the posterior mean.")


def run(report: Report) -> None:
    report.title("Spread and approximation", "Two questions that the papers leave open.")
    spread(report)
    approximation(report)
