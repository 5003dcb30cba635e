"""Rows about regressions, and about the larger table of families."""

from collections.abc import Iterator

import numpy as np
from numpy.testing import assert_allclose

import fuzzyjax as fj

from . import peers
from .cold_starts import once
from .peers import Numbers
from .processes import Child
from .sweeps import Sweep
from .timing import Bench, Row, at_most, duration, faster, on_device, seconds, timed, under_gb


def sample(n: int, count: int) -> tuple[Numbers, dict[str, Numbers]]:
    """Weibull lifetimes and their covariates."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(count, n))
    return np.exp(2.3 + np.linspace(-0.3, 0.2, count) @ x) * rng.weibull(2, n), {f"x{i}": v for i, v in enumerate(x)}


def large_regression(bench: Bench) -> Iterator[Row]:
    """Each side starts from the columns, and stops at the estimates and their covariance."""
    x, covariates = sample(100_000, 10)
    left, right = 2 * np.floor(x / 2), 2 * np.floor(x / 2) + 2

    def ours() -> fj.Fit:
        return fj.fit(fj.Weibull, fj.interval(left, right).with_covariates(covariates), formula="+".join(covariates))

    compiling, table = bench.compiling("regression", ours), np.array([[left, right, *covariates.values()]])
    assert_allclose(peers.survreg_with_covariates(table)[1][0], list(ours().params.values()), rtol=1e-5, atol=1e-7)
    mine, theirs = bench.medians(timed(ours), lambda: peers.survreg_with_covariates(table)[0])
    work = "One interval-censored Weibull regression: 100,000 rows, 10 covariates"
    yield Row(
        work, f"{duration(mine)}, 1 core", compiling, f"R `survreg`: {duration(theirs)}", *faster(theirs / mine, 2)
    )


def regression_sweep(bench: Bench) -> Iterator[Row]:
    covariates, values = sample(200, 3)[1], {"scale:x0": -0.3, "scale:x1": 0.1, "scale:x2": 0.2}
    truth = fj.regression(fj.Weibull, "x0 + x1 + x2", {"shape": 2.0, "scale:Intercept": 2.3} | values)
    sweep = Sweep(bench, 40_000, truth=truth, n=200, observe=fj.observe.Interval(2.0), covariates=covariates)
    tables = np.array([[*sweep.result.replay(i).core, *covariates.values()] for i in range(300)])
    assert_allclose(peers.survreg_with_covariates(tables)[1], sweep.found(300), rtol=1e-5, atol=1e-6)
    ours, theirs = bench.medians(sweep.measure, lambda: peers.survreg_with_covariates(tables)[0])
    work, beside = (
        "A sweep of such regressions: n = 200, 3 covariates, a fit",
        f"R `survreg`: {duration(theirs)}, 1 core",
    )
    yield Row(work, on_device(ours), sweep.compiling, beside, *faster(theirs / ours, 30))


def compiling(entry: str, coefficients: int) -> Iterator[float]:
    """By how much the first call in a process is slower than the second. It reads a formula before that."""
    x, covariates = sample(400, coefficients - 1)
    data, formula = fj.fuzzify(x, relative=0.05).with_covariates(covariates), "+".join(covariates)
    fj.fit(fj.Exponential, fj.crisp(x).with_covariates(covariates), formula=formula)

    def work() -> float:
        return float(getattr(fj, entry)(fj.Weibull, data, formula=formula).loglik)

    yield seconds(work) - seconds(work)


def compile_times(bench: Bench) -> Iterator[Row]:
    def measure(entry: str, coefficients: int) -> float:
        child = Child(f"compiling({entry!r}, {coefficients})", module=__name__)
        child.peak_bytes()
        return child.first

    for entry in ("fit", "estimate"):
        few, many = bench.medians(*(lambda entry=entry, size=size: measure(entry, size) for size in (2, 20)))
        work = f"Compiling `fj.{entry}` with 20 coefficients"
        yield Row(work, on_device(many), "", f"With 2: {duration(few)}", *at_most(many / few, 2))


def large_fits(n: int) -> Iterator[float]:
    x, covariates = sample(n, 10)

    def fit() -> fj.Fit:
        data = fj.triangular(0.95 * x, x, 1.08 * x).with_covariates(covariates)
        return fj.fit(fj.Weibull, data, formula="+".join(covariates))

    while True:
        yield seconds(fit)
        assert_allclose(fit().params["scale:x0"], -0.3, rtol=0.02)


def many_triangles(bench: Bench) -> Iterator[Row]:
    small, large = (Child(f"large_fits({n})", module=__name__) for n in (10**5, 10**6))
    base, ours = bench.medians(small, large)
    beside, _ = f"100,000: {duration(base)}", small.peak_bytes()
    work = "One fit of 1,000,000 triangles with 10 covariates"
    yield Row(work, on_device(ours), duration(large.first - ours), beside, *at_most(ours / base, 12))
    yield under_gb("Its peak memory", large.peak_bytes(), 3)


def all_families(bench: Bench) -> Iterator[Row]:
    for name, words in (("compare", "triangles"), ("compare-censored", "censored triangles")):
        few, every = bench.medians(*(lambda work=work: once(work) for work in (name, f"{name}-all")))
        work = f"`fj.compare` of all 24 families: {words}"
        yield Row(work, on_device(every), "included", f"14 families: {duration(few)}", *at_most(every / few, 2))
