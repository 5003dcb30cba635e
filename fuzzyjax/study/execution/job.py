"""Running one cell's replications on a device, and running again on a finer grid those that fail."""

import collections
import contextlib
import dataclasses
import itertools
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from ...backend import programs
from ...backend.mode import with_numpy
from ...common.errors import Status
from ...estimators import Custom
from ...objectives.likelihood.refinement import Integration, nodes_per_row
from ...storing.study_folder import Chunk
from . import sweep
from .batching import Batching
from .samples import Indices, SampleGenerator, fit_into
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


def own_device(platform: str | None) -> Any:
    """Threads take the local devices in turn."""
    devices = jax.local_devices(backend=platform)
    return devices[_turn() % len(devices)]


def is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error)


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

    generator: SampleGenerator
    analysis: Analysis
    arguments: Arguments
    optimise: bool = True
    template: Sample | None = None  # what the samples are padded to, if the cell shares its program with others
    platform: str | None = None  # by default JAX's
    batching: Batching | None = None  # by default that of the device

    def _grid(self) -> float:
        """The size of one sample's grid, in narrow triangles."""
        scheme, coarse = self.generator.scheme, self.analysis.resolution.coarse
        each = (
            max(1, coarse.gauss / 3)
            if coarse.gauss or scheme.name == "exact"
            else nodes_per_row(Integration.ADAPTIVE, coarse) / 4
        )
        return each * (self.generator.rows if self.template is None else sum(map(len, self.template)))

    def work(self) -> float:
        """The work in one replication."""
        return self._grid() * (self.analysis.cost() + _SEARCH * self.analysis.thorough)

    def _has_costly_method(self) -> bool:
        return any(estimator.cost() > _BATCHES_ITSELF for estimator, _ in self.analysis.methods)

    def program(self) -> tuple[Callable[..., sweep.Outcome], tuple[Any, ...]]:
        """The function to compile, and its static arguments."""
        if self.template is None:
            return sweep.sweep, (self.analysis, self.generator.sampling)
        return sweep.analyse_batches, (self.analysis,)

    def inputs(self, indices: Indices, shape: tuple[int, int]) -> tuple[Any, ...]:
        """The program's arguments for these batches of replications, of which the last is filled up with repeats."""
        places = np.resize(np.arange(len(indices)), shape)
        if self.template is None:
            data = self.generator.source
        else:
            samples = fit_into(self.template, self.generator.draw(indices, self.optimise))
            data = jax.tree.map(lambda column: column[places], samples)
        return self.arguments, data, indices[places].astype(np.uint32)

    def _call(self, indices: Indices, shape: tuple[int, int], device: Any) -> Chunk:
        arguments = *self.inputs(indices, shape), np.int32(-(-len(indices) // shape[1]))
        found = programs.run(*self.program(), *arguments, optimise=self.optimise, device=device)
        return Chunk(*(part.reshape(-1, *part.shape[2:])[: len(indices)] for part in found))

    def compiled(self, indices: Indices) -> Chunk:
        """In as many calls as that takes. A batch that does not fit in the device's memory is halved from then on."""
        device, parts = own_device(self.platform), []
        batching, kind = self.batching or Batching.of(device), (self.analysis, self.generator.rows, device)
        while len(indices):
            alone = self._has_costly_method() or self.analysis.thorough
            count, size = batching.shape(len(indices), self.work(), self._grid(), alone)
            size = min(size, _fitting_in_memory.get(kind, size))
            try:
                parts.append(self._call(indices[: count * size], (count, size), device))
            except jax.errors.JaxRuntimeError as error:
                if size == 1 or not is_out_of_memory(error):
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
        if self.template is not None and self.generator.double and not self._has_costly_method():
            while len(parts) < len(indices) and _numpy_seconds[kind] < allowed:
                index = indices[len(parts)]
                sample = self.generator.one(index)
                with _one_at_a_time(), with_numpy():
                    began = time.monotonic()
                    found = sweep.analyse(self.analysis, self.arguments, sample, index.astype(np.uint32))
                parts.append(Chunk(*(np.asarray(part)[None] for part in found)))
                _numpy_seconds[kind] += time.monotonic() - began
        rest = indices[len(parts) :]
        return Chunk.joined([*parts, self.compiled(rest)] if len(rest) else parts)

    def analysing(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, analysis=self.analysis._replace(**changes))

    def _mend_overflows(self, indices: Indices, chunk: Chunk) -> None:
        """Exact lifetimes beyond the range of floating point are drawn and fitted again as logarithms."""
        able = [m for m, (estimator, _) in enumerate(self.analysis.methods) if estimator.takes_logs()]
        rows = np.flatnonzero((chunk.status[:, able] == Status.INVALID_DATA).any((1, 2)))
        if len(rows) and self.generator.has_logs():
            generator = dataclasses.replace(self.generator, in_logs=True)
            job = dataclasses.replace(
                self, generator=generator, arguments=self.arguments._replace(model=generator.model_and_population[0])
            )
            job = job.analysing(methods=tuple(self.analysis.methods[m] for m in able))
            places = rows[:, None], np.array(able)
            chunk.values[places], chunk.status[places] = job._refined(indices[rows], job._again(indices[rows]))

    def _refined(self, indices: Indices, chunk: Chunk) -> Chunk:
        """The same samples again on a finer grid, for each method that failed in a way that a grid can cause.

        Before that, the samples that failed the screen are searched for a higher maximum.
        """
        self._mend_overflows(indices, chunk)
        goals = [estimator.goal() for estimator, _ in self.analysis.methods]
        for goal in dict.fromkeys(goals):
            sharing = [m for m, other in enumerate(goals) if other == goal]
            if len(rows := np.flatnonzero((chunk.status[:, sharing] == sweep.SUSPECT).any((1, 2)))):
                search = self.analysing(methods=tuple(self.analysis.methods[m] for m in sharing), thorough=True)
                search = dataclasses.replace(search, optimise=self.optimise and len(rows) > _FEW)
                places = rows[:, None], np.array(sharing)
                chunk.values[places], chunk.status[places] = search._again(indices[rows])
        for m in np.flatnonzero(chunk.status.any((0, 2))):
            status = chunk.status[:, m]
            first_failure = status[np.arange(len(status)), (status != 0).argmax(1)]
            for code in np.unique(first_failure[first_failure != 0]):
                if resolution := self.analysis.methods[m][0].finer(self.analysis.resolution, int(code)):
                    rows = np.flatnonzero(first_failure == code)
                    job = self.analysing(methods=self.analysis.methods[m : m + 1], resolution=resolution)
                    again = job._refined(indices[rows], job._again(indices[rows]))
                    chunk.values[rows, m], chunk.status[rows, m] = again.values[:, 0], again.status[:, 0]
        return chunk

    def _methods_by_program(self) -> list[list[int]]:
        """The methods of each program. Those that start from a maximum of the likelihood or posterior share one."""
        methods = [estimator for estimator, _ in self.analysis.methods]
        alone = [m for m, method in enumerate(methods) if method.goal() is None and not isinstance(method, Custom)]
        return [part for part in ([m for m in range(len(methods)) if m not in alone], *([m] for m in alone)) if part]

    def parts(self) -> list["Job"]:
        """A job for the first pass of each program, which may leave some samples for later.

        A wide batch does not wait for slow samples. A long sweep on a CPU, which can branch, takes shortcuts.
        """
        wide = (self.batching or Batching.of(own_device(self.platform))).memory is not None
        hasty, jobs = wide and not self.analysis.thorough, []
        for places in self._methods_by_program():
            methods = tuple(self.analysis.methods[m] for m in places)
            shortcuts = self.optimise and self.generator.double and not wide
            shortcuts &= any(estimator.has_shortcut(len(self.arguments.model)) for estimator, _ in methods)
            jobs.append(self.analysing(methods=methods, hasty=hasty, shortcuts=shortcuts))
        return jobs

    def completed(self, indices: Indices, first_pass: Chunk) -> Chunk:
        """The results of one of the `parts`, with all that its first pass left to do."""
        job, rows = (
            self.analysing(hasty=False, shortcuts=False),
            np.flatnonzero((first_pass.status == sweep.SLOW).any((1, 2))),
        )
        if len(rows):
            first_pass.values[rows], first_pass.status[rows] = job._again(indices[rows])
        return job._refined(indices, first_pass)

    def joined(self, of_parts: Sequence[Chunk]) -> Chunk:
        order = np.argsort(np.concatenate(self._methods_by_program()))
        return Chunk(*(np.concatenate(both, 1)[:, order] for both in zip(*of_parts, strict=True)))

    def run(self, start: int, stop: int) -> Chunk:
        with jax.enable_x64(self.generator.double):
            indices, parts, found = np.arange(start, stop), self.parts(), {}
            for k in np.roll(range(len(parts)), -_turn()):  # so that threads compile different parts side by side
                found[k] = parts[k].completed(indices, parts[k].compiled(indices))
            return self.joined([found[k] for k in sorted(found)])
