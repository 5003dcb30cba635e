"""Keeping two runs from writing one folder, on file systems with no `flock` too.

Each run keeps a file of its own fresh, and looks for those of others after it has made its own. So of two runs that
start together at least one sees the other. The file of a killed run goes stale, and blocks nothing.
"""

import contextlib
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from ..common import progress
from ..common.errors import DataError

_FLOCK, _PREFIX = ".lock", ".run@"
_HEARTBEAT, _STALE = 1.0, 90.0  # seconds; a network file system may show another machine's change a minute late


def _in_use(folder: Path) -> DataError:
    return DataError(f"{folder} is in use by another run; wait for it, or choose another folder")


@contextlib.contextmanager
def _flock(folder: Path) -> Iterator[bool]:
    """Hold a lock on the folder, and yield whether the file system has such locks.

    Some hold only within one machine.
    """
    import filelock

    lock = filelock.FileLock(folder / _FLOCK)
    try:
        if os.name == "posix":
            _try_flock(folder / _FLOCK)
        lock.acquire(blocking=False)
    except (filelock.Timeout, BlockingIOError):
        raise _in_use(folder) from None
    except (OSError, NotImplementedError):
        pass
    try:
        yield lock.is_locked
    finally:
        lock.release()


def _try_flock(path: Path) -> None:
    """Try the lock directly, since filelock does not always tell one that is held from one that is not supported."""
    import fcntl

    with path.open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _has_ended_here(other: Path, has_flock: bool) -> bool:
    host, _, process = other.name.removeprefix(_PREFIX).rpartition("@")[0].rpartition("@")
    if host != socket.gethostname() or not process.isdecimal():
        return False
    try:
        if not has_flock and os.name == "posix":
            os.kill(int(process), 0)  # which sends nothing
    except ProcessLookupError:
        return True
    except OSError:
        return False
    return has_flock


def _is_alive(other: Path, own: Path) -> bool:
    """Return whether another writer's file still changes.

    Both times are the file system's, so clocks need not agree.
    """
    try:
        first = other.stat().st_mtime
        with progress.doing("waiting to see whether another run still writes this folder"):
            while own.stat().st_mtime - first < _STALE:
                time.sleep(_HEARTBEAT / 2)
                if other.stat().st_mtime != first:
                    return True
    except FileNotFoundError:
        return not own.exists()
    return False


@contextlib.contextmanager
def only_writer(folder: Path) -> Iterator[Callable[[], None]]:
    """Be the folder's only writer, and yield a check to call before each write: a long-suspended run may have lost its
    place.
    """
    own, ended = folder / f"{_PREFIX}{socket.gethostname()}@{os.getpid()}@{uuid.uuid4().hex}", threading.Event()

    def beat() -> None:
        while not ended.wait(_HEARTBEAT):
            with contextlib.suppress(OSError):
                os.utime(own)

    def require_place() -> None:
        if not own.exists():
            raise DataError(f"another run has taken over {folder}, since this one seemed to have stopped")

    with _flock(folder) as has_flock:
        own.touch(exist_ok=False)
        threading.Thread(target=beat, name="fuzzyjax lock", daemon=True).start()
        try:
            for other in set(folder.glob(f"{_PREFIX}*")) - {own}:
                if not _has_ended_here(other, has_flock) and _is_alive(other, own):
                    raise _in_use(folder)
                other.unlink(missing_ok=True)
            yield require_place
        finally:
            ended.set()
            own.unlink(missing_ok=True)
