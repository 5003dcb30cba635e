"""`fuzzyjax device`: the same sweeps on JAX's default device and on the CPU."""

import argparse
import dataclasses
import time
from typing import Any

import jax
import numpy as np

from .. import observe
from ..common import progress
from ..common.errors import require_count
from ..common.tables import Table
from ..families import BurrXII, Weibull
from ..storing.study_folder import Chunk
from ..study.design.cells import design
from ..study.execution.job import Job
from ..study.execution.planning import plan

_SWEEPS: dict[str, Any] = {
    "Burr XII, triangles of ±5%": (BurrXII, (1.25, 1.5), observe.Relative(0.05)),
    "Weibull, inspection intervals": (Weibull, (2.0, 10.0), observe.Interval(2.0)),
}
_ALLOWED = {"float64": 1e-4, "float32": 0.1}  # in standard errors
_MOST_CHANGED = 1e-3  # the share of replications whose status may differ, through rounding


def _timed(job: Job, count: int) -> tuple[Chunk, float]:
    """Return the results, and the seconds for each fit once the programs are compiled."""
    job.run(0, count)
    began = time.perf_counter()
    return job.run(0, count), (time.perf_counter() - began) / count


def run(options: argparse.Namespace) -> int:
    count, device, rows = require_count("--replications", options.replications, most=10**7), jax.devices()[0], []
    with progress.doing("checking the device"):
        for name, (family, truth, scheme) in _SWEEPS.items():
            study = {"truth": family(*truth), "observe": scheme, "n": 50}
            jobs = {dtype: plan(design(**study, dtype=dtype), count)[0] for dtype in _ALLOWED}
            expected, on_cpu = _timed(dataclasses.replace(jobs["float64"], platform="cpu"), count)
            for dtype, job in jobs.items():
                found, seconds = _timed(job, count)
                gaps = np.abs(found.values[..., 0] - expected.values[..., 0]) / expected.values[..., 1]
                gap, changed = np.nanmax(gaps, initial=0), (found.status != expected.status).any((1, 2)).mean()
                verdict = "agrees" if gap < _ALLOWED[dtype] and changed <= _MOST_CHANGED else "DIFFERS"
                speeds = (f"{1e6 * value:.3g} µs" for value in (seconds, on_cpu))
                rows.append([name, dtype, *speeds, f"{gap:.1e}", f"{changed:.2%}", verdict])
    header = ["sweep, n = 50", "precision", "a fit", "on one CPU core", "largest gap", "other status", ""]
    notes = ["The gap is from the CPU's float64 estimate, in standard errors."]
    notes += ["JAX finds no GPU here; install fuzzyjax with its 'cuda' or 'cuda13' extra."] * (device.platform == "cpu")
    print(Table(header, rows, f"{device.device_kind}, JAX {jax.__version__}, {count:,} replications", notes, 2).text())
    return int(any(row[-1] != "agrees" for row in rows))
