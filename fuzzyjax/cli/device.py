"""`fuzzyjax device`: the same sweeps on JAX's default device and on the CPU."""

import argparse
import dataclasses
import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from .. import observe
from ..common import progress
from ..common.errors import lookup, require_count
from ..common.tables import Table
from ..families import BurrXII, Weibull
from ..storing.chunks import Chunk
from ..study.design.arguments import design
from ..study.execution.batching import Batching
from ..study.execution.job import Job
from ..study.execution.planning import plan

_TRIANGLES = {"truth": BurrXII(1.25, 1.5), "n": 50, "observe": observe.Relative(0.05)}
# One method for each kind of program.
_METHODS = ("em", "lbfgs", "mps", "moments", "cox-snell", "bootstrap", "lindley", "tierney-kadane", "quadrature")
_SAMPLERS = ("metropolis", "gibbs", "nuts")
_NEWTON: dict[str, dict[str, Any]] = {
    "newton": _TRIANGLES,
    "newton, intervals": {"truth": Weibull(2.0, 10.0), "n": 50, "observe": observe.Interval(2.0)},
}
SWEEPS = _NEWTON | {method: _TRIANGLES | {"methods": method} for method in (*_METHODS, *_SAMPLERS)}
_ALLOWED = {"float64": 1e-4, "float32": 0.1}  # in standard errors
_INDEPENDENT_CHAINS = 0.5  # likewise, for a method that magnifies rounding
_MOST_CHANGED = 1e-3  # the share of replications whose status may differ, through rounding
_STAND_IN = Batching(2**30)  # the plan of a small GPU, for a machine that has none
_LEAST = 4  # replications


def _timed(job: Job, count: int) -> tuple[Chunk, float]:
    """Return the results, and the seconds for each replication once the programs are compiled."""
    job.run(0, count)
    began = time.perf_counter()
    return job.run(0, count), (time.perf_counter() - began) / count


def _rows(name: str, fits: int, has_accelerator: bool) -> Iterator[list[str]]:
    """Yield a sweep's row in each precision. It has as many replications as cost `fits` Newton fits."""
    cost = design(**SWEEPS[name]).methods[0].estimator.cost()
    count, dtypes = max(_LEAST, int(fits / cost)), list(_ALLOWED) if name in _NEWTON else ["float64"]
    jobs = {dtype: plan(design(**SWEEPS[name], dtype=dtype), count)[0] for dtype in dtypes}
    expected, on_cpu = _timed(dataclasses.replace(jobs["float64"], platform="cpu"), count)
    for dtype, job in jobs.items():
        found, seconds = _timed(job if has_accelerator else dataclasses.replace(job, batching=_STAND_IN), count)
        gaps = np.abs(found.values - expected.values) / expected.values[..., 1:2]
        gap, changed = np.nanmax(gaps, initial=0), (found.status != expected.status).any((1, 2)).mean()
        allowed = _INDEPENDENT_CHAINS if job.analysis.methods[0][0].magnifies_rounding else _ALLOWED[dtype]
        agrees = np.isfinite(gaps).any() and gap < allowed and changed <= _MOST_CHANGED
        speeds = (f"{1e6 * value:,.1f} µs" for value in (seconds, on_cpu))
        yield [name, dtype, f"{count:,}", *speeds, f"{gap:.1e}", f"{changed:.2%}", "agrees" if agrees else "DIFFERS"]


def run(options: argparse.Namespace) -> int:
    fits, device = require_count("--replications", options.replications, most=10**7), jax.devices()[0]
    chosen = {lookup("method", word, {m: m for m in ("newton", *_METHODS, *_SAMPLERS)}) for word in options.method}
    names = [name for name in SWEEPS if not chosen or name.partition(",")[0] in chosen]
    with progress.doing("checking the device"):
        rows = [row for name in names for row in _rows(name, fits, device.platform != "cpu")]
    header = ["method", "precision", "replications", "each", "on one CPU core", "largest gap", "other status", ""]
    notes = [
        "Samples have n = 50: a Burr XII as triangles of ±5%, or a Weibull as intervals.",
        "The gap is from the CPU's float64 run on the same samples, in its standard errors.",
        "It covers each parameter's estimate, standard error and interval ends.",
    ]
    if device.platform == "cpu":
        notes += ["JAX finds no GPU here, so both sides ran on the CPU, one of them in a GPU's wide batches."]
        notes += ["For a GPU, install fuzzyjax with its 'cuda' or 'cuda13' extra."]
    print(Table(header, rows, f"{device.device_kind}, JAX {jax.__version__}", notes, 2).text())
    return int(any(row[-1] != "agrees" for row in rows))
