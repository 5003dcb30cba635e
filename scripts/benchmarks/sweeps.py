"""Rows about `fj.simulate`."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import fuzzyjax as fj

from . import peers
from .peers import Numbers
from .timing import Bench, Row, Skipped, at_most, duration, faster, on_device, timed

BURR = {"truth": fj.BurrXII(1.25, 1.5), "n": 50, "observe": fj.observe.Relative(peers.SPREAD), "seed": 1}
INTERVALS = {"truth": fj.Weibull(2.0, 10.0), "observe": fj.observe.Interval(2.0)}


class Gompertz(fj.Family):
    """A user's family, with no CDF, quantile or starting values of its own."""

    shape: float = fj.positive()
    rate: float = fj.positive()

    def log_density(self, x: Any) -> Any:
        return jnp.log(self.shape * self.rate) + self.rate * x - self.shape * jnp.expm1(self.rate * x)


class Chen(fj.Family):
    """Another, with a bathtub hazard (Chen, 2000)."""

    rate: float = fj.positive()
    shape: float = fj.positive()

    def log_density(self, x: Any) -> Any:
        power = x**self.shape
        return jnp.log(self.rate * self.shape * power / x) + power - self.rate * jnp.expm1(power)


class OwnBurr(fj.Family):
    """The first row's problem, from nothing but the textbook density."""

    alpha: float = fj.positive()
    beta: float = fj.positive()

    def log_density(self, x: Any) -> Any:
        power = (self.alpha - 1) * jnp.log(x) - (self.beta + 1) * jnp.log1p(x**self.alpha)
        return jnp.log(self.alpha * self.beta) + power


class Sweep:
    """The first row's study with some changes. It needs enough replications to be compiled."""

    def __init__(self, bench: Bench, replications: int = 200_000, **changes: Any) -> None:

        def run(count: int) -> fj.StudyResult:
            return fj.simulate(**BURR | changes, replications=count, progress=False)

        # The whole run is the warm-up, since a rare sample may need the program of a finer grid.
        self.compiling = bench.compiling(repr(changes), lambda: run(replications))
        self.measure: Callable[[], float] = timed(lambda: run(replications), replications)
        self.result = run(min(replications, 2000))

    def found(self, count: int, column: str = "estimate") -> Numbers:
        """A column for the first replications and the last method."""
        rows = self.result.estimates().query("replication < @count")
        return rows[rows["method"] == rows["method"].iloc[-1]][column].to_numpy().reshape(count, -1)

    def peaks(self, count: int) -> Numbers:
        return np.array([self.result.replay(i).core[0] for i in range(count)])

    def check_against_fit(self, family: type[fj.Family], method: str = "newton") -> None:
        single = fj.fit(family, self.result.replay(0), method)
        assert_allclose(self.found(1)[0], list(single.params.values()), rtol=1e-6)


def against_scipy(bench: Bench) -> Iterator[Row]:
    sweep = Sweep(bench)
    samples = sweep.peaks(16)

    def scipy() -> list[Numbers]:
        return [peers.scipy_fuzzy_burr(peaks) for peaks in samples]

    assert_allclose(scipy(), sweep.found(16), rtol=1e-5)
    ours, theirs = bench.medians(sweep.measure, timed(scipy, 16))
    beside = f"SciPy `quad` in BFGS: {duration(theirs)}, 1 core"
    yield Row(
        "Sweep: Burr XII, n = 50, ±5%, a fit", on_device(ours), sweep.compiling, beside, *faster(theirs / ours, 6000)
    )


def other_families(bench: Bench) -> Iterator[Row]:
    truths = {
        "gamma": fj.Gamma(3.0, 2.0),
        "Weibull": fj.Weibull(2.0, 10.0),
        "inverse Lindley": fj.InverseLindley(1.0),
        "a user's Burr XII": OwnBurr(1.25, 1.5),
        "a user's Gompertz": Gompertz(0.1, 1.0),
    }
    burr, sweeps = Sweep(bench), [Sweep(bench, truth=truth) for truth in truths.values()]
    for truth, sweep in zip(truths.values(), sweeps, strict=True):
        sweep.check_against_fit(type(truth))
    base, *times = bench.medians(burr.measure, *(sweep.measure for sweep in sweeps))
    for name, sweep, ours in zip(truths, sweeps, times, strict=True):
        yield Row(
            f"The same for {name}",
            on_device(ours),
            sweep.compiling,
            f"Burr XII: {duration(base)}",
            *at_most(ours / base, 2),
        )


def with_approximations(bench: Bench) -> Iterator[Row]:
    newton, sweep = Sweep(bench), Sweep(bench, 200_000, methods=["newton", "lindley", "tierney-kadane"])
    sweep.check_against_fit(fj.BurrXII, "tierney-kadane")
    base, ours = bench.medians(newton.measure, sweep.measure)
    work = "The same with Lindley and Tierney-Kadane"
    yield Row(work, on_device(ours), sweep.compiling, f"Newton alone: {duration(base)}", *at_most(ours / base, 4))


def bootstrap(bench: Bench) -> Iterator[Row]:
    sweep = Sweep(bench, 1200, observe="exact", methods="bootstrap")
    x, count = sweep.peaks(1)[0], 200
    resamples = np.random.default_rng(0).choice(x, (count, 50))

    def scipy() -> Numbers:
        return np.array([peers.scipy_burr(resample) for resample in resamples])

    mle, draws = peers.scipy_burr(x), scipy()
    assert_allclose(list(fj.fit(fj.BurrXII, fj.crisp(x)).params.values()), mle, rtol=1e-3)
    assert (abs(2 * mle - draws.mean(0) - sweep.found(1)[0]) < 4 * draws.std(0) * np.sqrt(1 / count + 1e-3)).all()
    ours, theirs = bench.medians(lambda: sweep.measure() / 1001, timed(scipy, count))
    work, beside = "Bootstrap sweep: exact Burr XII, a fit", f"`burr12.fit`: {duration(theirs)}, 1 core"
    yield Row(work, on_device(ours), sweep.compiling, beside, *faster(theirs / ours, 1500))


def against_survreg(bench: Bench) -> Iterator[Row]:
    sweep = Sweep(bench, **INTERVALS)
    ends = np.array([sweep.result.replay(i).core for i in range(500)])
    assert_allclose(peers.survreg(ends)[1], sweep.found(500), rtol=1e-5)
    ours, theirs = bench.medians(sweep.measure, lambda: peers.survreg(ends)[0])
    work, beside = "Sweep: interval-censored Weibull, a fit", f"R `survreg`: {duration(theirs)}, 1 core"
    yield Row(work, on_device(ours), sweep.compiling, beside, *faster(theirs / ours, 50))


def effective_draws(bench: Bench) -> Iterator[Row]:
    """Both sides are credited with the mean, over four samples, of the smaller effective size of the two parameters."""
    from numpyro.diagnostics import effective_sample_size

    for method in ("metropolis", "gibbs"):
        sweep = Sweep(bench, 400, methods=method)
        fits = [fj.fit(fj.BurrXII, sweep.result.replay(i), method) for i in range(4)]
        starts = [(f.data.core[0], np.array(list(f.params.values())), f.cov) for f in fits]

        def loop(starts: list[Any] = starts) -> Numbers:
            return np.array([peers.numpy_metropolis(*start, 10_000, 0) for start in starts])

        chains = loop()
        their_sizes = np.array([effective_sample_size(chain[None]) for chain in chains])
        our_sizes = np.array([effective_sample_size(np.stack(list(f.draws.values()), -1)) for f in fits])
        assert (
            abs(chains.mean(1) - sweep.found(4)) < 4 * chains.std(1) * np.sqrt(1 / their_sizes + 1 / our_sizes)
        ).all()
        times = bench.medians(sweep.measure, timed(loop, 4))
        ours, theirs = np.divide(times, [our_sizes.min(1).mean(), their_sizes.min(1).mean()])
        work, beside = f"Sweep with `{method}`, an effective draw", f"NumPy loop: {duration(theirs)}, 1 core"
        yield Row(work, on_device(ours), sweep.compiling, beside, *faster(theirs / ours, 30))


@contextlib.contextmanager
def _one_core() -> Iterator[None]:
    """Pin every thread of the process."""
    if not hasattr(os, "sched_setaffinity"):
        raise Skipped("it needs Linux to pin a process to one core")

    def pin(cores: set[int]) -> None:
        for thread in Path("/proc/self/task").iterdir():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), cores)

    every = os.sched_getaffinity(0)
    pin({min(every)})
    try:
        yield
    finally:
        pin(every)


def against_c(bench: Bench) -> Iterator[Row]:
    def only_sampling(family: type[fj.Family], data: fj.FuzzyData, key: Any) -> fj.Family:
        return family(data.core[0].sum(), 1.0)

    sweep, sampling, exact = Sweep(bench), Sweep(bench, methods=only_sampling), Sweep(bench, observe="exact")
    with tempfile.TemporaryDirectory() as folder:
        kernel = peers.c_kernel(Path(folder))
        found = kernel(stats.burr12.cdf(sweep.peaks(100), 1.25, 1.5))
        assert_allclose(found[:, :2], sweep.found(100), rtol=1e-7)
        assert_allclose(found[:, 2:], sweep.found(100, "stderr"), rtol=1e-4)
        uniform = np.random.default_rng(0).random((100_000, 50))
        with _one_core():
            ours, drawing, centres, limit = bench.medians(
                sweep.measure, sampling.measure, exact.measure, timed(lambda: kernel(uniform), len(uniform))
            )
    beside = f"Hand-derived C: {duration(limit)}, 1 core"
    yield Row("The first row and its limit", f"{duration(ours)}, 1 core", "", beside, *at_most(ours / limit, 1.25))
    yield Row("Its sampling and output alone", f"{duration(drawing)}, 1 core", result=f"{drawing / ours:.0%} of it")
    yield Row("The same sweep of exact values", f"{duration(centres)}, 1 core", result=f"{centres / ours:.0%} of it")


def single_precision(bench: Bench) -> Iterator[Row]:
    double, single = Sweep(bench), Sweep(bench, dtype="float32")
    wide, narrow = (fj.simulate(**BURR, replications=100_000, dtype=t).estimates() for t in ("float64", "float32"))
    error = abs(narrow["estimate"] - wide["estimate"]) / wide["stderr"]
    failed = (narrow["status"] != wide["status"]).sum() // 2
    base, ours = bench.medians(double.measure, single.measure)
    result = f"off by {error.median():.0e} standard errors (worst {error.max():.0e}); {failed} of 100,000 change status"
    yield Row("The first row in float32", on_device(ours), single.compiling, f"float64: {duration(base)}", result)


def against_numpy(bench: Bench) -> Iterator[Row]:
    """The batch of 100 is about the fastest, since it stays in the cache."""
    sweep = Sweep(bench)
    samples = sweep.peaks(100)
    assert_allclose(peers.numpy_fuzzy_burr(samples), sweep.found(100), rtol=1e-6)
    ours, theirs = bench.medians(
        sweep.measure, timed(lambda: [peers.numpy_fuzzy_burr(samples) for _ in range(50)], 5000)
    )
    beside = f"Batched NumPy with derivatives by hand: {duration(theirs)}, 1 core"
    yield Row("The first row again", on_device(ours), "", beside, f"{theirs / ours:.2g}× as fast")


def _wide(bench: Bench, truth: fj.Family, title: str, unit: float, censoring: Any = None) -> Iterator[Row]:
    """`unit` is about the truth's median."""
    observe, options = fj.observe, {"censoring": censoring}
    schemes = {
        "triangles of ±80%": observe.Relative(0.8, **options),
        "noisy reports of ±50%": observe.NoisyReport(relative=0.5, **options),
        f"inspections every {unit / 2:g}": observe.Interval(unit / 2, **options),
        "intuitionistic triangles": observe.Intuitionistic(**options),
        f"triangles of ±{unit / 2:g}, which may cross 0": observe.Absolute(unit / 2, **options),
    }
    narrow = Sweep(bench, 100_000, truth=truth)
    for name, scheme in schemes.items():
        sweep = Sweep(bench, 100_000, truth=truth, observe=scheme)
        sweep.check_against_fit(type(truth))
        base, ours = bench.medians(narrow.measure, sweep.measure)
        yield Row(
            f"{title}: {name}", on_device(ours), sweep.compiling, f"±5%: {duration(base)}", *at_most(ours / base, 5)
        )


def wide_data(bench: Bench) -> Iterator[Row]:
    yield from _wide(bench, BURR["truth"], "Burr XII", 1)
    yield from _wide(bench, BURR["truth"], "Burr XII, 20% censored", 1, fj.observe.TypeII(0.8))


def nearly_degenerate(bench: Bench) -> Iterator[Row]:
    """About one sample in a hundred barely identifies the parameters."""
    for truth in (Gompertz(0.1, 1.0), Chen(0.5, 0.8)):
        narrow, sweep = Sweep(bench, truth=truth), Sweep(bench, 24_000, truth=truth, observe=fj.observe.Relative(0.8))
        sweep.check_against_fit(type(truth))
        base, ours = bench.medians(narrow.measure, sweep.measure)
        work, beside = f"A user's {type(truth).__name__}: triangles of ±80%", f"±5%: {duration(base)}"
        yield Row(work, on_device(ours), sweep.compiling, beside, *at_most(ours / base, 20))


def wide_data_of_others(bench: Bench) -> Iterator[Row]:
    yield from _wide(bench, fj.Gamma(3.0, 2.0), "Gamma", 4)
    yield from _wide(bench, OwnBurr(1.25, 1.5), "A user's Burr XII", 1)
