"""The DATA argument, and output paths."""

import argparse
import dataclasses
import difflib
import os
import textwrap
from pathlib import Path

from ..common.errors import DataError
from ..common.tables import printable
from ..data.constructors import fuzzify
from ..data.observations import FuzzyData
from ..reading import datasets, read


def _load(options: argparse.Namespace) -> FuzzyData:
    source, reading = options.data, {key: getattr(options, key) for key in ("columns", "sheet", "decimal", "encoding")}
    name, path = source.lower().replace("-", "_"), Path(source).expanduser()
    if name in datasets.names() and not os.path.isfile(path):
        if given := [key for key, value in reading.items() if value is not None]:
            raise DataError(f"--{given[0]} is for files, and {name} is a bundled data set")
        return datasets.load(name)
    if source != "-" and not os.path.exists(path):
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        near = difflib.get_close_matches(path.name, [*datasets.names(), *beside], n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise DataError(f"{source}: no such file or bundled data set.{hint} See 'fuzzyjax datasets'")
    return read(source, **reading)


def load(options: argparse.Namespace) -> FuzzyData:
    """The observations, with a note of how they were read and spread."""
    data = _load(options)
    if options.relative is None and options.absolute is None:
        return data
    exact = int((data.support[0] == data.support[1]).sum())
    if not exact:
        raise DataError("--relative and --absolute spread exact values, and these data have none")
    spread = f"{options.absolute:g}" if options.relative is None else f"{100 * options.relative:g}%"
    note = f"{data.note} Exact values ({exact:,} rows) are spread to triangles of ±{spread}."
    return dataclasses.replace(fuzzify(data, options.relative, options.absolute), note=note)


def described(data: FuzzyData) -> str:
    return textwrap.fill(printable(data.note), 110)


def require_writable(path: str | None, source: str) -> None:
    """Refuse an output path before the work, not after it."""
    if path is None:
        return
    folder = Path(path).parent
    if not folder.is_dir() or Path(path).is_dir():
        raise DataError(f"{path}: {'this is a folder' if folder.is_dir() else 'its folder does not exist'}")
    if os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
        raise DataError(f"{path} is the input; write the output to another file")
