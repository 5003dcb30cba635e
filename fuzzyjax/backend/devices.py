"""Where a program runs when its caller does not say."""

import functools
from collections.abc import Sequence
from typing import Any

import jax

_LARGE = 2**16  # numbers in one array. With fewer, an accelerator's launches and copies would outlast the work


@functools.cache
def _first(platform: str | None) -> Any:
    """Return a platform's first local device, or the default one's if JAX was told to leave that platform out."""
    try:
        return jax.local_devices(backend=platform)[0]
    except RuntimeError:
        if platform != "cpu":
            raise
        return _first(None)


def default(platform: str | None = None) -> Any:
    """Return the device that the user chose with `jax.default_device`, or else this platform's first."""
    chosen = jax.config.jax_default_device or platform  # pyright: ignore[reportAttributeAccessIssue]
    return _first(chosen) if isinstance(chosen, str | None) else chosen


def for_arguments(arrays: Sequence[Any]) -> Any:
    """Return the device that the user chose; else the CPU, unless an array is large."""
    return default(None if any(array.size >= _LARGE for array in arrays) else "cpu")
