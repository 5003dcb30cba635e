"""Who computes the chunks, and the threads that do so on the local devices. Results always return to the caller."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any, NamedTuple

import jax

from ...common.machine import cores
from ...storing.chunks import Chunk
from . import bundles
from .batching import Batching
from .bundles import Task
from .job import Job

_PATIENCE = 3.0  # seconds


class Workers(NamedTuple):
    threads: Callable[[], int]
    submit: Callable[[Job, int, int], "futures.Future[Chunk]"]
    while_waiting: Callable[[], None] = lambda: None
    batching: Callable[[], Batching] = Batching
    submit_bundle: Callable[[Sequence[Job], list[Task]], "futures.Future[list[Chunk]]"] | None = None

    def chunk(self, job: Job, replications: int, cells: int, total: float) -> int:
        """Return the replications in this cell's next task, in a study of so many cells and this `total` work."""
        share = -(-replications * cells // self.threads())
        return self.batching().chunk(job.work(), job.estimates(), replications, share, total)

    def _start(self, jobs: Sequence[Job], bundle: list[Task]) -> "futures.Future[Any]":
        if len(bundle) == 1:
            return self.submit(jobs[bundle[0].cell], bundle[0].start, bundle[0].stop)
        assert self.submit_bundle is not None
        return self.submit_bundle(jobs, bundle)

    def run(self, jobs: Sequence[Job], tasks: Iterable[Task]) -> Generator[tuple[Task, Chunk], None, None]:
        """Yield chunks as they finish. Only a few are in flight, so memory does not grow with the run."""
        waiting, flying = bundles.bundled(jobs, tasks, self.batching() if self.submit_bundle else Batching()), {}
        try:
            while True:
                for bundle in itertools.islice(waiting, max(0, 3 * self.threads() - len(flying))):
                    flying[self._start(jobs, bundle)] = bundle
                if not flying:
                    return
                if not (finished := futures.wait(flying, _PATIENCE, futures.FIRST_COMPLETED).done):
                    self.while_waiting()
                for done in finished:
                    bundle = flying.pop(done)
                    yield from zip(bundle, done.result() if len(bundle) > 1 else [done.result()], strict=True)
        finally:
            for future in flying:
                future.cancel()


@contextlib.contextmanager
def local() -> Iterator[Workers]:
    """Yield a thread for each device; on a CPU at least one for each core, since one compiled call
    does not fill them.
    """
    devices = jax.local_devices()
    count = max(len(devices), cores()) if devices[0].platform == "cpu" else 2 * len(devices)
    pool = futures.ThreadPoolExecutor(count, "fuzzyjax")
    try:
        one, several = functools.partial(pool.submit, Job.run), functools.partial(pool.submit, bundles.run)
        yield Workers(lambda: count, one, batching=lambda: Batching.of(devices[0]), submit_bundle=several)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
