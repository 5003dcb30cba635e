"""Where a study's estimates are kept: in memory, or in a folder of Parquet chunks that survives any interruption."""

import contextlib
import json
import os
import platform
import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float, Int

from ..common import files
from ..common.errors import DataError, Status
from ..common.version import __version__
from . import records
from .lock import only_writer

KIND, FORMAT_VERSION = "fuzzyjax study", 2
MANIFEST, CHUNKS, NUMBERS = "study.json", "estimates", ("estimate", "stderr", "low", "high")
CUT = "cut_at_censoring"  # marks a cell whose reports end where its test ended
UNITS = "units"  # holds a cell's covariates, truncation and share of masked causes
_NAME = re.compile(r"cell(\d+)-(\d+)-(\d+)-([0-9a-f]{8})\.parquet")

Range = tuple[int, int]


class Chunk(NamedTuple):
    """Successive replications. The last axis of `values` is the estimate, its standard error, low and high."""

    values: Float[np.ndarray, "replication method target 4"]
    status: Int[np.ndarray, "replication method target"]

    @classmethod
    def joined(cls, chunks: Sequence["Chunk"]) -> "Chunk":
        return cls(*(np.concatenate(part) for part in zip(*chunks, strict=True)))


def manifest(design: dict[str, Any], cells: list[dict[str, Any]], replications: int) -> dict[str, Any]:
    versions = {"fuzzyjax": __version__, "jax": jax.__version__, "numpy": np.__version__}
    versions |= {"python": platform.python_version()}
    # Format 2 adds models to the cells. It reads format 1 as it is, and a study with no model is still written in that.
    has_models = any(UNITS in cell or "(" in cell["truth"]["type"] for cell in design["cells"])
    head = {
        "kind": KIND,
        "format_version": FORMAT_VERSION if has_models else 1,
        "versions": [versions],
        "replications": replications,
    }
    return head | {"cells": cells, "design": design}


class Store:
    """Chunks in memory."""

    def __init__(self, manifest: dict[str, Any]) -> None:
        self.manifest = manifest
        self.methods: list[str] = [method["label"] for method in manifest["design"]["methods"]]
        self._chunks: dict[int, dict[Range, Any]] = defaultdict(dict)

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

    def chunks(self, cell: int, limit: int) -> Iterator[tuple[int, Chunk]]:
        """Yield the first replication and the content of each chunk, one at a time."""
        for start, stop in self.ranges(cell, limit):
            yield start, Chunk(*(part[: limit - start] for part in self._read(cell, (start, stop))))

    def _read(self, cell: int, span: Range) -> Chunk:
        return self._chunks[cell][span]

    def write(self, cell: int, start: int, chunk: Chunk) -> None:
        self._chunks[cell][start, start + len(chunk.status)] = chunk

    def table(self, cell: int, start: int, chunk: Chunk) -> Any:
        """Return a chunk as an Arrow table with a row for each replication, method and target."""
        import pyarrow as pa

        replication, method, target = np.indices(chunk.status.shape, np.int32).reshape(3, -1)

        def coded(codes: Int[np.ndarray, " row"], names: list[str]) -> Any:
            return pa.DictionaryArray.from_arrays(codes.astype(np.int32), pa.array(names))

        columns = {"cell": np.full(len(method), cell, np.int32), "replication": replication + start}
        columns |= {"method": coded(method, self.methods), "target": coded(target, self.targets(cell))}
        columns |= {name: chunk.values[..., i].ravel().astype(float) for i, name in enumerate(NUMBERS)}
        return pa.table(columns | {"status": coded(chunk.status.ravel(), list(map(str, Status)))})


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
        for file in sorted((path / CHUNKS).glob("cell*.parquet")):
            if match := _NAME.fullmatch(file.name):
                cell, start, stop = map(int, match.groups()[:3])
                if self._content(file) is None:
                    self.damaged.append(file)
                else:
                    self._chunks[cell][start, stop] = file

    def _name(self, stem: str, content: Any) -> str:
        return f"{stem}-{zlib.crc32(content, zlib.crc32(stem.encode(), self._salt)):08x}.parquet"

    def _content(self, file: Path) -> bytes | None:
        try:
            content = file.read_bytes()
        except FileNotFoundError:
            return None
        return content if self._name(file.name.rpartition("-")[0], content) == file.name else None

    def _read(self, cell: int, span: Range) -> Chunk:
        import pyarrow as pa
        import pyarrow.parquet as pq

        file = self._chunks[cell][span]
        if (content := self._content(file)) is None:
            raise DataError(f"{file} is damaged or gone; run the study again to recompute it")
        table = pq.ParquetFile(pa.BufferReader(content)).read([*NUMBERS, "status"], use_threads=False)
        size = span[1] - span[0], len(self.methods), -1
        status = table["status"].combine_chunks()
        codes = np.array([Status[name.upper().replace("-", "_")] for name in status.dictionary.to_pylist()], np.int8)
        values = np.stack([table[name].to_numpy() for name in NUMBERS], axis=-1)
        return Chunk(values.reshape(*size, len(NUMBERS)), codes[status.indices.to_numpy()].reshape(size))

    def write(self, cell: int, start: int, chunk: Chunk) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        stream, stop = pa.BufferOutputStream(), start + len(chunk.status)
        repeating: Any = ["cell", "method", "target", "status"]
        pq.write_table(self.table(cell, start, chunk), stream, use_dictionary=repeating)
        content = stream.getvalue()
        file = self.path / CHUNKS / self._name(f"cell{cell:05d}-{start:010d}-{stop:010d}", content)
        self._require_place()
        with files.replacing(file) as temporary:
            temporary.write_bytes(content)
        self._chunks[cell][start, stop] = file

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
            verify(folder)
            if folder.manifest != stored:
                files.write_text(path / MANIFEST, json.dumps(folder.manifest, indent=1, allow_nan=False) + "\n")
            (path / CHUNKS).mkdir(exist_ok=True)
            for file in (*folder.damaged, *path.glob(f".*{files.PARTIAL}"), *path.glob(f"{CHUNKS}/.*{files.PARTIAL}")):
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
    return stored | {"versions": versions, "replications": max(stored["replications"], wanted["replications"])}
