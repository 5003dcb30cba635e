"""Rerun the data examples, tables and figures of one paper or of all, and write the reports."""

import argparse
import importlib
from pathlib import Path

from . import findings
from .reporting import HOME, Report

NAMES = sorted(path.parent.name for path in HOME.glob("*/run.py"))


def reproduce(name: str, quick: bool, runs: Path) -> Path:
    report = Report(name, quick, runs)
    importlib.import_module(f"{__package__}.{name}.run").run(report)
    return report.save()


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("what", nargs="?", default="all", choices=[*NAMES, "findings", "all"])
    parser.add_argument("--quick", action="store_true", help="one small cell of each study; reports go under --runs")
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="where raw estimates are kept and resumed")
    options = parser.parse_args()
    for name in NAMES:
        if options.what in (name, "all"):
            print(reproduce(name, options.quick, options.runs), flush=True)
    if options.what == "findings" or (options.what == "all" and not options.quick):
        findings.PAGE.write_text(findings.page(), encoding="utf-8")
        print(findings.PAGE)


if __name__ == "__main__":
    main()
