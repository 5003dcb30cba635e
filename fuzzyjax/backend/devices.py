"""Where a program runs.

The user's `jax.default_device` always decides. Without it a study takes all the devices of JAX's platform, and other
work stays on the CPU unless an array is large. The first array on a GPU takes three quarters of its memory.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from .arrays import Arguments, T, is_traced
from .mode import is_outermost

_LARGE = 2**16  # numbers in one array. With fewer, an accelerator's launches and copies would outlast the work


@functools.cache
def _local(platform: str | None) -> list[Any]:
    """Return a platform's local devices, or the default one's if JAX was told to leave the CPU out."""
    try:
        return jax.local_devices(backend=platform)
    except RuntimeError:
        if platform != "cpu":
            raise
        return _local(None)


def _chosen() -> Any:
    """Return the device or the name of a platform that this thread gave to `jax.default_device`, or None."""
    return jax.default_device.value


def available(platform: str | None = None) -> list[Any]:
    """Return the devices that the user chose, or else those of this platform, which by default is JAX's."""
    chosen = _chosen() or platform
    return _local(chosen) if isinstance(chosen, str | None) else [chosen]


def for_arguments(arrays: Sequence[Any]) -> Any:
    """Return the device that the user chose; else the CPU, unless an array is large."""
    return available(None if any(np.size(array) >= _LARGE for array in arrays) else "cpu")[0]


@contextlib.contextmanager
def exactly() -> Iterator[None]:
    """Do a block of small work in float64, and on the CPU unless the user chose a device."""
    with jax.enable_x64(True), jax.default_device(available("cpu")[0]):
        yield


def of_a_distribution(function: Callable[Arguments, T]) -> Callable[Arguments, T]:
    """Decorate a JAX function that users call with a distribution, or as its method.

    With plain numbers it runs where `for_arguments` says, and else by JAX's own rules. If the parameters are NumPy's
    float64, as a fit's are, it runs in float64 unless it is traced.
    """

    @functools.wraps(function)
    def placed(*arguments: Arguments.args, **options: Arguments.kwargs) -> T:
        leaves = jax.tree.leaves((arguments, options))
        if not is_outermost() or is_traced(leaves):
            return function(*arguments, **options)
        parameters = jax.tree.leaves(arguments[0] if arguments else options.get("dist"))
        with contextlib.ExitStack() as stack:
            if not any(isinstance(leaf, jax.Array) for leaf in leaves):
                stack.enter_context(jax.default_device(for_arguments(leaves)))
            if not jax.enable_x64.value and all(getattr(value, "dtype", None) == "float64" for value in parameters):
                stack.enter_context(jax.ensure_compile_time_eval())  # so that it cannot enter a program in float32
                stack.enter_context(jax.enable_x64(True))
            return function(*arguments, **options)

    return placed


def as_chosen_here(function: Callable[Arguments, T]) -> Callable[Arguments, T]:
    """Return `function` with this thread's choice of device, which JAX does not pass on to other threads."""
    chosen = _chosen()

    def in_any_thread(*arguments: Arguments.args, **options: Arguments.kwargs) -> T:
        with jax.default_device(chosen):
            return function(*arguments, **options)

    return in_any_thread
