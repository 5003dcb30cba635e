"""`fuzzyjax check`. The file is a Python program, and is run."""

import argparse
import runpy
import sys
import traceback
from pathlib import Path

import jax

from ..checking.report import CheckReport, listening
from ..common.errors import DataError
from ..study.design.own_code import failure_in


def run(options: argparse.Namespace) -> int:
    path, reports = Path(options.file), []
    if not path.is_file():
        raise DataError(f"{path}: no such file")

    def show(report: CheckReport) -> None:
        reports.append(report)
        print(report, flush=True)

    before = list(sys.path)
    sys.path[:0] = [str(path.resolve().parent), str(Path.cwd())]
    try:
        with listening(show), jax.enable_x64(True):  # so that constants computed in the file are float64 too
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
