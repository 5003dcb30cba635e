"""Running one cell's replications on a device, and taking those that fail up the ladder."""

import functools
import itertools
import threading
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ..data.constructors import concatenate
from ..data.observations import FuzzyData
from ..families import Family
from ..likelihood.ladder import Rung, first_rung, next_rung
from ..numerics import random
from ..numerics.arrays import floats
from .design import Cell, Study, sample_words
from .observe import Scheme
from .sweep import Arguments, Shape, sample_key, sweep


class Chunk(NamedTuple):
    """Successive replications. The last axis of `values` is the estimate, its standard error, low and high."""

    values: Float[np.ndarray, "replication method target 4"]
    status: Int[np.ndarray, "replication method target"]


_turns, _thread = itertools.count(), threading.local()


def _device() -> Any:
    """Threads take the local devices in turn."""
    if not hasattr(_thread, "turn"):
        _thread.turn = next(_turns)
    devices = jax.local_devices()
    return devices[_thread.turn % len(devices)]


class _Gate:
    """Lets one thread compile a program while the others wait for it."""

    def __init__(self) -> None:
        self.lock, self.open = threading.Lock(), False

    def run(self, function: Any, *arguments: Any) -> Any:
        if not self.open:
            with self.lock:
                if not self.open:
                    result, self.open = function(*arguments), True
                    return result
        return function(*arguments)


_gates: dict[Any, _Gate] = {}


@functools.partial(jax.jit, static_argnums=0)
def _prepare(scheme: Scheme, truth: Family) -> Any:
    return scheme.prepare(jax.tree.map(floats, truth))


@functools.lru_cache(maxsize=256)
def _first_rung(scheme: Scheme, family: type[Family], n: int) -> Rung:
    draw = lambda dist: scheme.draw(random.from_words(jax.numpy.zeros(2, "uint32")), _prepare(scheme, dist), n)
    groups = jax.eval_shape(draw, family(*(bounds.inside for bounds in family.parameters().values())))
    return first_rung(scheme.first_nodes(), (group.parts for group in groups), family)


class Job:
    """One cell with all that a worker needs to run it. It holds no device arrays until then."""

    def __init__(self, study: Study, cell: Cell) -> None:
        self.cell, self.double, self.words = (
            cell,
            study.dtype == "float64",
            sample_words(study.seed, cell.truth, cell.n),
        )
        self.fixed = {name: cell.truth.params[name] for name in study.fixed}
        methods = tuple((method.estimator.for_size(cell.n), method.interval) for method in study.methods)
        family = type(cell.truth)
        with jax.enable_x64(self.double):
            rung = _first_rung(cell.scheme, family, cell.n)
        self.shape = Shape(family, cell.scheme, 0 if cell.scheme.counts_only() else cell.n, methods, study.level, rung)
        self._source: Any = None

    def arguments(self) -> Arguments:
        if self._source is None:
            gate = _gates.setdefault((self.cell.scheme, self.shape.family, self.double), _Gate())
            self._source = jax.tree.map(np.asarray, gate.run(_prepare, self.cell.scheme, self.cell.truth))
        return Arguments(self.words, self.cell.n, self._source, self.cell.prior, self.fixed, self.cell.targets)

    def _compute(self, shape: Shape, indices: Int[np.ndarray, " replication"]) -> Chunk:
        device, arguments = _device(), self.arguments()
        batches, lanes = shape.batches(device.platform)
        gate = _gates.setdefault((shape, device, self.double, jax.tree.structure(arguments)), _Gate())
        parts = []
        for start in range(0, len(indices), batches * lanes):
            some = indices[start : start + batches * lanes]
            padded = jax.device_put(np.resize(some, (batches, lanes)).astype(np.uint32), device)
            found = gate.run(sweep, shape, arguments, padded, np.int32(-(-len(some) // lanes)))
            parts.append([np.asarray(part).reshape(-1, *part.shape[2:])[: len(some)] for part in found])
        return Chunk(*(np.concatenate(part) for part in zip(*parts, strict=True)))

    def _climb(self, shape: Shape, indices: Int[np.ndarray, " replication"]) -> Chunk:
        """The same samples again on a finer grid, for each method that failed in a way that a grid can cause."""
        chunk = self._compute(shape, indices)
        for m in np.flatnonzero(chunk.status.any((0, 2))):
            status = chunk.status[:, m]
            first = status[np.arange(len(status)), (status != 0).argmax(1)]
            for code in np.unique(first[first != 0]):
                if rung := next_rung(shape.rung, int(code)):
                    rows = np.flatnonzero(first == code)
                    again = self._climb(shape._replace(methods=shape.methods[m : m + 1], rung=rung), indices[rows])
                    chunk.values[rows, m], chunk.status[rows, m] = again.values[:, 0], again.status[:, 0]
        return chunk

    def run(self, start: int, stop: int) -> Chunk:
        with jax.enable_x64(self.double):
            return self._climb(self.shape, np.arange(start, stop))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _draw(scheme: Scheme, n: int, truth: Family, words: Any, index: Any) -> FuzzyData:
    return concatenate(scheme.draw(sample_key(words, index), _prepare(scheme, truth), n))


def replay(truth: Family, n: int, scheme: Scheme, seed: int, double: bool, index: int) -> FuzzyData:
    """One replication's sample, without the rows that have no weight."""
    with jax.enable_x64(double):
        data = _draw(scheme, n, truth, sample_words(seed, truth, n), np.uint32(index))
    data = jax.tree.map(lambda column: np.asarray(column, dtype=float), data)
    return data[data.weights > 0]
