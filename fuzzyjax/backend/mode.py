"""Whether the code that is running computes at once with NumPy, or is being traced by JAX, and for how long a run."""

import contextlib
import contextvars
import enum
from collections.abc import Iterator

import jax
import numpy as np


class Mode(enum.Enum):
    NUMPY = "computed at once"
    SHORT = "traced for a program that should compile fast"
    LONG = "traced for a program that should run fast"


_mode = contextvars.ContextVar("mode", default=Mode.LONG)


def current_mode() -> Mode:
    return _mode.get()


def uses_numpy() -> bool:
    return _mode.get() is Mode.NUMPY


def runs_long() -> bool:
    """Return whether more operations are worth their compile time, if they vectorise or fuse better."""
    return _mode.get() is Mode.LONG


@contextlib.contextmanager
def _using(mode: Mode) -> Iterator[None]:
    token = _mode.set(mode)
    try:
        yield
    finally:
        _mode.reset(token)


@contextlib.contextmanager
def with_numpy() -> Iterator[None]:
    """Compute at once and in float64. Overflow and NaN pass in silence, as they do in JAX."""
    with _using(Mode.NUMPY), np.errstate(all="ignore"), jax.enable_x64(True):
        yield


def with_jax(long_run: bool) -> contextlib.AbstractContextManager[None]:
    return _using(Mode.LONG if long_run else Mode.SHORT)
