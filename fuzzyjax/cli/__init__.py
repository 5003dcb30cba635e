"""The `fuzzyjax` command. Exit codes: 0 done, 1 no trustworthy estimate or a failed check, 2 bad input."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from ..common.errors import DataError, DataWarning, FitError, FitWarning
from ..common.tables import printable
from .arguments import parser


def _fail(message: object, code: int) -> int:
    print(f"fuzzyjax: {printable(str(message))}", file=sys.stderr)
    return code


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"fuzzyjax: warning: {printable(str(message))}", file=sys.stderr)


def run(arguments: Sequence[str] | None) -> int:
    """Run a command and return its exit code."""
    try:
        options = parser().parse_args(arguments)
        with warnings.catch_warnings():
            warnings.simplefilter("default", FitWarning)
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = _show_warning
            code = importlib.import_module(f".{options.module}", __name__).run(options)
        sys.stdout.flush()
        return code
    except DataError as error:
        return _fail(error, 2)
    except FitError as error:
        return _fail(error, 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 2)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        return run(arguments)
    except KeyboardInterrupt:
        _fail("interrupted", 130)
        sys.stdout.flush()
        os._exit(130)  # a normal exit would wait for threads that are inside the compiler
