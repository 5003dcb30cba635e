"""The executor: all that a process remembers in order to run faster. It may change the time, and never a result."""

import collections
import logging
import threading
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import jax

from . import user_code

_MOST_IN_MEMORY = 512  # programs, each of which holds megabytes and several of the process's limited memory maps


class Program(NamedTuple):
    compiled: jax.stages.Compiled  # from the leaves of the arguments to those of the result
    structure: Any  # of the result
    users: list[Any]  # the user's classes and functions that it was compiled from


class Executor:
    """The compiled programs in memory, what they were compiled from, and how often each kind of work has come."""

    def __init__(self) -> None:
        self.programs: collections.OrderedDict[Hashable, Program] = collections.OrderedDict()
        self.edits = 0  # how many times a user's code was seen to change
        self.unknown_options: set[str] = set()  # that the compiler has rejected
        self.widest_batches: dict[Hashable, int] = {}  # that fit in a device's memory, where a wider one did not
        self._locks: dict[Hashable, threading.Lock] = {}
        self._snapshots: dict[Any, list[Any]] = {}
        self._memos: dict[Hashable, Any] = {}
        self._requests: collections.Counter[Hashable] = collections.Counter()
        self._notices: set[str] = set()

    def program(self, key: Hashable, obtain: Callable[[], Program]) -> Program:
        """Return the program kept under `key`, or call `obtain` for it. Other threads that want it wait meanwhile."""
        program = self.programs.get(key)
        if program is not None and not self.notice_edits(program.users):
            return program
        with self._locks.setdefault(key, threading.Lock()):
            program = self.programs[key] = self.programs.get(key) or obtain()
            # Tracing itself may have changed something, such as a list in which the code logs its calls.
            self._snapshots.update({code: user_code.snapshot(code) for code in program.users})
            if len(self.programs) > _MOST_IN_MEMORY:
                self._locks.pop(self.programs.popitem(last=False)[0], None)
        return program

    def notice_edits(self, code: Iterable[Any]) -> bool:
        """Return whether any of a user's classes or functions has changed, and if so forget all that was kept."""
        edited = False
        for thing in code:
            now = user_code.snapshot(thing)
            edited |= self._snapshots.setdefault(thing, now) != now
            self._snapshots[thing] = now
        if edited:
            self.edits += 1
            self.programs.clear()
            self._memos.clear()
        return edited

    def memo(self, key: Hashable, compute: Callable[[], Any], code: Iterable[Any] = ()) -> Any:
        """Return `compute()`, which must depend on `key` alone. It is kept until a user's `code` changes."""
        self.notice_edits(filter(user_code.is_users, code))
        if (value := self._memos.get(key, self)) is self:
            value = self._memos[key] = compute()
        return value

    def is_frequent(self, work: Hashable, threshold: int, requests: int = 1) -> bool:
        """Count more requests for this work, and return whether there have been enough to repay compiling it."""
        self._requests[work] += requests
        return self._requests[work] > threshold

    def say_once(self, topic: str, message: str) -> None:
        """Log a warning, unless this topic has had one."""
        if topic not in self._notices:
            self._notices.add(topic)
            logging.getLogger("fuzzyjax").warning("fuzzyjax: %s", message)


_executor = Executor()


def executor() -> Executor:
    """Return the executor of this process."""
    return _executor
