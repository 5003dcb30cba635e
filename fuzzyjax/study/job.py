"""Running one cell's replications on a device, and running again on a finer grid those that fail."""

import collections
import dataclasses
import itertools
import threading
import time
from typing import Any

import jax
import numpy as np

from ..compiling import programs
from ..compiling.mode import with_numpy
from ..likelihood.refinement import Method, finer, nodes_per_row
from ..storing.study_folder import Chunk
from . import sweep
from .samples import Indices, Sampler, fit_into
from .sweep import Analysis, Arguments, Sample

# Work is counted in the cost of Newton's method for one narrow triangle.
_CPU_BATCH = 3200  # triangles whose nodes and partials stay in a core's cache
_MOST_SIDE_BY_SIDE = 64  # replications in a batch, all of which wait for the slowest
_CPU_CALL, _GPU_CALL = 2**18, 2**22  # the work in one call
_MOST_IN_A_CALL = 4096
_BATCHES_ITSELF = 50  # Newton fits; a costlier method has resamples, chains or points of its own to batch
_FEW = 32  # samples in a chunk, whose search does not repay the optimiser
_SEARCH = 20  # Newton fits in a search for a higher maximum
_NUMPY_SECONDS = 2.0  # about what compiling takes; until it is spent, the rare failures are run again with NumPy

_turns, _thread = itertools.count(), threading.local()
_numpy_seconds: dict[Any, float] = collections.defaultdict(float)


def _device() -> Any:
    """Threads take the local devices in turn."""
    if not hasattr(_thread, "turn"):
        _thread.turn = next(_turns)
    devices = jax.local_devices()
    return devices[_thread.turn % len(devices)]


def _power_of_two(at_most: float) -> int:
    return 1 << max(0, int(at_most).bit_length() - 1)


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """One cell with all that a worker needs to run it."""

    sampler: Sampler
    analysis: Analysis
    arguments: Arguments
    optimise: bool = True
    template: Sample | None = None  # what the samples are padded to, if the cell shares its program with others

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

    def batches(self, platform: str) -> tuple[int, int]:
        """The most batches in one call, and the replications in each: cache-sized on a CPU, large elsewhere."""
        if platform != "cpu":
            return 1, _power_of_two(_GPU_CALL / self.work())
        alone = self._has_costly_method() or self.analysis.thorough
        size = 1 if alone else min(_MOST_SIDE_BY_SIDE, _power_of_two(_CPU_BATCH / self._grid()))
        return _power_of_two(min(_MOST_IN_A_CALL, _CPU_CALL / self.work()) / size), size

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
        device = _device()
        shape = self.batches(device.platform)
        size = shape[0] * shape[1]
        return Chunk.joined([self._call(indices[i : i + size], shape, device) for i in range(0, len(indices), size)])

    def _again(self, indices: Indices) -> Chunk:
        """A short study's few failures are not worth a program of their own."""
        parts, kind = [], (self.analysis, self.arguments.model.family)
        if self.template is not None and self.sampler.double and not self._has_costly_method():
            while len(parts) < len(indices) and _numpy_seconds[kind] < _NUMPY_SECONDS:
                index, began = indices[len(parts)], time.monotonic()
                sample = self.sampler.one(index)
                with with_numpy():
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
        if len(rows := np.flatnonzero((chunk.status == sweep.SUSPECT).any((1, 2)))):
            search = dataclasses.replace(self._with(thorough=True), optimise=self.optimise and len(rows) > _FEW)
            chunk.values[rows], chunk.status[rows] = search._again(indices[rows])
        for m in np.flatnonzero(chunk.status.any((0, 2))):
            status = chunk.status[:, m]
            first_failure = status[np.arange(len(status)), (status != 0).argmax(1)]
            for code in np.unique(first_failure[first_failure != 0]):
                if resolution := finer(self.analysis.resolution, int(code)):
                    rows = np.flatnonzero(first_failure == code)
                    job = self._with(methods=self.analysis.methods[m : m + 1], resolution=resolution)
                    again = job._refined(indices[rows], job._again(indices[rows]))
                    chunk.values[rows, m], chunk.status[rows, m] = again.values[:, 0], again.status[:, 0]
        return chunk

    def run(self, start: int, stop: int) -> Chunk:
        with jax.enable_x64(self.sampler.double):
            indices = np.arange(start, stop)
            return self._refined(indices, self._compiled(indices))
