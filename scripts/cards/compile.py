"""Compile every kind of sweep for a described GPU, and print its batch, memory, launches and syncs. Nothing is run."""

import argparse
import dataclasses
import functools
import importlib.util
import re
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import topologies

from fuzzyjax.backend.mode import with_jax
from fuzzyjax.backend.programs import memory_of
from fuzzyjax.cli.device import LONG, sweeps
from fuzzyjax.study.design.arguments import design
from fuzzyjax.study.execution.batching import Batching
from fuzzyjax.study.execution.job import Job
from fuzzyjax.study.execution.planning import plan

_JAX_TAKES = 0.75  # of a card's memory
_COMPUTATION = re.compile(r"^(ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_KERNEL = re.compile(r" (?:fusion|custom-call|copy|sort)\(")


def serial_work(program: str) -> tuple[int, int]:
    """Return the kernel launches and the host syncs in a compiled program's text.

    A loop of known length counts that many times. Any other loop counts once and is a sync, and so is a branch, of
    which the longest arm counts.
    """
    found = _COMPUTATION.findall(program)
    lines = {name: text.splitlines() for _, name, text in found}

    def of_line(line: str) -> Any:
        if loop := re.search(r" while\(.*condition=%([\w.-]+), body=%([\w.-]+)", line):
            known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
            return int(known[1]) * of(loop[2]) if known else of(loop[1]) + of(loop[2]) + np.array([0, 1])
        if " conditional(" in line:
            arms = [name for name in re.findall(r"%([\w.-]+)", line.partition("_computation")[2]) if name in lines]
            return np.max(list(map(of, arms)), 0) + np.array([0, 1])
        if called := re.search(r" (?:call|async-start)\(.*(?:to_apply|calls)=%([\w.-]+)", line):
            return of(called[1])
        return np.array([bool(_KERNEL.search(line)), 0])

    @functools.cache
    def of(name: str) -> Any:
        return sum(map(of_line, lines[name]))

    return tuple(of(next(name for entry, name, _ in found if entry)).tolist())


def _compiled(job: Job, lanes: int, card: Any) -> jax.stages.Compiled:
    (function, static), place = job.program(), jax.sharding.make_single_device_sharding(card)
    toolkit = Path(next(iter(importlib.util.find_spec("nvidia.cu13").submodule_search_locations)))
    with jax.enable_x64(True), with_jax(True), jax.default_matmul_precision("highest"):
        arguments = jax.tree.map(np.asarray, (*job.inputs(np.arange(lanes), (1, lanes)), np.int32(1)))
        shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=place), arguments)
        lowered = jax.jit(functools.partial(function, *static), out_shardings=place).lower(*shapes)
    return lowered.compile({"xla_gpu_cuda_data_dir": str(toolkit)})


def row(study: dict[str, Any], card: Any, batching: Batching) -> list[str]:
    """Size a batch as `Job.compiled` does on the card."""
    (job,) = dataclasses.replace(plan(design(**study), LONG)[0], batching=batching).by_program()
    lanes = batching.widest(job.work(), job.estimates())
    while (fits := batching.that_fit(lanes, memory_of(compiled := _compiled(job, lanes, card)))) < lanes:
        lanes = fits
    return [f"{lanes:,}", f"{memory_of(compiled) / 1e9:.1f} GB", *(f"{n:,}" for n in serial_work(compiled.as_text()))]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/compile-for-card", description=__doc__)
    parser.add_argument("--card", type=Path, default=Path(__file__).with_name("h100.txtpb"), help="its description")
    parser.add_argument("words", nargs="*", help="only the sweeps whose names have one of these words")
    options = parser.parse_args()
    text = options.card.read_text()
    if not (memory := re.search(r"device_memory_size: (\d+)", text)):
        parser.error(f"{options.card} gives no device_memory_size")
    card = topologies.get_topology_desc(platform="cuda", target_config=text, topology="1x1x1").devices[0]
    print(f"Compiled for {card.device_kind} with JAX {jax.__version__}, and not run.\n")
    print("| Sweep, n = 50 | Replications a batch | Memory | Launches | Syncs |\n|---|--:|--:|--:|--:|")
    for name, study in sweeps().items():
        if not options.words or any(word in name for word in options.words):
            print(
                "|", " | ".join([name, *row(study, card, Batching(int(_JAX_TAKES * int(memory[1]))))]), "|", flush=True
            )


if __name__ == "__main__":
    main()
