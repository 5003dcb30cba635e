"""`fuzzyjax check`. A manuscript is read as data. Only a file whose name ends in .py is run."""

import argparse
import runpy
import sys
import traceback
from pathlib import Path

from ..backend import devices
from ..checking.papers.check import check_paper
from ..checking.report import CheckReport, listening
from ..common import files
from ..common.errors import DataError


def run(options: argparse.Namespace) -> int:
    if not (path := Path(options.file)).is_file():
        raise DataError(f"{path}: no such file")
    if path.suffix.lower() != ".py":
        return _check_manuscript(path, options)
    if options.html or options.json or options.family or options.symbol or options.over:
        raise DataError(f"{path} is taken as a Python program, and these options are for a manuscript")
    return _run_program(path)


def _range(name: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.strip("()").split(","))
    except ValueError:
        raise DataError(f"--over {name}={text} needs two numbers, as in {name}=0,1") from None
    return low, high


def _check_manuscript(path: Path, options: argparse.Namespace) -> int:
    over = {name: _range(name, text) for name, text in options.over}
    if options.html and Path(options.html).resolve() == path.resolve():
        raise DataError(f"--html would write over the manuscript {path}")
    report = check_paper(path, family=options.family, symbols=dict(options.symbol), over=over)
    if not report.equations:
        raise DataError(f"{path} holds no equation")
    print(report.to_json() if options.json else report)
    if options.html:
        files.write_text(options.html, report.to_html())
    return 0 if report else 1


def _run_program(path: Path) -> int:

    from ..study.design.own_code import failure_in

    reports = []

    def show(report: CheckReport) -> None:
        reports.append(report)
        print(report, flush=True)

    before = list(sys.path)
    sys.path[:0] = [str(path.resolve().parent), str(Path.cwd())]
    try:
        with listening(show), devices.exactly():  # so that constants computed in the file are float64 too
            runpy.run_path(str(path), run_name="__main__")
    except SystemExit as stop:
        if stop.code and all(reports):
            raise DataError(f"{path} exited with {stop.code!r}") from None
    except BrokenPipeError:
        raise
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        if not (isinstance(error, AssertionError) and not all(reports)):
            raise failure_in(path, error) from None
        print(f"The file stopped at a failed assertion on line {lines[-1]}.")
    finally:
        sys.path[:] = before
    if not reports:
        raise DataError(f"{path} checks nothing; call fj.check_derivative, fj.check_identity or fj.check_expectation")
    print(f"\n{sum(map(bool, reports))} of {len(reports)} claims hold.")
    return 0 if all(reports) else 1
