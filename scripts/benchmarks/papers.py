"""Rows about a paper's own family, each from a cold start in a new process, beside a SciPy loop. Times are CPU times.

The loop is BFGS from the true values on the study's own samples, with no standard errors, targets or checks. It is
timed on 60 samples and scaled. Triangles get 8 Gauss nodes on each flank, in one NumPy expression.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import optimize

import fuzzyjax as fj
from fuzzyjax import observe

from .paper_families import PAPERS, Paper
from .timing import Bench, Row, against, at_most, duration, faster

_LOOPED = 60  # samples
_U, _W = np.polynomial.legendre.leggauss(8)
_U, _W = (_U[:, None] + 1) / 2, (_U[:, None] + 1) * _W[:, None] / 4  # from a foot to the peak, with the membership


def scipy_fit(paper: Paper, data: fj.FuzzyData, start: Sequence[float]) -> Any:
    (a, b, c, d), weights = data.corners, data.weights
    is_exact, is_open, is_sloped = a == d, np.isinf(d), (a < b) & (b == c)
    is_flat = ~(is_exact | is_open | is_sloped)
    nodes = np.vstack([foot[is_sloped] + (b - foot)[is_sloped] * _U for foot in (a, np.where(is_open, b, d))])
    masses = np.vstack([np.abs(b - foot)[is_sloped] * _W for foot in (a, np.where(is_open, b, d))])
    exact, alive, ends = b[is_exact], b[is_open], np.stack([np.maximum(b[is_flat], 1e-300), c[is_flat]])
    terms = [
        (is_exact, lambda logs: logs(exact)[0]),
        (is_open, lambda logs: logs(alive)[1]()),
        (is_sloped, lambda logs: np.log((np.exp(logs(nodes)[0]) * masses).sum(0))),
        (is_flat, lambda logs: np.log(np.subtract(*np.exp(logs(ends)[1]())))),
    ]
    terms = [(weights[rows], term) for rows, term in terms if rows.any()]

    def negative(z: Any) -> float:
        theta = np.exp(z)
        return -sum(own @ term(lambda x: paper.logs(np, x, *theta)) for own, term in terms)

    with np.errstate(all="ignore"):
        return optimize.minimize(negative, np.log(start), method="BFGS")


class Study(NamedTuple):
    """A study of 1,000 replications in each cell."""

    family: str
    design: dict[str, Any]
    truths: Sequence[Sequence[float]] = ()
    as_class: bool = False

    def measured(self) -> list[float]:
        """Our seconds, the loop's, and the share of samples on which the loop ends higher than our estimate."""
        paper, began = PAPERS[self.family], time.process_time()
        family = paper.as_class() if self.as_class else paper.as_text()
        truths = self.truths or [tuple(paper.truth.values())]
        result = fj.simulate([family(**dict(zip(paper.truth, own, strict=True))) for own in truths], **self.design)
        cells = result.summary()["cell"].nunique()
        ours, looped, higher = time.process_time() - began, 0.0, []
        for k in range(_LOOPED):
            cell = k * cells // _LOOPED
            data, table = result.replay(k, cell), result.estimates(cell)
            began = time.process_time()
            found = scipy_fit(paper, data, truths[cell * len(truths) // cells])
            looped += time.process_time() - began
            own = table[(table["replication"] == k) & (table["method"] == "newton")].set_index("target")["estimate"]
            if np.isfinite(theta := own[list(paper.truth)].to_numpy()).all():
                higher.append(-found.fun > -scipy_fit(paper, data, theta).fun + 1e-3)
        return [ours, looped / _LOOPED * cells * 1000, np.mean(higher)]


def _progressive() -> list[dict[str, Any]]:
    plans = [np.roll([r] + [0] * (m - 1), at) for m in (30, 60, 90) for r in (10, 20) for at in (0, m // 2, -1)]
    return [{"n": len(own) + own.sum(), "observe": observe.Exact(censoring=observe.Progressive(own))} for own in plans]


LARGE = [100, 150, 200]
TARGETS = {
    "Two parameters: 36 progressive plans, five targets": (
        Study(
            "inverted exponential",
            {"cells": _progressive(), "targets": ["a", "b", "R(1)", "q(0.1)", "mean"]},
            [(5.0, 2.0), (3.0, 1.0)],
        ),
        5,
    ),
    "Three parameters: 12 cells of triangles": (
        Study(
            "exponentiated Weibull",
            {"n": LARGE, "observe": [observe.Relative(0.05), observe.Relative(0.1)]},
            [(0.8, 1.5, 1.0), (1.5, 0.9, 2.0)],
        ),
        4,
    ),
    "Three parameters with an incomplete gamma: 6 censored cells": (
        Study(
            "gamma-Weibull",
            {"n": LARGE, "observe": observe.Exact(censoring=observe.TypeI(2.6))},
            [(2.0, 1.5, 1.0), (0.8, 2.0, 1.8)],
        ),
        2,
    ),
    "Four parameters with an incomplete gamma: one cell": (Study("Marshall-Olkin gamma-Weibull", {"n": 100}), 1),
}
_KINDS = {
    "exact": [observe.Exact(), observe.Exact(censoring=observe.TypeII(0.8))],
    "triangles": [observe.Relative(0.1), observe.Relative(0.1, censoring=observe.TypeI(2.0))],
    "intervals": [observe.Interval(0.25), observe.Interval(0.1, censoring=observe.TypeI(2.0))],
}


def _crossed() -> Iterator[tuple[str, Study]]:
    """The families take the two forms and the kinds of data in turn. One of 4 or 5 parameters gets a single cell."""
    for k, (name, paper) in enumerate(PAPERS.items()):
        kind = list(_KINDS)[k % 3] if len(paper.truth) < 4 else "exact"
        design = {"n": [50, 100, 200], "observe": _KINDS[kind]} if len(paper.truth) < 4 else {"n": 100}
        yield (
            f"{name} ({len(paper.truth)}), {'a class' if k % 2 else 'text'}, {kind}",
            Study(name, design, (), bool(k % 2)),
        )


CROSSED = dict(_crossed())


def comparison() -> list[float]:
    """Seven families of three and four parameters, on 38 values."""
    data, began = fj.crisp(np.random.default_rng(3).gamma(1.3, 2, 38).round(2) + 0.05), time.process_time()
    table = fj.compare(data, [paper.as_text() for paper in PAPERS.values() if len(paper.truth) in (3, 4)][-8:-1])
    return [time.process_time() - began, table["loglik"].isna().sum()]


def one_fit(name: str) -> list[float]:
    """The first fit of 100 triangles, a later one, and the loop's."""
    paper, x = PAPERS[name], np.random.default_rng(0).weibull(1.3, 100)
    data, times = fj.fuzzify(x, relative=0.1), [time.process_time()]
    for work in (lambda: fj.fit(paper.as_text(), data),) * 2 + (
        lambda: scipy_fit(paper, data, [*paper.truth.values()]),
    ):
        work()
        times.append(time.process_time())
    return np.diff(times).tolist()


def built_in(name: str) -> list[float]:
    began, triangles = time.process_time(), observe.Relative(0.05)
    if name == "six methods":
        methods = ["newton", "em", "mps", "moments", "cox-snell", "lindley"]
        fj.simulate(fj.Weibull(1.5, 2.0), [20, 50, 100], triangles, methods).summary()
    else:
        fj.simulate(fj.Gamma(2.0, 3.0), [20, 50], [triangles, observe.Interval(0.25)]).summary()
    return [time.process_time() - began]


def steady(name: str) -> list[float]:
    """The seconds for one more replication of a long sweep, as text and as a class."""
    paper, found = PAPERS[name], []
    for family in (paper.as_text(), paper.as_class()):
        sweep = functools.partial(fj.simulate, family(**paper.truth), 200, observe.Relative(0.05))
        times = [time.process_time()]
        for count in (40_000, 40_000, 120_000):
            sweep(replications=count)
            times.append(time.process_time())
        found.append((times[3] - 2 * times[2] + times[1]) / 80_000)
    return found


def in_a_new_process(call: str, cache: str = "off") -> list[float]:
    """The numbers that a call in this module gives, after the imports."""
    environment = os.environ | {"FUZZYJAX_CACHE": cache, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", __name__, call]
    return json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def _beside_the_loop(work: str, call: str, target: float) -> Row:
    ours, loop, higher = in_a_new_process(call)
    assert higher < 0.1, f"the loop ends higher in {higher:.0%} of the samples"
    beside = f"SciPy loop: {duration(loop)}" + f", and higher in {higher:.0%} of the samples" * (higher > 0)
    return Row(work, duration(ours), "included", beside, *faster(loop / ours, target))


def studies(bench: Bench) -> Iterator[Row]:
    for work, (_, target) in TARGETS.items():
        yield _beside_the_loop(work, f"TARGETS[{work!r}][0].measured()", target)
    seconds, without = in_a_new_process("comparison()")
    work = f"`compare` of seven families on 38 values, {without:.0f} with no maximum"
    yield Row(work, duration(seconds), "included", target=against("≤ 15 s", met=seconds <= 15))
    yield Row("A Weibull by six methods, 3 cells", duration(*in_a_new_process("built_in('six methods')")), "included")
    with tempfile.TemporaryDirectory() as cache:
        first, second = (in_a_new_process("built_in('four cells')", cache)[0] for _ in range(2))
    beside, target = f"The first: {duration(first)}", against("≤ 2 s", met=second <= 2)
    yield Row("A gamma in 4 cells, in a second process", duration(second), "", beside, "", target)


def families(bench: Bench) -> Iterator[Row]:
    for work in CROSSED:
        yield _beside_the_loop(work, f"CROSSED[{work!r}].measured()", 2)


def fits(bench: Bench) -> Iterator[Row]:
    for name in ("Chen", "exponentiated Weibull", "gamma-Weibull"):
        first, later, loop = in_a_new_process(f"one_fit({name!r})")
        beside = f"BFGS alone: {duration(loop)}"
        yield Row(f"`fit` of {name}, 100 triangles", duration(later), duration(first - later), beside)


def text_and_class(bench: Bench) -> Iterator[Row]:
    for name in ("inverted exponential", "power Lindley", "exponentiated Weibull"):
        text, own = in_a_new_process(f"steady({name!r})")
        yield Row(
            f"{name} as text, steady", duration(text), "", f"As a class: {duration(own)}", *at_most(text / own, 1.3)
        )


def command_line(bench: Bench) -> Iterator[Row]:
    """The whole process, with its imports."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [f'family = "{PAPERS["Chen"].text}"', "truth = [{ c = 0.5, b = 0.8 }]", "n = [25, 50, 100, 200]"]
        (file := Path(folder, "study.toml")).write_text("\n".join([*lines, "replications = 1000"]))
        before = os.times()
        command = [sys.executable, "-m", "fuzzyjax", "simulate", file, "--out", Path(folder, "out")]
        subprocess.run(command, check=True, capture_output=True)
        seconds = sum(os.times()[2:4]) - sum(before[2:4])
    yield Row("`fuzzyjax simulate` of Chen's family, 4 cells, with the imports", duration(seconds), "included")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fj.FitWarning)
    for part in fj.__all__:  # the package loads its parts on first use
        getattr(fj, part)
    jax.devices()
    print(json.dumps(list(map(float, eval(sys.argv[1])))))
