"""The workers of a Dask cluster."""

import contextlib
import functools
import importlib
import pickle
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any

import jax

from ...common.errors import DataError
from ...common.version import __version__
from . import bundles
from .batching import Batching
from .bundles import Bundle
from .job import Job
from .tasks import Finished, Task
from .workers import Team, Workers


@functools.lru_cache(maxsize=1024)
def unpacked(job: bytes) -> Job:
    """Unpickle a job once on each worker, so that a user's functions keep their identity and their
    compiled programs.
    """
    return pickle.loads(job)


def run_packed(jobs: Sequence[bytes], tasks: Sequence[tuple[Any, ...]], places: int) -> list[Finished]:
    """Run a bundle that has arrived as plain values."""
    return bundles.run(list(map(unpacked, jobs)), Bundle([Task(*task) for task in tasks], places))


def _task(ours: str, jax_ours: str) -> Callable[..., list[Finished] | str]:
    """Return the task, which gives the reason if its worker is refused.

    An inner function travels whole, so any worker runs it.
    """
    home = __name__

    def run(*bundle: Any) -> Any:
        import socket

        try:
            import jax

            import fuzzyjax
        except ImportError as error:
            return f"a worker on {socket.gethostname()} lacks {error.name}"
        # JAX's random numbers may change with its minor version, and not with a patch.
        if fuzzyjax.__version__ != ours or jax.__version__.split(".")[:2] != jax_ours.split(".")[:2]:
            return f"a worker on {socket.gethostname()} has fuzzyjax {fuzzyjax.__version__} and JAX {jax.__version__}"
        return importlib.import_module(home).run_packed(*bundle)

    return run


def _asking_for_memory() -> Callable[[], int | None]:
    """Return a function that gives the memory of a worker's accelerator. It is an inner one, as the task is."""
    home = Batching.__module__

    def memory() -> int | None:
        import jax

        return importlib.import_module(home).Batching.of(jax.local_devices()[0]).memory

    return memory


def _lost(address: str) -> ConnectionError:
    return ConnectionError(
        f"the connection to the Dask scheduler at {address} was lost. With an output folder, finished work is kept, "
        "and the same call resumes once a scheduler is up"
    )


def _connected(scheduler: Any, stack: contextlib.ExitStack) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise DataError("running on a cluster needs Dask: install fuzzyjax with its 'cluster' extra") from None
    if isinstance(scheduler, Client):
        return scheduler
    if not isinstance(scheduler, str):
        raise DataError(f"scheduler is a Dask client or an address such as tcp://HOST:8786, not {scheduler!r}")
    try:
        return stack.enter_context(Client(scheduler, set_as_default=False))
    except (OSError, ValueError) as error:
        raise DataError(f"no Dask scheduler answers at {scheduler}: {error}") from None


class _Cluster:
    def __init__(self, client: Any) -> None:
        from .shipping import Packer

        self.client, self.address = client, getattr(client.scheduler, "address", "its address")
        self.packed = functools.cache(Packer())
        self.task, self.was_idle = _task(__version__, jax.__version__), False
        self.memories: dict[str, Any] = {}  # by worker

    def _asking(self, question: Callable[[], Any]) -> Any:
        try:
            if self.client.status == "running":
                return question()
        except Exception as error:  # Dask raises several kinds, some of them bare
            if self.client.status == "running" and not isinstance(error, OSError):
                raise
        raise _lost(self.address)

    def teams(self) -> list[Team]:
        """Return the workers by the memory of their accelerators, the largest first. With none, tasks wait for any."""
        threads = self._asking(self.client.nthreads)
        if new := [address for address in threads if address not in self.memories]:
            answers = self._asking(lambda: self.client.run(_asking_for_memory(), workers=new, on_error="ignore"))
            self.memories |= answers  # a worker that gave none counts as a CPU until it is asked again
        by_memory: dict[int | None, list[str]] = defaultdict(list)
        for address in sorted(threads, key=lambda address: -(self.memories.get(address) or 0)):
            by_memory[self.memories.get(address)].append(address)
        if len(by_memory) < 2:
            return [Team(Batching(*by_memory), max(1, sum(threads.values())), functools.partial(self._submit, None))]
        return [
            Team(Batching(memory), sum(threads[address] for address in own), functools.partial(self._submit, own))
            for memory, own in by_memory.items()
        ]

    def while_waiting(self) -> None:
        idle = not self._asking(self.client.nthreads)
        if idle and not self.was_idle:
            print(
                f"fuzzyjax: waiting for workers to join the Dask scheduler at {self.address}",
                file=sys.stderr,
                flush=True,
            )
        self.was_idle = idle

    def _submit(self, team: list[str] | None, jobs: Sequence[Job], bundle: Bundle) -> "futures.Future[list[Finished]]":
        """Send a bundle to one of these workers, or to any other if they are lost."""
        content = list(map(self.packed, jobs)), list(map(tuple, bundle.tasks)), bundle.places
        pool = self.client.get_executor(pure=False, retries=2, workers=team, allow_other_workers=bool(team))
        sent, checked = self._asking(lambda: pool.submit(self.task, *content)), futures.Future[list[Finished]]()

        def finish(sent: "futures.Future[list[Finished] | str]") -> None:
            if not checked.set_running_or_notify_cancel():
                return
            if sent.cancelled() or isinstance(sent.exception(), futures.CancelledError | ConnectionError):
                checked.set_exception(_lost(self.address))
            elif sent.exception() is not None:
                checked.set_exception(sent.exception())
            elif isinstance(found := sent.result(), str):
                wanted = f"fuzzyjax {__version__} and JAX {jax.__version__}"
                checked.set_exception(DataError(f"{found}, which could change the results. Give every worker {wanted}"))
            else:
                checked.set_result(found)

        sent.add_done_callback(finish)
        checked.add_done_callback(lambda _: sent.cancel())
        return checked


@contextlib.contextmanager
def workers_of(scheduler: Any) -> Iterator[Workers]:
    """Yield the workers of a Dask client, or of the scheduler at an address."""
    with contextlib.ExitStack() as stack:
        cluster = _Cluster(_connected(scheduler, stack))
        yield Workers(cluster.teams, cluster.while_waiting)
