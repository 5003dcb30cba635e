"""Rows about `fj.fit`."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from numpy.testing import assert_allclose

import fuzzyjax as fj

from . import peers
from .peers import Numbers
from .sweeps import INTERVALS, Sweep
from .timing import Bench, Row, duration, faster, timed


def one_fit(bench: Bench) -> Iterator[Row]:
    """Each side starts from the two arrays of ends, and stops at the estimates."""
    samples = [Sweep(bench, 8, **INTERVALS).result.replay(i).core for i in range(8)]

    def ours(left: Numbers, right: Numbers) -> list[float]:
        return list(fj.fit(fj.Weibull, fj.interval(left, right)).params.values())

    def each(fitter: Callable[..., Any], repeats: int = 1) -> list[Any]:
        return [fitter(*ends) for ends in samples * repeats]

    compiling, others = bench.compiling("fit", lambda: each(ours)), peers.interval_weibull()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the peers warn of the intervals that start at 0
        for fitter in others.values():
            assert_allclose(each(fitter), each(ours), rtol=1e-3)
        measurements = [timed(functools.partial(each, fitter, 3), 24) for fitter in others.values()]
        mine, *times = bench.medians(timed(lambda: each(ours, 50), 400), *measurements)
    beside = ", ".join(f"{name} {duration(time)}" for name, time in zip(others, times, strict=True))
    yield Row(
        "One `fj.fit` of that data", f"{duration(mine)}, 1 core", compiling, beside, *faster(min(times) / mine, 10)
    )


def compilations(bench: Bench) -> Iterator[Row]:
    events: list[str] = []

    def listen(event: str, duration: float, **_: Any) -> None:
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    rng = np.random.default_rng(0)
    for n in range(20, 1020, 20):
        fj.fit(fj.LogLogistic, fj.fuzzify(np.exp(rng.logistic(size=n) / 3), relative=0.05))
    count = sum(event.endswith("backend_compile_duration") for event in events)
    yield Row("50 data sets of 20 to 1,000 rows", f"{count} compilations")
