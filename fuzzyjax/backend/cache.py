"""The folder of compiled programs. Whatever goes wrong here costs only time, and is reported once."""

import contextlib
import contextvars
import functools
import hashlib
import os
import stat
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import jax

from ..common import files
from .executor import executor

MAX_BYTES = 2**30
_SUFFIX = ".program"
_ABANDONED = 3600  # seconds after which a half-written entry belongs to no living process
_DIGEST = hashlib.sha256().digest_size


def report(action: str, cause: Exception | str) -> None:
    """Say, once in a process, that the cache cannot "load" or "store" a program."""
    message = f"the cache cannot {action} a compiled program ({cause}). That costs time, and changes no result"
    executor().say_once("cache", f"{message}. Set FUZZYJAX_CACHE to another folder, or to 'off'")


def folder() -> Path | None:
    """Return where programs are kept, or None if the cache is off or cannot be trusted."""
    chosen, settings = os.environ.get("FUZZYJAX_CACHE", ""), jax.config.values
    if chosen.lower() == "off" or not settings["jax_enable_compilation_cache"]:
        return None
    beside_jax = str(settings["jax_compilation_cache_dir"] or "")
    try:
        if chosen:
            path = Path(chosen).expanduser()
        elif beside_jax and "://" not in beside_jax:
            path = Path(beside_jax, "fuzzyjax")
        else:
            usual = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
            path = Path(usual, "fuzzyjax")
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError) as error:
        return report("store", error)
    return path


_events: contextvars.ContextVar[set[str]] = contextvars.ContextVar("events")


@functools.cache
def _listen_to_jax() -> None:
    jax.monitoring.register_event_listener(lambda event, **_: _events.get(set()).add(event.rpartition("/")[2]))


@contextlib.contextmanager
def watching_jax() -> Iterator[Callable[[], bool]]:
    """Yield a function that tells whether a program compiled in this block may have come from JAX's own cache.

    Such a program must not be stored again: the copy would lack its machine code, and crash when it is run.
    """
    events: set[str] = set()
    token, has_cache = _events.set(events), bool(jax.config.values["jax_compilation_cache_dir"])
    if has_cache:
        _listen_to_jax()
    try:
        yield lambda: has_cache and ("cache_hits" in events or "compile_requests_use_cache" not in events)
    finally:
        _events.reset(token)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _is_ours(path: Path, status: os.stat_result) -> bool:
    """Return whether nobody else could have written a file. An entry is machine code, so no other may run."""
    if not hasattr(os, "getuid"):  # Windows, whose rights Python does not show; it keeps others out of a user's profile
        return path.resolve().is_relative_to(Path.home().resolve())
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def read(key: str) -> bytes | None:
    """Return the content of a whole entry, if there is one."""
    if (home := folder()) is None:
        return None
    path = home / (key + _SUFFIX)
    try:
        with path.open("rb") as file:
            stored = file.read() if _is_ours(path, os.fstat(file.fileno())) else b""
    except FileNotFoundError:
        return None
    except OSError as error:
        return report("load", error)
    if stored[:_DIGEST] != _checksum(key, stored[_DIGEST:]):
        return report("load", f"{path} is damaged, or others could have written it")
    with contextlib.suppress(OSError):
        os.utime(path)  # marks it as recently used
    return stored[_DIGEST:]


def write(key: str, content: bytes) -> None:
    """Add or replace an entry in one step, so that another process sees all of it or none."""
    if (home := folder()) is None:
        return
    temporary = files.partial_name(home)
    try:
        temporary.touch(mode=0o600, exist_ok=False)
        temporary.write_bytes(_checksum(key, content) + content)
        os.replace(temporary, home / (key + _SUFFIX))
    except OSError as error:
        report("store", error)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    with contextlib.suppress(OSError):  # another process may be trimming too
        _trim(home)


def _trim(home: Path) -> None:
    """Remove what killed processes left, and the least recently used entries beyond `MAX_BYTES`."""
    entries = [(entry.stat(), entry.path) for entry in os.scandir(home) if entry.name.endswith(_SUFFIX)]
    kept = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        kept += status.st_size
        if kept > MAX_BYTES:
            os.unlink(path)
    for path in home.glob(f".*{files.PARTIAL}"):
        if time.time() - path.stat().st_mtime > _ABANDONED:
            path.unlink()
