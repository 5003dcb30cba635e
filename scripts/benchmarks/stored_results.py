"""Studies whose sweep is replaced by results that are ready, so that only the host's work is timed."""

import functools
import tempfile
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import fuzzyjax as fj
from fuzzyjax.storing.chunks import Chunk
from fuzzyjax.study.execution import retries
from fuzzyjax.study.execution.job import Job

SMALL, LARGE = 8_000_000, 2_000_000  # replications of 2 estimates each, and of 9
_READY = 2**21
_DESIGNS = {
    SMALL: {"methods": ["newton"], "targets": ["alpha", "beta"]},
    LARGE: {"methods": ["newton", "lindley", "tierney-kadane"], "targets": ["alpha", "beta", "R(1)"]},
}


@functools.cache
def _ready(methods: int, targets: int) -> tuple[Any, Any]:
    rng, shape = np.random.default_rng(0), (_READY, methods, targets)
    estimate, stderr = rng.normal(1.25, 0.2, shape), rng.uniform(0.1, 0.3, shape)
    values = np.stack([estimate, stderr, estimate - 2 * stderr, estimate + 2 * stderr], -1)
    status = (rng.random(shape) < 1e-3).astype(np.int8)
    values[status != 0] = np.nan
    return values, status


def _simulate(replications: int, folder: str, **options: Any) -> fj.StudyResult:
    design = _DESIGNS[replications]
    ready = _ready(*map(len, design.values()))

    def compiled(_: Job, indices: Any) -> Chunk:
        first, last = indices[0] % _READY, indices[0] % _READY + len(indices)
        return Chunk(*(p[first:last] if last <= _READY else np.r_[p[first:], p[: last - _READY]] for p in ready))

    with mock.patch.object(Job, "compiled", compiled), mock.patch.object(retries, "completed", lambda _, found: found):
        scheme = fj.observe.Relative(0.05)
        return fj.simulate(fj.BurrXII(1.25, 1.5), 50, scheme, replications=replications, out=folder, **design | options)


def _measures(result: fj.StudyResult, names: tuple[str, ...] = ("bias", "mse_mcse", "coverage")) -> list[float]:
    return result.summary()[list(names)].to_numpy().ravel().tolist()


def stored_and_summarised(replications: int, **options: Any) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        return _measures(_simulate(replications, folder, **options))


@functools.cache
def _long_folder() -> Any:
    _simulate(LARGE, (folder := tempfile.TemporaryDirectory()).name)
    return folder


WORK: dict[str, Callable[[], list[float]]] = {
    "summary": lambda: _measures(fj.load_study(_long_folder().name), ("bias", "median", "median_length_mcse")),
    "host-2": lambda: stored_and_summarised(SMALL),
    "host-9": lambda: stored_and_summarised(LARGE),
    "host-2-summaries": lambda: stored_and_summarised(SMALL, keep="summaries"),
    "host-9-summaries": lambda: stored_and_summarised(LARGE, keep="summaries"),
}
