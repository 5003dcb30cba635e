"""Rows that need a new process: start-up, peak memory and the number of cores."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
from numpy.testing import assert_allclose

import fuzzyjax as fj

from .sweeps import BURR, Sweep
from .timing import CORES, Bench, Row, Skipped, at_most, duration, faster, on_device, seconds, timed, under_gb

_ENVIRONMENT = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "FUZZYJAX_CACHE": "off"}


class Child:
    """A generator function of a module, run in a new process. Each call gives the next number that it yields."""

    def __init__(self, function: str, cores: slice | None = None, module: str = __name__) -> None:
        pin = f"import os; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[{cores}])\n" if cores else ""
        code = f"{pin}from {module} import *\nfor number in {function}: print(number, flush=True); input()"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen([sys.executable, "-c", code], env=_ENVIRONMENT, **pipes)
        self.first = float(self.process.stdout.readline())

    def __call__(self) -> float:
        print(file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())

    def peak_bytes(self) -> float:
        """End the process, and give its largest resident size."""
        status = Path(f"/proc/{self.process.pid}/status")
        peak = status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else "nan"
        self.process.kill()
        self.process.wait()
        return 1024 * float(peak)


def command_line(bench: Bench) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        options = {
            "env": _ENVIRONMENT | {"FUZZYJAX_CACHE": str(Path(cache, "fuzzyjax"))},
            "check": True,
            "stdout": subprocess.DEVNULL,
        }

        def run(*arguments: str) -> Callable[[], float]:
            return timed(lambda: subprocess.run([sys.executable, *arguments], **options))

        later = run("-m", "fuzzyjax", "fit", "batteries", "--family", "gamma")

        def first() -> float:
            shutil.rmtree(Path(cache, "fuzzyjax"), ignore_errors=True)
            return later()

        base, *times = bench.medians(run("-c", "import jax"), first, later)
    for name, time, target in zip(("first run", "later runs"), times, (6, 3), strict=True):
        work = f"`fuzzyjax fit batteries`, {name}"
        yield Row(work, on_device(time), "included", f"`import jax`: {duration(base)}", *at_most(time / base, target))


def large_fits(n: int) -> Iterator[float]:
    x = 10 * np.random.default_rng(0).weibull(2, n)

    def fit() -> fj.Fit:
        return fj.fit(fj.Weibull, fj.triangular(0.95 * x, x, 1.08 * x))

    while True:
        yield seconds(fit)
        assert_allclose(fit().params["shape"], 2, rtol=0.02)


def large_fit(bench: Bench) -> Iterator[Row]:
    small, large = Child("large_fits(10**5)"), Child("large_fits(10**6)")
    base, ours = bench.medians(small, large)
    beside, _ = f"100,000: {duration(base)}", small.peak_bytes()
    yield Row(
        "One fit of 1,000,000 triangles",
        on_device(ours),
        duration(large.first - ours),
        beside,
        *at_most(ours / base, 12),
    )
    yield under_gb("Its peak memory", large.peak_bytes())


def first_row() -> Iterator[float]:
    measure = Sweep(Bench(1), 100_000).measure
    while True:
        yield statistics.median(measure() for _ in range(3))


def core_scaling(bench: Bench) -> Iterator[Row]:
    if CORES < 2 or jax.default_backend() != "cpu" or not hasattr(os, "sched_setaffinity"):
        raise Skipped("it needs the CPU backend and two cores that can be pinned")
    first, second, both = (Child("first_row()", cores) for cores in (slice(1), slice(1, 2), slice(2)))
    with ThreadPoolExecutor(2) as pool:

        def side_by_side() -> float:
            return 1 / sum(1 / time for time in pool.map(Child.__call__, (first, second)))

        one, two, apart = bench.medians(first, both, side_by_side)
    for child in (first, second, both):
        child.peak_bytes()
    beside = f"1 core: {duration(one)}"
    yield Row("The first row on 2 cores", duration(two), "", beside, *faster(one / two, 1.8))
    # Processes that share nothing show what the second core is worth on this machine.
    yield Row("The same in two separate processes", duration(apart), "", beside, faster(one / apart, 0)[0])


def ten_million(folder: str) -> Iterator[float]:
    yield seconds(lambda: fj.simulate(**BURR, replications=10**7, out=folder, progress=False).summary())


def long_study(bench: Bench) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        child = Child(f"ten_million({folder!r})")
        yield Row("10 million fits to a folder, with the summary (one run)", on_device(child.first), "included")
        yield under_gb("Its peak memory", child.peak_bytes())
