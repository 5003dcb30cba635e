"""`fuzzyjax device`: the same sweeps on JAX's default device and on the CPU."""

import argparse
import dataclasses
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from .. import observe
from ..backend import devices
from ..backend.arrays import Numbers
from ..common import progress
from ..common.errors import lookup, require_count
from ..families import BurrXII, Gamma, Weibull
from ..families.formula.family import parse_family
from ..storing.chunks import Chunk
from ..study.design.arguments import design
from ..study.execution import bundles
from ..study.execution.batching import Batching
from ..study.execution.job import Job
from ..study.execution.planning import plan
from ..study.execution.tasks import Task

_TRIANGLES = {"truth": BurrXII(1.25, 1.5), "n": 50, "observe": observe.Relative(0.05)}
# One method for each kind of program.
_METHODS = ("em", "lbfgs", "mps", "moments", "cox-snell", "bootstrap", "lindley", "tierney-kadane", "quadrature")
SAMPLERS = ("metropolis", "gibbs", "nuts")
_CHEN = "S(x) = exp(lambda*(1 - exp(x^beta)))"
_ALLOWED = {"float64": 1e-4, "float32": 0.1}  # in standard errors
_INDEPENDENT_CHAINS = 0.5  # likewise, for a method that magnifies rounding
_MOST_CHANGED = 1e-3  # the share of replications whose status may differ, through rounding
_STAND_IN = Batching(2**30)  # the plan of a small GPU, for a machine that has none
_LEAST = 4  # replications
LONG = 10**8  # replications, for which a sweep is planned so that only the device limits its batch
_LINE = "{:<26}{:>9}{:>12}{:>14}{:>10}{:>14}{:>13}{:>14}  {}"
_NOTES = """
Samples have n = 50. They are a Burr XII as triangles of ±5%, unless the name says otherwise.
The gap is from the CPU's float64 run on the same samples, in its standard errors.
It covers each parameter's estimate, standard error and interval ends; a far end counts as two errors away."""
_WITHOUT_A_GPU = """JAX finds no GPU here, so both sides ran on the CPU, one of them in a GPU's wide batches.
For a GPU, install fuzzyjax with its 'cuda' or 'cuda13' extra."""


def sweeps() -> dict[str, dict[str, Any]]:
    """Return the arguments of `simulate` for each kind of sweep, by a name that starts with its method."""
    newton = {
        "newton": {},
        "newton, intervals": {"truth": Weibull(2.0, 10.0), "observe": observe.Interval(2.0)},
        "newton, wide gamma": {"truth": Gamma(2.0, 3.0), "observe": observe.Interval(2.0)},
        "newton, triangles of 80%": {"observe": observe.Relative(0.8)},
        "newton, a formula": {"truth": parse_family(_CHEN)(0.5, 0.8)},
    }
    others = {method: {"methods": method} for method in (*_METHODS, *SAMPLERS)}
    return {name: _TRIANGLES | changes for name, changes in (newton | others).items()}


class Agreement(NamedTuple):
    """How the results of two devices differ on the same samples."""

    gap: float  # the largest, in standard errors; NaN if no sample has an estimate on both
    changed: float  # the share of the samples that have another status

    @classmethod
    def of(cls, values: Numbers, statuses: Any, right_values: Numbers, right_statuses: Any) -> "Agreement":
        """Compare arrays with the samples on their first axis, and (estimate, stderr, low, high) on their last."""
        # A weak estimate's interval on the log scale may end at 1e30, so an end is judged by its own distance.
        reach = np.abs(right_values - right_values[..., :1]) * [0, 0, 0.5, 0.5]
        gaps = np.abs(values - right_values) / np.fmax(right_values[..., 1:2], reach)
        changed = (statuses != right_statuses).reshape(len(statuses), -1).any(1)
        return cls(float(np.fmax.reduce(gaps, None)), float(changed.mean()))

    def holds(self, dtype: str = "float64", magnifies_rounding: bool = False) -> bool:
        allowed = _INDEPENDENT_CHAINS if magnifies_rounding else _ALLOWED[dtype]
        return self.gap < allowed and self.changed <= _MOST_CHANGED


def _timed(job: Job, count: int, device: Any) -> tuple[Chunk, float]:
    """Return the results, and the seconds for each replication once the programs are compiled."""
    work = [job], bundles.Bundle([Task(0, 0, count)])
    with jax.default_device(device):
        bundles.run(*work)
        began = time.perf_counter()
        ((chunk, _),) = bundles.run(*work)
    assert isinstance(chunk, Chunk)
    return chunk, (time.perf_counter() - began) / count


def _rows(name: str, study: dict[str, Any], fits: int, card: Any) -> Iterator[list[str]]:
    """Yield a sweep's row in each precision.

    The CPU takes as many replications as cost `fits` Newton fits. A GPU is only fast when it is full, so it takes a
    whole batch, which starts with those.
    """
    method, is_real = design(**study).methods[0].estimator, card.platform != "cpu"
    count, dtypes = max(_LEAST, int(fits / method.cost())), list(_ALLOWED) if name == "newton" else ["float64"]
    jobs = {dtype: plan(design(**study, dtype=dtype), LONG)[0] for dtype in dtypes}
    expected, on_cpu = _timed(jobs["float64"], count, devices.available("cpu")[0])
    for dtype, job in jobs.items():
        batch = max(count, Batching.of(card).widest(job.work(), job.estimates())) if is_real else count
        found, seconds = _timed(job if is_real else dataclasses.replace(job, batching=_STAND_IN), batch, card)
        agreement = Agreement.of(found.values[:count], found.status[:count], *expected)
        verdict = "agrees" if agreement.holds(dtype, method.traits().magnifies_rounding) else "DIFFERS"
        speeds = f"{batch:,}", f"{1e6 * seconds:,.3f} µs", f"{count:,}", f"{1e6 * on_cpu:,.1f} µs"
        yield [name, dtype, *speeds, f"{agreement.gap:.1e}", f"{agreement.changed:.2%}", verdict]


def run(options: argparse.Namespace) -> int:
    fits, card = require_count("--replications", options.replications, most=10**7), devices.available()[0]
    chosen = {lookup("method", word, {m: m for m in ("newton", *_METHODS, *SAMPLERS)}) for word in options.method}
    print(f"{card.device_kind}, JAX {jax.__version__}\n")
    header = "sweep", "precision", "samples", "each", "on a core", "each", "largest gap", "other status", ""
    print(_LINE.format(*header).rstrip(), flush=True)
    verdicts = []
    for name, study in sweeps().items():
        if chosen and name.partition(",")[0] not in chosen:
            continue
        with progress.doing(f"checking {name}"):
            rows = list(_rows(name, study, fits, card))
        print(*(_LINE.format(*row) for row in rows), sep="\n", flush=True)  # now, in case a later sweep never ends
        verdicts += [row[-1] for row in rows]
    print(_NOTES)
    if card.platform == "cpu":
        print(_WITHOUT_A_GPU)
    return int("DIFFERS" in verdicts)
