"""Rows that set this checkout beside a release: time to a first answer, and the speed that was kept."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from numpy.testing import assert_allclose

from .stored_results import LARGE, SMALL
from .timing import Bench, Row, Skipped, against, at_most, duration, faster, on_device

RELEASE, SECOND_RELEASE = "0e8b8b2", "e95445e"
ROOT = Path(__file__).parents[2]
_SLOWEST_RERUN = 0.5
# The names are those of first_answers.py.
_COLD = {
    "gamma": ("One data set, from fit to plot: gamma, triangles", 4),
    "weibull": ("The same: Weibull, censored triangles", 4),
    "own": ("The same: a user's density", 4),
    "compare": ("`fj.compare` of 14 families: triangles", 4),
    "compare-censored": ("The same: censored triangles", 4),
    "two": ("A user's family by five methods: 2 parameters", 4),
    "three": ("The same: 3 parameters", 4),
    "study": ("A paper's study of 16 cells: Burr XII", 8),
}
_ORDINARY = {
    "kink": ("A user's density with a kink: 35 triangles", 4),
    "kink-mps": ("The same by `mps`, for a family that gives its tail", 4),
    "kink-metropolis": ("The same by `metropolis`, with 2,000 steps", 4),
    "generalized-gamma": ("A generalised gamma regression: 686 censored rows", 4),
    "trapezoids": ("A gamma: 181 wide trapezoids", 3),
    "competing": ("Competing risks of two densities: 60 triangles", 10),
}
_TESTS_OF_FIT = {
    "test-cure": "A Weibull cure model and its test of fit: 120 triangles and censored rows",
    "test-competing": "Two Weibull risks and their test of fit: 60 triangles",
}
_SLOWEST_TEST_OF_FIT = 15  # seconds
_WARM = {
    "loop": ("1,000 calls of `fj.fit`, warm", 2),
    "loop-own": ("The same for a user's density, which is searched", 2),
    "sweep": ("A long sweep by `newton`, warm", 1.1),
    "sweep-gamma": ("The same for a gamma", 1.1),
    "sweep-own": ("The same for a user's density", 1.1),
    "sweep-bayes": ("The same with Lindley and Tierney-Kadane", 1.1),
    "sweep-bootstrap": ("The same by `bootstrap`", 1.1),
    "sweep-metropolis": ("The same by `metropolis`", 1.1),
    "sweep-quadrature": ("A long sweep by `quadrature`, warm", 0.1),
}
_HOST = {
    "summary": ("Opening and summarising a folder: 3 methods, 3 targets", LARGE, 8),
    "host-2": ("Storing and summarising: 1 method, 2 targets", SMALL, 8),
    "host-9": ("The same: 3 methods, 3 targets", LARGE, 20),
}

Answer = tuple[float, list[float]]  # the seconds, and numbers to compare


@contextlib.contextmanager
def _released(commit: str = RELEASE) -> Iterator[Path]:
    """A folder that holds the released package."""
    try:
        archive = subprocess.run(["git", "archive", commit, "fuzzyjax"], cwd=ROOT, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        raise Skipped(f"it needs git and commit {commit}") from None
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


@contextlib.contextmanager
def _process(package: Path, cache: str) -> Iterator[Callable[[str], Answer]]:
    """A new process that uses this package, and does the work that it is told."""
    environment = os.environ | {"PYTHONPATH": str(package), "FUZZYJAX_CACHE": cache, "MPLBACKEND": "agg"}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, str(Path(__file__).with_name("first_answers.py"))]
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:

        def do(name: str) -> Answer:
            print(name, file=child.stdin, flush=True)
            return tuple(json.loads(child.stdout.readline()))

        yield do


def once(package: Path, cache: str, name: str) -> Answer:
    with _process(package, cache) as do:
        return do(name)


def first_answers(bench: Bench) -> Iterator[Row]:
    """One run each, since the release takes minutes."""
    with _released() as release:
        for name, (work, target) in _COLD.items():
            with tempfile.TemporaryDirectory() as cache:
                (first, ours), (again, _), (old, theirs) = (once(p, cache, name) for p in (ROOT, ROOT, release))
            assert_allclose(ours, theirs, rtol=1e-5)
            yield Row(
                work, on_device(first), "included", f"Release 0.1.0: {duration(old)}", *faster(old / first, target)
            )
            beside = f"The first: {duration(first)}"
            yield Row("… in a second process", on_device(again), "", beside, *at_most(again / first, _SLOWEST_RERUN))


def ordinary_fits(bench: Bench) -> Iterator[Row]:
    """A fit and its summary or its test from a cold start, once each."""
    with _released(SECOND_RELEASE) as release:

        def measured(name: str, work: str) -> tuple[Row, float, float]:
            (now, ours), (old, theirs) = (once(package, "off", name) for package in (ROOT, release))
            assert_allclose(ours, theirs, rtol=1e-5)
            return Row(work, on_device(now), "included", f"{SECOND_RELEASE}: {duration(old)}"), now, old

        for name, (work, target) in _ORDINARY.items():
            row, now, old = measured(name, work)
            yield Row(*row[:4], *faster(old / now, target))
        for name, work in _TESTS_OF_FIT.items():
            row, now, _ = measured(name, work)
            yield row._replace(target=against(f"≤ {_SLOWEST_TEST_OF_FIT} s", met=now <= _SLOWEST_TEST_OF_FIT))


def host(bench: Bench) -> Iterator[Row]:
    """The time for each replication, with the sweep replaced by results that are ready."""
    with _released(SECOND_RELEASE) as release, _process(ROOT, "off") as now, _process(release, "off") as then:
        for name, (work, count, target) in _HOST.items():
            assert_allclose(now(name)[1], then(name)[1], rtol=1e-9)
            names = [name, f"{name}-summaries"][: 1 if name == "summary" else 2]
            *ours, old = bench.medians(*(lambda n=n: now(n)[0] for n in names), lambda name=name: then(name)[0])
            for title, own in zip((work, "… keeping only summaries"), ours, strict=False):
                beside = f"{SECOND_RELEASE}: {duration(old / count)}"
                yield Row(title, on_device(own / count), "", beside, *faster(old / own, target))


def quadrature(bench: Bench) -> Iterator[Row]:
    return kept_speed(bench, ["sweep-quadrature"])


def kept_speed(bench: Bench, names: Iterable[str] = tuple(_WARM)[:-1]) -> Iterator[Row]:
    with _released() as release, _process(ROOT, "off") as now, _process(release, "off") as then:
        for name in names:
            work, target = _WARM[name]
            assert_allclose(now(name)[1], then(name)[1], rtol=1e-6)
            ours, old = bench.medians(lambda name=name: now(name)[0], lambda name=name: then(name)[0])
            yield Row(work, on_device(ours), "", f"Release 0.1.0: {duration(old)}", *at_most(ours / old, target))
