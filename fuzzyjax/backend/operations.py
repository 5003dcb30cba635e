"""JAX's primitive operations in NumPy, for one sample or for a `Batch`."""

import functools
import operator
import string
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from . import batches

_SAME_NAME = "add abs sign floor ceil exp exp2 expm1 log log1p sqrt cbrt sin cos tan sinh cosh tanh nextafter"
_IN_NUMPY = {name: name for name in _SAME_NAME.split()}
_IN_NUMPY |= {name: f"arc{name[1:]}" for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")}
_IN_NUMPY |= {"sub": "subtract", "mul": "multiply", "neg": "negative", "max": "maximum", "min": "minimum"}
_IN_NUMPY |= {"and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor", "not": "invert", "rem": "fmod"}
_IN_NUMPY |= {"eq": "equal", "ne": "not_equal", "lt": "less", "le": "less_equal", "gt": "greater"}
_IN_NUMPY |= {"ge": "greater_equal", "is_finite": "isfinite", "shift_left": "left_shift"}
_IN_SCIPY = {"erf": "erf", "erfc": "erfc", "erf_inv": "erfinv", "lgamma": "gammaln", "digamma": "digamma"}
_IN_SCIPY |= {"logistic": "expit", "igamma": "gammainc", "igammac": "gammaincc"}
_IN_SCIPY |= {"regularized_incomplete_beta": "betainc"}
_REDUCTIONS = {"sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum}


def _select(chosen: Any, *cases: Any) -> Any:
    found = cases[0]
    for place, case in enumerate(cases[1:], 1):
        found = np.where(chosen == place, case, found)
    return found


def _where(chosen: Any, no: Any, yes: Any) -> Any:
    return np.where(chosen, yes, no)


def _whole_division(a: Any, b: Any) -> Any:
    return (a - np.fmod(a, b)) // b


def _as_whole_number(dtype: Any, x: Any) -> Any:
    """Convert as XLA does: NaN becomes 0, and a number beyond the range its nearest end."""
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    whole = np.where((x > least) & (x < most), x, 0).astype(dtype)
    return np.where(x >= most, dtype.type(most), np.where(x <= least, dtype.type(least), whole))


def _before(strictly: bool, a: Any, b: Any) -> Any:
    """Compare in the order of a sort, in which NaN comes last."""
    return ~(a >= b) & (a == a) if strictly else (a <= b) | (b != b)


def _clamp(low: Any, x: Any, high: Any) -> Any:
    return np.minimum(np.maximum(low, x), high)


def _inverse_root(x: Any) -> Any:
    return 1 / np.sqrt(x)


def _power(dtype: Any, base: Any, exponent: Any) -> Any:
    return np.power(base, exponent, dtype=dtype)


def _polygamma(order: Any, x: Any) -> Any:
    from scipy import special

    of_zeta = (-1) ** (order + 1) * special.gamma(order + 1) * special.zeta(np.maximum(order, 1) + 1, x)
    return np.where(order == 0, special.digamma(x), of_zeta)


def _reinterpreted(dtype: Any, x: Any) -> Any:
    return batches.elementwise(lambda values: values.view(dtype), x) if batches.has_batch([x]) else x.view(dtype)


def of_each_entry(equation: Any) -> tuple[str, Callable[..., Any]] | None:
    """Return the name and the function of an operation that acts on each entry by itself, or else None."""
    name = "add" if equation.primitive.name == "add_any" else equation.primitive.name
    if not equation.invars or len(equation.outvars) != 1:
        return None
    given, result = equation.invars[0].aval.dtype, equation.outvars[0].aval.dtype
    if name in _IN_NUMPY:
        return name, getattr(np, _IN_NUMPY[name])
    if name in _IN_SCIPY:
        from scipy import special

        return name, getattr(special, _IN_SCIPY[name])
    match name:
        case "div":
            return name, np.divide if given.kind == "f" else _whole_division
        case "select_n":
            return name, _where if given.kind == "b" and len(equation.invars) == 3 else _select
        case "pow":
            return name, functools.partial(_power, result)
        case "convert_element_type" if given.kind == "f" and result.kind in "iu":
            return f"as {result}", functools.partial(_as_whole_number, result)
        case "convert_element_type":
            return f"as {result}", operator.methodcaller("astype", result)
        case "bitcast_convert_type" if given.itemsize == result.itemsize:
            return f"read as {result}", functools.partial(_reinterpreted, result)
        case "round" if equation.params["rounding_method"] == lax.RoundingMethod.TO_NEAREST_EVEN:
            return name, np.rint
        case "shift_right_logical" if given.kind == "u":
            return name, np.right_shift
        case "lt_to" | "le_to":
            return name, functools.partial(_before, name == "lt_to")
    others = {"clamp": _clamp, "rsqrt": _inverse_root, "polygamma": _polygamma}
    return (name, others[name]) if name in others else None


def broadcast(shape: tuple[int, ...], x: Any) -> Any:
    return np.broadcast_to(x, shape)


def _along(axis: int, ndim: int, length: int) -> Any:
    """Return 0, 1, 2, ... along one of `ndim` axes."""
    return np.arange(length).reshape([length if own == axis else 1 for own in range(ndim)])


def _counting(axis: int, shape: tuple[int, ...], dtype: Any) -> Any:
    return np.broadcast_to(_along(axis, len(shape), shape[axis]).astype(dtype), shape)


def _joined(function: Callable[..., Any], axis: int, *parts: Any) -> Any:
    return function(parts, axis)


def _unstacked(axis: int, x: Any) -> list[Any]:
    return list(np.moveaxis(x, axis, 0))


def _as_type(function: Callable[..., Any], dtype: Any, *arguments: Any) -> Any:
    return function(*arguments).astype(dtype)


def _running(name: str, axis: int, reverse: bool, x: Any) -> Any:
    way = (*[slice(None)] * axis, slice(None, None, -1 if reverse else 1))
    accumulate = functools.partial(_REDUCTIONS[name].accumulate, axis=axis, dtype=x.dtype)
    return (batches.elementwise(accumulate, x[way]) if batches.has_batch([x]) else accumulate(x[way]))[way]


def _sorted(axis: int, keys: int, *arrays: Any) -> list[Any]:
    if len(arrays) == 1:
        return [np.sort(arrays[0], axis)]
    for key in reversed(range(keys)):  # each sort keeps the order of ties
        order = np.argsort(arrays[key], axis, stable=True)
        arrays = tuple(np.take_along_axis(values, order, axis) for values in arrays)
    return list(arrays)


def _padded(paddings: Sequence[tuple[int, int, int]], x: Any, filling: Any) -> Any:
    """Return x with entries added before, after and between its own. A negative number takes some away."""
    lengths = [
        max(low, 0) + n + gap * (n - 1) + max(high, 0) for (low, high, gap), n in zip(paddings, x.shape, strict=True)
    ]
    own = tuple(
        slice(max(low, 0), n - max(high, 0), gap + 1) for (low, high, gap), n in zip(paddings, lengths, strict=True)
    )
    kept = tuple(slice(max(-low, 0), n + min(high, 0)) for (low, high, _), n in zip(paddings, lengths, strict=True))
    return batches.with_entries(np.broadcast_to(filling, lengths), own, x)[kept]


def _window(shape: Sequence[int], sizes: Sequence[int], starts: Sequence[Any]) -> tuple[Any, ...]:
    """Return the index of a block with these sizes. One that would stick out is moved back, as in XLA."""
    each = enumerate(zip(starts, shape, sizes, strict=True))
    return tuple(_clamp(0, start, whole - size) + _along(axis, len(shape), size) for axis, (start, whole, size) in each)


def _sliced(sizes: Sequence[int], x: Any, *starts: Any) -> Any:
    return batches.entries(x, _window(x.shape, sizes, starts))


def _updated(x: Any, block: Any, *starts: Any) -> Any:
    return batches.with_entries(x, _window(x.shape, block.shape, starts), block)


def _places(layout: Any, shape: Sequence[int], taken: Sequence[int], starts: Any) -> tuple[tuple[Any, ...], Any]:
    """Return the index by which a gather takes an array of the shape `taken`, and where that is within bounds.

    `layout` holds XLA's dimension numbers, which a scatter has in the same order.
    """
    window_axes, collapsed, started, batched, batched_starts = layout
    others = [axis for axis in range(len(taken)) if axis not in window_axes]
    spread = [1 if axis in window_axes else length for axis, length in enumerate(taken)]
    windows, index, inside = iter(window_axes), [], np.True_
    for axis, whole in enumerate(shape):
        if axis in batched:
            index.append(_along(others[batched_starts[batched.index(axis)]], len(taken), whole))
            continue
        own = None if axis in collapsed else next(windows)
        start = starts[..., started.index(axis)].reshape(spread) if axis in started else 0
        kept = _clamp(0, start, whole - (1 if own is None else taken[own]))
        inside = inside & (kept == start)
        index.append(kept if own is None else kept + _along(own, len(taken), taken[own]))
    return tuple(index), inside


def _gathered(layout: Any, taken: tuple[int, ...], filling: Any, x: Any, starts: Any) -> Any:
    index, inside = _places(layout, x.shape, taken, starts)
    found = np.broadcast_to(batches.entries(x, index), taken)
    return found if filling is None else np.where(inside, found, filling)


def _scattered(layout: Any, add: bool, x: Any, starts: Any, values: Any) -> Any:
    """Return x with the values put in or added. Those that are out of bounds go to a spare entry, which is dropped."""
    index, inside = _places(layout, x.shape, values.shape, starts)
    flat = np.where(inside, batches.entries(np.arange(x.size).reshape(x.shape), index), x.size)
    roomy = np.concatenate([x.ravel(), np.zeros(1, x.dtype)])
    return batches.with_entries(roomy, np.broadcast_to(flat, values.shape), values, add)[:-1].reshape(x.shape)


def _subscripts(equation: Any) -> str:
    """Return a general product of two arrays in the notation of `einsum`."""
    (summed, paired), letters = equation.params["dimension_numbers"], iter(string.ascii_lowercase)
    left, right = ([next(letters) for _ in atom.aval.shape] for atom in equation.invars)
    for own, other in zip([*summed[0], *paired[0]], [*summed[1], *paired[1]], strict=True):
        right[other] = left[own]
    result = [left[own] for own in paired[0]] + [letter for letter in left + right if (left + right).count(letter) == 1]
    return f"{''.join(left)},{''.join(right)}->{''.join(result)}"


def of_whole_arrays(equation: Any) -> Callable[..., Any] | None:
    """Return the function of any other operation but a loop or a branch, or None if there is no rule for it."""
    name, options, result = equation.primitive.name, equation.params, equation.outvars[0].aval
    partial, given = functools.partial, equation.invars[0].aval if equation.invars else result
    match name:
        case "reshape" | "squeeze" if options.get("dimensions") is None or name == "squeeze":
            return operator.methodcaller("reshape", result.shape)
        case "transpose":
            return partial(np.transpose, axes=options["permutation"])
        case "slice":
            strides = options["strides"] or [1] * given.ndim
            return operator.itemgetter(tuple(map(slice, options["start_indices"], options["limit_indices"], strides)))
        case "rev":
            ways = [-1 if axis in options["dimensions"] else 1 for axis in range(given.ndim)]
            return operator.itemgetter(tuple(slice(None, None, way) for way in ways))
        case "concatenate":
            return partial(_joined, np.concatenate, options["dimension"])
        case "stack":
            return partial(_joined, np.stack, options["axis"])
        case "unstack":
            return partial(_unstacked, options["axis"])
        case "split":
            return partial(_split, np.cumsum(options["sizes"])[:-1], options["axis"])
        case "pad" if given.size:
            return partial(_padded, options["padding_config"])
        case "iota":
            return partial(_counting, options["dimension"], result.shape, result.dtype)
        case "reduce_sum" | "reduce_prod":
            return operator.methodcaller(name[7:], options["axes"], dtype=result.dtype)
        case "reduce_max" | "reduce_min" if given.size:
            return operator.methodcaller(name[7:], options["axes"])
        case "reduce_or" | "reduce_and" if result.dtype == bool:
            return operator.methodcaller("any" if name == "reduce_or" else "all", options["axes"])
        case "argmax" | "argmin":
            return partial(_as_type, operator.methodcaller(name, *options["axes"]), result.dtype)
        case "cumsum" | "cumprod" | "cummax" | "cummin":
            return partial(_running, name[3:], options["axis"], options["reverse"])
        case "sort":
            return partial(_sorted, options["dimension"], options["num_keys"])
        case "dot_general":
            return partial(_as_type, partial(np.einsum, _subscripts(equation)), result.dtype)
        case "dynamic_slice":
            return partial(_sliced, options["slice_sizes"])
        case "dynamic_update_slice":
            return _updated
        case "gather" if options["mode"] != lax.GatherScatterMode.FILL_OR_DROP:
            return partial(_gathered, tuple(options["dimension_numbers"]), result.shape, None)
        case "gather":
            filling = np.asarray(options["fill_value"], result.dtype)
            return partial(_gathered, tuple(options["dimension_numbers"]), result.shape, filling)
        case "scatter" | "scatter-add" if options["mode"] != lax.GatherScatterMode.CLIP:
            return partial(_scattered, tuple(options["dimension_numbers"]), name == "scatter-add")
    return None


def _split(places: Any, axis: int, x: Any) -> list[Any]:
    return np.split(x, places, axis)
