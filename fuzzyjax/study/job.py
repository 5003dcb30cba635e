"""Running one cell's replications on a device, and running again on a finer grid those that fail."""

import collections
import contextlib
import dataclasses
import itertools
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from ..compiling import programs
from ..compiling.mode import with_numpy
from ..estimators import Custom
from ..likelihood.refinement import Method, nodes_per_row
from ..storing.study_folder import Chunk
from . import sweep
from .batching import Batching
from .samples import Indices, Sampler, fit_into
from .sweep import Analysis, Arguments, Sample

_BATCHES_ITSELF = 50  # Newton fits; a costlier method has resamples, chains or points of its own to batch
_FEW = 32  # samples in a chunk, whose search does not repay the optimiser
_SEARCH = 20  # Newton fits in a search for a higher maximum
# Rare failures are run again with NumPy, until that has taken about as long as compiling a program for them would.
_NUMPY_SECONDS, _NUMPY_SECONDS_SEARCHING = 2.0, 10.0  # for one free parameter; compiling grows with their square

_SHORT_TURN = 1e-4  # seconds

_turns, _thread = itertools.count(), threading.local()
_with_numpy = threading.Lock()  # threads that do this at once only hinder each other
_fitting_in_memory: dict[Any, int] = {}
_numpy_seconds: dict[Any, float] = collections.defaultdict(float)


def _turn() -> int:
    """A number for each thread."""
    if not hasattr(_thread, "turn"):
        _thread.turn = next(_turns)
    return _thread.turn


def _device(platform: str | None) -> Any:
    """Threads take the local devices in turn."""
    devices = jax.local_devices(backend=platform)
    return devices[_turn() % len(devices)]


@contextlib.contextmanager
def _one_at_a_time() -> Iterator[None]:
    """For work with NumPy, which waits for the interpreter lock after each of its many small calls."""
    with _with_numpy:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(min(usual, _SHORT_TURN))
        try:
            yield
        finally:
            sys.setswitchinterval(usual)


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """One cell with all that a worker needs to run it."""

    sampler: Sampler
    analysis: Analysis
    arguments: Arguments
    optimise: bool = True
    template: Sample | None = None  # what the samples are padded to, if the cell shares its program with others
    platform: str | None = None  # by default JAX's
    batching: Batching | None = None  # by default that of the device

    def _grid(self) -> float:
        """The size of one sample's grid, in narrow triangles."""
        scheme, coarse = self.sampler.scheme, self.analysis.resolution.coarse
        each = (
            max(1, coarse.gauss / 3)
            if coarse.gauss or scheme.name == "exact"
            else nodes_per_row(Method.ADAPTIVE, coarse) / 4
        )
        return each * (self.sampler.rows if self.template is None else sum(map(len, self.template)))

    def work(self) -> float:
        """The work in one replication."""
        return self._grid() * (self.analysis.cost() + _SEARCH * self.analysis.thorough)

    def _has_costly_method(self) -> bool:
        return any(estimator.cost() > _BATCHES_ITSELF for estimator, _ in self.analysis.methods)

    def _call(self, indices: Indices, shape: tuple[int, int], device: Any) -> Chunk:
        """One call of the program. The last batch is filled up with repeats."""
        places = np.resize(np.arange(len(indices)), shape)
        batches, count = indices[places].astype(np.uint32), np.int32(-(-len(indices) // shape[1]))
        if self.template is None:
            function, static, data = sweep.sweep, (self.analysis, self.sampler.sampling), self.sampler.source
        else:
            samples = fit_into(self.template, self.sampler.draw(indices, self.optimise))
            function, static, data = sweep.analyse_batches, (self.analysis,), jax.tree.map(lambda v: v[places], samples)
        where = {"optimise": self.optimise, "device": device}
        found = programs.run(function, static, self.arguments, data, batches, count, **where)
        return Chunk(*(part.reshape(-1, *part.shape[2:])[: len(indices)] for part in found))

    def _compiled(self, indices: Indices) -> Chunk:
        """In as many calls as that takes. A batch that does not fit in the device's memory is halved from then on."""
        device, parts = _device(self.platform), []
        batching, kind = self.batching or Batching.of(device), (self.analysis, self.sampler.rows, device)
        while len(indices):
            alone = self._has_costly_method() or self.analysis.thorough
            count, size = batching.shape(len(indices), self.work(), self._grid(), alone)
            size = min(size, _fitting_in_memory.get(kind, size))
            try:
                parts.append(self._call(indices[: count * size], (count, size), device))
            except jax.errors.JaxRuntimeError as error:
                if size == 1 or "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                _fitting_in_memory[kind] = size // 2
            else:
                indices = indices[count * size :]
        return Chunk.joined(parts)

    def _again(self, indices: Indices) -> Chunk:
        """A short study's few failures are not worth a program of their own."""
        parts, kind = [], (self.analysis, self.arguments.model.family)
        allowed = (_NUMPY_SECONDS_SEARCHING if self.analysis.thorough else _NUMPY_SECONDS) * len(
            self.arguments.model
        ) ** 2
        if self.template is not None and self.sampler.double and not self._has_costly_method():
            while len(parts) < len(indices) and _numpy_seconds[kind] < allowed:
                index = indices[len(parts)]
                sample = self.sampler.one(index)
                with _one_at_a_time(), with_numpy():
                    began = time.monotonic()
                    found = sweep.analyse(self.analysis, self.arguments, sample, index.astype(np.uint32))
                parts.append(Chunk(*(np.asarray(part)[None] for part in found)))
                _numpy_seconds[kind] += time.monotonic() - began
        rest = indices[len(parts) :]
        return Chunk.joined([*parts, self._compiled(rest)] if len(rest) else parts)

    def _with(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, analysis=self.analysis._replace(**changes))

    def _refined(self, indices: Indices, chunk: Chunk) -> Chunk:
        """The same samples again on a finer grid, for each method that failed in a way that a grid can cause.

        Before that, the samples that failed the screen are searched for a higher maximum.
        """
        goals = [estimator.goal() for estimator, _ in self.analysis.methods]
        for goal in dict.fromkeys(goals):
            sharing = [m for m, other in enumerate(goals) if other == goal]
            if len(rows := np.flatnonzero((chunk.status[:, sharing] == sweep.SUSPECT).any((1, 2)))):
                search = self._with(methods=tuple(self.analysis.methods[m] for m in sharing), thorough=True)
                search = dataclasses.replace(search, optimise=self.optimise and len(rows) > _FEW)
                places = rows[:, None], np.array(sharing)
                chunk.values[places], chunk.status[places] = search._again(indices[rows])
        for m in np.flatnonzero(chunk.status.any((0, 2))):
            status = chunk.status[:, m]
            first_failure = status[np.arange(len(status)), (status != 0).argmax(1)]
            for code in np.unique(first_failure[first_failure != 0]):
                if resolution := self.analysis.methods[m][0].finer(self.analysis.resolution, int(code)):
                    rows = np.flatnonzero(first_failure == code)
                    job = self._with(methods=self.analysis.methods[m : m + 1], resolution=resolution)
                    again = job._refined(indices[rows], job._again(indices[rows]))
                    chunk.values[rows, m], chunk.status[rows, m] = again.values[:, 0], again.status[:, 0]
        return chunk

    def _parts(self) -> list[list[int]]:
        """The methods of each program. Those that start from a maximum of the likelihood or posterior share one."""
        methods = [estimator for estimator, _ in self.analysis.methods]
        alone = [m for m, method in enumerate(methods) if method.goal() is None and not isinstance(method, Custom)]
        return [part for part in ([m for m in range(len(methods)) if m not in alone], *([m] for m in alone)) if part]

    def run(self, start: int, stop: int) -> Chunk:
        with jax.enable_x64(self.sampler.double):
            indices, parts, found = np.arange(start, stop), self._parts(), {}
            for k in np.roll(range(len(parts)), -_turn()):  # so that threads compile different parts side by side
                job = self._with(methods=tuple(self.analysis.methods[m] for m in parts[k]))
                found[k] = job._refined(indices, job._compiled(indices))
            order = np.argsort(np.concatenate(parts))
            return Chunk(
                *(np.concatenate(both, 1)[:, order] for both in zip(*map(found.get, sorted(found)), strict=True))
            )
