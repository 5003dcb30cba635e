"""Check and time fuzzyjax on a GPU, in parts of under 8 minutes, the most important first.

Each row is a process of its own with a limit on its time, and is printed and saved as it ends. A part leaves out the
rows for which it has no time, and names them.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

from fuzzyjax.common.machine import cores

_PART = 460  # seconds
_LEAST = 15  # seconds, with fewer of which no row is started
_PYTEST = "-m", "pytest", "--gpu", "--quiet", "--tb=short", "-p", "no:cacheprovider"
_TESTS = "tests/test_card.py"


class Row(NamedTuple):
    name: str
    arguments: Sequence[str]  # of Python
    limit: float  # seconds


class Part(NamedTuple):
    rows: list[Row]
    at_once: int = 1  # a timed row runs alone


def _timed(name: str, limit: float, *arguments: str) -> Row:
    return Row(name, ("-m", "cards.speed", *arguments), limit)


def _sweeps(*names: str, limit: float = 120) -> list[Row]:
    return [_timed(f"Sweep: {name}", limit, "sweep", name) for name in names]


def _tests() -> list[Row]:
    listed = subprocess.run([sys.executable, *_PYTEST, "--collect-only", _TESTS], capture_output=True, text=True)
    names = [line for line in listed.stdout.splitlines() if line.startswith(f"{_TESTS}::")] or [_TESTS]
    return [Row(name.rpartition("::")[2], (*_PYTEST, name), 300) for name in names]


PARTS = {
    "base": lambda _: Part(
        [
            _timed("The base sweep", 150, "base"),
            _timed("The study of the manual", 90, "manual"),
            _timed("A single fit from a cold start", 60, "cold", "gamma"),
            _timed("A study of 16 cells from a cold start", 180, "cold", "study"),
        ]
    ),
    "right": lambda _: Part(_tests(), at_once=max(2, cores() // 2)),
    "grid": lambda out: Part([_timed("Al-Shomrani's grid", _PART, "grid", str(out / "grid.csv"))]),
    "data": lambda _: Part(
        _sweeps("newton", "newton, wide gamma", "newton, a formula", "newton, intervals", "newton, triangles of 80%")
    ),
    "methods": lambda _: Part(
        _sweeps("bootstrap", "lindley", "tierney-kadane", "cox-snell", "em", "mps", "moments", "lbfgs")
    ),
    "samplers": lambda _: Part(_sweeps("metropolis", "quadrature", "gibbs") + _sweeps("nuts", limit=300)),
}


def run_row(row: Row, seconds_left: float) -> tuple[bool, str]:
    """Return whether a row passed, and its report, which has all that it printed even if it was stopped."""
    limit, began = min(row.limit, seconds_left), time.monotonic()
    if seconds_left < _LEAST:
        return False, f"NOT RUN  {row.name}: its part had no time left; run it with --only\n"
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        process = subprocess.Popen([sys.executable, *row.arguments], start_new_session=True, **streams)
        try:
            verdict = "FAILED" if process.wait(limit) else "ok"
        except subprocess.TimeoutExpired:
            verdict = "STOPPED"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # with its children, such as ptxas
            process.wait()
        output.seek(0)
        printed = "".join(f"         {line}\n" for line in output.read().splitlines()[-30:])
    return verdict == "ok", f"{verdict:<8} {row.name} ({time.monotonic() - began:.0f} s)\n{printed}"


def run_part(part: Part, log: Path, seconds: float = _PART) -> bool:
    """Run some rows, print and save each as it ends, and return whether all passed."""
    end, all_passed = time.monotonic() + seconds, True
    with ThreadPoolExecutor(part.at_once) as pool:
        started = [pool.submit(lambda row=row: run_row(row, end - time.monotonic())) for row in part.rows]
        for ended in as_completed(started):
            passed, report = ended.result()
            print(report, end="", flush=True)
            with log.open("a", encoding="utf-8") as file:
                file.write(report)
            all_passed &= passed
    return all_passed


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/check-card", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--out", type=Path, default=Path("runs/card"), help="for the results (default: runs/card)")
    parser.add_argument("--only", default="", metavar="WORDS", help="run only the rows whose names have these words")
    parser.add_argument("--rehearse", action="store_true", help="run at small sizes, with the CPU in the card's place")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    options.out.mkdir(parents=True, exist_ok=True)
    os.environ |= {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1"}
    if options.rehearse:
        os.environ |= {"FUZZYJAX_REHEARSAL": "1", "JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    log = options.out / "rows.txt"
    title = "A rehearsal, whose times say nothing of a GPU" if options.rehearse else "The machine"
    if not run_part(Part([_timed(title, 60, "machine")]), log):
        return 2
    passed = []
    for name in options.parts or PARTS:
        part = PARTS[name](options.out)
        passed.append(run_part(part._replace(rows=[row for row in part.rows if options.only in row.name]), log))
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
