"""The example, tables and figures of Roohanizadeh, Baloui Jamkhaneh and Deiri."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas

import fuzzyjax as fj

from ..reporting import LEGEND, Report, fit, panels, values, with_error


def priors(pilot: pandas.DataFrame) -> dict[str, Any]:
    moments = {row["target"]: (row["mean"], row["empse"] ** 2) for _, row in pilot.iterrows()}
    kinds = {"shape": "gamma", "scale": "inverse-gamma"}
    return {name: fj.prior_from_moments(*moments[name], kind) for name, kind in kinds.items()}


def printed_update(data: fj.FuzzyData, shape: float, scale: float) -> tuple[float, float]:

    def u(x: np.ndarray) -> np.ndarray:
        return (x / scale) ** shape

    def integral(g: Callable) -> np.ndarray:
        return data.integrate(lambda x: g(x) * u(x) / x * np.exp(-u(x)), (0, math.inf))

    def mean(g: Callable) -> float:
        return float((integral(g) / integral(lambda x: 1)).mean())

    return 1 / mean(lambda x: (u(x) - 1) * np.log(x / scale)), scale / mean(u)


def example(report: Report, prior: dict[str, Any]) -> None:
    report.heading("Table 1: the example")
    data = fj.datasets.load("weibull_intuitionistic")
    mle = fit(fj.Weibull, data)
    (a, b, _, c), bayes = data.corners, fit(fj.Weibull, data, "tierney-kadane", prior=prior)
    report.text(
        "Each pair is (shape, scale). Where μ and ν share their feet, the weight is a triangle times (1 + w - u) / 2, "
        "so w and u change no estimate, as the last row shows."
    )
    report.example(
        [
            ("`newton`", "5.32, 9.47", values(mle)),
            ("`em`", "5.38, 10.61", values(fit(fj.Weibull, data, "em"))),
            ("`tierney-kadane`", "4.79, 9.63", values(bayes)),
            ("`newton` without w and u", "5.32, 9.47", values(fit(fj.Weibull, fj.triangular(a, b, c)))),
        ]
    )
    report.text("The MLE is a fixed point of the printed EM update, but the update moves away from it. From 0.1% off:")
    path = [(mle.params["shape"], 1.001 * mle.params["scale"])]
    while len(path) < 6 and min(path[-1]) > 0:
        path.append(printed_update(data, *path[-1]))
    report.table(["step", "shape", "scale"], [(step, *point) for step, point in enumerate(path)])
    figure, axes = panels(1, 2)
    x, w, u = np.linspace(0, 1.1, 221), 0.6, 0.25
    triangle = fj.triangular(0.1, 0.5, 1).membership(x)
    axes[0, 0].plot(x, w * triangle, label="membership")
    axes[0, 0].plot(x, 1 - (1 - u) * triangle, label="non-membership")
    axes[0, 0].plot(x, fj.intuitionistic(0.1, 0.5, 1, w=w, u=u).membership(x), "--", label="weight")
    axes[0, 0].set(xlabel="x", title=f"An observation with w = {w}, u = {u}")
    axes[0, 0].legend(frameon=False, loc="center right", fontsize="small")
    fj.plots.contours(mle, axes[0, 1]).plot([5.32, 5.38], [9.47, 10.61], "kx")
    report.figure("example", figure, "Figures 1 and 2. The dot is the MLE, and the crosses are the printed estimates.")


def explanation(report: Report, summary: pandas.DataFrame) -> None:
    report.heading("Why they differ: the information bound, and the sample drawn once")
    printed = report.printed(2).query("method == 'newton' and target == 'shape'")
    rows = []
    for _, row in printed.merge(summary, on=["dist", "n", "method", "target"], suffixes=("", "_ours")).iterrows():
        bound = 6 / math.pi**2 * row["truth"] ** 2 / row["n"]
        ours = with_error(row["mse_ours"], row["mse_mcse"])
        rows.append([row["dist"], row["n"], row["mse"], bound, ours, "yes" if float(row["mse"]) < bound else "no"])
    report.text("With exact data an unbiased estimate of the shape γ has a variance of at least 6 γ² / (π² n).")
    report.table(["truth", "n", "printed MSE", "bound", "our MSE", "printed is below the bound"], rows)
    report.text(
        "The paper's R code for maximum likelihood draws the lifetimes once, outside the loop, and redraws only the "
        "feet. The MSE is then the squared error of that one sample, plus a little. Here is that design for five "
        "samples of 30 from Weibull(5, 10), with the feet redrawn each time. The paper has bias 0.24 and MSE 0.083."
    )
    rng, rows = np.random.default_rng(0), []
    for sample in range(1, 6):
        x = 10 * rng.weibull(5, 30)

        def redraw(x: np.ndarray = x) -> fj.FuzzyData:
            return fj.triangular(x - rng.random(30), x, x + rng.random(30))

        errors = np.array([fit(fj.Weibull, redraw()).params["shape"] - 5 for _ in range(8 if report.quick else 1000)])
        rows.append([sample, float(errors.mean()), float((errors**2).mean()), float(errors.var(ddof=1))])
    report.table(["sample", "bias of the shape", "MSE", "variance"], rows)


def run(report: Report) -> None:
    report.title(
        "Roohanizadeh, Baloui Jamkhaneh and Deiri: Weibull",
        "A reproduction of *Parameters and reliability estimation for the Weibull distribution based on intuitionistic "
        "fuzzy lifetime data*.",
    )
    report.heading("Assumptions")
    report.points(
        "Each foot is uniform within 1 of the lifetime, as in the paper's R code, and the lifetimes are drawn anew in "
        "every replication.",
        "The priors match the mean and variance of 1,000 estimates from exact samples, as the text says. Those samples "
        "have size 30 for every n, as in the code. The code's extra divisions by 2 and 12 are left out.",
        "`em` is the real algorithm, since the printed update diverges.",
        "Table 3 gives 0.449329 as R(10) for shape 1. That is R(8); R(10) is 0.367879. We compare at t = 10.",
    )
    pilot = report.study("pilot.toml").summary()
    truths = [
        truth for truth in fj.read_study(report.source / "tables.toml")["truth"] if repr(truth) in set(pilot["dist"])
    ]
    beliefs = [priors(pilot[pilot["dist"] == repr(truth)]) for truth in truths]
    example(report, beliefs[0])
    pairs = zip(truths, beliefs, strict=True)
    summary = pandas.concat(
        report.study("tables.toml", f"shape-{t.shape:g}", truth=[t], prior=p).summary() for t, p in pairs
    )
    explanation(report, summary)
    for table, subject in ((2, "parameters"), (3, "reliability")):
        report.heading(f"Table {table}: {subject}, 1,000 replications")
        report.text(LEGEND)
        report.beside(report.printed(table), summary)
