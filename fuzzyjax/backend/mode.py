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


_mode: contextvars.ContextVar[Mode | None] = contextvars.ContextVar("mode", default=None)


def current_mode() -> Mode:
    return _mode.get() or Mode.LONG


def is_outermost() -> bool:
    """Return whether the caller is the user's own code, and no computation of this package."""
    return _mode.get() is None


def uses_numpy() -> bool:
    return _mode.get() is Mode.NUMPY


def runs_long() -> bool:
    """Return whether more operations are worth their compile time, if they vectorise or fuse better."""
    return current_mode() is Mode.LONG


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Suspend the strict settings with which callers check their own code, since they do not suit this package's."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"), jax.transfer_guard("allow"):
        yield


@contextlib.contextmanager
def _using(mode: Mode) -> Iterator[None]:
    outermost, token = is_outermost(), _mode.set(mode)
    try:
        with own_settings() if outermost else contextlib.nullcontext():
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
