"""Running one cell's replications on a device, and taking those that fail up the retry ladder."""

import dataclasses
import itertools
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from ...backend import devices, programs
from ...backend.arrays import T
from ...backend.executor import executor
from ...backend.mode import with_numpy
from ...common.errors import Status
from ...fitting.attempts import Attempt, Pending, Search, next_attempt
from ...objectives.likelihood.refinement import Integration, nodes_per_row
from ...storing.chunks import Chunk
from . import sweep
from .batching import AT_ONCE, Batching, lanes_for_retries
from .samples import Indices, SampleGenerator, fit_into
from .sweep import Analysis, Arguments, Sample

_BATCHES_ITSELF = 50  # Newton fits; a costlier method has resamples, chains or points of its own to batch
_WORTH_OPTIMISING = 20_000  # narrow triangles in all the samples of a study that are searched
_SEARCH = 20  # Newton fits in a search for a higher maximum
# Rare failures are fitted again with NumPy, until that has taken about as long as compiling a program for them would.
_BY_NUMPY = 40  # samples, for one free parameter; compiling grows with the square of their number


_turns, _thread = itertools.count(), threading.local()
_with_numpy = threading.Lock()  # threads that do this at once only hinder each other
_room_on: dict[Any, threading.Semaphore] = {}  # by accelerator, since a cluster's worker may have many threads


def _turn() -> int:
    """Return a number for each thread."""
    if not hasattr(_thread, "turn"):
        _thread.turn = next(_turns)
    return _thread.turn


def own_device() -> Any:
    """Return this thread's device. Threads take the available devices in turn."""
    available = devices.available()
    return available[_turn() % len(available)]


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
    optimise: bool = True
    template: Sample | None = None  # what the samples are padded to, if the cell shares its program with others
    batching: Batching | None = None  # by default that of the device
    expected: float = 0  # about how many samples of the whole study come to this job
    lanes: int | None = None  # the width of an accelerator's batches; by default it follows the work

    def _grid(self) -> float:
        """Return the size of one sample's grid, in narrow triangles."""
        scheme, coarse = self.generator.scheme, self.analysis.attempt.resolution.coarse
        each = (
            max(1, coarse.mean_nodes() / 3)
            if coarse.gauss or scheme.name == "exact"
            else nodes_per_row(Integration.ADAPTIVE, coarse) / 4
        )
        return each * (self.generator.rows if self.template is None else sum(map(len, self.template)))

    def work(self) -> float:
        """Return the work in one replication."""
        return self._grid() * (self.analysis.cost() + _SEARCH * self._searches())

    def estimates(self) -> int:
        """Return how many estimates one replication gives."""
        return len(self.analysis.methods) * len(self.arguments.targets)

    def _searches(self) -> bool:
        return self.analysis.attempt.search is Search.ALWAYS

    def _repays_optimising(self) -> bool:
        """Return whether the study's searches are worth the optimiser. One on the adaptive grid can take a second."""
        is_adaptive = not self.analysis.attempt.resolution.coarse.gauss and self.generator.scheme.name != "exact"
        return is_adaptive or self.expected * self._grid() >= _WORTH_OPTIMISING

    def _has_costly_method(self) -> bool:
        return any(estimator.cost() > _BATCHES_ITSELF for estimator, _ in self.analysis.methods)

    def program(self) -> tuple[Callable[..., sweep.Outcome], tuple[Any, ...]]:
        """Return the function to compile, and its static arguments."""
        if self.template is None:
            return sweep.sweep, (self.analysis, self.generator.sampling)
        return sweep.analyse_batches, (self.analysis,)

    def inputs(self, indices: Indices, shape: tuple[int, int]) -> tuple[Any, ...]:
        """Return the program's arguments for these batches of replications, of which the last is filled up with
        repeats.
        """
        places = np.resize(np.arange(len(indices)), shape)
        if self.template is None:
            data = self.generator.source
        else:
            samples = fit_into(self.template, self.generator.draw(indices, self.optimise))
            data = jax.tree.map(lambda column: column[places], samples)
        return self.arguments, data, indices[places].astype(np.uint32)

    def is_wide(self) -> bool:
        """Return whether the job runs in an accelerator's wide batches."""
        return (self.batching or Batching.of(own_device())).memory is not None

    def on_device(self, device: Any, width: int, *call: Any) -> Any:
        """Return `programs.run(*call)`, unless the compiler's figure for its memory is too much for an accelerator."""
        batching, options = self.batching or Batching.of(device), {"optimise": self.optimise, "device": device}
        if batching.memory is None:
            return programs.run(*call, **options)
        fits = batching.that_fit(width, programs.bytes_needed(*call, **options))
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
        alone = self._has_costly_method() or self._searches()
        while len(indices):
            most = executor().widest_batches.get(kind, batching.widest(self.work(), self.estimates()))
            count, size = batching.shape(self.lanes or total, self.work(), self._grid(), alone, most)
            try:
                parts.append(call(indices[: count * size], (count, size), device))
            except (TooWide, jax.errors.JaxRuntimeError) as error:
                executor().widest_batches[kind] = narrower(size, error)
            else:
                indices = indices[count * size :]
        return parts

    def compiled(self, indices: Indices) -> Chunk:
        """Run these replications in the compiled program."""
        return Chunk.joined(self.in_batches(indices, self._call))

    def _refit(self, indices: Indices) -> Chunk:
        """Fit these replications again, with NumPy if they are too few to repay a program of their own."""
        model = self.arguments.model
        few, is_long = _BY_NUMPY * len(model) ** 2, self.template is None
        if not self.generator.double or self._has_costly_method():
            return self.compiled(indices)
        if is_long and (self.expected > few or not self.is_wide()):  # a CPU's program has no empty lanes to pay for
            return self.compiled(indices)
        if executor().is_frequent((self.analysis, model.family), few, len(indices)):
            return self.compiled(indices)
        chunks = []
        for index in indices:
            sample = self.generator.one(index)
            with _with_numpy, with_numpy():
                outcome = sweep.analyse(self.analysis, self.arguments, sample, index.astype(np.uint32))
            chunks.append(Chunk(*(np.asarray(part)[None] for part in outcome)))
        return Chunk.joined(chunks)

    def analysing(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, analysis=self.analysis._replace(**changes))

    def attempting(self, **changes: Any) -> "Job":
        """Return the job with these fields of its attempt changed."""
        return self.analysing(attempt=self.analysis.attempt._replace(**changes))

    def _mend_overflows(self, indices: Indices, chunk: Chunk) -> None:
        """Draw and fit again, as logarithms, the exact samples that have lifetimes beyond the range of
        floating point.
        """
        able = [m for m, (estimator, _) in enumerate(self.analysis.methods) if estimator.traits().takes_logs]
        rows = np.flatnonzero((chunk.status[:, able] == Status.INVALID_DATA).any((1, 2)))
        if len(rows) and self.generator.has_logs():
            generator = dataclasses.replace(self.generator, in_logs=True)
            job = dataclasses.replace(
                self, generator=generator, arguments=self.arguments._replace(model=generator.model_and_population[0])
            )
            job = job.analysing(methods=tuple(self.analysis.methods[m] for m in able))
            places = rows[:, None], np.array(able)
            chunk.values[places], chunk.status[places] = job.completed(indices[rows], job._refit(indices[rows]))

    def _methods_by_program(self) -> list[list[int]]:
        """Return the methods of each program.

        Those that start from a maximum of the likelihood or posterior share one.
        """
        methods = [estimator for estimator, _ in self.analysis.methods]
        alone = [m for m, method in enumerate(methods) if (goal := method.goal()) and not goal.is_probability]
        return [part for part in ([m for m in range(len(methods)) if m not in alone], *([m] for m in alone)) if part]

    def by_program(self) -> list["Job"]:
        """Return a job for the first attempt of each program, which may leave some samples for a later one.

        A wide batch does not wait for slow samples. A long sweep on a CPU, which can branch, interpolates posteriors.
        """
        wide, attempt, jobs = self.is_wide(), self.analysis.attempt, []
        irregular = attempt.search is Search.NEVER and not self.arguments.model.family._structure().is_regular
        for places in self._methods_by_program():
            methods = tuple(self.analysis.methods[m] for m in places)
            interpolate = self.optimise and self.generator.double and not wide and not self.analysis.warns
            interpolate &= any(len(self.arguments.model) <= method.traits().interpolates_up_to for method, _ in methods)
            cap_steps = wide and not self._searches() and not irregular
            shortcuts = attempt.shortcuts._replace(cap_steps=cap_steps, interpolate=interpolate)
            jobs.append(self.analysing(methods=methods).attempting(shortcuts=shortcuts))
        return jobs

    def _retries(self, chunk: Chunk) -> dict[tuple[Attempt, tuple[int, ...]], Bool[np.ndarray, "replication method"]]:
        """Return, for each next attempt and the methods that take it together, the entries that want it."""
        methods = [estimator for estimator, _ in self.analysis.methods]
        wanted = defaultdict(lambda: np.zeros(chunk.status.shape[:2], bool))
        for m in np.flatnonzero(chunk.status.any((0, 2))).tolist():
            status = np.where(chunk.status[:, m] == sweep.WITH_WARNING, 0, chunk.status[:, m])
            first_failure = status[np.arange(len(status)), (status != 0).argmax(1)]
            for code in np.unique(first_failure).tolist():
                if attempt := next_attempt(methods[m], self.analysis.attempt, code):
                    sharing = [k for k, other in enumerate(methods) if other.goal() == methods[m].goal()]
                    together = sharing if code == Pending.NEEDS_SEARCH else [m]
                    wanted[attempt, tuple(together)][first_failure == code, m] = True
        return wanted

    def completed(self, indices: Indices, chunk: Chunk) -> Chunk:
        """Return the chunk of this job's attempt, after each failure in it has gone up the retry ladder."""
        if not chunk.status.any():
            return chunk
        retrying = dataclasses.replace(self, lanes=self.lanes or lanes_for_retries(len(indices)))
        retrying._mend_overflows(indices, chunk)
        for (attempt, places), wanted in self._retries(chunk).items():
            rows = np.flatnonzero(wanted.any(1))
            job = retrying.analysing(methods=tuple(self.analysis.methods[m] for m in places), attempt=attempt)
            job = dataclasses.replace(job, expected=len(rows) * max(1, self.expected / len(indices)))
            if job._searches() and not job._repays_optimising():
                job = dataclasses.replace(job, optimise=False)
            again, taken = job.completed(indices[rows], job._refit(indices[rows])), wanted[rows][:, list(places)]
            chunk.values[wanted], chunk.status[wanted] = again.values[taken], again.status[taken]
        return chunk

    def joined(self, of_parts: Sequence[Chunk]) -> Chunk:
        if len(of_parts) == 1:
            return of_parts[0]
        order = np.argsort(np.concatenate(self._methods_by_program()))
        return Chunk(*(np.concatenate(both, 1)[:, order] for both in zip(*of_parts, strict=True)))

    def run(self, start: int, stop: int) -> Chunk:
        with jax.enable_x64(self.generator.double):
            indices, parts, found = np.arange(start, stop), self.by_program(), {}
            for k in np.roll(range(len(parts)), -_turn()):  # so that threads compile different parts side by side
                found[k] = parts[k].completed(indices, parts[k].compiled(indices))
            return self.joined([found[k] for k in sorted(found)])
