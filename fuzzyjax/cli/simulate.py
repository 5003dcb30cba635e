"""`fuzzyjax simulate`."""

import argparse
import os
import sys
from pathlib import Path

from ..common.errors import lookup
from ..reporting import drawing
from ..reporting.measures import MEASURES
from ..study.design import own_code
from ..study.design.study_file import read_study
from ..study.result import StudyResult
from ..study.simulate import simulate
from . import inputs

_TABLES = {
    "csv": lambda result, path, _: result.to_csv(path),
    "md": StudyResult.to_markdown,
    "tex": StudyResult.to_latex,
}


def run(options: argparse.Namespace) -> int:
    if options.scheduler:  # the GPU's memory is for a worker that may share this machine
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    arguments = read_study(options.study, names=own_code.load(options.code))
    style = inputs.latex_style(options, options.study)
    for name in ("replications", "search", "keep"):
        if (value := getattr(options, name)) is not None:
            arguments[name] = value
    shown = options.measures and [lookup("measure", m, {k: k for k in MEASURES}) for m in options.measures.split(",")]
    writers = {path: lookup("table format", Path(path).suffix.lstrip("."), _TABLES) for path in options.table}
    for path in filter(None, (*writers, options.plot)):
        if options.out is None or Path(path).parent != Path(options.out):
            inputs.require_writable(path, options.study)
    if options.plot:
        drawing.picture_format(options.plot)
    try:
        result = simulate(**arguments, out=options.out, scheduler=options.scheduler)
    except (KeyboardInterrupt, OSError):
        if options.out is not None and Path(options.out).is_dir():
            print(f"fuzzyjax: finished work is kept in {options.out}; the same command resumes", file=sys.stderr)
        raise
    print(result.to_text(measures=shown), flush=True)
    for path, write in writers.items():
        write(result, path, shown)
    if options.latex:
        result.to_latex(options.latex, shown, **style)
    if options.plot:
        drawing.save(result.plot(), options.plot)
    return 0
