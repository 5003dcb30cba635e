"""How many replications go to a device at once. A unit of work is Newton's method for one narrow triangle."""

from dataclasses import dataclass
from typing import Any, Self

from ...backend import devices
from ...common.machine import cores

BREAK_EVEN = 4e6  # work that takes the host some seconds, which is about how long Newton's method takes to compile
HOST_BUNDLE, _MOST_ON_THE_HOST = 2**22, 8192  # the work that the host takes at once, and the replications of a task
_CORES_FOR_SEARCHES = 8
_CPU_BATCH = 3200  # triangles whose nodes and partials stay in a core's cache
_MOST_SIDE_BY_SIDE = 64  # replications in a batch on a CPU, all of which wait for the slowest
_CPU_CALL, _MOST_IN_A_CALL = 2**18, 4096  # the work, and the replications
# The work in a chunk, of which an interruption loses a few: from a fraction of a second to some seconds on one core.
# The few samples that fail cost each chunk some 30 ms on the host, which the least size makes small.
_LEAST_CHUNK, _MOST_CHUNK = 2**23, 2**26
_CHUNKS = 1000  # in a study that is long enough to choose
_CHUNKS_PER_THREAD = 8  # at least, so that the threads finish together
_MOST_ESTIMATES = 2**21  # in a chunk, which is 70 MB
_WIDE_CHUNK = 2**33  # the work in an accelerator's chunk, whatever its memory
AT_ONCE = 2  # batches on an accelerator, so that it has one to run while the host takes the other's results
_SHARE = 0.8 / AT_ONCE  # of its memory for each
_LEAST_WIDE = 16  # replications
_RETRIES = 16  # replications in a first batch for each place in a batch of retries
# The memory of a device that does not say. A batch that is too wide is halved, but a narrow one would stay slow.
_ASSUMED_MEMORY = 2**36


def repays_compiling(work: float, searches: bool) -> bool:
    """Return whether one compiled program would end this work sooner than batches on the host.

    A program searches one sample at a time, so only many cores or an accelerator outrun the host at that.
    """
    if searches and devices.available()[0].platform == "cpu" and cores() < _CORES_FOR_SEARCHES:
        return False
    return work >= BREAK_EVEN


def host_chunk(work: float, replications: int) -> int:
    """Return the replications in one task on the host. The more there are, the less Python's own time counts."""
    return even_part(replications, int(max(1, min(_MOST_ON_THE_HOST, HOST_BUNDLE / work))))


def _power_of_two(at_most: float) -> int:
    return 1 << max(0, int(at_most).bit_length() - 1)


def lanes_for(count: int) -> int:
    """Return the least of 1, 2, 3, 4, 6, 8, 12, ... that holds `count`: few sizes to compile, each two thirds full or
    more.
    """
    power = _power_of_two(2 * count - 1)
    return 3 * power // 4 if 4 * count <= 3 * power else power


def even_part(count: int, most: int) -> int:
    """Return the size of the fewest equal parts of `count` that are at most `most`, so that no remainder is small."""
    return -(-count // -(-count // most))


def lanes_for_retries(first: int) -> int:
    """Return the one width of all batches that fit again some failures among `first` replications."""
    return max(_LEAST_WIDE, _power_of_two(lanes_for(first) / _RETRIES))


@dataclass(frozen=True)
class Batching:
    """A CPU runs many small batches in a call. An accelerator with this `memory` runs one, as wide as that allows.

    Any device can run either plan, with the same results.
    """

    memory: int | None = None

    @classmethod
    def of(cls, device: Any) -> Self:
        if device.platform == "cpu":
            return cls()
        return cls((device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY))

    def widest(self, work: float, estimates: int) -> int:
        """Return the most replications in an accelerator's chunk, if each takes this work and gives these estimates."""
        return _power_of_two(min(_WIDE_CHUNK / work, _MOST_ESTIMATES / estimates))

    def that_fit(self, lanes: int, needed: int) -> int:
        """Return how many replications fit in the memory, if the program for `lanes` of them needs so many bytes."""
        room = _SHARE * (self.memory or _ASSUMED_MEMORY)
        return lanes if needed <= room else _power_of_two(lanes * room / needed)

    def shape(self, count: int, work: float, grid: float, alone: bool, most: int) -> tuple[int, int]:
        """Return the most batches in a call, and the replications in each.

        Args:
            count: The replications to do.
            work: That of one replication.
            grid: The part of it that must be in the cache at once.
            alone: Whether a replication has loops that others should not wait for.
            most: The replications that are known to fit in the device's memory.
        """
        if self.memory is not None:
            return 1, min(most, max(_LEAST_WIDE, lanes_for(even_part(count, most))))
        size = 1 if alone else min(_MOST_SIDE_BY_SIDE, _power_of_two(_CPU_BATCH / grid), most)
        return _power_of_two(min(_MOST_IN_A_CALL, _CPU_CALL / work) / size), size

    def chunk(self, work: float, estimates: int, replications: int, share: int, total: float) -> int:
        """Return the replications in one task and one file.

        Args:
            work: That of one replication.
            estimates: Those that it gives.
            replications: Those of the cell.
            share: The replications that each thread has to do in all.
            total: The work of the whole study.
        """
        if self.memory is not None:
            return even_part(replications, self.widest(work, estimates))
        wanted = min(max(total / _CHUNKS, _LEAST_CHUNK), _MOST_CHUNK)
        return max(1, min(-(-share // _CHUNKS_PER_THREAD), int(wanted / work), _MOST_ESTIMATES // estimates))
