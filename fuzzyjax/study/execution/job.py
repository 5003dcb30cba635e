"""One attempt at one cell's replications, and how it runs as a compiled program on a device."""

import dataclasses
import itertools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ...backend import devices, programs
from ...backend.arrays import T
from ...backend.executor import executor
from ...fitting.attempts import Search
from ...objectives.likelihood.refinement import Integration, nodes_per_row
from ...storing.chunks import Chunk
from . import sweep
from .batching import AT_ONCE, Batching, repays_compiling
from .samples import Indices, SampleGenerator
from .sweep import Analysis, Arguments

_BATCHES_ITSELF = 50  # Newton fits; a costlier method has resamples, chains or points of its own to batch
_SEARCH = 20  # Newton fits in a search for a higher maximum
_turns, _thread = itertools.count(), threading.local()
_room_on: dict[Any, threading.Semaphore] = {}  # by accelerator, since a cluster's worker may have many threads


def turn() -> int:
    """Return a number for each thread."""
    if not hasattr(_thread, "turn"):
        _thread.turn = next(_turns)
    return _thread.turn


def own_device() -> Any:
    """Return this thread's device. Threads take the available devices in turn."""
    available = devices.available()
    return available[turn() % len(available)]


class TooWide(Exception):
    """A batch's program needs more memory than its device has. The argument is a width that would fit."""


def narrower(width: int, error: Exception) -> int:
    """Return the width to try after a batch ran out of memory, and raise any other error again."""
    if isinstance(error, TooWide):
        return error.args[0]
    if width == 1 or "RESOURCE_EXHAUSTED" not in str(error):
        raise error
    return width // 2


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """One cell with all that a worker needs to run it."""

    generator: SampleGenerator
    analysis: Analysis
    arguments: Arguments
    is_traced: bool = False  # whether it runs as one compiled program, or else in batches on the host
    is_retry: bool = False
    batching: Batching | None = None  # by default that of the device
    expected: float = 0  # about how many samples of the whole study come to this job
    lanes: int | None = None  # the width of an accelerator's batches; by default it follows the work

    def grid(self) -> float:
        """Return the size of one sample's grid, in narrow triangles."""
        scheme, coarse = self.generator.scheme, self.analysis.attempt.resolution.coarse
        each = (
            max(1, coarse.mean_nodes() / 3)
            if coarse.gauss or scheme.name == "exact"
            else nodes_per_row(Integration.ADAPTIVE, coarse) / 4
        )
        return each * self.generator.rows

    def work(self) -> float:
        """Return the work in one replication."""
        return self.grid() * (self.analysis.cost() + _SEARCH * self.searches())

    def estimates(self) -> int:
        """Return how many estimates one replication gives."""
        return len(self.analysis.methods) * len(self.arguments.targets)

    def searches(self) -> bool:
        return self.analysis.attempt.search is Search.ALWAYS

    def _has_costly_method(self) -> bool:
        return any(estimator.cost() > _BATCHES_ITSELF for estimator, _ in self.analysis.methods)

    def program(self) -> tuple[Callable[..., sweep.Outcome], tuple[Any, ...]]:
        """Return the function to compile, and its static arguments."""
        return sweep.sweep, (self.analysis, self.generator.sampling)

    def inputs(self, indices: Indices, shape: tuple[int, int]) -> tuple[Any, ...]:
        """Return the program's arguments for batches of replications. The last is filled up with repeats."""
        return self.arguments, self.generator.source, np.resize(indices, shape).astype(np.uint32)

    def is_wide(self) -> bool:
        """Return whether the job runs in an accelerator's wide batches."""
        return self.is_traced and (self.batching or Batching.of(own_device())).memory is not None

    def on_device(self, device: Any, width: int, *call: Any) -> Any:
        """Return `programs.run(*call)`, unless the compiler's figure for its memory is too much for an accelerator."""
        batching, options = self.batching or Batching.of(device), {"optimise": True, "device": device}
        if batching.memory is None:
            return programs.run(*call, **options)
        fits = batching.that_fit(width, programs.bytes_needed(*call, device=device))
        if fits < width:
            raise TooWide(fits)
        with _room_on.setdefault(device, threading.Semaphore(AT_ONCE)):
            return programs.run(*call, **options)

    def _call(self, indices: Indices, shape: tuple[int, int], device: Any) -> Chunk:
        arguments = *self.inputs(indices, shape), np.int32(-(-len(indices) // shape[1]))
        found = self.on_device(device, shape[1], *self.program(), *arguments)
        return Chunk(*(part.reshape(-1, *part.shape[2:])[: len(indices)].copy() for part in found))

    def in_batches(self, indices: Indices, call: Callable[[Indices, tuple[int, int], Any], T]) -> list[T]:
        """Return `call(indices, shape, device)` for as many of these replications at a time as the device takes.

        A batch that does not fit in the device's memory is narrowed from then on.
        """
        device, parts, total = own_device(), [], len(indices)
        batching, kind = self.batching or Batching.of(device), (self.analysis, self.generator.rows, device)
        alone = self._has_costly_method() or self.searches()
        while len(indices):
            most = executor().widest_batches.get(kind, batching.widest(self.work(), self.estimates()))
            count, size = batching.shape(self.lanes or total, self.work(), self.grid(), alone, most)
            try:
                parts.append(call(indices[: count * size], (count, size), device))
            except (TooWide, jax.errors.JaxRuntimeError) as error:
                executor().widest_batches[kind] = narrower(size, error)
            else:
                indices = indices[count * size :]
        return parts

    def compiled(self, indices: Indices) -> Chunk:
        """Run this job's attempt on these replications, in its compiled program."""
        return Chunk.joined(self.in_batches(indices, self._call))

    def planned(self, replications: float) -> "Job":
        """Return the job as it is run when this many of the study's samples come to its program."""
        work = replications * self.work() / self.analysis.compile_cost()
        return dataclasses.replace(self, expected=replications, is_traced=repays_compiling(work, self.searches()))

    def analysing(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, analysis=self.analysis._replace(**changes))

    def attempting(self, **changes: Any) -> "Job":
        """Return the job with these fields of its attempt changed."""
        return self.analysing(attempt=self.analysis.attempt._replace(**changes))

    def _methods_by_program(self) -> list[list[int]]:
        """Return the methods of each program.

        Those that start from a maximum of the likelihood or posterior share one.
        """
        methods = [estimator for estimator, _ in self.analysis.methods]
        alone = [m for m, method in enumerate(methods) if (goal := method.goal()) and not goal.is_probability]
        alone *= self.is_traced
        return [part for part in ([m for m in range(len(methods)) if m not in alone], *([m] for m in alone)) if part]

    def by_program(self) -> list["Job"]:
        """Return a job for the first attempt of each program, which may leave some samples for a later one.

        A wide batch does not wait for slow samples. A long sweep on a CPU, which can branch, interpolates posteriors.
        """
        wide, attempt, jobs = self.is_wide(), self.analysis.attempt, []
        irregular = attempt.search is Search.NEVER and not self.arguments.model.family._structure().is_regular
        for places in self._methods_by_program():
            methods = tuple(self.analysis.methods[m] for m in places)
            interpolate = self.is_traced and self.generator.double and not wide and not self.analysis.warns
            interpolate &= any(len(self.arguments.model) <= method.traits().interpolates_up_to for method, _ in methods)
            cap_steps = wide and not self.searches() and not irregular
            shortcuts = attempt.shortcuts._replace(cap_steps=cap_steps, interpolate=interpolate)
            jobs.append(self.analysing(methods=methods).attempting(shortcuts=shortcuts))
        return jobs

    def joined(self, of_parts: Sequence[Chunk]) -> Chunk:
        if len(of_parts) == 1:
            return of_parts[0]
        order = np.argsort(np.concatenate(self._methods_by_program()))
        return Chunk(*(np.concatenate(both, 1)[:, order] for both in zip(*of_parts, strict=True)))
