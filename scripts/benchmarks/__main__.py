"""Time fuzzyjax beside its peers, and print a Markdown table. Run it on an idle machine."""

import argparse
import os
import platform
import re
import sys
import traceback
from pathlib import Path

import jax

from . import cold_starts, fits, judging, life_tests, papers, processes, pure, regressions, sweeps
from .timing import CORES, Bench, Skipped

GROUPS = {
    "papers": papers.studies,
    "paper-families": papers.families,
    "paper-fits": papers.fits,
    "paper-command": papers.command_line,
    "formulas": papers.text_and_class,
    "first": cold_starts.first_answers,
    "ordinary": cold_starts.ordinary_fits,
    "host": cold_starts.host,
    "sweep": sweeps.against_scipy,
    "numpy": sweeps.against_numpy,
    "wide": sweeps.wide_data,
    "wide-others": sweeps.wide_data_of_others,
    "degenerate": sweeps.nearly_degenerate,
    "families": sweeps.other_families,
    "bayes": sweeps.with_approximations,
    "bootstrap": sweeps.bootstrap,
    "survreg": sweeps.against_survreg,
    "life-tests": life_tests.models,
    "entropy": life_tests.entropy,
    "stress-strength": life_tests.stress_strength_paper,
    "pure": pure.own_vmap,
    "sharded": pure.other_transformations,
    "gradient": pure.gradient,
    "fit": fits.one_fit,
    "mcmc": sweeps.effective_draws,
    "command": processes.command_line,
    "large": processes.large_fit,
    "cores": processes.core_scaling,
    "compilations": fits.compilations,
    "limit": sweeps.against_c,
    "regression": regressions.large_regression,
    "regressions": regressions.regression_sweep,
    "coefficients": regressions.compile_times,
    "covariates": regressions.many_triangles,
    "compare": regressions.all_families,
    "file": judging.large_file,
    "npmle": judging.nonparametric,
    "memory": processes.long_study,
    "float32": sweeps.single_precision,
}


def machine() -> str:
    device, info = jax.devices()[0], Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    host = f"{CORES} cores of {named[1] if named else platform.processor()}"
    where = host if device.platform == "cpu" else f"{jax.local_device_count()} × {device.device_kind} beside {host}"
    return f"Device: {where}. Python {platform.python_version()}, JAX {jax.__version__}."


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"some of {', '.join(GROUPS)} (default: all)")
    parser.add_argument("--rounds", type=int, default=5, help="the runs behind each median (default: 5)")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"unknown group {unknown.pop()!r}; choose from {', '.join(GROUPS)}")
    os.environ["FUZZYJAX_CACHE"] = "off"  # compile times are part of the table
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # so that a child process finds room on a GPU
    bench, failures = Bench(options.rounds), 0
    print(f"{machine()} Medians of {options.rounds} interleaved runs.\n")
    print("| Work | fuzzyjax | Compiling | Beside | Result | Target |\n|---|---|---|---|---|---|", flush=True)
    for name in options.groups or GROUPS:
        try:
            for row in GROUPS[name](bench):
                print("| " + " | ".join(row) + " |", flush=True)
        except Skipped as reason:
            print(f"| {name}: skipped, since {reason} | | | | | |", flush=True)
        except Exception as error:  # it costs only its own group
            traceback.print_exc()
            print(f"| {name}: **failed** with {type(error).__name__} | | | | | |", flush=True)
            failures += 1
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
