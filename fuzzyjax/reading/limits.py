"""How much input is accepted, and getting its bytes."""

import os
import sys
from pathlib import Path
from typing import IO, Any

from ..common.errors import DataError

MAX_BYTES = 2**30
_BLOCK = 2**25  # bytes; most files then come in one piece, and are not copied again
MAX_ROWS = 10_000_000
MAX_UNPACKED_BYTES = 2**29


MAX_COLUMNS, MAX_CELLS = 16_384, 200_000_000
_ALWAYS_UNPACKED, _MOST_RATIO = 2**25, 200  # real data unpack to about ten times their size


def require_size(rows: int, columns: int = 1) -> None:
    if rows > MAX_ROWS:
        raise DataError(f"more than the limit of {MAX_ROWS:,} rows. Merge equal rows with a count column")
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise DataError(
            f"more than the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. Leave some columns out"
        )


def most_unpacked(packed: int) -> int:
    return min(MAX_UNPACKED_BYTES, max(_ALWAYS_UNPACKED, _MOST_RATIO * packed))


def require_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > most_unpacked(packed):
        raise DataError(
            f"it unpacks to {unpacked // 2**20:,} MiB or more, past the limit of {MAX_UNPACKED_BYTES // 2**20} MiB or "
            f"{_MOST_RATIO} times its size. Save the data as plain CSV"
        )


def load_bytes(source: str | os.PathLike[str] | IO[Any]) -> tuple[str, bytes]:
    """Return a name for messages, and the content."""
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise DataError(f"read takes a path or an open file, not {type(source).__name__}")
        return _drain(str(getattr(source, "name", "input")), source)
    if source == "-":
        return _drain("standard input", getattr(sys.stdin, "buffer", sys.stdin))
    path = Path(source).expanduser()
    try:
        _require_bytes(str(source), path.stat().st_size)
        with open(path, "rb") as file:
            return _drain(str(source), file)
    except OSError as error:
        raise DataError(f"{source}: cannot be read: {error.strerror}") from None


def _require_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(f"{name}: larger than the limit of {MAX_BYTES // 2**20:,} MiB")


def _drain(name: str, stream: IO[Any]) -> tuple[str, bytes]:
    blocks, size = [], 0
    while block := stream.read(_BLOCK):
        blocks.append(block.encode() if isinstance(block, str) else block)
        size += len(block)
        _require_bytes(name, size)
    return name, b"".join(blocks)
