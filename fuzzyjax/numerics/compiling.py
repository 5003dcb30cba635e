"""`jit` for the eager layer's top-level programs, with compiler options that suit small, cache-sized kernels."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

_CPU_OPTIONS: dict[str, Any] = {
    # Handing a kernel of a few microseconds to other cores costs more than it saves. Threads fill the cores instead.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}


@functools.cache
def _options() -> dict[str, Any]:
    """The options for this backend. They only affect speed, so a compiler that rejects them does without."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda x: x, compiler_options=_CPU_OPTIONS).lower(np.float32(0)).compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return {}
    return _CPU_OPTIONS


def program(static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator like `jit`, with the first `static` arguments static. It starts no backend until the first call."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.cache
        def compiled() -> Any:
            return jax.jit(function, static_argnums=range(static), compiler_options=_options())

        return functools.wraps(function)(lambda *arguments: compiled()(*arguments))

    return decorate
