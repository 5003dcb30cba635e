"""Who computes the chunks, and the threads that do so on the local devices. Results always return to the caller."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from typing import NamedTuple

from ...backend import devices
from ...common.machine import cores
from ...storing.chunks import Chunk
from . import bundles
from .batching import AT_ONCE, Batching
from .bundles import Bundle
from .job import Job
from .tasks import Backlog, Finished, Task

_PATIENCE = 3.0  # seconds
_IN_FLIGHT = 3  # bundles for each thread


class Team(NamedTuple):
    """The workers whose devices have one plan of batches."""

    batching: Batching
    threads: int
    submit: Callable[[Sequence[Job], Bundle], "futures.Future[list[Finished]]"]


class Workers(NamedTuple):
    teams: Callable[[], list[Team]]  # as they are now
    while_waiting: Callable[[], None] = lambda: None

    def threads(self) -> int:
        return sum(team.threads for team in self.teams())

    def run(self, jobs: Sequence[Job], backlog: Backlog) -> Generator[tuple[Task, Finished], None, None]:
        """Yield tasks as they finish. Only a few are in flight, so memory does not grow with the run."""
        waiting: dict[Batching, Iterator[Bundle]] = {}
        flying: dict[futures.Future[list[Finished]], tuple[Batching, Bundle]] = {}
        try:
            while True:
                teams = {team.batching: team for team in self.teams()}
                for plan in teams:
                    waiting.setdefault(plan, bundles.bundled(jobs, backlog.tasks(plan), plan))
                if not backlog:  # a team that has left may have gathered tasks, which another now takes
                    teams = dict.fromkeys(waiting, next(iter(teams.values()))) | teams
                for plan, team in teams.items():
                    room = _IN_FLIGHT * team.threads - sum(own == plan for own, _ in flying.values())
                    for bundle in itertools.islice(waiting[plan], max(0, room)):
                        flying[team.submit([jobs[task.cell] for task in bundle.tasks], bundle)] = plan, bundle
                if not flying:
                    return
                if not (finished := futures.wait(flying, _PATIENCE, futures.FIRST_COMPLETED).done):
                    self.while_waiting()
                for done in finished:
                    yield from zip(flying.pop(done)[1].tasks, done.result(), strict=True)
        finally:
            for future in flying:
                future.cancel()

    def chunks(self, jobs: Sequence[Job], tasks: Iterable[Task]) -> Iterator[tuple[Task, Chunk]]:
        """Yield the estimates of these tasks as they finish."""
        for task, finished in self.run(jobs, Backlog(tasks)):
            assert isinstance(finished.kept, Chunk)
            yield task, finished.kept


@contextlib.contextmanager
def local() -> Iterator[Workers]:
    """Yield a thread for each device; on a CPU at least one for each core, since one call does not fill them."""
    available = devices.available()
    count = max(len(available), cores()) if available[0].platform == "cpu" else AT_ONCE * len(available)
    pool = futures.ThreadPoolExecutor(count, "fuzzyjax")
    submit = functools.partial(pool.submit, devices.as_chosen_here(bundles.run))
    try:
        yield Workers(lambda: [Team(Batching.of(available[0]), count, submit)])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
