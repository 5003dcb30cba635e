"""How many replications go to a device at once. A unit of work is Newton's method for one narrow triangle."""

from dataclasses import dataclass
from typing import Any, Self

_CPU_BATCH = 3200  # triangles whose nodes and partials stay in a core's cache
_MOST_SIDE_BY_SIDE = 64  # replications in a batch on a CPU, all of which wait for the slowest
_CPU_CALL, _MOST_IN_A_CALL = 2**18, 4096  # the work, and the replications
_CPU_CHUNK, _MOST_IN_A_CHUNK = 2**20, 2**16  # likewise: a fraction of a second, which is all that an interruption loses
_CHUNKS_PER_THREAD = 8  # at least, so that the threads finish together
_BYTES = 1024  # for one unit of work, with its partials, and a second call in flight
_MOST_WIDE = 2**22  # work in one batch of an accelerator; more only lengthens the wait for its slowest member
_LEAST_WIDE = 16  # replications
_ASSUMED_MEMORY = 2**32  # of a device that does not say


def _power_of_two(at_most: float) -> int:
    return 1 << max(0, int(at_most).bit_length() - 1)


def lanes_for(count: int) -> int:
    """Return the least of 1, 2, 3, 4, 6, 8, 12, ... that holds `count`: few sizes to compile, each two thirds full or
    more.
    """
    power = _power_of_two(2 * count - 1)
    return 3 * power // 4 if 4 * count <= 3 * power else power


@dataclass(frozen=True)
class Batching:
    """A CPU runs many small batches in a call. An accelerator with this `memory` runs one, as wide as the work allows.

    Any device can run either plan, with the same results.
    """

    memory: int | None = None

    @classmethod
    def of(cls, device: Any) -> Self:
        if device.platform == "cpu":
            return cls()
        return cls((device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY))

    def widest(self, work: float) -> int:
        return _power_of_two(min(_MOST_WIDE, (self.memory or 0) / _BYTES) / work)

    def shape(self, left: int, work: float, grid: float, alone: bool) -> tuple[int, int]:
        """Return the most batches in the next call, and the replications in each.

        Args:
            left: The replications that are still to do.
            work: That of one replication.
            grid: The part of it that must be in the cache at once.
            alone: Whether a replication has loops that others should not wait for.
        """
        if self.memory is not None:
            return 1, min(self.widest(work), max(_LEAST_WIDE, lanes_for(left)))
        size = 1 if alone else min(_MOST_SIDE_BY_SIDE, _power_of_two(_CPU_BATCH / grid))
        return _power_of_two(min(_MOST_IN_A_CALL, _CPU_CALL / work) / size), size

    def chunk(self, work: float, share: int) -> int:
        """Return the replications in one unit of work and one file, if each thread has `share` to do in all."""
        if self.memory is not None:
            return self.widest(work)
        return max(1, min(-(-share // _CHUNKS_PER_THREAD), int(_CPU_CHUNK / work), _MOST_IN_A_CHUNK))
