"""Options, priors and arrays as JSON values, and back. Decoding builds known classes only and runs no stored code."""

import dataclasses
import hashlib
import inspect
import json
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..common.errors import DataError

MAX_BYTES, MAX_DEPTH = 2**30, 32


def plain(value: Any) -> Any:
    """Return numbers and arrays as strict JSON, with "inf", "-inf" and "nan" as text."""
    array = np.asarray(value)
    if array.dtype.kind != "f" or np.isfinite(array).all():
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), array.astype(str)).tolist()


def name_of(thing: Any) -> str:
    """Return the name of a class or function.

    That of a user's carries a digest of its source, so that an edit shows.
    """
    name = getattr(thing, "__name__", type(thing).__name__)
    if getattr(thing, "_components", ()):  # a family that is made from families
        return thing.label() + "#" * thing._structure().needs_code
    if str(getattr(thing, "__module__", "")).startswith("fuzzyjax."):
        return name
    members = [member for _, member in sorted(vars(thing).items())] if isinstance(thing, type) else [thing]
    digest = hashlib.sha256()
    for function in filter(inspect.isfunction, map(inspect.unwrap, members)):
        if function.__name__.startswith("__") and function.__name__ != "__call__":
            continue
        try:
            digest.update(inspect.getsource(function).encode())
        except OSError:
            digest.update(function.__code__.co_code + repr(_numbers(function.__code__.co_consts)).encode())
        seen = inspect.getclosurevars(function)
        captured = [*seen.nonlocals.values(), *seen.globals.values(), *(function.__defaults__ or ())]
        digest.update(repr(_numbers(captured)).encode())
    return f"{name}#{digest.hexdigest()[:12]}"


def _numbers(values: Iterable[Any]) -> list[str]:
    return sorted(repr(value) for value in values if isinstance(value, int | float))


def encode(value: Any) -> Any:
    """Return a value as JSON. Options that have their default are left out, so a record stays valid when a class gains
    an option.
    """
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if hasattr(value, "as_record") and not isinstance(value, type):
        return value.as_record(encode)
    if hasattr(value, "arg_constraints"):
        return _encode_prior(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {"type": name_of(type(value)), **encode(changed_options(value))}
    return {"type": name_of(value)} if callable(value) else plain(value)


def changed_options(value: Any) -> dict[str, Any]:
    """Return the fields of a dataclass that differ from their defaults."""
    pairs = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
    return {field.name: item for field, item in pairs if not _same(item, field.default)}


def _same(a: Any, b: Any) -> bool:
    return type(a) is type(b) and a == b if not isinstance(a, int | float) else a == b


def signature(value: Any) -> str:
    """Return a short label such as "relative(spread=0.05)": the name, with the options that differ
    from their defaults.
    """
    if isinstance(value, tuple) and value and all(map(dataclasses.is_dataclass, value)):
        return f"[{', '.join(map(signature, value))}]"
    if not dataclasses.is_dataclass(value):
        return f"{value:.12g}" if isinstance(value, float) else getattr(value, "__name__", str(value))
    if in_words := getattr(value, "in_words", None):
        return in_words(signature)
    options = ", ".join(
        f"{key}={signature(item)}" for key, item in sorted(changed_options(value).items(), reverse=True)
    )
    return getattr(value, "name", type(value).__name__) + (f"({options})" if options else "")


def _encode_prior(dist: Any) -> dict[str, Any]:
    record = {"type": f"numpyro.{type(dist).__name__}"}
    try:
        whole = record | {name: plain(getattr(dist, name)) for name in dist.arg_constraints}
        if jax.tree.structure(_decode_prior(whole)) == jax.tree.structure(dist):
            return whole
    except (AttributeError, TypeError, ValueError):
        pass
    return {"type": f"{type(dist).__name__}#prior", "values": [plain(leaf) for leaf in jax.tree.leaves(dist)]}


def _decode_prior(record: Mapping[str, Any]) -> Any:
    import numpyro.distributions

    kind = getattr(numpyro.distributions, record["type"].removeprefix("numpyro."), None)
    if not (isinstance(kind, type) and issubclass(kind, numpyro.distributions.Distribution)):
        raise DataError(f"{record['type']!r} is no NumPyro distribution")
    arguments: dict[str, Any] = {name: np.float64(value) for name, value in record.items() if name != "type"}
    return kind(**arguments)


class NotStored(DataError):
    """A record names a user's own code, which files do not hold."""


def decode(record: Any, classes: Iterable[type]) -> Any:
    """Return the inverse of `encode` for objects of `classes` and NumPyro's distributions."""
    known = {kind.__name__: kind for kind in classes}
    if isinstance(record, list):
        return tuple(decode(item, known.values()) for item in record)
    if not isinstance(record, dict):
        return {"inf": math.inf, "-inf": -math.inf}.get(record, record)
    if str(record.get("type")).startswith("numpyro."):
        return _decode_prior(record)
    items = {key: decode(item, known.values()) for key, item in record.items() if key != "type"}
    if "type" not in record:
        return items
    if record["type"] not in known:
        raise NotStored(f"{str(record['type']).partition('#')[0]} is a user's own code, which a file does not hold")
    return known[record["type"]](**items)


def parse(source: bytes | str | Path) -> Any:
    """Return the value of JSON text, or of a file, within limits of size and depth."""
    if isinstance(source, Path):
        with source.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_BYTES
            source = b"" if too_large else file.read(MAX_BYTES + 1)  # a pipe or a device has no size
    else:
        too_large = False
    if too_large or len(source) > MAX_BYTES:
        raise DataError(f"larger than the limit of {MAX_BYTES // 2**20:,} MiB")
    try:
        record = json.loads(source)
    except RecursionError:
        raise too_deep() from None
    require_shallow(record)
    return record


def too_deep() -> DataError:
    return DataError(f"its lists and tables are nested past the limit of {MAX_DEPTH} levels")


def require_shallow(record: Any) -> None:
    level = [record] if isinstance(record, dict | list) else []
    for _ in range(MAX_DEPTH):
        contents = (value.values() if isinstance(value, dict) else value for value in level)
        level = [item for items in contents for item in items if type(item) in (dict, list)]
    if level:
        raise too_deep()


def require_format(record: Any, kind: str, newest: int) -> None:
    """Refuse anything but a record of this kind in a format that this release reads."""
    if not isinstance(record, dict) or record.get("kind") != kind or not isinstance(record.get("format_version"), int):
        raise DataError(f"this is not a {kind}: it lacks the keys 'kind' and 'format_version'")
    if not 1 <= record["format_version"] <= newest:
        raise DataError(f"format version {record['format_version']} is not one of 1 to {newest}; upgrade fuzzyjax")
