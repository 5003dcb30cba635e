"""The bytes of a chunk's file: Parquet for estimates, and JSON for totals."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from ..common.errors import Status
from .chunks import Chunk, Totals

NUMBERS = ("estimate", "stderr", "low", "high")
_ROWS_IN_A_BATCH = 2**16  # that Arrow encodes at once


def _code(status: str) -> int:
    return Status[status.upper().replace("-", "_")]


def table(cell: int, start: int, chunk: Chunk, methods: Sequence[str], targets: Sequence[str]) -> Any:
    """Return a chunk as an Arrow table with a row for each replication, method and target."""
    import pyarrow as pa

    def coded(codes: Int[np.ndarray, " row"], names: Sequence[str]) -> Any:
        return pa.DictionaryArray.from_arrays(codes.astype(np.int32, copy=False), pa.array(names), safe=False)

    replication, method, target = np.indices(chunk.status.shape, np.int32).reshape(3, -1)
    columns = {"cell": np.full(len(method), cell, np.int32), "replication": replication + start}
    columns |= {"method": coded(method, methods), "target": coded(target, targets)}
    columns |= {name: np.ascontiguousarray(chunk.values[..., i], float).ravel() for i, name in enumerate(NUMBERS)}
    return pa.table(columns | {"status": coded(chunk.status.ravel(), list(map(str, Status)))})


def parquet_of(rows: Any) -> Any:
    """Return the file of a `table`. Estimates are random digits, so compressing them would only take time."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    options: dict[str, Any] = {
        "use_dictionary": ["method", "target", "status"],
        "column_encoding": dict.fromkeys(("cell", "replication"), "DELTA_BINARY_PACKED"),
        "compression": "none",
        "write_statistics": ["cell"],
        "write_batch_size": _ROWS_IN_A_BATCH,
    }
    required = pa.schema([field.with_nullable(False) for field in rows.schema])
    pq.write_table(pa.table(rows.columns, schema=required), stream := pa.BufferOutputStream(), **options)
    return stream.getvalue()


def from_parquet(content: bytes, replications: int, methods: int) -> Chunk:
    import pyarrow as pa
    import pyarrow.parquet as pq

    rows = pq.ParquetFile(pa.BufferReader(content)).read([*NUMBERS, "status"], use_threads=False)
    status, shape = rows["status"].combine_chunks(), (replications, methods, -1)
    codes = np.array(list(map(_code, status.dictionary.to_pylist())), np.int8)
    values = np.stack([rows[name].to_numpy().reshape(shape) for name in NUMBERS])
    return Chunk(np.moveaxis(values, 0, -1), codes.take(status.indices.to_numpy()).reshape(shape))


def json_of(totals: Totals) -> bytes:
    """Return the file of some totals. Its numbers are text, since JSON has no NaN."""
    counts = {str(status): totals.counts[:, status].tolist() for status in Status if totals.counts[:, status].any()}
    means, squares = (part.astype(str).tolist() for part in (totals.means, totals.squares))
    return json.dumps({"counts": counts, "means": means, "squares": squares}).encode()


def from_json(content: bytes) -> Totals:
    stored = json.loads(content)
    means, squares = (np.array(stored[name], float) for name in ("means", "squares"))
    counts = Totals.empty(means.shape[1]).counts
    for status, own in stored["counts"].items():
        counts[:, _code(status)] = own
    return Totals(counts, means, squares)
