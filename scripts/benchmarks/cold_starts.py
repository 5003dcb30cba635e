"""Rows about the time to a first answer, and about the host's own work. The names are those of first_answers.py."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from .stored_results import LARGE, SMALL
from .timing import Bench, Row, duration, on_device

_COLD = {
    "gamma": "One data set, from fit to plot: gamma, triangles",
    "weibull": "The same: Weibull, censored triangles",
    "own": "The same: a user's density",
    "compare": "`fj.compare` of 14 families: triangles",
    "compare-censored": "The same: censored triangles",
    "two": "A user's family by five methods: 2 parameters",
    "three": "The same: 3 parameters",
    "study": "A study of 16 cells: Burr XII",
}
_ORDINARY = {
    "kink": "A user's density with a kink: 35 triangles",
    "kink-mps": "The same by `mps`, for a family that gives its tail",
    "kink-metropolis": "The same by `metropolis`, with 2,000 steps",
    "generalized-gamma": "A generalised gamma regression: 686 censored rows",
    "trapezoids": "A gamma: 181 wide trapezoids",
    "competing": "Competing risks of two densities: 60 triangles",
    "test-cure": "A Weibull cure model and its test of fit: 120 triangles and censored rows",
    "test-competing": "Two Weibull risks and their test of fit: 60 triangles",
}
_HOST = {
    "summary": ("Opening and summarising a folder: 3 methods, 3 targets", LARGE),
    "host-2": ("Storing and summarising: 1 method, 2 targets", SMALL),
    "host-2-summaries": ("… keeping only summaries", SMALL),
    "host-9": ("The same: 3 methods, 3 targets", LARGE),
    "host-9-summaries": ("… keeping only summaries", LARGE),
}


@contextlib.contextmanager
def _process(cache: str) -> Iterator[Callable[[str], float]]:
    """A new process that does the work that it is told, and gives the seconds."""
    environment = os.environ | {"FUZZYJAX_CACHE": cache, "MPLBACKEND": "agg"}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, str(Path(__file__).with_name("first_answers.py"))]
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:

        def do(name: str) -> float:
            print(name, file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())[0]

        yield do


def once(name: str, cache: str = "off") -> float:
    with _process(cache) as do:
        return do(name)


def first_answers(bench: Bench) -> Iterator[Row]:
    for name, work in _COLD.items():
        with tempfile.TemporaryDirectory() as cache:
            first, again = (once(name, cache) for _ in range(2))
        yield Row(work, on_device(first), "included", f"A second process: {duration(again)}")


def ordinary_fits(bench: Bench) -> Iterator[Row]:
    """A fit and its summary or its test from a cold start, once each."""
    for name, work in _ORDINARY.items():
        yield Row(work, on_device(once(name)), "included")


def host(bench: Bench) -> Iterator[Row]:
    """The time for each replication, with the sweep replaced by results that are ready."""
    with _process("off") as do:
        for name, (work, count) in _HOST.items():
            do(name)
            yield Row(work, on_device(bench.medians(lambda name=name: do(name))[0] / count))
