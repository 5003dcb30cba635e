"""The timed rows of `scripts/check-card`. Each is a process of its own: `python -m cards.speed ROW [ARGUMENT]`."""

import os
import statistics
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from benchmarks import peers
from benchmarks.timing import CORES, against, at_most, duration, faster, seconds
from numpy.testing import assert_allclose
from scipy import stats

import fuzzyjax as fj
from fuzzyjax.cli.device import LONG, sweeps
from fuzzyjax.study.design.arguments import design
from fuzzyjax.study.execution.batching import Batching
from fuzzyjax.study.execution.planning import plan

from .card import IS_REHEARSAL, agreement, card, host, simulate_on

ROOT = Path(__file__).parents[2]
_BASE_RATE, _GRID_SECONDS = 30e6, 180  # the targets: fits a second, and the time for Al-Shomrani's grid
_WORK_FOR_A_CORE = 10**5 if IS_REHEARSAL else 2 * 10**7  # narrow triangles, which take a core some seconds
_BATCHES = 4  # in a timed run, so that the card has one to work on while the host takes another


def base() -> Iterator[str]:
    """The base sweep, steady, beside the CUDA kernel."""
    study, count = sweeps()["newton"] | {"keep": "summaries"}, 2**15 if IS_REHEARSAL else 2**25
    found = simulate_on(card(), **study, replications=count)
    runs = [seconds(lambda: simulate_on(card(), **study, replications=count).summary()) for _ in range(3)]
    each = statistics.median(runs) / count
    yield f"{1e-6 / each:.3g} million fits a second; {against('30 million', met=1 / each >= _BASE_RATE)}"
    with tempfile.TemporaryDirectory() as folder:
        kernel = peers.cuda_kernel(Path(folder), on_the_card=not IS_REHEARSAL)
        peaks = np.array([found.replay(i).core[0] for i in range(20)])
        estimates = found.estimates().query("replication < 20")["estimate"].to_numpy().reshape(20, 2)
        assert_allclose(kernel(stats.burr12.cdf(peaks, 1.25, 1.5))[0][:, :2], estimates, rtol=1e-7)
        uniform = np.random.default_rng(0).random((min(count, 2**21), 50))
        limit = statistics.median(kernel(uniform)[1] for _ in range(3)) / len(uniform)
    yield f"the CUDA kernel takes {duration(limit)} a fit; {'; '.join(at_most(each / limit, 3))}"


def sweep(name: str) -> Iterator[str]:
    """One kind of sweep in full batches, beside all the cores on the same samples."""
    study, device = sweeps()[name] | {"keep": "summaries"}, card()
    (job,) = plan(design(**sweeps()[name]), LONG)
    method = job.analysis.methods[0][0]
    on_cpu = CORES * max(4, int(_WORK_FOR_A_CORE / job.work()))
    batches = 1 if method.traits().magnifies_rounding else _BATCHES  # one batch of NUTS takes long enough
    on_card = on_cpu if IS_REHEARSAL else batches * Batching.of(device).widest(job.work(), job.estimates())
    sides = {device: on_card, host(): on_cpu}

    def run(where: Any) -> fj.StudyResult:
        return simulate_on(where, **study, replications=sides[where])

    with ThreadPoolExecutor(2) as pool:  # the two compile side by side, and are then timed in turn
        found = agreement(*pool.map(run, sides))
    yield f"largest gap {found.gap:.1e} standard errors, other status {found.changed:.2%}"
    ours, theirs = (seconds(lambda where=where: run(where)) / count for where, count in sides.items())
    times = f"{duration(ours)} a sample over {on_card:,}; {duration(theirs)} on {CORES} cores over {on_cpu:,}"
    yield f"{times}; {'; '.join(faster(theirs / ours, 5))}"
    assert found.holds(magnifies_rounding=method.traits().magnifies_rounding), (
        "the card's results differ from the CPU's"
    )


def cold(work: str) -> Iterator[str]:
    """A work of `benchmarks.first_answers` from a cold start, imports included, with the card and without."""

    def run(**settings: str) -> float:
        command = [sys.executable, ROOT / "scripts" / "benchmarks" / "first_answers.py"]
        options = {"env": os.environ | {"FUZZYJAX_CACHE": "off"} | settings, "stdout": subprocess.DEVNULL}
        return seconds(lambda: subprocess.run(command, input=work, text=True, check=True, **options))

    without, with_card = run(JAX_PLATFORMS="cpu"), run()
    times = f"{duration(with_card)} with the card, {duration(without)} without"
    yield f"{times}; {'; '.join(at_most(with_card / without, 1))}"


def manual() -> Iterator[str]:
    """The study of docs/studies.md, which must give the table that the page shows."""
    page = (ROOT / "docs" / "studies.md").read_text()
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "study.toml")).write_text(page.split('title="study.toml"\n')[1].split("```")[0])
        summary = simulate_on(card(), **fj.read_study(file), out=Path(folder, "burr")).summary()
    for row in summary.itertuples():
        figures = f"{row.bias:.4f} ({row.bias_mcse:.4f})  {row.rmse:.4f} ({row.rmse_mcse:.4f})  {row.coverage:.4f}"
        yield f"{row.target} = {row.truth}: {figures}"
        assert figures in page, "the page shows other figures"


def grid(table: str) -> Iterator[str]:
    """Al-Shomrani's grid from a cold start to a folder, with its table written to a file."""
    os.environ["FUZZYJAX_CACHE"] = "off"
    study = fj.read_study(ROOT / "experiments" / "al_shomrani_bias_correction" / "grid.toml")
    if IS_REHEARSAL:
        study |= {"n": [20], "truth": study["truth"][-2:], "replications": 16}
    with tempfile.TemporaryDirectory() as folder:
        taken = seconds(lambda: simulate_on(card(), **study, out=folder).to_csv(table))
    yield f"{duration(taken)}; {against('3 minutes', met=taken <= _GRID_SECONDS)}"


def machine() -> Iterator[str]:
    if (device := card()) is None:
        sys.exit("JAX finds no GPU; scripts/check-card --rehearse needs none")
    versions = f"Python {sys.version.split()[0]}, JAX {jax.__version__}, fuzzyjax {fj.__version__}"
    yield f"{device.device_kind} with {Batching.of(device).memory / 1e9:.0f} GB for JAX, {CORES} cores, {versions}"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "some replications ran under keep=")
    rows = {row.__name__: row for row in (machine, base, sweep, cold, manual, grid)}
    for line in rows[sys.argv[1]](*sys.argv[2:]):
        print(line, flush=True)
