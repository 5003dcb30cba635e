"""Pickling a job for a cluster's workers, which may not have the file or notebook that defines a user's family.

cloudpickle sends such a class by value as an empty class that is filled in later. A family's parameters must be there
when its class is made, so a family travels as its parameters first, and its methods after them.
"""

import io
import sys
import types
import uuid
from typing import Any

import cloudpickle

from ...backend.user_code import is_users
from ...families import Family, bounded
from ...numerics.bounds import Bounds

_MADE_WITH_THE_CLASS = ("__abstract", "_abc_", "__dataclass", "__annot", "__match_args__", "__dict__", "__weakref__")

_arrived: dict[str, type[Family]] = {}  # so that all the cells of a study share one class, and its compiled programs
_complete: set[type[Family]] = set()


def _with_parameters(token: str, name: str, module: str, bases: tuple[type, ...], own: dict[str, Bounds]) -> Any:
    if token not in _arrived:
        members = {key: bounded(*bounds) for key, bounds in own.items()}
        members |= {"__annotations__": dict.fromkeys(own, float), "__module__": module}
        _arrived[token] = types.new_class(name, bases, exec_body=lambda body: body.update(members))
    return _arrived[token]


def _add_members(family: type[Family], members: dict[str, Any]) -> None:
    if family not in _complete:
        for name, member in members.items():
            setattr(family, name, member)
        _complete.add(family)


def _travels_by_value(family: type[Family]) -> bool:
    module = family.__module__
    found = getattr(sys.modules.get(module), family.__qualname__, None)
    return module == "__main__" or found is not family or module in cloudpickle.list_registry_pickle_by_value()


class Packer:
    """Pickles the jobs of one study."""

    def __init__(self) -> None:
        self._token = uuid.uuid4().hex

    def _reduced(self, family: type[Family]) -> tuple[Any, ...]:
        fields = {name: field.metadata.get("bounds") for name, field in vars(family)["__dataclass_fields__"].items()}
        own = {name: bounds for name, bounds in fields.items() if bounds is not None}
        members = {k: v for k, v in vars(family).items() if not k.startswith((*_MADE_WITH_THE_CLASS, "__init__"))}
        first = f"{self._token}{id(family)}", family.__name__, family.__module__, family.__bases__, own
        return _with_parameters, first, members, None, None, _add_members

    def __call__(self, job: Any) -> bytes:
        reduced = self._reduced

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, obj: Any) -> Any:
                if isinstance(obj, type) and issubclass(obj, Family):
                    if obj._components:
                        return NotImplemented  # it is pickled as the call that makes it
                    if is_users(obj) and _travels_by_value(obj):
                        return reduced(obj)
                return super().reducer_override(obj)

        Pickler(file := io.BytesIO()).dump(job)
        return file.getvalue()
