"""Running inside a caller's `shard_map` or explicit mesh, where types say how values are spread over devices."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.core import ShapedArray, Tracer
from jax.extend import core
from jax.interpreters import batching, mlir
from jax.sharding import PartitionSpec

T = TypeVar("T")
_unchecked = jax.make_user_context(False)  # unlike a variable of Python's, this is part of the key of a `jit`

# The identity, whose result is typed as the same on all shards. JAX has a cast only the other way.
_as_if_alike = core.Primitive("as_if_alike")
_as_if_alike.def_impl(lambda value: value)
_as_if_alike.def_abstract_eval(lambda a: ShapedArray(a.shape, a.dtype, a.weak_type, sharding=a.sharding))
mlir.register_lowering(_as_if_alike, lambda _, value: [value])
batching.defvectorized(_as_if_alike)


def _manual_axes() -> frozenset[str]:
    """Return the axes of the enclosing `shard_map`, if it checks which values vary over them."""
    mesh = jax.sharding.get_abstract_mesh()
    is_checked = mesh.manual_axes and jax.config.values.get("check_vma", True) and not _unchecked.value
    return frozenset(mesh.manual_axes if is_checked else ())


def _varies_over(leaf: Any) -> frozenset[str]:
    kind: Any = jax.typeof(leaf)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def varying(tree: T) -> T:
    """Return the values typed as differing between all shards, so that a loop's state keeps one type."""
    if not (axes := _manual_axes()):
        return tree
    return jax.tree.map(lambda leaf: lax.pcast(leaf, tuple(axes - _varies_over(leaf)), to="varying"), tree)


def unchecked(function: Callable[..., T], *arguments: Any) -> T:
    """Return `function` of the arguments, for code of other libraries whose loops do not allow for `shard_map`.

    No value varies inside, by its type. The function must not exchange values between shards, nor be differentiated.
    """
    if not _manual_axes():
        return function(*arguments)
    with _unchecked(True):
        found = function(*jax.tree.map(_as_if_alike.bind, arguments))
    return varying(found)


def checked_as_now(rule: Callable[..., T]) -> Callable[..., T]:
    """Return a rule that JAX will call later, which then is as `unchecked` as the code that made it."""
    is_unchecked = _unchecked.value

    def later(*arguments: Any) -> T:
        with _unchecked(is_unchecked):
            return rule(*arguments)

    return later


def _explicit_mesh_of(tree: Any) -> Any:
    """Return the mesh with explicit axes on which some traced value lies, or None."""
    meshes = (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(tree) if isinstance(leaf, Tracer))
    return next((mesh for mesh in meshes if mesh.explicit_axes), None)


def on_any_mesh(function: Callable[..., T], *arguments: Any) -> T:
    """Return `function` of the arguments, which varies between shards only as they do.

    On explicit axes the compiler chooses how the work is spread. Arguments may lie on a mesh that was never set.
    """
    if jax.sharding.get_abstract_mesh().empty and (mesh := _explicit_mesh_of(arguments)) is not None:
        with jax.sharding.use_abstract_mesh(mesh):
            return on_any_mesh(function, *arguments)
    if jax.sharding.get_abstract_mesh().explicit_axes:
        auto_axes: Any = jax.sharding.auto_axes
        return auto_axes(functools.partial(on_any_mesh, function), out_sharding=PartitionSpec())(*arguments)
    if not (axes := _manual_axes()):
        return function(*arguments)
    alike = axes.difference(*map(_varies_over, jax.tree.leaves(arguments)))

    def once(leaf: Any) -> Any:
        if not (copies := tuple(alike & _varies_over(leaf))):
            return leaf
        return lax.pmean(leaf, copies) if jnp.issubdtype(leaf.dtype, jnp.floating) else lax.pmax(leaf, copies)

    return jax.tree.map(once, function(*varying(arguments)))


def without_mesh() -> contextlib.AbstractContextManager[Any]:
    """Set the caller's mesh aside, for a program of the package's own, which runs on one device."""
    return contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(cast(Any, None))
