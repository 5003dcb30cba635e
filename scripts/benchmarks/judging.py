"""Rows about reading a large file, and about the nonparametric estimate."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas
from numpy.testing import assert_allclose

import fuzzyjax as fj

from . import peers
from .processes import Child
from .timing import Bench, Row, at_most, duration, seconds, timed, under_gb


def large_file(bench: Bench) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    frame = pandas.DataFrame({"time": np.round(1000 * rng.weibull(2, 10**6), 3), "event": rng.integers(0, 2, 10**6)})
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "large.csv", index=False)
        assert_allclose(fj.read(path).core[0], frame["time"])
        ours, theirs = bench.medians(timed(lambda: fj.read(path)), timed(lambda: pandas.read_csv(path)))
    beside = f"`pandas.read_csv`: {duration(theirs)}"
    yield Row("Reading a CSV of 1,000,000 rows", duration(ours), "", beside, *at_most(ours / theirs, 3))


def of_triangles() -> Iterator[float]:
    data = fj.observe.NoisyReport(relative=0.2).sample(0, fj.Weibull(2.0, 10.0), 10_000)
    while True:
        yield seconds(lambda: fj.npmle(data))


def nonparametric(bench: Bench) -> Iterator[Row]:
    child = Child("of_triangles()", module=__name__)
    yield Row("`fj.npmle` of 10,000 triangles of ±20%", f"{duration(bench.medians(child)[0])}, 1 core")
    yield under_gb("Its peak memory", child.peak_bytes())
    bells = fj.gaussian(10 * np.random.default_rng(0).weibull(2, 2000), 1.0)
    fj.npmle(bells)
    yield Row("`fj.npmle` of 2,000 Gaussian rows", duration(bench.medians(timed(lambda: fj.npmle(bells)))[0]))
    rng, t = np.random.default_rng(0), np.array([5.0, 10.0, 15.0])
    x, seen = 10 * rng.weibull(2, 100_000), np.round(20 * rng.random((2, 10_000)).cumsum(0) / 2, 0)
    visits, y = np.c_[np.zeros(10_000), seen[0] + 1, seen[1] + 2, np.full(10_000, np.inf)], x[:10_000]
    place = (visits < y[:, None]).sum(1)
    cases = {
        "100,000 right-censored rows": (x, np.where(rng.random(len(x)) < 0.3, np.inf, x), 1e-9),
        "10,000 intervals": (*(visits[np.arange(len(y)), place + k] for k in (-1, 0)), 5e-3),
    }
    for name, (left, right, tolerance) in cases.items():

        def ours(left: peers.Numbers = left, right: peers.Numbers = right) -> peers.Numbers:
            return fj.npmle(fj.interval(left, right)).sf(t)

        theirs, survival = peers.survfit(left, right, t)
        assert_allclose(ours(), survival, atol=tolerance)
        (mine,) = bench.medians(timed(ours))
        beside = f"R `survfit`, one run: {duration(theirs)}"
        yield Row(f"`fj.npmle` of {name}", f"{duration(mine)}, 1 core", "", beside, *at_most(mine / theirs, 2))
