"""Families whose classes are made on demand. Each is pickled as the call that makes it."""

import copyreg
import keyword
from collections.abc import Callable, Mapping
from typing import Any

from ..backend.arrays import Values
from ..numerics.bounds import Bounds
from .base import Family, subclass
from .declaring import bounded


class Generated(type(Family)):
    """The type of such a class."""


def _assign(self: Any, *values: Any, **named: Any) -> None:
    """Take the parameters by place or by name. One that is a keyword of Python may also be spelt as `lambda_`."""
    names = list(self.parameters())
    given = [
        *zip(names, values, strict=False),
        *((n if n in names else n.removesuffix("_"), v) for n, v in named.items()),
    ]
    if len(values) > len(names) or sorted(name for name, _ in given) != sorted(names):
        raise TypeError(f"{type(self).__name__} takes the parameters {', '.join(names)}, each once")
    for name, value in given:
        setattr(self, name, value)


def new_family(
    name: str,
    base: type,
    ranges: Mapping[str, Bounds],
    recipe: tuple[Callable[..., Any], tuple[Any, ...]],
    **members: Any,
) -> Any:
    """Return a subclass with these parameters and members. `recipe` is a function and the arguments that give it."""
    members |= {key: bounded(*bounds) for key, bounds in ranges.items()}
    members |= {"__annotations__": dict.fromkeys(ranges, Values), "__module__": base.__module__, "_recipe": recipe}
    is_plain = all(key.isidentifier() and not keyword.iskeyword(key) for key in ranges)
    members |= {"__doc__": base.__doc__} | ({} if is_plain else {"__init__": _assign})
    return subclass(name, base, members)


copyreg.pickle(Generated, lambda family: vars(family).get("_recipe", family.__qualname__))
