"""Who computes the chunks, and the threads that do so on the local devices. Results always return to the caller."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from typing import NamedTuple

import jax

from ..common.machine import cores
from ..storing.study_folder import Chunk
from .batching import Batching
from .job import Job

_PATIENCE = 3.0  # seconds


class Task(NamedTuple):
    cell: int
    start: int
    stop: int


class Workers(NamedTuple):
    threads: Callable[[], int]
    submit: Callable[[Job, int, int], "futures.Future[Chunk]"]
    while_waiting: Callable[[], None] = lambda: None
    batching: Batching = Batching()

    def run(self, jobs: Sequence[Job], tasks: Iterable[Task]) -> Generator[tuple[Task, Chunk], None, None]:
        """Chunks as they finish. Only a few are in flight, so memory does not grow with the run."""
        waiting, flying = iter(tasks), {}
        try:
            while True:
                for task in itertools.islice(waiting, max(0, 3 * self.threads() - len(flying))):
                    flying[self.submit(jobs[task.cell], task.start, task.stop)] = task
                if not flying:
                    return
                if not (finished := futures.wait(flying, _PATIENCE, futures.FIRST_COMPLETED).done):
                    self.while_waiting()
                for done in finished:
                    yield flying.pop(done), done.result()
        finally:
            for future in flying:
                future.cancel()


@contextlib.contextmanager
def local() -> Iterator[Workers]:
    """A thread for each device; on a CPU at least one for each core, since one compiled call does not fill them."""
    devices = jax.local_devices()
    count = max(len(devices), cores()) if devices[0].platform == "cpu" else 2 * len(devices)
    pool = futures.ThreadPoolExecutor(count, "fuzzyjax")
    try:
        yield Workers(lambda: count, functools.partial(pool.submit, Job.run), batching=Batching.of(devices[0]))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
