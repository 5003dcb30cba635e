"""Work that only some members of a caller's `vmap` need. A plain `cond` there would run both branches for all."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap

from . import devices
from .arrays import Count, Flag
from .meshes import checked_as_now, varying
from .mode import own_settings

T = TypeVar("T")
_SHARE_ON_A_CARD = 8  # an accelerator takes the members that need more work in turns of this part of the batch


@custom_vmap
def most_in_any_lane(count: Count) -> Count:
    """Return the count itself, or under `vmap` the largest of the batch, on which a real branch can be taken."""
    return count


@most_in_any_lane.def_vmap
def _(size: int, is_batched: Any, count: Count) -> tuple[Count, bool]:
    return most_in_any_lane(count.max(0)), False


def where_needed(is_needed: Flag | None, function: Callable[..., T], arguments: Any, otherwise: Any, lanes: int) -> T:
    """Return `function(*arguments)` where it is needed (None for everywhere), and else `otherwise`.

    Under `vmap` the members that need it are gathered, and on a CPU run `lanes` at a time, which keeps them in the
    cache. The result cannot be differentiated.
    """
    function = jax.jit(function)  # so that it is traced once

    @custom_vmap
    def for_one(is_needed: Flag | None, arguments: Any, otherwise: Any) -> T:
        if is_needed is None:
            return function(*arguments)
        return lax.cond(is_needed, lambda: varying(function(*arguments)), lambda: varying(otherwise))

    @for_one.def_vmap
    @checked_as_now
    @own_settings()
    def _(size: int, is_batched: Any, is_needed: Flag | None, arguments: Any, otherwise: Any) -> tuple[T, Any]:
        def taken(places: Any) -> Any:
            return jax.tree.map(lambda leaf, has: leaf[places] if has else leaf, arguments, is_batched[1])

        def of_places(places: Any) -> T:
            if len(places) == 1:  # one member stays unbatched, so that its loops and branches are real ones
                return jax.tree.map(lambda leaf: leaf[None], function(*taken(places[0])))
            axes = jax.tree.map(lambda has: 0 if has else None, is_batched[1])
            return jax.vmap(function, axes, axis_size=len(places))(*taken(places))

        on_a_card = size if is_needed is None else -(-size // _SHARE_ON_A_CARD)
        width = min(size, lanes if devices.available()[0].platform == "cpu" or lanes == 1 else on_a_card)
        if is_needed is None:
            places = jnp.minimum(jnp.arange(-(-size // width) * width), size - 1).reshape(-1, width)
            found = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:size], lax.map(of_places, places))
            return found, jax.tree.map(lambda _: True, found)
        is_needed = jnp.broadcast_to(is_needed, size)
        queue, count = jnp.flatnonzero(is_needed, size=size), is_needed.sum()

        def turn(k: Count, found: T) -> T:
            places = queue[jnp.minimum(k * width + jnp.arange(width), count - 1)]
            return varying(jax.tree.map(lambda whole, part: whole.at[places].set(part), found, of_places(places)))

        kept = jax.tree.map(
            lambda leaf, has: leaf if has else jnp.broadcast_to(leaf, (size, *leaf.shape)), otherwise, is_batched[2]
        )
        return lax.fori_loop(0, -(-count // width), turn, varying(kept)), jax.tree.map(lambda _: True, kept)

    return for_one(is_needed, arguments, otherwise)
