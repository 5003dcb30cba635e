"""Where a study's estimates are kept: in memory, or in a folder of Parquet chunks that survives any interruption."""

import contextlib
import functools
import json
import os
import platform
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np

from ..common import files, threads
from ..common.errors import DataError
from ..common.version import __version__
from . import chunk_files, records
from .chunks import Chunk, Totals
from .lock import only_writer

KIND, FORMAT_VERSION = "fuzzyjax study", 3
MANIFEST, CHUNKS, TOTALS = "study.json", "estimates", "totals"
CUT = "cut_at_censoring"  # marks a cell whose reports end where its test ended
UNITS = "units"  # holds a cell's covariates, truncation and share of masked causes
_ONLY_RISE = ("format_version", "replications")
_NAME = re.compile(r"cell(\d+)-(\d+)-(\d+)-([0-9a-f]{8})\.(parquet|json)")

Range = tuple[int, int]


def manifest(
    design: dict[str, Any], cells: list[dict[str, Any]], replications: int, has_totals: bool = False
) -> dict[str, Any]:
    versions = {"fuzzyjax": __version__, "jax": jax.__version__, "numpy": np.__version__}
    versions |= {"python": platform.python_version()}
    # Format 2 adds models to the cells, and format 3 totals. A study is written in the lowest that holds it.
    has_models = any(UNITS in cell or "(" in cell["truth"]["type"] for cell in design["cells"])
    head = {
        "kind": KIND,
        "format_version": 3 if has_totals else 2 if has_models else 1,
        "versions": [versions],
        "replications": replications,
    }
    return head | {"cells": cells, "design": design}


class Store:
    """The estimates or the totals of each run of replications, in memory."""

    def __init__(self, manifest: dict[str, Any]) -> None:
        self.manifest = manifest
        self.methods: list[str] = [method["label"] for method in manifest["design"]["methods"]]
        self._chunks: dict[int, dict[Range, Any]] = {cell: {} for cell in range(len(manifest["cells"]))}

    def targets(self, cell: int) -> list[str]:
        return list(self.manifest["cells"][cell]["targets"])

    def ranges(self, cell: int, limit: int) -> list[Range]:
        """Return the stored ranges that start below `limit`, in order and without overlaps."""
        found: list[Range] = []
        for start, stop in sorted(self._chunks[cell]):
            if start < limit and (not found or start >= found[-1][1]):
                found.append((start, stop))
        return found

    def missing(self, cell: int, limit: int) -> list[Range]:
        edges = [0, *(edge for pair in self.ranges(cell, limit) for edge in pair), limit]
        return [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]

    def truths(self, cell: int) -> list[float]:
        return list(map(float, self.manifest["cells"][cell]["targets"].values()))

    def has_estimates(self, cell: int, span: Range) -> bool:
        return isinstance(self._chunks[cell][span], Chunk)

    def readers(self, cell: int, limit: int) -> list[Callable[[], Chunk | Totals]]:
        """Return a function that reads each stored run of replications, up to `limit`."""
        return [functools.partial(self._read_up_to, cell, span, limit) for span in self.ranges(cell, limit)]

    def chunks(self, cell: int, limit: int) -> Iterator[tuple[int, Chunk]]:
        """Yield the first replication and the content of each chunk that has estimates, one at a time."""
        for span in self.ranges(cell, limit):
            if self.has_estimates(cell, span) and isinstance(found := self._read_up_to(cell, span, limit), Chunk):
                yield span[0], found

    def require_whole_totals(self, limit: int) -> None:
        """Raise if `limit` falls inside a run whose estimates were not kept, since its totals cannot be divided."""
        for cell in self._chunks:
            for span in self.ranges(cell, limit)[-1:]:
                if span[1] > limit and not self.has_estimates(cell, span):
                    raise DataError(
                        f"replications {span[0]:,} to {span[1]:,} of cell {cell} are stored only as a summary, so the "
                        f"study cannot be cut to {limit:,}; ask for {self.manifest['replications']:,} or more"
                    )

    def _read_up_to(self, cell: int, span: Range, limit: int) -> Chunk | Totals:
        found = self._read(cell, span)
        return Chunk(*(part[: limit - span[0]] for part in found)) if isinstance(found, Chunk) else found

    def _read(self, cell: int, span: Range) -> Chunk | Totals:
        return self._chunks[cell][span]

    def write(self, cell: int, span: Range, found: Chunk | Totals) -> None:
        """Keep the estimates of some replications, or their totals. Several threads may do so at once."""
        self._chunks[cell][span] = self._kept(cell, span, found)

    def _kept(self, cell: int, span: Range, found: Chunk | Totals) -> Any:
        return found

    def table(self, cell: int, start: int, chunk: Chunk) -> Any:
        """Return a chunk as an Arrow table with a row for each replication, method and target."""
        return chunk_files.table(cell, start, chunk, self.methods, self.targets(cell))


def _difference(stored: Any, wanted: Any, path: str = "") -> str:
    """Return the first place where two records differ, in words."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        key = next(
            key for key in (*stored, *wanted) if stored.get(key) != wanted.get(key) or key not in stored.keys() & wanted
        )
        return _difference(stored.get(key), wanted.get(key), f"{path}.{key}".lstrip("."))
    if isinstance(stored, list) and isinstance(wanted, list):
        if len(stored) != len(wanted):
            return f"{path} has {len(stored)} entries there and {len(wanted)} here"
        i = next(i for i in range(len(stored)) if stored[i] != wanted[i])
        return _difference(stored[i], wanted[i], f"{path}[{i}]")
    return f"{path} is {stored!r} there and {wanted!r} here"


class Folder(Store):
    """Chunks as files. A file's name ends in a checksum of the study, its place in the study and its bytes."""

    def __init__(self, path: Path, manifest: dict[str, Any]) -> None:
        self._require_place: Callable[[], None] = lambda: None
        super().__init__(manifest)
        self.path, self.damaged = path, []
        self._salt = zlib.crc32(json.dumps(manifest["design"], sort_keys=True).encode())
        found = sorted([*path.glob(f"{CHUNKS}/cell*.parquet"), *path.glob(f"{TOTALS}/cell*.json")])
        named = [(file, match) for file in found if (match := _NAME.fullmatch(file.name))]
        are_whole = threads.mapped(lambda pair: self._content(pair[0]) is not None, named)
        for (file, match), is_whole in zip(named, are_whole, strict=True):
            cell, start, stop = map(int, match.groups()[:3])
            if is_whole:
                self._chunks[cell][start, stop] = file
            else:
                self.damaged.append(file)

    def _checked(self, stem: str, content: Any) -> str:
        return f"{stem}-{zlib.crc32(content, zlib.crc32(stem.encode(), self._salt)):08x}"

    def _content(self, file: Path) -> bytes | None:
        try:
            content = file.read_bytes()
        except FileNotFoundError:
            return None
        return content if self._checked(file.name.rpartition("-")[0], content) == file.stem else None

    def has_estimates(self, cell: int, span: Range) -> bool:
        return self._chunks[cell][span].suffix == ".parquet"

    def _read(self, cell: int, span: Range) -> Chunk | Totals:
        file = self._chunks[cell][span]
        if (content := self._content(file)) is None:
            raise DataError(f"{file} is damaged or gone; run the study again to recompute it")
        if self.has_estimates(cell, span):
            return chunk_files.from_parquet(content, span[1] - span[0], len(self.methods))
        return chunk_files.from_json(content)

    def _kept(self, cell: int, span: Range, found: Chunk | Totals) -> Path:
        if isinstance(found, Chunk):
            folder, suffix, content = CHUNKS, ".parquet", chunk_files.parquet_of(self.table(cell, span[0], found))
        else:
            folder, suffix, content = TOTALS, ".json", chunk_files.json_of(found)
        file = self.path / folder / (self._checked(f"cell{cell:05d}-{span[0]:010d}-{span[1]:010d}", content) + suffix)
        self._require_place()
        if folder == TOTALS:
            file.parent.mkdir(exist_ok=True)
        with files.replacing(file) as temporary:
            temporary.write_bytes(content)
        return file

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        return cls(Path(path), _stored_manifest(Path(path)))

    @classmethod
    @contextlib.contextmanager
    def claim(
        cls, path: str | os.PathLike[str], wanted: dict[str, Any], verify: Callable[[Self], None]
    ) -> Iterator[Self]:
        """Yield the folder of this study, new or resumed, which no other process may write until the block ends.

        `verify` sees what is stored before anything is changed, and may refuse it.
        """
        path = Path(path)
        if path.exists() and not path.is_dir():
            raise DataError(f"{path} is a file; the output needs a folder")
        path.mkdir(parents=True, exist_ok=True)
        if not (path / MANIFEST).exists() and any(not file.name.startswith(".") for file in path.iterdir()):
            raise DataError(f"{path} holds other files and no {MANIFEST}; choose a new or empty folder")
        with only_writer(path) as require_place:
            stored = _stored_manifest(path) if (path / MANIFEST).exists() else None
            folder = cls(path, wanted if stored is None else _merged(path, stored, wanted))
            folder._require_place = require_place
            folder.require_whole_totals(wanted["replications"])
            verify(folder)
            if folder.manifest != stored:
                files.write_text(path / MANIFEST, json.dumps(folder.manifest, indent=1, allow_nan=False) + "\n")
            (path / CHUNKS).mkdir(exist_ok=True)
            partial = [file for own in (".", CHUNKS, TOTALS) for file in (path / own).glob(f".*{files.PARTIAL}")]
            for file in (*folder.damaged, *partial):
                file.unlink(missing_ok=True)
            yield folder


def _stored_manifest(path: Path) -> dict[str, Any]:
    file = path / MANIFEST
    try:
        stored = records.parse(file)
        records.require_format(stored, KIND, FORMAT_VERSION)
        if (
            len(stored["cells"]) != len(stored["design"]["cells"])
            or stored["replications"] < 1
            or not stored["versions"]
        ):
            raise ValueError("its parts disagree")
        for cell in range(len(stored["cells"])):
            Store(stored).targets(cell)
    except OSError as error:
        raise DataError(f"{path} is no study folder: {MANIFEST} cannot be read: {error.strerror}") from None
    except DataError as error:
        raise DataError(f"{file}: {error}") from None
    except (LookupError, TypeError, ValueError) as error:
        raise DataError(f"{file} is damaged ({error}); restore it, or run the study in a new folder") from None
    return stored


def _comparable(design: Any) -> Any:
    """Return a design without what does not fix its results: digests of source text, and the order of a prior's
    numbers.
    """
    if isinstance(design, list):
        return list(map(_comparable, design))
    if not isinstance(design, dict):
        return design
    found = {key: _comparable(value) for key, value in design.items()}
    if isinstance(kind := design.get("type"), str) and "#" in kind:
        found["type"] = kind.partition("#")[0] + "#"
        if kind.endswith("#prior"):
            found["values"] = sorted(map(repr, design["values"]))
    return found


def has_users_code(design: Any) -> bool:
    """Return whether a design names something that its record does not pin down."""
    return '#"' in json.dumps(_comparable(design))


def _merged(path: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    """Return the stored manifest brought up to date, if it is of the same study."""
    there, here = _comparable(stored["design"]), _comparable(wanted["design"])
    if there != here:
        uncut = here | {"cells": [{key: value for key, value in cell.items() if key != CUT} for cell in here["cells"]]}
        if there == uncut:
            raise DataError(
                f"{path} holds samples whose reports reach past the end of the test, which biases the fits. New "
                "samples are cut there, and the two must not mix: choose another folder. fj.load_study opens this one"
            )
        raise DataError(f"{path} holds a different study ({_difference(there, here)}); choose another folder")
    versions = stored["versions"] + [new for new in wanted["versions"] if new not in stored["versions"]]
    return stored | {"versions": versions} | {key: max(stored[key], wanted[key]) for key in _ONLY_RISE}
