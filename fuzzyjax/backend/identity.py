"""The name under which a program is kept: a digest of everything that its machine code depends on."""

import functools
import hashlib
import importlib.metadata
import io
import os
import pickle
import platform
import re
import types
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from .user_code import is_users

_PACKAGES = ("jax", "jaxlib", "numpy", "equinox", "numpyro", "optax")
_SETTINGS = ("default_matmul_precision", "threefry_partitionable", "default_prng_impl", "numpy_dtype_promotion")


def _source() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


_SOURCE = _source()  # read on import, since the files may change under a running process


@functools.cache
def _installation() -> str:
    """Return the package, its libraries and the processor, since machine code may use any instruction
    that it offers.
    """
    info = Path("/proc/cpuinfo")
    features = re.search(r"(?m)^(flags|Features).*", info.read_text("utf-8")) if info.exists() else None
    processor = platform.machine(), features[0] if features else platform.node()
    return repr([_SOURCE, *map(importlib.metadata.version, _PACKAGES), platform.python_version(), processor])


def key(description: bytes, device: Any) -> str:
    settings = [jax.config.values.get(f"jax_{name}") for name in _SETTINGS], os.environ.get("XLA_FLAGS")
    hardware = device.id, device.device_kind, getattr(getattr(device, "client", None), "platform_version", None)
    return hashlib.sha256(repr([_installation(), settings, hardware]).encode() + description).hexdigest()


class _Writer(pickle.Pickler):
    """A pickler that writes a user's class or function as its place in `users`, which it extends."""

    def __init__(self, file: io.BytesIO, users: list[Any]) -> None:
        super().__init__(file)
        self.users = users

    def persistent_id(self, obj: Any) -> Any:
        if isinstance(obj, type | types.FunctionType) and is_users(obj):
            if obj not in self.users:
                self.users.append(obj)
            return self.users.index(obj)
        return None


class _Describer(_Writer):
    """Equal values give equal bytes, in any process, and equal bytes mean equal values unless `ambiguous`."""

    ambiguous = False

    def persistent_id(self, obj: Any) -> Any:
        # The order of the leaves in NumPyro's pytrees depends on the process, and their structure does not show it.
        # A class that `calls_anything` may reach a method of a family that no fingerprint covers.
        if isinstance(obj, type):
            self.ambiguous |= obj.__module__.startswith("numpyro") or hasattr(obj, "calls_anything")
        return repr(sorted(obj)) if isinstance(obj, frozenset) else super().persistent_id(obj)


def describe(value: Any) -> tuple[bytes | None, list[Any]]:
    """Return `value` as bytes, if bytes can say what it is, and the user's classes and functions in it."""
    file, users = io.BytesIO(), []
    describer = _Describer(file, users)
    describer.fast = True  # no memo, whose entries depend on which objects are identical
    try:
        describer.dump(value)
    except Exception:  # a user's object can refuse in any way
        return None, users
    return None if describer.ambiguous else file.getvalue(), users


def dumps(value: Any, users: Sequence[Any]) -> bytes:
    file = io.BytesIO()
    writer = _Writer(file, list(users))
    writer.dump(value)
    if len(writer.users) > len(users):
        raise pickle.PicklingError("the value holds a user's code that another process could not supply")
    return file.getvalue()


def loads(content: bytes, users: Sequence[Any]) -> Any:
    class Reader(pickle.Unpickler):
        def persistent_load(self, pid: Any) -> Any:
            return users[pid]

    return Reader(io.BytesIO(content)).load()
