"""XLA's options. They change no result, so one that a later compiler does not know is left out."""

from typing import Any

import jax

from .executor import executor

_ON_A_CPU: dict[str, Any] = {
    # Handing a kernel of a few microseconds to other cores costs more than it saves. Threads fill the cores instead.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # An FFT would wait for helpers from XLA's pool, and hang for good once every thread of that pool is in one.
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}
# These compile about four times as fast, and the program then runs up to six times as long.
_QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
}


def compile_for(lowered: jax.stages.Lowered, platform: str, optimise: bool) -> jax.stages.Compiled:
    """Compile for a short run, or with `optimise` for a long one."""
    wanted = {} if platform != "cpu" else _ON_A_CPU if optimise else _ON_A_CPU | _QUICK
    while True:
        options = {name: value for name, value in wanted.items() if name not in executor().unknown_options}
        try:
            return lowered.compile(options)
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if not (rejected := {name for name in options if name in str(error)}):
                raise
            executor().unknown_options.update(rejected)
