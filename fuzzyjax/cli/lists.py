"""`fuzzyjax families`, `methods` and `datasets`."""

import argparse
import dataclasses

from ..common.tables import Table
from ..data.display import composition
from ..estimators import METHODS
from ..families import FAMILIES
from ..reading import datasets


def _first_line(kind: type) -> str:
    return (kind.__doc__ or "").partition("\n")[0]


def _options(kind: type) -> str:
    return ", ".join(field.name for field in dataclasses.fields(kind) if field.repr)


def run(options: argparse.Namespace) -> int:
    if options.command == "families":
        rows = [[name, ", ".join(kind.parameters()), _first_line(kind)] for name, kind in FAMILIES.items()]
        notes = ["They nest in shifted(A), cure(A), mixture(A, B, ...) and competing(A, B, ...)."]
        table = Table(["family", "parameters", "definition"], rows, notes=notes, labels=3)
    elif options.command == "methods":
        rows = [[name, ", ".join(kind.intervals), _options(kind)] for name, kind in METHODS.items()]
        notes = [f"{name}: {_first_line(kind)}" for name, kind in METHODS.items()]
        table = Table(["method", "intervals (default first)", "options"], rows, notes=notes, labels=3)
    else:
        rows = [[name, composition(datasets.load(name))] for name in datasets.names()]
        notes = [f"{name}: {datasets.source(name)}" for name in datasets.names()]
        table = Table(["data set", "observations"], rows, notes=notes, labels=2)
    print(table.text())
    return 0
