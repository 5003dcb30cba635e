"""Who computes the chunks: threads on the local devices, or a Dask cluster. Results always return to the caller."""

import contextlib
import functools
import itertools
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any, NamedTuple

import jax

from ..common.errors import DataError
from ..common.machine import cores
from ..storing.study_folder import Chunk
from .job import Job


class Task(NamedTuple):
    cell: int
    start: int
    stop: int


class Workers(NamedTuple):
    threads: Callable[[], int]
    submit: Callable[[Job, int, int], "futures.Future[Chunk]"]

    def run(self, jobs: Sequence[Job], tasks: Iterable[Task]) -> Generator[tuple[Task, Chunk], None, None]:
        """Chunks as they finish. Only a few are in flight, so memory does not grow with the run."""
        waiting, flying = iter(tasks), {}
        try:
            while True:
                for task in itertools.islice(waiting, max(0, 3 * self.threads() - len(flying))):
                    flying[self.submit(jobs[task.cell], task.start, task.stop)] = task
                if not flying:
                    return
                for done in futures.wait(flying, timeout=5, return_when=futures.FIRST_COMPLETED).done:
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
        yield Workers(lambda: count, functools.partial(pool.submit, Job.run))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@functools.lru_cache(maxsize=1024)
def _unpacked(job: bytes) -> Job:
    """Unpickled once on each worker, so that a user's functions keep their identity and their compiled programs."""
    return pickle.loads(job)


def _run_packed(job: bytes, start: int, stop: int) -> Chunk:
    return _unpacked(job).run(start, stop)


@contextlib.contextmanager
def cluster(scheduler: Any) -> Iterator[Workers]:
    """The workers of a Dask client, or of the scheduler at an address."""
    try:
        from distributed import Client

        from .shipping import Packer
    except ImportError:
        raise DataError("running on a cluster needs Dask: install fuzzyjax with its 'cluster' extra") from None
    if not isinstance(scheduler, str | Client):
        raise DataError(f"scheduler is a Dask client or an address such as tcp://HOST:8786, not {scheduler!r}")
    with contextlib.ExitStack() as stack:
        client: Any = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(Client(scheduler, set_as_default=False))
            except (OSError, ValueError) as error:
                raise DataError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        pool, packed = client.get_executor(pure=False, retries=2), functools.cache(Packer())

        def submit(job: Job, start: int, stop: int) -> "futures.Future[Chunk]":
            return pool.submit(_run_packed, packed(job), start, stop)

        yield Workers(lambda: max(1, sum(client.nthreads().values())), submit)
