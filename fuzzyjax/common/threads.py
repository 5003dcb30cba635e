"""Spreading work that releases Python's lock, such as NumPy's and Arrow's, over the cores in bounded memory."""

import collections
import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from .machine import cores

T = TypeVar("T")
U = TypeVar("U")
_MOST_THREADS = 8  # more would wait for the memory or the disk
_WAITING = 2  # further threads in the background, which may wait for the disk meanwhile


def _count() -> int:
    return min(cores(), _MOST_THREADS)


def mapped(function: Callable[[T], U], items: Sequence[T]) -> Iterator[U]:
    """Yield `function` of each item in order, while threads work on the next few."""
    if len(items) < 2:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(_count(), "fuzzyjax") as pool:
        ahead = collections.deque(pool.submit(function, item) for item in items[: _count()])
        for item in items[_count() :]:
            ahead.append(pool.submit(function, item))
            yield ahead.popleft().result()
        yield from (future.result() for future in ahead)


@contextlib.contextmanager
def in_background(function: Callable[..., None]) -> Iterator[Callable[..., None]]:
    """Yield a stand-in for `function` that returns at once, unless a few calls are waiting already.

    Every call has ended when the block does, however it ends. A call's error comes from a later call, or at the end.
    """
    calls: collections.deque[Future[None]] = collections.deque()
    count = _count() + _WAITING

    def start(*arguments: Any) -> None:
        while calls and (calls[0].done() or len(calls) >= count):
            calls.popleft().result()
        calls.append(pool.submit(function, *arguments))

    with ThreadPoolExecutor(count, "fuzzyjax") as pool:
        yield start
    for call in calls:
        call.result()
