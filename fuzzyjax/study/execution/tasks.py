"""The pieces into which a study's replications are cut, and what comes back for each."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ...storing.chunks import Chunk, Totals
from .batching import Batching
from .sweep import count_warnings


class Task(NamedTuple):
    """Successive replications of one cell."""

    cell: int
    start: int
    stop: int
    truths: tuple[float, ...] | None = None  # of the targets, if only the totals about them are wanted


class Finished(NamedTuple):
    """What is kept of a task, and in how many of its samples a single fit would warn."""

    kept: Chunk | Totals
    warned: int

    @classmethod
    def of(cls, task: Task, chunk: Chunk) -> "Finished":
        warned = count_warnings(chunk)
        return cls(chunk if task.truths is None else Totals.of(chunk, task.truths), warned)


class Backlog:
    """The replications that are still to do, from which each task is cut to suit the device that takes it.

    Args:
        runs: Tasks of any length.
        size: Gives the replications in a task of this cell, for a device with this plan. By default runs stay whole.
    """

    def __init__(self, runs: Iterable[Task], size: Callable[[int, Batching], int] | None = None) -> None:
        by_cell: dict[int, deque[Task]] = defaultdict(deque)
        for run in runs:
            by_cell[run.cell].append(run)
        self._cells, self._size = deque(by_cell.values()), size

    def __bool__(self) -> bool:
        return bool(self._cells)

    def tasks(self, batching: Batching) -> Iterator[Task]:
        """Yield tasks that no other caller gets. The cells take turns, so that their programs compile side by side."""
        while self._cells:
            task = (runs := self._cells.popleft()).popleft()
            if self._size and (cut := task.start + self._size(task.cell, batching)) < task.stop:
                runs.appendleft(task._replace(start=cut))
                task = task._replace(stop=cut)
            if runs:
                self._cells.append(runs)
            yield task
