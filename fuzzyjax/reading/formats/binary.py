"""Compressed files, and those of Parquet, Stata and SPSS."""

import bz2
import dataclasses
import gzip
import io
import lzma
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ...common.errors import DataError
from .. import limits
from ..column import key
from ..sheet import Sheet, from_columns
from ..vocabulary import State, role_of, state_of

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_OLD_STATA = range(104, 116)  # the first byte is the format's number


def _single_member(content: bytes) -> Any:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
    return archive.open(members[0]) if len(members) == 1 and not members[0].filename.endswith(".xml") else None


def unpacked(content: bytes) -> bytes | None:
    """Return what a gzip, bzip2 or xz file holds, or a zip file of one member."""
    module = next((module for mark, module in _PACKED.items() if content.startswith(mark)), None)
    try:
        file = (
            module.open(io.BytesIO(content))
            if module
            else _single_member(content)
            if content[:4] == b"PK\x03\x04"
            else None
        )
        inner = None if file is None else file.read(limits.most_unpacked(len(content)) + 1)
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if module is None:
            return None
        raise DataError(f"not a readable {module.__name__} file ({error})") from None
    limits.require_unpacked(len(inner or b""), len(content))
    return inner


def _parquet(content: bytes) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    metadata = (file := pq.ParquetFile(io.BytesIO(content))).metadata
    limits.require_size(metadata.num_rows, metadata.num_columns)
    size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    limits.require_unpacked(size, max(len(content), size // 200))
    fields = [field for field in file.schema_arrow if not field.name.startswith("__index_level_")]
    names = [field.name for field in fields if not pa.types.is_nested(field.type)]
    table = pq.ParquetFile(io.BytesIO(content), read_dictionary=names).read(names)  # a long text is held once
    sheet = from_columns(names, [column.to_pandas() for column in table.columns])
    return sheet.noting(*(f"the nested column {field.name} skipped" for field in fields if field.name not in names))


def _labelled(frame: Any, labels: Mapping[str, Mapping[Any, str]]) -> Sheet:
    """Return the table with its value labels.

    Labels stand in for a column's codes if each has one, unless only the codes say what a flag means.
    """
    import pandas

    for name, by_code in labels.items():
        if name in frame and frame[name].dropna().isin(list(by_code)).all():
            says = all(state_of(str(label)) in (State.FAILED, State.RIGHT, State.LEFT) for label in by_code.values())
            if says or role_of(name) is None:
                order = list(dict.fromkeys(by_code[code] for code in sorted(by_code)))
                frame[name] = pandas.Categorical(frame[name].map(by_code), order).remove_unused_categories()
    sheet = from_columns(list(map(str, frame.columns)), [frame[name] for name in frame])
    by_key = {str(name): {key(str(code)): str(label) for code, label in own.items()} for name, own in labels.items()}
    columns = [c if c.numbers is None else dataclasses.replace(c, labels=by_key.get(c.name)) for c in sheet.columns]
    return dataclasses.replace(sheet, columns=columns)


def _statistical(content: bytes, reader: str) -> Sheet:
    import pyreadstat

    read = getattr(pyreadstat, reader)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data")).write_bytes(content)
        _, about = read(str(path), metadataonly=True)
        limits.require_size(about.number_rows or 0, about.number_columns)
        row_bytes = max(1, sum(about.variable_storage_width.values()))
        limits.require_unpacked(row_bytes * (about.number_rows or 0), max(len(content), 2**22))
        most = limits.most_unpacked(max(len(content), 2**22)) // row_bytes
        frame, about = read(str(path), row_limit=0 if about.number_rows else most + 1)
    limits.require_unpacked(row_bytes * len(frame), max(len(content), 2**22))
    return _labelled(frame, about.variable_value_labels)


def _reader(content: bytes) -> tuple[str, Callable[[bytes], Sheet]] | None:
    if content.startswith(b"PAR1"):
        return "Parquet", _parquet
    if content.startswith((b"$FL2", b"$FL3")):
        return "SPSS", lambda content: _statistical(content, "read_sav")
    if content.startswith(b"<stata_dta>") or (
        content[1:4] in (b"\x01\x01\x00", b"\x02\x01\x00") and content[0] in _OLD_STATA
    ):
        return "Stata", lambda content: _statistical(content, "read_dta")
    return None


def read(content: bytes) -> Sheet | None:
    """Return the table, if the content is in one of these formats."""
    if (found := _reader(content)) is None:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return found[1](content).noting(found[0])
    except DataError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(f"not a readable {found[0]} file ({str(error)[:200]})") from None
