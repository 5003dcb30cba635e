"""Measuring and reporting."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax

from fuzzyjax.common.machine import cores

CORES = cores()


class Skipped(Exception):
    """This machine lacks something that a row needs."""


class Row(NamedTuple):
    work: str
    ours: str
    compiling: str = ""
    beside: str = ""
    result: str = ""
    target: str = ""


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def timed(work: Callable[[], Any], count: int = 1) -> Callable[[], float]:
    """A measurement of the seconds for each of the `count` things that `work` does."""
    return lambda: seconds(work) / count


@dataclass
class Bench:
    rounds: int
    _first: dict[str, float] = field(default_factory=dict)

    def medians(self, *measurements: Callable[[], float]) -> list[float]:
        """The measurements take turns, so that a change in the machine's speed affects them alike."""
        runs = [[measure() for measure in measurements] for _ in range(self.rounds)]
        return [statistics.median(column) for column in zip(*runs, strict=True)]

    def compiling(self, name: str, work: Callable[[], Any]) -> str:
        """How much longer the first call takes than the second. It must come before any other call of `work`."""
        if name not in self._first:
            self._first[name] = seconds(work) - seconds(work)
        return duration(self._first[name])


def duration(value: float) -> str:
    scale, unit = next(
        pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "")) if value >= pair[0] or not pair[0]
    )
    return f"{value / scale:.3g} {unit}" if scale else f"{value * 1e6:.2g} µs"


def on_device(value: float) -> str:
    device = jax.devices()[0]
    return f"{duration(value)}, " + (f"{CORES} cores" if device.platform == "cpu" else device.device_kind)


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"


def against(target: str, *, met: bool) -> str:
    """A row's target with its verdict."""
    return f"{target}: {'met' if met else '**missed**'}"


def faster(ratio: float, target: float) -> tuple[str, str]:
    return f"{_times(ratio)} as fast", against(_times(target), met=ratio >= target)


def at_most(ratio: float, target: float) -> tuple[str, str]:
    return f"{_times(ratio)} the time", against(f"≤ {_times(target)}", met=ratio <= target)


def under_gb(work: str, peak: float, most: int = 2) -> Row:
    return Row(work, f"{peak / 1e9:.2f} GB", target=against(f"< {most} GB", met=peak < most * 1e9))
