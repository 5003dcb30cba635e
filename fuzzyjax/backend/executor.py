"""The executor: all that a process remembers in order to run faster. It may change the time, and never a result."""

import collections
import logging
import threading
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import jax

from ..common.machine import share_of_memory_maps
from . import user_code
from .mode import is_outermost, with_jax

_ALWAYS_IN_MEMORY, _MOST_IN_MEMORY = 16, 512  # programs, each of which holds megabytes
_MOST_MAPS = 0.5  # of those that a process may have; a program takes up to thousands, and XLA crashes at the limit


class Program(NamedTuple):
    code: Any  # a `Tape` or XLA's machine code, from the leaves of the arguments to those of the result
    structure: Any  # of the result
    users: list[Any]  # the user's classes and functions that it was compiled from
    by_trace: bool = False  # whether only its own trace says what that code does in it


class Executor:
    """The programs in memory, and what they were made from."""

    def __init__(self) -> None:
        self.programs: collections.OrderedDict[Hashable, Program] = collections.OrderedDict()
        self.edits = 0  # how many times a user's code was seen to change
        self.unknown_options: set[str] = set()  # that the compiler has rejected
        self.widest_batches: dict[Hashable, int] = {}  # that fit in a device's memory, where a wider one did not
        self._locks: dict[Hashable, threading.Lock] = {}
        self.calls = 0  # from users; between two of them their code may have changed
        self.on_edit: list[Callable[[], None]] = []  # ways to forget what is kept elsewhere
        self._snapshots: dict[Any, Any] = {}
        self._traced_in: dict[Hashable, int] = {}  # the call in which a program or a family was last traced
        self._memos: dict[Hashable, Any] = {}
        self._notices: set[str] = set()

    def program(self, key: Hashable, obtain: Callable[[], Program]) -> Program:
        """Return the program kept under `key`, or call `obtain` for it. Other threads that want it wait meanwhile."""
        program = self.programs.get(key)
        if program is not None and not self.notice_edits(program.users) and self._is_current(key, program):
            return program
        with self._locks.setdefault(key, threading.Lock()):
            if (program := self.programs.get(key)) is None or not self._is_current(key, program):
                program = self.programs[key] = obtain()
                self._traced_in[key] = self.calls
                self.accept(program.users)
                self._make_room()
        return program

    def _make_room(self) -> None:
        """Drop the oldest programs while there are too many, or the process is short of memory maps."""
        while len(self.programs) > _ALWAYS_IN_MEMORY:
            if len(self.programs) <= _MOST_IN_MEMORY and share_of_memory_maps() < _MOST_MAPS:
                return
            oldest = self.programs.popitem(last=False)[0]
            self._locks.pop(oldest, None)
            self._traced_in.pop(oldest, None)

    def _is_current(self, key: Hashable, program: Program) -> bool:
        return not program.by_trace or self._traced_in.get(key) == self.calls or self.is_plain(program.users)

    def is_plain(self, code: Iterable[Any]) -> bool:
        """Return whether a snapshot would show any change to these classes or functions."""
        return all(isinstance(self._snapshots.get(thing), list) for thing in code)

    def new_call(self, code: Iterable[Any] = ()) -> None:
        """Note that a user has had the chance to edit code, and look at this code."""
        if is_outermost():
            self.calls += 1
        self.notice_edits(filter(user_code.is_users, code))

    def accept(self, code: Iterable[Any]) -> None:
        """Take code as it is after tracing, which may have changed something, such as a list that logs its calls."""
        self._snapshots.update({thing: now for thing in code if (now := user_code.snapshot(thing)) is not None})

    def _state(self, thing: Any) -> Any:
        """Return a snapshot, or a family's fingerprint, which is taken once in each call."""
        if self._traced_in.get(thing) == self.calls:
            return self._snapshots.get(thing)
        if (now := user_code.snapshot(thing)) is not None or not hasattr(thing, "_fingerprint"):
            return now
        self._traced_in[thing] = self.calls
        with jax.enable_x64(True), with_jax(long_run=False):
            return thing._fingerprint()

    def notice_edits(self, code: Iterable[Any]) -> bool:
        """Return whether any of a user's classes or functions has changed, and if so forget all that was kept."""
        edited = False
        for thing in code:
            now = self._state(thing)
            edited |= self._snapshots.get(thing) not in (None, now)
            self._snapshots[thing] = now
        if edited:
            self.edits += 1
            self.programs.clear()
            self._memos.clear()
            for forget in self.on_edit:
                forget()
        return edited

    def memo(self, key: Hashable, compute: Callable[[], Any], code: Iterable[Any] = ()) -> Any:
        """Return `compute()`, which must depend on `key` alone. It is kept until a user's `code` changes."""
        self.notice_edits(filter(user_code.is_users, code))
        if (value := self._memos.get(key, self)) is self:
            value = self._memos[key] = compute()
        return value

    def say_once(self, topic: str, message: str) -> None:
        """Log a warning, unless this topic has had one."""
        if topic not in self._notices:
            self._notices.add(topic)
            logging.getLogger("fuzzyjax").warning("fuzzyjax: %s", message)


_executor = Executor()


def executor() -> Executor:
    """Return the executor of this process."""
    return _executor
