"""NumPy for many samples at once, in code that is written for one.

A `Batch` looks like one sample's array, and holds that array for every sample along a hidden last axis. It is to NumPy
what `vmap` is to JAX, but nothing is traced or compiled, and the number of samples may change at any time. The samples
that are being computed for are the current `Lanes`. A loop goes on in fewer lanes as samples finish, and a search in
more lanes than there are samples. An array that was made outside follows by itself when it is next used.

No sample's result depends on the others in its batch, not even in the last digit.
"""

import contextlib
import contextvars
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

_current: contextvars.ContextVar["Lanes | None"] = contextvars.ContextVar("lanes", default=None)
current_lanes = _current.get


class Lanes:
    """Some samples, given by their `places` in the lanes of a `parent`. A place may come more than once."""

    def __init__(self, parent: "Lanes | None", places: Any) -> None:
        # NumPy would add up a lone column in another order, so a lone sample has two lanes.
        self.parent, self.places = parent, np.repeat(places, 2) if len(places) == 1 else places
        self.size = len(self.places)
        self._taken: dict[int, tuple[Batch, Any]] = {}

    @contextlib.contextmanager
    def entered(self) -> Iterator["Lanes"]:
        token = _current.set(self)
        try:
            yield self
        finally:
            _current.reset(token)
            self._taken.clear()

    def values_of(self, x: Any) -> Any:
        """Return any array with these lanes on a last axis. If all samples share it, that axis has length 1."""
        if type(x) is not Batch:
            if isinstance(x, list | tuple):
                return self.values_of(asarray(x))
            return np.asarray(x)[..., None] if getattr(x, "ndim", 0) else x
        if x.lanes is self:
            return x.values
        if id(x) not in self._taken:
            places, lanes = self.places, self.parent
            while lanes is not x.lanes:
                assert lanes is not None, "an array has left the loop or the branch that made it"
                places, lanes = lanes.places[places], lanes.parent
            self._taken[id(x)] = x, x.values.take(places, -1)
        return self._taken[id(x)][1]

    def in_full(self, x: Any) -> Any:
        """Return `values_of`, with an entry for each lane."""
        values = self.values_of(x)
        return values if type(x) is Batch else np.broadcast_to(values, (*np.shape(x), self.size))


def _lanes() -> Lanes:
    lanes = _current.get()
    assert lanes is not None, "an array has left its batch"
    return lanes


def has_batch(values: Sequence[Any]) -> bool:
    """Return whether there is a `Batch` among some values, or in the lists among them."""
    for value in values:  # noqa: SIM110, since a generator would slow down every operation
        if type(value) is Batch or (type(value) in (list, tuple) and has_batch(value)):
            return True
    return False


def elementwise(function: Callable[..., Any], *operands: Any, **options: Any) -> Any:
    lanes = _lanes()
    return Batch(function(*map(lanes.values_of, operands), **options), lanes)


def _operator(function: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[["Batch", Any], "Batch"]:
    def apply(self: "Batch", other: Any) -> "Batch":
        lanes = _lanes()
        own, other = lanes.values_of(self), lanes.values_of(other)
        return Batch(function(other, own) if reflected else function(own, other), lanes)

    return apply


class Batch:
    """One array for each sample. Its `shape` is that of one sample's."""

    __slots__ = ("lanes", "values")

    def __init__(self, values: Any, lanes: Lanes) -> None:
        self.values, self.lanes = values, lanes

    shape = property(lambda self: self.values.shape[:-1])
    ndim = property(lambda self: self.values.ndim - 1)
    size = property(lambda self: self.values.size // self.lanes.size)
    dtype = property(lambda self: self.values.dtype)
    T = property(lambda self: transpose(self))

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("a single number has no length")
        return len(self.values)

    def __iter__(self) -> Iterator["Batch"]:
        return (self[i] for i in range(len(self)))

    def __bool__(self) -> bool:
        raise TypeError("the samples of a batch may differ here, so use `when` or `where` in place of `if`")

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("a batch is no plain array: use `xp.asarray`, and `xp.take` to index a constant by it")

    def __getitem__(self, index: Any) -> "Batch":
        lanes = _lanes()
        if type(index) is int:
            return Batch(lanes.values_of(self)[index], lanes)
        return entries(self, index)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, out: Any = None, **options: Any) -> Any:
        if ufunc is np.matmul:
            return matmul(*operands)
        if method == "__call__" and ufunc.nout == 1:
            return elementwise(ufunc, *operands, **options)
        return lane_by_lane(getattr(ufunc, method), *operands, **options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function.__module__ == "numpy" and function.__name__ in FUNCTIONS:
            return FUNCTIONS[function.__name__](*arguments, **options)
        return lane_by_lane(function, *arguments, **options)

    def __neg__(self) -> "Batch":
        return elementwise(np.negative, self)

    def __invert__(self) -> "Batch":
        return elementwise(np.invert, self)

    def __abs__(self) -> "Batch":
        return elementwise(np.abs, self)

    def __matmul__(self, other: Any) -> Any:
        return matmul(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return matmul(other, self)

    def astype(self, dtype: Any) -> "Batch":
        return asarray(self, dtype)

    def reshape(self, *shape: Any) -> "Batch":
        return reshape(self, shape[0] if isinstance(shape[0], tuple | list) else shape)

    def ravel(self) -> "Batch":
        return reshape(self, (-1,))


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
    setattr(Batch, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
    setattr(Batch, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), reflected=True))
for _name in ("eq", "ne", "lt", "le", "gt", "ge"):
    setattr(Batch, f"__{_name}__", _operator(getattr(operator, _name)))


def lane_by_lane(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Return `function` of each sample in turn. This serves whatever has no rule of its own below."""
    lanes, (leaves, structure) = _lanes(), jax.tree.flatten((arguments, options))
    columns = {i: np.moveaxis(lanes.values_of(leaf), -1, 0) for i, leaf in enumerate(leaves) if type(leaf) is Batch}

    def of_lane(lane: int) -> Any:
        for i, column in columns.items():
            leaves[i] = column[lane]
        own_arguments, own_options = structure.unflatten(leaves)
        return function(*own_arguments, **own_options)

    return jax.tree.map(lambda *parts: Batch(np.stack(parts, -1), lanes), *map(of_lane, range(lanes.size)))


FUNCTIONS: dict[str, Callable[..., Any]] = {}  # NumPy's functions by name, for plain arrays and for batches


def _rule(rule: Callable[..., Any], name: str = "") -> Callable[..., Any]:
    """Register a function of the lanes and of NumPy's arguments, which is used if any of those is a batch."""
    plain = getattr(np, name := name or rule.__name__.lstrip("_"))

    def function(*arguments: Any, **options: Any) -> Any:
        return rule(_lanes(), *arguments, **options) if has_batch(arguments) else plain(*arguments, **options)

    FUNCTIONS[name] = function
    return function


def _axes(x: Any, axis: Any) -> tuple[int, ...]:
    return tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)


def _reduction(name: str, lanes: Lanes, x: Batch, axis: Any = None, **options: Any) -> Batch:
    # In any other layout the order of a sum would depend on the number of lanes.
    return Batch(getattr(np.ascontiguousarray(lanes.values_of(x)), name)(_axes(x, axis), **options), lanes)


def _along_an_axis(name: str, usual: int | None, lanes: Lanes, x: Batch, axis: Any = ..., **options: Any) -> Batch:
    axis = usual if axis is ... else axis
    x, axis = (x.ravel(), 0) if axis is None else (x, axis % x.ndim)
    return Batch(getattr(np, name)(lanes.values_of(x), axis=axis, **options), lanes)


for _name in ("where", "clip", "nan_to_num", "round", "zeros_like", "ones_like"):
    _rule(lambda _, *operands, name=_name, **options: elementwise(getattr(np, name), *operands, **options), _name)
for _name in ("sum", "prod", "mean", "max", "min", "any", "all"):
    setattr(Batch, _name, _rule(functools.partial(_reduction, _name), _name))
for _name, _usual in {"argmax": None, "argmin": None, "cumsum": None, "sort": -1, "argsort": -1, "diff": -1}.items():
    setattr(Batch, _name, _rule(functools.partial(_along_an_axis, _name, _usual), _name))
for _name in ("shape", "ndim", "size"):
    _rule(lambda _, x, name=_name: getattr(asarray(x), name), _name)


@_rule
def asarray(lanes: Lanes, x: Any, dtype: Any = None) -> Batch:
    x = x if type(x) is Batch else stack([asarray(part) for part in x])
    return x if dtype is None or x.dtype == dtype else Batch(lanes.values_of(x).astype(dtype), lanes)


@_rule
def _array(_: Lanes, x: Any, dtype: Any = None) -> Batch:
    return asarray(x, dtype)


@_rule
def broadcast_to(lanes: Lanes, x: Batch, shape: Any) -> Batch:
    shape = (shape,) if isinstance(shape, int) else shape
    return Batch(np.broadcast_to(lanes.values_of(x), (*shape, lanes.size)), lanes)


@_rule
def _broadcast_arrays(_: Lanes, *arrays: Any) -> list[Any]:
    return [broadcast_to(x, np.broadcast_shapes(*map(np.shape, arrays))) for x in arrays]


@_rule
def _full(_: Lanes, shape: Any, value: Batch, dtype: Any = None) -> Batch:
    return broadcast_to(asarray(value, dtype), shape)


@_rule
def reshape(lanes: Lanes, x: Batch, shape: Sequence[int]) -> Batch:
    return Batch(lanes.values_of(x).reshape(*shape, lanes.size), lanes)


@_rule
def transpose(lanes: Lanes, x: Batch, axes: Any = None) -> Batch:
    order = _axes(x, None)[::-1] if axes is None else _axes(x, axes)
    return Batch(lanes.values_of(x).transpose(*order, x.ndim), lanes)


@_rule
def _moveaxis(lanes: Lanes, x: Batch, source: int, destination: int) -> Batch:
    return Batch(np.moveaxis(lanes.values_of(x), source % x.ndim, destination % x.ndim), lanes)


@_rule
def _diagonal(_: Lanes, x: Batch) -> Batch:
    return x[np.arange(len(x)), np.arange(len(x))]


setattr(Batch, "diagonal", _diagonal)  # noqa: B010


@_rule
def _diag(_: Lanes, x: Batch) -> Batch:
    return _diagonal(x) if x.ndim == 2 else np.where(np.eye(len(x), dtype=bool), x, 0)  # pyright: ignore


@_rule
def _trace(_: Lanes, x: Batch) -> Batch:
    return _diagonal(x).sum()


@_rule
def stack(lanes: Lanes, parts: Sequence[Any], axis: int = 0) -> Batch:
    values = np.array([lanes.in_full(part) for part in parts])
    return Batch(np.moveaxis(values, 0, axis % (values.ndim - 1)) if axis else values, lanes)


@_rule
def concatenate(lanes: Lanes, parts: Sequence[Any], axis: int = 0) -> Batch:
    return Batch(np.concatenate([lanes.in_full(part) for part in parts], axis % np.ndim(parts[0])), lanes)


@_rule
def _vstack(_: Lanes, parts: Sequence[Any]) -> Batch:
    rows = [part if np.ndim(part) > 1 else part.reshape(1, -1) for part in map(asarray, parts)]
    return rows[0] if len(rows) == 1 else concatenate(rows)


@_rule
def _append(_: Lanes, x: Any, more: Any) -> Batch:
    return concatenate([asarray(x).ravel(), asarray(more).ravel()])


@_rule
def _split(lanes: Lanes, x: Batch, places: Any, axis: int = 0) -> list[Batch]:
    return [Batch(part, lanes) for part in np.split(lanes.values_of(x), places, axis % x.ndim)]


@_rule
def _take_along_axis(lanes: Lanes, x: Any, places: Any, axis: int) -> Batch:
    return Batch(np.take_along_axis(lanes.values_of(x), lanes.values_of(places), axis % x.ndim), lanes)


@_rule
def _take(_: Lanes, x: Any, places: Any, axis: int) -> Batch:
    return entries(x, (*[slice(None)] * (axis % np.ndim(x)), places))


@_rule
def einsum(lanes: Lanes, subscripts: str, *operands: Any) -> Batch:
    inputs, output = subscripts.split("->")
    values = [np.ascontiguousarray(lanes.values_of(x)) for x in operands]
    return Batch(np.einsum(",".join(f"{own}Z" for own in inputs.split(",")) + f"->{output}Z", *values), lanes)


@_rule
def matmul(_: Lanes, a: Any, b: Any) -> Batch:
    rows, columns = "abcd"[: np.ndim(a) - 1], "j"[: np.ndim(b) - 1]
    return einsum(f"{rows}i,i{columns}->{rows}{columns}", a, b)


@_rule
def _tensordot(_: Lanes, a: Any, b: Any, axes: int) -> Batch:
    rows, shared, columns = "abcd"[: np.ndim(a) - axes], "ijk"[:axes], "pqrs"[: np.ndim(b) - axes]
    return einsum(f"{rows}{shared},{shared}{columns}->{rows}{columns}", a, b)


def entries(x: Any, index: Any) -> Any:
    """Return `x[index]`, where either may be a batch or hold one."""
    index = index if type(index) is tuple else (index,)
    if not has_batch(index):
        if type(x) is not Batch:
            return x[index]
        return Batch(_lanes().values_of(x)[(*index, slice(None)) if any(i is ... for i in index) else index], _lanes())
    lanes = _lanes()
    if dots := [k for k, i in enumerate(index) if i is ...]:
        filled = np.ndim(x) - sum(i is not None for i in index) + 1
        index = (*index[: dots[0]], *[slice(None)] * filled, *index[dots[0] + 1 :])
    # The lanes are indexed right after the other arrays, which leaves the axes where NumPy would put them.
    arrays = [k for k, i in enumerate(index) if i is not None and not isinstance(i, slice)]
    each = [lanes.values_of(i) if k in arrays else i for k, i in enumerate(index)]
    each.insert(arrays[-1] + 1, np.arange(lanes.size))
    found = np.moveaxis(lanes.in_full(x), -1, sum(i is not None for i in index[: arrays[-1] + 1]))[tuple(each)]
    first = arrays[0] if arrays[-1] - arrays[0] == len(arrays) - 1 else 0
    return Batch(np.moveaxis(found, first + max(np.ndim(index[k]) for k in arrays), -1), lanes)


def with_entries(x: Any, index: Any, value: Any, add: bool = False) -> Any:
    """Return a copy of `x` with `value` put at `index`, or added there. Any of them may be a batch."""
    write: Any = np.add.at if add else operator.setitem
    if not has_batch([x, index, value]):
        write(copy := np.array(x), index, value)
        return copy
    lanes = _lanes()
    places = entries(np.arange(np.size(x)).reshape(np.shape(x)), index)
    copy = np.array(lanes.in_full(x), order="C")
    write(copy.reshape(-1, lanes.size), (lanes.values_of(places), np.arange(lanes.size)), lanes.values_of(value))
    return Batch(copy, lanes)
